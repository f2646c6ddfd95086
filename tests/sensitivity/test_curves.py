"""Sensitivity at each point of a curve, and summed over it."""

import json
import math
import tracemalloc

import numpy as np
import pytest

import surrel as sr
from surrel import reliability, sensitivity, surrogates
from tests.problems import assert_covers, normals
from tests.sensitivity.test_shapley import holds, listed

INPUTS = normals("a", "b", "c")
T = np.linspace(0, 1, 12)
#: The variances of the terms of `curve` in a, in b, and in a and c together.
PARTS = np.array([np.sin(3 * T) ** 2, 4 * T**4, T**2 / 4])
TRUTH = {"first_order": [[1, 0, 0], [0, 1, 0], [0, 0, 0]], "total_order": [[1, 0, 1], [0, 1, 0], [0, 0, 1]]}
TRUTH["effect"] = [[1, 0, 0.5], [0, 1, 0], [0, 0, 0.5]]
METHODS = [
    sensitivity.sobol,
    sensitivity.shapley,
    sensitivity.morris,
    sensitivity.rank_correlation,
    sensitivity.cov_sensitivity,
    reliability.mdrm,
    reliability.cubature,
]


def curve(a, b, c, t=T):
    return {"w": 20 * t + np.outer(a, np.sin(3 * t)) + np.outer(b, 2 * t**2) + np.outer(a * c, t / 2), "peak": 9 + c}


def plane(a, b, c, t=T):
    return {"w": 20 * t + np.outer(a, np.sin(3 * t)) - np.outer(b, 2 * t**2), "peak": 9 + c}


def exact(key, points=slice(None)):
    parts = PARTS[:, points].sum(axis=1)
    return TRUTH[key] @ parts / parts.sum()


@pytest.mark.parametrize(
    ("method", "key"), [(sensitivity.sobol, "first_order"), (sensitivity.sobol, "total_order"), (METHODS[1], "effect")]
)
def test_shares_agree_with_the_closed_form(method, key):
    x = INPUTS.sample(40, "lhs", seed=0)
    chaos = surrogates.PolynomialChaos(INPUTS, 2, sparse=False).fit(x, curve(*x.T))
    for model, tolerance in ((curve, 0.02), (chaos, 1e-6)):
        result = method(model, INPUTS, seed=0)
        assert listed(result.summed["w"][key]) == pytest.approx(exact(key), abs=tolerance)
        assert listed(getattr(result, key)["w_7"]) == pytest.approx(exact(key, [6]), abs=tolerance)
        assert np.isnan(listed(getattr(result, key)["w_1"])).all() and result.converged
    assert result.source == "coefficients" and result.summed["w"]["rank_range"]["b"] == (1, 1)


def test_the_summed_intervals_of_sobol_hold_the_truth():
    results = [sensitivity.sobol(curve, INPUTS, n=500, output="w", seed=seed).summed["w"] for seed in range(100)]
    for key in ("first_order", "total_order"):
        for hits in np.transpose([holds(result[f"{key}_interval"], exact(key)) for result in results]):
            assert_covers(hits)


def test_a_curve_of_one_shape_has_the_figures_of_its_amplitude():
    def model(a, b, c):
        amplitude = np.exp(a / 3) + b * c
        return {"amplitude": amplitude, "w": 1e9 + np.outer(amplitude, 1e3 * T), "tiny": np.outer(amplitude, 1e-90 * T)}

    result = sensitivity.sobol(model, INPUTS, seed=0)
    for key in ("first_order", "first_order_interval", "total_order", "total_order_interval"):
        for name in ("w", "tiny"):
            assert listed(result.summed[name][key]) == pytest.approx(listed(getattr(result, key)["amplitude"]))


def test_the_other_methods_on_a_plane():
    slopes = np.array([np.sin(3 * T), 2 * T**2, 0 * T])
    sizes = np.sqrt((slopes**2).mean(axis=1))
    screened = sensitivity.morris(plane, INPUTS, seed=0).summed["w"]
    assert listed(screened["mu_star"]) == pytest.approx(math.sqrt(12) * sizes)
    assert screened["ranking"] == ("b", "a", "c") and listed(screened["sigma"]) == pytest.approx(0, abs=1e-6)
    shares = sizes**2 / (sizes @ sizes)
    moments = reliability.mdrm(plane, INPUTS, form="additive")
    assert listed(moments.summed["w"]["total_order"]) == pytest.approx(shares)
    variation = sensitivity.cov_sensitivity(plane, INPUTS, seed=0)
    assert listed(variation.summed["w"]["share"]) == pytest.approx(shares, abs=0.01)


def test_the_summed_intervals_of_morris_and_of_rank_correlation_hold_the_truth():
    slopes = np.array([np.sin(3 * T), 2 * T**2, 0 * T])[:, 1:]
    variances = (slopes**2).sum(axis=0)
    spearman = 6 / math.pi * np.arcsin(slopes / np.sqrt(variances) / 2)  # of a normal pair
    rms_rho = np.sqrt(spearman**2 @ variances / variances.sum())
    c, weights = np.polynomial.hermite_e.hermegauss(150)
    mu_star = np.sqrt(12 * ((np.sin(3 * T) + np.outer(c, T / 2)) ** 2).mean(axis=1)) @ weights / weights.sum()
    ranked = [sensitivity.rank_correlation(plane, INPUTS, output="w", seed=seed).summed["w"] for seed in range(100)]
    for hits in np.transpose([holds(result["rms_rho_interval"], rms_rho) for result in ranked]):
        assert_covers(hits)
    screened = [sensitivity.morris(curve, INPUTS, design="radial", seed=seed).summed["w"] for seed in range(100)]
    assert_covers([holds(result["mu_star_interval"], mu_star)[0] for result in screened])


@pytest.mark.parametrize("seeds", [5, pytest.param(60, marks=pytest.mark.slow)])
def test_the_summed_intervals_hold_the_error_of_a_surrogate(seeds):
    true_mu_star = listed(sensitivity.morris(curve, INPUTS, trajectories=5000, seed=0).summed["w"]["mu_star"])
    hits, widths = [], []
    for seed in range(seeds):
        x = INPUTS.sample(25, "lhs", seed=seed)
        noise = 0.3 * np.random.default_rng(seed).standard_normal((25, 2)) @ [T, np.sin(6 * T)]
        chaos = surrogates.PolynomialChaos(INPUTS, 2, sparse=False).fit(x, {"w": curve(*x.T)["w"] + noise})
        indices, screened = (method(chaos, INPUTS, seed=seed).summed["w"] for method in METHODS[:3:2])
        hits += [holds(indices["total_order_interval"], exact("total_order"))]
        hits += [holds(screened["mu_star_interval"], true_mu_star)]
        widths += list(np.diff(listed(indices["total_order_interval"])))
    assert_covers(np.ravel(hits))
    assert np.median(widths) < 0.5  # or they would hold anything


@pytest.mark.parametrize("method", METHODS)
def test_a_curve_is_chosen_by_name_and_its_start_raises_no_warning(method):
    x = INPUTS.sample(20, "lhs", seed=0)
    points = [f"w_{k}" for k in range(1, 13)]
    key = "ranking" if method in METHODS[2:4] else "mean"
    options = {"seed": 0} | ({"form": "additive"} if method is reliability.mdrm else {})
    for model in (plane, surrogates.QuadraticSurface(INPUTS).fit(x, {"first": x[:, 2], **plane(*x.T)})):
        result = method(model, INPUTS, output="w", **options)
        assert list(getattr(result, key)) == points and result.converged
        assert not [warning for warning in result.warnings if "w_1 " in warning]
        assert list(json.loads(json.dumps(result.to_dict(), allow_nan=False))[key]) == points
        for text in (str(result), result._repr_html_()):
            assert "w, 12 points" in text and "(w_" not in text
        with pytest.raises(sr.SurrelError, match=r"'wide'.*w, peak"):
            method(model, INPUTS, output="wide", **options)


def test_the_error_of_each_output_reaches_that_output():
    x = INPUTS.sample(30, "lhs", seed=0)
    rough = x[:, 0] + np.random.default_rng(0).standard_normal(30)
    chaos = surrogates.PolynomialChaos(INPUTS, 1).fit(x, {"rough": rough, "w": np.outer(x @ [1, 2, 3], 1 + T)})
    result = sensitivity.sobol(chaos, INPUTS, output="w")
    assert np.diff(listed(result.summed["w"]["total_order_interval"])).max() < 1e-6


def test_outputs_without_names_are_a_curve_if_they_are_many():
    x = INPUTS.sample(20, "lhs", seed=0)
    unnamed = surrogates.QuadraticSurface(INPUTS).fit(x, curve(*x.T)["w"])
    result = sensitivity.sobol(unnamed, INPUTS, output="y", seed=0)
    assert listed(result.summed["y"]["total_order"]) == pytest.approx(exact("total_order"), abs=0.02)
    pair = sensitivity.sobol(lambda a, b: (a + b, 0 * a), INPUTS, seed=0)
    assert pair.summed is None and pair.warnings[0].startswith("y2 ")


@pytest.mark.parametrize(
    ("method", "key"), list(zip(METHODS, ["total_order", "effect", "mu_star", "rms_rho"], strict=False))
)
def test_runs_that_stop_early_give_one_warning(method, key):
    def stopping(a, b, c):
        return {"w": np.where(np.outer(c > -0.7, T > 0.2), np.nan, plane(a, b, c)["w"])}

    result = method(stopping, INPUTS, seed=0)
    (warning,) = (warning for warning in result.warnings if "failed run" in warning or "no value" in warning)
    assert "w_4" in warning and "w_12" in warning and not result.converged
    assert result.summed["w"][key]["a"] > 0


def test_a_rare_and_slight_start_does_not_decide_convergence_but_a_rare_peak_does():
    def model(size):
        return lambda a, b, c: {"w": np.c_[size * (a + b > 4.5), np.outer(a + 2 * b, 1 + T)]}

    assert sensitivity.sobol(model(0.01), INPUTS, seed=0).converged
    result = sensitivity.sobol(model(30), INPUTS, seed=0)
    assert not result.converged and "w_1 " in result.warnings[0]


def test_a_model_whose_first_runs_all_fail():
    calls = []

    def late(x):
        calls.append(len(x))
        return np.full(len(x), np.nan) if sum(calls) < 1100 else curve(*x.T)

    result = sensitivity.sobol(late, INPUTS, n=8192, seed=0)
    assert listed(result.summed["w"]["total_order"]) == pytest.approx(exact("total_order"), abs=0.02)
    assert result.n_failed_runs > 1000


@pytest.mark.slow
def test_the_runs_of_a_long_curve_are_not_kept():
    tracemalloc.start()
    result = sensitivity.sobol(lambda a, b, c: curve(a, b, c, np.linspace(0, 1, 500)), INPUTS, n=8192, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8 * 500 * result.n_runs and len(str(result).splitlines()) < 25
