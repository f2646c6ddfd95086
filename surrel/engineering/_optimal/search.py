"""Searching one emulator for the cheapest design, and for the designs that its error might make cheaper still."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.engineering._optimal.local_beta import LocalBeta
from surrel.engineering._optimal.objective import Objective
from surrel.engineering._optimal.program import LEAST_SAVING, Program, Solution
from surrel.engineering._optimal.spaces import AugmentedSpace, SpaceOfDesign
from surrel.reliability.pf_goal import LimitStateSurrogate
from surrel.sampling.clustering import squared_distances

#: Standard deviations by which the emulator is taken to be too low everywhere, to rule a design out.
OPTIMISM = 2.0
# In tolerances of β: the usual half-width of an interval; what a design has beyond that, so that its last runs
# seldom take it below the target; and how much more it may have before it is given up for a cheaper one.
_USUAL_ERROR, _CUSHION, _SLACK = 0.25, 0.1, 0.2

# Distances between designs are shares of the ranges.
NEAR = 0.02  # within which two are one, as far as a search or the modes of failure go
_FAR = 0.1  # from which a local model of β must be sampled anew
_TRUSTED_CHANGE = 0.3  # of β, likewise
_MOST_DESCENTS, _GUARDS = 6, 2  # local models that are sampled in one descent, and earlier ones that are kept
_STARTS, _NEIGHBOURS = 4, 5  # a start is better than so many of the spread designs around it


class Optimum(NamedTuple):
    """The `best` design on the emulator, which may lie in another valley than the search began in, and its rivals."""

    best: Solution
    is_elsewhere: bool
    rivals: list[Solution]


class Problem(NamedTuple):
    """What every search has in common. `designs` are allowed ones that are spread over the bounds."""

    objective: Objective
    space: AugmentedSpace
    targets: Array
    tolerance: float
    designs: Array
    rng: np.random.Generator


class Search:
    """The limit states on one emulator, over all designs."""

    def __init__(self, problem: Problem, surrogates: Sequence[LimitStateSurrogate]) -> None:
        self._problem = problem
        self._surrogates = [surrogate.without_steps for surrogate in surrogates]
        self._distance = problem.objective.variables.distance
        self._aims = problem.targets + (_USUAL_ERROR + _CUSHION) * problem.tolerance
        #: A rival must reach these, as a smaller gain is not worth a run.
        self.rival_aims = self._aims + problem.tolerance
        self._sampled: list[list[LocalBeta]] = []

    def _local(self, design: Array) -> list[LocalBeta]:
        problem, space = self._problem, SpaceOfDesign(self._problem.space, design)
        pairs = zip(self._surrogates, problem.targets, strict=True)
        self._sampled.append([LocalBeta.sampled(surrogate, space, target, problem.rng) for surrogate, target in pairs])
        return self._sampled[-1]

    def _program(self, local: Sequence[LocalBeta], aims: Array, optimism: float = 0.0) -> Program:
        earlier = [models for models in self._sampled if models[0].scores is not local[0].scores][-_GUARDS:]
        return Program(self._problem.objective, local, earlier, aims, optimism)

    def _descended(self, design: Array) -> Solution:
        """Follow the local models to the nearest optimum, sampling them anew after each long step."""
        for _ in range(_MOST_DESCENTS):
            program = self._program(self._local(design), self._aims)
            (before,), after = program.at(design[None]), program.solve(design)
            governs = np.minimum(before.betas, after.betas) < self.rival_aims
            is_sure = (np.abs(after.betas - before.betas)[governs] < _TRUSTED_CHANGE).all()
            if is_sure and self._distance(after.design, design) < _FAR:
                break
            design = after.design
        return after

    def _starts(self, program: Program) -> list[Array]:
        """Return the spread designs that are better than all their neighbours, best first."""
        designs, ranges = self._problem.designs, self._problem.objective.variables.ranges
        solutions = program.at(designs)
        order = sorted(range(len(designs)), key=lambda i: (solutions[i].shortfall, solutions[i].cost))
        ranks = np.argsort(order)
        neighbours = np.argsort(squared_distances(designs / ranges, designs / ranges), axis=1)[:, : _NEIGHBOURS + 1]
        return [designs[i] for i in order if ranks[i] <= ranks[neighbours[i]].min()][:_STARTS]

    def optimum(self, start: Array | None) -> Optimum:
        """Descend from a design, or else from the best of the spread ones. Then look for rivals all over the bounds."""
        if start is None:
            start = self._starts(self._program(self._local(self._problem.designs[0]), self._aims))[0]
        best = nearest = self._descended(start)
        rivals = self._rivals(best)
        for rival in rivals:
            if self._distance(rival.design, best.design) > NEAR:
                at_face_value = self._program(rival.local, self.rival_aims).solve(rival.design)
                if at_face_value.beats(best) and (other := self._descended(at_face_value.design)).beats(best):
                    best = other
        return Optimum(best, best is not nearest, [rival for rival in rivals if rival.beats(best)])

    def _rivals(self, best: Solution) -> list[Solution]:
        """Return the distinct optima that would beat a design if the emulator were too low."""
        hopeful = self._program(best.local, self.rival_aims, OPTIMISM)
        tried: list[Array] = []
        rivals = []
        for start in [best.design, *self._starts(hopeful)]:
            rival = hopeful.solve(start)
            if not rival.beats(best) or any(self._distance(rival.design, other) < NEAR for other in tried):
                continue
            tried.append(rival.design)
            if self._distance(rival.design, best.design) > _FAR:
                rival = self._program(self._local(rival.design), self.rival_aims, OPTIMISM).solve(rival.design)
            if rival.beats(best):
                rivals.append(rival)
        return rivals

    def refined(self, design: Array, least_betas: Sequence[float], kept: Sequence[Array], may_stay: bool) -> Array:
        """Return the cheapest design near one whose intervals of β begin at `least_betas`, where those are finite.

        It is the design itself if that `may_stay` and is nearly as good. Next best is one with any of the `kept` values
        of the constants that the model receives, as runs have been made there.
        """
        problem, fixed = self._problem, self._problem.space.fixed
        local = [
            model.through(design, beta) if np.isfinite(beta) else model
            for model, beta in zip(self._local(design), least_betas, strict=True)
        ]
        aims = problem.targets + _CUSHION * problem.tolerance
        program = self._program(local, aims)
        best = program.solve(design)
        roomy = self._program(local, aims + _SLACK * problem.tolerance).solve(best.design)

        def is_nearly_as_good(other: Solution) -> bool:
            if not (best.betas >= problem.targets).all():
                return other.shortfall <= max(roomy.shortfall, best.shortfall)
            is_cheap = other.cost <= max(best.cost, roomy.cost) + LEAST_SAVING * abs(best.cost)
            return bool(is_cheap and other.shortfall < np.inf and (other.betas >= problem.targets).all())

        if may_stay and is_nearly_as_good(program.at(design[None])[0]):
            return design
        for constants in kept:
            start = best.design.copy()
            start[fixed] = constants
            if self._distance(start, best.design) < _FAR and problem.objective.variables.holds(start):
                other = program.solve(start, fixed)
                if is_nearly_as_good(other):
                    return problem.objective.rounded(other.design, fixed)
        return problem.objective.rounded(best.design)
