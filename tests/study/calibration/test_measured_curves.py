"""A study's surrogate and its table have the measured curves at the readings."""

import base64
import re
from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from tests.study.calibration.case import (
    FUNCTION,
    HEAD,
    LIMIT_STATE,
    LOADS,
    MEAN,
    PRIOR_BETA,
    READINGS,
    STD,
    n_calls,
    write_files,
    write_runs,
)

SURROGATE = '[surrogate]\nkind = "quadratic"\n'
KALMAN = '[[analysis]]\nmethod = "kalman"\ncheck = false\n'
FORM = '[[analysis]]\nmethod = "form"\n'
STEPS = '[model]\ntrials = "runs.csv"\nsteps = "load"\n'
POINTS = [f"w_{j + 1}" for j in range(len(LOADS))]


@pytest.fixture(autouse=True)
def files(surrel):
    write_files()
    write_runs(np.random.default_rng(0).normal(0, 0.6, (24, 2)), steps=True)


@pytest.mark.parametrize("model", [FUNCTION, STEPS])
def test_a_surrogate_of_runs_of_unequal_length(study, model):
    results = study(HEAD + model + SURROGATE + LIMIT_STATE + KALMAN + FORM).results
    posterior, form = results["analyses"]
    assert [posterior["mean"]["a"], posterior["std"]["a"]] == pytest.approx([MEAN, STD], rel=1e-3)
    assert form["beta"] == pytest.approx(PRIOR_BETA, abs=1e-3)  # max(load) is that of the whole run
    assert list(results["surrogate"]["q2"]) == [*POINTS, "max(load)"]
    assert not results["warnings"]


def test_a_saved_surrogate_has_no_axis_that_its_curve_has_left(surrel):
    Path("model.py").write_text(Path("model.py").read_text().replace("int(20 + 30 * abs(a))", "8"))
    outputs = [f"{name}_{j + 1}" for name in ("load", "w") for j in range(8)]
    Path("study.toml").write_text(HEAD + FUNCTION + f"outputs = {[*outputs, 'crack']}\n" + SURROGATE)
    assert surrel("train", "study.toml", "--out", "saved").status == 0
    assert sr.surrogates.load("saved").output_names_ == (*POINTS, "crack")


def test_expressions_are_read_from_columns_and_only_their_outputs_are_fitted(study):
    Path("test.csv").write_text(
        "force,rotation\n" + "".join(f"{a},{b / 2}\n" for a, b in zip(LOADS, READINGS, strict=True))
    )
    head = HEAD.replace("std = 1\n", 'std = 0.5\noutputs = { "w / 2" = "rotation", load = "force" }\n')
    results = study(head + FUNCTION + SURROGATE + KALMAN).results
    assert results["analyses"][0]["mean"]["a"] == pytest.approx(MEAN, rel=1e-3)
    assert list(results["surrogate"]["q2"]) == POINTS


def test_a_discrepancy_with_several_tables(study):
    Path("second.csv").write_text("load,w\n1,2.4\n3,7.9\n")
    head = HEAD.replace('"test.csv"', '["test.csv", "second.csv"]') + "discrepancy = { length = 2 }\n"
    results = study(head + FUNCTION + SURROGATE + '[[analysis]]\nmethod = "mcmc"\ness = 200\n').results
    (posterior,) = results["analyses"]
    assert (list(posterior["error"]), len(posterior["readings"]["w"]["measured"])) == (["discrepancy of w"], 2)
    assert {"test.csv", "second.csv"} < set(results["hashes"])


def test_one_surrogate_cannot_lie_on_two_axes(study):
    own = 'measurements = { values = { load = [1, 2], w = [3, 6] }, along = "load", std = 1 }\n'
    done = study(HEAD + FUNCTION + SURROGATE + KALMAN + KALMAN + own)
    assert (done.status, "'w'" in done.err, n_calls()) == (2, True, 0)


def test_indices_are_drawn_along_the_measured_axis(study):
    assert study(HEAD + FUNCTION + SURROGATE + '[[analysis]]\nmethod = "rank_correlation"\n').status == 0
    report = Path("study-results/report.html").read_text(encoding="utf-8")
    (image,) = re.findall(r'alt="w: which inputs matter, along[^"]*" src="[^,]*,([^"]*)"', report)
    assert b">load<" in base64.b64decode(image)
