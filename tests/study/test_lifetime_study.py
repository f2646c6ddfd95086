"""`lifetime` from a study file."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.tables.writer import write_table
from tests.engineering.lifetime import cases

INPUTS = """
seed = 1
[inputs]
R = { dist = "lognormal", mean = 100, cov = 0.1 }
k = { dist = "lognormal", mean = 0.003, cov = 0.4 }
Q = { dist = "gumbel", mean = 40, std = 5, period = 1 }
area = 1
"""
G = '[limit_state]\ng = "R * (1 - k * t) - Q"\n'
LIFETIME = '[[analysis]]\nmethod = "lifetime"\nyears = 10\n'
CORRODES = 'changes.area = "area * (1 - k * t)"\n'
TIE = '[limit_state]\ng = "capacity - Q"\n[model]\nfunction = "tie.py:tie"\nvectorized = false\nworkers = 0\n'
INSPECTION = "[[analysis.inspections]]\n"


@pytest.fixture(autouse=True)
def tie(tmp_path):
    (tmp_path / "tie.py").write_text('def tie(R, area):\n    return {"capacity": R * area}\n')


def test_the_loads_stay_yearly_under_a_target_for_many_years(study):
    done = study(INPUTS + G + "[target]\nbeta = 4.2\nyears = 10\n" + LIFETIME)
    (life,) = done.results["analyses"]
    pf, _ = cases.corroding(years=10)
    assert done.status == 0 and "reference_period" not in life and life["target"]["verdict"] == "not met"
    assert life["pf"] == pytest.approx(pf, rel=0.05) and life["reference_years"] == 10
    assert life["crossing_year"] == 1 + np.argmax(stats.norm.isf(pf) < 4.2)
    report = Path("study-results/report.html").read_text(encoding="utf-8")
    assert "The annual β" in report and "reference period." in report and "could not be drawn" not in report


def test_inspections_a_search_and_the_studys_measurements(surrel, study):
    text = INPUTS + G.replace("state]", "state.uls]") + "target = 3\n[measurements]\nobserved = 'R > 80'\n"
    text += LIFETIME + "target = 4.7\n" + INSPECTION + "year = 0\n"
    text += INSPECTION + "year = [2, 4]\ndetection = '1 - exp(-50 * k * t)'\nfound = false\n"
    (life,) = study(text).results["analyses"]

    def likelihoods(R, k):
        return {0: R > 80, 2: np.exp(-100 * k), 4: np.exp(-200 * k)}

    assert life["pf"] == pytest.approx(cases.corroding(likelihoods, 10, points=(2001, 61))[0], rel=0.05)
    assert (life["inspections"], life["target"]["target_beta"], life["reference_years"]) == ([0, 2, 4], 4.7, 1)
    summary = surrel("run", "study.toml").out
    assert "annual beta of at least 4.7" in summary and len(summary.splitlines()) < 32


def test_corrosion_outside_the_model_from_the_runs_of_an_assessment(study):
    text = INPUTS + TIE + '[[analysis]]\nmethod = "assess"\n' + LIFETIME + CORRODES
    done = study(text + INSPECTION + "year = 5\nvalues.area = 0.975\nstd = 0.0025\n")
    assessed, life = done.results["analyses"]
    assert done.status == 0 and not done.results["warnings"] and life["n_earlier_runs"] == assessed["n_runs"]
    pf, _ = cases.corroding(lambda R, k: {5: stats.norm.pdf(0.005, k, 0.0005)}, years=10)
    assert life["pf"] == pytest.approx(pf, rel=0.05)


@pytest.mark.slow
def test_by_hand(surrel, study):
    model = '[limit_state]\ng = "capacity * (1 + 0 * t) - Q"\n[model]\ntrials = "runs.csv"\ninputs = ["R", "area"]\n'
    Path("study.toml").write_text(INPUTS + model + LIFETIME + CORRODES)
    for _ in range(8):
        if "no runs left" in surrel("design", "study.toml", "--out", "runs.csv").out:
            break
        assert Path("runs.csv").read_text(encoding="utf-8-sig").splitlines()[0] == "R,area,capacity"
        R, area = sr.read_trials("runs.csv", ["R", "area"], []).x.T
        write_table(Path("runs.csv"), {"R": R, "area": area, "capacity": R * area})
    done = surrel("run", "study.toml", "--json")
    (life,) = done.results["analyses"]
    assert done.status == 0 and not done.results["warnings"] and life["n_runs"] <= 32
    assert life["pf"] == pytest.approx(cases.corroding(years=10)[0], rel=0.05)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ("inspections.20 = { values.k = 0.005, std = 0.001 }", "[[analysis.inspections]]"),
        (INSPECTION + "values.k = 0.005\nstd = 0.001", "year"),
        (INSPECTION + "year = 5", "[measurements]"),
        (INSPECTION + "year = 'five'\nobserved = 'R > 80'", "year"),
        (INSPECTION + "year = 5\nvalue.k = 0.005", "'value'"),
        (INSPECTION + "year = 5\ndetection = 'k * t'", "found"),
        ("changes.Area = 'k * t'", "'Area'"),
        ("changes.area = 0.9", "0.9"),
        ("target = true", "target"),
        ("target = { consequence_class = 'CC2', years = 50 }", "50 years"),
    ],
)
def test_a_fault_is_refused_before_any_run(study, keys, named):
    Path("tie.py").write_text("def tie(R, area):\n    open('ran', 'w')\n")
    done = study(INPUTS + TIE + LIFETIME + keys)
    assert done.status == 2 and named in done.err and not Path("ran").exists()
