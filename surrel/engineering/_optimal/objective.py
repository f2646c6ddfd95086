"""The cost of a design, and its plain constraints. Neither needs a run."""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from surrel.base import checks
from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.base.expression import Expression
from surrel.engineering._optimal.variables import DesignVariables
from surrel.models.calling import Caller
from surrel.probability.designs import normal_design
from surrel.probability.inputs import Inputs

_COMPARISON = re.compile(r"(<=|>=|==|<|>)")
_PARAMETER = re.compile(r"`[^`]*`|(?<![\w.])([^\W\d]\w*\.[^\W\d]\w*)")  # as h.mean, unless it is in backticks
_SPREADS = ("std", "cov", "log_std")
_SCALING_DESIGNS = 64  # that show by how much the sides of a constraint differ
#: Of that difference. A constraint may be missed by so much, as a design has few digits.
_SLACK = 2e-5
_PROJECTION_OPTIONS = {"maxiter": 50, "ftol": 1e-10}


class Objective:
    """Functions of (n, k) designs.

    In them, the name of an input stands for its design value, or else for its mean. `named` has all names in the
    constraints, and `key` all that can be written down.
    """

    def __init__(self, variables: DesignVariables, cost: Any, constraints: Any) -> None:
        self.variables = variables
        self._places = _places(variables)
        if isinstance(cost, str):
            self._cost: Callable[[Mapping[str, Array]], Any] = self._parsed(cost, "the cost")
        elif callable(cost):
            self._cost = self._called(cost)
        else:
            raise SurrelError(f'The cost is an expression such as "b * h", or a function, not {shorten(cost)}.')
        texts = [constraints] if isinstance(constraints, str) else constraints
        if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
            raise SurrelError(f'constraints is a list such as ["h <= 2 * b"], not {shorten(constraints)}.')
        self.key = cost if isinstance(cost, str) else None, list(texts)
        self._comparisons = [comparison for text in texts for comparison in self._split(text)]
        self.named = {name for *sides, _ in self._comparisons for side in sides for name in side.names}
        self.is_equality = np.array([symbol == "==" for _, _, symbol in self._comparisons], dtype=bool)
        self._scales = np.ones(len(self._comparisons))
        margins = self.margins(self._spread(_SCALING_DESIGNS, np.random.default_rng(0)))
        self._scales = np.median(np.abs(margins), axis=0) + 1e-300

    def _parsed(self, text: str, where: str) -> Expression:
        expression = Expression(_PARAMETER.sub(lambda found: f"`{found[1]}`" if found[1] else found[0], text))
        for name in expression.names:
            if name not in self._places and name not in self.variables.inputs:
                raise unknown("name", name, [*self._places, *self.variables.inputs], where)
        return expression

    def _split(self, text: str) -> list[tuple[Expression, Expression, str]]:
        """Return each comparison as its greater side, its lesser side and its symbol."""
        parts = _COMPARISON.split(text.replace("≤", "<=").replace("≥", ">="))
        if len(parts) == 1:
            raise SurrelError(f'The constraint {shorten(text)} needs one of <=, >= and ==, as in "h <= 2 * b".')
        sides = [self._parsed(side, f"the constraint {shorten(text)}") for side in parts[::2]]
        pairs = zip(pairwise(sides), parts[1::2], strict=True)
        return [(b, a, symbol) if "<" in symbol else (a, b, symbol) for (a, b), symbol in pairs]

    def _called(self, function: Callable[..., Any]) -> Callable[[Mapping[str, Array]], Any]:
        """Return a function of the values by name, for one that takes a single design: by name, or as one dict."""
        names = list(dict.fromkeys([*self._places, *self.variables.inputs]))
        caller = Caller(function, Inputs(dict.fromkeys(names, 0.0)))

        def cost(row: Array) -> float:
            try:
                value = caller(row) if caller.by_name else function(dict(zip(names, row.tolist(), strict=True)))
            except Exception as error:
                how = "It gets one design: its values by the names of its parameters, or else as one dict."
                raise SurrelError(f"The cost function raised {type(error).__name__}: {error}. {how}") from error
            return checks.number("The cost", value)

        return lambda values: [cost(row) for row in np.column_stack([values[name] for name in names])]

    def _values(self, designs: Array) -> dict[str, Array]:
        variables = self.variables
        values = {name: np.full(len(designs), variables.inputs[name].mean) for name in variables.inputs}
        for owner in set(variables.owners) - self._places.keys():
            values[owner] = np.array([variables.law(owner, design).mean for design in designs])
        return values | {name: designs[:, place] for name, place in self._places.items()}

    def _finite(self, what: str, values: Any, designs: Array) -> Array:
        values = np.zeros(len(designs)) + values
        for design in designs[~np.isfinite(values)]:
            where = listing(f"{name} = {value:.6g}" for name, value in self.variables.by_name(design).items())
            raise SurrelError(f"{what} has no finite value at {where}. Narrow the bounds.")
        return values

    def costs(self, designs: Array) -> Array:
        return self._finite("The cost", self._cost(self._values(designs)), designs)

    def margins(self, designs: Array) -> Array:
        """Return by how much each comparison holds, without its units, shape (n, comparisons)."""
        values = self._values(designs) if self._comparisons else {}
        margins = [self._finite("A constraint", a(values) - b(values), designs) for a, b, _ in self._comparisons]
        return np.reshape(margins, (len(margins), len(designs))).T / self._scales

    def _violations(self, designs: Array) -> Array:
        margins = self.margins(designs)
        return np.where(self.is_equality, np.abs(margins), -margins).max(axis=1, initial=0.0)

    def allows(self, designs: Array) -> Array:
        """Return which designs lie within the bounds and meet the constraints."""
        inside = self.variables.holds(designs)
        inside[inside] = self._violations(designs[inside]) <= _SLACK
        return inside

    def rounded(self, design: Array, fixed: Array | None = None) -> Array:
        """Return a design with few digits. Where that would break a constraint, a value is rounded the other way.

        That is none of those at the places `fixed`.
        """
        variables = self.variables
        for _ in range(len(design) + 1):
            steps = np.delete(np.diag(variables.last_digits(design)), [] if fixed is None else fixed, axis=0)
            nearby = design + np.vstack([np.zeros(len(design)), steps, -steps])
            nearby = np.column_stack([variables.rounded(column, place) for place, column in enumerate(nearby.T)])
            nearby = np.clip(nearby, variables.lower, variables.upper)
            best = int(self._violations(nearby).argmin())
            design = nearby[best]
            if not best:
                break
        return design

    def _spread(self, n: int, rng: np.random.Generator) -> Array:
        return self.variables.lower + self.variables.ranges * ndtr(normal_design(n, len(self.variables), "lhs", rng))

    def designs(self, n: int, fewest: int, rng: np.random.Generator) -> Array:
        """Return those of `n` evenly spread designs that are allowed, and if need be others that are moved until so."""
        designs = self._spread(n, rng)
        allowed = self.allows(designs)
        for row in np.flatnonzero(~allowed):
            if allowed.sum() < fewest:
                designs[row] = self._nearest_allowed(designs[row])
                allowed[row] = self.allows(designs[[row]])[0]
        if not allowed.any():
            raise SurrelError(f"No design within the bounds was found that meets {listing(self.key[1])}.")
        return designs[allowed]

    def _nearest_allowed(self, design: Array) -> Array:
        lower, ranges = self.variables.lower, self.variables.ranges
        start = (design - lower) / ranges

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {"type": kind, "fun": lambda shares: self.margins((lower + ranges * shares)[None])[0, rows]}

        found = minimize(
            lambda shares: ((shares - start) @ (shares - start), 2 * (shares - start)),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[constraint("eq", self.is_equality), constraint("ineq", ~self.is_equality)],
            options=_PROJECTION_OPTIONS,
        )
        return np.clip(lower + ranges * found.x, lower, self.variables.upper)


def _places(variables: DesignVariables) -> dict[str, int]:
    """Return the place in a design of each value, also under the name of an input whose size it alone sets."""
    places = {name: place for place, name in enumerate(variables.names)}
    for owner in dict.fromkeys(variables.owners):
        own = [i for i, name in enumerate(variables.names) if variables.owners[i] == owner and not _is_spread(name)]
        if len(own) == 1:
            places[owner] = own[0]
    return places


def _is_spread(name: str) -> bool:
    return "." in name and name.rpartition(".")[2] in _SPREADS
