"""Sensitivity in terms of the coefficient of variation."""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np

from surrel.base.checks import Array, Seed
from surrel.base.curve_names import outputs_shown
from surrel.base.error_sources import SAMPLING_ERROR, ErrorSource
from surrel.base.results import DETAIL, Result
from surrel.models.response import constant_note, require_independent
from surrel.probability.inputs import Inputs, as_inputs
from surrel.sensitivity._plain_runs import PlainRuns
from surrel.sensitivity._shares import partial_variances
from surrel.sensitivity.outputs import OutputAnalysis
from surrel.tables.designs import fixed_design

#: If the fit explains less of the held-out variance, there is a warning, or the result has not converged.
_EXPLAINED_FOR_WARNING, _LEAST_EXPLAINED = 0.8, 0.5
_NO_INTERACTIONS = 0.01  # as a q-norm
_ADDITIVE_FIT = ErrorSource("approximation", "a fit without interactions", remedy="Compare with morris or sobol.")
#: An output's mean, its std with what the fit leaves over, the held-out Q², and each input's share.
_Fit = tuple[float, float, float, Array]


class CoVSensitivityResult(Result):
    """The result of `cov_sensitivity`. With several outputs, each attribute but `summed` is a dict by output name.

    Attributes
    ----------
    cov : dict
        By input: the response's coefficient of variation due to that input alone.
    share : dict
        Its square as a share of the square of `total_cov`.
    ratio : dict
        `cov` over the input's own coefficient of variation: about |p| if the response goes as its p-th power.
    ranking : tuple of str
        The inputs that the runs show to matter, by falling `cov`, and then the others.
    rank_range : dict or None
        On a surrogate: the best and worst rank that its error allows.
    mean, total_cov : float
        The response's mean, and its coefficient of variation with all inputs varying.
    explained : float
        The share of the variance that the inputs' own effects explain, on runs held out of the fit.
    summed : dict or None
        By the name of each curve: the `share` of its variance summed over all points, and the `ranking` by that.
    """

    method: ClassVar[str] = "cov_sensitivity"
    title: ClassVar[str] = "CoV sensitivity"
    _method_errors = (SAMPLING_ERROR, _ADDITIVE_FIT)
    ranking: Any
    mean: Any
    total_cov: Any
    explained: Any
    cov: dict[str, Any]
    share: dict[str, Any]
    ratio: dict[str, Any]
    rank_range: dict[str, Any] | None = None
    summed: dict[str, Any] | None = field(default=None, metadata=DETAIL)


@fixed_design
def cov_sensitivity(
    model: Any, inputs: Inputs, *, n: int | None = None, output: str | None = None, seed: Seed = None
) -> CoVSensitivityResult:
    """Find the coefficient of variation that each input alone gives the response.

    A sum of polynomials in one input each is fitted to the runs, and each is integrated over its input's
    distribution. So the runs need no special pattern: a sample serves, and so do runs that vary one input at a time.

    Parameters
    ----------
    model
        A table of runs, or any other model, which is run on a Latin hypercube.
    inputs : Inputs
        Correlated inputs are refused.
    n : int, optional
        The size of that hypercube, with the same default as in `rank_correlation`.
    output : str, optional
        The one output or curve to analyse. By default all are.
    seed : int, optional
        For the Latin hypercube.

    Returns
    -------
    CoVSensitivityResult
        Failed runs are left out. Not converged if over a tenth failed, or `explained` is below a half.

    Notes
    -----
    An input's effect is averaged over the others. For a product of powers that is the same as holding them at
    their means. An effect too small for the runs to show is given as 0. A response whose mean is near zero has no
    useful CoV, but `share` holds.

    References
    ----------
    Sudret (2008), Global sensitivity analysis using polynomial chaos expansions, Reliability Engineering &
    System Safety 93(7), for the shares of the variance.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"b": sr.LogNormal(mean=300, cov=0.05), "h": sr.LogNormal(mean=500, cov=0.05)})
    >>> result = sr.sensitivity.cov_sensitivity(lambda b, h: b * h**2 / 6, inputs, seed=1)
    >>> round(result.cov["b"], 2), round(result.cov["h"], 2)
    (0.05, 0.1)
    """
    require_independent(as_inputs(inputs), "CoV sensitivity")
    runs = PlainRuns(model, inputs, n, output, seed)
    varying = {part.name: part for part in runs.outputs if part.spread}
    fits: dict[str, _Fit] = {}
    for names in outputs_shown([part.name for part in runs.outputs]).values():  # a long curve is one fit
        if names := [name for name in names if name in varying]:
            y = np.column_stack([varying[name].y for name in names])
            fits |= zip(names, _fit(runs.inputs, runs.x, y), strict=True)
    for part in runs.outputs:
        _split_cov(part, runs.inputs, *runs.known(part), fits.get(part.name))
    for curve in runs.curves:
        curve.set_average("share")
        curve.fields["ranking"] = curve.ranking("share")
    for part, own, drawn in runs.under_error(_own_effects):
        part.allow_changes_of_rank(np.sqrt(part.by_factor("share")), drawn - own)
    return CoVSensitivityResult(**runs.result_fields())


def _split_cov(part: OutputAnalysis, inputs: Inputs, x: Array, y: Array, fit: _Fit | None) -> None:
    mean = std = explained = math.nan
    shares = np.full(len(inputs), np.nan)
    if fit:
        mean, std, explained, shares = fit
        fixed = [name for name, column in zip(inputs, x.T, strict=True) if inputs[name].std and not np.ptp(column)]
        if fixed:
            shares[np.isin(inputs.names, fixed)] = np.nan
            part.reject(f"The runs never vary {', '.join(fixed)}, so its effect on {part.name} is unknown.")
        part.converged &= explained >= _LEAST_EXPLAINED
        if not explained >= _EXPLAINED_FOR_WARNING:
            part.warnings.append(
                f"The inputs' own effects explain only {np.fmax(explained, 0):.0%} of the variance of {part.name}. The "
                "runs are too few, or inputs act together: use more runs, or morris or sobol."
            )
        if abs(mean) < std:
            part.warnings.append(
                f"The mean of {part.name} is less than its std, so its CoV says little. Read the shares."
            )
    elif len(y):
        mean, std = float(y[0]), 0.0
        part.warnings.append(constant_note(part.name))
    laws = [inputs[name] for name in inputs]
    inverse_covs = [abs(law.mean) / law.std if law.mean and 0 < law.std < math.inf else math.nan for law in laws]
    with np.errstate(all="ignore"):
        total_cov = np.float64(std) / abs(mean)
        cov = total_cov * np.sqrt(shares)
        for key, values in (("cov", cov), ("share", shares), ("ratio", cov * inverse_covs)):
            part.fields[key] = dict(zip(inputs, values.tolist(), strict=True))
    part.fields |= {"ranking": part.ranking("share"), "mean": mean, "total_cov": float(total_cov)}
    part.fields["explained"] = explained


def _own_effects(x: Array, y: Array) -> Array:
    """Return the (k, dim) roots of the inputs' shares in k responses, each a row of `y`.

    A parabola in each input stands in for `_fit`, which is too slow to repeat for each draw of a surrogate's error.
    """
    n, dim = x.shape
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    terms = np.stack([z, z**2 - 1], axis=2)
    responses = (y - y.mean(axis=1, keepdims=True)) / y.std(axis=1, keepdims=True)
    coefficients = (responses @ np.linalg.pinv(terms.reshape(n, -1)).T).reshape(len(y), dim, 2)
    covariances = np.einsum("nda,ndb->dab", terms, terms) / n
    return np.sqrt(np.einsum("kda,dab,kdb->kd", coefficients, covariances, coefficients))


def _fit(inputs: Inputs, x: Array, y: Array) -> list[_Fit]:
    """Fit the (n, k) values of one output, or of the points of one curve."""
    from surrel.surrogates import PolynomialChaos

    rows = ~np.isnan(y).all(axis=1)
    x, y = x[rows], y[rows]
    chaos = PolynomialChaos(inputs, q_norm=_NO_INTERACTIONS).fit(x, {"y": y})
    unit = np.nanmax(y, axis=0) - np.nanmin(y, axis=0)
    left_over = unit * np.nanstd((y - np.reshape(chaos.predict(x), y.shape)) / unit, axis=0)
    means, fitted_stds = np.ravel(chaos.mean_), np.ravel(chaos.std_)
    stds = np.hypot(fitted_stds, left_over)
    shares = np.nan_to_num(partial_variances(chaos)["first_order"]) * (fitted_stds / stds)[:, None] ** 2
    return list(zip(means.tolist(), stds.tolist(), chaos.validation_.q2.values(), shares, strict=True))
