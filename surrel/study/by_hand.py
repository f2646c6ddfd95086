"""The runs of a study that are still to be done by hand, as `surrel design` plans and writes them."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surrel.base.checks import Array, choice, count
from surrel.base.errors import SurrelError
from surrel.probability.designs import DESIGNS
from surrel.probability.inputs import subset
from surrel.study.analyses import Request, methods
from surrel.study.document import located
from surrel.study.sections.models import SlowModelSection
from surrel.study.sections.surrogate import MOST_RUNS, SurrogateSection
from surrel.study.sections.training_design import with_other_inputs
from surrel.study.study import Study
from surrel.tables import designs
from surrel.tables.design_sheet import append_design, is_blank_design, write_design
from surrel.tables.matching import Rows, distinct
from surrel.tables.reader import read_trials
from surrel.tables.steps import curve_of
from surrel.tables.table import Trials


def design_points(study: Study, kind: str | None, runs: int | None) -> Array:
    """Return the whole design, done or not."""
    section = study.surrogate_section or SurrogateSection()
    if isinstance(study.model_section, SlowModelSection):  # planning creates no store
        study.model_section = study.model_section.model_copy(update={"store": False})
    if kind is not None:
        choice("--kind", kind, [*designs.KINDS, *(name for name, method in methods().items() if method.design)])
    if kind in DESIGNS or (kind is None and runs is not None):
        size = section.runs if runs is None else count("--runs", runs, 2, MOST_RUNS)
        section = section.model_copy(update={"design": kind or section.design, "runs": size})
        return section.points(study.inputs, study.design_inputs, study.seed)
    if runs is not None:
        raise SurrelError(f"--runs is for lhs, sobol and random designs. The size of {kind} follows from the study.")
    if kind == "composite":
        varied = study.design_inputs if study.is_table else study.inputs.names
        return with_other_inputs(designs.design(kind, subset(study.inputs, varied)), study.inputs, varied, study.seed)
    requests = [request for request in study.requests if kind in (None, request.method.name)]
    if kind is not None and not requests:
        requests = [Request(1, {"method": kind})]
    parts = []
    for request in requests:
        with located(request.where):
            for job in request.jobs(study, {}):
                points = request.method.design(job) if request.method.design else None
                if points is None and kind is not None:
                    points = designs.design(job.function, study.inputs, **job.options)
                if points is not None:
                    parts.append(points)
    if parts:
        return distinct(parts)
    with located("[surrogate]"):
        return section.points(study.inputs, study.design_inputs, study.seed)


class StudyTable:
    """The study's table, which need not exist yet, and the columns that a design for it has."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._inputs = study.table_inputs
        self._section: Any = study.model_section
        self._path = study.workspace.path_of(self._section.trials) if study.is_table else None
        self._steps = getattr(self._section, "steps", None)
        named = getattr(self._section, "outputs", None) or getattr(self._section, "expression", None)
        self._outputs = list(named) if isinstance(named, list | dict) else []
        self._table = self._read(self._path) if self._path and self._path.exists() else None
        if self._table and not self._outputs:
            self._outputs = list(self._table.output_names)
        self._outputs = self._columns()

    def _columns(self) -> list[str]:
        """Return the columns to fill in: the outputs, or with steps their column and one for each curve."""
        outputs = self._outputs
        study, curves = self._study, self._study.measured_curves
        axes = sorted(curves.axes) if curves and self._steps else []
        if not outputs:  # name them as the limit states and the measurements do
            used = [*study.named_in_limit_states, *filter(str.isidentifier, sorted(study.needed_outputs or ()))]
            known = [*study.inputs, *("t" for request in study.requests if request.method.over_time)]
            outputs = [name for name in dict.fromkeys(used) if name not in known] or ["y"]
            if curves and not self._steps:
                outputs = [point for name in outputs for point in curves.columns_for(name)]
        return list(dict.fromkeys([self._steps, *axes, *map(curve_of, outputs)])) if self._steps else outputs

    def _read(self, path: Path) -> Trials:
        if self._steps and is_blank_design(path, self._inputs, self._columns()):
            return read_trials(path, self._inputs, self._columns())  # which has no step yet
        read = partial(self._section.read_file, path, self._study.inputs, self._inputs)
        try:
            return read(self._section.outputs)
        except SurrelError:
            if self._section.outputs is not None:
                raise
            return read([name for name in self._columns() if name != self._steps])

    def _state(self, x: Array) -> tuple[Array, Array]:
        """Return which points have a row in the table, and which of them have all their outputs."""
        if self._table is None or not len(x):
            return np.zeros(len(x), dtype=bool), np.zeros(len(x), dtype=bool)
        found = Rows(self._table.x, self._inputs).find(x)[0]
        filled = ~self._table.failed
        return np.array([len(rows) > 0 for rows in found]), np.array([filled[rows].any() for rows in found])

    def write(self, x: Array, out: Path) -> str:
        """Write those of the points over all inputs that lack a result, and say what was done."""
        inputs = self._inputs
        x = distinct([x[:, [self._study.inputs.names.index(name) for name in inputs]]])
        listed, done = self._state(x)
        for name in self._outputs:
            if name in self._study.inputs:
                raise SurrelError(f"{name!r} is both an input and an output. Rename one in [model].")
        if done.all():
            return "There are no runs left to do. Nothing was written."
        fill = f"Fill in {', '.join(self._outputs)}"
        then = f"then: surrel run {self._study.workspace.path}"
        is_own = self._path is not None and self._path.resolve() == out.resolve()
        if is_own and self._table is not None:
            self._extend(out, x[~listed])
            others = f"; of the design's other rows, {done.sum():,} are done and {(listed & ~done).sum():,} still empty"
            return f"Added {_runs((~listed).sum())} to {out}{others if listed.any() else ''}. {fill}, {then}"
        if out.exists() and not is_blank_design(out, inputs, self._outputs):
            raise SurrelError(f"{out} exists and may hold results, so it is left alone. Choose another name.")
        write_design(out, x[~done], inputs, self._outputs)
        had = f" (the study's table has the other {done.sum():,})" if done.any() else ""
        if not is_own:
            fill += f" and add the rows to {self._path}" if self._path else " and name it as trials in [model]"
        return f"Wrote {_runs((~done).sum())} to {out}{had}. {fill}, {then}"

    def _extend(self, path: Path, x: Array) -> None:
        inputs = self._inputs
        if not len(x) or append_design(path, x, inputs, self._read):
            return
        if self._table is None or not is_blank_design(path, inputs, self._outputs):
            raise SurrelError(
                f"{path} is the study's table, and rows cannot be added to it without a risk to what it holds. Write "
                f"the {_runs(len(x))} that it lacks to another file with --out, and paste them in."
            )
        write_design(path, np.vstack([self._table.x, x]), inputs, self._outputs)


def _runs(n: int) -> str:
    return "1 run" if n == 1 else f"{n:,} runs"
