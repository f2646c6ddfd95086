"""The families that take only some values."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError, shorten
from surrel.probability.families.parameters import Common, Family, keywords_only
from surrel.probability.steps import Levels

_ROUNDED_SUM = 2e-3  # by which probabilities may miss 1, as three times 0.333 does


def _numbers(name: str, given: Any) -> Array:
    values = floats(name, given)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise SurrelError(f"{name} must be a list of finite numbers, not {shorten(given)}.")
    return values


def _refuse_one_value(values: Array) -> None:
    if len(np.unique(values)) < 2:
        raise SurrelError("values needs at least two different values that can occur. Give a single one as a constant.")


class Discrete(Levels, Family):
    """An input that takes one of a few values, such as the number of broken wires or of lanes in use.

    Parameters
    ----------
    values : list of float
        The model is never run at any other.
    probabilities : list of float, optional
        One for each value, which add up to 1. By default they are equal.
    **common
        Labels, `period` and `occurs`, as for `Normal`.

    Notes
    -----
    `pdf` gives the probability of a value. The input cannot be correlated, and a method that needs a slope refuses it.

    Examples
    --------
    >>> import surrel as sr
    >>> lanes = sr.Discrete(values=[1, 2, 3], probabilities=[0.2, 0.5, 0.3])
    >>> round(lanes.mean, 1), lanes.ppf([0.1, 0.5, 0.9]).tolist()
    (2.1, [1.0, 2.0, 3.0])
    """

    family = "discrete"

    @keywords_only
    def __init__(self, *, values: ArrayLike, probabilities: ArrayLike | None = None, **common: Unpack[Common]) -> None:
        listed = _numbers("values", values)
        weights = np.ones(len(listed)) if probabilities is None else _numbers("probabilities", probabilities)
        if len(weights) != len(listed):
            raise SurrelError(f"There are {len(listed)} values, but {len(weights)} probabilities.")
        if probabilities is not None and ((weights < 0).any() or abs(weights.sum() - 1) > _ROUNDED_SUM):
            raise SurrelError(f"probabilities must not be negative, and must add up to 1, not {weights.sum():g}.")
        _refuse_one_value(listed[weights > 0])
        super().__init__(
            listed, weights, {"values": listed, "probabilities": None if probabilities is None else weights}
        )


class Empirical(Levels, Family):
    """An input that takes one of some observed values, each with the same probability.

    Parameters
    ----------
    values : list of float
        The observations.
    **common
        Labels, `period` and `occurs`, as for `Normal`.

    Notes
    -----
    Nothing is smoothed or extrapolated, so it has no tails. A new observation would exceed all n of them with the
    probability 1 / (n + 1), and failures that need such a value are missing from pf. Every result warns of this, and a
    verdict of "met" is provisional. For an input whose tail matters, use `engineering.fit_distribution`.

    Examples
    --------
    >>> import surrel as sr
    >>> cover = sr.Empirical(values=[31, 28, 35, 31, 40], unit="mm")
    >>> cover.mean, cover.support
    (33.0, (28.0, 40.0))
    """

    family = "empirical"

    @keywords_only
    def __init__(self, *, values: ArrayLike, **common: Unpack[Common]) -> None:
        observed = _numbers("values", values)
        _refuse_one_value(observed)
        super().__init__(observed, np.ones(len(observed)), {"values": observed})

    def _own_warnings(self, name: str) -> list[str]:
        n, (least, greatest) = len(self._given["values"]), self.support
        return [
            f"{name} takes only its {n:,} observed values, from {least:g} to {greatest:g}. A new one would lie beyond "
            f"each end with a chance of 1 in {n + 1:,}. If that tail matters, use fit_distribution."
        ]
