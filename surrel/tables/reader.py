"""Reading a table of runs, and checking it against the inputs."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from surrel.base.checks import Array, number
from surrel.base.errors import SurrelError, listing, shorten
from surrel.base.named_arrays import NamedArray, Rows
from surrel.tables.columns import Columns, read_columns
from surrel.tables.parsing.grid import row_list
from surrel.tables.screening.findings import screen
from surrel.tables.steps import gather_steps
from surrel.tables.table import Trials

if TYPE_CHECKING:
    from surrel.probability.distribution import Distribution
    from surrel.probability.inputs import Inputs

_SINGLE_PRECISION = 1e-7  # a solver that works in it writes the code 1e30 as 1.00000002e30
_SAME_CONSTANT = 1e-6  # a constant may be printed with seven digits
_AT_A_BOUND = 1e-9  # of an input's range: round-off
_FAR_FOR_ALL = 6.0  # in standard normal units: no design for reliability has most of its runs so far out,
_FAR_FOR_ONE = 12.0  # nor any run so far
_TINY = 0.01  # of the median: a column that stays below this is in a larger unit


def read_trials(
    source: str | os.PathLike[str] | Mapping[str, Any] | Any,
    inputs: "Inputs | Sequence[str]",
    outputs: str | Sequence[str] | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    failed: float | Sequence[float] | None = None,
    steps: str | None = None,
) -> Trials:
    """Read a table with a row for each run of a model.

    Columns are found by name, whatever their order, letter case or unit in brackets. An output that is empty,
    NaN or an error value such as #N/A marks a failed run, which keeps its row and is reported.

    Parameters
    ----------
    source : path, DataFrame or dict
        A CSV, TSV or whitespace-separated file, a workbook (xlsx, xls, ods), or columns by name.
    inputs : Inputs or list of str
        The input columns. With `Inputs`, a constant needs no column, and values are checked against the
        distributions.
    outputs : list of str, optional
        The output columns; ``[]`` for none. By default every numeric column that is not an input or in `where`.
    sheet : str, optional
        A sheet's name. Needed only if several sheets have the columns.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if nothing in the table decides what 1.234 or 1,234 means.
    encoding : str, optional
        A text file's encoding, such as "cp1251". Needed only if a name comes out wrong.
    where : dict, optional
        Keeps the rows with these values in other columns, as in ``{"set": 1}``.
    failed : float or list of float, optional
        What the table has in place of an output when a run failed, such as -1 or ``[0, 9999]``.
    steps : str, optional
        For a table with a row for each load step, the column that holds the step, such as "time". Rows with the
        same inputs are then one run, and an output ``u`` is a curve: ``u_1`` to ``u_k``, and ``u_last`` for the
        last step. A run that stops early has no ``u_last``; ``u_reached`` is then each run's own last value.
        Steps that turn back, as in a cyclic test, are taken in the order of their rows.

    Returns
    -------
    Trials

    Raises
    ------
    SurrelError
        For a missing or duplicate column, a bad or ambiguous cell, a ragged row, a column whose unit is not that of its
        input, or a file of more than 256 MB or 20 million cells.

    Notes
    -----
    Units are never converted: the table must be in those of the inputs.

    Examples
    --------
    >>> import surrel as sr
    >>> table = {"fc [MPa]": [30.5, 41.2, 35.7], "capacity": ["90,5", "#N/A", "98,8"]}
    >>> runs = sr.read_trials(table, ["fc"])
    >>> runs.y.tolist(), runs.n_failed_runs
    ([90.5, nan, 98.8], 1)
    """
    marginals = _marginals(inputs)
    input_names = _names("inputs", inputs)
    output_names = () if outputs is None else _names("outputs", outputs)
    if not input_names:
        raise SurrelError("inputs must name at least one column.")
    if twice := [name for name, times in Counter(input_names + output_names).items() if times > 1]:
        raise SurrelError(f"Each input and output needs its own name, but {twice[0]!r} is given twice.")
    codes = [] if failed is None else [number("failed", code) for code in _as_tuple(failed)]
    step_column = _step_column(steps, input_names + output_names)
    constants = [name for name, marginal in marginals.items() if marginal.family == "constant"]
    varying = [name for name in input_names if name not in constants]
    layout: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "encoding": encoding, "where": where}
    required = [*varying, *step_column, *output_names]
    table = read_columns(source, required, constants, filled=varying, others=outputs is None, **layout)
    if outputs is None:
        output_names = tuple(name for name in table.values if name not in input_names + step_column)
        if not output_names:
            raise SurrelError(
                f"{table.place} has no column of numbers besides the inputs. Name the outputs, or give outputs=[] "
                "for a table of inputs alone."
            )
    stated_units = table.units
    units = {name: marginal.unit for name, marginal in marginals.items() if marginal.unit}
    input_warnings = stated_units.check(units)
    for name, marginal in marginals.items():
        problem = _fill_constant(table, name, marginal.mean) if name in constants else _misfit(table, name, marginal)
        if problem:
            input_warnings.append(f"{table.place}: {name} {problem}")
    for name in output_names:
        table.values[name] = _without_codes(table.values[name], codes, table.values[steps] if steps else None)
    step_values: tuple[float, ...] = ()
    rows: Rows = table.rows
    own_curves, n_of_reading = None, len(table.warnings)
    if steps:
        table, step_values, rows, own_curves = gather_steps(table, input_names, output_names, steps)
        output_names = tuple(name for name in table.values if name not in input_names)
    y = _stack(table, output_names)
    x = _stack(table, input_names)
    results = [name for name in output_names if outputs is not None or not _numbers_the_runs(table.values[name])]
    findings = screen(x, _stack(table, results), input_names, results, rows)
    failures = _failures(table, output_names, np.isnan(y), several_rows=bool(steps))
    return Trials(
        x=x,
        y=NamedArray(y[:, 0] if len(output_names) == 1 else y, output_names, rows),
        input_names=input_names,
        output_names=output_names,
        rows=table.rows,
        steps=step_values,
        curves=None if step_values else own_curves,
        units=units,
        _stated_units=stated_units,
        _own_curves=own_curves,
        warnings=(*table.warnings, *input_warnings, *failures, *(finding.message for finding in findings)),
        _of_common_steps=(*table.warnings[n_of_reading:], *failures),
        _faulty_outputs=tuple(name for finding in findings for name in finding.outputs),
    )


def _as_tuple(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _step_column(steps: Any, taken: Sequence[str]) -> tuple[str, ...]:
    if steps is None:
        return ()
    if not isinstance(steps, str) or not steps.strip():
        raise SurrelError(f'steps must be the name of a column, such as "time", not {shorten(steps)}.')
    if steps in taken:
        raise SurrelError(f"{steps!r} holds the steps, so it cannot be an input or an output too. Leave it out there.")
    return (steps,)


def _without_codes(values: Array, codes: Sequence[float], steps: Array | None) -> Array:
    """Return an output with NaN for the values that mean a failed run."""
    for code in codes:
        coded = np.isclose(values, code, rtol=_SINGLE_PRECISION, atol=0)
        if steps is not None and code == 0:
            coded &= steps != 0  # before any load, zero is a result
        values = np.where(coded, np.nan, values)
    return values


def _numbers_the_runs(values: Array) -> bool:
    """Return whether a column is a run's or a set's number: whole numbers that rise in small steps from the first."""
    rises = np.diff(values)
    return bool((values % 1 == 0).all() and (rises >= 0).all() and len(rises) and np.median(rises) <= 1)


def _marginals(inputs: Any) -> dict[str, Any]:
    if isinstance(inputs, str | list | tuple):
        return {}
    from surrel.probability.inputs import Inputs, as_inputs  # loads scipy, which a list of names does not need

    if not isinstance(inputs, Inputs | Mapping):
        return {}
    joint = as_inputs(inputs)
    return {name: joint[name] for name in joint}


def _fill_constant(table: Columns, name: str, value: float) -> str:
    """Give a constant its column. Cells that contradict it keep their values, and the text says which they are."""
    column = table.values.get(name, np.full(len(table.rows), value))
    differs = ~(np.isnan(column) | np.isclose(column, value, rtol=_SAME_CONSTANT, atol=0))
    table.values[name] = np.where(differs, column, value)
    if not differs.any():
        return ""
    return (
        f"is the constant {value:.8g}, but its column differs in {row_list(table.rows[differs])} "
        f"(first {column[differs][0]:.8g}). Those runs are of another model: correct the constant, make it a "
        "variable, or choose rows with `where`."
    )


def _misfit(table: Columns, name: str, marginal: "Distribution") -> str:
    """Say how a column does not look like values of its input, if it does not."""

    def at(rows: Array) -> str:
        return f"in {row_list(table.rows[rows])} (first {values[rows][0]:g}). Check the values and their units."

    values = table.values[name]
    lower, upper = marginal.support
    slack = _AT_A_BOUND * (upper - lower) if np.isfinite(upper - lower) else 0.0
    outside = (values < lower - slack) | (values > upper + slack)
    if outside.any():
        return f"is outside its distribution's range, {lower:g} to {upper:g}, {at(outside)}"
    least, low, high, most = marginal.from_normal([-_FAR_FOR_ONE, -_FAR_FOR_ALL, _FAR_FOR_ALL, _FAR_FOR_ONE])
    median = float(marginal.from_normal(0.0))
    inner = (values > lower + slack) & (values < upper - slack)  # a run at a bound is a corner of a design
    mostly_far = 2 * (inner & ((values < low) | (values > high))).sum() > len(values)
    tiny = len(values) > 2 and 0 < np.abs(values).max() < _TINY * abs(median)
    far_from_it = f"far from its distribution, whose median is {median:g}"
    if mostly_far or tiny:
        return f"runs from {values.min():g} to {values.max():g}, {far_from_it}. Check the units."
    far = inner & ((values < least) | (values > most))
    return f"is {far_from_it}, {at(far)}" if far.any() else ""


def _names(what: str, given: Any) -> tuple[str, ...]:
    names = _as_tuple(given)
    if isinstance(given, set | frozenset) or not all(isinstance(name, str) and name.strip() for name in names):
        raise SurrelError(f"{what} must be a list of column names, not {shorten(given)}.")
    return tuple(map(str, names))


def _stack(table: Columns, names: Sequence[str]) -> Array:
    return np.column_stack([table.values[name] for name in names]) if names else np.empty((len(table.rows), 0))


def _failures(table: Columns, names: Sequence[str], missing: Array, several_rows: bool) -> list[str]:
    failed = np.asarray(missing.any(axis=1))
    if not failed.any():
        return []
    lacking = listing(name for name, lacks in zip(names, missing.T, strict=True) if lacks.any())
    rows = row_list(table.rows[failed])
    where = f"starting in {rows}" if several_rows else rows
    return [f"{table.place}: {failed.sum():,} of {len(failed):,} runs failed, with no value of {lacking} ({where})."]
