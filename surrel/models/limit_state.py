"""Limit states written as expressions over inputs and a model's outputs."""

from collections.abc import Collection
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten
from surrel.base.expression import Expression, columns_named
from surrel.base.named_arrays import Outputs
from surrel.models.any_model import TABLE_BINDERS, ModelOver, bind, innermost
from surrel.models.binding import BoundModel, WrappedModel
from surrel.models.run_cache import RunCache, exact_keys
from surrel.models.used_outputs import UsedOutputs, columns_for
from surrel.probability.inputs import Inputs

# Enough runs of a slow model to fit a plane through them, in little memory.
_MOST_INNER_RUNS = 2000
# The step of a central difference, in standard deviations. Near the cube root of round-off, its error is least.
_DIFFERENCE_STEP = 1e-5


def margin(text: str) -> Expression:
    """Parse a limit state, and refuse one that is true or false. A `where` may mean its 0 as failure."""
    expression = Expression(text)
    if expression.is_condition and not expression.is_choice:
        raise _not_a_margin(text)
    return expression


def _not_a_margin(text: str) -> SurrelError:
    return SurrelError(
        f"The limit state {shorten(text)} is a comparison. Write a margin that is zero or "
        'negative at failure, such as "capacity - load".'
    )


class LimitState(ModelOver):
    """A limit state g as an expression. Failure is g ≤ 0.

    Parameters
    ----------
    expression : str
        Over the names of the inputs and of the model's outputs, such as ``"capacity - load"``. It has
        ``+ - * /``, powers (``**`` or ``^``), comparisons, ``pi``, and sqrt, exp, log, log10, sin, cos, tan,
        asin, acos, atan, atan2, tanh, abs, floor, ceil, round, min, max and where. With one argument, max, min, sum
        and mean reduce a curve, as in ``"3.9 - max(abs(u))"``. A name with spaces goes in backticks. At most 200,000
        characters, nested 100 deep.
    model : optional
        Any kind of model. Outputs without names are ``y``, or ``y1``, ``y2``, ... A single such output also
        answers to the one name in the expression that is not an input, and so do several as a curve.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"fy": sr.Normal(mean=500, std=40), "load": sr.Normal(mean=600, std=60)})
    >>> g = sr.LimitState("capacity - load", lambda fy: {"capacity": 2 * fy})
    >>> round(sr.reliability.form(g, inputs).beta, 2)
    4.0
    """

    def __init__(self, expression: str, model: Any = None) -> None:
        self._parsed = margin(expression)
        self.expression = expression
        self.model = model

    def _bind(self, inputs: Inputs) -> BoundModel:
        bound = Expressions({"g": self._parsed}, self.model)._bind(inputs)
        if self._parsed.is_condition and bound.cheap:  # if its 0 stood for failure, the medians would not give it
            medians = inputs.from_normal(np.zeros((1, len(inputs))))
            if bound.evaluate(medians).values[0, 0] <= 0:
                raise _not_a_margin(self.expression)
        return bound

    def __repr__(self) -> str:
        return f"LimitState({self.expression!r}" + (")" if self.model is None else f", {self.model!r})")


def table_of(model: Any) -> Any:
    """Return the table of runs that is the model, or that it is written over; else None."""
    inner = innermost(model)
    return inner if type(inner) in TABLE_BINDERS else None


class Expressions:
    """A model whose outputs are named expressions, over the inputs and the outputs of another model."""

    def __init__(self, expressions: dict[str, Expression], model: Any = None) -> None:
        self._expressions, self._model = expressions, model

    def _bind(self, inputs: Inputs) -> BoundModel:
        inner = _NoModel() if self._model is None else bind(self._model, inputs)
        return BoundExpressions(self._expressions, inputs, inner)


class _NoModel(BoundModel):
    """The inner model of expressions over the inputs alone."""

    cheap = True
    names = received = ()

    def evaluate(self, x: Array) -> Outputs:
        return Outputs(np.empty((len(x), 0)), ())


class InnerRun(NamedTuple):
    """A run of the model under a limit state: its point, the outputs that are used, and whether any margin fails."""

    x: Array
    outputs: dict[str, float]
    fails: bool


class BoundExpressions(WrappedModel):
    """Named expressions over the inputs and the outputs of an inner model."""

    def __init__(self, expressions: dict[str, Expression], inputs: Inputs, inner: BoundModel) -> None:
        super().__init__(inner)
        self._inputs, self._used = inputs, UsedOutputs(expressions, inputs)
        self.names = tuple(expressions)
        if inner.received is not None:
            self.received = tuple(name for name in inputs if name in self._used.inputs or name in inner.received)
        if inner.names is not None:
            self._used.match(inner.names)
            self.inner = inner.used_for(columns_for(self._used.names, inner.names))
        self._inner_has_branches = inner.cheap and inner.has_branches
        self.has_branches = self._inner_has_branches or any(item.has_branches for item in expressions.values())
        self._cache: RunCache[InnerRun] = RunCache()
        self._for_gradients: RunCache[Outputs] = RunCache()

    @property
    def inner_runs(self) -> list[InnerRun]:
        """The latest runs of a slow inner model. They are kept only if the expressions have branches."""
        return list(self._cache.values())

    def over(self, inner: BoundModel) -> "BoundExpressions":
        """Return the same expressions over another inner model."""
        return BoundExpressions(self._used.as_written, self._inputs, inner)

    def outputs_in_use(self) -> BoundModel:
        """Return the inner model with only the outputs that these expressions use, under the names that they use."""
        return _OutputsInUse(self.inner, self._used)

    def used_for(self, outputs: Collection[str]) -> BoundModel:
        """Tell the inner model which of its outputs these expressions need."""
        if self.inner.names is None:
            return self
        needed = [name for own, item in self._used.expressions.items() if own in outputs for name in item.names]
        narrowed = copy(self)
        needed = [name for name in needed if name not in self._inputs]
        narrowed.inner = self.inner.used_for(columns_for(needed, self.inner.names))
        return narrowed

    def _run_inner(self, x: Array) -> tuple[Array, tuple[str, ...]]:
        """Return the inner model's outputs, and the names by which the expressions know them."""
        if self.has_jacobian and not self.cheap and len(x) == 1:  # a search needs g and its gradient at such a point
            (outputs,) = self._for_gradients.fetch(exact_keys(x), lambda rows: [self.inner.evaluate(x)])
            self._for_gradients.keep_latest(_MOST_INNER_RUNS)
        else:
            outputs = self.inner.evaluate(x)
        return self._resolved(x, outputs)

    def _resolved(self, x: Array, outputs: Outputs) -> tuple[Array, tuple[str, ...]]:
        if outputs.all_failed:
            return np.full((len(x), len(self._used.names)), np.nan), self._used.names
        return self._used.resolved(x, outputs)

    def of_outputs(self, x: Array, outputs: Outputs) -> Array:
        """Return the expressions' values, from the outputs that the inner model has at these points."""
        return self._apply(x, *self._resolved(x, outputs))

    def _by_name(self, x: Array, y: Array, names: tuple[str, ...]) -> dict[str, Array]:
        return dict(zip(names, y.T, strict=True)) | dict(zip(self._inputs.names, x.T, strict=True))

    def _apply(self, x: Array, y: Array, names: tuple[str, ...]) -> Array:
        # A failed run stays one, whichever branch of where() is taken.
        failed = np.isnan(y).all(axis=1) if names else np.zeros(len(x), dtype=bool)
        result = np.full((len(x), len(self._used.expressions)), np.nan, order="F")
        if len(x) and failed.all():  # then it is not known which outputs are curves
            return result
        values = self._by_name(x, y, names)
        for j, expression in enumerate(self._used.expressions.values()):
            result[:, j] = expression(values)
        result[failed] = np.nan
        return result

    def evaluate(self, x: Array) -> Outputs:
        y, names = self._run_inner(x)
        margins = self._apply(x, y, names)
        if self.has_branches and not self.cheap:
            latest = slice(-_MOST_INNER_RUNS, None)
            self._remember(x[latest].copy(), y[latest], names, margins[latest])
        return Outputs(margins, self.names)

    def _remember(self, x: Array, y: Array, names: tuple[str, ...], margins: Array) -> None:
        if np.isnan(y).all():
            return
        columns = columns_for(self._used.names, names)
        if self._cache and list(next(iter(self._cache.values())).outputs) != columns:
            self._reduce_remembered(columns)
        places = {name: j for j, name in enumerate(names)}
        used = y[:, [places[name] for name in columns]].tolist()
        fails = (np.fmin.reduce(margins, axis=1) <= 0).tolist()
        for key, point, outputs, failing in zip(exact_keys(x), x, used, fails, strict=True):
            self._cache[key] = InnerRun(point, dict(zip(columns, outputs, strict=True)), failing)
        self._cache.keep_latest(_MOST_INNER_RUNS)

    def _reduce_remembered(self, columns: list[str]) -> None:
        """Give the earlier runs the outputs of the latest, once a curve has turned out to differ in length."""
        for key, run in self._cache.items():
            values = dict(zip(self._inputs.names, run.x, strict=True)) | run.outputs
            values |= {name: float(self._used.reductions[name](values)) for name in columns if name not in values}
            self._cache[key] = run._replace(outputs={name: values[name] for name in columns})

    def branches(self, x: Array) -> Array:
        """Return the branches of these expressions, and those of a cheap inner model."""
        values = self._by_name(x, *self._run_inner(x))
        switches = [switch for item in self._used.expressions.values() for switch in item.switches(values)]
        sides = [np.broadcast_to(switch > 0, len(x)) for switch in switches]
        if self._inner_has_branches:
            sides.append(self.inner.branches(x))
        return np.column_stack(sides or [np.zeros(len(x), dtype=bool)])

    def jacobian(self, x: Array) -> Array:
        """Apply the chain rule, by differences of the expressions alone along the model's tangents."""
        y, names = self._run_inner(x)
        tangents = self.inner.jacobian(x)
        if tangents.shape[1] != y.shape[1]:
            raise SurrelError("A gradient can be given only for a model with one output.")
        spreads = np.array([self._inputs[name].std for name in self._inputs.names])
        h = _DIFFERENCE_STEP * np.where((spreads > 0) & np.isfinite(spreads), spreads, 1.0)
        slopes = []
        for point, output, tangent in zip(x, y, tangents, strict=True):
            dx, dy = np.diag(h), h[:, None] * tangent.T
            rise = self._apply(point + dx, output + dy, names) - self._apply(point - dx, output - dy, names)
            slopes.append(rise.T / (2 * h))
        return np.array(slopes)

    def std(self, x: Array) -> Array:
        """Add up what each output's error can do. Their correlation is unknown, so take the worst."""
        y, names = self._run_inner(x)
        errors = self.inner.std(x)
        centre = self._apply(x, y, names)
        total = np.zeros(centre.shape)
        for name in self._used.names:
            own = np.isin(names, columns_named(name, names))
            steps = [np.where(own, errors, 0.0)]
            if own.sum() > 1:  # a curve may shift, or stretch about its mean
                steps.append(steps[0] * np.sign(y - y[:, own].mean(axis=1, keepdims=True)))
            changes = [np.abs(self._apply(x, y + sign * step, names) - centre) for step in steps for sign in (1, -1)]
            total += np.fmax.reduce(changes)
        return total

    def members(self, x: Array) -> Array:
        _, names = self._run_inner(x[:1])
        return np.array([self._apply(x, values, names) for values in self.inner.members(x)])

    def warnings(self) -> list[str]:
        """Pass on the inner model's warnings, and say if it was run for nothing."""
        if self._used.names or isinstance(self.inner, _NoModel):
            return self.inner.warnings()
        return [*self.inner.warnings(), "The limit state uses none of the model's outputs."]


class _OutputsInUse(WrappedModel):
    def __init__(self, inner: BoundModel, used: UsedOutputs) -> None:
        super().__init__(inner)
        self._used = used

    def evaluate(self, x: Array) -> Outputs:
        outputs = self.inner.evaluate(x)
        if outputs.all_failed:
            return outputs
        values, names = self._used.resolved(x, outputs)
        places = {name: j for j, name in enumerate(names)}
        columns = columns_for(self._used.names, places)
        return Outputs(values[:, [places[name] for name in columns]], tuple(columns))
