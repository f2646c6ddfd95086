"""Runs that look for a failure region that the surrogate knows nothing of.

Such a region is taken to be a half-space of the inputs that the model receives, in which the structure fails with the
other inputs at their medians, and which would add a set share to pf. One safe run inside a
half-space rules it out. Exploratory runs are points that the surrogate calls safe, chosen to rule out the most.
Distances are in standard deviations, and the depth of a half-space is its distance from the origin.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.learning.settings import Settings
from surrel.learning.space import SortedNormalSpace, depth_of
from surrel.reliability._assess.acquisition import PfUncertainty
from surrel.reliability._assess.sampling import beyond
from surrel.reliability._assess.surrogate import LimitStateSurrogate
from surrel.sampling.clustering import squared_distances
from surrel.surrogates.emulation import responses

_FEW_INPUTS = 4  # up to which the runs can cover all directions
_COVERED_INPUTS = 7  # up to which they cover most
_MANY_INPUTS = 40  # with more, a run rules out so little that it must do twice the usual, and no dip is traced
_DIP = 0.05  # a run this far below its prediction, in units of the usual size of g

# Covering the half-spaces.
_DIRECTIONS, _CANDIDATES = 600, 1500
_SHARE_POINTS = 20  # of the failure region, at which the model's share in the scatter of g is taken
_LARGEST_REGION = 0.05  # a larger one shows in ordinary runs
_MOST_EXTRA_REACH = 1.5  # beyond the depth that a verdict needs
_OVERSHOOT = 0.6  # the most that one input lies beyond the depth
_SCATTER = 0.1  # of that limit, as equal values of g would look like a code for failure
_DEPTH_SLACK = 0.1  # by which a run may fall short of the depth, as that moves with the estimate of pf
_REACH = 2.2  # of a run, over the depth
_REACH_INPUTS, _MOST_REACH_GROWTH = 10, 3  # with more inputs than this, its square grows with their number
_SHORT_OF_BREAKDOWN = 0.8  # of the radius at which a remote run gave no value
_LEAST_REACH = 0.97  # of the truncation radius
_OVERDRAW = 1.3  # candidates are drawn beyond the radius and pulled back, so that many lie on it
_SAFE_STDS = 0.5  # by which the surrogate must call a candidate safe
_RADIUS_PENALTY = 0.1  # the share of its gain that a candidate on the radius loses against one at the origin

# Following the bends of g.
_GRADIENT_VALUES = 5000  # the most predictions that are spent on finding them
_LEAST_AXIS = 0.05  # the singular value of a direction, over the largest
_SPARE_AXES = 2  # beside one for each mode
_REACHED_SHARE = 0.7  # of a point's radius; a run this far along its direction makes it needless

# Valleys.
_MOST_RAYS, _RAY_POINTS = 100, 60
_SHORTEST_RAY, _RAY_OVERSHOOT = 0.5, 0.5  # the radius of a run that gives a ray, and a ray's length beyond the depth
_VALLEY_SHARE = 0.5  # a floor is below this share of g at the medians, and of g farther out
_FLOOR_REACHED = 1.05  # the prediction at a nearby run, over that at the floor

# Tracing an outlier back.
_TRACED_SHARE = 0.01  # of pf; a half-space with less is not traced
_MOST_TRACES = 3  # of dips
_BEYOND_ANCHOR = 1.1  # times its radius, where the surrogate must fail for an anchor to count as a known failure
_STEP = 0.5  # of the finite differences on the model
_STEP_TOLERANCE, _AIM_TOLERANCE = 0.01, 0.04  # squared distances within which a point has been run
_FAR_RUNS, _OUTLIER_RATIO = 12, 10  # a dip is this many times the usual error of so many farthest runs
_FAILURE_RATIO = 4  # the same for a run that failed
_PLANE_TOLERANCE = 1.2  # a run is explained by a traced plane that lies below this many times its g
_AIM_DEPTH = 0.3  # beyond that plane


@dataclass(frozen=True, eq=False)
class ModelSlice:
    """The limit state over the inputs that the model receives, with the others at their medians.

    `u` are the runs, `g` its true values there, and `held_out` those from the other runs. `coarse` are the emulator's
    processes of a coarse model.
    """

    surrogate: LimitStateSurrogate
    u: Array
    g: Array
    held_out: Array
    coarse: Collection[Any]

    def mean(self, u: Array) -> Array:
        return self.surrogate.mean(self.surrogate.space.completed(u))

    def shifted(self, u: Array, n_stds: float) -> Array:
        return self.surrogate.shifted(self.surrogate.space.completed(u), n_stds)

    def gradient(self, u: Array) -> Array:
        return replace(self.surrogate, breakdown=None).gradient(self.surrogate.space.completed(u), u.shape[1])

    @cached_property
    def fitted(self) -> tuple[Array, Array, Array]:
        """The runs that a process was fitted to, g there without its units, and by how much it was mispredicted."""
        rows = np.isfinite(self.g) & np.isfinite(self.held_out)
        g, held_out = self.surrogate.scaled(self.g[rows]), self.surrogate.scaled(self.held_out[rows])
        return self.u[rows], g, np.arcsinh(g) - np.arcsinh(held_out)  # as g may have a heavy tail

    def model_share(self, failures: Array) -> float:
        """Return the share of the scatter of g at failure that comes through the model."""
        dim = self.u.shape[1]
        if dim == failures.shape[1] or not len(failures):
            return 1.0
        squares = self.surrogate.gradient(failures[:: 1 + len(failures) // _SHARE_POINTS]) ** 2
        return float(np.mean((squares[:, :dim].sum(axis=1) + 1e-300) / (squares.sum(axis=1) + 1e-300)))


class Scope(NamedTuple):
    """What to look for: regions of probability `unseen_pf` beside `pf`, with `model_share` as in `ModelSlice`."""

    pf: float
    unseen_pf: float
    model_share: float
    least_gain: float  # the share of all directions that a run must rule out


class Explorer:
    """Chooses exploratory runs. Its half-spaces lie beyond both tails of each input, and in random directions."""

    def __init__(self, space: SortedNormalSpace, settings: Settings, rng: np.random.Generator) -> None:
        self._space, self._settings, self._rng = space, settings, rng
        random = rng.standard_normal((_DIRECTIONS, space.dim))
        random /= norm(random, axis=1, keepdims=True)
        self._normals = np.vstack([space.factor, -space.factor, random, random])
        self._counts = 2 * space.dim, _DIRECTIONS, _DIRECTIONS  # of tails, and of small and large regions
        self._is_tail = np.repeat([True, False, False], self._counts)

    def runs(self, surrogate: ModelSlice, estimate: PfUncertainty, scope: Scope, size: int, fill: bool) -> Array:
        """Return points for half a batch, or with `fill` a whole one; none if the runs have ruled out enough.

        The runs that trace an outlier come all at once, however many they are.
        """
        settings, depth = self._settings, depth_of(scope.unseen_pf)
        points = surrogate.u[:0]
        if settings.tracing and fill and self._space.dim > 1:
            points = _trace_outliers(surrogate, scope, _known_failures(surrogate, estimate))
        if len(points) >= size:
            return points
        count = size - len(points) if fill else size // 2
        along_bends = self._along_bends(surrogate, depth)[:count] if settings.bends else points[:0]
        trust = settings.coarse_trust if surrogate.coarse else (1.0, 1.0)
        covering = self._covering(surrogate, surrogate.u, surrogate.g, scope, trust, count - len(along_bends))
        points = np.vstack([points, along_bends, covering])
        if fill and settings.valleys and not len(points):
            return _valley_floors(surrogate, depth, size)
        return points

    def coarse_runs(self, surrogate: ModelSlice, u: Array, scope: Scope, size: int) -> Array:
        """Return points at which to explore a coarse model that has been run at `u`."""
        return self._covering(surrogate, u, surrogate.mean(u), scope, (1.0, 1.0), size)

    def _along_bends(self, surrogate: ModelSlice, depth: float) -> Array:
        """Return points along the directions in which g bends or dips, where no run has gone far.

        With many inputs, runs in random directions miss most half-spaces. But a mode that shows in some runs, however
        faintly, bends the surrogate along about its own direction.
        """
        u, dim = surrogate.u, self._space.dim
        fitted, _, errors = surrogate.fitted
        of_curves = all(isinstance(process, responses.Derived) for process in surrogate.surrogate.processes)
        if dim <= _COVERED_INPUTS or not len(fitted) or of_curves:  # the bends of a curve's maximum are known
            return u[:0]
        gradients = surrogate.gradient(fitted[:: 1 + len(fitted) * dim // _GRADIENT_VALUES])
        gradients /= norm(gradients, axis=1, keepdims=True) + 1e-300
        _, sizes, axes = np.linalg.svd(gradients, full_matrices=False)
        axes = axes[sizes > _LEAST_AXIS * sizes[0]][: len(surrogate.surrogate.processes) + _SPARE_AXES]
        directions = [*axes, *-axes]
        towards_dips = np.where(errors < -_DIP, -errors, 0.0) @ (fitted - fitted.mean(axis=0))
        if towards_dips.any():
            directions.append(towards_dips / norm(towards_dips))
        points = u[:0]
        for direction in directions:
            point = direction * min(2 * depth, (depth + _OVERSHOOT) / np.abs(self._space.scores(direction)).max())
            reached = (np.vstack([u, points]) @ direction >= max(_REACHED_SHARE * norm(point), depth)).any()
            if not reached and surrogate.mean(point[None])[0] > 0:
                points = np.vstack([points, point])
        return points

    def _covering(
        self, surrogate: ModelSlice, u: Array, g: Array, scope: Scope, trust: tuple[float, float], count: int
    ) -> Array:
        """Return the points that rule out the most half-spaces, chosen greedily.

        The less the model has to do with the scatter of g, the more abrupt an unseen mode must be to matter, and the
        less likely it is. Then small regions count for less, and those that would multiply pf for more.
        """
        settings = self._settings
        least_gain = scope.least_gain * (1 if self._space.dim <= _MANY_INPUTS else 2)
        depth = depth_of(scope.unseen_pf)
        large_depth = depth_of(min(settings.large_region * scope.unseen_pf, _LARGEST_REGION))
        depths = np.repeat([depth, depth, min(large_depth, depth)], self._counts)
        of_directions = settings.directions * np.array([scope.model_share, 1 - scope.model_share]) / trust / _DIRECTIONS
        worth = np.repeat([settings.tails * 1.001 * least_gain, *of_directions], self._counts)  # a tail is worth a run
        is_open = (worth > 0) & ~(u[g > 0] @ self._normals.T >= depths - _DEPTH_SLACK).any(axis=0)
        is_open[is_open] = surrogate.mean((depths[:, None] * self._normals)[is_open]) > 0  # the rest are known to fail
        if not is_open.any():
            return u[:0]
        # For a verdict the regions lie nearer, but runs as far out as usual rule out more of them.
        reach = np.clip(depth_of(settings.hidden_share * scope.pf), depth, depth + _MOST_EXTRA_REACH)
        radius = _farthest_radius(u, g, reach, self._space.truncation_radius(scope.pf))
        candidates = self._candidates(is_open, reach, radius)
        candidates = candidates[surrogate.shifted(candidates, -_SAFE_STDS) > 0]
        candidates = candidates[squared_distances(candidates, u[~(g > 0)]).min(axis=1, initial=np.inf) > 1]
        rules_out = (candidates @ self._normals[is_open].T >= depths[is_open]).astype(float)
        worth = worth[is_open]
        preference = 1 - _RADIUS_PENALTY * norm(candidates, axis=1) / radius
        chosen: list[int] = []
        while len(chosen) < count:
            gains = rules_out @ worth
            if gains.max(initial=0.0) < least_gain:
                break
            chosen.append(int((np.where(gains >= least_gain, gains, 0) * preference).argmax()))
            worth = worth * (1 - rules_out[chosen[-1]])
        return candidates[chosen]

    def _candidates(self, is_open: Array, depth: float, radius: float) -> Array:
        """Return points within a radius, at which no input is much farther out than the half-spaces begin."""
        space, rng = self._space, self._rng
        n, limit = _CANDIDATES // 2, depth + _OVERSHOOT
        tails = np.flatnonzero(is_open & self._is_tail)

        # Half of them lie in open tails: in one at a time, and up to as many as the radius allows.
        in_tails = np.zeros((n, space.dim))
        if tails.size:
            most = max(1, int((radius / limit) ** 2))
            for k, picks in enumerate(rng.choice(tails, (n, most)).T):
                rows = np.flatnonzero(np.arange(n) % most >= k)
                signs = np.where(picks[rows] < space.dim, 1, -1)
                in_tails[rows, picks[rows] % space.dim] = signs * (limit + _SCATTER * rng.random(len(rows)))

        # The others lie along the normals of open half-spaces.
        normals = self._normals[rng.choice(np.flatnonzero(is_open), n)]
        along_normals = normals * rng.uniform(limit, max(_OVERDRAW * radius, limit), (n, 1))
        limits = limit + _SCATTER * rng.random(normals.shape)
        points = space.from_scores(np.vstack([in_tails, np.clip(space.scores(along_normals), -limits, limits)]))
        points = points * np.minimum(1, radius / (norm(points, axis=1, keepdims=True) + 1e-9))
        one_for_each_tail = (limit + _SCATTER * rng.random((len(tails), 1))) * self._normals[tails]
        return np.vstack([one_for_each_tail, points])


def _farthest_radius(u: Array, g: Array, depth: float, truncation_radius: float) -> float:
    """Return how far out an exploratory run may lie. It stays short of remote runs that gave no value."""
    dim, radii = u.shape[1], norm(u, axis=1)
    wanted = math.sqrt(dim + (_REACH * depth) ** 2 * np.clip(dim / _REACH_INPUTS, 1, _MOST_REACH_GROWTH))
    breakdown = radii[np.isnan(g) & (radii > truncation_radius)].min(initial=np.inf)
    return max(min(wanted, _SHORT_OF_BREAKDOWN * breakdown), _LEAST_REACH * truncation_radius)


def _valley_floors(surrogate: ModelSlice, depth: float, count: int) -> Array:
    """Return the floors of deep valleys of g that the surrogate calls safe and that no run has reached.

    A narrow band of failure, such as a resonance, is safe again beyond it, so a far run rules it out falsely, and a
    smooth process rounds its floor off. Valleys are sought along rays from the origin, which needs few inputs.
    """
    u = surrogate.u
    dim, radii = u.shape[1], norm(u, axis=1)
    if dim > _FEW_INPUTS:
        return u[:0]
    rows = np.flatnonzero(radii > _SHORTEST_RAY)[:_MOST_RAYS]
    rays = np.vstack([np.eye(dim), -np.eye(dim), u[rows] / radii[rows, None]])
    points = rays[:, None, :] * np.linspace(0, depth + _RAY_OVERSHOOT, _RAY_POINTS)[:, None]
    values = surrogate.mean(points.reshape(-1, dim)).reshape(len(rays), -1)
    highest_beyond = np.maximum.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    is_floor = (values > 0) & (values == np.minimum.accumulate(values, axis=1))
    is_floor &= values < _VALLEY_SHARE * np.minimum(values[0, 0], highest_beyond)
    is_floor[:, :-1] &= values[:, :-1] < values[:, 1:]
    floors, at_floors = points[is_floor], values[is_floor]
    runs = surrogate.fitted[0]
    at_runs = surrogate.mean(runs)
    chosen = u[:0]
    for k in np.argsort(norm(floors, axis=1)):
        reached = ((norm(runs - floors[k], axis=1) < 1) & (at_runs < _FLOOR_REACHED * at_floors[k])).any()
        if len(chosen) < count and not reached and (norm(chosen - floors[k], axis=1) > 1).all():
            chosen = np.vstack([chosen, floors[k]])
    return chosen


def _known_failures(surrogate: ModelSlice, estimate: PfUncertainty) -> Array:
    """Return points of the regions that are counted already, and that fail with the other inputs at their medians."""
    dim = surrogate.u.shape[1]
    points = np.vstack([estimate.failures, estimate.region.anchors])[:, :dim]
    return points[(surrogate.mean(points) <= 0) | (surrogate.mean(_BEYOND_ANCHOR * points) <= 0)]


def _dips(errors: Array, radii: Array, ratio: float, least: float) -> Array:
    """Return the runs that lie far below their prediction, compared with how well other far runs are predicted."""
    usual = np.median(np.abs(errors[np.argsort(-radii)[:_FAR_RUNS]]))
    return errors < -max(ratio * usual, least)


def _trace_outliers(surrogate: ModelSlice, scope: Scope, known_failures: Array) -> Array:
    """Return the runs that trace a far, unforeseen failure or dip of g back to the nearest point of its region.

    A process makes only a dent around such a run. So the model's own gradient is taken there, by finite differences,
    and then the design point of that tangent plane is run. `known_failures` lie in regions that are already counted.
    """
    all_runs, (u, g, errors) = surrogate.u, surrogate.fitted
    if not len(u):
        return u
    dim, radii = u.shape[1], norm(u, axis=1)
    depth = depth_of(_TRACED_SHARE * scope.pf)
    unexplained = ~beyond(u, known_failures)
    begun = (np.abs(squared_distances(u, u) - _STEP**2) < _STEP_TOLERANCE).sum(axis=1) >= 2
    outliers = np.zeros(len(u), dtype=bool)
    if dim > 2:  # in a plane, the acquisition itself finds the way back
        is_unforeseen_failure = (g <= 0) & (np.arcsinh(g) > errors) & _dips(errors, radii, _FAILURE_RATIO, _DIP)
        outliers |= unexplained & is_unforeseen_failure & (radii > depth)
    if dim <= _MANY_INPUTS and begun.sum() < _MOST_TRACES:
        outliers |= unexplained & _dips(errors, radii, _OUTLIER_RATIO, _DIP / max(scope.model_share, 1e-3))
    traced = np.zeros(len(u), dtype=bool)
    for i in [*np.flatnonzero(begun), *np.flatnonzero(outliers & ~begun)]:
        if traced[i]:
            continue
        stencil = u[i] + np.diag(np.where(u[i] > 0, -_STEP, _STEP))
        gaps = squared_distances(stencil, u)
        done = gaps.min(axis=1) < _STEP_TOLERANCE
        if not done.all():
            wanted = stencil[squared_distances(stencil, all_runs).min(axis=1) >= _STEP_TOLERANCE]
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
            if beta < depth and squared_distances(aim, all_runs).min() > _AIM_TOLERANCE:
                return aim
    return u[:0]
