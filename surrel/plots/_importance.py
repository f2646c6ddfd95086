"""Which inputs matter."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surrel.base.checks import count
from surrel.plots._axes import BLUE, GREY, ORANGE, axes, chosen_output, label, legend, required

#: The label of each field that ranks inputs. The first that a result has is drawn.
MEASURES = {
    "total_order": "share of the variance",
    "effect": "share of the variance (Shapley effect)",
    "gamma": "importance γ (resistance < 0 < load)",
    "alpha": "importance α (resistance < 0 < load)",
    "mu_star": "mean size of the effect, μ*",
    "rms_rho": "rank correlation, root mean square",
    "rho": "rank correlation",
    "share": "share of the squared CoV",
    "importance": "importance",
}
_SOBOL_BARS = {"total_order": "with interactions", "first_order": "alone"}
_FEWEST_ROWS = 5  # for which room is left, so that two bars do not fill the figure
_MOST_NAMES = 15
_NAME_SIZE = (0.1, 0.05)  # as shares of the axes; a name that would overlap another is left out


def measure_of(result: Any) -> str | None:
    """Return the field by which a result ranks the inputs, if it does."""
    return next((name for name in MEASURES if getattr(result, name, None)), None)


def is_by_output(values: Mapping[str, Any]) -> bool:
    """Return whether a dict by input name is first a dict by output name."""
    return any(isinstance(value, Mapping) for value in values.values())


def _figures_of(result: Any, measure: str, sources: str, output: str | None) -> Any:
    """Return the result as if it had only this output, or the summed figures of this curve."""
    values = required(result, measure, sources)
    if not is_by_output(values):
        return result
    summed = getattr(result, "summed", None) or {}
    name = chosen_output(values, output, summed)
    if name in summed:
        return SimpleNamespace(**summed[name])
    by_output = {key: value for key, value in vars(result).items() if isinstance(value, Mapping)}
    return SimpleNamespace(**{key: value.get(name) for key, value in by_output.items()})


def interval_field(measure: str) -> str:
    return "interval" if measure == "rho" else f"{measure}_interval"


def importance(result: Any, ax: Axes | None = None, *, output: str | None = None, most: int = 12) -> Axes:
    """Draw the inputs' importance as bars, largest first, with 95% intervals where the result has them.

    Parameters
    ----------
    result
        From `form`, `sorm`, `assess`, `mdrm`, or any method of `sensitivity`.
    ax : matplotlib.axes.Axes, optional
    output : str, optional
        Which output, if there are several. The name of a curve gives its summed figures.
    most : int
        How many inputs to show.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=7, std=0.6)})
    >>> ax = sr.plots.importance(sr.reliability.form(sr.LimitState("R - S"), inputs))
    >>> [f"{bar.get_width():.1f}" for bar in ax.patches]
    ['-0.8', '0.6']
    """
    figures = _figures_of(result, measure_of(result) or "total_order", "a method that ranks inputs", output)
    measure = measure_of(figures) or "total_order"
    sizes = getattr(figures, measure)
    ax = axes(ax)
    names = sorted(sizes, key=lambda name: -np.nan_to_num(abs(sizes[name])))[: count("most", most)]
    bars = _SOBOL_BARS if measure in _SOBOL_BARS else {measure: ""}
    height = 0.7 / len(bars)
    for k, (field, text) in enumerate(bars.items()):
        values = getattr(figures, field)
        rows = np.arange(len(names)) + (k - (len(bars) - 1) / 2) * height
        ax.barh(rows, [values[name] for name in names], height, color=(BLUE, ORANGE)[k], label=text)
        if intervals := getattr(figures, interval_field(field), None):
            ax.hlines(rows, *np.array([intervals[name] for name in names]).T, color="black", linewidth=1)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(names)), map(label, names))
    margin = max(0, _FEWEST_ROWS - len(names)) / 2 + 0.6
    shown = f"the largest {len(names)} of {len(sizes)}" if len(sizes) > len(names) else ""
    ax.set(xlabel=MEASURES[measure], ylabel=shown, ylim=(len(names) - 1 + margin, -margin))
    if len(bars) > 1:
        legend(ax)
    return ax


def morris_plane(result: Any, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """Draw σ against μ*. Inputs to the right matter; those high up act nonlinearly or together with others.

    Parameters
    ----------
    result
        From `sensitivity.morris`. A group has no σ, and is drawn on the axis. At most 15 inputs are named.
    ax, output
        As for `importance`.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})
    >>> result = sr.sensitivity.morris(lambda a, b: a + 5 * b, inputs, seed=1)
    >>> [text.get_text() for text in sr.plots.morris_plane(result).texts]
    ['b', 'a']
    """
    figures = _figures_of(result, "mu_star", "morris", output)
    mu_star, sigma, intervals = figures.mu_star, figures.sigma, figures.mu_star_interval
    ax = axes(ax)
    names = sorted(mu_star, key=lambda name: -np.nan_to_num(mu_star[name]))
    x = np.array([mu_star[name] for name in names])
    y = np.nan_to_num([sigma.get(name, 0.0) for name in names])
    ax.hlines(y, *np.array([intervals[name] for name in names]).T, color=BLUE, alpha=0.4)
    ax.plot(x, y, "o", color=BLUE, markersize=5, clip_on=False)
    ax.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1, label="σ = μ*")
    ax.set(xlabel=MEASURES["mu_star"], ylabel="its standard deviation, σ", xlim=(0, None))
    ax.set_ylim(0, max(1.15 * y.max(), 0.1 * np.nan_to_num(x).max()) or 1)
    taken: list[Any] = []
    for name, point in zip(names[:_MOST_NAMES], np.c_[x, y], strict=False):
        place = point / [ax.get_xlim()[1], ax.get_ylim()[1]]
        if np.isfinite(place).all() and all((abs(place - other) > _NAME_SIZE).any() for other in taken):
            ax.annotate(label(name), (point[0], point[1]), (4, 4), textcoords="offset points", fontsize="small")
            taken.append(place)
    legend(ax)
    return ax
