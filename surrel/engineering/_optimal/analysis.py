"""One call of `optimal_design`, from its checked arguments to its result."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.errors import SurrelError, suggestion
from surrel.engineering._optimal.conclusion import conclude
from surrel.engineering._optimal.goal import DesignGoal
from surrel.engineering._optimal.models import Models, SeveralModels, models_of
from surrel.engineering._optimal.objective import Objective
from surrel.engineering._optimal.questions import LimitStates
from surrel.engineering._optimal.result import OptimalDesign
from surrel.engineering._optimal.search import Problem
from surrel.engineering._optimal.spaces import AugmentedSpace, SpaceOfDesign
from surrel.engineering._optimal.state import DesignState
from surrel.engineering._optimal.variables import DesignVariables
from surrel.learning import settings
from surrel.learning.emulator import Emulator
from surrel.learning.first_design import checked_sizes, first_design
from surrel.learning.goal import Batch
from surrel.learning.loop import Learning, on_one_thread
from surrel.learning.outputs.fitting import Context
from surrel.learning.runs import Runs
from surrel.learning.start import analysis_name, learn
from surrel.probability.inputs import Inputs
from surrel.tables.table import Trials

_SPREAD_DESIGNS, _FEWEST_SPREAD = 128, 24  # from which searches start; and so many at least meet the constraints


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The checked arguments of `optimal_design`. `targets` are by the names of the limit states."""

    objective: Objective
    limit_states: Mapping[str, Any]
    is_several: bool
    targets: Mapping[str, float]
    tolerance: float
    budget: int
    batch: int
    runs: Trials | None
    collapse: bool
    seed: Seed

    def result(self) -> OptimalDesign:
        objective, variables = self.objective, self.objective.variables
        models = expressions, slow = models_of(self.limit_states, variables.wide_inputs(), self.runs is not None)
        self._refuse_unused(models)
        space = AugmentedSpace(variables, None if slow is None else slow.space.received.inputs.names)
        rng = checks.generator(self.seed)
        first = _first_points(objective, space, self.budget, self.batch, rng)
        designs = objective.designs(_SPREAD_DESIGNS, _FEWEST_SPREAD, rng)
        objective.costs(designs)  # a fault in the cost shows before the first run
        problem = Problem(objective, space, np.array(list(self.targets.values())), self.tolerance, designs, rng)
        context = Context(space.received, settings.DEFAULT, rng)
        goal = DesignGoal(problem, LimitStates(problem, list(expressions.values()), context), self.collapse)
        fields: dict[str, Any] = {"n_runs": 0, "warnings": ()}
        if slow is None:
            runs = Runs.none(space.dim)
            state = _without_runs(goal, runs)
        else:
            slow.space = space
            learning = Learning([goal], slow, context, first, self.budget, self.batch, title="Optimal design")
            asked = [expression.text for expression in expressions.values()], self.targets, objective.key
            options = variables.bounds, self.tolerance, self.batch
            name = analysis_name(self.seed, first, self.runs, variables.inputs, asked, options)
            fields = learn(learning, self.runs, name)
            fields["n_runs"] *= len(slow.parts) if isinstance(slow, SeveralModels) else 1
            (state,), runs = learning.states, learning.runs
        inputs = variables.inputs  # and not the wide ones, which the model's runner has
        fields["warnings"] = [*inputs._warnings(), *fields["warnings"]]
        fields |= {"units": inputs.units, "_input_errors": inputs._error_sources()}
        return conclude(problem, state, runs, list(expressions), self.is_several, self.collapse, **fields)

    def _refuse_unused(self, models: Models) -> None:
        """Refuse a value on which only the cost can depend, as its name is probably mistyped."""
        variables = self.objective.variables
        used = {name for expression in models.expressions.values() for name in expression.names} | self.objective.named
        used |= set() if models.slow is None else set(models.slow.space.received.names)
        for name, owner in zip(variables.names, variables.owners, strict=True):
            if not {name, owner} & used:
                hint = suggestion(owner, [other for other in variables.inputs if other in used])
                raise SurrelError(f"vary names {name!r}, but no model, limit state or constraint uses it. {hint}")


@on_one_thread
def _without_runs(goal: DesignGoal, none: Runs) -> DesignState:
    """Take the goal's steps for limit states that are all computed exactly."""
    state = goal.estimated(goal.start(), Emulator({}, {}, {}), none)
    state, _ = goal.proposed(state, none, none, Batch(1, 1))
    return goal.concluded(state, none, Batch(1, 1))[0]


def _first_points(
    objective: Objective, space: AugmentedSpace, budget: int, batch: int, rng: np.random.Generator
) -> Array:
    """Return as many points as `assess` would begin with, each in a design of its own and as far out in that."""
    count = len(first_design(space.received.dim, budget, batch, rng))
    spaces = [SpaceOfDesign(space, objective.rounded(design)) for design in objective.designs(count, count, rng)]
    u = first_design(spaces[0].received.dim, budget, count, rng)
    return np.vstack([own.to_runs(point[None]) for own, point in zip(spaces, u, strict=False)])


def first_runs(
    inputs: Inputs,
    received: Collection[str],
    *,
    vary: Any,
    constraints: Any = (),
    budget: int = 300,
    batch: int = 4,
    seed: Seed = None,
) -> Array:
    """Return the (n, d) inputs with which `optimal_design` begins, given the same arguments and the model's inputs."""
    variables = DesignVariables(inputs, vary)
    space, objective = AugmentedSpace(variables, received), Objective(variables, "0", constraints)
    return space.model_points(_first_points(objective, space, *checked_sizes(budget, batch), checks.generator(seed)))
