"""What surrel's own objects contribute to a fingerprint: their public values.

Caches, private names and module paths never count, so the package can be rearranged without orphaning a run. The
kinds and keys here, and those of each ``_public_values`` method, are part of the run store's format. Give a new
option a key only where it is set, so that objects without it keep their fingerprint.
"""

import dataclasses
import dis
import hashlib
import json
import tempfile
from functools import cache, cached_property
from inspect import isfunction, unwrap
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from surrel.base.errors import SurrelError
from surrel.base.named_arrays import NamedArray

#: The public name of an object's kind, and its values by name.
Description: TypeAlias = tuple[str, dict[str, Any]]

#: The standard normal values at whose quantiles a distribution without parameters is told from others.
_SCORES = np.linspace(-8, 8, 65)
#: Keys in the header of a saved surrogate that are wording or provenance, and change no prediction.
_SURROGATE_NOTES = ("surrel", "size", "warnings", "comparison", "findings", "better_by_log")


def file_digest(path: Path) -> str:
    """Return the digest of a file, or of all files in a folder."""
    try:
        if path.is_dir():
            items = [item for item in sorted(path.iterdir()) if item.name != "__pycache__"]
            listing = "/".join(f"{item.name} {file_digest(item)}" for item in items)
            return hashlib.sha256(listing.encode(errors="replace")).hexdigest()
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise SurrelError(f"Cannot read {path}: {error.strerror or error}.") from None


def in_surrel(module: Any) -> bool:
    """Return whether this is the name of one of surrel's modules."""
    return isinstance(module, str) and module.partition(".")[0] == "surrel"


def surrel_class(item: Any) -> type | None:
    """Return the class of surrel's that an object has, or that its own class derives from."""
    return next((kind for kind in type(item).__mro__ if in_surrel(kind.__module__)), None)


def describe(item: Any) -> Description:
    """Return the public values of an object that has a `surrel_class`."""
    from surrel.base.expression import Expression
    from surrel.base.results import Record
    from surrel.probability.distribution import Distribution  # these load scipy, which a worker can start without
    from surrel.probability.inputs import Inputs

    name = getattr(surrel_class(item), "__name__", "")
    if hasattr(item, "_public_values"):
        return item._public_values()
    if isinstance(item, Distribution):
        return "distribution", _distribution(item)
    if isinstance(item, Inputs):
        values = {"variables": [(name, item[name]) for name in item.names], "correlation": item.correlation}
        return "Inputs", values | ({"copulas": item.copulas} if item.copulas else {})
    if isinstance(item, Expression):
        return "expression", {"text": item.text}
    if isinstance(item, NamedArray):
        return "named array", {"values": np.asarray(item), "names": item.names}
    if isinstance(item, Record):
        return "result", _fields(item)
    if name == "LimitState":
        return name, {"expression": item.expression, "model": item.model}
    if hasattr(item, "get_params") and hasattr(item, "save"):
        return name, _surrogate(item)
    return "other", {"values": _state(item)}


def _distribution(law: Any) -> dict[str, Any]:
    from surrel.probability.marginals import is_storable

    if is_storable(law):
        return {"parameters": json.dumps(law._parameters(), sort_keys=True)}
    return {"quantiles": tuple(law.from_normal(_SCORES).tolist())}


def _fields(record: Any) -> dict[str, Any]:
    """Leave out warnings, labels, and the fields at their default, which a later release may have added."""
    return {
        field.name: getattr(record, field.name)
        for field in dataclasses.fields(record)
        if not field.name.startswith("_") and field.name not in ("warnings", "units")
        if getattr(record, field.name) is not field.default
    }


def contents(path: Path) -> str | None:
    """Return the digest of a file that a model reads, if it is there."""
    return file_digest(path) if path.exists() else None


def _surrogate(surrogate: Any) -> dict[str, Any]:
    """A fitted surrogate counts as the file that it saves, so it is the same one after it is loaded."""
    from surrel.probability.inputs import without_labels

    if not hasattr(surrogate, "inputs_"):
        return {"options": surrogate.get_params(deep=False)}
    with tempfile.TemporaryDirectory() as folder:
        try:
            surrogate.save(Path(folder, "saved"))
        except SurrelError:  # too large for a file
            return {"values": _state(surrogate)}
        _, header, arrays = Path(folder, "saved").read_bytes().split(b"\n", 2)
    kept = {key: value for key, value in json.loads(header).items() if key not in _SURROGATE_NOTES}
    kept["inputs"] = without_labels(surrogate.inputs_)
    return {"header": json.dumps(kept, sort_keys=True), "arrays": arrays}


def _state(item: Any) -> list[Any]:
    """Return all that an object holds, without its caches and without the names."""
    values = [value for name, value in getattr(item, "__dict__", {}).items() if not is_cached_property(item, name)]
    if isinstance(item, dict):
        return [*values, dict(item)]
    if isinstance(item, BaseException):
        return [*values, item.args]
    return [*values, *item] if isinstance(item, tuple | list) else values


def is_cached_property(item: Any, name: str) -> bool:
    """Return whether an attribute is one that the object fills in on first use."""
    return isinstance(getattr(type(item), name, None), cached_property)


def added_attributes(item: Any) -> dict[str, Any]:
    """Return what the user, or the user's subclass, has set on one of surrel's objects."""
    base = surrel_class(item)
    added = {name: value for name, value in getattr(item, "__dict__", {}).items() if name not in _attributes_of(base)}
    is_subclass = type(item) is not base
    return {name: value for name, value in added.items() if is_subclass or not name.startswith("_")}


@cache
def _attributes_of(kind: type) -> frozenset[str]:
    """Return the attributes that one of surrel's classes sets by itself."""
    names = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for name, member in (pair for base in kind.__mro__ if in_surrel(base.__module__) for pair in vars(base).items()):
        if isinstance(member, cached_property):
            names.add(name)
        elif isfunction(member):
            names.update(step.argval for step in dis.get_instructions(unwrap(member)) if step.opname == "STORE_ATTR")
    return frozenset(names)
