"""Kriging, and the choice among the kinds."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import surrel as sr
from surrel import surrogates
from surrel.models.any_model import bind
from tests.surrogates.cases import PAIR, cube, differences, smooth

SQUARE = cube(2)
X = SQUARE.sample(40, "lhs", seed=1)


def peak(x):
    return np.exp(-3 * (x[:, 0] - 0.2) ** 2 - 2 * (x[:, 1] + x[:, 0] / 2) ** 2) - 0.5  # of both signs: no logarithm


def test_it_agrees_with_scikit_learn_given_the_kernel():
    fitted = surrogates.Kriging(SQUARE).fit(X, peak(X))._fitted
    predictor, new = fitted.predictor, SQUARE.sample(50, seed=2)
    fit = predictor.parts[0][1]
    kernel = float(fit.variance) * (kernels.Matern(fit.lengths, nu=2.5) + kernels.WhiteKernel(float(fit.nugget)) + 1e5)
    peer = GaussianProcessRegressor(kernel, alpha=0, optimizer=None)
    peer.fit(predictor.coordinates(X).T, (peak(X) - fitted.centre) / fitted.scale)
    mean, std = peer.predict(predictor.coordinates(new).T, return_std=True)
    assert_allclose(predictor.mean(new)[:, 0], mean, atol=1e-4)
    assert_allclose(predictor.spread(new)[:, 0], std, rtol=1e-3)


def test_noise_and_near_duplicates_are_smoothed():
    rng = np.random.default_rng(0)
    x = np.vstack([X, X + 1e-3 * rng.normal(size=X.shape)])
    fitted = surrogates.Kriging(SQUARE).fit(x, np.sin(2 * x[:, 0]) + 0.1 * rng.normal(size=80))
    mean, std = fitted.predict(X, return_std=True)
    assert np.std(mean - np.sin(2 * X[:, 0])) < 0.05 and 0.07 < np.median(std) < 0.15


def test_a_chaos_trend_extrapolates():
    def model(x):
        return x[:, 0] ** 3 - 2 * x[:, 0] * x[:, 1] + 0.01 * np.abs(x[:, 1])

    inputs, far = cube(2, 3.0), np.array([[2.5, -2.5]])
    fitted = surrogates.Kriging(inputs, trend="pce").fit(X, model(X))
    assert fitted.predict(far) == pytest.approx(model(far), rel=0.05)
    assert_allclose(bind(fitted, inputs).jacobian(X), differences(fitted, X), rtol=1e-4, atol=1e-6)


def test_bad_input():
    with pytest.raises(sr.SurrelError, match=r"trend.*cubic"):
        surrogates.Kriging(SQUARE, "cubic").fit(X, peak(X))
    many = SQUARE.sample(3100, seed=1)
    with pytest.raises(sr.SurrelError, match=r"3,000.*3,100"):
        surrogates.Kriging(SQUARE).fit(many, peak(many))
    with pytest.raises(sr.SurrelError, match=r"\b3\b"):
        surrogates.choose(SQUARE, X[:3], peak(X[:3]))


@pytest.fixture
def no_torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)


@pytest.mark.parametrize(
    ("model", "kind"),
    [(lambda x: x[:, 0] * x[:, 1], "quadratic"), (lambda x: x[:, 0] ** 3 * x[:, 1], "pce"), (peak, "kriging")],
)
def test_the_kind_that_suits_is_chosen(no_torch, model, kind, tmp_path):
    chosen = surrogates.choose(SQUARE, X, model(X))
    rows = chosen.validation_.comparison
    assert chosen.validation_.kind == kind and rows["neural"]["q2"] is None
    assert ("torch" in rows["neural"]["note"]) == (kind == "kriging")
    chosen.save(tmp_path / "s")
    assert surrogates.load(tmp_path / "s").validation_ == chosen.validation_


def test_the_comparison_is_plain_cross_validation(no_torch):
    from sklearn.model_selection import PredefinedSplit, cross_val_predict

    from surrel.surrogates._runs import fold_numbers

    x = np.unique(PAIR.sample(20, seed=1), axis=0)
    y, folds = smooth(x), PredefinedSplit(fold_numbers(20, 5))
    errors = cross_val_predict(surrogates.QuadraticSurface(PAIR), x, y, cv=folds) - y
    row = surrogates.choose(PAIR, x, y).validation_.comparison["quadratic"]
    assert row["error"] == pytest.approx(np.sqrt(np.mean(errors**2) / y.var()))


def test_too_few_runs_to_compare():
    chosen = surrogates.choose(SQUARE, X[:4], X[:4, 0])
    assert any("too few runs to compare" in text for text in chosen.validation_.warnings)
