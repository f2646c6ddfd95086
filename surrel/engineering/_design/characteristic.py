"""The part that an input plays at a design point, and the characteristic value to which its factor refers."""

from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.units import is_geometric, same_unit
from surrel.probability.distribution import Distribution
from surrel.probability.summary import in_years

RESISTANCE, LOAD, FAVOURABLE, IDLE, CONSTANT = "resistance", "load", "favourable load", "idle", "constant"

_IDLE = 0.01  # an importance too small for its sign to mean anything
_TAIL = 0.05  # the usual fractile of a strength, and from above that of a load
_LOW_FRACTILE = 0.2  # a characteristic value below it is a strength's; the mean of a skewed input lies well above
_YEARLY_FRACTILE = 0.98  # EN 1990, 4.1.2: that of a climatic load
_PERMANENT_COV = 0.1001  # EN 1990, 4.1.2: a permanent load that varies little has its mean. A CoV of 0.1 counts
#: The greatest CoV of a dimension. A crack's depth varies more than 0.2, and even a steel's strength more than 0.03.
_COV_WITH_UNIT, _COV_WITHOUT_UNIT = 0.2001, 0.0301
#: A model factor's mean lies in this range, and at most so many standard deviations from 1.
_FACTOR_MEANS, _FACTOR_STDS = (0.8, 1.5), 3


class Characteristic(NamedTuple):
    """A characteristic value, and in words where it comes from."""

    value: float
    basis: str


def _is_variable_load(law: Distribution) -> bool:
    return law.period is not None or law.family in ("gumbel", "frechet")


def _sign(law: Distribution, design: float) -> float:
    """Return the sign of an input's values. One that takes both, as an imperfection does, has its design value's."""
    low, high = law.ppf([_TAIL, 1 - _TAIL])
    return -1.0 if (design if low < 0 < high else low + high) < 0 else 1.0


def role_of(law: Distribution, importance: float, design: float, is_load: bool) -> str:
    """Return the role of an input's size, from its γ: a suction that is written as negative is a load."""
    if not law.std:
        return CONSTANT
    if abs(importance) < _IDLE:
        return IDLE
    if importance * _sign(law, design) > 0:
        return LOAD
    return FAVOURABLE if is_load or _is_variable_load(law) else RESISTANCE


def is_divided(law: Distribution, role: str, characteristic: float, is_load: bool) -> bool:
    """Return whether the factor divides the characteristic value. That of an idle input does if it is a low one."""
    if role != IDLE or is_load or _is_variable_load(law):
        return role == RESISTANCE
    return bool(abs(characteristic) < np.abs(law.ppf([_LOW_FRACTILE, 1 - _LOW_FRACTILE])).min())


def at_fractile(law: Distribution, fractile: float) -> Characteristic:
    """Return the value at a fractile that the caller gave. Like a load's own, it is of the period that was written."""
    written = law._unconverted or law
    period = f" of {in_years(written.period)}" if written.period else ""
    return Characteristic(float(written.ppf(fractile)), f"given: {100 * fractile:g}% fractile{period}")


def own_or_conventional(law: Distribution, role: str, design: float) -> Characteristic:
    """Return the input's own characteristic or nominal value, or else the one that is usual for its kind."""
    if law.characteristic is not None:
        return Characteristic(law.characteristic, "own characteristic value")
    if law.nominal is not None:
        return Characteristic(law.nominal, "own nominal value")
    if role == CONSTANT:
        return Characteristic(design, "own value")
    value, words = _conventional(law, role, _sign(law, design))
    return Characteristic(float(value), f"assumed: {words}")


def _conventional(law: Distribution, role: str, sign: float) -> tuple[Array | float, str]:
    if law.period is not None and sign > 0:
        return law.over(1).ppf(_YEARLY_FRACTILE), f"{_YEARLY_FRACTILE:.0%} fractile of 1 year"
    is_variable = _is_variable_load(law)
    if not is_variable:
        if _is_model_factor(law):
            return 1.0, "1 (model factor)"
        if _is_dimension(law):
            return law.mean, "mean (dimension)" if law.unit else "mean (small scatter)"
        if role in (LOAD, FAVOURABLE) and law.std <= _PERMANENT_COV * abs(law.mean):
            return law.mean, "mean (permanent load)"
        if role == IDLE:
            return law.ppf(0.5), "median"
    is_large = is_variable or role == LOAD
    fractile = 1 - _TAIL if is_large == (sign > 0) else _TAIL
    return law.ppf(fractile), f"{fractile:.0%} fractile"


def _is_model_factor(law: Distribution) -> bool:
    is_near_one = _FACTOR_MEANS[0] <= law.mean <= _FACTOR_MEANS[1] and abs(law.mean - 1) <= _FACTOR_STDS * law.std
    return is_near_one and same_unit(law.unit or "-", "-")


def _is_dimension(law: Distribution) -> bool:
    """Return whether it is one by its unit, or without a unit by its scatter."""
    if law.unit:
        return is_geometric(law.unit) and law.std <= _COV_WITH_UNIT * abs(law.mean)
    return law.std <= _COV_WITHOUT_UNIT * abs(law.mean)
