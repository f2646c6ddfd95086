"""The first-order reliability method, and the parts of it on which other methods build."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
from numpy.linalg import norm
from scipy.special import ndtr

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.error_sources import ErrorSource
from surrel.base.errors import SurrelError, listing, unknown
from surrel.base.results import DETAIL
from surrel.models.runner import Runner
from surrel.probability.cases import refuse_steps
from surrel.probability.inputs import Inputs, NormalSpace
from surrel.reliability.by_case import by_case
from surrel.reliability.confirmation import FailureEvent
from surrel.reliability.limit_state_view import LimitStateView
from surrel.reliability.results import FLAT_SURFACE, ReliabilityResult, beta_of, joint_beta
from surrel.reliability.search.branches import branch_warnings, search_idle_inputs, search_other_branches
from surrel.reliability.search.design_points import MAX_ITERATIONS, TOLERANCE, DesignPoints
from surrel.reliability.search.hlrf import no_design_point
from surrel.reliability.search.importance_vectors import importance_vectors
from surrel.reliability.search.surface import Surface
from surrel.reliability.surrogate_error import effect_at_design_point

_OTHER_POINTS_SHARE = 0.02  # other design points are warned of if they change pf by this share
_LEAST_NOISE = 0.003  # noise that moves the surface less than this leaves β good to 0.01
_BETA_ACCURACY = 0.01  # a failed run must lie this much nearer than the design point to matter
_CURVED_BY_COPULA = (
    "A copula curves the surface even where g is linear, so beta may be off by 0.1 or more, and depends on the "
    "alphabetical order of the copula's inputs. Confirm it with importance_sampling."
)


class FormResult(ReliabilityResult):
    """The result of `form`. The dicts are by input name, and empty if the search did not converge.

    Attributes
    ----------
    noise_error : float or None
        How far the noise or rounding of g may move β, if that is more than about 0.01.
    design_point : dict
        The most likely point of failure.
    alpha : dict
        −∇g/|∇g| in standard normal space: positive for a load, negative for a resistance.
    gamma : dict
        The importance of the inputs themselves. It equals α unless they depend on each other.
    delta, eta : dict
        The derivatives of β by each input's mean and by its standard deviation, times that deviation.
    design_points : tuple of dict
        Every design point that was found, nearest first, each with its "beta", "point" and "alpha".
    cases : dict or None
        With discrete inputs or `occurs`: the "probability" of each case, its own "beta", and its "share" of pf.
        `pf` and `beta` are then the total, and the design points and vectors those of the greatest share.
    """

    method: ClassVar[str] = "form"
    title: ClassVar[str] = "FORM"
    _method_errors = (FLAT_SURFACE,)
    _counts_nearest_alone: ClassVar[bool] = True
    noise_error: float | None = None
    design_point: dict[str, float] = field(default_factory=dict)
    alpha: dict[str, float] = field(default_factory=dict)
    gamma: dict[str, float] = field(default_factory=dict)
    delta: dict[str, float] = field(default_factory=dict)
    eta: dict[str, float] = field(default_factory=dict)
    design_points: tuple[dict[str, Any], ...] = field(default=(), metadata=DETAIL)
    cases: dict[str, dict[str, float]] | None = None

    def _beta_errors(self) -> Iterator[ErrorSource]:
        if self.cases:  # `by_case` has added those of the cases
            return
        least, greatest = self.beta_range or (self.beta, self.beta)
        if self._counts_nearest_alone and len(self.design_points) > 1:
            change = joint_beta(self.design_points) - self.beta
            span = (least + min(change, 0.0), greatest + max(change, 0.0))
            yield ErrorSource("approximation", "all design points", span, FLAT_SURFACE.remedy)
        if self.noise_error:
            span = (least - self.noise_error, greatest + self.noise_error)
            yield ErrorSource("noise", "the noise of g", span, "Let the model give more digits.")


def form(
    model: Any,
    inputs: Inputs,
    *,
    start: Mapping[str, float] | None = None,
    explore: bool = False,
    step: float | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
) -> FormResult:
    """Find the design point, and the failure probability of the tangent plane there.

    Parameters
    ----------
    model
        The limit state, as any kind of model with one output. Its own gradient is used if it has one.
    inputs : Inputs
    start : dict, optional
        Where to start, by input name. Other inputs start at their medians.
    explore : bool, default False
        Spend 80 more runs, and a search for each find, on looking for other design points.
    step : float, optional
        Finite-difference step in standard normal space. By default it is sized to the measured noise of g.
    tolerance : float
        The search ends when its next step in standard normal space is this short. That step is still taken,
        so β is about as accurate as the square of the tolerance.
    max_iterations : int
        For each search.
    seed : int, optional
        For `explore`. Nothing else is random.

    Returns
    -------
    FormResult
        `beta` is negative if the median point fails. If no design point is found, `converged` is False and
        `pf` and `beta` are NaN.

    Notes
    -----
    `pf` is exact only if the surface is flat in standard normal space, and the search is local: it can miss a
    second failure mode, even a nearer one. Confirm with `sorm` or `importance_sampling`. With discrete
    inputs or `occurs` it analyses each case in turn, up to 32.

    References
    ----------
    Zhang and Der Kiureghian (1995), Two improved algorithms for reliability analysis, in Reliability and
    Optimization of Structural Systems. For γ, δ and η: Haukaas and Der Kiureghian (2005), Parameter sensitivity and
    importance measures in nonlinear finite element reliability analysis, J. Eng. Mech. 131(10).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=6, std=0.6)})
    >>> result = sr.reliability.form(sr.LimitState("R - S"), inputs)
    >>> round(result.beta, 2), round(result.alpha["R"], 2), round(result.design_point["R"], 2)
    (4.0, -0.8, 7.44)
    """
    options = start, explore, step, tolerance, max_iterations, seed
    return by_case(lambda runner: _form(runner, find_design_points(runner, *options)), Runner(model, inputs), "form")


def _form(runner: Runner, points: DesignPoints) -> FormResult:
    warnings = [_CURVED_BY_COPULA] if points.best.converged and runner.inputs.copulas else []
    if points.best.converged and len(points.found) > 1:
        pf = points.joint_pf
        if abs(pf / ndtr(-points.best.beta) - 1) > _OTHER_POINTS_SHARE:
            warnings.append(
                f"There are {len(points.found)} design points (beta {listing(f'{p.beta:.3f}' for p in points.found)}). "
                f"pf counts the nearest alone; together they give {pf:.3e}, beta {beta_of(pf):.3f}. "
                "Use importance_sampling."
            )
    return form_result(runner, points, warnings)


def find_design_points(
    runner: Runner,
    start: Any = None,
    explore: bool = False,
    step: float | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
) -> DesignPoints:
    """Check the options of `form`, and run its search."""
    refuse_steps(runner.inputs, "A search for the design point", used=runner.model.received)
    rng = checks.search_generator(seed)
    explore = checks.flag("explore", explore)
    points = DesignPoints(
        Surface.of(runner, None if step is None else checks.between("step", step, 0, 3)),
        checks.between("tolerance", tolerance, 0, 0.5),
        checks.count("max_iterations", max_iterations),
    )
    points.search(None if start is None else _start(runner.space, start))
    if explore:
        points.explore(rng)
    search_other_branches(runner, points)
    search_idle_inputs(runner, points)
    return points


def _start(space: NormalSpace, start: Any) -> Array:
    if not isinstance(start, Mapping):
        raise SurrelError("start must be a dict of values by input name.")
    point = space.point(np.zeros(space.dim))
    for name, value in start.items():
        if name not in point:
            raise unknown("input", name, point, "start")
        point[name] = checks.number(f"The start of {name}", value)
        if not np.isfinite(space.inputs[name].to_normal(value)):
            raise SurrelError(f"The start {name} = {value:g} lies outside that input's distribution.")
    return space.to_u(np.array(list(point.values())))


def form_result(runner: Runner, points: DesignPoints, warnings: Sequence[str] = ()) -> FormResult:
    """Return the result of a search, whether or not it has found a design point."""
    if not points.best.converged:
        return FormResult(**unconverged_fields(runner, points))
    beta = points.best.beta
    return FormResult(pf=float(ndtr(-beta)), **design_point_fields(runner, points, beta, warnings))


def unconverged_fields(runner: Runner, points: DesignPoints, warning: str = "") -> dict[str, Any]:
    """Return the fields of a result that has no β. `warning` says why, if the search itself has converged."""
    warning = warning if points.best.converged else no_design_point(points.best.reason)
    return {"converged": False, **runner.result_fields(warning, *search_warnings(runner, points))}


def design_point_fields(runner: Runner, points: DesignPoints, beta: float, warnings: Sequence[str]) -> dict[str, Any]:
    """Return the fields of a `FormResult` that has converged to `beta`, apart from `pf`."""
    space, best = runner.space, points.best
    warnings = [*warnings, *search_warnings(runner, points)]
    error = effect_at_design_point(runner, best.u, best.alpha, beta)
    return {
        "beta": beta,
        **error.fields(),
        "noise_error": _noise_error(points),
        "design_point": space.point(best.u),
        "design_points": points.listed(space),
        "converged": True,
        "_view": LimitStateView.of(runner),
        "_events": (FailureEvent([runner], starts=[end.u for end in points.found], missed_pf=points.missed_pf),),
        **importance_vectors(space, best.u, best.alpha),
        **runner.result_fields(*warnings, *error.warnings),
    }


def search_warnings(runner: Runner, points: DesignPoints) -> list[str]:
    """Return warnings on the failed runs and the noise that a search met, and on the branches that it did not."""
    warnings = []
    if points.missed_pf:
        warnings += branch_warnings(points.joint_pf, points.missed_pf, "Use importance_sampling.")
    if points.surface.own_gradient_was_wrong:
        warnings.append("The model's gradient does not match its values, so finite differences were used. Check it.")
    if runner.n_failed_runs:
        warnings.append(failed_runs_warning(runner, points))
    if error := _noise_error(points):
        warnings.append(f"g is noisy or coarsely rounded, which leaves beta uncertain by about {error:.2g}.")
    return warnings


def failed_runs_warning(runner: Runner, points: DesignPoints) -> str:
    """Say how many runs failed, and what β is if they mean collapse."""
    u, g = points.surface.history()
    nearest = float(norm(u[np.isnan(g)], axis=1).min(initial=math.inf))
    warning = f"{runner.n_failed_runs} of {runner.n_runs} runs failed, and the search went round them."
    if not points.best.converged or nearest < points.best.beta - _BETA_ACCURACY:
        warning += f" If a failed run means collapse, beta is at most about {nearest:.2f}."
    return warning


def _noise_error(points: DesignPoints) -> float | None:
    distance = points.surface.noise_distance(points.best.slope)
    return 3 * distance if points.best.converged and distance > _LEAST_NOISE else None
