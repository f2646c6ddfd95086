"""Curves with another number of points in each run."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import surrel as sr
from surrel import reliability
from surrel.models.runner import Runner
from tests.models.test_on_paths import X, cyclic, pushover, pushovers, step_table
from tests.study.conftest import study, surrel  # noqa: F401 - fixtures

INPUTS = sr.Inputs({"k": sr.Normal(mean=2, std=0.2), "R": sr.Normal(mean=100, std=12), "Q": sr.Normal(mean=55, std=9)})
ONE_BY_ONE = sr.Model(pushover, vectorized=False, workers=0)
MODELS = [
    pushovers,
    ONE_BY_ONE,
    lambda k, R: pushovers(k, R)["load"],
    sr.Model(lambda k, R: pushover(k, R)["load"], vectorized=False, workers=0),
]


@pytest.mark.parametrize("g", ["max(load) - Q", "max(abs(load) - Q)", "min(max(load) - Q, 500 - Q)"])
@pytest.mark.parametrize("model", MODELS)
def test_a_limit_state_reduces_them(model, g):
    result = reliability.form(sr.LimitState(g, model), INPUTS)
    assert result.beta == pytest.approx(3, abs=1e-3)
    assert not result.n_failed_runs and not result.warnings


@pytest.mark.parametrize("model", MODELS[:2])
def test_each_run_counts_its_own_points(model):
    values = Runner(sr.LimitState("mean(load * w / k) + sum(w) - Pu", model), INPUTS).run(X)[:, 0]
    runs = [pushover(k, R) | {"k": k} for k, R, _ in X]
    assert_allclose(values, [np.mean(np.multiply(r["load"], r["w"])) / r["k"] + sum(r["w"]) - r["Pu"] for r in runs])


def test_sampling():
    result = reliability.importance_sampling(sr.LimitState("max(load) - Q", pushovers), INPUTS, seed=1)
    assert result.beta == pytest.approx(3, abs=0.05) and not result.warnings


def test_a_run_of_one_point_or_of_none():
    curves = {1.0: [1, 2], 2.0: [7], 3.0: [], 4.0: [1, np.nan, 3], 5.0: [3, 4, 5]}
    x = np.outer(list(curves), [1, 1, 1])
    for model in (lambda k: {"u": [curves[i] for i in k]}, sr.Model(lambda k: {"u": curves[k]}, False, workers=0)):
        for size in (1, 5):
            runner = Runner(sr.LimitState("sum(u)", model), INPUTS)
            values = np.vstack([runner.run(x[i : i + size]) for i in range(0, 5, size)])
            assert_array_equal(values[:, 0], [3, 7, np.nan, np.nan, 12])


def test_a_function_that_mixes_its_curves_is_still_found_out():
    runner = Runner(sr.LimitState("max(load)", lambda k, R: pushovers(k, R / R.max() * R)), INPUTS)
    assert_allclose(runner.run(X)[:, 0], X[:, 1])
    assert "point by point" in runner.model.warnings()[0]


@pytest.mark.parametrize("size", [1, 12])
@pytest.mark.parametrize("g", [None, "load_2", "max(load) - w_1"])
@pytest.mark.parametrize("model", MODELS[:2])
def test_their_points_cannot_be_used(model, g, size):
    runner = Runner(sr.LimitState(g, model) if g else model, INPUTS)
    with pytest.raises(sr.SurrelError, match=r"same length.*max\("):
        for i in range(0, len(X), size):
            runner.run(X[i : i + size])


def test_a_surrogate_cannot_be_fitted_to_them():
    with pytest.raises(sr.SurrelError, match=r"'w'.*unequal length"):
        sr.surrogates.Kriging(INPUTS).fit(X, {"w": pushovers(*X.T[:2])["w"]})


def test_other_outputs_are_still_refused():
    with pytest.raises(sr.SurrelError, match="other outputs"):
        Runner(sr.LimitState("a", sr.Model(lambda k: {"a": k, str(k): k}, False, workers=0)), INPUTS).run(X)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_store_gives_and_takes_each_runs_own_curve(tmp_path, vectorized):
    model, other = (
        sr.Model(pushovers if vectorized else pushover, vectorized, workers=0, store=sr.RunStore(tmp_path / name))
        for name in "ab"
    )
    Runner(sr.LimitState("Pu", model), INPUTS).run(X)
    runs = model.store.trials(model, INPUTS)
    assert [other.store.add(other, INPUTS, runs) for _ in range(2)] == [len(X), 0]
    for table in (runs, other.store.trials(other, INPUTS)):
        assert (table.output_names, table.n_failed_runs) == (("Pu",), 0)
        assert table.to_dict()["curves"]["w"] == pushovers(*X.T[:2])["w"]
    ranks = sr.sensitivity.rank_correlation(sr.LimitState("max(load)", runs), INPUTS)
    assert ranks.rho["R"] == pytest.approx(1)


def test_a_store_of_nothing_but_one_curve(tmp_path):
    model = sr.Model(MODELS[3].function, vectorized=False, workers=0, store=sr.RunStore(tmp_path))
    Runner(sr.LimitState("max(load)", model), INPUTS).run(X)
    runs = model.store.trials(model, INPUTS)
    assert runs.y.shape == (len(X), 0) and "12 runs" in str(runs)
    assert_allclose([curve.max() for curve in runs.curves["y"]], X[:, 1])


def test_a_table_of_steps_can_be_added_to_a_store(tmp_path):
    model = sr.Model(cyclic, vectorized=False, workers=0, store=sr.RunStore(tmp_path))
    inputs = sr.Inputs({name: INPUTS[name] for name in "kR"})
    Runner(sr.LimitState("Pu", model), inputs).run(X[:2, :2])
    assert model.store.add(model, inputs, step_table(cyclic, X)) == len(X) - 2
    assert_allclose(model.store.trials(model, inputs).curves["w"][-1], cyclic(*X[-1, :2])["w"])


def test_a_table_of_them_is_looked_up_without_empty_outputs():
    inputs = sr.Inputs({name: INPUTS[name] for name in "kR"})
    x = sr.design(sr.sensitivity.morris, inputs, seed=1)
    table = step_table(pushover, np.column_stack([x, x[:, 0]]))
    from_table, exact = (
        sr.sensitivity.morris(sr.LimitState("max(load)", m), inputs, seed=1) for m in (table, pushovers)
    )
    assert from_table.mu_star == pytest.approx(exact.mu_star) and from_table.warnings == exact.warnings


def test_a_study_reduces_and_exports_them(study, surrel):  # noqa: F811
    Path("fe.py").write_text("def run(R):\n    return {'load': [0.0] * (1 + int(R) % 3) + [R]}\n")
    inputs = 'R = { dist = "normal", mean = 100, std = 12 }\nQ = { dist = "normal", mean = 55, std = 9 }'
    model = 'function = "fe.py:run"\nvectorized = false\nworkers = 0'
    rest = '[limit_state]\ng = "max(load) - Q"\n[[analysis]]\nmethod = "form"'
    results = study(f"format = 1\n[inputs]\n{inputs}\n[model]\n{model}\n{rest}").results
    assert results["analyses"][0]["beta"] == pytest.approx(3, abs=1e-3)
    assert not surrel("runs", "export", "study.toml", "runs.csv").status
    table = sr.read_trials("runs.csv", ["R"], [f"load_{j}" for j in (1, 2, 3, 4)])
    assert_array_equal(np.nanmax(table.y, axis=1), table.x[:, 0])
    assert_array_equal((~np.isnan(table.y)).sum(axis=1), 2 + table.x[:, 0].astype(int) % 3)
    assert "length of load" in surrel("runs", "import", "study.toml", "runs.csv").err
