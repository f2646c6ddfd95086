"""Spearman's rank correlation between each input and the response."""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from scipy.stats import kstest, rankdata

from surrel.base.checks import Array, Seed
from surrel.base.error_sources import SAMPLING_ERROR
from surrel.base.errors import SurrelError, listing
from surrel.base.results import BULK, DETAIL, Result
from surrel.models.response import constant_note
from surrel.probability.cases import stepped
from surrel.probability.distribution import Z95
from surrel.probability.inputs import Inputs
from surrel.sensitivity._plain_runs import FEWEST_RUNS, PlainRuns
from surrel.sensitivity.outputs import CurveAnalysis, OutputAnalysis
from surrel.tables.designs import fixed_design

_LEAST_EXPLAINED = 0.7  # the share of the ranks' variance that the inputs' ranks should explain
_KOLMOGOROV_LIMIT = 2.0  # of √n times the statistic: one true sample in 1,500 exceeds it
_LEAST_DISTINCT, _ENOUGH_ROWS = 0.6, 30  # a column is a grid if its distinct values are a smaller share of so many rows
_CORRELATED = (
    "The inputs are correlated, so each coefficient includes what an input shares with others: one that the "
    "model ignores can rank high."
)


class RankCorrelationResult(Result):
    """The result of `rank_correlation`. With several outputs, all but the last three are dicts by output.

    Attributes
    ----------
    rho, interval : dict
        By input: Spearman's coefficient, and its 95% interval, which on a surrogate holds its error too.
    rank_range : dict or None
        On a surrogate: the best and worst rank that its error allows.
    ranking : tuple of str
        The inputs by falling size of the coefficient.
    explained : float
        The adjusted R² of a linear fit in the ranks. If it is low, the coefficients miss much.
    summed : dict or None
        By the name of each curve: `rms_rho`, the root mean square of the coefficients with the points' variances as
        weights, which has no sign; `rms_rho_interval`, `ranking` and `rank_range`.
    x, y : numpy.ndarray
        The runs, shapes (n, d) and (n, m).
    """

    method: ClassVar[str] = "rank_correlation"
    title: ClassVar[str] = "Rank correlation"
    _method_errors = (SAMPLING_ERROR,)
    ranking: Any
    explained: Any
    rho: dict[str, Any]
    interval: dict[str, Any]
    rank_range: dict[str, Any] | None = None
    summed: dict[str, Any] | None = field(default=None, metadata=DETAIL)
    x: Array = field(metadata=BULK)
    y: Array = field(metadata=BULK)


@fixed_design
def rank_correlation(
    model: Any, inputs: Inputs, *, n: int | None = None, output: str | None = None, seed: Seed = None
) -> RankCorrelationResult:
    """Rank the inputs by how steadily the response rises or falls with each.

    Parameters
    ----------
    model
        A table of runs that sample the inputs, or any other model, which is run on a Latin hypercube.
    inputs : Inputs
        If they are correlated, a coefficient includes what its input shares with others.
    n : int, optional
        The runs, unless the model is a table. By default 20 for each input, and at least 200.
    output : str, optional
        The one output or curve to analyse. By default all are.
    seed : int, optional
        For the Latin hypercube.

    Returns
    -------
    RankCorrelationResult
        Failed runs are left out. Not converged if over a tenth failed.

    Notes
    -----
    An effect that is not monotone, such as that of an eccentricity of either sign, has a coefficient near zero
    however strong it is. A low `explained` shows that.

    References
    ----------
    Bonett and Wright (2000), Sample size requirements for estimating Pearson, Kendall and Spearman
    correlations, Psychometrika 65(1), for the intervals.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})
    >>> result = sr.sensitivity.rank_correlation(lambda a, b: 3 * a - 4 * b, inputs, n=2000, seed=1)
    >>> result.ranking, round(result.rho["b"], 1)
    (('b', 'a'), -0.8)
    """
    runs = PlainRuns(model, inputs, n, output, seed)
    if len(runs.x) < FEWEST_RUNS:
        raise SurrelError(f"Rank correlation needs at least {FEWEST_RUNS} runs, not {len(runs.x)}.")
    if not runs.inputs.independent:
        runs.warnings.append(_CORRELATED)
    if runs.table is not None:
        columns = dict(zip(runs.inputs, runs.x.T, strict=True))
        continuous = [name for name in runs.factors if name not in stepped(runs.inputs)]  # the test allows no ties
        unlike = [name for name in continuous if not _is_uniform(runs.inputs[name].cdf(columns[name]))]
        if unlike:
            runs.warnings.append(
                f"The table's values of {listing(unlike)} are not a sample of their distributions, so the "
                "coefficients describe the table only. Fit a surrogate to it, and analyse that."
            )
    ranks = _centred_ranks(runs.x[:, runs.space.columns])
    for part in runs.outputs:
        known = ~np.isnan(part.y)
        _correlate(part, ranks if known.all() else _centred_ranks(ranks[known]), _centred_ranks(part.y[known]))
    for part, own, drawn in runs.under_error(_spearman):
        part.widen_intervals("rho", drawn - own, -1.0, 1.0)
        part.allow_changes_of_rank(np.abs(part.by_factor("rho")), np.abs(drawn) - np.abs(own))
        if part.curve:
            part.curve.drawn += part.curve.weight(part) * np.vstack([own, drawn]) ** 2
    for curve in runs.curves:
        _sum_over(curve)
    return RankCorrelationResult(**runs.result_fields(), x=runs.x, y=runs.y)


def _correlate(part: OutputAnalysis, ranks: Array, response: Array) -> None:
    """Set one output's coefficients, from the centred ranks of the (n, dim) inputs and of its n values."""
    n, dim = ranks.shape
    rho = half = np.full(dim, np.nan)
    explained = math.nan
    if n < FEWEST_RUNS:
        part.converged = False
    elif part.spread:
        rho = _pearson(ranks, response[None])[0]
        half = Z95 * np.sqrt((1 + rho**2 / 2) / (n - 3))  # Bonett and Wright (2000), on Fisher's z
        explained = _explained(ranks, response)
    else:
        part.warnings.append(constant_note(part.name))
    if explained < _LEAST_EXPLAINED:
        part.warnings.append(
            f"Steady trends explain only {max(explained, 0):.0%} of the ranks of {part.name}, so an input with a "
            "small coefficient may still matter. Use morris or sobol."
        )
    if FEWEST_RUNS <= n < 2 * dim + 2:
        part.warnings.append(f"{n} runs are too few to tell {dim} inputs apart: see the intervals.")
    z = np.arctanh(np.clip(rho, -1 + 1e-15, 1 - 1e-15))
    part.set_estimates("rho", rho, np.tanh(z - half), np.tanh(z + half), "interval")
    part.fields |= {"ranking": part.ranking("rho"), "explained": explained}


def _sum_over(curve: CurveAnalysis) -> None:
    """Set the root mean square of a curve's coefficients.

    Its error is at most the root mean square of their errors, by the triangle inequality, and that gives the interval.
    """
    rho, lower, upper = np.stack([point.estimates("rho") for point in curve.points], axis=1)
    inwards, outwards = np.where(rho > 0, [rho - lower, upper - rho], [upper - rho, rho - lower])
    size, below, above = (np.sqrt(curve.average(values**2)) for values in (rho, inwards, outwards))
    curve.set_estimates("rms_rho", size, np.maximum(size - below, 0.0), np.minimum(size + above, 1.0))
    curve.fields["ranking"] = curve.ranking("rms_rho")
    if np.any(curve.drawn):
        drawn = np.sqrt(curve.drawn / sum(map(curve.weight, curve.points)))
        curve.allow_changes_of_rank(size, drawn[1:] - drawn[0])


def _is_uniform(probabilities: Array) -> bool:
    n = len(probabilities)
    if len(np.unique(probabilities)) < _LEAST_DISTINCT * min(n, _ENOUGH_ROWS):
        return False
    return not kstest(probabilities, "uniform", method="asymp").statistic > _KOLMOGOROV_LIMIT / math.sqrt(n)


def _centred_ranks(values: Array, axis: int = 0) -> Array:
    return rankdata(values, axis=axis) - (values.shape[axis] + 1) / 2


def _spearman(x: Array, y: Array) -> Array:
    """Return the (k, dim) coefficients of k responses, each a row of `y`."""
    return _pearson(_centred_ranks(x), _centred_ranks(y, axis=1))


@np.errstate(invalid="ignore")
def _pearson(ranks: Array, responses: Array) -> Array:
    """Return the same from their centred ranks; NaN for an input that never changes."""
    return responses @ ranks / np.sqrt(np.outer((responses**2).sum(axis=1), (ranks**2).sum(axis=0)))


def _explained(ranks: Array, response: Array) -> float:
    """Return the adjusted R² of a linear fit in the ranks."""
    n, dim = ranks.shape
    if n < dim + 3:
        return math.nan
    residual = response - ranks @ np.linalg.lstsq(ranks, response)[0]
    return float(1 - residual @ residual / (response @ response) * (n - 1) / (n - dim - 1))
