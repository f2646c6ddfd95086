"""The mean that belongs to a code's value: a characteristic value, a nominal value or a median."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from surrel.base.errors import SurrelError, listing
from surrel.probability.distribution import Distribution

#: The keys that together stand for the mean. A nominal value, a characteristic value or a fractile alone is a label.
_WAYS = (("characteristic", "fractile"), ("nominal", "bias"), ("median",))
#: Where the search begins, in standard deviations from the value. Near an end of the family only some are possible.
_STARTS = (0, 1, -1, 2, -2, 4, -4)
#: A step is doubled or halved at most this often, which spans 18 orders of magnitude.
_MOST_STEPS = 60
_ROUNDING = 1e-15  # the least relative tolerance that `brentq` takes


def stated_mean(
    stated: Mapping[str, Any], own: Mapping[str, Any], member: Callable[[float], Distribution]
) -> float | None:
    """Return the mean that a code's value stands for, or None if there is no such value.

    `own` are the family's other arguments, and `member` gives the untruncated distribution with those and a mean.
    """
    ways = [" with ".join(way) for way in _WAYS if stated.keys() >= set(way)]
    if len(ways) + ("mean" in own) > 1:
        given = listing([*ways, "mean"] if "mean" in own else ways)
        raise SurrelError(f"Each of these sets the mean, so give only one of them: {given}.")
    if "bias" in stated and "nominal" not in stated:
        raise SurrelError("bias is the mean over the nominal value, so it needs nominal.")
    if not ways:
        _refuse_half_a_pair(stated, own)
        return None
    try:
        if "bias" in stated:
            mean = stated["nominal"] * stated["bias"]
            member(mean)
            return mean
        value, fractile = (stated["median"], 0.5) if "median" in stated else map(stated.get, _WAYS[0])
        return _mean_at_quantile(member, value, fractile, own)
    except SurrelError as error:
        raise SurrelError(f"{ways[0]} stands for the mean. {error}") from None


def _refuse_half_a_pair(stated: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    if "mean" in own or not own.keys() & {"std", "cov"}:
        return
    for first, second in (_WAYS[0], _WAYS[0][::-1], _WAYS[1]):
        if first in stated:
            raise SurrelError(f"{first} needs {second} to set the mean. Give that, or mean itself.")


def _mean_at_quantile(member: Callable[[float], Distribution], value: Any, fractile: Any, own: Any) -> float:
    """Return the mean at which `value` has this probability below it. Of several, it is the nearest to `value`."""
    from scipy.optimize import brentq

    def excess(mean: float) -> float:
        return float(member(mean).ppf(fractile)) - value

    def excess_or_nan(mean: float) -> float:
        try:
            return math.nan if "cov" in own and mean * value <= 0 else excess(mean)  # a CoV keeps the mean's sign
        except SurrelError:  # the family has no member with this mean
            return math.nan

    spread = own["std"] if isinstance(own.get("std"), int | float) else abs(value) / 10
    starts = (value + k * spread for k in _STARTS)
    mean = next((start for start in starts if math.isfinite(excess_or_nan(start))), value)
    here = excess(mean)  # if no start is possible, the family says why
    step = -here  # exact where the mean only moves the distribution
    for _ in range(_MOST_STEPS):
        there = excess_or_nan(mean + step)
        if math.isnan(there):
            step /= 2
        elif min(here, there) <= 0 <= max(here, there):
            return float(brentq(excess, mean, mean + step, xtol=_ROUNDING * abs(step) or math.ulp(0), rtol=_ROUNDING))
        else:
            mean, here, step = mean + step, there, 2 * step
    raise SurrelError(f"With this spread, no mean puts {100 * fractile:g}% of the probability below {value:g}.")
