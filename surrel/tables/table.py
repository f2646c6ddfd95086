"""A table of runs."""

from dataclasses import field, replace
from typing import Any, ClassVar

import numpy as np

from surrel.base.checks import Array
from surrel.base.named_arrays import NamedArray, Outputs
from surrel.base.results import BULK, DETAIL, Record
from surrel.base.unequal_curves import assembled, padded, whole
from surrel.tables.parsing.units import StatedUnits


class Trials(Record):
    """Runs of a model, as `read_trials` returns them. `to_frame()` gives the range and mean of each column.

    Attributes
    ----------
    x : numpy.ndarray
        Shape (n, d), in the order of the inputs.
    y : numpy.ndarray
        Shape (n,) for one output and (n, m) otherwise, with NaN where a run gave no value. ``y["capacity"]``
        is one output.
    input_names, output_names : tuple of str
        The columns of `x` and of `y`.
    rows : numpy.ndarray
        Each run's row number in the file, from 1. For a DataFrame or a dict, its position from 1. With `steps`, the
        first of its rows.
    steps : tuple of float
        For a table that was read with `steps`, the step of each point of a curve: ``u_3`` is at ``steps[2]``.
    curves : dict or None
        The curves that have other points in each run, and so no place in `y`: by name, a list with an array for each
        run. A `LimitState` over the table can reduce them.
    warnings : tuple of str
        Rows that failed or were skipped, and values that do not fit the inputs' distributions.
    """

    title: ClassVar[str] = "Trials"
    x: Array
    y: NamedArray
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    rows: Array
    steps: tuple[float, ...] = ()
    curves: dict[str, list[Array]] | None = field(default=None, metadata=DETAIL)
    warnings: tuple[str, ...] = ()
    #: With `steps`, every curve at each run's own steps, and those steps.
    _own_curves: dict[str, list[Array]] | None = field(default=None, metadata=BULK)
    _stated_units: StatedUnits = field(default=StatedUnits(), metadata=BULK)
    #: Those of the warnings that do not hold for the runs at their own steps.
    _of_common_steps: tuple[str, ...] = field(default=(), metadata=BULK)
    #: The outputs in which some values look wrong. The warnings name the rows.
    _faulty_outputs: tuple[str, ...] = field(default=(), metadata=BULK)

    @property
    def failed(self) -> Array:
        """Which runs lack an output, as a mask of shape (n,)."""
        missing = np.isnan(np.asarray(self.y))
        in_curves = [[np.isnan(curve).any() for curve in curves] for curves in (self.curves or {}).values()]
        return np.asarray(np.column_stack([missing, *in_curves]).any(axis=1))

    @property
    def n_runs(self) -> int:
        """Number of runs, the failed ones included."""
        return len(self.x)

    @property
    def n_failed_runs(self) -> int:
        """Number of runs that lack an output."""
        return int(self.failed.sum())

    def to_dict(self) -> dict[str, object]:
        """Return the runs as strict JSON data, with None for NaN."""
        return super().to_dict() | {"n_runs": self.n_runs, "n_failed_runs": self.n_failed_runs}

    def _outputs(self) -> Outputs:
        """Return `y` together with the `curves`."""
        outputs = Outputs(np.asarray(self.y).reshape(self.n_runs, len(self.output_names)), self.output_names)
        if not self.curves:
            return outputs
        parts, lengths = whole(outputs), {}
        for name, curves in self.curves.items():
            parts[name], lengths[name] = padded(curves, name)
        return assembled(parts, lengths)

    def _with_own_steps(self) -> "Trials":
        """Return the runs as a model would give them. A column with one value in each run is then a single output."""
        if self._own_curves is None:
            return self
        parts = {name: part for name, part in whole(self._outputs()).items() if part.ndim == 1}
        curves = {}
        for name, own in self._own_curves.items():
            values, lengths = padded(own, name)
            highest = np.fmax.reduce(values, axis=1)
            if lengths.max() > 1 and not (np.fmin.reduce(values, axis=1) < highest).any():
                parts[name] = highest
            else:
                curves[name] = own
        y = NamedArray(np.column_stack([np.empty((self.n_runs, 0)), *parts.values()]), tuple(parts))
        warnings = tuple(note for note in self.warnings if note not in self._of_common_steps)
        return replace(
            self, y=y, output_names=tuple(parts), steps=(), curves=curves, warnings=warnings, _own_curves=None
        )

    def _heading(self) -> str:
        failed = f", {self.n_failed_runs:,} failed" if self.n_failed_runs else ""
        return f"{self.title}: {self.n_runs:,} {'run' if self.n_runs == 1 else 'runs'}{failed}"

    def _shown(self) -> dict[str, Any]:
        outputs = [f"{name} (output)" if name in self.input_names else name for name in self.output_names]
        roles = dict.fromkeys(self.input_names, "input") | dict.fromkeys(outputs, "output")
        columns = np.column_stack([self.x, np.asarray(self.y)]).T
        known = {name: column[~np.isnan(column)] for name, column in zip(roles, columns, strict=True)}
        # Dividing first keeps the mean of huge values finite.
        statistics: dict[str, Any] = {"min": np.min, "mean": lambda values: (values / len(values)).sum(), "max": np.max}
        return {"role": roles} | {
            title: {name: float(statistic(values)) if len(values) else None for name, values in known.items()}
            for title, statistic in statistics.items()
        }
