"""What measurements did to the inputs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.plots._axes import BLUE, GREY, axis_label, input_names, legend, panels, required
from surrel.probability.steps import Stepped

_PRIOR_TAIL, _POSTERIOR_TAIL = 0.002, 0.001  # the probability that is left out at each end
_MOST_SAMPLES, _MOST_CHAINS, _DRAWN_STEPS = 1500, 6, 300  # more would only hide each other


def _columns(result: Any, names: Sequence[str] | None, most: int) -> dict[str, int]:
    """Return the columns of the inputs that were asked for, or else of those whose mean and spread changed most."""
    prior = required(result, "prior", "an updating method")

    def change(name: str) -> float:
        return math.hypot(result.mean[name] - prior[name].mean, result.std[name] - prior[name].std) / prior[name].std

    varied = sorted((name for name in prior if prior[name].std), key=lambda name: -np.nan_to_num(change(name)))
    return {name: prior.names.index(name) for name in input_names(names, varied, most)}


def _histogram(ax: Axes, samples: Array, text: str) -> None:
    samples = samples[np.isfinite(samples)]
    if len(samples) and np.ptp(samples) > 1e-10 * np.abs(samples).max():
        heights, edges = np.histogram(samples, 50, density=True)
        ax.stairs(heights, edges, fill=True, color=BLUE, alpha=0.6, label=text)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def _cumulative(ax: Axes, prior: Stepped, samples: Array, xlabel: str) -> None:
    """Draw the distribution functions of an input with steps, which has no density."""
    ends = np.r_[samples, prior._usual_range]
    x = np.linspace(ends.min() - 0.05 * np.ptp(ends), ends.max() + 0.05 * np.ptp(ends), 500)
    ax.plot(x, prior.cdf(x), color=GREY, label="prior")
    ax.plot(x, np.searchsorted(np.sort(samples), x, "right") / len(samples), color=BLUE, label="posterior")
    ax.set(xlabel=xlabel, ylabel="probability up to it", ylim=(-0.02, 1.02))


def prior_posterior(result: Any, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """Draw each input's density before and after the update, in a panel of its own.

    Parameters
    ----------
    result
        From any updating method.
    ax : matplotlib.axes.Axes, optional
        Its place is shared among the panels, and it becomes the first.
    names : list of str, optional
        By default the six inputs that have changed most.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})
    >>> result = sr.inference.mcmc(lambda b: b, inputs, sr.inference.Measurements(1.0, std=0.5), ess=400, seed=1)
    >>> sr.plots.prior_posterior(result).get_xlabel()
    'b'
    """
    columns = _columns(result, names, most=6)
    across = math.ceil(math.sqrt(len(columns)))
    all_panels = panels(ax, [divmod(k, across) for k in range(len(columns))])
    for panel, (name, j) in zip(all_panels, columns.items(), strict=True):
        samples, prior = result.samples[:, j], result.prior[name]
        if isinstance(prior, Stepped):
            _cumulative(panel, prior, samples, axis_label(name, result.units))
            continue
        posterior_ends = np.quantile(samples, [_POSTERIOR_TAIL, 1 - _POSTERIOR_TAIL])
        ends = np.r_[prior.ppf([_PRIOR_TAIL, 1 - _PRIOR_TAIL]), posterior_ends]
        x = np.linspace(ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max(), 200)
        panel.plot(x, prior.pdf(x), color=GREY, label="prior")
        _histogram(panel, samples, "posterior")
        panel.set(xlabel=axis_label(name, result.units), ylim=(0, None))
    legend(all_panels[0])
    return all_panels[0]


def pairs(result: Any, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """Draw up to 1,500 posterior samples for each pair of inputs, which shows correlation and separate modes.

    Parameters
    ----------
    result, ax
        As for `prior_posterior`.
    names : list of str, optional
        By default the four inputs that have changed most.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})
    >>> result = sr.inference.mcmc(lambda b: b, inputs, sr.inference.Measurements(1.0, std=0.5), ess=400, seed=1)
    >>> ax = sr.plots.pairs(result)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('b', 'a')
    """
    columns = list(_columns(result, names, most=4).items())
    if len(columns) < 2:
        raise SurrelError("Pairs need two inputs that vary. Use prior_posterior.")
    cells = [(row, column) for row in range(len(columns) - 1) for column in range(row + 1)]
    all_panels = panels(ax, cells)
    samples = result.samples[np.random.default_rng(0).permutation(len(result.samples))[:_MOST_SAMPLES]]
    for panel, (row, column) in zip(all_panels, cells, strict=True):
        (across, i), (up, j) = columns[column], columns[row + 1]
        panel.plot(samples[:, i], samples[:, j], ".", color=BLUE, markersize=2, alpha=0.3, rasterized=True)
        panel.set_xlabel(axis_label(across, result.units) if row == len(columns) - 2 else "")
        panel.set_ylabel(axis_label(up, result.units) if column == 0 else "")
    return all_panels[0]


def traces(result: Any, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """Draw the first six Markov chains, step by step. They should overlap, with no drift.

    Parameters
    ----------
    result
        From `inference.mcmc`.
    ax, names
        As for `pairs`.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})
    >>> result = sr.inference.mcmc(lambda b: b, inputs, sr.inference.Measurements(1.0, std=0.5), ess=400, seed=1)
    >>> sr.plots.traces(result, names=["a"]).get_ylabel()
    'a'
    """
    chains = required(result, "chains", "mcmc")[:_MOST_CHAINS]
    columns = _columns(result, names, most=4)
    steps = np.arange(0, chains.shape[1], max(1, chains.shape[1] // _DRAWN_STEPS))
    all_panels = panels(ax, [(row, 0) for row in range(len(columns))])
    for panel, (name, j) in zip(all_panels, columns.items(), strict=True):
        panel.plot(steps, chains[:, steps, j].T, linewidth=0.6, alpha=0.8)
        panel.set_ylabel(axis_label(name, result.units))
        panel.tick_params(labelbottom=panel is all_panels[-1])
    all_panels[-1].set_xlabel("step")
    return all_panels[0]
