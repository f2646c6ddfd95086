"""The limit state in the plane of two inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.models.any_model import bind
from surrel.plots._axes import BLUE, GREY, MOST_MARKERS, RED, axes, axis_label, input_names, legend, required
from surrel.probability.distribution import Z95
from surrel.probability.inputs import NormalSpace
from surrel.reliability.limit_state_view import LimitStateView

_GRID = 90
# What the axes take in, in standard normal values: the bulk of each input, and room around the design points and
# around those runs that lie at most so far beyond them.
_BULK, _AROUND_POINTS, _AROUND_RUNS, _FARTHEST_RUNS = 2, 1.2, 0.2, 2.5
_LARGEST_SCORE = 30  # stands for the end of a bounded input


def view_of(result: Any) -> LimitStateView | None:
    """Return what a result keeps of its limit state. An assessment keeps a surrogate of it."""
    view, surrogate = getattr(result, "_view", None), getattr(result, "surrogate", None)
    if view is None and surrogate is not None:
        return LimitStateView(surrogate.inputs_, bind(surrogate, surrogate.inputs_), result.x)
    return view


def limit_state(result: Any, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """Draw the failure region of two inputs, with the runs and the design points. No model is run for it.

    Other inputs stay at the nearest design point, and the runs are projected onto the plane. On a surrogate the
    95% band of its error is dashed. For a model that is neither an expression nor a surrogate, FORM's plane
    stands in for the surface.

    Parameters
    ----------
    result
        From `form`, `sorm`, `response_surface`, `importance_sampling` or `assess`.
    ax : matplotlib.axes.Axes, optional
    names : pair of str, optional
        By default the two most important inputs.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=7, std=0.6)})
    >>> ax = sr.plots.limit_state(sr.reliability.form(sr.LimitState("R - S"), inputs))
    >>> ax.lines[-1].get_xydata().round(2)  # the design point
    array([[8.08, 8.08]])
    """
    sources = "form, sorm, importance_sampling or assess, with a design point"
    found = required(result, "design_points", sources)
    view = view_of(result) or required(result, "_view", sources)
    inputs, varied = view.inputs, NormalSpace(view.inputs).names
    weight = {name: max(abs(point["alpha"][name]) for point in found) for name in varied}
    leading = sorted(varied, key=lambda name: -weight[name])[:2]
    pair = input_names(names or [name for name in varied if name in leading], varied, 2)
    if len(set(pair)) != 2 or len(pair) != 2:
        raise SurrelError("The limit state is drawn in the plane of two inputs that vary.")
    ax = axes(ax)
    columns = [inputs.names.index(name) for name in pair]
    points = np.array([[point["point"][name] for name in inputs] for point in found])
    runs = view.runs[:, columns]
    a, b = np.meshgrid(*(_grid(inputs[inputs.names[j]], points[:, j], view.runs[:, j]) for j in columns))
    x = np.tile(points[0], (a.size, 1))
    x[:, columns] = np.c_[a.ravel(), b.ravel()]
    _draw_surface(ax, view, found[0], x, a, b)
    if len(runs) and not np.isnan(runs).all(axis=0).any():
        ax.plot(*runs.T, "o", color=BLUE, markersize=3, alpha=0.7, label="runs", rasterized=len(runs) > MOST_MARKERS)
    ax.plot(*(inputs[name].ppf(0.5) for name in pair), "+", color="black", markersize=10, label="median")
    ax.plot(*points[:, columns].T, "*", color="black", markersize=11, label="design point")
    xlabel, ylabel = (axis_label(name, inputs.units) for name in pair)
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(a.min(), a.max()), ylim=(b.min(), b.max()))
    legend(ax)
    return ax


def _grid(marginal: Any, points: Array, runs: Array) -> Array:
    """Return a grid over the bulk of an input, the design points and the runs that are not far beyond them."""
    scores = np.clip(marginal.to_normal(points), -_LARGEST_SCORE, _LARGEST_SCORE)
    reach = np.abs(scores).max() + _FARTHEST_RUNS
    near = np.clip(np.nan_to_num(marginal.to_normal(runs)), -reach, reach)
    scores = np.r_[scores - _AROUND_POINTS, scores + _AROUND_POINTS, near - _AROUND_RUNS, near + _AROUND_RUNS]
    lower, upper = scores.min(initial=-_BULK), scores.max(initial=_BULK)
    return np.linspace(marginal.from_normal(lower), marginal.from_normal(upper), _GRID)


def _draw_surface(ax: Axes, view: LimitStateView, point: dict[str, Any], x: Array, a: Array, b: Array) -> None:
    def draw_zero_line(values: Array, text: str, **style: Any) -> None:
        if (values < 0).any() and (values > 0).any():
            ax.contour(a, b, values, [0], colors=style["color"], linestyles=style["ls"], linewidths=style["lw"])
            ax.add_line(Line2D([], [], label=text, **style))

    if view.g is None:
        alpha = np.array([point["alpha"][name] for name in view.inputs])
        g = point["beta"] - np.clip(view.inputs.to_normal(x), -_LARGEST_SCORE, _LARGEST_SCORE) @ alpha
    else:
        g = view.g.evaluate(x).values[:, 0]
    g = np.where(np.isfinite(g), g, np.nan).reshape(a.shape)
    if (g < 0).any():
        ax.contourf(a, b, g, [np.nanmin(g), 0], colors=RED, alpha=0.13)
    surface = "g = 0" if view.g else "FORM's plane"
    draw_zero_line(g, f"{surface} (shaded: failure)", color=RED, ls="-", lw=1.6)
    if view.g is not None and view.g.surrogate is not None:
        half_width = Z95 * view.g.std(x)[:, 0].reshape(a.shape)
        draw_zero_line(g - half_width, "surrogate's 95% band", color=GREY, ls="--", lw=0.8)
        draw_zero_line(g + half_width, "_", color=GREY, ls="--", lw=0.8)
