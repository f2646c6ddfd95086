"""From whatever a user gives for an input to its distribution."""

import inspect
import re
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

from surrel.base.errors import SurrelError, shorten, unknown
from surrel.probability import families
from surrel.probability.description import LABELS
from surrel.probability.distribution import Distribution
from surrel.probability.families import Beta, Constant, Frechet, Gamma, LogNormal, Weibull
from surrel.probability.foreign import Scipy, Tabulated, from_library, tabulate

_BUILT_IN = [getattr(families, name) for name in families.__all__]
#: The distributions by the `dist` of a study file.
FAMILIES: dict[str, Any] = {kind.family: kind for kind in (*_BUILT_IN, Scipy, Tabulated)}
_BY_LETTERS = {name.replace("_", ""): kind for name, kind in FAMILIES.items()}


def as_distribution(spec: Any) -> Distribution:
    """Return the distribution for a number, a study-file dict, or a scipy or chaospy distribution."""
    if isinstance(spec, Distribution):
        return spec
    if isinstance(spec, Real):
        return Constant(value=spec)  # type: ignore[arg-type]
    if isinstance(spec, Mapping):
        return _from_dict(dict(spec))
    if wrapped := from_library(spec):
        return wrapped
    raise SurrelError(
        f"{shorten(spec)} is not a distribution. Give one such as Normal(mean=10, std=2), a number, or a "
        'table such as {dist = "normal", mean = 10, std = 2}.'
    )


def _from_dict(spec: dict[str, Any]) -> Distribution:
    if "over" in spec:
        years = spec.pop("over")
        return _from_dict(spec).over(years)
    if "dist" not in spec and "value" not in spec:
        raise SurrelError(f"The key 'dist', which names the family, is missing from {shorten(spec)}.")
    name = spec.pop("dist", Constant.family)
    kind = _BY_LETTERS.get(re.sub(r"[-_ ]", "", str(name).casefold()))
    if kind is None:
        raise unknown("distribution", name, FAMILIES)
    for key in spec:
        if key not in parameters_of(kind):
            raise unknown("parameter", key, parameters_of(kind), f"a {kind.family} distribution")
    return kind(**spec)


@cache
def parameters_of(kind: Any) -> list[str]:
    """Return the keys that a family takes."""
    return list(inspect.signature(kind.__init__).parameters)[1:]


def is_storable(marginal: Distribution) -> bool:
    """Return whether its `to_dict` can be read again."""
    return getattr(marginal, "family", None) in FAMILIES or marginal._written is not None


def storable(marginal: Distribution) -> Distribution:
    """Return a distribution whose `to_dict` can be read again: itself, or else a table of its quantiles."""
    return marginal if is_storable(marginal) else tabulate(marginal.ppf)


def labelled_like(marginal: Distribution, other: Distribution) -> Distribution:
    """Return a distribution with the labels, the period and the code's values of the one whose place it takes."""
    kept = {key: getattr(other, key) for key in (*LABELS, "period", "characteristic", "nominal")}
    return as_distribution(storable(marginal).to_dict() | kept) if set(kept.values()) != {None} else marginal


def in_place_of(marginal: Distribution, other: Distribution) -> Distribution:
    """Return what an input would be if `marginal` had been written for it, with its period and any conversion."""
    law = labelled_like(marginal, other._unconverted or other)
    if other.occurs is not None:
        law = as_distribution(law.to_dict() | {"occurs": other.occurs})
    return law if other.period is None else law.over(other.period)


def with_moments(marginal: Distribution, mean: float, std: float) -> Distribution | None:
    """Return the member of the same family with other moments.

    None where a shift and a stretch do the same, or where there is no such family (truncated, foreign).
    """
    kind: Any = type(marginal)
    ends = {key: value for key, value in marginal._parameters().items() if key in ("shift", "lower", "upper")}
    truncated = "lower" in ends or "upper" in ends
    if issubclass(kind, Beta) or (issubclass(kind, LogNormal | Weibull | Gamma | Frechet) and not truncated):
        return kind(mean=mean, std=std, **ends)
    return None
