"""Updating problems with answers that do not come from the code under test."""

from pathlib import Path

import numpy as np
from scipy import stats

import surrel as sr
from surrel import inference, surrogates
from tests.problems import ROOT

SAMPLERS = [inference.mcmc, inference.smc]
FILTERS = [inference.kalman, inference.ensemble_kalman, inference.pce_kalman, inference.nl_mmse]
METHODS = SAMPLERS + FILTERS

PRIOR = sr.Inputs({"q": sr.Normal(mean=1.5, std=0.5)})


def linear(q):
    return 1 + 5 * q


def quadratic(q):
    return 1 + 2 * q**2


def two_valued(q):
    return 4 - 8 * q + 4 * q**2


def quartic(q):
    return 1 + 0.5 * q**4


# The models of the IPW 2018 comparison of inverse methods: reading, its std, and by quadrature the posterior mean,
# std, log evidence and P(q < 1).
ROWS = [
    (linear, 11, 0.55, 1.97692, 0.10743, -2.3358, 0),
    (linear, 16, 0.8, 2.86067, 0.15239, -5.9660, 0),
    (quadratic, 9, 0.45, 1.99136, 0.05632, -2.7994, 0),
    (quadratic, 19, 0.95, 2.95945, 0.07986, -7.0922, 0),
    (two_valued, 4, 0.2, 1.96147, 0.26783, -2.7840, 0.0182),
    (two_valued, 1, 0.05, 1.38018, 0.32415, -1.4842, 0.1195),
    (quartic, 9, 0.45, 1.99662, 0.02834, -3.4927, 0),
    (quartic, 41.5, 2.075, 2.98879, 0.03901, -8.6759, 0),
]


def conjugate(mean, covariance, design, readings, errors):
    """Return the mean, covariance and log evidence for readings = design @ x + error, from the textbook."""
    design, readings = np.asarray(design, float), np.asarray(readings, float)
    joint = design @ covariance @ design.T + errors
    gain = covariance @ design.T @ np.linalg.inv(joint)
    scale = np.sqrt(np.diag(joint))
    evidence = stats.multivariate_normal(cov=joint / np.outer(scale, scale)).logpdf((readings - design @ mean) / scale)
    return (
        mean + gain @ (readings - design @ mean),
        covariance - gain @ design @ covariance,
        evidence - np.log(scale).sum(),
    )


def assert_matches(result, mean, std):
    """The mean to 0.05 posterior stds, and the std to 5%."""
    assert result.converged, result.warnings
    assert (np.abs(np.array(list(result.mean.values())) - mean) <= 0.05 * np.asarray(std)).all(), result
    np.testing.assert_allclose(list(result.std.values()), std, rtol=0.05)


def says(result, words):
    return any(words in warning for warning in result.warnings)


DATA = Path(__file__).parents[1] / "data"


PAIR = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})


RECEIVED = {
    "fc": sr.LogNormal(mean=38.8, cov=0.15),
    "fy": sr.LogNormal(mean=543.5, cov=0.05),
    "ft": sr.LogNormal(mean=2.9, cov=0.3),
    "kE": sr.LogNormal(mean=1.0, cov=0.15),
    "d": sr.Normal(mean=1100, std=15),
    "As": sr.Normal(mean=8000, cov=0.02),
    "G": sr.Normal(mean=31.5, cov=0.08),
}


FACTOR = sr.LogNormal(mean=1.0, cov=0.1)


SEVEN = sr.Inputs(RECEIVED, correlation={("fc", "ft"): 0.6})


TEN = sr.Inputs(
    RECEIVED | {"Q50": sr.Gumbel(mean=540, std=45), "thR": FACTOR, "thE": FACTOR}, correlation={("fc", "ft"): 0.6}
)


def girder(trained):
    """Return a quadratic on 100 OpenSees runs of the girder (a Latin hypercube of `TEN`), and the load test."""
    with np.load(DATA / "girder_runs.npz") as runs:
        outputs = {"Pu": runs["Pu"], "w": runs["w"]}
        surface = surrogates.QuadraticSurface(trained).fit(runs["x"][:, : len(trained)], outputs)
    readings = np.loadtxt(ROOT / "examples/girder/load_test.csv", delimiter=",", skiprows=1)[:, 1]
    return surface, inference.Measurements({"w": readings}, std=0.05, relative=0.015)
