"""Models that are learned from few runs."""

import numpy as np
import pytest

import surrel as sr
from surrel.engineering import lifetime
from tests.engineering.lifetime import cases
from tests.engineering.lifetime.cases import CORRODING, slow

RESISTANCE = sr.LimitState("capacity * (1 - k * t) - Q", slow(lambda R: {"capacity": R}))


def test_the_reference_figures_from_few_runs():
    life = lifetime(RESISTANCE, CORRODING, years=50, target=3.8, inspections=cases.RATE_READ, seed=1)
    cases.assert_reference_figures(life)
    assert life.n_runs == len(life.x) <= 20
    assert [source.kind for source in life.error_sources] == ["sampling", "surrogate"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"g": sr.LimitState("capacity - Q", slow(lambda R, k, t: {"capacity": R * (1 - k * t)}))},
        {"g": sr.LimitState("capacity - Q", RESISTANCE.model), "changes": {"R": "R * (1 - k * t)"}},
    ],
)
def test_the_reference_figures_if_the_model_changes_with_time(arguments):
    life = lifetime(**arguments, inputs=CORRODING, target=3.8, inspections=cases.RATE_READ, seed=1)
    cases.assert_reference_figures(life)
    assert life.n_runs <= 40 and 0 <= life.x[:, -1].min() <= life.x[:, -1].max() <= 50


@pytest.mark.slow
def test_the_fatigue_figures_with_the_life_as_a_slow_model():
    def cycles(a, S, lnC, m):
        e = 1 - m / 2
        return {"life": (50**e - a**e) / (e * np.exp(lnC) * (S * np.sqrt(np.pi)) ** m) / 1e6}

    g = sr.LimitState("life - t", slow(cycles))
    life = lifetime(g, cases.FATIGUE, years=10, tolerance=0.05, seed=1)
    assert life.converged and life.n_runs <= 50
    assert life.pf[[1, 4, 9]] == pytest.approx([0.0359, 0.108, 0.210], rel=0.05)


@pytest.mark.slow
def test_the_intervals_hold_on_other_kinds_of_model():
    held = []
    for kind in cases.SLOW_KINDS:
        arguments, reference = kind()
        for seed in (1, 2):
            life = lifetime(**arguments, seed=seed)
            assert life.converged and life.n_runs <= 50, kind.__name__
            assert np.ptp(life.annual_beta_interval, axis=1).max() < 0.1
            held.append(cases.held(life, reference).mean())
    assert np.mean(held) >= 0.95


@pytest.mark.slow
def test_a_changed_input_uses_the_runs_of_another_analysis_and_none_is_run_twice(tmp_path):
    def tie(R, area):
        return {"capacity": R * area}

    model = sr.Model(tie, vectorized=False, workers=0, store=sr.RunStore(tmp_path))
    g, inputs = sr.LimitState("capacity - Q", model), sr.Inputs(cases.VARIABLES | {"area": 1.0})
    assessed = sr.reliability.assess(g, inputs, seed=1)
    arguments = {"years": 8, "changes": {"area": "area * (1 - k * t)"}, "seed": 1}
    life = lifetime(g, inputs, **arguments)
    assert life.converged and life.n_earlier_runs == assessed.n_runs and life.x[:, 3].max() <= 1
    cases.assert_close(life, cases.corroding(years=8))
    assert lifetime(g, inputs, **arguments) == life


def test_a_spent_budget_gives_wide_intervals_and_no_verdict():
    arguments, reference = cases.model_takes_t()
    life = lifetime(**arguments, budget=10, target=3.8, seed=1)
    assert life.n_runs == 10 and not life.converged and "budget" in life.warnings[0]
    assert cases.held(life, reference).all() and life.verdict.verdict == "too uncertain to tell"


def test_years_far_above_any_target_cost_no_runs_and_do_not_blur_the_others():
    inputs = sr.Inputs({"R": sr.Normal(mean=100, std=8), "Q": sr.Normal(mean=20, std=5, period=1)})
    g = sr.LimitState("c - 3 * t - Q", slow(lambda R: {"c": R + 3 * np.sin(R / 9)}))
    life = lifetime(g, inputs, years=16, seed=1)
    R, weights = cases.grid(cases.stats.norm(100, 8), points=801, reach=10)
    reference = cases.curves([cases.stats.norm(20, 5).sf(R + 3 * np.sin(R / 9) - 3 * t) for t in life.years], weights)
    assert life.converged and cases.held(life, reference).all()
    assert life.annual_beta_interval[0, 1] == np.inf
    assert np.ptp(life.annual_beta_interval[life.annual_beta < 5.4], axis=1).max() < 0.08


@pytest.mark.slow
def test_failed_runs_count_as_failure():
    g = sr.LimitState("c * (1 - k * t) - Q", slow(lambda R: {"c": R if R > 75 else np.nan}))
    unknown, collapse = (
        lifetime(g, CORRODING, years=3, budget=24, failed_runs=word, seed=1) for word in ("unknown", "collapse")
    )
    breaks_down = cases.lognormal(100, 0.1).cdf(75)
    assert unknown.n_failed_runs and not unknown.converged and unknown.pf_interval[0, 0] < breaks_down / 100
    assert breaks_down / 100 < collapse.pf_interval[0, 0] < breaks_down < collapse.pf_interval[0, 1]


def test_a_quick_function_is_learned_if_it_has_a_budget():
    g = sr.LimitState("capacity * (1 - k * t) - Q", lambda R: {"capacity": R})
    assert lifetime(g, CORRODING, years=2, budget=40, seed=1).n_runs <= 20
