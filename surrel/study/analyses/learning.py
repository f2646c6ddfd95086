"""What the methods that choose their own runs share: their model, earlier runs, and the next batch by hand."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.curve_names import curves_in
from surrel.base.errors import SurrelError, shorten
from surrel.study.analyses.job import Job
from surrel.study.document import checked
from surrel.study.problem import Problem
from surrel.study.sections.models import TrialsSection
from surrel.study.sections.training_design import with_other_inputs

#: So many empty rows at the end of a table are a batch that is waiting, and not failed runs.
_SMALLEST_WAITING_BATCH = 4


def slow_model(job: Job) -> Any:
    """Return the true model or the table, never the study's [surrogate]: these methods fit their own."""
    return job.problem.trials if job.problem.is_table else job.problem.true_model


def earlier_runs(job: Job, names: Collection[str] | None, inputs: Any = None) -> dict[str, Any]:
    """Return the table that the key `runs` names, as an option. As in [model], a load needs no column.

    Its rows are held against `inputs`, by default the study's.
    """
    if "runs" not in job.keys:
        return {}
    problem, file = job.problem, job.keys["runs"]
    if not isinstance(file, str):
        raise SurrelError(f'runs names a table of earlier runs, such as "runs.csv", not {shorten(file)}.')
    keys = {"trials": file, "failed": job.keys.get("failed"), "steps": job.keys.get("steps")}
    section = checked(TrialsSection, keys, "the analysis")
    outputs = [name for name in names or () if name not in problem.inputs]
    inputs = inputs or problem.inputs
    runs = section.read(problem.workspace, inputs, problem.named_in_limit_states, outputs)._with_own_steps()
    problem.workspace.warnings += runs.warnings
    return {"runs": runs}


def next_runs(job: Job, first_design: Callable[..., Array], learned: Callable[[Job], Any]) -> Array:
    """Return the next batch of a method that begins with a design over the inputs as they are."""
    from surrel.learning.first_design import first_runs

    return runs_by_hand(job, partial(first_runs, design=first_design), learned)


def runs_by_hand(job: Job, first_runs: Callable[..., Array], learned: Callable[[Job], Any]) -> Array:
    """Return the next batch. While the table ends in a batch that is still empty, return that one."""
    problem = job.problem
    if "inputs" in job.keys:
        raise SurrelError("Its inputs come from an earlier analysis, so its runs cannot be planned.")
    options = {key: job.options[key] for key in ("budget", "batch", "seed") if key in job.options}
    first = first_runs(job.inputs, received=problem.design_inputs, **options)
    if not problem.is_table or not problem.workspace.path_of(problem.model_section.trials).exists():
        return first
    x, is_empty = _rows(problem)
    waiting = int(is_empty[::-1].cumprod().sum())
    if waiting >= min(len(x), max(job.options.get("batch", 0), _SMALLEST_WAITING_BATCH)):
        return with_other_inputs(x[-waiting:], problem.inputs, problem.table_inputs.names, problem.seed)
    return learned(job).next_runs


def _rows(problem: Problem) -> tuple[Array, Array]:
    """Return the points of the table, and which are not filled in. A run with a part of a curve has been done."""
    blank = problem.model_section.blank_design(problem.workspace, problem.table_inputs)
    if blank is not None:
        return blank, np.ones(len(blank), dtype=bool)
    table = problem.trials
    assert table is not None
    points = [point for curve in curves_in(table.output_names).values() for point in curve]
    y = np.asarray(table.y).reshape(table.n_runs, -1)
    return table.x, table.failed & np.isnan(y[:, np.isin(table.output_names, points)]).all(axis=1)
