"""A polynomial chaos whose terms the runs choose, validated by making that choice again without each fold."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.progress import Progress
from surrel.probability.polynomials.basis import Basis
from surrel.probability.polynomials.multi_indices import distinct, positions
from surrel.surrogates._polynomial.expansion import Expansion, OutputGroup, size_of
from surrel.surrogates._polynomial.selection import ChaosOptions, ChosenTerms, TermSearch
from surrel.surrogates._polynomial.shared_terms import fitted_points, shared_terms
from surrel.surrogates._polynomial.spaces import ChaosSpace
from surrel.surrogates._predictor import Trained
from surrel.surrogates._runs import Runs, fold_masks

#: The number of folds for up to so many runs. With few runs, a fit is much worse without a large fold.
_FOLDS = {20: 20, 200: 10, math.inf: 5}
_PROBES = 500  # points between the runs at which fits are compared
#: Runs represent the inputs if their normal values, cut off at the first number, have a standard deviation above the
#: second, and a mean within the third plus `_STANDARD_ERRORS`.
_LARGEST_NORMAL_VALUE = 6
_LEAST_STD = 0.5
_LARGEST_MEAN = 0.3
_STANDARD_ERRORS = 3
_ALL = slice(None)


class _Selection(NamedTuple):
    space: ChaosSpace
    terms: list[ChosenTerms]  # by piece, for its first component


def _joined(space: ChaosSpace, fits: list[tuple[Array, ChosenTerms]]) -> Expansion:
    """Put the terms of all outputs into one basis."""
    indices = distinct(np.vstack([chosen.indices for _, chosen in fits]))
    indices = indices[np.lexsort([*-indices.T[::-1], indices.sum(axis=1)])]
    find = positions(indices)
    coefficients = np.zeros((len(indices), sum(len(outputs) for outputs, _ in fits)))
    groups = []
    for outputs, chosen in fits:
        rows = find(chosen.indices)
        coefficients[np.ix_(rows, outputs)] = chosen.coefficients.reshape(len(rows), -1)
        groups.append(OutputGroup(outputs, rows, chosen.whitener))
    return Expansion(space.coordinates, Basis(indices, space.recurrences), coefficients, groups)


class AdaptiveChaos:
    """The choice of the space, the degree and the terms."""

    def __init__(self, runs: Runs, spaces: Sequence[ChaosSpace], options: ChaosOptions) -> None:
        self._runs, self._spaces, self._options = runs, spaces, options
        self._representative = _represent_inputs(runs)

    def train(self) -> Trained:
        """Choose on all runs, and cross-validate the whole choice."""
        runs = self._runs
        n, m = runs.y.shape
        folds = fold_masks(n, next(count for most, count in _FOLDS.items() if n <= most))
        held_out, spread = np.full((2, n, m), np.nan)
        known = np.column_stack([runs.ok, *(~np.isnan(piece.leading(runs.y)) for piece in runs.pieces)])
        by_fold = []
        with Progress("Polynomial chaos", (len(folds) + 1) * len(self._spaces) * len(runs.pieces)) as bar:
            selection = self._select(_ALL, bar)
            for fold in folds:
                if known[~fold].any(axis=0).all():
                    by_fold.append(self._select(~fold, bar))
                    without = self._expansion(by_fold[-1], ~fold)
                    held_out[fold] = without.mean(runs.x[fold])
                    spread[fold] = without.spread(runs.x[fold])
        comparable = [other for other in by_fold if other.space is selection.space]
        if comparable:
            for j, search in enumerate(self._searches(selection.space, _ALL)):
                piece = runs.pieces[j]
                of_folds = [other.terms[j] for other in comparable]
                squares = piece.leading(held_out - runs.y)[~np.isnan(piece.leading(runs.y))] ** 2
                selection.terms[j] = _consistent(search, selection.terms[j], of_folds, squares)
        expansion = self._expansion(selection, _ALL)
        sizes = np.count_nonzero(expansion.coefficients, axis=0)
        for piece, chosen in zip(runs.pieces, selection.terms, strict=True):
            if piece.is_scalar:
                sizes[piece.outputs] = len(chosen.indices)
        size = size_of(expansion.chosen_terms().basis.indices)
        return Trained(expansion, held_out, spread, runs.ok.sum(axis=0) - sizes, size)

    def without_validation(self) -> Expansion:
        """Choose on runs that need no cross-validation, as they are very many or are themselves a fold."""
        with Progress("Polynomial chaos", len(self._spaces) * len(self._runs.pieces)) as bar:
            return self._expansion(self._select(_ALL, bar), _ALL)

    def _searches(self, space: ChaosSpace, rows: Any) -> Iterator[TermSearch]:
        """Yield each piece's search on some of the runs."""
        x = self._runs.x[rows]
        z = space.coordinates(x)
        for piece in self._runs.pieces:
            y = piece.leading(self._runs.y)[rows]
            ok = ~np.isnan(y)
            levels = np.array([np.unique(values).size for values in x[ok].T[space.coordinates.columns]])
            caps = tuple(np.minimum(space.degrees, levels - 1).tolist())  # on a grid, higher degrees mimic lower ones
            yield TermSearch(z[:, ok], y[ok], space.recurrences, caps, self._options, self._representative)

    def _select(self, rows: Any, bar: Progress) -> _Selection:
        selections = [_Selection(space, []) for space in self._spaces]
        for space, terms in selections:
            for search in self._searches(space, rows):
                terms.append(search.best())
                bar.advance()
        return min(selections, key=lambda selection: sum(chosen.score for chosen in selection.terms))

    def _expansion(self, selection: _Selection, rows: Any) -> Expansion:
        """Fit every output, with the terms that count only in its error."""
        runs, space = self._runs, selection.space
        y = runs.y[rows]
        chosen_by_piece = list(zip(runs.pieces, selection.terms, strict=True))
        fits = []
        for (piece, chosen), search in zip(chosen_by_piece, self._searches(space, rows), strict=True):
            if piece.is_scalar:
                fits.append((piece.outputs, search.with_skipped_terms(chosen)))
                continue
            indices = chosen.indices
            if self._options.sparse:
                proposed = [terms.indices for other, terms in chosen_by_piece if not other.is_scalar]
                indices = shared_terms(search, piece.components(y)[~np.isnan(piece.leading(y))], proposed)
            by_runs = fitted_points(search, indices, space.coordinates(runs.x[rows]), y[:, piece.outputs])
            fits += [(piece.outputs[points], fit) for points, fit in by_runs]
        return _joined(space, fits)


def _consistent(search: TermSearch, chosen: ChosenTerms, of_folds: list[ChosenTerms], squares: Array) -> ChosenTerms:
    """Return the chosen terms, unless they depart from the folds' fits by more than the held-out `squares`.

    Cross-validation judges the folds' fits. On few runs, the last search can land on terms that match the runs
    by chance and oscillate between them. Then the terms of the most central fold take their place. If the
    search predicts no better than the mean of the runs does, that mean takes it.
    """
    n = len(search.y)
    error = np.nanmean(squares)
    squares_of_mean = (search.y - search.y.mean()) ** 2
    worse_on_average = error > squares_of_mean.mean() * (n / (n - 1)) ** 2  # the mean's leave-one-out error
    better_at_most_runs = np.nanmedian(squares) <= np.median(squares_of_mean) / 2
    if worse_on_average and not better_at_most_runs:
        return search.refit(chosen.indices[:1])
    probes = np.random.default_rng(0).permuted(np.tile(search.z, math.ceil(_PROBES / n)), axis=1)

    def at_probes(fit: ChosenTerms) -> Array:
        return Basis(fit.indices, search.recurrences).combine(probes, fit.coefficients[:, None])[:, 0]

    median = np.median([at_probes(fit) for fit in of_folds], axis=0)

    def departure(fit: ChosenTerms) -> float:
        return float(np.mean((at_probes(fit) - median) ** 2))

    if departure(chosen) <= error:
        return chosen
    return min([chosen, *(search.refit(fit.indices) for fit in of_folds)], key=departure)


def _represent_inputs(runs: Runs) -> bool:
    """Return whether the runs spread as a sample of the inputs might, rather than gather around one point."""
    u = np.array([runs.inputs[runs.inputs.names[j]].to_normal(runs.x[:, j]) for j in runs.columns])
    u = np.clip(u, -_LARGEST_NORMAL_VALUE, _LARGEST_NORMAL_VALUE)
    centred = np.abs(u.mean(axis=1)) < _LARGEST_MEAN + _STANDARD_ERRORS / np.sqrt(len(runs.x))
    return bool(centred.all() and (u.std(axis=1) > _LEAST_STD).all())
