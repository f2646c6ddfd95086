"""Universal Kriging: a polynomial trend, and a process with the Matérn 5/2 kernel on it."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.spatial.distance import cdist

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.probability.inputs import Inputs
from surrel.probability.polynomials.basis import Basis
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._gaussian_process.core import ConditionedProcess, cholesky
from surrel.surrogates._gaussian_process.emulator_predictor import EmulatorPredictor
from surrel.surrogates._gaussian_process.warped_predictor import WarpedPredictor, saved_parts
from surrel.surrogates._predictor import Predictor

#: Below this r, the kernel less 1 loses digits to cancellation, and its Taylor series of 15 terms does not.
_SERIES_BELOW = 0.5
_SERIES = [(-1) ** n * (n - 1) * (n - 3) / (3 * math.factorial(n)) for n in range(15, 0, -1)] + [0.0]


def _matern_less_one(a: Array, b: Array) -> Array:
    """Return (1 + r + r²/3) exp(−r) − 1, where r is √5 times the distance."""
    r = np.sqrt(5) * cdist(a, b)
    rise = r + r**2 / 3
    values = (1 + rise) * np.expm1(-r) + rise
    near = r < _SERIES_BELOW
    values[near] = np.polyval(_SERIES, r[near])
    return values


class KrigingTrend(NamedTuple):
    """The polynomial terms under a process."""

    coordinates: Coordinates
    basis: Basis

    def __call__(self, x: Array) -> Array:
        """Return the terms, shape (terms, n)."""
        return self.basis.values(self.coordinates(x))


class MaternProcess(NamedTuple):
    """The process of one output, or of points of a curve, which have a column each of weights and coefficients.

    The names and the order of the fields are those of a saved Kriging.
    """

    lengths: Array
    variance: Array
    nugget: Array  # the variance of the noise, over `variance`
    runs: Array  # in units of the lengths
    conditioned: ConditionedProcess  # with a variance of 1

    @classmethod
    def of(cls, z: Array, y: Array, terms: Array, lengths: Array, variance: float, nugget: float) -> Self:
        """Condition the process on runs at (n, k) points."""
        runs = z / lengths
        factor, nugget = cholesky(1 + _matern_less_one(runs, runs), noise=0.0, jitter=nugget, growth=10)
        conditioned = ConditionedProcess.of(factor, y, terms)
        return cls(lengths, np.array(variance), np.array(nugget), np.ascontiguousarray(runs), conditioned)

    def mean(self, z: Array, terms: Array) -> Array:
        """Predict the output. The weights add up to 0, so the kernel's 1 is left out, and with it most round-off."""
        return self.conditioned.mean(_matern_less_one(z / self.lengths, self.runs), terms)

    def std(self, z: Array, terms: Array) -> Array:
        """Return the Kriging error, with the noise and the error of the trend."""
        correlation = 1 + _matern_less_one(z / self.lengths, self.runs)
        return np.sqrt(self.variance * (self.conditioned.variance(1.0, correlation, terms) + self.nugget))

    def gradient(self, z: Array) -> Array:
        """Return the mean's (n, m, k) gradient without the trend. The kernel's is 5/3 (1 + r) e⁻ʳ (run − point)."""
        points = z / self.lengths
        r = np.sqrt(5) * cdist(points, self.runs)
        factors, weights = 5 / 3 * (1 + r) * np.exp(-r), self.conditioned.weights
        if weights.ndim == 2:
            return weights.T @ (factors[:, :, None] * (self.runs - points[:, None])) / self.lengths
        factors = factors * weights
        return ((factors @ self.runs - factors.sum(axis=1, keepdims=True) * points) / self.lengths)[:, None]


class KrigingPart(NamedTuple):
    """A trend and a process, and the outputs that they predict."""

    trend: KrigingTrend
    process: MaternProcess
    outputs: Array


class KrigingPredictor(Predictor):
    """A trend and a process for each output, or for several points of a curve."""

    _SAVED = MaternProcess._fields[:-1]

    def __init__(self, coordinates: Coordinates, parts: list[KrigingPart]) -> None:
        self.coordinates, self.parts = coordinates, parts
        outputs = np.concatenate([part.outputs for part in parts])
        self._count = len(outputs)
        if sorted(outputs) != list(range(self._count)):
            raise ValueError("an output has no process")
        if [part.outputs.tolist() for part in parts] != [[j] for j in range(len(parts))]:
            self.file_format = 5

    def _blocks(self, x: Array, width: int = 1) -> Iterator[tuple[KrigingPart, slice]]:
        for part in self.parts:
            for rows in blocks(len(x), len(part.process.runs) * (width if len(part.outputs) > 1 else 1)):
                yield part, rows

    def mean(self, x: Array) -> Array:
        result = np.empty((len(x), self._count))
        for (trend, process, outputs), rows in self._blocks(x):
            result[rows, outputs] = process.mean(self.coordinates(x[rows]).T, trend(x[rows])).reshape(-1, len(outputs))
        return result

    def spread(self, x: Array) -> Array:
        """Return the Kriging error, shape (n, m)."""
        result = np.empty((len(x), self._count))
        for (trend, process, outputs), rows in self._blocks(x):
            result[rows, outputs] = process.std(self.coordinates(x[rows]).T, trend(x[rows]))[:, None]
        return result

    def jacobian(self, x: Array) -> Array:
        result = np.empty((len(x), self._count, x.shape[1]))
        for (trend, process, outputs), rows in self._blocks(x, x.shape[1]):
            points = x[rows]
            coefficients = process.conditioned.coefficients.reshape(-1, len(outputs))
            of_process = self.coordinates.chain(points, process.gradient(self.coordinates(points).T))
            of_trend = trend.coordinates.chain(points, trend.basis.gradient(trend.coordinates(points), coefficients))
            result[rows, outputs] = of_process + of_trend
        return result

    def arrays(self) -> dict[str, Array]:
        arrays = self.coordinates.arrays()
        for j, (trend, process, outputs) in enumerate(self.parts):
            own = {name: getattr(process, name) for name in self._SAVED}
            own |= process.conditioned._asdict() | trend.coordinates.arrays()
            own |= {"indices": trend.basis.indices, "recurrences": trend.basis.recurrences}
            if self.file_format > 1:
                own["outputs"] = outputs
            arrays |= {f"{j}.{name}": array for name, array in own.items()}
        return arrays

    @classmethod
    def restore(cls, arrays: dict[str, Array], inputs: Inputs) -> Self:
        """Rebuild the processes from `arrays`. The surrogate of an assessment is saved as a Kriging too."""
        if "emulator" in arrays:
            return cast(Self, EmulatorPredictor.restore(arrays, inputs))
        if "system" in arrays:
            return cast(Self, WarpedPredictor.restore(arrays, inputs))
        parts = []
        for j, own in enumerate(saved_parts(arrays, "weights")):
            trend = KrigingTrend(Coordinates.restore(own, inputs), Basis(own["indices"], own["recurrences"]))
            conditioned = ConditionedProcess._make(own[name] for name in ConditionedProcess._fields)
            process = MaternProcess._make([*(own[name] for name in cls._SAVED), conditioned])
            parts.append(KrigingPart(trend, process, own.get("outputs", np.array([j]))))
        return cls(Coordinates.restore(arrays, inputs), parts)
