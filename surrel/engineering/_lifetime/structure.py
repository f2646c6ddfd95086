"""A limit state and its inspections, as functions of one standard normal point."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import listing
from surrel.engineering._lifetime.inspections import BoundInspection
from surrel.engineering._lifetime.model import Response
from surrel.engineering._lifetime.timeline import TIME, Timeline, Values
from surrel.inference.evidence import LOG_LIKELIHOOD, NO_LIKELIHOOD, VIOLATION, G, Unexplained
from surrel.models.run_cache import RunCache
from surrel.probability.cases import Evened
from surrel.probability.inputs import NormalSpace

_KEPT_OUTPUTS = 4  # of the model, so that it is not run again for another year or another load


class Structure:
    """A point has `dim` coordinates: those of `space`, with one value of each load, and then each inspection's own.

    Attributes
    ----------
    stages : numpy.ndarray
        For each year, the number of inspections before it. The evidence of a stage is that of so many.
    evened : Evened
        A rare step of an input is common in `space`. The weight that makes up for it is the evidence of stage 0.
    n_evaluations, work : int
        Those of g, and what they have cost together with the model and the likelihoods.
    """

    def __init__(self, timeline: Timeline, response: Response, inspections: Sequence[BoundInspection]) -> None:
        self.timeline, self.inspections, self._response = timeline, inspections, response
        self.evened = Evened(timeline.inputs)
        self.space = NormalSpace(self.evened.inputs)
        ends = self.space.dim + np.cumsum([0, *(each.dim for each in inspections)])
        self.own_columns = [slice(start, end) for start, end in pairwise(ends)]
        self.dim = int(ends[-1])
        self.stages = np.searchsorted([each.time for each in inspections], np.arange(timeline.years), side="right")
        self._sources = sorted(timeline.sources(response.names))
        self._prepared: RunCache[tuple[Any, Callable[[Values], Array]]] = RunCache()
        self.n_evaluations = self.work = 0

    def values(self, u: Array) -> Values:
        """Return the inputs as they are drawn."""
        return dict(zip(self.space.inputs.names, self.space.to_x(u[:, : self.space.dim]).T, strict=True))

    def margin(self, values: Values, t: Any) -> Array:
        """Return g at a time, or at one for each point. NaN is a failed run."""
        now, n = self.timeline.at(values, t), len(next(iter(values.values())))
        sources = [t if name == TIME else values[name] for name in self._sources]
        key = tuple(each if np.isscalar(each) else (id(each),) for each in sources), n
        if key not in self._prepared:
            self._prepared[key] = sources, self._response.prepared(now, n)  # an array that is kept keeps its id
            self.work += n * self._response.work
        self._prepared[key] = self._prepared.pop(key)
        self._prepared.keep_latest(_KEPT_OUTPUTS)
        self.n_evaluations += n
        self.work += n
        return self._prepared[key][1](now)

    def evidence(self, u: Array, stage: int) -> Array:
        """Return the columns of `Likelihood.evaluate` for every stage up to this one, shape (stage + 1, n, columns)."""
        values, total = self.values(u), np.zeros((stage + 1, len(u), G + 1))
        if self.evened:
            total[0, :, LOG_LIKELIHOOD] = self.evened.log_weights(np.column_stack(list(values.values())))
        self.work += len(u) * sum(each.work for each in self.inspections[:stage])
        for j, (inspection, columns) in enumerate(zip(self.inspections[:stage], self.own_columns, strict=False)):
            own = inspection.evaluate(values, u[:, columns])
            total[j + 1] = total[j] + own
            for column in (VIOLATION, NO_LIKELIHOOD):
                total[j + 1, :, column] = np.maximum(total[j, :, column], own[:, column])
        return total

    def unexplained(self, stage: int) -> Unexplained:
        years = dict.fromkeys(f"{each.time:g}" for each in self.inspections[:stage])
        return Unexplained(
            f"No values of the inputs were found that agree with the inspections of year {listing(years)}. Check "
            "their units and signs, and the inputs."
        )


def log_likelihood(evidence: Array) -> Array:
    """Return it from the columns of `Structure.evidence`: −inf where an observation is violated."""
    return np.where(evidence[..., VIOLATION] <= 0, evidence[..., LOG_LIKELIHOOD], -np.inf)
