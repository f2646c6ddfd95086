"""The errors of the kinds of surrogate that have been tried, and which of them leads."""

from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.surrogates._logarithm import balanced_error
from surrel.surrogates._runs import Runs
from surrel.surrogates._validation import relative_error

CLEARLY_BETTER = 0.9  # the ratio of errors at which a later kind replaces a simpler one
EXACT = 1e-6  # of an output's standard deviation: a smaller error counts as this


class Trial(NamedTuple):
    """A kind's held-out predictions in the outputs' units, and the signs of the outputs whose logarithm it took."""

    predicted: Array
    signs: Array


class Comparison:
    """By kind, in the order in which they were tried: its trial, or a note on why it has none."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.trials: dict[str, Trial | str] = {}

    def errors(self, *others: Trial) -> dict[str, float]:
        """Return the error of each kind with a trial, on the scales that any of them, or of the `others`, took."""
        trials = {kind: trial for kind, trial in self.trials.items() if isinstance(trial, Trial)}
        return {kind: self._error(trial, *others) for kind, trial in trials.items()}

    def ranked(self, *others: Trial) -> list[str]:
        """Return the kinds in the order in which to use them: one goes first if clearly better than all before."""
        errors = self.errors(*others)
        ranked: list[str] = []
        least = np.inf
        for kind in self.trials:
            if errors.get(kind, np.inf) < CLEARLY_BETTER * least:
                ranked.insert(0, kind)
                least = errors[kind]
            else:
                ranked.append(kind)
        return ranked

    def over_leader(self, trial: Trial) -> float:
        """Return the error of a further trial over that of the kind that leads; 0 if none does."""
        errors = self.errors(trial)
        return self._error(trial, trial) / errors[self.ranked(trial)[0]] if errors else 0.0

    def rows(self) -> dict[str, dict[str, Any]]:
        """Return each kind's `q2`, `error` and `note`."""
        return {
            kind: {"q2": None, "error": None, "note": trial}
            if isinstance(trial, str)
            else {"q2": self._least_q2(trial), "error": self._error(trial), "note": None}
            for kind, trial in self.trials.items()
        }

    def _error(self, trial: Trial, *others: Trial) -> float:
        """Return the geometric mean of the relative errors of the scalars and curves."""
        logged = np.any([each.signs for each in (*self.trials.values(), *others) if isinstance(each, Trial)], axis=0)
        errors = []
        for outputs in self.runs.quantities:
            actual, predicted = self.runs.means[:, outputs], trial.predicted[:, outputs]
            both_scales = logged[outputs].all()
            errors.append(
                balanced_error(actual, predicted) if both_scales else relative_error(actual, predicted - actual)
            )
        logarithms = [np.log(max(error, EXACT)) for error in errors if not np.isnan(error)]
        return float(np.exp(np.mean(logarithms))) if logarithms else EXACT

    def _least_q2(self, trial: Trial) -> float:
        """Return the least Q² of any scalar or curve. The scatter among repeats lowers it for every kind alike."""
        runs = self.runs
        scatter = np.nanmean(runs.scatter, axis=0)
        squares = np.nanmean((runs.standardised(trial.predicted) - runs.y) ** 2, axis=0) + scatter
        variances = np.nanvar(runs.y, axis=0) + scatter
        q2 = []
        for outputs in runs.quantities:
            weights = (runs.scale[outputs] / runs.scale[outputs].max()) ** 2
            q2.append(1 - weights @ squares[outputs] / (weights @ variances[outputs]))
        return float(min(q2, default=1.0))
