"""The joint distribution of a model's inputs, and its standard normal space."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.base.checks import Array, Seed, count, floats, generator, positive
from surrel.base.display import Table, as_html, as_text
from surrel.base.error_sources import ErrorSource
from surrel.base.errors import SurrelError, listing, shorten, suggestion, unknown
from surrel.probability.dependence.copula import Copula
from surrel.probability.dependence.joint import Dependence
from surrel.probability.dependence.rosenblatt import Rosenblatt
from surrel.probability.description import LABELS
from surrel.probability.designs import normal_design
from surrel.probability.distribution import Distribution
from surrel.probability.families import Constant, Empirical
from surrel.probability.marginals import as_distribution, storable
from surrel.probability.summary import dependence_tables, marginal_tables

# A sample holds at most this many values, which is 16 GB.
_MOST_VALUES = 2_000_000_000
# The step of a central difference in standard normal space. The map is smooth, so its error is about 1e-8.
_DIFFERENCE_STEP = 1e-4


def as_points(x: Any, names: Sequence[str], what: str = "x") -> Array:
    """Return points as an (n, d) array. A DataFrame or a dict is matched by name; a 1-D array is one point."""
    labels = list(x) if isinstance(x, Mapping) else list(getattr(x, "columns", ()))
    if any(isinstance(label, str) for label in labels):
        for name in names:
            if name not in labels:
                raise SurrelError(f"{what} has no column {name!r}. {suggestion(name, map(str, labels))}")
        columns = [floats(f"{name} in {what}", x[name]) for name in names]
        if len({column.shape for column in columns if column.ndim}) > 1:
            raise SurrelError(f"The columns of {what} differ in length.")
        x = np.column_stack(np.broadcast_arrays(*columns))
    points = floats(what, x)
    if points.ndim < 2:
        points = points.reshape(-1, 1) if len(names) == 1 else points.reshape(1, -1)
    if points.ndim != 2 or points.shape[1] != len(names):
        raise SurrelError(
            f"{what} must have a row for each point and a column for each of the {len(names)} inputs "
            f"({listing(names)}), but its shape is {np.shape(x)}."
        )
    return points


class Inputs:
    """The uncertain inputs of a model: named marginals, with any correlations and copulas.

    Parameters
    ----------
    variables : dict
        By name: a distribution, a frozen scipy or a chaospy distribution, a study-file dict such as
        ``{"dist": "gumbel", "mean": 10, "std": 2}``, or a number for a constant.
    correlation : dict or array, optional
        Pearson correlations of the variables themselves, as ``{("a", "b"): 0.6}`` or as a full matrix.
    copulas : list of Copula, optional
        Groups of inputs that are extreme together. An input is in at most one, and then has no `correlation`.

    Attributes
    ----------
    names : tuple of str
        The order of the columns in every (n, d) array. ``inputs[name]`` is that input's distribution.

    Notes
    -----
    Correlations make a Nataf model, in which extremes of two inputs become independent far out in the tails. A
    correlation that the marginals cannot reach is refused.

    References
    ----------
    Liu and Der Kiureghian (1986), Multivariate distribution models with prescribed marginals and
    covariances, Probabilistic Engineering Mechanics 1(2).

    Examples
    --------
    >>> import surrel as sr
    >>> variables = {"fc": sr.LogNormal(mean=36, cov=0.15), "ft": sr.Weibull(mean=2.9, std=0.5), "width": 0.2}
    >>> inputs = sr.Inputs(variables, correlation={("fc", "ft"): 0.7})
    >>> inputs.sample(1000, "lhs", seed=1).mean(axis=0).round(1).tolist()
    [36.0, 2.9, 0.2]
    """

    def __init__(self, variables: Mapping[str, Any], correlation: Any = None, copulas: Any = None) -> None:
        if not isinstance(variables, Mapping) or not variables:
            raise SurrelError("Inputs needs a dict from names to distributions, with at least one entry.")
        self._marginals: dict[str, Distribution] = {}
        for name, spec in variables.items():
            if not isinstance(name, str) or not name.strip():
                raise SurrelError(f"An input's name must be text, not {shorten(name)}.")
            try:
                self._marginals[name] = as_distribution(spec)
            except SurrelError as error:
                raise SurrelError(f"Input {name!r}: {error}") from None
        self.names = tuple(self._marginals)
        self._dependence = Dependence(self._marginals, correlation, copulas)

    @property
    def correlation(self) -> dict[tuple[str, str], float]:
        """The Pearson correlations that are not zero, by pair of names."""
        return dict(self._dependence.pairs)

    @property
    def copulas(self) -> tuple[Copula, ...]:
        """The groups of inputs that are extreme together."""
        return self._dependence.copulas

    @property
    def units(self) -> dict[str, str]:
        """The `unit` of each input that has one."""
        return {name: marginal.unit for name, marginal in self._marginals.items() if marginal.unit}

    @property
    def independent(self) -> bool:
        """Whether the inputs are independent of each other."""
        return not self._dependence.groups

    def from_normal(self, u: ArrayLike) -> Array:
        """Map (n, d) independent standard normal points, or one such point, to the inputs."""
        z = self._dependence.to_scores(as_points(u, self.names, "u"))
        x = np.empty(z.shape, order="F")
        for j, marginal in enumerate(self._marginals.values()):
            x[:, j] = marginal.from_normal(z[:, j])
        return x[0] if np.shape(u) == (len(self),) else x

    def to_normal(self, x: ArrayLike) -> Array:
        """Map (n, d) points, or one point, to independent standard normal space. A constant maps to 0."""
        points = as_points(x, self.names)
        u = np.empty(points.shape, order="F")
        for j, marginal in enumerate(self._marginals.values()):
            u[:, j] = marginal.to_normal(points[:, j])
        u = self._dependence.from_scores(u)
        return u[0] if np.shape(x) == (len(self),) else u

    def sample(self, n: int, design: str = "random", *, seed: Seed = None) -> Array:
        """Draw points.

        Parameters
        ----------
        n : int
            Number of points. A Sobol design is best balanced at a power of two.
        design : {"random", "lhs", "sobol"}
            Independent draws, a Latin hypercube, or a scrambled Sobol sequence. With correlated inputs the
            design is laid out in the independent normal variables.
        seed : int, optional
            Equal seeds give equal points.

        Returns
        -------
        numpy.ndarray
            Shape (n, d).
        """
        space = NormalSpace(self)
        n = count("n", n, most=_MOST_VALUES // len(self))
        return space.to_x(normal_design(n, space.dim, design, generator(seed)))

    def over(self, years: float) -> "Inputs":
        """Return the inputs with each one that has a `period` as its maximum over so many years.

        Notes
        -----
        The periods are taken as independent, so the distribution function is raised to the power `years` / `period`.
        That is exact for one load. The maxima of several loads are taken to act at once, which is on the safe side
        where their effects add up. Correlations and copulas stay as stated, now between the maxima.

        Examples
        --------
        >>> import surrel as sr
        >>> inputs = sr.Inputs({"Q": sr.Gumbel(mean=346, std=45, period=1)})
        >>> round(inputs.over(years=50)["Q"].mean, 1)
        483.3
        """
        years = positive("years", years)
        loads = {}
        for name, law in self._marginals.items():
            try:
                if law.period not in (None, years):
                    loads[name] = law.over(years)
            except SurrelError as error:
                raise SurrelError(f"Input {name!r}: {error}") from None
        return rebuilt(self, self._marginals | loads) if loads else self

    def _warnings(self) -> list[str]:
        """Return what every result on these inputs should say, such as that a CoV seems to be in percent."""
        return [warning for name, marginal in self._marginals.items() for warning in marginal._warnings(name)]

    def _error_sources(self) -> tuple[ErrorSource, ...]:
        """Return what may make every result on these inputs wrong."""
        names = [name for name, law in self._marginals.items() if law._stated_family == Empirical.family]
        premise = f"{listing(names)} never leaving the range of the observed values"
        remedy = "Give it a tail with fit_distribution."
        return (ErrorSource("assumption", premise, remedy=remedy, only_lowers_beta=True),) if names else ()

    def to_dict(self) -> dict[str, Any]:
        """Return the inputs as plain data, which `from_dict` reads."""
        return {
            "variables": {name: storable(marginal).to_dict() for name, marginal in self._marginals.items()},
            "correlation": [[a, b, value] for (a, b), value in self.correlation.items()],
        } | ({"copulas": [copula.to_dict() for copula in self.copulas]} if self.copulas else {})

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "Inputs":
        """Rebuild inputs from `to_dict`."""
        pairs = {(a, b): value for a, b, value in data["correlation"]}
        return Inputs(data["variables"], pairs or None, data.get("copulas"))

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._marginals

    def __getitem__(self, name: str) -> Distribution:
        if name not in self._marginals:
            raise unknown("input", name, self.names)
        return self._marginals[name]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.names == other.names and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.names)

    def __repr__(self) -> str:
        given = "".join(f", {key}={value!r}" for key, value in self._dependence.among(self).items() if value)
        return f"Inputs({self._marginals!r}{given})"

    @property
    def _has_labels(self) -> bool:
        return any(getattr(marginal, label) for marginal in self._marginals.values() for label in LABELS)

    def _tables(self, years: Sequence[float] = ()) -> list[Table]:
        """Return its summary, with each load also as its maximum over each of these `years`."""
        return [*marginal_tables(self._marginals, years), *dependence_tables(self.correlation, self.copulas)]

    def __str__(self) -> str:
        return as_text("Inputs", self._tables()) if self._has_labels else repr(self)

    def _repr_html_(self) -> str:
        return as_html("Inputs", self._tables())


def as_inputs(inputs: Any) -> Inputs:
    """Return `Inputs` as they are, or build them from a dict."""
    if isinstance(inputs, Inputs):
        return inputs
    if isinstance(inputs, Mapping):
        return Inputs(inputs)
    raise SurrelError(f"inputs must be surrel.Inputs, not {shorten(inputs)}. Methods take (model, inputs).")


def without_labels(inputs: Inputs) -> dict[str, Any]:
    """Return `to_dict` with only what decides the values, to name the inputs in a run store."""
    return inputs.to_dict() | {"variables": {name: storable(inputs[name])._parameters() for name in inputs}}


def rebuilt(inputs: Inputs, variables: Mapping[str, Any]) -> Inputs:
    """Return these variables, of which those that are named as in `inputs` depend on each other as they do there.

    Make every `Inputs` that is derived from another through this, so that none loses a part of the dependence.
    """
    return Inputs(variables, **inputs._dependence.among(variables))


def subset(inputs: Inputs, names: Sequence[str]) -> Inputs:
    """Return the joint distribution of some of the inputs."""
    return inputs if tuple(names) == inputs.names else rebuilt(inputs, {name: inputs[name] for name in names})


def conditioned_in_order(inputs: Inputs) -> Inputs:
    """Return the same distribution with a map from normal space in which no input depends on a later column."""
    ordered = copy(inputs)
    if inputs.copulas:
        ordered._dependence = Dependence(inputs._marginals, **inputs._dependence.among(inputs), order=inputs.names)
    return ordered


def dependent_groups(inputs: Inputs) -> list[tuple[str, ...]]:
    """Return the names of each correlated pair, and of each copula."""
    return inputs._dependence.groups


def refuse_copulas(inputs: Inputs, method: str, remedy: str) -> None:
    """Raise an error if there is a copula, for a method that cannot keep its tails together."""
    if inputs.copulas:
        raise SurrelError(f"{method} cannot take the copula of {listing(inputs.copulas[0].inputs)}. {remedy}")


class NormalSpace:
    """The independent standard normal space of the inputs that are not constant. Methods search here."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.columns = [j for j, name in enumerate(inputs) if not isinstance(inputs[name], Constant)]
        self.names = tuple(inputs.names[j] for j in self.columns)
        self.dim = len(self.columns)
        self._dependence = inputs._dependence

    def to_x(self, u: Array) -> Array:
        """Map (n, dim) points to (n, d) inputs, or one point to one."""
        if self.dim < len(self.inputs):
            full = np.zeros((*u.shape[:-1], len(self.inputs)), order="F")
            full[..., self.columns] = u
            u = full
        return self.inputs.from_normal(u)

    def to_u(self, x: Array) -> Array:
        """Map (n, d) inputs to (n, dim) points, or one point to one."""
        return self.inputs.to_normal(x)[..., self.columns]

    def jacobian(self, u: Array) -> Array:
        """Return dx/du at one point, shape (d, dim)."""
        steps = _DIFFERENCE_STEP * np.eye(self.dim)
        return (self.to_x(u + steps) - self.to_x(u - steps)).T / (2 * _DIFFERENCE_STEP)

    @cached_property
    def factor(self) -> Array | None:
        """The first step from `u` to each input's own normal score: a (dim, dim) matrix, if there are correlations."""
        factor = self._dependence.factor
        return None if factor is None else factor[np.ix_(self.columns, self.columns)]

    @cached_property
    def rosenblatt(self) -> Rosenblatt:
        """The second step, that of the copulas."""
        return Rosenblatt(self.inputs.copulas, self.names, self._dependence.order)

    def scores(self, u: Array) -> Array:
        """Map (n, dim) points, or one, to each input's own normal score."""
        return self.rosenblatt.to_scores(u if self.factor is None else u @ self.factor.T)

    def from_scores(self, scores: Array) -> Array:
        """Undo `scores`."""
        return self.rosenblatt.from_scores(scores if self.factor is None else np.linalg.solve(self.factor, scores.T).T)

    def gradient_by_scores(self, u: Array, gradient: Array) -> Array:
        """Turn gradients by `u`, at (n, dim) points or one, into gradients by each input's own normal score."""
        if self.factor is not None:
            gradient = np.linalg.solve(self.factor.T, gradient.T).T
        return self.rosenblatt.gradient_by_scores(self.scores(u), gradient)

    def approximate_factor(self) -> Array:
        """Return a matrix that is `scores` for correlated inputs, and is like it for those in a copula."""
        return self.rosenblatt.approximated_in(np.eye(self.dim) if self.factor is None else self.factor)

    def normal_factor(self) -> Array:
        """Return `scores` as a (dim, dim) matrix. With a copula there is none."""
        refuse_copulas(self.inputs, "This method", "Use a sampling method, or a correlation in its place.")
        return self.approximate_factor()

    def by_name(self, values: Array, constant: float = 0.0) -> dict[str, float]:
        """Return one value for each axis as a dict over all inputs, with `constant` for the constants."""
        return dict.fromkeys(self.inputs.names, constant) | dict(zip(self.names, values.tolist(), strict=True))

    def point(self, u: Array) -> dict[str, float]:
        return dict(zip(self.inputs.names, self.to_x(u).tolist(), strict=True))
