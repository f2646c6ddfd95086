"""The distribution families."""

from surrel.probability.families.bounded import Beta, Triangular, Uniform
from surrel.probability.families.constant import Constant
from surrel.probability.families.discrete import Discrete, Empirical
from surrel.probability.families.extremes import Frechet, GumbelMin
from surrel.probability.families.positive import Exponential, Gamma, LogNormal, Weibull
from surrel.probability.families.unbounded import Gumbel, Normal, StudentT

__all__ = [
    "Beta", "Constant", "Discrete", "Empirical", "Exponential", "Frechet", "Gamma", "Gumbel", "GumbelMin", "LogNormal",
    "Normal", "StudentT", "Triangular", "Uniform", "Weibull",
]  # fmt: skip
