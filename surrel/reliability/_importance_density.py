"""The density from which importance samples are first drawn, and the drawing itself."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm
from scipy.special import log_ndtr

from surrel.base.checks import Array
from surrel.base.progress import Progress
from surrel.models.runner import Runner
from surrel.probability.cases import Case, cases_of
from surrel.probability.inputs import NormalSpace
from surrel.reliability.estimator import PfEstimator
from surrel.reliability.search.design_points import DesignPoints
from surrel.sampling.importance import WeightedSample
from surrel.sampling.mixture import Mixture

_FIRST_BLOCK = 400
_MOST_WITHOUT_FAILURE = 8000  # samples, after a search for failures that has led to none either
_LEAST_BETA = 0.5  # with a design point nearer than this, plain samples do as well
#: Beside the first-order pf of the nearest design point: what another must have, and the least that it is given.
_RELEVANT_SHARE, _LEAST_SHARE = 1e-5, 0.1
#: A region that no design point accounts for gets a Gaussian if it holds this share of pf. They get half the samples.
_OWN_GAUSSIAN_SHARE, _MOST_REGIONS, _MISSED_SHARE = 0.05, 6, 0.5
#: Points belong to one region if their projection on its likeliest point is at least this share of that point.
_SAME_REGION = 0.5
#: A pilot sample gives each case's share of pf: at most so many points, and this share of the case's budget.
_PILOT, _PILOT_SHARE = 300, 0.1
_EVEN_SHARE = 0.2  # of the samples, that is spread evenly over the cases in case a pilot was wrong
_NEGLIGIBLE_SHARE = 1e-3  # of pf; a case that is less likely than this needs no search


def first_density(points: DesignPoints) -> Mixture:
    """Centre a unit Gaussian on each design point, and on the nearest failures that none accounts for."""
    centres = [end.u for end in points.found if end.beta > 0]
    centres += points.unexplained_failures()
    if points.origin_fails or not centres or min(map(norm, centres)) < _LEAST_BETA:
        return Mixture.standard(points.surface.dim)
    log_shares = log_ndtr(-norm(centres, axis=1))
    shares = np.exp(log_shares - log_shares.max())
    relevant = shares > _RELEVANT_SHARE
    return Mixture.around(np.array(centres)[relevant], np.maximum(shares[relevant], _LEAST_SHARE))


def with_missed_regions(mixture: Mixture, failures: WeightedSample) -> Mixture:
    """Add a Gaussian on each region of a wide sample that the mixture samples less densely than that sample did."""
    if mixture.is_standard or not len(failures.u):
        return mixture
    missed = failures.where(mixture.log_weights(failures.u) > failures.log_weights)
    regions: list[WeightedSample] = []
    while missed.pf > _OWN_GAUSSIAN_SHARE * failures.pf and len(regions) < _MOST_REGIONS:
        likeliest = missed.u[np.argmax(missed.probability)]
        inside = missed.u @ likeliest >= _SAME_REGION * (likeliest @ likeliest)
        regions.append(missed.where(inside))
        missed = missed.where(~inside)
    if not regions:
        return mixture
    centres = [region.probability @ region.u / region.pf for region in regions]
    return mixture.joined(Mixture.around(centres, np.array([region.pf for region in regions])), _MISSED_SHARE)


class Stratified:
    """A density for each case of the inputs with steps. `leading` is the number of the case with the most failures."""

    def __init__(self, space: NormalSpace, cases: list[Case], mixtures: list[Mixture], contributions: Array) -> None:
        self._space, self._cases, self._mixtures = space, cases, mixtures
        by_pf = contributions / contributions.sum() if contributions.any() else 0.0
        shares = (1 - _EVEN_SHARE) * by_pf + np.full(len(cases), _EVEN_SHARE / len(cases))
        self._shares = shares / shares.sum()
        self.leading = int(contributions.argmax())

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return independent points, and the true density over this one."""
        u, weights = np.empty((n, self._space.dim)), np.empty(n)
        chosen = rng.choice(len(self._cases), n, p=self._shares)
        for k in np.unique(chosen):
            rows, case, mixture = np.flatnonzero(chosen == k), self._cases[k], self._mixtures[k]
            own = mixture.sample(len(rows), rng)
            u[rows] = case.in_whole(self._space, own)
            weights[rows] = np.exp(mixture.log_weights(own)) * case.probability / self._shares[k]
        return u, weights


def density_by_case(
    runner: Runner, density_of: Callable[[Runner, int], Mixture], budget: int, rng: np.random.Generator, method: str
) -> Mixture | Stratified:
    """Return `density_of` a runner and its budget. With steps, that is found for each case, as no slope leads there."""
    cases = cases_of(runner.inputs, runner.model.received, method, all_steps=False)
    if not cases:
        return density_of(runner, budget)
    own_budget = budget // len(cases)
    n_pilot = int(min(_PILOT, _PILOT_SHARE * own_budget))
    mixtures, contributions = [Mixture.standard(runner.space.dim)] * len(cases), np.zeros(len(cases))
    for k, case in enumerate(cases):
        if case.probability < _NEGLIGIBLE_SHARE * contributions.sum():
            break
        with runner.given(case.inputs) as own:
            mixtures[k] = density_of(own, own_budget)
            if n_pilot:
                u = mixtures[k].sample(n_pilot, rng)
                fails = ~(own.g(u, remember=False) > 0)
                contributions[k] = case.probability * (np.exp(mixtures[k].log_weights(u)) @ fails) / n_pilot
    return Stratified(runner.space, cases, mixtures, contributions)


def _draw(density: Mixture | Stratified, n: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
    if isinstance(density, Stratified):
        return density.draw(n, rng)
    u = density.sample(n, rng)
    return u, None if density.is_standard else np.exp(density.log_weights(u))


def estimate(
    runner: Runner,
    density: Mixture | Stratified,
    estimator: PfEstimator,
    budget: int,
    cov: float | None,
    rng: np.random.Generator,
) -> None:
    """Add samples of a fixed density to an estimator, until it reaches `cov` or the runner has spent the budget."""
    left = budget - runner.n_runs
    with Progress("Importance sampling", None if cov else left, most=left, counts_runs=True) as bar:
        while runner.n_runs < budget and not (cov and estimator.reached(cov)):
            if cov and estimator.n >= _MOST_WITHOUT_FAILURE and estimator.pf == 0:
                break
            u, weights = _draw(density, estimator.next_block(cov, _FIRST_BLOCK, budget - runner.n_runs), rng)
            estimator.add(u, runner.g(u, remember=False), weights)
            bar.advance(len(u))
