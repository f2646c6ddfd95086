"""A trained ensemble of small networks, in numpy alone."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.probability.inputs import Inputs
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._predictor import Predictor

#: Networks of one shape. Each array is (networks, 1 + inputs, outputs), with the bias in its first row: the
#: linear path from the inputs to the outputs, the tanh layers, and the last layer.
Stack = list[Array]
LINEAR_DECAY = 0.01  # of the weight penalty: the linear path and the biases are held back far less than the weights


def _affine(values: Array, layer: Array) -> Array:
    result = values @ layer[:, 1:]
    result += layer[:, :1]
    return result


def hidden_values(stack: Stack, z: Array) -> Array:
    """Return the last hidden layer of each network at (n, k) points, shape (networks, n, width)."""
    values = z
    for layer in stack[1:-1]:
        values = _affine(values, layer)
        np.tanh(values, out=values)
    return values


def run_stack(stack: Stack, z: Array) -> Array:
    """Return the outputs of each network at (n, k) points, shape (networks, n, m)."""
    return _affine(hidden_values(stack, z), stack[-1]) + _affine(z, stack[0])


def _stack_slopes(stack: Stack, z: Array) -> Array:
    """Return each network's derivatives, shape (networks, n, k, m)."""
    values = z
    slopes = np.eye(z.shape[1])
    for layer in stack[1:-1]:
        values = np.tanh(_affine(values, layer))
        slopes = (slopes @ layer[:, None, 1:]) * (1 - values**2)[:, :, None]
    return slopes @ stack[-1][:, None, 1:] + stack[0][:, None, 1:]


class Networks(Predictor):
    """The mean of some networks. `floor` is, for each output, the error that they share and so cannot show."""

    def __init__(self, coordinates: Coordinates, stacks: Sequence[Stack], floor: Array) -> None:
        self.coordinates = coordinates
        self.floor = floor
        self.stacks = [[np.ascontiguousarray(layer) for layer in stack] for stack in stacks]
        self.count = sum(len(stack[0]) for stack in stacks)
        self._width = max(len(layer) * layer.shape[2] for stack in stacks for layer in stack)

    def members(self, x: Array) -> Array:
        result = np.empty((self.count, len(x), len(self.floor)))
        for rows in blocks(len(x), self._width):
            z = self.coordinates(x[rows]).T
            result[:, rows] = np.concatenate([run_stack(stack, z) for stack in self.stacks])
        return result

    def mean(self, x: Array) -> Array:
        result = np.empty((len(x), len(self.floor)))
        for rows in blocks(len(x), self.count * len(self.floor)):
            result[rows] = self.members(x[rows]).mean(axis=0)
        return result

    def spread(self, x: Array) -> Array:
        """Add the networks' disagreement to the floor."""
        result = np.empty((len(x), len(self.floor)))
        for rows in blocks(len(x), self.count * len(self.floor)):
            result[rows] = np.sqrt(self.floor**2 + self.members(x[rows]).var(axis=0))
        return result

    def jacobian(self, x: Array) -> Array:
        z = self.coordinates(x).T
        slopes = np.empty((len(z), len(self.floor), z.shape[1]))
        for rows in blocks(len(z), self._width * z.shape[1]):
            slopes[rows] = sum(_stack_slopes(stack, z[rows]).sum(axis=0).swapaxes(1, 2) for stack in self.stacks)
        return self.coordinates.chain(x, slopes / self.count)

    def arrays(self) -> dict[str, Array]:
        layers = {f"layer.{s}.{i}": layer for s, stack in enumerate(self.stacks) for i, layer in enumerate(stack)}
        depths = np.array([len(stack) for stack in self.stacks])
        return layers | {"depths": depths, "floor": self.floor} | self.coordinates.arrays()

    @classmethod
    def restore(cls, arrays: dict[str, Array], inputs: Inputs) -> Self:
        stacks = [[arrays[f"layer.{s}.{i}"] for i in range(depth)] for s, depth in enumerate(arrays["depths"])]
        return cls(Coordinates.restore(arrays, inputs), stacks, arrays["floor"])
