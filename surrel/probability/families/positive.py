"""The families that start at zero, or at their shift."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Unpack

import numpy as np
from scipy import special

from surrel.base.checks import Array, number, positive
from surrel.base.errors import SurrelError, listing
from surrel.probability.distribution import LOG_SQRT_2PI, by_tails, normal_score
from surrel.probability.families.parameters import Common, Family, by_moments, keywords_only, mean_and_std

# Within these limits the variance and the quantiles of each family fit in a float.
_LEAST_COV, _MOST_COV = 1e-12, 1e12
_LEAST_WEIBULL_SHAPE, _MOST_WEIBULL_SHAPE = 0.02, 1e13
_MOST_LOG_MOMENT = 700
_MOST_LOG_STD = 25
# Below this inverse of the shape, a difference of log-gammas cancels, and its series is exact to rounding.
_SERIES_INVERSE_SHAPE = 1e-4
# So many halvings leave no digit of a shape open.
_BISECTIONS = 64


class _Positive(Family):
    """A family that starts at zero, or at its shift."""

    _usual_cov = 2.0  # as of a seismic demand

    def _shifted_moments(self, *own: str) -> tuple[float, float] | None:
        """Take the shift, and return the mean above it and the CoV about it, if moments were given."""
        self._shift = number("shift", self._given.get("shift", 0.0))
        moments = by_moments(self, *own)
        if moments is None:
            return None
        mean, std = moments
        if mean <= self._shift:
            raise SurrelError(f"A {self.family} variable lies above {self._shift:g}, so its mean cannot be {mean:g}.")
        cov = std / (mean - self._shift)
        if not _LEAST_COV <= cov <= _MOST_COV:
            raise SurrelError(f"A CoV of {cov:g} is out of range: it must be {_LEAST_COV:g} to {_MOST_COV:g}.")
        return mean - self._shift, cov

    def _range(self) -> tuple[float, float]:
        return 0.0, math.inf


class LogNormal(_Positive):
    """Lognormal distribution.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    log_mean, log_std : float
        Instead of those: mean and standard deviation of the logarithm. Both are attributes too.
    shift : float, optional
        Where the distribution starts, if not at zero. `mean` includes it.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> strength = sr.LogNormal(mean=36, cov=0.15)
    >>> print(strength.ppf(0.05).round(1))
    27.9
    """

    family = "lognormal"

    @keywords_only
    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        log_mean: float | None = None,
        log_std: float | None = None,
        shift: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        if moments := self._shifted_moments("log_mean", "log_std"):
            mean, cov = moments
            log_std = math.sqrt(math.log1p(cov**2))
            log_mean = math.log(mean) - log_std**2 / 2
        self.log_mean, self.log_std = number("log_mean", log_mean), positive("log_std", log_std)
        if self.log_mean + self.log_std**2 > _MOST_LOG_MOMENT or self.log_std > _MOST_LOG_STD:
            raise SurrelError("log_mean and log_std, those of the logarithm, give an infinite variance.")
        super().__init__(self._given, self._shift, lower, upper)

    def _x(self, u: Array) -> Array:
        x = u * self.log_std
        x += self.log_mean
        return np.exp(x, out=x)

    def _u(self, x: Array) -> Array:
        return (np.log(x) - self.log_mean) / self.log_std

    def _log_density(self, x: Array) -> Array:
        return np.where(x == 0, -np.inf, -0.5 * self._u(x) ** 2 - np.log(x * self.log_std) - LOG_SQRT_2PI)

    def _exact_moments(self) -> tuple[float, float]:
        mean = math.exp(self.log_mean + self.log_std**2 / 2)
        return mean, mean * math.sqrt(math.expm1(self.log_std**2))


class _ByShapeAndScale(_Positive):
    """A family whose own parameters are a shape and a scale."""

    _least_shape = 0.0

    @keywords_only
    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        shape: float | None = None,
        scale: float | None = None,
        shift: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        if moments := self._shifted_moments("shape", "scale"):
            shape, scale = self._shape_and_scale(*moments)
        self._shape, self._scale = positive("shape", shape), positive("scale", scale)
        if self._shape < self._least_shape:
            raise SurrelError(f"shape must be at least {self._least_shape:g}, not {self._shape:g}.")
        super().__init__(self._given, self._shift, lower, upper)

    @abstractmethod
    def _shape_and_scale(self, mean: float, cov: float) -> tuple[float, float]: ...


def _weibull_cov(shape: float) -> float:
    """Return the CoV from 1 + CoV² = Γ(1 + 2 / shape) / Γ(1 + 1 / shape)²."""
    t = 1 / shape
    if abs(t) < _SERIES_INVERSE_SHAPE:
        return math.sqrt(math.expm1(t**2 * (math.pi**2 / 6 - 2 * special.zeta(3) * t)))
    return math.sqrt(math.expm1(math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t)))


def _shape_with_cov(cov_of: Callable[[float], float], cov: float, least: float) -> float:
    """Return the shape at which a falling function of it is `cov`."""
    # The first release's fingerprints hold the moments to the last bit, so another root finder would orphan runs.
    low, high = least, _MOST_WEIBULL_SHAPE
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if cov_of(middle) > cov else (low, middle)
    return low


class _WeibullLaw(_Positive):
    """The formulas of a Weibull distribution, which is exponential at a shape of 1."""

    _shape: float
    _scale: float

    def _x(self, u: Array) -> Array:
        return self._scale * (-special.log_ndtr(-u)) ** (1 / self._shape)

    def _u(self, x: Array) -> Array:
        return -special.ndtri_exp(-((x / self._scale) ** self._shape))

    def _log_density(self, x: Array) -> Array:
        z = x / self._scale
        return math.log(self._shape / self._scale) + special.xlogy(self._shape - 1, z) - z**self._shape

    def _exact_moments(self) -> tuple[float, float]:
        mean = self._scale * math.gamma(1 + 1 / self._shape)
        return mean, mean * _weibull_cov(self._shape)


class Weibull(_WeibullLaw, _ByShapeAndScale):
    """Weibull distribution of minima.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    shape, scale : float
        Instead of those: the family's own parameters.
    shift : float, optional
        Where the distribution starts, if not at zero. `mean` includes it.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> strength = sr.Weibull(shape=2, scale=3)
    >>> round(strength.mean, 2)
    2.66
    """

    family = "weibull"
    _least_shape = _LEAST_WEIBULL_SHAPE

    def _shape_and_scale(self, mean: float, cov: float) -> tuple[float, float]:
        shape = _shape_with_cov(_weibull_cov, cov, _LEAST_WEIBULL_SHAPE)
        return shape, mean / math.gamma(1 + 1 / shape)


class Exponential(_WeibullLaw):
    """Exponential distribution.

    Parameters
    ----------
    mean : float
        Mean of the variable itself.
    std, cov : float, optional
        With either, the distribution starts at the mean less the standard deviation.
    scale, rate : float
        Instead of those: the scale, or its inverse.
    shift : float, optional
        Where the distribution starts, if not at zero. `mean` includes it.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> crack = sr.Exponential(mean=2)
    >>> print(crack.sf(2).round(3))
    0.368
    """

    family = "exponential"

    @keywords_only
    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        scale: float | None = None,
        rate: float | None = None,
        shift: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        keys = self._given.keys() - {"shift", "lower", "upper"}
        shift = number("shift", self._given.get("shift", 0.0))
        if keys == {"rate"}:
            scale = 1 / positive("rate", rate)
        elif keys == {"mean"}:
            scale = positive("mean, less any shift,", number("mean", mean) - shift)
        elif keys in ({"mean", "std"}, {"mean", "cov"}) and "shift" not in self._given:
            mean, scale = mean_and_std(self)
            shift = mean - scale
        elif keys != {"scale"}:
            raise SurrelError(
                "Exponential needs one of mean, scale and rate, with an optional shift; or mean with std or "
                f"cov. It was given: {listing(self._given) or 'nothing'}."
            )
        self._shape, self._scale = 1.0, positive("scale", scale)
        super().__init__(self._given, shift, lower, upper)


class Gamma(_ByShapeAndScale):
    """Gamma distribution.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    shape, scale : float
        Instead of those: the family's own parameters.
    shift : float, optional
        Where the distribution starts, if not at zero. `mean` includes it.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> load = sr.Gamma(shape=4, scale=0.5)
    >>> load.mean, load.std
    (2.0, 1.0)
    """

    family = "gamma"

    def _shape_and_scale(self, mean: float, cov: float) -> tuple[float, float]:
        return cov**-2, mean * cov**2

    def _x(self, u: Array) -> Array:
        k = self._shape
        return self._scale * by_tails(u, lambda p: special.gammaincinv(k, p), lambda q: special.gammainccinv(k, q))

    def _u(self, x: Array) -> Array:
        z = x / self._scale
        return normal_score(special.gammainc(self._shape, z), special.gammaincc(self._shape, z))

    def _log_density(self, x: Array) -> Array:
        z = x / self._scale
        return special.xlogy(self._shape - 1, z) - z - math.lgamma(self._shape) - math.log(self._scale)

    def _exact_moments(self) -> tuple[float, float]:
        return self._shape * self._scale, math.sqrt(self._shape) * self._scale
