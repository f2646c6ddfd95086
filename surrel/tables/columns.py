"""Named numeric columns from any table. Every feature that reads a table goes through here."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array, choice, number
from surrel.base.errors import SurrelError, listing, shorten
from surrel.tables.parsing.cells import tidy
from surrel.tables.parsing.decimal_separator import column_values
from surrel.tables.parsing.grid import RECALCULATE, Grid, row_list
from surrel.tables.parsing.headers import candidates, label, locate, without_unit
from surrel.tables.parsing.rows import data_rows
from surrel.tables.parsing.units import StatedUnits, stated_units
from surrel.tables.sources.any_source import open_grid

_SAME_NUMBER = 1e-12  # for `where`: a spreadsheet keeps 15 digits


class Columns(NamedTuple):
    """Columns by name, each row's number in the source, warnings, the source's name for messages, and its units.

    `groups` has the positions of the rows that share a label in the column `by`, or else of all rows.
    """

    values: dict[str, Array]
    rows: Array
    warnings: tuple[str, ...]
    place: str
    units: StatedUnits = StatedUnits()
    groups: Sequence[Array] = ()


def read_columns(
    source: Any,
    names: Sequence[str],
    optional: Sequence[str] = (),
    *,
    filled: Collection[str] = (),
    others: bool = False,
    by: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Columns:
    """Read numeric columns, with NaN for empty cells and error values.

    The table must have the `names`, and may have the `optional` ones. An empty cell is an error in the columns that
    are `filled`. With `others`, every other numeric column is added, under its header without the unit, and all are in
    the table's order. The column `by` holds a number or a label that sorts the rows into groups. The other arguments
    are those of `read_trials`.
    """
    conditions = _conditions(where)
    labels = [] if by is None else [by]
    grid, found = _open(
        source, [*names, *labels], optional, conditions, sheet=sheet, decimal=decimal, encoding=encoding
    )
    grid.fill_merged({found[name] for name in [*filled, *labels, *conditions]})
    used = {name: found[name] for name in [*names, *optional] if name in found}
    if others:
        used |= _other_columns(grid, found, [used[name] for name in names])
    if not used:
        wanted = ", ".join([*optional, *conditions])
        raise SurrelError(f"{grid.place} has none of the columns {wanted}. {grid.advice}".strip())
    rows = data_rows(grid, used, filled)
    if not len(rows):
        raise SurrelError(f"{grid.place} has no rows of numbers below its header. {grid.advice}".strip())
    chosen = np.ones(len(rows), dtype=bool)
    for name, value in conditions.items():
        # The rows that `where` leaves out still help to settle the decimal mark.
        numbers = column_values(grid, found[name], rows, used.values())[chosen] if isinstance(value, float) else None
        chosen[np.flatnonzero(chosen)] = _matching(grid, rows[chosen], name, found[name], value, numbers)
    _check_formulas(grid, used, filled, others)
    _check_cells(grid, used, rows[chosen], filled)
    values = {name: column_values(grid, j, rows, used.values())[chosen] for name, j in used.items()}
    values = {name: values[name] for name in sorted(used, key=used.__getitem__)} if others else values
    groups = [np.arange(chosen.sum())] if by is None else _groups(grid, rows[chosen], found[by])
    units = stated_units(grid, used, first_row=rows[0])
    return Columns(values, grid.rows[rows[chosen]], tuple(dict.fromkeys(grid.warnings)), grid.place, units, groups)


def present_columns(
    source: Any, names: Sequence[str], optional: Sequence[str], *, where: Any = None, **layout: Any
) -> list[str]:
    """Return those of the names that the table has, in its own order. The arguments are those of `read_columns`."""
    _, found = _open(source, names, optional, _conditions(where), **layout)
    return sorted(found, key=found.__getitem__)


def _open(
    source: Any, names: Sequence[str], optional: Sequence[str], conditions: Mapping[str, Any], **layout: Any
) -> tuple[Grid, dict[str, int]]:
    """Return the table's cells, and the column of each name that has one."""
    if layout["decimal"] is not None:
        choice("decimal", layout["decimal"], (".", ","))
    required = list(dict.fromkeys([*names, *conditions]))
    wanted = list(dict.fromkeys([*required, *optional]))
    words = [value for value in conditions.values() if isinstance(value, str)]
    grid = open_grid(source, required, wanted, words, **layout)
    grid.decimal = layout["decimal"]
    titles = list(grid.titles)
    for name, (closest, *_) in candidates(titles, wanted).items():
        if name not in candidates(grid.header, wanted):
            parts = listing(map(repr, grid.titles[titles[closest[0]]]))
            fix = f"Use the name of the one that you mean in place of {name!r}."
            raise SurrelError(f"{grid.place}: {name!r} stands over several columns: {parts}. {fix}")
    found, warnings = locate(grid.place, grid.header, required, wanted, grid.advice)
    grid.warnings += warnings
    return grid, found


def _conditions(where: Any) -> dict[str, Any]:
    if where is None:
        return {}
    if not isinstance(where, Mapping) or not all(isinstance(name, str) for name in where):
        raise SurrelError(f'where must map column names to values, as in {{"set": 1}}, not {shorten(where)}.')
    for name, value in where.items():
        if not isinstance(value, str | Real | np.bool_):
            raise SurrelError(f"where needs one number or text for {name!r}, not {shorten(value)}.")
    return {k: v if isinstance(v, str | bool | np.bool_) else number(f"{k} in where", v) for k, v in where.items()}


def _matching(grid: Grid, rows: Array, name: str, j: int, wanted: Any, numbers: Array | None) -> Array:
    """Return which rows have the wanted text in column `j`, or the wanted number among their `numbers`."""
    cells = [grid.columns[j][i] for i in rows.tolist()]
    if numbers is None:
        texts = np.array([label(cell).casefold() for cell in cells])
        same, empty = texts == tidy(wanted).casefold(), texts == ""
    else:
        same, empty = np.isclose(numbers, wanted, rtol=_SAME_NUMBER, atol=0), np.isnan(numbers)
    if not same.any():
        seen = listing(dict.fromkeys(label(cell)[:40] for cell in cells))
        raise SurrelError(f"{grid.place} has no row where {name} is {shorten(wanted)}. It has: {seen}.")
    if empty.any():
        grid.warn(
            f"skipped {row_list(grid.rows[rows[empty]])}, with no value of {name} to compare with {shorten(wanted)}. "
            "If its cells are merged, fill in each row."
        )
    return same


def _groups(grid: Grid, rows: Array, j: int) -> list[Array]:
    """Return the positions among `rows` that share a label in column `j`. A label may also head its rows, once."""
    numbers = grid.numbers(j).take(rows)
    keys: list[Any] = [label(grid.columns[j][i]).casefold() for i in rows.tolist()]
    if (numbers.numeric | numbers.missing).all():  # so that 1 and 1.0 are the same
        keys = column_values(grid, j, rows, [j]).tolist()
    stated = np.flatnonzero(~numbers.missing)
    if numbers.missing.any() and (numbers.missing[0] or len({keys[k] for k in stated}) < len(stated)):
        fix = "Give each row its label, or only the first row of each group."
        raise grid.error(rows[numbers.missing][0], j, f"the cell is empty. {fix}")
    groups: dict[Any, list[int]] = {}
    for k, head in enumerate(stated[np.cumsum(~numbers.missing) - 1]):
        groups.setdefault(keys[head], []).append(k)
    return [np.array(group) for group in groups.values()]


def _other_columns(grid: Grid, found: Mapping[str, int], required: Sequence[int]) -> dict[str, int]:
    """Return the named columns that hold more numbers than text, so that one bad cell cannot hide a column."""
    rows = np.ones(len(grid.rows), dtype=bool)
    for j in required:
        rows &= grid.numbers(j).numeric
    chosen = {}
    for j, text in enumerate(grid.header):
        if j in found.values() or text == "#" or text.startswith("Unnamed: "):  # as pandas names its index
            continue
        n_numbers = grid.numbers(j).numeric[rows].sum()
        n_filled = (~grid.numbers(j).missing[rows]).sum()
        if text and n_numbers and 2 * n_numbers >= n_filled:
            chosen[j] = text
        elif text and rows.any() and (n_numbers or not n_filled):
            grid.warn(f"the column {shorten(text)} has few or no numbers, and is left out.")
        elif n_numbers and j > min(found.values(), default=0):
            grid.warn(f"column {j + 1} has numbers but no name, and is left out.")
    counts = Counter([*found, *map(without_unit, chosen.values())])
    result: dict[str, int] = {}
    for j, text in chosen.items():
        name = without_unit(text) if counts[without_unit(text)] == 1 else text
        if result.setdefault(name, j) != j:
            both = f"columns {result[name] + 1} and {j + 1}"
            raise SurrelError(f"{grid.place} has a duplicate column {shorten(name)}: {both}. Rename or delete one.")
        if grid.encoding_guessed and not name.isascii():
            grid.warnings.append(f"{grid.place} is not UTF-8. If the name {shorten(name)} is wrong, give `encoding`.")
    return result


def _check_formulas(grid: Grid, used: Mapping[str, int], filled: Collection[str], others: bool) -> None:
    """Name the rows whose formulas were never calculated: an error where a number is needed, and else a warning."""
    summaries = {i for i, _ in grid.formulas.sums}
    needed = {used[name] for name in filled}
    for j in range(len(grid.header)) if others else used.values():
        lacking, zeros = (
            sorted(grid.rows[0] + i for i, k in cells if k == j and i not in summaries)
            for cells in (grid.formulas.no_result, grid.formulas.uncertain_zeros)
        )
        start = f"{grid.place}: the column {grid.header[j]!r} has formulas"
        if lacking:
            problem = f"{start} with no stored result, or with 0 in its place, in {row_list(lacking)}."
            if j in needed:
                raise SurrelError(f"{problem} {RECALCULATE}")
            grid.warnings.append(f"{problem} They are read as empty. {RECALCULATE}")
        if zeros and j in used.values():
            problem = f"{start} whose stored result is 0, in {row_list(zeros)}."
            grid.warnings.append(f"{problem} They may never have been calculated. {RECALCULATE}")


def _check_cells(grid: Grid, used: Mapping[str, int], rows: Array, filled: Collection[str]) -> None:
    """Refuse the first bad cell, and count the others."""
    bad_rows = {}
    for name, j in used.items():
        numbers = grid.numbers(j)
        good = numbers.numeric if name in filled else numbers.numeric | numbers.missing
        bad_rows[j, name] = rows[~good[rows]]
    if n_bad := sum(map(len, bad_rows.values())):
        i, (j, name) = min((bad[0], column) for column, bad in bad_rows.items() if len(bad))
        is_empty = not tidy(grid.columns[j][i])
        problem = "the cell is empty or holds an error value." if is_empty else f"{grid.quoted(i, j)} is not a number."
        fix = "delete the row." if name in filled else "leave it empty if there is none."
        more = f" Other bad cells: {n_bad - 1:,}." if n_bad > 1 else ""
        raise grid.error(i, j, f"{problem} Write a plain number, or {fix}{more}")
