"""Calling a user's function: by input name or with one array, and with a batch or with single points."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Any

import numpy as np

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError
from surrel.base.named_arrays import Outputs, as_outputs
from surrel.base.progress import RUNS, Progress
from surrel.base.unequal_curves import with_padding
from surrel.models.binding import columns_of
from surrel.models.layout import RunLayout

if TYPE_CHECKING:
    from surrel.probability.inputs import Inputs

CONVENTION = (
    "A model is called with many points at once: either its parameters are input names and each gets a 1-D "
    "array, or its one parameter gets an (n, d) array with a row for each point, so that the first input is "
    "x[:, 0], not x[0]. It returns one value or row for each point. For code that handles one point at a "
    "time, use surrel.Model(f, vectorized=False)."
)
_RESULT = "The model's result"


def label(function: Any) -> str:
    """Name a function in a message."""
    name = getattr(function, "__name__", "<lambda>")
    return "The model function" if name == "<lambda>" else f"The function {name}"


class Caller:
    """Calls a function with an (n, d) array of points, or with one point, in the way that it asks for.

    `columns` are those of the inputs that it receives, by name. `notes` warn of a parameter that may be misspelt.
    """

    def __init__(self, function: Callable[..., Any], inputs: "Inputs") -> None:
        self.function, self.label = function, label(function)
        try:
            parameters = list(signature(getattr(function, "pyfunc", function)).parameters.values())
        except (TypeError, ValueError):  # compiled code, which takes its argument by position
            parameters = [Parameter("args", Parameter.VAR_POSITIONAL)]
        kinds = {p.kind for p in parameters}
        fixed = function.keywords if isinstance(function, partial) else {}
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name not in fixed]
        required = [p for p in named if p.default is p.empty]
        needed = [p for p in named if p.default is p.empty or p.name in inputs]
        if len(required) == 1 and required[0].name not in inputs and required[0].kind != Parameter.KEYWORD_ONLY:
            self.by_name = False
        else:
            self.by_name = bool(needed) or Parameter.VAR_POSITIONAL not in kinds
        names = [p.name for p in needed] if self.by_name else list(inputs.names)
        if self.by_name and Parameter.VAR_KEYWORD in kinds:
            names += [name for name in inputs.names if name not in names and name not in fixed]
        self.columns = dict(zip(names, columns_of(names, inputs, self.label), strict=True))
        self._positional = [p.name for p in needed if p.kind == p.POSITIONAL_ONLY]
        unused = {name.casefold(): name for name in inputs.names if name not in self.columns}
        self.notes = [
            f"{self.label} takes its default for {p.name}, and not the input {unused[p.name.casefold()]}. If they "
            "are the same thing, spell them alike."
            for p in named
            if p not in needed and p.name.casefold() in unused
        ]

    def __call__(self, x: Array) -> Any:
        """Call the function on copies, so that it cannot change the points."""
        if self.by_name:
            values = {name: x[:, j].copy() if x.ndim == 2 else float(x[j]) for name, j in self.columns.items()}
            by_position = [values.pop(name) for name in self._positional]
            answer = self.function(*by_position, **values)
        else:
            answer = self.function(x.copy())
        if isinstance(answer, bool) or getattr(answer, "dtype", None) == "bool":
            raise SurrelError(
                f"{self.label} returned true or false. A limit state is a margin that is zero or negative "
                "at failure, such as R - S. For an indicator as a response, return it as a float."
            )
        return answer


class BatchCalls:
    """The calls of one vectorised function, with a check of each answer's shape, and what they have shown of it."""

    def __init__(self, caller: Caller) -> None:
        self._caller, self._name = caller, caller.label
        self._rows_are_points = caller.by_name
        self._has_run_singly = False
        self.layout = RunLayout(caller.label)
        #: The outputs that are one curve for all points, as an axis often is. None until an answer has shown them.
        self._shared: set[Any] | None = None
        #: False for code that breaks on a batch of one point, as some does after np.squeeze.
        self.takes_single_points = True
        #: Whether a point's value depends on the others of its batch.
        self.mixes = False
        #: The time taken by all calls.
        self.seconds = 0.0

    def run(self, x: Array) -> Outputs:
        """Run the points as one batch, unless its answer could be misread."""
        n, d = x.shape
        if n == d > 1 and not self._rows_are_points:  # x[0] - x[1] would pass for an answer
            return self._joined([self.run(x[:1]), self.run(x[1:])])
        outputs = self._call(x)
        if n > 1 and outputs.values.size == 1:  # a constant, or a sum over all points: singly, both are right
            outputs = self.singly(x)
            self.mixes |= len(np.unique(outputs.values)) > 1
        if len(outputs.values) != n:
            raise SurrelError(f"{self._name} returned {len(outputs.values)} values for {n} point(s). {CONVENTION}")
        self._rows_are_points |= n != d
        self._has_run_singly |= n == 1
        return outputs

    def _call(self, x: Array) -> Outputs:
        start = time.perf_counter()
        try:
            answer = self._caller(x)
        except SurrelError:
            raise
        except Exception as error:
            hint = f" {CONVENTION}" if isinstance(error, TypeError | ValueError | IndexError) else ""
            raise SurrelError(f"{self._name} raised {type(error).__name__}: {error}.{hint}") from error
        self.seconds += time.perf_counter() - start
        if answer is None:
            raise SurrelError(f"{self._name} returned None. Is its return statement missing?")
        answer, lengths = with_padding(answer, _RESULT)
        if isinstance(answer, Mapping):
            values, names = as_outputs(self._with_shared_curves(answer, x), _RESULT)
            return Outputs(values, names, lengths or None)
        values, names = as_outputs(answer, _RESULT)
        return Outputs(values.copy(order="K"), names, lengths or None)  # the function may write into it next time

    def _with_shared_curves(self, answer: Mapping[Any, Any], x: Array) -> dict[Any, Array]:
        """Repeat for every point a list that is as long as the curves beside it."""
        n = len(x)
        parts = {name: floats(f"{name!r} in {_RESULT}", part) for name, part in answer.items()}
        widths = {part.shape[1] for part in parts.values() if part.ndim == 2 and len(part) == n} - {1}
        shared = {name for name, part in parts.items() if part.size in widths and part.shape[:-1] in [(), (1,)]}
        shared -= {name for name in shared if parts[name].shape[:-1] == (n,)}
        if not any(parts[name].shape == (n,) for name in shared):
            self._shared = shared
        else:  # it may as well hold a value for each point, which only a batch of another size can show
            if self._shared is None:
                parts = {name: part.copy() for name, part in parts.items()}
                with suppress(SurrelError):
                    self._call(x[: min(2, n - 1)])
            self._shared = self._shared or set()
            shared = {name for name in shared if name in self._shared or parts[name].shape != (n,)}
        return parts | {name: np.broadcast_to(parts[name], (n, parts[name].size)) for name in shared}

    def singly(self, x: Array) -> Outputs:
        parts = []
        with Progress(RUNS, len(x)) as bar:
            for point in x:
                parts.append(self.run(point[None]))
                bar.advance()
        return self._joined(parts)

    def alone(self, point: Array) -> Array:
        """Return the values of a point with no other beside it: if need be, in a batch of its own copies."""
        if self.takes_single_points:
            try:
                outputs = self.run(point[None])
            except SurrelError:
                if self._has_run_singly:
                    raise
                self.takes_single_points = False
            else:
                return self.layout.comparable(outputs)[0]
        return self.together(np.tile(point, (2, 1)))[0]

    def together(self, x: Array) -> Array:
        """Return the values of a batch."""
        return self.layout.comparable(self.run(x))

    def _joined(self, parts: list[Outputs]) -> Outputs:
        ends = np.cumsum([len(part.values) for part in parts]).tolist()
        rows = [slice(end - len(part.values), end) for end, part in zip(ends, parts, strict=True)]
        return self.layout.joined(list(zip(rows, parts, strict=True)), ends[-1])
