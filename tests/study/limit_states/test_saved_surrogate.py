"""A study whose model is a saved surrogate."""

from pathlib import Path

import pytest

from tests.study.limit_states.test_named import INPUTS, NAMED, SLOW, analysis, write_model
from tests.study.test_report import Page

SAVED = '[model]\nsurrogate = "saved"\n'


def test_any_method_runs_on_it_and_says_so(surrel, study):
    n_runs = write_model()
    Path("train.toml").write_text(INPUTS + SLOW + '[surrogate]\nkind = "quadratic"\n')
    surrel("train", "train.toml", "--out", "saved")
    results = study(INPUTS.replace("mean = 6", "mean = 7") + SAVED + NAMED + analysis("form")).results
    assert [entry["beta"] for entry in results["analyses"]] == pytest.approx([3, 2], abs=1e-3)
    assert all(entry["on_surrogate"] for entry in results["analyses"]) and n_runs() == 30
    assert "saved" in results["hashes"] and "does not depend on load" in Page().sections["surrogate"]
    assert "'b'" in study(INPUTS.replace("b =", "c =") + SAVED + NAMED + analysis("form")).err


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (SAVED, "no file"),
        (SAVED.replace("saved", "study.toml"), "study.toml"),
        (SAVED + "[surrogate]\n", "Leave out [surrogate]"),
    ],
)
def test_a_fault_is_named(study, model, named):
    done = study(INPUTS + model + NAMED + analysis("form"))
    assert done.status == 2 and named in done.err
