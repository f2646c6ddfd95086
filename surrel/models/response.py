"""What the methods that describe a whole response share: results by output, and their warnings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.curve_names import outputs_shown
from surrel.base.errors import SurrelError, listing, unknown
from surrel.base.expression import columns_named
from surrel.models.limit_state import table_of
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs, dependent_groups

# A batch holds this many input values (2 MB), but always enough points to keep many workers busy.
_BATCH_VALUES = 2**18
_LEAST_BATCH = 256
_WHOLE_TABLE = 2**40
# Outputs that are not kept come in batches of as many values. Until a run shows how many there are, expect a curve.
_EXPECTED_OUTPUTS = 256
# A surrogate is warned of if its mean error at this many points exceeds this share of the response's spread.
_ERROR_POINTS = 500
_MOST_ERROR_SHARE = 0.2
# Values that differ by less than this share of their size differ by rounding only.
_ROUND_OFF = 1e-14


class ResponseRunner(Runner):
    """A runner that also takes a table of runs as its model, and for which an infinite output is a failed run.

    The `wanted` output may be a curve. Then `output`, from which plain runners are made, is None.
    """

    takes_tables = True

    def __init__(self, model: Any, inputs: Any, output: str | None) -> None:
        super().__init__(model, inputs)
        self.wanted = output
        if output is not None:
            self.output = output if len(self.output_names) == 1 else None
            self.model = self.model.used_for(self.output_names)

    @property
    def output_names(self) -> tuple[str, ...]:
        labels = self._layout.labels or self.model.names
        return (self.wanted or "y",) if labels is None else outputs_named(self.wanted, labels)

    def _chosen(self, values: Array) -> Array:
        if self.wanted is None or self._layout.labels is None:
            return values
        columns = {label: j for j, label in enumerate(self._layout.labels)}
        return values[:, [columns[name] for name in self.output_names]]

    def batch_size(self, points_each: int = 1) -> int:
        """Return how many sets of points to run at once. A table gets all, to name every row that it lacks."""
        points = _WHOLE_TABLE if self.model.is_table else max(_LEAST_BATCH, _BATCH_VALUES // len(self.inputs))
        return max(1, points // points_each)

    def stream_size(self, points_each: int) -> int:
        """Return how many sets of points to run at once, so that their outputs take little memory."""
        labels = self._layout.labels or self.model.names
        points = max(_LEAST_BATCH, _BATCH_VALUES // (len(labels) if labels else _EXPECTED_OUTPUTS))
        return max(1, (_WHOLE_TABLE if self.model.is_table else points) // points_each)

    def _evaluate(self, x: Array) -> Array:
        values = super()._evaluate(x)
        infinite = np.isinf(values)
        if not infinite.any():
            return values
        counted_already = np.isnan(values).any(axis=1)
        self.n_failed_runs += int((infinite.any(axis=1) & ~counted_already).sum())
        return np.where(infinite, np.nan, values)

    def joined(self, batches: Sequence[Array]) -> Array:
        """Stack the outputs of several batches. One in which every run failed may lack some columns."""
        return np.vstack([np.broadcast_to(part, (len(part), len(self.output_names))) for part in batches])

    def surrogate_notes(self, x: Array, y: Array) -> dict[str, str]:
        """Return a warning for each output in which a surrogate's error at these points is large beside the spread."""
        if self.model.surrogate is None or not len(x):
            return {}
        rows = np.unique(np.linspace(0, len(x) - 1, _ERROR_POINTS).astype(int))
        outside = self.model.outside(x[rows]).mean()
        notes = {}
        for name, error, values in zip(self.output_names, self.std_at(x[rows]).T, y[rows].T, strict=True):
            known = np.isfinite(error + values)
            share = error[known].mean() / values[known].std() if varies(values[known]) else 0.0
            if share > _MOST_ERROR_SHARE:
                notes[name] = (
                    f"At this method's points the surrogate's error in {name} is {share:.0%} of the response's "
                    f"spread, and {outside:.0%} of them lie outside its runs. The result "
                    f"describes the surrogate, and may not hold for the model. "
                    + self.model.add_runs("Train it on more runs.")
                )
        return notes


def outputs_named(output: str | None, labels: tuple[str, ...]) -> tuple[str, ...]:
    """Return the output of this name, or the points of that curve; without a name, all outputs."""
    if output is None:
        return labels
    columns = columns_named(output, labels)
    if output not in labels and len(columns) < 2:
        raise unknown("output", output, outputs_shown(labels))
    return tuple(columns)


def varies(y: Array) -> bool:
    """Return whether finite values differ by more than rounding."""
    return bool(len(y) and np.ptp(y) > _ROUND_OFF * np.abs(y).max())


def constant_note(name: str) -> str:
    return f"{name} is the same in all runs, so its sensitivity to the inputs is undefined."


def require_independent(inputs: Inputs, method: str) -> None:
    if not inputs.independent:
        raise SurrelError(
            f"{method} needs independent inputs, but these are correlated: "
            f"{listing(' with '.join(group) for group in dependent_groups(inputs))}. Use shapley, which splits the "
            "variance among correlated inputs, or rank_correlation on the runs that exist."
        )


def by_output(names: Sequence[str], parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Join each output's fields into a result's: as they are for one output, else as dicts by output name."""
    if len(parts) == 1:
        return dict(parts[0])
    keys = dict.fromkeys(key for part in parts for key in part)
    return {key: {name: part.get(key) for name, part in zip(names, parts, strict=True)} for key in keys}


def ranked(scores: Mapping[str, float]) -> tuple[str, ...]:
    """Return the names by falling size of their scores, without those that have none."""
    return tuple(sorted((name for name in scores if not np.isnan(scores[name])), key=lambda name: -abs(scores[name])))


def intervals(names: Sequence[str], lower: Array, upper: Array) -> dict[str, tuple[float, float]]:
    return dict(zip(names, zip(lower.tolist(), upper.tolist(), strict=True), strict=True))


def require_seed(model: Any, seed: Any) -> None:
    """Refuse to look for a new random design in a table."""
    if seed is None and table_of(model) is not None:
        raise SurrelError("This method's design is random. With a table as the model, give the seed of its design.")
