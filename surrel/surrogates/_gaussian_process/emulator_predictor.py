"""An emulator as the predictor of a surrogate, and its form in a file."""

import json
from dataclasses import fields
from typing import Any, Self

import numpy as np

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.base.expression import Curve, Expression
from surrel.probability.inputs import Inputs
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._gaussian_process import responses
from surrel.surrogates._gaussian_process.curve_process import CurveProcess
from surrel.surrogates._gaussian_process.responses import Latent, Points, Response
from surrel.surrogates._gaussian_process.warped import WarpedProcess
from surrel.surrogates._predictor import Predictor

_MOST_RUNS = 10_000  # of all processes, as a root sum of squares, so that a damaged file cannot take all memory
_STEP = 1e-3  # of the central differences, in standard deviations
_VALUES_PER_POINT = 200  # about what a prediction needs while it is made, to size the blocks

_DATACLASSES = (
    *(responses.OutputScale, responses.Smooth, responses.SmoothCurve, responses.Derived, responses.Constant),
    *(responses.Extreme, responses.Staircase, responses.Jump, responses.Corrected, responses.Listed),
)
#: The classes that a file may name, with the attributes from which each is built again.
_SAVED: dict[Any, tuple[str, ...]] = {
    **{kind: tuple(item.name for item in fields(kind)) for kind in _DATACLASSES},
    WarpedProcess: ("z", "y", "remote", "theta", "sites"),
    CurveProcess: ("z", "y", "remote", "theta"),
    Expression: ("text",),
}


class EmulatorPredictor(Predictor):
    """Responses in their own units, side by side. `coordinates` give the normal and then the physical variables."""

    file_format = 3

    def __init__(self, coordinates: tuple[Coordinates, ...], outputs: tuple[Response, ...], std_factor: float) -> None:
        self._coordinates, self._outputs, self._std_factor = coordinates, outputs, std_factor
        self._inputs = coordinates[0].inputs

    def _points(self, x: Array) -> Points:
        return Points(
            len(x), lambda physical: self._coordinates[physical](x).T, lambda name: x[:, self._inputs.names.index(name)]
        )

    def _values(self, latent: Latent, n: int) -> Array:
        values = [output.value(latent) for output in self._outputs]
        return np.vstack([each.values if isinstance(each, Curve) else np.broadcast_to(each, n) for each in values]).T

    def mean(self, x: Array) -> Array:
        """Return the median of the prediction."""
        parts = [x[rows] for rows in blocks(len(x), _VALUES_PER_POINT)] or [x]
        return np.vstack([self._values(self._points(part).mean, len(part)) for part in parts])

    def spread(self, x: Array) -> Array:
        """Return half the longer side of the band of two standard deviations."""
        spreads = []
        for part in [x[rows] for rows in blocks(len(x), _VALUES_PER_POINT)] or [x]:
            points = self._points(part)
            band = [self._values(points.shifted(stds * self._std_factor, stds), len(part)) for stds in (-2, 0, 2)]
            spreads.append(np.abs(np.diff(band, axis=0)).max(axis=0) / 2)
        return np.vstack(spreads)

    def jacobian(self, x: Array) -> Array:
        """Return central differences, which stay within each input's distribution."""
        slopes = []
        for j, name in enumerate(self._inputs):
            law = self._inputs[name]
            ends = [x.copy(), x.copy()]
            if law.std:
                scores = law.to_normal(x[:, j])
                ends[0][:, j], ends[1][:, j] = law.from_normal(scores - _STEP), law.from_normal(scores + _STEP)
            widths = ends[1][:, [j]] - ends[0][:, [j]]
            slopes.append((self.mean(ends[1]) - self.mean(ends[0])) / np.where(widths > 0, widths, np.inf))
        return np.stack(slopes, axis=2)

    def arrays(self) -> dict[str, Array]:
        """Return the tree of responses as the characters of its JSON, and its arrays by their numbers."""
        numbered: list[Array] = []
        tree = json.dumps([_encoded(self._outputs, numbered), self._std_factor])
        arrays = {"emulator": np.frombuffer(tree.encode(), np.uint8).astype(int)}
        for form, coordinates in zip(("normal", "physical"), self._coordinates, strict=True):
            arrays |= {f"{form}.{name}": array for name, array in coordinates.arrays().items()}
        return arrays | {str(number): array for number, array in enumerate(numbered)}

    @classmethod
    def restore(cls, arrays: dict[str, Array], inputs: Inputs) -> Self:
        """Condition the processes on their runs again."""
        outputs, std_factor = json.loads(arrays["emulator"].astype(np.uint8).tobytes())
        coordinates = []
        for prefix in ("normal.", "physical."):
            own = {name.removeprefix(prefix): array for name, array in arrays.items()}
            coordinates.append(Coordinates.restore(own, inputs))
        return cls(tuple(coordinates), _Decoder(arrays).decoded(outputs), float(std_factor))


def _encoded(value: Any, arrays: list[Array]) -> Any:
    """Return a value as JSON data, in which a dict has one key: a class, "array" or "dict"."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, dict):
        return {"dict": [[key, _encoded(item, arrays)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return [_encoded(item, arrays) for item in value]
    if type(value) in _SAVED:
        return {type(value).__name__: [_encoded(getattr(value, name), arrays) for name in _SAVED[type(value)]]}
    return value


class _Decoder:
    """Undoes `_encoded`."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self._arrays = arrays
        self._classes = {kind.__name__: kind for kind in _SAVED}
        self._squared_runs = 0

    def decoded(self, data: Any) -> Any:
        if isinstance(data, list):
            return tuple(map(self.decoded, data))
        if not isinstance(data, dict):
            return data
        ((name, content),) = data.items()
        if name == "array":
            return self._arrays[str(content)]
        arguments = self.decoded(content)
        if name == "dict":
            return dict(arguments)
        if self._classes[name] in (WarpedProcess, CurveProcess):
            z, _, _, _, *sites = arguments
            self._squared_runs += (len(z) + sum(map(len, sites))) ** 2
            if self._squared_runs > _MOST_RUNS**2:
                raise ValueError("the number of runs")
        return self._classes[name](*arguments)
