"""Runs as points of the limit state. A run fixes only the inputs that the model receives; the others are free."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.base.expression import Expression
from surrel.learning.runs import Runs
from surrel.learning.space import SortedNormalSpace

_PARTNERS = 24  # failure points whose other inputs are tried with each run


class PairedRuns(NamedTuple):
    """Points in the space of all inputs, and the true g there."""

    u: Array
    g: Array

    @property
    def failing(self) -> Array:
        """The points that fail or have no value."""
        return self.u[~(self.g > 0)]


def at_medians(space: SortedNormalSpace, expression: Expression, runs: Runs) -> PairedRuns:
    """Pair each run with the medians of the other inputs."""
    u = space.completed(runs.u)
    return PairedRuns(u, runs.evaluate(expression, space.points(u)))


def at_failure(space: SortedNormalSpace, expression: Expression, runs: Runs, failures: Array) -> PairedRuns:
    """Pair each run with the likeliest other inputs at which it fails, or else with those at which g is least.

    Those that are tried are the medians, and the values at some points of the failure region.
    """
    u, g = at_medians(space, expression, runs)
    dim = space.received.dim
    if dim == space.dim:
        return PairedRuns(u, g)
    partners = failures[:: 1 + len(failures) // _PARTNERS, dim:]
    for partner in partners[np.argsort(norm(partners, axis=1))]:
        trial_u = np.hstack([runs.u, np.tile(partner, (len(runs), 1))])
        trial_g = runs.evaluate(expression, space.points(trial_u))
        better = (g > 0) & (trial_g < g)
        u, g = np.where(better[:, None], trial_u, u), np.where(better, trial_g, g)
    return PairedRuns(u, g)
