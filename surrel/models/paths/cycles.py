"""The branches of a test along its axis, and where a run passes each reading on them."""

from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError

# These three are shares of the range of the readings.
#: A measured axis may jitter by this much. The first cycles of the usual protocols span 5% or more.
JITTER = 0.02
#: A run may fall this far short of the first or the last reading, as a measured load differs from the nominal one.
END_TOLERANCE = 0.01
#: Positions this close are the same: solvers add up increments in single precision.
ROUND_OFF = 1e-6
#: A run may turn this share of a branch away from where the test did: an actuator misses its target by a few percent.
PEAK_TOLERANCE = 0.05
# A run that gives back less than this share of a branch, as the load does when a crack opens, has not turned.
_SETBACK = 1 / 3
# A first point is one step from zero if it lies within so many of the longest step. Solvers lengthen steps by half.
_FIRST_STEP = 1.5


class OtherCycles(SurrelError):
    """A run does not go along the axis as the test did."""


class Branch(NamedTuple):
    """The `readings` between two reversals. The axis goes from `start` to `end` in a `direction` of 1, -1, or 0."""

    readings: slice
    direction: float
    start: float
    end: float

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    def tolerance(self, span: float) -> float:
        """Return how far from its end another test or a run may turn."""
        return max(PEAK_TOLERANCE * self.length, END_TOLERANCE * span)


def branches_of(values: Array) -> list[Branch]:
    """Cut an axis at its reversals. A peak, and a rest at the peak, belong to the branch that leads up to it."""
    least = JITTER * np.ptp(values)
    moves = np.flatnonzero(np.diff(values))
    if not len(moves):
        return [Branch(slice(0, len(values)), 0.0, float(values[0]), float(values[0]))]
    first_far = int(np.argmax(np.maximum.accumulate(values) - np.minimum.accumulate(values) > least))
    direction = np.sign(values[first_far] - values[0])
    signs = np.sign(np.diff(values)[moves])
    extremes = [*moves[1:][signs[1:] != signs[:-1]].tolist(), len(values) - 1]
    branches, first, start, peak = [], 0, values[0], first_far
    for i in extremes:
        gain = direction * (values[i] - values[peak])
        if i > peak and gain >= 0:
            peak = i
        elif i > peak and -gain > least:
            branches.append(Branch(slice(first, peak + 1), float(direction), float(start), float(values[peak])))
            first, start, peak, direction = peak + 1, values[peak], i, -direction
    return [*branches, Branch(slice(first, len(values)), float(direction), float(start), float(values[peak]))]


class Interpolation(NamedTuple):
    """Each reading as a `share` of the way from one point of a run, `near`, to another, `far`. NaN if not reached.

    `last` is the run's last point on the path, and `peak_error` the most by which it missed a reversal of the test.
    """

    near: Array
    far: Array
    share: Array
    last: int = 0
    peak_error: float = 0.0

    def __call__(self, values: Array) -> Array:
        """Return the (..., m) readings of (..., k) curves."""
        near = values.take(self.near, axis=-1)
        with np.errstate(invalid="ignore"):
            return near + self.share * (values.take(self.far, axis=-1) - near) if self.share.any() else near


class RunFollower:
    """Follows runs through the branches of readings at `values`. `label` names the axis, and `span` is its range."""

    def __init__(self, values: Array, branches: list[Branch], span: float, label: str) -> None:
        self._values, self._branches, self._span, self._label = values, branches, span, label
        self._same = ROUND_OFF * span
        first, last = self._rests(values)
        #: For repeated readings, how far through their rest each was taken, from 0 to 1.
        self._through_rest = (np.arange(len(values)) - first) / np.maximum(last - first, 1)

    def _rests(self, axis: Array) -> tuple[Array, Array]:
        """Return, for each point, the first and the last of its neighbours at the same position."""
        moved = np.r_[True, np.abs(np.diff(axis)) > self._same]
        starts, rest = np.flatnonzero(moved), np.cumsum(moved) - 1
        return starts[rest], np.r_[starts[1:] - 1, len(axis) - 1][rest]

    def interpolation(self, axis: Array) -> Interpolation:
        """Return how to read a run that has these points. Those that are not finite are passed over."""
        m = len(self._values)
        known = np.flatnonzero(np.isfinite(axis))
        if not len(known):
            return Interpolation(np.zeros(m, dtype=int), np.zeros(m, dtype=int), np.full(m, np.nan))
        if len(known) == m and np.abs(axis[known] - self._values).max() <= self._same:  # even its jitter is the test's
            return Interpolation(known, known, np.zeros(m), int(known[-1]))
        near, far, share, last, peak_error = self._followed(axis[known])
        return Interpolation(known[near], known[far], share, int(known[last]), peak_error)

    def _followed(self, axis: Array) -> Interpolation:
        m = len(self._values)
        near, far, share = np.zeros(m, dtype=int), np.zeros(m, dtype=int), np.full(m, np.nan)
        branches = self._branches
        if not branches[0].direction:  # readings at one position are taken whichever way the run goes
            direction = np.sign(axis[np.argmax(axis != axis[0])] - axis[0]) or 1.0
            branches = [branches[0]._replace(direction=direction)]
        start, peak_error = self._lead_in(axis, branches[0]), 0.0
        for branch, following in zip(branches, [*branches[1:], None], strict=True):
            ahead = branch.direction * axis[start:]
            peak, goes_on = self._checked_peak(ahead, branch, following)
            ahead = ahead[: peak + 1]
            targets = branch.direction * self._values[branch.readings]
            own = self._on_branch(ahead, targets, self._through_rest[branch.readings])
            if branch is branches[0]:
                own.share[targets < self._earliest(ahead)] = np.nan
            if goes_on:
                peak_error = max(peak_error, abs(axis[start + peak] - branch.end))
            else:
                own.share[targets > ahead[-1] + END_TOLERANCE * self._span] = np.nan
            near[branch.readings], far[branch.readings] = start + own.near, start + own.far
            share[branch.readings] = own.share
            start += peak
            if not goes_on:
                break
        return Interpolation(near, far, share, start, peak_error)

    def _lead_in(self, axis: Array, first: Branch) -> int:
        """Return the point at which a run joins the path. If the readings start at a peak, it must first get there."""
        if first.direction * (axis[0] - first.start) <= END_TOLERANCE * self._span:
            return 0
        back = -first.direction * axis
        peak, _ = self._peak(back, near_end=np.inf, least_return=np.inf)
        if peak == len(axis) - 1 and back[peak] - back[0] > JITTER * self._span:
            raise self._other_way(first)
        return peak

    def _peak(self, ahead: Array, near_end: float, least_return: float) -> tuple[int, int]:
        """Return the point at which a rising axis turns back, and the one at which that is sure; else its length.

        From `near_end` on, where the test turned too, a fall of `least_return` is enough.
        """
        front = np.maximum.accumulate(ahead)
        allowed = np.maximum(2 * JITTER * self._span, _SETBACK * (front - ahead[0]))
        allowed = np.where(front >= near_end, np.minimum(allowed, least_return), allowed)
        turned = front - ahead > allowed
        sure = int(turned.argmax()) if turned.any() else len(ahead)
        return sure - 1 - int(ahead[:sure][::-1].argmax()), sure

    def _checked_peak(self, ahead: Array, branch: Branch, following: Branch | None) -> tuple[int, bool]:
        """Return a run's last point on a branch, and whether it goes on to the following one."""
        end = branch.direction * branch.end
        tolerance = END_TOLERANCE * self._span if following is None else branch.tolerance(self._span)
        peak, sure = self._peak(ahead, end - tolerance, np.inf if following is None else following.length / 2)
        reach, afterwards, jitter = ahead[peak], ahead[sure:], JITTER * self._span
        at_peak = f"{self._label} = {branch.direction * reach + 0.0:g}"
        if following is not None and reach > end + tolerance:
            raise self._other_cycles(f"goes on to {at_peak}, where the test turns back at {branch.end:g}")
        if reach >= end - tolerance:
            return peak, following is not None and peak < len(ahead) - 1
        if len(afterwards) and reach - ahead[0] <= jitter and branch.readings.start == 0:
            raise self._other_way(branch)
        # A run that softens after its peak has ended there. One that recovers, or swings past its start, is cycling.
        if len(afterwards) and (afterwards.max() >= reach - jitter or afterwards.min() < min(ahead[0], 0) - jitter):
            raise self._other_cycles(f"turns back at {at_peak}, where the test goes on to {branch.end:g}")
        return peak, False

    def _earliest(self, ahead: Array) -> float:
        """Return the first position that a run covers. Many solvers write nothing before their first step."""
        from_zero = 0 < ahead[0] <= _FIRST_STEP * np.diff(ahead).max(initial=0.0)
        return float((0.0 if from_zero else ahead[0]) - END_TOLERANCE * self._span)

    def _on_branch(self, ahead: Array, targets: Array, through_rest: Array) -> Interpolation:
        """Interpolate where a rising axis first passes each target.

        Beyond an end, extrapolate from a point as far inside, so that a tiny last step cannot give a wild slope.
        """
        front = np.maximum.accumulate(ahead)
        inside = np.clip(targets, front[0], front[-1])
        near = np.searchsorted(front, inside - self._same)
        far = np.where(targets < inside, np.searchsorted(front, 2 * inside - targets), near - 1)
        far = np.where(targets > inside, np.searchsorted(front, 2 * inside - targets, side="right") - 1, far)
        far = np.clip(far, 0, len(ahead) - 1)
        gap, step = targets - ahead[near], ahead[far] - ahead[near]
        is_between = (np.abs(gap) > self._same) & (np.abs(step) > self._same)
        share = np.divide(gap, step, out=np.zeros(len(targets)), where=is_between)
        far = np.where(is_between, far, near)
        if through_rest.any():  # repeated readings are spread over a rest of the run at the same position
            place = near + through_rest * (self._rests(ahead)[1][near] - near)
            near = np.where(is_between, near, np.floor(place).astype(int))
            far = np.where(is_between, far, np.ceil(place).astype(int))
            share = np.where(is_between, share, place % 1)
        return Interpolation(near, far, share)

    def _other_way(self, first: Branch) -> OtherCycles:
        test, run = ("rises", "falls") if first.direction > 0 else ("falls", "rises")
        return OtherCycles(
            f"In the run {self._label} {run} at first, but in the readings it {test}, from {first.start:g} to "
            f"{first.end:g}. Give both the same sign, and list the readings in the order of the test."
        )

    def _other_cycles(self, what: str) -> OtherCycles:
        return OtherCycles(
            f"The run has other cycles than the test: it {what}. Take as the axis what the test controlled, impose its "
            "history on the model in the same units, and list the readings in the order of the test."
        )
