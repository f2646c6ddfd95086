"""A surrogate's error at the readings, with its correlation from one reading to the next.

Along a curve the error has a few smooth shapes, so it does not average away over many readings. The residuals of the
held-out runs show those shapes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from surrel.base.checks import Array

#: Held-out runs needed to measure one shape of the error. No further shape is taken as smaller than the last of those.
_RUNS_PER_SHAPE = 4
_MOST_VALUES = 2_000_000  # in the covariance matrices of one block of points
_LARGEST_RATIO = 1e6  # of a surrogate's error to a reading's: beyond it, rounding would spoil the Cholesky factor


def held_out_outputs(surrogate: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the named outputs of a surrogate's held-out runs and their predictions; NaN for any that it lacks."""
    validation = surrogate.validation_
    places = {name: j for j, name in enumerate(validation.rmse)}
    columns = [places.get(name, -1) for name in names]
    lacking = np.full((len(validation.actual), 1), np.nan)
    return np.hstack([validation.actual, lacking])[:, columns], np.hstack([validation.predicted, lacking])[:, columns]


def held_out_correlation(residuals: Array) -> Array:
    """Return the (m, m) correlation of (runs, m) held-out errors. A quantity with none is uncorrelated."""
    known = np.isfinite(residuals)
    residuals = np.where(known, residuals, 0.0)
    lengths = np.linalg.norm(residuals, axis=0)
    directions = residuals / np.where(lengths > 0, lengths, 1.0)

    variances, shapes = np.linalg.eigh(directions.T @ directions)
    measured = max(1, known.any(axis=1).sum() // _RUNS_PER_SHAPE)
    floor = variances[-measured - 1] if measured < len(lengths) else 0.0
    correlation = (shapes * np.maximum(variances, floor)) @ shapes.T + np.diag(lengths == 0)
    std = np.sqrt(np.diag(correlation))
    return correlation / np.outer(std, std)


class ErrorAtReadings(ABC):
    """The covariance of a surrogate's error at the readings, in units of the readings' own errors.

    At a point it is `covariance` times that point's `level`: the shapes are the same everywhere, and their size
    follows the surrogate's error band. One eigendecomposition then serves all points.
    """

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """Shape (m, m), at level 1."""

    def level(self, std: Array) -> Array:
        """Return the factor on `covariance` at n points, from the surrogate's (n, m) std there."""
        return np.einsum("ij,ij->i", std, std) / (self.diagonal.sum() or np.inf)

    @abstractmethod
    def variances_along(self, axes: Array, rows: Array) -> Array:
        """Return its variances at level 1 along orthonormal axes of some rows."""

    @abstractmethod
    def whitened(self, residuals: Array, level: Array) -> tuple[Array, Array]:
        """Whiten (n, m) residuals under both errors. Return how much the log volume of the errors has grown, too."""

    @abstractmethod
    def whitened_by_quantity(self, residuals: Array, level: Array, factors: Array) -> tuple[Array, Array]:
        """Do the same where the readings' errors are independent, and have been multiplied by (n, m) factors."""


class DenseError(ErrorAtReadings):
    """One with any (m, m) covariance. A row of the readings' errors times `whitener` has independent unit entries.

    Attributes
    ----------
    variances, shapes : numpy.ndarray
        In ``residuals @ shapes``, the readings' errors are independent with variance 1, and the surrogate's are
        independent with these (m,) variances at level 1.
    """

    def __init__(self, covariance: Array, whitener: Array) -> None:
        super().__init__(np.diag(covariance))
        self._covariance = covariance
        variances, axes = np.linalg.eigh(whitener.T @ covariance @ whitener)
        self.variances = np.maximum(variances, 0.0)
        self.shapes = whitener @ axes

    @property
    def covariance(self) -> Array:
        return self._covariance

    def variances_along(self, axes: Array, rows: Array) -> Array:
        return np.einsum("ij,ij->j", axes, self._covariance[np.ix_(rows, rows)] @ axes)

    def whitened(self, residuals: Array, level: Array) -> tuple[Array, Array]:
        added = level[:, None] * self.variances
        return residuals @ self.shapes / np.sqrt(1 + added), 0.5 * np.log1p(added).sum(axis=1)

    def whitened_by_quantity(self, residuals: Array, level: Array, factors: Array) -> tuple[Array, Array]:
        return _whitened_by_point(residuals, self.covariance, np.sqrt(level)[:, None] / factors)


class LowRankError(ErrorAtReadings):
    """One that is a sum of a few (r, m) `shapes` with independent unit amplitudes, which takes time r m at a point."""

    def __init__(self, shapes: Array, whitener: Array | None) -> None:
        super().__init__(np.einsum("ij,ij->j", shapes, shapes))
        self._shapes, self._whitener = shapes, whitener
        _, sizes, self._axes = np.linalg.svd(shapes if whitener is None else shapes @ whitener, full_matrices=False)
        self._variances = sizes**2

    @cached_property
    def covariance(self) -> Array:
        return self._shapes.T @ self._shapes

    def variances_along(self, axes: Array, rows: Array) -> Array:
        return ((self._shapes[:, rows] @ axes) ** 2).sum(axis=0)

    def whitened(self, residuals: Array, level: Array) -> tuple[Array, Array]:
        white = residuals if self._whitener is None else residuals @ self._whitener
        added = level[:, None] * self._variances
        shrinkage = (white @ self._axes.T) * (1 - 1 / np.sqrt(1 + added))
        return white - shrinkage @ self._axes, 0.5 * np.log1p(added).sum(axis=1)

    def whitened_by_quantity(self, residuals: Array, level: Array, factors: Array) -> tuple[Array, Array]:
        """Take the mean of the factors, which is enough for an error that is to be made small."""
        return self.whitened(residuals, level * (factors**-2 @ self.diagonal) / (self.diagonal.sum() or 1.0))


def _whitened_by_point(residuals: Array, covariance: Array, scales: Array) -> tuple[Array, Array]:
    """Whiten under independent errors plus a covariance whose stds each point multiplies by its own (n, m) scales.

    Return how much the log volume of the errors has grown, too.
    """
    n, m = residuals.shape
    white, volume = np.empty((n, m)), np.empty(n)
    step = max(1, _MOST_VALUES // m**2)
    scales = np.minimum(np.nan_to_num(scales), _LARGEST_RATIO / np.sqrt(np.maximum(np.diag(covariance), 1e-200)))
    for start in range(0, n, step):
        rows = slice(start, start + step)
        factors = np.linalg.cholesky(np.eye(m) + scales[rows, :, None] * covariance * scales[rows, None, :])
        white[rows] = np.linalg.solve(factors, residuals[rows, :, None])[..., 0]
        volume[rows] = np.log(np.einsum("nii->ni", factors)).sum(axis=1)
    return white, volume
