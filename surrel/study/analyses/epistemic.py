"""Uncertain distribution parameters, and the [uncertain] and [fuzzy] sections."""

from typing import Any

from pydantic import ConfigDict

from surrel.base.errors import SurrelError, shorten, unknown
from surrel.base.results import Record
from surrel.study.analyses.job import Job, Method, in_response, on_limit_state, on_runs, own_points
from surrel.study.document import Section

_EXAMPLES = {"uncertain": 'R.mean = { dist = "normal", mean = 10, std = 0.5 }', "fuzzy": "R.mean = [9, 10, 11]"}


class ParametersSection(Section):
    """Parameters by input, as in ``R.mean = ...``. The methods check them."""

    model_config = ConfigDict(extra="allow")


def _with(job: Job, key: str) -> Job:
    """Return the job with its own table of parameters as an option, or else with the study's."""
    section = job.problem.sections.get(key)
    table: Any = job.keys.get(key, section and section.model_extra)
    if table is None:
        raise SurrelError(f"The study needs the section [{key}], with lines such as {_EXAMPLES[key]}.")
    if not isinstance(table, dict):
        raise SurrelError(f"{key} must be a table, as in {key}.{_EXAMPLES[key]}, not {shorten(table)}.")
    if key == "uncertain":
        table = {name: _fit(job, value) if isinstance(value, str) else value for name, value in table.items()}
    return job.with_options({key: table})


def _fit(job: Job, name: str) -> Record:
    fits = job.earlier_with("parameter_laws")
    if name not in fits:
        raise unknown("earlier fit_distribution analysis", name, fits, "uncertain")
    return fits[name]


SECTIONS = {"uncertain": ParametersSection, "fuzzy": ParametersSection}
METHODS = [
    Method("reliability.uncertain_beta", lambda job: on_limit_state(_with(job, "uncertain")), ("g", "uncertain")),
    Method("reliability.fuzzy_beta", lambda job: on_limit_state(_with(job, "fuzzy")), ("g", "fuzzy")),
    Method(
        "reliability.double_loop",
        lambda job: on_runs(_with(job, "uncertain")),
        ("g", "uncertain"),
        design=lambda job: own_points(_with(job, "uncertain")),
        outputs=in_response,
    ),
]
