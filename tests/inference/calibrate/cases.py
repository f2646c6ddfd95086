"""Calibration problems whose posteriors are known from a grid. The tests and benchmarks/calibrate.py share them."""

from typing import Any, NamedTuple

import numpy as np

import surrel as sr
from surrel.inference import Measurements


class Case(NamedTuple):
    """`exact` has the posterior mean and std by input."""

    model: Any
    inputs: sr.Inputs
    data: Measurements
    exact: dict[str, tuple[float, float]]
    log_evidence: float

    def errors(self, mean, std, log_evidence):
        """Return the worst error of a mean, in stds, that of a std, and that of the log evidence."""
        return (
            max(abs(mean[name] - centre) / spread for name, (centre, spread) in self.exact.items()),
            max(abs(std[name] / spread - 1) for name, (_, spread) in self.exact.items()),
            abs(log_evidence - self.log_evidence),
        )


def beam():
    """UQLab's simply supported beam, with five readings of its deflection in mm."""

    def model(E, p):
        return {"v": 5 * p * 5.0**4 / (32 * E * 0.15 * 0.3**3) / 1000}

    inputs = sr.Inputs({"E": sr.LogNormal(mean=30, cov=0.15), "p": sr.Normal(mean=12, std=0.6)})
    data = Measurements({"v": [12.84, 13.12, 12.13, 12.19, 12.67]}, std=0.5)
    return Case(model, inputs, data, {"E": (23.654, 1.149), "p": (12.303, 0.564)}, -6.067)


STRAINS = np.array([0, 0.0077, 0.0155, 0.0233, 0.0311, 0.0388, 0.0466, 0.0544, 0.0622, 0.07])
STRESSES = [756, 757, 785, 819, 801, 842, 849, 879, 885, 896]


def chaboche():
    """OpenTURNS' hardening law, with a measured curve of ten points in MPa."""

    def model(R, C, gamma):
        return {"s": R[:, None] - (C / gamma)[:, None] * np.expm1(-gamma[:, None] * STRAINS)}

    inputs = {
        "R": sr.LogNormal(mean=750, std=11),
        "C": sr.Normal(mean=2750, std=250),
        "gamma": sr.Normal(mean=10, std=2),
    }
    exact = {"R": (747.14, 4.81), "C": (2822.9, 169.8), "gamma": (9.013, 1.696)}
    return Case(model, sr.Inputs(inputs), Measurements({"s": STRESSES}, std=10, along=STRAINS), exact, -39.664)


#: The posterior probability that the first storey's stiffness factor is below 1.
SOFT_FIRST_STOREY = 0.533


def frequencies(t1, t2):
    """Return the two natural frequencies of a shear frame, in Hz."""
    m1, m2, k1, k2 = 16.5e3, 16.1e3, 29.7e6 * t1, 29.7e6 * t2
    half_trace = ((k1 + k2) / m1 + k2 / m2) / 2
    gap = np.sqrt(half_trace**2 - k1 * k2 / (m1 * m2))
    return {"f1": np.sqrt(half_trace - gap) / (2 * np.pi), "f2": np.sqrt(half_trace + gap) / (2 * np.pi)}


def frequency_fit(f1, f2):
    return -128 * ((f1**2 / 3.13**2 - 1) ** 2 + (f2**2 / 9.83**2 - 1) ** 2)


def two_modes():
    """Two stiffnesses from two frequencies, which either storey may explain."""
    inputs = {"t1": sr.LogNormal(log_mean=0.510, log_std=0.498), "t2": sr.LogNormal(log_mean=0.169, log_std=0.626)}
    exact = {"t1": (1.1145, 0.6622), "t2": (0.5947, 0.3299)}
    return Case(frequencies, sr.Inputs(inputs), Measurements(log_likelihood=frequency_fit), exact, -6.496)


def two_modes_by_readings():
    """The same, as readings of two expressions. Their density has a constant that the log likelihood lacks."""
    case = two_modes()
    data = Measurements({"(f1 / 3.13)^2": 1, "(f2 / 9.83)^2": 1}, std=1 / 16)
    return case._replace(data=data, log_evidence=case.log_evidence + np.log(16**2 / (2 * np.pi)))


CASES = {make.__name__: make for make in (beam, chaboche, two_modes, two_modes_by_readings)}
