"""Active learning, against closed forms."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel import reliability, surrogates
from tests.problems import BENCHMARK, Counted, assert_covers, benchmark, normals

UV = normals("U", "V")
BAR = {"R": sr.LogNormal(mean=10, cov=0.1), "S": sr.LogNormal(mean=4, cov=0.2), "idle": sr.Gumbel(mean=1, std=1)}


def assert_right(result, pf):
    assert result.converged, result.warnings
    assert result.pf == pytest.approx(pf, rel=0.1)
    assert result.interval[0] < result.pf < result.interval[1] < 1.5 * result.interval[0]


def bar_beta(rho=0.0):
    r, s = np.log(1.01), np.log(1.04)
    return (np.log(2.5) + (s - r) / 2) / np.sqrt(r + s - 2 * np.log(1 + rho * 0.02))


def test_a_bar_with_all_that_it_returns(tmp_path):
    inputs, g = sr.Inputs(BAR | {"c": 2.0}), Counted(lambda x: x[:, :1] - x[:, 1:2] * x[:, 3:] / 2)
    result = reliability.assess(g, inputs, seed=1)
    assert_right(result, ndtr(-bar_beta()))
    assert result.n_runs == len(g.points) == len(np.unique(g.points, axis=0)) <= 50 and not result.warnings
    assert {len(batch) % 4 for batch in g.batches} == {0}
    assert_array_equal(result.x, g.points)
    (found,) = result.design_points
    share = np.log(1.01) / np.log(1.01 * 1.04)
    assert found["beta"] == pytest.approx(bar_beta(), abs=0.01)
    assert found["point"]["R"] == pytest.approx(found["point"]["S"], rel=0.01)
    assert found["alpha"]["R"] == pytest.approx(-np.sqrt(share), abs=0.01)
    assert result.importance == pytest.approx({"R": share, "S": 1 - share, "idle": 0, "c": 0}, abs=0.01)
    assert result.history[-1][:4] == (result.n_runs, result.pf, *result.interval)
    saved = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert saved["history"][-1]["stage"] == "settled" and saved["design_point"] == result.design_point == found["point"]
    assert result.to_frame().to_dict() == {"importance": result.importance, "design_point": result.design_point}
    sampling, surrogate = result.error_sources
    assert (sampling.kind, surrogate.kind) == ("sampling", "surrogate") and not result.on_surrogate
    assert ndtr(-np.array(surrogate.beta_span[::-1])) == pytest.approx(result.interval)
    assert surrogate.beta_span[0] < sampling.beta_span[0] < result.beta < sampling.beta_span[1] < surrogate.beta_span[1]
    result.surrogate.save(tmp_path / "g")
    loaded, x = surrogates.load(tmp_path / "g"), [[8.0, 7.5, 1.0, 2.0], [7.0, 7.5, 0.0, 2.0]]
    assert_allclose(loaded.predict(x), [0.5, -0.5], atol=0.02)
    assert_array_equal(loaded.predict(x, return_std=True), result.surrogate.predict(x, return_std=True))
    assert reliability.form(loaded, inputs).beta == pytest.approx(bar_beta(), abs=0.01)


def test_neither_the_order_of_the_inputs_nor_the_units_of_g_matter():
    pair = {("R", "S"): 0.3}
    first = reliability.assess(lambda R, S: R - S, sr.Inputs(BAR, pair), seed=2)
    other = reliability.assess(lambda R, S: 3.7e9 * (R - S), sr.Inputs(dict(reversed(BAR.items())), pair), seed=2)
    assert_right(first, ndtr(-bar_beta(0.3)))
    by_form = reliability.form(lambda R, S: R - S, sr.Inputs(BAR, pair))
    assert first.design_point == pytest.approx(by_form.design_point, rel=0.01)
    assert (first.pf, first.interval, first.n_runs) == (other.pf, other.interval, other.n_runs)


def test_the_error_of_a_model_that_is_a_surrogate_is_listed_apart():
    x = UV.sample(12, seed=1)
    result = reliability.assess(surrogates.QuadraticSurface(UV).fit(x, 2 - x[:, 0]), UV, budget=10, batch=10, seed=1)
    measured = [source.beta_span is not None for source in result.error_sources if source.kind == "surrogate"]
    assert result.on_surrogate and measured == [True, False]


def test_no_gradient_at_the_mean_and_two_design_points():
    result = reliability.assess(lambda U, V: 3 - U * V, UV, seed=1)
    assert_right(result, 9.819e-3)
    assert [found["beta"] for found in result.design_points] == pytest.approx([2.4495] * 2, abs=0.01)


@pytest.mark.parametrize(
    ("g", "pf"),
    [
        (lambda U, V: np.minimum(3.5 - U, 40 * (3.4 + V)), 1 - ndtr(3.5) * ndtr(3.4)),  # a branch that shows late
        (lambda U, V: np.maximum(2.5 - U, 3 * (2 - V)), ndtr(-2.5) * ndtr(-2)),
    ],
)
def test_systems(g, pf, tmp_path):
    result = reliability.assess(g, UV, seed=1)
    assert_right(result, pf)
    result.surrogate.save(tmp_path / "g")
    x = np.array([list(found["point"].values()) for found in result.design_points])
    assert_allclose(g(*x.T), 0, atol=0.1)
    assert_allclose(surrogates.load(tmp_path / "g").predict(x), 0, atol=0.05)


def test_a_brittle_mode_that_gives_no_warning():
    result = reliability.assess(lambda U, V: np.where(V < -3, -1.0, 3.5 - U), UV, budget=100, seed=1)
    pf = 1 - ndtr(3.5) * ndtr(3)
    assert result.interval[0] < pf < result.interval[1] and result.pf == pytest.approx(pf, rel=0.25)


@pytest.mark.parametrize("idle", [0, 6])
def test_rounded_output_and_unused_inputs(idle):
    inputs = normals("U", "V", *(f"w{j}" for j in range(idle)))
    assert_right(reliability.assess(lambda U, V: np.round(5 - U - V, 4), inputs, seed=1), ndtr(-5 / np.sqrt(2)))


def test_noise():
    rng = np.random.default_rng(0)
    result = reliability.assess(lambda U, V: 4 - U - V + 0.04 * rng.normal(size=len(U)), UV, seed=1)
    assert_right(result, ndtr(-4 / np.sqrt(2)))


@pytest.mark.parametrize("g", [lambda U: U - 5000, lambda U: 0 * U - 1, lambda U: 0 * U])
def test_certain_failure(g):
    result = reliability.assess(g, UV, seed=1)
    assert result.pf == result.interval[1] == 1 and result.converged and result.n_runs < 50


@pytest.mark.parametrize("g", [lambda R, S: R - S, lambda R: 0 * R + 7])
def test_no_failure_is_no_convergence(g):
    inputs = sr.Inputs({"R": sr.Uniform(lower=2, upper=3), "S": sr.Uniform(lower=0, upper=1)})
    result = reliability.assess(g, inputs, seed=1)
    assert result.pf == 0 and not result.converged and result.n_runs < 100
    assert result.interval[1] == pytest.approx(3 / result.n_runs, rel=0.2)
    assert f"{result.n_runs} runs" in result.warnings[0] and result.design_point == {}


def test_failed_runs_are_never_safe():
    def g(U):
        return np.where(U > 2, np.nan, 2 - U)

    unknown = reliability.assess(g, UV, seed=1)
    assert unknown.n_failed_runs > 0 and not unknown.converged and "failed_runs" in unknown.warnings[-1]
    assert unknown.interval[0] == 0 and unknown.pf == pytest.approx(ndtr(-2), rel=0.1)
    assert_right(reliability.assess(g, UV, failed_runs="collapse", seed=1), ndtr(-2))


def test_runs_that_fail_where_g_would_be_safe():
    result = reliability.assess(lambda U, V: np.where(V > 2, np.nan, 2.5 - U), UV, budget=100, seed=1)
    assert result.interval[0] < ndtr(-2.5) and result.pf == pytest.approx(1 - ndtr(2) * ndtr(2.5), rel=0.15)
    assert not result.converged


def test_a_warning_about_the_inputs_is_passed_on():
    inputs = sr.Inputs({"R": sr.LogNormal(mean=10, cov=15)})
    assert any("cov of R" in text for text in reliability.assess(lambda R: np.nan * R, inputs, seed=1).warnings)


def test_a_model_that_never_works():
    result = reliability.assess(lambda U: np.nan * U, UV, seed=1)
    assert np.isnan(result.pf) and result.interval == (0, 1) and result.surrogate is None and not result.converged
    assert result.n_runs == result.n_failed_runs < 50 and "4 runs" in result.warnings[0]


@pytest.mark.parametrize("budget", [10, 21])
def test_the_budget_is_never_passed(budget):
    g, inputs, pf = benchmark("damped_oscillator_Fs15")
    result = reliability.assess(g, inputs, budget=budget, batch=8, seed=1)
    assert result.n_runs == budget and not result.converged and "budget" in result.warnings[0]
    assert result.interval[0] < pf < result.interval[1]


def test_it_starts_from_a_table():
    inputs = sr.Inputs(BAR)
    x = inputs.from_normal(2.5 * np.random.default_rng(0).normal(size=(40, 3)))
    table = sr.read_trials(dict(zip(inputs, x.T, strict=True)) | {"ratio": x[:, 1] / x[:, 0]}, inputs, ["ratio"])
    g = sr.LimitState("1 - ratio", lambda R, S: {"ratio": S / R})
    result = reliability.assess(g, inputs, runs=table, seed=1)
    assert_right(result, ndtr(-bar_beta()))
    assert result.n_earlier_runs == 40 and result.n_runs < reliability.assess(g, inputs, seed=1).n_runs


def test_it_starts_from_the_store_and_resumes_to_the_same_result(tmp_path):
    def model(folder):
        return sr.Model(bar, vectorized=False, workers=0, store=sr.RunStore(tmp_path / folder))

    inputs, results = sr.Inputs(BAR), []
    for folder in ("whole", "cut"):
        earlier = reliability.monte_carlo(model(folder), inputs, n=12, seed=5).n_runs
        if folder == "cut":
            reliability.assess(model(folder), inputs, budget=13, seed=1)
            reliability.form(model(folder), inputs)  # later runs of another method must not change the start
        results.append(reliability.assess(model(folder), inputs, seed=1))
    assert results[0] == results[1] and results[0].n_earlier_runs == earlier
    assert_right(results[0], ndtr(-bar_beta()))


def bar(R, S, idle):
    return R - S


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 3}, "budget.*10"),
        ({"batch": 0}, "batch"),
        ({"tolerance": 10}, "tolerance"),
        ({"failed_runs": "safe"}, "failed_runs.*safe"),
        ({"runs": "runs.csv"}, "read_trials"),
        ({"model": lambda U, V: {"a": U, "b": V}}, "a, b"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(sr.SurrelError, match=message):
        reliability.assess(**({"model": lambda U: 3 - U, "inputs": UV} | options))


@pytest.mark.slow
def test_many_inputs_of_other_families():
    shapes = np.linspace(1, 5, 25)
    inputs = sr.Inputs({f"x{j}": sr.Gamma(shape=shape, scale=1) for j, shape in enumerate(shapes)})
    limit = stats.gamma.isf(1e-5, shapes.sum())
    assert_right(reliability.assess(lambda x: limit - x.sum(axis=1), inputs, seed=1), 1e-5)


@pytest.mark.slow
def test_the_public_problems():
    results = [(reliability.assess(*benchmark(name)[:2], seed=7), benchmark(name)[2]) for name in BENCHMARK]
    errors = np.array([abs(result.pf / pf - 1) for result, pf in results])
    assert (errors < 0.1).mean() >= 0.9 and np.median([result.n_runs for result, _ in results]) <= 50
    assert errors[[result.converged for result, _ in results]].max() < 0.25
    assert_covers([result.interval[0] <= pf <= result.interval[1] for result, pf in results])


@pytest.mark.parametrize("seed", [4, 10])
def test_a_narrow_band_of_failure(seed):
    result = sr.reliability.assess(lambda U, V: np.minimum(4 - U, 5 * abs(V - 1.5) - 0.3), normals("U", "V"), seed=seed)
    assert result.pf == pytest.approx(0.01558, rel=0.1)
