"""The failure probability as a goal of active learning, for the layers above to build their own goals on."""

from surrel.reliability._assess import state as stages
from surrel.reliability._assess.acquisition import PfUncertainty
from surrel.reliability._assess.analysis import Group, groups_of
from surrel.reliability._assess.assess import named_limit_states, target_betas
from surrel.reliability._assess.conclusion import Conclusion, conclusion_of, interval_of
from surrel.reliability._assess.goal import PfGoal
from surrel.reliability._assess.question import Question
from surrel.reliability._assess.sampling import CoveredRegion, Density, Function, Measure, locate
from surrel.reliability._assess.state import PfState
from surrel.reliability._assess.surrogate import LimitStateSurrogate

__all__ = [
    "Conclusion",
    "CoveredRegion",
    "Density",
    "Function",
    "Group",
    "LimitStateSurrogate",
    "Measure",
    "PfGoal",
    "PfState",
    "PfUncertainty",
    "Question",
    "conclusion_of",
    "groups_of",
    "interval_of",
    "locate",
    "named_limit_states",
    "stages",
    "target_betas",
]
