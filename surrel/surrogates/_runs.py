"""Training runs as every kind of surrogate takes them: checked, without duplicates, the outputs standardised."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.base.named_arrays import Outputs, as_outputs
from surrel.probability.inputs import Inputs, as_points
from surrel.surrogates._curves.layout import CurveOutputs, find_curves
from surrel.surrogates._curves.pieces import Piece, pieces_of
from surrel.surrogates._plan import Plan, TooFewRuns

_ROUND_OFF = 1e-14  # of a value
_SAME_LEVEL = 1e-3  # of an input's range: how far from the centre of a one-at-a-time design a typed value may lie
_SAME_RUN = 2e-3  # of the spacing that evenly spread runs would have
_MOST_GROWTH = 200.0  # of a logarithm from its mean: far beyond the runs, a prediction stays finite and not zero


def finite_points(x: Any, inputs: Inputs) -> Array:
    """Return (n, d) points, all of them finite."""
    points = as_points(x, inputs.names, "X")
    if not np.isfinite(points).all():
        i, j = np.argwhere(~np.isfinite(points))[0]
        raise SurrelError(f"X must be finite, but {inputs.names[j]} is {points[i, j]} in row {i + 1}.")
    return points


def outputs_for(y: Any, n: int) -> Outputs:
    """Return the outputs of n runs, finite or NaN."""
    if y is None:
        raise SurrelError("y, the outputs of the runs, is missing.")
    outputs = as_outputs(y)
    if len(outputs.values) != n or not outputs.values.size:
        raise SurrelError(
            f"X and y need a row for each run, and there must be runs and outputs: X has {n} rows, "
            f"and y has {len(outputs.values)} rows of {outputs.values.shape[1]} output(s)."
        )
    if len(set(outputs.labels)) < len(outputs.labels):
        raise SurrelError("Two outputs in y have the same name.")
    if np.isinf(outputs.values).any():
        i, j = np.argwhere(np.isinf(outputs.values))[0]
        raise SurrelError(f"{outputs.labels[j]} is infinite in row {i + 1}. Give NaN for a failed run.")
    return outputs


def varies(values: Array) -> Array:
    """Return, for each column, whether it changes by more than round-off."""
    least, most = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    return most - least > _ROUND_OFF * np.maximum(np.abs(least), np.abs(most))


def standardising(values: Array) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, which is exactly 0 for a constant. NaN is skipped."""
    least = np.nanmin(values, axis=0)
    width = np.where(varies(values), np.nanmax(values, axis=0) - least, 0.0)
    unit = (values - least) / np.where(width > 0, width, 1.0)  # squares of the values themselves could overflow
    return least + width * np.nanmean(unit, axis=0), width * np.nanstd(unit, axis=0)


def in_units(values: Array, centre: Array, scale: Array, signs: Array) -> Array:
    """Return standardised outputs in their own units. Those with a sign other than 0 are standardised logarithms."""
    result = centre + scale * values
    logged = signs != 0
    if logged.any():
        middle = centre[logged]
        logarithms = np.clip(result[..., logged], middle - _MOST_GROWTH, middle + _MOST_GROWTH)
        result[..., logged] = signs[logged] * np.exp(logarithms)
    return result


def patterns(ok: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each set of successful runs, as a mask, with the outputs that share it. `ok` is (n, m)."""
    if ok.size and (ok == ok[:, :1]).all():  # as it mostly is, and a curve has many columns
        yield ok[:, 0], np.arange(ok.shape[1])
        return
    groups: dict[bytes, list[int]] = {}
    for j, column in enumerate(ok.T):
        groups.setdefault(column.tobytes(), []).append(j)
    for outputs in groups.values():
        yield ok[:, outputs[0]], np.array(outputs)


def one_at_a_time(x: Array) -> bool:
    """Tell whether each run differs from one centre in a single input, so that none shows an interaction."""
    x = x[:, varies(x)]
    if x.shape[1] < 2:
        return False
    levels = [np.unique(column, return_counts=True) for column in x.T]
    centre = [values[counts.argmax()] for values, counts in levels]
    moved = np.abs(x - centre) > _SAME_LEVEL * np.ptp(x, axis=0)
    return bool((moved.sum(axis=1) <= 1).all())


def fold_numbers(n: int, folds: int) -> Array:
    """Deal n runs into folds, in the same way every time."""
    return np.random.default_rng(0).permutation(n) % folds


def fold_masks(n: int, folds: int) -> Array:
    """Return a mask of the runs in each fold that is not empty."""
    return fold_numbers(n, folds) == np.arange(min(folds, n))[:, None]


def group_means(values: Array, groups: Array, count: int) -> Array:
    """Return the mean of the (n, m) values in each of `count` groups of rows; NaN where all are NaN."""
    ok = ~np.isnan(values)
    sums, counts = np.zeros((2, count, values.shape[1]))
    if np.unique(groups % count).size == len(groups):  # no repeats, so the slow add.at is not needed
        sums[groups] += np.where(ok, values, 0.0)
        counts[groups] = ok
    else:
        np.add.at(sums, groups, np.where(ok, values, 0.0))
        np.add.at(counts, groups, ok)
    return sums / np.where(counts > 0, counts, np.nan)


class Runs:
    """Distinct runs, in an order that does not depend on the order in which they were given.

    Runs at the same point, or nearly, are averaged into one: a held-out run must not leave its repeat behind.

    Attributes
    ----------
    x, y : numpy.ndarray
        (n, d) points, and (n, m) outputs less `centre` and over `scale`, NaN where a run failed.
    given_x, given, given_y : numpy.ndarray
        The rows as they were given: the points, the outputs in their own units, and the outputs on the scale of `y`.
    scatter : numpy.ndarray
        (n, m): the variance among the repeats that each value of `y` averages.
    signs : numpy.ndarray
        By output: 0, or its sign if `y` holds the logarithm of its magnitude.
    columns : numpy.ndarray
        The inputs that vary.
    source : numpy.ndarray
        For each run that was given, its row in `x` and `y`; -1 if all outputs failed at that point.
    curves : list
        The outputs that are the points of a curve. Unless they are given, their names and values show them.
    """

    def __init__(
        self, inputs: Inputs, x: Array, outputs: Outputs, curves: Sequence[CurveOutputs] | None = None
    ) -> None:
        self.inputs = inputs
        self.names, self.labels = outputs.names, outputs.labels
        self.given_x = x
        self.given = np.array(outputs.values)
        if (lost := np.isnan(self.given).all(axis=0)).any():
            raise SurrelError(f"All {len(x)} runs failed for {self.labels[lost.argmax()]}, so there is nothing to fit.")
        self.curves = find_curves(self.labels, self.given) if curves is None else curves
        points, source = _distinct(x, inputs)
        kept = np.bincount(source, weights=~np.isnan(self.given).all(axis=1)) > 0
        self.x, self._all_failed = points[kept], points[~kept]
        self.source = np.where(kept, np.cumsum(kept) - 1, -1)[source]
        self._standardise(np.zeros(len(self.labels)))
        self.ok = ~np.isnan(self.y)
        self.columns = np.flatnonzero(varies(self.x))
        if not self.columns.size:
            raise TooFewRuns("Too few runs: all that succeeded are at one point.", "Vary the inputs from run to run.")

    def _standardise(self, signs: Array) -> None:
        values = np.log(np.abs(self.given), out=self.given.copy(), where=signs != 0)
        self.signs = signs
        self.centre, self.scale = standardising(values)
        self.given_y = self.standardised(values)
        self.y = group_means(self.given_y, self.source, len(self.x))
        self.scatter = group_means((self.given_y - self.y[self.source]) ** 2, self.source, len(self.x))

    def standardised(self, values: Array) -> Array:
        """Return values less `centre` and over `scale`; 0 for an output that is constant."""
        return (values - self.centre) / np.where(self.scale > 0, self.scale, np.inf)

    @cached_property
    def means(self) -> Array:
        """The (n, m) outputs at the points in their own units, with the small ones free of round-off."""
        return group_means(self.given, self.source, len(self.x))

    def _scalars(self) -> list[int]:
        in_curves = {j for curve in self.curves for j in curve.points.tolist()}
        return [j for j in range(len(self.labels)) if j not in in_curves]

    @cached_property
    def pieces(self) -> list[Piece]:
        """Each scalar, and then the pieces of each curve."""
        of_curves = [piece for curve in self.curves for piece in pieces_of(self.y, curve.points)]
        return [*map(Piece.scalar, self._scalars()), *of_curves]

    @cached_property
    def quantities(self) -> list[Array]:
        """The outputs that are judged as one: each scalar, and the points of each curve. Constants are left out."""
        groups = [*(np.array([j]) for j in self._scalars()), *(curve.points for curve in self.curves)]
        return [varied for outputs in groups if (varied := outputs[self.scale[outputs] > 0]).size]

    def with_logarithms(self, signs: Array) -> "Runs":
        """Return the same runs with the logarithms of the outputs whose sign is not 0."""
        if np.array_equal(signs, self.signs):
            return self
        runs = copy(self)
        vars(runs).pop("pieces", None)
        runs._standardise(signs)
        return runs

    def in_units(self, values: Array) -> Array:
        """Return values on the scale of `y` in the units of the outputs."""
        return in_units(values, self.centre, self.scale, self.signs)

    def all_points(self) -> dict[str, Any]:
        """Return `x` and `ok` with the points at which every output failed too: an analysis must know where."""
        none = np.zeros((len(self._all_failed), len(self.labels)), dtype=bool)
        return {"x": np.vstack([self.x, self._all_failed]), "ok": np.vstack([self.ok, none])}

    @property
    def plan(self) -> Plan:
        """The size of these runs."""
        counts = self.ok.sum(axis=0)
        return Plan(self.inputs, self.columns, len(self.x), (self.labels[counts.argmin()], int(counts.min())))


def _distinct(x: Array, inputs: Inputs) -> tuple[Array, Array]:
    """Return the distinct points, and for each given point its row among them."""
    from scipy.spatial import KDTree

    points, source = np.unique(x + 0.0, axis=0, return_inverse=True)
    source = source.ravel()
    varied = np.flatnonzero(varies(points))
    if not varied.size:
        return points[:1], np.zeros_like(source)
    # Repeats are close in probability too: on the scale of a heavy tail, all ordinary values look alike.
    probabilities = np.column_stack([inputs[inputs.names[j]].cdf(points[:, j]) for j in varied])
    scaled = np.hstack([(points - points[0])[:, varied] / np.ptp(points[:, varied], axis=0), probabilities])
    spacing = len(points) ** (-1 / varied.size)
    pairs = KDTree(scaled).query_pairs(_SAME_RUN * spacing, p=np.inf, output_type="ndarray")
    first = np.arange(len(points))  # of each point's group
    for i, j in pairs[np.lexsort(pairs.T[::-1])].tolist():
        if first[i] == i and first[j] == j:
            first[j] = i
    firsts, group = np.unique(first, return_inverse=True)
    offsets = group_means(x - points[first[source]], group[source], len(firsts))
    return points[firsts] + offsets, group[source]
