"""One call of `assess`, from its checked arguments to the results for each model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from surrel.base import checks
from surrel.base.checks import Seed
from surrel.base.expression import Expression
from surrel.learning import settings
from surrel.learning.first_design import first_design
from surrel.learning.loop import Learning
from surrel.learning.outputs.fitting import Context
from surrel.learning.slow_model import WHOLE, SlowModel
from surrel.learning.start import analysis_name, learn
from surrel.models.limit_state import Expressions, LimitState
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.reliability._assess.conclusion import conclude
from surrel.reliability._assess.goal import PfGoal
from surrel.reliability._assess.question import Question
from surrel.reliability._assess.result import Assessment
from surrel.reliability.confirmation import with_event
from surrel.tables.table import Trials

_CHECKED_POINTS = 4  # that show whether a function is still the same when a verdict samples it


class Group(NamedTuple):
    """The limit states of one model, with their expressions over its outputs. Those are None if the model is g."""

    model: Any
    names: list[str]
    expressions: dict[str, Expression] | None

    def expression(self, name: str) -> Expression:
        return Expression(WHOLE) if self.expressions is None else self.expressions[name]


def groups_of(limit_states: Mapping[str, Any], inputs: Inputs) -> list[Group]:
    """Group the limit states that are expressions over the outputs of one model. Any other is learned as a whole."""
    groups = []
    by_model: dict[int, dict[str, LimitState]] = {}
    for name, g in limit_states.items():
        if isinstance(g, LimitState) and g.model is not None and not set(g._parsed.names) <= set(inputs.names):
            by_model.setdefault(id(g.model), {})[name] = g
        else:
            groups.append(Group(g, [name], None))
    for shared in by_model.values():
        model = next(iter(shared.values())).model
        groups.append(Group(model, list(shared), {name: g._parsed for name, g in shared.items()}))
    return groups


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The checked arguments of `assess`."""

    inputs: Inputs
    budget: int
    tolerance: float
    batch: int
    runs: Trials | None
    collapse: bool
    target_pfs: dict[str, float]
    coarse: Any
    cost_ratio: float
    seed: Seed

    def assess(self, group: Group, slow: SlowModel) -> dict[str, Assessment]:
        """Assess the limit states of one model."""
        rng = checks.generator(self.seed)
        first = first_design(slow.space.received.dim, self.budget, self.batch, rng)
        context = Context(slow.space.received, settings.DEFAULT, rng)
        questions = {
            name: Question(group.expression(name), slow.space, context, self.tolerance, self.target_pfs.get(name))
            for name in group.names
        }
        coarse = None if self.coarse is None else slow.beside(self.coarse)
        goals = [PfGoal(question) for question in questions.values()]
        learning = Learning(goals, slow, context, first, self.budget, self.batch, coarse, self.cost_ratio)
        asked = [(question.expression.text, question.target_pf) for question in questions.values()]
        options = self.tolerance, self.batch, self.cost_ratio
        fields = learn(learning, self.runs, analysis_name(self.seed, first, self.runs, self.inputs, asked, options))
        if learning.emulator is not None:
            std_factor = max(state.current.surrogate.std_factor for state in learning.states)
            fields["emulator"] = learning.emulator.as_surrogate(slow.space.received, learning.runs, std_factor)
        results = {}
        for (name, question), state in zip(questions.items(), learning.states, strict=True):
            result = conclude(question, state, learning, self.collapse, **fields)
            results[name] = self._with_event(result, slow, group, name) if slow.table is None else result
        return results

    def _with_event(self, result: Assessment, slow: SlowModel, group: Group, name: str) -> Assessment:
        """Let a verdict sample the model itself, if that is cheap."""
        runner = slow.runner
        if group.expressions is not None:
            runner = Runner(Expressions({WHOLE: group.expressions[name]}, group.model), self.inputs)
            runner.seconds_per_run = slow.runner.seconds_per_run
            runner.last_batch = result.x[-_CHECKED_POINTS:], result.g[-_CHECKED_POINTS:, None]
        return replace(result, **with_event(runner, {"pf": result.pf, "warnings": result.warnings}))
