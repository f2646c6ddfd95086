"""A model whose curves are read at the positions of a test's readings."""

from collections.abc import Collection, Mapping
from copy import copy
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import unknown
from surrel.base.expression import Expression, columns_named
from surrel.base.named_arrays import Outputs
from surrel.base.unequal_curves import assembled, lengths_of, whole
from surrel.models.any_model import ModelOver, bind
from surrel.models.binding import BoundModel, WrappedModel
from surrel.models.limit_state import BoundExpressions
from surrel.models.paths import Path
from surrel.models.paths.reader import CurveReader
from surrel.models.used_outputs import columns_for
from surrel.probability.inputs import Inputs


class OnPaths(ModelOver):
    """A model with each curve in `paths` replaced by its values at that path's readings, ``w_1`` to ``w_m``.

    The axis is the model's output with the path's name. Without one, the curve must have a point for each reading. Each
    of the `reductions` is computed on a run's own whole curves, and added as an output of its name.

    Other curves are left out if their length varies. Since any later run may have other steps, that holds for an axis
    and for every curve of its length, unless the model states its outputs beforehand, as a surrogate does. To keep such
    a curve as it is, give it a path without a name.

    A run that ends early is NaN beyond its end. A run with other cycles than the test is an error; once some run has
    followed the test, it is NaN instead. Both are named in the warnings.
    """

    def __init__(
        self, model: Any, paths: Mapping[str, Path], reductions: Mapping[str, Expression] | None = None
    ) -> None:
        self.paths, self.reductions = dict(paths), dict(reductions or {})
        self.model = self._as_inner(model)

    def _as_inner(self, model: Any) -> Any:
        """A table of load steps gives each run's own points, so that they are interpolated only once."""
        return model._with_own_steps() if hasattr(model, "_with_own_steps") else model

    def _bind(self, inputs: Inputs) -> BoundModel:
        return BoundOnPaths(bind(self.model, inputs), inputs, self.paths, self.reductions)

    def __repr__(self) -> str:
        return f"OnPaths({self.model!r}, {self.paths!r})"


class BoundOnPaths(WrappedModel):
    """The outputs of an inner model, with some curves on paths."""

    def __init__(
        self, inner: BoundModel, inputs: Inputs, paths: dict[str, Path], reductions: dict[str, Expression]
    ) -> None:
        super().__init__(inner)
        self.has_jacobian = False
        self._readers = {name: CurveReader(name, path) for name, path in paths.items()}
        self._expressions = reductions
        self._reductions = BoundExpressions(reductions, inputs, inner) if reductions else None
        self._left_out: set[str] | None = None if inner.names is None else set()
        if self._reductions is not None:
            self.received = self._reductions.received
        if inner.names is not None:
            no_runs = Outputs(np.empty((0, len(inner.names))), inner.names)
            self.names = self._joined(self._on_paths(no_runs), np.empty((0, len(reductions)))).names

    def evaluate(self, x: Array) -> Outputs:
        outputs = self.inner.evaluate(x)
        if outputs.all_failed or (self._left_out is None and self._show_nothing(outputs)):
            return Outputs(np.full((len(x), 1), np.nan))
        reduced = None if self._reductions is None else self._reductions.of_outputs(x, outputs)
        return self._joined(self._on_paths(outputs, are_runs=True), reduced)

    def _show_nothing(self, outputs: Outputs) -> bool:
        """Return whether runs have failed, or have only empty curves, and so do not tell which outputs are curves."""
        is_missing = np.asarray(np.isnan(outputs.values).all(axis=0))
        empty = {name for name, missing in zip(outputs.labels, is_missing, strict=True) if missing}
        return bool(is_missing.all() or empty & self._readers.keys())

    def std(self, x: Array) -> Array:
        """Interpolate the errors as the curves are. An error in the axis counts by the slope of the curve."""
        outputs = self.inner.evaluate(x)
        means, errors = self._whole(outputs), self._whole(Outputs(self.inner.std(x), outputs.names))
        for name, reader in self._readers.items():
            axis = reader.path.name
            if axis is not None and axis in means:
                errors[name] = reader.read(means[axis], errors[name] + _slopes(means[axis], means[name]) * errors[axis])
        return self._joined(errors, None if self._reductions is None else self._reductions.std(x)).values

    def on_paths(self, values: Array) -> Array:
        """Return values of a surrogate's outputs, such as those of its runs, with the curves on their paths."""
        return self._joined(self._on_paths(Outputs(values, self.inner.names)), None).values

    def members(self, x: Array) -> Array:
        members = self.inner.members(x)
        reduced = [None] * len(members) if self._reductions is None else self._reductions.members(x)
        parts = [self._on_paths(Outputs(values, self.inner.names)) for values in members]
        return np.array([self._joined(*own).values for own in zip(parts, reduced, strict=True)])

    def used_for(self, outputs: Collection[str]) -> BoundModel:
        """Tell the inner model which of its outputs these are made from."""
        needed = set(outputs)
        for name, reader in self._readers.items():
            points = needed.intersection(columns_named(name, self.names or ()))
            needed = (needed - points) | ({name, reader.path.name or name} if points else set())
        needed.update(used for name, item in self._expressions.items() if name in outputs for used in item.names)
        narrowed = copy(self)
        narrowed.inner = self.inner.used_for(columns_for(needed, self.inner.names or ()))
        return narrowed

    def warnings(self) -> list[str]:
        """Add how many runs did not cover the readings, and where they ended."""
        return [*self.inner.warnings(), *(note for reader in self._readers.values() for note in reader.warnings())]

    def _whole(self, outputs: Outputs) -> dict[str, Array]:
        """Return the outputs by name, and those to be read as curves even if they have one point."""
        parts = whole(outputs)
        if len(self._readers) == 1 and len(columns_named("y", outputs.labels)) == len(outputs.labels):
            parts = dict.fromkeys(self._readers, outputs.values)
        for name, reader in self._readers.items():
            if name not in parts:
                raise unknown("curve", name, parts, "the readings")
            parts |= {own: np.atleast_2d(parts[own].T).T for own in (name, reader.path.name) if own in parts}
        return parts

    def _on_paths(self, outputs: Outputs, are_runs: bool = False) -> dict[str, Array]:
        parts = self._whole(outputs)
        unequal = outputs.lengths or {}
        if len(parts) == 1 and unequal:  # a curve without a name has just been given one
            outputs = Outputs(outputs.values, None, dict.fromkeys(parts, *unequal.values()))
        counts = {name: lengths_of(outputs, name, part) for name, part in parts.items() if part.ndim == 2}
        axes = {name: reader.path.name for name, reader in self._readers.items() if reader.path.name in parts}
        if self._left_out is None:
            self._left_out = {
                name for name in counts if any(np.array_equal(counts[name], counts[str(a)]) for a in axes.values())
            }
        self._left_out.update(unequal)
        read = {}
        for name, reader in self._readers.items():
            if axis := axes.get(name):
                read[name] = reader.read(parts[axis], parts[name], (counts[axis], counts[name]) if are_runs else None)
            else:
                read[name] = reader.as_it_is(parts[name], counts[name])
        return parts | read

    def _joined(self, parts: dict[str, Array], reduced: Array | None) -> Outputs:
        left_out = (self._left_out or set()) - self._readers.keys()
        kept = {name: part for name, part in parts.items() if name not in left_out}
        return assembled(kept | ({} if reduced is None else dict(zip(self._expressions, reduced.T, strict=True))))


def _slopes(axis: Array, values: Array) -> Array:
    if axis.shape[1] < 2:
        return np.zeros(axis.shape)
    steps = np.gradient(axis, axis=1)
    return np.abs(np.divide(np.gradient(values, axis=1), steps, out=np.zeros(axis.shape), where=steps != 0))
