"""A table of runs as a model: each point that a method asks for is looked up among the rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, suggestion
from surrel.base.named_arrays import Outputs
from surrel.base.unequal_curves import padding
from surrel.models.any_model import TABLE_BINDERS, with_innermost
from surrel.models.binding import BoundModel
from surrel.models.limit_state import table_of
from surrel.probability.inputs import Inputs
from surrel.tables.parsing.grid import row_list
from surrel.tables.table import Trials

# Distances between a row and a point, in standard deviations of each input.
_ALWAYS_MATCHES = 1e-3  # as from Gauss points or parameters printed to five digits
_WARNED_DISTANCE = 5e-3
_NEVER_MATCHES = 0.02  # however few digits the table has
# Differences between rows at one point, as shares of the output's range.
_ROUND_OFF = 1e-6
_CONFLICT = 0.01
# A constant has no spread, so this share of its value stands in for one.
_CONSTANT_SPREAD = 1e-3
# A message gives this many points, and all of their inputs if there are no more than this.
_MOST_POINTS_SHOWN = 8
_MOST_INPUTS_SHOWN = 6


def table_points(trials: Trials, inputs: Inputs) -> Array:
    """Return a table's points in the order of the inputs. A constant needs no column."""
    trials._stated_units.check({name: unit for name, unit in inputs.units.items() if name in trials.input_names})
    columns = dict(zip(trials.input_names, trials.x.T, strict=True))
    for name in inputs:
        if name not in columns and inputs[name].std:
            raise SurrelError(
                f"The table has no column for the input {name!r}. {suggestion(name, columns)} A method that reads "
                "the table itself needs every input. If the runs do not depend on this one, as with a load, add its "
                "column with any values that it could take."
            )
    for name, values in columns.items():
        if name not in inputs and np.ptp(values):
            raise SurrelError(f"The table's runs vary {name!r}, which is not among the inputs. Add it to them.")
    return np.column_stack([columns.get(name, np.full(trials.n_runs, inputs[name].mean)) for name in inputs])


def describe(points: Array, inputs: Inputs) -> str:
    """Write out points for a message. Of many inputs, only those away from their means are given."""
    means = np.array([inputs[name].mean for name in inputs])
    texts = []
    for point in points[:_MOST_POINTS_SHOWN]:
        at_mean = np.isclose(point, means, rtol=1e-12, atol=0) & (len(means) > _MOST_INPUTS_SHOWN)
        text = listing(f"{inputs.names[j]} = {point[j]:.8g}" for j in np.flatnonzero(~at_mean))
        if at_mean.any():
            text = f"{text}, the others at their means" if text else "all at their means"
        texts.append(f"({text})")
    if len(points) > _MOST_POINTS_SHOWN:
        texts.append(f"and {len(points) - _MOST_POINTS_SHOWN:,} more")
    return "; ".join(texts)


def _rounding(column: Array) -> Array:
    """Return how far each cell may be from what it was rounded from, to a column's decimals or significant digits."""
    values, cells = np.unique(np.abs(column), return_inverse=True)
    parts = [f"{value:.14e}".partition("e") for value in values.tolist()]
    exponents = np.array([int(exponent) for _, _, exponent in parts])
    digits = np.array([len(mantissa.replace(".", "").rstrip("0")) for mantissa, _, _ in parts])
    if not values[-1]:
        return np.zeros(len(column))
    by_decimals = (exponents - digits)[values > 0].min()
    by_digits = np.where(values > 0, exponents - digits.max(), by_decimals)
    last_place = 10.0 ** (np.maximum(by_digits, by_decimals) + 1.0)
    return 0.5001 * last_place[cells]  # half of it, and a little for the round-off of a tie


class Rows:
    """A table's (n, d) points, ready to be searched."""

    def __init__(self, x: Array, inputs: Inputs) -> None:
        from scipy.spatial import KDTree

        low, self._middle, high = np.array([inputs[name].from_normal([-1.0, 0.0, 1.0]) for name in inputs]).T
        self._unit = np.where(high > low, (high - low) / 2, _CONSTANT_SPREAD * np.abs(self._middle) + 1e-300)
        self._z = np.clip((x - self._middle) / self._unit, -1e100, 1e100)  # the tree must not overflow
        rounding = np.column_stack([_rounding(column) for column in x.T])
        self._tolerance = np.clip(rounding / self._unit, _ALWAYS_MATCHES, _NEVER_MATCHES)
        self._tree = KDTree(self._z, balanced_tree=False)

    def find(self, points: Array) -> tuple[list[Array], Array]:
        """Return for each point the positions of its rows (several if repeated, or none), and their distance."""
        z = (points - self._middle) / self._unit
        found, distances = [], np.zeros(len(z))
        for i, near in enumerate(self._tree.query_ball_point(z, _NEVER_MATCHES, p=np.inf)):
            rows = np.array(near, dtype=int)
            gaps = np.abs(self._z[rows] - z[i])
            fits = (gaps <= self._tolerance[rows]).all(axis=1)
            found.append(rows[fits])
            distances[i] = gaps[fits].max(axis=1).min() if fits.any() else 0.0
        return found, distances


class BoundTable(BoundModel):
    """Gives the outputs of the rows at the wanted points, in any order, and names the points that have none."""

    is_table = True

    def __init__(self, trials: Trials, inputs: Inputs) -> None:
        self._all = _outputs_of(trials)
        self.names = None if self._all.lengths else self._all.names
        self._trials, self._inputs = trials, inputs
        self._rows = Rows(table_points(trials, inputs), inputs)
        self._y, self._padding = self._all.values, padding(self._all)
        self._range = np.nan_to_num(np.fmax.reduce(self._y) - np.fmin.reduce(self._y))
        self._distance = 0.0
        self._empty: set[int] = set()
        self._averaged: set[int] = set()

    def evaluate(self, x: Array) -> Outputs:
        found, distances = self._rows.find(x)
        if missing := [i for i, rows in enumerate(found) if not len(rows)]:
            raise SurrelError(
                f"The table lacks {len(missing):,} of the {len(x):,} runs that this analysis needs: "
                f"{describe(x[missing], self._inputs)}. `surrel design` writes the missing rows. If they should be "
                "there, check that the inputs, options and seed are those of the design, and that the table keeps "
                "six digits or more."
            )
        self._distance = max(self._distance, distances.max())
        values = np.array([self._outputs(rows, point) for rows, point in zip(found, x, strict=True)])
        lengths = {
            name: np.array([own[rows].max() for rows in found]) for name, own in (self._all.lengths or {}).items()
        }
        return Outputs(values, self._all.names, lengths or None)

    def _outputs(self, rows: Array, point: Array) -> Array:
        """Return the outputs at one point. A filled row overrules an empty one; filled rows must agree."""
        low, high = np.fmin.reduce(self._y[rows]), np.fmax.reduce(self._y[rows])
        numbers = self._trials.rows[rows].tolist()
        conflict = high - low > _CONFLICT * self._range
        if conflict.any():
            j = int(conflict.argmax())
            raise SurrelError(
                f"The table has the run {describe(point[None], self._inputs)} in {row_list(sorted(numbers))}, with "
                f"{self._all.labels[j]} from {low[j]:.8g} to {high[j]:.8g}. Delete the wrong row."
            )
        if (high - low > _ROUND_OFF * self._range).any():
            self._averaged.update(numbers)
        if (np.isnan(low) & ~self._padding[rows].all(axis=0)).any():
            self._empty.update(numbers)
        return low + (high - low) / 2

    def warnings(self) -> list[str]:
        """Name the rows that were empty or repeated, and say if the inputs were rounded much."""
        notes = []
        if self._empty:
            notes.append(f"An output is empty in {row_list(sorted(self._empty))} of the table: not yet run, or failed.")
        if self._averaged:
            rows = row_list(sorted(self._averaged))
            notes.append(f"The table repeats runs with slightly different outputs ({rows}).")
        if self._distance > _WARNED_DISTANCE:
            notes.append(
                f"The table's inputs are rounded by up to {self._distance:.1%} of a standard deviation. If the runs "
                "used the rounded values, the results may be off by about as much."
            )
        return notes


TABLE_BINDERS[Trials] = BoundTable


class _WholeTable(BoundModel):
    """Gives every row's outputs, to a method that asks for exactly `table_points`."""

    def __init__(self, trials: Trials) -> None:
        self._all = _outputs_of(trials)
        self.names = None if self._all.lengths else self._all.names

    def evaluate(self, x: Array) -> Outputs:
        return self._all


def _outputs_of(trials: Trials) -> Outputs:
    if not trials.output_names and not trials.curves:
        raise SurrelError("The table was read without outputs. Name them in `outputs`.")
    return trials._outputs()


def in_row_order(model: Any) -> Any:
    """Return the model for a method that uses all rows of a table as they are. Any other model stays as it is."""
    trials = table_of(model)
    return model if trials is None else with_innermost(model, _WholeTable(trials))


def distinct(parts: Sequence[Array]) -> Array:
    """Stack (n, d) points, keeping the first of any that repeat."""
    x = np.vstack(parts) + 0.0
    return x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
