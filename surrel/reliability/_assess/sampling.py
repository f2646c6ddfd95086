"""Sampling the region where a cheap function is at most 0: subset simulation finds it, a mixture measures it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.special import ndtr

from surrel.base.checks import Array
from surrel.learning.space import depth_of
from surrel.probability.designs import block_size
from surrel.sampling.clustering import k_means
from surrel.sampling.importance import ImportanceEstimator, effective_size, resample
from surrel.sampling.mixture import Mixture
from surrel.sampling.subset import subset_run

LEAST_PF = 1e-18
_PLAIN_PF = 0.15  # above this, plain samples do as well
_CLUSTERED_INPUTS = 12  # with more, the centre of a cluster of samples is mostly noise
_MOST_CLUSTERS, _MOST_ANCHORS, _MOST_STARTS = 10, 32, 100
#: The mixture is refitted so often, to so many failures of so many samples an input, until it is this efficient.
_MOST_REFITS, _FEWEST_FAILURES, _SAMPLES_PER_INPUT, _GOOD_EFFICIENCY = 3, 20, 15, 0.1
_EVEN_SHARE = 0.2  # of the first mixture, so that no part of the region goes unsampled
_MOST_UNEXPLAINED = 0.2  # the share of the samples beyond no anchor's plane that gets no Gaussian of its own
_NEARLY_BEYOND, _SAME_ANCHOR = 0.8, 0.9  # of a point's distance
_RELEVANT_SHARE, _MOST_MISSES = 0.002, 3  # of pf, that an anchor must stand for; and searches in a row that find none
#: Rays go through so many random points with spreads in this range, and along the axes, but no further than this.
_RAYS, _RAY_SPREADS, _AXIS_REACHES, _FARTHEST, _BISECTIONS = 600, (1.5, 5), (-8, -5, 5, 8), 11, 6
#: A point is turned by these shares towards the steepest descent, and drawn in to these shares of its distance.
_TURNS, _RADII = np.array([[0.0], [0.25], [0.6], [1.0]]), 0.96 ** np.arange(30.0, 0, -1)[:, None, None]
_MOST_TURNS, _DIFFERENCE_STEP, _LEAST_RADIUS = 5, 1e-2, 0.1
_QUICK_LEVEL_SAMPLES, _QUICK_SAMPLES = 800, 4000  # to find a region after each batch, and to measure it
#: A measurement's samples: in a level, in a block, in all, and that are returned.
_LEVEL_SAMPLES, _BLOCK, _MOST_SAMPLES, _KEPT_POINTS = 3000, 10_000, 400_000, 300
#: The two estimates of pf agree within this factor. If importance sampling gives less, the CoV is taken as this.
_AGREEMENT, _COV_IF_MISSED = 3, 0.5

Function = Callable[[Array], Array]


class CoveredRegion(NamedTuple):
    """A density that covers a region, and the region's probability by subset simulation.

    If the region was not `found`, the density covers the points that come nearest to it. `anchors` are about the
    nearest points of its parts.
    """

    mixture: Mixture
    rough: float
    found: bool
    anchors: Array


def locate(function: Function, hints: Array, n: int, rng: np.random.Generator) -> CoveredRegion:
    """Find the region with `n` samples a level. `hints` are points that may lie in a part of it."""
    dim = hints.shape[1]
    run = subset_run(function, dim, n, rng, least_pf=LEAST_PF)
    if run.pf > _PLAIN_PF:
        return CoveredRegion(Mixture.standard(dim), run.pf, True, hints[:0])
    inside, anchors = run.failures, hints[:0]
    if function(np.zeros((1, dim)))[0] > 0:  # else the nearest point is the origin, which says nothing of the region
        starts = np.vstack([inside[:: 1 + len(inside) // _MOST_STARTS], _entrances(function, hints, rng)])
        anchors = _anchors(function, starts, run.pf)
    if not len(inside) and not len(anchors):
        return CoveredRegion(Mixture.around([run.levels[-1].u.mean(axis=0)]), 0.0, False, anchors)
    mixture = _first_mixture(inside, anchors, run.pf)
    size = max(n, _SAMPLES_PER_INPUT * dim)
    for _ in range(_MOST_REFITS):
        u = mixture.sample(size, rng)
        u = u[function(u) <= 0]
        if len(u) >= _FEWEST_FAILURES:
            log_weights = mixture.log_weights(u)
            if effective_size(np.exp(log_weights - log_weights.max())) > _GOOD_EFFICIENCY * size:
                break
            mixture = mixture.fitted(u, log_weights, split=dim > _CLUSTERED_INPUTS)
    return CoveredRegion(mixture, run.pf, True, anchors)


def _first_mixture(inside: Array, anchors: Array, pf: float) -> Mixture:
    """Return unit Gaussians at the anchors, and among the samples from subset simulation."""
    rest = inside[~beyond(inside, anchors)]
    if inside.shape[1] <= _CLUSTERED_INPUTS:
        centres, counts = k_means(inside, _MOST_CLUSTERS)
    elif not len(anchors):
        return Mixture.around([rest.mean(axis=0)]).fitted(rest, np.zeros(len(rest)))
    elif len(rest) > _MOST_UNEXPLAINED * len(inside):
        centres, counts = rest.mean(axis=0)[None], np.array([len(rest)])
    else:
        centres, counts = rest[:0], np.zeros(0)
    of_anchors = np.minimum(ndtr(-norm(anchors, axis=1)), _AGREEMENT * pf or 1.0)
    shares = np.r_[of_anchors, pf * counts / max(len(inside), 1)]
    return Mixture.around([*anchors, *centres], shares / shares.sum() + _EVEN_SHARE / len(shares))


def beyond(u: Array, points: Array, share: float = _NEARLY_BEYOND) -> Array:
    """Return which of `u` lie beyond, or nearly, the plane through any of the points that faces the origin."""
    return (u @ points.T >= share * np.einsum("ij,ij->i", points, points)).any(axis=1)


def _entrances(function: Function, hints: Array, rng: np.random.Generator) -> Array:
    """Return where rays from the origin enter the region, through the hints, the axes and wide random points.

    Subset simulation follows the function's slope, so it passes by a part that the function drops to only late.
    """
    dim = hints.shape[1]
    wide = rng.standard_normal((_RAYS, dim)) * rng.uniform(*_RAY_SPREADS, (_RAYS, 1))
    u = np.vstack([hints, wide, *(reach * np.eye(dim) for reach in _AXIS_REACHES)])
    u = u[np.abs(u).max(axis=1) < _FARTHEST]
    u = u[function(u) <= 0]
    low, high = np.zeros(len(u)), np.ones(len(u))
    for _ in range(_BISECTIONS if len(u) else 0):
        middle = (low + high) / 2
        inside = function(u * middle[:, None]) <= 0
        low, high = np.where(inside, low, middle), np.where(inside, middle, high)
    return u * high[:, None]


def _anchors(function: Function, inside: Array, pf: float) -> Array:
    """Return the nearest point of each part of the region that matters, searching from points inside it."""
    left = inside[np.argsort(norm(inside, axis=1))]
    found = inside[:0]
    misses = 0
    farthest = depth_of(max(_RELEVANT_SHARE * pf, LEAST_PF))
    while len(left) and len(found) < _MOST_ANCHORS and misses < _MOST_MISSES:
        point = _nearer(function, left[0])
        left = left[1:][~beyond(left[1:], point[None])]
        if norm(point) < farthest and not beyond(point[None], found, _SAME_ANCHOR)[0]:
            misses = 0
            found = np.vstack([found, point])
            farthest = min(farthest, depth_of(_RELEVANT_SHARE * ndtr(-norm(point))))
        else:
            misses += 1
    return found


def _nearer(function: Function, point: Array) -> Array:
    """Turn a point of the region towards the function's steepest descent, while that brings it nearer."""
    steps = _DIFFERENCE_STEP * np.eye(len(point) + 1, len(point))
    for _ in range(_MOST_TURNS):
        values = function(point + steps)
        descent = values[-1] - values[:-1]
        radius = norm(point)
        if not descent.any() or radius < _LEAST_RADIUS:
            break
        directions = (1 - _TURNS) * point / radius + _TURNS * descent / norm(descent)
        directions /= norm(directions, axis=1, keepdims=True) + 1e-12
        trials = (radius * _RADII * directions[::-1]).reshape(-1, len(point))
        inside = function(trials) <= 0
        if not inside.any():
            break
        point = trials[inside.argmax()]
    return point


def _draw(mixture: Mixture, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return points, and the probability that each stands for."""
    u = mixture.sample(n, rng)
    return u, np.exp(mixture.log_weights(u)) / n


class Measure(NamedTuple):
    """A region's probability, its coefficient of variation, equally likely points in it, and its anchors."""

    pf: float
    cov: float
    points: Array
    anchors: Array


class Density:
    """What a region is measured by: here the standard normal density. A subclass may weigh it, as by a likelihood."""

    def cover(self, function: Function, hints: Array, rng: np.random.Generator) -> tuple[CoveredRegion, Array, Array]:
        """Find the region quickly. Return it with points in and around it, and the probability that each stands for."""
        region = locate(function, hints, _QUICK_LEVEL_SAMPLES, rng)
        return region, *_draw(region.mixture, _QUICK_SAMPLES, rng)

    def measure(self, function: Function, hints: Array, target_cov: float, rng: np.random.Generator) -> Measure:
        """Sample until the coefficient of variation meets the target, or the samples are used up."""
        region = locate(function, hints, _LEVEL_SAMPLES, rng)
        points = hints[:0]
        if not region.found:
            return Measure(0.0, math.inf, points, points)
        size = min(_BLOCK, block_size(hints.shape[1]))
        estimator = ImportanceEstimator()
        while estimator.cov > target_cov and estimator.n < _MOST_SAMPLES:
            u, weights = _draw(region.mixture, size, rng)
            weights *= size * (function(u) <= 0)
            estimator.add(weights)
            if len(points) < _KEPT_POINTS:
                points = np.vstack([points, u[resample(weights, _KEPT_POINTS, rng)[0]]])
        pf = estimator.mean if estimator.mean < 1 - 1e-9 else 1.0
        if pf <= region.rough / _AGREEMENT:  # the mixture has missed a part
            return Measure(region.rough, max(estimator.cov, _COV_IF_MISSED) if pf else 1.0, points, region.anchors)
        return Measure(pf, estimator.cov, points, region.anchors)
