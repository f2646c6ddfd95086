"""Whether an output is fitted as it is or by its logarithm.

The choice is an array of `signs`, one for each output: 0 for a plain fit, and otherwise the sign of its values.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten, unknown
from surrel.surrogates._runs import Runs
from surrel.surrogates._validation import relative_error
from surrel.surrogates._warnings import LOW_Q2

#: The option `log` of every kind of surrogate.
Log = bool | Sequence[str] | None
_Result = TypeVar("_Result")

_WIDE = 10.0  # the largest value over the least: within a decade, a low polynomial follows the logarithm itself
_ACCURATE = 0.02  # a plain fit with a smaller relative error is not worth a second fit
_CLEARLY_BETTER = 0.5  # the ratio of held-out errors at which the logarithm is taken
_LEAST_SHARE = 0.1  # of a value: a prediction that is smaller, or of the other sign, counts as this


def check_log(log: Any) -> None:
    names = isinstance(log, list | tuple) and all(isinstance(name, str) for name in log)
    if not (log is None or isinstance(log, bool | np.bool_) or names):
        raise SurrelError(f'log must be true, false or a list of outputs, such as ["deflection"], not {shorten(log)}.')


def _common_signs(values: Array) -> Array:
    """Return, for each column, the sign that all its values have, or 0."""
    return 1.0 * (np.nanmin(values, axis=0) > 0) - (np.nanmax(values, axis=0) < 0)


def forced_signs(log: Log, runs: Runs) -> Array:
    """Return the signs that the option `log` asks for."""
    if not isinstance(log, Sequence):
        log = runs.labels if log else ()
    possible = _common_signs(runs.given)
    columns = {curve.name: curve.points for curve in runs.curves} | {label: [j] for j, label in enumerate(runs.labels)}
    asked = np.zeros(len(runs.labels), dtype=bool)
    for name in log:
        if name not in columns:
            raise unknown("output", name, columns, "log")
        asked[columns[name]] = True
    for curve in runs.curves:  # a curve may start from zero
        asked[curve.points] &= runs.scale[curve.points] > 0
    for j in np.flatnonzero(asked & (possible == 0)):
        raise SurrelError(
            f"{runs.labels[j]} has no logarithm, as it runs from {np.nanmin(runs.given[:, j]):g} to "
            f"{np.nanmax(runs.given[:, j]):g}. Let log list only outputs that are of one sign and never zero."
        )
    return np.where(asked, possible, 0.0)


def once_for_each_scale(fit: Callable[[Runs], _Result]) -> Callable[[Runs], _Result]:
    """Return a function that fits the same runs only once for each choice of logarithms."""
    results: dict[tuple[float, ...], _Result] = {}

    def remembered(runs: Runs) -> _Result:
        signs = tuple(runs.signs)
        if signs not in results:
            results[signs] = fit(runs)
        return results[signs]

    return remembered


def better_signs(runs: Runs, held_out: Callable[[Runs], Array], allowed: Array, *, if_poor: bool = False) -> Array:
    """Return the signs with which held-out runs are predicted clearly better than by a plain fit.

    `held_out` fits runs and returns their held-out predictions in the outputs' units. It is asked for the logarithm
    only of outputs in the mask `allowed` that span a decade and that the plain fit leaves inaccurate: with
    `if_poor`, only where its Q² is low, on either scale. A curve is judged as a whole, and most of its points must
    span a decade.
    """
    magnitudes = np.abs(runs.given)
    wide = np.nanmax(magnitudes, axis=0) / _WIDE >= np.nanmin(magnitudes, axis=0)
    possible = np.where(allowed, _common_signs(runs.given), 0.0)
    candidates = [outputs for outputs in runs.quantities if possible[outputs].all() and wide[outputs].mean() >= 0.5]

    def signs_of(chosen: list[Array]) -> Array:
        signs = np.zeros(len(possible))
        for outputs in chosen:
            signs[outputs] = possible[outputs]
        return signs

    def worth_trying(outputs: Array) -> bool:
        error, log_error = _errors(actual[:, outputs], plain[:, outputs])
        if if_poor:
            return max(error, log_error) ** 2 > 1 - LOW_Q2
        return log_error * np.sqrt(np.nanvar(np.log(np.abs(actual[:, outputs])), axis=0).mean()) > _ACCURATE

    def is_better(outputs: Array) -> bool:
        with_log, without = (balanced_error(actual[:, outputs], each[:, outputs]) for each in (logarithmic, plain))
        return with_log < _CLEARLY_BETTER * without

    if candidates:
        actual, plain = runs.means, held_out(runs)
        candidates = list(filter(worth_trying, candidates))
    if candidates:
        logarithmic = held_out(runs.with_logarithms(signs_of(candidates)))
        candidates = list(filter(is_better, candidates))
    return signs_of(candidates)


def balanced_error(actual: Array, predicted: Array) -> float:
    """Return the geometric mean of the errors in an output and in its logarithm, which favours neither fit.

    The first is ruled by the largest values, and the second counts the small ones as much.
    """
    return float(np.sqrt(np.prod(_errors(actual, predicted))))


def _errors(actual: Array, predicted: Array) -> tuple[float, float]:
    """Return the `relative_error` in the (n, m) values of a scalar or a curve, and that in their logarithm."""
    logarithms = np.log(np.abs(actual))
    log_errors = np.log(np.maximum(predicted / actual, _LEAST_SHARE))
    return relative_error(actual, predicted - actual), relative_error(logarithms, log_errors)
