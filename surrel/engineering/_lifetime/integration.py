"""Integrating one input out in closed form, which is possible where g is linear in it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.engineering._lifetime.searches import Failures
from surrel.engineering._lifetime.structure import Structure
from surrel.engineering._lifetime.timeline import Values
from surrel.probability.distribution import Distribution
from surrel.probability.inputs import dependent_groups

_ENDS, _PROBES = (-7.0, 7.0), (-3.0, 0.0, 2.0, 4.0)  # normal scores that give the line, and that test it
_POINTS = 300  # of each failure region, at which it is tested
_LINEAR = 1e-9  # relative; round-off stays far below it
_AT_ROOT = 1e-12  # of the distance between the ends, so that a single value at which g is 0 counts as failure
_LOAD_PREFERENCE = 2.0  # a load that is integrated out need not be drawn for every period
_MOST_TRIED = 4


class Integrated(NamedTuple):
    """An input in which g is linear. It harms when it is high if `side` is 1, and when it is low if that is −1."""

    name: str
    axis: int
    law: Distribution
    ends: Array
    side: float

    def margins(self, structure: Structure, values: Values, t: Any, at: Array) -> list[Array]:
        """Return g with this input at each of some values."""
        n = len(values[self.name])
        return [structure.margin(values | {self.name: np.full(n, x)}, t) for x in at]

    def chance(self, structure: Structure, values: Values, t: Any) -> Array:
        """Return the probability of failure, given all other inputs. Where g has no value, that is 1."""
        low, high = self.margins(structure, values, t, self.ends)
        with np.errstate(all="ignore"):
            share = low / (low - high)
        falls, rises = (sloped & np.isfinite(share) for sloped in (high < low, high > low))
        roots = self.ends[0] + (share + np.where(falls, -_AT_ROOT, _AT_ROOT)) * np.ptp(self.ends)
        if falls.all():
            return self.law.sf(roots)
        chance = 1.0 - ((low > 0) & (high > 0))
        chance[falls], chance[rises] = self.law.sf(roots[falls]), self.law.cdf(roots[rises])
        return chance


def integrated_input(structure: Structure, found: Sequence[Failures], rng: np.random.Generator) -> Integrated | None:
    """Return the most important input that can be integrated out. It is independent, and no inspection tells of it."""
    if not found:
        return None
    timeline, space = structure.timeline, structure.space
    inspected = timeline.sources(name for each in structure.inspections for name in each.names) - set(timeline.periods)
    barred = inspected | {name for group in dependent_groups(timeline.inputs) for name in group}
    shifts = np.mean([np.abs(np.average(each.u, axis=0, weights=each.weights)) for each in found], axis=0)
    worth = {
        name: shifts[axis] * (_LOAD_PREFERENCE if name in timeline.periods else 1.0)
        for axis, name in enumerate(space.names)
        if name not in barred
    }
    u = np.vstack([each.u[:_POINTS] for each in found])
    own_years = np.concatenate([np.full(len(each.u[:_POINTS]), each.year) for each in found])
    years = np.r_[own_years, rng.integers(1, timeline.years + 1, len(u))].astype(float)
    values = structure.values(np.vstack([u, u]))
    for name in sorted(worth, key=lambda name: -worth[name])[:_MOST_TRIED]:
        law = timeline.inputs[name]
        candidate = Integrated(name, space.names.index(name), law, law.from_normal(_ENDS), 0.0)
        if side := _harmful_side(candidate, structure, values, years):
            return candidate._replace(side=side)
    return None


def _harmful_side(candidate: Integrated, structure: Structure, values: Values, years: Array) -> float:
    """Return the side on which an input harms; 0 unless g is linear in it, with slopes of one sign."""
    ends, probes = candidate.ends, candidate.law.from_normal(_PROBES)
    low, high, *at_probes = candidate.margins(structure, values, years, np.r_[ends, probes])
    tests = [*zip(probes, at_probes, strict=True), (values[candidate.name], structure.margin(values, years))]
    with np.errstate(all="ignore"):
        for x, g in tests:
            line = low + (high - low) * (x - ends[0]) / np.ptp(ends)
            is_same = (g == low) & (g == high) | (np.isnan(g) & np.isnan(low) & np.isnan(high))
            if not (is_same | (np.isfinite(line) & (abs(g - line) <= _LINEAR * (abs(low) + abs(high))))).all():
                return 0.0
    return float((high < low).any()) - float((high > low).any())
