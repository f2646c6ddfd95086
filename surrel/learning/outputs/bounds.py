"""Runs that give only bounds on a process."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from surrel.base.checks import Array
from surrel.learning.outputs.latent import LatentFit, ScaledRuns
from surrel.surrogates.emulation import WarpedProcess, warped_kernel

_INACTIVE = 3.5  # standard deviations by which a bound is met, beyond which it tells nothing
# The most that one bound counts for, so that a wrong one cannot rule: in standard deviations, and in log-likelihood.
_MOST_VIOLATION, _MOST_NLL = 6.0, 100.0
_CLEAR_OF_ZERO, _CLEAR_STDS = 0.15, 6.0  # in usual sizes of the output, and the standard deviations that 0 is then away
_FAR = 1e6  # standard deviations that stand for infinity
_LEAST_SITE_SHARE = 1e-4  # of the precision at its point; a site that adds less is dropped
_BOUND_SWEEPS, SWEEPS = 2, 3  # with exact runs beside the bounds, and without
_MOST_ROUNDING_NOISE = 0.65  # in steps; rounding and dither give 1/√6


def _truncated(lower: float, upper: float) -> tuple[float, float, float]:
    """Return the log probability of an interval for a standard normal, its mean there, and one less its variance."""
    if lower + upper < 0:
        log_probability, mean, reduction = _truncated(-upper, -lower)
        return log_probability, -mean, reduction
    log_tail = float(log_ndtr(-lower))
    excess = max(lower - _MOST_VIOLATION, 0.0)
    a, b = lower - excess, min(upper - excess, _FAR)
    log_beyond = float(log_ndtr(-a))
    log_share = math.log(max(-math.expm1(float(log_ndtr(-b)) - log_beyond), 1e-300))
    at_a, at_b = (math.exp(-(end**2) / 2 - log_beyond - log_share) / math.sqrt(2 * math.pi) for end in (a, b))
    return log_tail + log_share, at_a - at_b, min((at_a - at_b) ** 2 - a * at_a + b * at_b, 1 - 1e-9)


def expectation_propagation(
    mean: Array, covariance: Array, lower: Array, upper: Array, noise: Array, sweeps: int, clear_of_zero: bool = False
) -> tuple[Array, Array, Array, float]:
    """Condition a normal vector on lower ≤ values ≤ upper, by a normal site for each entry. One end may be infinite.

    This is algorithm 3.5 of Rasmussen and Williams (2006), Gaussian Processes for Machine Learning. Return the entries
    whose sites matter, those sites' values and variances, and −log of the probability that all bounds hold.

    A normal approximation leaves some probability beyond a bound. With `clear_of_zero`, an entry whose bound lies well
    clear of 0, the critical value, is narrowed until it has next to none at 0.
    """
    mean, covariance = mean.copy(), covariance.copy()
    tau, nu = np.zeros((2, len(mean)))  # each site's precision, and that times its value
    nll = 0.0
    for sweep in range(sweeps):
        for i in range(len(mean)):
            # The cavity is the distribution of entry i without its own site.
            variance = covariance[i, i]
            cavity_tau = 1 / variance - tau[i] if variance > 0 else 0.0
            if not cavity_tau > 0:
                continue
            cavity_variance = 1 / cavity_tau
            cavity_mean = (mean[i] / variance - nu[i]) / cavity_tau
            std = math.sqrt(cavity_variance + noise[i])
            a, b = (lower[i] - cavity_mean) / std, (upper[i] - cavity_mean) / std
            if a < -_INACTIVE and b > _INACTIVE and not tau[i]:
                continue
            log_probability, shift, reduction = _truncated(a, b)
            if sweep == 0:
                nll -= max(log_probability, -_MOST_NLL)

            # The new site gives the cavity the mean and the variance that the bounds give it.
            bounded_mean = cavity_mean + cavity_variance * shift / std
            bounded_variance = cavity_variance * (1 - cavity_variance / std**2 * reduction)
            clearance = max(lower[i], -upper[i], 0.0)
            if clear_of_zero and clearance:
                narrowest = bounded_variance * math.exp(-((clearance / _CLEAR_OF_ZERO) ** 2))
                bounded_variance = min(bounded_variance, max((bounded_mean / _CLEAR_STDS) ** 2, narrowest, 1e-12))
            new_tau = max(1 / bounded_variance - cavity_tau, 1e-9 * cavity_tau)
            new_nu = bounded_mean * (new_tau + cavity_tau) - cavity_mean * cavity_tau

            # That changes the whole vector by rank one.
            change, column = new_tau - tau[i], covariance[i].copy()
            mean += column * (new_nu - nu[i] - change * mean[i]) / (1 + change * variance)
            covariance -= np.outer(column, column * change / (1 + change * variance))
            tau[i], nu[i] = new_tau, new_nu
    kept = np.flatnonzero(tau * covariance.diagonal() > _LEAST_SITE_SHARE)
    return kept, nu[kept] / tau[kept], 1 / tau[kept], nll


def one_sided(bounds: Array, signs: Array | float) -> tuple[Array, Array]:
    """Return the intervals above the bounds where the sign is 1, and below them where it is −1."""
    return np.where(signs > 0, bounds, -np.inf), np.where(signs > 0, np.inf, bounds)


def bounded(fit: LatentFit, runs: ScaledRuns, sign: float) -> tuple[LatentFit, float]:
    """Return the process given that it is above these runs (`sign` 1) or below (−1), and −log of that probability."""
    process, z = fit.process, fit.variables(runs.u)
    bounds = fit.warp(runs.y)
    mean, std = process.predict(z)
    noise = process.noise_variance(bounds, runs.remote) + 1e-8
    active = sign * (mean - bounds) < _INACTIVE * np.sqrt(std**2 + noise)
    if not active.any():
        return fit, 0.0
    z = z[active]
    kept, values, variances, nll = expectation_propagation(
        mean[active],
        process.covariance(z),
        *one_sided(bounds[active], sign),
        noise[active],
        _BOUND_SWEEPS,
        clear_of_zero=True,
    )
    return fit.with_sites(np.vstack([process.sites, np.column_stack([z[kept], values, variances])])), nll


def between(fit: LatentFit, lower: ScaledRuns, upper: Array, blur: float) -> LatentFit:
    """Return a process with this one's kernel, given only that it lies between two values at each run.

    What the kernel took for noise is then explained, apart from `blur` times the distance of those values. If the
    runs scatter by more than that distance, the process is returned as it is.
    """
    process, z = fit.process, fit.variables(lower.u)
    low, high = fit.warp(lower.y), fit.warp(upper)
    zeros = np.zeros(len(z))
    if np.median(process.noise_variance(process.t, zeros) / (high - low) ** 2) > _MOST_ROUNDING_NOISE**2:
        return fit
    noise = (
        (blur * (high - low)) ** 2 + process.noise_variance(zeros, lower.remote) - process.noise_variance(zeros, zeros)
    )
    theta = warped_kernel.without_noise(process.theta)
    kept, values, variances, _ = expectation_propagation(
        zeros, warped_kernel.prior_covariance(z, theta), low, high, noise, SWEEPS
    )
    return replace(
        fit, process=of_sites(np.vstack([np.column_stack([z[kept], values, variances]), process.sites]), theta)
    )


def of_sites(sites: Array, theta: Array) -> WarpedProcess:
    """Return a process that is conditioned on soft observations alone."""
    return WarpedProcess(sites[:0, :-2], np.zeros(0), np.zeros(0), theta, sites)
