"""Whether FORM can be trusted on a limit state, and what to use if not."""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from numpy.linalg import norm
from scipy.special import ndtr

from surrel.base.checks import Seed
from surrel.base.error_sources import ErrorSource
from surrel.base.results import DETAIL, Result
from surrel.models.runner import Runner
from surrel.probability.cases import refuse_steps
from surrel.probability.inputs import Inputs
from surrel.reliability._form.curvature import FORMULAS_AGREE, fit_paraboloid, second_order_pfs
from surrel.reliability.first_order import failed_runs_warning, find_design_points
from surrel.reliability.results import FLAT_SURFACE
from surrel.reliability.search.hlrf import Descent, no_design_point
from surrel.reliability.search.surface import Surface, generic_directions

_FULL_CURVATURE_INPUTS = 15  # with more, the mixed derivatives would take over 200 runs
_LEAST_NOISE = 0.01  # in standard normal space: half of FORM's tolerance
_LEAST_CURVATURE_EFFECT = 0.1  # on log pf, which moves a β of 3 to 5 by about 0.02
_LEAST_JOINT_RATIO = 1.05  # of all design points' pf to the nearest one's
_GREATEST_MISFIT = 0.15  # stricter than the warning of `sorm`, so that it is not recommended only to warn
_KINK_SPACINGS = (0.4, 0.2, 0.1, 0.05, 0.025)
_LEAST_KINK = 1e-3  # a second difference of this share of the slope is too small to matter

_FEW_PROBES = ErrorSource("assumption", "a check of g at few points", remedy=FLAT_SURFACE.remedy)


class FormCheck(Result):
    """The result of `check_form`. `warnings` explains each finding.

    Attributes
    ----------
    recommended : str
        The cheapest method that the findings allow. For a slow model, `assess` replaces any sampler.
    findings : tuple of str
        Any of "noise", "kink", "curvature", "several design points", "no design point" and "failed runs".
    beta_form : float
        The distance to the nearest design point.
    noise : float
        The scatter of g, as a distance in standard normal space.
    curvature_factor : float
        The second-order pf over the first-order one; NaN if the curvature is too strong to tell.
    """

    method: ClassVar[str] = "check_form"
    title: ClassVar[str] = "FORM check"
    _method_errors = (FLAT_SURFACE, _FEW_PROBES)
    recommended: str
    findings: tuple[str, ...]
    beta_form: float
    noise: float
    curvature_factor: float
    design_points: tuple[dict[str, Any], ...] = field(metadata=DETAIL)


def check_form(model: Any, inputs: Inputs, *, seed: Seed = None) -> FormCheck:
    """Test what FORM assumes: one design point, on a smooth and nearly flat surface.

    Parameters
    ----------
    model, inputs, seed
        As for `form`, which is run with `explore`.

    Notes
    -----
    It takes about 130 runs more than FORM, and those for the curvature. Kinks are sought along two lines
    only, and with more than 15 inputs only the mean curvature is measured, so a clean check is no proof.

    References
    ----------
    Koduru and Haukaas, Feasibility of FORM in finite element reliability analysis, part I: statics.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"U": sr.Normal(mean=0, std=1), "V": sr.Normal(mean=0, std=1)})
    >>> check = sr.reliability.check_form(sr.LimitState("3 - U + 0.15 * V**2"), inputs)
    >>> check.findings, check.recommended
    (('curvature',), 'sorm')
    """
    runner = Runner(model, inputs)
    refuse_steps(runner.inputs, "check_form")
    points = find_design_points(runner, explore=True, seed=seed)
    best, surface = points.best, points.surface
    findings: dict[str, str] = {}
    noise = surface.noise_distance(best.slope) if best.slope > 0 else 0.0
    if noise > _LEAST_NOISE:
        findings["noise"] = f"g scatters by {noise:.2g} standard deviations of the inputs, which disturbs its gradient."
    if best.slope > 0 and _has_kink(surface, best):
        findings["kink"] = "g has a kink or a jump near the design point, as where the failure mode changes."
    factor, sorm_holds = math.nan, False
    if best.converged:
        ratio = points.joint_pf / ndtr(-best.beta)
        if not ratio < _LEAST_JOINT_RATIO:
            count = len(points.found)
            findings["several design points"] = f"{count} design points give {ratio:.2g} times the nearest one's pf."
        factor, sorm_holds = _curvature_factor(surface, best)
        if not (sorm_holds and abs(math.log(factor)) < _LEAST_CURVATURE_EFFECT):
            size = f"by a factor of {factor:.2g}" if sorm_holds else "and SORM cannot correct it"
            findings["curvature"] = f"The surface is not flat: FORM's pf is off, {size}."
    else:
        findings["no design point"] = no_design_point(best.reason)
    if runner.n_failed_runs:
        findings["failed runs"] = failed_runs_warning(runner, points)
    return FormCheck(
        recommended=_recommended(list(findings), sorm_holds),
        findings=tuple(findings),
        beta_form=best.beta if best.converged else math.nan,
        noise=noise,
        curvature_factor=factor,
        design_points=points.listed(runner.space),
        converged=True,
        **runner.result_fields(*findings.values()),
    )


def _recommended(findings: list[str], sorm_holds: bool) -> str:
    if not findings:
        return "form"
    if findings == ["curvature"] and sorm_holds:
        return "sorm"
    return "subset_simulation" if "no design point" in findings else "importance_sampling"


def _curvature_factor(surface: Surface, end: Descent) -> tuple[float, bool]:
    """Return SORM's factor on pf, and whether SORM can be trusted."""
    shape = fit_paraboloid(surface, end, mixed=surface.dim <= _FULL_CURVATURE_INPUTS)
    pfs = second_order_pfs(end.beta, shape.curvatures)
    ratio = np.max(list(pfs.values())) / np.min(list(pfs.values()))
    sorm_holds = bool(ratio < FORMULAS_AGREE and shape.misfit < _GREATEST_MISFIT)
    return pfs["hohenbichler"] / float(ndtr(-end.beta)), sorm_holds


def _has_kink(surface: Surface, end: Descent) -> bool:
    """Close in on the largest second difference along a line across the surface, and along one within it."""
    tangent = generic_directions(1, surface.dim)[0]
    tangent = tangent - (tangent @ end.alpha) * end.alpha
    for direction in [end.alpha, tangent / norm(tangent)] if norm(tangent) > 0.01 else [end.alpha]:
        centre = 0.0
        largest: list[float] = []
        for spacing in _KINK_SPACINGS:
            offsets = centre + spacing * (np.arange(-2, 3) if largest else np.arange(-3, 4))
            second = np.nan_to_num(np.abs(np.diff(surface.values(end.u + np.outer(offsets, direction)), 2)))
            centre = offsets[1 + np.argmax(second)]
            largest.append(second.max())
        # At a quarter and a sixteenth of the spacing it is 16 and 256 times smaller if g is smooth, but only 4 and
        # 16 times at a kink. The limits lie between.
        if largest[-1] > max(largest[-3] / 9, largest[0] / 60, _LEAST_KINK * end.slope, 10 * surface.noise):
            return True
    return False
