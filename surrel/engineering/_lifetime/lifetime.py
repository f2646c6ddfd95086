"""The reliability of a structure in each year of its life."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from surrel.base import checks
from surrel.base.checks import Seed
from surrel.base.errors import SurrelError, unknown
from surrel.engineering._design import targets
from surrel.engineering._design.targets import Target
from surrel.engineering._lifetime.analysis import Analysis
from surrel.engineering._lifetime.inspections import checked_inspections
from surrel.engineering._lifetime.model import LifeModel, parts_of
from surrel.engineering._lifetime.result import Lifetime
from surrel.engineering._lifetime.spaces import over_life
from surrel.engineering._lifetime.timeline import TIME, Timeline
from surrel.learning.first_design import checked_sizes
from surrel.models.cost import is_cheap
from surrel.models.runner import Runner
from surrel.probability.inputs import as_inputs
from surrel.reliability.estimator import means_collapse
from surrel.tables.table import Trials

_USUAL_BUDGET = 300


def lifetime(
    g: Any,
    inputs: Any,
    *,
    years: int = 50,
    target: float | Target | None = None,
    inspections: Mapping[float, Any] | None = None,
    changes: Mapping[str, str] | None = None,
    tolerance: float = 0.1,
    budget: int | None = None,
    batch: int = 4,
    runs: Trials | None = None,
    failed_runs: str = "unknown",
    seed: Seed = None,
) -> Lifetime:
    """Give the failure probability and the annual β in each year, and what inspections and proof loads change.

    An input with a `period` is drawn anew in each period, and the others stay. In year t the structure fails if
    g ≤ 0 at that t, for any of the year's loads. Each year uses the inspections before it.

    An expression or a quick vectorised function is sampled directly, by importance sampling, with one input integrated
    out where g is linear in it. Any other model is learned from few runs, as by `reliability.assess`.

    Parameters
    ----------
    g : LimitState, model or Trials
        It may name t, in years, and so may its model. Give a slow model as a `LimitState` over its outputs: then the
        years cost no runs unless it takes t. If the model is a table, nothing is run, and the result has `next_runs`.
    inputs : Inputs
        With each load as the maximum of its own period, and not converted to the service life. t may be among them as
        a constant, for other methods to use.
    years : int, default 50
        At most 1,000. Any other unit of time will do, if the periods are given in it.
    target : float or Target, optional
        A number is an annual β. A `Target` with `years` is held against the probability of failing within so many.
    inspections : dict, optional
        By their time, `inference.Measurements` or a list of such. They may name t, inputs and the model's outputs, all
        as they are at that time. One at t = 20 counts from year 21 on.
    changes : dict, optional
        By input, an expression for its value at the time t, such as ``{"As": "As * (1 - k * t)"}``. The model, g and
        the inspections all get that value. In the expressions themselves, every input is as it was drawn.
    tolerance : float, default 0.1
        It stops once every year's 95% interval lies within about this share of its pf. Sampling alone aims at a fifth
        of that.
    budget : int, optional
        The most runs of a slow model, by default 300. If it is given, even a quick function is learned.
    batch, runs
        As for `reliability.assess`. Every stored run of the model is used, whatever it was made for.
    failed_runs : {"unknown", "collapse"}
        Where g is NaN counts as failure. With "unknown" the lower ends of the intervals leave it out.
    seed : int, optional
        Equal seeds give equal results. By hand, keep the seed from one batch to the next.

    Returns
    -------
    Lifetime
        `years`, `pf`, `annual_beta` and their intervals, `crossing_year`, `verdict`, and the same curves
        `without_inspections`.

    Notes
    -----
    `annual_beta` is given survival until that year. `pf` is given the findings alone, and so may fall after an
    inspection. Inputs that depend on each other need the same period. Of two or more loads with periods below a month,
    the monthly maxima act together. No search can rule out a failure region that leaves no trace in g.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs(
    ...     {
    ...         "R": sr.LogNormal(mean=100, cov=0.1),
    ...         "k": sr.LogNormal(mean=0.003, cov=0.4),
    ...         "Q": sr.Gumbel(mean=40, std=5, period=1),
    ...     }
    ... )
    >>> life = sr.engineering.lifetime(sr.LimitState("R * (1 - k * t) - Q"), inputs, years=50, target=3.9, seed=1)
    >>> life.crossing_year, f"{life.annual_beta[0]:.1f}", f"{life.pf[-1]:.1e}"
    (39, '4.6', '1.7e-03')
    """
    timeline = Timeline(as_inputs(inputs), years, changes)
    expression, model = parts_of(g)
    analysis = Analysis(
        timeline=timeline,
        g=expression,
        inspections=checked_inspections(inspections, timeline, has_model=model is not None),
        target=_checked_target(target, timeline),
        tolerance=checks.between("tolerance", tolerance, 0.005, 1),
        collapse=means_collapse(failed_runs),
        seed=seed,
    )
    sizes = checked_sizes(_USUAL_BUDGET if budget is None else budget, batch)
    bound = _bound_model(analysis, model)
    if bound is None:
        if runs is not None:
            raise SurrelError("runs are those of a model, but neither g nor an inspection uses the output of one.")
        return analysis.sampled(None)
    timer = Runner(bound.runner.model, bound.space.inputs)  # its runs do not count against a budget
    may_be_cheap = bound.runner.model.cheap or bound.runner.model.vectorised
    if budget is None and runs is None and may_be_cheap and is_cheap(timer):
        result = analysis.sampled(bound)
    else:
        result = analysis.learned(bound, *sizes, runs)
    return replace(result, n_runs=result.n_runs + timer.n_runs)


def _bound_model(analysis: Analysis, model: Any) -> LifeModel | None:
    """Return the model with the outputs in use; None if there are none."""
    timeline, inspections = analysis.timeline, analysis.inspections
    outputs = [name for name in analysis.g.names if name not in timeline.names]
    if outputs and model is None:
        raise unknown("name", outputs[0], timeline.names, "the expression")
    measured = [each.measurements for each in inspections if each.needs_model]
    bound = LifeModel(model, over_life(timeline), measured, analysis.g) if outputs or measured else None
    used = [*analysis.g.names, *(() if bound is None else bound.received)]
    for each in inspections:
        names = each.measurements._names()
        used += timeline.names if names is None else names
    timeline.refuse_idle_changes(used)
    if not timeline.periods and TIME not in timeline.sources(used):
        timeline.notes.append(
            "Nothing changes over the years. Give each load its period, or write t into g or changes."
        )
    return bound


def _checked_target(target: Any, timeline: Timeline) -> Target | None:
    """Return the target with its reference period, which is one year unless it has another."""
    if target is None:
        return None
    if not isinstance(target, Target):
        return targets.target(checks.between("target", target, 0, 30), years=1)
    if target.years is None:
        timeline.notes.append("The target states no years, so it is held against the annual beta. Give it its years.")
        return replace(target, years=1.0)
    years = timeline.years
    if target.years > years or not float(target.years).is_integer():
        raise SurrelError(
            f"The target is for {target.years:g} years, which must be whole and at most years ({years}). Raise years, "
            "or give the target for one year."
        )
    return target
