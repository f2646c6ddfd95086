"""Which of a model's outputs some expressions use, and under which names."""

import re
from collections.abc import Collection

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, refuse_other_case, unknown
from surrel.base.expression import Expression, columns_named
from surrel.base.named_arrays import Outputs, point_names
from surrel.base.unequal_curves import reduced, unequal_lengths
from surrel.probability.inputs import Inputs


def columns_for(used: Collection[str], outputs: Collection[str]) -> list[str]:
    """Return the outputs that some names stand for."""
    return list(dict.fromkeys(column for name in used for column in columns_named(name, outputs)))


class UsedOutputs:
    """Matches the names in some expressions to a model's outputs.

    A reduction such as ``max(load)`` is itself taken as an output if the model has one of that name, or if the curve
    differs in length from run to run. The latter may show only after many runs, and then changes these attributes.

    Attributes
    ----------
    expressions : dict
        With a name in place of each such reduction.
    names : tuple of str
        The outputs and curves that those use.
    """

    def __init__(self, expressions: dict[str, Expression], inputs: Inputs) -> None:
        self.as_written, self._inputs = expressions, inputs
        parts = [expression.without_reductions() for expression in expressions.values()]
        self.reductions = {name: item for _, reductions in parts for name, item in reductions.items()}
        self._unreduced = {name for outer, _ in parts for name in outer.names}
        self._taken: set[str] = set()
        self._take(set())
        self._written_names = self.names
        for reduction in self.reductions.values():
            if all(name in inputs for name in reduction.names):  # no input is a curve, so this raises the error
                reduction(dict.fromkeys(reduction.names, 1.0))

    def _take(self, reductions: set[str]) -> None:
        self._taken |= reductions
        self.expressions = {
            name: item.without_reductions(self._taken)[0] if self._taken else item
            for name, item in self.as_written.items()
        }
        used = dict.fromkeys(name for expression in self.expressions.values() for name in expression.names)
        self.names = tuple(name for name in used if name not in self._inputs)
        self.inputs = {name for name in used if name in self._inputs}

    def match(self, outputs: tuple[str, ...]) -> None:
        """Take the reductions that are among these outputs, and refuse any name that they lack."""
        if given := self.reductions.keys() & set(outputs) - self._taken:
            self._take(given)
        for name in self.inputs.intersection(outputs):
            raise SurrelError(f"{name!r} is both an input and an output of the model. Rename one.")
        for name in self.names:
            if not columns_named(name, outputs):
                raise unknown("name", name, [*self._inputs.names, *outputs], "the expression")

    def resolved(self, x: Array, outputs: Outputs) -> tuple[Array, tuple[str, ...]]:
        """Return outputs and the names that the expressions know them by. Curves of unequal length are reduced."""
        outputs = self._named(outputs)
        for name, counts in (outputs.lengths or {}).items():
            point = re.compile(r"y_?\d+" if name == "y" else re.escape(name) + r"_\d+")
            if name in self._unreduced or any(map(point.fullmatch, self._written_names)):
                raise unequal_lengths("The model", name, counts)
        if outputs.lengths:
            outputs = reduced(outputs, self.reductions, dict(zip(self._inputs.names, x.T, strict=True)))
        names = outputs.names or ()
        self.match(names)
        return outputs.values, names

    def _named(self, outputs: Outputs) -> Outputs:
        """Let outputs without names answer to the one name in the expressions: a single one, or all as a curve."""
        if outputs.names is not None:
            return outputs
        name = self._written_names[0] if len(self._written_names) == 1 else "y"
        count = outputs.values.shape[1]
        is_curve = count > 1 and bool(self.reductions) and name not in outputs.labels
        if not outputs.lengths and (name == "y" or not (count == 1 or is_curve)):
            return Outputs(outputs.values, outputs.labels)
        if name != "y":
            refuse_other_case(name, self._inputs, "the expression")
        if outputs.lengths:
            return Outputs(outputs.values, point_names(name, count), {name: outputs.lengths["y"]})
        return Outputs(outputs.values, point_names(name, count) if is_curve else (name,))
