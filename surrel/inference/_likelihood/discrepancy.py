"""The model's own error along a measured curve, as a Gaussian process of unknown size and length.

After Kennedy and O'Hagan (2001), Bayesian calibration of computer models, JRSS B 63(3). The process is integrated out,
so it is a part of the readings' covariance. Half of its variance is the same everywhere, and half grows with the
position on the axis, as a model's error does with the load. It must not grow with the readings themselves, as it
could then take in their noise. Its correlation is Matérn 5/2 in the distance that the test has travelled.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten, unknown
from surrel.inference._likelihood.surrogate_error import ErrorAtReadings
from surrel.models.paths import Path
from surrel.probability.distribution import Distribution
from surrel.probability.families import LogNormal

#: The kinds of unknown, as a result names them.
SIZE, LENGTH = "discrepancy", "discrepancy length"
MOST_POINTS = 1500  # each of some 30 lengths then keeps a matrix of 18 MB, and takes half a second

# The default priors are lognormal. Their medians are these shares of the readings' scatter along the curve and of the
# range of its axis. They lean to large and long errors, because the part of such an error that an input can imitate
# does not show in the residuals: on the wrong models of the benchmark, 90% intervals hold the truth in 84% of the
# trials with a median size of 0.15, and in 88% with this.
_SIZE_SHARE, _LENGTH_SHARE, _LOG_STD = 0.25, 0.3, 1.0
_GRID_STEP = math.log(1.25)  # between the lengths at which the covariance is decomposed
_SHORTEST, _LONGEST = 0.1, 50  # times the mean spacing, and times the whole path; beyond them the length has no effect
_LEAST_VARIANCE = 1e-14  # of the greatest eigenvalue; any less is round-off
_SLOPES = (-5.0, 1.0)  # of the log of an eigenvalue by that of the length, for this kernel
_KEYS = {"std": SIZE, "length": LENGTH}


def settings_by_curve(given: Any, curves: list[Any]) -> dict[Any, Mapping[str, Any]]:
    """Return what the user has said of the size and the length, for each curve that is to have a discrepancy."""
    if not isinstance(given, Mapping):
        if not isinstance(given, bool | np.bool_):
            raise SurrelError(f'discrepancy must be true, false or a dict such as {{"std": 2}}, not {shorten(given)}.')
        return {name: {} for name in curves} if given else {}
    if not set(given) & set(curves):
        for key in [key for key in given if key not in _KEYS]:
            raise unknown("key", key, [*_KEYS, *filter(None, curves)], "discrepancy")
        return {name: {_KEYS[key]: value for key, value in given.items()} for name in curves}
    for name in [name for name in given if name not in curves]:
        raise unknown("curve", name, curves, "discrepancy")
    return {name: own for curve, part in given.items() for name, own in settings_by_curve(part, [curve]).items()}


def default_priors(readings: Array, path: Path) -> dict[str, Distribution]:
    """Return the priors for a curve with these (tests, m) readings."""
    checks.count("The number of points of a curve with a discrepancy", len(path), 2, MOST_POINTS)
    if not path.travel[-1]:
        raise SurrelError("A discrepancy needs readings at different positions, but along has only one.")
    scatter = float(np.nanstd(readings) or np.nanmax(np.abs(readings)) or 1.0)
    medians = {SIZE: _SIZE_SHARE * scatter, LENGTH: _LENGTH_SHARE * path.span}
    return {kind: LogNormal(log_mean=math.log(median), log_std=_LOG_STD) for kind, median in medians.items()}


class _Spectrum(NamedTuple):
    """The eigenvectors and eigenvalues at one length, and the slopes of the log eigenvalues by the log length."""

    axes: Array
    variances: Array
    slopes: Array


class Discrepancy:
    """That of the quantities `rows`, which lie at these `places` of a path and have the errors `std`.

    A factorisation for each sample would take time m³. So the eigenvectors are those at the nearest length of a grid,
    where they hardly differ, and the eigenvalues follow the length to first order.
    """

    def __init__(self, rows: Array, path: Path, places: Array, std: Array) -> None:
        travel, positions = path.travel[places], path.values[places]
        self.rows, self._travel, self._std = rows, travel, std
        self._relative = positions / (np.sqrt(np.mean(positions**2)) or 1.0)
        whole = float(np.ptp(travel)) or 1.0
        self._log_bounds = math.log(_SHORTEST * whole / len(rows)), math.log(_LONGEST * whole)
        self._spectra: dict[int, _Spectrum] = {}
        self._of_surrogates: WeakKeyDictionary[ErrorAtReadings, dict[int, Array]] = WeakKeyDictionary()

    @property
    def shape(self) -> Array:
        """Its standard deviation at each point, for a size of 1."""
        return np.sqrt((1 + self._relative**2) / 2)

    def _spectrum(self, node: int) -> _Spectrum:
        if node not in self._spectra:
            length = math.exp(self._log_bounds[0] + node * _GRID_STEP)
            r = math.sqrt(5) * np.abs(self._travel[:, None] - self._travel) / length
            scaled_decay = (1 + np.outer(self._relative, self._relative)) / 2 / np.outer(self._std, self._std)
            scaled_decay *= np.exp(-r)
            variances, axes = np.linalg.eigh((1 + r + r**2 / 3) * scaled_decay)
            variances = np.maximum(variances, _LEAST_VARIANCE * variances[-1])
            by_log_length = r**2 * (1 + r) / 3 * scaled_decay
            slopes = np.einsum("ij,ij->j", axes, by_log_length @ axes) / variances
            self._spectra[node] = _Spectrum(axes, variances, np.clip(slopes, *_SLOPES))
        return self._spectra[node]

    def decorrelated(
        self, residuals: Array, size: Array, length: Array, surrogate: ErrorAtReadings | None, level: Array | None
    ) -> tuple[Array, Array]:
        """Turn the (n, k) residuals of its rows onto its eigenvectors. Return them, and what it adds to their variance.

        A surrogate's error at this `level` is added too, as if it were independent from one eigenvector to the next.
        """
        steps = (np.clip(np.log(length), *self._log_bounds) - self._log_bounds[0]) / _GRID_STEP
        nodes = np.round(steps).astype(int)
        turned, added = np.empty((2, *residuals.shape))
        for node in np.unique(nodes).tolist():
            own = nodes == node
            axes, variances, slopes = self._spectrum(node)
            turned[own] = residuals[own] @ axes
            added[own] = size[own, None] ** 2 * variances * np.exp(_GRID_STEP * (steps[own, None] - node) * slopes)
            if surrogate is not None and level is not None:
                by_node = self._of_surrogates.setdefault(surrogate, {})
                if node not in by_node:
                    by_node[node] = surrogate.variances_along(axes, self.rows)
                added[own] += level[own, None] * by_node[node]
        return turned, added
