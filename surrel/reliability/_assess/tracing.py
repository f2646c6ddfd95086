"""Tracing a far, unforeseen failure or dip of g back to the nearest point of its region.

A process makes only a dent around such a run. So the model's own gradient is taken there, by finite differences, and
then the design point of that tangent plane is run. Distances are in standard deviations.
"""

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.learning.space import depth_of
from surrel.reliability._assess.acquisition import PfUncertainty
from surrel.reliability._assess.sampling import beyond
from surrel.reliability._assess.surrogate import ModelSlice
from surrel.sampling.clustering import squared_distances

COVERED_INPUTS = 7  # up to which the runs cover most directions
MANY_INPUTS = 40  # with more, a gradient costs too much for a mere dip
DIP, _FAILURE_DIP = 0.05, 0.3  # below the prediction, in units of the usual size of g: of any run, and of a failure

MAJOR_SHARE = 0.12  # of pf, in the half-space beyond a design point
_TRACED_SHARE = 0.01  # of pf; a half-space with less is not traced
_MOST_TRACES = 3  # of dips
_BEYOND_ANCHOR = 1.1  # times its radius, where the surrogate must fail for an anchor to count as a known failure
_STEP = 0.5  # of the finite differences on the model
_STEP_TOLERANCE, _AIM_TOLERANCE = 0.01, 0.04  # squared distances within which a point has been run
_FAR_RUNS, _OUTLIER_RATIO = 12, 10  # a dip is this many times the usual error of so many farthest runs
_FAILURE_RATIO = 4  # the same for a run that failed
_PLANE_TOLERANCE = 1.2  # a run is explained by a traced plane that lies below this many times its g
_AIM_DEPTH = 0.3  # beyond that plane


def trace_outliers(surrogate: ModelSlice, estimate: PfUncertainty, pf: float, model_share: float) -> Array:
    """Return the next runs of a trace; none if there is no outlier, or all have been traced."""
    u, g, _ = surrogate.fitted
    if not len(u):
        return u
    depth = depth_of(_TRACED_SHARE * pf)
    begun = (np.abs(squared_distances(u, u) - _STEP**2) < _STEP_TOLERANCE).sum(axis=1) >= 2
    outliers = _outliers(surrogate, estimate, pf, model_share, with_dips=begun.sum() < _MOST_TRACES)
    traced = np.zeros(len(u), dtype=bool)
    for i in [*np.flatnonzero(begun), *np.flatnonzero(outliers & ~begun)]:
        if traced[i]:
            continue
        stencil = u[i] + np.diag(np.where(u[i] > 0, -_STEP, _STEP))
        gaps = squared_distances(stencil, u)
        done = gaps.min(axis=1) < _STEP_TOLERANCE
        if not done.all():
            wanted = stencil[squared_distances(stencil, surrogate.u).min(axis=1) >= _STEP_TOLERANCE]
            if len(wanted) and (outliers[i] or done.sum() >= 2):
                return wanted
            continue
        rows = gaps.argmin(axis=1)
        gradient = np.linalg.lstsq(u[rows] - u[i], g[rows] - g[i])[0]
        traced[rows] = True
        if gradient.any() and np.isfinite(gradient).all():
            plane = (u - u[i]) @ gradient + g[i]
            traced |= plane <= np.clip(_PLANE_TOLERANCE * g, 0, max(g[i], 0))
            design_point = (gradient @ u[i] - g[i]) / (gradient @ gradient) * gradient
            beta = float(norm(design_point))
            aim = design_point[None] * (1 + _AIM_DEPTH / max(beta, _AIM_DEPTH))
            if beta < depth and squared_distances(aim, surrogate.u).min() > _AIM_TOLERANCE:
                return aim
    return u[:0]


def _outliers(surrogate: ModelSlice, estimate: PfUncertainty, pf: float, model_share: float, with_dips: bool) -> Array:
    """Return the fitted runs that lie far below their prediction, outside the regions that are counted already."""
    u, g, errors = surrogate.fitted
    dim, radii = u.shape[1], norm(u, axis=1)
    depth = depth_of(_TRACED_SHARE * pf)
    usual = np.median(np.abs(errors[np.argsort(-radii)[:_FAR_RUNS]]))
    anchors = _failing_at_medians(surrogate, estimate.region.anchors)
    outliers = np.zeros(len(u), dtype=bool)
    if dim > 2:  # in a plane, the acquisition itself finds the way back
        is_unforeseen = (g <= 0) & (np.arcsinh(g) > errors) & (errors < -max(_FAILURE_RATIO * usual, _FAILURE_DIP))
        outliers |= is_unforeseen & (radii > depth) & ~beyond(u, anchors)
    if dim > COVERED_INPUTS and with_dips:
        # Ridges have so many parameters that they can fit even a held-out failure, by a dent with an anchor of its own.
        was_unforeseen = squared_distances(u, surrogate.unforeseen).min(axis=1, initial=np.inf) < _STEP_TOLERANCE
        major = anchors[norm(anchors, axis=1) < depth_of(MAJOR_SHARE * pf)]
        outliers |= was_unforeseen & (radii > depth) & ~beyond(u, major)
    if dim <= MANY_INPUTS and with_dips:
        is_dip = errors < -max(_OUTLIER_RATIO * usual, DIP / max(model_share, 1e-3))
        outliers |= is_dip & ~beyond(u, np.vstack([anchors, _failing_at_medians(surrogate, estimate.failures)]))
    return outliers


def _failing_at_medians(surrogate: ModelSlice, points: Array) -> Array:
    """Return those points of the failure region that fail, or nearly, with the other inputs at their medians."""
    points = points[:, : surrogate.u.shape[1]]
    return points[(surrogate.mean(points) <= 0) | (surrogate.mean(_BEYOND_ANCHOR * points) <= 0)]
