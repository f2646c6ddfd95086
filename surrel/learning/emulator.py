"""The emulator: the model's outputs over the inputs that it receives, with their errors."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.expression import Curve, Expression
from surrel.base.named_arrays import Outputs
from surrel.learning.focus import Focus
from surrel.learning.outputs.curves import CurveFitter
from surrel.learning.outputs.fitting import DROP_GAP, FEWEST_RUNS, Alternatives, Context, OutputData, OutputFit
from surrel.learning.outputs.scalar import Classifiers, ScalarFitter
from surrel.learning.runs import Runs
from surrel.learning.space import SortedNormalSpace
from surrel.surrogates.emulation import as_kriging, responses

_ADVERSE_REMOTENESS = 0.3  # an adverse run beyond the focus counts as this much less far out
_WIDE_SEARCH_FROM, _ALWAYS_WIDE_FROM = 16, 64  # runs, from which other forms may be sought, and always are


@dataclass(frozen=True, eq=False)
class Emulator:
    """A response for each output, curve and reduction in use, by the name that `without_reductions` gives it.

    Attributes
    ----------
    held_out : dict
        By name, each run's prediction from the other runs. A reduction that takes in further inputs has none.
    observed : dict
        By name, the runs' own values, likewise.
    coarse : frozenset
        The processes that are fitted to the runs of a coarse model.
    """

    responses: Mapping[str, responses.Response]
    held_out: Mapping[str, Any]
    observed: Mapping[str, Any]
    coarse: frozenset[Any] = field(default_factory=frozenset)

    def as_surrogate(self, space: SortedNormalSpace, runs: Runs, std_factor: float) -> Any:
        """Return the outputs and curves as a surrogate over the inputs of the space, or None if too few are finite."""
        labels: dict[str, None] = {}
        parts, held_out = [], []
        for name in sorted(self.responses, key=lambda name: not isinstance(runs.output(name), Curve)):
            columns = runs.columns_named(name)
            if columns and columns[0] not in labels:  # a point of a curve may be named beside the whole curve
                labels |= dict.fromkeys(columns)
                parts.append(self.responses[name])
                values = self.held_out[name]
                held_out.append(values.values if isinstance(values, Curve) else values)
        outputs = Outputs(runs.columns(tuple(labels)), tuple(labels))
        if np.isfinite(outputs.values).sum(axis=0).min() < FEWEST_RUNS:  # an output that is mostly infinite
            return None
        predictor = space.predictor(space.inputs, parts, std_factor)
        return as_kriging(predictor, space.inputs, space.to_x(runs.u), outputs, np.vstack(held_out).T)


class EmulatorFitter:
    """Fits all that some expressions take from the model. It keeps each fit, as the next one starts from it."""

    def __init__(self, context: Context, expressions: Sequence[Expression], input_names: Sequence[str]) -> None:
        self._context, self._expressions = context, expressions
        self._not_received = set(input_names) - set(context.space.inputs.names)
        self.reductions = {name: item for each in expressions for name, item in each.without_reductions()[1].items()}
        self._scalars: dict[str, ScalarFitter] = defaultdict(lambda: ScalarFitter(context))
        self._curves: dict[str, CurveFitter] = defaultdict(lambda: CurveFitter(context))
        self._alternatives: dict[str, Alternatives] = defaultdict(Alternatives)

    def observed(self, runs: Runs, fewest: int = FEWEST_RUNS) -> dict[str, Any] | None:
        """Return the runs' outputs, curves, and reductions that need no further input. None if too few have values."""
        outputs = {name: values for each in self._expressions for name, values in runs.outputs(each).items()}
        for values in outputs.values():
            is_known = np.isfinite(values.values).all(axis=0) if isinstance(values, Curve) else ~np.isnan(values)
            if np.count_nonzero(is_known) < fewest:
                return None
        points = self._context.space.points(runs.u)
        for name, reduction in self.reductions.items() if outputs else ():
            if name not in outputs and all(
                used in outputs or used not in self._not_received for used in reduction.names
            ):
                outputs[name] = points.evaluate(reduction, outputs)
        return outputs or None

    def data(self, runs: Runs, focus: Focus, name: str, y: Array) -> OutputData:
        """Return one quantity's values with all that its fitter needs."""
        n = len(runs)
        remote = focus.remoteness(runs.u) * np.where(focus.adverse, _ADVERSE_REMOTENESS, 1)
        is_hard = focus.mispredicted or not focus.is_precise or n >= _ALWAYS_WIDE_FROM
        return OutputData(
            u=runs.u,
            y=y,
            remote=remote if self._context.settings.remote_noise else np.zeros(n),
            critical=focus.critical.get(name),
            mispredicted=focus.mispredicted,
            search_widely=is_hard and n >= _WIDE_SEARCH_FROM,
        )

    def fit(self, runs: Runs, focus: Focus) -> Emulator | None:
        """Fit all runs, the new ones last. None if too few have values."""
        observed = self.observed(runs)
        if observed is None:
            return None
        classify = Classifiers(self._context, runs.u)

        def scalar(name: str) -> OutputFit:
            return self._scalars[name].fit(self.data(runs, focus, name, observed[name]), classify)

        fits = {}
        for name, values in observed.items():
            if isinstance(values, Curve):
                data = self.data(runs, focus, name, values.values.T)
                keeps_sign = self._keeps_sign(name, observed, runs, focus)
                fit = self._curves[name].fit(data._replace(may_take_logarithm=keeps_sign))
                fits[name] = fit._replace(held_out=Curve(fit.held_out))  # type: ignore[arg-type]
            elif name not in self.reductions or name in runs.reducers:
                fits[name] = scalar(name)
        outputs = {name: fit.response for name, fit in fits.items()}
        held_out = {name: fit.held_out for name, fit in fits.items()}
        at_runs = self._context.space.points(runs.u)
        for name, reduction in self.reductions.items():
            if name in runs.reducers:
                continue
            operands = {used: fit.response for used, fit in fits.items() if used in reduction.names}
            outputs[name] = responses.Derived(reduction, operands)
            if name in observed:
                from_curves = OutputFit(outputs[name], at_runs.evaluate(reduction, held_out), nll=0.0)
                outputs[name], held_out[name], _ = self._better_reduction(name, from_curves, scalar, observed[name])
        return Emulator(outputs, held_out, observed)

    def _keeps_sign(self, curve: str, observed: Mapping[str, Any], runs: Runs, focus: Focus) -> bool:
        """Return whether no reduction of a curve is critical at 0 or beyond, where its logarithm could not follow."""
        for name, reduction in self.reductions.items():
            if curve in reduction.names:
                if name not in focus.critical:
                    return False
                values = observed[name] if name in observed else np.median(focus.critical[name], keepdims=True)
                if not self.data(runs, focus, name, values).log_sign(values[~np.isnan(values)]):
                    return False
        return True

    def _better_reduction(
        self, name: str, from_curves: OutputFit, scalar: Callable[[str], OutputFit], y: Array
    ) -> OutputFit:
        """Choose between the reduction of the emulated curves and an emulator of the reduction itself.

        The first has the kinks where the maximum moves along the curve. The second suits a curve that shifts along its
        axis, as a time history does when its frequency is uncertain.
        """
        settings = self._context.settings
        forms: dict[Hashable, Callable[[], OutputFit]] = {}
        if settings.curves:
            forms["curves"] = lambda: from_curves.scored_on(y)
        if settings.reductions and np.count_nonzero(~np.isnan(y)) >= FEWEST_RUNS:
            forms["scalar"] = lambda: scalar(name).scored_on(y)
        if not forms:
            return from_curves
        return self._alternatives[name].best(len(y), forms, DROP_GAP, always=("curves",))
