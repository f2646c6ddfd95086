"""The values and errors that `Measurements` takes, in any of their forms, as arrays."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from surrel.base.checks import Array, floats, positive
from surrel.base.errors import SurrelError, shorten
from surrel.base.named_arrays import NamedArray
from surrel.inference._likelihood.curves import axis_names, curve_layouts
from surrel.models.paths import Path
from surrel.probability.distribution import Distribution
from surrel.probability.families import Constant
from surrel.probability.foreign import from_library
from surrel.probability.marginals import as_distribution

#: The size of an error: known numbers, or the prior of one that is inferred.
Size = Array | Distribution


def is_by_name(value: Any) -> bool:
    """Return whether this is a dict, a DataFrame or a Series with names, and not a study file's distribution."""
    if isinstance(value, Mapping):
        return not isinstance(value.get("dist"), str)
    return hasattr(value, "iloc") and any(isinstance(key, str) for key in list(value.keys()))


def with_curves_arranged(
    values: Any, sizes: dict[str, Any], along: Any
) -> tuple[Any, dict[str, Any], dict[str | None, Path]]:
    """Return the values and errors with each curve as a row for each test, and the paths. Axes are taken out."""
    if values is None or isinstance(values, str | os.PathLike):
        raise SurrelError("along gives the positions of values, but there are none. For a file, use Measurements.read.")
    values = _with_names(values)
    entries: dict[Any, Any] = (
        {str(name): part for name, part in values.items()} if is_by_name(values) else {None: values}
    )
    layouts = curve_layouts(entries, along)
    if not layouts:
        raise SurrelError("The values have an axis, but no curve along it.")

    def arranged(kind: str, name: Any, part: Any) -> Any:
        return layouts[name].arranged(kind, part) if name in layouts and layouts[name].fits(part) else part

    entries = {name: part for name, part in entries.items() if name in layouts or name not in axis_names(along)}
    only = next(iter(entries)) if len(entries) == 1 else ()
    sizes = {
        kind: {name: arranged(kind, name, part) for name, part in size.items()}
        if is_by_name(size)
        else arranged(kind, only, size)
        for kind, size in sizes.items()
    }
    entries = {name: arranged("values", name, part) for name, part in entries.items()}
    return entries.get(None, entries), sizes, {name: layout.path for name, layout in layouts.items()}


def _with_names(values: Any) -> Any:
    """Return an array or a Series that has names as a dict."""
    if isinstance(values, NamedArray) and values.names:
        return {name: values[name] for name in values.names}
    if hasattr(values, "iloc") and not is_by_name(values) and isinstance(getattr(values, "name", None), str):
        return {values.name: values}
    return values


def checked_values(values: Any) -> Array | dict[str, Array]:
    if isinstance(values, str | os.PathLike):
        raise SurrelError(f"values must be numbers, not {shorten(values)}. For a file, use Measurements.read.")
    values = _with_names(values)
    result: Array | dict[str, Array]
    if is_by_name(values):
        result = {str(name): _numbers(f"The values of {name!r}", part) for name, part in values.items()}
        if len(result) < len(values.keys()):
            raise SurrelError("The values have the same name twice. Give repeated readings as one list.")
    else:
        result = _numbers("values", values)
    if all(np.isnan(part).all() for part in (result.values() if isinstance(result, dict) else [result])):
        raise SurrelError("The values hold no reading: all are missing.")
    return result


def _numbers(what: str, value: Any) -> Array:
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    array = np.array(floats(what, value))
    if array.ndim > 2 or np.isinf(array).any():
        raise SurrelError(f"{what} must be finite numbers, in at most two dimensions. A missing one is NaN.")
    return array


def checked_sizes(kind: str, value: Any) -> Size | dict[str, Size]:
    if is_by_name(value):
        return {str(name): _size(f"{kind} of {name!r}", part) for name, part in value.items()}
    return _size(kind, value)


def _size(what: str, value: Any) -> Size:
    law = as_distribution(value) if isinstance(value, Distribution | Mapping) else from_library(value)
    if law is not None and not isinstance(law, Constant):
        if law.support[0] < 0:
            raise SurrelError(f"The prior of {what} allows negative values. Use a LogNormal, or set lower=0.")
        return law
    size = _numbers(what, value if law is None else law.mean)
    if (size < 0).any() or isinstance(value, bool):
        raise SurrelError(f"{what} must be positive, not {shorten(value)}.")
    return size


def positive_size(what: str, value: Any) -> Size:
    size = _size(what, value)
    return size if isinstance(size, Distribution) else np.array(positive(what, size))
