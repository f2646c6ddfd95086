"""What every kind of surrogate promises of a curve."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import surrel as sr
from surrel import reliability, sensitivity, surrogates
from surrel.models.any_model import bind
from surrel.surrogates import Kriging, PolynomialChaos
from tests.surrogates.cases import KINDS, differences
from tests.surrogates.curves.shapes import AXIS, INPUTS, kink, peak, quadratic, saturating, stopped_early

DATA = Path(__file__).parents[1] / "data"
X, NEW = INPUTS.sample(40, "lhs", seed=1), INPUTS.sample(500, seed=2)


def outputs(x):
    return {"mass": 1e6 * (3 + x[:, 0]), "u": saturating(x), "strain": 1e-9 * (1 + x[:, [1]] * AXIS[:12])}


def as_array(y):
    return np.column_stack(list(y.values()))


def relative_errors(predicted, actual):
    varied = np.ptp(actual, axis=0) > 0
    return np.sqrt(np.mean((predicted - actual) ** 2, axis=0))[varied] / actual.std(axis=0)[varied]


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    y = outputs(X)
    y["u"] = stopped_early(X, y["u"])
    return KINDS[request.param](INPUTS).fit(X, y)


def test_curves_of_any_size_beside_a_scalar(fitted):
    mean, std = fitted.predict(NEW, return_std=True)
    assert relative_errors(mean, as_array(outputs(NEW))).max() < 0.1
    assert not mean[:, 1].any() and not std[:, 1].any() and (std[:, 2:61] > 0).all()
    bound = bind(fitted, INPUTS)
    sizes = mean.std(axis=0)[:, None]
    assert (np.abs(bound.jacobian(NEW) - differences(fitted, NEW)) <= 1e-5 * sizes).all()
    assert_allclose(bound.members(NEW).mean(axis=0), mean)


def test_a_run_that_stops_early_counts_as_far_as_it_got(fitted):
    report = fitted.validation_
    assert_array_equal(np.isnan(report.predicted), np.isnan(report.actual))
    errors = np.sqrt(np.nanmean((report.actual - report.predicted) ** 2, axis=0))
    assert_allclose(list(report.rmse.values())[1:61], errors[1:61], atol=1e-12)
    (warning,) = report.warnings
    assert "17 of the 40" in warning and "points of the curve u" in warning and "u_45" not in warning
    assert not bind(sr.LimitState("u_20", fitted), INPUTS).warnings()


def test_saving(fitted, tmp_path):
    fitted.save(tmp_path / "s")
    loaded = surrogates.load(tmp_path / "s")
    assert_array_equal(loaded.predict(NEW, return_std=True), fitted.predict(NEW, return_std=True))
    assert repr(loaded.validation_) == repr(fitted.validation_)
    assert (tmp_path / "s").read_bytes().split()[1] == (b"5" if isinstance(fitted, Kriging) else b"1")


def test_a_file_of_format_5_opens():
    expected = json.loads((DATA / "format5.json").read_text())
    loaded = surrogates.load(DATA / "format5_kriging.surrogate")
    assert_allclose(loaded.predict(expected["x"], return_std=True), [expected["mean"], expected["std"]], rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"sparse": False}, {"degree": 2}])
def test_no_component_is_cut_off(options):
    chaos = PolynomialChaos(INPUTS, **options).fit(X, stopped_early(X, quadratic(X)))
    assert_allclose(chaos.predict(NEW), quadratic(NEW), atol=1e-9)


def test_moments_and_indices_at_each_point():
    chaos = PolynomialChaos(INPUTS).fit(X, {"u": 5 + X[:, [0]] * AXIS + X[:, [1]] * X[:, [2]] * (1 - AXIS)})
    own, joint = AXIS**2 / 3, (1 - AXIS) ** 2 / 9
    assert_allclose([chaos.mean_, chaos.std_**2], [np.full(60, 5), own + joint])
    indices = sensitivity.sobol(chaos, INPUTS, output="u_20")
    assert indices.first_order["x0"] == pytest.approx(own[19] / (own + joint)[19])


def test_a_kink_does_not_spoil_the_elastic_stretch():
    errors = relative_errors(PolynomialChaos(INPUTS).fit(X, kink(X)).predict(NEW), kink(NEW))
    assert errors[:10].max() < 1e-9 < errors[20]


def test_runs_around_one_point_and_a_chaos_trend():
    x, new = 0.5 + 0.2 * X, 0.5 + 0.18 * NEW
    for surrogate in (PolynomialChaos(INPUTS), Kriging(INPUTS, "pce")):
        surrogate.fit(x, stopped_early(X, saturating(x)))
        assert relative_errors(surrogate.predict(new), saturating(new)).max() < 0.01


@pytest.mark.parametrize("kind", ["pce", "auto"])
def test_a_curve_that_spans_decades_takes_its_logarithm_as_a_whole(kind):
    def creep(x):
        return AXIS * np.exp(3 * x[:, [0]] + x[:, [1]] * AXIS)

    y = {"w": creep(X)}
    surrogate = surrogates.choose(INPUTS, X, y) if kind == "auto" else PolynomialChaos(INPUTS).fit(X, y)
    assert "logarithm of 59 points of the curve w" in surrogate.validation_.size
    assert_allclose(surrogate.predict(NEW), creep(NEW), rtol=1e-8)
    by_name = surrogates.QuadraticSurface(INPUTS, log=["w"]).fit(X, y)
    assert_allclose(by_name.predict(NEW), creep(NEW), rtol=1e-8)


def test_the_range_of_beta_holds_that_of_the_model():
    inputs = sr.Inputs({name: sr.Normal(mean=0, std=0.25) for name in INPUTS})
    g = "1.42 - max(u)"
    exact = reliability.form(sr.LimitState(g, lambda x: {"u": kink(x) + 0.1 * saturating(x) ** 0.5}), inputs)
    kriging = Kriging(INPUTS).fit(X, {"u": kink(X) + 0.1 * saturating(X) ** 0.5})
    lower, upper = reliability.form(sr.LimitState(g, kriging), inputs).beta_range
    assert lower < exact.beta < upper < lower + 0.2


def test_the_correlation_of_the_error_is_that_at_new_points():
    x = INPUTS.sample(300, "lhs", seed=1)
    surface = surrogates.QuadraticSurface(INPUTS).fit(x, {"mass": x[:, 0], "u": kink(x)})
    errors = (surface.predict(NEW)[:, 1:] - kink(NEW))[:, 18:24]
    correlation = surface.validation_.error_correlation("u")
    assert correlation.shape == (60, 60) and np.linalg.eigvalsh(correlation).min() > -1e-9
    assert_allclose(correlation.diagonal(), 1)
    assert_allclose(correlation[18:24, 18:24], np.corrcoef(errors.T), atol=3 / np.sqrt(len(x)))
    assert surface.validation_.error_correlation(["u_21", "u_19"])[0, 1] == pytest.approx(correlation[20, 18])
    with pytest.raises(sr.SurrelError, match="'v'"):
        surface.validation_.error_correlation("v")


@pytest.mark.parametrize("kind", KINDS)
def test_curves_that_do_not_depend_on_the_inputs_are_not_predicted(kind):
    """The components are those of all runs, which must not flatter the held-out ones."""
    noise = np.random.default_rng(0).standard_normal((40, 12)) @ np.cos(np.outer(np.arange(12), np.pi * AXIS))
    surrogate = KINDS[kind](INPUTS).fit(X, noise)
    assert "60 points" in repr(surrogate.validation_) and np.mean(surrogate.q2_) < 0


@pytest.mark.slow
@pytest.mark.parametrize("model", [saturating, kink, peak])
@pytest.mark.parametrize("kind", KINDS)
def test_the_band_holds_at_each_point(kind, model):
    """Print the figures of docs/validation/surrogates.md with -rP."""
    shares, held_out, actual = [], 0.0, 0.0
    for seed in range(10):
        x = INPUTS.sample(50, seed=seed)
        surrogate = KINDS[kind](INPUTS).fit(x, model(x))
        mean, std = surrogate.predict(NEW, return_std=True)
        errors = np.abs(mean - model(NEW))
        shares.append(np.mean(errors <= norm.ppf(0.975) * std + 1e-12, axis=0))  # but for round-off
        held_out += np.sum(np.square(list(surrogate.validation_.rmse.values())))
        actual += np.mean(errors**2, axis=0).sum()
    by_point = np.mean(shares, axis=0)
    print(f"{by_point.mean():.3f}, {by_point.min():.3f}, {np.sqrt(held_out / actual):.2f}")
    # The 95% quantile of 50 held-out errors holds 93% on average, with a standard error of 1.1% over ten fits.
    assert by_point.min() > 0.9
    assert np.sqrt(held_out / actual) > 0.8 or np.sqrt(actual) < 1e-6  # the error of an exact fit is chance
