"""`calibrate` from a study file."""

import json
from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from tests.study.calibration.case import (
    BETA,
    CALIBRATE,
    FUNCTION,
    HEAD,
    LIMIT_STATE,
    MEAN,
    STD,
    n_calls,
    write_files,
    write_runs,
)


@pytest.fixture(autouse=True)
def files(surrel):
    write_files()


def assert_posterior(entry):
    assert entry["converged"], entry["warnings"]
    assert entry["mean"]["a"] == pytest.approx(MEAN, abs=0.1 * STD)
    assert entry["std"]["a"] == pytest.approx(STD, rel=0.1)


def test_the_updated_beta_is_judged_and_leads_the_report(surrel):
    later = '[[analysis]]\nmethod = "form"\ninputs = "calibrate"\ng = "-a"\n[surrogate]\nkind = "quadratic"\n'
    Path("study.toml").write_text(HEAD + FUNCTION + LIMIT_STATE + CALIBRATE + later)
    done = surrel("run", "study.toml")
    assert (done.status, "Target beta 3.00: MET." in done.out) == (0, True)
    entry, form = json.loads(Path("study-results/results.json").read_text())["analyses"]
    assert_posterior(entry)
    assert entry["beta"] == entry["reliability"]["beta"] == pytest.approx(BETA, abs=0.03)
    assert (entry["method"], entry["target"]["verdict"], entry["on_surrogate"]) == ("calibrate", "met", False)
    assert form["beta"] == pytest.approx(-MEAN / STD, rel=0.1)
    report = Path("study-results/report.html").read_text(encoding="utf-8")
    assert f"β = {entry['beta']:.3f}" in report
    assert "could not be drawn" not in report
    assert all(
        words in report for words in ("w: the readings", "w: residuals", "emulator&#39;s effect", "load 0.5 to 4")
    )
    emulator = sr.surrogates.load(Path("study-results", entry["emulator_file"]))
    assert emulator.output_names_ == (*(f"w_{j + 1}" for j in range(8)), "max(load)")


def test_a_posterior_alone_from_earlier_runs_serves_later_analyses(study):
    write_runs(np.random.default_rng(0).normal(0, 0.6, (24, 2)), steps=True)
    keys = 'g = false\nruns = "runs.csv"\nsteps = "load"\n'
    later = '[[analysis]]\nmethod = "form"\ninputs = "calibrate"\ng = "-a"\n'
    results = study(HEAD + FUNCTION + LIMIT_STATE + CALIBRATE + keys + later).results
    entry, form = results["analyses"]
    assert_posterior(entry)
    assert (entry["n_earlier_runs"], entry["reliability"], "target" in entry) == (24, None, False)
    assert form["beta"] == pytest.approx(-MEAN / STD, rel=0.1)
    assert not results["warnings"]


@pytest.mark.slow
def test_no_convergence_is_no_verdict_and_status_1(study):
    done = study(HEAD + FUNCTION + LIMIT_STATE + CALIBRATE + "budget = 10\n")
    assert (done.status, done.results["analyses"][0]["target"]["verdict"]) == (1, "too uncertain to tell")


@pytest.mark.slow
def test_named_limit_states_each_get_a_verdict_and_an_update_of_the_same_data_is_compared(study):
    named = '[limit_state.uls]\ng = "max(load) - Q"\ntarget = 3\n[limit_state.sls]\ng = "3 - crack"\ntarget = 2.5\n'
    other = '[[analysis]]\nmethod = "updated_reliability"\nlimit_state = "sls"\n[surrogate]\nkind = "quadratic"\n'
    uls, sls, on_surrogate = study(HEAD + FUNCTION + named + CALIBRATE + other).results["analyses"]
    assert [uls["beta"], sls["beta"], on_surrogate["beta"]] == pytest.approx([BETA, 2, 2], abs=0.03)
    assert [(each["limit_state"], each["target"]["verdict"]) for each in (uls, sls)] == [
        ("uls", "met"),
        ("sls", "not met"),
    ]
    assert sls["n_earlier_runs"] == uls["n_runs"]
    assert Path("study-results/report.html").read_text(encoding="utf-8").count("β = ") == 2


TABLE = '[model]\ntrials = "runs.csv"\ninputs = ["a", "b"]\n'
BY_HAND = HEAD + LIMIT_STATE.replace("max(load)", "capacity") + CALIBRATE + TABLE


@pytest.mark.parametrize(
    ("steps", "columns"), [("", "capacity," + ",".join(f"w_{j + 1}" for j in range(8))), ("load", "load,capacity,w")]
)
def test_the_first_runs_by_hand_are_those_of_the_method(surrel, study, steps, columns):
    Path("hand.toml").write_text(BY_HAND + f'steps = "{steps}"' * bool(steps))
    assert surrel("design", "hand.toml", "--out", "runs.csv").status == 0
    assert "Added 0 runs" in surrel("design", "hand.toml", "--out", "runs.csv").out
    assert Path("runs.csv").read_text(encoding="utf-8-sig").split()[0] == f"a,b,{columns}"
    Path("model.py").write_text(Path("model.py").read_text().replace('"crack"', '"other"'))
    assert study(HEAD + FUNCTION + CALIBRATE + 'g = "crack - Q"').status == 2  # once the first runs have shown that
    np.testing.assert_allclose(
        sr.read_trials("runs.csv", ["a", "b"], []).x[0 : n_calls()], np.loadtxt("calls.txt", ndmin=2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("steps", ["", 'steps = "load"'])
def test_by_hand(surrel, study, steps):
    Path("study.toml").write_text(BY_HAND + steps)
    for _ in range(10):
        if "no runs left" in surrel("design", "study.toml", "--out", "runs.csv").out:
            break
        assert "Added 0 runs" in surrel("design", "study.toml", "--out", "runs.csv").out
        write_runs(list(dict.fromkeys(map(tuple, sr.read_trials("runs.csv", ["a", "b"], []).x))), bool(steps))
    done = study(BY_HAND + steps)
    (entry,) = done.results["analyses"]
    assert_posterior(entry)
    assert entry["beta"] == pytest.approx(BETA, abs=0.03)
    assert (done.status, done.results["warnings"], entry["n_failed_runs"]) == (0, [], 0)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("", "g = true", "g is"),
        ("", 'g = "max(load) -"', "expression"),
        ("", 'limit_state = "uls"', "uls"),
        ("", 'runs = "lost.csv"', "lost.csv"),
        ("", "tolerance = 5", "tolerance"),
        ('along = "load"', 'along = "force"', "force"),
        ('along = "load"', "along = 3", "along"),
        ('along = "load"', "discrepancy = true", "along"),
        ("std = 1\n", "std = 1\ndiscrepancy = { size = 2 }\n", "size"),
        ("std = 1\n", 'std = 1\ntests = "beam"\n', "beam"),
        ('table = "test.csv"', 'table = ["test.csv", "second.csv"]', "second.csv"),
        ('table = "test.csv"', 'values = { load = [1, 2], w = [3, 6] }\ntests = "beam"', "tests"),
    ],
)
def test_bad_keys_cost_no_run(study, old, new, named):
    text = HEAD + FUNCTION + LIMIT_STATE + '[[analysis]]\nmethod = "form"\n' + CALIBRATE
    done = study(text.replace(old, new) if old else text + new)
    assert (done.status, named in done.err, n_calls()) == (2, True, 0)


@pytest.mark.slow
def test_the_girder_example(surrel):
    pytest.importorskip("openseespy.opensees")
    surrel("example", "girder", ".")
    done = surrel("run", "study.toml", "--json")
    before, after = done.results["analyses"]
    assert [before["beta"], after["beta"]] == pytest.approx([3.640, 3.647], abs=0.03)  # by a cubic fit to 1,200 runs
    assert before["target"]["verdict"] == after["target"]["verdict"] == "not met"
    assert before["n_runs"] + after["n_runs"] <= 60
    assert [after["std"][name] for name in ("d", "ft", "kE")] == pytest.approx([10.5, 0.67, 0.12], rel=0.1)
    assert not any(after["informed"][name] for name in ("fy", "Q50", "thR", "thE"))
    assert sum(before["importance"][name] for name in ("fy", "Q50", "thR", "thE")) == pytest.approx(0.96, abs=0.02)
