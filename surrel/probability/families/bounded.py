"""The families on an interval."""

import math
from typing import Any, Unpack

import numpy as np
from scipy import special

from surrel.base.checks import Array, number, positive
from surrel.base.errors import SurrelError
from surrel.probability.distribution import by_tails, normal_score
from surrel.probability.families.parameters import Common, Family, by_moments, keywords_only


class _Bounded(Family):
    """A family on an interval. Each tail is measured from its own end, which keeps it exact."""

    def _set_ends(self, lower: Any, upper: Any) -> None:
        self._lower, self._upper = number("lower", lower), number("upper", upper)
        self._width = self._upper - self._lower
        if self._width <= 0:
            raise SurrelError(f"lower ({self._lower:g}) must be below upper ({self._upper:g}).")

    def _range(self) -> tuple[float, float]:
        return self._lower, self._upper

    def _shares(self, x: Array) -> tuple[Array, Array]:
        return (x - self._lower) / self._width, (self._upper - x) / self._width


class Uniform(_Bounded):
    """Uniform distribution.

    Parameters
    ----------
    lower, upper : float
        The ends.
    mean, std, cov : float
        Instead of those: the mean, with the standard deviation or the coefficient of variation.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> position = sr.Uniform(lower=2, upper=6)
    >>> print(position.cdf(3).round(2))
    0.25
    """

    family = "uniform"

    @keywords_only
    def __init__(
        self,
        *,
        lower: float | None = None,
        upper: float | None = None,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        if moments := by_moments(self, "lower", "upper"):
            mean, std = moments
            lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
        self._set_ends(lower, upper)
        super().__init__(self._given)

    def _x(self, u: Array) -> Array:
        tail = self._width * special.ndtr(-np.abs(u))
        return np.where(u <= 0, self._lower + tail, self._upper - tail)

    def _u(self, x: Array) -> Array:
        return normal_score(*self._shares(x))

    def _log_density(self, x: Array) -> Array:
        return 0 * x - math.log(self._width)

    def _exact_moments(self) -> tuple[float, float]:
        return self._lower + self._width / 2, self._width / math.sqrt(12)


class Beta(_Bounded):
    """Beta distribution.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    alpha, beta : float
        Instead of those: the two shape parameters.
    lower, upper : float, default 0 and 1
        The ends.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> friction = sr.Beta(mean=30, std=3, lower=20, upper=45)
    >>> friction.support
    (20.0, 45.0)
    """

    family = "beta"

    @keywords_only
    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        self._set_ends(self._given.get("lower", 0.0), self._given.get("upper", 1.0))
        if moments := by_moments(self, "alpha", "beta"):
            mean, std = moments
            share = (mean - self._lower) / self._width
            total = share * (1 - share) * (self._width / std) ** 2 - 1  # alpha + beta
            if total <= 0:
                raise SurrelError(
                    f"No beta distribution from {self._lower:g} to {self._upper:g} has mean {mean:g} "
                    f"and std {std:g}. Set lower and upper, or reduce the spread."
                )
            alpha, beta = share * total, (1 - share) * total
        self._a, self._b = positive("alpha", alpha), positive("beta", beta)
        super().__init__(self._given)

    def _x(self, u: Array) -> Array:
        return by_tails(
            u,
            lambda p: self._lower + self._width * special.betaincinv(self._a, self._b, p),
            lambda q: self._upper - self._width * special.betaincinv(self._b, self._a, q),
        )

    def _u(self, x: Array) -> Array:
        below, above = self._shares(x)
        return normal_score(special.betainc(self._a, self._b, below), special.betainc(self._b, self._a, above))

    def _log_density(self, x: Array) -> Array:
        below, above = self._shares(x)
        scale = special.betaln(self._a, self._b) + math.log(self._width)
        return special.xlogy(self._a - 1, below) + special.xlogy(self._b - 1, above) - scale

    def _exact_moments(self) -> tuple[float, float]:
        share = self._a / (self._a + self._b)
        spread = math.sqrt(share * (1 - share) / (self._a + self._b + 1))
        return self._lower + self._width * share, self._width * spread


class Triangular(_Bounded):
    """Triangular distribution, for a least, a most likely and a greatest value.

    Parameters
    ----------
    lower, mode, upper : float
        The ends, and the peak, which may lie on either of them.
    mean, std, cov : float
        Instead of those: the mean of a symmetric triangle, with its standard deviation or coefficient of variation.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> sr.Triangular(lower=20, mode=25, upper=45).mean
    30.0
    """

    family = "triangular"

    @keywords_only
    def __init__(
        self,
        *,
        lower: float | None = None,
        mode: float | None = None,
        upper: float | None = None,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        if moments := by_moments(self, "lower", "mode", "upper"):
            mode, std = moments
            lower, upper = mode - math.sqrt(6) * std, mode + math.sqrt(6) * std
        self._set_ends(lower, upper)
        self._mode = number("mode", mode)
        if not self._lower <= self._mode <= self._upper:
            raise SurrelError(f"mode must lie from {self._lower:g} to {self._upper:g}, not at {self._mode:g}.")
        #: The shares of the width on either side of the mode.
        self._left, self._right = self._shares(np.array(self._mode))
        super().__init__(self._given)

    def _x(self, u: Array) -> Array:
        return by_tails(
            u,
            lambda p: self._lower + self._width * _triangle_quantile(p, self._left),
            lambda q: self._upper - self._width * _triangle_quantile(q, self._right),
        )

    def _u(self, x: Array) -> Array:
        below, above = self._shares(x)
        return normal_score(_triangle_cdf(below, self._left), _triangle_cdf(above, self._right))

    def _log_density(self, x: Array) -> Array:
        below, above = self._shares(x)
        return np.log(2 / self._width * np.fmin(below / self._left, above / self._right))

    def _exact_moments(self) -> tuple[float, float]:
        spread = math.sqrt((1 - self._left * self._right) / 18)
        return (self._lower + self._mode + self._upper) / 3, self._width * spread


def _triangle_cdf(x: Array, mode: Array) -> Array:
    """Return the distribution function of a triangle from 0 to 1, without cancellation near 0."""
    rising = x**2 / mode if mode else 0 * x
    return np.where(x <= mode, rising, (x * (2 - x) - mode) / (1 - mode))


def _triangle_quantile(p: Array, mode: Array) -> Array:
    """Undo `_triangle_cdf`."""
    return np.where(p <= mode, np.sqrt(p * mode), (p + (1 - p) * mode) / (1 + np.sqrt((1 - p) * (1 - mode))))
