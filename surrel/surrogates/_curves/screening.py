"""Looking for faults in the runs, without the time that every point of a long curve would take."""

from collections.abc import Sequence

import numpy as np

from surrel.base.checks import Array
from surrel.base.named_arrays import Outputs, Rows
from surrel.surrogates._curves.layout import CurveOutputs, evenly_spaced, neighbour_correlations, unit_deviations
from surrel.tables.screening.findings import Finding, screen

#: The points of a curve that are looked at first: evenly spaced ones, and those of each sign of a fault. In all they
#: are more than five, which `screen` takes for a curve.
_SPACED_POINTS = 6
_SUSPECT_POINTS = 2


def faults(
    x: Array, outputs: Outputs, curves: Sequence[CurveOutputs], input_names: Sequence[str], rows: Rows | None
) -> tuple[Finding, ...]:
    """Screen the scalars and some points of each curve. If that shows a fault, screen all points to name its extent."""
    values, labels = outputs.values, outputs.labels
    first = np.ones(len(labels), dtype=bool)
    for curve in curves:
        first[curve.points] = False
        first[_telling_points(values, curve.points)] = True
    findings = screen(x, values[:, first], input_names, [labels[j] for j in np.flatnonzero(first)], rows)
    return tuple(screen(x, values, input_names, labels, rows) if findings and curves else findings)


def _telling_points(values: Array, points: Array) -> Array:
    """Return evenly spaced points, which show a fault of a whole run, and those that suggest a fault of their own.

    A wrong value makes its point unlike a neighbour, and if it is gross it is nearly all of the variance there.
    """
    deviations = unit_deviations(values[:, points])
    varied = deviations.any(axis=0)
    if varied.sum() <= _SPACED_POINTS:
        return points[varied]
    deviations, points = deviations[:, varied], points[varied]
    unlike = np.argsort(neighbour_correlations(deviations))[:_SUSPECT_POINTS]
    extreme = np.argsort(-np.abs(deviations).max(axis=0))[:_SUSPECT_POINTS]
    return np.r_[evenly_spaced(points, _SPACED_POINTS), points[np.r_[unlike, unlike + 1, extreme]]]
