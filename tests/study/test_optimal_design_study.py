"""`optimal_design` from a study file."""

import math
from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from surrel.tables.writer import write_table

INPUTS = """
seed = 1
[inputs]
f = { dist = "normal", mean = 10, std = 0.8 }
S = { dist = "normal", mean = 12, std = 1.2 }
A = 3
"""
ONE = '[limit_state]\ng = "capacity - S"\n[target]\nbeta = 3\n'
TWO = '[limit_state.uls]\ng = "capacity - S"\ntarget = 3\n[limit_state.sls]\ng = "capacity - 1.3 * S"\ntarget = 1.5\n'
FUNCTION = '[model]\nfunction = "bar.py:bar"\nstore = true\n'
DESIGN = '[[analysis]]\nmethod = "optimal_design"\ncost = "A"\nvary = { A = [1, 4] }\n'


@pytest.fixture(autouse=True)
def bar(tmp_path):
    code = 'def bar(A, f):\n    return {"capacity": A * f}\n\ndef price(A):\n    return 2 * A\n'
    (tmp_path / "bar.py").write_text(code)


def beta(area, factor=1.0):
    return (10 * area - 12 * factor) / math.hypot(0.8 * area, 1.2 * factor)


def test_named_limit_states_get_their_verdicts_and_assess_finds_the_runs(surrel, study):
    Path("study.toml").write_text(INPUTS + TWO + FUNCTION + DESIGN)
    done = surrel("run", "study.toml")
    design, uls, sls = study(INPUTS + TWO + FUNCTION + DESIGN).results["analyses"]
    area = design["values"]["A"]
    assert done.status == 0 and f" {area} " in done.out and "no verdict" not in done.out
    assert 1.5 <= beta(area, 1.3) < 1.53 and 3 < uls["beta_interval"][0] < beta(area)
    assert [each["target"]["verdict"] for each in (uls, sls)] == ["met", "met"] and sls["limit_state"] == "sls"
    assert str(area) in Path("study-results/report.html").read_text(encoding="utf-8")
    text = INPUTS.replace("A = 3", f"A = {area}") + TWO + FUNCTION + '[[analysis]]\nmethod = "assess"'
    assert study(text).results["analyses"][0]["n_earlier_runs"] >= 4


def test_a_mean_a_cost_function_and_a_target_out_of_reach(study):
    analysis = DESIGN.replace("[1, 4]", "[1, 1.5], f.mean = [8, 10]").replace('"A"', '"bar.py:price"')
    done = study(INPUTS + '[limit_state]\ng = "A * f - S"\n' + analysis + "beta = 3")
    (design,) = done.results["analyses"]
    assert done.status == 1 and design["out_of_reach"] and design["n_runs"] == 0
    assert design["values"] == {"A": 1.5, "f.mean": 10} and design["cost"] == 3
    assert design["beta"] == pytest.approx(beta(1.5), abs=0.01)


@pytest.mark.slow
def test_by_hand_and_then_on_the_model(surrel, study):
    text = INPUTS + ONE + '[model]\ntrials = "runs.csv"\ninputs = ["A", "f"]\noutputs = ["capacity"]\n' + DESIGN
    Path("study.toml").write_text(text)
    statuses = []
    while "no runs left" not in surrel("design", "study.toml", "--out", "runs.csv").out:
        area, f = sr.read_trials("runs.csv", ["A", "f"], []).x.T
        write_table("runs.csv", {"A": area, "f": f, "capacity": np.round(area * f, 4)})
        done = study(text)
        statuses.append(done.status)
        assert len(statuses) < 10
    (design,) = done.results["analyses"]
    assert statuses[-1] == 0 and 3 <= beta(design["values"]["A"]) < 3.03 and not done.results["warnings"]
    again = study(INPUTS + ONE + FUNCTION + DESIGN + 'runs = "runs.csv"').results
    assert again["converged"] and again["analyses"][0]["n_earlier_runs"] == design["n_runs"] and not again["warnings"]


PERIODS = INPUTS.replace("std = 1.2", "std = 1.2, period = 1") + TWO.replace("= 3", "= { beta = 3, years = 50 }")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (INPUTS + ONE + FUNCTION + DESIGN.replace('cost = "A"', ""), "'cost'"),
        (INPUTS + ONE + FUNCTION + DESIGN.replace("{ A", "{ a"), "'A'"),
        (INPUTS + ONE + FUNCTION + DESIGN + 'constraints = ["A <= B"]', "'B'"),
        (INPUTS + TWO.replace("target = 3", "") + FUNCTION + DESIGN, "[limit_state.uls]"),
        (INPUTS + TWO + FUNCTION + DESIGN + "beta = { usl = 3 }", "'uls'"),
        (PERIODS + FUNCTION + DESIGN, "uls 50 years"),
    ],
)
def test_faults_are_named_before_any_run(study, text, named):
    done = study(text)
    assert done.status == 2 and named in done.err and "optimal_design" in done.err
