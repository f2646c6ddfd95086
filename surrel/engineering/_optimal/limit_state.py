"""One limit state at one design, as a goal: that of `assess`, unless its failure is remote or needs no exploring."""

import math
from dataclasses import dataclass, replace

import numpy as np

from surrel.base.checks import Array
from surrel.learning.emulator import Emulator
from surrel.learning.goal import Batch, Proposal
from surrel.learning.runs import Runs
from surrel.probability.distribution import Z95
from surrel.reliability.pf_goal import (
    Conclusion,
    LimitStateSurrogate,
    Measure,
    PfGoal,
    PfState,
    PfUncertainty,
    Question,
    conclusion_of,
    interval_of,
    stages,
)
from surrel.reliability.results import beta_of

#: Failure is remote if pf is below this share of its target however the emulator errs. It then needs no run of its own.
_REMOTE_SHARE = 0.2
_UNSEEN_SHARE = 0.5  # of the target's pf, that a region which was not looked for may then take
_FINAL_ERROR = 0.6  # tolerances, to which the runs that confirm a design mostly narrow its interval
_FINAL_COV_RATIO, _ROUGH_COV = 10, 0.02  # the tolerance over the CoV of a sampling that decides; and that of any other


@dataclass(frozen=True, eq=False, kw_only=True)
class QuestionOfDesign(Question):
    """The pf of one design, on surrogates that span all: `whole`, and `thinned`.

    It `is_explored` by runs unless no random input reaches it through the model.
    """

    target_pf: float
    whole: LimitStateSurrogate
    thinned: LimitStateSurrogate
    is_explored: bool

    def surrogates(self, state: PfState, emulator: Emulator, runs: Runs) -> tuple[LimitStateSurrogate, ...]:
        return replace(self.whole, space=self.space), replace(self.thinned, space=self.space)

    def is_remote(self, estimate: PfUncertainty) -> bool:
        return _greatest_pf(estimate) < _REMOTE_SHARE * self.target_pf

    def verdict(self, estimate: PfUncertainty, pf: float, cov: float) -> str | None:
        return stages.MET if self.is_remote(estimate) else super().verdict(estimate, pf, cov)

    def unseen_pf(self, state: PfState) -> float:
        if not self.is_explored:
            return 0.0
        return _UNSEEN_SHARE * self.target_pf if self.is_remote(state.current.estimate) else super().unseen_pf(state)


def _greatest_pf(estimate: PfUncertainty) -> float:
    return max(estimate.pf, estimate.upper, estimate.most, estimate.region.rough)


class GoalOfDesign(PfGoal):
    """The steps of `PfGoal`, of which a remote failure needs only the exploration."""

    question: QuestionOfDesign

    def _is_remote(self, state: PfState) -> bool:
        return self.question.is_remote(state.current.estimate)

    def _is_assessed(self, state: PfState) -> bool:
        return self.question.is_explored and not self._is_remote(state)

    def estimated(self, state: PfState, emulator: Emulator | None, runs: Runs) -> PfState:
        """Estimate pf. For a remote failure the target's stands in, as runs need go no farther out than that asks."""
        state = super().estimated(state, emulator, runs)
        return replace(state, pf=self.question.target_pf) if self._is_remote(state) else state

    def test_runs(self, state: PfState, runs: Runs) -> Array:
        is_tested = self._is_assessed(state) and len(runs)
        return super().test_runs(state, runs) if is_tested else np.zeros(len(runs), dtype=bool)

    def learning_runs(self, state: PfState, runs: Runs, count: int) -> Array:
        """Return runs that only reduce the error of pf."""
        return self._planner.filled(state, runs.u[:0], runs, count)

    def proposed(self, state: PfState, runs: Runs, coarse_runs: Runs, batch: Batch) -> tuple[PfState, Proposal]:
        if self._is_assessed(state):
            return super().proposed(state, runs, coarse_runs, batch)
        u = self._planner.exploratory(state, batch.size) if self.question.is_explored else runs.u[:0]
        state = replace(state, is_explored=len(u) < batch.size, is_content=not len(u))
        return state.at_stage(stages.EXPLORING if len(u) else stages.CONFIRMING), Proposal(u)

    def concluded(self, state: PfState, runs: Runs, batch: Batch) -> tuple[PfState, Proposal]:
        if self._is_assessed(state) or not state.is_content:
            return super().concluded(state, runs, batch)
        final = self._measured(state, is_fine=not self._is_remote(state))
        return replace(state, final=final, is_content=False).at_stage(stages.CONVERGED), Proposal(runs.u[:0])

    def _measured(self, state: PfState, is_fine: bool) -> Measure:
        question, (whole, _, estimate, _) = self.question, state.current
        cov = question.tolerance / _FINAL_COV_RATIO if is_fine else _ROUGH_COV
        return question.density.measure(whole.mean, estimate.region.anchors, cov, question.context.rng)

    def _interval(self, state: PfState, final: Measure) -> tuple[float, float, float]:
        """Return pf and the ends of its interval."""
        estimate = state.current.estimate
        factor = math.exp(Z95 * final.cov) if final.pf else 1.0
        if not self.question.whole.outputs:
            return final.pf, final.pf / factor, min(final.pf * factor, 1.0)
        if self._is_remote(state):
            upper = max(_greatest_pf(estimate), final.pf * factor) + self.question.unseen_pf(state)
            return final.pf, 0.0, min(upper, 1.0)
        return interval_of(self.question, state, final)

    def least_beta(self, state: PfState) -> float:
        """Return where the interval of β is expected to begin once runs have confirmed the emulator."""
        pf, _, upper = self._interval(state.at_stage(stages.CONVERGED), self._measured(state, is_fine=True))
        return beta_of(min(upper, pf * math.exp(_FINAL_ERROR * self.question.tolerance)))

    def conclusion(self, state: PfState, runs: Runs, collapse: bool) -> Conclusion:
        """Return pf with its interval. It has `converged` if its runs are done, whatever the target."""
        is_done = state.stage == stages.CONVERGED
        if is_done and self._is_assessed(state):
            return conclusion_of(self.question, state, runs, collapse, None)
        final = state.final or self._measured(state, is_fine=False)
        pf, lower, upper = self._interval(state, final)
        return Conclusion(pf, (lower, upper), is_done, [], final)
