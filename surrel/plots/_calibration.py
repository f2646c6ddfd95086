"""How much an update has told of each input, and how `calibrate` got there."""

import math
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surrel.base.checks import count
from surrel.base.errors import SurrelError
from surrel.plots._axes import BLUE, GREEN, GREY, ORANGE, RED, axes, label, legend, probability_axis, required

_LEAST_ERROR = 1e-4  # of an emulator, on a logarithmic axis; one that is exact is drawn there


def informed(result: Any, ax: Axes | None = None, *, most: int = 15) -> Axes:
    """Draw each input's standard deviation after the update, as a share of that before it.

    An input that the data have not informed is grey. It keeps its prior, which then decides all that depends on it.

    Parameters
    ----------
    result
        From any updating method.
    ax : matplotlib.axes.Axes, optional
    most : int
        How many inputs to show: the informed ones first, and among them those that have narrowed most.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({name: sr.Normal(mean=0, std=1) for name in "abc"})
    >>> result = sr.inference.kalman(lambda a, b: a + 2 * b, inputs, sr.inference.Measurements(1.0, std=1), seed=1)
    >>> [f"{bar.get_width():.1f}" for bar in sr.plots.informed(result).patches]
    ['0.6', '0.9', '1.0']
    """
    ratios = required(result, "std_ratio", "an updating method")
    names = sorted(ratios, key=lambda name: (not result.informed[name], ratios[name]))[: count("most", most)]
    ax = axes(ax)
    for is_informed, colour, text in ((True, BLUE, "informed by the data"), (False, GREY, "not informed")):
        if rows := [row for row, name in enumerate(names) if result.informed[name] == is_informed]:
            ax.barh(rows, [ratios[names[row]] for row in rows], 0.7, color=colour, label=text)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    shown = f"\nthe first {len(names)} of {len(ratios):,} inputs" if len(ratios) > len(names) else ""
    ax.set(xlabel=f"posterior std over prior std{shown}", ylim=(len(names) - 0.5, -0.5))
    legend(ax)
    return ax


def calibration_history(result: Any, ax: Axes | None = None) -> Axes:
    """Draw how far the emulator may have moved the posterior, batch by batch, with the stage that followed each.

    This is the error that `calibrate` holds against its tolerance, in posterior standard deviations.

    Parameters
    ----------
    result
        From `inference.calibrate`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import surrel as sr
    >>> prior = sr.Inputs({"q": sr.Normal(mean=1.5, std=0.5)})
    >>> fit = sr.inference.calibrate(lambda q: 9 / (3 - q), prior, sr.inference.Measurements(9, std=0.45), seed=1)
    >>> int(sr.plots.calibration_history(fit).lines[0].get_xdata()[-1]) == fit.n_runs
    True
    """
    required(result, "emulator", "calibrate")
    steps = [step for step in result.history if math.isfinite(getattr(step, "error", math.nan))]
    if not steps:
        raise SurrelError(f"This figure needs a posterior from calibrate, and this {type(result).__name__} has none.")
    runs, errors = np.array([(step.n_runs, max(step.error, _LEAST_ERROR)) for step in steps]).T
    stages = np.array([step.stage for step in steps])
    ax = axes(ax)
    ax.plot(runs, errors, color=GREY, linewidth=1)
    for stage, marker, colour in zip(dict.fromkeys(stages), cycle("osD^"), cycle((BLUE, ORANGE, GREEN, RED))):
        ax.plot(runs[stages == stage], errors[stages == stage], marker, color=colour, label=stage)
    ax.locator_params("x", integer=True)
    probability_axis(ax, "error, in posterior stds", xlabel="runs")
    return ax
