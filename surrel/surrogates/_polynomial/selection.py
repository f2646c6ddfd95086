"""Choosing the terms of a polynomial chaos by their corrected leave-one-out error.

Blatman and Sudret (2011), Adaptive sparse polynomial chaos expansion based on least angle regression, Journal
of Computational Physics 230(6).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from surrel.base.checks import Array
from surrel.probability.polynomials.basis import Basis
from surrel.probability.polynomials.multi_indices import candidates, hyperbolic, with_lower_terms
from surrel.surrogates._polynomial.lars import EXACT, NestedFits, lars_order, nested_fits

_AUTOMATIC_DEGREE = 20
_MOST_SPARSE_TERMS = 1000
_MOST_FULL_TERMS = 3000
_MOST_TERMS_PER_RUN = 0.75  # with more, the leave-one-out error is too noisy to choose by
#: A step tries this many candidates for each run, as far as all their values fit into memory, but at least the last.
_CANDIDATES_PER_RUN = 40
_MOST_CANDIDATE_VALUES = 3_000_000
_LEAST_CANDIDATES = 1000
_SHORTLIST = 400  # the new candidates that LARS sees in one step
_STEPS_AT_TOP_DEGREE = 3  # a step can add only a shortlist of terms
_PROGRESS = 0.1  # a step that lowers the error by a smaller share has stalled
#: The degrees without progress that end a search. An odd or even response gains only at every other degree, and a
#: wavy one not at all at first, so a fit with a relative squared error above `_POOR_FIT` is given longer.
_PATIENCE = 3
_PATIENCE_IF_POOR = 6
_POOR_FIT = 0.1
#: The errors, of a full and of a sparse fit, that are round-off after the correction for their size.
_EXACT_FULL = 10 * EXACT
_EXACT_SPARSE = 100 * EXACT
_ROUND_OFF = 1e-9  # of a score, and of a count that must not be 0


class ChaosOptions(NamedTuple):
    """The checked options of a `PolynomialChaos`."""

    degree: int | None
    sparse: bool
    q: float


class ChosenTerms(NamedTuple):
    """The chosen terms, the constant first, and their fit: to one output, or with a column for each of several."""

    indices: Array
    coefficients: Array
    whitener: Array
    #: The logarithm of the corrected error. It ranks fits, but having been minimised, it understates their error.
    score: float


def _first_terms(indices: Array, fits: NestedFits, size: int, score: float) -> ChosenTerms:
    return ChosenTerms(indices[:size], fits.coefficients(size), fits.whitener[:size, :size].copy(), score)


@dataclass(frozen=True)
class TermSearch:
    """The search for one output's terms, given the runs as (k, n) variables `z` and their outputs `y`."""

    z: Array
    y: Array
    recurrences: Array
    #: The highest degree in each variable.
    caps: tuple[int, ...]
    options: ChaosOptions
    #: Whether the runs spread like the inputs do, as the usual correction of the error assumes.
    representative: bool

    def best(self) -> ChosenTerms:
        """Return the terms with the least corrected error."""
        constant = self.refit(np.zeros((1, len(self.z)), dtype=np.int8))
        return self._sparse(constant) if self.options.sparse else self._full(constant)

    def refit(self, indices: Array) -> ChosenTerms:
        fits = self._fits(indices)
        return _first_terms(indices, fits, len(fits.errors), self._scores(fits)[-1])

    def best_leading(self, indices: Array) -> ChosenTerms:
        """Return as many of the first terms as give the least corrected error."""
        fits = self._fits(indices[: self.most_terms])
        scores = self._scores(fits)
        return _first_terms(indices, fits, int(scores.argmin()) + 1, scores.min())

    def with_skipped_terms(self, chosen: ChosenTerms) -> ChosenTerms:
        """Add the terms below the chosen ones, with a coefficient of zero, so that they count in the error.

        Where the runs leave gaps, they cannot tell a term from the lower ones that it skips. The fit may then bend
        in a gap, and only the leverage of the skipped terms shows it. Runs that spread like the inputs have no gaps.
        """
        if self.representative:
            return chosen
        indices = with_lower_terms(chosen.indices, self.most_terms)
        whitener = self._fits(indices).whitener
        added = len(whitener) - len(chosen.indices)
        if added <= 0:
            return chosen
        coefficients = np.r_[chosen.coefficients, np.zeros((added, *chosen.coefficients.shape[1:]))]
        return ChosenTerms(indices[: len(whitener)], coefficients, whitener, chosen.score)

    @property
    def most_terms(self) -> int:
        return min(max(int(_MOST_TERMS_PER_RUN * len(self.y)), 1), _MOST_SPARSE_TERMS)

    def _fits(self, indices: Array) -> NestedFits:
        return nested_fits(Basis(indices, self.recurrences).values(self.z), self.y)

    def _scores(self, fits: NestedFits, tried: int = 0) -> Array:
        """Return the logarithms of the errors times n / (n − terms) × (1 + the trace of the inverse Gram matrix).

        If the terms are the best of `tried` candidates, add the logarithm of the number of ways to pick them, per
        spare run.
        """
        n = len(self.y)
        sizes = np.arange(1, len(fits.errors) + 1)
        spare = np.maximum(n - sizes, _ROUND_OFF)
        trace = np.cumsum(np.einsum("ij,ij->i", fits.whitener, fits.whitener)) if self.representative else sizes / n
        scores = np.log(fits.errors * n / spare * (1 + trace))
        if tried:
            scores += (gammaln(tried) - gammaln(sizes) - gammaln(tried - sizes + 1)) / spare
        return scores

    def _full(self, best: ChosenTerms) -> ChosenTerms:
        """Return the full set of terms of the best degree."""
        for degree in range(1, min(_AUTOMATIC_DEGREE, sum(self.caps)) + 1):
            indices = hyperbolic(self.caps, degree, self.options.q, min(len(self.y) - 1, _MOST_FULL_TERMS))
            if indices is None:
                break
            fits = self._fits(indices)
            if len(fits.errors) < len(indices):
                break
            score = self._scores(fits)[-1]
            if score < best.score:
                best = _first_terms(indices, fits, len(indices), score)
            if fits.errors[-1] < _EXACT_FULL or degree > best.indices.max() + _PATIENCE:
                break
        return best

    def _sparse(self, best: ChosenTerms) -> ChosenTerms:
        """Raise the degree step by step. Each step adds terms by LARS, and then drops those that are not needed."""
        n = len(self.y)
        most = max(min(_CANDIDATES_PER_RUN * n, _MOST_CANDIDATE_VALUES // n), _LEAST_CANDIDATES)
        top = min(self.options.degree or _AUTOMATIC_DEGREE, sum(self.caps))
        stalled = 0
        for degree in [*range(1, top), *[top] * _STEPS_AT_TOP_DEGREE]:
            if best.score < np.log(_EXACT_SPARSE):
                break
            step = self._step(candidates(best.indices, self.caps, degree, self.options.q, most), best)
            stalled = 0 if step.score < best.score - _PROGRESS else stalled + 1
            if step.score < best.score:
                best = step
            if stalled and degree == top:
                break
            patience = _PATIENCE if best.score < np.log(_POOR_FIT) else _PATIENCE_IF_POOR
            if stalled >= patience and self.options.degree is None:
                break
        return best

    def _step(self, indices: Array, last: ChosenTerms) -> ChosenTerms:
        """Extend the last terms, with which the candidates `indices` begin."""
        tried = len(indices)
        start = len(last.indices)
        values = Basis(indices, self.recurrences).values(self.z)
        # Low degrees and few inputs go first: among many candidates, others fit a few runs by chance.
        weights = 1 / np.maximum(indices.sum(axis=1) + (indices > 0).sum(axis=1) - 1, 1)
        if tried > start + _SHORTLIST:
            residual = self.y - last.coefficients @ values[:start]
            norms = np.sqrt(np.einsum("tn,tn->t", values, values) + np.finfo(float).tiny)
            correlation = weights * np.abs(values @ residual) / norms
            order = np.r_[:start, start + np.argsort(-correlation[start:], kind="stable")[:_SHORTLIST]]
            indices, values, weights = indices[order], values[order], weights[order]
        gram = values @ values.T
        order = lars_order(values, self.y, gram, start, weights, min(len(gram), self.most_terms))
        return self._pruned(indices[order], values[order], gram[np.ix_(order, order)], tried)

    def _pruned(self, indices: Array, values: Array, gram: Array, tried: int) -> ChosenTerms:
        """Keep the best leading set of terms, sort them by importance, and repeat while that lowers the score."""
        best: ChosenTerms | None = None
        while True:
            fits = nested_fits(values, self.y, gram)
            scores = self._scores(fits, tried)
            size = int(scores.argmin()) + 1
            score = scores[size - 1]
            if best is not None and not score < best.score - _ROUND_OFF:
                return best
            stalled = best is not None and not score < best.score - _PROGRESS
            best = _first_terms(indices, fits, size, score)
            if stalled:
                return best
            size = max(size, int(fits.errors.argmin()) + 1)
            whitener = fits.whitener[:size, :size]
            loss_without = fits.coefficients(size) ** 2 / np.einsum("ij,ij->j", whitener, whitener)
            order = np.r_[0, 1 + np.argsort(-loss_without[1:], kind="stable")]
            indices, values, gram = indices[order], values[order], gram[np.ix_(order, order)]
