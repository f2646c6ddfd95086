"""The second-order reliability method."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from surrel.base import checks
from surrel.base.checks import Seed
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.reliability._form.curvature import FORMULAS_AGREE, Paraboloid, fit_paraboloid, second_order_pfs
from surrel.reliability.by_case import by_case
from surrel.reliability.first_order import FormResult, design_point_fields, find_design_points, unconverged_fields
from surrel.reliability.results import FLAT_SURFACE, beta_of
from surrel.reliability.search.design_points import MAX_ITERATIONS, TOLERANCE, DesignPoints
from surrel.sampling.half_spaces import beyond_all

_FORMULAS = ("tvedt", "hohenbichler", "breitung")  # from the most accurate to the most widely applicable
_MOST_SADDLES = 3
_GREATEST_MISFIT = 0.25  # of pf, which moves a β of 3 to 5 by about 0.05


class SormResult(FormResult):
    """The result of `sorm`: all that `FormResult` has, with `pf` and `beta` corrected for curvature.

    Attributes
    ----------
    beta_form : float
        The distance to the nearest design point.
    pf_breitung, pf_hohenbichler, pf_tvedt : float
        NaN where a formula does not apply.
    curvatures : tuple of float
        Principal curvatures at the nearest design point; positive ones make the failure region smaller.
    """

    method: ClassVar[str] = "sorm"
    title: ClassVar[str] = "SORM"
    _method_errors = (replace(FLAT_SURFACE, description="SORM's paraboloid"),)
    _counts_nearest_alone = False
    beta_form: float = math.nan
    pf_breitung: float = math.nan
    pf_hohenbichler: float = math.nan
    pf_tvedt: float = math.nan
    curvatures: tuple[float, ...] = ()


def sorm(
    model: Any,
    inputs: Inputs,
    *,
    formula: str = "tvedt",
    start: Mapping[str, float] | None = None,
    explore: bool = False,
    step: float | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
) -> SormResult:
    """Correct FORM for the curvature of the surface at each design point that it finds.

    Parameters
    ----------
    model, inputs, start, explore, step, tolerance, max_iterations, seed
        As for `form`.
    formula : {"tvedt", "hohenbichler", "breitung"}
        Which one gives `pf`. Where it does not apply the next does, with a warning.

    Returns
    -------
    SormResult
        Without a design point, or where no formula applies, `converged` is False and `pf` is NaN.

    Notes
    -----
    The curvatures of d inputs cost about d² runs. All three formulas are asymptotic in β and assume a
    paraboloid; a warning comes when they disagree, or when g departs from the paraboloid nearby.

    References
    ----------
    Breitung (1984), Asymptotic approximations for multinormal integrals, J. Eng. Mech. 110(3).
    Hohenbichler and Rackwitz (1988), Improvement of second-order reliability estimates by importance
    sampling, J. Eng. Mech. 114(12). Tvedt's three-term formula is as in the manual of OpenTURNS, `SORMResult`.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"U": sr.Normal(mean=0, std=1), "V": sr.Normal(mean=0, std=1)})
    >>> result = sr.reliability.sorm(sr.LimitState("3 - U + 0.1 * V**2"), inputs)
    >>> round(result.beta_form, 2), round(result.beta, 2)
    (3.0, 3.08)
    """
    checks.choice("formula", formula, _FORMULAS)
    options = start, explore, step, tolerance, max_iterations, seed
    return by_case(lambda own: _sorm(own, find_design_points(own, *options), formula), Runner(model, inputs), "sorm")


def _sorm(runner: Runner, points: DesignPoints, formula: str) -> SormResult:
    candidates = _FORMULAS[_FORMULAS.index(formula) :]
    shapes = _paraboloids(points)
    if not shapes or any(np.isnan(shape.curvatures).any() for shape in shapes):
        warning = "Runs around the design point failed, so its curvature is unknown. Use form or sampling."
        return SormResult(**unconverged_fields(runner, points, warning))
    each = [second_order_pfs(end.beta, shape.curvatures) for end, shape in zip(points.found, shapes, strict=True)]
    pfs = {name: _joint_pf(points, [pf[name] for pf in each]) for name in _FORMULAS}
    fields: dict[str, Any] = {f"pf_{name}": pf for name, pf in pfs.items()}
    fields |= {"beta_form": points.best.beta, "curvatures": tuple(shapes[0].curvatures.tolist())}
    used = next((name for name in candidates if not math.isnan(pfs[name])), None)
    if used is None:
        warning = "The surface is too strongly curved for SORM. Use importance_sampling."
        return SormResult(**fields, **unconverged_fields(runner, points, warning))
    warnings = _warnings(points, shapes[0], pfs)
    if used != formula:
        warnings.append(f"The surface is too curved for the {formula.title()} formula; pf is {used.title()}'s.")
    return SormResult(pf=pfs[used], **fields, **design_point_fields(runner, points, beta_of(pfs[used]), warnings))


def _paraboloids(points: DesignPoints, saddles_left: int = _MOST_SADDLES) -> list[Paraboloid]:
    """Fit each design point's paraboloid, after leaving any point that this shows to be a saddle."""
    if not points.best.converged:
        return []
    shapes = [fit_paraboloid(points.surface, end) for end in points.found]
    for end, shape in zip(points.found, shapes, strict=True):
        if shape.is_saddle and saddles_left:
            points.leave_saddle(end, shape.axes[np.argmin(end.beta * shape.curvatures)])
            return _paraboloids(points, saddles_left - 1)
    return shapes


def _joint_pf(points: DesignPoints, pfs: list[float]) -> float:
    if np.isnan(pfs).any():
        return math.nan
    return pfs[0] if len(pfs) == 1 else beyond_all([beta_of(pf) for pf in pfs], [end.alpha for end in points.found])


def _warnings(points: DesignPoints, shape: Paraboloid, pfs: dict[str, float]) -> list[str]:
    findings = []
    if len(points.found) > 1:
        findings.append(f"pf adds up {len(points.found)} design points, and there may be more.")
    tails = [min(pf, 1 - pf) for pf in pfs.values() if not math.isnan(pf)]
    if max(tails) > FORMULAS_AGREE * min(tails):
        ratio = max(tails) / min(tails)
        findings.append(f"The SORM formulas differ by a factor of {ratio:.2g}, so none is to be trusted.")
    if not shape.misfit < _GREATEST_MISFIT:
        findings.append("The surface is no paraboloid near the design point, so pf may be far off.")
    return [f"{finding} Use importance_sampling." for finding in findings]
