"""A broad population of honest tables of runs, and ways to spoil them."""

import itertools

import numpy as np
from scipy.stats import norm, qmc


def _mix(u):
    """Return a combination of the inputs' normal values, of unit variance, in which the first count most."""
    weights = 1 / np.arange(1, u.shape[1] + 1)
    return u @ weights / np.linalg.norm(weights)


def _power_law(x, u, rng):
    return 137 * np.prod((x / x.mean(axis=0)) ** rng.choice([-1, -0.5, 0.5, 1, 2], x.shape[1]), axis=1)


#: Responses that an engineer would call ordinary, of positive inputs x with the normal values u.
SMOOTH = {
    "linear": lambda x, u, rng: 250 + 30 * _mix(u),
    "quadratic": lambda x, u, rng: 80 + 9 * _mix(u) + u[:, 0] * u[:, -1] - 0.7 * u[:, 0] ** 2,
    "power law": _power_law,
    "sum of parts": lambda x, u, rng: 40 * np.sqrt(x[:, 0] / x[:, 0].mean()) + 25 * x[:, -1] / x[:, -1].mean(),
    "saturating": lambda x, u, rng: -300 - 60 * np.tanh(_mix(u) / 2),
}
AWKWARD = {
    "signed": lambda x, u, rng: _mix(u) + 0.2 * u[:, 0] ** 2,
    "cubic": lambda x, u, rng: _mix(u) ** 3,
    "steep": lambda x, u, rng: x[:, -1] / x[:, 0] ** 3,
    "heavy tail": lambda x, u, rng: np.exp(rng.uniform(1, 3) * _mix(u)),
    "heavy tail and offset": lambda x, u, rng: np.exp(1.5 * _mix(u)) - 3 + u[:, -1],
    "amplified": lambda x, u, rng: 10 / (1.02 - norm.cdf(_mix(u) - 1)),
    "resonance": lambda x, u, rng: 1 / np.hypot(1 - np.exp(0.3 * _mix(u) - 0.4), 0.1),
    "wavy": lambda x, u, rng: np.sin(2 * u[:, 0]) + 3 * np.sin(u[:, -1]) ** 2,
    "peak": lambda x, u, rng: np.exp(-(u[:, :2] ** 2).sum(axis=1)),
    "magnitude": lambda x, u, rng: np.abs(_mix(u) + 0.5),
    "yielding": lambda x, u, rng: 5 + _mix(u) + 8 * np.maximum(_mix(u) - rng.uniform(0, 2.5), 0),
    "two modes": lambda x, u, rng: np.minimum(100 + 10 * u[:, 0], 125 + 15 * u[:, -1] - 5 * u[:, 0]),
    "cap": lambda x, u, rng: np.minimum(320 + 30 * _mix(u), rng.choice([300, 355, 400])),
    "cap at one": lambda x, u, rng: np.minimum(0.7 * np.exp(0.3 * _mix(u)), 1),
    "clipped zero": lambda x, u, rng: np.maximum(_mix(u) + rng.uniform(-0.5, 2), 0) ** rng.choice([0.5, 1, 1.5, 2]),
    "dead band": lambda x, u, rng: _mix(u) - np.clip(_mix(u), -0.5, 0.5),
    "step": lambda x, u, rng: 50 + 4 * _mix(u) + 20 * (u[:, 0] > 0.5),
    "plateau": lambda x, u, rng: np.where(_mix(u) < -0.7, 35, 70 + 8 * _mix(u)),
    "count": lambda x, u, rng: np.floor(np.exp(1 + 0.6 * _mix(u))),
    "flag": lambda x, u, rng: 1.0 * (_mix(u) > 1),
    "unrelated": lambda x, u, rng: rng.lognormal(0, 1, len(x)),
    "run number": lambda x, u, rng: np.arange(1.0, len(x) + 1),
    "load curve": lambda x, u, rng: np.column_stack(
        [load + 6 * np.maximum(load - np.exp(0.15 * _mix(u)), 0) + 0.1 * load * u[:, 0] for load in np.arange(20) / 14]
    ),
}


def table(seed, responses):
    """Return the name of a response, and runs of it: of any design, size, noise and rounding, some repeated."""
    rng = np.random.default_rng(seed)
    name = list(responses)[seed % len(responses)]
    d = rng.choice([1, 2, 2, 3, 3, 4, 6, 10])
    n = max(rng.choice([12, 20, 30, 45, 80, 200]), 3 * d)
    design = rng.choice(["random", "lhs", "box", "grid"])
    if design == "grid" and d <= 4:
        u = np.array(list(itertools.product(np.linspace(-2, 2, max(3, round(n ** (1 / d)))), repeat=d)))
    else:
        chances = rng.random((n, d)) if design == "random" else qmc.LatinHypercube(d, seed=rng).random(n)
        u = 5 * chances - 2.5 if design == "box" else norm.ppf(chances)
    if rng.random() < 0.2:
        u = np.vstack([u, u[: rng.choice([1, 3, len(u)])]])
    x = 10 ** rng.uniform(-2, 4, d) * np.exp(rng.choice([0.05, 0.1, 0.2, 0.4], d) * u)
    y = responses[name](x, u, rng).reshape(len(x), -1)
    if name in ("unrelated", "run number"):  # these would differ between repeats
        first = np.sort(np.unique(x, axis=0, return_index=True)[1])
        x, y = x[first], y[first]
    at_cap = (y == np.round(y)) & (name not in SMOOTH)
    noise = rng.choice([0, 0, 0.01, 0.05]) * np.minimum(y.std(axis=0), np.abs(y)) * rng.standard_normal(y.shape)
    digits = rng.choice([3, 5, 15])
    return name, x, np.vectorize(lambda value: float(f"{value:.{digits}g}"))(np.where(at_cap, y, y + noise))


def _swap_digits(value):
    text = f"{value:+.6e}"
    return float(text[0] + text[3] + "." + text[1] + text[4:])


SLIPS = {
    "N among kN": lambda value: value * 1000,
    "kN among N": lambda value: value / 1000,
    "decimal point": lambda value: value * 10,
    "sign": lambda value: -value,
    "swapped digits": _swap_digits,
    "doubled": lambda value: value * 2,
}
CODES = [0, -1, 9999, -999, 1e30, -1.7976931348623157e308]
