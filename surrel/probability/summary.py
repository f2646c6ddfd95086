"""The inputs as tables: how each was given beside its moments, what it is, and where it comes from."""

from collections.abc import Mapping, Sequence
from typing import Any

from surrel.base.display import MOST_ROWS, FullTable, Table, cell, setting
from surrel.base.errors import listing
from surrel.base.units import with_unit
from surrel.probability.description import LABELS
from surrel.probability.distribution import Distribution

_MOMENTS = ("mean", "std", "cov", "value")
_CODE_VALUES = ("characteristic", "fractile", "nominal", "bias", "median")
_ZERO_MEAN = 1e-9  # as a share of the std: a smaller mean has no CoV
_MOST_NAMES = 6  # in a row that several inputs share


def in_years(years: float | None) -> str:
    return "1 year" if years == 1 else f"{years:g} years"


def marginal_tables(marginals: Mapping[str, Distribution], years: Sequence[float] = ()) -> list[Table]:
    """Return the distributions, and any descriptions and sources.

    A load that has been converted, or would be for one of the `years`, has a further row for each such period.
    """
    figures, words = [], []
    for name, law in marginals.items():
        title, written = with_unit(name, {name: law.unit or ""}), law._unconverted or law
        figures.append((title, (_family(written), _as_given(written), *_moments(written))))
        for period in dict.fromkeys([law.period, *years]) if law.period else ():
            if period and period != written.period:
                maximum = written.over(period)
                figures.append((title, (f"maximum of {in_years(period)}", _as_converted(maximum), *_moments(maximum))))
        if law.description or law.source:
            words.append((name, tuple(" ".join((text or "").split()) for text in (law.description, law.source))))
    is_long = len(marginals) > MOST_ROWS
    tables = [
        _table(["", "distribution", "given as", "mean", "std", "CoV"], figures, is_long),
        _table(["", "description", "source"], words, is_long),
    ]
    return [table for table in tables if table.rows]


def dependence_tables(correlation: Mapping[tuple[str, str], float], copulas: Sequence[Any]) -> list[Table]:
    pairs = Table(["", "correlation"], [[f"{a} and {b}", f"{value:g}"] for (a, b), value in correlation.items()])
    groups = Table(["", "copula"], [[listing(copula.inputs), copula._in_words()] for copula in copulas])
    return [table for table in (pairs, groups) if table.rows]


def _table(header: list[str], named: Sequence[tuple[str, tuple[str, ...]]], is_long: bool) -> Table:
    """Return a table without its empty columns. In a long one, the inputs that are alike share a row."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, cells in named if is_long else ():
        alike.setdefault(cells, []).append(name)
    shared = [(listing(names, _MOST_NAMES), cells) for cells, names in alike.items()]
    rows = [[name, *cells] for name, cells in shared or named]
    filled = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return FullTable([header[j] for j in filled], [[row[j] for j in filled] for row in rows])


def _family(law: Distribution) -> str:
    """Return the family with those of its own parameters that are no moments, and a load's period."""
    given = law.to_dict()
    elsewhere = ("dist", "period", *_MOMENTS, *_CODE_VALUES, *LABELS)
    own = [f"{key} {setting(value)}" for key, value in given.items() if key not in elsewhere]
    family = given["dist"] + (f" ({', '.join(own)})" if own else "")
    return f"{family}, maximum of {in_years(law.period)}" if law.period else family


def _as_given(law: Distribution) -> str:
    """Return the code's values that an input was given with, as in "characteristic 30 (5% fractile)"."""
    if (acting := law._when_acting) is not None:  # the other columns take in the times when it is 0
        moments = f"mean {acting.mean:.6g}, std {acting.std:.6g}"
        return f"when it acts: {', '.join(filter(None, [_as_given(acting), moments]))}"
    parts = []
    if law.characteristic is not None:
        parts.append(f"characteristic {law.characteristic:.6g}" + (f" ({_fractile(law)})" if law.std else ""))
    if law.nominal is not None:
        parts.append(f"nominal {law.nominal:.6g}" + (f" (bias {law.bias:.4g})" if law.bias else ""))
    if law._stated("median") is not None:
        parts.append(f"median {law._stated('median'):.6g}")
    return ", ".join(parts)


def _as_converted(maximum: Distribution) -> str:
    if maximum.characteristic is None:
        return "converted"
    return f"converted; {maximum.characteristic:.6g} is its {_fractile(maximum)}"


def _fractile(law: Distribution) -> str:
    """Return a percentage with three digits, of its own or of its distance from 100."""
    percent = 100 * (law.fractile or 0.0)
    return f"{percent if percent < 50 else 100 - float(f'{100 - percent:.3g}'):.{3 if percent < 99 else 9}g}% fractile"


def _moments(law: Distribution) -> tuple[str, str, str]:
    cov = law.std / abs(law.mean) if abs(law.mean) > _ZERO_MEAN * law.std else None
    return f"{law.mean:.6g}", f"{law.std:.6g}", cell(cov)
