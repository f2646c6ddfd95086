"""Every packaged study runs to its end, and every figure of its report can be drawn."""

import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.problems import ROOT

STUDIES = sorted(path.relative_to(ROOT / "examples").as_posix() for path in ROOT.glob("examples/*/*.toml"))
# These two draw the figures that no other quick test does.
QUICK = {"trc-beam/study.toml", "pipe-leak/study.toml"}


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in STUDIES]
)
def test_example(surrel, name):
    assert surrel("example", Path(name).parent).status == 0
    text = "".join(path.read_text(encoding="utf-8") for path in Path(name).parent.glob("*.[pt][yo]*"))
    if ('"ccx"' in text and not shutil.which("ccx")) or ("openseespy" in text and not find_spec("openseespy")):
        pytest.skip("its solver is not installed")
    done = surrel("run", name, "--out", "out")
    assert done.status == 0, done.out + done.err
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in report
    assert "<table>" in report


@pytest.mark.slow
def test_the_tutorial_tells_its_story_from_few_runs(surrel):
    pytest.importorskip("openseespy")
    assert surrel("example", "girder").status == 0
    assert surrel("run", "girder/tutorial.toml", "--out", "out").status == 0
    analyses = json.loads(Path("out/results.json").read_text(encoding="utf-8"))["analyses"]
    built, tested, corroding, needed, strengthened = analyses
    assert sum(each["n_runs"] for each in analyses) <= 150
    assert [built["beta"], tested["beta"]] == pytest.approx([3.640, 3.647], abs=0.03)  # a cubic fit to 1,200 runs
    assert corroding["crossing_year"] < corroding["without_inspections"]["crossing_year"]
    assert needed["values"]["As.mean"] > 8000
    assert strengthened["crossing_year"] is None
