"""First-order reliability of series, parallel and cut-set systems."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array, Seed, choice, search_generator
from surrel.base.errors import SurrelError, listing, unknown
from surrel.base.results import DETAIL
from surrel.models.runner import Runner
from surrel.probability.cases import FOR_PF, refuse_steps
from surrel.probability.distribution import U_MAX
from surrel.probability.inputs import Inputs, as_inputs
from surrel.reliability.confirmation import FailureEvent
from surrel.reliability.results import FLAT_SURFACE, ReliabilityResult, beta_of
from surrel.reliability.search.design_points import DesignPoints
from surrel.reliability.search.hlrf import Descent, no_design_point
from surrel.reliability.search.surface import Surface
from surrel.reliability.surrogate_error import SurrogateError, effect_at_design_point
from surrel.sampling.half_spaces import Polytope, any_polytope, nearest_point

_MOST_ITERATIONS = 30  # of the search for a cut set's joint design point
_FULL_STEPS = 4  # after so many, its steps are halved, which stops a zigzag
_TOLERANCE = 0.01
_RELEVANT_TO_FALL = 1.5  # a component whose least β lies this far above the system's cannot lower it,
_RELEVANT_TO_RISE = 1.0  # nor can one raise it whose own β lies this far above


class SystemResult(ReliabilityResult):
    """The result of `system`.

    Attributes
    ----------
    component_beta : dict
        FORM's β of each component alone.
    cut_set_pf : dict
        pf of each cut set alone, under a name such as "a & b".
    expression : str
        The system's limit state in the components' names, for a sampling method.
    """

    method: ClassVar[str] = "system"
    title: ClassVar[str] = "System, first order"
    _method_errors = (
        replace(FLAT_SURFACE, remedy="Confirm it with assess or importance_sampling on the system's expression."),
    )
    component_beta: dict[str, float] = field(default_factory=dict)
    cut_set_pf: dict[str, float] = field(default_factory=dict)
    expression: str = field(metadata=DETAIL)

    def _frame_rows(self, groups: Any) -> tuple[str, ...]:
        return tuple(self.component_beta)


def system(
    model: Any, inputs: Inputs, *, cut_sets: str | Sequence[Sequence[str]] = "series", seed: Seed = None
) -> SystemResult:
    """Combine the limit states of several components or failure modes, each linearised as FORM does.

    Parameters
    ----------
    model
        A model whose outputs are the components' limit states, so that they share its runs; or a dict of
        models, one for each component.
    inputs : Inputs
    cut_sets : "series", "parallel" or list of lists of str
        The system fails if all components of any one cut set fail. A series system fails with any component,
        and a parallel one with all.
    seed : int, optional
        For the integral over the linearised system, which costs no runs and is accurate to about 1%.

    Notes
    -----
    The components of a cut set are linearised where they fail together. The limits of `form` apply to each, and
    load is not redistributed when one fails, unless the limit states say so. Confirm with
    ``importance_sampling(LimitState(result.expression, model), inputs)``.

    References
    ----------
    The manual of OpenTURNS, `SystemFORM`, for the probability of unions and intersections of tangent planes.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"U": sr.Normal(mean=0, std=1), "V": sr.Normal(mean=0, std=1)})
    >>> modes = {"bending": sr.LimitState("3 - U"), "shear": sr.LimitState("3 - V")}
    >>> round(sr.reliability.system(modes, inputs, cut_sets="series").beta, 2)
    2.78
    """
    rng = search_generator(seed)
    parts = _Components(model, inputs)
    sets = _cut_sets(cut_sets, list(parts.surfaces))
    searches = {name: DesignPoints(parts.surfaces[name]).search() for names in sets for name in names}
    expression = _call("min", [_call("max", [f"`{name}`" for name in names]) for names in sets])
    ends = {name: points.best for name, points in searches.items()}
    betas = {name: end.beta if end.converged else math.nan for name, end in ends.items()}
    notes = [f"{name}: {no_design_point(end.reason)}" for name, end in ends.items() if not end.converged]
    regions = [] if notes else [_regions([searches[name] for name in names]) for names in sets]
    for names, found in zip(sets, regions, strict=False):
        if not found:
            notes.append(f"No point was found where {listing(names)} fail together. Use subset_simulation.")
    if notes:
        return SystemResult(component_beta=betas, expression=expression, converged=False, **parts.result_fields(notes))
    pf = any_polytope([region for found in regions for region in found], rng)
    cut_set_pf = {" & ".join(names): any_polytope(found, rng) for names, found in zip(sets, regions, strict=True)}
    error = parts.surrogate_error(ends, beta_of(pf))
    return SystemResult(
        pf=pf,
        beta=beta_of(pf),
        **error.fields(),
        component_beta=betas,
        cut_set_pf=cut_set_pf,
        expression=expression,
        converged=True,
        _events=(parts.event(sets, [end.u for end in ends.values()]),),
        **parts.result_fields(list(error.warnings)),
    )


class _Components:
    """The components' surfaces, and the runners behind them."""

    def __init__(self, model: Any, inputs: Inputs) -> None:
        refuse_steps(as_inputs(inputs), "system", f"{FOR_PF}, on the min or max of the components")
        if isinstance(model, Mapping):
            self._by_name = {str(name): Runner(part, inputs) for name, part in model.items()}
            self._runners = list(self._by_name.values())
            self.surfaces = {name: Surface.of(runner) for name, runner in self._by_name.items()}
            return
        runner = Runner(model, inputs)
        if runner.model.names is None:  # only a run can show the components
            runner.at(np.zeros((1, runner.space.dim)))
        self._by_name = {name: Runner(runner.model, inputs, output=name) for name in runner.output_names}
        self._runners = [runner]
        self.surfaces = {
            name: Surface(partial(self._column, j), runner.space.dim, smooth=runner.model.cheap)
            for j, name in enumerate(runner.output_names)
        }

    def _column(self, j: int, u: Array) -> Array:
        return self._runners[0].at(u)[:, j]

    def event(self, sets: list[list[str]], starts: list[Array]) -> FailureEvent:
        columns = [[list(self.surfaces).index(name) for name in names] for names in sets]

        def margin(components: Array) -> Array:
            return np.min([components[:, members].max(axis=1) for members in columns], axis=0)

        return FailureEvent(self._runners, margin=margin, starts=starts)

    def surrogate_error(self, ends: dict[str, Descent], beta: float) -> SurrogateError:
        """Return β, moved by as much as the surrogate's error moves any component that matters."""
        betas: list[float] = []
        warnings = []
        extrapolated = False
        for name, end in ends.items():
            error = effect_at_design_point(self._by_name[name], end.u, end.alpha, end.beta)
            if error.beta_range is None or error.beta_range[0] > beta + _RELEVANT_TO_FALL:
                continue
            least, greatest = error.beta_range
            rise = greatest - end.beta if end.beta < beta + _RELEVANT_TO_RISE else 0.0
            betas += [beta + least - end.beta, beta + rise]
            warnings += [f"{name}: {warning}" for warning in error.warnings]
            extrapolated |= error.extrapolated
        return SurrogateError((float(np.min(betas)), float(np.max(betas))) if betas else None, extrapolated, warnings)

    def result_fields(self, notes: list[str]) -> dict[str, Any]:
        """Return the run counts and warnings of all runners together."""
        each = [runner.result_fields() for runner in self._runners]
        failed = sum(part["n_failed_runs"] for part in each)
        if failed:
            notes = [*notes, f"{failed} runs failed, and the searches went round them."]
        return {
            "n_runs": sum(part["n_runs"] for part in each),
            "on_surrogate": any(part["on_surrogate"] for part in each),
            "n_failed_runs": failed,
            "units": each[0]["units"],
            "warnings": tuple(dict.fromkeys([*notes, *(note for part in each for note in part["warnings"])])),
        }


def _call(function: str, arguments: list[str]) -> str:
    return arguments[0] if len(arguments) == 1 else f"{function}({', '.join(arguments)})"


def _cut_sets(given: Any, names: list[str]) -> list[list[str]]:
    if isinstance(given, str) and names:
        return [[name] for name in names] if choice("cut_sets", given, ("series", "parallel")) == "series" else [names]
    if not (isinstance(given, list | tuple) and given and all(isinstance(s, list | tuple) and s for s in given)):
        raise SurrelError('A system needs components, and cut_sets of "series", "parallel" or [["a"], ["b", "c"]].')
    for name in (name for members in given for name in members):
        if name not in names:
            raise unknown("component", name, names, "cut_sets")
    return [list(dict.fromkeys(members)) for members in given]


def _regions(searches: list[DesignPoints]) -> list[Polytope]:
    """Return where a cut set fails, to first order: beyond any design point of one, or the joint one of several."""
    ends = [points.best for points in searches]
    if len(ends) == 1:
        ends = searches[0].found if ends[0].beta > 0 else ends
        return [Polytope(end.alpha[None], np.array([end.beta])) for end in ends]
    region = Polytope(np.array([end.alpha for end in ends]), np.array([end.beta for end in ends]))
    u = nearest_point(region)
    if u is not None and not u.any():
        return [region]
    surfaces = [points.surface for points in searches]
    for iteration in range(_MOST_ITERATIONS):  # linearise all components at the last region's nearest point
        if u is None or norm(u) > U_MAX:
            break
        gradients = np.array([surface.gradient(u) for surface in surfaces])
        slopes = norm(gradients, axis=1)
        if not (slopes > 0).all():
            break
        alphas = -gradients / slopes[:, None]
        region = Polytope(alphas, alphas @ u + np.array([surface.value(u) for surface in surfaces]) / slopes)
        following = nearest_point(region)
        if following is None:
            break
        noise = max(surface.noise_distance(slope) for surface, slope in zip(surfaces, slopes, strict=True))
        if norm(following - u) < _TOLERANCE + 10 * noise:
            return [region]
        u = u + (following - u) * (1.0 if iteration < _FULL_STEPS else 0.5)
    return []
