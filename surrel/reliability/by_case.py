"""A design-point method on inputs with steps: one analysis for each case, and pf = Σ P(case) · pf(case)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from surrel.base.error_sources import ErrorSource
from surrel.base.errors import listing
from surrel.models.runner import Runner
from surrel.probability.cases import Case, cases_of
from surrel.reliability.confirmation import FailureEvent
from surrel.reliability.results import FLAT_SURFACE, beta_of

_NEGLIGIBLE_SHARE = 1e-3  # of pf; the cases that are together less likely than this need no analysis
_NOTABLE_SHARE = 0.01  # of pf, from which a case's warnings are passed on
_MOST_NAMED = 4  # cases in one warning
_FAR = 7.0  # a search that got so far out without a change of sign has left a probability of about 1e-12


class _Analysed(NamedTuple):
    """One case with its result. `pf` is given the case: 0 or 1 if g keeps its sign, and NaN if the search failed."""

    case: Case
    result: Any
    pf: float

    @property
    def contribution(self) -> float:
        return self.case.probability * self.pf


def by_case(analysis: Callable[[Runner], Any], runner: Runner, method: str) -> Any:
    """Return the `FormResult` of an analysis. With cases it has their total pf, and the vectors of the leading one."""
    cases = cases_of(runner.inputs, runner.model.received, method, all_steps=True)
    if not cases:
        return analysis(runner)
    done: list[_Analysed] = []
    for i, case in enumerate(cases):
        if sum(rest.probability for rest in cases[i:]) < _NEGLIGIBLE_SHARE * sum(each.contribution for each in done):
            break
        with runner.given(case.inputs) as own:
            result = analysis(own)
            done.append(_Analysed(case, result, result.pf if result.converged else _pf_without_limit(own)))
        if math.isnan(done[-1].pf):
            return replace(result, **runner.result_fields(*_warnings(runner, done[-1:])))
    if not any(each.pf for each in done):
        return replace(done[0].result, **runner.result_fields(*_warnings(runner, done[:1])))
    return _total(runner, done)


def _pf_without_limit(runner: Runner) -> float:
    """Return 0 or 1 if g has kept its sign in a search that found it flat or went far out. Else NaN."""
    x = runner.points
    g = runner.run(x)[:, 0]
    is_settled = not np.ptp(g) or np.linalg.norm(runner.space.to_u(x), axis=1).max() > _FAR
    if is_settled and ((g > 0).all() or (g <= 0).all()):
        return float(g[0] <= 0)
    return math.nan


def _total(runner: Runner, done: list[_Analysed]) -> Any:
    pf = min(1.0, sum(each.contribution for each in done))
    leading = max(done, key=lambda each: each.contribution)
    notable = [each for each in done if each.result.converged and each.contribution > _NOTABLE_SHARE * pf]
    notes, errors = _warnings(runner, notable), list(_errors(done))
    searched = [each for each in done if any(each.case.inputs[name].std for name in runner.inputs)]
    if safe := [str(each.case) for each in searched if not (each.pf or each.result.converged)]:
        where = listing((f"({case})" for case in safe), _MOST_NAMED)
        notes.append(f"The search met no failure in the case(s) {where}, which count as safe.")
        errors.append(replace(FLAT_SURFACE, description="cases in which the search met no failure"))
    events = [(each.case.probability, event) for each in done for event in each.result._events]
    missed_pf = sum(probability * event.missed_pf for probability, event in events)
    starts = [start for event in leading.result._events for start in event.starts]
    by_formula = {
        item.name: _sum(done, attrgetter(item.name)) for item in fields(leading.result) if item.name.startswith("pf_")
    }
    fixed = [name for name in leading.case.parts if not leading.case.inputs[name].std]
    vectors = {  # without the round-off along the axes that have one value
        key: {name: 0.0 if name in fixed else value for name, value in getattr(leading.result, key).items()}
        for key in ("alpha", "gamma")
    }
    return replace(
        leading.result,
        pf=pf,
        beta=beta_of(pf),
        **by_formula,
        **vectors,
        cases={
            "probability": {str(each.case): each.case.probability for each in done},
            "beta": {str(each.case): beta_of(each.pf) for each in done},
            "share": {str(each.case): each.contribution / pf for each in done},
        },
        beta_range=_span(done, lambda result: result.beta_range) if runner.model.surrogate is not None else None,
        extrapolated=any(each.result.extrapolated for each in notable),
        converged=True,
        _view=None,
        _events=(FailureEvent([runner], starts=starts, missed_pf=missed_pf),),
        _added_errors=tuple(errors),
        **runner.result_fields(*notes),
    )


def _sum(done: list[_Analysed], pf_of: Callable[[Any], float]) -> float:
    """Return the total probability, with another pf for each case that has a design point."""
    pfs = [pf_of(each.result) if each.result.converged else each.pf for each in done]
    return float(np.minimum(1.0, np.dot([each.case.probability for each in done], pfs)))


def _span(done: list[_Analysed], span_of: Callable[[Any], Any]) -> tuple[float, float]:
    """Return the least and the greatest total β, if each case has those of its own span, or else its β."""

    def end(k: int) -> float:
        return beta_of(_sum(done, lambda result: ndtr(-(span_of(result) or (result.beta,) * 2)[k])))

    return end(0), end(1)


def _errors(done: list[_Analysed]) -> Iterator[ErrorSource]:
    """Yield each source of error that any case has measured, with its effect on the total."""

    def own(result: Any) -> dict[str, ErrorSource]:
        return {source.description: source for source in result._beta_errors()}

    def span_of(key: str, result: Any) -> Any:
        return own(result)[key].beta_span if key in own(result) else None

    sources = {key: source for each in done if each.result.converged for key, source in own(each.result).items()}
    for key, source in sources.items():
        yield replace(source, beta_span=_span(done, partial(span_of, key)))


def _warnings(runner: Runner, chosen: list[_Analysed]) -> list[str]:
    general = runner.result_fields()["warnings"]
    return [f"Where {each.case}: {note}" for each in chosen for note in each.result.warnings if note not in general]
