"""Cross-entropy importance sampling."""

from typing import Any, ClassVar

import numpy as np

from surrel.base.checks import Seed, generator
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.reliability._importance_density import density_by_case, estimate
from surrel.reliability.confirmation import with_event
from surrel.reliability.estimator import PfEstimator, stopping_rule
from surrel.reliability.results import SamplingResult
from surrel.sampling.cross_entropy import adapt
from surrel.sampling.low_rank import Gaussian
from surrel.sampling.mixture import Mixture

_DEFAULT_BUDGET = 500_000
#: The first density has the variance 1 + 12 / dim, but at most 6: in many dimensions a wider one has useless weights.
_ADDED_VARIANCE, _MOST_VARIANCE = 12, 6.0
_STAGES_IN_BUDGET, _STAGE_SIZES = 12, (100, 1000)  # the stages may take half of the budget, which is then six of them


class CrossEntropyResult(SamplingResult):
    """The result of `cross_entropy`; see `SamplingResult`."""

    method: ClassVar[str] = "cross_entropy"
    title: ClassVar[str] = "Cross-entropy importance sampling"


def cross_entropy(
    model: Any,
    inputs: Inputs,
    *,
    budget: int | None = None,
    n: int | None = None,
    target_cov: float | None = None,
    failed_runs: str = "unknown",
    seed: Seed = None,
) -> CrossEntropyResult:
    """Estimate a small pf by importance sampling, with a density that is learnt from samples alone.

    A wide Gaussian moves in stages towards low values of g, and splits where it straddles two regions. Only
    those changes of mean and variance are kept that stand out from the sampling noise, which lets it work with
    hundreds of inputs. Fresh samples then give pf.

    Parameters
    ----------
    model, inputs, n, target_cov, failed_runs, seed
        As for `monte_carlo`.
    budget : int, optional
        The most runs, those of the stages included. 500,000 by default.

    Returns
    -------
    CrossEntropyResult

    Notes
    -----
    It needs no gradient, so kinks and noise do no harm. The interval cannot show a failure region that the
    stages lost; with many inputs and several failure modes, confirm it with `subset_simulation`.

    References
    ----------
    Kurtz and Song (2013), Cross-entropy-based adaptive importance sampling using Gaussian mixture, Structural
    Safety 42.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=7, std=1), "S": sr.Normal(mean=2, std=1)})
    >>> result = sr.reliability.cross_entropy(sr.LimitState("R - S"), inputs, target_cov=0.02, seed=1)
    >>> round(result.beta, 1)
    3.5
    """
    budget, target_cov = stopping_rule(budget, n, target_cov, _DEFAULT_BUDGET)
    runner = Runner(model, inputs)
    rng = generator(seed)
    estimator = PfEstimator(runner, failed_runs)
    wide = Gaussian.unit(np.zeros(runner.space.dim), min(_MOST_VARIANCE, 1 + _ADDED_VARIANCE / runner.space.dim))

    def density_of(own: Runner, own_budget: int) -> Mixture:
        stage_size = int(np.clip(own_budget / _STAGES_IN_BUDGET, *_STAGE_SIZES))
        return adapt(own, Mixture([wide]), own_budget // 2, rng, least_size=stage_size)

    density = density_by_case(runner, density_of, budget, rng, "cross_entropy")
    estimate(runner, density, estimator, budget, target_cov, rng)
    return CrossEntropyResult(**with_event(runner, estimator.fields(target_cov, [])))
