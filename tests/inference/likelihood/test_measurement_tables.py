"""Curves from tables, checked by the posterior of a linear model, which is known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrel as sr
from surrel.inference import Measurements, kalman
from tests.inference.cases import says

PRIOR = sr.Inputs({"c": sr.Normal(mean=0, std=10)})
STEPS = np.linspace(0, 10, 6)


def model(c):
    ones = np.ones_like(c)
    curves = {"load": np.outer(ones, STEPS), "w": np.outer(c, STEPS)}
    return curves | {"time": np.outer(ones, [0, 100]), "creep": np.outer(c, [0, 10]), "f": 3 * c}


def cyclic(c):
    history = np.array([0, 2, 4, 2, 0, -2, -4, -2, 0.0])
    return {"load": np.outer(np.ones_like(c), history), "w": np.outer(c, history + np.r_[0, 0, 0, 1, 1, 1, 1, 1, 1])}


def assert_reads(measurements, slopes, values, std=0.5, of=model):
    """Each reading is its slope times c."""
    slopes, values, std = np.broadcast_arrays(slopes, values, std)
    precision = 0.01 + np.sum((slopes / std) ** 2)
    result = kalman(of, PRIOR, measurements, check=False)
    assert result.mean["c"] == pytest.approx(np.sum(slopes * values / std**2) / precision, rel=1e-6, abs=1e-6)
    assert result.std["c"] == pytest.approx(precision**-0.5, rel=1e-6)
    return result


@pytest.fixture
def table(tmp_path):
    def write(text, name="test.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize("outputs", [None, "w", ["load", "w"], {"w": "w"}])
@pytest.mark.parametrize(
    "text",
    [
        "load,w / 1,2.1 / 2,3.8 / 3,6.3",  # an axis that looks like the rows' numbers
        "no,w,load / 1,2.1,1 / 2,3.8,2 / 3,6.3,3",
        "Test 7 /  / Load [kN];w [mm];load_std / 1;2,1;0,1 / 2;3,8;0,1 / 3;6,3;0,1",
    ],
)
def test_one_curve(table, text, outputs):
    result = assert_reads(Measurements.read(table(text), outputs, along="load", std=0.5), [1, 2, 3], [2.1, 3.8, 6.3])
    assert not result.warnings


def test_readings_that_count_like_rows_are_kept_beside_an_axis(table):
    measurements = Measurements.read(table("load,w,2 * w / 2,1,2.2 / 4,2,4.1 / 6,3,5.9"), along="load", std=0.5)
    assert_reads(measurements, [2, 4, 6, 4, 8, 12], [1, 2, 3, 2.2, 4.1, 5.9])


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (["beam,load,w / A,1,2.1 / A,2,3.8 / A,5,9.7 / B,2,4.2 / B,3,6.3"], {"tests": "beam"}),
        (["beam,load,w / A,1,2.1 / b,2,4.2 / a,2,3.8 / B,3,6.3 / A,5,9.7"], {"tests": "beam"}),
        (["beam,load,w / A,1,2.1 / ,2,3.8 / ,5,9.7 /  / B,2,4.2 / ,3,6.3"], {"tests": "beam"}),
        (["Beam,no,load,w / 1,1,1,2.1 / 1.0,2,2,3.8 / 1,3,5,9.7 / 2,1,2,4.2 / 2,2,3,6.3"], {"tests": "beam"}),
        (["load,A,B / 1,2.1, / 2,3.8,4.2 / 3,,6.3 / 5,9.7,"], {"outputs": {"w": ["A", "B"]}}),
        (["F1,A,F2,B / 1,2.1,2,4.2 / 2,3.8,3,6.3 / 5,9.7,,"], {"outputs": {"w": ["A", "B"], "load": ["F1", "F2"]}}),
        (["load,w / 1,2.1 / 2,3.8 / 5,9.7", "w;load / 4,2;2 / 6,3;3"], {}),
        (["load,A / 1,2.1 / 2,3.8 / 5,9.7", "load,B / 2,4.2 / 3,6.3"], {"outputs": {"w": ["A", "B"]}}),
    ],
)
def test_two_tests_in_every_layout(table, texts, options):
    files = [table(text, f"{k}.csv") for k, text in enumerate(texts)]
    measurements = Measurements.read(files, along="load", std=0.5, **options)
    assert_reads(measurements, [1, 2, 5, 2, 3], [2.1, 3.8, 9.7, 4.2, 6.3])
    expected = [[2.1, 3.8, np.nan, 9.7], [np.nan, 4.2, 6.3, np.nan]]
    np.testing.assert_array_equal(kalman(model, PRIOR, measurements, seed=1).readings["w"].measured, expected)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.sets(st.integers(1, 20), min_size=2, max_size=8), min_size=1, max_size=4))
def test_any_tests_by_a_column(positions):
    rows = sorted((load / 2, k) for k, own in enumerate(positions) for load in own)
    loads = np.array([load for load, _ in rows])
    w = 2 * loads + np.random.default_rng(0).normal(0, 0.5, len(rows))
    columns = {"test": [f"T{k}" for _, k in rows], "load": loads, "w": w}
    assert_reads(Measurements.read(columns, along="load", tests="test", std=0.5), loads, w)


def test_an_axis_for_each_curve_and_a_value_that_its_rows_repeat(table):
    path = table("load,w,time,creep,f / 1,2.1,10,2.2,6.1 / 2,3.8,50,9.9,6.1 / 3,6.3,,,6.1")
    measurements = Measurements.read(path, along={"w": "load", "creep": "time"}, std=0.5)
    assert not assert_reads(measurements, [1, 2, 3, 1, 5, 3], [2.1, 3.8, 6.3, 2.2, 9.9, 6.1]).warnings


def test_tables_of_different_outputs(table):
    files = [table("beam,load,w / A,1,2.1 / A,2,3.8"), table("core,f / a,6.1 / b,6.1", "cores.csv")]
    measurements = Measurements.read(files, ["w", "f"], along={"w": "load"}, tests="beam", std=0.5)
    assert_reads(measurements, [1, 2, 3, 3], [2.1, 3.8, 6.1, 6.1])


def test_a_cyclic_path_keeps_the_order_of_its_rows(table):
    path = table("load,w / 1,2.1 / 3,5.8 / 4,8.1 / 2,6.2 / -1,0.1 / -4,-6.1 / -1,0.2")
    slopes, values = [1, 3, 4, 3, 0, -3, 0], [2.1, 5.8, 8.1, 6.2, 0.1, -6.1, 0.2]
    assert_reads(Measurements.read(path, along="load", std=0.5), slopes, values, of=cyclic)


def test_errors_from_a_column_and_a_gap(table):
    path = table("beam,Force,LVDT 3,LVDT 3 std / A,1,2.1,0.1 / A,2,, / A,3,6.3,0.3 / B,2,4.2,0.2 / B,4,7.7,0.4")
    measurements = Measurements.read(path, {"w": "LVDT 3", "load": "Force"}, along="load", tests="beam")
    result = assert_reads(measurements, [1, 3, 2, 4], [2.1, 6.3, 4.2, 7.7], [0.1, 0.3, 0.2, 0.4])
    assert says(result, "'LVDT 3' in row 3")
    assert_reads(
        Measurements.read(table("load,w,W Std / 1,2.1,0.1 / 2,4,0.2"), along="load"), [1, 2], [2.1, 4], [0.1, 0.2]
    )


def test_a_column_as_the_reading_of_an_expression(table):
    measurements = Measurements.read(table("bar,loss / a,0.5 / b,0.7"), {"c / 4": "loss"}, std=0.5)
    assert_reads(measurements, 0.25, [0.5, 0.7])
    curve = Measurements.read(table("load,rotation / 2,1.1 / 4,1.9"), {"w / 4": "rotation"}, along="load", std=0.5)
    assert_reads(curve, [0.5, 1], [1.1, 1.9])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("force,w / 1,2 / 2,4", {}, "'load'.*force"),
        ("load,note / 1,a / 2,b", {}, "test.csv.*readings"),
        ("load,w / 1, / 2,", {"outputs": "w"}, "test.csv.*'w'"),
        ("load,w / 1,2 / ,4 / 3,7", {}, "'w' in row 3.*position"),
        ("load,w,w_std / 1,2,0.1 / 2,4,", {"std": None}, "'w' in row 3.*_std"),
        ("load,w,w_std / 1,2,0.1 / 2,4,0.1", {}, "'w'.*twice"),
        ("load,A,A_std,B / 1,2,0.1,2", {"outputs": {"w": ["A", "B"]}, "std": None}, "'w'.*_std"),
        ("load,w / 1,2 / 2,4", {"outputs": {"w": "load"}}, "'load'.*twice"),
        ("load,w / 1,2 / 2,4", {"outputs": {"w": 2}}, "outputs"),
        ("load,w / 1,2 / 2,4", {"outputs": {"w": []}}, "outputs"),
        ("load,w / 1,2 / 2,4", {"outputs": "w", "along": {"v": "load"}}, "'v'.*along"),
        ("load,w / 1,2 / 2,4", {"tests": "beam"}, "'beam'"),
        ("load,w / 1,2 / 2,4", {"tests": ["A", "B"]}, "tests.*outputs"),
        ("beam,w / A,2 / A,4", {"tests": "beam", "along": None}, "tests.*along"),
        ("beam,load,w / A,1,2 / B,1,2.1 / ,2,4 / B,2,4.2", {"tests": "beam"}, "row 4.*'beam'"),
        ("F,G,w / 1,1,2 / 2,2,4", {"outputs": {"w": "w", "load": ["F", "G"]}}, "'load'.*2.*'w'.*1"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(table, text, options, words):
    with pytest.raises(sr.SurrelError, match=words):
        Measurements.read(table(text), **{"along": "load", "std": 0.5} | options)


def test_a_bad_list_is_refused_with_the_cause(table):
    good, other = table("load,w / 1,2 / 2,4"), table("force,w / 1,2 / 2,4", "other.csv")
    for files, outputs, words in [
        ([], None, "empty"),
        ([good, str(good)], None, "test.csv.*twice"),
        ([good, other], "w", "other.csv.*'load'"),
        ([good, other], None, "other.csv.*'load'"),
        ([table("load [kN],w / 1,2", "kN.csv"), table("load [N],w / 1000,2", "N.csv")], "w", r"'load'.*\[kN].*\[N]"),
        ([good, table("load,w / 1,2", "third.csv")], ["w", "v"], "'v'"),
    ]:
        with pytest.raises(sr.SurrelError, match=words):
            Measurements.read(files, outputs, along="load", std=0.5)


def test_a_column_of_another_name_is_held_to_the_unit_of_its_input(table):
    inputs = sr.Inputs({"fc": sr.Normal(mean=30, std=4, unit="MPa")})
    with pytest.raises(sr.SurrelError, match=r"core.*psi.*MPa"):
        kalman(None, inputs, Measurements.read(table("core [psi] / 4500"), {"fc": "core"}, std=2))
