"""How an estimate of pf settled, a reliability index that is itself uncertain, and seismic loss."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surrel.plots._axes import (
    BAND,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    axes,
    legend,
    log_ticks,
    mark_threshold,
    probability_axis,
    required,
)

_MOST_RATIO = 100  # to the final interval; earlier estimates that are farther off run out of the figure
_PADDING = 1.2  # a factor beyond the ends of a logarithmic axis
_LOG_RUNS_RATIO = 30  # of the last count of runs to the first, above which their axis is logarithmic
_LEAST_PROBABILITY = 1e-8  # of a loss that is still drawn


def convergence(result: Any, ax: Axes | None = None) -> Axes:
    """Draw pf and its 95% interval against the number of runs. An estimate of 0 is left out.

    Parameters
    ----------
    result
        From `assess` or a sampling method.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=7, std=0.6)})
    >>> result = sr.reliability.monte_carlo(sr.LimitState("R - S"), inputs, n=20_000, seed=1)
    >>> int(sr.plots.convergence(result).lines[0].get_xdata()[-1])
    20000
    """
    history = required(result, "history", "assess or a sampling method, with its history")
    ax = axes(ax)
    runs, pf, lower, upper = np.array([step[:4] for step in history], float).T
    final = np.array([lower[-1], pf[-1], upper[-1]])
    final = final[final > 0] if (final > 0).any() else np.ones(1)
    values = np.r_[pf, lower, upper, final]
    bottom = max(np.nanmin(values[values > 0]), final.min() / _MOST_RATIO) / _PADDING
    top = min(np.nanmax(values), _MOST_RATIO * final.max()) * _PADDING
    ax.fill_between(runs, np.maximum(lower, bottom), upper, color=BLUE, label="95% interval", **BAND)
    ax.vlines(runs[-1], max(lower[-1], bottom), upper[-1], color=BLUE)
    ax.plot(runs, np.where(pf > 0, pf, np.nan), "o-", color=BLUE, markersize=3, label="estimate")
    probability_axis(ax, "failure probability", xlabel="runs", ylim=(bottom, top))
    if runs[-1] > _LOG_RUNS_RATIO * runs[0] > 0:
        ax.set_xscale("log")
        log_ticks(ax.xaxis)
    else:
        ax.locator_params("x", integer=True)
    return ax


def uncertain_beta(result: Any, ax: Axes | None = None) -> Axes:
    """Draw what uncertain distribution parameters do.

    Parameters
    ----------
    result
        From `reliability.uncertain_beta`, drawn as the distribution function of β; from `fuzzy_beta`, as its
        membership function; or from `double_loop`, as the band of the response's distribution function.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=7, std=0.6)})
    >>> uncertain = {"R.mean": sr.Normal(mean=10, std=0.75)}
    >>> result = sr.reliability.uncertain_beta(sr.LimitState("R - S"), inputs, uncertain=uncertain, seed=1)
    >>> f"{sr.plots.uncertain_beta(result).lines[-1].get_xdata()[0]:.1f}"  # the predictive β
    '2.4'
    """
    if getattr(result, "memberships", None) is not None:
        ax = axes(ax)
        ax.fill_betweenx(result.memberships, result.lower, result.upper, color=BLUE, **BAND)
        levels = np.r_[result.memberships, result.memberships[::-1]]
        ax.plot(np.r_[result.lower, result.upper[::-1]], levels, color=BLUE, label="fuzzy β")
        ax.set(xlabel="β", ylabel="membership", ylim=(0, 1.03))
    elif getattr(result, "band", None) is not None:
        ax = axes(ax)
        lower, median, upper = result.band
        ax.fill_betweenx(result.probabilities, lower, upper, color=BLUE, label=f"{result.confidence:.0%} band", **BAND)
        ax.plot(median, result.probabilities, color=BLUE, label="median")
        mark_threshold(result, ax)
        ax.set(xlabel="response", ylabel="probability of a lower value", yscale="log")
        log_ticks(ax.yaxis)
    else:
        quantiles = required(result, "quantiles", "uncertain_beta, fuzzy_beta or double_loop")
        ax = axes(ax)
        ax.axvspan(*result.beta_bounds, color=GREY, alpha=0.15, linewidth=0, label=f"{result.confidence:.0%} bounds")
        ax.plot(quantiles, result.probabilities, color=BLUE)
        ax.axvline(result.predictive_beta, color=RED, linestyle="--", label="predictive β")
        ax.set(xlabel="β", ylabel="probability of a lower β", ylim=(0, 1))
    legend(ax)
    return ax


def loss_curves(result: Any, ax: Axes | None = None) -> Axes:
    """Draw the probability of exceeding each loss, in a year and over the service life, with 95% bands, down to 1e-8.

    Parameters
    ----------
    result
        From `engineering.loss_curve`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"cost": sr.LogNormal(mean=1, cov=0.5)})
    >>> curve = sr.engineering.loss_curve(lambda cost: cost, inputs, sources={"fault": {"rate": 0.01}}, seed=1)
    >>> [line.get_label() for line in sr.plots.loss_curves(curve).lines]
    ['sum in 50 years', 'largest in 50 years', 'in a year']
    """
    required(result, "yearly", "loss_curve")
    ax = axes(ax)
    life = f"{result.years:g} years"
    texts = {"total": f"sum in {life}", "largest": f"largest in {life}", "yearly": "in a year"}
    least = 1.0
    for (name, text), colour in zip(texts.items(), (BLUE, ORANGE, GREEN), strict=True):
        values = getattr(result, name)
        ax.fill_between(result.thresholds, *getattr(result, f"{name}_interval").T, color=colour, **BAND)
        ax.plot(result.thresholds, np.where(values > 0, values, np.nan), color=colour, label=text)
        least = values[values > 0].min(initial=least)
    bottom = max(least / 3, _LEAST_PROBABILITY)
    probability_axis(ax, "probability of a greater loss", xlabel="loss", ylim=(bottom, _PADDING))
    return ax
