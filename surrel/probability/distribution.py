"""What all marginal distributions share: a monotone map from a standard normal variable, shift, truncation.

Working through that map, and never through a probability near 1, keeps both tails exact.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from surrel.base.checks import Array, floats, number, percent_warnings, positive
from surrel.base.errors import SurrelError
from surrel.probability.description import Described

U_MAX = 37.0  # the normal tail underflows beyond this
Z95 = 1.959963984540054  # Φ⁻¹(0.975): the half-width of a 95% interval, in standard errors
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
# A truncation must keep this much probability, so that shares of it do not underflow.
_LEAST_MASS = 1e-250
# Beyond these, -log(cdf) of a Gumbel variable is about to underflow, and equals the tail probability to rounding.
_FAR_U = 30
_FAR_Z = 400
_USUAL_BIAS = 10  # above it, a bias was probably given in percent
_MOST_PERIODS = 1e12  # in one conversion, which a second against a thousand years stays within


def normal_rule() -> tuple[Array, Array]:
    """Return nodes and weights of a fine trapezoidal rule for expectations over a standard normal."""
    nodes = np.linspace(-12, 12, 2401)  # the density is below 1e-31 beyond them
    weights = np.exp(-0.5 * nodes**2)
    return nodes, weights / weights.sum()


def by_tails(u: Array, ppf: Callable[[Array], Array], isf: Callable[[Array], Array]) -> Array:
    """Map standard normal values through whichever of two quantile functions has the small probability."""
    tail = ndtr(-np.minimum(np.abs(u), U_MAX))
    x = np.empty(u.shape)
    low = u <= 0
    x[low] = ppf(tail[low])
    x[~low] = isf(tail[~low])
    return x


def normal_score(below: Array, above: Array) -> Array:
    """Return the standard normal value with these probabilities on either side, from the smaller one."""
    return np.where(below < above, 1.0, -1.0) * ndtri(np.minimum(below, above))


def gumbel_variate(u: Array) -> Array:
    """Return z = −log(−log Φ(u)). Raising a distribution function to the power n adds log n to it."""
    return -np.where(u > _FAR_U, log_ndtr(-u), np.log(-log_ndtr(u)))


def from_gumbel_variate(z: Array) -> Array:
    """Undo `gumbel_variate`."""
    return np.where(z > _FAR_Z, -ndtri_exp(-z), ndtri_exp(-np.exp(-z)))


def normal_mass(a: Any, b: Any) -> Array:
    """Return the probability between two standard normal values."""
    return np.where(a > 0, ndtr(-a) - ndtr(-b), ndtr(b) - ndtr(a))


class Distribution(Described, ABC):
    """A marginal distribution.

    A family gives the map from a standard normal variable (`_x`) and back (`_u`), the log density and the moments,
    all before shift and truncation. `given` are its arguments, from which `to_dict` rebuilds it.
    """

    #: The largest CoV that is usual for the family.
    _usual_cov: ClassVar[float] = 1.0

    def __init__(self, given: dict[str, Any], shift: float = 0.0, lower: Any = None, upper: Any = None) -> None:
        self._given = {key: value for key, value in given.items() if value is not None}
        self._shift = shift
        #: The standard normal values at which it is truncated.
        self._cut: tuple[float, float] | None = None
        lower = -math.inf if lower is None or lower == -math.inf else number("lower", lower)
        upper = math.inf if upper is None or upper == math.inf else number("upper", upper)
        if lower >= upper:
            raise SurrelError(f"lower ({lower:g}) must be below upper ({upper:g}).")
        least, most = (end + shift for end in self._range())
        self._support = (max(lower, least), min(upper, most))
        if lower > least or upper < most:
            a, b = self.to_normal([lower, upper])
            if not normal_mass(a, b) > _LEAST_MASS:
                raise SurrelError(f"The distribution has no probability between {lower:g} and {upper:g}.")
            self._cut = (float(a), float(b))

    @abstractmethod
    def _x(self, u: Array) -> Array: ...

    @abstractmethod
    def _u(self, x: Array) -> Array: ...

    @abstractmethod
    def _log_density(self, x: Array) -> Array: ...

    def _range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _exact_moments(self) -> tuple[float, float] | None:
        return None

    def _tail_indices(self) -> tuple[float, float]:
        """Return for each tail the power of x by which its probability falls; infinity if it falls faster than any."""
        return math.inf, math.inf

    @property
    def _moment_limits(self) -> tuple[float, ...]:
        """For each tail, the order from which it makes the moments infinite."""
        tails = zip(self._tail_indices(), self._support, strict=True)
        return tuple(index if math.isinf(end) else math.inf for index, end in tails)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        exact = None if self._cut else self._exact_moments()
        if exact:
            return exact[0] + self._shift, exact[1]
        lower, upper = self._moment_limits
        if min(lower, upper) <= 1:
            return (-math.inf if lower <= 1 else 0) + (math.inf if upper <= 1 else 0), math.inf
        nodes, weights = normal_rule()
        x = self.from_normal(nodes)
        mean = float(weights @ x)
        return mean, math.sqrt(weights @ (x - mean) ** 2) if min(lower, upper) > 2 else math.inf

    @property
    def mean(self) -> float:
        """Mean of the variable, after any shift and truncation."""
        return self._moments[0]

    @property
    def std(self) -> float:
        """Standard deviation of the variable, after any truncation."""
        return self._moments[1]

    @property
    def support(self) -> tuple[float, float]:
        """Least and greatest value; either may be infinite."""
        return self._support

    @property
    def fractile(self) -> float | None:
        """The probability of a value up to the characteristic one. It changes with the period."""
        return None if self.characteristic is None else self._as_stated("fractile", self.cdf(self.characteristic))

    @property
    def bias(self) -> float | None:
        """The mean over the nominal value. It changes with the period."""
        return self._as_stated("bias", self.mean / self.nominal) if self.nominal else None

    def _as_stated(self, key: str, value: Any) -> float:
        """Return a figure without its round-off, if it is the one that was written."""
        stated = self._stated(key)
        return stated if stated is not None and math.isclose(stated, value) else float(value)

    def from_normal(self, u: ArrayLike) -> Array:
        """Return the values with the same probabilities as the standard normal values `u`."""
        u = floats("u", u)
        with np.errstate(all="ignore"):
            if self._cut:
                a, b = self._cut
                mass = normal_mass(a, b)
                u = np.clip(u, -U_MAX, U_MAX)
                u = normal_score(ndtr(a) + mass * ndtr(u), ndtr(-b) + mass * ndtr(-u))
            x = self._x(np.atleast_1d(u)).reshape(u.shape)
        if self._shift:
            x = x + self._shift
        return (np.clip(x, *self._support) if self._cut else x)[()]

    def to_normal(self, x: ArrayLike) -> Array:
        """Return the standard normal values of `x`: infinite at and beyond the ends of the support."""
        x = floats("x", x)
        with np.errstate(all="ignore"):
            u = self._u(np.clip(np.atleast_1d(x) - self._shift, *self._range())).reshape(x.shape)
            if self._cut:
                a, b = self._cut
                mass = normal_mass(a, b)
                u = np.clip(u, a, b)
                u = normal_score(normal_mass(a, u) / mass, normal_mass(u, b) / mass)
        return u[()]

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the logarithm of the density."""
        x = floats("x", x)
        with np.errstate(all="ignore"):
            value = self._log_density(np.atleast_1d(x) - self._shift).reshape(x.shape)
        if self._cut:
            value = value - np.log(normal_mass(*self._cut))
        return np.where((x < self._support[0]) | (x > self._support[1]) | np.isinf(x), -np.inf, value)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Return the probability of a value up to `x`."""
        return ndtr(self.to_normal(x))

    def sf(self, x: ArrayLike) -> Array:
        """Return the probability of a value above `x`."""
        return ndtr(-self.to_normal(x))

    def ppf(self, p: ArrayLike) -> Array:
        """Return the quantiles at the probabilities `p`."""
        p = floats("p", p)
        if np.any((p < 0) | (p > 1)):
            raise SurrelError("A probability must lie between 0 and 1.")
        return self.from_normal(ndtri(p))

    def over(self, years: float) -> "Distribution":
        """Return the distribution of a load's maximum over another time, F to the power `years` / `period`.

        It takes the periods as independent. The result keeps the labels and the characteristic and nominal values.
        Its parameters, in `to_dict` and in names such as "Q.mean", stay those of the period that was written.
        """
        years = positive("years", years)
        law = self._unconverted or self
        if law.period is None:
            raise SurrelError("It has no period. Give period, the years of which it is the maximum.")
        if years == law.period:
            return law
        if not 1 / _MOST_PERIODS <= years / law.period <= _MOST_PERIODS:
            raise SurrelError(f"years ({years:g}) and its period ({law.period:g}) are too far apart.")
        return law._maximum(years / law.period)._describe(law.to_dict() | {"over": years}, law.characteristic, law)

    def _maximum(self, n: float) -> "Distribution":
        """Return a new distribution, that of the greatest of n independent values."""
        return Maximum(self, n)

    def _warnings(self, name: str) -> list[str]:
        """Return what every result should say of this input, as that `cov` seems to be in percent."""
        if self._unconverted is not None:
            sign = f"{name} is mostly negative, and is converted as its maximum. If low values harm, change its sign."
            return self._unconverted._warnings(name) + [sign] * (self._unconverted.mean < 0)
        if self._when_acting is not None:
            return self._when_acting._warnings(name)
        notes = percent_warnings(f"The cov of {name}", float(self._stated("cov") or 0), self._usual_cov)
        notes = [f"{note} If the spread is real, give it as std." for note in notes]
        notes += percent_warnings(f"The bias of {name}", self._stated("bias") or 0, _USUAL_BIAS)
        return notes + self._own_warnings(name)

    def _own_warnings(self, name: str) -> list[str]:
        return []


class Maximum(Distribution):
    """The greatest of n independent values of a distribution. n need not be whole, nor above 1."""

    family = "maximum"

    def __init__(self, law: Distribution, n: float) -> None:
        self._law, self._n = law, n
        super().__init__({"of": law._parameters(), "n": n})

    def _range(self) -> tuple[float, float]:
        return self._law.support

    @staticmethod
    def score(u: Array, n: float) -> Array:
        """Return the normal score whose probability is Φ(u) to the power n."""
        return from_gumbel_variate(gumbel_variate(u) - math.log(n))

    def _x(self, u: Array) -> Array:
        return self._law.from_normal(self.score(u, 1 / self._n))

    def _u(self, x: Array) -> Array:
        return self.score(self._law.to_normal(x), self._n)

    def _log_density(self, x: Array) -> Array:
        log_cdf = log_ndtr(self._law.to_normal(x))
        return np.where(np.isinf(log_cdf), -np.inf, math.log(self._n) + (self._n - 1) * log_cdf + self._law.logpdf(x))

    def _tail_indices(self) -> tuple[float, float]:
        lower, upper = self._law._moment_limits
        return self._n * lower, upper
