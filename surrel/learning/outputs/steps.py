"""An output that takes only evenly spaced values, such as the last load step that converged."""

import numpy as np

from surrel.base.checks import Array
from surrel.learning.outputs.bounds import between
from surrel.learning.outputs.continuous import ContinuousFit, ContinuousFitter, scaled_runs
from surrel.learning.outputs.fitting import OutputData

_FEWEST_LEVELS = 4  # fewer values are often evenly spaced by chance
_MOST_LEVELS = 2000  # finer steps are as good as noise
_MOST_DIVISIONS = 3  # of the least difference between two runs, in search of the step
_OFF_LEVEL = 1e-3  # in steps, as a table rounds
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples spread evenly
_EDGE_BLUR = 0.03  # in steps; the noise that is left, so that no run at an edge can contradict the others


def levels_of(y: Array) -> Array | None:
    """Return evenly spaced values that hold all of these finite ones, or None if there are none."""
    values = np.unique(y)
    if len(values) < _FEWEST_LEVELS:
        return None
    span = values[-1] - values[0]
    for division in range(1, _MOST_DIVISIONS + 1):
        count = np.round(span / np.diff(values).min() * division)
        numbers = (values - values[0]) / span * count
        if count < _MOST_LEVELS and np.abs(numbers - np.round(numbers)).max() < _OFF_LEVEL:
            levels = np.linspace(values[0], values[-1], int(count) + 1)
            levels[np.round(numbers).astype(int)] = values
            return levels
    return None


def staircase(fitter: ContinuousFitter, data: OutputData, levels: Array) -> ContinuousFit:
    """Return the fit of the unrounded output. Each run says that this is within half a step of its value.

    With that, the error falls as 1/n. Were the rounding taken as noise, it would fall as 1/√n. The kernels are fitted
    to dithered values, or the flat treads would pass for exact modes.
    """
    step = levels[1] - levels[0]
    dither = (np.arange(len(data.y)) * _GOLDEN_RATIO + 0.5) % 1 - 0.5
    reaches_zero = np.nanmin(np.abs(data.y)) <= step / 2
    fit = fitter.fit(data._replace(y=data.y + step * dither, may_take_logarithm=not reaches_zero))
    lower = scaled_runs(data._replace(y=data.y - step / 2), fit.scale)
    upper = scaled_runs(data._replace(y=data.y + step / 2), fit.scale)
    rows = [fit.mode_of_run == k for k in range(len(fit.fits))]
    modes = [between(mode, lower.rows(own), upper.y[own], _EDGE_BLUR) for mode, own in zip(fit.fits, rows, strict=True)]
    return fit._replace(fits=modes, levels=levels)
