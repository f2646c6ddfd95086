"""How the model, after an update, compares with each reading, and whether its residuals run along a curve."""

import math
from collections.abc import Mapping
from dataclasses import field
from typing import ClassVar

import numpy as np
from scipy.linalg import solve_triangular

from surrel.base.checks import Array
from surrel.base.display import Table, cell, span
from surrel.base.results import DETAIL, Record
from surrel.inference._likelihood.likelihood import Likelihood
from surrel.probability.distribution import Z95

_FEWEST_POINTS = 8  # of a curve, for its residuals to show a pattern
_MOST_WHITENED = 2000  # readings; the factor of a larger covariance would take longer than the update
_LONG_LAGS = 10  # a smooth misfit under noise shows in the lags up to this part of the curve
_SIGNIFICANT = 3.6  # standard deviations of a mean autocorrelation, which independent errors exceed once in 500


class ReadingsFit(Record):
    """The readings of one output, curve or expression beside the updated model, at k points.

    Attributes
    ----------
    measured : numpy.ndarray
        Shape (tests or repeats, k), with NaN for a missing reading.
    axis : numpy.ndarray or None
        For a curve, the position of each point: from `along`, or else its number.
    axis_name : str or None
    predicted : numpy.ndarray
        Shape (k,): the model's mean under the posterior.
    interval, reading_interval : numpy.ndarray
        Shape (2, k): the 95% band of the model, and that of a new reading, with its error and any discrepancy.
    error : numpy.ndarray
        Shape (k,): the standard deviation of a reading, as given or inferred.
    rms_residual : float
        The root mean square of `measured` less `predicted`.
    too_narrow : float
        About how many times too narrow the posterior may be, because residuals that were taken as independent are
        correlated along the curve. It is 1 if they show no correlation, or if there is a discrepancy.
    """

    title: ClassVar[str] = "Measured against predicted"
    measured: Array = field(metadata=DETAIL)
    axis: Array | None = field(metadata=DETAIL)
    axis_name: str | None
    predicted: Array = field(metadata=DETAIL)
    interval: Array = field(metadata=DETAIL)
    reading_interval: Array = field(metadata=DETAIL)
    error: Array = field(metadata=DETAIL)
    rms_residual: float
    too_narrow: float


def readings_tables(fits: Mapping[str, ReadingsFit]) -> list[Table]:
    """Return one table with a row for each output or curve, or none if there are no readings."""
    rows = []
    for name, fit in fits.items():
        is_read = ~np.isnan(fit.measured)
        count, along = cell(is_read.sum()), cell(None)
        if fit.axis is not None:
            count += f" in {len(fit.measured)} tests" if len(fit.measured) > 1 else ""
            along = f"{fit.axis_name or ''} {fit.axis.min():.4g} to {fit.axis.max():.4g}".strip()
        ranges = (cell(span(values.tolist())) for values in (fit.measured[is_read], fit.error))
        rows.append([name, count, along, *ranges, cell(fit.rms_residual)])
    return [Table(["", "readings", "along", "measured", "error", "rms residual"], rows)] if rows else []


def readings_fits(likelihood: Likelihood, u: Array, quantities: Array) -> dict[str, ReadingsFit]:
    """Return the fit of each entry of the values, from the quantities at posterior samples."""
    errors = likelihood.errors
    readings, paths = errors.readings, likelihood.measurements._paths
    predictions = quantities[:, readings.columns]
    predictions = predictions[np.isfinite(predictions).all(axis=1)]
    if not len(predictions):
        return {}
    mean, band = predictions.mean(axis=0), np.quantile(predictions, [0.025, 0.975], axis=0)
    inferred = likelihood.noise_factors(u)
    factors = np.ones(len(mean)) if inferred is None else np.median(inferred, axis=0)
    noise = factors * np.bincount(readings.which, readings.std) / np.bincount(readings.which)
    variance = noise**2
    for discrepancy, (size, _) in zip(errors.discrepancies.values(), likelihood.discrepancy_parameters(u), strict=True):
        variance[discrepancy.rows] += (np.median(size) * discrepancy.shape) ** 2
    reading_band = mean + [[-1], [1]] * np.hypot(band - mean, Z95 * np.sqrt(variance))
    measured = np.full((readings.repeat.max() + 1, len(mean)), np.nan)
    measured[readings.repeat, readings.which] = readings.values
    white = _whitened(likelihood, u, errors.residuals(mean) / factors, factors)

    fits = {}
    for name, key, (rows, places, width) in readings.by_name():
        axis = paths[key].values[places] if key in paths else places + 1.0
        own = measured[:, rows][~np.isnan(measured[:, rows]).all(axis=1)]
        fits[name] = ReadingsFit(
            measured=own,
            axis=axis if width > 1 else None,
            axis_name=paths[key].name if key in paths else None,
            predicted=mean[rows],
            interval=band[:, rows],
            reading_interval=reading_band[:, rows],
            error=noise[rows],
            rms_residual=float(np.sqrt(np.nanmean((own - mean[rows]) ** 2))),
            too_narrow=1.0 if key in errors.discrepancies else _understatement(white[rows]),
        )
    return fits


def _whitened(likelihood: Likelihood, u: Array, residuals: Array, factors: Array) -> Array:
    """Remove the correlation that the likelihood has allowed for. A triangular factor keeps the order of the points."""
    errors = likelihood.errors
    is_long = max(len(entry.rows) for entry in errors.readings.entries.values()) >= _FEWEST_POINTS
    if (errors.correlation is None and errors.surrogate is None) or not is_long or len(residuals) > _MOST_WHITENED:
        return residuals
    covariance = errors.covariance(likelihood.surrogate_covariance(u) / np.outer(factors, factors))
    jitter = 1e-12 * np.trace(covariance) * np.eye(len(covariance))
    return solve_triangular(np.linalg.cholesky(covariance + jitter), residuals, lower=True)


def _understatement(residuals: Array) -> float:
    """Return the std of a mean over a stretch of residuals, over what it would be for independent unit errors.

    That is √(c₀ + 2 Σ cₖ), with the autocovariances cₖ summed until the first that is not positive. The posterior of
    an input that moves the curve smoothly is too narrow by about as much.
    """
    m = len(residuals)
    if m < _FEWEST_POINTS or not residuals.any():
        return 1.0
    power = np.abs(np.fft.rfft(residuals, 2 * m)) ** 2
    variance, *lagged = np.fft.irfft(power)[: m // 2] / m
    covariances = np.array(lagged)
    scores = [covariances[:lags].sum() / variance * math.sqrt(m / lags) for lags in (1, max(m // _LONG_LAGS, 1))]
    if max(scores) < _SIGNIFICANT:
        return 1.0
    leading = covariances[np.minimum.accumulate(covariances) > 0]
    return max(1.0, math.sqrt(variance + 2 * leading.sum()))
