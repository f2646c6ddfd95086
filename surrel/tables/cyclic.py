"""Telling a table whose steps turn back, as in a cyclic test or after a peak, from one whose rows are out of order."""

from collections.abc import Sequence

import numpy as np

from surrel.base.checks import Array
from surrel.models.paths.cycles import branches_of


def turns_back(steps: Array, outputs: Array, runs: Sequence[Array]) -> bool:
    """Return whether the runs follow their steps back and forth. Each run is its rows, in the order of the file."""
    columns = np.column_stack([steps, outputs])
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(columns / (np.fmax.reduce(columns) - np.fmin.reduce(columns)), posinf=0.0, neginf=0.0)
    moves = [np.diff(steps[rows]) for rows in runs]
    reversing = [rows for rows, own in zip(runs, moves, strict=True) if (own > 0).any() and (own < 0).any()]
    return 2 * sum(_is_history(steps[rows], scaled[rows]) for rows in reversing) > len(reversing)


def _is_history(steps: Array, points: Array) -> bool:
    """Return whether one run's rows are a history that reverses."""
    counts = np.array([branch.readings.stop - branch.readings.start for branch in branches_of(steps)])
    counts[0] -= 1
    if (counts[1:-1] < 2).any():  # a jump back, as between shuffled rows or two runs with the same inputs
        return False
    if len(counts) > 1 and (counts >= 2).all():
        return True
    # After a peak there may be one more point, or a slight fall. Sorting would then put a zigzag into the curve.
    return _length(points) < _length(points[np.argsort(steps, kind="stable")])


def _length(points: Array) -> float:
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
