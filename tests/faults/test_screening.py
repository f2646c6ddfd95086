"""Faults that show in the values of a table are named by row, and honest tables pass in silence."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from surrel.core.named import NamedArray
from surrel.trials.screening import screen
from tests.surrogates.cases import WALL_RUNS
from tests.surrogates.tables import AWKWARD, CODES, SLIPS, SMOOTH, table

DATA = Path(__file__).parent / "data"
STEPS = np.loadtxt(DATA / "one_row_a_step.csv", delimiter=",", skiprows=1)
DAKOTA = np.loadtxt(DATA / "dakota_minus_one.dat", skiprows=1, usecols=(2, 3, 4))
X, CAPACITY = WALL_RUNS[:, 1:3], WALL_RUNS[:, 3]


def screened(x, y, rows=None):
    y = np.reshape(y, (len(x), -1))
    return screen(x, y, [f"x{i}" for i in range(x.shape[1])], [f"y{j}" for j in range(y.shape[1])], rows)


def spoiled(y, positions, values):
    y = y.copy()
    y[positions] = values
    return y


def test_load_steps_are_repeats_that_disagree():
    (finding,) = screen(STEPS[:, :2], STEPS[:, 3], ["t", "F"], ["stress"], np.arange(2, 152))
    assert finding.outputs == ("stress",) and finding.rows[:5] == (2, 3, 4, 5, 6)
    assert "steps=" in finding.message and "t, F" in finding.message and "failed=" not in finding.message


def test_with_the_step_as_an_input_nothing_is_wrong():
    assert screened(STEPS[:, :3], STEPS[:, 3]) == []


def test_close_steps_are_told_from_noise_by_their_order():
    x, y = np.repeat(X, 3, axis=0), np.repeat(CAPACITY, 3)
    assert "steps=" in screened(x, y * np.tile([0.99, 0.995, 1], 45))[0].message
    assert screened(x, y * np.random.default_rng(0).normal(1, 0.005, len(y))) == []


def test_one_repeat_that_disagrees_is_named():
    (finding,) = screened(np.vstack([X, X]), np.r_[CAPACITY, spoiled(CAPACITY, 4, 99)])
    assert 50 in finding.rows and set(finding.rows) <= {5, 50}


def test_crashed_runs_of_dakota():
    (finding,) = screened(DAKOTA[:, :2], DAKOTA[:, 2])
    assert finding.rows == (9, 23, 27, 46) and "failed=-1 " in finding.message


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("positions", [[20], [42, 43, 44], list(range(0, 45, 2))])
def test_failure_codes(code, positions):
    (finding,) = screened(X, spoiled(CAPACITY, positions, code))
    assert finding.rows == tuple(np.add(positions, 1))
    assert float(finding.message.partition("failed=")[2].split()[0]) == code


def test_two_codes_and_a_slip_in_one_column():
    findings = screened(X, spoiled(CAPACITY, [3, 10, 11, 30], [9999, -1, -1, CAPACITY[30] * 10]))
    assert {finding.rows for finding in findings} == {(4,), (11, 12), (31,)}


@pytest.mark.parametrize("y", [np.minimum(CAPACITY, 99), np.maximum(CAPACITY - 87, 0), np.maximum(87 - CAPACITY, 0)])
def test_a_cap_is_no_failure_code(y):
    assert screened(X, y) == []


@pytest.mark.parametrize("slip", SLIPS)
@pytest.mark.parametrize("positions", [[1], [12], [16, 25, 40]])
def test_wild_rows(slip, positions):
    (finding,) = screened(X, spoiled(CAPACITY, positions, [SLIPS[slip](value) for value in CAPACITY[positions]]))
    assert finding.rows == tuple(np.add(positions, 1))


def test_a_wild_run_of_a_curve_is_one_finding():
    curves = np.outer(CAPACITY, np.linspace(0.1, 1, 40))
    (finding,) = screened(X, spoiled(curves, 7, curves[7] * 1000))
    assert finding.rows == (8,) and len(finding.outputs) == 40


def test_gaps_do_not_shift_the_rows():
    x, y = spoiled(X, 0, np.nan), spoiled(CAPACITY, [2, 5, 20], [np.nan, np.inf, 90_000])
    assert screened(x, y, np.arange(45) + 100)[0].rows == (120,)


@pytest.mark.parametrize("n", [0, 1, 2, 5, 9])
def test_tiny_and_constant_tables(n):
    for x in (X[:n], np.ones((n, 2)), np.ones((n, 0))):
        for y in (np.zeros(n), np.full(n, np.nan), np.full(n, 1e308)):
            assert screen(x, y, ["a", "b"][: x.shape[1]], ["y"]) == []


@pytest.mark.parametrize("size", [280, pytest.param(5600, marks=pytest.mark.slow)])
def test_false_alarms_are_rare(size):
    tables = (table(seed, SMOOTH | AWKWARD) for seed in range(100_000, 100_000 + size))
    alarms = [name for name, x, y in tables if screened(x, y)]
    assert len(alarms) < 0.02 * size, alarms


def test_row_numbers_follow_a_choice_of_rows():
    y = NamedArray(np.arange(8.0).reshape(4, 2), ["a", "b"], [3, 4, 7, 9])
    for chosen in (y[2:], y[[2, 3]], y[y["a"] > 3], y[2:, :], y["b"][2:], y[2:].copy()):
        assert chosen.rows.tolist() == [7, 9]
    assert y[::-1].rows.tolist() == [9, 7, 4, 3] and y[...].rows.tolist() == [3, 4, 7, 9] and y[:0].rows.size == 0
    assert pickle.loads(pickle.dumps(y)).rows.tolist() == [3, 4, 7, 9]  # noqa: S301
    assert y.T.rows is None
