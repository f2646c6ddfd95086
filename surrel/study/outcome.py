"""Running a study's analyses, and what comes of it as text and as results.json."""

import json
import platform
import re
import textwrap
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from scipy.special import ndtr

import surrel
from surrel.base.display import Table, as_text, cell, printable
from surrel.base.errors import SurrelError
from surrel.base.results import plain
from surrel.study.analyses import Request
from surrel.study.analyses.job import Results
from surrel.study.answers import Answer, disagreements, questions, reconciled
from surrel.study.document import located
from surrel.study.study import Study

RESULTS_FORMAT = 1
_LINE_WIDTH = 100
#: Of an analysis's name in a file's name: at four bytes each, they still fit every file system.
_MOST_FILE_CHARACTERS = 50
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "chaospy", "emcee", "torch")


@dataclass
class Outcome:
    """A study with the results of its analyses, in order."""

    study: Study
    results: list[Answer] = field(default_factory=list)
    #: How many of the analyses have given all their answers.
    n_finished: int = 0

    def run(self) -> "Outcome":
        """Run every analysis. If one raises an error, those before it stay in `results`."""
        study = self.study
        if not study.requests:
            raise SurrelError(f'{study.workspace.path.name} has no [[analysis]]. Add one, such as method = "form".')
        study.check()
        earlier: dict[str, Results] = {}
        for request in study.requests:
            with located(request.where):
                earlier[request.name] = self._answer(request, earlier)
            self.n_finished += 1
        study.workspace.warnings += disagreements(self.results)
        return self

    def _answer(self, request: Request, earlier: dict[str, Results]) -> Results:
        """Run one analysis, and add an answer for each of its limit states."""
        results: Results = {}
        for job in request.jobs(self.study, earlier):
            for name, result in request.method.results(job).items():
                answer = Answer.of(len(self.results) + 1, request, job, name, result)
                self.results = reconciled([*self.results, answer])
                results[name] = answer.result
        return results

    @property
    def emulators(self) -> dict[Request, tuple[str, Any]]:
        """The emulator of each analysis that has learned the model itself, after the name of its file."""
        found: dict[Request, tuple[str, Any]] = {}
        for answer in self.results:
            emulator = getattr(answer.result, "emulator", None)
            if emulator is None or answer.on_surrogate or answer.request in found:
                continue
            stem = re.sub(r"\W+", "-", answer.request.name[:_MOST_FILE_CHARACTERS]).strip("-") or "emulator"
            while f"{stem}.surrogate".casefold() in {file.casefold() for file, _ in found.values()}:
                stem += f"-{answer.number}"
            found[answer.request] = f"{stem}.surrogate", emulator
        return found

    @property
    def converged(self) -> bool:
        return self.n_finished == len(self.study.requests) and all(answer.converged for answer in self.results)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of results.json."""
        study = self.study
        inputs = study.inputs if "stated_inputs" in vars(study) else None
        return plain(
            {
                "format": RESULTS_FORMAT,
                "title": study.title,
                "converged": self.converged,
                "analyses": [self._entry(answer) for answer in self.results],
                "warnings": study.workspace.warnings,
                "inputs": inputs,
                "limit_state": study.g,
                "limit_states": {name: {"g": g, "target": target} for name, g, target in study.limit_states},
                "surrogate": study.trained and study.trained.validation_,
                "surrogate_inputs": study.trained and study.trained.inputs_.names,
                "seed": study.seed,
                "versions": versions(),
                "hashes": study.workspace.hashes,
            }
        )

    def _entry(self, answer: Answer) -> dict[str, Any]:
        request = answer.request
        entry = {"method": request.method.name, "name": request.name, "options": options_of(request)}
        entry |= answer.result.to_dict()
        optional = {
            "target": answer.verdict,
            "limit_state": answer.limit_state and answer.limit_state.name,
            "reference_period": answer.period and answer.period.to_dict(),
            "shares_runs_with": answer.shares_runs_with,
            "emulator_file": self.emulators.get(request, [None])[0],
        }
        return entry | {key: value for key, value in optional.items() if value}

    def to_json(self) -> str:
        """Return results.json: strict JSON, in ASCII so that any console can print it."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False, default=str) + "\n"

    def summary(self) -> str:
        study = self.study
        blocks = [as_text(study.title, [], study.workspace.warnings)]
        if "stated_inputs" in vars(study) and study.stated_inputs._has_labels:
            blocks.append(as_text("Inputs", self.input_tables()))
        if study.trained is not None:
            blocks.append(str(study.trained.validation_))
            if left_out := study.inputs_left_out():
                blocks[-1] += _paragraph(left_out)
        blocks += map(_summary_of, self.results)
        if study.limit_states:
            blocks.append(as_text("Limit states", [self.overview()]))
        return "\n\n".join(blocks)

    def input_tables(self) -> list[Table]:
        """Return the inputs as they were given, and each load as it was converted. A study may have needed none."""
        years = sorted({answer.period.years for answer in self.results if answer.period and answer.period.years})
        return self.study.stated_inputs._tables(years) if "stated_inputs" in vars(self.study) else []

    def overview(self) -> Table:
        """Return each named limit state with its target, and the leading answer to each question about it."""
        groups = questions(self.results)
        grouped = {answer.number for group in groups for answer in group}
        leading = [next((answer for answer in group if answer.verdict), group[0]) for group in groups]
        leading += [answer for answer in self.results if answer.verdict and answer.number not in grouped]
        rows = []
        for name, _, target in self.study.limit_states:
            own = [_overview_row(one) for one in leading if one.limit_state and one.limit_state.name == name]
            unanswered = ["none gives its beta", "", "", f"{target.beta:.2f}" if target else "", "no verdict"]
            rows += [[name, *row] for row in own or [unanswered]]
        return Table(["limit state", "analysis", "beta", "pf", "target", "verdict"], rows)


def _overview_row(answer: Answer) -> list[str]:
    verdict = answer.verdict
    figures = [cell(getattr(answer.result, name, None)) for name in ("beta", "pf")]
    if answer.request.method.over_time:  # its β is that of the worst year, and its pf a curve
        figures[1] = cell(float(ndtr(-answer.result.beta)))
    title, table = answer.analysis_title, answer.request.table
    if "above" in table or table.get("below"):  # then its pf is not that of g ≤ 0
        side = "above" if "above" in table else "below"
        title += f", of g {side} {table[side]}"
    if not answer.converged:
        title += ", not converged"
    return [title, *figures, *([f"{verdict.target_beta:.2f}", verdict.label] if verdict else ["", "no target"])]


def _summary_of(answer: Answer) -> str:
    """Return an analysis's result with its sources of error and its verdict."""
    request, verdict = answer.request, answer.verdict
    text = "" if request.name == request.method.name else printable(f"{request.name}\n")
    if answer.limit_state:
        text += printable(f"Limit state {answer.limit_state.name}\n")
    text += str(answer.result)
    if answer.period:
        text += _paragraph(str(answer.period))
    if answer.shared_runs:
        text += _paragraph(answer.shared_runs)
    sources = [
        f"{source.description} ({source.effect})" if source.effect else source.description
        for source in answer.error_sources
    ]
    if sources:
        text += _paragraph(f"Sources of error: {'; '.join(sources)}.")
    if verdict:
        text += _paragraph(f"Target beta {verdict.target_beta:.2f}: {verdict.label.upper()}. {verdict.reason}")
    return text


def _paragraph(text: str) -> str:
    return "\n" + textwrap.fill(printable(text), _LINE_WIDTH, initial_indent="  ", subsequent_indent="    ")


def options_of(request: Request) -> dict[str, Any]:
    """Return the keys of an analysis's table, apart from its method and name."""
    return {key: value for key, value in request.table.items() if key not in ("method", "name")}


def versions() -> dict[str, str]:
    """Return the versions of surrel, Python and the numerical libraries that are installed."""
    found = {"surrel": surrel.__version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
