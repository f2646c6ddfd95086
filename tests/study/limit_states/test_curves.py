"""A limit state that reduces a curve, on every kind of model."""

from pathlib import Path

import numpy as np
import pytest

from tests.study.limit_states.test_named import INPUTS, SLOW, analysis, write_model

# The curve is b times a shape whose extreme is −1, so β is 2.
SHAPE = [0.2, -1.0, 0.6]
CURVE = f'{{"u": [b * k for k in {SHAPE}], "other": a}}'
G = '[limit_state]\ng = "4 - max(abs(u))"\n'
QUADRATIC = '[surrogate]\nkind = "quadratic"\n'


def write_table(steps):
    runs = np.random.default_rng(1).normal([10, 3], [1.5, 0.8], (20, 2))
    if steps:
        header, rows = "a,b,time,u", [[a, b, t, b * k] for a, b in runs for t, k in enumerate(SHAPE, 1)]
    else:
        header, rows = "a,b,u_1,u_2,u_3,other", np.column_stack([runs, np.outer(runs[:, 1], SHAPE), runs[:, 0]])
    np.savetxt("runs.csv", rows, delimiter=",", header=header, comments="")
    return '[model]\ntrials = "runs.csv"\ninputs = ["a", "b"]\n' + 'steps = "time"\n' * steps


@pytest.mark.parametrize("kind", ["function", "surrogate", "steps", "columns"])
def test_the_extreme_of_a_curve(study, kind):
    write_model(outputs=CURVE)
    model = SLOW if kind in ("function", "surrogate") else write_table(kind == "steps")
    results = study(INPUTS + model + G + QUADRATIC * (kind != "function") + analysis("form")).results
    assert results["analyses"][0]["beta"] == pytest.approx(2, abs=1e-3)
    assert kind == "function" or list(results["surrogate"]["q2"]) == ["u_1", "u_2", "u_3"]


def test_a_table_says_how_to_use_its_curve(study):
    done = study(INPUTS + write_table(True) + G.replace("4 -", "u -") + analysis("form"))
    assert done.status == 2 and "max(u)" in done.err and "u_last" in done.err


@pytest.mark.parametrize(("g", "named"), [("4 - u", "Reduce it"), ("4 - max(other)", "takes a curve")])
@pytest.mark.parametrize(("outputs", "most_runs"), [('outputs = ["u_1", "u_2", "u_3", "other"]\n', 0), ("", 1)])
def test_a_wrong_reduction_is_refused_once_the_outputs_are_known(study, g, named, outputs, most_runs):
    n_runs = write_model(outputs=CURVE)
    done = study(INPUTS + SLOW + outputs + G + QUADRATIC + analysis("form") + analysis("form", f'g = "{g}"'))
    assert (done.status, named in done.err, n_runs()) == (2, True, most_runs)


def test_a_design_has_a_column_for_the_curve(surrel):
    Path("study.toml").write_text(INPUTS + '[model]\ntrials = "runs.csv"\nsteps = "time"\n' + G + analysis("form"))
    assert surrel("design", "study.toml", "--out", "runs.csv").status == 0
    assert Path("runs.csv").read_text("utf-8-sig").splitlines()[0] == "a,b,load,time,u"
