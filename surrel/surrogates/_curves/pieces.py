"""A curve as a few pieces, each of points that vary together, with its principal components.

The slow part of a fit is a choice: of terms, of a kernel, of hidden layers. It is made once for a piece, on its
components. Every point is then fitted to its own runs with that choice, which is linear algebra. So no component is
cut off, a smooth stretch is not spoiled by a kink elsewhere, and a run that stops early counts as far as it got.

The pieces are found from the outputs alone, and show a fit nothing of how a held-out run depends on the inputs.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import qr

from surrel.base.checks import Array
from surrel.surrogates._curves.layout import unit_deviations

#: Each piece takes about as long as a scalar. With five, the error is near that of a fit to each point on its own,
#: unless more stretches of the curve each have inputs of their own (docs/benchmarks/surrogates.md).
_MOST_PIECES = 5
_MOST_COMPONENTS = 20  # of a piece: further ones hardly change a choice
_ROUND_OFF = 1e-7  # of the first component
_REGROUPINGS = 5  # after these, only points on a border still change their piece
_LEAST_RUNS = 0.8  # of those of its best-known point: the runs at which the components of a piece must be known


class Piece(NamedTuple):
    """Outputs that share one choice: points of a curve, or a single scalar."""

    outputs: Array
    #: Those of them that make up its components, and the (sources, components) weights that they have there.
    sources: Array
    weights: Array

    @classmethod
    def scalar(cls, output: int) -> Self:
        return cls(np.array([output]), np.array([output]), np.ones((1, 1)))

    @property
    def is_scalar(self) -> bool:
        return len(self.outputs) == 1

    def components(self, y: Array, most: int | None = None) -> Array:
        """Return the leading components of (n, m) standardised outputs; NaN for a run that lacks a source."""
        return y[:, self.sources] @ self.weights[:, :most]

    def leading(self, y: Array) -> Array:
        """Return the first component, shape (n,), which has about unit variance. That of a scalar is itself."""
        return self.components(y, 1)[:, 0]


def pieces_of(y: Array, points: Array) -> list[Piece]:
    """Divide the `points` of a curve, which are columns of the (n, m) standardised outputs."""
    deviations = unit_deviations(y[:, points])
    varied = deviations.any(axis=0)
    if not varied.any():
        return [Piece.scalar(points[0])._replace(outputs=points)]
    deviations, constant, points = deviations[:, varied], points[~varied], points[varied]
    # Far from a moving peak, a point varies in one or two runs only. It counts less, by the root of its kurtosis.
    importance = 1 / np.linalg.norm(deviations**2, axis=0)
    numbers = _piece_numbers(deviations * importance)
    first, *others = (_piece(y, points[numbers == k], importance[numbers == k]) for k in np.unique(numbers))
    return [first._replace(outputs=np.r_[first.outputs, constant]), *others]


def _principal_axes(values: Array, most: int) -> Array:
    """Return the (components, m) axes of (n, m) values, without those that are round-off."""
    from sklearn.decomposition import PCA

    count = min(most, *values.shape)
    with np.errstate(all="ignore"):  # the shares of the variance, which are not used, may be 0 / 0
        analysis = PCA(count, svd_solver="randomized", iterated_power=2, random_state=0).fit(values)
    return analysis.components_[analysis.singular_values_ >= _ROUND_OFF * analysis.singular_values_[0]]


def _piece_numbers(deviations: Array) -> Array:
    """Give each point to the piece with whose first component it is most correlated.

    The pieces start from the points that best span the principal components of the whole curve. Then, as in k-means,
    the points move to the nearest piece and each piece to its points, by a step of the power method.
    """
    axes = _principal_axes(deviations, _MOST_PIECES)
    pivots = qr(axes, mode="r", pivoting=True)[1]
    components = deviations[:, pivots[: len(axes)]]
    for _ in range(_REGROUPINGS):
        loadings = deviations.T @ (components / np.linalg.norm(components, axis=0))
        numbers = np.abs(loadings).argmax(axis=1)
        components = deviations @ (loadings * (numbers[:, None] == np.arange(loadings.shape[1])))[:, np.unique(numbers)]
    return numbers


def _piece(y: Array, points: Array, importance: Array) -> Piece:
    """Take the components from as many of the best-known points as leave most runs complete."""
    known = ~np.isnan(y[:, points])
    order = np.argsort(-known.sum(axis=0), kind="stable")
    complete = np.logical_and.accumulate(known[:, order], axis=1).sum(axis=0)
    kept = order[complete >= _LEAST_RUNS * complete[0]]
    if len(kept) == 1:
        return Piece.scalar(points[kept[0]])._replace(outputs=points)
    values = y[np.ix_(known[:, kept].all(axis=1), points[kept])] * importance[kept]
    axes = _principal_axes(values, _MOST_COMPONENTS)
    size = np.sqrt(np.mean((values @ axes[0]) ** 2)) or 1.0
    return Piece(points, points[kept], (axes * importance[kept]).T / size)
