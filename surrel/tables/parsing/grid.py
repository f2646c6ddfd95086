"""The cells under a header row, whatever they came from, and the limits on their size."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, shorten
from surrel.tables.parsing.cells import ColumnNumbers, read_cells, tidy

MOST_BYTES = 256 * 2**20
MOST_CELLS = 20_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 16_384
#: The header is looked for among this many rows that are not blank.
HEADER_WITHIN = 200
RECALCULATE = "Open the workbook in a spreadsheet program, recalculate it in full and save it."


def check_bytes(place: str, size: int) -> None:
    """Refuse a file, or an unpacked workbook, that is past the limit."""
    if size > MOST_BYTES:
        raise SurrelError(
            f"{place} is too large: it holds more than {MOST_BYTES // 2**20} MB. Save only the rows and columns "
            "that you need, or pass a DataFrame."
        )


def check_extent(place: str, rows: int, columns: int) -> None:
    """Refuse a table that is past the limits."""
    if rows * columns > MOST_CELLS or rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise SurrelError(
            f"{place} is too large: it spans {rows:,} rows by {columns:,} columns, and the limits are {MOST_ROWS:,} "
            f"rows, {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Delete stray cells far from the table, "
            "or pass a DataFrame."
        )


def row_list(numbers: Iterable[int], most: int = 12) -> str:
    """Return "row 3" or "rows 3, 8, 9"."""
    items = list(numbers)
    return f"{'rows' if len(items) > 1 else 'row'} {listing(items, most)}"


@dataclass
class Formulas:
    """The cells of a sheet that hold formulas, as (row, column)."""

    cells: set[tuple[int, int]] = field(default_factory=set)
    #: Those that were never calculated: their stored result is missing, or is the placeholder 0.
    no_result: set[tuple[int, int]] = field(default_factory=set)
    #: Those whose stored result of 0 may be a placeholder.
    uncertain_zeros: set[tuple[int, int]] = field(default_factory=set)
    #: Those that work on a range of other rows of their own column, as ``=AVERAGE(B2:B11)`` in B12 does.
    sums: set[tuple[int, int]] = field(default_factory=set)


@dataclass
class Grid:
    """A header and the columns below it. A position counts its rows from 0; a row's number is that in the source."""

    place: str  # the file and sheet, for messages
    header: list[str]
    columns: list[Any]  # for each header cell, a sequence of cells or an array of floats
    rows: Array  # each row's number
    ragged: dict[int, Sequence[str]] = field(default_factory=dict)  # lines with more or fewer cells than the header
    likely_mark: str | None = None  # the decimal mark that the format implies, where no cell decides
    decimal: str | None = None  # the decimal mark that the user gave
    in_memory: bool = False  # a DataFrame or dict, in which no row is mere layout
    encoding_guessed: bool = False  # so that letters outside ASCII may be wrong
    titles: dict[str, list[str]] = field(default_factory=dict)  # the names under each title over several columns
    subheaders: Sequence[list[str]] = ()  # the lower rows of a header that has several, which may hold units
    merged: list[tuple[int, range]] = field(default_factory=list)  # the column and rows of each cell merged downwards
    formulas: Formulas = field(default_factory=Formulas)
    advice: str = ""  # why a column or the numbers may be missing, if that is known
    warnings: list[str] = field(default_factory=list)
    _numbers: dict[int, ColumnNumbers] = field(default_factory=dict)

    def numbers(self, j: int) -> ColumnNumbers:
        if j not in self._numbers:
            self._numbers[j] = read_cells(self.columns[j], self.decimal)
        return self._numbers[j]

    def fill_merged(self, columns: Collection[int]) -> None:
        """In these columns, give every row of a merged cell its value."""
        for j, rows in self.merged:
            if j in columns:
                for i in rows:
                    self.columns[j][i] = self.columns[j][rows.start]
                self._numbers.pop(j, None)

    def row(self, i: int) -> Sequence[Any]:
        return self.ragged.get(i) or [column[i] for column in self.columns]

    def quoted(self, i: int, j: int) -> str:
        """Return a cell as a message shows it."""
        return shorten(tidy(self.columns[j][i]))

    def warn(self, problem: str) -> None:
        self.warnings.append(f"{self.place}: {problem}")

    def error(self, i: int, j: int | None, problem: str) -> SurrelError:
        """Return the error for a row, or for one of its cells."""
        column = "" if j is None else f", column {self.header[j]!r}"
        return SurrelError(f"{self.place}, row {self.rows[i]}{column}: {problem}")
