"""The values that a design may choose, and the inputs that each design makes."""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten
from surrel.learning.space import FARTHEST_SCORE
from surrel.probability.cases import refuse_steps
from surrel.probability.distribution import Distribution
from surrel.probability.families import LogNormal, Normal
from surrel.probability.inputs import Inputs, NormalSpace, subset
from surrel.probability.parametric import InputFamily, by_parameter, replaced

_EXAMPLE = '{"b": (150, 350), "h.mean": (150, 350)}'
#: A design has no more digits than are printed, so that one that is copied from a summary finds its stored runs.
_DIGITS = 6
_ROUND_OFF_DIGITS = 12  # of the larger bound, below which a value is 0
_SPAN = 3.0  # the normal score of a wide distribution at the bounds, which the emulator's kernel takes as far out
_MOST_LOG_RATIO = 100  # of the ends of a lognormal one; beyond it, the values themselves are too skewed to fit in
_CACHED_LAWS = 1024


class DesignVariables:
    """Constants and parameters of distributions, with their bounds. A design is an array of their values.

    Attributes
    ----------
    names : tuple of str
        As a result gives them: "b" for a constant, and "h.mean" for a parameter.
    owners : tuple of str
        The input to which each belongs.
    constants : dict
        The place in a design of each constant.
    inputs : Inputs
        As they were given, with any constant that only `vary` names.
    """

    def __init__(self, inputs: Inputs, vary: Any) -> None:
        given = vary if isinstance(vary, Mapping) else {}
        is_new = {name: isinstance(name, str) and name not in inputs and "." not in name for name in given}
        new = {name: 0.0 for name, bounds in given.items() if is_new[name] and not isinstance(bounds, Mapping)}
        self.inputs = replaced(inputs, new)
        if not NormalSpace(inputs).dim:
            raise SurrelError("All inputs are constant. Give at least one a distribution.")
        table = by_parameter(vary, self.inputs, "vary", _EXAMPLE)
        self.owners = tuple(name.rpartition(".")[0] for name in table)
        refuse_steps(self.inputs, "vary", "Multiply it by a constant, and vary that", used=self.owners)
        self._family = InputFamily(self.inputs, table)
        self.constants = self._family.constants
        self.names = tuple(
            owner if owner in self.constants else name for owner, name in zip(self.owners, table, strict=True)
        )
        self.bounds = {name: _bounds(name, bounds) for name, bounds in zip(self.names, table.values(), strict=True)}
        self.lower, self.upper = np.array(list(self.bounds.values())).T
        self.ranges = self.upper - self.lower
        sizes = np.maximum(np.abs(self.lower), np.abs(self.upper))
        self._digits = _DIGITS + np.maximum(np.floor(np.log10(sizes / self.ranges)), 0).astype(int)
        self._decimals = _ROUND_OFF_DIGITS - np.ceil(np.log10(sizes)).astype(int)
        self._places = {owner: np.flatnonzero(np.array(self.owners) == owner) for owner in self.owners}
        self._families = {
            owner: InputFamily(subset(self.inputs, [owner]), [self._family.names[i] for i in places])
            for owner, places in self._places.items()
        }
        self._law = lru_cache(_CACHED_LAWS)(self._new_law)

    def __len__(self) -> int:
        return len(self.names)

    def _new_law(self, owner: str, values: tuple[float, ...]) -> Distribution:
        return self._families[owner].member(np.array(values)).marginals[owner]

    def law(self, owner: str, design: Array) -> Distribution:
        """Return the distribution of a varied input."""
        return self._law(owner, tuple(design[self._places[owner]].tolist()))

    def inputs_at(self, design: Array) -> Inputs:
        return self._family.member(design).inputs

    def by_name(self, design: Array) -> dict[str, float]:
        return dict(zip(self.names, design.tolist(), strict=True))

    def holds(self, designs: Array) -> Any:
        """Return whether designs lie within the bounds."""
        return ((designs >= self.lower) & (designs <= self.upper)).all(axis=-1)

    def distance(self, designs: Array, other: Array) -> Any:
        """Return the greatest difference in any value, as a share of its range."""
        return np.abs((designs - other) / self.ranges).max(axis=-1)

    def rounded(self, values: Array, place: int) -> Array:
        """Return values of one variable with the digits that a design has. Round-off takes none past a bound."""
        values = np.round(values, self._decimals[place])
        short = np.array([float(f"{value:.{self._digits[place]}g}") for value in values.tolist()]) + 0.0
        lower, upper, slack = self.lower[place], self.upper[place], 10.0 ** -self._decimals[place]
        ends = np.where(np.abs(values - lower) <= slack, lower, upper)
        return np.where(np.abs(values - ends) <= slack, ends, short)

    def last_digits(self, design: Array) -> Array:
        """Return the least step from each value of a rounded design."""
        sizes = np.maximum(np.abs(design), 10.0**-_DIGITS * self.ranges)
        return 10.0 ** (np.floor(np.log10(sizes)) + 1 - self._digits)

    def wide_inputs(self) -> Inputs:
        """Return independent inputs, in which each that varies has a distribution that spans all designs.

        They are only the coordinates of the emulator. No probability is computed from them.
        """
        laws = {name: self.inputs[name] for name in self.inputs}
        return Inputs(laws | {owner: self._wide_law(owner) for owner in self._places})

    def _wide_law(self, owner: str) -> Distribution:
        """Return a lognormal distribution if all values are positive, which suits a product of powers."""
        corners = product(*((self.lower[i], self.upper[i]) for i in self._places[owner]))
        quantiles = np.array([self._law(owner, at).from_normal([-FARTHEST_SCORE, -_SPAN, _SPAN]) for at in corners])
        least, low, high = quantiles[:, 0].min(), quantiles[:, 1].min(), quantiles[:, 2].max()
        unit = self.inputs[owner].unit
        if least > 0 and high < _MOST_LOG_RATIO * low:
            return LogNormal(log_mean=math.log(low * high) / 2, log_std=math.log(high / low) / (2 * _SPAN), unit=unit)
        return Normal(mean=(low + high) / 2, std=(high - low) / (2 * _SPAN), unit=unit)


def _bounds(name: str, given: Any) -> tuple[float, float]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise SurrelError(f"vary needs the least and the greatest {name}, such as (150, 350), not {shorten(given)}.")
    lower, upper = (checks.number(f"A bound of {name}", bound) for bound in given)
    if not lower < upper:
        raise SurrelError(f"The lower bound of {name} ({lower:g}) must be below its upper bound ({upper:g}).")
    return lower, upper
