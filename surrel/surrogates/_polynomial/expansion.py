"""A fitted polynomial with its error, and the least-squares fit of given terms."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack, qr

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing
from surrel.probability.inputs import Inputs
from surrel.probability.polynomials.basis import Basis
from surrel.probability.polynomials.multi_indices import hyperbolic
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._plan import TooFewRuns
from surrel.surrogates._polynomial.spaces import ChaosSpace
from surrel.surrogates._predictor import Predictor, Trained
from surrel.surrogates._runs import Runs, patterns

_MOST_TERMS = 10_000  # of a full basis
_DEPENDENT = 1e-9  # a term with less than this share that the earlier terms do not explain
_LEAST_NORM = 1e-4  # a term that is smaller at the runs is judged as if it were this large
_ESSENTIAL = 1e-9  # a run whose leverage is this close to 1 cannot be left out


class OutputGroup(NamedTuple):
    """Outputs fitted with the same terms on the same runs. A point's leverage is ``|whitener @ terms|²``."""

    outputs: Array
    terms: Array
    whitener: Array


class Expansion(Predictor):
    """A sum of terms, with (terms, m) coefficients. The first term is the constant."""

    def __init__(self, coordinates: Coordinates, basis: Basis, coefficients: Array, groups: list[OutputGroup]) -> None:
        self.coordinates, self.basis, self.groups = coordinates, basis, groups
        self.coefficients = np.ascontiguousarray(coefficients)

    def mean(self, x: Array) -> Array:
        result = np.empty((len(x), self.coefficients.shape[1]))
        for rows in blocks(len(x), x.shape[1] // 4):
            result[rows] = self.basis.combine(self.coordinates(x[rows]), self.coefficients)
        return result

    def spread(self, x: Array) -> Array:
        """Return the root of one plus the leverage: what the terms miss, and the error of their coefficients."""
        result = np.empty((len(x), self.coefficients.shape[1]))
        for rows in blocks(len(x), len(self.coefficients) // 8 + x.shape[1]):
            values = self.basis.values(self.coordinates(x[rows]))
            for outputs, terms, whitener in self.groups:
                white = whitener @ values[terms]
                result[rows, outputs] = np.sqrt(1 + np.einsum("tn,tn->n", white, white))[:, None]
        return result

    def jacobian(self, x: Array) -> Array:
        return self.coordinates.chain(x, self.basis.gradient(self.coordinates(x), self.coefficients))

    def chosen_terms(self) -> "Expansion":
        """Return the same polynomial, with no error model, without the terms that only count in its error."""
        kept = np.r_[True, self.coefficients[1:].any(axis=1)]
        basis = Basis(self.basis.indices[kept], self.basis.recurrences)
        return Expansion(self.coordinates, basis, self.coefficients[kept], [])

    def is_constant(self, output: int) -> bool:
        """Return whether the output has no term but the constant."""
        return any(len(group.terms) == 1 and output in group.outputs for group in self.groups)

    def indices(self) -> Array:
        """Return the multi-indices with a column for every input, shape (terms, d)."""
        indices = np.zeros((len(self.coefficients), len(self.coordinates.inputs)), dtype=int)
        indices[:, self.coordinates.columns] = self.basis.indices
        return indices

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for g, group in enumerate(self.groups):
            arrays |= {f"{name}.{g}": array for name, array in group._asdict().items()}
        arrays |= {"indices": self.basis.indices, "recurrences": self.basis.recurrences}
        return arrays | {"coefficients": self.coefficients} | self.coordinates.arrays()

    @classmethod
    def restore(cls, arrays: dict[str, Array], inputs: Inputs) -> Self:
        count = sum(name.startswith("whitener.") for name in arrays)
        groups = [OutputGroup(*(arrays[f"{name}.{g}"] for name in OutputGroup._fields)) for g in range(count)]
        if sorted(j for group in groups for j in group.outputs) != list(range(arrays["coefficients"].shape[1])):
            raise ValueError("an output has no error model")
        basis = Basis(arrays["indices"], arrays["recurrences"])
        return cls(Coordinates.restore(arrays, inputs), basis, arrays["coefficients"], groups)


def full_basis(space: ChaosSpace, degree: int, q: float) -> Basis:
    """Return all terms up to a degree. A discrete input has fewer degrees than values."""
    terms = all_terms(len(space.degrees), degree, q)
    return Basis(terms[(terms <= space.degrees).all(axis=1)], space.recurrences)


def all_terms(k: int, degree: int, q: float) -> Array:
    """Return the multi-indices in k variables with a q-norm up to `degree`, or refuse too many."""
    indices = hyperbolic((degree,) * k, degree, q, _MOST_TERMS)
    if indices is None:
        raise SurrelError(
            f"Degree {degree} in {k} inputs has over {_MOST_TERMS:,} terms. Lower it or q_norm, or use a sparse fit."
        )
    return indices


def size_of(indices: Array) -> str:
    """Describe a set of terms."""
    terms = "term" if len(indices) == 1 else "terms"
    return f"{len(indices):,} {terms} up to degree {indices.sum(axis=1).max()}"


def term_name(powers: Array, names: tuple[str, ...]) -> str:
    """Write a multi-index as "1", "a", "a^2" or "a*b"."""
    factors = [names[i] if powers[i] == 1 else f"{names[i]}^{powers[i]}" for i in np.flatnonzero(powers)]
    return "*".join(factors) or "1"


def leave_one_out(y: Array, fit: Array, leverage: Array) -> tuple[Array, Array]:
    """Return each run's prediction by the fit without it, and that fit's spread there; NaN if there is no such fit.

    The residual without the run is the residual with it over 1 − leverage.
    """
    rest = np.where(1 - leverage > _ESSENTIAL, 1 - leverage, np.nan)[:, None]
    return y - (y - fit) / rest, rest**-0.5


def least_squares(runs: Runs, coordinates: Coordinates, basis: Basis, advice: str) -> Trained:
    """Fit all terms to every output, with the exact leave-one-out error."""
    size, m = len(basis.indices), len(runs.labels)
    z = coordinates(runs.x)
    groups = []
    coefficients = np.empty((size, m))
    held_out, spread = np.full((2, *runs.y.shape), np.nan)
    for rows, outputs in patterns(runs.ok):
        q, r = qr(basis.values(z[:, rows]).T, mode="economic", overwrite_a=True, check_finite=False)
        norms = np.linalg.norm(r, axis=0)
        dependent = np.abs(np.diag(r)) <= _DEPENDENT * np.maximum(norms, _LEAST_NORM)
        if dependent.any():
            names = tuple(runs.inputs.names[j] for j in coordinates.columns)
            raise TooFewRuns(
                f"The runs of {listing(runs.labels[j] for j in outputs)} cannot determine the term "
                f"{term_name(basis.indices[dependent.argmax()], names)}: an input takes too few values, or inputs "
                "never change together, or only together.",
                f"Add runs at other points{advice}.",
            )
        cells = np.ix_(rows, outputs)
        inverse = lapack.dtrtri(r)[0]
        projection = q.T @ runs.y[cells]
        coefficients[:, outputs] = inverse @ projection
        held_out[cells], spread[cells] = leave_one_out(runs.y[cells], q @ projection, np.einsum("nt,nt->n", q, q))
        groups.append(OutputGroup(outputs, np.arange(size), np.ascontiguousarray(inverse.T)))
    spare = runs.ok.sum(axis=0) - size
    return Trained(Expansion(coordinates, basis, coefficients, groups), held_out, spread, spare, f"{size:,} terms")
