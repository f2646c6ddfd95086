"""FORM for many values of the distribution parameters, from few searches.

The limit state in the inputs' own space does not depend on their distributions. So a design point that was found
for one θ, with its gradient, is a tangent plane for every other θ, and gives β there without a run. The error
grows with the square of the distance from that point to the plane's own design point.

A "member" is the inputs' distribution at one θ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from surrel.base.checks import Array, Seed
from surrel.models.runner import Runner
from surrel.models.shared_runs import SharedRuns
from surrel.probability.distribution import LOG_SQRT_2PI
from surrel.probability.parametric import Member
from surrel.reliability.confirmation import FailureEvent
from surrel.reliability.first_order import find_design_points
from surrel.reliability.search.design_points import MAX_ITERATIONS, TOLERANCE, DesignPoints
from surrel.reliability.search.hlrf import FAILED_RUNS, Descent, descend, no_design_point
from surrel.reliability.search.surface import Surface
from surrel.reliability.surrogate_error import SurrogateError, effect_at_design_point

IRRELEVANT = 1.5  # a failure mode whose β is this far above the least one adds next to nothing
_CONSTANT_DISTANCE = 0.3  # the distance that a move of a constant by its own spread counts for
_CONSTANT_STEP = 1e-3  # of a central difference by a constant, as a share of its spread
_NOISY_CONSTANT_STEP = 0.5
_FARTHEST_START = 20  # a plane's β beyond this is no place to start a search
_OTHER_MODE_DROP = 0.05  # a fall of β that the search's own error cannot explain
_LEAST_NOISE_ERROR = 0.01  # less is not worth a warning


class NoDesignPoint(Exception):
    """A search failed. The message is the warning."""


@dataclass(frozen=True)
class TangentPlane:
    """A point of the limit state and the gradient there: by the normal scores, and by the inputs that move."""

    theta: Array
    point: dict[str, float]
    scores: Array
    gradient: Array
    slopes: dict[str, float]


class PlaneEstimate(NamedTuple):
    """For each of n members: β, the unit vector α, and the distance to the point that was really run."""

    beta: Array
    alpha: Array
    distance: Array

    def or_nearer(self, other: "PlaneEstimate") -> "PlaneEstimate":
        """Return, member by member, the estimate that rests on the nearer point."""
        nearer = other.distance < self.distance
        return PlaneEstimate(*(np.where(nearer, new.T, old.T).T for old, new in zip(self, other, strict=True)))


def combined(modes: Sequence[PlaneEstimate]) -> Array:
    """Return β of each member, by adding the probabilities of the failure modes."""
    if len(modes) == 1:
        return modes[0].beta
    log_pfs = log_ndtr(-np.array([mode.beta for mode in modes]))
    return -ndtri_exp(np.minimum(logsumexp(log_pfs, axis=0), -1e-12))


class Planes:
    """The tangent planes that have been found, for each failure mode. `scales` are the parameters' spreads."""

    def __init__(self, model: Any, centre: Member, scales: Array) -> None:
        self._family = centre.family
        self._centre = centre
        self._scales = scales
        self.runs = SharedRuns(model, centre.inputs)
        self.modes: list[list[TangentPlane]] = []
        #: What the noise of g leaves open of β.
        self.noise_error = 0.0

    def start(self, explore: bool, seed: Seed) -> None:
        """Search at the central member. Each design point there founds a mode."""
        self.first = first = find_design_points(Runner(self.runs, self._centre.inputs), explore=explore, seed=seed)
        if first.best.converged:
            self.noise_error = 3 * first.surface.noise_distance(first.best.slope)
            ends = first.found[:1] if first.origin_fails else first.found
            self.modes = [[self._plane(self._centre, end)] for end in ends]

    def require_design_point(self) -> None:
        """Raise `NoDesignPoint` if the first search failed."""
        if not self.modes:
            raise NoDesignPoint(no_design_point(self.first.best.reason))

    def _plane(self, member: Member, end: Descent) -> TangentPlane:
        family = self._family
        scores, gradient = end.u, end.gradient
        if member.factors is not None:
            factor, inverse = member.factors
            scores, gradient = factor @ scores, gradient @ inverse
        scores = family.space.rosenblatt.to_scores(scores)
        gradient = family.space.rosenblatt.gradient_by_scores(scores, gradient)
        full = np.zeros(len(family.inputs))
        full[family.space.columns] = end.u
        x = member.inputs.from_normal(full)
        point = dict(zip(family.inputs.names, x.tolist(), strict=True))
        slopes = {
            name: gradient[axis] / _dx_by_dz(member.marginals[name].logpdf(point[name]), scores[axis])
            for name, axis in family.axes.items()
        }
        if family.constants:
            share = _NOISY_CONSTANT_STEP if self.first.surface.noise else _CONSTANT_STEP
            steps = self._scales[list(family.constants.values())] * share
            moves = steps[:, None] * np.eye(len(x))[[family.inputs.names.index(name) for name in family.constants]]
            ahead, behind = self.runs.run(np.vstack([x + moves, x - moves])).reshape(2, -1)
            if not np.isfinite(ahead - behind).all():
                raise NoDesignPoint(no_design_point(FAILED_RUNS))
            slopes |= dict(zip(family.constants, (ahead - behind) / (2 * steps), strict=True))
        return TangentPlane(member.theta, point, scores, gradient, slopes)

    def estimate(self, plane: TangentPlane, members: Sequence[Member]) -> PlaneEstimate:
        """Return what one plane says of some members. The distance is infinite if its point is impossible."""
        u = np.tile(plane.scores, (len(members), 1))
        gradient = np.tile(plane.gradient, (len(members), 1))
        g = np.zeros(len(members))
        squared_moves = np.zeros(len(members))
        with np.errstate(all="ignore"):
            for name, axis in self._family.axes.items():
                laws = [member.marginals[name] for member in members]
                x = plane.point[name]
                u[:, axis] = [law.to_normal(x) for law in laws]
                log_densities = np.array([law.logpdf(x) for law in laws])
                gradient[:, axis] = plane.slopes[name] * _dx_by_dz(log_densities, u[:, axis])
            for name, i in self._family.constants.items():
                move = np.array([member.theta[i] for member in members]) - plane.theta[i]
                g += plane.slopes[name] * move
                squared_moves += (_CONSTANT_DISTANCE * move / self._scales[i]) ** 2
            for k, member in enumerate(members):
                if member.factors is not None:
                    factor, inverse = member.factors
                    u[k], gradient[k] = inverse @ u[k], gradient[k] @ factor
            u = self._family.space.rosenblatt.from_scores(u)
            gradient = self._family.space.rosenblatt.gradient_by_u(u, gradient)
            slope = norm(gradient, axis=1)
            alpha = -gradient / slope[:, None]
            along = (alpha * u).sum(axis=1)
            distance = np.sqrt(((u - along[:, None] * alpha) ** 2).sum(axis=1) + squared_moves)
            return PlaneEstimate(along + g / slope, alpha, np.where(np.isfinite(distance), distance, np.inf))

    def nearest_estimates(self, members: Sequence[Member]) -> list[PlaneEstimate]:
        """Return, for each mode, what its nearest plane says of each member."""
        return [self._nearest_estimate(mode, members) for mode in self.modes]

    def _nearest_estimate(self, planes: Sequence[TangentPlane], members: Sequence[Member]) -> PlaneEstimate:
        return reduce(PlaneEstimate.or_nearer, (self.estimate(plane, members) for plane in planes))

    def betas(self, planes: Sequence[TangentPlane], members: Sequence[Member]) -> Array:
        """Return β of some members from one plane of each mode."""
        return combined([self.estimate(plane, members) for plane in planes])

    def search(self, mode: int, member: Member) -> TangentPlane:
        """Find a member's own design point, starting where the planes put it, and keep its plane."""
        runner = Runner(self.runs, member.inputs)
        estimate = self._nearest_estimate(self.modes[mode], [member])
        end = None
        if math.isfinite(estimate.distance[0]):
            start = np.clip(estimate.beta[0], -_FARTHEST_START, _FARTHEST_START) * estimate.alpha[0]
            end = descend(Surface.of(runner, smooth=not self.first.surface.noise), start, TOLERANCE, MAX_ITERATIONS)
        if end is None or not end.converged:
            end = DesignPoints(Surface.of(runner)).search().best
        if not end.converged:
            raise NoDesignPoint(f"At {member}: {no_design_point(end.reason)}")
        self.modes[mode].append(self._plane(member, end))
        return self.modes[mode][-1]

    def require_no_other_mode(self, low: Array, high: Array, seed: Seed) -> None:
        """Raise `NoDesignPoint` if β falls at the ends of parameters on which no known mode depends."""
        theta = self._centre.theta
        moved = [self._family.member(np.where(own, high, theta)) for own in np.eye(len(theta), dtype=bool)]
        betas = np.array([self.estimate(mode[0], [self._centre, *moved]).beta for mode in self.modes])
        idle = (np.abs(betas[:, 1:] - betas[:, :1]) < 1e-9).all(axis=0)
        for end in (low, high) if idle.any() else ():
            member = self._family.member(np.where(idle, end, theta))
            best = find_design_points(Runner(self.runs, member.inputs), explore=True, seed=seed).best
            if best.converged and best.beta < self.first.best.beta - _OTHER_MODE_DROP - self.noise_error:
                raise NoDesignPoint(
                    f"At {member} another failure mode governs, with beta {best.beta:.2f}. Analyse each mode's own "
                    "limit state."
                )

    def bounds_fields(self, bounds: tuple[float, float], ends: Sequence[Member]) -> tuple[dict[str, Any], list[str]]:
        """Return a result's fields and warnings on the bounds of β, given a member at each bound."""
        error = self._surrogate_error(bounds, ends)
        events = tuple(FailureEvent([self.runs], inputs=member.inputs) for member in ends)
        return {"beta_bounds": bounds, **error.fields(), "_events": events}, list(error.warnings)

    def _surrogate_error(self, bounds: tuple[float, float], ends: Sequence[Member]) -> SurrogateError:
        if self.runs.model.surrogate is None:
            return SurrogateError()
        errors = []
        for member, bound in zip(ends, bounds, strict=True):
            estimate = min(self.nearest_estimates([member]), key=lambda each: each.beta[0], default=None)
            if estimate is None or not math.isfinite(estimate.distance[0]):
                return SurrogateError.unknown("Without a design point, the effect of the surrogate's error is unknown.")
            runner = Runner(self.runs.uncounted(), member.inputs)
            alpha = estimate.alpha[0]
            errors.append(effect_at_design_point(runner, estimate.beta[0] * alpha, alpha, bound))
        low, high = errors
        assert low.beta_range and high.beta_range
        widened = (low.beta_range[0], high.beta_range[1])
        return SurrogateError(widened, low.extrapolated or high.extrapolated, low.warnings or high.warnings)

    def warnings(self) -> list[str]:
        notes = []
        if len(self.modes) > 1:
            notes.append(f"There are {len(self.modes)} design points. Their probabilities are added, on the safe side.")
        if failed := self.runs.n_failed_runs:
            notes.append(f"{failed:,} of {self.runs.n_runs:,} runs failed, and the searches went round them.")
        if self.noise_error > _LEAST_NOISE_ERROR:
            notes.append(f"g is noisy or coarsely rounded, which adds about {self.noise_error:.2g} to bounds_error.")
        return notes


def _dx_by_dz(log_density: Any, score: Any) -> Any:
    """Return dx/dz, the derivative of an input by its normal score."""
    return np.exp(-0.5 * score**2 - LOG_SQRT_2PI - log_density)
