"""An output without a jump: one process, or the least or greatest of several, of its values or of their logarithm."""

from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.learning.outputs.fitting import Context, OutputData, OutputFit, single_precision
from surrel.learning.outputs.latent import KernelSelection, LatentFit, ScaledRuns
from surrel.learning.outputs.modes import SERIES, Modes, find_modes
from surrel.surrogates.emulation import responses

LARGEST = 1e6  # in units of an output's usual size
_SIZE_QUANTILE = 0.6  # of the distances from the median; twice that is the usual size
_RUNS_FOR_SIZE = 8  # with fewer, the size is taken anew after each batch
_SCALE_GROWTH = 1.5  # of the runs, before the choice between the values and their logarithm is made again
_MOST_DRIFT = 0.5  # of the critical value from the centre of the scale, in usual sizes

_DECISIVE_GAP = 40.0  # in log-likelihood, between several modes and a single one
_MODE_RUNS_PER_INPUT, _MODE_SPARE_RUNS = 2, 8  # before modes are sought
_GROWTH, _GROWTH_AFTER_MISPREDICTION = 1.25, 1.1  # of the runs, before they are sought again


def usual_size(values: Array) -> float:
    """Return the size of finite values, by their scatter or by their distance from 0."""
    distances = np.abs(values - np.median(values))
    usual = max(2 * np.quantile(distances, _SIZE_QUANTILE), abs(np.median(values)) / 2)
    return float(usual or distances.max() or 1.0)


def scaled_runs(data: OutputData, scale: responses.OutputScale) -> ScaledRuns:
    """Return the runs that have a value, without their units."""
    rows = ~np.isnan(data.y)
    y = np.clip(scale.scaled(data.y[rows]), -LARGEST, LARGEST)
    return ScaledRuns(data.u[rows], single_precision(y), data.remote[rows])


class ContinuousFit(NamedTuple):
    """The least (`sign` 1) or the greatest (−1) of some processes on one scale, rounded to any `levels`."""

    fits: list[LatentFit]
    sign: float
    mode_of_run: Array
    scale: responses.OutputScale
    held_out: Array
    nll: float
    levels: Array | None = None

    def output(self) -> OutputFit:
        modes = tuple(responses.Smooth(fit.process, fit.physical, self.scale) for fit in self.fits)
        response: responses.Response = modes[0] if len(modes) == 1 else responses.Extreme(modes, self.sign)
        if self.levels is not None:
            response = responses.Staircase(response, self.levels)
        return OutputFit(response, self.held_out, self.nll)


class ContinuousFitter:
    """Fits the values themselves, and their logarithm if they keep one sign."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_sign: dict[float, _FitterOnScale] = {}
        self._sign = 0.0
        self._runs_at_choice = 0

    def fit(self, data: OutputData) -> ContinuousFit:
        y = data.y[~np.isnan(data.y)]
        log_sign = data.log_sign(y) if self._context.settings.logarithms else 0.0
        if not log_sign:
            self._sign, self._runs_at_choice = 0.0, 0
        elif len(y) >= _SCALE_GROWTH * self._runs_at_choice and not self._has_modes():
            self._runs_at_choice = len(y)
            quick = data._replace(search_widely=False)
            fits = {sign: self._fitter(data, y, sign).fit(quick) for sign in (log_sign, 0.0)}
            self._sign = min(fits, key=lambda sign: fits[sign].nll)
            if not data.search_widely:
                return fits[self._sign]
        return self._fitter(data, y, self._sign and log_sign).fit(data)

    def _has_modes(self) -> bool:
        return self._sign in self._by_sign and self._by_sign[self._sign].modes_lead

    def _fitter(self, data: OutputData, y: Array, sign: float) -> "_FitterOnScale":
        """Return the fitter on a scale that is centred on the critical value, as the process is most accurate at 0."""
        unscaled = responses.OutputScale(0.0, 1.0, sign)
        centre = float(unscaled.scaled(np.median(y if data.critical is None else data.critical)))
        fitter = self._by_sign.get(sign)
        if fitter is None or not fitter.can_continue(data, centre):
            scale = responses.OutputScale(centre, max(usual_size(unscaled.scaled(y) - centre), data.least_size), sign)
            fitter = self._by_sign[sign] = _FitterOnScale(self._context, scale)
        return fitter


class _FitterOnScale:
    """Keeps the kernels and the modes from batch to batch, so that each fit starts from the last."""

    def __init__(self, context: Context, scale: responses.OutputScale) -> None:
        self._context, self._scale = context, scale
        self._kernels = KernelSelection(context.space)
        self._rows = np.zeros(0, dtype=bool)
        self._has_size = False
        self._single_nll = -np.inf
        self._modes: Modes | None = None
        self._runs_at_search = 0

    @property
    def modes_lead(self) -> bool:
        """Whether several modes were far likelier than one at the last fit."""
        return self._modes is not None and self._modes.nll < self._single_nll - _DECISIVE_GAP

    def can_continue(self, data: OutputData, centre: float) -> bool:
        """Return whether the scale still suits, and the runs are those of the last fit with new ones after them."""
        same_runs = np.array_equal(self._rows, ~np.isnan(data.y[: len(self._rows)]))
        return self._has_size and same_runs and abs(centre - self._scale.centre) < _MOST_DRIFT * self._scale.size

    def fit(self, data: OutputData) -> ContinuousFit:
        runs = scaled_runs(data, self._scale)
        self._rows = ~np.isnan(data.y)
        self._has_size = len(runs.y) >= _RUNS_FOR_SIZE and bool(np.ptp(runs.y))
        best = self._likeliest(runs, data)
        scaled = np.empty(len(runs.y))
        for k, fit in enumerate(best.fits):
            scaled[best.mode_of_run == k] = fit.process.unwarp(fit.process.t - fit.held_out_errors)
        held_out = np.full(len(data.y), np.nan)
        held_out[self._rows] = self._scale.in_units(scaled)
        # The density of the output is that of the scaled values times the slope of the scale.
        nll = best.nll + len(runs.y) * np.log(self._scale.size)
        if self._scale.sign:
            nll += np.log(np.abs(data.y[self._rows])).sum()
        return ContinuousFit(best.fits, best.sign, best.mode_of_run, self._scale, held_out, float(nll))

    def _likeliest(self, runs: ScaledRuns, data: OutputData) -> Modes:
        space, settings, rng = self._context
        n = len(runs.y)
        modes = None if self._modes is None else self._modes.refitted(runs)
        modes_lead = modes is not None and self.modes_lead
        try_ridges = settings.ridges and data.search_widely and not modes_lead
        single = self._kernels.best(runs, data.mispredicted and not modes_lead, try_ridges)
        growth = _GROWTH_AFTER_MISPREDICTION if data.mispredicted else _GROWTH
        runs_needed = max(_MODE_RUNS_PER_INPUT * space.dim + _MODE_SPARE_RUNS, growth * self._runs_at_search)
        if settings.modes and data.search_widely and n >= runs_needed:
            self._runs_at_search = n
            found = find_modes(space, runs, rng)
            others = [] if modes is None else [modes.fitted_afresh(runs), modes.split(runs, rng)]
            modes = min(filter(None, [*others, found]), key=lambda each: each.nll, default=None)
        self._single_nll = single.nll
        self._modes = modes if modes is not None and modes.nll < single.nll + _DECISIVE_GAP else None
        if modes is not None and modes.nll < single.nll:
            return modes
        return Modes([single], SERIES, np.zeros(n, dtype=int), single.nll)
