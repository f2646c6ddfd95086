import base64
import json
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from surrel import plots
from tests.problems import ROOT, WALL_RUNS

HOSTILE = "<script>alert(1)</script>&amp;"
TWO_MODES = """
[inputs]
U = { dist = "normal", mean = 0, std = 1 }
V = { dist = "normal", mean = 0, std = 1 }
[limit_state]
g = "min(4 - U, 10*(2 - V))"
[[analysis]]
method = "form"
[[analysis]]
method = "monte_carlo"
"""


class Page(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tags, self.sections, self.section = [], {"": ""}, ""
        self.feed(Path("study-results/report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self.section = dict(attributes)["id"]
            self.sections[self.section] = ""

    def handle_data(self, data):
        self.sections[self.section] += data

    @property
    def figures(self):
        return [base64.b64decode(given["src"].partition(",")[2]) for tag, given in self.tags if tag == "img"]


def test_the_answer_comes_first_and_everything_to_repeat_it_last(study):
    Path("wall_runs.csv").write_text(WALL_RUNS.read_text().replace("116.65015", "#N/A"))
    text = (ROOT / "tests/study/format_1/study.toml").read_text() + "[target]\nbeta = 3.8\n"
    results, page = study(text).results, Page()
    assert list(page.sections) == [
        "",
        "answer",
        "inputs",
        "surrogate",
        "analysis-1",
        "analysis-2",
        "failed-runs",
        "legend",
        "repeat",
    ]
    sampled, answer = results["analyses"][1], page.sections["answer"]
    assert f"β = {sampled['beta']:.3f}" in answer
    assert f"{sampled['interval'][0]:.3e} to {sampled['interval'][1]:.3e}" in answer
    assert f"Target β 3.80: {sampled['target']['verdict']}" in answer
    assert results["warnings"][0] in answer
    assert "row 6" in page.sections["failed-runs"]
    assert all(text in page.sections["repeat"] for text in [*results["hashes"].values(), *results["versions"].values()])
    assert len(page.figures) == 4


def test_a_users_text_stays_text_and_nothing_is_loaded(study):
    text = f'title = "{HOSTILE}"\n' + TWO_MODES.replace("\nU =", f'\n"{HOSTILE}" =').replace("- U", f"- `{HOSTILE}`")
    assert study(text + f'name = "{HOSTILE}"\n').status == 0
    page = Page()
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert all(HOSTILE in page.sections[name] for name in ("", "answer", "inputs", "analysis-1", "analysis-2"))
    assert all(
        given.get("src", "data:").startswith("data:") and given.get("href", "#")[0] == "#" for _, given in page.tags
    )
    assert HOSTILE in "".join(ElementTree.fromstring(page.figures[0]).itertext())


def test_methods_that_disagree_are_called_out_and_sampling_leads(study):
    results = study(TWO_MODES.replace("min(4 - U, 10*(2 - V))", "4 - U - (V / 2)^20")).results
    assert "FORM gives pf 3.17e-05, but Monte Carlo gives" in results["warnings"][0]
    assert f"β = {results['analyses'][1]['beta']:.3f}" in Page().sections["answer"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TWO_MODES.replace("min(4 - U, 10*(2 - V))", "1") + "n = 100", "Not converged"),
        (TWO_MODES + "n = -1", "Incomplete"),
    ],
)
def test_no_answer_looks_like_none(study, text, message):
    study(text)
    assert message in Page().sections["answer"]


def test_a_figure_that_breaks_costs_only_itself(study, monkeypatch):
    monkeypatch.setattr(plots, "importance", lambda *_: 1 / 0)
    assert study(TWO_MODES).status == 0
    assert "could not be drawn: ZeroDivisionError" in Page().sections["analysis-1"]


def test_failed_runs_of_a_store_are_listed_with_their_cause(study):
    Path("model.py").write_text("def g(U):\n    assert U < 1.5, 'no equilibrium'\n    return U\n")
    model = '[model]\nfunction = "model.py:g"\nvectorized = false\nworkers = 0\n'
    study(TWO_MODES.replace("4 - U", "1 - y") + "n = 100\n" + model)
    assert "no equilibrium" in Page().sections["failed-runs"]


def test_a_curve_of_a_table_is_one_row_and_is_drawn_along_its_steps(surrel):
    rows = [
        f"{U},{V},{load},{load * (9 + U) + load**2 * V / 50}"
        for U in range(-2, 3)
        for V in range(-2, 3)
        for load in range(0, 100, 10)
    ]
    Path("runs.csv").write_text("\n".join(["U,V,load,w", *rows]))
    text = (
        TWO_MODES.partition("[limit_state]")[0]
        + '[correlation]\nU.V = 0.5\n[model]\ntrials = "runs.csv"\nsteps = "load"\n'
    )
    Path("study.toml").write_text(
        text + '[surrogate]\nkind = "quadratic"\n[[analysis]]\nmethod = "shapley"\noutput = "w"'
    )
    done, page = surrel("run", "study.toml"), Page()
    assert done.status == 0, done.err
    for shown in (done.out.partition("Shapley")[2], page.sections["analysis-1"]):
        assert "effect (w, summed)" in shown and "w_5" not in shown
    assert sum(b">load<" in figure for figure in page.figures) == 1
    (result,) = json.loads(Path("study-results/results.json").read_text())["analyses"]
    assert len(result["effect"]) == 10 and sum(result["summed"]["w"]["effect"].values()) == pytest.approx(1)
