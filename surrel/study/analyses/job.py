"""One analysis as it is about to run, and the usual ways of calling a method."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from surrel import engineering
from surrel.base.errors import SurrelError, unknown
from surrel.base.expression import Expression
from surrel.base.results import Record
from surrel.probability.inputs import subset
from surrel.study.problem import Problem
from surrel.study.reference_period import ReferencePeriod
from surrel.study.sections.limit_states import NamedLimitState
from surrel.study.sections.training_design import with_other_inputs

#: An analysis's results by the name of their limit state, or under None if it answers no named one.
Results = dict[str | None, Any]


@dataclass(frozen=True)
class Job:
    """One analysis as it is about to run.

    `options` go to the Python function, `keys` are the table's other keys, and `earlier` has the results so
    far by the name of their analysis. `limit_states` are the named ones that it answers; if that is one, the key
    `g` has its expression.
    """

    problem: Problem
    function: Callable[..., Any]
    options: dict[str, Any]
    keys: dict[str, Any]
    earlier: Mapping[str, Results]
    limit_states: tuple[NamedLimitState, ...] = ()

    @property
    def names(self) -> list[str | None]:
        """The keys of its `Results`."""
        return [limit_state.name for limit_state in self.limit_states] or [None]

    def earlier_with(self, attribute: str) -> dict[str, Any]:
        """Return a result of each earlier analysis whose results have this attribute."""
        every = ((name, result) for name, results in self.earlier.items() for result in results.values())
        return {name: result for name, result in every if hasattr(result, attribute)}

    def target(self, name: str | None) -> "engineering.Target | None":
        """Return the target of a limit state: its own, or that of the study, or else the β of the key `target`."""
        stated = self.problem.target if name is None else self.problem.limit_states[name].target
        beta = self.keys.get("target", False)
        return stated if stated is not None or isinstance(beta, bool) else engineering.target(beta)

    def years(self, name: str | None) -> float | None:
        """Return the reference period of a limit state's target. What is no named one has that of the study."""
        name = name or self.names[0]
        if name is None and self.problem.target is None:
            return self.problem.years
        target = self.problem.target if name is None else self.problem.limit_states[name].target
        return target.years if target else None

    def reference_period(self, name: str | None) -> ReferencePeriod:
        """Return the inputs for a limit state: with each load that has a period as its maximum over `years`."""
        years, stated = self.years(name), self.stated_inputs
        return ReferencePeriod(stated.over(years) if years else stated, years)

    @property
    def inputs(self) -> Any:
        """The inputs over the reference period of its limit states."""
        return self.reference_period(self.names[0]).inputs

    @property
    def stated_inputs(self) -> Any:
        """The study's inputs as written, or with the key `inputs` the posterior of an earlier analysis."""
        if "inputs" not in self.keys:
            return self.problem.stated_inputs
        posteriors = self.earlier_with("to_inputs")
        name = str(self.keys["inputs"])
        if name not in posteriors:
            raise unknown("earlier updating analysis", name, posteriors, "inputs")
        return posteriors[name].to_inputs()

    def limit_state(self, model: Any) -> Any:
        """Return the analysis's own `g`, or else the study's, on a model."""
        return self.problem.limit_state(self.keys.get("g"), model)

    def with_options(self, options: dict[str, Any]) -> "Job":
        return replace(self, options=self.options | options)

    def call(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **(self.options | options))


def on_limit_state(job: Job) -> Record:
    """Run ``method(g, inputs)``."""
    return job.call(job.limit_state(job.problem.model), job.inputs)


def _response(job: Job, model: Any) -> Any:
    """Return the model's outputs, or the analysis's own `g`; with no model, the limit state."""
    if model is None and "g" not in job.keys and job.problem.g is None:
        raise SurrelError('The study needs a [model] section, such as expression = "a * b".')
    return model if model is not None and "g" not in job.keys else job.limit_state(model)


def on_response(job: Job) -> Record:
    """Run ``method(model, inputs)``, on the surrogate if there is one."""
    return job.call(_response(job, job.problem.model), job.inputs)


def on_table(job: Job) -> Record:
    """Run ``method(table, inputs)``, on the study's table of runs itself."""
    workspace = job.problem.workspace
    path = workspace.path_of(job.problem.model_section.trials)
    if not path.exists():
        raise SurrelError(f"There is no file {path}. To write its runs: surrel design {workspace.path} --out {path}")
    return job.call(_response(job, job.problem.trials), _inputs_in_table(job))


def _inputs_in_table(job: Job) -> Any:
    """Return the inputs of an analysis that reads the table itself. The outputs depend on those with a column."""
    problem = job.problem
    in_g = in_limit_state(job) if "g" in job.keys else None
    for name in in_g or ():
        if name in problem.inputs and name not in problem.table_inputs:
            raise SurrelError(
                f"The table has no column for the input {name!r}, which a method that reads the table itself needs "
                "for g. Add a [surrogate]; or give it a column, and list it if [model] has the key inputs."
            )
    return job.inputs if "inputs" in job.keys else subset(job.inputs, problem.table_inputs.names)


def on_runs(job: Job) -> Record:
    """Run ``method(model, inputs)``. A table with no [surrogate] is itself the model."""
    return on_table(job) if job.problem.is_table and job.problem.surrogate_section is None else on_response(job)


def own_points(job: Job) -> Any:
    """Return the points that the method will ask for, unless it will ask a surrogate."""
    from surrel.tables.designs import design

    if job.problem.surrogate_section is not None:
        return None
    if "inputs" in job.keys:
        raise SurrelError("Its inputs come from an earlier analysis, so its runs cannot be planned. Add a [surrogate].")
    inputs = _inputs_in_table(job)
    points = design(job.function, inputs, **job.options)
    return with_other_inputs(points, job.inputs, inputs.names, job.problem.seed)


def in_limit_state(job: Job) -> Collection[str] | None:
    """Return the names in an analysis's limit states."""
    named = [job.problem.limit_states.expand(limit_state.g) for limit_state in job.limit_states]
    texts = named or [job.keys.get("g") or job.problem.g]
    return [name for g in texts if g is not None for name in Expression(g).names]


def in_response(job: Job) -> Collection[str] | None:
    """Return the names in the response that an analysis describes: its own `g`, its `output`, or else all."""
    if "g" in job.keys:
        return in_limit_state(job)
    return [str(job.options["output"])] if "output" in job.options else None


def no_outputs(job: Job) -> Collection[str] | None:
    return ()


@dataclass(frozen=True)
class Method:
    """How to run the public function `target`, such as "reliability.form", from a study.

    Its keyword-only arguments are the table's options. `keys` are further keys, which `run` reads.
    `design` returns the (n, d) points that are still to be run by hand, for `surrel design`.
    `outputs` returns the names by which it may refer to the model's outputs, or None if it takes them all.
    With `shares_runs`, one call of `run` answers all named limit states. Otherwise it is called for each.
    `inputs_of_runs` returns the inputs that a table's rows are held against, if its runs go beyond the study's.
    One that is `over_time` knows t, takes the loads as they are stated, and gives its own `verdict`.
    """

    target: str
    run: Callable[[Job], Record | Results] = on_limit_state
    keys: tuple[str, ...] = ("g", "inputs")
    design: Callable[[Job], Any] | None = None
    outputs: Callable[[Job], Collection[str] | None] = in_limit_state
    shares_runs: bool = False
    inputs_of_runs: Callable[[Job], Any] | None = None
    over_time: bool = False

    def __post_init__(self) -> None:
        if "g" in self.keys:
            object.__setattr__(self, "keys", (*self.keys, "limit_state"))

    def takes_limit_state(self, problem: Problem) -> bool:
        """Return whether it answers the study's limit states unasked. One that describes a model's outputs does not."""
        return "g" in self.keys and (self.outputs is not in_response or problem.model_section is None)

    def results(self, job: Job) -> Results:
        found = self.run(job)
        return found if isinstance(found, dict) else {job.names[0]: found}

    @property
    def name(self) -> str:
        return self.target.rpartition(".")[2]

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(import_module(f"surrel.{self.target.rpartition('.')[0]}"), self.name)

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        """The keys that go straight to the function."""
        parameters = inspect.signature(self.function).parameters
        return {name: p for name, p in parameters.items() if p.kind == p.KEYWORD_ONLY and name not in self.keys}
