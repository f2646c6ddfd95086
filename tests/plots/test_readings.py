"""The figures of an update, checked by the numbers that they draw."""

import numpy as np
import pytest

import surrel as sr
from surrel import inference, plots
from surrel.plots.gallery import pictures
from tests.plots.test_plots import drawn, line
from tests.problems import normals

UV = normals("U", "V")
PATH = np.array([1, 2, 3, 2, 1, 0, -1, -2, -1, 0.0])
TESTS = 0.5 * PATH + np.random.default_rng(0).normal(0, 0.2, (2, len(PATH)))
STD = (1 + 2 * PATH @ PATH / 0.2**2) ** -0.5
MEAN = STD**2 * (TESTS @ PATH).sum() / 0.2**2


def model(U, V):
    return {"F": np.outer(U, PATH), "f": 2 * V, "h": V}


@pytest.fixture(scope="module")
def result():
    values = {"u": PATH, "F": TESTS, "f": [1.0, 3.0]}
    data = inference.Measurements(values, std={"F": 0.2, "f": 2}, along={"F": "u"})
    return inference.mcmc(model, normals("U", "V", "W"), data, ess=1000, seed=1)


def test_a_cyclic_curve_is_drawn_as_loops_with_both_bands(result):
    ax = drawn(plots.measured_predicted, result)
    np.testing.assert_array_equal(line(ax, "test 2"), np.c_[PATH, TESTS[1]])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), MEAN * PATH, atol=STD)
    reading, band = (each.get_paths()[0].vertices[:, 1].max() - 3 * MEAN for each in ax.collections[:2])
    assert [reading, band] == pytest.approx([1.96 * np.hypot(0.2, 3 * STD), 1.96 * 3 * STD], rel=0.25)
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.collections)) == ("u", "F", 6)


def test_its_residuals_are_drawn_along_its_travel(result):
    x, y = line(drawn(plots.residuals, result), "test 1").T
    np.testing.assert_array_equal(x, np.arange(len(PATH)))
    np.testing.assert_allclose(y, TESTS[0] - MEAN * PATH, atol=STD)


def test_single_readings_in_their_units_and_in_those_of_their_error(result):
    assert line(drawn(plots.measured_predicted, result, output="f"), "measured")[:, 0].tolist() == [1, 3]
    residuals = line(drawn(plots.residuals, result, output=["f"]), "measured")[:, 0]
    np.testing.assert_allclose(residuals, (np.array([1, 3]) - 4 / 3) / 2, atol=0.15)
    for output, words in (("h", "'h'"), (["F", "f"], "F, f")):
        with pytest.raises(sr.SurrelError, match=words):
            plots.residuals(result, output=output)


def test_informed_inputs_come_first(result):
    ax = drawn(plots.informed, result)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["U", "V", "W"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([STD, 3**-0.5, 1], rel=0.1)
    assert [len(bars) for bars in ax.containers] == [2, 1]


def test_a_curve_is_one_row_of_the_readings(result):
    rows = [row.split() for row in str(result).splitlines()]
    assert next(row for row in rows if row[:1] == ["F"])[1:9] == ["20", "in", "2", "tests", "u", "-2", "to", "3"]


def test_the_gallery_has_each_curve_and_all_single_readings_together():
    names = [f"s{letter}" for letter in "abcdefgh"]
    data = inference.Measurements(dict.fromkeys(names, 1.0), std=1)
    update = inference.kalman(lambda U: dict.fromkeys(names, U), UV, data, seed=1)
    (found,) = [picture for picture in pictures(update, set()) if "readings" in picture.caption]
    assert all(f">{name}<".encode() in found.svg for name in names)
    with pytest.raises(sr.SurrelError, match="calibrate"):
        plots.calibration_history(update)
