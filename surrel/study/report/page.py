"""Filling the report's template."""

import base64
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from surrel.base.display import MOST_ROWS, FullTable, Table, cell, html_table, setting
from surrel.study.answers import questions
from surrel.study.outcome import Outcome, options_of, versions
from surrel.study.report import checking, contents

#: The rows of a table in an analysis's part of the report, and in its card under "Answer".
_MOST_ROWS = {"part": MOST_ROWS, "card": 8}


def _table(table: Table, place: str | None = None) -> Markup:
    """Return a table with symbols in its header. If its `place` has no room for all rows, it says so."""
    rows = table.rows if place is None or isinstance(table, FullTable) else table.rows[: _MOST_ROWS[place]]
    shown = checking.with_symbols(FullTable(table.header, rows))
    more = len(table.rows) - len(shown.rows)
    note = f'<p class="source">results.json has {more:,} more rows.</p>' if more else ""
    return Markup(f'<div class="table {"grid" if table.header else "facts"}">{html_table(shown)}{note}</div>')


def _figures(shown: set[str], axis: Any, result: Any) -> list[dict[str, Any]]:
    from surrel.plots.gallery import pictures

    return [
        {"caption": caption, "source": svg and f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"}
        for caption, svg in pictures(result, shown, axis)
    ]


def report(outcome: Outcome) -> str:
    """Return report.html. Every text in it is escaped, and it has no script and loads nothing."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    axis = contents.axis(outcome.study)
    environment.filters |= {"table": _table, "cell": cell, "figures": partial(_figures, set(), axis)}
    folder, study = Path(__file__).parent, outcome.study
    groups = questions(outcome.results)
    answered = {answer.number for group in groups for answer in group}
    return environment.from_string((folder / "report.html").read_text(encoding="utf-8")).render(
        style=Markup((folder / "report.css").read_text(encoding="utf-8")),
        study=study,
        outcome=outcome,
        questions=groups,
        others=[answer for answer in outcome.results if answer.number not in answered],
        contents=contents,
        checking=checking,
        setting=setting,
        options_of=options_of,
        versions=versions(),
    )
