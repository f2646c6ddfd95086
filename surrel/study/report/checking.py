"""What a checker needs in order to sign: the title block, the limit states with their targets, and the symbols."""

import re

from surrel import engineering
from surrel.base.display import FullTable, Table, cell
from surrel.base.errors import listing
from surrel.probability.summary import in_years
from surrel.study.answers import Answer
from surrel.study.outcome import Outcome
from surrel.study.study import Study

_IMPORTANCE_SYMBOLS = {"alpha": "α", "gamma": "γ", "delta": "δ", "eta": "η"}
_SYMBOLS = _IMPORTANCE_SYMBOLS | {"beta": "β"}
_DECIMAL = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?")
_HASH_DIGITS = 12

_OF_RELIABILITY = {
    "pf": "The probability of failure in the reference period.",
    "β (beta)": "The reliability index, −Φ⁻¹(pf). A greater β is safer.",
    "design point": "The most likely values of the inputs at failure.",
    "α (alpha)": "The direction to the design point in standard normal space: negative for a resistance, and positive "
    "for a load. For independent inputs, α² is an input's share of the uncertainty.",
    "γ (gamma)": "The importance of the input itself, with the signs of α. It equals α for independent inputs; read "
    "γ where they are correlated. It is not a partial factor.",
    "δ (delta)": "The change of β if the input's mean rises by one standard deviation, to first order.",
    "η (eta)": "The change of β with the input's standard deviation: 10% more of it changes β by about η/10.",
}
_OF_FACTORS = {
    "Xk, Xd": "The characteristic value and the design value. An assumed Xk is a convention, and needs checking.",
    "factor": "The partial factor for this structure and this limit state. It is below 1 for a favourable load, and "
    "wherever Xk is more cautious than the design point needs.",
    "idle": "An input with next to no effect on β. Its factor is of no account.",
}
_OF_INPUTS = {
    "std, CoV": "The standard deviation, and its ratio to the mean.",
    "fractile, bias": "The probability of a lower value; the mean over the nominal value.",
}


def with_symbols(table: FullTable) -> FullTable:
    """Return a table with Greek letters in its header. Importances get three decimals, so that round-off reads as 0."""
    if table.header is None:
        return table
    rows = [list(map(_rounded, table.header, row)) for row in table.rows]
    return FullTable([_SYMBOLS.get(title, title) for title in table.header], rows)


def _rounded(title: str, text: str) -> str:
    return f"{float(text):z.3f}" if title in _IMPORTANCE_SYMBOLS and _DECIMAL.fullmatch(text) else text


def scope_of_factors(answer: Answer, study: Study) -> str:
    """Say to which β partial factors belong, as they are easily taken for those of the target."""
    if not isinstance(answer.result, engineering.PartialFactors):
        return ""
    beta = f"{answer.result.for_beta:.2f}"
    target = answer.limit_state.target if answer.limit_state else study.target
    other = f", not to the target of {target.beta:.2f}" if target and f"{target.beta:.2f}" != beta else ""
    return f"These factors belong to β {beta}{other}."


def short_hash(study: Study) -> str:
    return study.workspace.hashes[study.workspace.path.name][:_HASH_DIGITS]


def title_block(outcome: Outcome) -> Table:
    """Return which file the report is of, and for which period its probabilities hold."""
    study = outcome.study
    file = f"{study.workspace.path.name} (SHA-256 {short_hash(study)}…)"
    by_period: dict[str, list[str]] = {}
    for name, _, target in _limit_states(outcome) or [(None, "", study.target)]:
        by_period.setdefault(_period(outcome, name, target), []).append(name or "g")
    periods = [
        f"{period} for {listing(names)}" if len(by_period) > 1 else period for period, names in by_period.items()
    ]
    return Table(None, [["Study file", file], ["Reference period", "; ".join(periods)]])


def signatures(study: Study) -> Table:
    """Return the lines to sign. Nothing is filled in that the study does not give, not even the date."""
    rows = [["Author", study.author, study.date, ""], ["Checker", study.checker, "", ""]]
    return Table(["", "name", "date", "signature"], rows)


def limit_states(outcome: Outcome) -> Table:
    """Return each limit state with its target, and what that rests on."""
    rows = []
    for name, g, target in _limit_states(outcome):
        figures = [f"{target.beta:.2f}", cell(target.pf), target.basis] if target else ["-", "-", "no target"]
        rows.append([name or "g", f"{g} ≤ 0", _period(outcome, name, target), *figures])
    return Table(["limit state", "failure where", "period", "target β", "target pf", "basis"], rows)


def _limit_states(outcome: Outcome) -> list[tuple[str | None, str, engineering.Target | None]]:
    """Return the named limit states, and without a name the study's only one and those of single analyses."""
    study = outcome.study
    unnamed = {study.g: study.target} if study.g else {}
    for answer in outcome.results:
        keys = answer.request.table
        g, beta = keys.get("g", study.g), getattr(answer.verdict or answer.result, "target_beta", None)
        has_threshold = "above" in keys or keys.get("below")  # then its failure is not g ≤ 0
        if g and isinstance(beta, float) and not (answer.limit_state or has_threshold or unnamed.get(g)):
            stated = answer.result.target if answer.request.method.over_time else study.target
            unnamed[g] = stated if stated and stated.beta == beta else engineering.target(beta)
    return [*study.limit_states, *((None, g, own) for g, own in unnamed.items())]


def _period(outcome: Outcome, name: str | None, target: engineering.Target | None) -> str:
    """Return the years of a target, or else those of the loads with which its limit state was analysed."""
    if target and target.years:
        return in_years(target.years)
    own = [answer for answer in outcome.results if (answer.limit_state and answer.limit_state.name) == name]
    years = {answer.period.common_years for answer in own if answer.period}
    return f"{in_years(years.pop())}, by the loads" if len(years) == 1 and None not in years else "not stated"


def legend(outcome: Outcome) -> Table:
    """Return the meaning of the symbols that a study of this kind shows."""
    results = [answer.result for answer in outcome.results]
    entries = dict(_OF_INPUTS) if "stated_inputs" in vars(outcome.study) else {}
    if any(getattr(result, name, None) is not None for result in results for name in ("beta", "alpha")):
        entries |= _OF_RELIABILITY
    if any(isinstance(result, engineering.PartialFactors) for result in results):
        entries |= _OF_FACTORS
    return Table(None, [list(entry) for entry in entries.items()])
