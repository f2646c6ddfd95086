import pytest

from tests.test_copulas_in_methods import true_beta

STUDY = """
[inputs]
wind = { dist = "gumbel", mean = 40, std = 8 }
wave = { dist = "gumbel", mean = 30, std = 6 }

[[copula]]
inputs = ["wind", "wave"]
family = "clayton"
tau = 0.5
tail = "upper"

[limit_state]
g = "160 - wind - wave"

[[analysis]]
method = "importance_sampling"
"""


def test_a_copula_reaches_the_answer_the_results_and_the_report(study, tmp_path):
    results = study(STUDY).results
    assert results["analyses"][0]["beta"] == pytest.approx(true_beta("clayton"), abs=0.04)
    assert results["inputs"]["copulas"] == [
        {"inputs": ["wind", "wave"], "family": "clayton", "tau": 0.5, "tail": "upper"}
    ]
    (report,) = tmp_path.rglob("*.html")
    assert "Clayton, tau 0.5, upper tails" in report.read_text(encoding="utf-8")


def test_a_mistyped_key_of_a_copula(study):
    finished = study(STUDY.replace("tail =", "tails ="))
    assert finished.status and "'tails'" in finished.err and "'tail'" in finished.err
