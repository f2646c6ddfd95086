"""Reading a run's curve at the positions of a test's readings."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import surrel as sr
from surrel.models.paths import Path

PEAKS = [0, 20, -20, 20, -20, 40, -40, 80, -80, 0]
NAN = np.nan


def history(peaks, steps, seed=None):
    """Return an axis through the peaks, with even steps, or with random ones."""
    rng = np.random.default_rng(seed)
    parts = [[peaks[0]]]
    for start, end in pairwise(peaks):
        shares = np.cumsum(np.ones(steps) if seed is None else rng.uniform(0.3, 1, steps))
        parts.append(start + (end - start) * shares / shares[-1])
    return np.concatenate(parts)


def spring(axis):
    """The force of a spring that yields at 10 and hardens, which is exact for steps of any size."""
    slider = [0.0]
    for step in np.diff(axis, prepend=0):
        slider.append(np.clip(slider[-1] + step, -10, 10))
    return np.array(slider[1:]) + 0.1 * np.asarray(axis)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.floats(10, 100), min_size=1, max_size=8), st.integers(1, 9), st.sampled_from([1, -1]))
def test_a_hysteresis_is_read_branch_by_branch(amplitudes, steps, sign):
    peaks = [0, *(sign * (-1) ** j * amplitude for j, amplitude in enumerate(amplitudes))]
    test, run = history(peaks, steps, seed=1), history(peaks, 400, seed=2)
    path = Path(test)
    assert_allclose(path.read(run, spring(run)), spring(test), atol=0.2)  # a quarter of the longest step, at a kink
    assert_allclose(path.travel, np.cumsum(np.abs(np.diff(test, prepend=0))))
    assert_allclose(Path(test[1:]).read(run, spring(run)), spring(test)[1:], atol=0.2)


def test_jitter_and_missed_peaks_are_no_other_cycles():
    rng = np.random.default_rng(1)
    test = history(PEAKS * rng.uniform(0.98, 1.02, len(PEAKS)), 200)
    test += rng.uniform(-0.4, 0.4, len(test))
    run = history(PEAKS, 30, seed=2)
    path = Path(test)
    assert len(path.branches) == len(PEAKS) - 1
    assert path.travel[-1] == pytest.approx(np.abs(np.diff(PEAKS)).sum(), rel=0.02)
    assert (np.diff(path.travel) >= 0).all()
    assert_allclose(path.read(run, 3 * run), 3 * test, atol=1e-3)
    assert_allclose(path.read(run, spring(run)), spring(test), atol=2.5)
    assert_array_equal(path.read(test, np.arange(len(test))), np.arange(len(test)))
    assert_allclose(Path(run).read(test, 3 * test), 3 * run, atol=1e-3)


@pytest.mark.parametrize(
    ("readings", "axis", "values", "expected"),
    [
        ([1, 5, 8], [0, 6, 10, 7, 2], [0, 6, 14, 30, 50], [1, 5, 10]),  # the load falls after the last reading
        ([1, 5, 12], [0, 6, 10, 7, 8, 2], [0, 6, 14, 30, 40, 50], [1, 5, NAN]),  # or before it
        ([0, 5, 10, 5], [0, 6, 3], [0, 6, 20], [0, 5, NAN, NAN]),  # which is no unloading
        ([0, 4, 6, 10], [0, 5, 4, 10], [0, 5, 8, 20], [0, 4, 12, 20]),  # a crack
        ([0, 50, 100], [0, 99.5], [0, 199], [0, 100, 200]),
        ([0, 50, 100], [0, 98], [0, 196], [0, 100, NAN]),
        ([0, 1, 5], [2, 4, 6], [5, 9, 13], [1, 3, 11]),  # nothing is written at zero
        ([0, 1, 5], [4, 5, 6], [9, 11, 13], [NAN, NAN, 11]),
        ([-1, -3], [0, -2, -4], [0, 4, 6], [2, 5]),
        ([3, 1], [0, 4, 0], [0, 8, 4], [7, 5]),  # readings of the unloading alone
        ([0, 2, 2, 2, 4], [0, 4], [0, 8], [0, 4, 4, 4, 8]),
        ([1, 2, 2, 2, 3], [0, 2, 2, 4], [0, 4, 6, 8], [2, 4, 5, 6, 7]),  # creep under a held load
        ([-3], [0, -4], [0, 8], [6]),
        ([0, 0], [0, 4], [1, 8], [1, 1]),
        ([1, 2, 3], [0, 2, NAN], [0, 4, NAN], [2, 4, NAN]),
        ([1, 2, 3], [0, 1, 2, 3], [NAN, 2, 4, NAN], [2, 4, NAN]),
        ([1, 2], [NAN], [NAN], [NAN, NAN]),
        ([0, 2], [0], [7], [7, NAN]),
    ],
)
def test_what_a_run_has_reached(readings, axis, values, expected):
    assert_allclose(Path(readings).read(axis, values), expected)


@pytest.mark.parametrize(
    ("test", "run", "named"),
    [
        (PEAKS, [0, 20, -20, 40, -40, 80, -80, 0], "40.*20"),
        (PEAKS, [0, 10, -10, *PEAKS[1:]], "10.*20"),
        (PEAKS, [0, 80], "drift = 80.*20"),
        (PEAKS, np.negative(PEAKS), "sign"),
        ([0, 80], PEAKS, "20.*80"),
        ([0, 80], [0, -80], "sign"),
        ([80, 0], [0, 40], "order"),
        ([0, 20, -20], [0, 15, -15], "15.*20"),
    ],
)
def test_other_cycles_are_refused(test, run, named):
    axis = history(run, 7)
    with pytest.raises(sr.SurrelError, match=named):
        Path(history(test, 5), "drift").read(axis, axis)


@pytest.mark.parametrize(
    ("values", "named"), [([], "list"), ([[1, 2]], "list"), (3, "list"), ([1, NAN], "reading 2"), (["a"], "numbers")]
)
def test_bad_positions(values, named):
    with pytest.raises(sr.SurrelError, match=f"load.*{named}"):
        Path(values, "load")


@pytest.mark.parametrize(
    ("tests", "joined"),
    [
        ([[1, 2, 4], [2, 3], [5]], [1, 2, 3, 4, 5]),
        ([[-1, -2, -2], [-2, -3]], [-1, -2, -2, -3]),
        ([[0, 100, 50, -100, 0], [0, 50, 102, 50]], [0, 50, 100, 102, 50, -100, 0]),
        ([[0, 50, 49.9, 100], [70]], [0, 49.9, 50, 70, 100]),
    ],
)
def test_tests_are_joined(tests, joined):
    path, places = Path.joined([Path(test, "load") for test in tests])
    assert (path.values.tolist(), path.name) == (joined, "load")
    assert [path.values[own].tolist() for own in places] == tests


def test_joined_cycles_read_as_each_test_does():
    tests = [Path(history(np.multiply(PEAKS[:n], size), 9, seed=n)) for n, size in [(10, 1), (9, 1.01), (5, 0.99)]]
    path, places = Path.joined(tests)
    run = history(PEAKS, 50)
    for test, own in zip(tests, places, strict=True):
        assert_allclose(path.read(run, spring(run))[own], test.read(run, spring(run)))


@pytest.mark.parametrize("other", [Path([0, 5, 0], "u"), Path([0, 20], "u"), Path([0, -5], "u"), Path([0, 5], "v")])
def test_tests_of_other_histories_are_not_joined(other):
    with pytest.raises(sr.SurrelError, match=r"test 2|u, v"):
        Path.joined([Path([0, 10, 0], "u"), other])
