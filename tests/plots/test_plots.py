"""Figures are checked by the numbers that they draw."""

import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import surrel as sr
from surrel import inference, plots, reliability, sensitivity, surrogates
from surrel.plots.gallery import pictures
from tests.problems import Counted, normals

UV = normals("U", "V")


def drawn(function, result, **options):
    ax = Figure(layout="constrained").add_subplot()
    assert function(result, ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def test_density_and_tails_of_a_lognormal_response():
    result = reliability.mdrm(lambda U, V: np.exp(0.3 * U + 0.4 * V), UV, above=3)
    y, density = drawn(plots.density, result).lines[0].get_xydata().T
    np.testing.assert_allclose(density, stats.lognorm.pdf(y, 0.5), atol=0.02)
    y, above = line(drawn(plots.exceedance, result), "above the value").T
    np.testing.assert_allclose(above, stats.lognorm.sf(y, 0.5), atol=0.005)


def test_a_curve_is_drawn_in_the_order_of_its_thresholds():
    result = reliability.pf_curve(lambda U: U, UV, thresholds=[2, 0, 1], side="above", seed=0)
    np.testing.assert_allclose(drawn(plots.exceedance, result).lines[0].get_ydata(), result.pf[[1, 2, 0]])


def test_bars_are_signed_and_largest_first():
    ax = drawn(plots.importance, reliability.form(lambda U, V: 10 + 3 * U - 4 * V, UV))
    assert [text.get_text() for text in ax.get_yticklabels()] == ["V", "U"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.8, -0.6])


def test_several_outputs_need_a_choice():
    result = sensitivity.morris(lambda U, V: {"a": U, "b": 2 * V}, UV, trajectories=6, seed=0)
    with pytest.raises(sr.SurrelError, match="output="):
        drawn(plots.morris_plane, result)
    assert drawn(plots.morris_plane, result, output="b").lines[0].get_xdata() == pytest.approx([2 * math.sqrt(12), 0])


def test_the_limit_state_is_drawn_without_a_run():
    model = Counted(lambda x: 4 - x[:, 0] - x[:, 1])
    result = reliability.form(model, UV)
    ax = drawn(plots.limit_state, result)
    assert len(model.points) == result.n_runs == len(line(ax, "runs"))
    np.testing.assert_allclose(line(ax, "design point"), [[2, 2]], atol=1e-6)
    np.testing.assert_allclose(ax.collections[-1].get_paths()[0].vertices.sum(axis=1), 4, atol=1e-6)


def test_convergence_ends_at_the_answer():
    result = reliability.monte_carlo(lambda U: 2 - U, UV, n=5000, seed=0)
    points = line(drawn(plots.convergence, result), "estimate")
    assert tuple(points[-1]) == (5000, result.pf)
    assert (np.diff(points[:, 0]) > 0).all()


def test_predicted_against_actual_is_held_out():
    x = UV.sample(15, seed=0)
    surrogate = surrogates.QuadraticSurface(UV).fit(x, np.sin(x[:, 0]))
    without_first = surrogates.QuadraticSurface(UV).fit(x[1:], np.sin(x[1:, 0])).predict(x[:1])[0]
    assert drawn(plots.predicted_actual, surrogate).lines[0].get_xydata()[0] == pytest.approx(
        [np.sin(x[0, 0]), without_first]
    )


def test_posterior_panels_put_the_updated_input_first():
    result = inference.mcmc(lambda W: W, normals("U", "V", "W"), inference.Measurements(1.0, std=0.1), seed=0)
    ax = drawn(plots.prior_posterior, result)
    heights, edges, _ = ax.patches[0].get_data()
    assert (ax.get_xlabel(), len(ax.figure.axes)) == ("W", 3)
    assert heights @ np.diff(edges**2) / 2 == pytest.approx(1 / 1.01, abs=0.01)
    assert len(drawn(plots.pairs, result).figure.axes) == 3
    np.testing.assert_array_equal(
        drawn(plots.traces, result, names=["V"]).lines[0].get_ydata()[0], result.chains[0, 0, 1]
    )


def test_names_are_not_formulas():
    result = reliability.form(lambda x: 3 - x.sum(axis=1), normals(r"$\bad{$", "cost in $"))
    assert [picture.svg is not None for picture in pictures(result, set())] == [True, True]


@pytest.mark.parametrize("name", plots.__all__)
def test_the_wrong_result_is_explained(name):
    with pytest.raises(sr.SurrelError, match="FormResult"):
        drawn(getattr(plots, name), reliability.form(sr.LimitState("1"), UV))


T = np.linspace(0, 1, 11)


def curve(U, V):
    return {"w": 30 * T + np.outer(U, T) + np.outer(V, 2 * T**2), "peak": 30 + U + 2 * V}


def test_indices_are_drawn_along_the_axis_and_summed_as_bars():
    result = sensitivity.sobol(curve, UV, output="w", seed=0)
    ax = drawn(plots.importance_along, result, along={"load, $": 50 * T})
    x, share = line(ax, "U").T
    np.testing.assert_allclose(x, 50 * T)
    np.testing.assert_allclose(share, np.r_[np.nan, 1 / (1 + 4 * T[1:] ** 2)], atol=0.01)
    assert ax.get_xlabel() == r"load, \$" and len(ax.collections) == 2
    assert list(line(drawn(plots.importance_along, result), "V")[:, 0]) == list(range(1, 12))
    of_v = (4 * T**4).sum() / (T**2 + 4 * T**4).sum()
    assert drawn(plots.importance, result).patches[0].get_width() == pytest.approx(of_v, abs=0.01)
    for options, named in [({"along": T[1:]}, "along.*11"), ({"along": {}}, "along"), ({"output": "u"}, "'u'.*w")]:
        with pytest.raises(sr.SurrelError, match=named):
            drawn(plots.importance_along, result, **options)


def test_moments_along_a_curve():
    ax = drawn(plots.moments_along, reliability.cubature(curve, UV), along=T)
    np.testing.assert_allclose(line(ax, "mean")[:, 1], 30 * T, atol=1e-12)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(30 + math.sqrt(5))


def test_the_held_out_runs_of_a_curve_are_drawn_without_its_mean():
    x = UV.sample(15, seed=0)
    surrogate = surrogates.QuadraticSurface(UV).fit(x, {"w": 1000 * T + np.outer(np.sin(x[:, 0]), T)})
    (dots, _) = drawn(plots.predicted_actual, surrogate).lines
    assert len(dots.get_xdata()) == 15 * 11 and np.abs(dots.get_xdata()).max() < 2
    assert float(dots.get_label().split()[-1]) == pytest.approx(surrogate.validation_.q2["w_11"], abs=1e-4)


@pytest.mark.parametrize(
    ("method", "of_curve", "of_peak"),
    [
        (sensitivity.shapley, 2, 1),
        (sensitivity.morris, 3, 2),
        (sensitivity.rank_correlation, 2, 1),
        (reliability.mdrm, 3, 3),
    ],
)
def test_the_gallery_draws_a_curve_as_a_whole(method, of_curve, of_peak):
    found = pictures(method(curve, UV, seed=0), set(), lambda *_: {"of another length": [1, 2, 3]})
    assert sorted(picture.caption.split(":")[0] for picture in found) == ["peak"] * of_peak + ["w"] * of_curve
    assert all(picture.svg for picture in found)
