"""Limit states that reduce a curve."""

import numpy as np
import pytest
from scipy.special import ndtr

import surrel as sr
from surrel import reliability
from tests.problems import normals

UV = normals("U", "V")
SHAPE = np.sin(np.linspace(0, np.pi, 5))


def deflection(U, V):
    return np.outer(U + V, SHAPE)


@pytest.mark.parametrize(
    "model",
    [
        deflection,
        lambda U, V: {"w": deflection(U, V)},
        sr.Model(lambda U, V: {"w": (U + V) * SHAPE}, vectorized=False, workers=0),
    ],
)
def test_a_curve_with_or_without_a_name(model):
    assert reliability.form(sr.LimitState("4 - max(w)", model), UV).beta == pytest.approx(4 / np.sqrt(2), abs=1e-3)


def test_a_curve_from_a_surrogate_has_its_error():
    x = 2 * UV.sample(40, seed=1)
    noise = 0.01 * np.random.default_rng(1).normal(size=(40, 5))
    surrogate = sr.surrogates.QuadraticSurface(UV).fit(x, {"w": deflection(*x.T) + noise})
    result = reliability.importance_sampling(sr.LimitState("4 - max(abs(w))", surrogate), UV, target_cov=0.02, seed=1)
    assert result.pf == pytest.approx(2 * ndtr(-4 / np.sqrt(2)), rel=0.1)
    assert result.beta_range[0] < result.beta - 0.001 < result.beta + 0.001 < result.beta_range[1]


def test_a_reduction_of_inputs_is_refused_before_any_run():
    with pytest.raises(sr.SurrelError, match="2 or more"):
        reliability.form(sr.LimitState("w - max(U - V)", lambda U: 1 / 0), UV)
