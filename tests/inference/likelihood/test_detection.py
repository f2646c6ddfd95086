import numpy as np
import pytest

import surrel as sr
from surrel.inference import Measurements, calibrate, kalman, mcmc, updated_reliability

CRACK = sr.Inputs({"a": sr.Exponential(mean=2)})
POD = "1 - exp(-a / 3)"


@pytest.mark.parametrize(("found", "mean"), [(False, 1.2), (True, (2 - 0.6 * 1.2) / 0.4)])
def test_a_search_updates_an_exponential_size_as_in_closed_form(found, mean):
    """A miss has the probability 0.6, and leaves an exponential size with the rate 1/2 + 1/3."""
    posterior = mcmc(None, CRACK, Measurements(detection=POD, found=found), seed=1)
    assert posterior.converged and posterior.mean["a"] == pytest.approx(mean, rel=0.06)


def test_it_counts_together_with_a_log_likelihood():
    both = Measurements(detection=POD, found=False, log_likelihood=lambda a: -a / 6)
    result = updated_reliability(sr.LimitState("8 - a"), None, CRACK, both, seed=1)
    assert result.pf == pytest.approx(np.exp(-8), rel=0.06)


def test_calibrate_takes_the_detection_of_an_output():
    missed = Measurements(detection="1 - exp(-size / 6)", found=False)
    fit = calibrate(lambda a: {"size": 2 * a}, CRACK, missed, seed=1)
    assert fit.converged and fit.mean["a"] == pytest.approx(1.2, rel=0.08)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"detection": POD}, "found"),
        ({"found": False}, "detection"),
        ({"detection": POD, "found": "no"}, "found"),
        ({"detection": "0.9", "found": False}, "0.9"),
        ({"detection": "1 - exp(-b / 3) * c", "found": False}, "'b'"),
        ({"detection": f"100 * ({POD})", "found": False}, "probability"),
    ],
)
def test_a_faulty_search_is_refused(arguments, named):
    with pytest.raises(sr.SurrelError, match=named):
        mcmc(None, CRACK, Measurements(**arguments), seed=1)


def test_the_kalman_family_refuses_it():
    with pytest.raises(sr.SurrelError, match="detection"):
        kalman(None, CRACK, Measurements({"a": 1.0}, std=1, detection=POD, found=True))
