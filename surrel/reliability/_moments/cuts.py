"""The M-DRM grid: a line of Gauss points along each axis, through the inputs' means (Balomenos 2015, eq. 3.5, 3.6).

The points are keys in run stores and rows of users' tables, so they must not change by a single bit.
"""

from functools import cached_property

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.probability.cases import FOR_MOMENTS, refuse_steps
from surrel.probability.inputs import NormalSpace, refuse_copulas
from surrel.probability.polynomials.gauss import hermite_rule, marginal_rule

_AT_CENTRE = 1e-9  # in standard deviations: a nearer node shares the centre's run


class Cuts:
    """The grid, kept as (dim, points) nodes. A point is a choice of one node, or of the centre, on each axis.

    A node is a value of the input; for a correlated input, of its independent normal variable.
    """

    def __init__(self, space: NormalSpace, points: int) -> None:
        inputs = self._inputs = space.inputs
        refuse_copulas(inputs, "M-DRM", "Its cuts never reach inputs that are extreme together. Use a sampling method.")
        refuse_steps(inputs, "M-DRM", FOR_MOMENTS)
        self._space = space
        self._columns = np.array(space.columns)
        self.means = np.array([inputs[name].mean for name in inputs])
        # A mean that comes back from a family's parameters as 0.3499999999999999 would be typed into a solver so.
        self.means[self._columns] = [float(f"{mean:.15g}") for mean in self.means[self._columns]]
        for name in space.names:
            if not np.isfinite(inputs[name].mean + inputs[name].std):
                raise SurrelError(f"M-DRM needs inputs with a finite mean and variance, and {name!r} has none.")
        correlated = {name for pair in inputs.correlation for name in pair}
        self._correlated = np.array([name in correlated for name in space.names])
        rules = [
            hermite_rule(points) if name in correlated else marginal_rule(inputs[name], points) for name in space.names
        ]
        self.nodes, self.weights = np.array(rules).transpose(1, 0, 2)
        self._centre = self.means[self._columns]
        spread = np.array([inputs[name].std for name in space.names])
        if correlated:
            self._centre = np.where(self._correlated, space.to_u(self.means), self._centre)
            spread[self._correlated] = 1.0
        #: Each node's distance from the centre, in standard deviations.
        self.offsets = (self.nodes - self._centre[:, None]) / spread[:, None]
        self._axis, self._node = np.nonzero(np.abs(self.offsets) > _AT_CENTRE)
        self.n_points = 1 + len(self._axis)

    def points(self, numbers: Array) -> Array:
        """Return the grid's points with these numbers. The centre is number 0."""
        x = np.tile(self.means, (len(numbers), 1))
        rows = np.flatnonzero(numbers)
        axis, node = self._axis[numbers[rows] - 1], self._node[numbers[rows] - 1]
        x[rows, self._columns[axis]] = self.nodes[axis, node]
        moved = self._correlated[axis]
        if moved.any():
            u = np.tile(self._centre, (moved.sum(), 1))
            u[np.arange(len(u)), axis[moved]] = self.nodes[axis, node][moved]
            x[rows[moved]] = self._physical(u)
        return x

    def _physical(self, coordinates: Array) -> Array:
        x = np.tile(self.means, (len(coordinates), 1))
        x[:, self._columns] = coordinates
        if self._correlated.any():
            columns = self._columns[self._correlated]
            x[:, columns] = self._space.to_x(np.where(self._correlated, coordinates, 0.0))[:, columns]
        return x

    def arrange(self, y: Array) -> Array:
        """Turn one output at the distinct points into its (dim, points) values at the nodes."""
        values = np.full(self.nodes.shape, y[0])
        values[self._axis, self._node] = y[1:]
        return values

    def along(self, axis: int, scores: Array) -> Array:
        """Return the values of an axis's own input where its standard normal variable has these values."""
        if self._correlated[axis]:
            row = self._space.normal_factor()[axis]
            scores = row @ np.where(self._correlated, self._centre, 0.0) + row[axis] * (scores - self._centre[axis])
        return self._inputs[self._space.names[axis]].from_normal(scores)

    @cached_property
    def own_values(self) -> Array:
        """The value of each axis's own input at its nodes, shape (dim, points)."""
        return np.array([self.along(i, row) if self._correlated[i] else row for i, row in enumerate(self.nodes)])

    def off_axis(self, runs: int) -> tuple[Array, Array]:
        """Return up to `runs` distinct (runs, dim) choices of nodes, and their points.

        Every input is moved at once, to its node nearest to one standard deviation below or above the centre. The
        signs are fixed, so that the runs can be done by hand, and come in opposite pairs.
        """
        dim = len(self.nodes)
        runs = min(runs, 2**dim) if dim > 1 else 0
        if not runs:
            return np.empty((0, dim), dtype=int), np.empty((0, len(self.means)))
        rng = np.random.default_rng(0)
        patterns: dict[bytes, Array] = {}
        while len(patterns) < runs:
            upward = rng.random(dim) < 0.5
            patterns |= {pattern.tobytes(): pattern for pattern in (upward, ~upward)}
        chosen = np.where(list(patterns.values())[:runs], _near_one(self.offsets), _near_one(-self.offsets))
        return chosen, self._physical(self.nodes[np.arange(dim), chosen])


def _near_one(offsets: Array) -> Array:
    """Return on each axis the node nearest to 1 among those beyond a half, or else the highest."""
    return np.where(offsets > 0.5, np.abs(offsets - 1), 1e3 - offsets).argmin(axis=1)
