"""A failure region measured by the posterior, for the goal of pf."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from surrel.base.checks import Array
from surrel.inference._calibrate.estimate import PosteriorEstimate
from surrel.inference._likelihood.likelihood import G
from surrel.inference._samplers.metropolis import POSTERIOR, Evaluate, Particles
from surrel.inference._updated.estimator import UpdatedPfEstimator
from surrel.inference._updated.failure_search import FailureSearch, search
from surrel.learning.moved_space import MovedSpace
from surrel.reliability.pf_goal import CoveredRegion, Density, Function, Measure, locate
from surrel.sampling.full_covariance import FullGaussian
from surrel.sampling.importance import ImportanceEstimator, resample
from surrel.sampling.mixture import Mixture

_SAMPLES, _LEVEL_SAMPLES, _KEPT_POINTS = 4000, 500, 200
_SEARCH_EVALUATIONS, _FINAL_EVALUATIONS = 200_000, 300_000
_ANCHOR_SHARE = 0.2  # of the samples, around the design points of the normal approximation
_MINOR_ANCHOR = 6.0  # in log density below the likeliest failure that was sampled; the data rule such a one out
_MOST_DISAGREEMENT, _COV_IF_MISSED = math.log(5), 0.5  # between the log masses from the particles and from the samples


class PosteriorDensity(Density):
    """Takes and gives points of a `space` that is centred on the posterior, and samples in that of the likelihood.

    `failures` are equally likely points of the last region that it has measured, in the latter.
    """

    def __init__(self, estimate: PosteriorEstimate, space: MovedSpace) -> None:
        self._estimate, self._space = estimate, space
        self._likelihood, self._posterior = estimate.likelihood, estimate.population.kernel.proposal
        self.failures = estimate.samples[:0]

    def _moved(self, u: Array) -> Array:
        return self._space.from_base(u[:, : self._space.dim])

    def _draw(self, proposal: Mixture) -> tuple[Array, Array]:
        """Return points, and the log of the posterior's density there, not normalised, over the proposal's."""
        u = proposal.sample(_SAMPLES, self._estimate.population.rng)
        return u, self._log_density(u) - proposal.log_density(u)

    def _log_density(self, u: Array) -> Array:
        return POSTERIOR.log_density(Particles(u, self._likelihood.evaluate(u)))

    @cached_property
    def _log_evidence(self) -> float:
        return ImportanceEstimator().add_logs(self._draw(self._posterior)[1]).log_mean

    def _with_g(self, function: Function) -> Evaluate:
        def evaluate(u: Array) -> Array:
            values = self._likelihood.evaluate(u)
            values[:, G] = function(self._moved(u))
            return values

        return evaluate

    def _search(self, function: Function, hints: Array, rng: np.random.Generator) -> tuple[FailureSearch, Array]:
        """Search as `updated_reliability` does, and from the runs that have failed. Return the design points too."""
        last = self._likelihood.n_runs + _SEARCH_EVALUATIONS
        population = replace(self._estimate.population, runs_left=lambda: last - self._likelihood.n_runs)
        found = search(population, self._with_g(function), lambda u: function(self._moved(u)))
        anchors = self._likeliest_at(locate(function, hints, _LEVEL_SAMPLES, rng).anchors)
        densities = self._log_density(anchors) if len(anchors) else np.zeros(0)
        if found.proposal is not None:
            u = found.proposal.sample(_LEVEL_SAMPLES, rng)
            u = u[function(self._moved(u)) <= 0]
            sampled = self._log_density(u) if len(u) else np.zeros(0)
            anchors = anchors[densities > sampled.max(initial=-np.inf) - _MINOR_ANCHOR]
            anchors = anchors if len(anchors) else u[np.argsort(-sampled)[:1]]
        else:
            anchors = anchors[np.isfinite(densities)]
        if len(anchors):
            around = Mixture([replace(self._normal, mean=anchor) for anchor in anchors])
            proposal = around if found.proposal is None else found.proposal.joined(around, _ANCHOR_SHARE)
            found = found._replace(proposal=proposal)
        return found, self._moved(anchors)

    @cached_property
    def _normal(self) -> FullGaussian:
        return FullGaussian.fit(self._estimate.samples, np.ones(len(self._estimate.samples)))

    def _likeliest_at(self, v: Array) -> Array:
        """Return points of the moved space as those of the likelihood, with its other coordinates at their means."""
        others = np.tile(self._normal.mean[self._space.dim :], (len(v), 1))
        return np.hstack([self._space.to_base(v), others])

    def cover(self, function: Function, hints: Array, rng: np.random.Generator) -> tuple[CoveredRegion, Array, Array]:
        found, anchors = self._search(function, hints, rng)
        u, log_weights = self._draw(found.proposal or self._posterior)
        rough = math.exp(min(max(found.masses, default=-math.inf) - self._log_evidence, 0.0))
        mixture = Mixture.around(anchors) if len(anchors) else Mixture.standard(self._space.dim)
        region = CoveredRegion(mixture, rough, found.proposal is not None, anchors)
        return region, self._moved(u), np.exp(log_weights - self._log_evidence) / len(u)

    def measure(self, function: Function, hints: Array, target_cov: float, rng: np.random.Generator) -> Measure:
        found, anchors = self._search(function, hints, rng)
        last = self._likelihood.n_runs + _FINAL_EVALUATIONS
        estimator = UpdatedPfEstimator(self._with_g(function), rng, lambda: last - self._likelihood.n_runs)
        estimator.sample(found.proposal, self._posterior, target_cov)
        if found.proposal is None or not estimator.has_failures:
            return Measure(0.0, math.inf, hints[:0], anchors)
        u, log_weights = self._draw(found.proposal)
        log_weights[function(self._moved(u)) > 0] = -np.inf
        self.failures = u[resample(np.exp(log_weights - log_weights.max(initial=-1e300)), _KEPT_POINTS, rng)[0]]
        by_particles = max(found.masses, default=-math.inf)
        if by_particles > estimator.failing.log_mean + _MOST_DISAGREEMENT:  # the samples have missed a part
            pf = math.exp(min(by_particles - self._log_evidence, 0.0))
            return Measure(pf, _COV_IF_MISSED, self._moved(self.failures), anchors)
        return Measure(estimator.pf, estimator.cov, self._moved(self.failures), anchors)
