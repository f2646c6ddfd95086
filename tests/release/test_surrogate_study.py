"""A study with [surrogate] that the first release finished costs no new run, although its design is now another."""

import shutil
from pathlib import Path

import pytest

from tests.study.conftest import surrel  # noqa: F401

FINISHED = Path(__file__).parent / "surrogate_study"
RELEASED_BETA = 3.165
ONE_MORE_FACTOR = {
    "[correlation]": 'k = { dist = "normal", mean = 1, std = 0.01 }\n[correlation]',
    "- load": "- k * load",
}


@pytest.mark.parametrize("edits", [{}, ONE_MORE_FACTOR, {"mean = 20": "mean = 20.1"}])
def test_no_new_run(surrel, monkeypatch, tmp_path, edits):  # noqa: F811
    shutil.copytree(FINISHED, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls.log"))
    text = Path("study.toml").read_text()
    for old, new in edits.items():
        text = text.replace(old, new)
    Path("study.toml").write_text(text)
    results = surrel("run", "study.toml", "--json").results
    assert not Path("calls.log").exists()
    assert results["surrogate_inputs"] == ["a", "b"]
    assert results["surrogate"]["n_runs"] >= 30
    assert results["analyses"][0]["beta"] == pytest.approx(RELEASED_BETA, abs=0.03)
