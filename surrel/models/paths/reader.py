"""Reading one curve of many runs onto a path."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.models.paths.cycles import END_TOLERANCE, Interpolation, OtherCycles
from surrel.models.paths.path import Path


def _same_axes(axes: Array) -> Iterator[Array]:
    """Yield the rows of the runs that share an axis."""
    if all((axes[rows] == axes[0]).all() for rows in blocks(*axes.shape)):
        yield from [np.arange(len(axes))] if len(axes) else []
        return
    groups: dict[bytes, list[int]] = defaultdict(list)
    for row, axis in enumerate(axes):
        groups[axis.tobytes()].append(row)
    yield from map(np.array, groups.values())


class _Range:
    """How many runs something happened in, and between which positions."""

    def __init__(self) -> None:
        self.count, self._least, self._most = 0, math.inf, -math.inf

    def add(self, positions: Array) -> None:
        self.count += len(positions)
        self._least, self._most = positions.min(initial=self._least), positions.max(initial=self._most)

    def __str__(self) -> str:
        return " to ".join(dict.fromkeys([f"{self._least:g}", f"{self._most:g}"]))


class CurveReader:
    """Reads one curve of many runs onto its path, and keeps count of those that do not cover it."""

    def __init__(self, name: str, path: Path) -> None:
        self._name, self.path = name, path
        self._ended, self._began = _Range(), _Range()
        self._n_followed = self._n_unreadable = 0
        self._first_fault = ""
        self._peak_error = 0.0

    def as_it_is(self, values: Array, counts: Array) -> Array:
        """Return a curve that has no axis, and so must have a point for each reading."""
        m = len(self.path)
        wrong = [int(counts[row]) for row in np.flatnonzero(counts != m) if not np.isnan(values[row]).all()]
        if wrong or (not len(values) and values.shape[1] != m):
            axis = "name their axis, and return it" if self.path.name is None else f"return {self.path.name!r} too,"
            raise SurrelError(
                f"The model's {self._name} has {[*wrong, values.shape[1]][0]} point(s), but there are {m} readings. "
                f"Either give {self._name} one point for each reading, or {axis} as an output with a value for each "
                f"point of {self._name}."
            )
        return values[:, :m] if values.shape[1] >= m else np.full((len(values), m), np.nan)

    def read(self, axes: Array, values: Array, counts: tuple[Array, Array] | None = None) -> Array:
        """Return (n, m) readings. With the `counts` of points in axis and curve, the runs enter the warnings."""
        width = min(axes.shape[1], values.shape[1])
        readings = np.full((len(values), len(self.path)), np.nan)
        for rows in _same_axes(axes):
            axis = axes[rows[0], :width]
            if counts is not None:
                rows = self._of_equal_length(rows, axis, values, *counts)
            try:
                interpolation = self.path.interpolation(axis)
            except OtherCycles as error:
                self._note_fault(0 if counts is None else len(rows), str(error))
                continue
            for block in blocks(len(rows), width):
                own = values[rows[block]]
                readings[rows[block]] = read = interpolation(own)
                if counts is not None:
                    self._note(axis, own[:, :width], read, interpolation)
        if self._n_unreadable and not self._n_followed:
            raise SurrelError(f"{self._name} cannot be compared with its readings. {self._first_fault}")
        return readings

    def _of_equal_length(self, rows: Array, axis: Array, values: Array, of_axis: Array, of_curve: Array) -> Array:
        differs = of_axis[rows] != of_curve[rows]
        for row in rows[differs]:
            if not (np.isnan(values[row]).all() or np.isnan(axis).all()):
                lengths = f"{of_curve[row]} point(s) of {self._name}, but {of_axis[row]} of {self.path.label}"
                self._note_fault(1, f"The run has {lengths}. Give both at every step.")
        return rows[~differs]

    def _note_fault(self, count: int, message: str) -> None:
        self._n_unreadable += count
        self._first_fault = self._first_fault or (message if count else "")

    def _note(self, axis: Array, values: Array, readings: Array, interpolation: Interpolation) -> None:
        self._peak_error = max(self._peak_error, interpolation.peak_error)
        lacks = np.isnan(readings[:, [0, -1]])
        is_short = lacks.any(axis=1)
        self._n_followed += int((~is_short).sum())
        if is_short.any():
            known = ~np.isnan(values + axis)[:, : interpolation.last + 1]
            is_short &= known.any(axis=1)  # the others have failed
            self._n_followed += int(is_short.sum())
            first, last = axis[known.argmax(axis=1)], axis[interpolation.last - known[:, ::-1].argmax(axis=1)]
            is_late = lacks[:, 0] & (self.path.branches[0].direction * (first - self.path.values[0]) > 0)
            self._began.add(first[is_short & is_late])
            self._ended.add(last[is_short & (lacks[:, 1] | ~is_late)])

    def warnings(self) -> list[str]:
        name, axis, positions = self._name, self.path.label, self.path.values
        notes = []
        if self._ended.count:
            notes.append(
                f"{self._ended.count:,} run(s) ended at {axis} = {self._ended}, before the last reading of {name} at "
                f"{positions[-1]:g}, and have no {name} from there on. If that is not collapse, run the model further."
            )
        if self._began.count:
            notes.append(
                f"{self._began.count:,} run(s) began at {axis} = {self._began}, after the first reading of {name} at "
                f"{positions[0]:g}, and have no {name} before that. Record the start, or leave those readings out."
            )
        if self._n_unreadable:
            notes.append(f"{self._n_unreadable:,} run(s) have no {name} at the readings. {self._first_fault}")
        if self._peak_error > END_TOLERANCE * self.path.span:
            notes.append(
                f"The runs turn up to {self._peak_error:.3g} in {axis} away from where the test did, which shifts "
                f"{name} after each reversal. Impose the measured history on the model."
            )
        return notes
