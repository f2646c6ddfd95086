"""Trying each kind of surrogate only for as long as it can still win."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.base.named_arrays import Outputs
from surrel.surrogates._base import Surrogate
from surrel.surrogates._choosing.comparison import CLEARLY_BETTER, EXACT, Comparison, Trial
from surrel.surrogates._gaussian_process.kriging import Kriging
from surrel.surrogates._logarithm import better_signs, once_for_each_scale
from surrel.surrogates._neural.ensemble import NeuralEnsemble
from surrel.surrogates._runs import Runs, fold_masks, group_means

_FOLDS = 5  # the same that a neural ensemble validates itself on
_ALL_EXACT = 1.01 * EXACT  # the geometric mean of exact fits, with its round-off
_BEYOND_NETWORKS = 2e-3  # an error that small networks do not get below
_MOST_KRIGING_FITS = 20  # Kriging is tuned for each scalar and each piece of a curve in turn
_LEAST_HELD_OUT = 5  # fewer runs cannot show whether the logarithm would serve a kind
#: Short trainings that come before the ensemble's, at a twentieth and an eighth of its cost: the hidden layers, the
#: steps, and the most error over the leader's with which it goes on. Where networks win, at a plateau, a jump or a
#: ridge across the inputs, they show it this early (docs/benchmarks/surrogates.md).
_PRELIMINARIES = (((8,), 60, 1.5), ((12, 12), 120, 1.1))
#: With more runs than this, the other kinds improve and a short training does not, so it is allowed more in proportion.
_USUAL_RUNS = 100
#: An ensemble validates itself by a fifth of its networks, which err more than all of them do. If it loses with less
#: than this error over the leader's, a whole ensemble is trained for each fold.
_CLOSE = 1.2


class Race:
    """Enters kinds into a `comparison`.

    `fit` fits a surrogate to all runs. `forced` are the signs that the option `log` asks for, if it is given, and
    otherwise the logarithm is tried of the outputs in the mask `faultless`.
    """

    def __init__(self, runs: Runs, fit: Callable[[Surrogate], object], forced: Array | None, faultless: Array) -> None:
        self.comparison = Comparison(runs)
        self._runs, self._fit, self._forced, self._faultless = runs, fit, forced, faultless

    def enter(self, kind: Surrogate) -> None:
        try:
            trial = self._trial(kind)
        except SurrelError as refusal:
            trial = re.split(r"[:,] |\. ", str(refusal))[0]  # its first clause
        self.comparison.trials[kind._kind] = trial

    def _trial(self, kind: Surrogate) -> Trial | str:
        least = min(self.comparison.errors().values(), default=np.inf)
        if least <= _ALL_EXACT or (isinstance(kind, NeuralEnsemble) and least < _BEYOND_NETWORKS):
            return "Could not do better"
        if isinstance(kind, Kriging) and len(self._runs.pieces) > _MOST_KRIGING_FITS:
            return "Too many outputs"
        return self._of_networks(kind) if isinstance(kind, NeuralEnsemble) else self._fold_by_fold(kind)

    def _fold_by_fold(self, kind: Surrogate) -> Trial | str:
        """Cross-validate a kind, but stop once it would lose even if it were exact on the remaining folds."""
        runs = self._runs
        folds = fold_masks(len(runs.x), _FOLDS)
        by_fold = [once_for_each_scale(partial(_predicted_without, kind, fold)) for fold in folds]

        def held_out(count: int, scaled: Runs) -> Array:
            predicted = np.full(runs.y.shape, np.nan)
            for fold, predict in zip(folds[:count], by_fold, strict=False):
                predicted[fold] = predict(scaled)
            return predicted

        for count in range(1, len(folds) + 1):
            done = folds[:count].sum(axis=0) > 0
            so_far = partial(held_out, count)
            signs = better_signs(runs, so_far, self._faultless) if self._forced is None else self._forced
            predicted = so_far(runs.with_logarithms(signs))
            if not np.isfinite(predicted[done][runs.ok[done]]).all():
                return "Cannot predict some runs"
            at_best = Trial(np.where(done[:, None], predicted, runs.means), signs)
            if _LEAST_HELD_OUT <= done.sum() < len(done) and self.comparison.over_leader(at_best) >= CLEARLY_BETTER:
                return f"Could not win after {count} of {len(folds)} folds"
        return at_best

    def _of_networks(self, ensemble: NeuralEnsemble) -> Trial | str:
        """Fit the ensemble, which is then ready for use, unless short trainings of a few networks stay behind."""
        allowance = max(len(self._runs.x) / _USUAL_RUNS, 1.0)
        for shape, steps, most in _PRELIMINARIES:
            short = NeuralEnsemble(ensemble.inputs, ensemble.seed, shapes=[shape], iterations=steps, log=ensemble.log)
            if self.comparison.over_leader(self._own_validation(short)) > most * allowance:
                return "Behind after a short training"
        trial = self._own_validation(ensemble)
        is_close = CLEARLY_BETTER <= self.comparison.over_leader(trial) < _CLOSE
        return self._fold_by_fold(ensemble) if is_close else trial

    def _own_validation(self, ensemble: NeuralEnsemble) -> Trial:
        runs = self._runs
        self._fit(ensemble)
        predicted = group_means(ensemble.validation_.predicted, runs.source, len(runs.x))
        return Trial(predicted, ensemble._fitted._signs)


def _predicted_without(kind: Surrogate, fold: Array, runs: Runs) -> Array:
    """Return the runs in a fold as predicted from the others, in the outputs' units."""
    rest = Runs(runs.inputs, runs.x[~fold], Outputs(runs.y[~fold], runs.labels), runs.curves)
    kind._check(rest.plan)
    return runs.in_units(rest.centre + rest.scale * kind._predictor(rest).mean(runs.x[fold]))
