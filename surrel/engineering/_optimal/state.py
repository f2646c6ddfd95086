"""What is known of the cheapest design after a batch of runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from surrel.base.checks import Array
from surrel.engineering._optimal.limit_state import GoalOfDesign
from surrel.engineering._optimal.rivals import Doubt
from surrel.engineering._optimal.search import Search
from surrel.engineering._optimal.spaces import SpaceOfDesign
from surrel.learning.emulator import Emulator
from surrel.learning.runs import Runs
from surrel.reliability.pf_goal import Conclusion, LimitStateSurrogate, PfState


class Visit(NamedTuple):
    """The best design after so many runs."""

    n_runs: int
    design: Array


@dataclass(frozen=True, eq=False)
class DesignState:
    """The state of a `DesignGoal`. Its sequences have an entry for each limit state.

    Attributes
    ----------
    space : SpaceOfDesign or None
        Of the design in hand, to which the `goals` and their `states` belong. There is none without an emulator.
    surrogates : list
        Over all designs: whole, and with long curves thinned.
    doubts : list or None
        What keeps rivals in play. None if none have been sought on this emulator.
    held_betas : numpy.ndarray or None
        The quick estimates at the time when the design was held, if it is.
    is_content : bool
        Whether it asks for no run, so that only the final sampling is left.
    conclusions : list or None
        What that gave, once the design is final.
    """

    states: Sequence[PfState]
    goals: Sequence[GoalOfDesign] = ()
    space: SpaceOfDesign | None = None
    emulator: Emulator | None = None
    surrogates: Sequence[tuple[LimitStateSurrogate, ...]] = ()
    search: Search | None = None
    doubts: Sequence[Doubt] | None = None
    held_betas: Array | None = None
    is_content: bool = False
    conclusions: Sequence[Conclusion] | None = None
    history: tuple[Visit, ...] = ()

    @property
    def current(self) -> SpaceOfDesign:
        """`space`, where there must be an emulator."""
        assert self.space is not None
        return self.space

    @property
    def design(self) -> Array:
        return self.current.design

    @property
    def is_good_enough(self) -> bool:
        return all(state.is_good_enough for state in self.states)

    def with_runs(self, runs: Runs) -> list[tuple[GoalOfDesign, PfState, Runs]]:
        """Return each goal with its state, and those of the runs that are of this design and bear on it."""
        if self.space is None:
            return []
        own, none = self.space.own(runs, self.space.rows_of(runs)), Runs.none(self.space.received.dim)
        pairs = zip(self.goals, self.states, strict=True)
        return [(goal, state, own if goal.question.is_explored else none) for goal, state in pairs]

    def noted(self, n_runs: int) -> "DesignState":
        """Return it with its design at the end of the history."""
        earlier = [visit for visit in self.history if visit.n_runs < n_runs]
        return replace(self, history=(*earlier, Visit(n_runs, self.design)))
