"""The steps that every method shares which describes a whole response from a fixed design.

A method runs its design through a `ResponseAnalysis`, and fills in one `OutputAnalysis` for each output and
one `CurveAnalysis` for each curve. It then repeats its arithmetic on each item of `surrogate_errors`, of which there
are none unless the model is a surrogate.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.curve_names import curves_in, long_curves_in
from surrel.base.progress import Progress
from surrel.models.response import ResponseRunner, by_output
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.sensitivity.outputs import CurveAnalysis, OutputAnalysis
from surrel.surrogates.error_draws import ENOUGH_POINTS, error_draws

#: The draws of a surrogate's error are made for each point of a curve, so a long one gets fewer points of the inputs.
_ENOUGH_ON_A_CURVE = ENOUGH_POINTS // 4


class ResponseAnalysis:
    """Runs a design, and joins what a method finds for each output into the fields of its result."""

    def __init__(self, model: Any, inputs: Inputs, output: str | None) -> None:
        self.runner = ResponseRunner(model, inputs, output)
        self.inputs, self.space = self.runner.inputs, self.runner.space
        self.factors: Sequence[str] = self.space.names
        self.rows: Sequence[str] = self.inputs.names
        self.warnings: list[str] = []
        self._batches: list[Array] = []
        self._surrogate_notes: dict[str, str] | None = None

    def batches(self, title: str, n_sets: int, points_each: int = 1) -> Iterator[slice]:
        """Yield which of a design's sets of points to run together, and show the progress."""
        size = self.runner.batch_size(points_each)
        with Progress(title, n_sets) as bar:
            for start in range(0, n_sets, size):
                stop = min(start + size, n_sets)
                yield slice(start, stop)
                bar.advance(stop - start)

    def run(self, x: Array, *, remember: bool = False) -> None:
        """Run the design's next (n, d) points. Set `remember` if it may hold a point twice."""
        self._batches.append(self._outputs_at(x, remember))

    def stream(
        self, title: str, n_sets: int, points_each: int, points: Callable[[slice], Array], *, remember: bool = False
    ) -> Iterator[tuple[slice, Array]]:
        """Run a design without keeping it: yield a few of its sets at a time, with the outputs at their `points`."""
        for batch in self.batches(title, n_sets, points_each):
            x = points(batch).reshape(-1, points_each, len(self.inputs))
            done = 0
            while done < len(x):
                sets = x[done : done + self.runner.stream_size(points_each)]
                first = batch.start + done
                yield slice(first, first + len(sets)), self._outputs_at(sets.reshape(-1, x.shape[2]), remember)
                done += len(sets)

    def _outputs_at(self, x: Array, remember: bool) -> Array:
        y = self.runner.run(x, remember=remember)
        if self._surrogate_notes is None:
            self._surrogate_notes = self.runner.surrogate_notes(x, y)
        return y

    @cached_property
    def y(self) -> Array:
        """The (n, m) outputs of the whole design, NaN where a run failed."""
        return self.runner.joined(self._batches)

    @cached_property
    def outputs(self) -> list[OutputAnalysis]:
        """One for each output, once the whole design has been run."""
        return self._parts(dict(zip(self.runner.output_names, self.y.T, strict=True)))

    def set_outputs(self, names: Sequence[str]) -> None:
        """Set the `outputs` of a method that keeps no runs."""
        self.outputs = self._parts(dict.fromkeys(names, np.empty(0)))

    def _parts(self, values: dict[str, Array]) -> list[OutputAnalysis]:
        parts = {name: OutputAnalysis(name, y, self.factors, self.rows) for name, y in values.items()}
        for name, points in curves_in(parts).items():
            curve = CurveAnalysis(name, [parts[point] for point in points])
            for point in curve.points:
                point.curve = curve
        return list(parts.values())

    @property
    def curves(self) -> list[CurveAnalysis]:
        """One for each curve among the `outputs`, in the order of their first points."""
        return [part.curve for part in self.outputs if part.curve and part is part.curve.points[0]]

    @property
    def points_for_error(self) -> int:
        """About how many points to give to `surrogate_errors`."""
        return _ENOUGH_ON_A_CURVE if long_curves_in(part.name for part in self.outputs) else ENOUGH_POINTS

    def surrogate_errors(self, points: Callable[[], Array]) -> Iterator[tuple[OutputAnalysis, Array, Array]]:
        """Yield each output with its values at some points and the draws of their error; see `error_draws`."""
        parts = {part.name: part for part in self.outputs}
        runner: Runner = self.runner
        names = list(parts)
        if len(names) > 1:  # a plain runner takes one output or all
            runner = Runner(runner.model, self.inputs)
            names = list(runner.model.names or names)
        for name, (y, errors) in zip(names, error_draws(runner, points), strict=False):
            if name in parts:
                yield parts[name], y, errors

    def result_fields(self) -> dict[str, Any]:
        """Return the arguments for a result. It has converged only if every output and every curve has."""
        fields = by_output([part.name for part in self.outputs], [part.fields for part in self.outputs])
        if summed := {curve.name: curve.fields for curve in self.curves if curve.fields}:
            fields["summed"] = summed
        notes = self._surrogate_notes or {}
        for part in self.outputs:
            if part.name in notes:
                part.warnings.insert(0, notes[part.name])
        conclusions = [(part.converged, part.warnings) for part in self.outputs if not part.curve]
        conclusions += [curve.conclusion() for curve in self.curves]
        fields["converged"] = all(converged for converged, _ in conclusions)
        warnings = [warning for _, own in conclusions for warning in own]
        return fields | self.runner.result_fields(*self.warnings, *warnings)
