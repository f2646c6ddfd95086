"""Measurements from tables: a column for each quantity, and a row for each repeat or for each point of a curve."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.inference._likelihood.curves import axis_names
from surrel.tables.columns import Columns, present_columns, read_columns
from surrel.tables.parsing.grid import row_list
from surrel.tables.parsing.headers import loose
from surrel.tables.parsing.units import StatedUnits, is_known_unit, same_unit

_FEWEST_COUNTED = 3  # rows, for 1, 2, 3, ... to be their numbers and not readings


class _NamedAxis(list[Array]):
    """The positions of each test's readings. `name` is the model's output that they lie along."""

    def __init__(self, name: str, positions: Iterable[Array]) -> None:
        super().__init__(positions)
        self.name = name


class _Series(NamedTuple):
    """One column's readings of one test, with their errors and positions where the table has them."""

    values: Array
    std: Array | None
    positions: Array | None


class MeasurementTables:
    """Reads the arguments of `Measurements` from one table or a list of them; see `Measurements.read`.

    Attributes
    ----------
    values, std : dict
        By name. `std` has only what the tables give.
    along : dict or None
        The axis of each curve.
    units : list of StatedUnits
        What each column says of its unit, under the name of what it holds.
    warnings : list of str
    place : str
        The tables, as a message names them.
    """

    def __init__(self, source: Any, outputs: Any, along: Any, tests: Any, layout: Mapping[str, Any]) -> None:
        if tests is not None and not (isinstance(tests, str) and along is not None):
            raise SurrelError(
                "tests names the column that tells the tests of a curve apart, and needs along. For tests side by "
                'side, list their columns, as in outputs={"w": ["w_A", "w_B"]}.'
            )
        self._along, self._tests, self._layout = along, tests, dict(layout)
        curves = list(along) if isinstance(along, Mapping) else []
        self._axes = axis_names(along)
        self._columns = _columns_by_name(outputs)
        self._reads_all = not self._columns.keys() - self._axes
        for name in [name for name in curves if not self._reads_all and name not in self._columns]:
            raise unknown("measured curve", name, self._columns, "along")
        self._columns |= {name: [name] for name in [*sorted(self._axes), *curves] if name not in self._columns}
        self._named = [name for name in self._columns if name not in self._axes or name in curves]
        self._refuse_shared_columns()
        self._series: dict[str, list[_Series]] = {}
        self.units: list[StatedUnits] = []
        self._first_units: dict[str, tuple[str, str]] = {}
        self.warnings: list[str] = []
        sources = _sources(source)
        self.place = listing(dict.fromkeys([self._add(each, is_alone=len(sources) == 1) for each in sources]))
        for name in [name for name in self._named if name not in self._series]:
            raise SurrelError(f"None of the tables has a column {self._columns[name][0]!r}: {self.place}.")
        self.values: dict[str, Any] = {}
        self.std: dict[str, Any] = {}
        self.along: Any = None if along is None else {}
        for name, series in self._series.items():
            self._join(name, series)

    def _refuse_shared_columns(self) -> None:
        counts = Counter([self._tests, *(column for own in self._columns.values() for column in own)])
        for column in [column for column, count in counts.items() if count > 1]:
            raise SurrelError(f"The column {column!r} is named twice. It is one reading, an axis or the tests.")

    def _axis_of(self, name: str) -> Any:
        return self._along.get(name) if isinstance(self._along, Mapping) else self._along

    def _axis_columns(self, name: str) -> list[str]:
        axis = self._axis_of(name)
        return self._columns[axis] if isinstance(axis, str) else []

    def _add(self, source: Any, is_alone: bool) -> str:
        """Read one table, and return its name. One of several may lack some of the columns."""
        columns = [column for own in self._columns.values() for column in own]
        by = self._tests
        if not is_alone:
            present = present_columns(source, [], columns, **self._layout)
            curves = [name for name in self._named if set(self._columns[name]) & set(present)]
            axes = [column for name in curves for column in self._axis_columns(name)]
            columns = list(dict.fromkeys([*present, *axes]))
            lacks_axis = self._axes and not any(set(self._columns[axis]) & set(columns) for axis in self._axes)
            by = None if lacks_axis else by
        errors = [f"{name}_std" for name in [*columns, *self._named]]
        table = read_columns(source, columns, errors, others=self._reads_all, by=by, **self._layout)
        self.warnings += table.warnings
        found = {name: [column for column in self._columns[name] if column in table.values] for name in self._named}
        if self._reads_all:
            table = _with_errors_named(table)
            found |= {name: [name] for name in self._other_readings(table, {*columns, *errors})}
        if not any(found.values()):
            raise SurrelError(f"{table.place} has no column of {listing(self._named) or 'readings'}.")
        has_curves = any(own and self._axis_of(name) is not None for name, own in found.items())
        for name, own in found.items():
            for column in own:
                self._add_column(table, name, column, has_curves)
        return table.place

    def _other_readings(self, table: Columns, taken: Collection[str]) -> list[str]:
        """Return the columns that nobody has named, without those of errors, and a first one that counts the rows."""
        errors = {f"{name}_std" for name in table.values}
        names = [name for name in table.values if name not in taken and name not in errors]
        first, column = next(iter(table.values.items()))
        in_tests = all(np.array_equal(column[rows], np.arange(len(rows)) + 1) for rows in table.groups)
        counts_rows = len(column) >= _FEWEST_COUNTED and (in_tests or (column == np.arange(len(column)) + 1).all())
        has_more = len(names) > 1 or any(name in table.values for name in self._named)
        return names[1:] if counts_rows and has_more and first in names else names

    def _add_column(self, table: Columns, name: str, column: str, has_curves: bool) -> None:
        values = table.values[column]
        of_errors = f"{column}_std" if f"{column}_std" in table.values else f"{name}_std"
        std = table.values.get(of_errors)
        self._note_unit(table, name, column)
        self._note_unit(table, f"{name}_std", of_errors)
        positions = self._positions(table, name, column)
        is_read = ~np.isnan(values)
        is_beside_curves = has_curves and self._axis_of(name) is None
        expected = np.full(len(values), not is_beside_curves) if positions is None else ~np.isnan(positions)
        if not is_read.any():
            self.warnings.append(f"{table.place} has no reading of {column!r}.")
        elif (expected & ~is_read).any():
            self.warnings.append(
                f"{table.place} has no number for {column!r} in {row_list(table.rows[expected & ~is_read])}, so that "
                "reading is left out. If the gauge was beyond its range, say so with `observed`."
            )
        for what, known in (("position on its axis", positions), ("error in its _std column", std)):
            if known is not None and len(lost := table.rows[is_read & np.isnan(known)]):
                raise SurrelError(f"{table.place}: the reading of {column!r} in {row_list(lost)} has no {what}.")
        for rows in table.groups:
            if is_beside_curves and len(np.unique(values[rows[is_read[rows]]])) == 1:
                rows = rows[is_read[rows]][:1]  # a specimen's one value, which its rows only repeat
            own = (None if part is None else part[rows] for part in (std, positions))
            self._series.setdefault(name, []).append(_Series(values[rows], *own))

    def _positions(self, table: Columns, name: str, column: str) -> Array | None:
        """Return the axis of a column of readings: the only one, or the one in the same place of its list."""
        axes = self._axis_columns(name)
        own = self._columns.get(name, [name])
        if not axes:
            return None
        if len(axes) not in (1, len(own)):
            raise SurrelError(
                f"The axis {self._axis_of(name)!r} has {len(axes)} columns, but {name!r} has {len(own)}. Give it one "
                "column, or one for each of the curve's."
            )
        axis = axes[own.index(column) % len(axes)]
        if axis not in table.values:
            raise SurrelError(f"{table.place} has {column!r}, but no column {axis!r} for its axis.")
        self._note_unit(table, self._axis_of(name), axis)
        return table.values[axis]

    def _note_unit(self, table: Columns, name: str, column: str) -> None:
        """Keep the unit of a column, and refuse one that differs from that of an earlier column of the same name."""
        header, texts = table.units.columns.get(column, (column, []))
        self.units.append(StatedUnits(table.place, {name: (header, texts)}))
        for text in filter(is_known_unit, texts):
            first, place = self._first_units.setdefault(name, (text, table.place))
            if not same_unit(text, first):
                raise SurrelError(
                    f"{name!r} is in {first} in {place}, but in {text} in the column {header!r} of {table.place}. "
                    "Units are never converted, so give all in the model's."
                )

    def _join(self, name: str, series: list[_Series]) -> None:
        """Enter all readings under one name: a curve as a list for each test, and anything else as repeats."""
        axis = self._axis_of(name)
        if axis is not None:
            series = [each for each in series if not np.isnan(each.values).all()]
            if not series:
                raise SurrelError(f"{self.place} has no reading of the curve {name!r}.")
            positions = [each.positions for each in series if each.positions is not None]
            self.along[name] = _NamedAxis(axis, positions) if positions else axis
        join: Any = np.concatenate if axis is None else list
        self.values[name] = join([each.values for each in series])
        errors = [each.std for each in series if each.std is not None]
        if 0 < len(errors) < len(series):
            raise SurrelError(f"Only some readings of {name!r} have a _std column in {self.place}. Give all one.")
        if errors:
            self.std[name] = join(errors)


def _columns_by_name(outputs: Any) -> dict[str, list[str]]:
    """Return the columns that hold each name."""

    def texts(given: Any) -> list[str]:
        items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not all(isinstance(item, str) and item.strip() for item in items):
            raise SurrelError(f"outputs must be names of columns, or a dict of such by name, not {shorten(outputs)}.")
        return items

    if not isinstance(outputs, Mapping):
        names = texts(() if outputs is None else outputs)
        errors = {f"{name}_std" for name in names}
        return {name: [name] for name in names if name not in errors}
    return {name: texts(outputs[name] if outputs[name] != [] else None) for name in texts(outputs)}


def _with_errors_named(table: Columns) -> Columns:
    """Return the table with a column such as "W STD" under the name of the error of its readings, "W_std"."""
    errors = {loose(f"{name}_std"): f"{name}_std" for name in table.values}
    names = {name: errors.get(loose(name), name) for name in table.values}
    if len(set(names.values())) < len(names):  # names that differ only in their case keep them
        return table
    return table._replace(values={names[name]: column for name, column in table.values.items()})


def _sources(source: Any) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise SurrelError("The list of tables is empty.")
    counts = Counter(os.path.realpath(each) for each in sources if isinstance(each, str | os.PathLike))
    for path in [path for path, count in counts.items() if count > 1]:
        raise SurrelError(f"{path} is listed twice, and its readings must not count twice.")
    return sources
