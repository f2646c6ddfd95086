"""The few points of a long curve that decide its maximum or minimum, so that sampling costs no more for its length."""

from dataclasses import replace

import numpy as np

from surrel.base.checks import Array
from surrel.base.expression import Curve
from surrel.learning.space import SortedNormalSpace
from surrel.surrogates.emulation import CurveProcess, responses

_MOST_POINTS = 80  # a curve with no more is left as it is
_EVEN_POINTS = 16  # evenly spaced ones, for places that no probe has shown
_TOLERANCE = 0.004  # of the scatter of the reduction over the probes
_MOST_MISSED = 0.1  # the share of the test probes that may be off by more than three times that


def thinned(response: responses.Response, space: SortedNormalSpace, probes: Array) -> responses.Response:
    """Return a reduction on those points of its curves that govern at some probes, if that also holds at the others.

    It serves to choose runs. An answer is computed on the whole curves.
    """
    operands = response.operands if isinstance(response, responses.Derived) else {}
    curves = {name: operand for name, operand in operands.items() if isinstance(operand, responses.SmoothCurve)}
    lengths = {len(curve.centre) for curve in curves.values()}
    if not isinstance(response, responses.Derived) or len(lengths) != 1 or max(lengths) <= _MOST_POINTS:
        return response
    points = space.points(probes)
    values = {name: operand.value(points.mean) for name, operand in operands.items()}
    whole = points.evaluate(response.expression, values)
    # Each point of the curves, taken as a curve of its own.
    singly = {name: Curve(values[name].values[None]) for name in curves}
    shortfalls = np.abs(points.evaluate(response.expression, values | singly) - whole)
    tolerance = _TOLERANCE * np.std(whole)
    kept = _covering(shortfalls[:, ::2] <= tolerance)
    shorter = {name: _at_points(curve, kept) for name, curve in curves.items()}
    result = replace(response, operands=operands | shorter)
    errors = np.abs(result.mean(points) - whole)[1::2]
    return result if np.mean(errors <= 3 * tolerance) >= 1 - _MOST_MISSED else response


def _covering(governs: Array) -> Array:
    """Return some evenly spaced points, and greedily those that govern at the most probes that are left."""
    kept = np.linspace(0, len(governs) - 1, _EVEN_POINTS).astype(int).tolist()
    governs = governs[:, ~governs[kept].any(axis=0)]
    while len(kept) < _MOST_POINTS and governs.any():
        kept.append(int(governs.sum(axis=1).argmax()))
        governs = governs[:, ~governs[kept[-1]]]
    return np.sort(kept)


def _at_points(curve: responses.SmoothCurve, kept: Array) -> responses.SmoothCurve:
    z, y, remote, theta = curve.process.z, curve.process.y, curve.process.remote, curve.process.theta
    signs = None if curve.signs is None else curve.signs[kept]
    return replace(curve, process=CurveProcess(z, y[:, kept], remote, theta), centre=curve.centre[kept], signs=signs)
