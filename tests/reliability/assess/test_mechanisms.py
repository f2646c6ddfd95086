"""Every mechanism of active learning has a problem that needs it."""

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
