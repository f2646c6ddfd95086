"""Partial factors from a design point."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from surrel.base import checks
from surrel.base.display import FullTable, Table, cell
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.base.results import Record
from surrel.engineering._design.characteristic import IDLE, at_fractile, is_divided, own_or_conventional, role_of
from surrel.probability.cases import refuse_steps
from surrel.probability.distribution import Distribution
from surrel.probability.inputs import Inputs, NormalSpace, as_inputs

_GREATEST_OFFSET = 0.1  # with the right inputs, the design point lies on the line along α, to within the search's error
_LONG_MOVE = 0.5  # over a longer move of the design point, α is likely to change


class PartialFactors(Record):
    """The result of `partial_factors`. The dicts have every input.

    Attributes
    ----------
    for_beta : float
        The β to which the factors belong.
    role : dict
        "resistance", "load", "favourable load", "constant", or "idle" for an input with next to no effect.
    characteristic, design : dict
        The characteristic value Xk and the design value Xd.
    basis : dict
        Where Xk comes from: it is "given" here, the input's "own", or "assumed" by a convention that the text names.
    factor, formula : dict
        The factor, and whether it is "Xk / Xd", as for a resistance, or "Xd / Xk", as for any load. It is NaN if the
        two differ in sign.
    warnings : tuple of str
    """

    title: ClassVar[str] = "Partial factors"
    for_beta: float
    role: dict[str, str]
    basis: dict[str, str]
    characteristic: dict[str, float]
    design: dict[str, float]
    formula: dict[str, str]
    factor: dict[str, float]
    warnings: tuple[str, ...] = ()

    def _tables(self) -> list[Table]:
        return [FullTable(*super()._tables()[-1])]

    def _heading(self) -> str:
        return f"{self.title} for beta {cell(self.for_beta)}"


def partial_factors(
    result: Any,
    inputs: Inputs,
    *,
    beta: float | None = None,
    characteristic: Mapping[str, float] | None = None,
    fractile: Mapping[str, float] | None = None,
    loads: str | Sequence[str] = (),
) -> PartialFactors:
    """Return the partial factors that lead from the characteristic values to the design point. It runs nothing.

    Parameters
    ----------
    result
        The result of `form`, `sorm`, `response_surface` or `design_value`.
    inputs : Inputs
        Those of that analysis.
    beta : float, optional
        A target. The design point is moved along α to this distance. By default it stays where it is.
    characteristic, fractile : dict, optional
        By input: its characteristic value, or the probability below it. The default is the input's own
        `characteristic` or `nominal` value, and without one a conventional value, which `basis` names.
    loads : list of str, optional
        The inputs that are loads. A load that helps cannot be told from a resistance otherwise, unless it has a
        `period` or a Gumbel or Fréchet distribution.

    Notes
    -----
    The conventional values are the 98% fractile of one year for a load with a `period`, 1 for a model factor, the mean
    for a dimension and for a load with a CoV up to 0.1, and else the 5% fractile of a resistance and the 95% fractile
    of a load. The kind of an input is guessed from its distribution and its unit, so check `basis`.

    The factors belong to this structure and this failure mode, and are no calibration for others. With `beta`,
    α is taken as unchanged; far from the present β, find the design with `design_value` first.

    References
    ----------
    EN 1990:2002, Basis of structural design, section 4 and annex C.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(nominal=5, bias=1.2, cov=0.1)})
    >>> result = sr.reliability.form(sr.LimitState("R - S"), inputs)
    >>> factors = sr.engineering.partial_factors(result, inputs, beta=3.8)
    >>> round(factors.factor["R"], 2), round(factors.factor["S"], 2)
    (1.15, 1.47)
    >>> factors.basis
    {'R': 'assumed: 5% fractile', 'S': 'own nominal value'}
    """
    if not hasattr(result, "gamma"):
        raise SurrelError(f"partial_factors needs a result with a design point, as from form, not {shorten(result)}.")
    given = as_inputs(inputs)
    refuse_steps(given, "partial_factors", "Factors belong to one design situation")
    beta = None if beta is None else checks.between("beta", beta, 0, 30)
    values, fractiles, loads = characteristic or {}, fractile or {}, [loads] if isinstance(loads, str) else loads
    _check_options(NormalSpace(given), values, fractiles, loads)
    if not (result.converged and result.design_point):
        raise SurrelError("The analysis did not converge on a design point, so there is none to take factors from.")
    space = NormalSpace(getattr(result, "inputs", None) or given)
    inputs, point = space.inputs, result.design_point
    if missing := [name for name in given if name not in point]:
        raise SurrelError(f"The result has no input {listing(missing)}. Give the inputs of that analysis.")
    u = space.to_u(np.array([point[name] for name in inputs]))
    alpha = np.array([result.alpha[name] for name in space.names])
    present = float(alpha @ u)
    notes = list(result.warnings)
    if not np.linalg.norm(u - present * alpha) < _GREATEST_OFFSET or abs(np.linalg.norm(alpha) - 1) > 1e-6:
        raise SurrelError("These inputs do not have the distributions that the result was found with.")
    distance = present if beta is None else beta
    if abs(distance - present) > _LONG_MOVE:
        notes.append(f"The design point is moved from beta {present:.2f} to {distance:.2f} with alpha unchanged.")
    design = space.point(distance * alpha) if beta is not None else point
    rows = {
        name: _row(inputs[name], result.gamma[name], design[name], name in loads, values.get(name), fractiles.get(name))
        for name in inputs
    }
    if signed := [name for name, row in rows.items() if math.isnan(row.factor) and row.role != IDLE]:
        notes.append(f"{listing(signed)}: a factor needs values of one sign, and not 0. Use the design value itself.")
    columns: dict[str, Any] = {key: {name: getattr(row, key) for name, row in rows.items()} for key in _Row._fields}
    return PartialFactors(for_beta=distance, **columns, units=inputs.units, warnings=tuple(notes))


class _Row(NamedTuple):
    role: str
    basis: str
    characteristic: float
    design: float
    formula: str
    factor: float


def _row(
    law: Distribution, importance: float, design: float, is_load: bool, value: float | None, fractile: float | None
) -> _Row:
    """Return one input's entries. `value` and `fractile` are the caller's, if any."""
    role = role_of(law, importance, design, is_load)
    if value is not None:
        characteristic, basis = float(value), "given value"
    elif fractile is not None:
        characteristic, basis = at_fractile(law, fractile)
    else:
        characteristic, basis = own_or_conventional(law, role, design)
    divides = is_divided(law, role, characteristic, is_load)
    if characteristic * design > 0:
        factor = characteristic / design if divides else design / characteristic
    else:
        factor = 1.0 if characteristic == design else math.nan
    formula = "Xk / Xd" if divides else "Xd / Xk"
    return _Row(role, basis, characteristic, design, formula, factor)


def _check_options(space: NormalSpace, values: Any, fractiles: Any, loads: Any) -> None:
    if not isinstance(loads, list | tuple | set) or not all(isinstance(name, str) for name in loads):
        raise SurrelError(f"loads must be a list of input names, not {shorten(loads)}.")
    for name in loads:
        if name not in space.inputs:
            raise unknown("input", name, space.inputs.names, "loads")
    for option, table in (("characteristic", values), ("fractile", fractiles)):
        if not isinstance(table, Mapping):
            raise SurrelError(f"{option} must be a dict by input name, not {shorten(table)}.")
        for name in table:
            if name not in space.names:
                raise unknown("random input", name, space.names, option)
    if twice := [name for name in values if name in fractiles]:
        raise SurrelError(f"{listing(twice)}: give a characteristic value or a fractile, not both.")
    for name, fractile in fractiles.items():
        checks.between(f"The fractile of {name}", fractile, 0, 1)
    for name, value in values.items():
        checks.number(f"The characteristic value of {name}", value)
