"""Figures along a curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from surrel.base.checks import Array, count, floats
from surrel.base.curve_names import curves_in
from surrel.base.errors import SurrelError, listing, unknown
from surrel.plots._axes import BAND, BLUE, GREEN, GREY, ORANGE, RED, axes, label, legend, required
from surrel.plots._importance import MEASURES, interval_field, is_by_output, measure_of

_COLOURS = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9")  # Okabe and Ito's
_DASHES = ("-", "--", ":", "-.")  # for each round of the colours
_MOST_MARKED = 20  # points of a curve that each get a marker
_ROUNDING = 1e-9  # a point whose std is a smaller share of the greatest varies by rounding only
_MOST_SIZE = 1.05  # on the axis of a share or a correlation, as the band of a point that seldom varies can be far wider


def _curve(result: Any, outputs: Any, output: str | None) -> tuple[str, list[str]]:
    """Return the name and the points of the curve that was asked for, or of the only one."""
    curves = curves_in(outputs)
    if not curves:
        raise SurrelError(f"This {type(result).__name__} has no curve, whose outputs are such as w_1, w_2 and so on.")
    if output is None and len(curves) > 1:
        raise SurrelError(f"The result has several curves: {listing(curves)}. Choose one with output=.")
    if output is not None and output not in curves:
        raise unknown("curve", output, curves)
    name = output or next(iter(curves))
    return name, curves[name]


def _axis(ax: Axes | None, along: Any, name: str, n_points: int) -> tuple[Axes, Array]:
    """Return the axes with their horizontal label, and the place of each point."""
    title = f"point of {name}" if along is None else ""
    if isinstance(along, Mapping):
        if len(along) != 1:
            raise SurrelError('along must be values, or one name with its values, such as {"load": loads}.')
        ((title, along),) = along.items()
    x = np.arange(1, n_points + 1) if along is None else floats("along", along)
    if x.shape != (n_points,):
        raise SurrelError(f"along needs a value for each of the {n_points:,} points of {name}, not shape {x.shape}.")
    ax = axes(ax)
    ax.set(xlabel=label(title))
    if along is None:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    return ax, x


def importance_along(
    result: Any, ax: Axes | None = None, *, output: str | None = None, along: Any = None, most: int = 6
) -> Axes:
    """Draw each input's importance at each point of a curve, with 95% bands where the result has them.

    Sobol indices are drawn as the total ones. A point that does not vary, such as the curve's start, is left out.

    Parameters
    ----------
    result
        From `mdrm` or any method of `sensitivity`, on a model with a curve.
    ax : matplotlib.axes.Axes, optional
    output : str, optional
        The name of the curve, if there are several.
    along : array or dict, optional
        The place of each point on the axis, or ``{"its label": places}``. By default the points are numbered.
    most : int
        How many inputs to show: those that matter most for the whole curve.

    Examples
    --------
    >>> import numpy as np
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"elastic": sr.Normal(mean=10, std=1), "creep": sr.Normal(mean=20, std=3)})
    >>> years = np.linspace(0, 10, 50)
    >>> def deflection(elastic, creep):
    ...     return {"w": elastic[:, None] + np.outer(creep, 1 - np.exp(-years / 4))}
    >>> result = sr.sensitivity.sobol(deflection, inputs, seed=1)
    >>> ax = sr.plots.importance_along(result, along={"years": years})
    >>> [(line.get_label(), f"{line.get_ydata()[-1]:.2f}") for line in ax.lines[:2]]
    [('creep', '0.88'), ('elastic', '0.12')]
    """
    measure = measure_of(result) or "total_order"
    values = required(result, measure, "a method that ranks inputs")
    name, points = _curve(result, values if is_by_output(values) else (), output)
    summed = result.summed[name]
    sizes = summed.get(measure) or summed["rms_rho"]
    names = sorted(sizes, key=lambda key: -np.nan_to_num(sizes[key]))[: count("most", most)]
    intervals = getattr(result, interval_field(measure), None)
    stds = np.array([result.std[point] if hasattr(result, "std") else 1.0 for point in points])
    hidden = np.where(stds > _ROUNDING * np.fmax.reduce(stds), 0.0, np.nan)
    ax, x = _axis(ax, along, name, len(points))
    marker = "o" if len(points) <= _MOST_MARKED else ""
    for k, key in enumerate(names):
        colour, dashes = _COLOURS[k % len(_COLOURS)], _DASHES[k // len(_COLOURS) % len(_DASHES)]
        y = hidden + [values[point][key] for point in points]
        ax.plot(x, y, color=colour, linestyle=dashes, marker=marker, markersize=3, label=label(key))
        if intervals:
            lower, upper = hidden + np.transpose([intervals[point][key] for point in points])
            ax.fill_between(x, lower, upper, color=colour, **BAND)
    legend(ax, ax.lines)
    ax.axhline(0, color=GREY, linewidth=0.8)
    if measure != "mu_star":
        ax.set_ylim(*np.clip(ax.get_ylim(), -_MOST_SIZE, _MOST_SIZE))
    shown = f"\nthe largest {len(names)} of {len(sizes)}" if len(sizes) > len(names) else ""
    ax.set(ylabel=MEASURES[measure] + shown)
    return ax


def moments_along(result: Any, ax: Axes | None = None, *, output: str | None = None, along: Any = None) -> Axes:
    """Draw the mean of a curve, with a band of one standard deviation on either side.

    Parameters
    ----------
    result
        From `mdrm`, `cubature`, `sobol` or `shapley`, on a model with a curve.
    ax, output, along
        As for `importance_along`.

    Examples
    --------
    >>> import numpy as np
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"limit": sr.Normal(mean=200, std=20), "stiffness": sr.Normal(mean=50, std=5)})
    >>> w = np.linspace(0, 12, 40)
    >>> def force(limit, stiffness):
    ...     return {"F": limit[:, None] * np.tanh(np.outer(stiffness / limit, w))}
    >>> ax = sr.plots.moments_along(sr.reliability.cubature(force, inputs), along={"deflection": w})
    >>> round(ax.lines[0].get_ydata()[-1])
    199
    """
    stds = required(result, "std", "a method that gives moments")
    name, points = _curve(result, stds if isinstance(stds, Mapping) else (), output)
    mean, std = np.transpose([(result.mean[point], stds[point]) for point in points])
    ax, x = _axis(ax, along, name, len(points))
    ax.plot(x, mean, color=BLUE, label="mean")
    ax.fill_between(x, mean - std, mean + std, color=BLUE, label="± one standard deviation", **BAND)
    ax.set(ylabel=label(name))
    legend(ax)
    return ax
