import json
import math
from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import surrel as sr
from surrel import sensitivity, surrogates
from surrel.sensitivity._effects import concordance
from surrel.sensitivity._paths import most_spread
from tests.problems import Counted, assert_covers, normals


def cube(d):
    return sr.Inputs({f"x{i}": sr.Uniform(lower=0, upper=1) for i in range(d)})


def curved(x):
    return np.sin(3 * x[:, 0]) + 4 * x[:, 1] ** 2 * x[:, 2] - x[:, 3] * x[:, 0] + x[:, 4:].sum(axis=1) ** 2 / 9


@pytest.mark.parametrize("options", [{}, {"design": "radial"}, {"levels": 8, "candidates": 60}])
def test_a_linear_model_has_its_slopes_for_any_marginal_and_units(options):
    inputs = {
        "A": sr.Normal(mean=2.1e11, std=1e10),
        "k": 5.0,
        "B": sr.Uniform(lower=3e-9, upper=5e-9),
        "C": sr.Gumbel(mean=10, std=2),
        "D": sr.LogNormal(mean=1, cov=1),
    }
    model = Counted(lambda x: x[:, 0] / 1e10 + x[:, 2] / 1e-9 - x[:, 3] * x[:, 1])
    result = sensitivity.morris(model, inputs, seed=0, **options)
    assert result.mu == pytest.approx({"A": 12**0.5, "k": 0, "B": 2, "C": -10 * 12**0.5, "D": 0})
    assert result.mu_star["C"] == pytest.approx(10 * 12**0.5) and max(result.sigma.values()) < 1e-9
    assert result.ranking == ("C", "A", "B", "D") and result.converged and not result.warnings
    assert np.isfinite(model.points).all() and result.n_runs == len(np.unique(model.points, axis=0)) <= 100


@pytest.mark.parametrize("grouped", [False, True])
def test_agrees_with_salib_on_the_same_design(grouped):
    from SALib.analyze.morris import analyze

    inputs, model = cube(30), Counted(curved)
    problem = {"num_vars": 30, "names": list(inputs), "bounds": [[0, 1]] * 30}
    groups = {f"g{k}": [f"x{2 * k}", f"x{2 * k + 1}"] for k in range(15)} if grouped else None
    problem |= {"groups": [f"g{i // 2}" for i in range(30)]} if grouped else {}
    result = sensitivity.morris(model, inputs, trajectories=25, levels=6, groups=groups, seed=0)
    peer = analyze(problem, model.points, curved(model.points), num_levels=6)
    for key in ["mu_star"] if grouped else ["mu", "mu_star", "sigma"]:  # a group's effects have no sign
        wanted = np.asarray(peer[key])
        assert list(getattr(result, key).values()) == pytest.approx(wanted, abs=1e-10)


def test_trajectory_intervals_hold_the_values_of_the_whole_grid():
    grid = np.array(list(product(np.linspace(0, 1, 4), repeat=4)))
    low = grid[grid[:, 1] < 0.5]
    effects = (curved(low + np.array([0, 2 / 3, 0, 0])) - curved(low)) * 1.5
    truth = {"mu": effects.mean(), "mu_star": np.abs(effects).mean(), "sigma": effects.std()}
    results = [sensitivity.morris(curved, cube(4), seed=seed) for seed in range(300)]
    for key, value in truth.items():
        bounds = np.array([getattr(result, f"{key}_interval")["x1"] for result in results])
        assert_covers((bounds[:, 0] <= value) & (value <= bounds[:, 1]))
        assert np.diff(bounds).mean() < 5 * np.std([getattr(result, key)["x1"] for result in results])


def test_radial_intervals_hold_the_closed_form():
    truth = {"mu": 0.0, "mu_star": math.sqrt(24 / math.pi), "sigma": math.sqrt(12)}
    results = [sensitivity.morris(lambda u, v: u * v, normals("u", "v"), design="radial", seed=s) for s in range(150)]
    for key, value in truth.items():
        assert_covers([low <= value <= high for low, high in (getattr(r, f"{key}_interval")["u"] for r in results)])


def test_the_spread_is_near_the_best_of_all_choices():
    for seed in range(5):
        points = np.random.default_rng(seed).integers(4, size=(12, 4, 3)).astype(np.float32)
        squares = np.array([[cdist(a, b).sum() ** 2 for a in points] for b in points]) * (1 - np.eye(12))
        scores = {kept: squares[np.ix_(kept, kept)].sum() for kept in combinations(range(12), 4)}
        assert scores[tuple(most_spread(points, 4))] >= np.quantile(list(scores.values()), 0.99)


def test_groups_move_together():
    result = sensitivity.morris(
        lambda x: 3 * x[:, 0] + x[:, 40], cube(41), groups={"rest": [f"x{i}" for i in range(1, 41)]}, seed=0
    )
    assert result.mu_star == pytest.approx({"x0": 3, "rest": 1}) and result.n_runs == 60
    assert math.isnan(result.mu["rest"]) and result.mu["x0"] == pytest.approx(3)


def test_failed_runs_are_dropped_and_reported():
    def model(x):
        return np.where((x[:, 0] > 0.9) & (x[:, 1] > 0.9), np.nan, x @ [1, 2, 3])

    result = sensitivity.morris(model, cube(3), trajectories=60, seed=0)
    assert result.mu == pytest.approx({"x0": 1, "x1": 2, "x2": 3}) and result.converged
    assert result.n_failed_runs and result.n_effects["x0"] < 60 and f"x0 {result.n_effects['x0']}" in result.warnings[0]
    lost = sensitivity.morris(lambda x: np.nan * x[:, 0], cube(3), seed=0)
    assert not lost.converged and math.isnan(lost.mu_star["x0"]) and lost.ranking == ()


def test_several_outputs_and_a_constant_one():
    result = sensitivity.morris(lambda x0, x1: {"a": 2 * x1, "b": 7 + 0 * x0}, cube(2), seed=0)
    assert result.mu["a"] == pytest.approx({"x0": 0, "x1": 2}) and result.ranking == {"a": ("x1", "x0"), "b": ()}
    assert result.warnings[0].startswith("b ") and json.dumps(result.to_dict(), allow_nan=False) and str(result)
    assert result == sensitivity.morris(lambda x0, x1: {"a": 2 * x1, "b": 7 + 0 * x0}, cube(2), seed=0)


def test_concordance_is_that_of_the_friedman_test():
    from scipy.stats import friedmanchisquare, rankdata

    mu_star = np.random.default_rng(0).integers(4, size=(7, 5)) + np.arange(5)
    assert concordance(rankdata(-mu_star, axis=1)) == pytest.approx(friedmanchisquare(*mu_star.T).statistic / (7 * 4))


def test_every_member_of_an_ensemble_is_screened():
    inputs = cube(4)
    x = inputs.sample(60, "lhs", seed=0)
    y = {"signal": x @ [1, 8, 4, 0], "other": x[:, 3]}
    ensemble = surrogates.NeuralEnsemble(inputs, seed=0, shapes=[[6]], iterations=60).fit(x, y)
    result = sensitivity.morris(ensemble, inputs, output="signal", seed=0)
    assert result.ranking == ("x1", "x2", "x0", "x3") and result.agreement > 0.95 and result.rank_range["x1"] == (1, 1)
    assert len(set(result.member_mu_star["x1"])) == len(ensemble._fitted.members(x)) > 1
    assert np.mean(result.member_mu_star["x1"]) == pytest.approx(8, rel=0.05)
    margin = sensitivity.morris(sr.LimitState("2 * signal - 1", ensemble), inputs, seed=0)
    assert margin.member_mu_star["x2"] == pytest.approx(2 * np.array(result.member_mu_star["x2"]))
    assert sensitivity.morris(surrogates.QuadraticSurface(inputs).fit(x, y), inputs, seed=0).agreement is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 5}, "levels.*5"),
        ({"trajectories": 1}, "trajectories.*2"),
        ({"candidates": 5}, "candidates.*20"),
        ({"design": "radial", "candidates": 50}, "candidates.*radial"),
        ({"groups": {"g": ["x9"]}}, "'x9'.*'g'"),
        ({"groups": {"g": ["x0"], "h": ["x0"]}}, "'x0'.*'g'.*'h'"),
        ({"groups": {"x1": ["x0"]}}, "group 'x1'"),
        ({"groups": ["x0"]}, "groups"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sr.SurrelError, match=message):
        sensitivity.morris(curved, cube(4), **options)


@pytest.mark.parametrize("method", [sensitivity.morris, sensitivity.sobol, sensitivity.cov_sensitivity])
def test_correlated_inputs_are_refused(method):
    inputs = sr.Inputs({name: sr.Normal(mean=0, std=1) for name in "ab"}, {("a", "b"): 0.3})
    with pytest.raises(sr.SurrelError, match=r"correlated.*\ba\b.*\bb\b.*shapley"):
        method(lambda a, b: a + b, inputs)
