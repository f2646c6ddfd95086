"""Measured curves: from the readings of one or more tests to a table with a column for each position on one path."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.base.expression import Expression
from surrel.models.any_model import bind
from surrel.models.binding import BoundModel
from surrel.models.on_paths import OnPaths
from surrel.models.paths import Path
from surrel.probability.inputs import Inputs


def names_in(key: str) -> tuple[str, ...]:
    """Return the names that a key of the values uses if it is an expression, or else the key itself."""
    try:
        return Expression(key).names
    except SurrelError:
        return (key,)


def paths_by_curve(paths: Mapping[Any, Path], inputs: Collection[str]) -> dict[str, Path]:
    """Return each path under the name of the one curve that its key is, or is an expression of."""
    curves = {key: [name for name in names_in(key) if name not in inputs] for key in paths if key}
    for key, names in curves.items():
        if len(names) > 1 and paths[key].name:
            raise SurrelError(
                f"The measured curve {key!r} uses the outputs {listing(names)}, but only one can be read along "
                f"{paths[key].name!r}. Let the model return the measured curve as one output."
            )
    return {names[0]: paths[key] for key, names in curves.items() if len(names) == 1}


class OnAxes(OnPaths):
    """A model on the paths of some measurements, by their keys. A key may be an expression of one curve and inputs."""

    def __init__(
        self, model: Any, paths: Mapping[str | None, Path], reductions: Mapping[str, Expression] | None = None
    ) -> None:
        super().__init__(model, {key: path for key, path in paths.items() if key}, reductions)

    def _bind(self, inputs: Inputs) -> BoundModel:
        return bind(OnPaths(self.model, paths_by_curve(self.paths, inputs.names), self.reductions), inputs)


class CurveLayout(NamedTuple):
    """The path of a curve. For each test, `rows` says which of its readings have a position, and `places` where."""

    path: Path
    rows: list[Array]
    places: list[Array]

    def fits(self, value: Any) -> bool:
        """Return whether there is an entry for each reading, of one test or of each."""
        return _fits(_tests(value), self.rows)

    def arranged(self, what: str, value: Any) -> Array:
        """Return entries for the readings as a row for each test, with NaN at the positions that it lacks."""
        tests = _tests(value)
        table = np.full((max(len(tests), len(self.rows)), len(self.path)), np.nan)
        for k, row in enumerate(table):
            own = floats(what, tests[k % len(tests)])
            row[self.places[k % len(self.rows)]] = own[self.rows[k % len(self.rows)]]
        return table


def curve_layouts(entries: Mapping[Any, Any], along: Any) -> dict[Any, CurveLayout]:
    """Return the layout of each entry that is a curve. The axes are numbers, or the names of other entries."""
    if isinstance(along, Mapping):
        for name in [name for name in along if name not in entries]:
            raise unknown("measured curve", name, map(str, entries), "along")
        return {name: _layout(name, entries, axis) for name, axis in along.items()}
    positions = _tests(_positions(entries, along))
    others = [name for name in entries if not (isinstance(along, str) and name == along)]
    curves = [name for name in others if _fits(_tests(entries[name]), positions)]
    return {name: _layout(name, entries, along) for name in curves or others[:1]}


def axis_names(along: Any) -> set[str]:
    """Return the entries of the values that are axes."""
    return {axis for axis in (along.values() if isinstance(along, Mapping) else [along]) if isinstance(axis, str)}


def _positions(entries: Mapping[Any, Any], axis: Any) -> Any:
    if isinstance(axis, str) and axis not in entries:
        raise unknown("axis", axis, [name for name in entries if name is not None], "the values")
    positions = entries[axis] if isinstance(axis, str) else axis
    if not _tests(positions):
        raise SurrelError(f"along must give the position of each reading, such as its load, not {shorten(positions)}.")
    return positions


def _layout(name: str | None, entries: Mapping[Any, Any], axis: Any) -> CurveLayout:
    subject = "the values" if name is None else repr(name)
    positions = [floats("along", test) for test in _tests(_positions(entries, axis))]
    readings = _tests(entries[name])
    if not _fits(readings, positions):
        raise SurrelError(
            f"along has {listing(map(len, positions))} positions, but there are {listing(map(len, readings)) or 1} "
            f"readings of {subject}. Give one position for each reading, and several tests as a list for each."
        )
    rows = [~np.isnan(test) for test in positions]
    for k, test in enumerate(readings):
        lost = np.flatnonzero(~rows[k % len(rows)] & ~np.isnan(floats(f"The values of {subject}", test)))
        if len(lost):
            raise SurrelError(f"Reading {listing(lost + 1)} of {subject} has no position on its axis.")
    label = axis if isinstance(axis, str) else getattr(axis, "name", None)  # a column of a DataFrame has a name
    label = label if isinstance(label, str) and name is not None else None
    path, places = Path.joined([Path(test[own], label) for test, own in zip(positions, rows, strict=True)])
    return CurveLayout(path, rows, places)


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def _tests(value: Any) -> list[Any]:
    """Return a list of numbers as one test, and a list of lists as several. Anything else has none."""
    if not _is_list(value) or not len(value):
        return []
    parts = list(value.to_numpy() if hasattr(value, "iloc") else value)
    if all(map(_is_list, parts)):
        return parts
    return [np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value]


def _fits(tests: list[Any], positions: list[Any]) -> bool:
    if not tests or (len(tests) != len(positions) and len(positions) > 1):
        return False
    return all(len(test) == len(positions[k % len(positions)]) for k, test in enumerate(tests))
