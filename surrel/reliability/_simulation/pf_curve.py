"""The failure probability over a range of thresholds."""

from collections.abc import Iterator, Sequence
from dataclasses import field, replace
from typing import Any, ClassVar

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.display import Table, cell
from surrel.base.error_sources import EXTRAPOLATION, SAMPLING_ERROR, SURROGATE_ERROR, ErrorSource
from surrel.base.errors import SurrelError
from surrel.base.results import DETAIL, Result
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.reliability._simulation.passes import DEFAULT_BUDGET, DEFAULT_COV, passes_of
from surrel.reliability.estimator import means_collapse, stopping_rule
from surrel.reliability.results import beta_of
from surrel.reliability.surrogate_error import effect_on_interval

_MOST_THRESHOLDS = 10_000


class CurveResult(Result):
    """The result of `pf_curve`, with one entry for each threshold, in the order given.

    Attributes
    ----------
    thresholds, pf, beta : numpy.ndarray
    interval : numpy.ndarray
        Shape (k, 2): the 95% interval on each pf.
    side : str
        Whether failure is "below" or "above" a threshold.
    beta_range : tuple of float or None
        On a surrogate: what its error allows at the rarest threshold.
    extrapolated : bool
        On a surrogate: whether the likeliest failure at that threshold lies outside its training runs.
    """

    method: ClassVar[str] = "pf_curve"
    title: ClassVar[str] = "Curve of pf"
    _method_errors = (SAMPLING_ERROR,)
    side: str
    thresholds: Array
    pf: Array
    beta: Array
    interval: Array
    beta_range: tuple[float, float] | None = None
    extrapolated: bool = field(default=False, metadata=DETAIL)

    def _own_errors(self) -> Iterator[ErrorSource]:
        if self.beta_range is not None:
            description = "the surrogate's error at the rarest threshold"
            yield replace(SURROGATE_ERROR, description=description, beta_span=self.beta_range)
        if self.extrapolated:
            yield EXTRAPOLATION

    def _tables(self) -> list[Table]:
        rows = zip(self.thresholds, self.beta, self.pf, map(tuple, self.interval), strict=True)
        curve = Table([f"fails {self.side}", "beta", "pf", "interval"], [[cell(v) for v in row] for row in rows])
        band = [Table(None, [["beta range at the rarest", cell(self.beta_range)]])] if self.beta_range else []
        return [curve, *band]


def pf_curve(
    model: Any,
    inputs: Inputs,
    *,
    thresholds: Sequence[float],
    side: str = "below",
    output: str | None = None,
    budget: int | None = None,
    n: int | None = None,
    target_cov: float | None = None,
    failed_runs: str = "unknown",
    seed: Seed = None,
) -> CurveResult:
    """Estimate pf at many thresholds of one output, for the runs that the rarest alone would take.

    Subset simulation on its way down to the rarest threshold passes all the others.

    Parameters
    ----------
    model
        Any kind of model. Its output is a response, such as a capacity or a drift.
    inputs : Inputs
    thresholds : list of float
    side : {"below", "above"}
        Failure is an output at or below the threshold (a capacity), or at or above it (a drift).
    output : str, optional
        Which output, if there are several.
    budget, n, target_cov, failed_runs, seed
        As for `subset_simulation`. The target holds at the rarest threshold.

    Returns
    -------
    CurveResult

    Notes
    -----
    The estimates share their samples, so their errors go the same way. Each interval holds for its own
    threshold, not for the curve as a whole. The limits of `subset_simulation` apply.

    References
    ----------
    Au and Beck (2001), Estimation of small failure probabilities in high dimensions by subset simulation,
    Probabilistic Engineering Mechanics 16(4).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=7, std=1), "S": sr.Normal(mean=2, std=1)})
    >>> result = sr.reliability.pf_curve(sr.LimitState("R - S"), inputs, thresholds=[1, 2], target_cov=0.03, seed=1)
    >>> result.beta.round(1).tolist()
    [2.8, 2.1]
    """
    limits = np.atleast_1d(checks.floats("thresholds", thresholds))
    if limits.ndim != 1 or not 0 < limits.size <= _MOST_THRESHOLDS or not np.isfinite(limits).all():
        raise SurrelError(f"thresholds must be a list of 1 to {_MOST_THRESHOLDS:,} finite numbers.")
    sign = 1.0 if checks.choice("side", side, ("below", "above")) == "below" else -1.0
    budget, target_cov = stopping_rule(budget, n, target_cov, DEFAULT_BUDGET, DEFAULT_COV)
    runner = Runner(model, inputs, output=output)
    collapse = means_collapse(failed_runs)
    rarest = int(np.argmin(sign * limits))
    passes = passes_of(runner, "pf_curve", sign, limits[rarest]).sample(budget, target_cov, checks.generator(seed))
    estimates = [passes.reported(margin, collapse) for margin in sign * (limits - limits[rarest])]
    converged, notes = passes.convergence(target_cov, collapse, f"At the threshold {limits[rarest]:g}: ")
    error = effect_on_interval(runner, passes.nearest, estimates[rarest].interval, sign, limits[rarest])
    return CurveResult(
        side=side,
        thresholds=limits,
        pf=np.array([estimate.pf for estimate in estimates]),
        beta=np.array([beta_of(estimate.pf) for estimate in estimates]),
        interval=np.array([estimate.interval for estimate in estimates]),
        converged=converged,
        **error.fields(),
        **runner.result_fields(*notes, *error.warnings),
    )
