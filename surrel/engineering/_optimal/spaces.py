"""The space of the emulator, which spans all designs, and the standard normal space of one design within it."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from surrel.base.checks import Array
from surrel.engineering._optimal.variables import DesignVariables
from surrel.learning.runs import Runs
from surrel.learning.space import FARTHEST_SCORE, SortedNormalSpace
from surrel.surrogates.emulation import responses

#: By input, its own standard normal value at some points. These mean the same probabilities in every design.
Scores = Mapping[str, Array]


class AugmentedSpace(SortedNormalSpace):
    """The inputs, with a wide distribution for each that a design changes. The runs and the emulator lie here.

    Attributes
    ----------
    fixed : numpy.ndarray
        The places in a design of the constants that the model receives. A run is of one value of those alone.
    has_scatter : bool
        Whether the model receives any random input.
    """

    def __init__(self, variables: DesignVariables, received: Collection[str] | None) -> None:
        super().__init__(variables.wide_inputs(), received)
        self.design_variables = variables
        self._constants = [name for name in self.received.names if name in variables.constants]
        self.fixed = np.array([variables.constants[name] for name in self._constants], dtype=int)
        self.has_scatter = len(self._constants) < self.received.dim

    def placed(self, designs: Array, scores: Scores, count: int, names: Sequence[str] | None = None) -> Array:
        """Return `count` points in each design, design by design: along all axes, or those with these names."""
        variables, names = self.design_variables, names or self.names
        u = np.empty((len(designs), count, len(names)))
        for j, name in enumerate(names):
            wide = self.inputs[name]
            if name in variables.constants:
                u[..., j] = wide.to_normal(designs[:, [variables.constants[name]]])
            elif name in variables.owners:
                u[..., j] = wide.to_normal([variables.law(name, each).from_normal(scores[name]) for each in designs])
            else:
                u[..., j] = scores[name]
        return u.reshape(-1, len(names))

    def constants_of(self, u: Array) -> Array:
        """Return the values that runs had of the `fixed` design values, shape (n, len(fixed))."""
        columns = [
            self.design_variables.rounded(self.inputs[name].from_normal(u[:, self.names.index(name)]), place)
            for name, place in zip(self._constants, self.fixed, strict=True)
        ]
        return np.reshape(columns, (len(columns), len(u))).T

    def model_points(self, received_u: Array) -> Array:
        """Return the inputs of runs, with each constant as its design has it, to the last bit."""
        x = super().model_points(received_u)
        x[:, [self.inputs.names.index(name) for name in self._constants]] = self.constants_of(received_u)
        return x


class SpaceOfDesign(SortedNormalSpace):
    """The normal space of the inputs of one design. Its points reach the emulator through the inputs' values."""

    def __init__(self, base: AugmentedSpace, design: Array) -> None:
        super().__init__(base.design_variables.inputs_at(design), base.received.inputs.names)
        self.base, self.design = base, design

    def named_scores(self, u: Array) -> Scores:
        return dict(zip(self.names, self.scores(u).T, strict=True))

    def points(self, u: Array) -> responses.Points:
        return self.base.points(self.base.placed(self.design[None], self.named_scores(u), len(u)))

    def to_runs(self, received_u: Array) -> Array:
        """Return points of the inputs that the model receives as points to run."""
        scores = dict(zip(self.received.names, self.received.scores(received_u).T, strict=True))
        return self.base.placed(self.design[None], scores, len(received_u), self.base.received.names)

    def run_at_medians(self) -> Array:
        return self.to_runs(np.zeros((1, self.received.dim)))

    def rows_of(self, runs: Runs, within: float = 0.0) -> Array:
        """Return a mask of the runs that this design can have, with its constants to within a share of their ranges."""
        fixed = self.base.fixed
        gaps = np.abs(self.base.constants_of(runs.u) - self.design[fixed]) / self.base.design_variables.ranges[fixed]
        return (gaps <= within).all(axis=1) & (np.abs(self._scores_of(runs.u)) < FARTHEST_SCORE).all(axis=1)

    def own(self, runs: Runs, rows: Array) -> Runs:
        """Return some of those runs as points of this space. None is one if the model receives no random input."""
        if not self.base.has_scatter or not rows.any():
            return Runs.none(self.received.dim)
        return Runs(self.received.from_scores(self._scores_of(runs.u[rows])), runs.y[rows], runs.names, runs.reducers)

    def _scores_of(self, base_u: Array) -> Array:
        base = self.base
        names = self.received.names if base.has_scatter else ()
        scores = base_u[:, [base.names.index(name) for name in names]]
        for j, name in enumerate(names):
            if name in base.design_variables.owners:
                scores[:, j] = self.inputs[name].to_normal(base.inputs[name].from_normal(scores[:, j]))
        return scores
