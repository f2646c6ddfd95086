"""Matching the values of `Measurements` to a model's outputs, as one table of repeats by measured quantity."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array, between
from surrel.base.errors import SurrelError, listing, refuse_other_case, suggestion
from surrel.base.expression import columns_named
from surrel.inference._likelihood.measurements import Measurements
from surrel.probability import nataf
from surrel.probability.distribution import Distribution

_MOST_CORRELATED = 4000  # their matrix takes 128 MB, and about a second to factorise


class MatchedReadings(NamedTuple):
    """The N readings that are not missing, repeat by repeat, of m quantities."""

    names: tuple[str, ...]
    #: (m,): where each quantity stands among the outputs, followed by the inputs and the measured expressions.
    columns: Array
    #: (m,): which inferred size multiplies its error, or -1.
    unknown: Array
    #: (N,) each: the value, its error, which quantity it is of, and in which repeat.
    values: Array
    std: Array
    which: Array
    repeat: Array
    #: (N, N), or None for independent errors.
    correlation: Array | None
    #: The entries of the values, by their keys; None is that of an array.
    entries: dict[str | None, "MatchedEntry"]

    def first(self, count: int) -> "MatchedReadings":
        """Return the first few readings."""
        kept, which = np.unique(self.which[:count], return_inverse=True)
        correlation = None if self.correlation is None else self.correlation[:count, :count]
        quantities = tuple(self.names[j] for j in kept), self.columns[kept], self.unknown[kept]
        readings = self.values[:count], self.std[:count], which, self.repeat[:count]
        return MatchedReadings(*quantities, *readings, correlation, {})

    def by_name(self) -> Iterator[tuple[str, str | None, "MatchedEntry"]]:
        """Yield a name, the key and the quantities of each output or curve that has a reading."""
        for key, entry in self.entries.items():
            if key is not None and len(entry.rows):
                yield key, key, entry
            elif len(curves := {re.sub(r"_?\d+$", "", self.names[row]) for row in entry.rows}) == 1:
                yield (curves.pop() if entry.width > 1 else self.names[entry.rows[0]]), key, entry
            else:
                yield from ((self.names[row], key, MatchedEntry(row[None], np.zeros(1, int), 1)) for row in entry.rows)


class MatchedEntry(NamedTuple):
    """The quantities under one key, and the place of each among its `width` columns, of which some may be unread."""

    rows: Array
    places: Array
    width: int


class _Entry(NamedTuple):
    """The values under one name, or all of an array, and the quantities that their columns belong to."""

    key: str | None
    values: Array
    columns: list[int]


def match(
    measurements: Measurements, outputs: Sequence[str], inputs: Sequence[str], named: bool, derived: Mapping[str, int]
) -> MatchedReadings:
    """Return the readings for a model with these outputs. `derived` has the width of each measured expression."""
    labels = [*outputs, *inputs]
    of_derived = {}
    for key, width in derived.items():
        of_derived[key] = list(range(len(labels), len(labels) + width))
        labels += [key] if width == 1 else [f"{key}_{j + 1}" for j in range(width)]
    entries = _entries(measurements, outputs, inputs, named, of_derived)
    columns = [j for entry in entries for j in entry.columns]
    if len(set(columns)) < len(columns):
        raise SurrelError(f"The values give an output twice: {listing(labels[j] for j in columns)}.")
    rows = max(entry.values.size // len(entry.columns) for entry in entries)
    table, errors = np.full((2, rows, len(columns)), np.nan)
    unknown = np.full(len(columns), -1)
    for entry in entries:
        own = np.isin(columns, entry.columns)
        values = entry.values.reshape(-1, len(entry.columns))
        table[: len(values), own] = values
        errors[: len(values), own], inferred = _error(measurements, entry)
        if inferred is not None:
            unknown[own] = list(measurements._unknowns).index(inferred)
    present = ~np.isnan(table)
    bad = present & ~(errors > 0)
    if bad.any():
        row, j = np.argwhere(bad)[0]
        raise SurrelError(
            f"The reading {table[row, j]:g} of {labels[columns[j]]!r} has no error. Give it a positive std; a "
            "relative error alone is zero for a value of zero."
        )
    names = [labels[j] for j in columns]
    correlation = _correlation(measurements._correlation, names, present)
    repeat, of_column = np.nonzero(present)
    kept, which = np.unique(of_column, return_inverse=True)
    if correlation is not None and len(set(unknown[kept])) > 1:
        raise SurrelError("With correlated errors, an inferred std must be one for all outputs.")
    quantities = tuple(names[j] for j in kept), np.array(columns)[kept], unknown[kept]
    matched = _matched_entries(entries, quantities[1])
    return MatchedReadings(*quantities, table[present], errors[present], which, repeat, correlation, matched)


def _matched_entries(entries: list[_Entry], read: Array) -> dict[str | None, MatchedEntry]:
    """Return where each entry stands among the columns that have a reading."""
    matched = {}
    for entry in entries:
        rows, places = np.flatnonzero(np.isin(read, entry.columns)), np.flatnonzero(np.isin(entry.columns, read))
        matched[entry.key] = MatchedEntry(rows, places, len(entry.columns))
    return matched


def _entries(
    measurements: Measurements,
    outputs: Sequence[str],
    inputs: Sequence[str],
    named: bool,
    derived: dict[str, list[int]],
) -> list[_Entry]:
    values = measurements._values
    assert values is not None
    if not isinstance(values, dict):
        if not outputs:
            raise SurrelError("With no model, give the values as a dict by input name.")
        whole = _shaped(_Entry(None, values, list(range(len(outputs)))), f"the outputs {listing(outputs)}")
        sizes = [size for size in measurements._sizes.values() if isinstance(size, dict)]
        if not sizes:
            return [whole]
        if measurements._paths:
            raise SurrelError("The values are one curve without a name, so give its error as a number or a list.")
        for name in [name for size in sizes for name in size if name not in outputs]:
            raise SurrelError(f"An error is given for {name!r}, which is not an output. {suggestion(name, outputs)}")
        return [_Entry(name, values.reshape(-1, len(outputs))[:, j], [j]) for j, name in enumerate(outputs)]
    unmatched = [name for name in values if name not in outputs and name not in inputs and name not in derived]
    is_one_curve = (
        len(unmatched) == 1 and unmatched[0] in measurements._paths and columns_named("y", outputs) == [*outputs]
    )
    entries = []
    for name, part in values.items():
        curve = [j for j, label in enumerate(outputs) if label.removeprefix(f"{name}_").isdecimal()]
        curve = list(range(len(outputs))) if is_one_curve else curve
        if name in derived:
            columns = derived[name]
        elif name not in unmatched:
            columns = [[*outputs, *inputs].index(name)]
        elif curve or (not named and len(outputs) == len(unmatched) == 1):
            refuse_other_case(name, () if curve else inputs, "the measurements")
            columns = curve or [0]
        else:
            raise SurrelError(
                f"{name!r} is measured, but is neither an output of the model nor an input. "
                f"{suggestion(name, [*outputs, *inputs])} To read only some columns of a table, name them in outputs."
            )
        if name in measurements._paths and len(columns) == 1 < part.shape[1]:
            raise SurrelError(f"{name!r} is no curve, but along gives it an axis. Give along as a dict by curve.")
        entries.append(_shaped(_Entry(name, part, columns), repr(name)))
    return entries


def _shaped(entry: _Entry, what: str) -> _Entry:
    shape, width = entry.values.shape, len(entry.columns)
    if shape[-1:] != (width,) and not (width == 1 and len(shape) < 2):
        wanted = "a list of readings" if width == 1 else f"{width} values, or a row of {width} for each repeat"
        hint = " To read a curve at other points, name its axis in along, and let the model return that." * (width > 1)
        raise SurrelError(
            f"Values of shape {shape} do not fit {what}. Give {wanted}, or a dict by name. NaN is a missing reading."
            f"{hint}"
        )
    return entry


def _error(measurements: Measurements, entry: _Entry) -> tuple[Array, tuple[str, str | None] | None]:
    """Return the std of an entry's readings, and the inferred size that multiplies it, if any."""
    values = entry.values.reshape(-1, len(entry.columns))
    level = np.abs(np.nansum(values, axis=0)) / np.maximum((~np.isnan(values)).sum(axis=0), 1)
    parts = []
    inferred = None
    for kind, given in measurements._sizes.items():
        size = given.get(entry.key or "") if isinstance(given, dict) else given
        if size is None:
            continue
        if isinstance(size, Distribution):
            size = np.ones(())
            inferred = kind, entry.key if isinstance(given, dict) else None
        if size.size > 1 and size.shape not in (entry.values.shape, (len(entry.columns),)):
            raise SurrelError(
                f"{kind} has shape {size.shape}, but the values have {entry.values.shape}. Give one number, one for "
                "each output or one for each reading. For a covariance matrix, give std and correlation."
            )
        size = np.broadcast_to(size.reshape(-1, 1 if size.size == 1 else len(entry.columns)), values.shape)
        parts.append(size * level if kind == "relative" else size)
    if inferred and len(parts) > 1:
        raise SurrelError("An inferred error cannot be added to another. Give an output either std or relative.")
    return np.hypot.reduce([np.zeros(values.shape), *parts]), inferred


def _correlation(given: Any, names: list[str], present: Array) -> Array | None:
    if given is None:
        return None
    row, column = np.nonzero(present)
    if len(row) > _MOST_CORRELATED:
        raise SurrelError(f"At most {_MOST_CORRELATED:,} readings can be correlated, not {len(row):,}. Average some.")
    if isinstance(given, Real):
        matrix = np.full((len(row), len(row)), between("correlation", given, -1, 1))
        np.fill_diagonal(matrix, 1.0)
    elif len(names) == 1 and not isinstance(given, Mapping):
        matrix = nataf.pearson_matrix(given, [str(i) for i in range(len(present))])[np.ix_(row, row)]
    else:
        pairs = [pair for pair in given if isinstance(pair, tuple)] if isinstance(given, Mapping) else []
        for name in [name for pair in pairs for name in pair if name not in names]:
            raise SurrelError(f"The correlation names {name!r}, which is not measured. {suggestion(name, names)}")
        matrix = nataf.pearson_matrix(given, names)[np.ix_(column, column)] * (row[:, None] == row)
    try:
        np.linalg.cholesky(matrix - 1e-12 * np.eye(len(row)))
    except np.linalg.LinAlgError:
        raise SurrelError("The correlations of the errors are impossible: they are not positive definite.") from None
    return matrix
