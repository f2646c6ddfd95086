"""Putting the limit states on an emulator over all designs, and asking each for its pf at one design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.base.checks import Array
from surrel.base.expression import Curve, Expression
from surrel.engineering._optimal.limit_state import GoalOfDesign, QuestionOfDesign
from surrel.engineering._optimal.local_beta import hazard_rate
from surrel.engineering._optimal.search import NEAR, Problem
from surrel.engineering._optimal.spaces import SpaceOfDesign
from surrel.engineering._optimal.state import DesignState
from surrel.learning.emulator import Emulator
from surrel.learning.outputs.continuous import usual_size
from surrel.learning.outputs.fitting import Context
from surrel.learning.runs import Runs
from surrel.reliability.pf_goal import LimitStateSurrogate, PfGoal, PfState, Question

#: Of the tolerance in β, for that of each pf. Its interval is then at most about 0.7 tolerances wide on either side.
_TOLERANCE_SHARE = 0.55
#: Stands in for pf over all designs. It is so small that a failed run counts in a corner of the bounds too.
_REMOTE_PF = 1e-12


class LimitStates:
    """The expressions of a problem. `over_all_designs` has a goal for each that takes an output of the model."""

    def __init__(self, problem: Problem, expressions: Sequence[Expression], context: Context) -> None:
        self._problem, self._context = problem, context
        space = problem.space
        self._questions = [
            Question(expression, space, context, _TOLERANCE_SHARE * problem.tolerance * hazard_rate(beta), ndtr(-beta))
            for expression, beta in zip(expressions, problem.targets, strict=True)
        ]
        self._exact = {
            j: self._without_model(expression)
            for j, expression in enumerate(expressions)
            if set(expression.names) <= set(space.inputs.names)
        }
        self.over_all_designs = [PfGoal(question) for j, question in enumerate(self._questions) if j not in self._exact]

    def _without_model(self, expression: Expression) -> LimitStateSurrogate:
        space, designs = self._problem.space, self._problem.designs
        u = space.placed(designs, dict.fromkeys(space.names, np.zeros(1)), 1)
        g = space.points(u).evaluate(expression, {})
        return LimitStateSurrogate(
            space, expression, {}, usual_size(g[np.isfinite(g)]) if np.isfinite(g).any() else 1.0
        )

    def on(self, emulator: Emulator, runs: Runs, states: Sequence[PfState]) -> list[tuple[LimitStateSurrogate, ...]]:
        """Return each over all designs, whole and thinned, with its error widened by its tests so far."""
        return [
            (self._exact[j],) * 2
            if j in self._exact
            else question.surrogates(PfState(pf=_REMOTE_PF, errors=state.errors), emulator, runs)
            for j, (question, state) in enumerate(zip(self._questions, states, strict=True))
        ]

    def moved(self, state: DesignState, design: Array, runs: Runs) -> DesignState:
        """Estimate each pf at a design. Runs near its constants count for its exploration, but cannot confirm it."""
        assert state.emulator is not None
        base, is_same = self._problem.space, state.space is not None and np.array_equal(design, state.design)
        space = state.space if is_same and state.space is not None else SpaceOfDesign(base, design)
        is_near = space.rows_of(runs, NEAR) & base.has_scatter
        goals, states = [], []
        for j, (question, own) in enumerate(zip(self._questions, self._carried(state, design), strict=True)):
            whole, thinned = state.surrogates[j]
            asked = QuestionOfDesign(
                expression=question.expression,
                space=space,
                context=self._context._replace(space=space.received),
                tolerance=question.tolerance,
                target_pf=float(ndtr(-self._problem.targets[j])),
                whole=whole,
                thinned=thinned,
                is_explored=base.has_scatter and j not in self._exact,
            )
            goals.append(state.goals[j].asking(asked) if state.goals else GoalOfDesign(asked))
            rows = is_near & asked.is_explored
            emulator = replace(state.emulator, held_out=_rows_of(state.emulator.held_out, rows))
            states.append(goals[j].estimated(own, emulator, space.own(runs, rows)))
        return replace(state, space=space, goals=goals, states=states)

    def _carried(self, state: DesignState, design: Array) -> Sequence[PfState]:
        """Return the states without the confirmations that do not hold for another design."""
        fixed, distance = self._problem.space.fixed, self._problem.objective.variables.distance
        if state.space is None or (distance(design, state.design) < NEAR and (design == state.design)[fixed].all()):
            return state.states
        return [replace(own, confirming_from=None, unforeseen=()) for own in state.states]


def _rows_of(outputs: Mapping[str, Any], rows: Array) -> dict[str, Any]:
    return {name: Curve(y.values[:, rows]) if isinstance(y, Curve) else y[rows] for name, y in outputs.items()}
