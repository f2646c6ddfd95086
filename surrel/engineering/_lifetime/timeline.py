"""What changes over the years: the loads that are drawn anew, and the inputs that are expressions of t."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from surrel.base import checks
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.base.expression import Expression
from surrel.probability.inputs import Inputs, dependent_groups, rebuilt, subset

TIME = "t"
#: By name, arrays of equal length. The time may be one number.
Values = dict[str, Any]

_MOST_YEARS = 1000
_SHORTEST_STEP = 1 / 12  # of a year; the work grows with the number of steps
_SAME_PERIOD = 0.99  # a ratio, so that 0.083 passes for a month
_LONGEST_SUSTAINED = 10.0  # years; a longer period is more likely that of a code's maximum
_DIGITS = 9  # to which two renewals are at the same time
_YEAR_UNITS = ("a", "y", "yr", "year", "years")


class Step(NamedTuple):
    """A time in which no load changes. It lies in `year`, and begins with new loads of the `renewed` periods."""

    year: int
    renewed: frozenset[float]


class Timeline:
    """The inputs over so many `years`.

    Attributes
    ----------
    names : tuple of str
        Those of the inputs and t, in the order of a model's columns.
    inputs : Inputs
        Without t. A load that is much quicker than the others is its maximum over one step.
    periods : dict
        By load, the years for which it keeps one value.
    doubts : dict
        What has been assumed of the loads, each with its remedy.
    """

    def __init__(self, inputs: Inputs, years: Any, changes: Any) -> None:
        self.years = years = checks.count("years", years, 1, _MOST_YEARS)
        self.names = tuple(dict.fromkeys([*inputs.names, TIME]))
        self.notes = [*inputs._warnings(), *_on_input_named_t(inputs)]
        if not any(inputs[name].std for name in inputs):
            raise SurrelError("All inputs are constant. Give at least one a distribution.")
        stated = subset(inputs, [name for name in inputs if name != TIME])
        self.stated_periods = _periods(stated)
        _refuse_dependence_across_periods(stated, self.stated_periods)
        self.doubts: dict[str, str] = {}
        self.inputs = self._over_steps(stated)
        self.periods = _periods(self.inputs)
        for name, period in self.periods.items():
            if period > _LONGEST_SUSTAINED:
                self.doubts[f"{name} keeping one value for {period:g} years, as a sustained load does"] = (
                    f"If it comes anew every year, as wind and traffic do, give {name}.over(1), or in a study over = 1."
                )
        self.steps = _steps(years, set(self.periods.values()))
        self.changes = _checked_changes(changes, self.names)

    def _over_steps(self, stated: Inputs) -> Inputs:
        """Take the quickest load's maximum over the period of the next, which is exact if high values harm."""
        second = sorted([*self.stated_periods.values(), 1.0, 1.0])[1]
        step = max(second, _SHORTEST_STEP)
        quick = [name for name, period in self.stated_periods.items() if period < _SAME_PERIOD * step]
        if len(quick) > 1:
            self.notes.append(
                f"The monthly maxima of {listing(quick)} are taken to act at once, which is on the safe side."
            )
        return rebuilt(stated, {name: stated[name].over(step) if name in quick else stated[name] for name in stated})

    def at(self, values: Values, t: Any) -> Values:
        """Return the inputs as they are at a time. Every change starts from the values as they were drawn."""
        drawn = values | {TIME: t}
        return drawn | {name: change(drawn) + np.zeros(len(values[name])) for name, change in self.changes.items()}

    def sources(self, names: Iterable[str]) -> set[str]:
        """Return the drawn inputs, and t, on which some inputs depend at any time."""
        return {each for name in names for each in (self.changes[name].names if name in self.changes else [name])}

    def refuse_idle_changes(self, used: Iterable[str]) -> None:
        for name in sorted(self.changes.keys() - set(used)):
            raise SurrelError(
                f"changes has {name!r}, but neither the model, the limit state nor an inspection uses it. A table of "
                "runs needs a column for it."
            )


def _periods(inputs: Inputs) -> dict[str, float]:
    return {name: period for name in inputs if (period := inputs[name].period) and inputs[name].std}


def _on_input_named_t(inputs: Inputs) -> list[str]:
    """Other methods need a value for t, so it may be a constant. But it may as well be a thickness."""
    if TIME not in inputs:
        return []
    law = inputs[TIME]
    if law.std or (law.unit or "years").casefold() not in _YEAR_UNITS:
        raise SurrelError("t is the time in years, but the input t is something else. Rename that input.")
    if law.mean == 0 or law.unit:
        return []
    return [f'The input t = {law.mean:g} is replaced by the time. Rename it if it is none, or give it unit = "years".']


def _refuse_dependence_across_periods(inputs: Inputs, periods: Mapping[str, float]) -> None:
    for group in dependent_groups(inputs):
        if len({periods.get(name) for name in group}) > 1:
            raise SurrelError(
                f"{listing(group)} depend on each other, but are not drawn anew at the same times. Give them the same "
                "period, or write what they share as an input of its own."
            )


def _steps(years: int, periods: set[float]) -> list[Step]:
    renewed: dict[float, set[float]] = {float(start): set() for start in range(years)}
    for period in periods:
        for start in np.round(period * np.arange(math.ceil(round(years / period, _DIGITS))), _DIGITS).tolist():
            renewed.setdefault(start, set()).add(period)
    return [Step(int(start) + 1, frozenset(renewed[start])) for start in sorted(renewed)]


def _checked_changes(changes: Any, names: tuple[str, ...]) -> dict[str, Expression]:
    if changes is None:
        return {}
    if not isinstance(changes, Mapping):
        raise SurrelError(
            f'changes gives an expression of t by input, such as {{"As": "As * (1 - k * t)"}}, not {shorten(changes)}.'
        )
    parsed = {}
    for name, text in changes.items():
        if name == TIME or name not in names:
            raise unknown("input", name, [other for other in names if other != TIME], "changes")
        parsed[name] = Expression(text)
        for used in parsed[name].names:
            if used not in names:
                raise unknown("input", used, names, f"the change of {name!r}")
    return parsed
