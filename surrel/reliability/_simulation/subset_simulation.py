"""Subset simulation."""

from typing import Any, ClassVar

from surrel.base.checks import Seed, generator
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.reliability._simulation.passes import DEFAULT_BUDGET, DEFAULT_COV, passes_of
from surrel.reliability.confirmation import with_event
from surrel.reliability.estimator import means_collapse, stopping_rule
from surrel.reliability.results import SamplingResult, beta_of
from surrel.reliability.surrogate_error import beta_if_collapsed, effect_on_interval


class SubsetResult(SamplingResult):
    """The result of `subset_simulation`; see `SamplingResult`."""

    method: ClassVar[str] = "subset_simulation"
    title: ClassVar[str] = "Subset simulation"


def subset_simulation(
    model: Any,
    inputs: Inputs,
    *,
    budget: int | None = None,
    n: int | None = None,
    target_cov: float | None = None,
    failed_runs: str = "unknown",
    seed: Seed = None,
) -> SubsetResult:
    """Estimate a small pf as a product of conditional probabilities of about 0.1 each.

    It needs no design point and no gradient, and its cost does not grow with the number of inputs. The CoV
    counts the correlation along the chains and between the levels, and the scatter of independent passes.

    Parameters
    ----------
    model, inputs, n, failed_runs, seed
        As for `monte_carlo`.
    budget : int, optional
        The most runs, two million by default. Only whole passes are made, so some may be left.
    target_cov : float, optional
        As for `monte_carlo`, but 0.1 by default.

    Returns
    -------
    SubsetResult

    Notes
    -----
    The levels follow g downhill. They can miss a region in which g stays high and then drops suddenly, and
    they make no headway where g is flat.

    References
    ----------
    Au and Beck (2001), Estimation of small failure probabilities in high dimensions by subset simulation,
    Probabilistic Engineering Mechanics 16(4). Papaioannou, Betz, Zwirglmaier and Straub (2015), MCMC algorithms
    for subset simulation, Probabilistic Engineering Mechanics 41.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=7, std=1), "S": sr.Normal(mean=2, std=1)})
    >>> result = sr.reliability.subset_simulation(sr.LimitState("R - S"), inputs, target_cov=0.03, seed=1)
    >>> round(result.beta, 1)
    3.5
    """
    budget, target_cov = stopping_rule(budget, n, target_cov, DEFAULT_BUDGET, DEFAULT_COV)
    runner = Runner(model, inputs)
    collapse = means_collapse(failed_runs)
    passes = passes_of(runner, "subset_simulation").sample(budget, target_cov, generator(seed))
    pf, cov, interval = passes.reported(0.0, collapse)
    converged, notes = passes.convergence(target_cov, collapse)
    error = effect_on_interval(runner, passes.nearest, interval)
    fields = {
        "pf": pf,
        "beta": beta_of(pf),
        "interval": interval,
        "cov": cov,
        "history": tuple(passes.history),
        "converged": converged and not (collapse and beta_if_collapsed(runner) < beta_of(pf)),
        **error.fields(),
        **runner.result_fields(*notes, *error.warnings),
    }
    return SubsetResult(**with_event(runner, fields))
