"""Responses of inputs that are uniform from -1 to 1: scalars that suit different surrogates, and curves."""

import numpy as np

import surrel as sr


def cube(k: int) -> sr.Inputs:
    return sr.Inputs({f"x{i}": sr.Uniform(lower=-1, upper=1) for i in range(k)})


def _index(x: np.ndarray) -> np.ndarray:
    return x @ (1 / np.arange(2, x.shape[1] + 2))


def exponential(x: np.ndarray) -> np.ndarray:
    return np.exp(_index(x))


def _noise(x: np.ndarray) -> np.ndarray:
    return np.random.default_rng(np.abs(x[0] * 1e9).astype(int)).standard_normal(len(x))


def _beam(x: np.ndarray) -> np.ndarray:
    load, length, modulus, width, depth, shear, area, support = 1 + 0.2 * x.T
    return load * length**3 / (modulus * width * depth**3) + 0.1 * load * length / (shear * area) + 0.2 * load / support


def _borehole(x: np.ndarray) -> np.ndarray:
    lower = np.array([0.05, 100, 63_070, 990, 63.1, 700, 1120, 9855])
    upper = np.array([0.15, 50_000, 115_600, 1110, 116, 820, 1680, 12_045])
    well, radius, top, top_head, bottom, bottom_head, length, conductivity = (lower + (upper - lower) * (x + 1) / 2).T
    ratio = np.log(radius / well)
    resistance = ratio * (1 + 2 * length * top / (ratio * well**2 * conductivity) + top / bottom)
    return 2 * np.pi * top * (top_head - bottom_head) / resistance


def ishigami(x: np.ndarray) -> np.ndarray:
    x = np.pi * x
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


#: By name: the inputs, the runs and the response.
SCALARS = {
    "beam": (8, 100, _beam),
    "borehole": (8, 100, _borehole),
    "exponential": (8, 100, exponential),
    "sine and weak kink": (8, 100, lambda x: np.sin(x[:, 0]) + x[:, 1] * x[:, 2] ** 2 + 0.1 * np.abs(x[:, 3])),
    "noisy plane": (8, 100, lambda x: _index(x) + 0.05 * _noise(x)),
    "peak": (8, 100, lambda x: 1 / (1 + 4 * ((x[:, :3] - 0.2) ** 2).sum(axis=1)) + 0.02 * x[:, 3]),
    "two modes": (8, 100, lambda x: np.minimum(_index(x), 0.2 + _index(x[:, ::-1]))),
    "plateau": (8, 100, lambda x: np.tanh(3 * _index(x))),
    "dense quadratic": (4, 22, lambda x: (1 + _index(x)) ** 2 + _index(x[:, ::-1]) ** 2 + 0.01 * np.abs(x[:, 0])),
    "noisy quadratic": (3, 25, lambda x: (0.5 + _index(x)) ** 2 + 0.02 * _noise(x)),
    "Ishigami": (3, 100, ishigami),
    "bump": (2, 40, lambda x: np.exp(-6 * ((x - 0.2) ** 2).sum(axis=1)) + 0.3 * x[:, 0]),
    "resultant": (4, 40, lambda x: np.linalg.norm(x + 0.8, axis=1)),
    "kinks": (2, 100, lambda x: np.abs(x[:, 0]) + np.maximum(x[:, 1], 0)),
    "jump": (3, 60, lambda x: _index(x) + 0.5 * (x[:, 0] + x[:, 1] > 0.3)),
}


def hardening(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A smooth stress over strain."""
    a = x.T[:, :, None]
    rate = 3 * np.exp(0.4 * a[2] + 0.1 * a[5])
    saturating = 600 * np.exp(0.25 * a[1] + 0.1 * a[3]) * -np.expm1(-rate * t) / rate
    return 750 * (1 + 0.05 * a[0] + 0.01 * a[6]) + saturating + 20 * a[4] * t**2 + 3 * a[7] * t


def kink(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A force that starts from zero and yields."""
    a = x.T[:, :, None]
    elastic = 3 * (1 + 0.15 * a[0]) * (1 + 0.05 * a[3]) * t
    strength = (1 + 0.2 * a[1]) * (1 + 0.05 * a[4] + 0.02 * a[6])
    return np.minimum(elastic, strength + 0.1 * (1 + 0.4 * a[2] + 0.1 * a[5] + 0.05 * a[7]) * (elastic - strength))


def resonance(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """An amplitude over frequency, with a peak that moves."""
    a = x.T[:, :, None]
    ratio = (0.2 + 1.8 * t) / np.sqrt((1 + 0.2 * a[0] + 0.03 * a[6]) / (1 + 0.1 * a[3]))
    damping = 0.08 * np.exp(0.3 * a[1] + 0.05 * a[7])
    return (1 + 0.2 * a[2] + 0.05 * a[4] + 0.02 * a[5]) / np.hypot(1 - ratio**2, 2 * damping * ratio)


def pulse(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A moving peak that falls to a millionth and less, and changes its sign."""
    a = x.T[:, :, None]
    distance = (t - 0.5 - 0.12 * a[0] - 0.04 * a[3] - 0.01 * a[6]) / (0.08 * np.exp(0.2 * a[1] + 0.05 * a[4]))
    return (1 + 0.2 * a[2] + 0.05 * a[5] + 0.02 * a[7]) * (1 - distance / 2) * np.exp(-(distance**2) / 2)


def local(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A curvature along a beam of eight parts, each with a stiffness of its own."""
    return 1 / (1 + 0.3 * x @ np.exp(-(((t - np.linspace(0, 1, 8)[:, None]) / 0.09) ** 2)))


#: Each takes 8 inputs, and an axis from 0 to 1.
CURVES = (hardening, kink, resonance, pulse, local)
