"""The cheapest design that meets the targets: on the model itself, or by hand through the study's table."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from surrel.base.errors import SurrelError, listing
from surrel.probability.inputs import Inputs
from surrel.probability.parametric import by_parameter
from surrel.study.analyses.assess import limit_states_on
from surrel.study.analyses.job import Job, Method, Results, in_limit_state
from surrel.study.analyses.learning import earlier_runs, runs_by_hand, slow_model
from surrel.study.reference_period import in_years


def _wide_inputs(job: Job) -> Inputs:
    """Return the inputs with a distribution for each varied one that spans all designs, as their runs do."""
    from surrel.engineering.design_runs import DesignVariables

    by_parameter(job.options["vary"], job.problem.inputs, "vary", "{ b = [150, 350] }")  # all are in [inputs]
    return DesignVariables(job.problem.inputs, job.options["vary"]).wide_inputs()


def _targets(job: Job) -> Any:
    """Return each limit state's β: that of the key `beta`, or else its target."""
    given = job.keys.get("beta", {})
    if not isinstance(given, Mapping):
        return given
    targets = {name: target.beta for name in job.names if (target := job.target(name))} | dict(given)
    for name in job.names:
        if name not in targets:
            own = f", or a target in [limit_state.{name}]" if name else ""
            raise SurrelError(f"It needs the key 'beta', or a [target] section{own}.")
    return targets if job.limit_states else targets[None]


def _refuse_several_periods(job: Job) -> None:
    """Refuse a job that has only those of its limit states whose loads are the same, as one design must meet all."""
    named = job.problem.limit_states
    chosen = named.chosen(job.keys["limit_state"]) if "limit_state" in job.keys else list(named)
    if "g" not in job.keys and len(job.limit_states) < len(chosen):
        periods = {name: job.years(name) for name, _, _ in chosen}
        stated = listing(f"{name} {in_years(years) if years else 'none'}" for name, years in periods.items())
        raise SurrelError(
            f"One design takes one set of loads, but the targets have different periods: {stated}. State them for the "
            "same years. Or give each limit state a load of its own, for its period and without the key period."
        )


def _check(job: Job) -> None:
    if "cost" not in job.keys:
        raise SurrelError("It needs the key 'cost', such as \"b * h\".")
    _refuse_several_periods(job)
    _wide_inputs(job)
    _targets(job)


def _design(job: Job) -> Any:
    _check(job)
    problem, cost = job.problem, job.keys["cost"]
    if isinstance(cost, str) and ".py:" in cost:
        cost = problem.workspace.load(cost)
    limit_states = limit_states_on(job, slow_model(job))
    options = earlier_runs(job, in_limit_state(job), _wide_inputs(job))
    g = limit_states if job.limit_states else limit_states[None]
    return job.call(cost, g, job.inputs, beta=_targets(job), **options)


def _run(job: Job) -> Results:
    """Return the design, and after it each named limit state at that design, for its verdict."""
    result = _design(job)
    return {None: result} | (result.limit_states if job.limit_states else {})


def _next_runs(job: Job) -> Any:
    from surrel.engineering.design_runs import first_runs

    _check(job)
    options = {key: job.options[key] for key in ("vary", "constraints") if key in job.options}
    return runs_by_hand(job, partial(first_runs, **options), _design)


_KEYS = ("g", "inputs", "cost", "beta", "runs", "failed")
METHODS = [
    Method("engineering.optimal_design", _run, _KEYS, design=_next_runs, shares_runs=True, inputs_of_runs=_wide_inputs)
]
