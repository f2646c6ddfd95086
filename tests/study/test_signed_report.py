"""What a checker needs of a report, and the units of a study's tables."""

from pathlib import Path

import pytest

from tests.study.test_report import HOSTILE, Page

SMALL = "".join(f'x{k} = {{ dist = "normal", mean = 5, std = 0.2 }}\n' for k in range(8))
GIRDER = f"""
[inputs]
{SMALL}
G = {{ dist = "normal", nominal = 30, bias = 1.05, cov = 0.08, unit = "kN", description = "self-weight" }}
Q = {{ dist = "gumbel", characteristic = 55, fractile = 0.98, std = 5, period = 1, unit = "kN", source = "weighing" }}
thE = {{ dist = "lognormal", mean = 1, cov = 0.1 }}
[limit_state.bending]
g = "220 - thE * (G + Q) - x0 - x1 - x2 - x3 - x4 - x5 - x6 - x7"
target = {{ consequence_class = "CC2", years = 50 }}
[limit_state.cracks]
g = "100 - G - Q"
target = {{ beta = 1.5, years = 1 }}
[[analysis]]
method = "form"
[[analysis]]
method = "partial_factors"
"""
SIMPLE = '[inputs]\nfc = { dist = "normal", mean = 30, std = 4, unit = "MPa" }\n'
FORM = '[limit_state]\ng = "fc - 20"\n[[analysis]]\nmethod = "form"\n'


def test_it_has_what_a_checker_signs_for(surrel):
    Path("study.toml").write_text('author = "A. Author"\nchecker = "C. Checker"\ndate = 2025-03-14\n' + GIRDER)
    done, page = surrel("run", "study.toml"), Page().sections
    assert all(text in page[""] for text in ("A. Author", "C. Checker", "2025-03-14", "50 years for bending"))
    converted = "57.28"  # 55 + 5 √6 / π · (0.5772 + ln(−ln 0.98) + ln 50)
    for text in ("G [kN]", "30 (bias 1.05)", "31.5", "55 (98%", converted, "self-weight", "weighing"):
        assert text in page["inputs"] and text in done.out
    assert all(text in page["inputs"] for text in ("100 - G - Q ≤ 0", "3.80", "CC2", "1.50", "1 year"))
    assert all(symbol in page["legend"] and symbol in page["analysis-1"] for symbol in "αγδη")
    factors = page["answer"].partition("Partial factors for bending")[2].partition("Partial factors for")[0]
    assert all(text in factors for text in ("x7", "thE", "model factor", "own nominal", "not to the target of 3.80"))


def test_without_a_date_there_is_none_and_the_report_repeats(study):
    assert study(SIMPLE + FORM).results["analyses"][0]["units"] == {"fc": "MPa"}
    first, head = Path("study-results/report.html").read_bytes(), Page().sections[""]
    assert "not stated" in head and "".join(head.partition("Author")[2].split()) == "Checker"
    study(SIMPLE + FORM)
    assert Path("study-results/report.html").read_bytes() == first


def test_labels_and_names_stay_text(study):
    labels = ", ".join(f'{key} = "{HOSTILE}"' for key in ("unit", "description", "source"))
    signed = "".join(f'{key} = "{HOSTILE}"\n' for key in ("author", "checker", "date"))
    assert study(signed + SIMPLE.replace('unit = "MPa"', labels) + FORM).status == 0
    page = Page()
    assert "script" not in {tag for tag, _ in page.tags}
    assert [page.sections[name].count(HOSTILE) for name in ("", "inputs", "analysis-1")] == [3, 3, 1]


def test_a_design_has_the_units_and_a_table_in_others_is_refused(surrel, study):
    text = SIMPLE + '[model]\ntrials = "runs.csv"\noutputs = ["y"]\n[[analysis]]\nmethod = "mdrm"\n'
    Path("study.toml").write_text(text)
    surrel("design", "study.toml", "--out", "runs.csv")
    header, *rows = Path("runs.csv").read_text().splitlines()
    Path("runs.csv").write_text("\n".join([header, *(row + row[:-1] for row in rows), ""]))
    assert header == "fc [MPa],y" and study(text).results["analyses"][0]["std"] == pytest.approx(4)
    refused = study(text.replace("MPa", "kPa"))
    assert refused.status == 2 and all(word in refused.err for word in ("runs.csv", "fc", "MPa", "kPa"))


@pytest.mark.parametrize(
    "reading",
    [
        '[measurements]\ntable = "cores.csv"\nstd = 2\n[[analysis]]\nmethod = "kalman"\n',
        '[[analysis]]\nmethod = "fit_distribution"\ntable = "cores.csv"\ntests = "fc"\n',
    ],
)
def test_cores_in_another_unit_are_refused(study, reading):
    Path("cores.csv").write_text("fc\npsi\n4400\n4810\n5020\n4130\n")
    refused = study(SIMPLE + reading)
    assert refused.status == 2 and all(word in refused.err for word in ("cores.csv", "psi", "MPa"))
