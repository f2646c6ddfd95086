"""A curve or a field of the model's output, as one process for all its points."""

from functools import partial

import numpy as np

from surrel.base.checks import Array
from surrel.learning.outputs.fitting import Alternatives, Context, OutputData, OutputFit, single_precision
from surrel.surrogates.emulation import CurveProcess, responses, warped_kernel

_REFIT_STEPS, _FIT_STEPS = 30, 60  # of the search for a kernel: from the last one, and from scratch
_GROWTH, _GROWTH_AFTER_MISPREDICTION = 1.3, 1.1  # of the runs, before it is searched from scratch again


class CurveFitter:
    """Fits the curve in normal and in physical variables, and its logarithm if each point keeps its sign."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._alternatives = Alternatives()
        self._kernels: dict[tuple[bool, bool], tuple[Array, int]] = {}  # each with the runs at its last search

    def fit(self, data: OutputData) -> OutputFit:
        """Fit the runs in which the whole curve is finite. `held_out` has the points along its first axis."""
        rows = np.asarray(np.isfinite(data.y).all(axis=1))
        signs = np.sign(data.y[rows])
        keeps_signs = data.may_take_logarithm and self._context.settings.logarithms and (signs == signs[0]).all()
        forms = {
            (physical, logged): partial(self._fit, data, rows, physical, logged)
            for logged in dict.fromkeys([False, bool(keeps_signs)])
            for physical in self._context.space.forms
        }
        return self._alternatives.best(int(rows.sum()), forms)

    def _fit(self, data: OutputData, rows: Array, physical: bool, logged: bool) -> OutputFit:
        y = data.y[rows]
        values = np.log(np.abs(y), where=y != 0, out=np.zeros(y.shape)) if logged else y
        centre = values.mean(axis=0)
        size = 2 * float(np.sqrt(np.mean((values - centre) ** 2))) or 1.0
        scaled = single_precision((values - centre) / size)
        process = self._process(
            self._context.space.variables(data.u[rows], physical), scaled, data, rows, (physical, logged)
        )
        curve = responses.SmoothCurve(process, physical, centre, size, np.sign(y[0]) if logged else None)
        held_out = np.full(data.y.T.shape, np.nan)
        held_out[:, rows] = curve.value(lambda _: (scaled - process.held_out_errors).T).values
        # The forms weigh the points differently, so they are compared by the errors in the curve's own units.
        errors = np.sqrt(np.mean((held_out[:, rows].T - y) ** 2, axis=1))
        return OutputFit(curve, held_out, float(np.log(errors + np.median(errors) + 1e-300).sum()))

    def _process(self, z: Array, y: Array, data: OutputData, rows: Array, form: tuple[bool, bool]) -> CurveProcess:
        n, d = z.shape
        theta, runs_at_search = self._kernels.get(form, (None, 0))
        starts = [] if theta is None else [(theta, _REFIT_STEPS)]
        if n >= runs_at_search * (_GROWTH_AFTER_MISPREDICTION if data.mispredicted else _GROWTH):
            runs_at_search = n
            starts += [(warped_kernel.smooth_start(d), _FIT_STEPS), (warped_kernel.linear_start(d), _FIT_STEPS)]
        fits = [CurveProcess.fit(z, y, data.remote[rows], start, steps) for start, steps in starts]
        best = min(fits, key=lambda process: process.nll)
        self._kernels[form] = best.theta, runs_at_search
        return best
