"""The Rosenblatt transform of the Clayton and Gumbel copulas, in any dimension.

Such a copula is C(v) = ψ(t₁ + … + t_d), with tⱼ = ψ⁻¹(vⱼ). Given k members whose t add up to S, the next has the
distribution function ψ⁽ᵏ⁾(S + t) / ψ⁽ᵏ⁾(S) (Hofert, Mächler and McNeil 2012 give these derivatives).

A probability p is carried as its level, log(−log p), which loses no digits near 0 or near 1. So neither tail ends.
"""

import math
from abc import ABC, abstractmethod
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from surrel.base.checks import Array

#: Below the exponential of this, a smooth function through the origin is a straight line, and nothing underflows yet.
_LOG_TINY = -200.0
_FAR_SCORE = 20.0  # its level is about _LOG_TINY
#: Newton's method squares its error, so one that has made a step of this relative size is at rounding.
_LAST_STEP = 1e-9
_MOST_STEPS = 100  # it takes about five, unless it falls back on bisection


def _level(score: Array) -> Array:
    """Return log(−log Φ(score))."""
    level = np.log(-log_ndtr(np.minimum(score, _FAR_SCORE)))
    far = score > _FAR_SCORE
    level[far] = log_ndtr(-score[far])
    return level


def _score(level: Array) -> Array:
    """Undo `_level`."""
    score = ndtri_exp(-np.exp(level))
    far = level < _LOG_TINY
    score[far] = -ndtri_exp(level[far])
    return score


def _floored(log_x: Array) -> tuple[Array, Array]:
    """Return x, but no less than tiny, and the logarithm of the factor that leads back to x."""
    return np.exp(np.maximum(log_x, _LOG_TINY)), np.minimum(log_x - _LOG_TINY, 0.0)


def _log_expm1(log_x: Array) -> Array:
    """Return log(eˣ − 1)."""
    x, rest = _floored(log_x)
    return x + np.log(-np.expm1(-x)) + rest


def _log_log1p(log_x: Array) -> Array:
    """Return log(log(1 + x)), which undoes `_log_expm1`."""
    return np.log(np.logaddexp(0.0, np.maximum(log_x, _LOG_TINY))) + np.minimum(log_x - _LOG_TINY, 0.0)


class Archimedean(ABC):
    """Maps between (members, n) independent standard normal values and the members' own normal scores."""

    def __init__(self, theta: float) -> None:
        self.theta = theta

    @abstractmethod
    def _log_t(self, level: Array) -> Array:
        """Return log ψ⁻¹ of a probability."""

    @abstractmethod
    def _own_level(self, log_t: Array) -> Array:
        """Undo `_log_t`."""

    @abstractmethod
    def _conditional_level(self, k: int, log_sum: Array, log_t: Array) -> Array:
        """Return the level of the next member's probability, given k members."""

    @abstractmethod
    def _conditional_log_t(self, k: int, log_sum: Array, level: Array) -> Array:
        """Undo `_conditional_level`."""

    def to_scores(self, u: Array) -> Array:
        scores = u.copy()
        log_sum = self._log_t(_level(u[0]))
        for k in range(1, len(u)):
            log_t = self._conditional_log_t(k, log_sum, _level(u[k]))
            scores[k] = _score(self._own_level(log_t))
            log_sum = np.logaddexp(log_sum, log_t)
        return scores

    def from_scores(self, scores: Array) -> Array:
        u = scores.copy()
        log_sum = self._log_t(_level(scores[0]))
        for k in range(1, len(u)):
            log_t = self._log_t(_level(scores[k]))
            u[k] = _score(self._conditional_level(k, log_sum, log_t))
            log_sum = np.logaddexp(log_sum, log_t)
        return u


class Clayton(Archimedean):
    """ψ(t) = (1 + t)^(−1/θ). Given k members, −log p = (1/θ + k) log(1 + t / (1 + S))."""

    def _log_t(self, level: Array) -> Array:
        return _log_expm1(level + math.log(self.theta))

    def _own_level(self, log_t: Array) -> Array:
        return _log_log1p(log_t) - math.log(self.theta)

    def _conditional_level(self, k: int, log_sum: Array, log_t: Array) -> Array:
        return _log_log1p(log_t - np.logaddexp(0.0, log_sum)) + math.log(1 / self.theta + k)

    def _conditional_log_t(self, k: int, log_sum: Array, level: Array) -> Array:
        return _log_expm1(level - math.log(1 / self.theta + k)) + np.logaddexp(0.0, log_sum)


class GumbelHougaard(Archimedean):
    """ψ(t) = exp(−r) with r = t^(1/θ), and |ψ⁽ᵏ⁾(t)| = exp(−r) t⁻ᵏ Σᵢ aᵢ rⁱ for i from 1 to k.

    Let the next member raise log r by δ, and let πᵢ be the shares of that sum's terms. Then, given k members,
    −log p = r (e^δ − 1) + k (θ − 1) δ − log Σᵢ πᵢ exp(−(k − i) δ). No term is negative, so none cancels another.
    """

    def _log_t(self, level: Array) -> Array:
        return self.theta * level

    def _own_level(self, log_t: Array) -> Array:
        return log_t / self.theta

    def _conditional_level(self, k: int, log_sum: Array, log_t: Array) -> Array:
        delta, rest = _floored(_log_log1p(log_t - log_sum) - math.log(self.theta))
        return np.log(self._minus_log_p(k, log_sum / self.theta, delta)[0]) + rest

    def _conditional_log_t(self, k: int, log_sum: Array, level: Array) -> Array:
        target, rest = _floored(level)
        delta = self._solve(k, log_sum / self.theta, target)
        return log_sum + _log_expm1(np.log(self.theta * delta) + rest)

    def _minus_log_p(self, k: int, log_r: Array, delta: Array) -> tuple[Array, Array]:
        """Return −log p, and its derivative by δ."""
        new_r, rate = np.exp(log_r + delta), k * (self.theta - 1)
        value, slope = rate * delta - new_r * np.expm1(-delta), rate + new_r
        if k == 1:
            return value, slope
        lags = np.arange(k - 1, -1, -1)[:, None]  # k − i
        log_shares = _log_coefficients(self.theta, k)[:, None] - lags * log_r
        log_shares -= np.logaddexp.reduce(log_shares)
        log_terms = log_shares - lags * delta
        log_total = np.logaddexp.reduce(log_terms)
        less_one = sum(np.exp(log_shares) * np.expm1(-lags * delta))  # which has the digits of a total near 1
        value -= np.where(less_one > -0.5, np.log1p(less_one), log_total)
        return value, slope + sum(lags * np.exp(log_terms - log_total))

    def _solve(self, k: int, log_r: Array, target: Array) -> Array:
        """Return the δ at which −log p is the target, by Newton's method within a bracket.

        Each point stops by itself, so that its last bit does not depend on the others in its batch.
        """
        by_first_term = np.logaddexp(0.0, np.log(target) - log_r)
        upper = np.minimum(by_first_term, target / (np.exp(log_r) + k * (self.theta - 1)))
        lower, delta, result = np.zeros(len(upper)), upper, upper.copy()
        rows = np.arange(len(upper))
        for _ in range(_MOST_STEPS):
            value, slope = self._minus_log_p(k, log_r, delta)
            step = (target - value) / slope
            result[rows] = delta + step
            going = np.flatnonzero(np.abs(step) > _LAST_STEP * delta)
            if not going.size:
                break
            rows, log_r, target, delta, step = (array[going] for array in (rows, log_r, target, delta, step))
            lower, upper = np.where(step > 0, delta, lower[going]), np.where(step < 0, delta, upper[going])
            delta = delta + step
            delta = np.where((lower < delta) & (delta < upper), delta, (lower + upper) / 2)
        return result


@cache
def _log_coefficients(theta: float, k: int) -> Array:
    """Return log aᵢ of the k-th derivative. The next one has aᵢ₋₁ / θ + (j − i / θ) aᵢ, where this is the j-th."""
    log_a = np.array([-math.log(theta)])
    for j in range(1, k):
        kept = log_a + np.log((j * theta - np.arange(1, j + 1)) / theta)
        log_a = np.logaddexp(np.r_[-np.inf, log_a - math.log(theta)], np.r_[kept, -np.inf])
    return log_a
