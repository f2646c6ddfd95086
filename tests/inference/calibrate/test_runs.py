"""Where the runs of calibrate come from: a store, workers, a table, and curves of unequal length."""

import json

import numpy as np
import pytest

import surrel as sr
from surrel.inference import Measurements, calibrate, smc

INPUTS = sr.Inputs({"k": sr.LogNormal(mean=1, cov=0.2), "c": sr.LogNormal(mean=0.5, cov=0.3)})
LOADS = np.linspace(0.1, 2, 12)


def deflection(k, c, load):
    return load / k + c * load**2 / 4


def at_the_loads(k, c):
    return {"w": deflection(k[:, None], c[:, None], LOADS)}


def adaptive(k, c):
    """One run, in as many steps as it needs."""
    load = np.linspace(0, 2.2 + k, int(150 + 100 * c))
    return {"load": load, "w": deflection(k, c, load)}


READINGS = deflection(0.9, 0.6, LOADS) + 0.03 * np.random.default_rng(0).standard_normal(len(LOADS))
DATA = Measurements({"load": LOADS, "w": READINGS}, std=0.03, along="load")


@pytest.fixture(scope="module")
def exact():
    return smc(at_the_loads, INPUTS, DATA, seed=1)


def assert_same(result, exact):
    assert result.converged, result.warnings
    for name in INPUTS:
        assert result.mean[name] == pytest.approx(exact.mean[name], abs=0.1 * exact.std[name])
        assert result.std[name] == pytest.approx(exact.std[name], rel=0.1)


def test_runs_of_unequal_length_on_workers_and_from_a_store(tmp_path, exact):
    model = sr.Model(adaptive, vectorized=False, workers=2, store=sr.RunStore(tmp_path))
    first = calibrate(model, INPUTS, DATA, seed=1)
    assert_same(first, exact)
    again = calibrate(model, INPUTS, DATA, seed=1)
    assert json.dumps(again.to_dict(), allow_nan=False) == json.dumps(first.to_dict())
    assert sr.RunStore(tmp_path).trials(model, INPUTS).n_runs == first.n_runs

    other_loads = Measurements({"load": LOADS[::2] + 0.05, "w": READINGS[::2] + 0.06}, std=0.03, along="load")
    later = calibrate(model, INPUTS, other_loads, seed=1)
    assert later.converged
    assert later.n_earlier_runs == first.n_runs
    assert later.n_runs <= 4


def test_a_limit_state_reduces_the_whole_curve_of_a_run(exact):
    model = sr.Model(adaptive, vectorized=False, workers=0)
    inputs = sr.Inputs({"k": INPUTS["k"], "c": INPUTS["c"], "Q": sr.Normal(mean=2.5, std=0.2)})
    result = calibrate(model, inputs, DATA, g=sr.LimitState("max(load) - Q", model), seed=1)
    beta = (exact.mean["k"] - 0.3) / np.hypot(exact.std["k"], 0.2)
    assert result.reliability.beta == pytest.approx(beta, abs=0.03)


def table_of(x):
    columns = dict(zip(INPUTS, x.T, strict=True))
    curves = {f"w_{j + 1}": point for j, point in enumerate(at_the_loads(*x.T)["w"].T)}
    return sr.read_trials(columns | curves, INPUTS, outputs=list(curves))


def test_by_hand(exact):
    x = INPUTS.sample(2, seed=1)
    for _ in range(8):
        so_far = calibrate(table_of(x), INPUTS, DATA, seed=1)
        if not len(so_far.next_runs):
            break
        assert not so_far.converged
        x = np.vstack([x, so_far.next_runs])
    assert_same(so_far, exact)
    assert so_far.n_runs == len(x) <= 30


def test_many_earlier_runs_are_thinned_and_used(exact):
    result = calibrate(at_the_loads, INPUTS, DATA, runs=table_of(INPUTS.sample(230, seed=1)), seed=1)
    assert_same(result, exact)
    assert (result.n_earlier_runs, result.n_runs) in [(200, 0), (200, 4)]
