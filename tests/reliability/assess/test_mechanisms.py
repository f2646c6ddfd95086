"""Every mechanism of active learning has a problem that needs it."""

import numpy as np
import pytest

from tests.mechanisms import MECHANISMS

each_mechanism = pytest.mark.parametrize("mechanism", MECHANISMS.values(), ids=MECHANISMS)


@each_mechanism
def test_the_problem_that_needs_it(mechanism):
    for seed in mechanism.seeds:
        result = mechanism.assess(seed)
        assert mechanism.holds(result), (seed, result.pf / mechanism.problem.pf, result.converged)


@pytest.mark.slow
@each_mechanism
def test_that_test_fails_without_it(mechanism):
    with mechanism.switch_off():
        assert not all(mechanism.holds(mechanism.assess(seed)) for seed in mechanism.seeds)


@pytest.mark.slow
def test_a_mode_that_a_run_has_shown_is_never_lost_again():
    """With many inputs, a kernel with ridges can fit a far failure by a dent, and predict it even when held out."""
    tracing = MECHANISMS["tracing"]
    for seed in range(1, 13):
        result = tracing.assess(seed, budget=90)
        is_far_failure = (result.g < -5) & (np.linalg.norm(result.x, axis=1) > 8)
        assert tracing.holds(result) or not is_far_failure.any(), seed
