"""The units that a table states for its columns, and holding them against those of the inputs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from surrel.base.errors import SurrelError, shorten
from surrel.base.units import is_known_unit, same_unit, with_unit
from surrel.tables.parsing.cells import is_missing, is_number
from surrel.tables.parsing.grid import Grid
from surrel.tables.parsing.headers import COMMENT, DATA_WITHIN, SAMPLE, label, loose, without_unit


class StatedUnits(NamedTuple):
    """By the name under which a column was read: its header, and each text that stands for its unit."""

    place: str = ""
    columns: Mapping[str, tuple[str, list[str]]] = {}

    def check(self, units: Mapping[str, str]) -> list[str]:
        """Refuse a column whose unit is not its input's, and return warnings about what may or may not be a unit."""
        warnings = []
        for name, unit in units.items():
            header, texts = self.columns.get(name, ("", []))
            for text in texts:
                if same_unit(text, unit):
                    continue
                column, wanted = f"{self.place}: the column {shorten(header)}", shorten(unit)
                if text.startswith("(") and not is_known_unit(text):  # it may be a remark, as in "fc (cylinder)"
                    warnings.append(f"{column} is taken to be in {wanted}, as {shorten(text)} is not a known unit.")
                    continue
                raise SurrelError(
                    f"{column} is in {shorten(text.strip('[]{}'))}, but its input is in {wanted}. Units are never "
                    f"converted: convert the column's values and head it {shorten(with_unit(name, units))}, or give "
                    "the input in the table's unit. If both mean the same, spell them alike."
                )
        return warnings


def stated_units(grid: Grid, used: Mapping[str, int], first_row: int) -> StatedUnits:
    """Return what the header, and any row of units above the first row of data, say of the columns in use."""
    rows = [row for row in _rows_above(grid, first_row) if _is_row_of_units(row)]
    columns = {}
    for name, j in used.items():
        header = grid.header[j]
        brackets = "" if loose(header) == loose(name) else header.removeprefix(without_unit(header)).lstrip(" _")
        texts = [brackets, *(row[j] for row in rows if j < len(row) and row[j] != header)]
        columns[name] = header, [text for text in texts if text.strip("[](){} ")]
    return StatedUnits(grid.place, columns)


def _rows_above(grid: Grid, first_row: int) -> Iterator[list[str]]:
    """Yield the rows between the names and the data, without a comment sign before them."""
    for row in grid.subheaders:
        yield ["" if text.startswith("Unnamed: ") else text for text in row]  # as pandas names an empty cell
    for i in range(min(first_row, DATA_WITHIN)):
        first, *rest = map(label, grid.row(i))
        if COMMENT.fullmatch(first) and len(rest) == len(grid.header):
            yield rest
        else:
            sign = COMMENT.match(first)
            yield [first[sign.end() :] if sign and first != "%" else first, *rest]


def _is_row_of_units(cells: Sequence[str]) -> bool:
    """Return whether at least half of a row's words are units. Dashes alone are a rule, or missing values."""
    words = [text for text in cells if text.strip("-=_ ") and not is_missing(text)][:SAMPLE]
    n_units = sum(text.startswith("[") or (is_known_unit(text) and not is_number(text)) for text in words)
    return bool(words) and 2 * n_units >= len(words)
