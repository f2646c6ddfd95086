"""The report's tables, from a study and its results."""

from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from scipy.special import ndtr

from surrel.base.display import Table, cell, setting
from surrel.base.errors import SurrelError, listing
from surrel.base.units import with_unit
from surrel.execution.pointwise import pointwise
from surrel.models.any_model import bind
from surrel.study.answers import Answer
from surrel.study.outcome import Outcome
from surrel.study.study import Study

_MOST_FAILED_RUNS = 50


def settings(table: dict[str, Any]) -> Table:
    return Table(None, [[key, setting(value)] for key, value in table.items()])


def failure(answer: Answer, study: Study) -> str:
    """Say which event an analysis's pf is the probability of."""
    table = answer.request.table
    g = answer.limit_state.g if answer.limit_state else table.get("g")
    for side, sign in (("below", "≤"), ("above", "≥")):
        if side in table:
            return f"{g or table.get('output') or 'the response'} {sign} {table[side]}"
    if "components" in table:
        return f"{answer.result.expression.replace('`', '')} ≤ 0"
    return f"{g or study.g} ≤ 0"


def uncertainty(answer: Answer) -> list[str]:
    """Say in words how far off a pf may be, or that the method cannot tell."""
    span = answer.interval_span
    if span is not None:
        interval = (float(ndtr(-span[1])), float(ndtr(-span[0])))
        left_out = ", without the surrogate's error" if answer.on_surrogate else ""
        return [f"95% interval{left_out}: pf {cell(interval)}, so β {cell(span)}."]
    if answer.verdict and answer.verdict.sampled_beta is not None:
        return [
            f"This method gives no interval for its own error. Sampling gives β {cell(answer.verdict.sampled_beta)}."
        ]
    return ["This method gives no interval for its own error. A sampling method would."] if answer.converged else []


def error_sources(answer: Answer) -> Table:
    """Return what may make a result wrong, with the β that each source allows where that is measured."""
    rows = [[source.description, source.effect, source.remedy] for source in answer.error_sources]
    return Table(["source of error", "effect", "to reduce or check it"], rows)


def comparison(group: list[Answer]) -> Table:
    """Return the estimates of one pf side by side."""
    targets = {answer.verdict.target_beta for answer in group if answer.verdict}
    rows = []
    for answer in sorted(group, key=lambda answer: answer.number):
        row = [answer.analysis_title, *map(cell, (answer.result.beta, answer.result.pf, answer.converged))]
        verdict = answer.verdict.label if answer.verdict else ""
        if verdict and (len(targets) > 1 or not group[0].verdict):  # the card above it does not state this target
            verdict = f"β {answer.verdict.target_beta:.2f}: {verdict}"
        rows.append([*row, verdict] if targets else row)
    return Table(["", "β", "pf", "converged", "target"][: len(rows[0])], rows)


def with_runs_of_their_own(answers: list[Answer]) -> list[Answer]:
    """Return the answers without those that only repeat the runs of an earlier one."""
    first: dict[Any, Answer] = {}
    for answer in answers:
        together = frozenset([answer.limit_state and answer.limit_state.name, *answer.shares_runs_with])
        first.setdefault((answer.request, together), answer)
    return list(first.values())


def shared_runs(outcome: Outcome) -> list[str]:
    """Say of each analysis that answered several limit states at once how many runs that took."""
    return [
        f"{answer.analysis_title} answered {listing([answer.limit_state.name, *answer.shares_runs_with])} "
        f"from the same {answer.result.n_runs:,} runs."
        for answer in with_runs_of_their_own(outcome.results)
        if answer.limit_state and answer.shares_runs_with
    ]


def lead_table(answer: Answer) -> Table | None:
    """Return a result's main table: that of its means, verdicts or factors, or else its first."""
    tables = answer.result._tables()
    leading = [table for table in tables if {"mean", "verdict", "factor"} & set(table.header or ())]
    return next(iter(leading + tables), None)


def warnings(outcome: Outcome) -> dict[str, list[str]]:
    """Return every warning once, with the parts of the study that gave it."""
    study = outcome.study
    sources = [
        ("Study", study.workspace.warnings),
        ("Surrogate", study.trained.validation_.warnings if study.trained else ()),
    ]
    sources += [(answer.title, answer.result._notes()) for answer in outcome.results]
    found: dict[str, list[str]] = {}
    for source, notes in sources:
        for note in notes:
            if source not in found.setdefault(note, []):
                found[note].append(source)
    return found


def model(study: Study) -> Table:
    """Return the study's own words on its model and further sections."""
    given = study.model_section.model_dump(exclude_unset=True) if study.model_section else {}
    if isinstance(given.get("expression"), dict):
        given = given.pop("expression") | given
    for name, section in {"surrogate": study.surrogate_section, **study.sections}.items():
        if section is not None:
            given[f"[{name}]"] = section.model_dump(exclude_unset=True)
    return settings(given)


def axis(study: Study) -> Callable[[str, Collection[str]], dict[str, Any] | None]:
    """Return what gives the name and the values of a curve's axis: the table's steps, or else that of its readings."""
    trials, paths = vars(study).get("trials"), {}
    with suppress(SurrelError):  # of measurements that no analysis has used
        paths = dict(study.measured_paths)

    def of_curve(name: str, curves: Collection[str]) -> dict[str, Any] | None:
        if trials is not None and trials.steps:
            return {study.model_section.steps: trials.steps}
        if name not in paths or paths[name].name in curves:  # a result that has the axis too is at a run's own points
            return None
        path, title = paths[name], paths[name].name or "position"
        return {f"{title}, distance travelled": path.travel} if len(path.branches) > 1 else {title: path.values}

    return of_curve


def failed_runs(outcome: Outcome) -> tuple[Table, list[str]]:
    """Return the failed runs of the study's table or store, and the counts of each analysis that met any."""
    study, rows = outcome.study, []
    counts = [
        f"{answer.analysis_title if answer.shares_runs_with else answer.title}: "
        f"{answer.result.n_failed_runs:,} of {answer.result.n_runs:,} runs failed."
        for answer in with_runs_of_their_own(outcome.results)
        if getattr(answer.result, "n_failed_runs", 0)
    ]
    trials = vars(study).get("trials")
    if trials is not None:
        for row, x in zip(trials.rows[trials.failed], trials.x[trials.failed], strict=True):
            point = _point(dict(zip(trials.input_names, x, strict=True)), trials.units)
            rows.append([f"row {row}", point, "no output in the table"])
    for run in _stored_failures(study):
        rows.append([run.key[:8], _point(run.inputs, study.inputs.units), run.explanation or "NaN as its result"])
    if len(rows) > _MOST_FAILED_RUNS:
        counts.append(f"The first {_MOST_FAILED_RUNS} of {len(rows):,} are listed.")
    return Table(["run", "inputs", "cause"], rows[:_MOST_FAILED_RUNS]), counts


def _point(values: dict[str, float], units: dict[str, str]) -> str:
    return listing((f"{with_unit(name, units)} = {value:.6g}" for name, value in values.items()), 6)


def _stored_failures(study: Study) -> list[Any]:
    if vars(study).get("true_model") is None:
        return []
    try:
        bound = pointwise(bind(study.true_model, study.inputs))
        return [] if bound is None or bound.archive is None else [run for run in bound.held() if run.status != "ok"]
    except SurrelError:  # a model of other inputs than the study's; the counts still stand
        return []
