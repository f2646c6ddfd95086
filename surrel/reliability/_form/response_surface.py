"""The adaptive quadratic response surface."""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from numpy.linalg import norm
from scipy.special import ndtr

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.errors import SurrelError
from surrel.base.results import BULK
from surrel.models.runner import Runner
from surrel.probability.cases import refuse_steps
from surrel.probability.distribution import Z95
from surrel.probability.inputs import Inputs
from surrel.reliability.first_order import FormResult, design_point_fields
from surrel.reliability.search.branches import search_other_branches
from surrel.reliability.search.design_points import DesignPoints
from surrel.reliability.search.hlrf import Descent, descend
from surrel.reliability.search.surface import Surface, generic_directions

_CROSS_TERM_INPUTS = 4  # with more inputs, the cross terms cost almost as many runs as the rest of a star
_LONGEST_MOVE = 4.0  # a quadratic says little this far from its star
_SHORTEST_ARM = 0.375  # three halvings of the default, and still long enough to ride over noise
_CHECK_ARM = 0.7  # the two runs that measure the surface's error lie at this share of an arm
_LEAST_SLOPE = 1e-3  # as a share of g at the centre; with less the surface is flat
_RETREAT = 0.5  # how far the centre moves back from a design point whose run has failed
_ALLOWED_MISS = 0.05  # the true run may miss the design point by the surface's error, but by no more than this
_GREATEST_ERROR = 0.2  # of β, for the surface's own error
_SURFACE_TOLERANCE = 1e-3  # a search on the fitted surface costs no runs, so it is strict
_SURFACE_ITERATIONS = 100


class ResponseSurfaceResult(FormResult):
    """The result of `response_surface`: FORM on the last surface; see `FormResult`.

    Attributes
    ----------
    betas : tuple of float
        β on each surface in turn.
    surrogate : QuadraticSurface or None
        The last surface of g. It holds only near the design point.
    """

    method: ClassVar[str] = "response_surface"
    title: ClassVar[str] = "Adaptive response surface"
    betas: tuple[float, ...] = ()
    surrogate: Any = field(default=None, metadata=BULK)


def response_surface(
    model: Any,
    inputs: Inputs,
    *,
    cross_terms: bool | None = None,
    spread: float = 3.0,
    tolerance: float = 0.01,
    max_iterations: int = 12,
    seed: Seed = None,
) -> ResponseSurfaceResult:
    """Fit a quadratic to a star of runs, find its design point, and move the star there until β settles.

    Parameters
    ----------
    model
        The limit state, as any kind of model with one output.
    inputs : Inputs
    cross_terms : bool, optional
        Whether the surface has products of inputs. By default it has, for up to four inputs.
    spread : float
        The arms of the first star, in standard normal units. They halve with each star, down to 0.375.
    tolerance : float
        It has converged when β changes by less than this, and a true run confirms the design point as closely.
    max_iterations : int
        The most stars. Each has 2d + 4 runs, and d(d − 1)/2 more with cross terms.
    seed : int, optional
        Taken as by every method. Nothing here is random.

    Notes
    -----
    Its wide steps ride over noise that would stop `form`, but `pf` is still first-order, at one design point.
    `assess` has neither limit.

    References
    ----------
    Bucher and Bourgund (1990), A fast and efficient response surface approach for structural reliability
    problems, Structural Safety 7.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=6, std=0.6)})
    >>> round(sr.reliability.response_surface(sr.LimitState("R - S"), inputs).beta, 2)
    4.0
    """
    from surrel.surrogates import QuadraticSurface

    runner = Runner(model, inputs)
    refuse_steps(runner.inputs, "response_surface")
    dim = runner.space.dim
    cross = dim <= _CROSS_TERM_INPUTS if cross_terms is None else checks.flag("cross_terms", cross_terms)
    arm = checks.between("spread", spread, 0, 8)
    tolerance = checks.positive("tolerance", tolerance)
    truth = DesignPoints(Surface.of(runner), tolerance=10 * tolerance)
    centre = np.zeros(dim)
    betas: list[float] = []
    why = "beta had not settled after the last iteration"
    for _ in range(checks.count("max_iterations", max_iterations)):
        u = centre + arm * _star(centre, cross)
        g = truth.surface.values(u)
        try:
            surface = QuadraticSurface(runner.inputs, cross).fit(runner.space.to_x(u), g)
        except SurrelError:
            why = "too many of a star's runs failed"
            break
        fitted = Runner(surface, runner.inputs)
        end = _design_point(Surface.of(fitted), centre)
        arm = max(arm / 2, min(arm, _SHORTEST_ARM))
        betas.append(end.beta if end.converged else math.nan)
        if not end.converged:  # the quadratic bends away before zero: follow its tangent plane instead
            gradient = fitted.gradient(centre)
            if not norm(gradient) > _LEAST_SLOPE * abs(g[0]):
                why = "the fitted surface is flat at its centre and never reaches zero"
                break
            centre = _towards(centre, (gradient @ centre - g[0]) / (gradient @ gradient) * gradient)
            continue
        target = _towards(centre, end.u)
        miss = truth.surface.value(target) / end.slope
        error = float(Z95 * fitted.std(target[None])[0, 0] / end.slope)
        settled = len(betas) > 1 and abs(betas[-1] - betas[-2]) < tolerance and norm(end.u - centre) < arm
        # Bucher and Bourgund interpolate between the mean and the design point; here the local slope does it.
        centre = target + np.clip(np.nan_to_num(miss, nan=-_RETREAT), -1, 1) * end.alpha
        if not settled or not abs(miss) < tolerance + np.fmin(error, _ALLOWED_MISS) or error > _GREATEST_ERROR:
            continue
        nearer = truth.adopt(end)
        if nearer is not None:
            centre = nearer
            continue
        search_other_branches(runner, truth, most_searches=0)
        fields = design_point_fields(runner, truth, end.beta, [])
        least, greatest = fields["beta_range"] or (end.beta, end.beta)
        fields["beta_range"] = (least - error, greatest + error)
        return ResponseSurfaceResult(pf=float(ndtr(-end.beta)), betas=tuple(betas), surrogate=surface, **fields)
    note = f"The response surface did not converge: {why}. Use assess or importance_sampling."
    return ResponseSurfaceResult(betas=tuple(betas), converged=False, **runner.result_fields(note))


def _design_point(surface: Surface, centre: Array) -> Descent:
    """Search a fitted surface. Away from the origin only locally, as it holds only near its star."""
    if centre.any():
        return descend(surface, centre, _SURFACE_TOLERANCE, _SURFACE_ITERATIONS)
    return DesignPoints(surface).search().best


def _star(centre: Array, cross: bool) -> Array:
    """Return the centre, the arms, a point between each pair of arms if need be, and two to measure the error."""
    dim = len(centre)
    axes = np.diag(np.where(centre < 0, -1.0, 1.0))
    first, second = np.triu_indices(dim if cross else 0, 1)
    spare = _CHECK_ARM * generic_directions(1, dim)
    return np.vstack([np.zeros(dim), axes, -axes, (axes[first] + axes[second]) / math.sqrt(2), spare, -spare])


def _towards(centre: Array, target: Array) -> Array:
    return centre + (target - centre) * min(1.0, _LONGEST_MOVE / max(float(norm(target - centre)), 1e-12))
