"""The value of a load, a dimension or a parameter that just reaches a target β."""

import math
from dataclasses import field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from surrel.base import checks
from surrel.base.checks import Seed
from surrel.base.display import Table
from surrel.base.error_sources import ErrorSource
from surrel.base.errors import SurrelError, shorten
from surrel.base.results import BULK, DETAIL, Result
from surrel.base.units import with_unit
from surrel.engineering._design.sampled_value import (
    FIRST_STEP,
    MARGIN,
    MOST_STEPS,
    SampledValue,
    confirms,
    search_by_sampling,
    secant_step,
)
from surrel.engineering._design.targets import Target
from surrel.models.runner import Runner
from surrel.models.shared_runs import SharedRuns
from surrel.probability.cases import refuse_steps
from surrel.probability.inputs import Inputs, as_inputs
from surrel.probability.parametric import InputFamily, parameter_name, replaced
from surrel.reliability.confirmation import sample
from surrel.reliability.first_order import FormResult, find_design_points, form_result
from surrel.reliability.results import SamplingResult, joint_beta, remaining_errors

_NOISY = 0.03  # the jump of β that is accepted across a bracket that has closed
_MOST_RETREATS = 8  # a step to an impossible value is cut to a third, so many times at most
_LEAST_CHANGE = 10 * MARGIN  # a smaller change of β is too inexact to update the slope
_STEPS_TO_FLAT = 3  # β does not depend on the value if it is the same at more values than this
_STEPS_TO_LEVEL = 6  # after more than this, the search gives up once the last four gave the same β
_SAME_MODE = 0.98  # the cosine between two design points of one failure mode
_OTHER_MODES_DROP = 0.005  # other modes are pointed out if they lower β by this much


class DesignValueResult(Result):
    """The result of `design_value`.

    Attributes
    ----------
    vary : str
    value : float
        The value that just reaches `target_beta`. NaN if none was found.
    safe_side : str or None
        "below" or "above": where the values lie that do better.
    value_range : tuple of float or None
        On a surrogate: the values that its error allows, to first order.
    reached_beta : float
        β at `value`: FORM's, of all its design points together. If sampling has corrected the value, the lower end
        of its 95% interval.
    sampled_beta : float or None
        β at `value` by sampling, where g is cheap.
    provisional : bool
        Whether `error_sources` has an approximation or an assumption that nothing has checked: FORM's flat surface,
        if g is slow, or a surrogate beyond its runs.
    design_point, alpha, gamma : dict
        As in the result of `form`, at `value`. Empty if FORM fails there, and sampling alone has found the value.
    history : tuple of tuple
        Each value that was tried, with its β.
    inputs : Inputs or None
        The inputs with `value` in its place, to confirm it by sampling.
    """

    method: ClassVar[str] = "design_value"
    title: ClassVar[str] = "Design value"
    vary: str
    value: float = math.nan
    safe_side: str | None = None
    value_range: tuple[float, float] | None = None
    target_beta: float
    reached_beta: float = math.nan
    sampled_beta: float | None = None
    provisional: bool = field(init=False, metadata=DETAIL)
    design_point: dict[str, float] = field(default_factory=dict)
    alpha: dict[str, float] = field(default_factory=dict)
    gamma: dict[str, float] = field(default_factory=dict, metadata=DETAIL)
    history: tuple[tuple[float, float], ...] = field(metadata=DETAIL)
    inputs: Inputs | None = field(default=None, metadata=BULK)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "provisional", bool(self._unchecked()))

    def _unchecked(self) -> list[ErrorSource]:
        return [source for source in self.error_sources if source.kind in ("approximation", "assumption")]

    def _tables(self) -> list[Table]:
        tables = super()._tables()
        tables[0].rows[0][1] = with_unit(self.vary, self.units)
        if self.provisional:
            premises = " and ".join(source.description for source in self._unchecked())
            tables[0].rows.insert(2, ["provisional", f"it rests on {premises}; confirm it with assess at this value"])
        return tables


def design_value(
    model: Any, inputs: Inputs, *, vary: str, beta: float | Target, start: float | None = None, seed: Seed = None
) -> DesignValueResult:
    """Find the value of one constant or distribution parameter at which β just reaches a target.

    Parameters
    ----------
    model
        The limit state, as any kind of model with one output.
    inputs : Inputs
    vary : str
        A constant, or a parameter such as "R.mean". That input's other parameters stay as they were written.
        With `start` it may be a name that the model uses and the inputs lack.
    beta : float or Target
    start : float, optional
        Where to start. By default the value in `inputs`.
    seed : int, optional
        Taken as by every method. Nothing here is random.

    Returns
    -------
    DesignValueResult
        Not converged, with `value` NaN, if the target is out of reach, or FORM fails on a slow model.

    Notes
    -----
    Each step is a FORM search from the last design point, and the last one explores. Where g is cheap, sampling
    then confirms the value or corrects it. Where g is slow, it has FORM's error and is `provisional`. If several
    values reach the target, it finds one near the start.

    References
    ----------
    This is the inverse reliability problem, as in Ramesh et al. (2017), HLRF-BFGS-based algorithm for inverse
    reliability analysis, Mathematical Problems in Engineering. Here the secant method solves it.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=6, std=0.6)})
    >>> design = sr.engineering.design_value(sr.LimitState("R - S"), inputs, vary="R.mean", beta=3.8)
    >>> round(design.value, 1), design.safe_side
    (9.8, 'above')
    """
    target = beta.beta if isinstance(beta, Target) else checks.between("beta", beta, 0, 30)
    refuse_steps(as_inputs(inputs), "design_value")
    family, start = _family_and_start(as_inputs(inputs), vary, start)
    search = _ValueSearch(SharedRuns(model, family.member(np.array([start])).inputs), family, target)
    fields: dict[str, Any] = {"vary": vary, "target_beta": target}
    try:
        value = search.run(start)
    except _NoValue as failure:
        fields |= search.runs.result_fields(str(failure), *search.warnings())
        return DesignValueResult(**fields, history=tuple(search.history), converged=False)
    last, sampled = search.last, search.sampled
    ranged = last if last.converged or sampled is None else sampled
    if ranged.beta_range is not None:
        fields["value_range"] = tuple(sorted(value + (ranged.beta - b) / search.slope for b in ranged.beta_range))
    return DesignValueResult(
        **fields,
        value=value,
        safe_side="above" if search.slope > 0 else "below",
        reached_beta=search.history[-1][1],
        sampled_beta=None if sampled is None else sampled.beta,
        design_point=last.design_point,
        alpha=last.alpha,
        gamma=last.gamma,
        history=tuple(search.history),
        inputs=family.member(np.array([value])).inputs,
        converged=True,
        _added_errors=remaining_errors(last, [] if sampled is None else [sampled]),
        **search.runs.result_fields(*search.warnings()),
    )


def _family_and_start(inputs: Inputs, vary: Any, start: Any) -> tuple[InputFamily, float]:
    """Return the inputs as a function of the value, and the value to start from."""
    start = None if start is None else checks.number("start", start)
    if not isinstance(vary, str):
        raise SurrelError(f'vary must be one name, such as "load" or "R.mean", not {shorten(vary)}.')
    if start is not None and vary not in inputs and "." not in vary:
        inputs = replaced(inputs, {vary: start})
    name = parameter_name(vary, inputs, "vary (a new constant needs start)")
    family = InputFamily(inputs, [name])
    owner, _, parameter = name.rpartition(".")
    if start is None:
        start = inputs[owner].to_dict().get(parameter, getattr(inputs[owner], parameter, None))
    if start is None:
        raise SurrelError(f"{owner} is not written with {parameter}, so the search needs start.")
    return family, float(start)


class _NoValue(Exception):
    """No value reaches the target. The message is the warning."""


class _ValueSearch:
    """A secant search on FORM's β, which bisects once it has a bracket and the secant leaves it."""

    last: FormResult

    def __init__(self, runs: SharedRuns, family: InputFamily, target: float) -> None:
        self.runs = runs
        self.history: list[tuple[float, float]] = []
        self.slope = math.nan
        self.sampled: SamplingResult | None = None
        self._family = family
        self._target = target
        self._corrected = False
        self._modes: list[dict[str, Any]] = []

    def run(self, start: float) -> float:
        """Return the value by FORM. Where g is cheap, sampling confirms it, corrects it, or stands in for FORM."""
        try:
            value = self._by_form(start)
        except _NoValue as failure:
            form_failed = any(math.isnan(beta) for _, beta in self.history)
            sampled = self._sample(start) if form_failed else None
            if sampled is None:
                raise
            return self._by_sampling(SampledValue(start, sampled, math.nan), str(failure))
        self.sampled = self._sample(value)
        if self.sampled is None or confirms(self.sampled, self._target):
            return value
        warning = (
            f"FORM reaches beta {self._target:g} at {value:.6g}, but sampling gives {self.sampled.beta:.3f} there, and "
            "no value was found at which sampling reaches it. The target may be out of reach."
        )
        return self._by_sampling(SampledValue(value, self.sampled, self.slope), warning)

    def warnings(self) -> list[str]:
        """Return the last search's warnings, and say if several failure modes count."""
        notes = list(self.last.warnings)
        if len(self._modes) > 1 and not self._corrected and self.last.beta - self.history[-1][1] > _OTHER_MODES_DROP:
            notes.append(
                f"reached_beta is that of {len(self._modes)} failure modes together. The design point is the nearest "
                f"one's, at beta {self.last.beta:.3f}."
            )
        return notes

    def _by_form(self, value: float) -> float:
        aim = self._target + MARGIN
        name = self._family.names[0].removesuffix(".value")
        beta = self._beta(value)
        if math.isnan(beta):
            raise _NoValue(f"FORM fails at the start, {name} = {value:.6g}. Try another start.")
        step = FIRST_STEP * (abs(value) or 1.0)
        bracket = {beta >= self._target: (value, beta)}
        for _ in range(MOST_STEPS):
            step, reached = self._possible_step(value, step)
            if math.isnan(reached):
                break
            if abs(reached - beta) > (1e-9 if math.isnan(self.slope) else _LEAST_CHANGE):
                self.slope = (reached - beta) / step
            value, beta = value + step, reached
            bracket[beta >= self._target] = (value, beta)
            if math.isnan(self.slope):
                if len(self.history) > _STEPS_TO_FLAT:
                    raise _NoValue(f"Beta does not change with {name}. Check that the limit state depends on it.")
                step *= 5
                continue
            is_level = len(self.history) > _STEPS_TO_LEVEL and np.ptp([b for _, b in self.history[-4:]]) < MARGIN
            if is_level and len(bracket) < 2:
                break
            is_closed = len(bracket) == 2 and abs((bracket[True][0] - bracket[False][0]) * self.slope) < 2 * MARGIN
            if abs(beta - aim) < MARGIN or (is_closed and bracket[True][1] - aim < _NOISY):
                value = bracket[True][0]
                beta = self._beta(value, explore=True)
                if beta >= self._target:
                    return value
                if math.isnan(beta):
                    break
                bracket = {False: (value, beta)}  # another failure mode governs
            step = secant_step(value, (aim - beta) / self.slope, step, bracket)
        value, beta = self.history[np.nanargmin([abs(beta - aim) for _, beta in self.history])]
        raise _NoValue(
            f"No value of {name} was found that gives beta {self._target:g}. The nearest is {beta:.3f}, at "
            f"{value:.6g}. The target may be out of its reach."
        )

    def _possible_step(self, value: float, step: float) -> tuple[float, float]:
        """Shorten a step until there is a β at its end, and return both."""
        for _ in range(_MOST_RETREATS):
            beta = self._beta(value + step)
            if not math.isnan(beta):
                break
            step /= 3
        return step, beta

    def _inputs(self, value: float) -> Inputs | None:
        try:
            return self._family.member(np.array([value])).inputs
        except SurrelError:  # such as a negative std
            return None

    def _beta(self, value: float, explore: bool = False) -> float:
        """Return β, from each failure mode's last design point; NaN if the value is impossible or FORM fails."""
        inputs = self._inputs(value)
        if inputs is None:
            return math.nan
        results: list[FormResult] = []
        for mode in self._modes:
            start = {name: mode["point"][name] for name in self._family.space.names}
            if all(np.isfinite(inputs[name].to_normal(x)) for name, x in start.items()):
                results.append(self.runs.analyse(partial(_form, inputs, start, explore and not results)))
        results = [result for result in results if result.converged]
        results = results or [self.runs.analyse(partial(_form, inputs, None, explore))]
        self.last = min(results, key=lambda result: result.beta)
        beta = math.nan
        if self.last.converged:
            self._modes = _distinct([point for result in results for point in result.design_points])
            beta = self.last.beta if len(self._modes) == 1 else joint_beta(self._modes)
        self.history.append((value, beta))
        return beta

    def _sample(self, value: float) -> SamplingResult | None:
        """Return β by sampling; None if g is slow, or the value is impossible."""
        inputs = self._inputs(value)
        if self.runs.for_sampling is None or inputs is None:
            return None
        names = self._family.space.names
        starts = [mode["beta"] * np.array([mode["alpha"][name] for name in names]) for mode in self._modes]
        return sample(Runner(self.runs.for_sampling, inputs), starts)

    def _by_sampling(self, start: SampledValue, warning: str) -> float:
        found = search_by_sampling(self._sample, start, self._target)
        if found is None:
            raise _NoValue(warning)
        self._beta(found.value)  # for the design point there
        self.history.append((found.value, self._target + MARGIN))
        self.sampled = found.sampled
        self.slope = found.slope
        self._corrected = True
        return found.value


def _form(inputs: Inputs, start: dict[str, float] | None, explore: bool, model: SharedRuns) -> FormResult:
    runner = Runner(model, inputs)
    return form_result(runner, find_design_points(runner, start, explore))


def _distinct(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return design points, nearest first, without those that point the same way as a nearer one."""
    kept: list[dict[str, Any]] = []
    for point in sorted(points, key=lambda each: each["beta"]):
        if all(sum(a * other["alpha"][name] for name, a in point["alpha"].items()) < _SAME_MODE for other in kept):
            kept.append(point)
    return kept
