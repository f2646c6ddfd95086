"""Where the readings of a test lie along an axis, such as a load, a displacement or the time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError, listing, shorten
from surrel.models.paths.cycles import ROUND_OFF, Branch, Interpolation, RunFollower, branches_of


class Path:
    """The positions of readings along an axis, in the order of the test. The axis may rise, fall, rest and reverse.

    Attributes
    ----------
    values : numpy.ndarray
        Shape (m,).
    name : str or None
        The model's output that is the axis.
    travel : numpy.ndarray
        Shape (m,): the distance covered from the first reading up to each. Jitter adds nothing to it.
    branches : list of Branch
        The stretches between reversals. A reversal of up to 2% of the range is jitter, and starts none.
    span : float
        The range of the values, of which the tolerances are shares; for a single position, its size.

    Examples
    --------
    >>> path = Path([0, 2, 4, 2, 0], "load")
    >>> path.travel.tolist()
    [0.0, 2.0, 4.0, 6.0, 8.0]
    >>> path.read([0, 4, 1], [0, 8, 5]).tolist()
    [0.0, 4.0, 8.0, 6.0, nan]
    """

    def __init__(self, values: Any, name: str | None = None) -> None:
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise SurrelError(f'The name of an axis must be text, such as "load", not {shorten(name)}.')
        self.name = name
        self.label = name or "the axis"
        self.values = _positions(values, "The axis" if name is None else f"The axis {name!r}")
        self.span = float(np.ptp(self.values) or abs(self.values[0]))
        self.branches = branches_of(self.values)
        self.travel = np.empty(len(self))
        covered = 0.0
        for branch in self.branches:
            progress = branch.direction * (self.values[branch.readings] - branch.start)
            self.travel[branch.readings] = covered + np.maximum.accumulate(progress)
            covered += branch.length
        self._follower = RunFollower(self.values, self.branches, self.span, self.label)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Path({len(self)} readings along {self.label}, {len(self.branches)} branch(es))"

    def read(self, axis: Any, values: Any) -> Array:
        """Return a run's curve at the readings, interpolated linearly from its own points, branch by branch.

        - A reading that the run never reached is NaN. So is all that follows a peak which lies short of the test's.
        - The curve is extended in a straight line by up to 1% of the readings' range at either end, back to zero if
          its first point lies one step from there, and to a reversal that it misses by up to 5% of the branch.
        - A run that gives back up to a third of a branch and then goes on, as at a crack, is read where it first
          passes each position. What it does after the last reading does not matter.
        - Repeated readings are spread evenly over the points that the run has at that very position.

        Raises
        ------
        OtherCycles
            If the run turns elsewhere than the test, or goes the other way.
        """
        axis, values = floats("A run's axis", axis), floats("A run's curve", values)
        if axis.ndim != 1 or values.shape != axis.shape or not len(axis):
            raise SurrelError(
                f"A run's curve needs one value for each point of {self.label}, but their shapes are {values.shape} "
                f"and {axis.shape}."
            )
        return self.interpolation(axis)(values)

    def interpolation(self, axis: Array) -> Interpolation:
        """Return what `read` does to every curve with these points."""
        return self._follower.interpolation(axis)

    @classmethod
    def joined(cls, paths: Sequence["Path"]) -> tuple["Path", list[Array]]:
        """Return one path with the points of several tests, and for each test the places of its readings on that.

        The tests must go the same way and turn at about the same positions; one may stop before another. They share
        equal positions on a branch, but the repeated readings of one test stay apart.
        """
        if not paths:
            raise SurrelError("There are no tests to join.")
        if len({path.name for path in paths}) > 1:
            labels = dict.fromkeys(path.name or "one without a name" for path in paths)
            raise SurrelError(f"Tests of one curve must share an axis, but these lie along {listing(labels)}.")
        if all(np.array_equal(path.values, paths[0].values) for path in paths):
            return paths[0], [np.arange(len(path)) for path in paths]
        longest = max(paths, key=lambda path: (len(path.branches), path.travel[-1]))
        for number, path in enumerate(paths, 1):
            _require_same_cycles(path, longest, f"test {number}", f"test {paths.index(longest) + 1}")
        outwards = 1.0 if any((path.values > 0).any() for path in paths) else -1.0
        same = ROUND_OFF * max(path.span for path in paths)
        values, places = np.empty(0), [np.empty(0, dtype=int) for _ in paths]
        for j, branch in enumerate(longest.branches):
            direction = branch.direction or outwards
            parts = [path.values[path.branches[j].readings] if j < len(path.branches) else values[:0] for path in paths]
            merged, own_places = _merged([direction * part for part in parts], same)
            places = [np.r_[before, len(values) + own] for before, own in zip(places, own_places, strict=True)]
            values = np.r_[values, direction * merged]
        return cls(values, longest.name), places


def _positions(given: Any, subject: str) -> Array:
    values = floats(subject, given) + 0.0
    if values.ndim != 1 or not len(values):
        raise SurrelError(f"{subject} must be a list with a number for each reading, not {shorten(given)}.")
    if not np.isfinite(values).all():
        missing = np.flatnonzero(~np.isfinite(values)) + 1
        raise SurrelError(f"{subject} has no finite value at reading {listing(missing)}. Leave such readings out.")
    values.flags.writeable = False
    return values


def _require_same_cycles(path: Path, longest: Path, own: str, other: str) -> None:
    def course(branch: Branch) -> str:
        return f"from {branch.start:g} to {branch.end:g}"

    for branch, model in zip(path.branches, longest.branches, strict=False):
        excess = model.direction * (branch.end - model.end)
        tolerance = model.tolerance(longest.span)
        turns_late = excess > tolerance and model is not longest.branches[-1]
        turns_early = excess < -tolerance and branch is not path.branches[-1]
        if branch.direction * model.direction < 0 or turns_late or turns_early:
            raise SurrelError(
                f"One run cannot follow all tests of a curve: {own} takes {path.label} {course(branch)}, where {other} "
                f"takes it {course(model)}. Let the model return a curve for each history, under its own name."
            )


def _merged(parts: Sequence[Array], same: float) -> tuple[Array, list[Array]]:
    """Return rising positions that hold those of every part, and the places of each part's among them."""
    everything = np.sort(np.concatenate(parts))
    distinct = everything[np.r_[True, np.diff(everything) > same]]
    positions = [np.searchsorted(distinct, part, side="right") - 1 for part in parts]
    counts = np.max([np.bincount(own, minlength=len(distinct)) for own in positions], axis=0)
    firsts = np.cumsum(counts) - counts
    places = []
    for own in positions:
        order = np.argsort(own, kind="stable")
        repeat = np.empty(len(own), dtype=int)
        repeat[order] = np.arange(len(own)) - np.searchsorted(own[order], own[order])
        places.append(firsts[own] + repeat)
    return np.repeat(distinct, counts), places
