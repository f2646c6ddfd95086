"""Finding where the structure fails in one year, and where it agrees with the inspections so far."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.engineering._lifetime.structure import Structure, log_likelihood
from surrel.inference.evidence import G, Population, Unexplained, populate, search
from surrel.reliability.pf_goal import locate
from surrel.sampling.full_covariance import FullGaussian
from surrel.sampling.importance import ImportanceEstimator, effective_size, resample
from surrel.sampling.mixture import Mixture

_LEVEL_SAMPLES, _SAMPLES = 1000, 3000  # that find a region, and that are then drawn in it
_FEWEST_PARTICLES, _PARTICLES_PER_INPUT = 600, 40
_EVALUATIONS_PER_PARTICLE = 300  # the most for one search, which ends where there is no failure
_LARGEST_MARGIN = 1e100  # so that a square stays finite
#: The effective points that a new mixture takes. More than the second figure would give it needless parts.
EFFECTIVE_PER_INPUT, _FITTED_PER_INPUT = 4, 60


class Failures(NamedTuple):
    """Weighted points that fail in a `year`, given the evidence of a `stage`, and the `mixture` that they came from.

    `pf` is roughly their probability, and `undefined` the share of it at which g has no value.
    """

    stage: int
    year: int
    u: Array
    log_weights: Array
    mixture: Mixture
    pf: float
    undefined: float

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights - self.log_weights.max())

    def density(self, axis: int | None, rng: np.random.Generator) -> Mixture:
        """Return a mixture of few parts that follows them, but is standard normal along an integrated axis."""
        parts, dim = self.mixture.parts, self.mixture.dim
        is_kept = np.arange(dim) != axis
        if isinstance(parts[0], FullGaussian):
            start = Mixture([replace(part, mean=part.mean * is_kept) for part in parts], self.mixture.shares)
        else:
            start = Mixture.around([part.mean * is_kept for part in parts], self.mixture.shares)
        if effective_size(self.weights) < EFFECTIVE_PER_INPUT * dim:
            return self.mixture if axis is None else start
        rows, counts = resample(
            np.sqrt(self.weights), _FITTED_PER_INPUT * (dim + 2), rng
        )  # the root keeps minor regions
        u = np.where(is_kept, self.u[rows], rng.standard_normal((len(rows), 1)))
        return start.fitted(u, self.log_weights[rows] + np.log(counts))


class _Evidence:
    """The evidence of one stage, as the samplers of a posterior take it."""

    def __init__(self, structure: Structure, stage: int) -> None:
        self._structure, self._stage = structure, stage
        self.dim, self.n_evaluations = structure.dim, 0

    def evaluate(self, u: Array) -> Array:
        self.n_evaluations += len(u)
        return self._structure.evidence(u, self._stage)[-1]

    def unexplained(self) -> Unexplained:
        return self._structure.unexplained(self._stage)


class Searches:
    """Searches as `assess` does before any inspection, and as `updated_reliability` does after one."""

    def __init__(self, structure: Structure, hints: Array, rng: np.random.Generator) -> None:
        self._structure, self._hints, self._rng = structure, hints, rng
        self._size = max(_FEWEST_PARTICLES, _PARTICLES_PER_INPUT * structure.dim)
        #: By stage, particles of the posteriors that have been needed.
        self.posteriors: dict[int, Population] = {}

    def _allowance(self, evidence: _Evidence) -> Any:
        return lambda: _EVALUATIONS_PER_PARTICLE * self._size - evidence.n_evaluations

    def _posterior(self, stage: int) -> Population:
        if stage not in self.posteriors:
            evidence: Any = _Evidence(self._structure, stage)
            self.posteriors[stage] = populate(evidence, self._size, self._allowance(evidence), self._rng)[0]
            self.posteriors[stage].refit()
        return self.posteriors[stage]

    def failures(self, stage: int, year: int) -> list[Failures]:
        """Return what is found, if anything."""
        structure, evidence = self._structure, _Evidence(self._structure, stage)

        def margin(u: Array) -> Array:
            g = structure.margin(structure.values(u), year)
            return np.clip(np.nan_to_num(g, nan=-_LARGEST_MARGIN), -_LARGEST_MARGIN, _LARGEST_MARGIN)

        def with_margin(u: Array) -> Array:
            values = evidence.evaluate(u)
            values[:, G] = margin(u)
            return values

        found: list[tuple[Mixture | None, float]] = []
        if not stage:
            region = locate(margin, self._hints, _LEVEL_SAMPLES, self._rng)
            found.append((region.mixture if region.found else None, 0.0))
        if stage or structure.evened:
            posterior = replace(self._posterior(stage), runs_left=self._allowance(evidence))
            found.append((search(posterior, with_margin, margin).proposal, posterior.log_mass))
        drawn = [self._drawn(stage, year, mixture, log_mass) for mixture, log_mass in found if mixture is not None]
        return [each for each in drawn if each is not None]

    def _drawn(self, stage: int, year: int, mixture: Mixture, log_evidence: float) -> Failures | None:
        structure = self._structure
        u = mixture.sample(_SAMPLES, self._rng)
        g = structure.margin(structure.values(u), year)
        log_weights = mixture.log_weights(u) + log_likelihood(structure.evidence(u, stage)[-1]) - log_evidence
        fails = ~(g > 0) & np.isfinite(log_weights)
        if not fails.any():
            return None
        u, g, log_weights = u[fails], g[fails], log_weights[fails]
        pf = np.exp(min(ImportanceEstimator().add_logs(log_weights, _SAMPLES).log_mean, 0.0))
        undefined = np.average(np.isnan(g), weights=np.exp(log_weights - log_weights.max()))
        return Failures(stage, year, u, log_weights, mixture, float(pf), float(undefined))
