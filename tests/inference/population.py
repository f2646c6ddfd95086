"""Random updating problems, whose readings come from the model at a draw of the prior."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import surrel as sr
from surrel import inference, surrogates


class Problem(NamedTuple):
    """`model` is the exact one or a surrogate of it. `curve` gives the exact outputs in standard normal space."""

    model: Any
    inputs: sr.Inputs
    measurements: inference.Measurements
    curve: Callable[[np.ndarray], np.ndarray]
    readings: np.ndarray
    std: np.ndarray


def monotone_curve(rng, dim, points):
    """Return a response along a load path that rises with each of its inputs, which are factors about 1."""
    t = np.linspace(1 / points, 1, points)
    powers = rng.uniform(0.1, 1.2, (dim, 1)) * t ** rng.uniform(0, 2, (dim, 1))
    shapes = [
        lambda x: t * np.exp(np.log(x) @ powers),
        lambda x: t * (x @ powers),
        lambda x: np.tanh(t * np.exp(np.log(x) @ powers)),
        lambda x: t * (x @ powers) + 0.2 * (t * x[:, :1]) ** 3,
    ]
    return shapes[rng.integers(len(shapes))]


def one_mode_problem(seed, on_surrogate):
    """1 to 7 lognormal inputs, 1 to 50 readings with errors of 1% to 5%, and a surrogate with runs to spare."""
    rng = np.random.default_rng(seed)
    dim, points = int(rng.integers(1, 8)), int(rng.choice([1, 3, 10, 50]))
    covs = rng.uniform(0.03, 0.2, dim)
    inputs = sr.Inputs({f"x{j}": sr.LogNormal(mean=1, cov=cov) for j, cov in enumerate(covs)})
    exact = monotone_curve(rng, dim, points)

    def curve(u):
        spread = np.sqrt(np.log1p(covs**2))
        return exact(np.exp(spread * u - spread**2 / 2))

    truth = curve(rng.standard_normal((1, dim)))[0]
    std = rng.uniform(0.01, 0.05) * curve(np.zeros((1, dim)))[0]
    readings = truth + std * rng.standard_normal(points)
    model = exact
    if on_surrogate:
        x = inputs.sample(30 + (dim + 1) * (dim + 2), "lhs", seed=seed)
        kinds = [surrogates.QuadraticSurface(inputs), surrogates.PolynomialChaos(inputs, 3), surrogates.Kriging(inputs)]
        model = kinds[rng.integers(3 if points <= 3 else 2 if points <= 10 else 1)].fit(x, exact(x))
    return Problem(model, inputs, inference.Measurements(readings, std=std), curve, readings, std)


class CurveTest(NamedTuple):
    """The arguments of `updated_reliability`, and the exact answer."""

    g: Any
    model: Any
    inputs: sr.Inputs
    measurements: inference.Measurements
    beta: float


def curve_test(seed, *, idle_inputs, roughness, g_on_surrogate=False):
    """A curve of 30 readings in a stiffness k and a strength r, and g = 5 + r + k / 2 - load.

    The quadratic surrogate misses terms of size `roughness`. With `idle_inputs`, it is fitted on the load and on one
    more input too, which the model never receives. The exact beta is by quadrature over k and r.
    """
    rng, t = np.random.default_rng(seed), np.linspace(1 / 30, 1, 30)
    inputs = sr.Inputs({name: sr.Normal(mean=0, std=1) for name in ("k", "r", "load", "other")})
    sizes, on_strength = roughness * rng.standard_normal(4), rng.choice([0.0, 0.1, 0.4])

    def curve(k, r):
        k, r = k[:, None], r[:, None]
        missed = [t * np.sin(1.5 * k), t**2 * np.tanh(k * r), t**3 * np.cos(2 * r), np.sin(3 * t) * np.sin(k + r)]
        return t * (10 + k) + on_strength * t**3 * r + np.tensordot(sizes, missed, 1)

    std = rng.choice([0.05, 0.15])
    readings = curve(*rng.standard_normal((2, 1)))[0] + std * rng.standard_normal(len(t))
    k, r = (axis.ravel() for axis in np.meshgrid(np.linspace(-4.5, 4.5, 451), np.linspace(-7, 5, 161)))
    log_weights = -0.5 * (k**2 + r**2 + (((curve(k, r) - readings) / std) ** 2).sum(axis=1))
    pf = np.average(stats.norm.sf(5 + r + k / 2), weights=np.exp(log_weights - log_weights.max()))

    trained = inputs if idle_inputs else sr.Inputs({name: inputs[name] for name in ("k", "r")})
    x = trained.sample(60, "lhs", seed=seed)
    outputs = {"w": curve(x[:, 0], x[:, 1]), "capacity": 5 + x[:, 1] + x[:, 0] / 2}
    surface = surrogates.QuadraticSurface(trained).fit(x, outputs)
    g = sr.LimitState("capacity - load", surface) if g_on_surrogate else sr.LimitState("5 + r + k / 2 - load")
    return CurveTest(g, surface, inputs, inference.Measurements({"w": readings}, std=std), stats.norm.isf(pf))


def with_limit_state(problem):
    """Return the arguments of `updated_reliability`, for a margin on the first and last inputs against a load."""
    names = problem.inputs.names
    inputs = sr.Inputs({name: problem.inputs[name] for name in names} | {"load": sr.Gumbel(mean=1, cov=0.15)})
    return sr.LimitState(f"{names[0]} + {names[-1]} - load"), problem.model, inputs, problem.measurements
