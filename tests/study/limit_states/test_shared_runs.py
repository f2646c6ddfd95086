"""`assess` in a study: shared runs, stopping at a target, a coarse model, the emulator, and runs by hand."""

from pathlib import Path

import pytest

from tests.study.limit_states.test_curves import CURVE, G
from tests.study.limit_states.test_named import INPUTS, NAMED, SLOW, analysis, verdicts, write_model
from tests.study.limit_states.test_received_inputs import RECEIVED, TABLE, betas, design, fill, header
from tests.study.test_report import Page

ULS = '[limit_state]\ng = "capacity - load"\n'
COARSE = '[analysis.coarse]\nfunction = "coarse.py:f"\nvectorized = false\nworkers = 0\n'


def test_one_set_of_runs_answers_all_and_its_emulator_is_saved(surrel, study):
    n_runs = write_model()
    done = study(INPUTS + SLOW + NAMED + analysis("assess", 'name = "../both: <b>"'))
    uls, sls = done.results["analyses"]
    assert done.status == 0 and betas(done) == pytest.approx([4, 2], abs=0.05)
    assert verdicts(done.results) == [("uls", 4.3, "not met"), ("sls", 1.5, "met")]
    assert uls["n_runs"] == sls["n_runs"] == n_runs() and uls["shares_runs_with"] == ["sls"]
    assert f"uls, sls from the same {n_runs()} runs" in Page().sections["answer"]
    assert [path.name for path in Path().rglob("*.surrogate")] == [uls["emulator_file"]] == ["both-b.surrogate"]

    saved = '[model]\nsurrogate = "study-results/both-b.surrogate"\n'
    done = study(INPUTS.replace("mean = 6", "mean = 6.5") + saved + NAMED + analysis("form"))
    assert betas(done) == pytest.approx([3.5, 2], abs=0.05) and n_runs() == uls["n_runs"]
    assert all(entry["on_surrogate"] for entry in done.results["analyses"])


def test_failed_runs_are_counted_once(study):
    write_model(outputs='{"capacity": a, "sag": b} if b > 2.5 else 1 / 0')
    study(INPUTS + SLOW + NAMED + analysis("assess", "budget = 12"))
    assert Page().sections["failed-runs"].count("runs failed.") == 1


def test_analyses_of_one_name_keep_their_own_emulators(surrel):
    write_model(outputs=CURVE)
    Path("study.toml").write_text(INPUTS + SLOW + G + 2 * analysis("assess", "target = 1"))
    out = surrel("run", "study.toml").out
    assert all(
        name in out and Path("study-results", name).exists() for name in ("assess.surrogate", "assess-2.surrogate")
    )


@pytest.mark.parametrize(
    ("limit_states", "target", "expected"),
    [
        (ULS, "2.5", [(None, 2.5, "met")]),
        (
            NAMED.replace('consequence_class = "CC3"\nyears = 50', "beta = 5"),
            "true",
            [("uls", 5, "not met"), ("sls", 1.5, "met")],
        ),
    ],
    ids=["number", "own"],
)
def test_the_verdict_is_on_the_target_at_which_it_stops(study, limit_states, target, expected):
    write_model()
    done = study(INPUTS + SLOW + limit_states + analysis("assess", f"target = {target}"))
    assert done.status == 0 and verdicts(done.results) == expected
    assert "states no target" not in Page().sections["answer"]


def test_a_coarse_model_has_its_own_store(study):
    n_fine = write_model()
    n_coarse = write_model("coarse.py", '{"capacity": 1.05 * a, "sag": b}')
    (result,) = study(INPUTS + SLOW + ULS + analysis("assess", "cost_ratio = 20") + COARSE).results["analyses"]
    assert result["beta"] == pytest.approx(4, abs=0.05)
    assert (result["n_runs"], result["n_coarse_runs"]) == (n_fine(), n_coarse()) and n_coarse() > 0
    assert Path("study-results/coarse-runs").is_dir()


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ("target = 3", "target = true"),
        ('target = "high"', "target is a beta"),
        ("target = nan", "target"),
        ("cost_ratio = -1\n" + COARSE, "cost_ratio"),
        ("cost_ratio = 20\n" + COARSE + 'outputs = ["capacity"]', "[analysis.coarse]"),
        ("cost_ratio = 20\n" + COARSE.replace("coarse.py", "corse.py"), "corse.py"),
        ("cost_ratio = 20\n" + COARSE + "wokers = 2", "workers"),
        ('cost_ratio = 20\ncoarse = { trials = "runs.csv" }', "function"),
        ('cost_ratio = 20\ncoarse = "coarse.py:f"', "must be a table"),
        ("cost_ratio = 20\n" + COARSE + analysis("form", "budget = 0"), "budget"),
    ],
)
def test_a_fault_is_named_before_either_model_runs(study, keys, named):
    n_fine, n_coarse = write_model(), write_model("coarse.py")
    done = study(INPUTS + SLOW + NAMED + analysis("form") + analysis("assess", keys))
    assert (done.status, named in done.err, n_fine(), n_coarse()) == (2, True, 0, 0), done.err


def test_there_must_be_a_target_to_stop_at(study):
    write_model()
    assert "needs a [target]" in study(INPUTS + SLOW + ULS + analysis("assess", "target = true")).err


@pytest.mark.parametrize("model", [RECEIVED, TABLE], ids=["named", "left out"])
def test_by_hand_without_the_load(surrel, study, model):
    text = INPUTS + model + NAMED + analysis("assess")
    for _ in range(10):
        if "no runs left" in design(surrel, text):
            break
        assert "Added 0 runs" in design(surrel, text)
        assert model == TABLE or header() == "a,b,capacity,sag"
        fill()
    done = study(text)
    assert done.status == 0 and betas(done) == pytest.approx([4, 2], abs=0.05)


def test_earlier_runs_need_no_column_for_the_load(surrel, study):
    write_model()
    design(surrel, INPUTS + RECEIVED + NAMED, "--runs", 10)
    fill()
    (result,) = study(INPUTS + SLOW + ULS + analysis("assess", 'runs = "runs.csv"')).results["analyses"]
    assert result["n_earlier_runs"] == 10 and result["beta"] == pytest.approx(4, abs=0.05)
