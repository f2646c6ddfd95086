"""Training runs as every kind of surrogate takes them: checked, without duplicates, the outputs standardised."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from surrel.core.checks import Array
from surrel.core.errors import SurrelError
from surrel.core.inputs import Inputs, as_points
from surrel.core.named import Outputs, as_outputs
from surrel.surrogates._plan import Plan

_SAME_RUN = 2e-3  # of the spacing that evenly spread runs would have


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
    return most - least > 1e-14 * np.maximum(np.abs(least), np.abs(most))


def standardising(values: Array) -> tuple[Array, Array]:
    """Return each column's mean and standard deviation, which is exactly 0 for a constant. NaN is skipped."""
    least, width, live = np.nanmin(values, axis=0), np.nanmax(values, axis=0), varies(values)
    width = np.where(live, width - least, 0.0)
    unit = (values - least) / np.where(live, width, 1.0)  # squares of the values themselves could overflow
    return least + width * np.nanmean(unit, axis=0), width * np.nanstd(unit, axis=0)


def patterns(ok: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each set of successful runs, as a mask, with the outputs that share it. `ok` is (n, m)."""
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
    centre = [values[np.argmax(counts)] for values, counts in (np.unique(column, return_counts=True) for column in x.T)]
    return bool(((np.abs(x - centre) > 1e-3 * np.ptp(x, axis=0)).sum(axis=1) <= 1).all())


def fold_numbers(n: int, folds: int) -> Array:
    """Deal n runs into folds, in the same way every time."""
    return np.random.default_rng(0).permutation(n) % folds


class Runs:
    """Distinct runs, in an order that does not depend on the order in which they were given.

    Runs at the same point, or nearly, are averaged into one: a held-out run must not leave its twin behind.

    Attributes
    ----------
    x, y : numpy.ndarray
        (n, d) points, and (n, m) outputs less `centre` and over `scale`, NaN where a run failed.
    columns : numpy.ndarray
        The inputs that vary.
    source : numpy.ndarray
        For each run that was given, its row in `x` and `y`; -1 if all outputs failed at that point.
    """

    def __init__(self, inputs: Inputs, x: Array, outputs: Outputs) -> None:
        self.inputs, self.labels, self.given = inputs, outputs.labels, np.array(outputs.values)
        for label, column in zip(self.labels, self.given.T, strict=True):
            if np.isnan(column).all():
                raise SurrelError(f"All {len(x)} runs failed for {label}, so there is nothing to fit.")
        points, source = _distinct(x, inputs)
        self.centre, self.scale = standardising(self.given)
        ok = ~np.isnan(self.given)
        sums, counts = np.zeros((2, len(points), ok.shape[1]))
        standard = (self.given - self.centre) / np.where(self.scale > 0, self.scale, np.inf)
        np.add.at(sums, source, np.where(ok, standard, 0.0))
        np.add.at(counts, source, ok)
        kept = counts.any(axis=1)
        self.x, self.y = points[kept], (sums / np.where(counts > 0, counts, np.nan))[kept]
        self._lost = points[~kept]
        self.source = np.where(kept, np.cumsum(kept) - 1, -1)[source]
        self.ok = ~np.isnan(self.y)
        self.columns = np.flatnonzero(varies(self.x))
        if not self.columns.size:
            raise SurrelError("Too few runs: all that succeeded are at one point. Vary the inputs from run to run.")

    def all_points(self) -> dict[str, Array]:
        """Return `x` and `ok` with the points at which every output failed too: an analysis must know where."""
        none = np.zeros((len(self._lost), len(self.labels)), dtype=bool)
        return {"x": np.vstack([self.x, self._lost]), "ok": np.vstack([self.ok, none])}

    @property
    def plan(self) -> Plan:
        """The size of these runs."""
        counts = self.ok.sum(axis=0)
        return Plan(self.inputs, self.columns, len(self.x), (self.labels[counts.argmin()], int(counts.min())))


def _distinct(x: Array, inputs: Inputs) -> tuple[Array, Array]:
    """Return the distinct points, and for each given point its row among them."""
    from scipy.spatial import KDTree

    points, source = np.unique(x + 0.0, axis=0, return_inverse=True)
    source, live = source.ravel(), np.flatnonzero(varies(points))
    if not live.size:
        return points[:1], np.zeros_like(source)
    # Twins are close in probability too: on the scale of a heavy tail, all ordinary values look alike.
    chances = np.column_stack([inputs[inputs.names[j]].cdf(points[:, j]) for j in live])
    places = np.hstack([(points - points[0])[:, live] / np.ptp(points[:, live], axis=0), chances])
    pairs = KDTree(places).query_pairs(_SAME_RUN * len(points) ** (-1 / live.size), p=np.inf, output_type="ndarray")
    leader = np.arange(len(points))
    for i, j in pairs[np.lexsort(pairs.T[::-1])].tolist():
        if leader[i] == i and leader[j] == j:
            leader[j] = i
    leaders, group = np.unique(leader, return_inverse=True)
    offsets = np.zeros((len(leaders), x.shape[1]))
    np.add.at(offsets, group[source], x - points[leader[source]])
    return points[leaders] + offsets / np.bincount(group[source])[:, None], group[source]
