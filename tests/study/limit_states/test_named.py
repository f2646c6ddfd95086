"""Named limit states, each with its own target and verdict."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from tests.study.test_report import HOSTILE, Page

# The margins are independent, with β = 4 and β = 2.
INPUTS = """
[inputs]
a = { dist = "normal", mean = 10, std = 0.8 }
b = { dist = "normal", mean = 3, std = 0.5 }
load = { dist = "normal", mean = 6, std = 0.6 }
"""
NAMED = """
[limit_state.uls]
g = "capacity - load"
[limit_state.sls]
g = "4 - sag"
target = 1.5
[target]
consequence_class = "CC3"
years = 50
"""
FORMULAS = '[model]\nexpression = { capacity = "a", sag = "b" }\n'
SLOW = '[model]\nfunction = "model.py:f"\nvectorized = false\nworkers = 0\n'
STUDY = INPUTS + FORMULAS + NAMED


def analysis(method, *keys):
    return "\n".join(["[[analysis]]", f'method = "{method}"', *keys, ""])


def verdicts(results):
    return [(a.get("limit_state"), a["target"]["target_beta"], a["target"]["verdict"]) for a in results["analyses"]]


def write_model(name="model.py", outputs='{"capacity": a, "sag": b}'):
    """Write a model, and return a function that counts its runs."""
    log = Path(f"{name}.log").resolve()
    Path(name).write_text(f"def f(a, b):\n    with open({str(log)!r}, 'a') as log:\n        log.write('.')\n")
    with Path(name).open("a") as file:
        file.write(f"    return {outputs}\n")
    return lambda: len(log.read_text()) if log.exists() else 0


def test_each_has_its_own_answer_and_verdict(surrel, study):
    done = study(STUDY + analysis("form"))
    assert done.status == 0 and done.results["converged"]
    assert [entry["beta"] for entry in done.results["analyses"]] == pytest.approx([4, 2], abs=1e-4)
    assert verdicts(done.results) == [("uls", 4.3, "not met"), ("sls", 1.5, "met")]
    assert done.results["limit_states"]["sls"]["g"] == "4 - sag" and done.results["limit_state"] is None
    opening = Page().sections["answer"].partition("failure where")[0]
    assert all(text in opening for text in ("uls", "4.30", "not met", "sls", "1.50"))
    assert "Limit state sls" in surrel("run", "study.toml").out


def test_an_analysis_chooses_among_them(study):
    text = STUDY + analysis("form", 'limit_state = "sls"') + analysis("form", 'g = "sls"')
    text += analysis("form", 'g = "uls + 1"') + analysis("mdrm", 'limit_state = ["sls"]', "below = 0")
    results = study(text + analysis("cubature")).results
    assert "limit_state" not in results["analyses"].pop()  # it describes the model's outputs
    assert verdicts(results) == [("sls", 1.5, "met"), ("sls", 1.5, "met"), (None, 4.3, "met"), ("sls", 1.5, "met")]
    assert results["analyses"][2]["beta"] == pytest.approx(5, abs=1e-4)
    assert "no verdict" in Page().sections["answer"]


def test_a_system_names_its_components(study):
    system = '[limit_state.either]\ng = "min(`half`, 1e0*sls)"\ntarget = { beta = 1 }\n'
    system += '[limit_state.half]\ng = "uls - 2"\n'
    text = STUDY + system + analysis("monte_carlo", 'limit_state = "either"', "n = 200_000")
    sampled, bounded = study(text + analysis("system", 'components = { a = "half", b = "sls" }')).results["analyses"]
    assert [sampled["pf"], bounded["pf"]] == pytest.approx([1 - ndtr(2) ** 2] * 2, rel=0.04)
    assert sampled["target"]["verdict"] == "met"


def test_design_values_and_factors_follow_each_limit_state(study):
    text = STUDY + analysis("form") + analysis("partial_factors")
    entries = study(text + analysis("design_value", 'limit_state = "sls"', 'vary = "b.mean"')).results["analyses"]
    assert [entry["limit_state"] for entry in entries] == ["uls", "sls", "uls", "sls", "sls"]
    assert entries[2]["design"]["load"] == pytest.approx(6 + 0.6 * 4 * 0.6, rel=1e-3)
    assert entries[3]["design"]["b"] == pytest.approx(4, rel=1e-3)
    assert entries[4]["value"] == pytest.approx(4 - 1.5 * 0.5, rel=1e-3)


def test_a_verdict_is_withheld_only_by_what_contradicts_its_own_target(study):
    write_model(outputs='{"margin": 4 - (a - 10) / 0.8 - 9 * (3.4 < b < 3.45)}')  # FORM gives 4, and β is 1.9
    named = "".join(f'[limit_state.t{target}]\ng = "margin"\ntarget = {target}\n' for target in (1, 3))
    model = '[model]\nfunction = "model.py:f"\nvectorized = false\nworkers = 0\nstore = false\n'
    text = INPUTS + model + named + analysis("form") + analysis("monte_carlo", 'limit_state = "t3"', "n = 1000")
    assert [verdict for *_, verdict in verdicts(study(text).results)] == ["met", "too uncertain to tell", "not met"]


def test_the_exit_status_covers_every_answer(study):
    flat = '[limit_state.flat]\ng = "1 + 0 * sag"\n'
    assert study(INPUTS + FORMULAS + flat + NAMED + analysis("form")).status == 1
    assert study(STUDY + analysis("form") + analysis("monte_carlo", "n = -1")).status == 2
    assert "after 1 of its 2" in Page().sections["answer"]
    assert '"converged": false' in Path("study-results/results.json").read_text()


def test_a_name_stays_text(study):
    assert study(STUDY.replace("limit_state.uls", f'limit_state."{HOSTILE}"') + analysis("form")).status == 0
    page = Page()
    assert "script" not in {tag for tag, _ in page.tags}
    assert all(HOSTILE in page.sections[name] for name in ("answer", "inputs", "analysis-1"))


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ('[limit_state.p]\ng = "q"\n[limit_state.q]\ng = "1 - p"', "circle"),
        ('[limit_state.p]\ng = "1 - p"', "itself"),
        ('[limit_state.b]\ng = "1 - a"', "an input"),
        ('[limit_state.spare]\ng = "1 - a"', "an output"),
        ('[limit_state]\ng = "uls"', "table of its own"),
        ('[limit_state.p]\ng = "1 -"', "[limit_state.p]"),
        ('[limit_state.p]\ng = "sag > 1"', "comparison"),
        ('[limit_state.p]\ng = "1 - sagg"', "sagg"),
        ('[limit_state.p]\ng = "uls"\ntarget = "high"', "target in [limit_state.p]"),
        ('[limit_state.p]\ng = "uls"\ntarget = { yeers = 1 }', "years"),
        ("[limit_state.p]\ntarget = 3", "'g'"),
        (analysis("form", 'limit_state = "ulss"'), "ulss"),
        (analysis("form", "limit_state = []"), "list of names"),
        (analysis("form", 'limit_state = "uls"', 'g = "sag"'), "both g and limit_state"),
        (
            "".join(f'[limit_state.p{i + 1}]\ng = "p{i} + p{i}"\n' for i in range(40)) + '[limit_state.p0]\ng = "a"',
            "characters",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_before_the_first_run(study, more, named):
    n_runs = write_model()
    done = study(INPUTS + SLOW + 'outputs = ["capacity", "sag", "spare"]\n' + NAMED + analysis("form") + more)
    assert (done.status, named in done.err, n_runs()) == (2, True, 0), done.err


@pytest.mark.parametrize("model", [SLOW, '[model]\nfunction = "model.py:f"\n', '[model]\ntrials = "runs.csv"\n'])
def test_a_limit_state_never_stands_in_for_an_output_of_its_name(study, model):
    write_model(outputs='{"capacity": a, "sag": b, "uls": a}')
    np.savetxt("runs.csv", np.ones((9, 5)), delimiter=",", header="a,b,capacity,sag,uls", comments="")
    done = study(INPUTS + model + NAMED + analysis("form"))
    assert done.status == 2 and "'uls' is both a limit state and" in done.err
