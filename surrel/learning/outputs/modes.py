"""An output as the least or the greatest of a few smooth modes, as the collapse load is of its mechanisms.

One process needs very many runs to follow the kinks between modes. Here each run is assigned to the mode that explains
it, and bounds the others.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from surrel.base.checks import Array
from surrel.learning.outputs.bounds import bounded
from surrel.learning.outputs.latent import LatentFit, ScaledRuns
from surrel.learning.outputs.partition import FEWEST_RUNS, MOST_MODES, best_partition
from surrel.learning.space import SortedNormalSpace

SERIES, PARALLEL = 1.0, -1.0

_MODE_PENALTY = 8.0  # in log-likelihood, for each further mode
_REFIT_ROUNDS, _FIRST_ROUNDS = 2, 4  # of assigning the runs and fitting the modes
_STUDENT_DOF = 5  # the errors are taken as Student's, so that one outlier cannot move a run
_LOG_TAIL_GAP = 2  # keeps the log probability of lying beyond a run within this of Student's, for the same reason


class Modes(NamedTuple):
    """The processes, whether they act in `SERIES` or `PARALLEL`, each run's mode, and the negative log-likelihood."""

    fits: list[LatentFit]
    sign: float
    mode_of_run: Array
    nll: float

    @classmethod
    def of(cls, fits: list[LatentFit], sign: float, mode_of_run: Array, runs: ScaledRuns) -> "Modes":
        """Bound each fit by the runs of the others."""
        bounds = [bounded(fit, runs.rows(mode_of_run != k), sign) for k, fit in enumerate(fits)]
        nll = sum(fit.nll for fit in fits) + sum(of_bounds for _, of_bounds in bounds)
        return cls([fit for fit, _ in bounds], sign, mode_of_run, nll + _MODE_PENALTY * (len(fits) - 1))

    def refitted(self, runs: ScaledRuns, rounds: int = _REFIT_ROUNDS) -> "Modes | None":
        """Assign the runs, new ones too, to their modes and fit those again. None if fewer than two remain."""
        modes = self
        for turn in range(rounds):
            log_odds = modes._log_odds(runs)
            likeliest = log_odds.argmax(axis=0)
            if turn and np.array_equal(likeliest, modes.mode_of_run):
                break
            kept = [k for k in range(len(modes.fits)) if np.count_nonzero(likeliest == k) >= FEWEST_RUNS]
            if len(kept) < 2:
                return None
            mode_of_run = log_odds[kept].argmax(axis=0)
            fits = [modes.fits[k].refitted(runs.rows(mode_of_run == new)) for new, k in enumerate(kept)]
            modes = Modes.of(fits, modes.sign, mode_of_run, runs)
        return modes

    def fitted_afresh(self, runs: ScaledRuns) -> "Modes":
        """Return the same modes, each fitted from scratch if that explains the runs better."""
        fits = []
        for k, old in enumerate(self.fits):
            own, others = runs.rows(self.mode_of_run == k), runs.rows(self.mode_of_run != k)
            tries = [old.with_sites(None), *(LatentFit.fit(old.space, form, own) for form in old.space.forms)]
            nll = [fit.nll + bounded(fit, others, self.sign)[1] for fit in tries]
            fits.append(tries[int(np.argmin(nll))])
        return Modes.of(fits, self.sign, self.mode_of_run, runs)

    def split(self, runs: ScaledRuns, rng: np.random.Generator) -> "Modes | None":
        """Return the modes with the one that predicts its runs worst split further. None if it does not split."""
        worst = int(np.argmax([np.abs(fit.held_out_errors).sum() for fit in self.fits]))
        rows = np.flatnonzero(self.mode_of_run == worst)
        parts = find_modes(self.fits[worst].space, runs.rows(rows), rng, (self.sign,))
        if parts is None or len(self.fits) - 1 + len(parts.fits) > MOST_MODES:
            return None
        mode_of_run = self.mode_of_run.copy()
        mode_of_run[rows] = np.where(parts.mode_of_run == 0, worst, len(self.fits) + parts.mode_of_run - 1)
        fits = [*self.fits[:worst], parts.fits[0], *self.fits[worst + 1 :], *parts.fits[1:]]
        return Modes.of([fit.with_sites(None) for fit in fits], self.sign, mode_of_run, runs)

    def _log_odds(self, runs: ScaledRuns) -> Array:
        """Return the log odds, by mode and run, that the mode gave the run's value rather than lay beyond it."""
        log_odds = []
        for k, fit in enumerate(self.fits):
            process = fit.process.with_sites(None)
            t, log_slopes = process.warp(runs.y)
            mean, std = process.predict(fit.variables(runs.u))
            errors = t - mean
            stds = np.sqrt(std**2 + process.noise_variance(t, runs.remote))
            own = np.flatnonzero(self.mode_of_run == k)
            errors[own], stds[own] = process.leave_one_out
            stds += 1e-5
            z = errors / stds
            log_student = -(_STUDENT_DOF + 1) / 2 * np.log1p(z**2 / _STUDENT_DOF)
            log_density = log_slopes - np.log(stds) + log_student
            log_beyond = np.maximum(log_ndtr(-self.sign * z), log_student - _LOG_TAIL_GAP)
            log_odds.append(log_density - log_beyond)
        return np.array(log_odds)


def find_modes(
    space: SortedNormalSpace, runs: ScaledRuns, rng: np.random.Generator, signs: tuple[float, ...] = (SERIES, PARALLEL)
) -> Modes | None:
    """Look for modes with low polynomials, and fit processes to the best find. None if one polynomial does better."""
    partition = best_partition(space, runs, signs, rng)
    if partition is None:
        return None
    sign, physical, mode_of_run = partition
    fits = [LatentFit.fit(space, physical, runs.rows(mode_of_run == k)) for k in range(mode_of_run.max() + 1)]
    found = Modes.of(fits, sign, mode_of_run, runs)
    refitted = found.refitted(runs, _FIRST_ROUNDS)
    return found if refitted is None or found.nll < refitted.nll else refitted
