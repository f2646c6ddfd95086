"""The normal likelihood of readings, reduced to one best value for each measured quantity.

Generalised least squares makes the cost of a point independent of the number of repeats. A surrogate's error is
added after that reduction, as it is the same in every repeat and does not average away.
"""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np
from scipy.linalg import solve_triangular

from surrel.base.checks import Array
from surrel.inference._likelihood.discrepancy import Discrepancy
from surrel.inference._likelihood.readings import MatchedReadings
from surrel.inference._likelihood.surrogate_error import DenseError, ErrorAtReadings, LowRankError
from surrel.models.paths import Path
from surrel.probability.distribution import LOG_SQRT_2PI


class ReadingErrors:
    """Readings as a `best` value for each quantity, with its `std`, and the `correlation` of those errors.

    `scatter` is the χ² of the readings about the best values, by quantity; it has `spare` degrees of freedom.
    `surrogate` is the error of a surrogate that predicts the quantities, once `add_surrogate` has been called.
    `discrepancies` are those of the `wrong_curves`, by their keys.
    """

    def __init__(self, readings: MatchedReadings, wrong_curves: Mapping[str | None, Path] | None = None) -> None:
        self.readings = readings
        values, std, which = readings.values, readings.std, readings.which
        m = len(readings.names)
        self._counts = np.bincount(which)
        self.spare = len(values) - m
        # Each quantity is centred and scaled first, so that no digits are lost in any units.
        unit = np.bincount(which, std) / self._counts
        centre = np.bincount(which, values) / self._counts
        scaled = (values - centre[which]) / std
        slopes = unit[which] / std
        self._constant = -np.log(std).sum() - len(values) * LOG_SQRT_2PI
        self.correlation: Array | None = None
        self.surrogate: ErrorAtReadings | None = None
        if readings.correlation is None:
            variance = 1 / np.bincount(which, slopes**2)
            shift = np.bincount(which, slopes * scaled) * variance
            self.scatter = np.bincount(which, (scaled - slopes * shift[which]) ** 2)
        else:
            factor = np.linalg.cholesky(readings.correlation)
            design = solve_triangular(factor, slopes[:, None] * (which[:, None] == np.arange(m)), lower=True)
            scaled = solve_triangular(factor, scaled, lower=True)
            covariance = np.linalg.inv(design.T @ design)
            variance = np.diag(covariance)
            shift = covariance @ design.T @ scaled
            self.scatter = np.full(m, ((scaled - design @ shift) ** 2).sum() / m)
            self.correlation = covariance / np.sqrt(np.outer(variance, variance))
            self._whitener = np.linalg.inv(np.linalg.cholesky(self.correlation))
            self._constant -= np.log(np.diag(factor)).sum()
        self.best = centre + unit * shift
        self.std = unit * np.sqrt(variance)
        self.discrepancies = {}
        for key, path in (wrong_curves or {}).items():
            rows, places, _ = readings.entries[key]
            self.discrepancies[key] = Discrepancy(rows, path, places, self.std[rows])

    def residuals(self, predicted: Array) -> Array:
        """Return (n, m) predictions less the best values, in units of `std`."""
        return (predicted - self.best) / self.std

    def covariance(self, extra: Array | float = 0.0) -> Array:
        """Return the covariance of the errors in units of `std`, with an (m, m) covariance in those units added."""
        return extra + (np.eye(len(self.std)) if self.correlation is None else self.correlation)

    def add_surrogate(self, covariance: Array) -> None:
        """Take in a surrogate whose errors have the pattern of this (m, m) covariance, in the readings' units."""
        whitener = np.eye(len(self.std)) if self.correlation is None else self._whitener.T
        self.surrogate = DenseError(covariance / np.outer(self.std, self.std), whitener)

    def with_error_shapes(self, shapes: Array) -> "ReadingErrors":
        """Return the readings for a surrogate whose error is a sum of these (r, m) shapes, in the readings' units."""
        errors = copy(self)
        errors.surrogate = LowRankError(shapes / self.std, None if self.correlation is None else self._whitener.T)
        return errors

    def log_likelihood(
        self,
        predicted: Array,
        level: Array | None,
        factors: Array | None,
        of_curves: Sequence[tuple[Array, Array]] = (),
    ) -> tuple[Array, Array]:
        """Return the log density of the readings, and the χ² of the best values.

        `predicted` is (n, m), and so are `factors`, the inferred multiples of the errors. `level` is the (n,) size
        of a surrogate's error; see `ErrorAtReadings`. `of_curves` has the size and length of each discrepancy.
        """
        residuals = self.residuals(predicted)
        rest = self._constant - 0.5 * self.scatter.sum()
        if factors is not None:
            residuals = residuals / factors
            rest = self._constant - 0.5 * factors**-2 @ self.scatter - np.log(factors) @ self._counts
        volume: Array | float = 0.0
        if self.discrepancies:
            white, volume = self._whitened_with_discrepancies(residuals, level, factors, of_curves)
        elif self.surrogate is None or level is None:
            white = residuals if self.correlation is None else residuals @ self._whitener.T
        elif factors is None:
            white, volume = self.surrogate.whitened(residuals, level)
        elif len(set(self.readings.unknown)) == 1:
            white, volume = self.surrogate.whitened(residuals, level / factors[:, 0] ** 2)
        else:
            white, volume = self.surrogate.whitened_by_quantity(residuals, level, factors)
        misfit = np.einsum("ij,ij->i", white, white)
        return rest - 0.5 * misfit - volume, misfit

    def _whitened_with_discrepancies(
        self, residuals: Array, level: Array | None, factors: Array | None, of_curves: Sequence[tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Whiten residuals in place. A curve has one factor, so its noise stays independent on any axes."""
        added = np.zeros(residuals.shape)
        if self.surrogate is not None and level is not None:
            added += level[:, None] * self.surrogate.diagonal
        for discrepancy, (size, length) in zip(self.discrepancies.values(), of_curves, strict=True):
            rows = discrepancy.rows
            turned = discrepancy.decorrelated(residuals[:, rows], size, length, self.surrogate, level)
            residuals[:, rows], added[:, rows] = turned
        variances = 1 + (added if factors is None else added / factors**2)
        return residuals / np.sqrt(variances), 0.5 * np.log(variances).sum(axis=1)
