"""Axes, colours and labels that all figures share."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, NullFormatter

from surrel.base.curve_names import outputs_shown
from surrel.base.errors import SurrelError, listing, unknown
from surrel.base.units import with_unit

# Okabe and Ito's colours, which stay apart in colour blindness and in print.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"
SIZE = (5.2, 3.6)  # inches
BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
#: More markers than this are drawn as a bitmap, to keep a report small.
MOST_MARKERS = 2000

_LONGEST_LABEL = 32
# A logarithmic axis that spans fewer decades has labels at every minor tick, or at 2 and 5.
_ALL_TICKS_BELOW, _SOME_TICKS_BELOW = 0.8, 2


def axes(ax: Axes | None) -> Axes:
    """Return the axes to draw in, in a new figure unless given."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Axes | None, cells: Sequence[tuple[int, int]]) -> list[Axes]:
    """Share the place of one axes among panels at these (row, column) cells. It becomes the first of them."""
    ax = axes(ax)
    if len(cells) == 1:
        return [ax]
    place = ax.get_subplotspec()
    if place is None:
        raise SurrelError("These axes cannot be divided into panels. Use those of subplots(), or give fewer names.")
    grid = place.subgridspec(max(row for row, _ in cells) + 1, max(column for _, column in cells) + 1)
    ax.set_subplotspec(grid[cells[0]])
    all_panels = [ax, *(axes(ax.figure.add_subplot(grid[cell])) for cell in cells[1:])]
    for panel in all_panels:
        panel.tick_params(labelsize="x-small")
        panel.locator_params(nbins=4)
    return all_panels


def label(name: object) -> str:
    """Return a user's name so that it is drawn as it is, and not as a formula."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def axis_label(name: str, units: Mapping[str, str]) -> str:
    """Return the label of an axis that shows the values of an input, such as "fc [MPa]". A result has the `units`."""
    unit = with_unit(name, units).removeprefix(name)
    return label(name) + label(unit)


def log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in plain digits, and between the powers of ten if it spans few."""
    lower, upper = sorted(axis.get_view_interval())
    decades = math.log10(upper / lower) if lower > 0 else math.inf

    def text(value: float, _: Any = None) -> str:
        digits, exponent = f"{value:.2e}".split("e")
        return f"{value:g}" if 0.01 <= value < 1e5 else f"{float(digits):g}e{int(exponent)}"

    def minor_text(value: float, _: Any = None) -> str:
        return text(value) if decades < _ALL_TICKS_BELOW or f"{value:.0e}"[0] in "25" else ""

    axis.set_major_formatter(FuncFormatter(text))
    axis.set_minor_formatter(FuncFormatter(minor_text) if decades < _SOME_TICKS_BELOW else NullFormatter())


def probability_axis(ax: Axes, text: str, **settings: Any) -> None:
    """Finish a figure whose vertical axis is a probability, on a logarithmic scale."""
    ax.set(ylabel=text, yscale="log", **settings)
    ax.grid(alpha=0.25)
    log_ticks(ax.yaxis)
    legend(ax)


def legend(ax: Axes, lines: Sequence[Any] | None = None) -> None:
    """Put a legend above the axes, where it hides nothing. Given `lines` are listed even if a name starts with _."""
    style: dict[str, Any] = {"ncols": 3, "frameon": False, "fontsize": "small", "borderaxespad": 0.2}
    entries = () if lines is None else (list(lines), [line.get_label() for line in lines])
    ax.legend(*entries, loc="lower left", bbox_to_anchor=(0, 1), **style)


def mark_threshold(result: Any, ax: Axes) -> None:
    """Draw the line beyond which a response fails, if the result has one."""
    for side in ("below", "above"):
        threshold = getattr(result, side, None)
        if threshold is not None:
            ax.axvline(threshold, color=RED, linestyle="--", label=f"fails {side} {threshold:g}")


def required(result: Any, name: str, sources: str) -> Any:
    """Return what a figure needs from a result, or say which results have it."""
    value = getattr(result, name, None)
    if value is None or (isinstance(value, dict | tuple) and not value):
        state = "has nothing to draw" if getattr(result, "converged", True) else "did not converge"
        raise SurrelError(f"This figure needs the result of {sources}, and this {type(result).__name__} {state}.")
    return value


def chosen_output(outputs: Collection[str], output: str | None, curves: Collection[str] = ()) -> str:
    """Return the output that was asked for, or the only one. It may be one of the `curves` that a figure can draw."""
    shown = outputs_shown(outputs)
    if output is None:
        if len(shown) > 1:
            raise SurrelError(f"The result has several outputs: {listing(shown)}. Choose one with output=.")
        output = next(iter(shown))
    if output in outputs or output in curves:
        return output
    if output in shown:
        points = shown[output]
        raise SurrelError(
            f"{output!r} is a curve. Choose one of its points, {points[0]} to {points[-1]}, with output=."
        )
    raise unknown("output", output, [*shown, *curves])


def of_output(values: Mapping[str, Any], output: str | None) -> Any:
    """Return the entry of the output that was asked for, or of the only one."""
    return values[chosen_output(values, output)]


def input_names(names: Sequence[str] | str | None, known: Sequence[str], most: int) -> list[str]:
    """Return the names that were asked for, or else the first few."""
    if names is None:
        names = known[:most]
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            raise unknown("input", name, known)
    if not names:
        raise SurrelError("There is no input to draw.")
    return names
