"""The true β of a limit state as a smooth function of the design, around one design at which it was sampled.

Points are spread over the limit surface as the failures are. Another design moves the surface at each by δ, the change
of g over its slope, and so multiplies the probability beyond it by exp(−hδ), where h is the normal hazard rate at the
target. The mean of those factors is that of pf. To first order this holds for any shape and any number of modes.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm
from scipy.special import ndtr

from surrel.base.checks import Array
from surrel.engineering._optimal.spaces import AugmentedSpace, Scores, SpaceOfDesign
from surrel.learning.space import depth_of
from surrel.probability.distribution import LOG_SQRT_2PI
from surrel.reliability.pf_goal import Density, LimitStateSurrogate
from surrel.sampling.importance import log_sum, resample
from surrel.sampling.subset import subset_run

_POINTS = 48  # with fewer, the shares of several modes are too coarse
_LEVEL_SAMPLES = 200  # of the subset simulation that only tells whether failure is in reach
_LIKELY = 0.1  # the probability of the level of g that stands in for 0 where most points fail
_LONGEST_STEP = 1.5  # of a point towards the surface, in standard deviations
_LEAST_SLOPE = 1e-4  # in units of the usual size of g, for one that has no scatter there


def hazard_rate(beta: float) -> float:
    """Return φ(β) / Φ(−β), by which a small change of β is one of log pf."""
    return float(np.exp(-(beta**2) / 2 - LOG_SQRT_2PI) / ndtr(-beta))


@dataclass(frozen=True, eq=False)
class LocalBeta:
    """A `surrogate` over all designs, at points with these `scores`. If its margins are `origins`, β is `beta`."""

    surrogate: LimitStateSurrogate
    space: AugmentedSpace
    design: Array
    scores: Scores
    shares: Array
    origins: Array
    slopes: Array
    beta: float
    hazard: float

    @classmethod
    def sampled(
        cls, surrogate: LimitStateSurrogate, space: SpaceOfDesign, target: float, rng: np.random.Generator
    ) -> "LocalBeta":
        """Sample the failure region of a design. If that is far from its target, another level of g stands in for 0."""
        own = replace(surrogate, space=space)
        run = subset_run(own.mean, space.dim, _LEVEL_SAMPLES, rng, least_pf=float(ndtr(-target)))
        first, last = run.levels[0], run.levels[-1]
        level = min(np.quantile(first.g, _LIKELY), 0.0) if run.reached else last.g.max()
        _, u, weights = Density().cover(lambda u: own.mean(u) - level, last.u[last.g <= level][:1], rng)
        inside = own.mean(u) <= level
        if inside.any():
            u, shares = _few_of(u[inside], weights[inside], rng)
        else:
            u, shares = _few_of(last.u, np.full(len(last.u), last.probability / len(last.u)), rng)
        gradients = own.gradient(u)
        slopes = np.maximum(norm(gradients, axis=1), _LEAST_SLOPE)
        steps = np.clip((level - own.mean(u)) / slopes, -_LONGEST_STEP, _LONGEST_STEP)
        u = u + (steps / slopes)[:, None] * gradients
        origins, beta = own.mean(u) - level, depth_of(min(shares.sum(), 0.5))
        scores, shares = space.named_scores(u), shares / shares.sum()
        return cls(surrogate, space.base, space.design, scores, shares, origins, slopes, beta, hazard_rate(target))

    def points(self, designs: Array) -> Array:
        """Return its points in each of some designs, in the emulator's space."""
        return self.space.placed(designs, self.scores, len(self.shares))

    def shifts(self, designs: Array, optimism: float = 0.0) -> Array:
        """Return δ by design and point, if the emulator errs to the unsafe side by so many standard deviations."""
        surrogate, points = self.surrogate, self.space.points(self.points(designs))
        if optimism and surrogate.processes:
            _, margins = surrogate.band(points, optimism, with_noise=False)
        else:
            margins = surrogate.margin(points, points.mean)
        return (margins.reshape(len(designs), -1) - self.origins) / self.slopes

    def at(self, designs: Array, optimism: float = 0.0) -> Array:
        """Return β of each design."""
        terms = np.log(self.shares) - self.hazard * self.shifts(designs, optimism)
        return self.beta - log_sum(terms.T) / self.hazard

    def through(self, design: Array, beta: float) -> "LocalBeta":
        """Return it shifted, so that it has this β at a design."""
        return replace(self, beta=self.beta + beta - float(self.at(design[None])[0]))


def _few_of(u: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a few points with the same mean as a weighted sample, and the probability that each stands for.

    They are drawn by the root of their weights, so that a minor mode has some too, and evenly along the longest axis.
    """
    mean = weights @ u / weights.sum()
    _, axes = np.linalg.eigh((u - mean).T @ (u - mean))
    order = np.argsort(u @ axes[:, -1])
    picked, counts = resample(np.sqrt(weights[order]), _POINTS, rng)
    few, shares = u[order[picked]], weights[order[picked]] * counts
    shares /= shares.sum()
    return few + mean - shares @ few, shares * weights.sum()
