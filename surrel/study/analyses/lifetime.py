"""β over the years: on the model itself, or by hand through the study's table."""

from collections import defaultdict
from typing import Any

from surrel import inference
from surrel.base import checks
from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten
from surrel.probability.inputs import Inputs
from surrel.study.analyses.job import Job, Method, in_limit_state
from surrel.study.analyses.learning import earlier_runs, runs_by_hand, slow_model
from surrel.study.document import checked, located
from surrel.study.sections.limit_states import TargetSection
from surrel.study.sections.measurements import MeasurementsSection


def _inspections(job: Job) -> "dict[float, list[inference.Measurements]]":
    """Return those of the tables [[analysis.inspections]]. One that has only its year takes [measurements]."""
    tables = job.keys.get("inspections", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) and "year" in table for table in tables):
        raise SurrelError(
            "Give each inspection a table [[analysis.inspections]], with its year and the keys of [measurements], not "
            f"{shorten(tables)}."
        )
    inspections = defaultdict(list)
    for number, table in enumerate(tables, 1):
        where, keys = f"inspection {number}", {key: value for key, value in table.items() if key != "year"}
        section = checked(MeasurementsSection, keys, where) if keys else job.problem.sections.get("measurements")
        with located(where):
            if section is None:
                raise SurrelError("It has only a year, and the study has no [measurements]. Say what was found.")
            measurements = section.build(job.problem.workspace)
            for year in table["year"] if isinstance(table["year"], list) else [table["year"]]:
                inspections[checks.number("year", year)].append(measurements)
    return inspections


def _target(job: Job) -> Any:
    """Return the analysis's own target, or else that of its limit state or the study."""
    own = job.keys.get("target")
    if isinstance(own, dict):
        return checked(TargetSection, own, "target").build()
    return job.target(job.names[0]) if own is None else own


def _outputs(job: Job) -> list[str] | None:
    from surrel.engineering.lifetime_runs import TIME

    names = [in_limit_state(job), *(each._names() for every in _inspections(job).values() for each in every)]
    return None if None in names else [name for each in names for name in each or () if name != TIME]


def _over_life(job: Job) -> Inputs:
    """Return the inputs and t as the model meets them at any time."""
    from surrel.engineering.lifetime_runs import Timeline, over_life

    years = job.options.get("years", job.function.__kwdefaults__["years"])  # type: ignore[index]
    return over_life(Timeline(job.stated_inputs, years, job.options.get("changes")))


def _inputs_of_runs(job: Job) -> Inputs:
    """Return the marginals that the rows of a table are held against."""
    inputs, wide = job.problem.inputs, _over_life(job)
    return Inputs({name: inputs[name] if wide[name] is job.stated_inputs[name] else wide[name] for name in inputs})


def _run(job: Job) -> Any:
    """Take the loads as they are stated, and not as their maxima over a reference period."""
    options = {"target": _target(job), "inspections": _inspections(job)}
    if "runs" in job.keys:
        options |= earlier_runs(job, _outputs(job), _inputs_of_runs(job))
    return job.call(job.limit_state(slow_model(job)), job.stated_inputs, **options)


def _next_runs(job: Job) -> Array:
    from surrel.learning.first_design import first_runs

    _target(job), _inspections(job)  # a fault in them comes before the first runs by hand
    wide = _over_life(job)
    points = runs_by_hand(job, lambda _, **options: first_runs(wide, **options), _run)
    return points[:, : len(job.problem.inputs)]  # without t, unless it is an input


_KEYS = ("g", "target", "inspections", "runs", "failed", "steps")
METHODS = [
    Method("engineering.lifetime", _run, _KEYS, _next_runs, _outputs, inputs_of_runs=_inputs_of_runs, over_time=True)
]
