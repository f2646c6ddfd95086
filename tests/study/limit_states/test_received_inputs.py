"""A table by hand that has columns only for the inputs that the model receives."""

from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from tests.study.limit_states.test_named import INPUTS, NAMED, analysis

TABLE = '[model]\ntrials = "runs.csv"\n'
RECEIVED = TABLE + 'inputs = ["b", "a"]\n'
QUADRATIC = '[surrogate]\nkind = "quadratic"\n'


def design(surrel, text, *arguments):
    Path("study.toml").write_text(text)
    done = surrel("design", "study.toml", "--out", "runs.csv", *arguments)
    assert done.status == 0, done.err
    return done.out


def fill(**more):
    """Fill in the outputs, and keep no other input than a and b."""
    a, b = sr.read_trials("runs.csv", ["a", "b"], []).x.T
    others = {name: np.linspace(*ends, len(a)) for name, ends in more.items()}
    sr.write_table("runs.csv", {"a": a, "b": b, "capacity": a, "sag": b, **others})


def betas(done):
    return [entry["beta"] for entry in done.results["analyses"]]


def header():
    return Path("runs.csv").read_text("utf-8-sig").splitlines()[0]


def test_only_their_columns_are_written_and_read(surrel, study):
    text = INPUTS + RECEIVED + NAMED + QUADRATIC + analysis("form")
    assert "30 runs" in design(surrel, text) and header() == "a,b,capacity,sag"
    fill(load=(0, 1e6))
    done = study(text + analysis("sobol"))
    assert done.results["surrogate_inputs"] == ["a", "b"] and done.results["warnings"] == []
    assert list(done.results["surrogate"]["q2"]) == ["capacity", "sag"]
    assert [entry["beta"] for entry in done.results["analyses"][:2]] == pytest.approx([4, 2], abs=1e-3)
    assert "no runs left" in design(surrel, text)
    assert "Added 9 runs" in design(surrel, text, "--kind", "composite")


def test_rows_are_added_to_a_table_without_the_load(surrel, study):
    text = INPUTS + TABLE + NAMED + QUADRATIC + analysis("form")
    design(surrel, text)
    fill()
    assert "no runs left" in design(surrel, text)
    assert "Added 5 runs" in design(surrel, text, "--runs", 5) and header() == "a,b,capacity,sag"
    fill()
    assert betas(study(text)) == pytest.approx([4, 2], abs=1e-3)


def test_a_method_that_reads_the_table_itself(surrel, study):
    text = INPUTS + RECEIVED + NAMED + analysis("mdrm")
    design(surrel, text)
    fill()
    assert study(text).results["analyses"][0]["std"] == pytest.approx({"capacity": 0.8, "sag": 0.5})
    Path("study.toml").write_text(text + 'limit_state = "uls"')
    assert "no column for the input 'load'" in surrel("design", "study.toml", "--out", "runs.csv").err


@pytest.mark.parametrize(("names", "named"), [('["a", "bb"]', "bb"), ("[]", "not a constant"), ("1", "inputs")])
def test_a_wrong_list_is_refused(surrel, names, named):
    Path("study.toml").write_text(INPUTS + TABLE + f"inputs = {names}\n" + NAMED)
    done = surrel("design", "study.toml", "--out", "runs.csv")
    assert done.status == 2 and named in done.err


def test_an_input_that_is_left_out_by_mistake_is_named(surrel, study):
    text = INPUTS + TABLE + 'inputs = "a"\n' + NAMED + QUADRATIC + analysis("form")
    design(surrel, INPUTS + RECEIVED + NAMED)
    fill()
    assert "uses these inputs: b" in study(text).results["warnings"][0]
