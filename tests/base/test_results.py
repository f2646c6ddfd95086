import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

import surrel as sr
from surrel import inference, reliability, sensitivity
from surrel.base.results import Record
from tests.problems import normals


def test_results_are_frozen_strict_json():
    result = reliability.monte_carlo(sr.LimitState("50 - U"), normals("U"), n=10, seed=0)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["beta"] is None
    assert "NOT CONVERGED" in str(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 1


def test_names_stay_text():
    result = reliability.form(lambda x: 3 - x[:, 0], normals("<b>\x1b[2J"))
    assert "&lt;b&gt;" in result._repr_html_()
    assert "\x1b" not in str(result)


def test_import_loads_nothing_heavy():
    code = "import sys, surrel as sr; from surrel import reliability, surrogates; sr.Inputs; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"torch", "matplotlib", "pandas", "sklearn", "chaospy"} & set(loaded)


class Figures(Record):
    """Figures by input, by output and input, and by something else."""

    mean: float = 1.0
    share: dict | None = None
    interval: dict | None = None
    slope: dict | None = None
    moments: dict | None = None


def test_a_frame_has_a_row_for_each_input():
    result = reliability.form(sr.LimitState("5 - 3 * b - 4 * a"), normals("b", "a"))
    frame = result.to_frame()
    assert list(frame.index) == ["b", "a"]
    assert frame["alpha"].to_dict() == result.alpha
    assert frame["design_point"].to_dict() == pytest.approx({"b": 0.6, "a": 0.8}, abs=1e-4)


def test_a_frame_has_a_column_for_each_bound_and_each_output():
    frame = Figures(
        share={"a": 0.25, "b": 0.75},
        interval={"a": (0.2, 0.3), "b": None},
        slope={"u": {"a": 1.0, "b": 2.0}, "v": {"b": 4.0}},
        moments={"skewness": 0.1},
    ).to_frame()
    assert frame.fillna(-1).to_dict("list") == {
        "share": [0.25, 0.75],
        "interval_lower": [0.2, -1],
        "interval_upper": [0.3, -1],
        "slope (u)": [1, 2],
        "slope (v)": [-1, 4],
    }


def test_a_result_without_figures_by_name_has_no_frame():
    with pytest.raises(sr.SurrelError, match="to_dict"):
        Figures().to_frame()


def test_only_a_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    result = reliability.form(sr.LimitState("3 - U"), normals("U"))
    assert result.to_dict()["alpha"] and str(result)
    with pytest.raises(sr.SurrelError, match="pip install pandas"):
        result.to_frame()


def rows(result):
    return [" ".join(line.split()) for line in str(result).splitlines()]


def test_a_long_curve_is_one_row_and_a_short_one_keeps_its_own():
    def model(U):
        return {"top": U, "w": np.outer(2 + U, np.arange(300)), "drift": np.outer(5 + U, [1, 2, 3])}

    result = reliability.cubature(model, normals("U"))
    assert "w, 300 points 0 to 598.0 0 to 299.0" in rows(result) and "drift_2 10.00 2.000" in rows(result)
    assert result._repr_html_().count("<tr>") == 7
    assert len(result.to_dict()["mean"]) == len(result.to_frame()) == 304


def test_numbered_outputs_are_a_curve_but_numbered_inputs_are_not():
    inputs = normals(*(f"k_{i}" for i in range(1, 9)))
    posterior = inference.kalman(lambda x: x[:, 0], inputs, inference.Measurements(1.0, std=0.1))
    prediction = posterior.predict(lambda x: {"w": x, "first": x[:, 0]})
    assert [row.split()[0] for row in rows(prediction)[2:]] == ["w,", "first"]
    x = inputs.sample(10, seed=0)
    table = sr.read_trials(dict(zip(inputs, x.T, strict=True)) | {f"w_{i + 1}": x[:, i] ** 2 for i in range(8)}, inputs)
    assert "w, 8 points" in str(table)
    for result in (posterior, table, reliability.form(lambda x: 3 - x.sum(axis=1), inputs)):
        assert "k_5" in str(result)


def test_many_inputs_are_printed_by_their_summed_importance():
    inputs = normals(*(f"x{i}" for i in range(40)))
    result = sensitivity.morris(lambda x: {"w": np.outer(x @ np.arange(40), np.arange(9))}, inputs, seed=0)
    assert next(row for row in rows(result) if row.startswith("x")).startswith("x39 ")
