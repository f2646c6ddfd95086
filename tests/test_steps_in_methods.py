"""Every method on discrete inputs and occasional loads: right against enumeration, or refused by name."""

from functools import partial
from inspect import signature
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import surrel as sr
from surrel import engineering, inference, reliability, sensitivity, surrogates
from surrel.learning.first_design import first_runs

LANES = {1: 0.2, 2: 0.5, 3: 0.3}
K = sr.Discrete(values=list(LANES), probabilities=list(LANES.values()))
SAMPLERS = [reliability.importance_sampling, reliability.subset_simulation, reliability.cross_entropy]


def normal(mean, std=1, **keys):
    return sr.Normal(mean=mean, std=std, **keys)


def problem(g, pf, **variables):
    return sr.LimitState(g), sr.Inputs(variables), pf


PROBLEMS = {
    "discrete": problem(
        "R - 2 * k - S",
        sum(p * norm.sf((10 - 2 * k) / 2**0.5) for k, p in LANES.items()),
        R=normal(12),
        S=normal(2),
        k=K,
    ),
    "a rare load drives pf": problem(
        "R - S - A",
        (1 - 1e-5) * norm.sf(7.5 / 2**0.5) + 1e-5 * norm.sf(1.5 / 3**0.5),
        R=normal(10),
        S=normal(2.5),
        A=normal(6, occurs=1e-5),
    ),
    "it never fails without the load": problem(
        "R - A",
        1e-3 * norm.sf(0.5 / 0.05**0.5),
        R=sr.LogNormal(log_mean=2, log_std=0.1),
        A=sr.LogNormal(log_mean=1.5, log_std=0.2, occurs=1e-3),
    ),
    "g is flat without the load": problem("8 - A", 0.01 * norm.sf(2), A=normal(6, occurs=0.01)),
    "all are discrete": problem("4.5 - k - m", 3e-4, k=K, m=sr.Constant(value=2, occurs=1e-3)),
}
each_problem = pytest.mark.parametrize(("g", "inputs", "pf"), PROBLEMS.values(), ids=PROBLEMS)


@each_problem
@pytest.mark.parametrize("method", [reliability.form, reliability.sorm])
def test_form_and_sorm_add_up_the_cases(method, g, inputs, pf):
    result = method(g, inputs)
    assert result.converged and result.pf == pytest.approx(pf, rel=2e-3)
    assert sum(result.cases["share"].values()) == pytest.approx(1)


def test_form_shows_the_leading_case_and_a_verdict_samples_all():
    g, inputs, _ = PROBLEMS["a rare load drives pf"]
    result = reliability.form(g, inputs)
    assert result.design_point == pytest.approx({"R": 9.5, "S": 3, "A": 6.5}, abs=1e-3)
    assert result.cases["beta"] == pytest.approx({"A = 0": 7.5 / 2**0.5, "A occurs": 1.5 / 3**0.5}, abs=1e-3)
    verdict = engineering.target(4.7).judge(result)
    assert verdict.label == "not met" and verdict.sampled_beta == pytest.approx(result.beta, abs=0.01)


def test_a_case_without_a_design_point_spoils_the_total():
    result = reliability.form(lambda R, k: np.where(k == 3, np.nan, R - k), {"R": normal(6), "k": K})
    assert not result.converged and np.isnan(result.pf) and "k = 3" in result.warnings[0]


def test_an_input_that_g_does_not_use_makes_no_cases():
    result = reliability.form(sr.LimitState("R"), {"R": normal(3), "e": sr.Discrete(values=np.arange(99))})
    assert result.cases is None and result.beta == pytest.approx(3)


@each_problem
@pytest.mark.parametrize("method", SAMPLERS)
def test_samplers_agree_with_enumeration(method, g, inputs, pf):
    result = method(g, inputs, seed=1)
    assert result.converged and abs(np.log(result.pf / pf)) < 3.5 * result.cov + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("method", SAMPLERS)
def test_their_intervals_hold(method):
    results = [
        (method(g, inputs, seed=seed), pf) for g, inputs, pf in list(PROBLEMS.values())[:4] for seed in range(50)
    ]
    assert np.mean([result.interval[0] <= pf <= result.interval[1] for result, pf in results]) >= 0.9


@pytest.mark.parametrize("method", [reliability.monte_carlo, *SAMPLERS])
def test_many_values_are_sampled_as_they_are(method):
    values = np.random.default_rng(0).gamma(4, 1, 200)
    result = method(sr.LimitState("R - e"), {"R": normal(12), "e": sr.Empirical(values=values)}, seed=1)
    assert abs(np.log(result.pf / norm.sf(12 - values).mean())) < 3.5 * result.cov
    assert "e takes only" in result.warnings[0] and engineering.target(1).judge(result).label == "met (provisional)"


@pytest.mark.parametrize("budget", [1, 7, 150])
@pytest.mark.parametrize("method", SAMPLERS)
def test_a_small_budget_is_kept_and_claims_nothing(method, budget):
    g, inputs, _ = PROBLEMS["a rare load drives pf"]
    result = method(g, inputs, budget=budget, target_cov=0.05, seed=1)
    assert result.n_runs <= budget and not result.converged


def test_a_curve_of_pf():
    g, inputs, _ = PROBLEMS["a rare load drives pf"]
    result = reliability.pf_curve(g, inputs, thresholds=[0, 3], target_cov=0.05, seed=1)
    exact = [norm.sf((7.5 - t) / 2**0.5) + 1e-5 * norm.sf((1.5 - t) / 3**0.5) for t in (0, 3)]
    assert result.pf == pytest.approx(exact, rel=0.4)


FACTORS = {1: 1.0, 2: 0.7, 3: 0.9}  # not in the order of k
GRID = sr.Discrete(values=np.arange(1, 6))
#: A model, with g, the inputs, pf, and the most runs that it should take.
MODELS = {
    "variants": (
        lambda R, k: {"c": R * FACTORS[k]},
        "c - S",
        {"R": normal(10), "S": normal(3, 0.7), "k": K},
        sum(p * norm.sf((10 * FACTORS[k] - 3) / np.hypot(FACTORS[k], 0.7)) for k, p in LANES.items()),
        32,
    ),
    "the model takes a rare load": (
        lambda R, A: {"c": R - A},
        "c - S",
        {"R": normal(10), "S": normal(2.5), "A": normal(6, occurs=1e-5)},
        PROBLEMS["a rare load drives pf"][2],
        32,
    ),
    "g takes a rare load": (
        lambda R: {"c": R},
        "c - S - A",
        {"R": normal(10), "S": normal(2.5), "A": normal(6, occurs=1e-5)},
        PROBLEMS["a rare load drives pf"][2],
        20,
    ),
    "three runs are all there are": (
        lambda k: {"c": 10 * FACTORS[k], "u": np.array([1, 2, 1.5]) * k},
        "c - max(u) * S",
        {"S": normal(1, 0.2), "k": K},
        sum(p * norm.sf((5 * FACTORS[k] / k - 1) / 0.2) for k, p in LANES.items()),
        3,
    ),
    "a grid": (
        lambda a, b, d: {"c": 3 + a + b * d / 2},
        "c - S",
        {"S": normal(2), "a": GRID, "b": GRID, "d": GRID},
        np.mean([norm.sf(1 + a + b * d / 2) for a, b, d in product(range(1, 6), repeat=3)]),
        40,
    ),
}


def assessed(name, seed):
    function, g, variables, pf, most_runs = MODELS[name]
    inputs, seen = sr.Inputs(variables), []
    received = function.__code__.co_varnames

    def model(**values):
        seen.append(tuple(values.values()))
        return function(**values)

    model.__signature__ = signature(function)
    result = reliability.assess(sr.LimitState(g, sr.Model(model, vectorized=False, workers=0)), inputs, seed=seed)
    assert result.converged and result.n_runs == len(seen) == len(set(seen)) <= most_runs
    assert set(result.emulator.inputs_) == set(received)
    return result, pf


@pytest.mark.parametrize("name", MODELS)
def test_assess_runs_no_point_twice(name):
    result, pf = assessed(name, seed=1)
    assert result.pf == pytest.approx(pf, rel=0.1)


@pytest.mark.slow
def test_the_intervals_of_assess_hold():
    results = [assessed(name, seed) for name in MODELS for seed in range(2, 8)]
    assert np.mean([result.interval[0] <= pf <= result.interval[1] for result, pf in results]) >= 0.9


def test_an_emulator_is_over_the_values_and_is_saved(tmp_path):
    result, _ = assessed("the model takes a rare load", seed=1)
    result.emulator.save(tmp_path / "rare")
    assert surrogates.load(tmp_path / "rare").predict([[10, 0], [9, 6]]) == pytest.approx([10, 3], abs=0.05)
    assert result.design_point["A"] > 5
    assessed("three runs are all there are", seed=1)[0].emulator.save(tmp_path / "listed")
    predicted = surrogates.load(tmp_path / "listed").predict({"k": [2, 3]})
    assert predicted.tolist() == [[2, 4, 3, 7], [3, 6, 4.5, 9]]


@pytest.mark.parametrize("name", [pytest.param("variants", marks=pytest.mark.slow), "three runs are all there are"])
def test_assess_by_hand_asks_for_no_point_twice(name, tmp_path):
    function, _, variables, _, _ = MODELS[name]
    inputs, received = sr.Inputs(variables), function.__code__.co_varnames
    columns = [inputs.names.index(each) for each in received]
    rows, wanted = [], first_runs(inputs, seed=1, received=received)
    while len(wanted) and len(rows) < 40:
        rows += [(*x, function(*x)["c"]) for x in wanted[:, columns]]
        np.savetxt(tmp_path / "runs.csv", rows, delimiter=",", header=",".join([*received, "c"]), comments="")
        table = sr.read_trials(tmp_path / "runs.csv", {each: inputs[each] for each in received})
        result = reliability.assess(
            sr.LimitState("c - 5 * S" if len(received) == 1 else "c - S", table), inputs, seed=1
        )
        wanted = result.next_runs
    assert result.converged and len(rows) == len(set(rows))


@pytest.mark.parametrize("method", [inference.mcmc, inference.smc, inference.calibrate])
def test_updating_a_discrete_input(method):
    prior, data = sr.Inputs({"a": normal(0), "k": K}), inference.Measurements({"y": 3.5}, std=0.5)
    exact = np.array([p * norm.pdf(3.5, k, 1.25**0.5) for k, p in LANES.items()])
    result = method(lambda a, k: {"y": a + k}, prior, data, seed=1)
    assert [np.mean(result.samples[:, 1] == k) for k in LANES] == pytest.approx(exact / exact.sum(), abs=0.04)
    with pytest.raises(sr.SurrelError, match=r"k depend on a.*updated_reliability"):
        result.to_inputs()


RARE_PRIOR = sr.Inputs({"a": normal(0), "A": normal(4, occurs=1e-4), "S": normal(0)})


def weights_of_the_cases(y):
    return np.array([(1 - 1e-4) * norm.pdf(y, 0, 1.25**0.5), 1e-4 * norm.pdf(y, 4, 1.5)])


def test_updating_finds_that_a_rare_load_has_acted():
    result = inference.smc(lambda a, A: {"y": a + A}, RARE_PRIOR, inference.Measurements({"y": 4.6}, std=0.5), seed=1)
    weights = weights_of_the_cases(4.6)
    assert np.mean(result.samples[:, 1] != 0) == pytest.approx(weights[1] / weights.sum(), abs=0.03)
    assert result.log_evidence == pytest.approx(np.log(weights.sum()), abs=0.05) and result.prior is RARE_PRIOR
    assert "A" in [ax.get_xlabel() for ax in sr.plots.prior_posterior(result).figure.axes]


@pytest.mark.parametrize("y", [0, 4.6])
def test_updated_reliability_with_a_rare_load(y):
    weights = weights_of_the_cases(y)
    exact = weights @ [norm.sf(6), norm.sf((2 - (y - 4) / 2.25) / (2 - 1 / 2.25) ** 0.5)] / weights.sum()
    data = inference.Measurements({"y": y}, std=0.5)
    g = sr.LimitState("6 - A - S")
    result = inference.updated_reliability(g, lambda a, A: {"y": a + A}, RARE_PRIOR, data, target_cov=0.05, seed=1)
    assert result.converged and abs(np.log(result.pf / exact)) < 3.5 * result.cov


def test_an_update_passes_on_that_an_input_has_no_tails():
    prior = sr.Inputs({"a": normal(0), "e": sr.Empirical(values=[1] * 150 + [2] * 49 + [3])})
    result = inference.mcmc(lambda a: a, prior, inference.Measurements(1.0, std=1), ess=400, seed=1)
    assert "e takes only" in result.warnings[0] and "assumption" in [source.kind for source in result.error_sources]


def test_a_posterior_as_inputs_keeps_what_its_samples_lack():
    prior = sr.Inputs({"k": K, "A": normal(4, occurs=1e-6, unit="kN"), "B": normal(4, occurs=0.3, period=1)})
    data = inference.Measurements({"k": 3, "B": 5}, std=0.5)
    inputs = inference.mcmc(lambda k, B: {"k": k, "B": B}, prior, data, seed=1).to_inputs()
    exact = np.array([p * norm.pdf(3, k, 0.5) for k, p in LANES.items()])
    assert inputs["k"].pdf([1, 2, 3]) == pytest.approx(exact / exact.sum(), abs=0.03) and inputs["k"].pdf(1) > 0
    assert inputs["A"] == prior["A"]
    assert inputs["B"].mean == pytest.approx(4.8, abs=0.03) and inputs["B"].period == 1


MIXED = sr.Inputs({"a": normal(0), "k": K, "A": normal(4, occurs=0.3)})


def response(a, k, A):
    return a * k + k**2 + A


@pytest.mark.parametrize("options", [{}, {"degree": 3, "sparse": False}])
def test_a_polynomial_chaos_is_orthonormal_under_the_steps(options):
    x = MIXED.sample(60, "lhs", seed=1)
    chaos = surrogates.PolynomialChaos(MIXED, **options).fit(x, response(*x.T))
    second, fourth = (sum(p * k**power for k, p in LANES.items()) for power in (2, 4))
    variance = second + fourth - second**2 + 0.3 * 17 - 1.2**2
    assert (chaos.mean_, chaos.std_**2) == pytest.approx((second + 1.2, variance))
    assert not chaos.validation_.warnings
    without = x[x[:, 1] != 2]
    assert "k = 2" in surrogates.PolynomialChaos(MIXED).fit(without, response(*without.T)).validation_.warnings[0]
    share = sensitivity.sobol(response, MIXED, seed=1).first_order["k"]
    assert share == pytest.approx((fourth - second**2) / variance, abs=0.02)


G = sr.LimitState("20 - y", response)
READING = inference.Measurements(5.0, std=1)
UNCERTAIN = {"a.mean": normal(0, 0.1)}
ON_G = ("check_form", "closed_bounds", "response_surface", "mdrm", "cubature")
FILTERS = ("kalman", "ensemble_kalman", "pce_kalman", "nl_mmse")
REFUSING = {
    **{name: partial(getattr(reliability, name), G, MIXED) for name in ON_G},
    **{name: partial(getattr(inference, name), response, MIXED, READING) for name in FILTERS},
    "system": lambda: reliability.system({"one": G, "two": G}, MIXED),
    "uncertain_beta": lambda: reliability.uncertain_beta(G, MIXED, uncertain=UNCERTAIN),
    "double_loop": lambda: reliability.double_loop(response, MIXED, uncertain=UNCERTAIN),
    "fuzzy_beta": lambda: reliability.fuzzy_beta(G, MIXED, fuzzy={"a.mean": [-1, 0, 1]}),
    "morris": lambda: sensitivity.morris(response, MIXED, seed=1),
    "design_value": lambda: engineering.design_value(G, MIXED, vary="a.mean", beta=3),
    "partial_factors": lambda: engineering.partial_factors(reliability.form(G, MIXED), MIXED),
    "safety_formats": lambda: engineering.safety_formats(response, MIXED, materials={"a": "steel"}),
    "composite": lambda: sr.design("composite", MIXED),
    "quadrature": lambda: surrogates.PolynomialChaos(MIXED, degree=2, method="sparse_grid").quadrature_rule(),
}


@pytest.mark.parametrize("call", REFUSING.values(), ids=REFUSING)
def test_a_method_that_needs_a_slope_names_the_inputs(call):
    with pytest.raises(sr.SurrelError, match="k, A"):
        call()


def test_too_many_cases_are_refused():
    loads = {f"A{i}": normal(4, occurs=1e-3) for i in range(6)}
    for method in (reliability.form, *SAMPLERS):
        with pytest.raises(sr.SurrelError, match=r"64.*A0.*assess"):
            method(sr.LimitState("9 - " + " - ".join(loads)), loads)
    with pytest.raises(sr.SurrelError, match=r"calibrate.* A .*smc"):
        inference.calibrate(lambda a: a, RARE_PRIOR, READING)
