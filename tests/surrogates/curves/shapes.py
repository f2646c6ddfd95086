"""Curves of three inputs that are uniform from -1 to 1."""

import numpy as np

from tests.surrogates.cases import cube

INPUTS = cube(3)
AXIS = np.linspace(0, 1, 60)


def quadratic(x):
    """Every term has a shape of its own, so no few principal components hold the curve."""
    first, second = np.triu_indices(3)
    terms = np.c_[x, x[:, first] * x[:, second]]
    return 2 + terms @ np.cos(np.outer(np.arange(9), np.pi * AXIS))


def saturating(x):
    return (2 + 0.3 * x[:, [0]]) * -np.expm1(-AXIS * np.exp(1 + 0.4 * x[:, [1]])) + 0.1 * x[:, [2]] * AXIS**2


def kink(x):
    elastic, strength = 3 * (1 + 0.15 * x[:, [0]]) * AXIS, 1 + 0.2 * x[:, [1]]
    return np.minimum(elastic, strength + 0.1 * (1 + 0.4 * x[:, [2]]) * (elastic - strength))


def peak(x):
    """It moves, and falls below a millionth at both ends."""
    distance = (AXIS - 0.5 - 0.12 * x[:, [0]]) / (0.06 * np.exp(0.2 * x[:, [1]]))
    return (1 + 0.2 * x[:, [2]]) * (1 - distance / 2) * np.exp(-(distance**2) / 2)


def stopped_early(x, y):
    """Return the curves with those of the weaker runs cut off, each at its own point."""
    return np.where(1.1 + 0.6 * x[:, [2]] < AXIS, np.nan, y)
