"""One smooth process of an output without its units, and the selection of its kernel."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from surrel.base.checks import Array
from surrel.learning.outputs.fitting import DROP_GAP
from surrel.learning.space import SortedNormalSpace
from surrel.surrogates.emulation import WarpedProcess, warped_kernel

# Steps of the search for a kernel: from the last one, from scratch, and with new ridges.
_REFIT_STEPS, _FIT_STEPS, _RIDGE_STEPS = 30, 60, 120
_LOG_WARP_GAPS = (1e-3, 0.03, 0.3)  # between the runs' extreme output and the centre of a logarithmic warp

_RIDGES = 2
_RIDGE_RUNS = 40  # the latest runs, whose gradients give the first ridges
_RIDGE_STEP = 0.01  # of those gradients' differences
_MEAN_GRADIENT_REMOVED = 0.7  # the share of it; what is left shows where the output bends
_RIDGE_PENALTY = 0.7  # in log-likelihood, for each entry of a ridge, which is free to fit chance
_RIDGE_RUNS_PER_INPUT, _RIDGE_SPARE_RUNS = 1.5, 15  # before ridges are tried

# Kernels are fitted from scratch when the runs have grown by a factor. After a misprediction the likeliest form is
# fitted sooner, and with few runs, which are quick to fit, at once.
_GROWTH, _GROWTH_AFTER_MISPREDICTION, _FEW_RUNS = 1.4, 1.1, 60


class ScaledRuns(NamedTuple):
    """Successful runs: points, an output without its units, and how far each lies beyond the focus."""

    u: Array
    y: Array
    remote: Array

    def rows(self, which: Array) -> "ScaledRuns":
        """Return some of the runs."""
        return ScaledRuns(self.u[which], self.y[which], self.remote[which])


@dataclass(frozen=True)
class LatentFit:
    """A process in normal or in `physical` variables. It predicts on a warped scale, which keeps the sign."""

    space: SortedNormalSpace
    physical: bool
    process: WarpedProcess

    @classmethod
    def fit(cls, space: SortedNormalSpace, physical: bool, runs: ScaledRuns) -> Self:
        """Fit from scratch: from a smooth kernel, from the better polynomial one, and from the best start of all."""
        z, d = space.variables(runs.u, physical), space.dim
        polynomials = [warped_kernel.linear_start(d), warped_kernel.quartic_start(d)]
        starts = polynomials + [  # a constant less a product of inputs is a plane once it is logged
            warped_kernel.logarithmic_start(d, centre, gap)
            for gap in _LOG_WARP_GAPS
            for centre in (runs.y.max() + gap, runs.y.min() - gap)
        ]
        nll = [WarpedProcess(z, runs.y, runs.remote, start).nll for start in starts]
        best = dict.fromkeys([int(np.argmin(nll[: len(polynomials)])), int(np.argmin(nll))])
        starts = [warped_kernel.smooth_start(d), *(starts[k] for k in best)]
        fits = [WarpedProcess.fit(z, runs.y, runs.remote, start, _FIT_STEPS) for start in starts]
        return cls(space, physical, min(fits, key=lambda process: process.nll))

    def refitted(self, runs: ScaledRuns, steps: int = _REFIT_STEPS, start: Array | None = None) -> Self:
        """Return the surrogate for other runs, with its kernel searched from the present one."""
        start = self.process.theta if start is None else start
        return replace(self, process=WarpedProcess.fit(self.variables(runs.u), runs.y, runs.remote, start, steps))

    def with_ridges(self, runs: ScaledRuns) -> Self:
        """Return a surrogate that may bend along mixtures of inputs, starting with those along which this one does."""
        z = self.variables(runs.u[-_RIDGE_RUNS:])
        steps = _RIDGE_STEP * np.eye(self.space.dim)
        gradients = np.array([self.process.mean(point + steps) for point in z]) - self.process.mean(z)[:, None]
        gradients /= np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
        _, _, axes = np.linalg.svd(gradients - _MEAN_GRADIENT_REMOVED * gradients.mean(axis=0), full_matrices=False)
        return self.refitted(runs, _RIDGE_STEPS, warped_kernel.ridge_start(self.process.theta, axes[:_RIDGES]))

    def with_sites(self, sites: Array | None) -> Self:
        """Return the surrogate with other soft observations, or with none."""
        return replace(self, process=self.process.with_sites(sites))

    @property
    def nll(self) -> float:
        """The negative log-likelihood of its runs, with a penalty for ridges."""
        d = self.space.dim
        return self.process.nll + _RIDGE_PENALTY * (d * warped_kernel.count_ridges(self.process.theta, d))

    @property
    def held_out_errors(self) -> Array:
        """Each run's warped output less its prediction from the other runs."""
        return self.process.leave_one_out[0]

    def variables(self, u: Array) -> Array:
        """Return the process's own variables."""
        return self.space.variables(u, self.physical)

    def warp(self, y: Array) -> Array:
        """Return outputs on the scale of the predictions."""
        return self.process.warp(y)[0]


class KernelSelection:
    """Surrogates of several forms for the same runs. One that falls far behind is dropped until the next search."""

    def __init__(self, space: SortedNormalSpace) -> None:
        self._space = space
        self._candidates: dict[tuple[bool, str], LatentFit] = {}
        self._runs_at_search = self._runs_at_last_search = 0  # in all variables, and in any

    def best(self, runs: ScaledRuns, mispredicted: bool, try_ridges: bool) -> LatentFit:
        """Fit the candidates to the runs, and return the likeliest."""
        space, n = self._space, len(runs.y)
        fits = {key: fit.refitted(runs) for key, fit in self._candidates.items()}

        def offer(kernel: str, fit: LatentFit) -> None:
            key = fit.physical, kernel
            fits[key] = min(fits.get(key, fit), fit, key=lambda each: each.nll)

        forms: tuple[bool, ...] = ()
        if n >= _GROWTH * self._runs_at_search:
            forms, self._runs_at_search = space.forms, n
        elif mispredicted and n >= (_GROWTH_AFTER_MISPREDICTION if n > _FEW_RUNS else 1) * self._runs_at_last_search:
            forms = (min(fits.values(), key=lambda fit: fit.nll).physical,)
        for physical in forms:
            self._runs_at_last_search = n
            offer("plain", LatentFit.fit(space, physical, runs))
        if forms and try_ridges and space.dim > 1 and n >= _RIDGE_RUNS_PER_INPUT * space.dim + _RIDGE_SPARE_RUNS:
            likeliest = min((fits[physical, "plain"] for physical in forms), key=lambda fit: fit.nll)
            offer("ridges", likeliest.with_ridges(runs))
        best = min(fits.values(), key=lambda fit: fit.nll)
        self._candidates = {key: fit for key, fit in fits.items() if fit.nll < best.nll + DROP_GAP}
        return best
