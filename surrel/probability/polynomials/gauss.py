"""The orthonormal polynomials of a marginal, as a three-term recurrence, and their Gauss rules.

The nodes are keys in users' run stores, so they must never change, not even in the last bit. chaospy gives the
recurrences of the uniform and gamma families. Its rules would move the last bit of the nodes for every family, and
its 9-point rules miss moments by 7e-2 for a Gumbel and 4e-7 for a truncated normal input, where these stay within
1e-14 (docs/validation/surrogates.md).
"""

import logging
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from surrel.base.checks import Array
from surrel.probability.distribution import Distribution
from surrel.probability.families import Exponential, Gamma, LogNormal, Normal, Uniform
from surrel.probability.polynomials.basis import hermite, polynomials
from surrel.probability.steps import Levels, Stepped

MOST_DEGREE = 30
RULE_DEGREE = MOST_DEGREE + 1  # of a recurrence: a Gauss rule needs one degree more than the basis
MOST_POINTS = 300  # of a Gauss-Hermite rule: beyond this, the outer nodes have probabilities that underflow
_SAME_AS_MEAN = 1e-7  # in standard deviations: the middle node of a symmetric marginal is this close to its mean
#: The trapezoidal rule in normal space for Stieltjes' procedure, and the width of its two ends. A polynomial with
#: more than `_MOST_IN_ENDS` of its square there has moments that the rule cuts off.
_FINE_NODES = np.linspace(-20, 20, 2001)
_END_WIDTH = 2
_MOST_IN_ENDS = 1e-10


def recurrence_of(law: Distribution) -> Array:
    """Return the (2, length) recurrence of the standardised variable, NaN from the degree at which it ends."""
    if not 0 < law.std < np.inf:
        return np.full((2, RULE_DEGREE + 1), np.nan)
    truncated = {"lower", "upper"} & set(law.to_dict())
    if isinstance(law, Normal) and not truncated:
        return hermite(RULE_DEGREE)
    if isinstance(law, Uniform):
        return _from_chaospy("Uniform")
    if isinstance(law, Gamma | Exponential) and not truncated:
        return _from_chaospy("Gamma", ((law.mean - law.support[0]) / law.std) ** 2)
    return _stieltjes(law)


def _import_chaospy() -> Any:
    """Import chaospy, which takes a tenth of a second, without letting it send the user's log to the null device."""
    root, placeholder = logging.getLogger(), logging.NullHandler()
    root.addHandler(placeholder)  # its call of `basicConfig` does nothing if there is a handler
    try:
        return import_module("chaospy")
    finally:
        root.removeHandler(placeholder)


@lru_cache(maxsize=256)
def _from_chaospy(family: str, *shape: float) -> Array:
    """Return a family's recurrence in closed form, standardised to mean 0 and variance 1."""
    chaospy = _import_chaospy()
    with np.errstate(all="ignore"):
        a, squares = np.reshape(getattr(chaospy, family)(*shape).ttr(np.arange(RULE_DEGREE + 1)), (2, -1))
        b = np.sqrt(np.r_[0.0, squares[1:]])
        return np.array([a - a[0], b]) / b[1]


def _weighted_values(law: Distribution) -> tuple[Array, Array, Array]:
    """Return a rule's values, the roots of their weights, and a mask of those at which it cuts the tails off."""
    if isinstance(law, Levels):
        return law.values, np.sqrt(law.probabilities), np.zeros(len(law.values), dtype=bool)
    if isinstance(law, Stepped):
        values, own_roots, ends = zip(*map(_weighted_values, law._parts), strict=True)
        scaled = [root * np.sqrt(p) for root, p in zip(own_roots, law.probabilities, strict=True)]
        return np.concatenate(values), np.concatenate(scaled), np.concatenate(ends)
    x = law.from_normal(_FINE_NODES)
    u = _FINE_NODES[np.isfinite(x)]
    roots = np.exp(-0.25 * u**2)
    return x[np.isfinite(x)], roots / np.linalg.norm(roots), (u < u[0] + _END_WIDTH) | (u > u[-1] - _END_WIDTH)


def _stieltjes(law: Distribution) -> Array:
    """Run Stieltjes' procedure: a[j] = E[z p[j]²], and b[j+1] is the norm of (z − a[j]) p[j] − b[j] p[j−1]."""
    x, p, ends = _weighted_values(law)  # each polynomial is held times the root of the weight
    z = (x - law.mean) / law.std
    recurrence = np.full((2, RULE_DEGREE + 1), np.nan)
    previous = np.zeros(z.shape)
    b = 0.0
    with np.errstate(all="ignore"):
        for j in range(min(RULE_DEGREE + 1, len(z))):  # m values tell only m polynomials apart
            # a[j] is a moment of order 2j + 1
            if 2 * j + 1 >= min(law._moment_limits) or not p[ends] @ p[ends] < _MOST_IN_ENDS:
                break
            a = z @ p**2
            recurrence[:, j] = a, b
            following = (z - a) * p - b * previous
            b = float(np.linalg.norm(following))
            previous, p = p, following / b
    return recurrence


def _jacobi_matrix(recurrence: Array, points: int) -> Array:
    """Return the lower half of the matrix whose eigenvalues are the nodes of the Gauss rule."""
    a, b = recurrence[:, :points]
    return np.diag(a) + np.diag(b[1:], -1)


def with_exact_mean(nodes: Array) -> Array:
    """Return standardised nodes with those that are the mean, but for round-off, at exactly 0."""
    return np.where(np.abs(nodes) < _SAME_AS_MEAN, 0.0, nodes)


def gauss_rules(recurrences: Array, points: int) -> tuple[Array, Array]:
    """Return the (k, points) nodes and weights of k standardised variables. A weight is 1 / Σ p[j](node)²."""
    nodes = np.array([np.linalg.eigvalsh(_jacobi_matrix(recurrence, points)) for recurrence in recurrences])
    return nodes, 1 / np.sum(polynomials(nodes, recurrences, points - 1) ** 2, axis=0)


@lru_cache(maxsize=16)
def hermite_rule(points: int) -> tuple[Array, Array]:
    """Return nodes and weights for a standard normal variable."""
    nodes, weights = roots_hermitenorm(points)
    return nodes, weights / weights.sum()


def own_rule(law: Distribution, points: int) -> tuple[Array, Array] | None:
    """Return the rule of a marginal's own orthogonal polynomials, or None where Gauss-Hermite fits it better.

    That is so for normal and lognormal inputs, and for a tail too heavy to have the moments that the rule needs.
    """
    hermite_family = Normal if np.isinf(law.support[0]) else LogNormal
    if np.isinf(law.support[1]) and isinstance(law, hermite_family):
        return None
    recurrence = recurrence_of(law)
    if recurrence.shape[1] < points or not np.isfinite(recurrence[:, :points]).all():
        return None
    # Not `gauss_rules`: eigh and eigvalsh differ in the last bit, and users have stored runs at the nodes of both.
    nodes, vectors = np.linalg.eigh(_jacobi_matrix(recurrence, points))
    return law.mean + law.std * with_exact_mean(nodes), vectors[0] ** 2


def marginal_rule(law: Distribution, points: int) -> tuple[Array, Array]:
    """Return values of an input, and weights that sum to 1."""
    nodes, weights = hermite_rule(points)
    return own_rule(law, points) or (law.from_normal(nodes), weights)
