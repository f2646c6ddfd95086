"""The input that has one value."""

from typing import Any, Unpack

import numpy as np

from surrel.base.checks import Array, number
from surrel.probability.distribution import Distribution
from surrel.probability.families.parameters import Common, Family, keywords_only


class Constant(Family):
    """An input with one value. It keeps its column in every array, and no method spends a run on it.

    Parameters
    ----------
    value : float
        The value. In `Inputs`, a plain number means the same.
    **common
        Labels, `period` and `occurs`, as for `Normal`.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=8, std=1), "width": sr.Constant(value=0.2)})
    >>> inputs.sample(2, seed=1)[:, 1].tolist()
    [0.2, 0.2]
    """

    family = "constant"

    @keywords_only
    def __init__(self, *, value: float, **common: Unpack[Common]) -> None:
        self._value = number("value", value)
        super().__init__({"value": self._value})

    def _range(self) -> tuple[float, float]:
        return self._value, self._value

    def _x(self, u: Array) -> Array:
        return np.full(u.shape, self._value)

    def _u(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def _log_density(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def _exact_moments(self) -> tuple[float, float]:
        return self._value, 0.0

    def _maximum(self, n: float) -> Distribution:
        return Constant(value=self._value)

    def cdf(self, x: Any) -> Array:
        """Return 1 from the value on, and 0 below it."""
        return np.heaviside(np.subtract(x, self._value), 1.0)

    def sf(self, x: Any) -> Array:
        """Return 1 below the value, and 0 from it on."""
        return 1 - self.cdf(x)
