"""Active learning of a model's outputs: loads outside the model, several limit states, verdicts, stores, fidelities."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import surrel as sr
from surrel import reliability, surrogates
from tests.mechanisms import averaged
from tests.problems import normals

RESISTANCE = {
    "fy": sr.LogNormal(mean=500, cov=0.06),
    "A": sr.LogNormal(mean=2, cov=0.03),
    "E": sr.LogNormal(mean=200, cov=0.05),
}
ULS, SLS = "theta * R - S", "3.4 - theta * w"


def inputs_with(load=520, correlation=None):
    others = {"S": sr.LogNormal(mean=load, cov=0.12), "theta": sr.LogNormal(mean=1, cov=0.1)}
    return sr.Inputs(RESISTANCE | others, correlation)


def bar(fy, A, E):
    return {"R": fy * A, "w": 1000 / (E * A), "unused": np.nan * fy}


def coarse_bar(fy, A, E):
    return {"R": 1.2 * fy * A * (E / 200) ** 0.03, "w": 980 / (E * A)}


def log_beta(inputs, powers, log_constant=0.0):
    """Return β of a product of lognormal inputs that fails below 1."""
    variances = {name: np.log1p((inputs[name].std / inputs[name].mean) ** 2) for name in powers}
    mean = sum(power * (np.log(inputs[name].mean) - variances[name] / 2) for name, power in powers.items())
    variance = sum(power**2 * variances[name] for name, power in powers.items())
    for (a, b), rho in inputs.correlation.items():
        variance += 2 * powers[a] * powers[b] * np.log1p(rho * np.sqrt(np.expm1(variances[a]) * np.expm1(variances[b])))
    return (mean + log_constant) / np.sqrt(variance)


def uls_beta(inputs):
    return log_beta(inputs, {"fy": 1, "A": 1, "theta": 1, "S": -1})


def assert_beta(result, beta):
    assert result.converged, result.warnings
    assert result.beta == pytest.approx(beta, abs=0.03)


def stored(tmp_path, function=bar):
    return sr.Model(function, vectorized=False, workers=0, store=sr.RunStore(tmp_path), outputs=["R", "w"])


@pytest.mark.parametrize("correlation", [None, {("fy", "S"): 0.4, ("A", "fy"): -0.3}])
def test_loads_and_factors_are_computed_exactly(correlation):
    inputs = inputs_with(correlation=correlation)
    result = reliability.assess(sr.LimitState(ULS, bar), inputs, seed=1)
    assert_beta(result, uls_beta(inputs))
    assert result.n_runs <= 24 and not result.n_failed_runs and not result.warnings
    by_form = reliability.form(sr.LimitState(ULS, bar), inputs)
    assert result.design_point == pytest.approx(by_form.design_point, rel=0.01)
    fy, A, _, S, theta = result.x.T
    assert_allclose(result.g, theta * fy * A - S, atol=1e-9)


def test_the_emulator_is_saved_and_any_method_runs_on_it(tmp_path):
    inputs = inputs_with()
    result = reliability.assess(sr.LimitState(ULS, bar), inputs, seed=1)
    for name in ("emulator", "surrogate"):
        getattr(result, name).save(tmp_path / name)
    emulator, of_g = surrogates.load(tmp_path / "emulator"), surrogates.load(tmp_path / "surrogate")
    assert emulator.inputs_.names == ("fy", "A", "E") and emulator.output_names_ == ("R",)
    x = [[440.0, 1.95, 200.0]]
    assert_array_equal(emulator.predict(x, return_std=True), result.emulator.predict(x, return_std=True))
    assert emulator.predict(x) == pytest.approx(440 * 1.95, rel=1e-3)
    heavier = inputs_with(load=600)
    on_emulator = reliability.form(sr.LimitState(ULS, emulator), heavier)
    assert on_emulator.on_surrogate and on_emulator.beta == pytest.approx(uls_beta(heavier), abs=0.01)
    assert reliability.form(of_g, inputs).beta == pytest.approx(uls_beta(inputs), abs=0.01)


@pytest.mark.parametrize(
    ("output", "x"),
    [
        (lambda U, V: np.minimum(3 - U, 2 * (3.2 - V)), [[3.0, 0.0], [0.0, 3.1]]),
        (lambda U, V: np.where(U + V < 4, 6 - U - V, -3 - U), [[1.8, 1.8], [2.3, 2.3]]),
        (lambda U, V: np.where(U + V < 4, 6 - U - V, -np.inf), [[1.8, 1.8], [2.3, 2.3]]),
        (lambda U, V: np.floor(4.5 - U - V) + 0.5, [[2.0, 2.0], [2.5, 2.5]]),
    ],
    ids=["modes", "jump", "infinite", "steps"],
)
def test_every_form_of_an_output_is_saved(output, x, tmp_path):
    g = sr.LimitState("R - 0.1 * S", lambda U, V: {"R": output(U, V)})
    result = reliability.assess(g, normals("U", "V", "S"), budget=60, seed=1)
    result.emulator.save(tmp_path / "saved")
    assert_allclose(surrogates.load(tmp_path / "saved").predict(x), output(*np.array(x).T), atol=0.1)


def test_several_limit_states_share_their_runs():
    inputs = inputs_with()
    limit_states = {"uls": ULS, "sls": SLS, "either": f"min({ULS}, {SLS})"}
    both = reliability.assess({name: sr.LimitState(g, bar) for name, g in limit_states.items()}, inputs, seed=1)
    assert_beta(both["uls"], uls_beta(inputs))
    assert_beta(both["sls"], log_beta(inputs, {"E": 1, "A": 1, "theta": -1}, np.log(3.4e-3)))
    assert both["either"].pf == pytest.approx(both["uls"].pf + both["sls"].pf, rel=0.1)
    assert both.converged and both.n_runs == both["sls"].n_runs <= 36
    assert list(both) == list(dict(both)) == list(limit_states) and both.emulator.output_names_ == ("R", "w")
    assert json.loads(json.dumps(both.to_dict()))["limit_states"]["sls"]["beta"] == both["sls"].beta
    assert both.to_frame().loc["uls", "beta"] == both["uls"].beta and "sls" in str(both)
    with pytest.raises(sr.SurrelError, match="uls"):
        both["ULS"]


def test_limit_states_over_different_models():
    both = reliability.assess({"a": lambda U: 3 - U, "b": sr.LimitState("2 - V")}, normals("U", "V"), seed=1)
    assert_beta(both["a"], 3)
    assert_beta(both["b"], 2)
    assert both.n_runs == both["a"].n_runs + both["b"].n_runs and both.emulator is None


def test_an_output_that_fails_concerns_only_its_own_limit_state():
    def model(U, V):
        return {"a": 3 - U, "b": np.where(V > 2, np.nan, 3.5 - U)}

    limit_states = {name: sr.LimitState(name, model) for name in "ab"}
    both = reliability.assess(limit_states, normals("U", "V"), failed_runs="collapse", seed=1)
    assert_beta(both["a"], 3)
    assert both["b"].pf == pytest.approx(1 - ndtr(2) * ndtr(3.5), rel=0.1)
    assert [note[:2] for note in both.warnings] == ["b:"]


@pytest.mark.parametrize(("offset", "verdict"), [(-1, "met"), (1, "not met")])
def test_a_clear_verdict_takes_fewer_runs(offset, verdict):
    inputs, g = inputs_with(), sr.LimitState(ULS, sr.Model(bar, vectorized=False, workers=0, outputs=["R"]))
    target = sr.engineering.target(uls_beta(inputs) + offset)
    result = reliability.assess(g, inputs, target=target, seed=1)
    assert result.verdict_only and result.n_runs <= 14 and target.judge(result).label == verdict
    assert result.interval[0] < ndtr(-uls_beta(inputs)) < result.interval[1]


def test_a_target_that_is_too_near_gives_the_usual_estimate():
    inputs = inputs_with()
    result = reliability.assess(sr.LimitState(ULS, bar), inputs, target=uls_beta(inputs), seed=1)
    assert_beta(result, uls_beta(inputs))
    assert not result.verdict_only


def test_a_verdict_looks_for_a_hidden_mode():
    g = sr.LimitState("R - 0.5 * S", lambda U, V: {"R": np.where(V > 2.6, -2.0, 5.5 - U)})
    for seed in range(3):
        result = reliability.assess(g, normals("U", "V", "S"), target=3.5, seed=seed)
        assert result.verdict_only and result.interval[0] > ndtr(-3.5)


def test_a_change_of_load_uses_the_stored_runs(tmp_path):
    first = reliability.assess(sr.LimitState(ULS, stored(tmp_path)), inputs_with(), seed=1)
    heavier = inputs_with(load=600)
    second = reliability.assess(sr.LimitState(ULS, stored(tmp_path)), heavier, seed=1)
    assert_beta(second, uls_beta(heavier))
    assert second.n_earlier_runs == first.n_runs and second.n_runs <= 4
    reliability.monte_carlo(sr.LimitState(ULS, stored(tmp_path)), heavier, budget=5, seed=1)
    for inputs, earlier in [(inputs_with(), first), (heavier, second)]:
        assert reliability.assess(sr.LimitState(ULS, stored(tmp_path)), inputs, seed=1) == earlier


def test_runs_made_for_another_distribution_are_used(tmp_path):
    first = reliability.assess(sr.LimitState(ULS, stored(tmp_path)), inputs_with(), seed=1)
    weaker = sr.Inputs({name: inputs_with()[name] for name in inputs_with()} | {"fy": sr.LogNormal(mean=480, cov=0.07)})
    second = reliability.assess(sr.LimitState(ULS, stored(tmp_path)), weaker)
    assert_beta(second, uls_beta(weaker))
    assert second.n_earlier_runs == first.n_runs


@pytest.mark.parametrize("batch", [4, 16])
def test_by_hand_a_load_needs_no_column(batch):
    inputs, received = inputs_with(), sr.Inputs(RESISTANCE)
    x = received.sample(2, seed=1)
    for _ in range(40 // batch + 1):
        table = sr.read_trials(dict(zip(received, x.T, strict=True)) | {"R": bar(*x.T)["R"]}, received, ["R"])
        result = reliability.assess(sr.LimitState(ULS, table), inputs, batch=batch, seed=1)
        if not len(result.next_runs):
            break
        x = np.vstack([x, result.next_runs[:, :3]])
    assert_beta(result, uls_beta(inputs))


def test_a_long_field_with_the_load_inside_its_reduction():
    position = np.linspace(0, np.pi, 2000)

    def model(U, V):
        return {"M": np.outer(np.exp(0.2 * U), np.sin(position)), "Mr": np.exp(0.1 * V[:, None] + 0 * position)}

    result = reliability.assess(
        sr.LimitState("2.5 - max(exp(0.1 * S) * M / Mr)", model), normals("U", "V", "S"), seed=1
    )
    assert_beta(result, np.log(2.5) / np.sqrt(0.06))
    assert result.n_runs <= 28 and result.emulator.predict([[0.0, 0.0]]).shape == (1, 4000)


def test_runs_that_fail_in_one_region_beside_a_load():
    g = sr.LimitState("R - S", lambda U, V: {"R": np.where(V > 2.8, np.nan, 4.4 + U)})
    result = reliability.assess(g, normals("U", "V", "S"), failed_runs="collapse", seed=1)
    assert result.converged and result.pf == pytest.approx(1 - ndtr(2.8) * ndtr(4.4 / np.sqrt(2)), rel=0.1)


def test_an_expression_without_a_value_is_read_both_ways():
    g = sr.LimitState("sqrt(R - S) - 0.1", lambda U: {"R": 4 + U})
    result = reliability.assess(g, normals("U", "S"), seed=1)
    assert result.pf == pytest.approx(ndtr(-3.99 / np.sqrt(2)), rel=0.1) and result.interval[0] < 0.2 * result.pf
    assert not result.converged and "no value" in result.warnings[0]


def waves(U, V):
    return {"R": 3.5 - U + 0.6 * np.sin(3 * V)}


@pytest.mark.parametrize(
    ("coarse", "most_cost"),
    [
        (lambda U, V: {"R": waves(U, V)["R"] - 1 + 0.1 * V}, 0.6),
        (lambda U, V: {"R": np.cos(4 * U * V)}, 1.3),
        (lambda U, V: {"R": np.nan * U}, 1.3),
    ],
    ids=["close", "useless", "broken"],
)
def test_a_coarse_model_saves_cost_and_never_changes_the_answer(coarse, most_cost):
    g, inputs = sr.LimitState("R", waves), normals("U", "V")
    costs = np.zeros(2)
    for seed in (1, 2, 3):
        result = reliability.assess(g, inputs, coarse=coarse, cost_ratio=20, seed=seed)
        assert result.converged and result.pf == pytest.approx(averaged(lambda v: ndtr(-waves(0, v)["R"])), rel=0.1)
        costs += result.n_runs + result.n_coarse_runs / 20, reliability.assess(g, inputs, seed=seed).n_runs
    assert costs[0] <= most_cost * costs[1]


def test_a_coarse_model_that_lacks_a_mode():
    g = sr.LimitState("R", lambda U, V: {"R": np.minimum(3.3 - U, 3 * (3.2 + V))})
    result = reliability.assess(g, normals("U", "V"), coarse=lambda U: {"R": 3.4 - U}, cost_ratio=20, seed=1)
    assert result.converged and result.pf == pytest.approx(1 - ndtr(3.3) * ndtr(3.2), rel=0.1)


def test_two_fidelities_resume_from_their_stores_and_save(tmp_path):
    def run():
        g, coarse = sr.LimitState(ULS, stored(tmp_path)), stored(tmp_path, coarse_bar)
        return reliability.assess(g, inputs_with(), coarse=coarse, cost_ratio=20, seed=1)

    result = run()
    assert_beta(result, uls_beta(inputs_with()))
    assert run() == result and "coarse" in str(result)
    result.emulator.save(tmp_path / "saved")
    assert surrogates.load(tmp_path / "saved").predict([[440.0, 1.95, 200.0]]) == pytest.approx(440 * 1.95, rel=3e-3)


def test_earlier_runs_of_a_shorter_curve_are_refused():
    table = sr.read_trials({"U": [0.1, 0.2], "u_1": [1.0, 2.0], "u_2": [0.0, 0.5]}, normals("U"), ["u_1", "u_2"])
    g = sr.LimitState("3 - max(u)", lambda U: {"u": np.outer(U, [1, 2, 3])})
    with pytest.raises(sr.SurrelError, match=r"2 outputs.*gives 3"):
        reliability.assess(g, normals("U"), runs=table, seed=1)


def never_run(fy, A, E):
    raise AssertionError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coarse": never_run}, "cost_ratio"),
        ({"coarse": never_run, "cost_ratio": 0.05}, "cost_ratio.*above 1"),
        ({"coarse": lambda fy, depth: fy, "cost_ratio": 20}, "depth"),
        ({"coarse": lambda fy, S: fy, "cost_ratio": 20}, "coarse.*S"),
        ({"target": "high"}, "target"),
        ({"model": {}}, "dict"),
        ({"model": {"uls": sr.LimitState(ULS, never_run)}, "target": {"ULS": 3.8}}, "uls"),
        ({"model": {"uls": ULS}}, "LimitState"),
    ],
)
def test_bad_input_costs_no_run(options, message):
    with pytest.raises(sr.SurrelError, match=message):
        reliability.assess(**({"model": sr.LimitState(ULS, never_run), "inputs": inputs_with()} | options))
