"""Estimating shares of the variance from running sums, so that no output has to be kept.

Every share is a ratio: the mean over the samples of a term, divided by that of a term for the variance. A curve's
shares are the same ratios, with each sample's terms summed over the points.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import stdtrit

from surrel.base.checks import Array, fits_in_memory
from surrel.probability.designs import normal_design
from surrel.probability.inputs import NormalSpace

_VALUES_PER_INPUT = 8  # of each sample: its two points, and the copies that drawing them takes


class PickFreeze(ABC):
    """A design of n samples, each of `runs_each` points that lead from a point A to an independent point B."""

    #: The fields that it estimates. The last ranks the inputs.
    keys: ClassVar[tuple[str, ...]]
    #: The option that sets its size, and the runs of a sample beyond one for each input.
    size_option: ClassVar[str]
    extra_runs: ClassVar[int]

    def __init__(self, space: NormalSpace, n: int, rng: np.random.Generator) -> None:
        self.space, self.n, self.runs_each = space, n, space.dim + self.extra_runs
        fits_in_memory(f"This {self.size_option}, with {n:,} samples,", _VALUES_PER_INPUT * n * space.dim)
        self.a, self.b = np.hsplit(normal_design(n, 2 * space.dim, "sobol", rng), 2)

    @abstractmethod
    def points(self, samples: slice) -> Array:
        """Return the inputs of some samples, one sample after another."""

    @abstractmethod
    def terms(self, y: Array, samples: slice | Array) -> Array:
        """Return the terms of some samples from their centred outputs, which have shape (samples, runs_each, m).

        The second axis of the terms has one for each key and input, and at its end that of the variance.
        """

    def recentring(self, means: Array) -> Any:
        """Return what to add to the mean terms, as the outputs had these (runs_each, m) means after centring."""
        return 0.0


class RatioSums:
    """The sums of the terms of m outputs, of their squares, and of their products with the variance's term."""

    def __init__(self) -> None:
        self.n: Any = 0
        self.terms: Any = 0.0
        self._squares: Any = 0.0
        self._products: Any = 0.0

    def add(self, terms: Array, whole: Array) -> None:
        """Add (samples, k, m) terms. They are zero where a sample is not `whole`."""
        self.n += whole.sum(axis=0)
        self.terms += terms.sum(axis=0)
        self._squares += np.einsum("nkm,nkm->km", terms, terms)
        self._products += np.einsum("nkm,nm->km", terms, terms[:, -1])

    @np.errstate(all="ignore")
    def half_widths(self) -> Array:
        """Return the (k − 1, m) half-widths of the ratios' 95% intervals, by the delta method."""
        ratios = self.terms / self.terms[-1]
        residual = self._squares - 2 * ratios * self._products + ratios**2 * self._squares[-1]
        error = np.sqrt(np.maximum(residual, 0.0) * self.n / (self.n - 1)) / self.terms[-1]
        return stdtrit(self.n - 1, 0.975) * error[:-1]


class ShareSums:
    """The sums for m outputs, and for each of the `curves`, which are lists of their columns.

    An output is centred at its mean in the first batch. It is divided by a unit, so that fourth powers neither overflow
    nor underflow. The points of a curve have the same unit.
    """

    def __init__(self, design: PickFreeze, m: int, curves: Sequence[Sequence[int]]) -> None:
        self._design, self._curves = design, curves
        self.of_outputs, self.of_curves = RatioSums(), RatioSums()
        self._membership = np.zeros((m, len(curves)))
        for k, columns in enumerate(curves):
            self._membership[columns, k] = 1.0
        self._centre, self._unit = np.full(m, np.nan), np.zeros(m)
        #: The least and the greatest value of each output at the points A and B.
        self.extremes = np.full((2, m), np.nan)
        self._values, self._squares = np.zeros((design.runs_each, m)), np.zeros(m)

    def add(self, y: Array, samples: slice) -> None:
        """Add the (samples, runs_each, m) outputs. A sample that touches a failed run of an output is dropped there."""
        whole = ~np.isnan(y.max(axis=1))
        ends = np.where(whole[:, None], y[:, [0, -1]], np.nan).reshape(-1, y.shape[2])
        seen = np.vstack([self.extremes, ends])
        self.extremes = np.array([np.fmin.reduce(seen), np.fmax.reduce(seen)])
        y = self._standardised(y, whole)
        self._values += y.sum(axis=0)
        self._squares += (y[:, [0, -1]] ** 2).sum(axis=(0, 1))
        terms = self._design.terms(y, samples)
        self.of_outputs.add(terms, whole)
        self.of_curves.add(np.tensordot(terms, self._membership, 1), whole @ self._membership > 0)

    @np.errstate(invalid="ignore")
    def _standardised(self, y: Array, whole: Array) -> Array:
        """Centre and scale the outputs. A centre waits for a run that succeeds, and a unit for one that is not 0."""
        if np.isnan(self._centre).any():
            centre = y.mean(axis=1).sum(axis=0, where=whole) / whole.sum(axis=0)
            self._centre = np.where(np.isnan(self._centre), centre, self._centre)
        if not self._unit.all():
            size = np.fmax.reduce(np.abs(y), axis=(0, 1), initial=0.0)
            for columns in self._curves:
                size[columns] = size[columns].max()
            self._unit = np.where(self._unit > 0, self._unit, size)
        y = (y - self._centre) / np.where(self._unit > 0, self._unit, 1.0)
        return y if whole.all() else np.where(whole[:, None], y, 0.0)

    @np.errstate(invalid="ignore")
    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the std of each output, from the points A and B."""
        n = 2 * self.of_outputs.n
        mean = (self._values[0] + self._values[-1]) / n
        return self._centre + self._unit * mean, self._unit * np.sqrt(np.maximum(self._squares / n - mean**2, 0.0))

    @np.errstate(all="ignore")
    def shares(self) -> tuple[Array, Array]:
        """Return the shares and their half-widths, each with a column for every output and then for every curve."""
        n = self.of_outputs.n
        sums = self.of_outputs.terms + n * self._design.recentring(self._values / np.maximum(n, 1))
        sums = np.hstack([sums, sums @ self._membership])
        return sums[:-1] / sums[-1], np.hstack([self.of_outputs.half_widths(), self.of_curves.half_widths()])
