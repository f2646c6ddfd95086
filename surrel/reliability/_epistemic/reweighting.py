"""One set of importance samples for every value of the distribution parameters.

The samples come from a mixture over many members, each shifted to its own design points. Any member's pf is then
a sum over the same runs, weighted by its density over the mixture's (Owen and Zhou 2000).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from surrel.base.checks import Array
from surrel.base.progress import Progress
from surrel.probability.designs import block_size, normal_design
from surrel.probability.distribution import LOG_SQRT_2PI
from surrel.probability.inputs import NormalSpace
from surrel.probability.parametric import Member
from surrel.reliability._epistemic.nested import Nested
from surrel.reliability._epistemic.planes import IRRELEVANT, Planes
from surrel.sampling.importance import ImportanceEstimator

_SPANNING_MEMBERS = 40  # evenly spaced by β, so that every member lies near one of them
_WIDE = 2.0  # the spread of the samples about a failing point that is no design point


class MemberDensity(NamedTuple):
    """A normal density in one member's standard normal space."""

    member: Member
    centre: Array
    spread: float = 1.0


class MemberBetas(NamedTuple):
    """By member: β, β if all failed runs were safe, its standard error, and the effective number of samples."""

    beta: Array
    if_safe: Array
    error: Array
    effective: Array


def mixture(planes: Planes, members: Sequence[Member], nested: Nested | None) -> list[MemberDensity]:
    """Return densities at the design points of members that span the outer loop, its extremes included."""
    thetas = np.array([member.theta for member in members])
    order = np.arange(len(members)) if nested is None else np.argsort(nested.betas)
    spaced = order[np.linspace(0, len(order) - 1, _SPANNING_MEMBERS).round().astype(int)]
    unexplained = [] if planes.first.origin_fails else planes.first.unexplained_failures()
    parts = []
    for k in np.unique(np.r_[spaced, thetas.argmin(axis=0), thetas.argmax(axis=0)]):
        estimates = [] if nested is None else [guess for guess in nested.estimates if np.isfinite(guess.distance[k])]
        least = min((guess.beta[k] for guess in estimates), default=math.inf)
        centres = [guess.beta[k] * guess.alpha[k] for guess in estimates if guess.beta[k] < least + IRRELEVANT]
        centres += [failure for failure in unexplained if np.linalg.norm(failure) < least + 2 * IRRELEVANT]
        parts += [MemberDensity(members[k], centre) for centre in centres]
        if not estimates:
            parts.append(MemberDensity(members[k], np.zeros(members[k].family.space.dim), _WIDE))
    return parts


class Reweighting:
    """Runs `n` samples of a mixture."""

    def __init__(self, planes: Planes, parts: Sequence[MemberDensity], n: int, rng: np.random.Generator) -> None:
        family = self._family = parts[0].member.family
        counts = np.bincount(np.arange(n) % len(parts), minlength=len(parts))
        points, scores = [], []
        for part, count in zip(parts, counts, strict=True):
            u = part.centre + part.spread * normal_design(count, family.space.dim, "random", rng)
            points.append(NormalSpace(part.member.inputs).to_x(u))
            scores.append(u if part.member.factors is None else u @ part.member.factors[0].T)
        self._x = np.vstack(points)
        self._scores = np.asfortranarray(family.space.rosenblatt.to_scores(np.vstack(scores)))
        size = block_size(family.space.dim)
        g = []
        with Progress("Importance sampling", n) as bar:
            for start in range(0, n, size):
                g.append(planes.runs.run(self._x[start : start + size], remember=False)[:, 0])
                bar.advance(len(g[-1]))
        self._safe, self._failing = np.concatenate(g) > 0, np.concatenate(g) <= 0
        self._log_mixture = np.full(n, -np.inf)  # times n
        for part, count in zip(parts, counts, strict=True):
            if count:
                term = math.log(count) + self._log_density(part)
                self._log_mixture = np.logaddexp(self._log_mixture, term)

    def _log_density(self, part: MemberDensity) -> Array:
        """Return the log density at the samples, less the terms that all members share."""
        member = part.member
        z = self._scores.copy(order="F")
        total = np.zeros(len(self._x))
        with np.errstate(all="ignore"):
            for name, axis in self._family.axes.items():
                law, x = member.marginals[name], self._x[:, self._family.space.columns[axis]]
                z[:, axis] = law.to_normal(x)
                total = total + law.logpdf(x) + 0.5 * z[:, axis] ** 2
            if member.factors is not None:
                z = z @ member.factors[1].T
                total = total - np.log(np.diag(member.factors[0])).sum()
            total = total + self._family.space.rosenblatt.log_determinant(z)
            z = self._family.space.rosenblatt.from_scores(z)
            z -= part.centre
            total = total - 0.5 * np.einsum("ij,ij->i", z, z) / part.spread**2 - z.shape[1] * math.log(part.spread)
        return np.where(np.isfinite(total), total, -np.inf)

    def estimate(self, members: Sequence[Member]) -> MemberBetas:
        """Return each member's β."""
        return MemberBetas(*np.array([self._of(member) for member in members]).T)

    def _of(self, member: Member) -> tuple[float, float, float, float]:
        own = self._log_density(MemberDensity(member, np.zeros(self._family.space.dim)))
        weights = np.exp(own - np.where(np.isfinite(own + self._log_mixture), self._log_mixture, np.inf))
        # Estimate whichever is rarer, failure or safety: that is what the samples measure well.
        if weights @ ~self._safe <= weights @ self._safe:
            sign, rare, rare_if_safe = -1, ~self._safe, self._failing
        else:
            sign, rare, rare_if_safe = 1, self._safe, ~self._failing
        n = len(weights)
        event = ImportanceEstimator().add(n * weights[rare], n)
        beta = sign * ndtri(min(event.mean, 1))
        if_safe = sign * ndtri(min(weights @ rare_if_safe, 1))
        if not (math.isfinite(event.cov) and math.isfinite(beta)):
            return beta, if_safe, math.inf, 0.0
        error = event.cov * event.mean * math.exp(beta**2 / 2 + LOG_SQRT_2PI)  # that of pf, over φ(β)
        return beta, if_safe, error, event.effective_size
