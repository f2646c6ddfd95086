"""All the dependence among a set of inputs."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, unknown
from surrel.probability import nataf
from surrel.probability.dependence.copula import as_copulas
from surrel.probability.dependence.rosenblatt import Rosenblatt
from surrel.probability.distribution import U_MAX, Distribution
from surrel.probability.families import Constant
from surrel.probability.steps import Stepped


class Dependence:
    """Pearson correlations among some inputs, and copulas on groups of others.

    It maps independent standard normal values to each input's own normal score, in two steps that share no input:
    the `factor`, and Rosenblatt's transform. That takes the inputs in `order`, by default that of their names.
    """

    def __init__(
        self, marginals: Mapping[str, Distribution], correlation: Any, copulas: Any, order: Sequence[str] = ()
    ) -> None:
        names = tuple(marginals)
        self.pairs: dict[tuple[str, str], float] = {}
        #: The Cholesky factor of the correlation between the normal scores; None if there are no pairs.
        self.factor: Array | None = None
        if correlation is not None:
            pearson = nataf.pearson_matrix(correlation, names)
            for i, j in np.argwhere(np.triu(pearson, 1)):
                self.pairs[names[i], names[j]] = float(pearson[i, j])
        self.copulas = as_copulas(copulas)
        self._check_copulas(marginals)
        for name in (name for group in self.groups for name in group if isinstance(marginals[name], Stepped)):
            raise SurrelError(
                f"{name} has single values with a probability (discrete, empirical or occurs), so it cannot be "
                "correlated or in a copula. Write the dependence into the model or the limit state, as with where()."
            )
        if self.pairs:
            self.factor = nataf.normal_factor(pearson, marginals)
        self.order = tuple(order or sorted(names))
        self._rosenblatt = Rosenblatt(self.copulas, names, self.order)

    def _check_copulas(self, marginals: Mapping[str, Distribution]) -> None:
        taken = {name: f"is correlated with {other}" for pair in self.pairs for name, other in (pair, pair[::-1])}
        for copula in self.copulas:
            where = f"the copula of {listing(copula.inputs)}"
            for name in copula.inputs:
                if name not in marginals:
                    raise unknown("input", name, marginals, where)
                if isinstance(marginals[name], Constant):
                    raise SurrelError(f"{name} is a constant, so it cannot be in {where}.")
                if name in taken:
                    raise SurrelError(
                        f"{name} {taken[name]}, so it cannot also be in {where}. An input has either correlations or "
                        "one copula: put all that depend on each other in one copula."
                    )
                taken[name] = f"is in {where}"

    @property
    def groups(self) -> list[tuple[str, ...]]:
        """The names of each correlated pair, and of each copula."""
        return [*self.pairs, *(copula.inputs for copula in self.copulas)]

    def among(self, names: Collection[str]) -> dict[str, Any]:
        """Return the dependence among some of the inputs, as arguments of `Inputs`."""
        pairs = {(a, b): value for (a, b), value in self.pairs.items() if a in names and b in names}
        return {"correlation": pairs or None, "copulas": [c for copula in self.copulas if (c := copula._among(names))]}

    def to_scores(self, u: Array) -> Array:
        """Map (n, d) independent standard normal points to the inputs' own normal scores."""
        return self._rosenblatt.to_scores(u if self.factor is None else (self.factor @ u.T).T)

    def from_scores(self, scores: Array) -> Array:
        """Undo `to_scores`."""
        if self.factor is not None:
            from scipy.linalg import solve_triangular

            finite = np.nan_to_num(scores, nan=np.nan, posinf=U_MAX, neginf=-U_MAX)
            scores = solve_triangular(self.factor, finite.T, lower=True, check_finite=False).T
        return self._rosenblatt.from_scores(scores)
