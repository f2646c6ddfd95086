"""The readings beside the updated model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from surrel.base.errors import SurrelError, listing, unknown
from surrel.models.paths import Path
from surrel.plots._axes import BAND, BLUE, GREEN, GREY, MOST_MARKERS, ORANGE, RED, axes, label, legend, panels, required

#: Single outputs that each get a panel. More are drawn together, in units of their errors.
MOST_PANELS = 5
_MOST_ROWS = 30
_TEST_COLOURS = ("black", RED, GREEN, ORANGE, "#CC79A7")  # more tests than these are all black
_MANY_READINGS = 150  # more get smaller markers
_MODEL, _NEW_READING = "model, 95%", "new reading, 95%"
_FAINT: dict[str, Any] = {"color": GREY, **BAND}
_STRONG: dict[str, Any] = {"color": BLUE, **BAND, "alpha": 0.45}


def _chosen(result: Any, output: str | Sequence[str] | None) -> dict[str, Any]:
    """Return the fit of one curve, or those of single outputs: as asked for, or else the only curve, or else all."""
    fits = required(result, "readings", "an updating method with readings")
    curves = [name for name, fit in fits.items() if fit.axis is not None]
    names = [output] if isinstance(output, str) else list(output or curves or fits)
    for name in [name for name in names if name not in fits]:
        raise unknown("measured output", name, fits)
    if len(names) > 1 and set(names) & set(curves):
        raise SurrelError(f"A curve takes a figure of its own. Choose one of {listing(names)} with output=.")
    return {name: fits[name] for name in names}


def _curve(ax: Axes, fit: Any, path: Path, offset: Any) -> None:
    """Draw the bands, the model and each test along a path, less an offset."""
    for k, branch in enumerate(path.branches):
        own = slice(max(branch.readings.start - 1, 0), branch.readings.stop)
        for band, text, style in ((fit.reading_interval, _NEW_READING, _FAINT), (fit.interval, _MODEL, _STRONG)):
            ax.fill_between(path.values[own], *(band - offset)[:, own], label=None if k else text, **style)
    ax.plot(path.values, fit.predicted - offset, color=BLUE, linewidth=1)
    count = np.count_nonzero(~np.isnan(fit.measured))
    markers: dict[str, Any] = {"markersize": 2 if count > _MANY_READINGS else 5, "rasterized": count > MOST_MARKERS}
    tells_apart = 1 < len(fit.measured) <= len(_TEST_COLOURS)
    for k, test in enumerate(fit.measured - offset):
        name = f"test {k + 1}" if tells_apart else None if k else "measured"
        ax.plot(path.values, test, ".", color=_TEST_COLOURS[k if tells_apart else 0], label=name, **markers)
    if fit.axis_name is None and np.array_equal(fit.axis, np.round(fit.axis)):
        ax.locator_params("x", integer=True)
    ax.set_xlabel(label(fit.axis_name or "position"))


def _rows(ax: Axes, fits: dict[str, Any], as_residuals: bool) -> None:
    """Draw a row for each single output: its two intervals as bars, and its readings."""
    for row, fit in enumerate(fits.values()):
        offset, unit = (fit.predicted[0], fit.error[0]) if as_residuals else (0.0, 1.0)
        for band, text, style in ((fit.reading_interval, _NEW_READING, _FAINT), (fit.interval, _MODEL, _STRONG)):
            lower, upper = (band[:, 0] - offset) / unit
            ax.barh(row, upper - lower, 0.6 if len(fits) > 2 else 0.3, lower, label=None if row else text, **style)
        readings = (fit.measured[:, 0] - offset) / unit
        ax.plot(readings, np.full(len(readings), row), ".", color="black", label=None if row else "measured")
    ax.use_sticky_edges = False
    ax.set_yticks(range(len(fits)), [label(name) for name in fits])
    ax.set_ylim(len(fits) - 0.5, -0.5)


def _largest_residual(fit: Any) -> float:
    return float(np.nanmax(np.abs(fit.measured - fit.predicted) / fit.error))


def measured_predicted(result: Any, ax: Axes | None = None, *, output: str | Sequence[str] | None = None) -> Axes:
    """Draw the readings with two 95% bands: that of the updated model, and that of a new reading.

    About one reading in twenty should lie outside the wider band. A cyclic test is drawn as its loops.

    Parameters
    ----------
    result
        From any updating method, or from `updated_reliability`.
    ax : matplotlib.axes.Axes, optional
    output : str or list of str, optional
        A measured curve, or single outputs, of which the first five get a panel each. By default the only curve, or
        else all single outputs.

    Examples
    --------
    >>> import numpy as np
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"limit": sr.Normal(mean=200, std=20), "stiffness": sr.Normal(mean=50, std=5)})
    >>> w = np.arange(1.0, 9.0)
    >>> def force(limit, stiffness):
    ...     return {"F": limit[:, None] * np.tanh(np.outer(stiffness / limit, w))}
    >>> test = sr.inference.Measurements({"w": w, "F": [49, 101, 124, 156, 163, 178, 175, 185]}, std=4, along="w")
    >>> ax = sr.plots.measured_predicted(sr.inference.mcmc(force, inputs, test, ess=400, seed=1))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('w', 'F')
    """
    fits = list(_chosen(result, output).items())[:MOST_PANELS]
    all_panels = panels(ax, [(row, 0) for row in range(len(fits))])
    for panel, (name, fit) in zip(all_panels, fits, strict=True):
        if fit.axis is None:
            _rows(panel, {name: fit}, as_residuals=False)
        else:
            _curve(panel, fit, Path(fit.axis), 0.0)
            panel.set_ylabel(label(name))
    legend(all_panels[0])
    return all_panels[0]


def residuals(result: Any, ax: Axes | None = None, *, output: str | Sequence[str] | None = None) -> Axes:
    """Draw the readings less the updated model, with the bands of `measured_predicted`.

    Residuals that stay on one side for long stretches show a model that is wrong, and call for `discrepancy`. A cyclic
    test is drawn along the distance that it has travelled. Single outputs share one axis, in units of their errors.

    Parameters
    ----------
    result, ax
        As for `measured_predicted`.
    output : str or list of str, optional
        As there. Of more than 30 single outputs, it shows those that fit worst.

    Examples
    --------
    >>> import numpy as np
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"k": sr.LogNormal(mean=1, cov=0.2)})
    >>> load = np.linspace(1, 10, 30)
    >>> w = load + 0.01 * load**2 + np.random.default_rng(0).normal(0, 0.03, 30)  # the model lacks the square
    >>> test = sr.inference.Measurements({"load": load, "w": w}, std=0.03, along="load")
    >>> result = sr.inference.kalman(lambda k: {"w": np.outer(1 / k, load)}, inputs, test, seed=1)
    >>> sr.plots.residuals(result).get_xlabel()
    'load'
    """
    fits = _chosen(result, output)
    ax = axes(ax)
    name, fit = next(iter(fits.items()))
    if fit.axis is None:
        worst = sorted(fits, key=lambda name: -_largest_residual(fits[name]))[:_MOST_ROWS]
        _rows(ax, {name: fit for name, fit in fits.items() if name in worst}, as_residuals=True)
        shown = f"\nthe worst {len(worst)} of {len(fits):,}" if len(fits) > len(worst) else ""
        ax.set_xlabel(f"measured − predicted, in units of the error{shown}")
    else:
        path = Path(fit.axis)
        is_cyclic = len(path.branches) > 1
        _curve(ax, fit, Path(path.travel) if is_cyclic else path, fit.predicted)
        ax.set_ylabel(f"{label(name)}, measured − predicted")
        if is_cyclic:
            ax.set_xlabel(f"{ax.get_xlabel()}, distance travelled")
    legend(ax)
    return ax
