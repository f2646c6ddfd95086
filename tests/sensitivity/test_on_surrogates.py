"""A surrogate's error reaches every ranking of the inputs, and the moments and beta of M-DRM."""

import math
from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from surrel import reliability, sensitivity, surrogates
from tests.sensitivity.population import smooth_response

RANKINGS = [
    sensitivity.morris,
    sensitivity.sobol,
    sensitivity.shapley,
    sensitivity.rank_correlation,
    sensitivity.cov_sensitivity,
    reliability.mdrm,
]
WALL = sr.Inputs({"fc": sr.LogNormal(mean=36.38, cov=0.15), "fy": sr.LogNormal(mean=480, std=19.2)})
PAIR = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})


def says(result, words):
    return any(words in warning for warning in result.warnings)


def on_wall(kind):
    runs = np.genfromtxt(Path(__file__).parents[2] / "examples/wall/wall_runs.csv", delimiter=",", names=True)
    return kind(WALL).fit(np.c_[runs["fc"], runs["fy"]], {"capacity": runs["capacity"]})


def noisy_plane(seed, noise=0.1):
    """A surrogate of 10 + 2a + b."""
    x = PAIR.sample(40, "lhs", seed=seed)
    y = 10 + x @ [2, 1] + noise * np.random.default_rng(seed).standard_normal(len(x))
    return surrogates.QuadraticSurface(PAIR).fit(x, {"y": y})


@pytest.fixture(scope="module")
def chaos():
    return on_wall(surrogates.PolynomialChaos)


@pytest.mark.parametrize("method", RANKINGS)
def test_the_walls_chaos_puts_fc_first_or_leaves_the_order_open(method, chaos):
    for model in (chaos, sr.LimitState("capacity - 84.667", chaos)):
        result = method(model, WALL, seed=1)
        assert result.rank_range["fc"][0] == 1
        assert result.rank_range["fc"] == (1, 1) or says(result, "between fc and fy")
    assert not says(method(on_wall(surrogates.QuadraticSurface), WALL, seed=1), "between fc and fy")


def test_the_intervals_on_the_walls_chaos_hold_the_quadratics_values(chaos):
    quadratic = on_wall(surrogates.QuadraticSurface)
    indices = sensitivity.sobol(chaos, WALL)
    assert (indices.source, indices.n_runs) == ("coefficients", 0)
    lower, upper = indices.total_order_interval["fc"]
    assert lower < sensitivity.sobol(quadratic, WALL, seed=1).total_order["fc"] < upper
    lower, upper = sensitivity.morris(chaos, WALL, seed=1).mu_star_interval["fc"]
    assert lower < sensitivity.morris(quadratic, WALL, seed=1).mu_star["fc"] < upper


@pytest.mark.parametrize("method", RANKINGS)
def test_an_error_that_is_unknown_leaves_every_rank_open(method):
    x = PAIR.sample(6, "lhs", seed=0)
    result = method(surrogates.QuadraticSurface(PAIR).fit(x, 10 + x @ [2, 1]), PAIR, seed=0)
    assert result.rank_range == {"a": (1, 2), "b": (1, 2)} and says(result, "order of the inputs")


@pytest.mark.parametrize("method", RANKINGS)
def test_a_load_outside_the_surrogate_keeps_a_clear_lead(method):
    inputs = sr.Inputs({"load": sr.Normal(mean=50, std=6), "a": PAIR["a"], "k": 2.0, "b": PAIR["b"]})
    result = method(sr.LimitState("y + load + k", noisy_plane(0)), inputs, seed=0)
    assert result.rank_range["load"] == (1, 1) and not says(result, "order")
    assert method(lambda a, b: 10 + 2 * a + b, PAIR, seed=0).rank_range is None


def test_runs_in_clusters_never_give_a_wrong_order_in_silence():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        grid = 3.0 * np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)])
        x = np.vstack([grid, -2.5 + 0.4 * rng.standard_normal((30, 2))])
        y = 20 + x @ [1.2, 1.0] + 0.1 * rng.standard_normal(len(x))
        result = sensitivity.morris(surrogates.PolynomialChaos(PAIR, 4).fit(x, y), PAIR, seed=seed)
        assert result.ranking[0] == "a" or (result.rank_range["a"][0] == 1 and says(result, "order open"))


@pytest.mark.parametrize("limits", [{"below": 4}, {"above": 16}, {"below": 4, "above": 16}, {"below": 4, "above": 90}])
def test_the_ranges_of_mdrm_hold_the_exact_values(limits):
    exact = reliability.mdrm(lambda a, b: 10 + 2 * a + b, PAIR, form="additive", **limits)
    assert exact.beta_range is None and exact.mean_range is None and not exact.extrapolated
    result = reliability.mdrm(noisy_plane(1), PAIR, form="additive", **limits)
    assert result.beta_range[0] < exact.beta < result.beta_range[1] < result.beta_range[0] + 1
    assert (result.output, result.n_runs) == ("y", exact.n_runs)
    for moments in (result, reliability.cubature(noisy_plane(1), PAIR)):
        assert 9.5 < moments.mean_range[0] < 10 < moments.mean_range[1] < 10.5
        assert 1.8 < moments.std_range[0] < math.sqrt(5) < moments.std_range[1] < 2.7


def test_mdrm_says_when_its_range_is_unknown_or_extrapolated():
    x = 0.3 * PAIR.sample(30, "lhs", seed=0)
    assert reliability.mdrm(surrogates.QuadraticSurface(PAIR).fit(x, 10 + x @ [2, 1]), PAIR, below=4).extrapolated
    result = reliability.mdrm(surrogates.QuadraticSurface(PAIR).fit(x[:6], 10 + x[:6] @ [2, 1]), PAIR, below=4)
    assert np.isnan([result.beta_range, result.mean_range, result.std_range]).all()


@pytest.mark.parametrize("cases", [6, pytest.param(200, marks=pytest.mark.slow)])
def test_an_open_order_is_rare_on_good_surrogates_and_the_ranges_hold(cases):
    alarms, held = dict.fromkeys(RANKINGS, 0), []
    for seed in range(1000, 1000 + cases):
        inputs, response, surrogate = smooth_response(seed)
        results = {method: method(surrogate, inputs, seed=seed) for method in RANKINGS}
        for method, result in results.items():
            alarms[method] += says(result, "order open")
        own, exact = results[reliability.mdrm], reliability.mdrm(response, inputs)
        held += [
            own.mean_range[0] <= exact.mean <= own.mean_range[1],
            own.std_range[0] <= exact.std <= own.std_range[1],
        ]
    print({method.__name__: count for method, count in alarms.items()}, np.mean(held))
    assert max(alarms.values()) < 0.02 * cases and np.mean(held) >= 0.9
