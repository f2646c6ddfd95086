"""The inputs as a model meets them over the whole life, and the normal space in which it is learned.

A changed input is one input of the emulator, whatever it depends on. So the runs of other analyses serve too.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError
from surrel.engineering._lifetime.timeline import TIME, Timeline, Values
from surrel.learning.space import FARTHEST_SCORE, SortedNormalSpace
from surrel.probability.distribution import Distribution, normal_score
from surrel.probability.families import Constant
from surrel.probability.inputs import Inputs, NormalSpace, rebuilt, subset
from surrel.probability.steps import FEW_VALUES, Levels
from surrel.sampling.wide_sample import wide_density

_SCORES = np.linspace(-7, 7, 57)  # of a table of quantiles; beyond them lies a probability of 1e-12
_SAMPLES, _AT_EITHER_END = 20_000, 0.01  # that give it, and their share at the first and at the last moment
_EVEN_SHARE = 0.01  # of the usual range, that is spread evenly over the scores, so that the table rises strictly
_ROUNDING = 1e-4  # of that range, by which a table of runs may round a value past an end
_USUAL_SCORE = 3.0  # within which the usual range lies
_TIME_DIGITS = 9  # so that a year is whole again after the way through normal space


class Span(Distribution):
    """The values that an input takes at a random time of the life, from its `quantiles` at `_SCORES`."""

    family = "span"

    def __init__(self, quantiles: Array, unit: str | None = None) -> None:
        least, whole = quantiles[0], np.ptp(quantiles)
        low, self._median, high = np.interp([-_USUAL_SCORE, 0, _USUAL_SCORE], _SCORES, quantiles)
        self._usual = (high - low) or whole
        evening = np.linspace(0, 1, len(_SCORES)) - (quantiles - least) / whole
        self._table = quantiles + _EVEN_SHARE * self._usual * evening
        super().__init__({"quantiles": quantiles})
        self._written = {"dist": self.family, "unit": unit}

    def _x(self, u: Array) -> Array:
        return np.interp(u, _SCORES, self._table)

    def _u(self, x: Array) -> Array:
        return np.interp(x, self._table, _SCORES)

    def _log_density(self, x: Array) -> Array:
        raise NotImplementedError

    def to_normal(self, x: ArrayLike) -> Array:
        """Return the normal scores: finite at the ends, where a run at t = 0 lies, and infinite beyond them."""
        x, slack = floats("x", x), _ROUNDING * self._usual
        return np.select([x < self._table[0] - slack, x > self._table[-1] + slack], [-np.inf, np.inf], self._u(x))

    def variable(self, u: Array, physical: bool) -> Array:
        """Return the standardised value, or unless `physical` its logarithm. An output is smooth in these, not in u."""
        x = self.from_normal(u)
        offset = x - self._median if physical or self._table[0] <= 0 else self._median * np.log(x / self._median)
        return 2 * _USUAL_SCORE * offset / self._usual


class _Time(Span):
    """A random time of the life. Its other variable is its root, with which much decay begins."""

    def __init__(self, years: int) -> None:
        super().__init__(years * np.r_[0, ndtr(_SCORES[1:-1]), 1])

    def _x(self, u: Array) -> Array:
        return np.round(super()._x(u), _TIME_DIGITS)

    def variable(self, u: Array, physical: bool) -> Array:
        if physical:
            return super().variable(u, physical)
        return 2 * _USUAL_SCORE * (np.sqrt(self.from_normal(u)) - np.sqrt(self._median)) / np.sqrt(self._usual)


def over_life(timeline: Timeline) -> Inputs:
    """Return the inputs with t, and each changed one as it is at a random time. Those depend on no other."""
    inputs = timeline.inputs
    spans = {name: _span_of(name, timeline) for name in timeline.changes}
    spans[TIME] = _Time(timeline.years)
    variables = {name: spans[name] if name in spans else inputs[name] for name in timeline.names}
    unchanged = [name for name in inputs if name not in spans]
    return rebuilt(subset(inputs, unchanged), variables) if unchanged else Inputs(variables)


def _span_of(name: str, timeline: Timeline) -> Distribution:
    """Tabulate a changed input from a wide sample. It is the same every time, as the runs depend on it."""
    rng, sources = np.random.default_rng(0), timeline.sources([name])
    space = NormalSpace(subset(timeline.inputs, [each for each in timeline.inputs if each in sources or each == name]))
    density = wide_density(max(space.dim, 1))
    u = density.sample(_SAMPLES, rng)
    t = timeline.years * np.clip(rng.uniform(-_AT_EITHER_END, 1 + _AT_EITHER_END, _SAMPLES), 0, 1)
    values = dict(zip(space.inputs.names, space.to_x(u[:, : space.dim]).T, strict=True))
    x = timeline.changes[name](values | {TIME: t}) + np.zeros(_SAMPLES)
    order = np.argsort(x)
    order = order[np.isfinite(x[order])]
    if not len(order):
        raise SurrelError(f"The change of {name!r} has no finite value at any time.")
    weights = np.exp(density.log_weights(u))[order]
    weights /= weights.sum()
    if (count := len(np.unique(x[order]))) <= FEW_VALUES:  # such as a switch, which has no values in between
        return Levels(x[order], weights) if count > 1 else Constant(value=x[order[0]])
    scores = normal_score(np.cumsum(weights) - weights / 2, np.cumsum(weights[::-1])[::-1] - weights / 2)
    return Span(np.interp(_SCORES, scores, x[order]), timeline.inputs[name].unit)


class LifeSpace(SortedNormalSpace):
    """The space of the inputs `over_life`. `spans` are by axis."""

    received: "LifeSpace"

    def __init__(self, inputs: Inputs, received: Collection[str] | None = None) -> None:
        super().__init__(inputs, received)
        if self.received is not self:
            self.received = LifeSpace(self.received.inputs)
        self.spans = {j: law for j, name in enumerate(self.names) if isinstance(law := inputs[name], Span)}

    def variables(self, u: Array, physical: bool) -> Array:
        z = super().variables(u, physical)
        for j, law in self.spans.items():
            z[:, j] = law.variable(u[:, j], physical)
        return z

    def of_values(self, values: Values, n: int) -> Array:
        """Return the points at which the inputs have these values, or the nearest that there are."""
        u = self.to_u(as_columns(values, self.inputs.names, n))
        return np.clip(np.nan_to_num(u), -FARTHEST_SCORE, FARTHEST_SCORE)


def as_columns(values: Values, names: Collection[str], n: int) -> Array:
    x = np.empty((n, len(names)), order="F")
    for j, name in enumerate(names):
        x[:, j] = values[name]
    return x
