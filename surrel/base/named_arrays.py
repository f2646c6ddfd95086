"""Arrays of outputs that carry their names, so that `fit(runs.x, runs.y)` knows what it is fitting."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from surrel.base.checks import Array, floats
from surrel.base.errors import SurrelError, unknown

#: Each run's row number in a file. Where a run takes several rows, each output has its own (n, 2) numbers: those of
#: the rows between which its value lies, which are one row unless it was interpolated.
Rows = Array | dict[str, Array]
_KEPT_NAMES = 256  # curves; naming the points of a long one takes longer than a quick run


class NamedArray(np.ndarray):
    """An (n,) or (n, m) array with a name for each column.

    ``y["capacity"]`` gives a column. The names survive a copy and a choice of rows; arithmetic, and any
    other indexing, give a plain array. So do `rows`, the places of the values in the file that they were read from.
    """

    names: tuple[str, ...] | None = None
    rows: Rows | None = None

    def __new__(cls, values: Array, names: Sequence[str] | None, rows: Rows | None = None) -> "NamedArray":
        """View `values` under these names."""
        array = np.asarray(values).view(cls)
        array.names = None if names is None else tuple(names)
        array.rows = rows if rows is None or isinstance(rows, dict) else np.asarray(rows)
        return array

    def __getitem__(self, key: Any) -> Any:
        plain = np.asarray(self)
        if isinstance(key, str):
            if self.names is None or key not in self.names:
                raise unknown("output", key, self.names or ())
            return NamedArray(plain if self.ndim == 1 else plain[:, self.names.index(key)], [key], self.rows)
        result = plain[key]
        rest = key[1:] if isinstance(key, tuple) else ()
        whole_rows = all(part is Ellipsis or (isinstance(part, slice) and part == slice(None)) for part in rest)
        if not whole_rows or np.ndim(result) != self.ndim:
            return result
        if self.rows is None:
            return NamedArray(result, self.names)
        runs = np.broadcast_to(np.arange(len(plain)), plain.T.shape).T[key]  # the run of each chosen value
        runs = runs if self.ndim == 1 else runs.max(axis=1, initial=0)
        if isinstance(self.rows, dict):
            return NamedArray(result, self.names, {name: rows[runs] for name, rows in self.rows.items()})
        return NamedArray(result, self.names, self.rows[runs])

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def copy(self, order: Any = "C") -> "NamedArray":
        """Return a copy with the same names."""
        return NamedArray(np.asarray(self).copy(order), self.names, self.rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedArray, (np.asarray(self), self.names, self.rows)

    def __deepcopy__(self, memo: Any) -> "NamedArray":
        return self.copy()


@dataclass(frozen=True, eq=False, slots=True)
class Outputs:
    """A model's outputs at n points: (n, m) values, and their names if the model gave any.

    `lengths` has each run's number of points, for the curves in which that varies. They are filled up with NaN.
    """

    values: Array
    names: tuple[str, ...] | None = None
    lengths: Mapping[str, Array] | None = None

    def __iter__(self) -> Iterator[Any]:
        """Unpack as the values and the names."""
        return iter((self.values, self.names))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names; where there are none, "y" for one output and "y1", "y2", ... for several."""
        if self.names:
            return self.names
        m = self.values.shape[1]
        return ("y",) if m == 1 else tuple(f"y{j + 1}" for j in range(m))

    @property
    def all_failed(self) -> bool:
        """Whether there is nothing but NaN without names, which says nothing about the model's outputs."""
        # The first row mostly settles it, and spares a pass over a large batch.
        return self.names is None and bool(np.isnan(self.values[:1]).all() and np.isnan(self.values).all())


def as_outputs(y: Any, what: str = "y") -> Outputs:
    """Read an (n,) or (n, m) array, a tuple of columns, a dict, a Series or a DataFrame as outputs.

    A dict's entry of shape (n, k), such as a curve, becomes the outputs ``name_1`` to ``name_k``.
    """
    if isinstance(y, Outputs):
        return y
    if isinstance(y, Mapping) or (isinstance(y, tuple) and any(is_ragged(part) or np.ndim(part) for part in y)):
        return _from_columns(y, what)
    labels = (y.names or ()) if isinstance(y, NamedArray) else getattr(y, "columns", [getattr(y, "name", None)])
    values = _rectangular(what, y)
    if values.ndim > 2:
        raise SurrelError(f"{what} must have shape (n,) or (n, m), not {values.shape}.")
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    named = len(labels) == values.shape[1] and all(isinstance(s, str) for s in labels)
    return Outputs(values, tuple(labels) if named else None)


def is_ragged(part: Any) -> bool:
    """Return whether this is a list of curves that do not make a table: they differ in length, or are all empty."""
    if not isinstance(part, list | tuple) and not (getattr(part, "dtype", None) == "O" and np.ndim(part) == 1):
        return False
    sizes = {len(row) if isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0 else -1 for row in part}
    return len(sizes) > 1 or sizes == {0} or (not isinstance(part, list | tuple) and bool(sizes - {-1}))


@lru_cache(_KEPT_NAMES)
def point_names(curve: str, length: int) -> tuple[str, ...]:
    """Return the names of a curve's points."""
    return tuple(f"{curve}_{j + 1}" for j in range(length))


def _rectangular(what: str, part: Any) -> Array:
    try:
        return floats(what, part)
    except SurrelError:
        if not is_ragged(part):
            raise
    raise SurrelError(f"{what} has curves of unequal length. Interpolate them at fixed positions, or reduce them.")


def _from_columns(y: Any, what: str) -> Outputs:
    names: list[str] = []
    parts = []
    for name, part in y.items() if isinstance(y, Mapping) else enumerate(y):
        values = _rectangular(f"{name!r} in {what}", part)
        is_curve = values.ndim == 2 and values.shape[1] > 1
        names += point_names(str(name), values.shape[1]) if is_curve else [str(name)]
        parts.append(values.ravel() if values.ndim and not is_curve else values)
    counts = {len(part) for part in parts if part.ndim} or {1}
    if not parts or len(counts) > 1:
        raise SurrelError(f"{what} must have one or more outputs, all of the same length.")
    values = np.column_stack([part if part.ndim else np.full(max(counts), part) for part in parts])
    places = {name: j for j, name in enumerate(names)}  # of two outputs with one name, the later counts
    values = values if len(places) == len(names) else values[:, list(places.values())]
    return Outputs(values, tuple(places) if isinstance(y, Mapping) else None)
