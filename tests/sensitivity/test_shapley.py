import math
from itertools import permutations

import numpy as np
import pytest

import surrel as sr
from surrel import sensitivity, surrogates
from tests.problems import Counted, assert_covers, normals
from tests.sensitivity.test_sobol import ANGLES, FIRST, TOTAL, ishigami

SLOPES = np.array([1.0, -2.0, 0.0, 0.5])
STDS = np.array([2.0, 0.7, 5.0, 3.0])
PAIRS = {("a", "b"): 0.4, ("a", "c"): 0.8, ("b", "d"): -0.5}
CORRELATION = np.array([[1, 0.4, 0.8, 0], [0.4, 1, 0, -0.5], [0.8, 0, 1, 0], [0, -0.5, 0, 1]])
GAUSSIAN = sr.Inputs({name: sr.Normal(mean=3, std=std) for name, std in zip("abcd", STDS, strict=True)}, PAIRS)
#: Ishigami's only interaction is of two inputs, which share it equally.
ISHIGAMI = (FIRST + TOTAL) / 2


def linear(x):
    return x @ SLOPES


def exact_parts(slopes, correlation, of_explained=lambda variance: variance):
    """The definition, over all orders, for a function of the variance of a Gaussian plane that some inputs explain."""

    def explained(known):
        covariance = correlation[list(known)] @ slopes
        return of_explained(covariance @ np.linalg.solve(correlation[np.ix_(known, known)], covariance)) if known else 0

    parts = np.zeros(len(slopes))
    for order in permutations(range(len(slopes))):
        parts[list(order)] += np.diff([explained(order[:k]) for k in range(len(slopes) + 1)])
    return parts / math.factorial(len(slopes))


def shares(parts):
    return parts / parts.sum()


LINEAR = shares(exact_parts(SLOPES * STDS, CORRELATION))


def listed(figures):
    return np.array(list(figures.values()))


def holds(intervals, truth):
    lower, upper = listed(intervals).T
    return (lower <= truth) & (truth <= upper)


def test_a_linear_gaussian_model():
    model = Counted(linear)
    result = sensitivity.shapley(model, GAUSSIAN, budget=200_003, seed=0)
    assert listed(result.effect) == pytest.approx(LINEAR, abs=0.01)
    assert sum(result.effect.values()) == pytest.approx(1) and result.effect_interval["c"][0] > 0
    std = math.sqrt(SLOPES * STDS @ CORRELATION @ (SLOPES * STDS))
    assert (result.mean, result.std) == pytest.approx((-1.5, std), abs=0.005)
    assert result.converged and result.n_runs == len(np.unique(model.points, axis=0)) == 200_000


def test_ishigami():
    result = sensitivity.shapley(ishigami, ANGLES, budget=2**17, seed=0)
    assert listed(result.effect) == pytest.approx(ISHIGAMI, abs=0.01)


def test_a_product_of_correlated_lognormals_with_a_constant_between_them():
    variables = {"a": sr.LogNormal(mean=2e11, cov=0.3), "k": 4.0, "b": sr.LogNormal(mean=1e-3, cov=0.2)}
    inputs = sr.Inputs(variables | {"unused": sr.Gumbel(mean=1, std=1)}, {("a", "b"): 0.6})
    log_stds = np.sqrt(np.log1p([0.3**2, 0.2**2]))
    rho = math.log1p(0.6 * 0.3 * 0.2) / log_stds.prod()
    a, b = shares(exact_parts(log_stds, np.array([[1, rho], [rho, 1]]), np.expm1))
    result = sensitivity.shapley(lambda a, k, b: a * k * b, inputs, budget=2**17, seed=0)
    assert result.effect == pytest.approx({"a": a, "k": 0, "b": b, "unused": 0}, abs=0.01)
    assert result.effect_interval["unused"] == (0, 0)


@pytest.mark.parametrize(("model", "inputs", "truth"), [(linear, GAUSSIAN, LINEAR), (ishigami, ANGLES, ISHIGAMI)])
@pytest.mark.parametrize(("samples", "seeds"), [(400, 150), pytest.param(64, 1000, marks=pytest.mark.slow)])
def test_intervals_hold_the_truth_and_are_not_far_too_wide(model, inputs, truth, samples, seeds):
    results = [sensitivity.shapley(model, inputs, budget=samples * (len(inputs) + 1), seed=s) for s in range(seeds)]
    for hits in np.transpose([holds(result.effect_interval, truth) for result in results]):
        assert_covers(hits)
    widths = np.mean([np.diff(listed(result.effect_interval))[:, 0] for result in results], axis=0)
    assert (widths < 2.5 * 2 * 1.96 * np.std([listed(result.effect) for result in results], axis=0)).all()


def test_forty_inputs_need_no_more_samples():
    names = [f"x{i}" for i in range(40)]
    pairs = dict.fromkeys(zip(names[::2], names[1::2], strict=True), 0.7)
    slopes = 0.8 ** np.arange(40)
    truth = shares(np.ravel([exact_parts(pair, np.array([[1, 0.7], [0.7, 1]])) for pair in slopes.reshape(20, 2)]))
    inputs = sr.Inputs(dict.fromkeys(names, sr.Normal(mean=0, std=1)), pairs)
    result = sensitivity.shapley(lambda x: x @ slopes, inputs, seed=0)
    assert result.n_runs == 4096 * 41 and np.diff(listed(result.effect_interval)).max() < 2 * 0.03
    assert_covers(holds(result.effect_interval, truth))


def test_a_curve_of_correlated_inputs():
    slopes = SLOPES * STDS + np.outer(np.linspace(0, 1, 9), [-2, 0, 0, 4])
    parts = np.array([exact_parts(row, CORRELATION) for row in slopes])
    results = [
        sensitivity.shapley(lambda x: {"w": x / STDS @ slopes.T}, GAUSSIAN, budget=2000, seed=s) for s in range(100)
    ]
    assert_covers(np.ravel([holds(r.summed["w"]["effect_interval"], shares(parts.sum(axis=0))) for r in results]))
    assert_covers(np.ravel([holds(r.effect_interval["w_9"], shares(parts[-1])) for r in results]))


def test_a_polynomial_chaos_gives_exact_effects_unless_the_inputs_are_correlated():
    inputs = normals("u", "v", "w")
    x = inputs.sample(60, "lhs", seed=0)
    u, v, w = x.T
    chaos = surrogates.PolynomialChaos(inputs, 3, sparse=False).fit(x, {"y": u + v**2 + 3 * u * v * w, "z": u})
    exact = sensitivity.shapley(chaos, inputs, output="y")
    assert listed(exact.effect) == pytest.approx(np.array([1 + 3, 2 + 3, 3]) / 12) and exact.n_runs == 0
    joined = sr.Inputs({name: inputs[name] for name in inputs}, {("u", "v"): 0.8})
    sampled = sensitivity.shapley(chaos, joined, output="z", seed=0)
    assert sampled.source == "sampling" and sampled.effect["v"] == pytest.approx(0.8**2 / 2, abs=0.03)


def test_intervals_hold_the_error_of_a_surrogate():
    hits = []
    for seed in range(12):
        x = GAUSSIAN.sample(25, "lhs", seed=seed)
        y = linear(x) + 0.5 * np.random.default_rng(seed).standard_normal(len(x))
        result = sensitivity.shapley(surrogates.QuadraticSurface(GAUSSIAN).fit(x, y), GAUSSIAN, seed=seed)
        hits += list(holds(result.effect_interval, LINEAR))
    assert_covers(hits)


def test_a_larger_budget_repeats_the_runs_of_a_smaller_and_a_table_may_hold_them():
    few, more = (sr.design(sensitivity.shapley, GAUSSIAN, budget=budget, seed=3) for budget in (500, 3000))
    assert np.array_equal(few, more[:500])
    table = sr.read_trials(dict(zip(GAUSSIAN, more.T, strict=True)) | {"y": linear(more)}, GAUSSIAN)
    by_hand, direct = (sensitivity.shapley(model, GAUSSIAN, budget=3000, seed=3) for model in (table, linear))
    assert by_hand.effect == pytest.approx(direct.effect)


def test_one_input_a_constant_response_failed_runs_and_a_small_budget():
    assert sensitivity.shapley(lambda a: a**3, normals("a"), seed=0).effect == pytest.approx({"a": 1})
    constant = sensitivity.shapley(lambda x: 7 + 0 * x[:, 0], GAUSSIAN, seed=0)
    assert np.isnan(listed(constant.effect)).all() and "undefined" in constant.warnings[0]
    failing = sensitivity.shapley(lambda a, b: np.where(a > 5, np.nan, a + b), GAUSSIAN, seed=0)
    assert failing.n_failed_runs and not failing.converged and "failed run" in failing.warnings[0]
    rough = sensitivity.shapley(linear, GAUSSIAN, budget=320, seed=0)
    assert not rough.converged and "budget" in rough.warnings[0]
    with pytest.raises(sr.SurrelError, match=r"budget.*320"):
        sensitivity.shapley(linear, GAUSSIAN, budget=100)
