"""Telling a model's curves from its single outputs, by their names."""

from collections.abc import Collection, Iterable

from surrel.base.expression import columns_named

#: So many numbered outputs, such as the drifts of a few storeys, still fit in a summary one by one.
MOST_SHOWN_APART = 6


def curves_in(outputs: Iterable[str]) -> dict[str, list[str]]:
    """Return the points of each curve among some outputs, by the curve's name.

    A few outputs without names are no curve, as a model returns a tuple of different quantities in that way.
    """
    known = dict.fromkeys(outputs)
    firsts = [name for name in known if name == "y1" or name.endswith("_1")]
    curves = {}
    for first in firsts:
        name, most_apart = ("y", MOST_SHOWN_APART) if first == "y1" else (first.removesuffix("_1"), 1)
        points = columns_named(name, known)
        if len(points) > most_apart:
            curves[name] = points
    return curves


def long_curves_in(outputs: Iterable[str]) -> dict[str, list[str]]:
    """Return the curves that have too many points to show them one by one."""
    return {name: points for name, points in curves_in(outputs).items() if len(points) > MOST_SHOWN_APART}


def outputs_shown(outputs: Collection[str]) -> dict[str, list[str]]:
    """Return the outputs in order, each with a list of itself, but a long curve as one name with all its points."""
    curve_of = {point: name for name, points in long_curves_in(outputs).items() for point in points}
    shown: dict[str, list[str]] = {}
    for output in outputs:
        shown.setdefault(curve_of.get(output, output), []).append(output)
    return shown
