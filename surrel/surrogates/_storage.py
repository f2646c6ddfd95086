"""The file of a saved surrogate: a line that identifies it, a line of JSON, and then plain arrays.

Nothing in it is code, and nothing is compressed, so reading takes memory in proportion to its size.
"""

import hashlib
import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from surrel import __version__
from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten
from surrel.base.files import write_file
from surrel.base.results import plain
from surrel.probability.inputs import Inputs
from surrel.surrogates._fitted import Fitted
from surrel.surrogates._predictor import Predictor
from surrel.surrogates._validation import Validation
from surrel.tables.screening.findings import Finding

# Format 2 adds outputs that are fitted by their logarithm, 3 emulators, 4 copulas among the inputs, and 5 a Kriging
# whose processes each serve several points of a curve. A file has the oldest that can hold it.
FORMAT = 5
_OPTIONAL = ("signs", "scatter", "better_by_log", "findings", "has_test_runs")
_MOST_BYTES = 2**30
_TYPES = {"f": "<f8", "i": "<i4", "b": "|b1"}
_LONGEST_FIRST_LINE = 200


def write(path: str | os.PathLike[str], kind: str, fitted: Fitted) -> None:
    report = fitted.validation
    arrays = {name: getattr(fitted, name) for name in ("centre", "scale", "error_scale", "x", "ok")}
    arrays |= {name: np.array(list(getattr(report, name).values())) for name in ("q2", "rmse")}
    arrays |= {"actual": report.actual, "predicted": report.predicted}
    arrays |= {f"model.{name}": array for name, array in fitted.predictor.arrays().items()}
    arrays = {name: np.asarray(array, _TYPES[array.dtype.kind]) for name, array in arrays.items()}
    options = {k: None if isinstance(v, np.random.Generator) else plain(v) for k, v in fitted.options.items()}
    log = options.pop("log", None)  # apart from the others, which a reader of format 1 must all know
    header = {
        "kind": kind,
        "surrel": __version__,
        "inputs": fitted.inputs.to_dict(),
        "options": options,
        "outputs": list(report.q2),
        "named": fitted.names is not None,
        "flat": fitted.flat,
        "size": report.size,
        "warnings": report.warnings,
        "comparison": report.comparison,
        "arrays": [[name, array.dtype.kind, array.shape] for name, array in arrays.items()],
    }
    # What format 1 began without is written only where it is set, so other surrogates keep their fingerprint.
    header |= {name: getattr(fitted, name) for name in _OPTIONAL if getattr(fitted, name)}
    if log is not None:
        header["log"] = log
    body = b"".join([json.dumps(header).encode(), b"\n", *(array.tobytes() for array in arrays.values())])
    version = max(2 if fitted.signs else 1, 4 if fitted.inputs.copulas else 1, fitted.predictor.file_format)
    content = f"surrel-surrogate {version} {hashlib.sha256(body).hexdigest()}\n".encode() + body
    if len(content) > _MOST_BYTES:
        raise SurrelError("This surrogate is too large to save (over 1 GiB). Fit fewer outputs at a time.")
    write_file(_as_path(path), content)


def read(path: str | os.PathLike[str], predictors: Mapping[str, type[Predictor]]) -> tuple[str, Fitted]:
    """Return the kind of surrogate in a file, and its fitted state."""
    body = _checked_body(_as_path(path))
    try:
        end = body.index(b"\n")
        header = json.loads(body[:end])
        kind = header["kind"]
        if kind in predictors:
            return kind, _rebuilt(header, _arrays(header["arrays"], memoryview(body)[end + 1 :]), predictors[kind])
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise SurrelError(f"{path} is damaged: its parts do not fit together ({shorten(error, 120)}).") from None
    raise SurrelError(f"{path} holds a kind of surrogate, {shorten(kind)}, that needs a newer surrel. Upgrade it.")


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SurrelError(f"path must be the name of a file, not {shorten(path)}.")
    return Path(path)


def _checked_body(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise SurrelError(f"Cannot read {path}: there is no such file.")
        with path.open("rb") as stream:
            first = re.fullmatch(rb"surrel-surrogate (\d+) ?(.*)", stream.readline(_LONGEST_FIRST_LINE), re.DOTALL)
            if not first:
                raise SurrelError(f"{path} is not a saved surrogate. Make one with save() or `surrel train`.")
            if int(first[1]) > FORMAT:
                raise SurrelError(
                    f"{path} has format {int(first[1])}, but this surrel reads only up to {FORMAT}. Upgrade it."
                )
            if path.stat().st_size > _MOST_BYTES:
                raise SurrelError(f"{path} is too large for a saved surrogate (over 1 GiB).")
            body = stream.read()
    except OSError as error:
        raise SurrelError(f"Cannot read {path}: {error.strerror or error}.") from None
    if hashlib.sha256(body).hexdigest().encode() != first[2].strip():
        raise SurrelError(f"{path} is damaged: it was cut short or changed after it was saved.")
    return body


def _arrays(listed: list[Any], data: memoryview) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    start = 0
    for name, kind, shape in listed:
        if not all(isinstance(length, int) and 0 <= length <= len(data) for length in shape):
            raise ValueError(f"the shape of {name}")
        end = start + math.prod(shape) * np.dtype(_TYPES[kind]).itemsize
        stored = np.frombuffer(data[start:end], _TYPES[kind]).reshape(shape)
        arrays[name] = stored.astype({"f": float, "i": int, "b": bool}[kind])
        start = end
    if start != len(data):
        raise ValueError("the length of the arrays")
    return arrays


def _comparison(rows: Any) -> dict[str, dict[str, Any]] | None:
    types = {"q2": float, "error": float, "note": str}
    return rows and {
        kind: {key: None if row[key] is None else read(row[key]) for key, read in types.items()}
        for kind, row in rows.items()
    }


def _rebuilt(header: dict[str, Any], arrays: dict[str, Array], predictor_type: type[Predictor]) -> Fitted:
    inputs = Inputs.from_dict(header["inputs"])
    labels = tuple(map(str, header["outputs"]))
    model = {name.removeprefix("model."): array for name, array in arrays.items() if name.startswith("model.")}
    fitted = Fitted(
        inputs=inputs,
        options=dict(header["options"]) | {"log": header.get("log")},
        names=labels if header["named"] else None,
        flat=bool(header["flat"]),
        predictor=predictor_type.restore(model, inputs),
        centre=arrays["centre"].reshape(len(labels)),
        scale=arrays["scale"].reshape(len(labels)),
        error_scale=arrays["error_scale"].reshape(len(labels)),
        x=arrays["x"],
        ok=arrays["ok"].reshape(len(arrays["x"]), len(labels)),
        validation=Validation(
            kind=header["kind"],
            size=str(header["size"]),
            n_runs=len(arrays["actual"]),
            n_failed_runs=int(np.isnan(arrays["actual"]).any(axis=1).sum()),
            q2=dict(zip(labels, arrays["q2"].tolist(), strict=True)),
            rmse=dict(zip(labels, arrays["rmse"].tolist(), strict=True)),
            warnings=tuple(map(str, header["warnings"])),
            actual=arrays["actual"],
            predicted=arrays["predicted"],
            comparison=_comparison(header.get("comparison")),
        ),
        signs=tuple(float(np.sign(sign)) for sign in header.get("signs", ())),
        scatter=tuple(map(float, header.get("scatter", ()))),
        better_by_log=tuple(map(str, header.get("better_by_log", ()))),
        findings=tuple(
            Finding(tuple(map(str, outputs)), tuple(map(int, rows)), str(message))
            for outputs, rows, message in header.get("findings", ())
        ),
        has_test_runs=bool(header.get("has_test_runs")),
    )
    run = fitted.x[:1].reshape(1, len(inputs))
    if not fitted.predictor.mean(run).shape == fitted.mean(run).shape == fitted.std(run).shape == (1, len(labels)):
        raise ValueError("the number of outputs")
    return fitted
