"""Finding the runs that lie beyond a jump: by one repeated value, or by a gap among the values."""

import numpy as np

from surrel.base.checks import Array
from surrel.learning.outputs.continuous import usual_size
from surrel.learning.outputs.fitting import OutputData
from surrel.learning.outputs.steps import levels_of
from surrel.learning.space import SortedNormalSpace
from surrel.sampling.clustering import squared_distances
from surrel.surrogates.emulation import responses

FEWEST_BEYOND = 3  # runs on either side of a jump
_REPEAT_RANGE = 1e-3  # by which every input must differ among the runs with a repeated value
_GAP_RATIO = 5.0  # of a gap to the mean of its neighbours; evenly random values show it at about 1 gap in 100
_NEIGHBOURS = 3  # gaps on either side
_LEAST_GAP = 0.05  # of the output's usual size
_LEAST_STEPS = 2.5  # of a staircase
_PAIRS, _LEAST_JUMP_SHARE = 5, 0.3  # the nearest across a jump, and the share of their difference that it must make
_RUNS_PER_SLOPE = 2  # before a gap is sought among the residuals of a plane
_FIRST_SHARES = (0.15, 0.3, 0.5, 0.7, 0.85)  # of the runs, that are at first taken as below the jump
_ALTERNATIONS = 6
_STUDENT_DOF = 5


def repeated_value(u: Array, y: Array) -> float | None:
    """Return an infinite value, or the one that most runs share exactly, as at a cap or as a code for collapse.

    Values also repeat where the output is rounded, but then several do, and where only an idle input has moved.
    """
    values, counts = np.unique(y[~np.isnan(y)], return_counts=True)
    others = counts.sum() - counts
    for value in values[np.isinf(values) & (others > 0)]:
        return float(value)
    commonest = counts.argmax()
    is_rounded = np.count_nonzero(counts > 1) > 2
    if is_rounded or counts[commonest] < FEWEST_BEYOND or not others[commonest]:
        return None
    varied = np.ptp(u[y == values[commonest]], axis=0).min() > _REPEAT_RANGE
    return float(values[commonest]) if varied else None


def above_gap(z: Array, y: Array) -> Array | None:
    """Return which runs lie above the most marked gap, in the values or about two parallel planes. None if none is."""
    least_gap = _LEAST_GAP * usual_size(y - np.median(y))
    if (levels := levels_of(y)) is not None:
        least_gap = max(least_gap, _LEAST_STEPS * (levels[1] - levels[0]))
    candidates = [y]
    terms = np.c_[np.ones(len(y)), z]
    if len(y) >= _RUNS_PER_SLOPE * (terms.shape[1] + 1):
        residuals = y - terms @ np.linalg.lstsq(terms, y)[0]
        starts = [residuals > np.quantile(residuals, share) for share in _FIRST_SHARES] + _across_steep_pairs(
            z, residuals
        )
        candidates += [_about_planes(terms, y, above) for above in starts]
    ratio, above = max((_widest_gap(values, least_gap) for values in candidates), key=lambda found: found[0])
    return above if ratio > _GAP_RATIO else None


def _across_steep_pairs(z: Array, values: Array) -> list[Array]:
    """Return divisions of the runs by the planes between those pairs whose values differ most for their distance."""
    slopes = np.triu(np.abs(values[:, None] - values) / np.sqrt(squared_distances(z, z) + 1e-6))
    pairs = np.column_stack(np.unravel_index(np.argsort(-slopes, axis=None)[:_PAIRS], slopes.shape))
    return [(z - (z[a] + z[b]) / 2) @ (z[a] - z[b]) > 0 for a, b in pairs]


def _about_planes(terms: Array, y: Array, above: Array) -> Array:
    """Fit two parallel planes and assign each run to the nearer, in turn. Return y less the first plane."""
    for _ in range(_ALTERNATIONS):
        *slopes, height = np.linalg.lstsq(np.c_[terms, above], y)[0]
        residuals = y - terms @ slopes
        above = np.abs(residuals - height) < np.abs(residuals)
    return residuals


def _widest_gap(values: Array, least_gap: float) -> tuple[float, Array]:
    """Return the greatest ratio of a gap to its neighbours, and which values lie above that gap."""
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    best, threshold = 0.0, np.inf
    for i in range(FEWEST_BEYOND - 1, len(gaps) - FEWEST_BEYOND + 1):
        if gaps[i] > least_gap:
            neighbours = max(gaps[max(i - _NEIGHBOURS, 0) : i].mean(), gaps[i + 1 : i + 1 + _NEIGHBOURS].mean())
            ratio = gaps[i] / (neighbours + 1e-3 * least_gap)
            if ratio > best:
                best, threshold = ratio, ordered[i]
    return best, values > threshold


def is_discontinuous(jump: responses.Jump, space: SortedNormalSpace, data: OutputData, after: Array) -> bool:
    """Return whether the two sides stay apart where their runs are nearest to each other.

    Two processes often fit better than one although they meet: at a kink, or just because the runs lie in two groups.
    """
    known = ~np.isnan(data.y)
    rows_before, rows_after = np.flatnonzero(known & ~after), np.flatnonzero(known & after)
    distances = squared_distances(data.u[rows_after], data.u[rows_before])
    nearest = np.argsort(distances.min(axis=1))[:_PAIRS]
    a, b = rows_before[distances[nearest].argmin(axis=1)], rows_after[nearest]
    height_at_a = jump.after.value(space.points(data.u[a]).mean) - data.y[a]
    height_at_b = data.y[b] - jump.before.value(space.points(data.u[b]).mean)
    difference = data.y[b] - data.y[a]
    heights = np.minimum(height_at_a * np.sign(height_at_b), np.abs(height_at_b))
    return bool(np.median(heights - _LEAST_JUMP_SHARE * np.abs(difference)) > 0)


def is_after(jump: responses.Jump, points: responses.Points, y: Array) -> Array:
    """Return which new runs the response after a jump explains better, with errors as Student's."""
    misfits = []
    for side in (jump.before, jump.after):
        low, middle, high = (side.without_steps().value(points.shifted(stds, stds)) for stds in (-1, 0, 1))
        std = np.where(y > middle, high - middle, middle - low) + 1e-9 * np.abs(middle) + 1e-300
        misfits.append(np.log(std) + (_STUDENT_DOF + 1) * np.log(np.hypot(1, (y - middle) / std / _STUDENT_DOF**0.5)))
    return misfits[1] < misfits[0]
