"""Outputs as whole curves, whose number of points may differ from run to run, as with adaptive steps."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError
from surrel.base.expression import Curve, Expression, columns_named
from surrel.base.named_arrays import Outputs, is_ragged, point_names

_KEPT_LAYOUTS = 256  # a model's runs have about this many different lengths at most


def unequal_lengths(subject: str, name: str, counts: Collection[int]) -> SurrelError:
    """Return the error for work that takes a curve point by point."""
    seen = f": from {min(counts)} to {max(counts)} points" if len(set(counts)) > 1 else ""
    return SurrelError(
        f"{subject} gives {name} another length in one run than in another{seen}. To be used point by point, a curve "
        f'needs the same length in every run. Reduce it, as LimitState("max({name})", model) does; compare it with '
        "readings along an axis that the model returns too; or let the model interpolate it at fixed positions."
    )


@lru_cache(_KEPT_LAYOUTS)
def grouped(names: tuple[str, ...]) -> dict[str, list[int]]:
    """Return the columns of each single output and each curve, by its name. Do not change the result."""
    places = {name: j for j, name in enumerate(names)}
    groups: dict[str, list[int]] = {}
    taken: set[int] = set()
    for name in names:
        curve = name.removesuffix("_1")
        if curve not in places:
            columns = groups[curve] = []
            while (point := f"{curve}_{len(columns) + 1}") in places:
                columns.append(places[point])
            taken.update(columns)
    groups |= {name: [j] for name, j in places.items() if j not in taken}
    return dict(sorted(groups.items(), key=lambda group: group[1][0]))


def whole(outputs: Outputs) -> dict[str, Array]:
    """Return single outputs as (n,) arrays and curves as (n, k) arrays, by name. Outputs without names are one, y."""
    values = outputs.values
    if outputs.names is None:
        return {"y": values if values.shape[1] > 1 or outputs.lengths else values[:, 0]}
    parts = {}
    for name, columns in grouped(outputs.names).items():
        if outputs.names[columns[0]] == name:
            parts[name] = values[:, columns[0]]
        else:
            in_a_row = columns == list(range(columns[0], columns[-1] + 1))
            parts[name] = values[:, columns[0] : columns[-1] + 1] if in_a_row else values[:, columns]
    return parts


def lengths_of(outputs: Outputs, name: str, part: Array) -> Array:
    """Return the number of points in each run of one of the `whole` outputs."""
    if outputs.lengths and name in outputs.lengths:
        return outputs.lengths[name]
    return np.full(len(part), part.shape[1] if part.ndim == 2 else 1)


def assembled(
    parts: Mapping[str, Array], lengths: Mapping[str, Array] | None = None, named: bool = True, n: int = 0
) -> Outputs:
    """Undo `whole`. The number of runs, `n`, is needed only where there may be no parts."""
    names = [[name] if part.ndim == 1 else point_names(name, part.shape[1]) for name, part in parts.items()]
    values = np.column_stack(list(parts.values())) if parts else np.empty((n, 0))
    return Outputs(values, tuple(name for own in names for name in own) if named else None, lengths or None)


def padded(curves: Sequence[Any], what: str) -> tuple[Array, Array]:
    """Return each run's curve as a row that is filled up with NaN, and their lengths. An empty one is a single NaN."""
    rows = [floats(what, curve) for curve in curves]
    if any(row.ndim > 1 for row in rows):
        raise SurrelError(f"{what} must have a list of numbers for each run.")
    sizes = np.array([row.size for row in rows])
    values = np.full((len(rows), sizes.max(initial=1)), np.nan)
    values[np.arange(values.shape[1]) < sizes[:, None]] = np.concatenate([row.ravel() for row in rows])
    return values, np.maximum(sizes, 1)


def with_padding(answer: Any, what: str) -> tuple[Any, dict[str, Array]]:
    """Return a function's answer with an array for each list of unequal curves, and their lengths by name."""
    if not isinstance(answer, Mapping):
        if isinstance(answer, tuple) or not is_ragged(answer):
            return answer, {}
        values, counts = padded(answer, what)
        return values, {"y": counts}
    answer, lengths = dict(answer), {}
    for name, part in answer.items():
        if is_ragged(part):
            answer[name], lengths[str(name)] = padded(part, f"{name!r} in {what}")
    return answer, lengths


def reduced(outputs: Outputs, reductions: Mapping[str, Expression], inputs: Mapping[str, Array]) -> Outputs:
    """Return named outputs without their curves of unequal length, and with those of the reductions that take one."""
    parts, lengths = whole(outputs), outputs.lengths or {}
    n = len(outputs.values)
    points = dict(zip(outputs.labels, outputs.values.T, strict=True)) | dict(inputs)
    results = {}
    for label, reduction in reductions.items():
        curves = [name for name in reduction.names if name in lengths]
        if not curves:
            continue
        others = [column for name in reduction.names if name not in lengths for column in columns_named(name, points)]
        sizes, kinds = np.unique(np.column_stack([lengths[name] for name in curves]), axis=0, return_inverse=True)
        results[label] = np.full(n, np.nan)
        for kind, size in enumerate(sizes):
            rows = np.flatnonzero(kinds.ravel() == kind)
            own = {name: Curve(parts[name][rows, :k].T) for name, k in zip(curves, size, strict=True)}
            if not any(np.isnan(curve.values).all() for curve in own.values()):  # failed runs have no length to match
                results[label][rows] = reduction({name: points[name][rows] for name in others} | own)
    return assembled({name: part for name, part in parts.items() if name not in lengths} | results, n=n)


def each_run(outputs: Outputs) -> Iterator[tuple[tuple[str, ...] | None, list[float]]]:
    """Yield the names and the values of each run, without the padding of its curves."""
    if not outputs.lengths:
        yield from ((outputs.names, row) for row in outputs.values.tolist())
        return
    labels = np.array(outputs.labels, dtype=object)
    for row, is_own in zip(outputs.values, ~padding(outputs), strict=True):
        yield outputs.names and tuple(labels[is_own]), row[is_own].tolist()


def padding(outputs: Outputs) -> Array:
    """Return which of the values only fill up a short curve."""
    mask = np.zeros(outputs.values.shape, dtype=bool)
    for name, counts in (outputs.lengths or {}).items():
        columns = list(range(len(outputs.labels))) if outputs.names is None else grouped(outputs.names)[name]
        mask[:, columns] = np.arange(len(columns)) >= counts[:, None]
    return mask
