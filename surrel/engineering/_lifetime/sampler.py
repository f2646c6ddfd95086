"""Importance sampling of whole histories, from one density that covers the failures of every year and stage."""

from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.progress import Progress
from surrel.engineering._lifetime.estimator import NEGLIGIBLE_PF, ByYear, LifeEstimator
from surrel.engineering._lifetime.histories import Histories, Simulation
from surrel.engineering._lifetime.integration import integrated_input
from surrel.engineering._lifetime.searches import EFFECTIVE_PER_INPUT, Failures, Searches
from surrel.engineering._lifetime.structure import Structure, log_likelihood
from surrel.probability.distribution import Z95
from surrel.sampling.importance import effective_size, log_sum
from surrel.sampling.mixture import Mixture
from surrel.sampling.wide_sample import wide_density

_PILOT_SAMPLES = 4000  # that show which years the density does not cover yet
_FEWEST_EFFECTIVE = 50  # failures among those, below which a year gets a search of its own
_MOST_SEARCHES = 14
_BLOCK_VALUES, _SMALLEST_BLOCK = 300_000, 1000  # years times points, which stay in the processor's cache
_FEWEST_SAMPLES = 20_000  # so that a region which only the wide density meets shows in the CoV
_PART_WORK = 2  # what the density of one Gaussian costs, in evaluations of an expression
_COV_RATIO = 10  # the tolerance over the CoV that is aimed at
#: In evaluations of an expression, at the usual tolerance: the work after which that itself will do, and the most.
_USUAL_WORK, _MOST_WORK, _USUAL_TOLERANCE = 4e7, 3e8, 0.1

#: A stage and a year.
Key = tuple[int, int]


class Sample(NamedTuple):
    """Points with their histories. `evidence` and `log_weights` have a row for each stage."""

    u: Array
    evidence: Array
    log_weights: Array
    histories: Histories

    def weights(self, stage: int) -> Array:
        """Return the probability that each point stands for, given the evidence of a stage."""
        return np.exp(self.log_weights[stage] - np.maximum(log_sum(self.log_weights[stage]), -1e300))


class Estimate(NamedTuple):
    """By the length of a span, the probabilities without the inspections and with them.

    `covs` are by year, and `n` is the number of samples.
    """

    prior: dict[int, ByYear]
    updated: dict[int, ByYear]
    covs: Array
    n: int


class Sampler:
    """Searches for failures in the first and the last year, before and after all inspections, and then wherever a pilot
    sample has too few. `hints` are points that may fail.
    """

    def __init__(self, structure: Structure, hints: Array, rng: np.random.Generator) -> None:
        self.structure, self._rng = structure, rng
        self._searches = Searches(structure, hints, rng)
        years, last = structure.timeline.years, int(structure.stages[-1])
        keys = [(0, 1), (0, years), (last, 1 + int(np.argmax(structure.stages == last))), (last, years)]
        #: What each search has found.
        self.found = {key: self._searches.failures(*key) for key in dict.fromkeys(keys)}
        self.integrated = integrated_input(structure, self.failures, rng)
        self._simulation = Simulation(structure, self.integrated)
        self._around_failures: list[Mixture] = []
        self._cover(self.failures)
        #: A sample that stays out of the estimate, so that this is unbiased.
        self.pilot = self.sample(_PILOT_SAMPLES)
        while len(self.found) < _MOST_SEARCHES and (key := self._next_search()):
            self.found[key] = self._in_pilot(*key) or self._searches.failures(*key)
            self._cover(self.found[key])
            self.pilot = self.sample(_PILOT_SAMPLES)

    @property
    def failures(self) -> list[Failures]:
        """Those of all searches that bear on the answer."""
        return [each for found in self.found.values() for each in found if each.pf > NEGLIGIBLE_PF**2]

    def _in_pilot(self, stage: int, year: int) -> list[Failures]:
        """Return the pilot sample's own failures after an inspection, if there are enough to spare a slow search."""
        weights = self.pilot.weights(stage)
        failing = weights * self.pilot.histories.at_any_rate[year - 1]
        size, dim = effective_size(failing / max(failing.max(), 1e-300)), self.structure.dim
        if not stage or size < EFFECTIVE_PER_INPUT * dim or effective_size(weights) < _FEWEST_EFFECTIVE:
            return []
        u, start = self.pilot.u[failing > 0], Mixture.standard(dim, full_covariance=True)
        return [Failures(stage, year, u, np.log(failing[failing > 0]), start, float(failing.sum()), 0.0)]

    def _cover(self, found: list[Failures]) -> None:
        axis = None if self.integrated is None else self.integrated.axis
        self._around_failures += [each.density(axis, self._rng) for each in found]

    @property
    def _mixtures(self) -> list[Mixture]:
        """The inputs' own density, a wide one, each posterior and each region of failure."""
        dim, posteriors = self.structure.dim, [each.kernel.proposal for each in self._searches.posteriors.values()]
        return [Mixture.standard(dim), wide_density(dim), *posteriors, *self._around_failures]

    def sample(self, n: int) -> Sample:
        """Draw from all mixtures alike."""
        structure, mixtures = self.structure, self._mixtures
        counts = self._rng.multinomial(n, np.full(len(mixtures), 1 / len(mixtures)))
        u = np.vstack([mixture.sample(count, self._rng) for mixture, count in zip(mixtures, counts, strict=True)])
        log_ratios = log_sum(np.array([log_sum(mixture.log_terms(u)) for mixture in mixtures])) - np.log(len(mixtures))
        structure.work += n * _PART_WORK * sum(len(mixture.parts) for mixture in mixtures)
        evidence = structure.evidence(u, len(structure.inspections))
        return Sample(u, evidence, log_likelihood(evidence) - log_ratios, self._simulation.histories(u, self._rng))

    def _next_search(self) -> Key | None:
        """Return the year with too few failures in the pilot sample that is farthest from all searches."""
        stages, chances = self.structure.stages.tolist(), self.pilot.histories.at_any_rate
        weights = {stage: self.pilot.weights(stage) for stage in {0, *stages}}
        keys = {(stage, year) for year, own in enumerate(stages, 1) for stage in (0, own)}
        worst = chances @ weights[0]  # an inspection tells of the years before it too, and so of the pf until then
        keys |= {(stage, 1 + int(worst[: stages.index(stage) + 1].argmax())) for stage in stages}

        def is_poor(stage: int, year: int) -> bool:
            failing = weights[stage] * chances[year - 1]
            sizes = effective_size(weights[stage]), effective_size(failing / max(failing.max(), 1e-300))
            return min(sizes) < _FEWEST_EFFECTIVE

        def distance(key: Key) -> int:
            return min(abs(key[0] - stage) + abs(key[1] - year) for stage, year in self.found)

        poor = [key for key in sorted(keys - self.found.keys()) if is_poor(*key) and not self._is_negligible(*key)]
        return max(poor, key=distance, default=None)

    def _is_negligible(self, stage: int, year: int) -> bool:
        """Return whether the nearest searches before and after a year, and the pilot sample, show next to no pf."""
        searched = [own_year for own_stage, own_year in self.found if own_stage == stage]
        before, after = [each for each in searched if each < year], [each for each in searched if each > year]
        if not before or not after:
            return False
        pfs = [each.pf for own in (max(before), min(after)) for each in self.found[stage, own]]
        return max([*pfs, self.pilot.weights(stage) @ self.pilot.histories.at_any_rate[year - 1]]) < NEGLIGIBLE_PF

    def estimate(self, length: int, tolerance: float) -> Estimate:
        """Sample until the annual pf, the pf so far and that of spans of a `length` are precise in every year."""
        structure, years = self.structure, self.structure.timeline.years
        prior = LifeEstimator(years, [length])
        updated = LifeEstimator(years, [length]) if structure.inspections else prior
        log_units = np.maximum(self.pilot.log_weights.max(axis=1, keepdims=True), -1e300)
        size, n, start = max(_BLOCK_VALUES // years, _SMALLEST_BLOCK), 0, structure.work
        with Progress("Sampling the years") as bar:
            while True:
                sample = self.sample(min(size, _FEWEST_SAMPLES))
                weights = np.exp(np.minimum(sample.log_weights - log_units, 300))
                prior.add(sample.histories, weights[0])
                if updated is not prior:
                    updated.add(sample.histories, weights[structure.stages])
                n += len(sample.u)
                bar.advance(len(sample.u))
                covs = np.maximum(prior.covs(), updated.covs())
                if n >= _FEWEST_SAMPLES and _is_enough(covs.max(), tolerance, structure.work - start):
                    break
        plain = len(self._mixtures) / n  # what a sample of the inputs' own density stands for
        resolution = prior.resolution(otherwise=plain)
        resolutions = resolution, updated.resolution(otherwise=resolution)
        curves = [
            {span: estimator.probability(span, own, plain) for span in (1, years, length)}
            for estimator, own in zip((prior, updated), resolutions, strict=True)
        ]
        return Estimate(curves[0], curves[1], covs, n)


def _is_enough(cov: float, tolerance: float, work: float) -> bool:
    work *= min(tolerance / _USUAL_TOLERANCE, 1.0)
    return cov <= tolerance / _COV_RATIO or work > (_USUAL_WORK if Z95 * cov <= tolerance else _MOST_WORK)
