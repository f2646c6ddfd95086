"""FORM, SORM, sampling, systems and moments."""

from surrel.base.errors import SurrelError
from surrel.base.expression import Expression
from surrel.base.results import Record
from surrel.models.limit_state import Expressions, margin
from surrel.study.analyses.job import Job, Method, in_response, on_response, on_runs, own_points


def _components(job: Job) -> dict[str, Expression]:
    components = job.keys.get("components")
    if not isinstance(components, dict) or not components:
        raise SurrelError(
            'A system needs its limit states, as in components = { bending = "M - 90", shear = "V - 40" }.'
        )
    return {name: margin(job.problem.limit_states.expand(g)) for name, g in components.items()}


def _system(job: Job) -> Record:
    return job.call(Expressions(_components(job), job.problem.model), job.inputs)


def _in_components(job: Job) -> list[str]:
    return [name for g in _components(job).values() for name in g.names]


METHODS = [
    *(Method(f"reliability.{name}") for name in ("form", "sorm", "check_form", "closed_bounds", "response_surface")),
    *(Method(f"reliability.{name}") for name in ("monte_carlo", "importance_sampling")),
    *(Method(f"reliability.{name}") for name in ("subset_simulation", "cross_entropy")),
    Method("reliability.pf_curve", on_response, outputs=in_response),
    Method("reliability.system", _system, keys=("components", "inputs"), outputs=_in_components),
    Method("reliability.mdrm", on_runs, design=own_points, outputs=in_response),
    Method("reliability.cubature", on_runs, design=own_points, outputs=in_response),
]
