"""Inspections, and the likelihood of each at its own time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten
from surrel.engineering._lifetime.model import EMULATOR_WORK, LifeModel
from surrel.engineering._lifetime.spaces import LifeSpace, as_columns
from surrel.engineering._lifetime.timeline import Timeline, Values
from surrel.inference.evidence import EmulatedLikelihood, Likelihood, Measurements
from surrel.probability.families import Normal
from surrel.probability.inputs import Inputs, NormalSpace, subset


class Inspection(NamedTuple):
    """What was found at a time. `needs_model` says whether it speaks of an output."""

    time: float
    measurements: Measurements
    needs_model: bool


def checked_inspections(given: Any, timeline: Timeline, has_model: bool) -> list[Inspection]:
    """Return those that come before the last year, in their order. The others leave a note on the timeline."""
    if not isinstance(given, Mapping | None):
        raise SurrelError(f"inspections gives Measurements by their year, such as {{20: data}}, not {shorten(given)}.")
    inspections = []
    for year, findings in (given or {}).items():
        time = checks.number("The year of an inspection", year)
        if time < 0:
            raise SurrelError(f"The year of an inspection counts from t = 0, so it cannot be {time:g}.")
        for each in findings if isinstance(findings, list | tuple) else [findings]:
            if not isinstance(each, Measurements):
                raise SurrelError(f"The inspection of year {time:g} must be Measurements, not {shorten(each)}.")
            timeline.notes += each._check_units(timeline.inputs.units)
            inspections.append(Inspection(time, each, _needs_model(time, each, timeline, has_model)))
    for time in sorted({each.time for each in inspections if each.time > timeline.years - 1}):
        timeline.notes.append(
            f"The inspection of year {time:g} changes nothing, as none of the {timeline.years} years begins after it."
        )
    return sorted((each for each in inspections if each.time <= timeline.years - 1), key=lambda each: each.time)


def _needs_model(time: float, measurements: Measurements, timeline: Timeline, has_model: bool) -> bool:
    try:
        return ExactLikelihood(timeline.names, measurements, ()).quantities.by_position and has_model
    except SurrelError as error:
        if has_model:  # it names something that is no input
            return True
        raise SurrelError(f"The inspection of year {time:g}: {error}") from None


class ExactLikelihood(Likelihood):
    """A likelihood that is given the values of the inputs and the outputs, and so needs only their names."""

    def __init__(self, inputs: Sequence[str], measurements: Measurements, outputs: tuple[str, ...]) -> None:
        super().__init__(None, Inputs(dict.fromkeys(inputs, Normal(mean=0, std=1))), measurements)
        self._match(outputs)


class BoundInspection:
    """An inspection's likelihood, from the inputs as they were drawn and `dim` normal coordinates of its own.

    Those are for an inferred error, for the emulator's error, and for the `loads` that it depends on. The loads of that
    moment are not the maxima of any period, so they are drawn anew.
    """

    def __init__(
        self, inspection: Inspection, likelihood: Likelihood, timeline: Timeline, model: LifeModel | None
    ) -> None:
        self.time, self.likelihood = inspection.time, likelihood
        self._timeline, self._model = timeline, model if inspection.needs_model else None
        #: The inputs that it uses, as they are at its time.
        self.names = {*likelihood.quantities.used_inputs, *(() if self._model is None else self._model.received)}
        self.loads = [name for name in timeline.periods if name in timeline.sources(self.names)]
        self._loads = NormalSpace(subset(timeline.inputs, self.loads)) if self.loads else None
        self.dim = len(self.loads) + likelihood.dim - likelihood.space.dim
        self.work = EMULATOR_WORK if isinstance(likelihood, EmulatedLikelihood) else 1

    def _now(self, values: Values, own: Array) -> Values:
        if self._loads is not None:
            values = values | dict(zip(self.loads, self._loads.to_x(own[:, : len(self.loads)]).T, strict=True))
        return self._timeline.at(values, self.time)

    def emulated_points(self, values: Values, own: Array) -> Array:
        """Return the points of a likelihood on the emulator."""
        space: LifeSpace = self.likelihood.space
        return np.hstack([space.of_values(self._now(values, own), len(own)), own[:, len(self.loads) :]])

    def evaluate(self, values: Values, own: Array) -> Array:
        """Return the columns of `Likelihood.evaluate`."""
        likelihood, n = self.likelihood, len(own)
        if isinstance(likelihood, EmulatedLikelihood):
            return likelihood.evaluate(self.emulated_points(values, own))
        now = self._now(values, own)
        y = np.empty((n, 0)) if self._model is None else self._model.at(now, n).columns(likelihood.quantities.outputs)
        quantities = likelihood.quantities.of(as_columns(now, self._timeline.names, n), y)
        u = np.hstack([np.zeros((n, likelihood.space.dim)), own[:, len(self.loads) :]])
        return likelihood.score(u, quantities, None)


#: Makes the likelihood of some measurements, given the columns of each output or curve that they use.
OnOutputs = Callable[[Measurements, Mapping[str, Sequence[str]]], Likelihood]


def bound_inspections(
    inspections: Sequence[Inspection], timeline: Timeline, model: LifeModel | None, on_outputs: OnOutputs | None = None
) -> list[BoundInspection]:
    """Bind them to a model that has been run: to the model itself, or with `on_outputs` to its emulator."""
    measured_by = iter([] if model is None else model.measured_by)
    bound = []
    for inspection in inspections:
        measured = next(measured_by) if inspection.needs_model else {}
        if measured and on_outputs is not None:
            likelihood = on_outputs(inspection.measurements, measured)
        else:
            labels = tuple(column for columns in measured.values() for column in columns)
            likelihood = ExactLikelihood(timeline.names, inspection.measurements, labels)
        bound.append(BoundInspection(inspection, likelihood, timeline, model))
    return bound
