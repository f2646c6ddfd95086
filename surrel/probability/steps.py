"""Distributions with steps: those that give single values a probability.

Their map from a standard normal variable is flat along each such value. Sampling through it is exact, but a search
finds no slope there, and an unlikely step leaves no trace near the origin. `cases` has the remedies.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri, ndtri_exp

from surrel.base.checks import Array, floats
from surrel.probability.distribution import U_MAX, Distribution, Maximum, normal_mass, normal_score

#: Up to so many values are handled one by one. More lie so close that their staircase is nearly a slope.
FEW_VALUES = 32
_SAME_VALUE = 1e-5  # relative; a table may round a value
_ROUNDING = 1e-12  # of a normal score, so that the quantile at the top of a step is still that step's value
_USUAL_SCORE = 2.0  # 95% of a load's values lie within it
_HIDDEN_SHARE = 0.02  # of the likeliest value on either side; a search may step over a rarer one between them


class Stepped(Distribution):
    """A mixture of parts that do not overlap, each a single value or a continuous distribution."""

    #: The probability of each part.
    probabilities: Array

    @property
    @abstractmethod
    def _parts(self) -> list[Distribution]:
        """The distribution within each part."""

    @abstractmethod
    def _part_of(self, x: Array) -> Array:
        """Return the number of the part in which each value lies."""

    @abstractmethod
    def _with_probabilities(self, probabilities: Array) -> "Stepped":
        """Return the mixture of the same parts with other probabilities."""

    @abstractmethod
    def _step_around(self, u: float) -> tuple[float, float]:
        """Return the normal scores between which the map does not jump."""

    @abstractmethod
    def _is_flat(self, u: Array) -> Array:
        """Return a mask of the normal scores that belong to a single value."""

    @abstractmethod
    def _score_in(self, part: int, u: Array) -> Array:
        """Return the normal scores of the values that have the scores `u` within one part."""

    @property
    @abstractmethod
    def _usual_range(self) -> tuple[float, float]:
        """The least and the greatest of its usual values, however rare their parts are."""


class Levels(Stepped):
    """Some rising values, each with its probability. The normal score of a value is that of the middle of its step."""

    family = "levels"

    def __init__(self, values: ArrayLike, probabilities: ArrayLike, given: dict[str, Any] | None = None) -> None:
        self.values, rows = np.unique(values, return_inverse=True)
        weights = np.bincount(rows, np.asarray(probabilities, dtype=float))
        self.values, self.probabilities = self.values[weights > 0], weights[weights > 0] / weights.sum()
        self._below = np.r_[0.0, np.cumsum(self.probabilities)[:-1], 1.0]
        self._above = np.r_[1.0, np.cumsum(self.probabilities[::-1])[-2::-1], 0.0]
        self._edges = normal_score(self._below, self._above)
        super().__init__(given or {"values": self.values, "probabilities": self.probabilities})

    @cached_property
    def _parts(self) -> list[Distribution]:
        return [Levels([value], [1.0]) for value in self.values]

    def _part_of(self, x: Array) -> Array:
        """Return the number of the nearest value."""
        return np.searchsorted((self.values[1:] + self.values[:-1]) / 2, x)

    def _with_probabilities(self, probabilities: Array) -> "Levels":
        return Levels(self.values, probabilities)

    def _is_flat(self, u: Array) -> Array:
        return np.ones(len(u), dtype=bool)

    def _score_in(self, part: int, u: Array) -> Array:
        return np.full(np.shape(u), self.to_normal(self.values[part]))

    @property
    def _usual_range(self) -> tuple[float, float]:
        return self.support

    def _step(self, u: Any) -> Array:
        return np.searchsorted(self._edges[1:-1] + _ROUNDING, u)

    def _step_around(self, u: float) -> tuple[float, float]:
        return float(self._edges[self._step(u)]), float(self._edges[self._step(u) + 1])

    def _range(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def _x(self, u: Array) -> Array:
        return np.where(np.isnan(u), np.nan, self.values[self._step(u)])

    def _at_values(self, x: Array, of_values: Array, elsewhere: float) -> Array:
        nearest = self._part_of(x)
        return np.where(np.isclose(x, self.values[nearest], rtol=_SAME_VALUE, atol=0), of_values[nearest], elsewhere)

    def _u(self, x: Array) -> Array:
        half = self.probabilities / 2
        return self._at_values(x, normal_score(self._below[:-1] + half, self._above[1:] + half), np.nan)

    def to_normal(self, x: ArrayLike) -> Array:
        """Return the standard normal value at the middle of each value's step; NaN for one that cannot occur."""
        return self._u(floats("x", x))[()]

    def _log_density(self, x: Array) -> Array:
        return self._at_values(x, np.log(self.probabilities), -np.inf)

    def cdf(self, x: ArrayLike) -> Array:
        """Return the probability of a value up to `x`."""
        return np.where(np.isnan(x), np.nan, self._below[np.searchsorted(self.values, x, "right")])[()]

    def sf(self, x: ArrayLike) -> Array:
        """Return the probability of a value above `x`."""
        return np.where(np.isnan(x), np.nan, self._above[np.searchsorted(self.values, x, "right")])[()]

    def _exact_moments(self) -> tuple[float, float]:
        mean = float(self.probabilities @ self.values)
        return mean, math.sqrt(self.probabilities @ (self.values - mean) ** 2)

    def _maximum(self, n: float) -> Distribution:
        with np.errstate(all="ignore"):
            edges = Maximum.score(self._edges, n)
        return Levels(self.values, normal_mass(edges[:-1], edges[1:]))

    def _own_warnings(self, name: str) -> list[str]:
        p = self.probabilities
        neighbours = np.minimum(np.maximum.accumulate(p), np.maximum.accumulate(p[::-1])[::-1])
        return [
            f"{name} = {value:g} is rare and lies between likelier values, where assess may step over it. If it is "
            "worse than both of its neighbours, number the values from mild to severe."
            for value in self.values[p < _HIDDEN_SHARE * neighbours][:1]
        ]


def _with_tail_times(u: Array, factor: float, is_lower: Array) -> Array:
    """Return the normal scores whose lower or upper tails have so many times the probability of those of `u`."""
    side = np.where(is_lower, 1.0, -1.0)
    return side * ndtri_exp(np.minimum(log_ndtr(side * u) + math.log(factor), 0.0))


class Occasional(Stepped):
    """A continuous load with the probability `occurs`, and else 0."""

    family = "occasional"

    def __init__(self, load: Distribution, occurs: float) -> None:
        self.load, self._occurs = load, occurs
        self.probabilities = np.array([1 - occurs, occurs])
        #: The probabilities of a negative and of a positive value, and the scores between which it is 0.
        self._negative, self._positive = occurs * float(load.cdf(0)), occurs * float(load.sf(0))
        self._edges = float(ndtri(self._negative)), float(-ndtri(self._positive))
        super().__init__({"of": load._parameters(), "occurs": occurs})

    @cached_property
    def _parts(self) -> list[Distribution]:
        return [Levels([0.0], [1.0]), self.load]

    def _part_of(self, x: Array) -> Array:
        return (x != 0).astype(int)

    def _with_probabilities(self, probabilities: Array) -> "Occasional":
        return Occasional(self.load, float(probabilities[1]))

    def _is_flat(self, u: Array) -> Array:
        return self.from_normal(u) == 0

    def _score_in(self, part: int, u: Array) -> Array:
        return np.clip(self.to_normal(self._parts[part].from_normal(u)), -U_MAX, U_MAX)

    @property
    def _usual_range(self) -> tuple[float, float]:
        lower, upper = self.load.from_normal([-_USUAL_SCORE, _USUAL_SCORE])
        return min(0.0, lower), max(0.0, upper)

    def _step_around(self, u: float) -> tuple[float, float]:
        edges, step = (-math.inf, *self._edges, math.inf), int(np.searchsorted(self._edges, u))
        return edges[step], edges[step + 1]

    def _range(self) -> tuple[float, float]:
        return min(0.0, self.load.support[0]), max(0.0, self.load.support[1])

    def _x(self, u: Array) -> Array:
        x = np.zeros(u.shape)
        acts = ~((self._edges[0] <= u) & (u <= self._edges[1]))
        is_negative = u[acts] < self._edges[0]
        load = self.load.from_normal(_with_tail_times(u[acts], 1 / self._occurs, is_negative))
        x[acts] = np.where(is_negative, np.minimum(load, 0.0), np.maximum(load, 0.0))
        return x

    def _u(self, x: Array) -> Array:
        half = (1 - self._occurs) / 2
        at_zero = normal_score(np.array(self._negative + half), np.array(self._positive + half))
        own = self.load.to_normal(x)
        return np.where(x == 0, at_zero, np.where(np.isinf(own), own, _with_tail_times(own, self._occurs, x < 0)))

    def to_normal(self, x: ArrayLike) -> Array:
        """Return the standard normal values of `x`. That of 0 is the middle of its step."""
        with np.errstate(all="ignore"):
            return self._u(floats("x", x))[()]

    def _log_density(self, x: Array) -> Array:
        return np.where(x == 0, math.log1p(-self._occurs), math.log(self._occurs) + self.load.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Return the probability of a value up to `x`."""
        return self._occurs * self.load.cdf(x) + (1 - self._occurs) * (floats("x", x) >= 0)

    def sf(self, x: ArrayLike) -> Array:
        """Return the probability of a value above `x`."""
        return self._occurs * self.load.sf(x) + (1 - self._occurs) * (floats("x", x) < 0)

    def _tail_indices(self) -> tuple[float, float]:
        lower, upper = self.load._moment_limits
        return lower, upper

    def _exact_moments(self) -> tuple[float, float]:
        mean, std = self.load.mean, self.load.std
        return self._occurs * mean, math.sqrt(self._occurs) * math.hypot(std, math.sqrt(1 - self._occurs) * mean)

    def _maximum(self, n: float) -> Distribution:
        negative, positive = self._negative**n, -math.expm1(n * math.log1p(-self._positive))
        occurs = negative + positive
        if not occurs:  # a load that is never positive, over many periods
            return Levels([0.0], [1.0])
        load = _NonZeroMaximum(Maximum(self, n), negative, min(occurs, 1.0), self.load.support)
        return Occasional(load, occurs) if occurs < 1 else load


class _NonZeroMaximum(Distribution):
    """The maximum of an occasional load, given that it is not 0. That has the probability `occurs`."""

    family = "non-zero maximum"

    def __init__(self, maximum: Maximum, negative: float, occurs: float, support: tuple[float, float]) -> None:
        self._whole, self._occurs, self._ends = maximum, occurs, support
        self._score_of_zero = float(ndtri(negative / occurs))
        super().__init__({"of": maximum._parameters()})

    def _range(self) -> tuple[float, float]:
        return self._ends

    def _x(self, u: Array) -> Array:
        return np.clip(self._whole.from_normal(_with_tail_times(u, self._occurs, u < self._score_of_zero)), *self._ends)

    def _u(self, x: Array) -> Array:
        u = _with_tail_times(self._whole.to_normal(x), 1 / self._occurs, x < 0)
        return np.where(x == 0, self._score_of_zero, u)

    def _log_density(self, x: Array) -> Array:
        return np.where(x == 0, -np.inf, self._whole.logpdf(x) - math.log(self._occurs))

    def _tail_indices(self) -> tuple[float, float]:
        return self._whole._tail_indices()


def occasional(load: Distribution, occurs: float) -> Stepped:
    """Return the distribution of a load that acts with this probability, and else is 0."""
    if isinstance(load, Levels):
        return Levels(np.r_[0.0, load.values], np.r_[1 - occurs, occurs * load.probabilities])
    return Occasional(load, occurs) if load.std else Levels([0.0, load.mean], [1 - occurs, occurs])
