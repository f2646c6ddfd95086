"""Tables as text and as HTML. A user's text is only ever text in either."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

#: So that a printed result fits on a screen: the most rows of a table, items in a cell, and characters in a line.
MOST_ROWS = 30
_MOST_ITEMS = 8
_LINE_WIDTH = 100


class Table(NamedTuple):
    """Rows of text. The first column names each row."""

    header: list[str] | None
    rows: list[list[str]]


def cell(value: Any) -> str:
    """Format a value for a table: numbers to four digits, a pair of numbers as a range."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return _number(float(value))
    if isinstance(value, tuple) and len(value) == 2 and all(isinstance(end, float) for end in value):
        return f"{cell(value[0])} to {cell(value[1])}"
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(cell, value[:_MOST_ITEMS])) + (", ..." if len(value) > _MOST_ITEMS else "")
    return "-" if value is None else str(value)


def _number(value: float) -> str:
    if math.isnan(value):
        return "-"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    if 1e3 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.4g}".rstrip(".") if 0.01 <= abs(value) < 1e3 else f"{value:.3e}"


def span(values: Sequence[Any]) -> Any:
    """Return one value that stands for those at all points of a curve.

    Numbers and pairs of bounds give the range that holds them all, and dicts a dict of such. Of anything else, each
    different value is listed.
    """
    known = [value for value in values if value is not None]
    if not known:
        return None
    if isinstance(known[0], Mapping):
        keys = dict.fromkeys(key for value in known for key in value)
        return {key: span([value.get(key) for value in known]) for key in keys}
    items = [item for value in known for item in (value if isinstance(value, tuple) else (value,))]
    if not all(isinstance(item, Real) for item in items):
        return list(dict.fromkeys(items))
    numbers = [item for item in items if not math.isnan(item)] or [math.nan]
    least, greatest = min(numbers), max(numbers)
    return (least, greatest) if least < greatest or isinstance(known[0], tuple) else least


def printable(text: str) -> str:
    """Replace control characters, which could drive a terminal, with spaces."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def as_text(heading: str, tables: Sequence[Table], warnings: Sequence[str] = ()) -> str:
    """Lay out a heading, tables and warnings for a terminal."""
    blocks = []
    for header, rows in tables:
        lines = ([header] if header else []) + rows[:MOST_ROWS]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        align = str.rjust if header else str.ljust
        block = ["  ".join(["", a.ljust(widths[0]), *map(align, rest, widths[1:])]).rstrip() for a, *rest in lines]
        if len(rows) > MOST_ROWS:
            block.append(f"  ... and {len(rows) - MOST_ROWS} more rows")
        blocks.append("\n".join(block))
    wrapper = textwrap.TextWrapper(_LINE_WIDTH, "  Warning: ", "    ", break_long_words=False)
    return printable("\n".join(filter(None, [heading, "\n\n".join(blocks), *map(wrapper.fill, warnings)])))


def html_table(table: Table) -> str:
    """Lay out one table for a notebook or a page."""
    head = f"<thead><tr>{_html_cells('th', table.header)}</tr></thead>" if table.header else ""
    body = "".join(f"<tr>{_html_cells('th', row[:1])}{_html_cells('td', row[1:])}</tr>" for row in table.rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"


def _html_cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def as_html(heading: str, tables: Sequence[Table], warnings: Sequence[str] = ()) -> str:
    """Lay out a heading, tables and warnings for a notebook."""
    parts = [f"<p><strong>{escape(heading)}</strong></p>"] if heading else []
    parts += map(html_table, tables)
    parts += [f'<p class="warning"><strong>Warning:</strong> {escape(text)}</p>' for text in warnings]
    return f"<div>{''.join(parts)}</div>"
