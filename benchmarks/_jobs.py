"""Whole reliability jobs on small mechanical models, posed as an engineer poses them.

A job has a slow `model`, which takes only some of the `inputs` and returns named outputs, some of them curves, and
a cheap limit state `g` over those outputs and all inputs. Failure is g ≤ 0.

The `pf` of `STRUCTURES` is from crude Monte Carlo with 10,000 failures, so it is good to 1%. `SYSTEMS` are two
examples from Yi's SBSC+SRU repository.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray
Outputs = dict[str, Array]
Distribution = dict[str, Any]


class Job(NamedTuple):
    """A model with its inputs, its limit state and the true failure probability."""

    inputs: dict[str, Distribution]
    model: Callable[..., Outputs]
    g: str
    pf: float
    correlation: dict[tuple[str, str], float] | None = None
    failed_runs: str = "unknown"
    vectorized: bool = True


def normal(mean: float, std: float) -> Distribution:
    return {"dist": "normal", "mean": mean, "std": std}


def lognormal(mean: float, cov: float) -> Distribution:
    return {"dist": "lognormal", "mean": mean, "cov": cov}


def gumbel(mean: float, cov: float) -> Distribution:
    return {"dist": "gumbel", "mean": mean, "cov": cov}


def standard_normals(count: int) -> dict[str, Distribution]:
    return {f"xi{i}": normal(0, 1) for i in range(count)}


def by_name(names: Iterable[str], function: Callable[[Array], Outputs]) -> Callable[..., Outputs]:
    """Return a model with a parameter for each name, which hands `function` an (n, len(names)) array."""
    names = list(names)

    def model(**values: Array) -> Outputs:
        return function(np.column_stack([values[name] for name in names]))

    model.__signature__ = inspect.Signature([inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in names])
    return model


def field_modes(points: Array, length: float, terms: int) -> Array:
    """Return the (terms, points) leading modes of an exponential correlation on a line."""
    values, vectors = np.linalg.eigh(np.exp(-abs(points[:, None] - points) / length))
    return (vectors * np.sign(vectors[0]) * np.sqrt(values))[:, ::-1][:, :terms].T


def flat_slab() -> Job:
    """Punching where the load-rotation curve meets the critical shear crack criterion: a smooth resistance."""

    def model(fc: Array, fy: Array, d: Array, rho: Array, dg: Array) -> Outputs:
        flexure = 8 * rho * fy * d**2 * (1 - rho * fy / (2 * fc))
        shear = flexure / 2
        for _ in range(60):
            rotation = 1.5 * 1600 / d * fy / 2e5 * (shear / flexure) ** 1.5
            shear = (shear + 0.75 * (1400 + np.pi * d) * d * np.sqrt(fc) / (1 + 15 * rotation * d / (16 + dg))) / 2
        return {"V": shear / 1e3}

    slab = {
        "fc": lognormal(38, 0.15),
        "fy": lognormal(560, 0.05),
        "d": normal(210, 10),
        "rho": lognormal(0.01, 0.05),
        "dg": lognormal(16, 0.15),
    }
    loads = {"G": normal(330, 26), "Q": gumbel(150, 0.25), "thR": lognormal(1.07, 0.13), "thE": lognormal(1, 0.07)}
    return Job(slab | loads, model, "thR * V - thE * (G + Q)", 2.099e-4)


def imperfect_column() -> Job:
    """Stress in a column whose bow and eccentricity may have either sign: two modes."""

    def model(N: Array, E: Array, bow: Array, e: Array, A: Array) -> Outputs:
        euler = np.pi**2 * E * A * 49.8**2 / 4500**2
        return {"stress": 1e3 * N / A * (1 + abs(bow + 1.2 * e) / 37 / np.maximum(1 - 1e3 * N / euler, 0.02))}

    inputs = {
        "N": gumbel(520, 0.15),
        "fy": lognormal(390, 0.07),
        "E": lognormal(210e3, 0.04),
        "bow": normal(0, 6),
        "e": normal(0, 8),
        "A": normal(5380, 160),
    }
    return Job(inputs, model, "1 - stress / fy", 9.418e-4)


def footbridge() -> Job:
    """Acceleration of a footbridge under walking: failure is a band around resonance."""

    def model(f: Array, pace: Array, zeta: Array, m: Array) -> Outputs:
        r = pace / f
        return {"gain": r**2 / np.hypot(1 - r**2, 2 * zeta * r) / m}

    inputs = {
        "f": lognormal(2.55, 0.06),
        "pace": normal(1.9, 0.1),
        "zeta": lognormal(0.012, 0.25),
        "F": lognormal(280, 0.2),
        "m": lognormal(2e4, 0.05),
    }
    return Job(inputs, model, "0.14 - F * gain", 8.331e-4)


def snap_through() -> Job:
    """Deflection of a shallow two-bar truss, which jumps when it snaps."""

    def model(P: Array, E: Array, A: Array, rise: Array) -> Outputs:
        c = 1.5 * np.sqrt(3) * P / (E * A * (rise / 5) ** 3)  # the load over the limit load
        before = 1 - 2 / np.sqrt(3) * np.cos(np.arccos(-np.clip(c, -1, 1)) / 3)
        after = 1 + 2 / np.sqrt(3) * np.cosh(np.arccosh(np.maximum(c, 1)) / 3)
        return {"w": rise * np.where(c < 1, before, after)}

    inputs = {"P": gumbel(230, 0.2), "E": lognormal(210e6, 0.1), "A": normal(1e-3, 5e-5), "rise": normal(0.87, 0.03)}
    return Job(inputs, model, "0.6 - w", 8.406e-3)


def plastic_frame() -> Job:
    """Collapse factor of a portal frame: the least of its beam, sway and combined mechanisms."""

    def model(M1: Array, M2: Array, M3: Array, M4: Array, M5: Array, H: Array, V: Array) -> Outputs:
        sway, beam = (M1 + M2 + M4 + M5) / (5 * H), (M2 + 2 * M3 + M4) / (5 * V)
        return {"factor": np.minimum(np.minimum(sway, beam), (M1 + 2 * M3 + 2 * M4 + M5) / (5 * H + 5 * V))}

    moments = {f"M{i}": lognormal(90 if i == 3 else 75, 0.12) for i in range(1, 6)}
    return Job(moments | {"H": gumbel(20, 0.3), "V": lognormal(38, 0.15)}, model, "factor - 1", 1.289e-3)


def stepped_pushover() -> Job:
    """Capacity as the last load step that converged: the output is a staircase."""

    def model(fc: Array, fy: Array, d: Array) -> Outputs:
        return {"capacity": 10 * np.floor(1500 * fy * (d - 1500 * fy / (1.7 * 300 * fc)) / 1e7)}

    inputs = {
        "fc": lognormal(38, 0.15),
        "fy": lognormal(550, 0.06),
        "d": normal(450, 10),
        "theta": lognormal(1, 0.08),
        "M": gumbel(174, 0.15),
    }
    return Job(inputs, model, "theta * capacity - M", 8.409e-4)


def random_cantilever() -> Job:
    """Tip deflection of a cantilever whose stiffness is a lognormal field of 60 terms."""
    s, terms = (np.arange(200) + 0.5) / 200, standard_normals(60)
    modes = field_modes(s, 0.15, len(terms))
    model = by_name(terms, lambda xi: {"flexibility": ((1 - s) ** 2 * np.exp(-0.25 * xi @ modes)).mean(axis=1)})
    return Job({"P": gumbel(1, 0.1)} | terms, model, "0.62 - P * flexibility", 9.392e-4)


def weakest_section() -> Job:
    """A beam whose strength is a random field. The model gives the use of 101 sections under a unit load."""
    s, terms = np.linspace(0, 10, 101), standard_normals(20)
    modes = field_modes(s, 1.5, len(terms))
    model = by_name(terms, lambda xi: {"use": s * (10 - s) / 2 / (130 * np.exp(0.15 * xi @ modes))})
    return Job({"q": gumbel(5.2, 0.12)} | terms, model, "1 - q * max(use)", 9.722e-4)


def first_passage() -> Job:
    """A linear oscillator under 40 random pulses. The model gives its displacement history."""
    pulses = standard_normals(40)
    t = 0.1 * np.arange(len(pulses))
    lag = np.maximum(t - t[:, None] + 0.1, 0)
    response = np.exp(-0.05 * 2 * np.pi * lag) * np.sin(2 * np.pi * lag)
    response /= np.linalg.norm(response, axis=0).max()
    return Job(pulses, by_name(pulses, lambda xi: {"u": xi @ response}), "3.9 - max(abs(u))", 7.923e-4)


def parallel_system() -> Job:
    """Three components in parallel, one wavy and two steep. The best published analysis takes 37 runs."""

    def model(a: Array, b: Array) -> Outputs:
        return {
            "g1": 2 + np.sin(2.5 * a) - (a**2 + 4) * (b - 1) / 20,
            "g2": b - 4 - (a + 2) ** 4,
            "g3": b - 2 - (a - 4) ** 3,
        }

    return Job({"a": normal(1.5, 1), "b": normal(2.5, 1)}, model, "max(g1, g2, g3)", 3.3635e-4)


def lemniscate_system() -> Job:
    """Three components in parallel, whose limit states are lemniscates that meet at the means."""

    def model(a: Array, b: Array) -> Outputs:
        r = (a**2 + b**2) ** 2
        d = a**2 - b**2
        return {"g1": r - 8 * d, "g2": 2 * d - r, "g3": -8 * d - r}

    return Job({"a": normal(0, 1), "b": normal(0, 1)}, model, "max(g1, g2, g3)", 0.19248)


STRUCTURES = [
    flat_slab,
    imperfect_column,
    footbridge,
    snap_through,
    plastic_frame,
    stepped_pushover,
    random_cantilever,
    weakest_section,
    first_passage,
]
SYSTEMS = [parallel_system, lemniscate_system]
