"""Which outputs are the points of a curve, and how a message names them."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import listing

#: Up to this many points, fitting each on its own takes about as long as fitting a curve does.
_SHORT = 10
#: More numbered outputs than this are a curve or a field whatever their values, as a mesh has its nodes in any order.
_LONG = 100
#: Neighbouring points of a curve have at least this correlation over the runs, and ranges within this factor.
_ALIKE = 0.8
_SAME_SIZE = 10.0
_NUMBERED = re.compile(r"(?:(.+)_|y)([0-9]{1,18})", re.DOTALL)  # outputs without names are y1, y2 and so on


class CurveOutputs(NamedTuple):
    """The name of a curve, and the columns of its points in their order."""

    name: str
    points: Array


def find_curves(labels: Sequence[str], values: Array) -> list[CurveOutputs]:
    """Return the curves among (n, m) outputs: long series of numbered names, most of them like their neighbours."""
    series: dict[str | None, list[tuple[int, int]]] = {}
    for j, label in enumerate(labels):
        if numbered := _NUMBERED.fullmatch(label):
            series.setdefault(numbered[1], []).append((int(numbered[2]), j))
    curves = []
    for name, members in series.items():
        points = np.array([j for _, j in sorted(members)])
        if len(points) <= _SHORT:
            continue
        alike = _like_the_next(values[:, points])
        if alike.mean() > 0.5:
            if name is None:  # without names, only their values tell scalars at either end from the curve
                points = points[alike.argmax() : len(points) - alike[::-1].argmax()]
        elif len(points) <= _LONG:
            continue
        if len(points) > _SHORT:
            curves.append(CurveOutputs(name or "y", points))
    return curves


def unit_deviations(values: Array) -> Array:
    """Return each column's deviations from its mean, scaled to a length of 1. A constant and a failed run give 0."""
    least = np.fmin.reduce(values, axis=0)
    width = np.fmax.reduce(values, axis=0) - least
    known = ~np.isnan(values)
    unit = np.where(known, values - least, 0.0) / np.where(width > 0, width, 1.0)  # so that no square overflows
    unit -= known * (unit.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    return unit / np.where(width > 0, np.sqrt(np.einsum("nm,nm->m", unit, unit)), 1.0)


def neighbour_correlations(deviations: Array) -> Array:
    """Return the size of each point's correlation with the next, from `unit_deviations`. Two constants have 1."""
    constant = np.count_nonzero(deviations, axis=0) == 0
    return np.abs(np.einsum("nm,nm->m", deviations[:, :-1], deviations[:, 1:])) + (constant[:-1] & constant[1:])


def _like_the_next(values: Array) -> Array:
    widths = np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)
    same_size = np.maximum(widths[:-1], widths[1:]) / _SAME_SIZE <= np.minimum(widths[:-1], widths[1:])
    return same_size & (neighbour_correlations(unit_deviations(values)) > _ALIKE)


def evenly_spaced(points: Array, most: int) -> Array:
    """Return at most so many of the points, with the first and the last."""
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)]


class OutputNames:
    """Names outputs in a message, and the points of a curve as one."""

    def __init__(self, labels: Iterable[str], curves: Sequence[CurveOutputs]) -> None:
        self._labels = list(labels)
        self._curves = {int(j): curve for curve in curves for j in curve.points}

    def curve_of(self, column: int) -> CurveOutputs | None:
        return self._curves.get(column)

    def grouped(self, columns: Iterable[int]) -> dict[str, list[int]]:
        """Return the columns under their names: each scalar, and the points of each curve together."""
        groups: dict[int, list[int]] = {}
        for j in columns:
            curve = self.curve_of(j)
            groups.setdefault(j if curve is None else int(curve.points[0]), []).append(j)
        return {self._name(group): group for group in groups.values()}

    def listing(self, columns: Iterable[int]) -> str:
        return listing(self.grouped(columns))

    def _name(self, group: list[int]) -> str:
        curve = self.curve_of(group[0])
        if curve is None or len(group) == 1:
            return self._labels[group[0]]
        if len(group) == len(curve.points):
            return f"the curve {curve.name}"
        first, *_, last = curve.points[np.isin(curve.points, group)]
        return f"{len(group):,} points of the curve {curve.name} ({self._labels[first]} to {self._labels[last]})"
