"""From the last state of the learning to a result: the final sampling, the interval, and the warnings."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.base.error_sources import ErrorSource
from surrel.learning.loop import Learning, on_one_thread
from surrel.learning.outputs.fitting import FEWEST_RUNS
from surrel.learning.runs import Runs
from surrel.probability.distribution import Z95
from surrel.reliability._assess import state as stages
from surrel.reliability._assess.design_points import design_points, importance
from surrel.reliability._assess.question import Question
from surrel.reliability._assess.result import Assessment
from surrel.reliability._assess.sampling import Measure
from surrel.reliability._assess.state import PfState, Step
from surrel.reliability._assess.surrogate import LimitStateSurrogate
from surrel.reliability._assess.validation import PairedRuns
from surrel.reliability.results import beta_of
from surrel.sampling.clustering import squared_distances

_ROUGH_COV_RATIO = 5  # the tolerance over the CoV of the final sampling, if the learning has not converged
_LEAST_EXPLAINED_SHARE = 0.5  # of pf, that must not rest on runs of unknown meaning
# The share of the tolerance that a precise interval has beyond the measured errors: if no batch was mispredicted, and
# if one was. Any other interval has all of it.
_ALLOWANCE, _ALLOWANCE_IF_MISPREDICTED = 0.3, 0.6
_NOT_EXPLORED = ErrorSource(
    "assumption", "no search for further failure regions", remedy="Leave out target.", only_lowers_beta=True
)


class Conclusion(NamedTuple):
    """The answer for one limit state, with the `final` sampling."""

    pf: float
    interval: tuple[float, float]
    converged: bool
    notes: list[str]
    final: Measure


@on_one_thread
def conclusion_of(
    question: Question, state: PfState, all_runs: Runs, collapse: bool, next_runs: Array | None
) -> Conclusion:
    """Sample the final surrogate finely, and say how far the answer holds."""
    surrogate = None if state.latest is None else state.latest.whole
    converged = state.stage == stages.CONVERGED
    u, g = runs = question.at_failure(state, all_runs)
    final = Measure(math.nan, math.nan, u[:0], u[:0])
    pf, lower, upper = math.nan, 0.0, 1.0
    if surrogate is not None:
        if converged and state.final is not None:
            final = state.final
        else:
            target_cov = question.tolerance / _ROUGH_COV_RATIO
            final = question.density.measure(surrogate.mean, runs.failing, target_cov, question.context.rng)
        pf, lower, upper = interval_of(question, state, final)
        if (g > 0).all():  # at least the 95% bound for n runs without a failure, from (1 − pf)ⁿ = 0.05
            lower, upper = 0.0, max(upper, -math.expm1(math.log(0.05) / len(g)))

    notes = []
    if not converged:
        notes.append(_why_not_converged(state.stage, g, next_runs))
    elif not Z95 * final.cov <= question.tolerance:
        notes.append("The surrogate's failure region is hard to sample, so pf is rough. Try subset_simulation.")
        converged = False
    if np.isnan(g).any():
        share = 1.0 if collapse or surrogate is None else _explained_share(surrogate, runs, final.points)
        lower *= share
        notes.append(_failed_runs_note(question, all_runs.u[np.isnan(g)], len(g), collapse, pf, share))
        converged = converged and share >= _LEAST_EXPLAINED_SHARE
    elif surrogate is not None and len(final.points) and (undefined := surrogate.has_no_value(final.points).mean()):
        notes.append(f"The limit state's expression has no value in {undefined:.0%} of pf, which counts as failure.")
        if not collapse:
            lower *= 1 - undefined
            converged = converged and 1 - undefined >= _LEAST_EXPLAINED_SHARE
    return Conclusion(pf, (lower, upper), converged, notes, final)


@on_one_thread
def conclude(
    question: Question, state: PfState, learning: Learning, collapse: bool, warnings: Sequence[str], **fields: Any
) -> Assessment:
    """Put the result together."""
    found = conclusion_of(question, state, learning.runs, collapse, fields.get("next_runs"))
    pf, (lower, upper), converged, notes, final = found
    u, g = question.at_failure(state, learning.runs)
    surrogate = None if state.latest is None else state.latest.whole
    if surrogate is not None and learning.emulator is not None and np.isfinite(g).sum() >= FEWEST_RUNS:
        fields["surrogate"] = surrogate.as_kriging(u, g, question.held_out(learning.emulator, u))
    if surrogate is not None and 0 < pf < 1 and len(final.points):
        fields["importance"] = importance(surrogate, final.points)
        fields["design_points"] = design_points(surrogate, final.points)
    verdict_only = converged and state.verdict is not None
    return Assessment(
        pf=pf,
        beta=beta_of(pf),
        interval=(lower, upper),
        cov=final.cov,
        converged=converged,
        verdict_only=verdict_only,
        warnings=tuple(dict.fromkeys([*notes, *warnings])),
        history=(*state.history[:-1], Step(len(g), pf, lower, upper, state.stage)),
        x=question.space.to_x(u),
        g=g,
        _added_errors=(_NOT_EXPLORED,) if verdict_only and state.verdict == stages.NOT_MET else (),
        **fields,
    )


def interval_of(question: Question, state: PfState, final: Measure) -> tuple[float, float, float]:
    """Return pf and the ends of its interval."""
    is_precise = state.stage == stages.CONVERGED and state.verdict is None
    share = _ALLOWANCE_IF_MISPREDICTED if state.was_ever_mispredicted else _ALLOWANCE
    allowance = question.tolerance * (share if is_precise else 1.0)
    pf, lower, upper = state.current.estimate.interval(final.pf, final.cov, allowance, is_precise)
    if state.stage == stages.CONVERGED and state.verdict == stages.MET:  # the search has passed smaller regions by
        return pf, lower, upper + question.unseen_pf(state)
    return pf, lower, upper


def _explained_share(surrogate: LimitStateSurrogate, runs: PairedRuns, failures: Array) -> float:
    """Return the share of pf that would be left if the region of the runs without a value were safe."""
    if not len(failures):
        return 1.0
    if not (runs.g <= 0).any():
        return 0.0
    dim = surrogate.space.received.dim
    nearest_runs = squared_distances(failures[:, :dim], runs.u[:, :dim]).argmin(axis=1)
    by_nearest_run = 1 - np.isnan(runs.g)[nearest_runs].mean()
    by_outputs = (replace(surrogate, breakdown=None).mean(failures) <= 0).mean()
    return float(min(by_nearest_run, by_outputs))


def _why_not_converged(stage: str, g: Array, next_runs: Array | None) -> str:
    if stage == stages.NO_FAILURE:
        return (
            f"None of the {len(g):,} runs failed, even far out in the tails, and the surrogate sees no failure. "
            "Either pf is next to 0, or failure comes without warning in g. Check the limit state and its sign."
        )
    if stage == stages.STARTING:
        n_valued = np.count_nonzero(~np.isnan(g))
        advice = "Find out why the others have none." if n_valued < len(g) else "Do more runs."
        return f"There is no estimate: it needs {FEWEST_RUNS} runs with a value, and has {n_valued}. {advice}"
    state = {
        stages.LEARNING: "the emulator's error is still above the tolerance",
        stages.CONFIRMING: "new runs have yet to confirm the emulator",
        stages.EXPLORING: "the search for other failure regions is not finished, and the interval leaves those out",
    }[stage]
    if next_runs is not None and len(next_runs):
        return f"More runs are needed: {state}. `surrel design` writes the next {len(next_runs)} (next_runs in Python)."
    return f"The budget is spent, and {state}. Raise budget, or check with importance_sampling or subset_simulation."


def _failed_runs_note(question: Question, broken: Array, n: int, collapse: bool, pf: float, share: float) -> str:
    start = f"{len(broken):,} of {n:,} runs failed"
    n_remote = np.count_nonzero(norm(broken, axis=1) > question.space.received.truncation_radius(pf)) if pf > 0 else 0
    if n_remote:
        start += f" ({n_remote:,} of them too far out in the tails to bear on pf)"
    if math.isnan(pf):
        return f"{start}."
    if collapse:
        return f"{start}, and count as collapse."
    return (
        f"{start}. pf counts their region as failure; if it were safe, pf would be about {pf * share:.3e}. "
        'The interval spans both readings. Set failed_runs="collapse" if a failed run means collapse.'
    )
