"""assess on curves with another number of points in each run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import surrel as sr
from surrel import reliability
from surrel.base.expression import Expression
from surrel.learning.slow_model import SlowModel
from surrel.models.on_paths import OnPaths
from tests.models.test_on_paths import PATHS, PEAK, X, expected, pushover, step_table
from tests.models.test_unequal_curves import INPUTS, ONE_BY_ONE


def test_a_reduction_is_learned_as_one_output():
    result = reliability.assess(sr.LimitState("max(load) - Q", ONE_BY_ONE), INPUTS, seed=1)
    assert result.converged and result.beta == pytest.approx(3, abs=0.05) and result.n_runs <= 25
    assert reliability.form(sr.LimitState("max(load) - Q", result.emulator), INPUTS).beta == pytest.approx(3, abs=0.02)


def test_the_length_may_first_differ_after_many_runs():
    calls = []

    def cut_back(k, R):
        calls.append(R)
        return {"load": np.linspace(0, k * R, 5 if len(calls) < 8 else 9)}

    model = sr.Model(cut_back, vectorized=False, workers=0)
    result = reliability.assess(sr.LimitState("max(load / k) - Q", model), INPUTS, seed=1)
    assert result.converged and result.beta == pytest.approx(3, abs=0.05)
    assert result.n_runs == len(calls) > 8 and not result.n_failed_runs


def test_an_input_inside_the_reduction_must_be_received():
    with pytest.raises(sr.SurrelError, match="receive Q"):
        reliability.assess(sr.LimitState("max(load - Q)", ONE_BY_ONE), INPUTS, seed=1)


def test_earlier_runs_from_a_table_of_steps_are_read_as_the_models_are():
    slow = SlowModel(OnPaths(ONE_BY_ONE, PATHS, PEAK), INPUTS, {"g": Expression("sum(w) + Pu + `max(load)`")})
    assert_allclose(slow.from_table(step_table(pushover, X)).y, expected(X))
