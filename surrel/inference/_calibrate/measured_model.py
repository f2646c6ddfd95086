"""The slow model, with only the outputs that the measurements and a limit state use."""

from collections.abc import Sequence
from typing import Any

from surrel.base.checks import Array
from surrel.base.curve_names import curves_in, outputs_shown
from surrel.base.errors import SurrelError
from surrel.base.expression import Expression, columns_named
from surrel.base.named_arrays import Outputs
from surrel.base.unequal_curves import unequal_lengths
from surrel.inference._likelihood.curves import OnAxes
from surrel.inference._likelihood.measurements import Measurements
from surrel.inference._likelihood.quantities import Quantities
from surrel.learning.slow_model import SlowModel
from surrel.models.any_model import bind
from surrel.models.binding import BoundModel, WrappedModel
from surrel.models.paths import Path
from surrel.models.used_outputs import UsedOutputs, columns_for
from surrel.probability.inputs import Inputs
from surrel.tables.matching import in_row_order


class MeasuredModel(SlowModel):
    """Gives the measured curves at the readings, for any number of `Measurements`.

    Attributes
    ----------
    g : Expression or None
        The limit state. A reduction of a run's own points is an output, as the emulator has a curve at the readings.
    measured : dict
        The columns of each output or curve that the measurements use. Empty until a run has succeeded.
    measured_by : list of dict
        The same for each of the `Measurements`.
    """

    def __init__(self, model: Any, inputs: Inputs, measurements: Sequence[Measurements], g: Expression | None) -> None:
        self._measurements, self.g = measurements, g
        self._paths = _named_paths(measurements)
        self._has_axes = bool(self._paths)
        self._reductions: dict[str, Expression] = {}
        if g is not None and self._has_axes:
            self.g, self._reductions = g.without_reductions()
        self.measured: dict[str, list[str]] = {}
        self.measured_by: list[dict[str, list[str]]] = []
        # The cheap part may name any input, so a table needs columns only for those that it was read with.
        super().__init__(model, inputs, {name: Expression(f"`{name}`") for name in inputs})

    def _bound(self, model: Any) -> BoundModel:
        model = in_row_order(model)
        if self._has_axes:
            model = OnAxes(model, self._paths, self._reductions)
        inner = bind(model, self._inputs)
        of_g = UsedOutputs({} if self.g is None else {"g": self.g}, self._inputs)
        if inner.names is not None:  # a mistyped name then costs no run
            self.match(inner.names, named=True)
            of_g.match(inner.names)
        return _OutputsInUse(inner, self, of_g)

    def match(self, outputs: tuple[str, ...], named: bool) -> list[str]:
        """Find the outputs that the measurements use, with whole curves, and return their columns."""
        self.measured_by = [self._measured(each, outputs, named) for each in self._measurements]
        self.measured = {name: columns for each in self.measured_by for name, columns in each.items()}
        return [column for columns in self.measured.values() for column in columns]

    def _measured(self, measurements: Measurements, outputs: tuple[str, ...], named: bool) -> dict[str, list[str]]:
        quantities = Quantities(measurements, outputs, self._inputs.names, named)
        takes_all = quantities.by_position or columns_named("y", outputs) == [*outputs]
        used = set(outputs if takes_all else [outputs[j] for j in quantities.used])
        used.update(point for points in curves_in(outputs).values() if used.intersection(points) for point in points)
        # A few numbered outputs are mostly unlike things, such as frequencies, so each gets a process of its own.
        return outputs_shown([output for output in outputs if output in used])


def _named_paths(measurements: Sequence[Measurements]) -> dict[str | None, Path]:
    """Return the paths whose axis has a name. A run's curve can be read onto one only."""
    paths: dict[str | None, Path] = {}
    for key, path in (item for each in measurements for item in each._paths.items() if item[1].name):
        first = paths.setdefault(key, path)
        if (first.name, first.values.tolist()) != (path.name, path.values.tolist()):
            raise SurrelError(
                f"{key!r} is measured twice, at different positions along its axis. Give both the same positions, with "
                "NaN where a reading is missing."
            )
    return paths


class _OutputsInUse(WrappedModel):
    def __init__(self, inner: BoundModel, owner: MeasuredModel, of_g: UsedOutputs) -> None:
        super().__init__(inner)
        self._owner, self._of_g = owner, of_g

    def evaluate(self, x: Array) -> Outputs:
        outputs = self.inner.evaluate(x)
        if outputs.all_failed:
            return outputs
        measured = self._owner.match(outputs.labels, named=outputs.labels != ("y",))
        values, names = self._of_g.resolved(x, outputs)
        for name, counts in (outputs.lengths or {}).items():
            if name in self._owner.measured or any(name in each.names for each in self._of_g.reductions.values()):
                raise unequal_lengths("The model", name, counts)
        places = {name: j for labels in (outputs.labels, names) for j, name in enumerate(labels)}
        columns = tuple(dict.fromkeys([*measured, *columns_for(self._of_g.names, names)]))
        return Outputs(values[:, [places[name] for name in columns]], columns)
