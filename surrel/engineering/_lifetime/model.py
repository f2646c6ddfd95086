"""The model under a limit state: run directly where it is cheap, or else through the emulator."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing
from surrel.base.expression import Expression
from surrel.base.named_arrays import Outputs
from surrel.engineering._lifetime.spaces import LifeSpace, as_columns
from surrel.engineering._lifetime.timeline import Values
from surrel.inference.evidence import MeasuredModel, Measurements
from surrel.learning.runs import Runs
from surrel.models.any_model import ModelOver, bind
from surrel.models.binding import BoundModel, WrappedModel
from surrel.models.limit_state import LimitState
from surrel.probability.inputs import Inputs
from surrel.reliability.pf_goal import PfState
from surrel.surrogates.emulation import responses

_WHOLE = "limit state"  # the output of a model that is g itself; no input has such a name
#: What a prediction costs, in evaluations of an expression.
EMULATOR_WORK = 20


def parts_of(g: Any) -> tuple[Expression, Any]:
    """Return a limit state as an expression and the model whose outputs it may name."""
    return (g._parsed, g.model) if isinstance(g, LimitState) else (Expression(f"`{_WHOLE}`"), _Whole(g))


class _Whole(ModelOver):
    def __init__(self, model: Any) -> None:
        self.model = model

    def _bind(self, inputs: Inputs) -> BoundModel:
        return _BoundWhole(bind(self.model, inputs))


class _BoundWhole(WrappedModel):
    names = (_WHOLE,)

    def evaluate(self, x: Array) -> Outputs:
        outputs = self.inner.evaluate(x)
        if len(outputs.labels) > 1:
            raise SurrelError(
                f"A limit state needs one output, but there are {len(outputs.labels)}: {listing(outputs.labels)}. "
                "Say what failure is with LimitState(expression, model)."
            )
        return Outputs(outputs.values, self.names)


class LifeModel(MeasuredModel):
    """A model over the inputs `over_life`, with the outputs that g and some inspections use."""

    space: LifeSpace
    g: Expression

    def __init__(self, model: Any, inputs: Inputs, measurements: Sequence[Measurements], g: Expression) -> None:
        super().__init__(model, inputs, measurements, g)
        self.space = LifeSpace(inputs, self.space.received.inputs.names)
        received = self.runner.model.received if self.table is None else self.table.input_names
        #: The inputs on which the outputs may depend.
        self.received = tuple(inputs.names if received is None else received)

    def at(self, values: Values, n: int) -> Runs:
        """Run it where the inputs have these values."""
        x = as_columns(values, self.space.inputs.names, n)
        return self._runs(self.runner, x, x[:, :0])


class Response(NamedTuple):
    """How g follows from the inputs, in a slow step and a quick one.

    `prepared` takes values of which only those in `names` count, and returns g as a function of all values. `work` is
    what that first step costs, in evaluations of an expression.
    """

    prepared: Callable[[Values, int], Callable[[Values], Array]]
    names: Collection[str]
    work: int


def _points(values: Values, n: int, space: LifeSpace | None = None) -> responses.Points:
    def variables(physical: bool) -> Array:
        assert space is not None
        return space.variables(space.of_values(values, n), physical)

    return responses.Points(n, variables, values.__getitem__)


def without_model(g: Expression) -> Response:
    return Response(lambda _, n: lambda values: _points(values, n).evaluate(g, {}), (), 0)


def on_model(model: LifeModel) -> Response:
    def prepared(received: Values, n: int) -> Callable[[Values], Array]:
        runs = model.at(received, n)
        return lambda values: runs.evaluate(model.g, _points(values, n))

    return Response(prepared, model.received, 1)


def on_emulator(model: LifeModel, state: PfState) -> Response:
    """Return g on the emulator of a goal's state. It is NaN where runs are expected to fail."""
    surrogate, space = state.current.whole, model.space.received

    def prepared(received: Values, n: int) -> Callable[[Values], Array]:
        points = _points(received, n, space)
        outputs = {name: output.value(points.mean) for name, output in surrogate.outputs.items()}
        works = True if surrogate.breakdown is None else points.mean(surrogate.breakdown) > 0
        return lambda values: np.where(works, _points(values, n).evaluate(surrogate.expression, outputs), np.nan)

    in_reductions = [name for each in model.g.without_reductions()[1].values() for name in each.names]
    names = {*space.inputs.names, *(name for name in in_reductions if name in model.space.inputs)}
    return Response(prepared, names, EMULATOR_WORK)
