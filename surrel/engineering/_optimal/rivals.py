"""The runs that tell whether a rival design is as good as the emulator's error allows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.engineering._optimal.program import Solution
from surrel.engineering._optimal.search import OPTIMISM
from surrel.engineering._optimal.spaces import AugmentedSpace
from surrel.learning.runs import Runs
from surrel.learning.variance_reduction import Stakes, best_candidates
from surrel.surrogates.emulation import responses

_LEAST_DOUBT = 0.5  # tolerances of β; a smaller error cannot be what makes a design a rival
_MOST_DOUBT = 1.0  # in β, beyond which a point is simply unknown
_MOST_CANDIDATES = 400


class Doubt(NamedTuple):
    """Points on the limit surface of one rival and limit state, what is at stake at each, and the processes there."""

    u: Array
    at_stake: Array
    processes: tuple[responses.Process, ...]


def doubts_about(rivals: Sequence[Solution], aims: Array, tolerance: float, runs: Runs) -> list[Doubt]:
    """Return the limit states that rivals meet only by the emulator's error, where a run could still reduce that."""
    doubts = []
    for rival in rivals:
        design = rival.design[None]
        for model, aim in zip(rival.local, aims, strict=True):
            beta = model.at(design)[0]
            if beta < aim and model.at(design, OPTIMISM)[0] - beta > _LEAST_DOUBT * tolerance:
                errors = np.minimum(model.shifts(design, OPTIMISM) - model.shifts(design), _MOST_DOUBT)[0]
                u = model.points(design)
                is_new = runs.lacks(u[:, : runs.u.shape[1]])
                if is_new.any():
                    doubts.append(Doubt(u[is_new], (model.shares * errors)[is_new], model.surrogate.processes))
    return doubts


def runs_for(doubts: Sequence[Doubt], space: AugmentedSpace, count: int) -> Array:
    """Return the runs that remove most of those errors."""
    every = 1 + sum(len(doubt.u) for doubt in doubts) // _MOST_CANDIDATES
    u = np.vstack([doubt.u[::every] for doubt in doubts])
    points = space.points(u)
    stakes = []
    for process in dict.fromkeys(process for doubt in doubts for process in doubt.processes):
        _, std, noise = points.predict(process)
        at_stake = np.concatenate([doubt.at_stake[::every] * (process in doubt.processes) for doubt in doubts])
        stakes.append(
            Stakes(process.correlation(points), (noise / (std + 1e-150)) ** 2 + 1e-6, at_stake, np.ones(len(u)))
        )
    chosen, _ = best_candidates(stakes, count)
    u = u[chosen, : space.received.dim]
    return u[np.sort(np.unique(u, axis=0, return_index=True)[1])]  # points may differ only in the loads
