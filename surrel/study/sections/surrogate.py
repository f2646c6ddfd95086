"""The [surrogate] section: which kind to train, and on which runs."""

import inspect
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import ConfigDict

from surrel import surrogates
from surrel.base.checks import Array, choice, count
from surrel.base.errors import SurrelError, unknown
from surrel.base.expression import columns_named
from surrel.base.named_arrays import NamedArray
from surrel.execution.pointwise import PointwiseRuns, pointwise, runs_at_once
from surrel.models.runner import Runner
from surrel.probability.designs import DESIGNS
from surrel.probability.inputs import Inputs, subset
from surrel.study.document import Section
from surrel.study.sections.models import has_all
from surrel.study.sections.training_design import default_runs, planned_points, with_other_inputs, with_stored_runs

if TYPE_CHECKING:
    from surrel.tables.table import Trials

KINDS = {
    "auto": "choose",
    "quadratic": "QuadraticSurface",
    "pce": "PolynomialChaos",
    "kriging": "Kriging",
    "neural": "NeuralEnsemble",
}
MOST_RUNS = 1_000_000
#: Of the unexplained share of the variance, 1 − Q²: a ratio that chance seldom gives, and what counts as none at all.
_CLEARLY_BETTER, _EXACT = 0.7, 1e-12


def _options_of_any_kind() -> set[str]:
    return {key for name in KINDS.values() for key in inspect.signature(getattr(surrogates, name)).parameters}


class TrainingTask(NamedTuple):
    """What a study asks of its surrogate."""

    inputs: Inputs
    seed: int
    #: The outputs that the analyses use, or None for all.
    needed_outputs: set[str] | None
    named_in_limit_states: tuple[str, ...]


class SurrogateSection(Section):
    """`runs` and `design` plan the runs of a model that is not a table. Other keys are the estimator's options."""

    model_config = ConfigDict(extra="allow")
    kind: str = "auto"
    runs: int | None = None
    design: str = "lhs"

    def options(self, seed: int) -> dict[str, Any]:
        """Check the keys, and return the estimator's options."""
        options = dict(self.model_extra or {})
        accepted = [name for name in inspect.signature(self._kind).parameters if name not in ("inputs", "X", "y")]
        for key in options:
            if key not in accepted:
                if self.kind == "auto" and key in _options_of_any_kind():
                    raise SurrelError(f'{key} is an option of one kind of surrogate. Name it, as in kind = "pce".')
                raise unknown("key", key, [*type(self).model_fields, *accepted], "[surrogate]")
        if "seed" in accepted:
            options.setdefault("seed", seed)
        choice("design", self.design, DESIGNS)
        return options

    @property
    def _kind(self) -> Any:
        return getattr(surrogates, KINDS[choice("kind", self.kind, list(KINDS))])

    def _fit(self, task: TrainingTask, names: Sequence[str], x: Array, y: NamedArray) -> Any:
        inputs, options = subset(task.inputs, names), self.options(task.seed)
        return self._kind(inputs, x, y, **options) if self.kind == "auto" else self._kind(inputs, **options).fit(x, y)

    @property
    def _by_logarithm(self) -> list[str]:
        """The outputs that the option `log` lists."""
        log = (self.model_extra or {}).get("log")
        return [name for name in log if isinstance(name, str)] if isinstance(log, list) else []

    @property
    def _by_projection(self) -> bool:
        """Whether it is a polynomial chaos whose quadrature rule prescribes the runs."""
        return self.kind == "pce" and (self.model_extra or {}).get("method", "regression") != "regression"

    def _nodes(self, inputs: Inputs, seed: int) -> Array:
        nodes = self._kind(inputs, **self.options(seed)).quadrature_rule()[0]
        if self.runs not in (None, len(nodes)):
            raise SurrelError(f"The projection's rule prescribes {len(nodes):,} runs. Leave out the key runs.")
        return nodes

    def check(self, inputs: Inputs, seed: int, output_names: tuple[str, ...] | None = None) -> None:
        """Refuse what a fit to the planned runs over these inputs would refuse."""
        from surrel.surrogates.kinds import check_plan

        for name in self._by_logarithm:
            if output_names and not columns_named(name, output_names):
                raise unknown("output", name, output_names, "log")
        options = self.options(seed)
        runs = len(self._nodes(inputs, seed)) if self._by_projection else self._runs or default_runs(inputs)
        if self.kind == "auto":
            check_plan(inputs, runs, **options)
        else:
            self._kind(inputs, **options)._check_plan(runs)

    @property
    def _runs(self) -> int | None:
        return None if self.runs is None else count("runs", self.runs, 2, MOST_RUNS)

    def points(self, inputs: Inputs, received: tuple[str, ...], seed: int) -> Array:
        """Return the planned runs, for a model that receives these inputs."""
        if self._by_projection:
            return with_other_inputs(self._nodes(subset(inputs, received), seed), inputs, received, seed)
        return planned_points(inputs, received, self._runs, self.design, seed)

    def _training_points(self, task: TrainingTask, received: tuple[str, ...], store: PointwiseRuns | None) -> Array:
        """Return the planned runs, with stored ones in their place where these are a fair sample."""
        planned = self.points(task.inputs, received, task.seed)
        if store is None or store.archive is None or self._by_projection:
            return planned
        # A design by hand is over all inputs, and so are those in the stores of 0.1.0.
        over_all_inputs = self.points(task.inputs, task.inputs.names, task.seed)
        if len(store.stored(store.keys(over_all_inputs))) == len(over_all_inputs):
            return over_all_inputs
        return with_stored_runs(planned, store, received)

    def fit_to_table(self, task: TrainingTask, table: "Trials", may_be_unused: bool) -> Any:
        return self._fit_needed(task, table.input_names, table.x, table.y, may_be_unused)

    def fit_to_model(self, task: TrainingTask, model: Any, received: tuple[str, ...], warnings: list[str]) -> Any:
        """Run a model on the design, add to `warnings` what came of that, and return the surrogate."""
        runner = Runner(model, task.inputs)
        own_inputs = subset(task.inputs, received)
        self.check(own_inputs, task.seed, runner.model.names)
        x = self._training_points(task, received, pointwise(runner.model))
        if runner.model.names is None:  # the first run shows the outputs, and the study then checks their names
            first = runner.run(x[: runs_at_once(runner.model)])
            if not np.isnan(first).all():
                self.check(own_inputs, task.seed, runner.output_names)
        y = NamedArray(runner.run(x), runner.output_names)
        warnings += runner.model.warnings()
        columns = [task.inputs.names.index(name) for name in received]
        return self._fit_needed(task, received, x[:, columns], y, may_be_unused=received == task.inputs.names)

    def _fit_needed(
        self, task: TrainingTask, names: Sequence[str], x: Array, y: NamedArray, may_be_unused: bool
    ) -> Any:
        """Fit the outputs that the analyses use, over the inputs that reach the model.

        A table, or a function of one array, may carry along a load or a factor that only a limit state uses. Such
        an input is left out if the runs show no effect of it, and the surrogate predicts no worse without it.
        """
        from surrel.surrogates.relevance import without_effect

        y = _needed(y, task.needed_outputs and task.needed_outputs | set(self._by_logarithm))
        candidates = [j for j, name in enumerate(names) if may_be_unused and name in task.named_in_limit_states]
        unused = without_effect(x, np.asarray(y).reshape(len(x), -1), candidates)
        if not unused or self._by_projection:
            return self._fit(task, names, x, y)
        kept = [j for j in range(len(names)) if j not in unused]
        reduced = self._fit(task, [names[j] for j in kept], x[:, kept], y)
        try:
            full = self._fit(task, names, x, y)
        except SurrelError:  # too few runs for so many inputs
            return reduced
        return full if _predicts_better(full, reduced) else reduced


def _needed(y: NamedArray, wanted: set[str] | None) -> NamedArray:
    """Return the outputs that have these names or are points of curves with them; all, if any name is not there."""
    names = y.names or ()
    found = {want: columns_named(want, names) for want in wanted or ()}
    if not has_all([want for want, outputs in found.items() if outputs], found):
        return y
    kept = [name for name in names if any(name in outputs for outputs in found.values())]
    if len(kept) == len(names):
        return y
    return NamedArray(np.asarray(y)[:, [names.index(name) for name in kept]], kept, y.rows)


def _predicts_better(surrogate: Any, other: Any) -> bool:
    """Return whether a surrogate's held-out error is clearly less than another's, in any output."""
    shares = [1 - np.array(list(each.validation_.q2.values())) for each in (surrogate, other)]
    return bool((np.maximum(shares[0], _EXACT) < _CLEARLY_BETTER * shares[1]).any())
