"""A Gaussian process for all points of a curve or field at once.

The points share one kernel, as in the parallel partial emulator of Gu and Berger (2016), Parallel partial Gaussian
process emulation for computer models with massive output, Annals of Applied Statistics 10(3). So there is one
factorisation however long the curve is, and no point of it is smoothed away as by a few principal components.
"""

from functools import cached_property
from typing import Self

import numpy as np

from surrel.base.checks import Array
from surrel.surrogates._gaussian_process import warped_kernel as kernel
from surrel.surrogates._gaussian_process.warped import WarpedProcess, most_probable

# Neighbouring points of a curve tell much the same, so its likelihood counts as that of this many outputs.
_INDEPENDENT_POINTS = 3


class CurveProcess:
    """A process with parameters `theta`, conditioned on runs z with (n, m) outputs y of about size 1.

    Attributes
    ----------
    kernel : WarpedProcess
        The same process for an output of zeros. It has all that does not depend on the outputs, such as the variance.
    nll : float
        The negative log-likelihood of a point of the curve, on average. After `fit`, that of the prior is added.
    """

    def __init__(self, z: Array, y: Array, remote: Array, theta: Array) -> None:
        self.z, self.y, self.remote, self.theta = z, y, remote, theta
        self.kernel = WarpedProcess(z, np.zeros(len(z)), remote, theta)  # a warp has the slope 1 at 0
        self._whitener = self.kernel.conditioned.whitener
        white_y = self._whitener @ y
        self._weights = self._whitener.T @ white_y
        self.nll = self.kernel.nll + float(np.vdot(white_y, white_y)) / (2 * y.shape[1])

    @classmethod
    def fit(cls, z: Array, y: Array, remote: Array, start: Array, steps: int) -> Self:
        """Return the process with the most probable parameters, searched from `start`."""
        # The likelihood depends on y through y yᵀ alone, which has a root with no more columns than there are runs.
        root = np.asarray(np.linalg.qr(y.T, mode="r")).T
        root *= np.sqrt(root.shape[1] / y.shape[1])

        def objective(theta: Array) -> tuple[float, Array]:
            process = cls(z, root, remote, theta)
            return _INDEPENDENT_POINTS * process.nll, _INDEPENDENT_POINTS * process._nll_gradient()

        theta, nll = most_probable(objective, z.shape[1], start, steps)
        process = cls(z, y, remote, theta)
        process.nll = nll / _INDEPENDENT_POINTS
        return process

    def _nll_gradient(self) -> Array:
        by_matrix = (self._whitener.T @ self._whitener - self._weights @ self._weights.T / self.y.shape[1]) / 2
        return self.kernel.gradient_from(by_matrix)

    @cached_property
    def held_out_errors(self) -> Array:
        """Each run's outputs less their prediction from the other runs, shape (n, m)."""
        return self._weights * self.kernel.leave_one_out[1][:, None] ** 2

    @cached_property
    def error_factors(self) -> Array:
        """By point of the curve, its error over the kernel's: the root mean square of that ratio at held-out runs."""
        standardised = self.held_out_errors / self.kernel.leave_one_out[1][:, None]
        return np.sqrt(np.mean(standardised**2, axis=0))

    def mean(self, z: Array) -> Array:
        """Predict the curves, shape (m, points)."""
        features = kernel.KernelFeatures(z, self.theta)
        return self._weights.T @ kernel.KernelMatrix(self.kernel.features, features).matrix
