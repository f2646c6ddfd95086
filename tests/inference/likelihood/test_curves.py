"""Measured curves: their axes, several tests, expressions, a discrepancy, and residuals that show the lack of one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import surrel as sr
from surrel import inference
from surrel.inference import Measurements
from surrel.inference._likelihood.likelihood import LOG_LIKELIHOOD, Likelihood
from tests.inference import wrong_models
from tests.inference.cases import conjugate

INPUTS = sr.Inputs({"a": sr.Normal(mean=2, std=0.5), "b": sr.Normal(mean=1, std=0.5)})
LOADS = np.linspace(0.1, 3, 30)
NOISE = np.random.default_rng(0).standard_normal(len(LOADS))


def design(loads):
    return np.column_stack([loads, np.sqrt(loads)])


def at_the_loads(a, b):
    return {"w": np.column_stack([a, b]) @ design(LOADS).T}


def with_its_axis(a, b):
    load = np.linspace(0, 4, 4001)
    return {"load": load, "w": np.column_stack([a, b]) @ design(load).T}


def log_likelihood(model, data, *others):
    """Return it at a = 2.25 and b = 0.5."""
    return Likelihood(model, INPUTS, data).evaluate(np.array([[0.5, -1.0, *others]]))[0, LOG_LIKELIHOOD]


def predicted(loads):
    return design(np.asarray(loads)) @ [2.25, 0.5]


def covariance_with_discrepancy(travel, positions, size, length, std):
    r = np.sqrt(5) * np.abs(travel[:, None] - travel) / length
    proportional = np.outer(positions, positions) / np.mean(positions**2)
    return size**2 * (1 + r + r**2 / 3) * np.exp(-r) * (1 + proportional) / 2 + np.diag(std**2 + 0 * travel)


READINGS = predicted(LOADS) + 0.05 * NOISE
BENT = READINGS + 0.2 * np.sin(3 * LOADS)


@pytest.mark.parametrize(
    "data",
    [
        Measurements({"load": LOADS, "w": READINGS}, std=0.05, along="load"),
        Measurements({"load": LOADS, "w": READINGS}, std={"w": np.full(30, 0.05)}, along={"w": "load"}),
        Measurements({"load": [*LOADS, None], "w": [*READINGS, None]}, std=0.05, along="load"),
    ],
)
@pytest.mark.parametrize("model", [at_the_loads, with_its_axis])
def test_a_curve_along_its_axis(model, data):
    assert log_likelihood(model, data) == pytest.approx(stats.norm.logpdf(0.05 * NOISE, 0, 0.05).sum(), abs=1e-3)


@given(st.lists(st.lists(st.integers(1, 39), min_size=2, max_size=6, unique=True), min_size=1, max_size=3))
@settings(max_examples=20, deadline=None, derandomize=True)
def test_several_tests_at_any_positions_multiply(tests):
    loads = [np.sort(test) / 10 for test in tests]
    readings = [predicted(own) + 0.1 * (k + 1) for k, own in enumerate(loads)]
    std = [0.1 + own / 10 for own in loads]
    data = Measurements({"load": loads, "w": readings}, std=std, along="load")
    expected = sum(stats.norm.logpdf(0.1 * (k + 1), 0, own).sum() for k, own in enumerate(std))
    assert log_likelihood(with_its_axis, data) == pytest.approx(expected, abs=1e-6)


def test_a_curve_beside_repeated_readings_of_an_input():
    data = Measurements({"w": READINGS, "a": [2.0, 2.1]}, std={"w": 0.05, "a": 0.3}, along=LOADS)
    expected = stats.norm.logpdf(0.05 * NOISE, 0, 0.05).sum() + stats.norm.logpdf([2.0, 2.1], 2.25, 0.3).sum()
    assert log_likelihood(at_the_loads, data) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "values", "along", "residuals"),
    [
        (None, {"1 - a / 2.5": 0.15}, None, [0.05]),
        (at_the_loads, {"max(w) - w_1": 7}, None, [7 - np.ptp(predicted(LOADS))]),
        (at_the_loads, {"w / a": READINGS / 2.25}, LOADS, 0.05 * NOISE / 2.25),
        (with_its_axis, {"load": LOADS, "w / a": READINGS / 2.25}, "load", 0.05 * NOISE / 2.25),
    ],
)
def test_readings_of_an_expression(model, values, along, residuals):
    data = Measurements(values, std=0.1, along=along)
    assert log_likelihood(model, data) == pytest.approx(stats.norm.logpdf(residuals, 0, 0.1).sum(), abs=1e-3)


def test_a_surrogate_is_read_at_the_readings_with_the_pattern_of_its_error():
    def model(a, b):
        load = np.linspace(0, 3, 61)
        return {"load": load + 0 * a[:, None], "w": np.outer(a + 0.05 * np.sin(9 * b), load)}

    x = INPUTS.sample(60, "lhs", seed=1)
    surface = sr.surrogates.QuadraticSurface(INPUTS).fit(x, model(*x.T))
    data = Measurements({"load": LOADS, "w": 2.2 * LOADS}, std=0.01, along="load")
    assert 0.025 < inference.mcmc(surface, INPUTS, data, ess=400, seed=1).std["a"] < 0.06  # that of the missed wave


def test_an_observation_may_reduce_a_curve():
    result = inference.mcmc(at_the_loads, INPUTS, Measurements(observed="max(w) < 7"), ess=400, seed=1)
    assert at_the_loads(*result.samples.T)["w"].max() < 7


@pytest.mark.parametrize("length", [0.05, 0.31, 0.9, 4])
def test_the_density_with_a_discrepancy(length):
    """The eigenvectors are those of a nearby length, which costs a little of the log density."""
    data = Measurements({"w": BENT}, std=0.05, relative=0.01, along=LOADS, discrepancy={"std": 0.3, "length": length})
    covariance = covariance_with_discrepancy(LOADS, LOADS, 0.3, length, np.hypot(0.05, 0.01 * BENT))
    expected = stats.multivariate_normal(predicted(LOADS), covariance).logpdf(BENT)
    assert log_likelihood(at_the_loads, data) == pytest.approx(expected, rel=0.01, abs=0.3)


def test_a_cyclic_path_has_its_discrepancy_along_the_travel():
    there_and_back = np.r_[LOADS[:15], LOADS[13::-1], 0.0]
    travel = np.r_[0, np.cumsum(np.abs(np.diff(there_and_back)))]
    data = Measurements({"w": BENT}, std=0.05, along=there_and_back, discrepancy={"std": 0.3, "length": 0.5})
    expected = stats.multivariate_normal(
        predicted(LOADS), covariance_with_discrepancy(travel, there_and_back, 0.3, 0.5, 0.05)
    )
    assert log_likelihood(at_the_loads, data) == pytest.approx(expected.logpdf(BENT), abs=0.3)


def exact_with_discrepancy():
    """Return the mean, the std and the log evidence, by quadrature over the size and the length."""
    scores = np.linspace(-4, 4, 17)
    parts = [
        (*conjugate(np.array([2, 1]), 0.25 * np.eye(2), design(LOADS), BENT, errors), -(s**2 + t**2) / 2)
        for s in scores
        for t in scores
        for errors in [covariance_with_discrepancy(LOADS, LOADS, 0.25 * BENT.std() * np.exp(s), 0.87 * np.exp(t), 0.05)]
    ]
    means, covariances, evidences, priors = map(np.array, zip(*parts, strict=True))
    masses = np.exp(evidences + priors) * 0.25 / (2 * np.pi)
    weights = masses / masses.sum()
    mean = weights @ means
    return mean, np.sqrt(weights @ (np.einsum("kii->ki", covariances) + means**2) - mean**2), np.log(masses.sum())


@pytest.mark.parametrize("method", [inference.mcmc, inference.smc, inference.calibrate])
def test_the_size_and_the_length_are_inferred(method):
    mean, std, log_evidence = exact_with_discrepancy()
    result = method(at_the_loads, INPUTS, Measurements({"w": BENT}, std=0.05, along=LOADS, discrepancy=True), seed=1)
    assert result.converged
    assert not result.warnings
    assert np.all(np.abs(list(result.mean.values()) - mean) < 0.1 * std)
    assert list(result.std.values()) == pytest.approx(std, rel=0.1)
    assert getattr(result, "log_evidence", log_evidence) == pytest.approx(log_evidence, abs=0.2)
    assert set(result.error) == {"discrepancy of w", "discrepancy length of w"}


@pytest.mark.parametrize("method", [inference.mcmc, inference.kalman, inference.calibrate])
def test_correlated_residuals_are_named_with_their_effect(method):
    result = method(at_the_loads, INPUTS, Measurements({"w": BENT}, std=0.05), seed=1)
    (warning,) = [warning for warning in result.warnings if "correlated" in warning]
    assert "discrepancy" in warning
    assert f"{result.readings['w'].too_narrow:.2g}" in warning
    understated = exact_with_discrepancy()[1][0] / result.std["a"]
    assert understated / 2 < result.readings["w"].too_narrow < 2 * understated
    assert any(source.kind == "assumption" for source in result.error_sources)


def test_independent_residuals_seldom_raise_the_alarm():
    rng = np.random.default_rng(1)
    curves = predicted(LOADS) + 0.05 * rng.standard_normal((60, 30))
    fits = [inference.kalman(at_the_loads, INPUTS, Measurements({"w": w}, std=0.05), seed=1) for w in curves]
    assert sum(fit.readings["w"].too_narrow > 1 for fit in fits) <= 1


@pytest.mark.slow
def test_intervals_hold_the_truth_although_the_model_is_wrong():
    trials = [wrong_models.trial(number, discrepancy=True) for number in range(100)]
    holds, narrowing = np.mean(trials, axis=0)
    assert 0.85 <= holds <= 0.97
    assert narrowing < 0.7


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"discrepancy": True}, "along"),
        ({"along": LOADS[1:]}, "29"),
        ({"along": "time"}, "time"),
        ({"along": 3}, "position"),
        ({"along": {"u": LOADS}}, "'u'"),
        ({"along": [None, *LOADS[1:]]}, "Reading 1 "),
        ({"along": LOADS, "discrepancy": "yes"}, "true"),
        ({"along": LOADS, "discrepancy": {"size": 1}}, "size"),
        ({"along": LOADS, "discrepancy": {"length": 0}}, "length"),
        ({"along": LOADS, "discrepancy": True, "correlation": 0.5}, "correlation"),
        ({"along": 0 * LOADS, "discrepancy": True}, "different positions"),
        ({"values": np.ones(2000), "along": np.arange(2000), "discrepancy": True}, "1,500"),
        ({"values": None, "std": None, "along": LOADS}, "values"),
    ],
)
def test_bad_curves(arguments, named):
    with pytest.raises(sr.SurrelError, match=named):
        Measurements(**{"values": {"w": READINGS}, "std": 0.05} | arguments)


def test_what_cannot_take_a_curve_says_so():
    with pytest.raises(sr.SurrelError, match="discrepancy"):
        inference.kalman(at_the_loads, INPUTS, Measurements(BENT, std=0.05, along=LOADS, discrepancy=True))
    with pytest.raises(sr.SurrelError, match="along"):
        inference.kalman(at_the_loads, INPUTS, Measurements({"w": BENT[:5]}, std=0.05, along=LOADS[:5]))
    with pytest.raises(sr.SurrelError, match="no curve"):
        inference.kalman(at_the_loads, INPUTS, Measurements({"a": [1, 2]}, std=0.05, along=[1, 2]))


def test_two_curves_in_one_key_are_not_matched_to_the_readings_by_their_count():
    def on_other_steps(a, b):
        steps = np.linspace(0, 9, len(LOADS))
        return {"load": steps, "w": np.outer(a, steps), "settlement": np.outer(b, steps)}

    data = Measurements({"load": LOADS, "w - settlement": READINGS}, std=0.05, along="load")
    with pytest.raises(sr.SurrelError, match=r"settlement.*one output"):
        log_likelihood(on_other_steps, data)
