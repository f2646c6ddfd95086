"""Bayesian updating: on the study's model or surrogate, or by calibration from runs of its own choice."""

from typing import Any

from surrel import inference
from surrel.base.errors import SurrelError, shorten
from surrel.base.results import Record
from surrel.study.analyses.job import Job, Method, in_limit_state
from surrel.study.analyses.learning import earlier_runs, next_runs, slow_model
from surrel.study.document import checked, located
from surrel.study.sections.measurements import MeasurementsSection


def _measurements(job: Job) -> "inference.Measurements":
    """Return the analysis's own measurements, or else those of the study."""
    section = job.problem.sections.get("measurements")
    if "measurements" in job.keys:
        section = checked(MeasurementsSection, job.keys["measurements"], "measurements")
    elif section is None:
        raise SurrelError("The study needs a [measurements] section, such as values = { strain = 5.1e-4 } with std.")
    elif "inputs" in job.keys:
        raise SurrelError(
            f"The posterior {job.keys['inputs']!r} may hold [measurements] already, and they must not count twice. "
            "Leave out inputs, or give this analysis new data with measurements = { ... }."
        )
    with located("measurements" if "measurements" in job.keys else "[measurements]"):
        return section.build(job.problem.workspace)


def _update(job: Job) -> Record:
    measurements = _measurements(job)
    return job.call(job.problem.model, job.inputs, measurements)


def _reliability(job: Job) -> Record:
    measurements = _measurements(job)
    return job.call(job.limit_state(job.problem.model), job.problem.model, job.inputs, measurements)


def _measured(job: Job) -> list[str] | None:
    return _measurements(job)._names()


def _measured_or_in_limit_state(job: Job) -> list[str] | None:
    measured = _measured(job)
    return None if measured is None else [*measured, *(in_limit_state(job) or ())]


def _has_limit_state(job: Job) -> bool:
    """Return whether a calibration gives a β too: that of its key `g`, unless that is false, or else the study's."""
    g = job.keys.get("g", job.problem.g or False)
    if g is not False and not isinstance(g, str):
        raise SurrelError(f"g is an expression, or false for a posterior without a beta, not {shorten(g)}.")
    return g is not False


def _in_calibration(job: Job) -> list[str] | None:
    return _measured_or_in_limit_state(job) if _has_limit_state(job) else _measured(job)


def _calibration(job: Job) -> Any:
    measurements, model = _measurements(job), slow_model(job)
    g = job.limit_state(model) if _has_limit_state(job) else None
    return job.call(model, job.inputs, measurements, g=g, **earlier_runs(job, _in_calibration(job)))


def _calibrate(job: Job) -> Record:
    from surrel.study.calibrated import CalibratedReliability

    result = _calibration(job)
    return result if result.reliability is None else CalibratedReliability.of(result)


def _next_runs(job: Job) -> Any:
    from surrel.learning.first_design import prior_design

    _in_calibration(job)  # a fault in the measurements comes before the first runs by hand
    return next_runs(job, prior_design, _calibration)


SECTIONS = {"measurements": MeasurementsSection}
METHODS = [
    *(
        Method(f"inference.{name}", _update, ("measurements", "inputs"), outputs=_measured)
        for name in ("mcmc", "smc", "kalman", "ensemble_kalman", "pce_kalman", "nl_mmse")
    ),
    Method(
        "inference.updated_reliability",
        _reliability,
        ("g", "measurements", "inputs"),
        outputs=_measured_or_in_limit_state,
    ),
    Method(
        "inference.calibrate",
        _calibrate,
        ("g", "measurements", "inputs", "runs", "failed", "steps"),
        design=_next_runs,
        outputs=_in_calibration,
    ),
]
