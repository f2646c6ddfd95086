"""Which of a study's results answer the same question, which of them leads, and whether they agree."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from scipy.special import ndtr

from surrel.base.error_sources import ErrorSource
from surrel.base.errors import listing
from surrel.base.results import Result
from surrel.engineering.verdict import MET, NOT_MET, withheld
from surrel.reliability.results import BetaResult
from surrel.study.analyses import Request
from surrel.study.analyses.job import Job, no_outputs
from surrel.study.problem import Problem
from surrel.study.reference_period import ReferencePeriod
from surrel.study.sections.limit_states import NamedLimitState

# Methods that estimate the same pf of one limit state, the most trustworthy first.
_SAME_QUESTION = (
    *("monte_carlo", "importance_sampling", "cross_entropy", "subset_simulation", "assess"),
    *("sorm", "response_surface", "form"),
)
#: Methods that estimate the same updated pf, if they have the same measurements.
_SAME_UPDATE = ("calibrate", "updated_reliability")
#: Two estimates of pf disagree if their intervals are this factor apart.
_DISAGREEMENT = 2.0
#: A posterior's few thousand samples do not reach further into its tails than this pf.
_POSTERIOR_TAIL = 1e-3
_MISSED_REGION = "One of them has missed a failure region or a curvature; check_form can tell which."
_POOR_SURROGATE = "The first ran on the surrogate and the second on the model itself, so trust the second."


class Answer(NamedTuple):
    """An analysis's result for one limit state, and its verdict if there is a target."""

    number: int
    request: Request
    result: Any
    verdict: Any = None
    #: What is equal for analyses that estimate the same pf.
    question: Any = None
    limit_state: NamedLimitState | None = None
    #: The other limit states that were answered from the same runs.
    shares_runs_with: tuple[str, ...] = ()
    #: What became of the loads that have a period, if there are any.
    period: ReferencePeriod | None = None

    @classmethod
    def of(cls, number: int, request: Request, job: Job, name: str | None, result: Any) -> "Answer":
        """Judge a job's result for the limit state of this name."""
        study = job.problem
        limit_state = None if name is None else study.limit_states[name]
        g = study.limit_states.expand(limit_state.g) if limit_state else job.keys.get("g") or study.g
        period = _period(request, job, name)
        same = "".join(str(g).split()), job.keys.get("inputs"), period and period.common_years
        question: Any = same if request.method.name in _SAME_QUESTION else number
        if request.method.name in _SAME_UPDATE:
            question = *same, repr(job.keys.get("measurements"))
        if isinstance(result, Result):
            result = result._with_errors(*_errors_of_study(study, result))
            posterior = job.earlier_with("to_inputs").get(str(job.keys.get("inputs")))
            if posterior is not None:
                result = _with_errors_of_update(result, posterior)
        target = None if request.method.over_time else job.target(name)
        verdict = result.verdict if request.method.over_time else target and target.judge(result)
        others = tuple(other.name for other in job.limit_states if other.name != name)
        return cls(number, request, result, verdict, question, limit_state, others, period)

    @property
    def error_sources(self) -> tuple[ErrorSource, ...]:
        """What may make the result wrong. Nothing for one that ran no model."""
        return self.result.error_sources if isinstance(self.result, Result) else ()

    @property
    def on_surrogate(self) -> bool:
        """Whether it has not seen the model itself."""
        return isinstance(self.result, Result) and self.result.on_surrogate

    @property
    def interval_span(self) -> tuple[float, float] | None:
        """The β that a sampled estimate allows, even if it did not converge; None if it is not sampled.

        It takes in the error of a surrogate that the method fitted itself, but not that of the study's.
        """
        spans = {source.kind: source.beta_span for source in self.error_sources if source.beta_span}
        if "sampling" not in spans:
            return None
        return spans["sampling"] if self.on_surrogate else spans.get("surrogate", spans["sampling"])

    @property
    def converged(self) -> bool:
        """Whether it converged. A result that needs no search always has."""
        return getattr(self.result, "converged", True)

    @property
    def analysis_title(self) -> str:
        """The method's name in words, after the analysis's own name if it has one."""
        method = self.result.title
        if "inputs" in self.request.table:
            method += f" on the posterior of {self.request.table['inputs']}"
        return method if self.request.name == self.request.method.name else f"{self.request.name} ({method})"

    @property
    def title(self) -> str:
        """The analysis, with the name of the limit state if that has one."""
        return f"{self.analysis_title} for {self.limit_state.name}" if self.limit_state else self.analysis_title

    @property
    def shared_runs(self) -> str:
        """Say that its runs are those of other answers too, if they are."""
        return f"The same runs also answer {listing(self.shares_runs_with)}." if self.shares_runs_with else ""


def _period(request: Request, job: Job, name: str | None) -> ReferencePeriod | None:
    """Return the period of an analysis's loads, and warn of what it leaves open. None if no input has a period."""
    stated = vars(job.problem).get("stated_inputs", ())
    if (
        request.method.outputs is no_outputs
        or request.method.over_time
        or not any(stated[load].period for load in stated)
    ):
        return None
    period, warnings = job.reference_period(name), job.problem.workspace.warnings
    target = "[target]" if name is None else f"the target of [limit_state.{name}]"
    warnings += [note for note in period.warnings(target if job.target(name) else None) if note not in warnings]
    return period


def _errors_of_study(study: Problem, result: Result) -> Iterator[ErrorSource]:
    """Yield the sources of error that lie in the study's table or surrogate, of which a method knows nothing."""
    if not result.on_surrogate:
        table = vars(study).get("trials")
        if table is not None and table._faulty_outputs:
            remedy = "Check those that the warnings name."
            yield ErrorSource("assumption", "rows of the table that look wrong", remedy=remedy)
    elif study.trained is not None and isinstance(result, BetaResult) and study.received_without_effect:
        premise = f"{listing(study.received_without_effect)} having no effect in the tails, as in the surrogate's runs"
        remedy = "Confirm it with assess, which runs the model there."
        yield ErrorSource("assumption", premise, remedy=remedy, only_lowers_beta=True)


def _with_errors_of_update(result: Result, posterior: Result) -> Result:
    """Pass a posterior's warnings on to an analysis of it."""
    if posterior.warnings:
        source = ErrorSource("unknown", "an update that has warnings", remedy="See the warnings.")
        notes = tuple(f"From the update behind these inputs: {note}" for note in posterior.warnings)
        result = result._with_errors(source, warnings=notes)
    pf = getattr(result, "pf", None)
    if isinstance(pf, float) and pf < _POSTERIOR_TAIL:
        remedy = "Confirm it with updated_reliability."
        source = ErrorSource("assumption", "the posterior's extrapolated tails", remedy=remedy)
        note = "A pf this small rests on the posterior's extrapolated tails. Use updated_reliability."
        result = result._with_errors(source, warnings=(note,))
    return result


def questions(analyses: list[Answer]) -> list[list[Answer]]:
    """Group the analyses that give a pf by what they estimate. The one to quote comes first in each group."""
    groups: dict[Any, list[Answer]] = {}
    for answer in analyses:
        if all(isinstance(getattr(answer.result, name, None), float) for name in ("pf", "beta")):
            name = answer.limit_state and answer.limit_state.name
            groups.setdefault((answer.question, name), []).append(answer)
    return [sorted(group, key=_rank) for group in groups.values()]


def _rank(answer: Answer) -> tuple[bool, bool, bool, int]:
    """Return a key that sorts the most trustworthy estimate first."""
    name = answer.request.method.name
    rank = _SAME_QUESTION.index(name) if name in _SAME_QUESTION else 0
    return math.isnan(answer.result.pf), answer.on_surrogate, not answer.converged, rank


def reconciled(analyses: list[Answer]) -> list[Answer]:
    """Withhold each "met" that another analysis of the same question contradicts, unless that is less to be trusted."""
    revised = {answer.number: answer for answer in analyses}
    estimates = [answer for group in questions(analyses) for answer in group]
    for answer in estimates:
        if answer.verdict and answer.verdict.verdict == MET:
            same_question = (other for other in estimates if other.question == answer.question)
            against = next((other for other in same_question if _contradicts(other, answer)), None)
            if against is not None:
                because = f"{against.title} gives {against.result.beta:.2f}"
                revised[answer.number] = answer._replace(verdict=withheld(answer.verdict, because))
    return list(revised.values())


def _contradicts(other: Answer, met: Answer) -> bool:
    """Return whether all that one analysis allows falls short of the target that another has met."""
    if other.on_surrogate and not met.on_surrogate:
        return False
    if other.verdict and other.verdict.verdict == NOT_MET and other.verdict.beta_span[1] < met.verdict.target_beta:
        return met.verdict.provisional or not other.verdict.provisional
    span = other.interval_span
    return span is not None and not other.on_surrogate and span[1] < met.verdict.target_beta


def disagreements(analyses: list[Answer]) -> list[str]:
    """Return a warning for each converged estimate that is more than a factor of two from the leading one."""
    notes = []
    for leader, *others in questions(analyses):
        low, high = _ends(leader)
        for other in others:
            lower, upper = _ends(other)
            if other.converged and (lower > _DISAGREEMENT * high or low > _DISAGREEMENT * upper):
                notes.append(
                    f"{other.title} gives pf {other.result.pf:.2e}, but {leader.title} gives {leader.result.pf:.2e}. "
                    + (_POOR_SURROGATE if other.on_surrogate and not leader.on_surrogate else _MISSED_REGION)
                )
    return notes


def _ends(answer: Answer) -> tuple[float, float]:
    """Return the least and the greatest pf that an analysis's interval allows."""
    least, greatest = answer.interval_span or (answer.result.beta, answer.result.beta)
    return ndtr(-greatest), ndtr(-least)
