"""A study's stored runs, as `surrel runs` shows and exchanges them."""

from pathlib import Path
from typing import Any

import numpy as np

from surrel.base.display import Table, as_text, cell, printable
from surrel.base.errors import SurrelError, shorten, unknown
from surrel.base.named_arrays import Outputs
from surrel.base.units import with_unit
from surrel.execution.pointwise import pointwise
from surrel.execution.run_records import Run
from surrel.execution.store.run_store import RunStore, output_labels
from surrel.models.any_model import bind
from surrel.study.document import located
from surrel.study.study import Study
from surrel.tables.reader import read_trials

_SHOWN_RUNS = 20
_SHOWN_COLUMNS = 4
_SHORT = 12


class StudyRuns:
    """The store of a study, with the model as it is now."""

    def __init__(self, study: Study, create: bool = False) -> None:
        self._study = study
        study.workspace.creates_store = create
        model = study.true_model
        with located("[model]"):
            bound = None if model is None else pointwise(bind(model, study.inputs))
        if bound is None or bound.archive is None:
            raise SurrelError(
                f"{study.workspace.path.name} keeps no runs. Runs are kept for a command, a function with "
                "vectorized = false, or a function with store = true."
            )
        self._bound = bound
        self.store: RunStore = bound.place.store

    def failed(self) -> list[Run]:
        return [run for run in self._bound.held() if run.status != "ok"]

    def summary(self) -> str:
        """Return the counts, the latest runs, and the other models in the store."""
        runs, fingerprint = self._bound.held(), self._bound.task.fingerprint
        failed = sum(run.status != "ok" for run in runs)
        heading = (
            f"{len(runs):,} runs of model {fingerprint[:_SHORT]} in {self.store.path}: "
            f"{len(runs) - failed:,} good, {failed:,} failed, {sum(run.seconds for run in runs):,.1f} s of work"
        )
        blocks = [as_text(heading, [self._latest(runs)] if runs else [])]
        if len(runs) > _SHOWN_RUNS:
            blocks.append(f"These are the last {_SHOWN_RUNS}. surrel runs export writes all runs and all columns.")
        if failed:
            blocks.append("--failed shows why runs failed, and surrel runs retry runs them again.")
        own = [fingerprint, fingerprint[:_SHORT], *getattr(self._bound.task, "aliases", ())]
        models = self.store._models()
        others = [[name[:_SHORT], shorten(label), cell(n)] for name, label, n in models if name not in own]
        if others:
            heading = "Runs of other models, or of this one before a change, which are not used:"
            blocks.append(as_text(heading, [Table(["model", "", "runs"], others)]))
        return "\n\n".join(blocks)

    def _latest(self, runs: list[Run]) -> Table:
        shown = runs[-_SHOWN_RUNS:]
        outputs, x = self._bound.table(shown), self._bound.points(shown)
        used = sorted(self._bound.task.columns)[:_SHOWN_COLUMNS]
        inputs = self._bound.inputs
        names = [with_unit(inputs.names[j], inputs.units) for j in used]
        header = ["run", *names, *outputs.labels[:_SHOWN_COLUMNS], "status"]
        rows = [
            [run.key[:8], *map(cell, [*point[used], *values[:_SHOWN_COLUMNS]]), run.status]
            for run, point, values in zip(shown, x, outputs.values, strict=True)
        ]
        return Table(header, rows)

    def failures(self) -> str:
        lines = [f"{run.key[:8]}  failed with {run.explanation or 'NaN as its result.'}" for run in self.failed()]
        return printable("\n".join(lines)) or "No stored run has failed."

    def columns(self, earlier: str | None) -> dict[str, Any]:
        """Return the runs of the model, or of the `earlier` one with this fingerprint, as a table."""
        if earlier is None:
            runs = self._bound.held()
            outputs = self._bound.table(runs)
            columns: dict[str, Any] = dict(zip(self._bound.inputs.names, self._bound.points(runs).T, strict=True))
            results = dict(zip(outputs.labels, outputs.values.T, strict=True))
        else:
            runs = self._earlier(earlier)
            columns, results = _gathered([run.inputs for run in runs]), _gathered([_named(run) for run in runs])
        notes = {name: [str(getattr(run, name) or "") for run in runs] for name in ("status", "error", "folder")}
        for name, values in (*results.items(), *notes.items()):
            while name in columns:
                name += "_"
            columns[name] = values
        return columns

    def _earlier(self, start: str) -> list[Run]:
        known = [name for name, _, _ in self.store._models()]
        found = [name for name in known if name.startswith(start)]
        if len(found) != 1:
            raise unknown("model", start, [name[:_SHORT] for name in known])
        archive = self.store._archive(found[0], "")
        keys = archive.keys()
        versions = archive.find(keys)
        return [versions[key][-1] for key in keys]

    def add(self, table: Path, **options: Any) -> str:
        """Import a table, and say what came of it."""
        labels = output_labels(self._bound)
        if labels is None:
            raise SurrelError(
                "The model's outputs are not known before its first run. List a function's outputs in [model], or "
                'give the length of each curve and take = "last" for each single value from a function.'
            )
        trials = read_trials(table, self._study.inputs, labels, **options)
        new = self.store.add(self._study.true_model, self._study.inputs, trials)
        known = trials.n_runs - trials.n_failed_runs - new
        heading = f"Added {new:,} runs to {self.store.path}; {known:,} were known, {trials.n_failed_runs:,} had failed."
        return as_text(heading, [], trials.warnings)


def _named(run: Run) -> dict[str, float]:
    if run.status != "ok":
        return {}
    return dict(zip(Outputs(np.empty((0, len(run.values))), run.names).labels, run.values, strict=True))


def _gathered(rows: list[dict[str, float]]) -> dict[str, Any]:
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}
