"""Any source of a table as a grid: a path, a DataFrame or a dict."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surrel.base.errors import SurrelError, listing, shorten, suggestion
from surrel.tables.parsing.grid import MOST_BYTES, Grid, check_bytes
from surrel.tables.parsing.headers import levelled_header
from surrel.tables.sources.decoding import decode
from surrel.tables.sources.delimited import text_grid
from surrel.tables.sources.workbook import is_workbook, sheet_grid


def open_grid(source: Any, required: Sequence[str], names: Sequence[str], words: Sequence[str], **layout: Any) -> Grid:
    """Return the table that has these names. A file is told by its content, not by its suffix.

    `words` are other texts that it should have. `layout` has the `sheet`, `decimal` and `encoding` of `read_trials`.
    """
    if isinstance(source, str | os.PathLike):
        place = os.fspath(source)
        data = _read_bytes(place)
        if is_workbook(data):
            return sheet_grid(place, data, layout["sheet"], required, names)
        text, guessed = decode(place, data, layout["encoding"], [*names, *words])
        del data  # which may be large
        grid = text_grid(place, text, names, layout["decimal"])
        grid.encoding_guessed = guessed
    else:
        grid = _memory_grid(source, names)
    if layout["sheet"] is not None:
        sheet = shorten(layout["sheet"])
        raise SurrelError(f"{grid.place} is not a workbook, so it has no sheet {sheet}. Leave out `sheet`.")
    return grid


def _read_bytes(place: str) -> bytes:
    path = Path(os.path.expanduser(place))
    try:
        check_bytes(place, path.stat().st_size)
        with path.open("rb") as stream:
            data = stream.read() if path.is_file() else stream.read(MOST_BYTES + 1)
    except FileNotFoundError:
        readable = os.path.isdir(path.parent) and os.access(path.parent, os.R_OK)
        nearest = suggestion(path.name, os.listdir(path.parent) if readable else ())
        raise SurrelError(f"There is no file {place}." + (f" {nearest}" if nearest.endswith("?") else "")) from None
    except SurrelError:
        raise
    except (OSError, ValueError) as error:
        raise SurrelError(f"Cannot read {shorten(place, 200)}: {getattr(error, 'strerror', None) or error}.") from None
    check_bytes(place, len(data))
    return data


def _memory_grid(source: Any, names: Sequence[str]) -> Grid:
    is_frame = hasattr(source, "columns") and hasattr(source, "iloc")  # told without importing pandas
    if not (is_frame or isinstance(source, Mapping)):
        raise SurrelError(f"A table must be a path, a DataFrame or a dict of columns, not {shorten(source)}.")
    items = list(source.items())
    if isinstance(source, Mapping):
        indexes = [values.index for _, values in items if hasattr(values, "iloc")]
        if not all(index.equals(indexes[0]) for index in indexes):
            raise SurrelError("The table's Series have different indexes. Join them in a DataFrame first.")
    else:
        levels = [name for name in source.index.names if name is not None and name not in source.columns]
        items += [(name, source.index.get_level_values(name)) for name in levels]
    header, _, titles, below = levelled_header([key for key, _ in items], names)
    columns = [_column(name, values) for name, (_, values) in zip(header, items, strict=True)]
    if not columns:
        raise SurrelError("The table is empty.")
    if len(set(map(len, columns))) > 1:
        lengths = listing(f"{name} has {len(column)}" for name, column in zip(header, columns, strict=True))
        raise SurrelError(f"The table's columns differ in length: {lengths}.")
    rows = np.arange(len(columns[0])) + 1
    return Grid("The table", header, columns, rows, in_memory=True, titles=titles, subheaders=below)


def _column(name: str, values: Any) -> Any:
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if array.ndim != 1:
        raise SurrelError(f"The table's column {name!r} must be a list of values, not {shorten(values)}.")
    if np.ma.is_masked(values):
        return values.tolist()
    if array.dtype.kind in "fiu":
        return array.astype(float)
    return array.astype(str).tolist() if array.dtype.kind in "mM" else array.tolist()
