"""Curves that are simulated from a structure which the model gets a little wrong, in one of five ways."""

import numpy as np

import surrel as sr

LOADS = np.linspace(0.025, 1, 40)
NOISE = 0.02
INPUTS = sr.Inputs({"k": sr.LogNormal(mean=1, cov=0.25), "c": sr.LogNormal(mean=1, cov=0.4)})


def model(k, c):
    return {"w": 2 * LOADS / k[:, None] + c[:, None] * LOADS**3}


#: What the structure adds to the model's deflection. None is a draw from the process that the method assumes.
ERRORS = {
    "a settlement of the supports": lambda rng, w: rng.normal(0, 0.1) * (1 - np.exp(-LOADS / 0.1)),
    "cracking at some load": lambda rng, w: rng.normal(0, 0.5) * np.maximum(LOADS - rng.uniform(0.2, 0.8), 0),
    "a slip at some load": lambda rng, w: rng.normal(0, 0.12) * (rng.uniform(0.2, 0.8) < LOADS),
    "a missing quadratic term": lambda rng, w: rng.normal(0, 0.3) * LOADS**2,
    "a slow wave": lambda rng, w: rng.normal(0, 0.06) * w * np.sin(rng.uniform(4, 10) * LOADS + rng.uniform(0, 7)),
}


def trial(number, discrepancy):
    """Return the share of the inputs whose 90% interval holds the truth, and their mean std over the prior's."""
    rng = np.random.default_rng(number)
    truth = INPUTS.sample(1, seed=rng)
    w = model(*truth.T)["w"][0]
    readings = w + list(ERRORS.values())[number % len(ERRORS)](rng, w) + NOISE * rng.standard_normal(len(w))
    data = sr.inference.Measurements({"w": readings}, std=NOISE, along=LOADS, discrepancy=discrepancy)
    posterior = sr.inference.mcmc(model, INPUTS, data, ess=500, seed=rng)
    lower, upper = np.array(list(posterior.credible_interval(0.9).values())).T
    return np.mean((lower < truth) & (truth < upper)), np.mean(list(posterior.std_ratio.values()))
