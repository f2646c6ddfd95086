"""Testing a surrogate of a limit state against runs.

A run fixes only the inputs that the model receives. So it is first paired with values of the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.base.expression import Expression
from surrel.learning.runs import Runs
from surrel.learning.settings import Settings
from surrel.learning.space import SortedNormalSpace
from surrel.reliability._assess.surrogate import MOST_SCORE, LimitStateSurrogate

_CERTAIN_STDS = 3.1  # at which a sign has the probability 0.999, so that the other sign is a misprediction
_LARGE_ERROR_SHARE = 0.5  # of the margin
_WRONG_SIDE_STDS, _WRONG_SIDE_MARGIN = 4.0, 0.01  # by both of which a fitted run is clearly on the wrong side
_PARTNERS = 24  # failure points whose other inputs are tried with each run


class PairedRuns(NamedTuple):
    """Points in the space of all inputs, and the true g there."""

    u: Array
    g: Array

    @property
    def failing(self) -> Array:
        """The points that fail or have no value."""
        return self.u[~(self.g > 0)]


def at_medians(space: SortedNormalSpace, expression: Expression, runs: Runs) -> PairedRuns:
    """Pair each run with the medians of the other inputs."""
    u = space.completed(runs.u)
    return PairedRuns(u, runs.evaluate(expression, space.points(u)))


def at_failure(space: SortedNormalSpace, expression: Expression, runs: Runs, failures: Array) -> PairedRuns:
    """Pair each run with the likeliest other inputs at which it fails, or else with those at which g is least.

    Those that are tried are the medians, and the values at some points of the failure region.
    """
    u, g = at_medians(space, expression, runs)
    dim = space.received.dim
    if dim == space.dim:
        return PairedRuns(u, g)
    partners = failures[:: 1 + len(failures) // _PARTNERS, dim:]
    for partner in partners[np.argsort(norm(partners, axis=1))]:
        trial_u = np.hstack([runs.u, np.tile(partner, (len(runs), 1))])
        trial_g = runs.evaluate(expression, space.points(trial_u))
        better = (g > 0) & (trial_g < g)
        u, g = np.where(better[:, None], trial_u, u), np.where(better, trial_g, g)
    return PairedRuns(u, g)


class Comparison(NamedTuple):
    """How new runs were predicted.

    `errors` are the standardised ones near the limit surface. `n_at_failure` runs lie near it or beyond it.
    """

    mispredicted: bool
    errors: tuple[float, ...]
    n_at_failure: int


def distances(surrogate: LimitStateSurrogate, u: Array) -> Array:
    """Return about how far points lie on the safe side of the limit surface, in standard deviations."""
    return surrogate.without_steps.mean(u) / (norm(surrogate.gradient(u), axis=1) + 1e-300)


def compare(
    surrogate: LimitStateSurrogate, runs: PairedRuns, radius: float, harmful_shift: float, settings: Settings
) -> Comparison:
    """Compare runs with their predictions. Those beyond the radius count only if they are far off.

    An error that would shift the limit surface by less than `harmful_shift` is no misprediction.
    """
    u, g = runs
    margin = surrogate.mean(u)
    slopes = norm(surrogate.gradient(u), axis=1)
    harmless = settings.harmless_shift * slopes + 1e-6
    harmful = harmful_shift * slopes + 1e-6
    is_relevant, has_value = norm(u, axis=1) < radius, ~np.isnan(g)
    is_at_failure = is_relevant & (distances(surrogate, u) < settings.near_surface)

    lower, upper = surrogate.band(surrogate.space.points(u), _CERTAIN_STDS)
    may_fail, may_hold = lower <= harmful, upper > -harmful
    wrong_sign = np.where(g > 0, ~may_hold, ~may_fail) & (is_relevant | has_value)
    is_near = is_relevant & ((may_fail & may_hold) | (np.abs(margin) < settings.near_surface * slopes))

    errors = surrogate.error_scores(u, g, harmless)
    actual = surrogate.scaled(g)
    is_large = np.abs(np.arcsinh(actual) - np.arcsinh(margin)) > _LARGE_ERROR_SHARE * np.arcsinh(np.abs(margin))
    is_large &= np.abs(actual - margin) > _LARGE_ERROR_SHARE * settings.near_surface * slopes
    is_beyond_band = errors >= min(settings.mispredicted_stds * surrogate.std_factor, MOST_SCORE)
    is_harmful = np.abs(actual - margin) > harmful
    wrong_value = has_value & is_beyond_band & ((is_near | is_large) & is_harmful)
    mispredicted = bool(wrong_value.any() or wrong_sign.any())
    return Comparison(mispredicted, tuple(errors[is_near & has_value].tolist()), int(is_at_failure.sum()))


def agrees(surrogate: LimitStateSurrogate, runs: PairedRuns, radius: float) -> bool:
    """Return whether a run has failed, and the surrogate puts no run within the radius clearly on the wrong side."""
    is_relevant, is_safe = norm(runs.u, axis=1) < radius, runs.g > 0
    lower, upper = surrogate.band(surrogate.space.points(runs.u), _WRONG_SIDE_STDS)
    is_wrong = np.where(is_safe, upper < -_WRONG_SIDE_MARGIN, lower > _WRONG_SIDE_MARGIN)
    return not (is_safe.all() or (is_wrong & is_relevant).any())
