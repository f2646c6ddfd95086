"""The families on the whole line."""

import math
from typing import ClassVar, Unpack

import numpy as np
from scipy import special

from surrel.base.checks import Array, number, positive
from surrel.base.errors import SurrelError
from surrel.probability.distribution import (
    LOG_SQRT_2PI,
    Distribution,
    by_tails,
    from_gumbel_variate,
    gumbel_variate,
    normal_score,
)
from surrel.probability.families.parameters import Common, Family, by_moments, keywords_only, mean_and_std


class Normal(Family):
    """Normal distribution.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        The keys below, which all families take.

    Other Parameters
    ----------------
    characteristic, fractile : float
        In place of the mean: a value, and the probability below it. Either one alone only names that value.
    nominal, bias : float
        In place of the mean: a value, and the mean over it. `nominal` alone only names that value.
    median : float
        In place of the mean.
    period : float
        For a load: the years of which this is the maximum. See `over`.
    occurs : float
        For a load: the probability that it acts, in each `period` if it has one. Otherwise it is 0. The other keys
        describe it when it acts.
    unit, description, source : str
        Labels, which change no result.

    Examples
    --------
    >>> import surrel as sr
    >>> depth = sr.Normal(mean=300, std=10, lower=0)
    >>> print(depth.ppf(0.05).round(1))
    283.6
    >>> round(sr.Normal(characteristic=500, fractile=0.05, std=30, unit="MPa").mean, 1)
    549.3
    """

    family = "normal"

    @keywords_only
    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        self._location, self._scale = mean_and_std(self)
        super().__init__(self._given, 0.0, lower, upper)

    def _x(self, u: Array) -> Array:
        return self._location + self._scale * u

    def _u(self, x: Array) -> Array:
        return (x - self._location) / self._scale

    def _log_density(self, x: Array) -> Array:
        return -0.5 * self._u(x) ** 2 - math.log(self._scale) - LOG_SQRT_2PI

    def _exact_moments(self) -> tuple[float, float]:
        return self._location, self._scale


class _GumbelLaw(Family):
    """The formulas of Gumbel's distribution of maxima, and with a `_sign` of −1 those of its mirror image."""

    _sign: ClassVar[int] = 1

    @keywords_only
    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        location: float | None = None,
        scale: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        if moments := by_moments(self, "location", "scale"):
            mean, std = moments
            scale = std * math.sqrt(6) / math.pi
            location = mean - self._sign * np.euler_gamma * scale
        self._location, self._scale = number("location", location), positive("scale", scale)
        super().__init__(self._given, 0.0, lower, upper)

    def _variate(self, x: Array) -> Array:
        return self._sign * (x - self._location) / self._scale

    def _x(self, u: Array) -> Array:
        return self._location + self._sign * self._scale * gumbel_variate(self._sign * u)

    def _u(self, x: Array) -> Array:
        return self._sign * from_gumbel_variate(self._variate(x))

    def _log_density(self, x: Array) -> Array:
        z = self._variate(x)
        return -z - np.exp(-z) - math.log(self._scale)

    def _exact_moments(self) -> tuple[float, float]:
        return self._location + self._sign * np.euler_gamma * self._scale, self._scale * math.pi / math.sqrt(6)


class Gumbel(_GumbelLaw):
    """Gumbel distribution of maxima.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    location, scale : float
        Instead of those: the mode and the scale.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> load = sr.Gumbel(mean=60, std=9)
    >>> print(load.ppf(0.98).round(1))
    83.3
    """

    family = "gumbel"

    def _maximum(self, n: float) -> Distribution:
        if self._cut:
            return super()._maximum(n)
        return Gumbel(location=self._location + self._scale * math.log(n), scale=self._scale)


class StudentT(Family):
    """Student's t distribution, as of a property that is predicted from few tests.

    Parameters
    ----------
    dof : float
        The degrees of freedom. With `std` or `cov` they must be above 2.
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    location, scale : float
        Instead of those: the variable is location + scale · t. Its `std` is scale · √(dof / (dof − 2)).
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Notes
    -----
    Only moments of an order below `dof` exist. So `std` is infinite up to 2 degrees of freedom, and `mean` is NaN
    up to 1.

    Examples
    --------
    >>> import surrel as sr
    >>> strength = sr.StudentT(dof=5, location=30, scale=3)
    >>> print(strength.ppf(0.05).round(1))
    24.0
    """

    family = "student_t"

    @keywords_only
    def __init__(
        self,
        *,
        dof: float | None = None,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        location: float | None = None,
        scale: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        self._dof = positive("dof, the degrees of freedom,", dof)
        self._std_by_scale = math.sqrt(self._dof / (self._dof - 2)) if self._dof > 2 else math.inf
        if moments := by_moments(self, "location", "scale"):
            if self._dof <= 2:
                raise SurrelError(f"With dof = {self._dof:g} there is no finite std. Give location and scale.")
            location, scale = moments[0], moments[1] / self._std_by_scale
        self._location, self._scale = number("location", location), positive("scale", scale)
        super().__init__(self._given, 0.0, lower, upper)

    def _x(self, u: Array) -> Array:
        t = by_tails(u, lambda p: special.stdtrit(self._dof, p), lambda q: -special.stdtrit(self._dof, q))
        return self._location + self._scale * t

    def _u(self, x: Array) -> Array:
        t = (x - self._location) / self._scale
        return normal_score(special.stdtr(self._dof, t), special.stdtr(self._dof, -t))

    def _log_density(self, x: Array) -> Array:
        t = (x - self._location) / self._scale
        constant = special.betaln(self._dof / 2, 0.5) + math.log(self._scale * math.sqrt(self._dof))
        return -(self._dof + 1) / 2 * np.log1p(t**2 / self._dof) - constant

    def _tail_indices(self) -> tuple[float, float]:
        return self._dof, self._dof

    def _exact_moments(self) -> tuple[float, float]:
        return self._location if self._dof > 1 else math.nan, self._scale * self._std_by_scale
