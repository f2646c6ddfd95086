"""The ways to state a problem of design, each on one with a closed form, and the faults in them."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import surrel as sr
from surrel.engineering import optimal_design
from tests.design_problems import NODES, SERIES, THREE_CONSTRAINTS, TWO_VALLEYS, WEIGHTS

INPUTS = sr.Inputs({"f": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=12, std=1.2)})
BAR = sr.LimitState("A * f - S")


def bar_beta(area):
    return (10 * area - 12) / math.hypot(0.8 * area, 1.2)


def just_meets(true_beta, result):
    return result.converged and result.target_beta <= true_beta < result.target_beta + 0.03


@pytest.mark.parametrize(
    ("problem", "g"),
    [
        (SERIES, "min(a * f1, b^1.5 * f2) - S"),
        (TWO_VALLEYS, "f * t * (1 + 0.5 * exp(-((x - 0.35) / 0.25)^2) + 0.62 * exp(-((x - 0.85) / 0.12)^2)) - S"),
        (THREE_CONSTRAINTS, "min(X1^2 * X2 / 20, (X1 + X2 - 5)^2 / 30 + (X1 - X2 - 12)^2 / 120) - 1"),
    ],
    ids=["series", "valleys", "system"],
)
def test_an_expression_takes_no_runs(problem, g):
    result = optimal_design(
        problem.cost, sr.LimitState(g), problem.inputs, vary=problem.vary, beta=problem.beta, seed=1
    )
    assert result.n_runs == 0 and just_meets(-ndtri(ndtr(-problem.betas_at(result.values)).sum()), result)
    if problem is not THREE_CONSTRAINTS:
        assert result.cost == pytest.approx(problem.least_cost, rel=0.005)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["values"] == result.values


@pytest.mark.parametrize(("spread", "mean"), [({"std": 0.8}, 12 + 3 * math.hypot(0.8, 1.2)), ({"cov": 0.08}, 17.539)])
def test_a_mean_keeps_the_spread_that_was_written(spread, mean):
    inputs = {"f": sr.Normal(mean=10, unit="MPa", **spread), "S": INPUTS["S"]}
    result = optimal_design("f.mean", sr.LimitState("f - S"), inputs, vary={"f.mean": (10, 30)}, beta=3, seed=1)
    assert result.values["f.mean"] == pytest.approx(mean, rel=0.003) and result.kept == {"f": spread}
    assert f"keeps {next(iter(spread))}" in str(result) and "f.mean [MPa]" in str(result)


def test_a_period_a_discrete_input_and_a_copula_are_kept():
    load = sr.Gumbel(mean=10, std=1, period=1)
    count = {"dist": "discrete", "values": [0.8, 1], "probabilities": [0.1, 0.9]}
    copula = {"family": "gumbel", "inputs": ["Q", "W"], "tau": 0.5}
    inputs = sr.Inputs({"k": count, "Q": load, "W": sr.Gumbel(mean=5, std=1)}, copulas=[copula]).over(years=50)
    g = sr.LimitState("capacity - Q - W", lambda k, A: A * k)
    result = optimal_design("A - 10 * Q", g, inputs, vary={"A": (10, 30), "Q.mean": (5, 20)}, beta=2.5, seed=1)
    assert result.inputs.copulas == inputs.copulas and result.inputs["Q"].period == 50
    k, first, second, area = result.inputs.sample(1_000_000, seed=1).T
    assert result.converged and -ndtri(np.mean(area * k <= first + second)) == pytest.approx(2.515, abs=0.025)


def test_a_model_of_one_discrete_input_is_run_once_at_each_value():
    inputs = {"k": {"dist": "discrete", "values": [8, 9, 10], "probabilities": [0.01, 0.09, 0.9]}, "S": INPUTS["S"]}
    result = optimal_design("A", sr.LimitState("A * f - S", lambda k: k), inputs, vary={"A": (1, 4)}, beta=3, seed=1)
    pf = ndtr((12 - result.values["A"] * np.array([8, 9, 10])) / 1.2) @ [0.01, 0.09, 0.9]
    assert result.n_runs == 3 and just_meets(-ndtri(pf), result)


@pytest.mark.parametrize("cost", ["2 * A + S", lambda A, S: 2 * A + S, lambda design: 2 * design["A"] + 12])
def test_the_cost_is_an_expression_or_a_function(cost):
    result = optimal_design(cost, BAR, INPUTS, vary={"A": (1, 4)}, beta=sr.engineering.target(3), seed=1)
    assert just_meets(bar_beta(result.values["A"]), result) and result.cost == 2 * result.values["A"] + 12


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True)
@given(ratio=st.floats(1.1, 2.9), unit=st.sampled_from([1e-4, 1, 1e5]), symbol=st.sampled_from(["<=", "=="]))
def test_constraints_hold_in_any_units(ratio, unit, symbol):
    g = sr.LimitState(f"(b * h^2 / {unit}^3 * f - S) * {unit}")
    vary = dict.fromkeys("bh", (0.3 * unit, 3 * unit))
    constraints = [f"0.1 * b <= h {symbol} {ratio} * b"]
    result = optimal_design("b * h", g, INPUTS, vary=vary, beta=3, constraints=constraints, seed=1)
    b, h = result.values.values()
    assert h == pytest.approx(ratio * b, rel=5e-5) and (symbol == "==" or h <= ratio * b)
    assert just_meets(bar_beta(b * h**2 / unit**3), result)


def test_the_cheapest_design_may_be_safe_already():
    result = optimal_design("A", lambda A, f, S: A * f - S, INPUTS, vary={"A": (4, 8)}, beta=3, seed=1)
    assert result.converged and result.values == {"A": 4} and "at a bound" in str(result)
    assert 3 < result.beta_interval[0] < bar_beta(4) <= result.beta_interval[1]


@pytest.mark.slow
def test_a_value_that_the_model_does_not_receive_costs_no_runs(tmp_path):
    g = sr.LimitState("A * strength - S", sr.Model(lambda f: f, store=sr.RunStore(tmp_path), workers=0))
    first, second = (optimal_design("A", g, INPUTS, vary={"A": (1, 4)}, beta=beta, seed=1) for beta in (3, 2.9))
    assert just_meets(bar_beta(first.values["A"]), first) and first.n_runs <= 20
    assert just_meets(bar_beta(second.values["A"]), second) and second.n_runs == 0


@pytest.mark.slow
def test_several_models_and_an_expression_have_their_own_targets():
    calls = []

    def strength(A, f, S):
        calls.append(A)
        return A * f - S

    g = {
        "bar": sr.Model(strength, vectorized=False, workers=0),
        "tie": sr.LimitState("capacity - S", lambda B, f: B * f),
        "pin": sr.LimitState("C * f - S"),
    }
    beta = {"tie": 2, "pin": 3.5, "bar": 3}
    result = optimal_design("A + B + C", g, INPUTS, vary=dict.fromkeys("ABC", (1, 4)), beta=beta, seed=1)
    assert result.converged and result.target_beta == beta and result.n_runs == 2 * len(calls)
    for name, area in zip(g, result.values.values(), strict=True):
        assert beta[name] <= result.beta_interval[name][0] and beta[name] <= bar_beta(area) < beta[name] + 0.03


@pytest.mark.slow
def test_the_stores_of_several_models_are_used(tmp_path):
    store = sr.RunStore(tmp_path)
    models = {"bar": lambda A, f, S: A * f - S, "tie": lambda A, f: A * f - 13}
    g = {name: sr.Model(function, store=store, workers=0) for name, function in models.items()}
    first, second = (optimal_design("A", g, INPUTS, vary={"A": (1, 4)}, beta=beta, seed=1) for beta in (3, 2.5))
    assert second.converged and 2.5 <= bar_beta(second.values["A"]) < 2.53
    assert 2 * second.n_earlier_runs == first.n_runs


@pytest.mark.slow
def test_the_maximum_of_a_curve():
    shape = np.sin(np.linspace(0, np.pi, 101))
    g = sr.LimitState("1 - S * max(u)", lambda A, f: {"u": np.outer(1 / (A * f), shape)})
    result = optimal_design("A", g, INPUTS, vary={"A": (1, 4)}, beta=3, seed=1)
    assert just_meets(bar_beta(result.values["A"]), result)


@pytest.mark.slow
@pytest.mark.parametrize("failed_runs", ["collapse", "unknown"])
def test_where_runs_fail_counts_as_failure(failed_runs):
    """The analysis breaks down below a capacity that the load seldom reaches."""
    g = sr.LimitState("capacity - S", lambda A, f: np.where(A * f < 16, np.nan, A * f))
    result = optimal_design("A", g, INPUTS, vary={"A": (1, 4)}, beta=3, tolerance=0.1, failed_runs=failed_runs, seed=1)

    def beta(area):
        return -ndtri(ndtr((np.maximum(12 + 1.2 * NODES, 16) / area - 10) / 0.8) @ WEIGHTS)

    assert result.n_failed_runs and result.converged == (failed_runs == "collapse")
    assert beta(result.values["A"]) >= 3 and result.cost < brentq(lambda area: beta(area) - 3.15, 1, 4)
    assert any("failed_runs" in note for note in result.warnings) == (failed_runs == "unknown")


def test_a_model_that_never_works_gives_no_design():
    result = optimal_design("A", lambda A, f: np.nan * f, INPUTS, vary={"A": (1, 4)}, beta=3, seed=1)
    assert not result.converged and math.isnan(result.values["A"]) and result.inputs is None
    assert "runs with a value" in str(result)


OCCASIONAL = {"dist": "normal", "mean": 12, "std": 1, "occurs": 0.1}


def never_run(A, f, S):
    raise AssertionError


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"vary": {"A": (4, 1)}}, "lower bound of A"),
        ({"vary": {"A": 2}}, "least and the greatest A"),
        ({"vary": {"A": (1, [2, 3])}}, "bound of A"),
        ({"vary": {"A": (1, math.inf)}}, "bound of A"),
        ({"vary": "A"}, "vary"),
        ({"vary": {"A": (1, 4), "f": (5, 15)}}, "f.mean"),
        ({"vary": {"A": (1, 4), "f.maen": (5, 15)}}, "'mean'"),
        ({"vary": {"A": (1, 4), "f.std": (-1, 1)}}, "f.std = -1"),
        ({"vary": {"A": (1, 4), "B": (1, 4)}}, "'B'"),
        ({"cost": "A * price"}, "'price' in the cost"),
        ({"cost": "log(A - 2)"}, "no finite value at A"),
        ({"cost": lambda A, price: A}, "price"),
        ({"cost": lambda design: design[0]}, "dict"),
        ({"cost": 3}, "cost"),
        ({"constraints": "A - 2"}, "<="),
        ({"constraints": [lambda A: A]}, "constraints"),
        ({"constraints": ["A <= 2", "A >= 3"]}, "A >= 3"),
        ({"beta": None}, "beta"),
        ({"beta": 0.0}, "beta"),
        ({"g": {"uls": never_run, "sls": BAR}, "beta": {"uls": 3}}, "'sls'"),
        ({"g": sr.LimitState("A * f - s")}, "'S'"),
        ({"g": {name: sr.LimitState("R - S", lambda A: A) for name in "ab"}}, "same name: R"),
        ({"inputs": {"f": 1, "S": 1}}, "constant"),
        (
            {"inputs": {"f": INPUTS["f"], "S": OCCASIONAL}, "vary": {"A": (1, 4), "S.mean": (5, 15)}},
            "S has single values",
        ),
        ({"tolerance": 3}, "tolerance"),
        ({"runs": "runs.csv"}, "read_trials"),
    ],
)
def test_faults_are_named_before_any_run(changes, named):
    arguments = {"cost": "A", "g": never_run, "inputs": INPUTS, "vary": {"A": (1, 4)}, "beta": 3} | changes
    with pytest.raises(sr.SurrelError, match=named):
        optimal_design(**arguments)
