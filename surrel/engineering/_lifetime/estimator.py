"""Probabilities by year with their intervals, from weighted histories."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from surrel.base.checks import Array
from surrel.engineering._lifetime.histories import Histories
from surrel.probability.distribution import Z95

#: A year's pf need not be precise below this (β = 6.4), nor below this share of the pf so far.
NEGLIGIBLE_PF, _NEGLIGIBLE_SHARE = 1e-10, 0.01
_NEARLY_SURE = 0.99  # a pf from which the few survivors no longer matter
_RULE_OF_THREE = 3  # where no sample has failed, so many might have, at 95%


class ByYear(NamedTuple):
    """A probability in each year, and the ends of its 95% interval."""

    pf: Array
    lower: Array
    upper: Array


class LifeEstimator:
    """For spans of some `lengths` in years, the probability of failing in the span that ends with each year.

    It is given survival until the span begins, and so is F / (F + S), where F sums the weights of first failures in
    the span and S those of outlasting it. The interval is normal in log(F / S).
    """

    def __init__(self, years: int, lengths: Iterable[int]) -> None:
        self._years = years
        self._sums = {length: np.zeros((5, years)) for length in {1, years, *lengths}}

    def add(self, histories: Histories, weights: Array) -> None:
        """Add a block, with (n,) weights or others for each year."""
        surviving = weights * histories.outlasting
        of_survival = surviving.sum(axis=1), _inner(surviving, surviving)
        so_far = np.cumsum(histories.first_failure, axis=0)
        for length, sums in self._sums.items():
            in_span = histories.first_failure if length == 1 else so_far
            if 1 < length < self._years:
                in_span = np.vstack([so_far[:length], so_far[length:] - so_far[:-length]])
            failing = weights * in_span
            sums += failing.sum(axis=1), _inner(failing, failing), _inner(failing, surviving), *of_survival

    def _log_odds(self, length: int) -> tuple[Array, Array]:
        """Return them with their standard errors, which are 0 where all samples fail or none does."""
        failing, of_failing, between, surviving, of_surviving = self._sums[length]
        with np.errstate(all="ignore"):
            variance = of_failing / failing**2 - 2 * between / failing / surviving + of_surviving / surviving**2
            log_odds = np.where(surviving > 0, np.log(failing / surviving), np.inf)
        return log_odds, np.sqrt(np.nan_to_num(variance, posinf=0.0).clip(0))

    def resolution(self, otherwise: Array | float) -> Array:
        """Return the probability that one failing sample stands for, in each year or the next that has any."""
        failing, of_failing, _, surviving, _ = self._sums[self._years]
        resolution = np.zeros(self._years) + otherwise
        later = None
        for year in reversed(range(self._years)):
            if of_failing[year] > 0:
                later = of_failing[year] / failing[year] / (failing[year] + surviving[year])
            resolution[year] = resolution[year] if later is None else later
        return resolution

    def probability(self, length: int, resolution: Array, plain_resolution: float) -> ByYear:
        """Where no sample fails, or none survives, the interval allows for some that might have."""
        log_odds, error = self._log_odds(length)
        pf, lower, upper = (expit(log_odds + side * Z95 * error) for side in (0, -1, 1))
        in_span = self._sums[length][0] / np.maximum(self._sums[self._years][0], 1e-300)
        if_none_survives = in_span / (in_span + _RULE_OF_THREE * plain_resolution)
        if_none_fails = np.minimum(_RULE_OF_THREE * resolution, 1.0)
        return ByYear(pf, np.where(np.isposinf(log_odds), if_none_survives, lower), np.where(pf, upper, if_none_fails))

    def covs(self) -> Array:
        """Return each year's greatest coefficient of variation, scaled down where its pf is negligible."""
        so_far = expit(self._log_odds(self._years)[0])
        least = np.maximum(_NEGLIGIBLE_SHARE * so_far, NEGLIGIBLE_PF)
        covs = []
        for log_odds, error in map(self._log_odds, self._sums):
            pf = expit(log_odds)
            covs.append(error * (1 - pf) * pf / np.maximum(pf, least))
        return np.max(covs, axis=0) * (so_far < _NEARLY_SURE)


def _inner(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)
