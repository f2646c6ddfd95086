"""Writing a design as a table to fill in, without ever losing what someone has typed into the file."""

import csv
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing
from surrel.base.files import write_file
from surrel.probability.inputs import Inputs
from surrel.tables.parsing.grid import HEADER_WITHIN, check_extent
from surrel.tables.parsing.headers import label, locate
from surrel.tables.reader import read_trials
from surrel.tables.sources.formulas import HAS_FORMULA
from surrel.tables.table import Trials
from surrel.tables.writer import set_cell, with_units, workbook_bytes, write_table

#: Each separator of cells with its decimal mark.
_DIALECTS = ((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","))
#: The parts of an xlsx file that openpyxl writes back, and a printer driver's settings, which nobody has typed.
_SAFE_PART = re.compile(
    r".*\.rels|.*/|\[Content_Types]\.xml|xl/(workbook|styles|sharedStrings|calcChain)\.xml"
    r"|xl/(worksheets|theme|tables|printerSettings)/[^/]+"
)


def write_design(path: Path, x: Array, inputs: Inputs, outputs: Sequence[str]) -> None:
    write_table(path, with_units(_blank_columns(x, inputs, outputs), inputs.units))


def _blank_columns(x: Array, inputs: Inputs, outputs: Sequence[str]) -> dict[str, Any]:
    return dict(zip(inputs.names, x.T, strict=True)) | {name: [None] * len(x) for name in outputs}


def is_blank_design(path: Path, inputs: Inputs, outputs: Sequence[str]) -> bool:
    """Return whether a file is just what `write_design` writes, so that nobody has added to it."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, path.name)
            table = read_trials(path, inputs, [])
            # It may have been written before the inputs had their units, or with another spelling of them.
            headers = {name: header for name, (header, _) in table._stated_units.columns.items() if inputs[name].unit}
            columns = _blank_columns(table.x, inputs, outputs)
            write_table(copy, {headers.get(name, name): values for name, values in columns.items()})
            found, blank = path.read_bytes(), copy.read_bytes()
    except (SurrelError, OSError):
        return False
    if not _is_xlsx(path):
        return found == blank
    if "xl/styles.xml" not in _parts(found):  # from an older surrel: a spreadsheet program always saves styles
        return _sheet_values(found) == _sheet_values(blank)
    return _parts(found) == _parts(blank)


def append_design(path: Path, x: Array, inputs: Inputs, read: Callable[[Path], Trials]) -> bool:
    """Add rows below those of a table, and return whether that could be done.

    The longer table is read back before it takes the place of the old one. A workbook that would lose something is
    left alone, with an error that says what.
    """
    old = read(path)
    wanted_x = np.vstack([old.x, x])
    wanted_y = np.concatenate([np.asarray(old.y), np.full((len(x), *old.y.shape[1:]), np.nan)])
    versions = _longer_workbooks if _is_xlsx(path) else _longer_texts
    for content in versions(path, x, inputs):
        with tempfile.TemporaryDirectory() as folder:
            draft = Path(folder, path.name)
            write_file(draft, content)
            try:
                new = read(draft)
            except SurrelError:
                continue
        if np.array_equal(new.x, wanted_x) and np.array_equal(new.y, wanted_y, equal_nan=True):
            write_file(path, content)
            return True
    return False


def _new_cells(header: Sequence[Any], x: Array, inputs: Inputs) -> dict[int, list[float]]:
    """Return the new values by the number of their column, or nothing if this row is not the header."""
    varying = [name for name in inputs if inputs[name].std]
    try:
        columns, _ = locate("", [label(cell) for cell in header], varying, inputs.names)
    except SurrelError:
        return {}
    return {j: x[:, inputs.names.index(name)].tolist() for name, j in columns.items()}


def _longer_texts(path: Path, x: Array, inputs: Inputs) -> Iterator[bytes]:
    """Yield the file's bytes with new lines after them, in each dialect that fits a header on the first line."""
    data = path.read_bytes()
    try:
        first_line = data.decode("utf-8-sig").splitlines()[0]
        headers = [next(csv.reader([first_line], delimiter=separator), []) for separator, _ in _DIALECTS]
    except (UnicodeDecodeError, IndexError, csv.Error):
        return
    ending = "\r\n" if b"\r\n" in data else "\n"
    if not data.endswith((b"\n", b"\r")):
        data += ending.encode()
    for header, (separator, mark) in zip(headers, _DIALECTS, strict=True):
        if columns := _new_cells(header, x, inputs):
            cells = np.full((len(x), len(header)), "", dtype=object)
            for j, values in columns.items():
                cells[:, j] = [repr(value).replace(".", mark) for value in values]
            yield data + "".join(separator.join(row) + ending for row in cells).encode()


def _longer_workbooks(path: Path, x: Array, inputs: Inputs) -> Iterator[bytes]:
    """Yield the workbook with the new rows on one sheet, for each sheet that has the inputs' names in one row."""
    book = _open_without_loss(path)
    for sheet in book.worksheets:
        rows = list(sheet.values)
        columns = next(filter(None, (_new_cells(row, x, inputs) for row in rows[:HEADER_WITHIN])), None)
        if not columns:
            continue
        filled = [i for i, row in enumerate(rows, 1) if row.count(None) < len(row)]
        last = max(filled + [merged.max_row for merged in sheet.merged_cells])
        added = []
        for j, values in columns.items():
            added += [set_cell(sheet.cell(i, j + 1), value) for i, value in enumerate(values, last + 1)]
        yield workbook_bytes(book)
        for cell in added:  # the study reads another sheet
            cell.value = None


def _open_without_loss(path: Path) -> Any:
    """Return a workbook that openpyxl will save with all that it holds, or raise an error that names what not."""
    import openpyxl

    data = path.read_bytes()
    parts = _parts(data)
    sheets = [xml for name, xml in parts.items() if name.startswith("xl/worksheets/")]
    if others := [name for name in parts if not _SAFE_PART.fullmatch(name)]:
        _refuse_loss(path, [f"charts, images, comments or the like ({listing(others, 3)})"])
    if any(map(HAS_FORMULA.search, sheets)):
        _refuse_loss(path, ["the stored results of its formulas"])
    if any(b"extLst>" in xml for xml in sheets):
        _refuse_loss(path, ["Excel's newer features, such as sparklines and data bars"])
    with warnings.catch_warnings(record=True) as dropped:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "Workbook contains no")  # of styles, so that none are lost
        try:
            book = openpyxl.load_workbook(io.BytesIO(data), rich_text=True)
        except Exception as error:  # openpyxl has no error type of its own for a file that it does not understand
            raise SurrelError(f"Cannot add rows to {path}: {error}. Use --out with another file.") from None
    _refuse_loss(path, [str(warning.message) for warning in dropped if warning.category is UserWarning])
    for sheet in book.worksheets:
        check_extent(f"{path}, sheet {sheet.title!r},", sheet.max_row, sheet.max_column)
        for cell in chain.from_iterable(sheet.rows):
            if cell.data_type == "n" and cell.value is not None:
                set_cell(cell, cell.value)
    saved = _sheet_values(workbook_bytes(book))
    changed = [title for title, rows in _sheet_values(data).items() if saved.get(title) != rows]
    _refuse_loss(path, [f"values on the sheet {title!r}" for title in changed])
    return book


def _refuse_loss(path: Path, losses: Sequence[str]) -> None:
    if losses:
        raise SurrelError(
            f"{path} is left alone, since adding rows would lose {listing(losses, 4)}. Write the runs that it lacks "
            "to another file with --out, and paste them in."
        )


def _is_xlsx(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx" and zipfile.is_zipfile(path)


def _parts(data: bytes) -> dict[str, bytes]:
    """Return the files inside an xlsx file, without its properties, which hold the time of saving."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.startswith("docProps/")}


def _sheet_values(data: bytes) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {title: book.get_sheet_by_name(title).to_python() for title in book.sheet_names}
