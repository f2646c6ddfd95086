"""Expressions and quick functions, which are sampled directly."""

import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import surrel as sr
from surrel.engineering import lifetime
from surrel.inference import Measurements
from tests.engineering.lifetime import cases
from tests.engineering.lifetime.cases import CORRODING, VARIABLES, G, assert_close

SLOWER = (
    *(cases.forty_inputs, cases.load_in_a_logarithm, cases.modes_early_and_late, cases.three_kinds_of_inspection),
    *(cases.rare_impact, cases.rare_defect_and_a_search),
)


@pytest.fixture(scope="module")
def inspected():
    return lifetime(G, CORRODING, years=50, target=3.8, inspections=cases.RATE_READ, seed=1)


def test_the_reference_figures(inspected):
    cases.assert_reference_figures(inspected)
    assert inspected.years.tolist() == list(range(1, 51))
    assert_close(inspected, cases.corroding(cases.rate_read))
    assert_close(inspected.without_inspections, cases.corroding())


def test_a_fatigue_crack_with_searches_that_find_nothing():
    g = sr.LimitState("50 - a")
    life = lifetime(g, cases.FATIGUE, years=10, changes=cases.GROWTH, inspections=cases.NOTHING_FOUND, seed=1)
    assert life.converged
    assert life.without_inspections.pf[[1, 4, 9]] == pytest.approx([0.0359, 0.108, 0.210], rel=0.05)
    assert life.pf[[1, 4, 9]] == pytest.approx([0.0135, 0.00619, 0.00243], rel=0.05)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind in SLOWER)) for kind in cases.KINDS]
)
def test_other_kinds_of_problem(kind):
    arguments, reference = kind()
    life = lifetime(**arguments, seed=1)
    assert life.converged and not life.warnings
    assert_close(life, reference)


def test_loads_of_three_periods_against_plain_monte_carlo():
    n, rng = 200_000, np.random.default_rng(0)
    loads = {"A": 0.5, "B": 2, "C": 3}
    inputs = {"R": sr.Normal(mean=8, std=1)} | {name: sr.Normal(mean=1, std=1, period=p) for name, p in loads.items()}
    R = rng.normal(8, 1, n)
    A, B, C = (np.repeat(rng.normal(1, 1, (int(6 / p), n)), int(2 * p), axis=0) for p in loads.values())
    t = np.repeat(np.arange(1, 7), 2)[:, None]
    pf = np.logical_or.accumulate(R - t / 3 - A - B * C <= 0)[1::2].mean(axis=1)
    life = lifetime(sr.LimitState("R - t / 3 - A - B * C"), inputs, years=6, seed=1)
    assert_close(life, (pf, -ndtri(np.diff(pf, prepend=0) / (1 - np.r_[0, pf[:-1]]))), share=0.07)


def test_an_annual_beta_near_six_is_precise():
    life = lifetime(sr.LimitState("1.4 * R * (1 - k * t) - Q"), CORRODING, years=10, seed=1)
    assert life.annual_beta[0] > 5.7 and np.ptp(life.annual_beta_interval, axis=1).max() < 0.01
    assert_close(life, cases.corroding(years=10, resistance=lambda R, k, t: 1.4 * R * (1 - k * t)))


@pytest.mark.slow
def test_the_intervals_hold_as_often_as_they_claim():
    kinds = (cases.sustained_load_governs, cases.load_of_either_sign, cases.no_load, cases.mostly_failed)
    held = []
    for kind, seeds in [*((kind, 25) for kind in kinds), (cases.proof_load_and_strengthening, 12)]:
        arguments, reference = kind()
        can_fail = np.isfinite(reference[1])
        held += [cases.held(lifetime(**arguments, seed=seed), reference)[:, can_fail].mean() for seed in range(seeds)]
    assert 0.91 <= np.mean(held) <= 0.99


@pytest.mark.parametrize(
    "g",
    [lambda R, k, Q, t: R * (1 - k * t) - Q, sr.LimitState("left - Q", lambda R, k, t: {"left": R * (1 - k * t)})],
)
def test_a_quick_function_may_take_t(g):
    assert_close(lifetime(g, CORRODING, years=10, seed=1), cases.corroding(years=10))


def test_a_change_reaches_the_model_and_the_inspections_and_starts_from_the_drawn_values():
    g = sr.LimitState("capacity - Q", lambda R: {"capacity": R, "sag": 1000 / R})
    changes = {"R": "R * (1 - k * t)", "k": "100 * k * t"}
    readings = {5: Measurements({"sag": 11.5, "k": 2.0}, std=0.5)}

    def likelihoods(R, k):
        return {5: stats.norm.pdf(11.5, 1000 / (R * (1 - 5 * k)), 0.5) * stats.norm.pdf(2.0, 500 * k, 0.5)}

    life = lifetime(g, CORRODING, years=8, changes=changes, inspections=readings, seed=1)
    assert_close(life, cases.corroding(likelihoods, years=8))


@pytest.mark.parametrize("period", [1, 4, 12])
def test_a_target_is_held_against_the_beta_of_its_own_period(period):
    """With no other random input the years are independent, so a span's survival is the product of its years'."""
    target = sr.engineering.target(3.0, years=period)
    life = lifetime(sr.LimitState("70 - t - Q"), {"Q": VARIABLES["Q"]}, years=12, target=target, seed=1)
    logs = cases.gumbel(40, 5).logcdf(70 - life.years)
    expected = ndtri(np.exp([logs[max(year - period, 0) : year].sum() for year in life.years]))
    assert life.reference_beta == pytest.approx(expected, abs=1e-6)
    assert life.crossing_year == 1 + np.argmax(expected < 3.0)
    assert life.beta == pytest.approx(expected.min()) and life.verdict.verdict == "not met"
    assert ("annual beta of" if period == 1 else f"{period} years") in str(life)


def test_a_number_is_an_annual_target_and_is_met_only_by_every_interval(inspected):
    assert inspected.target.years == 1 and (inspected.reference_beta == inspected.annual_beta).all()
    assert inspected.crossing_range[0] <= inspected.crossing_year <= inspected.crossing_range[1]
    short = lifetime(G, CORRODING, years=3, target=3.8, seed=1)
    assert (short.crossing_year, short.crossing_range, short.verdict.label) == (None, (None, None), "met")
    close = lifetime(G, CORRODING, years=3, target=short.beta - 1e-4, seed=1)
    assert (close.crossing_range, close.verdict.verdict) == ((3, None), "too uncertain to tell")


def test_the_result_is_short_and_saves(inspected):
    assert len(str(inspected).splitlines()) < 20
    saved = json.loads(json.dumps(inspected.to_dict(), allow_nan=False))
    assert saved["verdict"]["verdict"] == "not met" and len(saved["without_inspections"]["pf"]) == 50
    assert inspected.to_frame().loc[30, "annual_beta_interval_lower"] == inspected.annual_beta_interval[29, 0]


def test_equal_seeds_give_equal_results():
    first, second, other = (lifetime(G, CORRODING, years=2, seed=seed) for seed in (1, 1, 2))
    assert first == second != other


def test_no_failure_has_a_bound_and_certain_failure_a_verdict():
    never = lifetime(sr.LimitState("R"), CORRODING, years=2, target=3.8, seed=1)
    assert not never.converged and not never.pf.any() and (never.pf_interval[:, 1] > 0).all()
    always = lifetime(sr.LimitState("-R"), CORRODING, years=2, target=3.8, seed=1)
    assert (always.pf == 1).all() and always.verdict.verdict == "not met"


def test_where_g_has_no_value_the_interval_spans_both_readings():
    g, reference = sr.LimitState("R * (1 - k * t) - Q + 0 * sqrt(R - 70)"), cases.corroding(years=2)[0]
    unknown, collapse = (lifetime(g, CORRODING, years=2, failed_runs=word, seed=1) for word in ("unknown", "collapse"))
    assert not unknown.converged and (unknown.pf_interval[:, 0] < reference).all()
    assert collapse.converged and collapse.pf[0] == pytest.approx(cases.lognormal(100, 0.1).cdf(70), rel=0.05)
    assert ndtr(-collapse.annual_beta[1]) < reference[1]


def with_variables(**variables):
    return {"inputs": sr.Inputs(VARIABLES | variables)}


@pytest.mark.parametrize(
    ("arguments", "named", "converged"),
    [
        ({"inspections": {1: Measurements({"k": 5}, std=0.5)}}, "year 1", False),
        ({"inspections": {1.5: Measurements({"k": 0.003}, std=0.001)}}, "year 1.5", True),
        ({"inspections": {1: Measurements(observed="R > Q")}}, "Q", True),
        ({"inspections": {1: Measurements({"sqrt(R - 80)": 4}, std=2)}}, "failed_runs", False),
        ({"inputs": CORRODING.over(50)}, "Q.over(1)", True),
        ({"target": sr.engineering.target(3.8)}, "years", True),
        (with_variables(Q=sr.Gumbel(mean=40, std=5)) | {"g": sr.LimitState("R - Q")}, "period", True),
        (with_variables(t=0.2), "t = 0.2", True),
        (with_variables(Q=sr.Normal(mean=0, std=18, period=0.1)) | {"g": sr.LimitState("R - abs(Q)")}, "Q", False),
        (with_variables(**dict.fromkeys("kQ", sr.Normal(mean=1, std=1, period=0.01))), "k, Q", True),
    ],
)
def test_warnings(arguments, named, converged):
    life = lifetime(**{"g": G, "inputs": CORRODING} | arguments, years=2, tolerance=0.5, seed=1)
    assert named in " ".join(life.warnings) and life.converged == converged


def test_a_verdict_on_a_fitted_surrogate_is_withheld():
    R = CORRODING.sample(12, "lhs", seed=1)[:, :1]
    surrogate = sr.surrogates.QuadraticSurface(sr.Inputs({"R": VARIABLES["R"]})).fit(R, R[:, 0])
    life = lifetime(sr.LimitState("y * (1 - k * t) - Q", surrogate), CORRODING, years=2, target=3.8, seed=1)
    assert life.on_surrogate and life.verdict.verdict == "too uncertain to tell"
    assert_close(life, cases.corroding(years=2))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"years": 0}, "years"),
        ({"years": 2.5}, "years"),
        ({"target": "high"}, "target"),
        ({"target": sr.engineering.target(3.8, years=100)}, "100 years"),
        ({"g": "R - Q"}, "LimitState"),
        ({"g": sr.LimitState("R - Q - T")}, "'T'"),
        ({"g": lambda R, Q: {"a": R, "b": Q}}, "a, b"),
        ({"inspections": Measurements({"k": 1}, std=1)}, "inspections"),
        ({"inspections": {"20": Measurements({"k": 1}, std=1)}}, "year"),
        ({"inspections": {-1: Measurements({"k": 1}, std=1)}}, "-1"),
        ({"inspections": {20: 0.005}}, "Measurements"),
        ({"inspections": {20: Measurements({"rate": 1}, std=1)}}, "year 20.*'rate'"),
        ({"inspections": {20: Measurements(observed="R < 0")}}, "year 20"),
        ({"changes": "R * t"}, "changes"),
        ({"changes": {"r": "R * t"}}, "'r'"),
        ({"changes": {"t": "2 * t"}}, "'t'"),
        ({"changes": {"R": "R * time"}}, "'time'"),
        (with_variables(As=1.0) | {"changes": {"As": "1 - k * t"}}, "'As'"),
        (with_variables(t=sr.Normal(mean=12, std=1)), "input t"),
        (with_variables(t=sr.Constant(value=12, unit="mm")), "input t"),
        ({"inputs": sr.Inputs(VARIABLES, {("R", "Q"): 0.3})}, "R, Q"),
        ({"inputs": {"R": 1.0, "k": 0.0, "Q": 0.0}}, "constant"),
    ],
)
def test_bad_input_is_refused(arguments, named):
    with pytest.raises(sr.SurrelError, match=named):
        lifetime(**{"g": G, "inputs": CORRODING} | arguments, seed=1)
