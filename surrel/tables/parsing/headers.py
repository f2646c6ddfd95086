"""Finding the header, which may have several rows or a legend above it, and the wanted names in it."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from surrel.base.errors import SurrelError, listing, shorten, suggestion
from surrel.tables.parsing.cells import is_number, tidy
from surrel.tables.parsing.grid import Grid, row_list

_CellRows = Sequence[Sequence[Any]]

COMMENT = re.compile(r"(?:#|%|!|//)+\s*")
#: Text that starts so is written behind an apostrophe, as it would pass for a formula or a comment.
GUARDED = re.compile(r"'*\s*(?:[=+\-@#%!＝＋－＠]|//)")
#: The same inside a text, where a spreadsheet that splits at another separator would start a cell.
INNER_FORMULA = r'[\s"]*(?:[=@]|[+-][^\d.])'
_INNER_GUARD = re.compile(rf"(?<=[,; ])'(?={INNER_FORMULA})")
_DIGITS = re.compile(r"[\d\s.,;|+-][\d\s.,;|+eE-]*")  # numbers split at the wrong separator
_UNIT = re.compile(r"(?:\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\})$")
#: Ansys Workbench heads its columns P1, P2, ... and explains them in a legend above, as "P1 - t [mm]".
_LEGEND_ENTRY = re.compile(r"(?:#\s*)?(P\d+) - (?!P\d+$)(.+)")

# These bound the work on a very wide table, or on a very long cell.
_LONGEST_UNIT = 80
_LONGEST_NAME = 60  # in a message
_NUMBERS_WITHIN = 12  # the cells that show whether a row is mostly numbers
_NAMES_WITHIN = 50  # the cells of such a row that may yet be a name, as a load level is
SAMPLE = 20  # the cells that show whether a row or a column has any numbers
DATA_WITHIN = 7  # the rows below a header in which its numbers start, after units and comments
_MOST_LEVELS = 2  # rows of text above the one with most names, and as many below, that may belong to the header


def label(cell: Any) -> str:
    """Return the text of a header or label cell, without the apostrophe that guards it."""
    text = tidy(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    text = tidy(_INNER_GUARD.sub("", text)) if "'" in text else text
    return text[1:].lstrip() if text.startswith("'") and GUARDED.match(text) else text


def without_unit(text: str) -> str:
    """Return "fc" for "fc [MPa]" or "fc (MPa)"."""
    unit = _UNIT.search(text, max(0, len(text) - _LONGEST_UNIT))
    return (text[: unit.start()].rstrip(" _") if unit else text) or text


def _exact(text: str) -> str:
    text = unicodedata.normalize("NFKC", label(text))
    return text[1:-1].strip() if len(text) > 2 and text[0] + text[-1] in ("''", '""', "“”") else text


def loose(text: str) -> str:
    """Return a name without its letter case, and with spaces for underscores."""
    return _exact(text).casefold().replace("_", " ")


def header_labels(cells: Sequence[Any], names: Sequence[str]) -> list[str]:
    """Return a row as a header. A comment sign before it, as `numpy.savetxt` writes, is dropped."""
    labels = [label(cell) for cell in cells]
    sign = COMMENT.match(tidy(cells[0])) if labels else None
    if sign and not {loose(labels[0]), loose(without_unit(labels[0]))} & set(map(loose, names)):
        labels[0] = labels[0][sign.end() :] or labels[0]
    return labels


def candidates(header: Sequence[str], names: Sequence[str]) -> dict[str, list[list[int]]]:
    """Return the columns that could be each name, in groups from the closest spelling to the loosest."""
    spellings: list[dict[str, list[int]]] = [{}, {}, {}, {}]
    for j, text in enumerate(header):
        if text:
            bare = without_unit(_exact(text))
            for index, key in zip(spellings, (_exact(text), bare, loose(text), loose(bare)), strict=True):
                index.setdefault(key, []).append(j)
    found: dict[str, list[list[int]]] = {name: [] for name in names}
    taken: set[int] = set()  # by a closer spelling
    for index, spell in zip(spellings, (_exact, _exact, loose, loose), strict=True):
        free = {name: [j for j in index.get(spell(name), []) if j not in taken] for name in names}
        for name in filter(free.get, free):
            found[name].append(free[name])
            taken.update(free[name])
    return {name: groups for name, groups in found.items() if groups}


def locate(
    place: str, header: Sequence[str], required: Sequence[str], names: Sequence[str], advice: str = ""
) -> tuple[dict[str, int], list[str]]:
    """Return the column of each name that has one, and warnings about near duplicates.

    `advice` says why a column may be missing, if that is known.
    """
    found = candidates(header, names)
    taken = {groups[0][0] for groups in found.values()}
    for name in required:
        if name not in found:
            raise SurrelError(f"{place} has no column {name!r}. {advice or _advice(name, header, taken)}")
    owners: dict[int, str] = {}
    warnings = []
    for name, (best, *others) in found.items():
        if len(best) > 1:
            columns = listing(f"{j + 1} ({shorten(header[j])})" for j in best)
            raise SurrelError(f"{place} has a duplicate column {name!r}: columns {columns}. Rename or delete one.")
        if owners.setdefault(best[0], name) != name:
            raise SurrelError(
                f"{place}: the column {header[best[0]]!r} could be {owners[best[0]]!r} or {name!r}. "
                "Give each a column with its exact name."
            )
        if similar := [shorten(header[j]) for group in others for j in group if j not in taken]:
            warnings.append(f"{place}: {name!r} is read from the column {header[best[0]]!r}, not {listing(similar)}.")
    return {name: j for j, name in owners.items()}, warnings


def _advice(name: str, header: Sequence[str], taken: set[int]) -> str:
    labels = [text[:_LONGEST_NAME] for text in header if text]
    if all(is_number(text) or not any(map(str.isalpha, text)) for text in labels):
        return "It has no header: add a row of column names above the numbers."
    free = [without_unit(text)[:_LONGEST_NAME] for j, text in enumerate(header) if text and j not in taken]
    nearest = suggestion(name, free)
    return (f"{nearest} " if nearest.endswith("?") else "") + f"Its columns are: {listing(labels, 40)}."


class HeaderRow(NamedTuple):
    """A row that may be the header."""

    n_names: int  # of those that are wanted
    above_numbers: bool
    n_filled: int
    position: int


def find_header(rows: _CellRows, names: Sequence[str]) -> HeaderRow:
    """Return the row with most of the names, and if possible with numbers below it."""
    names = list(dict.fromkeys([*names, *_legend_codes(rows, names)]))
    best = HeaderRow(n_names=-1, above_numbers=False, n_filled=0, position=0)
    numbers_since_best = False
    for i, cells in enumerate(rows):
        if _mostly_numbers(cells) and not any(label(cell) in names for cell in cells[:_NAMES_WITHIN]):
            numbers_since_best = True
            if best.n_names == len(names) and best.above_numbers:
                break
            continue
        labels = header_labels(cells, names)
        n_names = len(candidates(labels, names))
        n_filled = sum(map(bool, labels))
        if n_names < best.n_names or not n_filled or (not n_names and any(map(is_number, cells))):
            continue
        as_wide = [row for row in rows[i + 1 : i + 1 + DATA_WITHIN] if n_filled - 1 <= len(row) <= len(cells) + 1]
        above_numbers = any(is_number(cell) for row in as_wide for cell in row)
        if (n_names, above_numbers) != (best.n_names, best.above_numbers):
            better = n_names > best.n_names or above_numbers
        elif n_names:  # of equals, the last one above the first numbers wins, unless it is a comment
            better = not numbers_since_best and not COMMENT.match(tidy(cells[0]))
        else:
            better = n_filled > best.n_filled
        if better:
            best = HeaderRow(n_names, above_numbers, n_filled, i)
            numbers_since_best = False
    return best


def _legend_codes(rows: _CellRows, names: Sequence[str]) -> Iterator[str]:
    """Yield what stands for the names in the header, by a legend above the first row with several numbers."""
    for cells in takewhile(lambda cells: sum(map(is_number, cells[:SAMPLE])) < 2, rows):
        for entry in filter(None, (_LEGEND_ENTRY.fullmatch(label(cell)) for cell in cells)):
            if candidates([entry[2]], names):
                yield entry[1] if COMMENT.match(tidy(cells[0])) else entry[0]


def _mostly_numbers(cells: Sequence[Any]) -> bool:
    filled = [cell for cell in cells[:_NUMBERS_WITHIN] if cell != ""]
    return 2 * sum(is_number(cell) or _DIGITS.fullmatch(str(cell)) is not None for cell in filled) > len(filled)


class Header(NamedTuple):
    """The name of each column."""

    labels: list[str]
    depth: int  # how many rows below the header row belong to it
    titles: dict[str, list[str]]  # the names under each title that stands over several columns
    below: Sequence[list[str]] = ()  # the rows between the header row and the data


def empty_grid(
    place: str, header: Header, top: _CellRows, row_numbers: Sequence[int], position: int, names: Sequence[str]
) -> Grid:
    """Return a grid with no rows yet, for the header at a position among the `top` rows of a text or a sheet."""
    grid = Grid(place, header.labels, [], np.arange(0), titles=header.titles)
    grid.subheaders = header.below[: header.depth]
    like_data = max(2, sum(map(bool, header.labels)) // 2 + 1)  # numbers for most of the names
    if lost := [row_numbers[i] for i in range(position) if sum(map(is_number, top[i])) >= like_data]:
        grid.warn(f"numbers above the header are not read ({row_list(lost)}).")
    if _missing(header.labels, names):
        first_cells = [next(filter(None, map(label, cells)), "") for cells in top if any(map(is_number, cells))]
        in_column = candidates(first_cells, names)
        if len(in_column) > len(candidates(header.labels, names)):
            grid.advice = (
                f"The names {listing(in_column)} run down a column, with their values beside them. Transpose the "
                "table, so that each name heads a column and each run is a row."
            )
    return grid


def by_legend(labels: Sequence[str], above: _CellRows, names: Sequence[str]) -> list[str]:
    """Replace codes by their meanings, if those are what is asked for."""
    entries = (_LEGEND_ENTRY.fullmatch(label(cell)) for cells in [*above, labels] for cell in cells)
    legend = {key: entry[2] for entry in entries if entry for key in (entry[0], entry[1])}
    if not legend or not candidates(list(legend.values()), _missing(labels, names)):
        return list(labels)
    asked = _asked_for(labels, names)
    return [text if j in asked else legend.get(text, text) for j, text in enumerate(labels)]


def stacked_header(rows: _CellRows, position: int, names: Sequence[str]) -> Header:
    """Return the header at a position, completed from the rows of text above and below it.

    A cell that is merged over several columns, or was before it was saved as text, is followed by empty ones.
    "capacity" over "cracking" and "ultimate" gives ``capacity_cracking`` and ``capacity_ultimate``; either also
    answers to its lower name.
    """
    own = by_legend(header_labels(rows[position], names), rows[:position], names)
    width = len(own)
    if max(map(len, rows[position : position + 2])) > width and _is_text(rows[position + 1]):
        own = own + [""] * (len(rows[position + 1]) - width)  # the last title's empty cells were left off
    above = [_padded(cells, len(own)) for cells in takewhile(_is_text, rows[:position][::-1][:_MOST_LEVELS])]
    below = [_padded(cells, len(own)) for cells in _subheaders(rows, position)]
    data = rows[position + 1 + len(below) :][:SAMPLE]
    numeric = [any(j < len(cells) and is_number(cells[j]) for cells in data) for j in range(len(own))]

    labels = list(own)
    titles: dict[str, list[str]] = {}
    depth = 0
    # A title in the header row gives way to the names below it.
    for level, lower in enumerate(below, 1):
        for title, span in _spans(own, lower, numeric):
            if title not in titles:
                titles[title] = [_joined(title, lower[j]) for j in span]
                labels[span.start : span.stop] = titles[title]
                depth = level
    # A title above the header row joins its names only where those repeat, or where the joined name is wanted.
    for title, span in _spans(above[0], own, numeric) if above else ():
        titles.setdefault(title, [_joined(title, own[j]) for j in span])
        repeated = any(own.count(own[j]) > 1 for j in span)
        for j, joined in zip(span, titles[title], strict=False):
            if repeated or candidates([joined], _missing(labels, names)):
                labels[j] = joined
    # A name may stand a row higher or lower than the others, as in a cell that is merged downwards.
    first_named = next((j for j, text in enumerate(labels) if text), len(labels))
    for level, other in [*enumerate(below, 1), *((0, upper) for upper in above)]:
        offered = ["" if text in titles else text for text in other]
        wanted = _asked_for(offered, _missing(labels, names)) - _asked_for(labels, names)
        for j, text in enumerate(offered):
            if j in wanted or (text and not labels[j] and numeric[j] and j > first_named):
                labels[j] = text
                depth = max(depth, level)
    return Header(labels if any(labels[width:]) else labels[:width], depth, titles, below)


def levelled_header(keys: Sequence[Any], names: Sequence[str]) -> Header:
    """Return the header of a DataFrame, whose keys are tuples if it has several rows."""
    levels = [[*map(label, key), "", ""] if isinstance(key, tuple) else [label(key), ""] for key in keys]
    upper, lower = ([parts[level] for parts in levels] for level in (0, 1))
    if not any(lower):
        return Header(upper, depth=0, titles={})
    return stacked_header([upper, lower, [0.0] * len(keys)], 0, names)


def _is_text(cells: Sequence[Any]) -> bool:
    return not any(map(is_number, cells)) and not COMMENT.match(tidy(cells[0]))


def _subheaders(rows: _CellRows, position: int) -> _CellRows:
    """Return the rows between the header row and the data. They may be numbers, such as the loads under a title."""
    header = rows[position]
    following = rows[position + 1 :][:SAMPLE]
    if following and len(following[0]) == len(header) and any(map(is_number, following[0])):
        named, filled = ([bool(tidy(cell)) for cell in cells] for cells in (header, following[0]))
        first = named.index(True) if any(named) else 0
        continued = [*(not name for name in named[1:]), False]
        # A title's columns are all filled, and those with a name of their own are all empty.
        in_title = [not name or more for name, more in zip(named, continued, strict=True)]
        if filled[first:] == in_title[first:] and not filled[first]:
            return following[:1]
    between = list(takewhile(lambda cells: not any(map(is_number, cells)), following))
    levels = [i for i, cells in enumerate(between) if _is_text(cells)][:_MOST_LEVELS]
    return [cells if i in levels else [] for i, cells in enumerate(between)]  # a comment keeps its place


def _padded(cells: Sequence[Any], width: int) -> list[str]:
    return ([label(cell) for cell in cells] + [""] * width)[:width]


def _spans(upper: Sequence[str], lower: Sequence[str], numeric: Sequence[bool]) -> Iterator[tuple[str, range]]:
    """Yield each title of the upper row that stands over several named columns of numbers, with those columns."""
    start = 0
    while start < len(upper):
        stop = start + 1
        if upper[start] and lower[start]:
            while stop < len(upper) and upper[stop] in ("", upper[start]) and lower[stop]:
                stop += 1
        if sum(numeric[start:stop]) > 1 and len(set(lower[start:stop])) == stop - start:
            yield upper[start], range(start, stop)
        start = stop


def _joined(title: str, name: str) -> str:
    return f"{without_unit(title)}_{name.strip('[]()') if without_unit(name) == name else name}"


def _asked_for(labels: Sequence[str], names: Sequence[str]) -> set[int]:
    return {j for groups in candidates(labels, names).values() for j in groups[0]}


def _missing(labels: Sequence[str], names: Sequence[str]) -> list[str]:
    found = candidates(labels, names)
    return [name for name in names if name not in found]
