"""All that the evidence can speak of, as the columns of one array: outputs, inputs, and measured expressions."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, refuse_other_case, unknown
from surrel.base.expression import Curve, Expression, columns_named
from surrel.inference._likelihood.conditions import effect_of_errors
from surrel.inference._likelihood.measurements import Measurements
from surrel.inference._likelihood.readings import MatchedReadings, match
from surrel.models.any_model import bind
from surrel.models.binding import BoundModel
from surrel.models.calling import Caller
from surrel.probability.inputs import Inputs


class Quantities:
    """The measurements, matched to a model with these `outputs`. `named` is whether it gave them their names.

    Attributes
    ----------
    readings : MatchedReadings or None
    custom : tuple or None
        The user's log_likelihood, and the columns that it takes.
    used : list of int
        The outputs on which the evidence depends.
    used_inputs : list of str
        The inputs that it names itself.
    by_position : bool
        Whether the values or the log_likelihood take all outputs in their order, and not by name.
    """

    def __init__(
        self, measurements: Measurements, outputs: tuple[str, ...], inputs: tuple[str, ...], named: bool
    ) -> None:
        self.outputs = outputs
        self._index = {name: len(outputs) + j for j, name in enumerate(inputs)}
        self._index |= {name: j for j, name in enumerate(outputs)}
        self._columns: dict[str, list[int]] = {}
        values = measurements._values
        self.by_position = isinstance(values, np.ndarray)
        self._derived = self._expressions_among(values if isinstance(values, dict) else ())
        derived_names = [name for expression in self._derived.values() for name in expression.names]
        self._look_up(derived_names, inputs, named, "the measurements")
        self._look_up([name for each in measurements._conditions for name in each.names], inputs, named, "observed")
        if measurements._detection is not None:
            self._look_up(measurements._detection.names, inputs, named, "detection")
        self.readings: MatchedReadings | None = None
        if values is not None:
            self.readings = match(measurements, outputs, inputs, named, self._derived_widths())
        self.custom = (
            None if measurements._log_likelihood is None else self._bound(measurements._log_likelihood, inputs)
        )
        used = {j for columns in self._columns.values() for j in columns}
        used.update([] if self.readings is None else self.readings.columns.tolist())
        if self.custom is not None:
            bound, columns = self.custom
            used.update(columns if bound.received is None else [self._index[name] for name in bound.received])
        self.used = sorted(j for j in used if j < len(outputs))
        self.used_inputs = [name for j, name in enumerate(inputs, len(outputs)) if j in used]

    def _expressions_among(self, keys: Collection[str]) -> dict[str, Expression]:
        """Return the keys that are no name, but an expression of which some name is known."""
        found = {}
        for key in keys:
            with suppress(SurrelError):
                expression = Expression(key)
                is_known = [bool(columns_named(name, self._index)) for name in expression.names]
                is_plain = expression.names == (key,) or bool(columns_named(key, self._index))
                if not is_plain and any(is_known):
                    found[key] = expression
        return found

    def _look_up(self, names: Collection[str], inputs: tuple[str, ...], named: bool, where: str) -> None:
        found = {name: [self._index[label] for label in columns_named(name, self._index)] for name in names}
        unmatched = [name for name, columns in found.items() if not columns]
        if unmatched and (named or len(unmatched) > 1):
            raise unknown("name", min(unmatched), self._index, where)
        for name in unmatched:  # a single output without a name answers to any one name
            refuse_other_case(name, inputs, where)
            self._index[name] = 0
            found[name] = [0]
        self._columns |= found

    def _derived_widths(self) -> dict[str, int]:
        ones = self.by_name(np.ones((1, max(self._index.values()) + 1)))
        return {key: _as_columns(each.unreduced(ones), 1).shape[1] for key, each in self._derived.items()}

    def _bound(self, function: Any, inputs: tuple[str, ...]) -> tuple[BoundModel, list[int]]:
        names = list(self._index)
        if not Caller(function, Inputs(dict.fromkeys(names, 0.0))).by_name:
            names, self.by_position = list(self.outputs or inputs), True
        bound = bind(function, Inputs(dict.fromkeys(names, 0.0)))
        return bound, [self._index[name] for name in names]

    def by_name(self, quantities: Array) -> dict[str, Any]:
        """Return the values and curves that the expressions and the observations name."""
        return {
            name: quantities[:, columns[0]] if name in self._index else Curve(quantities[:, columns].T)
            for name, columns in self._columns.items()
        }

    def of(self, x: Array, y: Array) -> Array:
        """Return all quantities, from (n, d) inputs and (n, k) outputs."""
        plain = np.hstack([y, x])
        values = self.by_name(plain)
        return _with_columns(plain, {key: each.unreduced(values) for key, each in self._derived.items()})

    def errors_of(self, quantities: Array, std: Array) -> Array:
        """Return the error of all quantities, from the (n, k) one of the outputs."""
        plain = np.zeros((len(std), max(self._index.values()) + 1))
        plain[:, : std.shape[1]] = std
        values, errors = self.by_name(quantities), self.by_name(plain)
        effects = {key: effect_of_errors(each, values, errors) for key, each in self._derived.items()}
        return _with_columns(plain, effects)


def _as_columns(values: Any, n: int) -> Array:
    return values.values.T if isinstance(values, Curve) else np.broadcast_to(values, n)[:, None]


def _with_columns(plain: Array, derived: Mapping[str, Any]) -> Array:
    return np.hstack([plain, *(_as_columns(values, len(plain)) for values in derived.values())]) if derived else plain
