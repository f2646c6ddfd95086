"""The standard normal space in which active learning works, which does not depend on the order of the inputs."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from types import MappingProxyType

import numpy as np
from scipy.special import chdtri, ndtri

from surrel.base.checks import Array
from surrel.probability.cases import stepped
from surrel.probability.inputs import Inputs, NormalSpace, conditioned_in_order, subset
from surrel.probability.steps import Stepped
from surrel.surrogates.emulation import Coordinates, EmulatorPredictor, responses

FARTHEST_SCORE = 12.0  # a run beyond this is at the end of a distribution, or in other units
_LARGEST_VARIABLE = 1e4  # keeps the kernel's powers finite in a heavy tail
_TRUNCATED_SHARE = 0.003  # of pf


class SortedNormalSpace:
    """The inputs that vary, sorted by name. Each `x` is in the user's order, and each `u` in this one.

    Those that the model receives come first. As each input is conditioned only on those before it, also within a
    copula, the first `received.dim` coordinates of a point are then its point in the space `received`, of those inputs
    alone.
    """

    #: By axis, the inputs that have steps. Their normal scores are a staircase, so the variables are their values.
    steps: Mapping[int, Stepped] = MappingProxyType({})

    def __init__(self, inputs: Inputs, received: Collection[str] | None = None) -> None:
        self.inputs = inputs
        own = [name for name in inputs if received is None or name in received]
        if not any(inputs[name].std for name in own):  # there is nothing to learn over, so g is taken as a whole
            own = list(inputs.names)
        self.received: SortedNormalSpace = self if len(own) == len(inputs) else SortedNormalSpace(subset(inputs, own))
        names = sorted(inputs.names, key=lambda name: (name not in own, name))
        self._sorted = NormalSpace(conditioned_in_order(subset(inputs, names)))
        self._order = [inputs.names.index(name) for name in names]
        self.names, self.dim = self._sorted.names, self._sorted.dim
        self._axes = {name: j for j, name in enumerate(self.names)}
        #: Each row is the direction in which an input rises; for one in a copula, only roughly.
        self.factor = self._sorted.approximate_factor()
        self._marginals = [inputs[name] for name in self.names]
        quantiles = np.array([marginal.from_normal([-3.0, -1.0, 0.0, 1.0, 3.0]) for marginal in self._marginals]).T
        self._centre = quantiles[2]
        self._scale = (quantiles[3] - quantiles[1]) / 2
        self.steps = {self._axes[name]: law for name, law in stepped(subset(inputs, names)).items()}
        for j, law in self.steps.items():  # as if its usual values were a normal input's, from −2 to 2
            self._scale[j] = np.ptp(law._usual_range) / 4
        is_normal = np.abs((quantiles[[0, 4]] - self._centre) / self._scale - [[-3], [3]]).max(axis=0) < 1e-6
        is_normal[list(self.steps)] = True  # in that both forms are the same
        self._non_normal = np.flatnonzero(~is_normal)
        #: The values of `physical` that give different variables.
        self.forms = (False,) if is_normal.all() else (False, True)

    def to_x(self, u: Array) -> Array:
        """Map (n, dim) points to (n, d) inputs."""
        return self._sorted.to_x(u)[:, np.argsort(self._order)]

    def to_u(self, x: Array) -> Array:
        """Map (n, d) inputs to (n, dim) points; NaN or infinite where the distributions have no such value."""
        return self._sorted.to_u(x[:, self._order])

    def scores(self, u: Array) -> Array:
        """Return each input's own standard normal value."""
        return self._sorted.scores(u)

    def from_scores(self, scores: Array) -> Array:
        """Undo `scores`."""
        return self._sorted.from_scores(scores)

    def gradient_by_scores(self, u: Array, gradient: Array) -> Array:
        """Turn (n, dim) gradients at the points `u` into gradients by `scores`."""
        return self._sorted.gradient_by_scores(u, gradient)

    def variables(self, u: Array, physical: bool) -> Array:
        """Return what a process is fitted in: the normal scores, or the standardised inputs themselves."""
        z = self.scores(u)
        if physical or self.steps:
            z = np.array(z, order="F")
            for j in [*self.steps, *(self._non_normal if physical else ())]:
                z[:, j] = (self._marginals[j].from_normal(z[:, j]) - self._centre[j]) / self._scale[j]
        return np.clip(z, -_LARGEST_VARIABLE, _LARGEST_VARIABLE)

    def at_steps(self, u: Array) -> Array:
        """Return points with each single value at the middle of its step, which is where `to_u` puts a run."""
        u = np.array(u)
        for j, law in self.steps.items():
            rows = np.flatnonzero(law._is_flat(u[:, j]))
            u[rows, j] = law.to_normal(law.from_normal(u[rows, j]))
        return u

    def reach(self, u: Array, directions: Array, limit: float) -> Array:
        """Return how far each run lies along each direction. A run stands for all of its steps, out to ± `limit`."""
        along = u @ directions.T
        for j, law in self.steps.items():
            for row in np.flatnonzero(law._is_flat(u[:, j])):
                ends = np.clip(law._step_around(u[row, j]), -limit, limit) - u[row, j]
                along[row] += np.maximum(np.outer(ends, directions[:, j]).max(axis=0), 0.0)
        return along

    def points(self, u: Array) -> responses.Points:
        """Return (n, dim) points as an emulator takes them."""
        scores = cache(lambda: self.scores(u))

        def values(name: str) -> Array:
            law = self.inputs[name]
            return law.from_normal(scores()[:, self._axes[name]]) if name in self._axes else np.full(len(u), law.mean)

        return responses.Points(
            len(u), lambda physical: self.received.variables(u[:, : self.received.dim], physical), values
        )

    def completed(self, received_u: Array) -> Array:
        """Return points of the received inputs as whole points, with the others at their medians, given those."""
        return np.hstack([received_u, np.zeros((len(received_u), self.dim - self.received.dim))])

    def model_points(self, received_u: Array) -> Array:
        """Return the (n, d) inputs of runs. To the last bit, the received ones do not depend on the others."""
        x = np.array(self.to_x(self.completed(received_u)))
        x[:, [self.inputs.names.index(name) for name in self.received.inputs]] = self.received.to_x(received_u)
        return x

    def predictor(self, inputs: Inputs, outputs: Sequence[responses.Response], std_factor: float) -> EmulatorPredictor:
        """Return responses over this space as the predictor of a surrogate, whose inputs may be more."""
        coordinates = tuple(self._coordinates(inputs, physical) for physical in (False, True))
        return EmulatorPredictor(coordinates, tuple(outputs), std_factor)

    def _coordinates(self, inputs: Inputs, physical: bool) -> Coordinates:
        """Return the map from the inputs to `variables`, in the form that a saved surrogate holds."""
        columns = np.array([inputs.names.index(name) for name in self.names])
        normal = np.array([not physical and j not in self.steps for j in range(self.dim)])
        centre, scale = np.where(normal, 0.0, self._centre), np.where(normal, 1.0, self._scale)
        return Coordinates(inputs, columns, centre, scale, normal, np.eye(self.dim))

    def truncation_radius(self, pf: float) -> float:
        """Return a radius beyond which there is next to no probability, compared with pf."""
        return math.sqrt(chdtri(self.dim, _TRUNCATED_SHARE * pf))


def depth_of(probability: float) -> float:
    """Return how far from the origin a half-space of this probability begins."""
    return float(-ndtri(probability))
