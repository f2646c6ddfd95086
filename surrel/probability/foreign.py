"""Distributions from elsewhere: scipy's frozen ones, and any other through a table of its quantiles."""

import math
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, ndtr

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError, shorten
from surrel.probability.distribution import LOG_SQRT_2PI, Distribution, by_tails, normal_score
from surrel.probability.families.parameters import Common, Family, keywords_only

# A table reaches this far in standard normal space. Beyond it, a probability near 1 has too few digits.
_TABLE_REACH = 6
_TABLE_POINTS = 2401
# A quantile function that rises at fewer of a table's points than this share has steps.
_LEAST_RISING_SHARE = 0.3
# A table runs into an end of the distribution if it comes within this many standard deviations.
_END_TOLERANCE = 1e-5
# A tail continues the trend of three points that lie this fraction of the table apart.
_TAIL_DIVISOR = 24
# A tail whose slope shrinks at a lesser rate has no end. No tail is followed farther than this.
_LEAST_RATE = 1e-6
_FARTHEST_STEP = 1e3
# From linear interpolation, Newton's method reaches rounding in this many steps.
_NEWTON_STEPS = 5


class Tabulated(Family):
    """A distribution given by its values `x` at the standard normal values `u`, both rising.

    Between the points the map is a monotone cubic. Beyond them its slope goes on growing or shrinking at the
    rate that it has at that end, which is exact for normal and lognormal tails.
    """

    family = "tabulated"

    @keywords_only
    def __init__(
        self,
        *,
        u: ArrayLike,
        x: ArrayLike,
        lower: float | None = None,
        upper: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        self._us, self._xs = floats("u", u), floats("x", x)
        if self._us.ndim != 1 or self._us.shape != self._xs.shape or self._us.size < 3:
            raise SurrelError("u and x must be two lists of the same length, at least 3.")
        if not all(np.all(np.diff(v) > 0) and np.all(np.isfinite(v)) for v in (self._us, self._xs)):
            raise SurrelError("u and x must both be finite and rise strictly.")
        self._curve = PchipInterpolator(self._us, self._xs)
        self._tails = (self._tail(0, 1), self._tail(-1, -1))
        super().__init__({"u": self._us, "x": self._xs, "lower": lower, "upper": upper}, 0.0, lower, upper)

    def _tail(self, end: int, inward: int) -> tuple[float, float, float, float]:
        """Return u, x, the slope and the slope's growth rate at one end."""
        points = end + inward * max(1, self._us.size // _TAIL_DIVISOR) * np.arange(3)
        u, x = self._us[points], self._xs[points]
        slopes = np.diff(x) / np.diff(u)
        rate = 2 * math.log(slopes[0] / slopes[1]) / (u[0] - u[2])
        return u[0], x[0], slopes[0] / exprel(rate * (u[1] - u[0])), rate

    def _beyond(self, v: Array, table: Array) -> list[tuple[Array, tuple[float, float, float, float]]]:
        return list(zip((v < table[0], v > table[-1]), self._tails, strict=True))

    def _range(self) -> tuple[float, float]:
        (_, x0, slope0, rate0), (_, x1, slope1, rate1) = self._tails
        least = x0 - slope0 / rate0 if rate0 > _LEAST_RATE else -math.inf
        most = x1 - slope1 / rate1 if rate1 < -_LEAST_RATE else math.inf
        return least, most

    def _x(self, u: Array) -> Array:
        x = self._curve(u)
        for out, (u0, x0, slope, rate) in self._beyond(u, self._us):
            step = np.clip(u[out] - u0, -_FARTHEST_STEP, _FARTHEST_STEP)
            x[out] = x0 + slope * step * exprel(rate * step)
        return x

    def _u(self, x: Array) -> Array:
        u = np.interp(x, self._xs, self._us)
        cell = np.clip(np.searchsorted(self._xs, x), 1, self._xs.size - 1)
        for _ in range(_NEWTON_STEPS):
            step = (x - self._curve(u)) / np.maximum(self._curve(u, 1), 1e-300)
            u = np.clip(u + step, self._us[cell - 1], self._us[cell])
        for out, (u0, x0, slope, rate) in self._beyond(x, self._xs):
            linear = (x[out] - x0) / slope
            u[out] = u0 + (np.log1p(np.maximum(rate * linear, -1)) / rate if rate else linear)
        return u

    def _log_density(self, x: Array) -> Array:
        u = self._u(x)
        log_slope = np.log(self._curve(u, 1))
        for out, (u0, _, slope, rate) in self._beyond(u, self._us):
            log_slope[out] = math.log(slope) + rate * (u[out] - u0)
        return np.where(np.isinf(u), -np.inf, -0.5 * u**2 - LOG_SQRT_2PI - log_slope)

    def _call(self) -> str:
        return f"Tabulated(mean={self.mean:.6g}, std={self.std:.6g})"


def tabulate(quantile: Any) -> Tabulated:
    """Tabulate a quantile function as far as a probability near 1 can be told from 1."""
    u = np.linspace(-_TABLE_REACH, _TABLE_REACH, _TABLE_POINTS)
    p = ndtr(u)
    x = np.ravel(quantile(p))
    rising = np.isfinite(x) & np.r_[True, x[1:] > np.maximum.accumulate(x)[:-1]]
    if rising.mean() < _LEAST_RISING_SHARE:
        raise SurrelError("An input must have a continuous distribution.")
    u, x = normal_score(p, 1 - p)[rising], x[rising]
    table = Tabulated(u=u, x=x)
    # chaospy gives unbounded families ends too, so an end counts only if the table runs into it.
    ends = np.ravel(quantile(np.array([0.0, 1.0])))
    lower, upper = (
        end if math.isfinite(end) and abs(end - reach) < _END_TOLERANCE * table.std else None
        for end, reach in zip(ends, table.support, strict=True)
    )
    return Tabulated(u=u, x=x, lower=lower, upper=upper)


class Scipy(Family):
    """A continuous distribution of `scipy.stats`, by its name and arguments."""

    family = "scipy"

    @keywords_only
    def __init__(
        self, *, name: str, args: Any = (), kwds: dict[str, float] | None = None, **common: Unpack[Common]
    ) -> None:
        from scipy import stats

        law = getattr(stats, name, None) if isinstance(name, str) else None
        if not isinstance(law, stats.rv_continuous):
            raise SurrelError(f"scipy.stats has no continuous distribution {shorten(name)}.")
        try:
            args = [float(value) for value in args]
            kwds = {key: float(value) for key, value in (kwds or {}).items()}
            self._law = law(*args, **kwds)
        except (TypeError, ValueError, AttributeError) as error:
            raise SurrelError(f"Bad parameters for scipy.stats.{name}: {error}") from None
        if np.isnan(self._law.support()).any():
            raise SurrelError(f"The parameters of scipy.stats.{name} are out of its range.")
        super().__init__({"name": name, "args": args, "kwds": kwds})

    def _range(self) -> tuple[float, float]:
        lower, upper = self._law.support()
        return float(lower), float(upper)

    def _x(self, u: Array) -> Array:
        return by_tails(u, self._law.ppf, self._law.isf)

    def _u(self, x: Array) -> Array:
        return normal_score(self._law.cdf(x), self._law.sf(x))

    def _log_density(self, x: Array) -> Array:
        return self._law.logpdf(x)

    def _exact_moments(self) -> tuple[float, float]:
        return float(self._law.mean()), float(self._law.std())


def from_library(law: Any) -> Distribution | None:
    """Wrap a scipy or chaospy distribution; None for anything else."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(law).__mro__}
    if "chaospy" in libraries and hasattr(law, "inv"):
        if len(law) != 1:
            raise SurrelError("Give each input its own one-dimensional chaospy distribution.")
        return tabulate(law.inv)
    if "scipy" not in libraries:
        return None
    from scipy import stats

    family: Any = getattr(law, "dist", law)
    if isinstance(family, stats.rv_discrete):
        raise SurrelError("A scipy distribution must be continuous. Give this one as Discrete, by its values.")
    if hasattr(law, "icdf"):
        return tabulate(law.icdf)
    if not isinstance(family, stats.rv_continuous):
        return None
    name = str(family.name)
    if type(family) is type(getattr(stats, name, None)):
        return Scipy(name=name, args=getattr(law, "args", ()), kwds=getattr(law, "kwds", {}))
    return tabulate(law.ppf)
