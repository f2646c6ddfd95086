"""Partial factors from a design point."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from surrel.base import checks
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.base.results import Record
from surrel.probability.cases import refuse_steps
from surrel.probability.inputs import Inputs, NormalSpace, as_inputs

_IDLE = 0.01  # an importance too small for its sign to mean anything
_FRACTILES = {"resistance": 0.05, "idle": 0.5, "load": 0.95}
_GREATEST_OFFSET = 0.1  # with the right inputs, the design point lies on the line along α, to within the search's error
_LONG_MOVE = 0.5  # over a longer move of the design point, α is likely to change


class PartialFactors(Record):
    """The result of `partial_factors`. The dicts are by random input.

    Attributes
    ----------
    for_beta : float
        The β to which the factors belong.
    role : dict
        "resistance", "load", or "idle" for an input with next to no effect, whose factor is NaN.
    characteristic, design : dict
        The characteristic and the design values.
    factor : dict
        Characteristic over design value for a resistance, and design over characteristic value for a load.
    warnings : tuple of str
    """

    title: ClassVar[str] = "Partial factors"
    for_beta: float
    role: dict[str, str]
    characteristic: dict[str, float]
    design: dict[str, float]
    factor: dict[str, float]
    warnings: tuple[str, ...] = ()


def partial_factors(
    result: Any,
    inputs: Inputs,
    *,
    beta: float | None = None,
    characteristic: Mapping[str, float] | None = None,
    fractile: Mapping[str, float] | None = None,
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
        By input: its characteristic value, or the probability below it. The default is 0.05 for a resistance
        and 0.95 for a load. EN 1990 has others for most loads, such as the mean of a permanent one.

    Notes
    -----
    The factors belong to this structure and this failure mode, and are no calibration for others. With `beta`,
    α is taken as unchanged; far from the present β, find the design with `design_value` first.

    References
    ----------
    EN 1990:2002, Basis of structural design, annex C.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=6, std=0.6)})
    >>> result = sr.reliability.form(sr.LimitState("R - S"), inputs)
    >>> factors = sr.engineering.partial_factors(result, inputs, beta=3.8)
    >>> round(factors.factor["R"], 2), round(factors.factor["S"], 2)
    (1.15, 1.05)
    """
    if not hasattr(result, "gamma"):
        raise SurrelError(f"partial_factors needs a result with a design point, as from form, not {shorten(result)}.")
    given = as_inputs(inputs)
    refuse_steps(given, "partial_factors", "Factors belong to one design situation")
    beta = None if beta is None else checks.between("beta", beta, 0, 30)
    _check_characteristic(NormalSpace(given), characteristic or {}, fractile or {})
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
    roles = {name: _role(result.gamma[name], float(inputs[name].ppf(0.5))) for name in space.names}
    values = _characteristic(space, roles, characteristic or {}, fractile or {})
    factors = {name: _factor(roles[name], values[name], design[name]) for name in space.names}
    if signed := [name for name in space.names if roles[name] != "idle" and math.isnan(factors[name])]:
        notes.append(f"{listing(signed)}: a factor needs values of one sign. Use the design value itself.")
    return PartialFactors(
        for_beta=distance,
        role=roles,
        characteristic=values,
        design={name: design[name] for name in space.names},
        factor=factors,
        warnings=tuple(notes),
    )


def _role(importance: float, median: float) -> str:
    """Return the role of an input's size: a suction that is written as negative is a load."""
    if abs(importance) < _IDLE:
        return "idle"
    return "load" if (importance > 0) == (median >= 0) else "resistance"


def _factor(role: str, characteristic: float, design: float) -> float:
    if role == "idle" or characteristic * design <= 0:
        return math.nan
    return design / characteristic if role == "load" else characteristic / design


def _check_characteristic(space: NormalSpace, values: Any, fractiles: Any) -> None:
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


def _characteristic(space: NormalSpace, roles: Mapping[str, str], values: Any, fractiles: Any) -> dict[str, float]:
    found = {}
    for name, role in roles.items():
        usual = _FRACTILES[role] if space.inputs[name].ppf(0.5) >= 0 else 1 - _FRACTILES[role]
        found[name] = float(values.get(name, space.inputs[name].ppf(fractiles.get(name, usual))))
    return found
