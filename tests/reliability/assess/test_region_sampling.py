"""The sampling of a surrogate's failure region, whose faults a whole analysis could hide."""

import numpy as np
import pytest
from scipy.special import ndtr

from surrel.reliability._assess.sampling import Density


@pytest.mark.parametrize("dim", [2, 30])
def test_the_sampler_finds_a_region_that_no_slope_leads_to(dim):
    def g(u):
        return np.where(u[:, 1] < -4.8, -1.0, 5 - u[:, 0])

    found = Density().measure(g, np.zeros((0, dim)), 0.02, np.random.default_rng(0))
    assert found.pf == pytest.approx(ndtr(-5) + ndtr(-4.8), rel=4 * 0.02) and found.cov <= 0.02
