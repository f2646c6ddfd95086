"""The map between independent standard normal values and the normal scores of inputs that copulas join."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from surrel.base.checks import Array
from surrel.probability.dependence.copula import Copula
from surrel.probability.designs import block_size
from surrel.probability.distribution import U_MAX

_FARTHEST = 1e3  # no sample and no search has a use for a value beyond this, and its square is harmless
#: Of a central difference. Far in a tail, a strong copula leaves a member a spread of about 0.01.
_STEP = 1e-5


class Rosenblatt:
    """Acts on points with a column for each of the `names`, and leaves the columns of other inputs as they are.

    In each copula, the member that is first in `order` keeps its value, and each other is conditioned on those before
    it. So the first members' values are the transform of those members alone. With no copula, every method returns
    the very array that it was given.
    """

    def __init__(self, copulas: Sequence[Copula], names: Sequence[str], order: Sequence[str]) -> None:
        self._groups = [(copula, np.array([names.index(name) for name in copula.inputs])) for copula in copulas]
        self._columns = [int(j) for _, columns in self._groups for j in columns]
        place = {name: i for i, name in enumerate(order)}
        self._ranks = np.array([place[name] for name in names])

    def to_scores(self, u: Array, ranks: Array | None = None) -> Array:
        """Return the scores of (n, dim) points, or one. `ranks` of that shape give each point an order of its own."""
        return self._mapped(u, self._ranks if ranks is None else ranks, inverse=False)

    def from_scores(self, scores: Array) -> Array:
        """Undo `to_scores`. An infinite score counts as the farthest that a distribution tells apart."""
        return self._mapped(scores, self._ranks, inverse=True)

    @np.errstate(all="ignore")
    def _mapped(self, points: Array, ranks: Array, inverse: bool) -> Array:
        if not self._groups:
            return points
        result = np.array(points, dtype=float, order="F", ndmin=2)
        size = block_size(len(self._columns))  # which stays in the cache
        for start in range(0, len(result), size):
            block = result[start : start + size]
            block_ranks = ranks[None] if ranks.ndim == 1 else ranks[start : start + size]
            for copula, columns in self._groups:
                transform = copula._transform.from_scores if inverse else copula._transform.to_scores
                order = np.argsort(block_ranks[:, columns]).T
                cells, signs = (np.arange(len(block)), columns[order]), copula._signs[order]
                values = np.nan_to_num(block[cells], nan=np.nan, posinf=U_MAX, neginf=-U_MAX)
                block[cells] = signs * transform(signs * np.clip(values, -_FARTHEST, _FARTHEST))
        return result.reshape(np.shape(points))

    def gradient_by_scores(self, scores: Array, gradient: Array) -> Array:
        """Turn gradients by u, at the points with these scores, into gradients by the scores."""
        return self._chained(self.from_scores, scores, gradient)

    def gradient_by_u(self, u: Array, gradient: Array) -> Array:
        """Turn gradients by the scores, at the points `u`, into gradients by u."""
        return self._chained(self.to_scores, u, gradient)

    def log_determinant(self, scores: Array) -> Array | float:
        """Return log |du / d scores|. In the order of conditioning, that matrix is triangular."""
        return sum(np.log(slopes[..., j]) for j, slopes in self._slopes(self.from_scores, scores))

    def _chained(self, function: Callable[[Array], Array], points: Array, gradient: Array) -> Array:
        result = gradient.copy() if self._groups else gradient
        for j, slopes in self._slopes(function, points):
            result[..., j] = (slopes * gradient)[..., self._columns].sum(axis=-1)
        return result

    def _slopes(self, function: Callable[[Array], Array], points: Array) -> Iterator[tuple[int, Array]]:
        """Yield the column of each member, with the derivatives of a map by it."""
        for j in self._columns:
            step = _STEP * (np.arange(len(self._ranks)) == j)
            yield j, (function(points + step) - function(points - step)) / (2 * _STEP)

    def approximated_in(self, factor: Array) -> Array:
        """Return a Cholesky factor in which each copula is the Gaussian one with the same Kendall's tau."""
        factor = factor.copy()
        for copula, columns in self._groups:
            order = np.argsort(self._ranks[columns])
            correlation = math.sin(math.pi / 2 * copula.tau) * np.outer(copula._signs[order], copula._signs[order])
            np.fill_diagonal(correlation, 1.0)
            factor[np.ix_(columns[order], columns[order])] = np.linalg.cholesky(correlation)
        return factor
