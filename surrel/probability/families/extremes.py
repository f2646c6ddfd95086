"""The extreme-value families beside Gumbel's of maxima and Weibull's of minima."""

import math

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.probability.distribution import Distribution, from_gumbel_variate, gumbel_variate
from surrel.probability.families.positive import _ByShapeAndScale, _shape_with_cov, _weibull_cov
from surrel.probability.families.unbounded import _GumbelLaw


class GumbelMin(_GumbelLaw):
    """Gumbel distribution of minima: the mirror image of `Gumbel`, with its long tail towards low values.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    location, scale : float
        Instead of those: the mode and the scale.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, and labels, as for `Normal`.

    Notes
    -----
    `over` refuses it, as that takes maxima. Give a minimum that has a period as a `Gumbel` of the opposite sign.

    Examples
    --------
    >>> import surrel as sr
    >>> coldest = sr.GumbelMin(mean=-12, std=4)
    >>> print(coldest.ppf(0.02).round(1))
    -22.4
    """

    family = "gumbel_min"
    _sign = -1

    def _maximum(self, n: float) -> Distribution:
        raise SurrelError(
            "A load is converted to another period as its maximum, but gumbel_min is a minimum. Give it as gumbel with "
            "the opposite sign."
        )


class Frechet(_ByShapeAndScale):
    """Fréchet distribution of maxima, whose upper tail falls as a power.

    Parameters
    ----------
    mean, std, cov : float
        Mean of the variable itself, with its standard deviation or its coefficient of variation.
    shape, scale : float
        Instead of those: k and s in F(x) = exp(−(x / s)^−k).
    shift : float, optional
        Where the distribution starts, if not at zero. `mean` includes it.
    lower, upper : float, optional
        Truncation. The other parameters describe the distribution before it is cut.
    **common
        A code's value in place of the mean, labels, `period` and `occurs`, as for `Normal`.

    Notes
    -----
    Only moments of an order below `shape` exist. So `std` is infinite up to a shape of 2, and `mean` up to 1.

    Examples
    --------
    >>> import surrel as sr
    >>> flood = sr.Frechet(mean=100, cov=0.3, period=1)
    >>> round(flood.over(50).mean, 1)
    212.7
    """

    family = "frechet"
    _least_shape = 0.2  # below it, the quantile at u = 12 is about to overflow

    def _shape_and_scale(self, mean: float, cov: float) -> tuple[float, float]:
        shape = _shape_with_cov(_frechet_cov, cov, least=2.0)
        return shape, mean / math.gamma(1 - 1 / shape)

    def _x(self, u: Array) -> Array:
        return self._scale * np.exp(gumbel_variate(u) / self._shape)

    def _u(self, x: Array) -> Array:
        return from_gumbel_variate(self._shape * np.log(x / self._scale))

    def _log_density(self, x: Array) -> Array:
        z = self._shape * np.log(x / self._scale)
        return np.where(x == 0, -np.inf, -z - np.exp(-z) - np.log(x / self._shape))

    def _tail_indices(self) -> tuple[float, float]:
        return math.inf, self._shape

    def _exact_moments(self) -> tuple[float, float]:
        mean = self._scale * math.gamma(1 - 1 / self._shape) if self._shape > 1 else math.inf
        return mean, mean * _frechet_cov(self._shape)

    def _maximum(self, n: float) -> Distribution:
        if self._cut:
            return super()._maximum(n)
        return Frechet(shape=self._shape, scale=self._scale * n ** (1 / self._shape), shift=self._shift)


def _frechet_cov(shape: float) -> float:
    """Return the CoV. The reciprocal of a Fréchet variable is Weibull, so its formula holds with −shape."""
    return _weibull_cov(-shape) if shape > 2 else math.inf
