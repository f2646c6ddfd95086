"""Random smooth responses, each with a surrogate on a Latin hypercube of enough runs."""

import numpy as np

import surrel as sr
from surrel import surrogates

KINDS = [surrogates.QuadraticSurface, surrogates.PolynomialChaos, surrogates.Kriging]


def smooth_response(seed):
    """Return the inputs (2 to 6), the response, and a surrogate of it. One in three has a solver's noise."""
    rng = np.random.default_rng(seed)
    dim = int(rng.integers(2, 7))
    laws = [sr.LogNormal, sr.Normal, sr.Gumbel]
    inputs = sr.Inputs({f"x{j}": laws[rng.integers(3)](mean=1, cov=rng.uniform(0.03, 0.15)) for j in range(dim)})
    powers = rng.uniform(-1.5, 1.5, dim)
    shapes = [
        lambda x: np.prod(x**powers, axis=1),
        lambda x: 5 + x @ powers + x[:, 0] * x[:, 1],
        lambda x: 3 + np.tanh((x - 1) @ powers),
    ]
    response = shapes[rng.integers(3)]
    x = inputs.sample(20 + (dim + 1) * (dim + 2), "lhs", seed=seed)
    y = response(x)
    y += rng.choice([0, 0, 0.01]) * y.std() * rng.standard_normal(len(y))
    return inputs, response, KINDS[seed % 3](inputs).fit(x, y)
