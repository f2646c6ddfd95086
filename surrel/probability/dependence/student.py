"""The Rosenblatt transform of Student's t copula with one correlation (Demarta and McNeil 2005).

Take each t variable over √ν. Given k of them, the next is m + σ R b: m and σ are the conditional mean and standard
deviation of normal variables with that correlation, b is a new such variable with ν + k degrees of freedom, and R² is
the product of 1 + b² over the k before it. These grow as exp(u² / 2ν), so each is carried as the logarithm of
√(1 + b²), its size, and as b over that root, its sine.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import exprel, ndtri_exp

from surrel.base.checks import Array
from surrel.probability.distribution import LOG_SQRT_2PI, U_MAX

_SPACING = 0.01  # of a table, whose cubics are then good to about 1e-11
_BEYOND = 2.0  # the tail past so much more than a table's end adds nothing to its integrals
_GAUSS_POINTS = 5  # in each of its cells


class StudentT:
    """Maps between (members, n) independent standard normal values and the members' own normal scores."""

    def __init__(self, rho: float, dof: float) -> None:
        self.rho, self.dof = rho, dof

    def _given(self, k: int) -> tuple[float, float]:
        """Return m over the sum of k members, and σ."""
        weight = self.rho / (1 + (k - 1) * self.rho)
        return weight, math.sqrt(1 - k * self.rho * weight)

    def to_scores(self, u: Array) -> Array:
        scores = u.copy()
        log_radius, total = _to_t(u[0], self.dof)  # the total of the members so far is in units of R
        for k in range(1, len(u)):
            weight, sigma = self._given(k)
            size, sine = _to_t(u[k], self.dof + k)
            log_radius, total = log_radius + size, total * np.exp(-size)
            member = weight * total + sigma * sine
            scores[k] = _from_t(*_polar(log_radius, member), self.dof)
            total = total + member
        return scores

    def from_scores(self, scores: Array) -> Array:
        u = scores.copy()
        log_radius, total = _to_t(scores[0], self.dof)
        for k in range(1, len(u)):
            weight, sigma = self._given(k)
            own_size, own_sine = _to_t(scores[k], self.dof)
            log_unit = np.maximum(own_size - log_radius, 0.0)  # in which nothing overflows
            b = (own_sine * np.exp(own_size - log_radius - log_unit) - weight * total * np.exp(-log_unit)) / sigma
            size, sign = _polar(log_unit, b)
            u[k] = _from_t(size, sign, self.dof + k)
            log_radius = log_radius + size
            total = total * np.exp(-size) + own_sine * np.exp(own_size - log_radius)
        return u


def _polar(log_unit: Array, value: Array) -> tuple[Array, Array]:
    """Return the size and the sign of a variable that is given in some unit."""
    return np.logaddexp(0.0, 2 * (log_unit + np.log(np.abs(value)))) / 2, np.sign(value)


def _to_t(score: Array, dof: float) -> tuple[Array, Array]:
    """Return the size and the sine of the t variable with a normal score."""
    distance = np.abs(score)
    q = distance - _offsets(dof)[0](np.minimum(distance, U_MAX))
    size = q**2 / (2 * dof)
    return size, np.sign(score) * np.sqrt(-np.expm1(-2 * size))


def _from_t(size: Array, sign: Array, dof: float) -> Array:
    """Return the normal score of a t variable."""
    by_score, by_q = _offsets(dof)
    q = np.sqrt(2 * dof * size)
    return sign * (q + by_q(np.minimum(q, U_MAX - by_score(U_MAX))))


@lru_cache(maxsize=256)
def _offsets(dof: float) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """Return the normal score less q = √(2ν size), as a function of the score and as one of q.

    q is nearly normal itself: its density is exp(−q² / 2) / √exprel(−q² / ν), times a constant. Its tail is summed
    here in logarithms. scipy's `stdtrit` takes four times as long as the table, and overflows far out.
    """
    from scipy.interpolate import CubicHermiteSpline

    def log_density(q: Array) -> Array:
        return -(q**2 + np.log(exprel(-(q**2) / dof))) / 2

    q = np.arange(0.0, U_MAX + _BEYOND, _SPACING)
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    log_terms = log_density(q + _SPACING / 2 * (1 + nodes[:, None])) + np.log(_SPACING / 2 * weights[:, None])
    log_tail = np.logaddexp.accumulate(np.logaddexp.reduce(log_terms)[::-1])[::-1]
    log_whole = log_tail[0] + math.log(2)
    score = np.r_[0.0, -ndtri_exp(log_tail[1:] - log_whole)]
    slope = np.exp(log_density(q) - log_whole + score**2 / 2 + LOG_SQRT_2PI)  # of the score by q
    return CubicHermiteSpline(score, score - q, 1 - 1 / slope), CubicHermiteSpline(q, score - q, slope - 1)
