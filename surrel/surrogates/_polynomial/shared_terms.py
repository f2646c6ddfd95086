"""The terms that the points of a piece of a curve share, and the fit of each point to them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surrel.base.checks import Array
from surrel.probability.polynomials.basis import Basis
from surrel.probability.polynomials.multi_indices import distinct
from surrel.surrogates._polynomial.lars import DEPENDENT, ESSENTIAL, EXACT
from surrel.surrogates._polynomial.selection import ChosenTerms, TermSearch
from surrel.surrogates._runs import patterns

_PATIENCE = 15  # terms that the selection goes on past its best model, as on the path of LARS


def shared_terms(search: TermSearch, components: Array, proposed: list[Array]) -> Array:
    """Return the terms for the (n, r) components of a piece, the most useful first.

    The candidates are the linear terms, and those `proposed` by the first component of any piece.
    Forward selection adds the one that explains most, and ends at the least corrected leave-one-out error.
    """
    n, k = len(components), len(search.caps)
    linear = np.eye(k + 1, k, -1, dtype=np.int8)  # after the constant
    indices = distinct(np.vstack([linear[(linear <= search.caps).all(axis=1)], *proposed]))
    values = Basis(indices, search.recurrences).values(search.z)
    squares = np.einsum("tn,tn->t", values, values)
    unexplained, products = squares.copy(), values @ components  # of each candidate, less the terms so far
    orthonormal = np.empty((min(search.most_terms, len(indices)), n))
    residuals, free = components.copy(), np.ones(n)  # `free` is one minus the leverage
    order: list[int] = []
    errors: list[float] = []
    j = 0
    for size in range(1, len(orthonormal) + 1):
        term = values[j] - (orthonormal[: size - 1] @ values[j]) @ orthonormal[: size - 1]
        term = orthonormal[size - 1] = term / np.linalg.norm(term)
        gain, overlap = term @ residuals, values @ term
        residuals -= np.outer(term, gain)
        products -= np.outer(overlap, gain)
        unexplained -= overlap**2
        free -= term**2
        if order and free.min() < ESSENTIAL:
            break
        order.append(j)
        misfit = np.mean(np.einsum("nr,nr->n", residuals, residuals) / np.maximum(free, ESSENTIAL) ** 2)
        errors.append((misfit + EXACT) * (n + size) / max(n - size, 1))
        independent = unexplained > DEPENDENT * squares
        if not independent.any() or size > np.argmin(errors) + _PATIENCE:
            break
        explained = np.einsum("tr,tr->t", products, products) / np.where(independent, unexplained, 1.0)
        j = int(np.where(independent, explained, -1.0).argmax())
    return indices[order[: np.argmin(errors) + 1]]


def fitted_points(search: TermSearch, indices: Array, z: Array, y: Array) -> Iterator[tuple[Array, ChosenTerms]]:
    """Yield each set of the (n, m) points that are known at the same runs, with its least-squares fit to the terms.

    A set with fewer runs than the `search` had keeps as many of the terms as serve its middle point best.
    """
    values = Basis(indices, search.recurrences).values(z)
    for rows, points in patterns(~np.isnan(y)):
        known = y[np.ix_(rows, points)]
        own = replace(search, z=z[:, rows], y=known[:, len(points) // 2])
        fit = own.best_leading(indices) if len(known) < len(search.y) else own.refit(indices)
        terms = fit.whitener @ values[: len(fit.indices), rows]  # orthonormal at the runs
        projection = terms @ known
        projection += terms @ (known - terms.T @ projection)  # wins back the digits that the Gram matrix lost
        yield points, own.with_skipped_terms(fit._replace(coefficients=fit.whitener.T @ projection))
