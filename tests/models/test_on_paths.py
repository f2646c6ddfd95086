"""Models whose curves are read onto the paths of tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import surrel as sr
from surrel.base.expression import Expression
from surrel.execution.pointwise import pointwise
from surrel.learning.slow_model import SlowModel
from surrel.models.limit_state import table_of
from surrel.models.on_paths import OnPaths
from surrel.models.paths import Path
from surrel.models.runner import Runner
from tests.models.test_paths import PEAKS, history, spring

INPUTS = sr.Inputs({"k": sr.Normal(mean=2, std=0.2), "R": sr.Normal(mean=100, std=10), "Q": sr.Gumbel(mean=50, std=5)})
X = INPUTS.sample(12, seed=1)
LOADS = np.array([0, 15, 40, 60])
PATHS = {"w": Path(LOADS, "load")}
PEAK = {"max(load)": Expression("max(load)")}


def pushover(k, R):
    """A run with steps of its own, whose load falls after the peak R."""
    load = np.linspace(0, R, 3 + int(R) % 7)
    return {"load": [*load, 0.7 * R], "w": [*load / k, R], "crack": np.zeros(len(load) + 1), "Pu": R}


def pushovers(k, R):
    runs = list(map(pushover, k, R))
    return {name: [run[name] for run in runs] for name in runs[0]}


def step_table(function, x, steps="load"):
    runs = [function(k, R) | {"k": k, "R": R} for k, R, _ in x]
    columns = {name: np.concatenate([np.broadcast_to(run[name], len(run["w"])) for run in runs]) for name in runs[0]}
    return sr.read_trials(columns, ["k", "R"], steps=steps)


def expected(x):
    return np.column_stack([LOADS / x[:, :1], x[:, 1], x[:, 1]])


@pytest.mark.parametrize("size", [1, 12])
@pytest.mark.parametrize(
    "model", [pushovers, sr.Model(pushover, vectorized=False, workers=0), sr.Model(pushover, False, workers=1)]
)
def test_runs_of_unequal_length_are_read_in_batches_of_any_size(model, size):
    runner = Runner(OnPaths(model, PATHS, PEAK), INPUTS)
    x = X[: 4 * size]
    assert_allclose(np.vstack([runner.run(x[i : i + size]) for i in range(0, len(x), size)]), expected(x))
    assert runner.output_names == ("w_1", "w_2", "w_3", "w_4", "Pu", "max(load)")
    assert runner.model.received == ("k", "R") and not runner.model.warnings()


@pytest.mark.parametrize("n", [1, 2, 5, 12])
@pytest.mark.parametrize("shape", [lambda n: (5,), lambda n: (1, 5), lambda n: (n, 5)])
def test_one_axis_for_all_points_of_a_batch(shape, n):
    def model(k, R):
        load = np.linspace(0, 80, 5)
        return {"load": np.broadcast_to(load, shape(len(k))), "w": load / k[:, None], "Pu": R}

    assert_allclose(Runner(OnPaths(model, PATHS), INPUTS).run(X[:n]), expected(X[:n])[:, :5])


@pytest.mark.parametrize("vectorized", [False, True])
def test_new_readings_cost_no_run(tmp_path, vectorized):
    model = sr.Model(pushovers if vectorized else pushover, vectorized, workers=0, store=sr.RunStore(tmp_path))
    Runner(OnPaths(model, {"w": Path([5, 10], "load")}), INPUTS).run(X)
    slow = SlowModel(OnPaths(model, PATHS, PEAK), INPUTS, {"a": Expression("sum(w) + Pu"), "b": PEAK["max(load)"]})
    runs = slow.from_store(None)
    assert_allclose(runs.y, expected(X[np.lexsort(X.T[[1, 0]])]))
    assert len(pointwise(slow.runner.model).held()) == len(model.store) == len(X)
    assert_allclose(Runner(OnPaths(pushovers, PATHS, PEAK), INPUTS).run(X), expected(X))


def test_a_run_that_ends_early_keeps_its_other_outputs():
    x = np.array([[2, 100, 0], [2, 30, 0], [2, 45, 0]], dtype=float)
    runner = Runner(OnPaths(pushovers, PATHS, PEAK), INPUTS)
    assert_allclose(runner.run(x), np.where(np.r_[LOADS, 0, 0] > x[:, 1:2], np.nan, expected(x)))
    (warning,) = runner.model.warnings()
    assert "2 run" in warning and "load = 30 to 45" in warning


def test_a_curve_that_is_nan_after_collapse_has_ended_there():
    def model(k, R):
        return {"load": LOADS, "w": np.where(R[:, None] >= LOADS, LOADS / k[:, None], np.nan)}

    runner = Runner(OnPaths(model, PATHS), INPUTS)
    runner.run(np.array([[2, 100, 0], [2, 45, 0], [2, -1, 0]], dtype=float))
    (warning,) = runner.model.warnings()
    assert "1 run" in warning and "load = 40," in warning


@pytest.mark.parametrize("failure", [np.nan, {"load": [], "w": [], "crack": [], "Pu": 0.0}])
def test_failed_runs_may_come_first(failure):
    model = sr.Model(lambda k, R: failure if k == X[0, 0] else pushover(k, R), vectorized=False, workers=0)
    runner = Runner(OnPaths(model, PATHS), INPUTS)
    assert np.isnan(runner.run(X[:1])[:, :4]).all()
    assert_allclose(runner.run(X[1:]), expected(X[1:])[:, :5])
    assert not runner.model.warnings()


@pytest.mark.parametrize("odd", [{"load": [0, 30, -30, 90], "w": [0, 1, 2, 3]}, {"load": [0, 90], "w": [0, 1, 2]}])
def test_a_run_that_cannot_be_read_is_an_error_unless_others_can(odd):
    model = sr.Model(lambda k: odd if k == X[0, 0] else {"load": [0, 90], "w": [0, 90 / k]}, False, workers=0)
    with pytest.raises(sr.SurrelError, match="w cannot"):
        Runner(OnPaths(model, PATHS), INPUTS).run(X[:1])
    runner = Runner(OnPaths(model, PATHS), INPUTS)
    assert_allclose(runner.run(X[:3]), [[np.nan] * 4, *LOADS / X[1:3, :1]])
    assert "1 run" in runner.model.warnings()[0]


def test_peaks_that_are_missed_by_much_are_reported():
    runner = Runner(
        OnPaths(lambda k: {"u": [0, 96, 0], "w": np.outer(k, [0, 9, 1])}, {"w": Path([0, 100, 0], "u")}), INPUTS
    )
    runner.run(X)
    assert "4 in u" in runner.model.warnings()[0]


@pytest.mark.parametrize("name", ["load", None])
def test_a_curve_without_its_axis_needs_a_point_for_each_reading(name):
    paths, peak = {"w": Path(LOADS, name)}, {"top": Expression("max(w)")}
    runner = Runner(OnPaths(lambda k: LOADS / k[:, None], paths, peak), INPUTS)
    assert_allclose(runner.run(X), LOADS[[0, 1, 2, 3, 3]] / X[:, :1])
    assert runner.output_names == ("w_1", "w_2", "w_3", "w_4", "top")
    for model in (lambda k: {"w": np.ones((len(k), 5))}, lambda k, R: pushovers(k, R)["w"]):
        with pytest.raises(sr.SurrelError, match=r"4 readings.*one point for each.*as an output"):
            Runner(OnPaths(model, paths), INPUTS).run(X)


def test_a_misspelt_curve():
    with pytest.raises(sr.SurrelError, match="crack"):
        Runner(OnPaths(pushovers, {"cracks": PATHS["w"]}), INPUTS).run(X)


def test_a_surrogate_keeps_its_error():
    x = INPUTS.sample(40, seed=2)
    noise = 0.01 * np.random.default_rng(1).normal(size=(40, 4))
    y = {"load": np.tile([0, 30, 60], (40, 1)), "w": x[:, :1] * [0, 30, 60] + noise[:, :3], "Pu": noise[:, 3]}
    surrogate = sr.surrogates.QuadraticSurface(INPUTS).fit(x, y)
    own, bound = (
        Runner(surrogate, INPUTS).model,
        Runner(OnPaths(surrogate, PATHS, {"top": Expression("max(w)")}), INPUTS).model,
    )
    assert bound.names[3:] == ("w_1", "w_2", "w_3", "w_4", "Pu", "top")
    assert_allclose(bound.evaluate(X).values[:, 3:7], X[:, :1] * LOADS, atol=0.05)
    assert_allclose(bound.members(X)[0], bound.evaluate(X).values)
    assert_allclose(bound.std(X)[:, 3:7], [np.interp(LOADS, [0, 30, 60], row[3:6]) for row in own.std(X)], atol=1e-9)
    assert_allclose(bound.std(X)[:, 7:], own.std(X)[:, [6, 5]])
    assert bound.outside(100 * X).all()
    assert "Pu" in " ".join(bound.used_for(["Pu"]).warnings())
    assert "Pu" not in " ".join(bound.used_for(["w_4", "top"]).warnings())


def test_an_error_in_a_surrogates_axis_counts():
    x = INPUTS.sample(40, seed=2)
    load = [0, 40, 80] + 0.1 * np.random.default_rng(1).normal(size=(40, 3))
    surrogate = sr.surrogates.QuadraticSurface(INPUTS).fit(x, {"load": load, "w": np.tile([0, 120, 240], (40, 1))})
    std = Runner(OnPaths(surrogate, {"w": Path([20, 40], "load")}), INPUTS).model.std(X)
    assert_allclose(std[:, 4], 3 * std[:, 1], rtol=0.02)


def curved(k, R):
    load = np.linspace(0, 60, 4 + int(R) % 7)
    return {"load": load, "w": load**2 / k, "Pu": R}


def cyclic(k, R):
    load = history(PEAKS, 4 + int(R) % 3)
    return {"load": load, "w": k * spring(load), "Pu": R}


def timed(k, R):
    return cyclic(k, R) | {"time": np.arange(len(cyclic(k, R)["w"]))}


@pytest.mark.parametrize(
    ("function", "steps", "readings"),
    [
        (curved, "load", LOADS),
        (pushover, "load", LOADS),
        (cyclic, "load", history(PEAKS, 3)),
        (lambda k, R: cyclic(k, 0) | {"Pu": R}, "load", history(PEAKS, 3)),
        (timed, "time", history(PEAKS, 3)),
    ],
)
def test_a_table_of_steps_is_read_from_each_runs_own_points(function, steps, readings):
    path, table = Path(readings, "load"), step_table(function, X, steps)
    model = OnPaths(table, {"w": path}, {"top": Expression("max(w)")})
    slow = SlowModel(model, INPUTS, {"g": Expression("sum(w) + Pu + top - Q")})
    runs = [function(k, R) for k, R, _ in X]
    assert table_of(model).n_runs == len(X) and slow.space.received.names == ("R", "k")
    assert_allclose(slow.runner.run(X), [[*path.read(run["load"], run["w"]), run["Pu"], max(run["w"])] for run in runs])
