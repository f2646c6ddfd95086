"""From whatever a user gives as a model to a `BoundModel`."""

from collections.abc import Callable
from copy import copy
from typing import Any

from surrel.base.errors import SurrelError, shorten
from surrel.models.binding import BoundModel
from surrel.models.calling import Caller
from surrel.models.vectorised import VectorisedFunction
from surrel.probability.inputs import Inputs

#: How to bind a table of runs, by its class. Tables lie in the layer above, so `tables.matching` enters them here.
TABLE_BINDERS: dict[type, Callable[[Any, Inputs], BoundModel]] = {}


class ModelOver:
    """A model that is written over another, `model`, as a limit state is."""

    model: Any

    def _as_inner(self, model: Any) -> Any:
        """Return the form in which it takes another model."""
        return model


def innermost(model: Any) -> Any:
    """Return the model that gives the runs, under all that is written over it."""
    return innermost(model.model) if isinstance(model, ModelOver) else model


def with_innermost(model: Any, runs: Any) -> Any:
    """Return a model with another source of runs, such as a table, under all that is written over it."""
    if not isinstance(model, ModelOver):
        return runs
    other = copy(model)
    other.model = model._as_inner(with_innermost(model.model, runs))
    return other


def bind(model: Any, inputs: Inputs) -> BoundModel:
    """Tie any kind of model to the inputs."""
    if isinstance(model, BoundModel):
        return model
    if isinstance(model, type):
        raise SurrelError(f"{model.__name__} is a class. Create it, and fit it if it is a surrogate.")
    if hasattr(model, "_bind"):
        return model._bind(inputs)
    if type(model) in TABLE_BINDERS:
        return TABLE_BINDERS[type(model)](model, inputs)
    function = model if callable(model) else getattr(model, "predict", None)
    if not callable(function):
        hint = " Write an expression as surrel.LimitState(text)." if isinstance(model, str) else ""
        raise SurrelError(
            f"{shorten(model)} is not a model. Give a function, a Model, a LimitState or a fitted surrogate, "
            f"and then the inputs.{hint}"
        )
    return VectorisedFunction(Caller(function, inputs))
