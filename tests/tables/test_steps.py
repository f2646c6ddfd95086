"""Tables with a row for each load step, and with a code for failed runs."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import surrel as sr
from surrel.study.study import Study
from tests.study.conftest import study, surrel  # noqa: F401 - fixtures
from tests.surrogates.tables import SMOOTH
from tests.surrogates.tables import table as clean_table

DATA = Path(__file__).parents[1] / "data"
PLATE = """
format = 1
[inputs]
t = {{ dist = "lognormal", mean = 10, cov = 0.05 }}
F = {{ dist = "lognormal", mean = 500, cov = 0.2 }}
[model]
trials = '{table}'
{keys}
[limit_state]
g = "{g}"
[[analysis]]
method = "form"
"""


def exact_beta():
    """The plate's stress is 30 F / t², which is lognormal."""
    var_t, var_f = np.log(1 + 0.05**2), np.log(1 + 0.2**2)
    log_median = np.log(30 * 500 / 10**2) - var_f / 2 + var_t
    return (np.log(250) - log_median) / np.sqrt(var_f + 4 * var_t)


def curves(*rows, **options):
    return sr.read_trials(dict(zip(["a", "time", "u"], zip(*rows, strict=True), strict=True)), ["a"], **options)


def test_steps_become_a_curve():
    runs = sr.read_trials(DATA / "one_row_a_step.csv", ["t", "F"], steps="time")
    assert runs.output_names == ("stress_1", "stress_2", "stress_3", "stress_4", "stress_5", "stress_last")
    assert (runs.n_runs, runs.steps, runs.warnings) == (30, (0, 0.25, 0.5, 0.75, 1), ())
    assert runs.rows[:2].tolist() == [2, 7]
    assert_allclose(runs.y, np.outer(30 * runs.x[:, 1] / runs.x[:, 0] ** 2, [*runs.steps, 1]), rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "keys", "g"),
    [
        ("one_row_a_step.csv", 'steps = "time"', "250 - stress_last"),
        ("dakota_minus_one.dat", 'failed = -1\noutputs = "stress"', "250 - stress"),
    ],
)
def test_the_study_gives_the_exact_beta(study, table, keys, g):  # noqa: F811
    results = study(PLATE.format(table=DATA / table, keys=keys, g=g)).results
    assert exact_beta() == pytest.approx(2.380, abs=5e-4)
    assert results["analyses"][0]["beta"] == pytest.approx(2.380, abs=0.01)


def test_a_limit_state_must_name_the_step(study):  # noqa: F811
    done = study(PLATE.format(table=DATA / "one_row_a_step.csv", keys='steps = "time"', g="250 - stress"))
    assert done.status and "stress_last" in done.out + done.err


def test_a_study_reads_only_the_outputs_that_it_needs(tmp_path):
    (tmp_path / "study.toml").write_text(PLATE.format(table=DATA / "dakota_minus_one.dat", keys="", g="250 - stress"))
    assert Study(tmp_path / "study.toml").trials.output_names == ("stress",)


def test_faults_in_the_values_are_named_by_the_rows_of_the_file():
    assert "steps=" in sr.read_trials(DATA / "one_row_a_step.csv", ["t", "F"], "stress").warnings[0]
    runs = sr.read_trials(DATA / "dakota_minus_one.dat", ["t", "F"])
    (warning,) = runs.warnings
    assert "failed=-1" in warning and "rows 10, " in warning
    assert_array_equal(runs.y.rows, runs.rows)


def plate_steps():
    """Return the plate's table by columns. Its position k is row k + 1, and each run has five steps."""
    return dict(
        zip(
            ["t", "F", "time", "stress"],
            np.loadtxt(DATA / "one_row_a_step.csv", delimiter=",", skiprows=1).T,
            strict=True,
        )
    )


def test_a_fault_in_a_curve_is_named_by_the_row_that_holds_it():
    columns = plate_steps()
    columns["stress"][[13, 14, 34]] = -1
    columns["stress"][52] *= 1000
    runs = sr.read_trials(columns, ["t", "F"], steps="time")
    inputs = sr.Inputs({"t": sr.LogNormal(mean=10, cov=0.05), "F": sr.LogNormal(mean=500, cov=0.2)})
    fit = sr.surrogates.PolynomialChaos(inputs).fit(runs.x[2:], runs.y[2:])
    for warnings in (runs.warnings, fit.validation_.warnings):
        assert all(rows in " ".join(warnings) for rows in ("row 14,", "rows 15, 35,", "row 53:"))


def test_a_curve_that_starts_late_is_no_failed_run_but_one_that_never_starts_is():
    columns = plate_steps()
    columns["stress"][10:13] = 0
    assert not sr.read_trials(columns, ["t", "F"], steps="time").warnings
    columns["stress"][10:15] = 0
    assert "rows 12, 13, 14, 15," in sr.read_trials(columns, ["t", "F"], steps="time").warnings[0]


def test_a_study_names_the_row_of_a_wild_step(study, tmp_path):  # noqa: F811
    columns = plate_steps()
    columns["stress"][14] *= 1000
    path = tmp_path / "wild.csv"
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    done = study(PLATE.format(table=path, keys='steps = "time"', g="250 - stress_last"))
    said = " ".join((done.out + done.err).split())
    assert "row 16" in said and "row 12" not in said


def test_a_wild_value_that_is_interpolated_is_named_with_its_neighbour():
    columns = plate_steps()
    columns["time"][12], columns["stress"][12] = 0.6, 1e5
    assert "rows 12, 13:" in sr.read_trials(columns, ["t", "F"], steps="time").warnings[-1]


def clean_steps(seed):
    """Return the inputs' names and a table of whole runs that share their steps, written as solvers write them."""
    rng = np.random.default_rng(seed)
    _, x, y = clean_table(seed, SMOOTH)
    x, first = np.unique(x, axis=0, return_index=True)
    count = rng.choice([2, 5, 10, 20])
    shares = (np.arange(rng.integers(2), count + 1) / count) ** rng.choice([1, 2])
    load = np.outer(y[first] / np.median(y), shares)
    shapes = [load, np.tanh(2 * load), load + 6 * np.maximum(load - 0.9, 0), np.where(load > 0.7, load, 0)]
    times = np.tile(shares * rng.choice([1, 3600, -12.5]), (len(x), 1))
    times[::2] = times[::2].astype(rng.choice(["float32", "float64"]))
    rows = np.column_stack([np.repeat(x, len(shares), axis=0), times.ravel(), shapes[rng.integers(4)].ravel()])
    if rng.random() < 0.3:  # step by step, and not run by run
        rows = rows[np.argsort(np.tile(shares, len(x)), kind="stable")]
    names = [f"x{i}" for i in range(x.shape[1])]
    return names, dict(zip([*names, "time", "u"], rows.T, strict=True))


@pytest.mark.parametrize("size", [50, pytest.param(600, marks=pytest.mark.slow)])
def test_false_alarms_on_curves_are_rare(size):
    tables = map(clean_steps, range(size))
    alarms = [
        runs.warnings
        for names, columns in tables
        if (runs := sr.read_trials(columns, names, "u", steps="time")).warnings
    ]
    assert len(alarms) < 0.02 * size, alarms


def test_the_numbers_of_repeated_runs_do_not_disagree():
    table = {"eval_id": range(1, 9), "a": [1.5, 2.5, 4.1, 3.3] * 2, "y": [3.1, 5.2, 8.7, 6.6] * 2}
    assert not sr.read_trials(table, ["a"]).warnings


def test_rows_may_come_in_any_order_and_steps_may_be_negative():
    runs = curves((2, 0, 0), (1, 0, 0), (1, -1, 5), (2, -2, 12), (2, -1, 7), (1, -2.0000001, 9), steps="time")
    assert (runs.y.tolist(), runs.warnings) == ([[0, 7, 12, 12], [0, 5, 9, 9]], ())


def test_a_run_that_stops_early_has_no_last_value():
    runs = curves((1, 0.5, 5), (1, 1, 9), (2, 0.5, 7), (2, 0.61, 8), (3, 0.5, 6), (3, 1, 11), steps="time")
    assert_array_equal(runs.y["u_last"], [9, np.nan, 11])
    assert runs.y["u_reached"].tolist() == [9, 8, 11]
    assert "row 3" in runs.warnings[0] and "time = 1" in runs.warnings[0]


def test_runs_with_steps_of_their_own_share_the_last():
    rows = [(1, 0.5, 5), (1, 1, 9), (2, 0.25, 2), (2, 0.75, 4), (2, 1, 8), (3, 0.5, 6), (3, 0.9, 7), (3, 1, 11)]
    runs = curves(*rows, steps="time")
    assert (runs.steps, runs.y.tolist()) == ((0.5, 1), [[5, 9, 9], [3, 8, 8], [6, 11, 11]])
    assert "interpolated" in runs.warnings[0] and "row 3" in runs.warnings[0]


def test_steps_that_are_listed_backwards_are_reported():
    assert "u_1" in curves((1, 20, 5), (1, 10, 9), (2, 20, 7), (2, 10, 8), steps="time").warnings[0]


def test_cycles_keep_the_order_of_their_rows():
    history = [0, 1, 2, 1, 0, -1, 0, 1]
    runs = curves(*[(a, step, a * k) for a in (1, 2) for k, step in enumerate(history)][:-1], steps="time")
    assert runs.steps == tuple(history) and runs.curves is None
    assert_array_equal(runs.y[:, :8], [range(8), [*range(0, 14, 2), np.nan]])
    assert runs.y["u_reached"].tolist() == [7, 12]


def test_runs_that_soften_at_steps_of_their_own_are_kept_whole():
    rows = [(1, 0, 0), (1, 5, 1), (1, 9, 3), (1, 8, 7), (2, 0, 0), (2, 7, 2), (2, 6.5, 6), (3, None, None)]
    runs = curves(*rows, steps="time")
    assert (runs.steps, runs.output_names, runs.failed.tolist()) == ((), ("u_reached",), [False, False, True])
    assert [curve.tolist() for curve in runs.curves["time"][:2]] == [[0, 5, 9, 8], [0, 7, 6.5]]
    assert runs.curves["u"][0].tolist() == [0, 1, 3, 7] and "time" in runs.warnings[0]


@pytest.mark.parametrize("count", [3, 5, 25])
@pytest.mark.parametrize("order", ["shuffled", "as text"])
def test_rows_out_of_order_are_no_cycles(count, order):
    rng = np.random.default_rng(count)
    for _ in range(10):
        steps = [rng.permutation(count) if order == "shuffled" else sorted(range(count), key=str) for _ in range(6)]
        runs = curves(*[(a, k, a * np.sqrt(k)) for a, own in enumerate(steps, 1) for k in own], steps="time")
        assert runs.steps == tuple(range(count))


def test_a_run_that_is_listed_twice_is_no_cycle():
    with pytest.raises(sr.SurrelError, match="rows 2, 52"):
        curves(*[(1, k, size * k) for size in (1, 1.3) for k in range(50)], steps="time")


def test_zero_at_the_start_is_no_failure_and_a_run_may_be_blank():
    runs = curves((1, 0, 0), (1, 1, 9), (2, 0, 0), (2, 1, 0), (3, None, None), steps="time", failed=0)
    assert_array_equal(runs.y, [[0, 9, 9], [0, np.nan, np.nan], [np.nan] * 3])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(1, 1, 5), (1, 2, 6), (1, 1, 7)], {"steps": "time"}, "rows 1, 3"),
        ([(1, 1, 5), (2, 2, 6)], {"steps": "time"}, "no two rows"),
        ([(1, 1, 5), (1, None, 6)], {"steps": "time"}, "row 2"),
        ([(1, 1, 5)], {"steps": "a"}, "input or an output"),
        ([(1, 1, 5)], {"steps": "tim"}, "'time'"),
        ([(1, 1, 5)], {"steps": 3}, "name of a column"),
        ([(1, 1, 5)], {"failed": "-1"}, "failed must be"),
    ],
)
def test_bad_steps_and_codes_are_refused(rows, options, message):
    with pytest.raises(sr.SurrelError, match=message):
        curves(*rows, **options)


def test_a_failure_code_marks_outputs_and_not_inputs():
    runs = sr.read_trials(DATA / "dakota_minus_one.dat", ["t", "F"], "stress", failed=-1)
    written = np.loadtxt(DATA / "dakota_minus_one.dat", skiprows=1, usecols=4)
    assert_array_equal(runs.failed, written == -1)
    runs = sr.read_trials({"a": [-1, 2, 3], "y": [4, np.float32(1e30), -1]}, ["a"], failed=[-1, 1e30])
    assert (runs.x[0, 0], runs.failed.tolist()) == (-1, [False, True, True])
