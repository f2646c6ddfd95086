"""The one interface through which methods see a model, whatever kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, suggestion
from surrel.base.named_arrays import Outputs

if TYPE_CHECKING:  # it loads scipy, which a worker process can start without
    from surrel.probability.inputs import Inputs


class BoundModel(ABC):
    """A model tied to the columns of one `Inputs`. Every `x` is an (n, d) array in that order.

    A kind of model joins in by giving its class a method ``_bind(inputs)`` that returns one of these.
    """

    #: An expression or a surrogate: runs cost next to nothing, and have no noise.
    cheap = False
    #: A function that gets whole batches in this process. It may be as quick as an expression, or take hours.
    vectorised = False
    #: A table in which runs are looked up, so that any other point is an error.
    is_table = False
    #: The inputs on which the outputs may depend. None if that is not known.
    received: tuple[str, ...] | None = None
    #: The fitted surrogate behind the outputs, if any. Then `std`, `members` and `outside` are available.
    surrogate: Any = None
    #: Whether `jacobian` is available.
    has_jacobian = False
    #: Whether it has an expression with a step or a kink, so that `branches` is available.
    has_branches = False
    #: The output names, where they are known before any run.
    names: tuple[str, ...] | None = None

    @property
    def bound_surrogate(self) -> Any:
        """The `surrogate` as it is bound, which knows the outputs in use and what is wrong with their runs."""
        return None

    @abstractmethod
    def evaluate(self, x: Array) -> Outputs:
        """Run the model at all points as one batch. A failed run is NaN."""

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of the outputs by the inputs, shape (n, m, d)."""
        raise NotImplementedError

    def std(self, x: Array) -> Array:
        """Return a surrogate's error, shape (n, m): 1.96 times it is the half-width of a 95% band."""
        raise NotImplementedError

    def members(self, x: Array) -> Array:
        """Return a surrogate's outputs by each member of its ensemble, shape (members, n, m); it may be alone."""
        raise NotImplementedError

    def outside(self, x: Array) -> Array:
        """Return, for each point, whether it lies outside the runs that a surrogate was trained on."""
        raise NotImplementedError

    def branches(self, x: Array) -> Array:
        """Return on which side of each step or kink of its expressions the points lie, as (n, k) booleans."""
        raise NotImplementedError

    def used_for(self, outputs: Collection[str]) -> "BoundModel":
        """Return the model with the same columns, whose `outside` and `warnings` concern only these outputs."""
        return self

    def add_runs(self, advice: str) -> str:
        """Return advice to add runs to the surrogate, unless its runs have a fault that more would not cure."""
        if self.bound_surrogate is None or self.bound_surrogate.more_runs_help():
            return advice
        return "See the warning on the surrogate first."

    def warnings(self) -> list[str]:
        """Return what every result on this model should say, such as why runs failed or that Q² is low."""
        return []


class WrappedModel(BoundModel):
    """A model built on an `inner` one, whose cost, surrogate and warnings it shares.

    If the inner model is bound to other inputs, `columns` says where those stand among its own.
    """

    def __init__(self, inner: BoundModel, columns: list[int] | None = None) -> None:
        self.inner, self.columns = inner, columns
        for name in ("cheap", "vectorised", "is_table", "received", "surrogate", "has_jacobian"):
            setattr(self, name, getattr(inner, name))

    @property
    def bound_surrogate(self) -> Any:
        return self.inner.bound_surrogate

    def outside(self, x: Array) -> Array:
        return self.inner.outside(x if self.columns is None else x[:, self.columns])

    def warnings(self) -> list[str]:
        return self.inner.warnings()


def columns_of(needed: Sequence[str], inputs: "Inputs", user: str) -> list[int]:
    """Return where the inputs that a model needs stand among those of the analysis."""
    index = {name: j for j, name in enumerate(inputs.names)}
    for name in needed:
        if name not in index:
            raise SurrelError(f"{user} needs {name!r}, which is not an input. {suggestion(name, index)}")
    return [index[name] for name in needed]
