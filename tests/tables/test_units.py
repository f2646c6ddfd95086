"""A table's units are held against those of the inputs, and those that surrel writes read back."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrel as sr
from surrel.tables.design_sheet import append_design, is_blank_design, write_design

SAME = [
    ["MPa", "MPA", "Mpa", "N/mm²", "N/mm2", "N / mm^2", "N/mm**2", "N mm-2", "N·mm⁻²", "MN/m2", "megapascals"],
    ["mPa"],
    ["kPa", "kN/m2", "KN/m²", "kN per m2"],
    ["psi", "lbf/in2"],
    ["kNm", "kN·m", "kN m", "kN-m", "kN*m", "kN.m", "KNM", "10³ Nm"],
    ["kNm2", "kN·m²"],
    ["Nm"],
    ["nm"],
    ["kN/m", "N/mm"],
    ["kN", "kNm/m", "kilonewton"],
    ["MN"],
    ["mN"],
    ["mm", "MM", "millimetres"],
    ["m", "meter"],
    ["mm2", "mm²"],
    ["-", "–", "1", "none", "mm/mm"],
    ["%", "percent"],
    ["µm/m", "με", "1e-6", "×10⁻⁶"],
    ["years", "yr", "a"],
    ["°C", "℃", "degC"],
    ["°", "deg"],
    ["W/m2K", "W/(m²·K)"],
    ["cycles", "Cycle"],
    ["mV"],
    ["MV"],
    ["МПа"],
]


def with_unit(unit):
    return sr.Inputs({"fc": sr.Normal(mean=30, std=4, unit=unit), "b": sr.Normal(mean=2, std=0.5)})


def is_read(header, unit):
    try:
        return not sr.read_trials({header: [30.0], "b [mm]": [2.0]}, with_unit(unit), []).warnings
    except sr.SurrelError:
        return False


def test_spellings_of_one_unit_are_read_and_all_others_are_refused():
    for group in SAME:
        assert [unit for unit in group if not is_read(f"fc [{unit}]", group[0])] == []
        assert [other[-1] for other in SAME if is_read(f"fc [{other[-1]}]", group[0])] == group[-1:]


@pytest.mark.parametrize(
    "head",
    [
        "fc [{}],b,y",
        "FC ({}),b,y",
        "fc,b,y\n{},mm,kN",
        "fc,b,y\n[{}],,",
        "fc,b,y\n({}),-,-",
        "fc,b,y\n# {},mm,kN",
        "fc,b,y\nstrength,width,capacity\n{},mm,kN",
        "fc,b,\n{},,y",
    ],
)
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_the_error_names_the_column_and_both_units(tmp_path, head, suffix):
    def read(unit):
        path = tmp_path / f"runs{suffix}"
        text = head.format(unit) + "\n31,2.5,7\n28,1.5,9\n"
        if suffix == ".csv":
            path.write_text(text, encoding="utf-8")
        else:
            pd.DataFrame([line.split(",") for line in text.splitlines()]).to_excel(path, header=False, index=False)
        return sr.read_trials(path, with_unit("MPa"), ["y"])

    assert read("N/mm²").x.tolist() == [[31, 2.5], [28, 1.5]]
    with pytest.raises(sr.SurrelError, match=r"(?i)runs.*fc.*ksi.*MPa.*convert"):
        read("ksi")


def test_a_level_of_a_data_frame_counts():
    frame = pd.DataFrame([[30, 2]], columns=pd.MultiIndex.from_tuples([("fc", "ksi"), ("b", "mm")]))
    with pytest.raises(sr.SurrelError, match="ksi"):
        sr.read_trials(frame, with_unit("MPa"), [])
    assert sr.read_trials(frame.rename(columns={"ksi": "Unnamed: 0_level_1"}), with_unit("MPa"), []).n_runs == 1


def test_a_remark_is_no_unit(tmp_path):
    for remark in ("cylinder", "28 d"):
        (warning,) = sr.read_trials({f"fc ({remark})": [30], "b": [2]}, with_unit("MPa"), []).warnings
        assert remark in warning and "MPa" in warning
    (tmp_path / "runs.csv").write_text("fc,b\n--,--\nstrength,width\n30,2\n")
    assert sr.read_trials(tmp_path / "runs.csv", with_unit("MPa"), []).n_runs == 1
    assert is_read("fc", "MPa") and is_read("fc []", "MPa")
    assert not sr.read_trials({"f(m)": [3]}, {"f(m)": sr.Normal(mean=3, std=1, unit="MPa")}, []).warnings


def test_runs_that_were_read_by_name_are_checked_when_they_meet_the_inputs():
    x = with_unit("MPa").sample(20, seed=1)
    runs = sr.read_trials({"fc [ksi]": x[:, 0], "b": x[:, 1], "y": x.sum(axis=1)}, ["fc", "b"])
    for method in (sr.sensitivity.rank_correlation, sr.reliability.assess):
        with pytest.raises(sr.SurrelError, match="ksi"):
            method(runs, with_unit("MPa"))


@pytest.mark.parametrize("headers", [("fc [{}]", "fc_std"), ("fc", "fc_std [{}]")])
def test_measurements_of_an_input(headers):
    def update(unit):
        table = {headers[0].format(unit): [33.0, 35.0], headers[1].format(unit): [2.0, 2.0]}
        return sr.inference.kalman(None, with_unit("MPa"), sr.inference.Measurements.read(table), seed=1)

    assert update("N/mm2").mean["fc"] == pytest.approx(30 + 4 * 16 / 18, abs=0.05)
    with pytest.raises(sr.SurrelError, match=r"fc.*ksi.*MPa"):
        update("ksi")


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.text("mN/²-=@+,;\"'[]()$# 1e\t\n%", max_size=8), st.sampled_from([".csv", ".tsv", ".xlsx"]))
def test_a_design_reads_back_whatever_its_units(tmp_path_factory, unit, suffix):
    path, inputs = tmp_path_factory.mktemp("design") / f"runs{suffix}", with_unit(unit)
    x = inputs.sample(4, seed=1)
    write_design(path, x[:3], inputs, ["y"])
    assert is_blank_design(path, inputs, ["y"])
    assert append_design(path, x[3:], inputs, lambda file: sr.read_trials(file, inputs, ["y"]))
    assert np.array_equal(sr.read_trials(path, inputs, ["y"]).x, x)


def test_a_design_is_still_blank_once_its_inputs_get_units(tmp_path):
    write_design(tmp_path / "runs.csv", with_unit(None).sample(3, seed=1), with_unit(None), ["y"])
    assert is_blank_design(tmp_path / "runs.csv", with_unit("MPa"), ["y"])
