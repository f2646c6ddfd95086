"""The one slow model behind all limit states of a design."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing
from surrel.base.expression import Expression
from surrel.base.named_arrays import Outputs
from surrel.execution.pointwise import pointwise
from surrel.learning.slow_model import SlowModel
from surrel.models.any_model import bind
from surrel.models.binding import BoundModel
from surrel.models.limit_state import LimitState, table_of
from surrel.probability.inputs import Inputs
from surrel.reliability.pf_goal import Group, groups_of


class Models(NamedTuple):
    """Each limit state as an expression of the inputs and of the outputs of `slow`, which is None if none needs it."""

    expressions: dict[str, Expression]
    slow: SlowModel | None


def models_of(limit_states: Mapping[str, Any], inputs: Inputs, has_runs: bool) -> Models:
    exact = {name: g._parsed for name, g in limit_states.items() if _needs_no_model(g, inputs)}
    for name in exact:
        bind(LimitState(limit_states[name].expression), inputs)  # which refuses an unknown name
    groups = groups_of({name: g for name, g in limit_states.items() if name not in exact}, inputs)
    slow: SlowModel | None = None
    learned: dict[str, Expression] = {}
    if len(groups) == 1:
        slow = SlowModel(groups[0].model, inputs, groups[0].expressions)
        learned = {name: groups[0].expression(name) for name in groups[0].names}
    elif groups:
        if has_runs or any(table_of(group.model) is not None for group in groups):
            raise SurrelError("With a table or runs, all limit states must be LimitStates over one model object.")
        learned = {name: e for group in groups for name, e in (group.expressions or _as_output(group)).items()}
        slow = SeveralModels(groups, inputs, learned)
    return Models({name: (exact | learned)[name] for name in limit_states}, slow)


def _needs_no_model(g: Any, inputs: Inputs) -> bool:
    return isinstance(g, LimitState) and (g.model is None or set(g._parsed.names) <= set(inputs.names))


def _as_output(group: Group) -> dict[str, Expression]:
    """Return the limit state of a model that is g itself, under an output's name of its own."""
    (name,) = group.names
    label = f"limit state {name!r}".replace("`", "'")
    return {name: Expression(f"`{label}`")}


class SeveralModels(SlowModel):
    """Models that are all run at each point. The runs of each count, and a stored point only if all have it."""

    def __init__(self, groups: Sequence[Group], inputs: Inputs, expressions: Mapping[str, Expression]) -> None:
        self.parts = [SlowModel(group.model, inputs, group.expressions) for group in groups]
        used = [{name for own in group.names for name in expressions[own].names} - set(inputs) for group in groups]
        if shared := set().union(*(a & b for a, b in combinations(used, 2))):
            raise SurrelError(f"Two models have an output of the same name: {listing(sorted(shared))}. Rename one.")
        labels = [None if group.expressions else names.pop() for group, names in zip(groups, used, strict=True)]
        super().__init__(_SideBySide(self.parts, labels), inputs, expressions)

    def stored_points(self, analysis: str | None) -> Array:
        x = self.parts[0].stored_points(analysis)
        for part in self.parts[1:]:
            store = pointwise(part.runner.model)
            if store is None:
                return x[:0]
            held = set(store.keys(part.stored_points(analysis)))
            x = x[np.array([key in held for key in store.keys(x)], dtype=bool)]
        return x


class _SideBySide(BoundModel):
    """The outputs in use of several models. One that is g itself has a label."""

    def __init__(self, parts: Sequence[SlowModel], labels: Sequence[str | None]) -> None:
        self._runners, self._labels = [part.runner for part in parts], labels
        self.received = tuple(dict.fromkeys(name for part in parts for name in part.space.received.inputs))
        self.surrogate = next(filter(None, (runner.model.surrogate for runner in self._runners)), None)

    def evaluate(self, x: Array) -> Outputs:
        for runner in self._runners:
            runner.forget_outputs()
        values = [runner.run(x, remember=False) for runner in self._runners]
        names: list[str] = []
        for runner, label, y in zip(self._runners, self._labels, values, strict=True):
            if np.isnan(y).all():  # then its outputs are not known
                return Outputs(np.full((len(x), 1), np.nan), None)
            if label and len(runner.output_names) != 1:
                outputs = listing(runner.output_names)
                raise SurrelError(f"The {label} must be one output, not {outputs}. Use LimitState(expression, model).")
            names += [label] if label else runner.output_names
        return Outputs(np.hstack(values), tuple(names))

    def warnings(self) -> list[str]:
        return [note for runner in self._runners for note in runner.model.warnings()]
