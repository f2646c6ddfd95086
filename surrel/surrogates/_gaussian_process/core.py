"""The algebra of a Gaussian process, whatever its kernel.

K is the covariance of the runs with their noise, L its Cholesky factor, and k the covariance of new points with the
runs. F has the terms of a trend at the runs, and f at the new points. Algorithm 2.1 and the equations are those of
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning.

Keep the order of the arithmetic. The last bit of a fit is part of its fingerprint in a run store, and decides which
points `assess` runs.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack, qr

from surrel.base.checks import Array

_NO_TREND = np.zeros((0, 0))
#: A run with less leave-one-out precision than this is one that the trend cannot be fitted without.
_LEAST_PRECISION = 1e-9


def cholesky(covariance: Array, noise: Array | float, jitter: float, growth: float) -> tuple[Array, float]:
    """Return L (algorithm 2.1, line 2) and the jitter that it took. The covariance is overwritten with K.

    The jitter is a share of the diagonal that is added to it. It grows while round-off leaves K indefinite.
    """
    diagonal = covariance.diagonal().copy()
    while True:
        np.fill_diagonal(covariance, diagonal * (1 + jitter) + noise)
        factor, is_indefinite = lapack.dpotrf(covariance, lower=True)
        if not is_indefinite or jitter > 1:
            return factor, jitter
        jitter *= growth


class ConditionedProcess(NamedTuple):
    """A process given its runs. The names and the order of the fields are those of a saved Kriging."""

    weights: Array  # α = K⁻¹(y − Fβ)
    coefficients: Array  # β
    whitener: Array  # L⁻¹
    white_terms: Array  # Q, where L⁻¹F = QR
    trend_whitener: Array  # R⁻ᵀ

    @classmethod
    def of(cls, factor: Array, y: Array, terms: Array | None = None) -> Self:
        """Condition on (n,) or (n, m) outputs, given L (line 3). A trend has `terms` of shape (terms, n)."""
        whitener = lapack.dtrtri(factor, lower=True)[0]
        white_y = whitener @ y
        if terms is None:
            return cls(whitener.T @ white_y, _NO_TREND, whitener, _NO_TREND, _NO_TREND)
        # Generalised least squares: β = R⁻¹QᵀL⁻¹y.
        q, r = qr(whitener @ terms.T, mode="economic")
        r_inverse = lapack.dtrtri(r)[0]
        projection = q.T @ white_y
        weights = whitener.T @ (white_y - q @ projection)
        arrays = weights, r_inverse @ projection, whitener, q, r_inverse.T
        return cls(*map(np.ascontiguousarray, arrays))  # as after loading, which then predicts the same bits

    def mean(self, k: Array, terms: Array | None = None) -> Array:
        """Return kα + fβ (line 4), for k of shape (points, runs)."""
        mean = k @ self.weights
        return mean if terms is None else mean + (self.coefficients.T @ terms).T

    def variance(self, prior: Array | float, k: Array, terms: Array | None = None, least_share: float = 0.0) -> Array:
        """Return the prior variance less vᵀv, where v = L⁻¹k (lines 5 and 6), but at least a share of it.

        The error of a trend's coefficients adds |R⁻ᵀf − Qᵀv|².
        """
        v = k @ self.whitener.T
        variance = np.maximum(prior - np.einsum("ij,ij->i", v, v), least_share * prior)
        if terms is not None:
            variance += ((self.trend_whitener @ terms - self.white_terms.T @ v.T) ** 2).sum(axis=0)
        return variance

    def covariance(self, prior: Array, k: Array) -> Array:
        """Return the covariance of the points (lines 5 and 6), for a process without a trend."""
        v = k @ self.whitener.T
        return prior - v @ v.T

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each run's error when it is left out, αᵢ / [K⁻¹]ᵢᵢ, and its precision [K⁻¹]ᵢᵢ (eq. 5.12).

        A trend is fitted again without the run, as in Dubrule (1983), Mathematical Geology 15, 687–699.
        """
        has_trend = self.coefficients.size > 0
        root = self.whitener
        if has_trend:
            root = root - self.white_terms @ (self.white_terms.T @ root)
        precision = np.einsum("ij,ij->j", root, root)
        if has_trend:
            precision[~(precision > _LEAST_PRECISION)] = np.nan
        return (self.weights.T / precision).T, precision

    def negative_log_likelihood(self, factor: Array, y: Array) -> float:
        """Return yᵀK⁻¹y / 2 + Σ log Lᵢᵢ (line 7, less its constant), for a process without a trend."""
        white_y = self.whitener @ y
        return float(white_y @ white_y / 2 + np.log(factor.diagonal()).sum())

    def likelihood_gradient(self) -> Array:
        """Return the derivatives of `negative_log_likelihood` by the entries of K: (K⁻¹ − ααᵀ) / 2 (eq. 5.9)."""
        return (self.whitener.T @ self.whitener - np.outer(self.weights, self.weights)) / 2
