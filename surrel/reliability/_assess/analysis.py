"""One call of `assess`, from its checked arguments to the results for each model."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from surrel import __version__
from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.errors import SurrelError
from surrel.base.expression import Expression
from surrel.base.results import plain
from surrel.learning import settings
from surrel.learning.first_design import first_design
from surrel.learning.loop import Learning
from surrel.learning.outputs.fitting import Context
from surrel.learning.slow_model import WHOLE, SlowModel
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
_NAMING_POINTS = 2  # of the first design, which stand for the seed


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
        if slow.table is None:
            fields = self._run(learning, coarse, self._name(questions.values(), first))
        else:
            fields = self._by_hand(learning, slow.table)
        if learning.emulator is not None:
            std_factor = max(state.current.surrogate.std_factor for state in learning.states)
            fields["emulator"] = learning.emulator.as_surrogate(slow.space.received, learning.runs, std_factor)
        results = {}
        for (name, question), state in zip(questions.items(), learning.states, strict=True):
            result = conclude(question, state, learning, self.collapse, **fields)
            results[name] = self._with_event(result, slow, group, name) if slow.table is None else result
        return results

    def _name(self, questions: Iterable[Question], first: Array) -> str | None:
        """Return all that decides which points the analysis runs, the budget apart. None if it cannot be repeated."""
        if self.seed is None:
            return None
        asked = [(question.expression.text, question.target_pf) for question in questions]
        table = None if self.runs is None else self.runs.x
        options = [self.tolerance, self.batch, self.cost_ratio, table, first[:_NAMING_POINTS]]
        return json.dumps(plain([__version__, self.inputs, asked, options]), sort_keys=True)

    def _run(self, learning: Learning, coarse: SlowModel | None, name: str | None) -> dict[str, Any]:
        slow = learning.model
        earlier = slow.from_store(name)
        if self.runs is not None:
            listed = slow.from_table(self.runs)
            earlier = listed.joined(earlier.rows(listed.lacks(earlier.u)))
        learning.run(earlier, None if coarse is None else coarse.from_store(name))
        notes, counts = _left_out(learning), {"n_earlier_runs": learning.n_earlier}
        if coarse is not None:
            notes += [f"The coarse model: {note}" for note in coarse.runner.model.warnings()]
            counts["n_coarse_runs"] = coarse.runner.n_runs
        return slow.runner.result_fields(*notes) | counts

    def _by_hand(self, learning: Learning, table: Trials) -> dict[str, Any]:
        if self.runs is not None:
            raise SurrelError("The model is itself a table. Put all runs in that one, and leave out `runs`.")
        if self.coarse is not None:
            raise SurrelError("coarse needs a model that can be run, but this one is a table.")
        slow = learning.model
        wanted = learning.next_by_hand(slow.from_table(table), table.n_runs)
        notes = [*self.inputs._warnings(), *_left_out(learning)]
        if slow.n_failed_earlier:
            notes.append("An empty row of the table counts as a failed run.")
        counts = {"n_runs": table.n_runs, "n_failed_runs": slow.n_failed_earlier}
        return counts | {"next_runs": slow.space.model_points(wanted), "warnings": notes}

    def _with_event(self, result: Assessment, slow: SlowModel, group: Group, name: str) -> Assessment:
        """Let a verdict sample the model itself, if that is cheap."""
        runner = slow.runner
        if group.expressions is not None:
            runner = Runner(Expressions({WHOLE: group.expressions[name]}, group.model), self.inputs)
            runner.seconds_per_run = slow.runner.seconds_per_run
            runner.last_batch = result.x[-_CHECKED_POINTS:], result.g[-_CHECKED_POINTS:, None]
        return replace(result, **with_event(runner, {"pf": result.pf, "warnings": result.warnings}))


def _left_out(learning: Learning) -> list[str]:
    notes = []
    if learning.model.n_impossible:
        notes.append(
            f"{learning.model.n_impossible:,} earlier run(s) were left out, as they lie at or beyond the ends of the "
            "inputs' distributions. Check their units."
        )
    if learning.n_dropped:
        notes.append(f"{learning.n_dropped:,} earlier runs were left out, as the others tell enough of their region.")
    return notes
