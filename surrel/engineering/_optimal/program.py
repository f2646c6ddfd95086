"""The cheapest design by some local models of β, as a smooth nonlinear program."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from surrel.base.checks import Array
from surrel.engineering._optimal.local_beta import LocalBeta
from surrel.engineering._optimal.objective import Objective

#: A design is cheaper only if it saves this share of the cost.
LEAST_SAVING = 3e-4
_LEAST_SHORTFALL = 1e-3  # in β; any less is the solver's own tolerance
#: For each unit of β that is missing, in changes of the cost across the bounds. No saving makes up for that.
_PENALTY = 30.0
_STEP = 1e-4  # of the differences, as a share of each range; g has single precision
_OPTIONS = {"maxiter": 40, "ftol": 1e-6}
#: Earlier models keep the search from modes that the latest has not seen. Each lies at least this far above the latest
#: where that was sampled, so that none can hide the optimum.
_GUARD_GAP = 0.05


class Solution(NamedTuple):
    """A design with each β by the `local` models. `shortfall` sums what they lack, and is infinite if not allowed."""

    design: Array
    cost: float
    betas: Array
    shortfall: float
    local: Sequence[LocalBeta]

    def beats(self, other: "Solution") -> bool:
        """Return whether it comes nearer to its aims, or meets them at a lower cost."""
        if self.shortfall or other.shortfall:
            return self.shortfall < other.shortfall
        return self.cost < other.cost - LEAST_SAVING * abs(other.cost)


class Program:
    """The least cost at which each β reaches its aim, or else the least shortfall.

    `local` has a model of each β, and `earlier` has such lists from other designs. `optimism` is as for those.
    """

    def __init__(
        self,
        objective: Objective,
        local: Sequence[LocalBeta],
        earlier: Sequence[Sequence[LocalBeta]],
        aims: Array,
        optimism: float = 0.0,
    ) -> None:
        self._objective, self._local, self._aims, self._optimism = objective, local, aims, optimism
        self._models = list(local)
        centre = local[0].design
        least = np.minimum([model.at(centre[None])[0] for model in local], aims) + _GUARD_GAP
        for guards in earlier:
            for guard, beta in zip(guards, least, strict=True):
                self._models.append(guard if guard.at(centre[None])[0] >= beta else guard.through(centre, beta))
        self._limit_state = np.arange(len(self._models)) % len(local)

    def _excess(self, designs: Array) -> Array:
        """Return each model's β over its aim, shape (n, models). The far ends are drawn in, which helps the solver."""
        betas = np.column_stack([model.at(designs, self._optimism) for model in self._models])
        return np.arcsinh(betas - self._aims[self._limit_state])

    def at(self, designs: Array) -> list[Solution]:
        """Return designs as they are."""
        excess = self._excess(designs).reshape(len(designs), -1, len(self._local)).min(axis=1)
        shortfalls = _penalty(np.where(excess < -_LEAST_SHORTFALL, -excess, 0.0))
        shortfalls[~self._objective.allows(designs)] = np.inf
        rows = zip(designs, self._objective.costs(designs), self._aims + np.sinh(excess), shortfalls, strict=True)
        return [Solution(design, float(cost), betas, float(lack), self._local) for design, cost, betas, lack in rows]

    def solve(self, start: Array, fixed: Array | None = None) -> Solution:
        """Search from a design by SLSQP, without changing its values at the places `fixed`.

        The unknowns are each value as a share of its range, and then each limit state's shortfall.
        """
        objective, variables, k = self._objective, self._objective.variables, len(start)
        is_free = ~np.isin(np.arange(k), [] if fixed is None else fixed)
        origin = (start - variables.lower) / variables.ranges
        of_shortfalls = np.eye(len(self._local))[self._limit_state]
        latest: dict[bytes, tuple[Array, Array]] = {}

        def design_at(shares: Array) -> Array:
            designs = np.clip(variables.lower + variables.ranges * shares, variables.lower, variables.upper)
            return np.where(is_free, designs, start)

        def with_slopes(unknowns: Array) -> tuple[Array, Array]:
            """Return the cost, each model's excess and each plain margin, and their slopes by the shares."""
            shares = unknowns[:k]
            if shares.tobytes() not in latest:
                steps = np.where(shares + _STEP > 1, -_STEP, _STEP)
                designs = design_at(np.vstack([shares, shares + np.diag(steps)]))
                values = np.column_stack([objective.costs(designs), self._excess(designs), objective.margins(designs)])
                latest[shares.tobytes()] = values[0], (values[1:] - values[0]).T / steps
            return latest[shares.tobytes()]

        values, slopes = with_slopes(origin)
        scale = np.abs(slopes[0]).sum() or abs(values[0]) or 1.0
        lacking = np.maximum(-values[1 : 1 + len(self._models), None] * of_shortfalls, 0).max(axis=0)

        def penalised_cost(unknowns: Array) -> tuple[float, Array]:
            values, slopes = with_slopes(unknowns)
            gradient = np.r_[slopes[0] / scale, _PENALTY * (1 + unknowns[k:]) * (1 + 3 * unknowns[k:])]
            return values[0] / scale + _PENALTY * float(_penalty(unknowns[k:])), gradient

        elastic = np.vstack([of_shortfalls, np.zeros((len(objective.is_equality), len(self._local)))])
        is_equality = np.r_[np.zeros(len(self._models), dtype=bool), objective.is_equality]

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda unknowns: (with_slopes(unknowns)[0][1:] + elastic @ unknowns[k:])[rows],
                "jac": lambda unknowns: np.hstack([with_slopes(unknowns)[1][1:], elastic])[rows],
            }

        found = minimize(
            penalised_cost,
            np.r_[origin, lacking],
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * k + [(0, None)] * len(lacking),
            constraints=[constraint("eq", is_equality), constraint("ineq", ~is_equality)],
            options=_OPTIONS,
        )
        before, after = self.at(np.array([start, design_at(np.nan_to_num(found.x[:k]))]))
        return before if before.beats(after) else after


def _penalty(shortfalls: Array) -> Array:
    """Sum shortfalls along the last axis. The power shares them out among limit states that oppose each other."""
    return (shortfalls * (1 + shortfalls) ** 2).sum(axis=-1)
