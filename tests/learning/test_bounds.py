"""Runs that give only a bound."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from surrel.learning.outputs.bounds import expectation_propagation


@pytest.mark.parametrize(("lower", "upper"), [(2, np.inf), (-np.inf, -1), (-4, -3), (0.9, 1.2)])
def test_bounds_give_the_moments_of_a_truncated_normal(lower, upper):
    one = np.ones(1)
    _, (value,), (variance,), nll = expectation_propagation(
        one, np.full((1, 1), 4.0), lower * one, upper * one, 0 * one, 2
    )
    after, truth = 1 / (1 / 4 + 1 / variance), stats.truncnorm((lower - 1) / 2, (upper - 1) / 2, 1, 2)
    assert (after * (1 / 4 + value / variance), after) == pytest.approx((truth.mean(), truth.var()))
    assert nll == pytest.approx(-np.log(ndtr((upper - 1) / 2) - ndtr((lower - 1) / 2)))
