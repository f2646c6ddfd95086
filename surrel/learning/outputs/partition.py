"""Divisions of the runs under which an output is about the least of some low polynomials.

This is the least-squares partition algorithm of Magnani and Boyd (2009), Convex piecewise-linear fitting,
Optimization and Engineering 10, 1–17, with weights and with quadratic pieces.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.learning.outputs.latent import ScaledRuns
from surrel.learning.space import SortedNormalSpace

FEWEST_RUNS = 3  # of a mode
MOST_MODES = 8

_MOST_QUADRATIC_INPUTS = 6  # with more, a quadratic has too many terms for the runs of one mode
_PIECE_PENALTY = 6  # in the sum of the logarithms of the errors
_EXACT = 1e-5  # an error at which no further piece is sought
_LEAST_ERROR = 1e-4  # that a piece is credited with
_LEAST_SPARE = 1e-3  # 1 − leverage; a run with less cannot be left out, and counts with an error of 1
_RANDOM_SEEDS = 3  # runs from which a new piece is grown, beside the one that lies farthest below the fit
_MOST_ITERATIONS = 15


def best_partition(
    space: SortedNormalSpace, runs: ScaledRuns, signs: tuple[float, ...], rng: np.random.Generator
) -> tuple[float, bool, Array] | None:
    """Return the sign, the `physical` form and each run's piece. None if one polynomial predicts the runs better."""
    n, d = runs.u.shape
    weights = 1 / np.sqrt(1 + runs.y**2 + runs.remote**2)  # runs near the critical value count most
    found: list[tuple[float, tuple[float, bool, Array]]] = []
    undivided = np.inf
    for physical in space.forms:
        z = space.variables(runs.u, physical)
        bases = [np.c_[np.ones(n), z]]
        if d <= _MOST_QUADRATIC_INPUTS:
            first, second = np.triu_indices(d)
            bases.append(np.c_[bases[0], z[:, first] * z[:, second]])
        for terms in bases:
            regression = _PiecewiseRegression(terms, runs.y, weights)
            undivided = min(undivided, regression.misfit(np.zeros(n, dtype=int)))
            for sign in signs:
                for pieces in regression._replace(y=sign * runs.y).partitions(z, rng):
                    misfit = regression.misfit(pieces) + _PIECE_PENALTY * (pieces.max() + 1)
                    found.append((misfit, (sign, physical, pieces)))
    better = [each for each in found if each[0] < undivided]
    return min(better, key=lambda each: each[0])[1] if better else None


class _PiecewiseRegression(NamedTuple):
    """Weighted least squares of y on (n, p) terms. `pieces` has the piece that each run belongs to."""

    terms: Array
    y: Array
    weights: Array

    def solve(self, rows: Array | slice) -> tuple[Array, Array]:
        """Return the coefficients for some runs, and the inverse of the normal matrix, which has a slight ridge."""
        weighted = self.terms[rows] * self.weights[rows, None]
        normal = weighted.T @ weighted
        inverse = np.linalg.inv(normal + (1e-7 + 1e-11 * normal.trace()) * np.eye(len(normal)))
        return inverse @ (weighted.T @ (self.weights[rows] * self.y[rows])), inverse

    def misfit(self, pieces: Array) -> float:
        """Return the sum of the logarithms of the leave-one-out errors, in which no single run is very exact."""
        total = 0.0
        for k in range(pieces.max() + 1):
            own = pieces == k
            terms = self.terms[own]
            coefficients, inverse = self.solve(own)
            spare = 1 - np.einsum("ij,ij->i", terms @ inverse, terms) * self.weights[own] ** 2
            residuals = np.abs(self.y[own] - terms @ coefficients)
            errors = np.where(spare > _LEAST_SPARE, residuals / np.maximum(spare, _LEAST_SPARE), 1.0)
            total += np.log(errors + np.median(errors) + _LEAST_ERROR).sum()
        return total

    def partitions(self, z: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Yield two pieces, three and so on. Each new one grows from the neighbours of a badly explained run."""
        n, p = self.terms.shape
        fit = (self.terms @ self.solve(slice(None))[0][:, None])[:, 0]
        pieces = np.zeros(n, dtype=int)
        for count in range(2, min(MOST_MODES, n // (p + 1)) + 1):
            errors = (self.y - fit) * self.weights
            if np.abs(errors).max() < _EXACT:
                return
            size = max(p + 1, n // (2 * count))
            tries = []
            for i in [errors.argmin(), *rng.choice(n, _RANDOM_SEEDS, p=errors**2 / (errors @ errors))]:
                direction = z[i] / (norm(z[i]) + 1e-9)
                for distance in (norm(z - z[i], axis=1), -z @ direction):  # the runs around it, or farthest its way
                    start = pieces.copy()
                    start[np.argsort(distance)[:size]] = count - 1
                    tries.append(self._alternate(start, count))
            best = min(filter(None, tries), key=lambda each: each[0], default=None)
            if best is None:
                return
            _, fit, pieces = best
            yield pieces

    def _alternate(self, pieces: Array, count: int) -> tuple[float, Array, Array] | None:
        """Fit each piece and assign each run to the least one, in turn. Return the total error, the fit and the pieces.

        None if a piece is left with too few runs.
        """
        if np.bincount(pieces, minlength=count).min() < FEWEST_RUNS:
            return None
        for _ in range(_MOST_ITERATIONS):
            values = self.terms @ np.array([self.solve(pieces == k)[0] for k in range(count)]).T
            before, pieces = pieces, values.argmin(axis=1)
            if np.bincount(pieces, minlength=count).min() < FEWEST_RUNS:
                return None
            if np.array_equal(before, pieces):
                break
        fit = values.min(axis=1)
        return float((np.abs(self.y - fit) * self.weights).sum()), fit, pieces
