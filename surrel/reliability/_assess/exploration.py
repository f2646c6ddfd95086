"""Runs that look for a failure region that the surrogate knows nothing of.

Such a region is taken to be a half-space of the inputs that the model receives, in which the structure fails with the
other inputs at their medians, and which would add a set share to pf. One safe run inside a
half-space rules it out. Exploratory runs are points that the surrogate calls safe, chosen to rule out the most.
Distances are in standard deviations, and the depth of a half-space is its distance from the origin.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.learning.settings import Settings
from surrel.learning.space import SortedNormalSpace, depth_of
from surrel.reliability._assess.acquisition import PfUncertainty
from surrel.reliability._assess.surrogate import ModelSlice
from surrel.reliability._assess.tracing import COVERED_INPUTS, DIP, MANY_INPUTS, trace_outliers
from surrel.sampling.clustering import squared_distances
from surrel.surrogates.emulation import responses

# Covering the half-spaces.
_DIRECTIONS, _CANDIDATES = 600, 1500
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

# Bands.
_BAND_WIDTH = 1.3  # of the valley around a band of failure
_BAND_SHORTFALL, _FARTHEST_BAND = 1.0, 3.0  # a narrow band must lie this much nearer than a half-space to matter
_BAND_SPREAD = 1.8  # of the candidates
_WELL_SAFE = 0.4  # of g at the medians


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
        # Half of the bands lie across one input, and half across a random direction.
        along_inputs = rng.integers(2 * space.dim, size=_DIRECTIONS // 2)
        self._band_normals = np.r_[along_inputs, 2 * space.dim + np.arange(_DIRECTIONS // 2)]
        self._band_offsets = rng.uniform(0, 1, _DIRECTIONS)
        self._is_tail = np.repeat([True, False, False], self._counts)

    def runs(self, surrogate: ModelSlice, estimate: PfUncertainty, scope: Scope, size: int, fill: bool) -> Array:
        """Return points for half a batch, or with `fill` a whole one; none if the runs have ruled out enough.

        The runs that trace an outlier come all at once, however many they are.
        """
        settings, depth = self._settings, depth_of(scope.unseen_pf)
        points = surrogate.u[:0]
        if settings.tracing and fill and self._space.dim > 1:
            points = trace_outliers(surrogate, estimate, scope.pf, scope.model_share)
        if len(points) >= size:
            return points
        count = size - len(points) if fill else size // 2
        along_bends = self._along_bends(surrogate, depth)[:count] if settings.bends else points[:0]
        trust = settings.coarse_trust if surrogate.coarse else (1.0, 1.0)
        covering = self._covering(surrogate, surrogate.u, surrogate.g, scope, trust, count - len(along_bends))
        points = np.vstack([points, along_bends, covering])
        if fill and settings.bands and len(covering) + len(along_bends) < count:
            points = np.vstack([points, self._in_empty_bands(surrogate, scope, size - len(points))])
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
        if dim <= COVERED_INPUTS or not len(fitted) or of_curves:  # the bends of a curve's maximum are known
            return u[:0]
        gradients = surrogate.gradient(fitted[:: 1 + len(fitted) * dim // _GRADIENT_VALUES])
        gradients /= norm(gradients, axis=1, keepdims=True) + 1e-300
        _, sizes, axes = np.linalg.svd(gradients, full_matrices=False)
        axes = axes[sizes > _LEAST_AXIS * sizes[0]][: len(surrogate.surrogate.processes) + _SPARE_AXES]
        directions = [*axes, *-axes]
        towards_dips = np.where(errors < -DIP, -errors, 0.0) @ (fitted - fitted.mean(axis=0))
        if towards_dips.any():
            directions.append(towards_dips / norm(towards_dips))
        points = u[:0]
        for direction in directions:
            point = direction * min(2 * depth, (depth + _OVERSHOOT) / np.abs(self._space.scores(direction)).max())
            along = self._space.reach(np.vstack([u, points]), direction[None], depth + _OVERSHOOT)
            reached = (along >= max(_REACHED_SHARE * norm(point), depth)).any()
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
        least_gain = scope.least_gain * (1 if self._space.dim <= MANY_INPUTS else 2)  # as each run rules out little
        depth = depth_of(scope.unseen_pf)
        large_depth = depth_of(min(settings.large_region * scope.unseen_pf, _LARGEST_REGION))
        depths = np.repeat([depth, depth, min(large_depth, depth)], self._counts)
        of_directions = settings.directions * np.array([scope.model_share, 1 - scope.model_share]) / trust / _DIRECTIONS
        worth = np.repeat([settings.tails * 1.001 * least_gain, *of_directions], self._counts)  # a tail is worth a run
        along = self._space.reach(u[g > 0], self._normals, depth + _OVERSHOOT)
        is_open = (worth > 0) & ~(along >= depths - _DEPTH_SLACK).any(axis=0)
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
        preference = 1 - _RADIUS_PENALTY * norm(candidates, axis=1) / radius
        return candidates[_greedy_cover(rules_out, worth[is_open], preference, least_gain, count)]

    def _in_empty_bands(self, surrogate: ModelSlice, scope: Scope, count: int) -> Array:
        """Return points in bands across the space that no run has entered.

        A narrow band of failure, such as a resonance, is safe again beyond it, so a far run rules it out falsely. But
        it lies in a wider valley of g, which shows in any run there that is otherwise well on the safe side.
        """
        least_g = _WELL_SAFE * surrogate.mean(np.zeros((1, self._space.dim)))[0]
        if least_g <= 0:
            return surrogate.u[:0]
        normals = self._normals[self._band_normals]
        offsets = self._band_offsets * min(depth_of(scope.unseen_pf) - _BAND_SHORTFALL, _FARTHEST_BAND)

        def lie_in_bands(u: Array) -> Array:
            most, least = (side * self._space.reach(u, side * normals, _FARTHEST_BAND) for side in (1, -1))
            return (most - offsets > -_BAND_WIDTH / 2) & (least - offsets < _BAND_WIDTH / 2)

        is_empty = ~lie_in_bands(surrogate.u[surrogate.mean(surrogate.u) > least_g]).any(axis=0)
        candidates = _BAND_SPREAD * self._rng.standard_normal((_DIRECTIONS, self._space.dim))
        candidates = np.clip(candidates, -_FARTHEST_BAND, _FARTHEST_BAND)
        is_new = squared_distances(candidates, surrogate.u).min(axis=1, initial=np.inf) > (_BAND_WIDTH / 2) ** 2
        candidates = candidates[is_new & (surrogate.mean(candidates) > least_g)]
        worth = np.where(is_empty, scope.model_share / _DIRECTIONS, 0.0)
        least_gain = self._settings.band_gain_ratio * scope.least_gain
        return candidates[_greedy_cover(lie_in_bands(candidates).astype(float), worth, 1.0, least_gain, count)]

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


def _greedy_cover(
    rules_out: Array, worth: Array, preference: Array | float, least_gain: float, count: int
) -> list[int]:
    """Return the candidates that rule out the most worth, one after the other, while each gains enough."""
    chosen: list[int] = []
    while len(chosen) < count:
        gains = rules_out @ worth
        if gains.max(initial=0.0) < least_gain:
            break
        chosen.append(int((np.where(gains >= least_gain, gains, 0) * preference).argmax()))
        worth = worth * (1 - rules_out[chosen[-1]])
    return chosen
