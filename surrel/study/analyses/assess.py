"""Active learning: on the model itself, or by hand through the study's table."""

from typing import Any

from surrel.base import checks
from surrel.base.errors import SurrelError, shorten
from surrel.models.any_model import bind
from surrel.study.analyses.job import Job, Method, Results, in_limit_state
from surrel.study.analyses.learning import earlier_runs, next_runs, slow_model
from surrel.study.document import located

#: Two targets that agree to the two decimals that are printed are the same.
_SAME_TARGET = 0.005


def limit_states_on(job: Job, model: Any) -> dict[str | None, Any]:
    """Return the job's limit states on a model, by name."""
    problem = job.problem
    if not job.limit_states:
        return {None: job.limit_state(model)}
    return {name: problem.limit_state(problem.limit_states.expand(g), model) for name, g, _ in job.limit_states}


def _targets(job: Job) -> dict[str | None, float]:
    """Return for each limit state the β at which to stop early. It is always the one that its verdict is held to."""
    wanted = job.keys.get("target", False)
    if wanted is False:
        return {}
    if wanted is not True and not isinstance(wanted, int | float):
        raise SurrelError(f"target is a beta, or true for each limit state's own target, not {shorten(wanted)}.")
    targets = {name: target.beta for name in job.names if (target := job.target(name))}
    if not targets:
        raise SurrelError("target = true needs a [target] section or a limit state with a target. Or give a beta.")
    for name, beta in targets.items():
        if wanted is not True and abs(checks.number("target", wanted) - beta) > _SAME_TARGET:
            whose = "the study" if name is None else f"the limit state {name!r}"
            raise SurrelError(
                f"It would stop once it is sure of target = {wanted:g}, but {whose} has the target {beta:.3g}. "
                "Write target = true to stop at that one."
            )
    return targets


def _coarse_model(job: Job) -> Any:
    """Return the model of the key `coarse`. Refuse it if it is known to lack an output that is in use."""
    model = job.problem.coarse_model(job.keys["coarse"])
    with located("[analysis.coarse]"):
        for limit_state in limit_states_on(job, model).values():
            bind(limit_state, job.inputs)
    return model


def _assess(job: Job) -> Any:
    limit_states = limit_states_on(job, slow_model(job))
    options = earlier_runs(job, in_limit_state(job))
    if targets := _targets(job):
        options["target"] = targets if job.limit_states else targets[None]
    if "coarse" in job.keys:
        options["coarse"] = _coarse_model(job)
    return job.call(limit_states if job.limit_states else limit_states[None], job.inputs, **options)


def _run(job: Job) -> Results:
    result = _assess(job)
    return dict(result.items()) if job.limit_states else {None: result}


def _next_runs(job: Job) -> Any:
    from surrel.learning.first_design import first_design

    _targets(job)  # a fault in them comes before the first runs by hand
    return next_runs(job, first_design, _assess)


_KEYS = ("g", "inputs", "runs", "failed", "target", "coarse")
METHODS = [Method("reliability.assess", _run, _KEYS, design=_next_runs, shares_runs=True)]
