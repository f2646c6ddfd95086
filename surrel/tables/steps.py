"""A table with a row for each load step, gathered into runs whose outputs are curves."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing
from surrel.tables.columns import Columns
from surrel.tables.cyclic import turns_back
from surrel.tables.parsing.grid import row_list

_SAME_STEP = 1e-6  # of their size: solvers add up increments in single precision
_SAME_VALUE = 1e-6  # of an output's largest value: by so much, a step that is written twice may differ from rounding


class GatheredSteps(NamedTuple):
    """A `table` of runs, with the `steps` at which its curves are given. There are none if the runs share none.

    `sources` has for each output the (n, 2) numbers of the rows that its values come from, and `own_curves` for each
    column the values of every run at its own steps.
    """

    table: Columns
    steps: tuple[float, ...]
    sources: dict[str, Array]
    own_curves: dict[str, list[Array]]


def gather_steps(table: Columns, inputs: Sequence[str], outputs: Sequence[str], column: str) -> GatheredSteps:
    """Gather the rows that have the same inputs into one run.

    An output ``u`` becomes ``u_1`` to ``u_k``, and ``u_last``, which equals ``u_k``. If some runs stop early,
    ``u_reached`` is each run's value at its own last step. Runs whose steps turn back are taken in the order of their
    rows, and have only ``u_reached`` unless they share their steps.
    """
    # A displacement that is imposed downwards goes from zero to its most negative value.
    own_steps = table.values[column]
    sign = 1.0 if (own_steps > 0).any() else -1.0
    _check_steps(table, outputs, column)
    progress = _merge_close(sign * own_steps)
    runs = _rows_of_runs(table, inputs, progress)
    if len(runs) == len(table.rows) > 1 and len(np.unique(progress)) > 1:
        raise SurrelError(
            f"{table.place}: no two rows have the same inputs, so they are not steps of one run. An input must not "
            f"change along {column}: take it out of the inputs, or leave out `steps`."
        )
    first_rows = np.array([rows.min() for rows in runs])
    runs = [rows[~np.isnan(progress[rows])] for rows in runs]
    listed = [np.sort(rows) for rows in runs]
    results = np.column_stack([table.values[name] for name in (column, *outputs)])
    is_cyclic = turns_back(progress, results[:, 1:], listed)
    in_order = listed if is_cyclic or all((np.diff(progress[rows]) <= 0).all() for rows in listed) else runs
    own_curves = {
        name: [values[rows] if len(rows) else np.full(1, np.nan) for rows in in_order]
        for name, values in zip((column, *outputs), results.T, strict=True)
    }
    if is_cyclic:
        runs, history = listed, progress[max(listed, key=len)]
        if any(not np.array_equal(progress[rows], history[: len(rows)]) for rows in runs):
            return _without_common_steps(table, inputs, column, first_rows, runs, own_curves)
        for rows in runs:
            progress[rows] = np.arange(len(rows))
    steps = _common_steps([progress[rows] for rows in runs])
    positions = sign * (history if is_cyclic else steps) + 0.0
    early = np.array([len(rows) > 0 and progress[rows[-1]] < steps[-1] for rows in runs])

    curves: dict[str, Array] = {}
    sources: dict[str, Array] = {}
    for name in outputs:
        _check_repeats(table, name, column, runs, progress)
        values = table.values[name]
        curve = np.array([_at_steps(steps, progress[rows], values[rows]) for rows in runs])
        curves |= {f"{name}_{k}": point for k, point in enumerate(curve.T, 1)}
        curves[f"{name}_last"] = curve[:, -1]
        around = table.rows[np.array([_rows_around(steps, progress, values, rows) for rows in runs])]
        sources |= {f"{name}_{k + 1}": around[:, k] for k in range(len(steps))}
        sources[f"{name}_last"] = sources[f"{name}_reached"] = around[:, -1]
        if early.any():
            curves[f"{name}_reached"] = np.array([values[rows[-1]] if len(rows) else np.nan for rows in runs])
    if clash := [name for name in curves if name in inputs]:
        raise SurrelError(f"{clash[0]!r} is both an input and a step of a curve in {table.place}. Rename the input.")

    numbers = table.rows[first_rows]
    final = f"{column} = {positions[-1]:g}"
    warnings = list(table.warnings)
    if outputs and early.any():
        warnings.append(
            f"{table.place}: {early.sum():,} of {len(runs):,} runs stop before the last step, {final} (they start in "
            f"{row_list(numbers[early])}), so they have no {outputs[0]}_last. If they end there as they should, "
            f"{outputs[0]}_reached is each run's value at its own last step."
        )
    uneven = np.array([_skips_a_step(steps, progress[rows]) for rows in runs])
    if outputs and uneven.any():
        warnings.append(
            f"{table.place}: the curves are given at {column} = {listing(f'{step:g}' for step in positions)}. The "
            f"runs that start in {row_list(numbers[uneven])} lack some of these steps, which are interpolated linearly."
        )
    if outputs and all(len(rows) > 1 and rows[-1] < rows[0] for rows in runs):
        warnings.append(
            f"{table.place}: {outputs[0]}_last is the value at {final}, although each run lists that step first. "
            f"The step that is listed last is {outputs[0]}_1."
        )
    values_of_runs = {name: table.values[name][first_rows] for name in inputs} | curves
    gathered = Columns(values_of_runs, numbers, tuple(warnings), table.place)
    return GatheredSteps(gathered, tuple(positions.tolist()), sources, own_curves)


def _without_common_steps(
    table: Columns,
    inputs: Sequence[str],
    column: str,
    first_rows: Array,
    runs: Sequence[Array],
    own_curves: dict[str, list[Array]],
) -> GatheredSteps:
    last = {f"{name}_reached": np.array([own[-1] for own in own_curves[name]]) for name in own_curves if name != column}
    last_rows = table.rows[[rows[-1] if len(rows) else first for rows, first in zip(runs, first_rows, strict=True)]]
    note = (
        f"{table.place}: {column} turns back within a run, and the runs have different steps, so each curve is kept at "
        f"its own points, in the order of its rows. Only {listing(last) or 'the inputs'} can be fitted by a surrogate."
    )
    values = {name: table.values[name][first_rows] for name in inputs} | last
    gathered = Columns(values, table.rows[first_rows], (*table.warnings, note), table.place)
    return GatheredSteps(gathered, (), dict.fromkeys(last, np.column_stack([last_rows, last_rows])), own_curves)


def curve_of(output: str) -> str:
    """Return "u" for the outputs that `gather_steps` makes of it, such as "u_3" and "u_last"."""
    return re.sub(r"(?<=.)_(?:\d+|last|reached)$", "", output)


def _check_steps(table: Columns, outputs: Sequence[str], column: str) -> None:
    """Refuse a result that has no step. A row with neither is a run that failed or is yet to be done."""
    unknown = np.isnan(table.values[column])
    if unknown.all():
        raise SurrelError(f"{table.place} has no number in the column {column!r}, which `steps` names.")
    for name in outputs:
        lost = table.rows[unknown & ~np.isnan(table.values[name])]
        if len(lost):
            problem = f"{table.place} has a value of {name} but none of {column} in {row_list(lost)}."
            raise SurrelError(f"{problem} Give each row its step.")


def _merge_close(steps: Array) -> Array:
    """Give steps that differ only by rounding the same value, that of the commonest."""
    known = ~np.isnan(steps)
    values, position, counts = np.unique(steps[known], return_inverse=True, return_counts=True)
    apart = np.diff(values) > _SAME_STEP * np.abs(values[1:])
    cluster = np.r_[0, np.cumsum(apart)]
    by_count = np.lexsort((counts, cluster))
    commonest = values[by_count[np.r_[apart, True]]]
    merged = steps.copy()
    merged[known] = commonest[cluster][position]
    return merged


def _rows_of_runs(table: Columns, inputs: Sequence[str], progress: Array) -> list[Array]:
    """Return the positions of each run's rows in the order of their steps, and the runs in the order of the file."""
    x = np.column_stack([table.values[name] for name in inputs]) + 0.0
    _, first, run = np.unique(x, axis=0, return_index=True, return_inverse=True)
    start = first[run.ravel()]
    order = np.lexsort((progress, start))
    return np.split(order, np.flatnonzero(np.diff(start[order])) + 1)


def _common_steps(steps_of_runs: Sequence[Array]) -> Array:
    """Return the last step, and those that more than half of the runs that get so far have."""
    values, counts = np.unique(np.concatenate([np.unique(steps) for steps in steps_of_runs]), return_counts=True)
    ends = np.sort([steps[-1] for steps in steps_of_runs if len(steps)])
    reaching = len(ends) - np.searchsorted(ends, values)
    common = 2 * counts > reaching
    common[-1] = True
    return values[common]


def _check_repeats(table: Columns, name: str, column: str, runs: Sequence[Array], progress: Array) -> None:
    """Refuse a run that has two values at one step."""
    values = table.values[name]
    before = np.concatenate([rows[:-1] for rows in runs])
    after = np.concatenate([rows[1:] for rows in runs])
    tolerance = _SAME_VALUE * np.fmax.reduce(np.abs(values))
    differ = (progress[before] == progress[after]) & (np.abs(values[before] - values[after]) > tolerance)
    if differ.any():
        i, k = before[differ][0], after[differ][0]
        raise SurrelError(
            f"{table.place}: {row_list(table.rows[[i, k]])} have the same inputs and the same {column}, but {name} is "
            f"{values[i]:.8g} and {values[k]:.8g}. For a held load, or cycles that have only their peaks, give `steps` "
            "the time or the step's number. If these are two runs, add the input that tells them apart, or choose "
            "rows with `where`. If the column is no result, name the results in `outputs`."
        )


def _at_steps(steps: Array, own_steps: Array, values: Array) -> Array:
    """Return a run's values at the common steps: NaN beyond its own, and next to a value that is missing."""
    if not len(own_steps):
        return np.full(len(steps), np.nan)
    own_steps, starts = np.unique(own_steps, return_index=True)
    values = np.fmax.reduceat(values, starts)  # of a step that is written twice, the one that has a value
    return np.interp(steps, own_steps, values, left=np.nan, right=np.nan)


def _rows_around(steps: Array, progress: Array, values: Array, rows: Array) -> Array:
    """Return the positions of a run's rows with a value before and after each step: the same twice, at its own."""
    rows = rows[~np.isnan(values[rows])]
    if not len(rows):
        return np.zeros((len(steps), 2), dtype=int)  # a run without values has no fault to name
    before = np.searchsorted(progress[rows], steps, side="right") - 1
    after = np.searchsorted(progress[rows], steps, side="left")
    return rows[np.clip(np.column_stack([before, after]), 0, len(rows) - 1)]


def _skips_a_step(steps: Array, own_steps: Array) -> bool:
    if not len(own_steps):
        return False
    within = steps[(steps > own_steps[0]) & (steps < own_steps[-1])]
    return not set(within.tolist()) <= set(own_steps.tolist())
