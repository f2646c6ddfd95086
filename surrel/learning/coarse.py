"""An emulator of the fine model that leans on the runs of a coarse one.

Each output is the coarse model's times a ratio, or plus a difference, as in Kennedy and O'Hagan (2000), Predicting the
output from a complex computer code when fast approximations are available, Biometrika 87(1). The coarse model is also
run wherever the fine one is, so the two parts are fitted one after the other.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surrel.base.checks import Array
from surrel.base.expression import Curve
from surrel.learning.emulator import Emulator, EmulatorFitter
from surrel.learning.focus import Focus
from surrel.learning.outputs.continuous import usual_size
from surrel.learning.outputs.fitting import FEWEST_RUNS, Context, OutputData, OutputFit
from surrel.learning.outputs.scalar import Classifiers, ScalarFitter
from surrel.learning.runs import Runs
from surrel.surrogates.emulation import responses

# The held-out error with the coarse model over that without it, at which it is taken up, and at which it is given up.
_WORTHWHILE, _STILL_WORTHWHILE = 0.5, 0.9
_LEAST_CORRECTION = 0.1  # its assumed scatter over the output's, as a few runs may agree by chance
_RUNS_FOR_LARGE_CORRECTION = 12  # with fewer, its held-out errors may be small by chance
_RUNS_FOR_FACTOR = 6  # before a factor other than 1 is fitted


class TwoFidelityFitter:
    """Fits the fine runs alone and with the coarse model, and keeps for each output what predicts them better."""

    def __init__(self, context: Context, new_fitter: Callable[[], EmulatorFitter]) -> None:
        self._context = context
        self._fine, self._coarse = new_fitter(), new_fitter()
        self._corrections: dict[tuple[str, bool], ScalarFitter] = defaultdict(lambda: ScalarFitter(context))
        self._in_use: set[str] = set()

    def fit(self, runs: Runs, coarse_runs: Runs, focus: Focus) -> Emulator | None:
        """Fit all runs, the new ones last. None if too few fine ones have values."""
        alone = self._fine.fit(runs, focus)
        at_fine_runs = self._coarse.observed(coarse_runs.at(runs.u))
        if alone is None or at_fine_runs is None:
            return alone
        classify = Classifiers(self._context, runs.u)
        corrections = {}
        for name, y in alone.observed.items():
            if not isinstance(y, Curve):
                data = self._fine.data(runs, focus._replace(critical={}), name, y)
                found = self._correction(name, data, at_fine_runs[name], classify)
                without = OutputFit(alone.responses[name], alone.held_out[name], 0.0).scored_on(y)
                required = np.isfinite(y).sum() * np.log(_STILL_WORTHWHILE if name in self._in_use else _WORTHWHILE)
                if found and found[0].scored_on(y).nll < without.nll + required:
                    corrections[name] = found
        self._in_use = set(corrections)
        coarse_focus = focus._replace(adverse=np.zeros(len(coarse_runs), dtype=bool))
        coarse = self._coarse.fit(coarse_runs, coarse_focus) if corrections else None
        if coarse is None:
            return alone
        outputs, held_out = dict(alone.responses), dict(alone.held_out)
        for name, (fit, factor) in corrections.items():
            outputs[name] = responses.Corrected(coarse.responses[name], fit.response, factor)
            held_out[name] = fit.held_out
        processes = frozenset(process for name in corrections for process in coarse.responses[name].processes)
        return replace(alone, responses=outputs, held_out=held_out, coarse=processes)

    def _correction(
        self, name: str, data: OutputData, coarse: Array, classify: Classifiers
    ) -> tuple[OutputFit, float | None] | None:
        """Return the fit of the ratio or difference with the held-out fine outputs, and the coarse model's factor."""
        both = np.isfinite(data.y) & np.isfinite(coarse)
        if both.sum() < FEWEST_RUNS or (np.isfinite(data.y) & ~both).sum() > both.sum():
            return None
        y, coarse = np.where(both, data.y, np.nan), np.where(both, coarse, np.nan)
        factor = _factor(y[both], coarse[both])
        least_size = _LEAST_CORRECTION * usual_size(y[both] - np.median(y[both]))
        is_positive = (y[both] > 0).all() and (coarse[both] > 0).all()
        ratio_scatter = np.std(y[both] / coarse[both]) * np.median(coarse[both]) if is_positive else np.inf
        difference_scatter = np.std(y[both] - factor * coarse[both])
        is_large = min(ratio_scatter, difference_scatter) > _WORTHWHILE * np.std(y[both])
        if is_large and both.sum() < _RUNS_FOR_LARGE_CORRECTION:
            return None
        if ratio_scatter < difference_scatter:
            ratios = data._replace(y=y / coarse, least_size=least_size / np.median(coarse[both]))
            fit = self._corrections[name, True].fit(ratios, classify)
            return fit._replace(held_out=coarse * fit.held_out), None
        fit = self._corrections[name, False].fit(data._replace(y=y - factor * coarse, least_size=least_size), classify)
        return fit._replace(held_out=factor * coarse + fit.held_out), factor


def _factor(fine: Array, coarse: Array) -> float:
    """Return the slope of the fine output on the coarse one, or 1 unless that is clearly worse."""
    if len(fine) < _RUNS_FOR_FACTOR or not np.ptp(coarse):
        return 1.0
    slope = float(np.cov(fine, coarse)[0, 1] / np.var(coarse, ddof=1))
    return slope if slope > 0 and np.std(fine - slope * coarse) < _WORTHWHILE * np.std(fine - coarse) else 1.0
