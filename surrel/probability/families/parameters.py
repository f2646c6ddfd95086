"""Reading a family's parameters: its moments or its own, and the keys that all families have in common."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypedDict, TypeVar, cast

from surrel.base.checks import between, number, positive
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.probability.description import LABELS
from surrel.probability.distribution import Distribution
from surrel.probability.families.code_values import stated_mean
from surrel.probability.steps import occasional

_Constructor = TypeVar("_Constructor", bound=Callable[..., None])
#: The families whose `lower` and `upper` are their own ends. In all others these truncate.
_WITH_ENDS = ("uniform", "beta", "triangular")


class Common(TypedDict, total=False):
    """The keys that every family takes."""

    characteristic: float | None
    fractile: float | None
    nominal: float | None
    bias: float | None
    median: float | None
    period: float | None
    occurs: float | None
    unit: str | None
    description: str | None
    source: str | None


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise SurrelError(f"{name} must be text, not {shorten(value)}.")
    return str(value)


def _occurs(name: str, value: Any) -> float:
    return 1.0 if number(name, value) == 1 else between(f"{name}, a probability,", value, 0, 1)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "characteristic": number,
    "fractile": partial(between, lower=0, upper=1),
    "nominal": number,
    "bias": positive,
    "median": number,
    "period": positive,
    "occurs": _occurs,
    **dict.fromkeys(LABELS, _text),
}


class _BadArguments(SurrelError, TypeError):
    """Our error, and the one that Python would raise."""


class Family(Distribution):
    """A distribution that users make. With `occurs` they get a mixture, which no method takes for the family."""

    def __new__(cls, *args: Any, **given: Any) -> Any:
        occurs = 1 if given.get("occurs") is None else _occurs("occurs", given["occurs"])
        if occurs == 1:
            return super().__new__(cls)
        load = cls(*args, **(given | {"occurs": None}))
        return occasional(load, occurs)._describe_as_occasional(load, occurs)


def keywords_only(constructor: _Constructor) -> _Constructor:
    """Give a family the `Common` keys, and make it explain a mistyped or positional argument.

    The constructor gets only its own arguments, with the mean that a code's value stands for. Those that are not None
    are in `_given`.
    """
    signature = inspect.signature(constructor)
    parameters = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    known = [each.name for each in parameters[1:]]

    def construct(law: Any, own: dict[str, Any]) -> Distribution:
        law._given = {key: own[key] for key in known if own.get(key) is not None}
        constructor(law, **own)
        return law

    @wraps(constructor)
    def checked(self: Any, *args: Any, **given: Any) -> None:
        name = type(self).__name__
        if args:
            raise _BadArguments(f"{name} takes its parameters by name, as in {name}({known[0]}=...): {listing(known)}.")
        for key in given.keys() - {*known, *_CHECKS}:
            raise _BadArguments(str(unknown("parameter", key, [*known, *_CHECKS], name)))
        for each in parameters[1:]:
            if each.default is each.empty and each.name not in given:
                raise _BadArguments(f"A {self.family} distribution needs {each.name}.")
        stated = {key: check(key, given[key]) for key, check in _CHECKS.items() if given.get(key) is not None}
        own = {key: given[key] for key in known if key in given}
        if not stated:
            construct(self, own)
            return
        truncation = () if self.family in _WITH_ENDS else ("lower", "upper")
        whole = {key: value for key, value in own.items() if value is not None and key not in truncation}

        def member(mean: float) -> Distribution:
            if "mean" not in known:
                raise SurrelError(f"A {self.family} distribution cannot be given by its mean.")
            return construct(object.__new__(type(self)), whole | {"mean": mean})

        mean = stated_mean(stated, whole, member)
        construct(self, own if mean is None else own | {"mean": mean})
        written = {key: value for key, value in self._parameters().items() if key != "mean" or mean is None}
        at_fractile = float(self.ppf(stated["fractile"])) if "fractile" in stated else None
        self._describe(written | stated, stated.get("characteristic", at_fractile))

    common = [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None) for key in _CHECKS]
    vars(checked)["__signature__"] = signature.replace(parameters=[*parameters, *common])
    return cast(_Constructor, checked)


def by_moments(law: Distribution, *own: str) -> tuple[float, float] | None:
    """Return the mean and std that were given, or None if the family's `own` parameters were."""
    return None if law._given.keys() & {"mean", "std", "cov", *own} == set(own) else mean_and_std(law, *own)


def mean_and_std(law: Distribution, *own: str) -> tuple[float, float]:
    """Return the mean and std that were given. `own` names the other way, for the message."""
    given = law._given
    if given.keys() & {"mean", "std", "cov", *own} not in ({"mean", "std"}, {"mean", "cov"}):
        other = f", or else {' and '.join(own)}" if own else ""
        needs = f"{type(law).__name__} needs mean with one of std and cov{other}"
        raise SurrelError(f"{needs}. It was given: {listing(given) or 'nothing'}.")
    mean = number("mean", given["mean"])
    if "std" in given:
        return mean, positive("std", given["std"])
    if mean == 0:
        raise SurrelError("With a mean of 0, cov says nothing about the spread: give std.")
    return mean, positive("cov", given["cov"]) * abs(mean)
