"""From the last state of the search to a result, with the reason why it has not converged."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel.base.errors import listing
from surrel.engineering._optimal.result import OptimalDesign, ReliabilityOfDesign, kept_parameters
from surrel.engineering._optimal.search import Problem
from surrel.engineering._optimal.state import DesignState
from surrel.learning.loop import on_one_thread
from surrel.learning.outputs.fitting import FEWEST_RUNS
from surrel.learning.runs import Runs
from surrel.learning.start import why_not_converged
from surrel.reliability.pf_goal import Conclusion, Measure, stages
from surrel.reliability.results import beta_of

_NO_ESTIMATE = Conclusion(math.nan, (0.0, 1.0), False, [], Measure(math.nan, math.nan, np.zeros(0), np.zeros(0)))


@on_one_thread
def conclude(
    problem: Problem,
    state: DesignState,
    runs: Runs,
    names: Sequence[str],
    is_several: bool,
    collapse: bool,
    warnings: Sequence[str] = (),
    **fields: Any,
) -> OptimalDesign:
    """Put the result together. `names` are those of the limit states, and `fields` have the counts of the runs."""
    objective, variables = problem.objective, problem.objective.variables
    found = state.conclusions or [goal.conclusion(own, at, collapse) for goal, own, at in state.with_runs(runs)]
    found = found or [_NO_ESTIMATE] * len(names)
    shared = {key: fields[key] for key in ("n_runs", "n_failed_runs", "on_surrogate", "_input_errors") if key in fields}
    limit_states = {
        name: ReliabilityOfDesign(
            pf=each.pf,
            beta=beta_of(each.pf),
            interval=each.interval,
            cov=each.final.cov,
            target_beta=float(target),
            converged=each.converged,
            **shared,
        )
        for name, each, target in zip(names, found, problem.targets, strict=True)
    }
    missed = {name: each for name, each in limit_states.items() if not each.beta_interval[0] >= each.target_beta}
    has_ended = state.conclusions is not None
    out_of_reach = has_ended and any(each.beta_interval[1] < each.target_beta for each in missed.values())
    notes = [_why_not_ended(state, fields.get("next_runs"))] if not has_ended else []
    notes += [_targets_missed(missed, out_of_reach, is_several)] if has_ended and missed else []
    for name, each in zip(names, found, strict=True):
        notes += [f"{name}: {note}" if is_several else note for note in each.notes]
    if np.isnan(runs.y).any() and not collapse:
        notes.append(
            "Where runs fail counts as failure, which may rule out a cheaper design. Repeat them, or set "
            'failed_runs="collapse" if a failed run means collapse.'
        )

    def of_each(attribute: str) -> Any:
        figures = {name: getattr(each, attribute) for name, each in limit_states.items()}
        return figures if is_several else figures[names[0]]

    def described(design: Any) -> dict[str, Any]:
        return {"values": variables.by_name(design), "cost": float(objective.costs(design[None])[0])}

    if state.space is None:
        fields["values"] = dict.fromkeys(variables.names, math.nan)
    else:
        fields |= described(state.design) | {"inputs": state.space.inputs}
    at_lower = variables.inputs_at(variables.lower)
    random = [owner for owner in variables.owners if owner not in variables.constants]
    return OptimalDesign(
        **{attribute: of_each(attribute) for attribute in ("beta", "beta_interval", "target_beta")},
        converged=has_ended and not missed and all(each.converged for each in found),
        out_of_reach=out_of_reach,
        limit_states=limit_states,
        bounds=variables.bounds,
        kept={owner: kept_parameters(at_lower, owner, variables.names) for owner in random},
        history=tuple({"n_runs": n_runs, **described(design)} for n_runs, design in state.history),
        warnings=tuple(dict.fromkeys([*notes, *warnings])),
        **fields,
    )


def _why_not_ended(state: DesignState, next_runs: Any) -> str:
    if state.space is None:
        return f"There is no design yet: it needs {FEWEST_RUNS} runs with a value."
    if not state.is_good_enough:
        cause = "the emulator's error at this design is still above the tolerance"
    elif state.doubts:
        cause = "the emulator cannot yet rule out a better design"
    elif any(own.stage == stages.EXPLORING for own in state.states):
        cause = "the search for other failure regions is not finished, and the intervals leave those out"
    else:
        cause = "this design has yet to be confirmed"
    if next_runs is not None and len(next_runs):
        return why_not_converged(cause, next_runs)
    return f"The search has stopped, but {cause}. Do not rely on this design. Raise budget or tolerance."


def _targets_missed(missed: dict[str, ReliabilityOfDesign], out_of_reach: bool, is_several: bool) -> str:
    figures = listing(
        f"beta {each.beta:.3f} against {each.target_beta:.3g}" + (f" in {name}" if is_several else "")
        for name, each in missed.items()
    )
    if out_of_reach:
        return (
            f"No design within the bounds and constraints was found that meets the targets. This one comes nearest, "
            f"with {figures}. Widen the bounds, or vary something else."
        )
    return f"The best design has {figures}, which is too near to tell. Widen the bounds, or lower the tolerance."
