"""The [measurements] section, and a study's runs at the positions of its readings."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from surrel import inference
from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.base.expression import Expression
from surrel.base.named_arrays import NamedArray, Outputs, point_names
from surrel.base.unequal_curves import assembled, whole
from surrel.models.any_model import bind
from surrel.models.binding import BoundModel, WrappedModel
from surrel.models.on_paths import OnPaths
from surrel.models.paths import Path
from surrel.probability.inputs import Inputs
from surrel.study.document import Names, TableOptions, by_pair
from surrel.study.workspace import Workspace

if TYPE_CHECKING:
    from surrel.tables.table import Trials

_OF_A_TABLE = {"outputs", "tests", *TableOptions.model_fields}
_OF_THE_READINGS = {"std", "relative", "correlation", "observed", "detection", "found", "along", "discrepancy"}


class MeasurementsSection(TableOptions):
    """The arguments of `Measurements`, with `values` written out or read from a `table` or a list of them."""

    values: Any = None
    table: Names | None = None
    outputs: Any = None
    along: Any = None
    tests: Any = None
    std: Any = None
    relative: Any = None
    correlation: Any = None
    discrepancy: Any = False
    observed: Names | None = None
    detection: str | None = None
    found: bool | None = None
    log_likelihood: str | None = None

    def build(self, workspace: Workspace) -> "inference.Measurements":
        arguments = self.model_dump(include=_OF_THE_READINGS)
        if isinstance(self.correlation, dict):
            if not all(isinstance(row, dict) for row in self.correlation.values()):
                raise SurrelError("Write a correlation by name as correlation.a.b = 0.5.")
            arguments["correlation"] = by_pair(self.correlation)
        if self.log_likelihood is not None:
            arguments["log_likelihood"] = workspace.load(self.log_likelihood)
        if self.table is None:
            stray = _OF_A_TABLE & self.model_fields_set
            if stray:
                raise SurrelError(f"{min(stray)} belongs to a table, but there is none. Give values by name instead.")
            if isinstance(self.values, str):
                raise SurrelError(f"values must be numbers. For a file, write table = {self.values!r}.")
            return inference.Measurements(self.values, **arguments)
        if self.values is not None:
            raise SurrelError("Give values or table, not both.")
        files = [workspace.file(name) for name in self.table]
        return inference.Measurements.read(files, **self.model_dump(include=_OF_A_TABLE), **arguments)


class MeasuredCurves:
    """Reads the curves of runs at the readings, so that all runs have the same outputs however many steps they took.

    Attributes
    ----------
    paths : dict
        By the name of the curve.
    axes : set of str
        The outputs that they lie along. These are left out, as the curves no longer have their points.
    reductions : dict
        Those in the study's expressions, such as ``max(load)``. Each becomes an output, from a run's own points.
    """

    def __init__(self, paths: Iterable[tuple[str, Path]], expressions: Iterable[Expression]) -> None:
        self.paths: dict[str, Path] = {}
        for name, path in paths:
            first = self.paths.setdefault(name, path)
            if (first.name, first.values.tolist()) != (path.name, path.values.tolist()):
                raise SurrelError(
                    f"The runs are read at the positions of the readings, but two analyses measure {name!r} at "
                    "different ones. Give both as tests of one [measurements], or make two studies."
                )
        self.axes = {str(path.name) for path in self.paths.values()}
        for name in self.axes & self.paths.keys():
            raise SurrelError(f"{name!r} is both a measured curve and an axis. Measure all curves along a third one.")
        self.reductions = {name: item for each in expressions for name, item in each.without_reductions()[1].items()}

    def needed(self, outputs: set[str] | None) -> set[str] | None:
        """Return what stands for these of the model's outputs, once the curves have been read."""
        return outputs and (outputs - self.axes) | self.reductions.keys()

    def columns_for(self, name: str) -> tuple[str, ...]:
        """Return an output's columns in a table with a row for each run, which has its curves at the readings."""
        if name in self.paths:
            return point_names(name, len(self.paths[name]))
        return () if name in self.axes else (name,)

    def of_model(self, model: Any, inputs: Inputs, left_out: Collection[str] = ()) -> BoundModel:
        return _Without(bind(OnPaths(model, self.paths, self.reductions), inputs), {*self.axes, *left_out})

    def of_table(self, trials: "Trials", inputs: Inputs, needed: Collection[str]) -> "Trials":
        """Return a table's runs at the readings. One that has no axis must be there already, and stays as it is."""
        from surrel.tables.matching import in_row_order, table_points

        own = trials._with_own_steps()
        if not self.axes & whole(own._outputs()).keys():
            return trials
        ends = {f"{name}_{end}" for name in trials._own_curves or () for end in ("last", "reached")}
        model = self.of_model(in_row_order(own), inputs, ends - set(needed))
        outputs = model.evaluate(table_points(own, inputs))
        if outputs.all_failed:
            return trials
        y = NamedArray(outputs.values, outputs.labels, own.rows)
        warnings = (*own.warnings, *model.warnings())
        return replace(own, y=y, output_names=outputs.labels, curves=None, warnings=warnings)


class _Without(WrappedModel):
    """A model without some of its outputs and curves."""

    def __init__(self, inner: BoundModel, left_out: Collection[str]) -> None:
        super().__init__(inner)
        self._left_out = left_out

    def evaluate(self, x: Array) -> Outputs:
        outputs = self.inner.evaluate(x)
        if outputs.all_failed:
            return outputs
        return assembled({name: part for name, part in whole(outputs).items() if name not in self._left_out})
