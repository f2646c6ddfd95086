"""The probability of a first failure in each year, for points whose loads are those of that failure.

A point's loads are drawn where failure is likely, and stand for the periods in which it happens. The loads of all
earlier periods, which the structure must have survived, are drawn as they come. So one point serves every year.
"""

from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.engineering._lifetime.integration import Integrated
from surrel.engineering._lifetime.structure import Structure
from surrel.engineering._lifetime.timeline import Values
from surrel.probability.inputs import NormalSpace, subset

#: The periods whose loads have a point's own values. The others are drawn as they come.
Own = frozenset[float]


class Histories(NamedTuple):
    """Probabilities of shape (years, n): to fail first in a year, to outlast it, and to fail in it at any rate.

    The last takes no notice of what came before. `outlasting` takes none of a point's own loads.
    """

    first_failure: Array
    outlasting: Array
    at_any_rate: Array


class _Survival(NamedTuple):
    """The probability to outlast the earlier periods of the integrated input, and to have failed in its present one."""

    earlier: Array | float = 1.0
    failed: Array | float = 0.0

    @property
    def so_far(self) -> Array | float:
        return self.earlier * (1 - self.failed)


class Simulation:
    """Takes points through the steps of the timeline. Without an `integrated` input, every probability is 0 or 1."""

    def __init__(self, structure: Structure, integrated: Integrated | None) -> None:
        self._structure, self._integrated = structure, integrated
        timeline = structure.timeline
        drawn = dict(timeline.periods)
        self._integrated_period = None if integrated is None else drawn.pop(integrated.name, None)
        self._loads = {
            period: NormalSpace(subset(timeline.inputs, [name for name in drawn if drawn[name] == period]))
            for period in sorted(set(drawn.values()))
        }
        # Before a load took a point's own value, it was drawn as it came. So a history needs those with fewer own.
        self._all_own: Own = frozenset(self._loads)
        renewals, needed = {step.renewed for step in timeline.steps}, {self._all_own}
        for _ in self._loads:
            needed |= {own - renewed for own in needed for renewed in renewals}
        self._needed = sorted(needed, key=sorted)

    def _chance(self, values: Values, year: int) -> Array:
        if self._integrated is not None:
            return self._integrated.chance(self._structure, values, year)
        return 1.0 - (self._structure.margin(values, year) > 0)

    def histories(self, u: Array, rng: np.random.Generator) -> Histories:
        timeline, n, all_own = self._structure.timeline, len(u), self._all_own
        values = self._structure.values(u)
        first_failure, outlasting, at_any_rate = np.zeros((3, timeline.years, n))
        survivals = dict.fromkeys(self._needed, _Survival())
        as_they_come: dict[float, Values] = {}
        chances: dict[Own, Array] = {}
        last_year = 0
        for year, renewed in timeline.steps:
            for period in sorted(renewed & all_own):
                space = self._loads[period]
                x = space.to_x(rng.standard_normal((space.dim, n)).T)
                as_they_come[period] = dict(zip(space.inputs.names, x.T, strict=True))
            before = {own: survivals[own - renewed] for own in self._needed}
            if self._integrated_period in renewed:
                before = {own: _Survival(survival.so_far) for own, survival in before.items()}
            for own, (earlier, failed) in before.items():
                if year != last_year or renewed & (all_own - own):
                    others = {name: x for period in all_own - own for name, x in as_they_come[period].items()}
                    chances[own] = self._chance(values | others, year)
                survivals[own] = _Survival(earlier, np.maximum(failed, chances[own]))
            earlier, failed = before[all_own]
            first_failure[year - 1] += earlier * (survivals[all_own].failed - failed)
            outlasting[year - 1], at_any_rate[year - 1] = survivals[frozenset()].so_far, chances[all_own]
            last_year = year
        return Histories(first_failure, outlasting, at_any_rate)
