"""The Gaussian process of `assess`, which models a warped output.

Its likelihood and gradient cost O(n³ + n²d), so it can be fitted again after every batch of runs, also with hundreds
of inputs. The warp is fitted with the kernel, as in Snelson, Rasmussen and Ghahramani (2003), Warped Gaussian
processes, NIPS 16. Here it is an inverse hyperbolic sine.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import minimize

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.surrogates._gaussian_process import warped_kernel as kernel
from surrel.surrogates._gaussian_process.core import ConditionedProcess, cholesky
from surrel.surrogates._gaussian_process.warped_kernel import KernelFeatures, KernelMatrix

_JITTER = 1e-12  # as a share of the prior variance
_LEAST_VARIANCE = 1e-13  # likewise; any less is round-off
_WARP_STEP = 1e-7  # of the forward differences by the warp's parameters
_MOST_SINH = 300  # the argument beyond which a square would overflow
_WORK_ARRAYS = 5  # of a `KernelMatrix`
_WIDEST_STEP = 2.0  # the search takes each parameter in units of its prior's standard deviation, up to this
_SEARCH_OPTIONS = {"ftol": 1e-5, "gtol": 0.03, "maxcor": 20}  # loose, as the next batch continues the search


def _warp(y: Array, centre: float, log_width: float) -> tuple[Array, Array]:
    """Return the warped outputs, which keep value and slope at 0, and the logarithm of the slope at each."""
    width = math.exp(log_width)
    gain = math.hypot(width, centre)
    warped = gain * (np.arcsinh((y - centre) / width) + math.asinh(centre / width))
    return warped, np.log(gain / np.hypot(width, y - centre))


def most_probable(
    likelihood: Callable[[Array], tuple[float, Array]], d: int, start: Array, steps: int
) -> tuple[Array, float]:
    """Search the kernel's parameters, given a negative log-likelihood with its gradient. The prior's is added to it."""
    mean, std, lower, upper = kernel.prior(d, kernel.count_ridges(start, d))
    unit = np.minimum(std, _WIDEST_STEP)

    def objective(scaled: Array) -> tuple[float, Array]:
        nll, gradient = likelihood(scaled * unit)
        offset = (scaled * unit - mean) / std
        return nll + offset @ offset / 2, (gradient + offset / std) * unit

    options = _SEARCH_OPTIONS | {"maxfun": steps, "maxiter": steps}
    bounds = np.c_[lower / unit, upper / unit]
    found = minimize(objective, start / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x * unit, float(found.fun)


class WarpedProcess:
    """A process with parameters `theta`, conditioned on runs (z, y). A run's noise grows with its value in `remote`.

    `sites` are further, soft observations: each row has a point, a warped value and that value's variance.

    Attributes
    ----------
    t : numpy.ndarray
        The warped outputs.
    nll : float
        The negative log-likelihood of `y`. After `fit`, that of the prior is added.
    """

    def __init__(self, z: Array, y: Array, remote: Array, theta: Array, sites: Array | None = None) -> None:
        self.z, self.y, self.remote, self.theta = z, y, remote, theta
        self.sites = np.zeros((0, z.shape[1] + 2)) if sites is None else sites
        self.t, self._log_slopes = self.warp(y)
        self.features = KernelFeatures(np.vstack([z, self.sites[:, :-2]]), theta)
        self._kernel = KernelMatrix(self.features, self.features)
        self._noises = self._noise_parts(self.t, remote)
        values = np.concatenate([self.t, self.sites[:, -2]])
        noise = np.concatenate([self._noises.sum(axis=0), self.sites[:, -1]])
        factor, _ = cholesky(self._kernel.matrix, noise, _JITTER, growth=100)
        self.conditioned = ConditionedProcess.of(factor, values)
        # The density of y is that of t times the slope of the warp.
        self.nll = self.conditioned.negative_log_likelihood(factor, values) - float(self._log_slopes.sum())

    @classmethod
    def fit(cls, z: Array, y: Array, remote: Array, start: Array, steps: int) -> Self:
        """Return the process with the most probable parameters, searched from `start`."""

        def likelihood(theta: Array) -> tuple[float, Array]:
            process = cls(z, y, remote, theta)
            return process.nll, process.nll_gradient()

        theta, nll = most_probable(likelihood, z.shape[1], start, steps)
        process = cls(z, y, remote, theta)
        process.nll = nll
        return process

    def with_sites(self, sites: Array | None) -> "WarpedProcess":
        """Return the process with these sites in place of its own, or with none. They add nothing to `nll`."""
        process = WarpedProcess(self.z, self.y, self.remote, self.theta, self.sites[:0] if sites is None else sites)
        process.nll = self.nll
        return process

    def nll_gradient(self) -> Array:
        """Return the derivatives of `nll` by `theta`, for a process without sites."""
        by_matrix = self.conditioned.likelihood_gradient()
        gradient = self.gradient_from(by_matrix)
        relative_noise = math.exp(self.theta[kernel.RELATIVE_NOISE])
        by_t = self.conditioned.weights + 2 * relative_noise * by_matrix.diagonal() * self.t
        for place, step in enumerate(_WARP_STEP * np.eye(2), start=kernel.WARP_CENTRE):
            t, log_slopes = _warp(self.y, *(self.theta[kernel.WARP] + step))
            gradient[place] = (by_t @ (t - self.t) - (log_slopes - self._log_slopes).sum()) / _WARP_STEP
        return gradient

    def gradient_from(self, by_matrix: Array) -> Array:
        """Turn derivatives by the covariance of the runs into those by `theta`, the warp apart."""
        gradient = self._kernel.gradient(by_matrix)
        gradient[kernel.NOISES] = self._noises @ by_matrix.diagonal()
        return gradient

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """Each warped output less its prediction from the other runs, and that prediction's standard deviation."""
        errors, precision = self.conditioned.leave_one_out()
        return errors[: len(self.y)], precision[: len(self.y)] ** -0.5

    def _noise_parts(self, t: Array, remote: Array) -> Array:
        return np.exp(self.theta[kernel.NOISES, None]) * np.array([np.ones(len(t)), t**2, remote**2])

    def noise_variance(self, t: Array, remote: Array) -> Array:
        """Return the variance that no part of the kernel explains, for runs with these warped outputs."""
        return self._noise_parts(t, remote).sum(axis=0)

    def warp(self, y: Array) -> tuple[Array, Array]:
        """Return outputs on the scale of the predictions, and the logarithm of that map's slope."""
        return _warp(y, *self.theta[kernel.WARP])

    def unwarp(self, t: Array) -> Array:
        """Return predictions on the scale of the outputs."""
        centre, log_width = self.theta[kernel.WARP]
        width = math.exp(log_width)
        angle = t / math.hypot(width, centre) - math.asinh(centre / width)
        return centre + width * np.sinh(np.clip(angle, -_MOST_SINH, _MOST_SINH))

    def mean(self, z: Array) -> Array:
        """Predict the warped output."""
        mean = np.empty(len(z))
        for rows in blocks(len(z), _WORK_ARRAYS * len(self.conditioned.weights)):
            features = KernelFeatures(z[rows], self.theta)
            mean[rows] = self.conditioned.mean(KernelMatrix(features, self.features).matrix)
        return mean

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Return the warped output's mean and standard deviation, noise apart."""
        mean, std = np.empty((2, len(z)))
        for rows in blocks(len(z), _WORK_ARRAYS * len(self.conditioned.weights)):
            features = KernelFeatures(z[rows], self.theta)
            k = KernelMatrix(features, self.features).matrix
            mean[rows] = self.conditioned.mean(k)
            std[rows] = np.sqrt(self.conditioned.variance(features.variance(), k, least_share=_LEAST_VARIANCE))
        return mean, std

    def covariance(self, z: Array) -> Array:
        """Return the covariance of the errors at these points."""
        features = KernelFeatures(z, self.theta)
        k = KernelMatrix(features, self.features).matrix
        covariance = self.conditioned.covariance(KernelMatrix(features, features).matrix, k)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0) + _JITTER * features.variance())
        return covariance
