"""Least-angle regression, and the leave-one-out error of every model along its path.

Efron, Hastie, Johnstone and Tibshirani (2004), Least angle regression, Annals of Statistics 32(2).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from surrel.base.checks import Array

EXACT = 1e-24  # a relative squared error that is round-off
DEPENDENT = 1e-9  # a term with less than this share of its square outside the span of the others is refused
_DEPENDENT_IN_FIT = 0.01 * DEPENDENT  # lower, so that round-off does not make a fit drop what LARS has taken
ESSENTIAL = 1e-8  # a run whose leverage is this close to 1 cannot be left out
_LOST_DIGITS = 1e-13  # of the first sum of squares: below this, updating it by subtraction gives only round-off
#: The path goes on past its best model for this many terms, and one more for every `_TERMS_PER_EXTRA` in that model.
_PATIENCE = 15
_TERMS_PER_EXTRA = 4


class NestedFits(NamedTuple):
    """The least-squares fits of the first 1, 2, 3, ... of some terms."""

    #: The inverse Cholesky factor of the Gram matrix. Its leading blocks belong to the smaller fits.
    whitener: Array
    #: The output's coordinates on the orthonormalised terms.
    projection: Array
    #: Each fit's mean squared leave-one-out error.
    errors: Array

    def coefficients(self, size: int) -> Array:
        return self.projection[:size] @ self.whitener[:size, :size]


def _whitener(gram: Array) -> Array:
    """Return the inverse Cholesky factor for the leading terms that are independent."""
    factor, failed_at = lapack.dpotrf(gram, lower=1)
    size = failed_at - 1 if failed_at else len(gram)
    independent = np.diag(factor)[:size] ** 2 > _DEPENDENT_IN_FIT * np.diag(gram)[:size]
    if not independent.all():
        size = int(independent.argmin())
    return lapack.dtrtri(factor[:size, :size], lower=1)[0]


def nested_fits(values: Array, y: Array, gram: Array | None = None) -> NestedFits:
    """Fit each leading set of (terms, n) values, as far as the terms are independent."""
    whitener = _whitener(values @ values.T if gram is None else gram)
    q = blas.dtrmm(1.0, whitener, values[: len(whitener)].T, side=1, lower=1, trans_a=1).T  # orthonormal terms
    projection = q @ y
    projection += q @ (y - projection @ q)  # wins back the digits that the Gram matrix lost
    # Row j becomes the residual of fit j, and its leverage less 1. Their ratio is the leave-one-out residual.
    residuals = q * -projection[:, None]
    residuals[0] += y
    leverage_less_one = np.square(q, out=q)
    leverage_less_one[0] -= 1
    for j in range(1, len(q)):  # several times as fast as cumsum down the rows
        residuals[j] += residuals[j - 1]
        leverage_less_one[j] += leverage_less_one[j - 1]
    needs_every_run = leverage_less_one.max(axis=1) > -ESSENTIAL
    residuals /= np.minimum(leverage_less_one, -ESSENTIAL, out=leverage_less_one)
    errors = np.einsum("tn,tn->t", residuals, residuals) / len(y)
    return NestedFits(whitener, projection, np.where(needs_every_run, np.inf, errors + EXACT))


def lars_order(values: Array, y: Array, gram: Array, start: int, weights: Array, most: int) -> Array:
    """Return terms in the order in which LARS takes them, after the first `start`, which are fitted in full.

    `values` is (terms, n), and a term with a smaller weight enters later. The path ends at `most` terms, or
    once it is well past its least generalised cross-validation error. scikit-learn's `lars_path` has no such end.
    """
    size, n = values.shape
    whitener = _whitener(gram[:start, :start])
    start = len(whitener)
    factor = np.empty((max(most, start), size))  # row j: every term's component on the j-th orthonormalised one
    factor[:start] = whitener @ gram[:start]
    residual = y - (whitener @ (values[:start] @ y)) @ whitener @ values[:start]
    squares = np.diag(gram)
    unexplained = squares - np.einsum("jt,jt->t", factor[:start], factor[:start])
    free = unexplained > DEPENDENT * squares
    free[:start] = False
    scale = np.where(free, weights, 0.0) / np.sqrt(np.where(free, unexplained, 1.0))
    barred = np.where(free, 0.0, np.inf)  # the least step at which a term may enter

    products = values @ residual  # of each term with the least-squares residual
    correlation = products * scale  # of each weighted term with the residual along the path
    slope = np.zeros(size)  # how fast each correlation falls along the equiangular direction
    j = int(np.abs(correlation).argmax())
    level = abs(float(correlation[j]))  # the correlation that all active terms share
    order = list(range(start))
    misfit = float(residual @ residual)
    least_misfit = _LOST_DIGITS * misfit + n * EXACT
    least_error = math.inf
    best_at = start
    with np.errstate(divide="ignore", invalid="ignore"):
        while len(order) < most and misfit > least_misfit and level > 0 and not barred[j]:
            k = len(order)
            barred[j] = np.inf
            row = gram[j] - factor[:k, j] @ factor[:k]
            if row[j] > DEPENDENT * squares[j]:
                # Term j becomes active: extend the Cholesky factor, and turn the direction to be equiangular again.
                pivot = math.sqrt(row[j])
                row = np.divide(row, pivot, out=factor[k])
                slope += (math.copysign(1.0, correlation[j]) - slope[j]) / (pivot * scale[j]) * scale * row
                gain = float(products[j]) / pivot
                products -= gain * row
                misfit -= gain**2
                order.append(j)
                error = misfit / (n - k - 1) ** 3  # generalised cross-validation, times the correction for size
                if error < least_error:
                    least_error, best_at = error, k
                elif k - best_at > _PATIENCE + (best_at - start) // _TERMS_PER_EXTRA:
                    break
            # Move on until another term is as correlated: the least positive (level ∓ correlation) / (1 ∓ slope).
            to_positive = (level - correlation) / np.maximum(1 - slope, 0)
            to_negative = (level + correlation) / np.maximum(1 + slope, 0)
            steps = np.fmax(np.fmin(to_positive, to_negative), barred)
            j = int(steps.argmin())
            level -= float(steps[j])
            if level > 0:
                correlation -= steps[j] * slope
    return np.array(order)
