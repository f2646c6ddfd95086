"""The cheapest design of problems whose true β is known, from few runs."""

import numpy as np
import pytest

import surrel as sr
from tests import design_problems
from tests.design_problems import COLUMN, KINDS, OUT_OF_REACH, PUBLISHED, SHORT_COLUMN, reference

SOLVED = {name: each for name, each in (PUBLISHED | KINDS).items() if each is not OUT_OF_REACH}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in PUBLISHED else pytest.mark.slow) for name in SOLVED]
)
def test_it_finds_the_least_cost_by_the_true_beta(name):
    problem = SOLVED[name]
    result = problem.solve(seed=1)
    excess = problem.betas_at(result.values) - problem.targets
    assert result.converged and not result.out_of_reach and not result.warnings
    assert 0 <= excess.min() < 0.03
    assert result.cost == pytest.approx(problem.least_cost, rel=0.005 if name in PUBLISHED else 0.01)
    assert result.n_runs <= (60 if name in PUBLISHED else 100)
    assert problem.is_held_by(result)


@pytest.mark.parametrize("name", [name for name in PUBLISHED | KINDS if name != "out of reach"])
def test_the_least_costs_follow_from_the_true_betas(name):
    problem = (PUBLISHED | KINDS)[name]
    assert reference(problem)[0] == pytest.approx(problem.least_cost, rel=1e-4)


@pytest.mark.slow
def test_the_intervals_hold_the_true_beta_and_no_design_misses_its_target():
    results = [COLUMN.solve(seed=seed) for seed in range(10, 20)]
    assert all(result.converged and COLUMN.betas_at(result.values) > COLUMN.beta for result in results)
    assert sum(COLUMN.is_held_by(result) for result in results) >= 9


def test_targets_out_of_reach_give_the_best_that_can_be_had():
    result = OUT_OF_REACH.solve(seed=1)
    assert result.out_of_reach and not result.converged and result.values == {"b": 230, "h": 230}
    assert OUT_OF_REACH.is_held_by(result) and "out of reach" in str(result)
    assert f"{result.beta:.3f}" in result.warnings[0] and "bounds" in result.warnings[0]
    assert sr.engineering.target(1.645).judge(result.limit_states["g"]).verdict == "not met"


def test_opposed_limit_states_share_what_is_missing():
    g = {"low": sr.LimitState("x + e - 4"), "high": sr.LimitState("6 - x - e")}
    result = sr.engineering.optimal_design(
        "x", g, {"e": sr.Normal(mean=0, std=0.5)}, vary={"x": (0, 10)}, beta=3, seed=1
    )
    assert result.out_of_reach and result.beta == pytest.approx({"low": 2, "high": 2}, abs=0.1)


def test_a_spent_budget_is_not_converged():
    result = SHORT_COLUMN.solve(seed=1, budget=12)
    assert result.n_runs == 12 and not result.converged and not result.out_of_reach
    assert "budget" in result.warnings[0] and not result.limit_states["g"].converged


def test_only_allowed_designs_are_run_and_the_last_runs_are_of_the_optimum():
    designs = []

    def model(k, E, L, b, h):
        designs.append((b, h))
        return design_problems.buckling(k, E, L, b, h)

    result = COLUMN.solve(sr.Model(model, vectorized=False, workers=0), seed=2, batch=3)
    b, h = np.array(designs).T
    assert len(designs) == result.n_runs and ((h >= 150) & (h <= b * (1 + 1e-4)) & (b <= 350)).all()
    assert designs[-3:] == [tuple(result.values.values())] * 3
    assert result.inputs["b"].mean == result.values["b"] and f"{result.values['b']}" in str(result)


@pytest.mark.slow
def test_a_store_serves_a_repeat_another_target_and_assess(tmp_path):
    model = sr.Model(design_problems.buckling, store=sr.RunStore(tmp_path), workers=0)
    first = COLUMN.solve(model, seed=1)
    assert COLUMN.solve(model, seed=1) == first
    assessed = sr.reliability.assess(model, first.inputs, seed=1)
    assert assessed.converged and assessed.n_runs <= 8 < assessed.n_earlier_runs
    assert assessed.beta == pytest.approx(first.beta, abs=0.03)
    stricter = COLUMN.solve(model, seed=1, beta=2.5)
    assert stricter.converged and stricter.n_earlier_runs == first.n_runs + assessed.n_runs
    assert stricter.n_runs <= 16 and 2.5 <= COLUMN.betas_at(stricter.values) < 2.53


@pytest.mark.slow
def test_by_hand_with_rounded_cells():
    x = COLUMN.inputs.sample(4, "lhs", seed=1)
    for _ in range(10):
        columns = {name: np.array([float(f"{v:.6g}") for v in x[:, j]]) for j, name in enumerate(COLUMN.inputs)}
        table = sr.read_trials(columns | {"g": design_problems.buckling(**columns)}, list(COLUMN.inputs))
        result = COLUMN.solve(table, seed=1, batch=8)
        if not len(result.next_runs):
            break
        assert not result.converged and "next_runs" in result.warnings[0]
        x = np.vstack([x, result.next_runs])
    assert result.converged and result.n_runs == len(x) <= 60
    assert 0 <= COLUMN.betas_at(result.values) - COLUMN.beta < 0.03
    resumed = COLUMN.solve(runs=table, seed=1)
    assert resumed.converged and resumed.n_earlier_runs == len(x) and resumed.n_runs <= 8
