"""Bounds on pf for a failure surface that encloses the origin."""

import math
from collections.abc import Iterator
from dataclasses import field, replace
from typing import Any, ClassVar

from scipy.special import chdtrc

from surrel.base.checks import Seed
from surrel.base.error_sources import EXTRAPOLATION, SURROGATE_ERROR, ErrorSource
from surrel.base.results import DETAIL, Result
from surrel.models.runner import Runner
from surrel.probability.cases import refuse_steps
from surrel.probability.inputs import Inputs
from surrel.reliability.first_order import find_design_points, search_warnings, unconverged_fields
from surrel.reliability.surrogate_error import effect_at_design_point
from surrel.sampling.half_spaces import union

_CONVEX = ErrorSource(
    "assumption", "a convex safe region whose nearest point was found", remedy="Confirm it with subset_simulation."
)


class ClosedBoundsResult(Result):
    """The result of `closed_bounds`.

    Attributes
    ----------
    two_plane, sphere : float
        The lower and the upper bound on pf.
    beta_form : float
        The distance to the nearest design point.
    beta_range, extrapolated, design_points
        As in `FormResult`.
    """

    method: ClassVar[str] = "closed_bounds"
    title: ClassVar[str] = "Bounds for a closed surface"
    _method_errors = (_CONVEX,)
    two_plane: float = math.nan
    sphere: float = math.nan
    beta_form: float = math.nan
    beta_range: tuple[float, float] | None = None
    design_points: tuple[dict[str, Any], ...] = field(default=(), metadata=DETAIL)
    extrapolated: bool = field(default=False, metadata=DETAIL)

    def _own_errors(self) -> Iterator[ErrorSource]:
        if self.beta_range is not None:
            yield replace(SURROGATE_ERROR, beta_span=self.beta_range)
        if self.extrapolated:
            yield EXTRAPOLATION


def closed_bounds(model: Any, inputs: Inputs, *, seed: Seed = None) -> ClosedBoundsResult:
    """Bound pf where the safe region is closed, as for the peak or energy of a random vibration.

    The lower bound is the probability beyond the tangent planes at the nearest design point and at the one
    opposite: 2Φ(−β) if g is symmetric. The upper bound is that outside the sphere of radius β.

    Parameters
    ----------
    model, inputs, seed
        As for `form`, which is run with `explore`.

    Returns
    -------
    ClosedBoundsResult
        Not converged if there is no design point on the opposite side.

    Notes
    -----
    The lower bound needs a convex safe region, and the upper one needs the nearest design point to have been
    found. With many inputs the upper bound nears 1 and says nothing: use `subset_simulation`.

    References
    ----------
    Koduru and Haukaas, Feasibility of FORM in finite element reliability analysis, part II: dynamics, who take the
    sphere from Fiessler et al. (1979).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"U": sr.Normal(mean=0, std=1), "V": sr.Normal(mean=0, std=1)})
    >>> bounds = sr.reliability.closed_bounds(sr.LimitState("9 - U**2 - 0.5 * V**2"), inputs)
    >>> round(bounds.two_plane, 4), round(bounds.sphere, 4)
    (0.0027, 0.0111)
    """
    runner = Runner(model, inputs)
    refuse_steps(runner.inputs, "closed_bounds")
    points = find_design_points(runner, explore=True, seed=seed)
    if points.found:
        points.search(-points.found[0].u)
    near = points.best
    opposite = [end for end in points.found if end.alpha @ near.alpha < 0]
    if not opposite or not near.converged or near.beta <= 0:
        why = "The surface does not enclose the origin, so the bounds do not apply. Use form or importance_sampling."
        return ClosedBoundsResult(**unconverged_fields(runner, points, why))
    far = min(opposite, key=lambda end: float(end.alpha @ near.alpha))
    two_plane = union([near.beta, far.beta], [near.alpha, far.alpha])
    sphere = max(two_plane, float(chdtrc(runner.space.dim, near.beta**2)))  # |u|² is chi-squared
    warnings = search_warnings(runner, points)
    if sphere > 10 * two_plane:
        warnings.append("The bounds are more than a factor of 10 apart. Use subset_simulation for an estimate.")
    error = effect_at_design_point(runner, near.u, near.alpha, near.beta)
    return ClosedBoundsResult(
        two_plane=two_plane,
        sphere=sphere,
        beta_form=near.beta,
        **error.fields(),
        design_points=points.listed(runner.space),
        converged=True,
        **runner.result_fields(*warnings, *error.warnings),
    )
