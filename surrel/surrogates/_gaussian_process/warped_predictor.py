"""The predictor in files of format 1 that hold the surrogate of an assessment."""

from typing import Self

import numpy as np

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.probability.inputs import Inputs
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._gaussian_process.warped import WarpedProcess
from surrel.surrogates._gaussian_process.warped_kernel import KernelFeatures, KernelMatrix
from surrel.surrogates._predictor import Predictor

_MOST_RUNS = 5000  # more than an assessment has, so that a damaged file cannot take all memory
_STEP = 1e-3  # of the central differences, in standard deviations


def saved_parts(arrays: dict[str, Array], key: str) -> list[dict[str, Array]]:
    """Return the arrays that are saved as "0.name", "1.name" and so on, by part. Every part has one named `key`."""
    count = sum(name.endswith(f".{key}") for name in arrays)
    return [
        {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{j}.")}
        for j in range(count)
    ]


def _local_factors(process: WarpedProcess, z: Array) -> Array:
    """Return the squared standardised leave-one-out errors, averaged with weights of 1 / distance⁴, but at least 1."""
    errors, stds = process.leave_one_out
    squared_errors = np.concatenate([(errors / stds) ** 2, np.ones(len(process.sites))])
    factors = np.empty(len(z))
    for rows in blocks(len(z), len(squared_errors)):
        distances = KernelMatrix(KernelFeatures(z[rows], process.theta), process.features).squared_distances
        weights = 1 / (distances + 1e-9) ** 2
        factors[rows] = weights @ squared_errors / weights.sum(axis=1)
    return np.maximum(factors, 1.0)


class WarpedPredictor(Predictor):
    """One output as the least (`sign` 1) or the greatest (−1) of some processes, whose errors `std_factor` widens."""

    _SAVED = ("z", "y", "remote", "theta", "sites")

    def __init__(self, parts: list[tuple[Coordinates, WarpedProcess]], sign: float, std_factor: float) -> None:
        self.parts, self._sign, self._std_factor = parts, sign, std_factor

    def _combined(self, values: Array) -> Array:
        return self._sign * np.min(self._sign * values, axis=0)

    def _medians(self, x: Array) -> Array:
        return np.array([process.unwarp(process.mean(coordinates(x).T)) for coordinates, process in self.parts])

    def mean(self, x: Array) -> Array:
        """Return the median of the prediction, which the warp leaves a median."""
        return self._combined(self._medians(x))[:, None]

    def spread(self, x: Array) -> Array:
        """Return half the longer side of the band of two standard deviations."""
        bands = []
        for coordinates, process in self.parts:
            mean, std = process.predict(coordinates(x).T)
            std *= np.sqrt(_local_factors(process, coordinates(x).T))
            std = np.sqrt((self._std_factor * std) ** 2 + process.noise_variance(mean, remote=np.zeros(len(x))))
            bands.append(process.unwarp(mean + np.outer([-2, 0, 2], std)))
        return np.diff(self._combined(np.array(bands)), axis=0).max(axis=0)[:, None] / 2

    def jacobian(self, x: Array) -> Array:
        """Return central differences of the process that governs at each point."""
        governing = np.argmin(self._sign * self._medians(x), axis=0)
        result = np.empty((len(x), 1, x.shape[1]))
        for k, (coordinates, process) in enumerate(self.parts):
            rows = governing == k
            z = coordinates(x[rows]).T
            steps = _STEP * np.eye(z.shape[1])
            up = process.unwarp(np.array([process.mean(z + step) for step in steps]))
            down = process.unwarp(np.array([process.mean(z - step) for step in steps]))
            result[rows] = coordinates.chain(x[rows], (up - down).T[:, None] / (2 * _STEP))
        return result

    def arrays(self) -> dict[str, Array]:
        arrays = {"system": np.array([self._sign, self._std_factor])}
        for j, (coordinates, process) in enumerate(self.parts):
            own = {name: getattr(process, name) for name in self._SAVED} | coordinates.arrays()
            arrays |= {f"{j}.{name}": array for name, array in own.items()}
        return arrays

    @classmethod
    def restore(cls, arrays: dict[str, Array], inputs: Inputs) -> Self:
        """Condition the processes on their runs again."""
        saved = saved_parts(arrays, "theta")
        if sum((len(own["z"]) + len(own["sites"])) ** 2 for own in saved) > _MOST_RUNS**2:
            raise ValueError("the number of runs")
        parts = [(Coordinates.restore(own, inputs), WarpedProcess(*(own[key] for key in cls._SAVED))) for own in saved]
        return cls(parts, *arrays["system"])
