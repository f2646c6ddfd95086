"""Importance sampling from the design points."""

from collections.abc import Iterator
from dataclasses import field
from typing import Any, ClassVar

from surrel.base.checks import Seed, generator
from surrel.base.error_sources import ErrorSource
from surrel.base.results import DETAIL
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.reliability._importance_density import (
    Stratified,
    density_by_case,
    estimate,
    first_density,
    with_missed_regions,
)
from surrel.reliability.confirmation import with_event
from surrel.reliability.estimator import PfEstimator, stopping_rule
from surrel.reliability.limit_state_view import LimitStateView
from surrel.reliability.results import SamplingResult
from surrel.reliability.search.branches import Branches
from surrel.reliability.search.design_points import DesignPoints
from surrel.reliability.search.surface import Surface
from surrel.sampling.cross_entropy import adapt
from surrel.sampling.mixture import Mixture

_DEFAULT_BUDGET = 200_000


class ImportanceSamplingResult(SamplingResult):
    """The result of `importance_sampling`; see `SamplingResult`.

    Attributes
    ----------
    design_points : tuple of dict
        The design points that were sampled around, as in `FormResult`. With discrete inputs or `occurs`, those of
        the case that has most of pf.
    """

    method: ClassVar[str] = "importance_sampling"
    title: ClassVar[str] = "Importance sampling"
    design_points: tuple[dict[str, Any], ...] = field(default=(), metadata=DETAIL)

    def _beta_errors(self) -> Iterator[ErrorSource]:
        yield from super()._beta_errors()
        if not self.design_points and self.beta > 0:
            description = "a sampling density that no design point has guided"
            yield ErrorSource("approximation", description, remedy="Confirm it with assess.")


def importance_sampling(
    model: Any,
    inputs: Inputs,
    *,
    budget: int | None = None,
    n: int | None = None,
    target_cov: float | None = None,
    failed_runs: str = "unknown",
    seed: Seed = None,
) -> ImportanceSamplingResult:
    """Estimate a small pf by sampling where failures are.

    It searches for design points, also from a wide sample so as to find several. It centres a Gaussian on
    each, fits the mixture to the failures of a few pilot stages, and estimates pf from fresh samples.

    Parameters
    ----------
    model, inputs, n, target_cov, failed_runs, seed
        As for `monte_carlo`.
    budget : int, optional
        The most runs, 200,000 by default. The search takes at most a third, and at least half is left for the estimate.

    Returns
    -------
    ImportanceSamplingResult
        Not converged if a few samples carry the estimate, or short of the target.

    Notes
    -----
    The interval cannot show a failure region that neither the wide sample nor the pilot stages reached, such
    as a small island far from the design points.

    References
    ----------
    Melchers (1989), Importance sampling in structural systems, Structural Safety 6(1). Kurtz and Song (2013),
    Cross-entropy-based adaptive importance sampling using Gaussian mixture, Structural Safety 42.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=7, std=1), "S": sr.Normal(mean=2, std=1)})
    >>> result = sr.reliability.importance_sampling(sr.LimitState("R - S"), inputs, target_cov=0.02, seed=1)
    >>> round(result.beta, 1)
    3.5
    """
    budget, target_cov = stopping_rule(budget, n, target_cov, _DEFAULT_BUDGET)
    runner = Runner(model, inputs)
    rng = generator(seed)
    estimator = PfEstimator(runner, failed_runs)
    searches: list[tuple[Runner, DesignPoints]] = []

    def density_of(own: Runner, own_budget: int) -> Mixture:
        surface = Surface.of(own)
        surface.budget = own_budget // 3
        points = DesignPoints(surface).search()
        if not points.origin_fails:
            points.explore(rng)
        searches.append((own, points))
        mixture = adapt(own, first_density(points), own_budget // 2 - own.n_runs, rng)
        return (
            with_missed_regions(mixture, Branches(own, points.best.u).failures) if own.model.has_branches else mixture
        )

    density = density_by_case(runner, density_of, budget, rng, "importance_sampling")
    estimate(runner, density, estimator, budget, target_cov, rng)
    own, points = searches[density.leading if isinstance(density, Stratified) else 0]
    notes = []
    if not points.found and not points.origin_fails:
        notes.append("No design point was found, so the density follows the failing samples alone. It may miss some.")
    design = (points.best.u, points.best.alpha) if points.best.converged and own is runner else None
    return ImportanceSamplingResult(
        design_points=points.listed(own.space),
        _view=LimitStateView.of(runner) if own is runner else None,
        **with_event(runner, estimator.fields(target_cov, notes, design)),
    )
