"""β over the years of a service life."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from surrel.base.errors import SurrelError
from surrel.plots._axes import BAND, BLUE, GREEN, GREY, RED, axes, legend, required

_HIGHEST_BETA, _HEADROOM = 7.0, 1.0  # a β above the first runs out of the figure, unless the least is within the second
_MARGIN = 0.08  # of the range of β
_MOST_MARKED_YEARS = 25


def beta_over_years(result: Any, ax: Axes | None = None, *, annual: bool = True) -> Axes:
    """Draw β in each year with its 95% interval, the target, the inspections, and β without them.

    Parameters
    ----------
    result
        From `engineering.lifetime`.
    ax : matplotlib.axes.Axes, optional
    annual : bool, default True
        Whether to draw the annual β, or that over the target's reference period. The target is drawn only beside the β
        that it is for.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=100, std=8), "Q": sr.Gumbel(mean=40, std=5, period=1)})
    >>> life = sr.engineering.lifetime(sr.LimitState("R - t - Q"), inputs, years=20, target=3.7, seed=1)
    >>> [line.get_label() for line in sr.plots.beta_over_years(life).lines]
    ['estimate', 'target 3.7', 'below it from year 19']
    """
    name = "annual_beta" if annual else "reference_beta"
    beta = required(result, name, "lifetime")
    target: Any = getattr(result, "target", None)
    if not np.isfinite(beta).any():
        raise SurrelError("This result has no year with a finite beta to draw.")
    ax, years, without = axes(ax), result.years, getattr(result, "without_inspections", None)
    period = 1 if annual or target is None else target.years
    curves = [(result, "estimate" if without is None else "with inspections", BLUE, "-")]
    curves += [] if without is None else [(without, "without", GREY, "--")]
    shown = np.concatenate([getattr(each, name) for each, *_ in curves])
    shown = shown[np.isfinite(shown)]
    if is_for_target := target is not None and target.years == period:
        shown = np.r_[shown, target.beta]
    least, greatest = shown.min(), min(shown.max(), max(_HIGHEST_BETA, shown.min() + _HEADROOM))
    margin = _MARGIN * max(greatest - least, _HEADROOM)
    marker = "." if len(years) <= _MOST_MARKED_YEARS or not np.isfinite(beta).all() else ""
    for number, (each, text, colour, style) in enumerate(curves):
        ends = np.clip(getattr(each, f"{name}_interval"), least - 2 * margin, greatest + 2 * margin)
        ax.fill_between(years, *ends.T, color=colour, **BAND)
        ax.plot(years, getattr(each, name), style, color=colour, marker=marker, label=text, zorder=3 - number)
    for number, time in enumerate(getattr(result, "inspections", ())):
        ax.axvline(time, color=GREEN, linestyle=":", label=None if number else "inspection")
    if is_for_target:
        ax.axhline(target.beta, color=RED, linewidth=1, label=f"target {target.beta:.3g}")
        if (year := result.crossing_year) is not None:
            ax.plot(year, beta[year - 1], "o", color=RED, label=f"below it from year {year}", zorder=4)
    text = "annual β" if period == 1 else f"β over up to {period:g} years"
    ax.set(xlabel="year", ylabel=text, ylim=(least - margin, greatest + margin))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.grid(alpha=0.25)
    legend(ax)
    return ax
