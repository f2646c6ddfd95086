"""The runs on which a study's surrogate is trained: a design over the inputs that the model receives.

Runs that the store already has stand in for points of the design, as far as they are a fair sample of the inputs as
these are now. So a change of the cheap part of a study costs no run, and a change of a distribution costs few.
"""

import numpy as np
from scipy.special import ndtri

from surrel.base.checks import Array
from surrel.execution.pointwise import PointwiseRuns
from surrel.learning.existing_runs import older_runs
from surrel.probability.inputs import Inputs, NormalSpace, subset

RUNS_PER_INPUT, FEWEST_RUNS = 10, 30

#: The most that n times the mean squared distance between an input's sorted normal scores and the normal quantiles
#: may be. Nine in ten random samples of 30 to 300 points stay below it, and a Latin hypercube is near 0.5.
_FAIR_SAMPLE = 5.0
#: A sample's correlation is not that of the inputs if it is this many standard errors from it.
_OTHER_CORRELATION = 4.0
#: A run this near to an earlier one, in standard normal space, is a finite-difference step and no new point.
_SAME_POINT = 1e-3
#: The matching takes time n³, so larger designs use only their own stored points.
_MOST_MATCHED = 2000
#: Of a large store, the oldest runs are looked at: this many for each point of the design.
_CANDIDATES_PER_POINT = 4


def default_runs(inputs: Inputs) -> int:
    """Return the size of a design for which the study states none."""
    return max(FEWEST_RUNS, RUNS_PER_INPUT * len(inputs))


def planned_points(inputs: Inputs, received: tuple[str, ...], runs: int | None, design: str, seed: int) -> Array:
    """Return a design over the received inputs, with a column for every input."""
    own = subset(inputs, received)
    n = runs or default_runs(own)
    return with_other_inputs(own.sample(n, design, seed=seed), inputs, received, seed)


def with_other_inputs(points: Array, inputs: Inputs, received: tuple[str, ...], seed: int) -> Array:
    """Return points of the received inputs with a column for every input. The others are drawn at random."""
    x = np.array(inputs.sample(len(points), seed=seed))
    x[:, [inputs.names.index(name) for name in received]] = points
    return x


def with_stored_runs(planned: Array, store: PointwiseRuns, received: tuple[str, ...]) -> Array:
    """Return the design with stored runs in place of those of its points that they can stand in for.

    A failed run counts as any other, or the design would shun the places where the model fails.
    """
    inputs = store.inputs
    older = older_runs(store, set(store.keys(planned)))
    if not older or len(planned) > _MOST_MATCHED:
        return planned
    columns = [inputs.names.index(name) for name in received]
    marginals = subset(inputs, received)
    stored = store.points(older[: _CANDIDATES_PER_POINT * len(planned)])[:, columns]
    stored = stored[_usable_runs(stored, marginals)]
    wanted = planned[:, columns]
    chosen = _matched_runs(wanted, stored[: len(wanted)], marginals)  # the oldest alone, which later runs cannot change
    if (chosen < 0).any() and len(stored) > len(wanted):
        chosen = _matched_runs(wanted, stored, marginals)
    design = planned.copy()
    design[np.ix_(np.flatnonzero(chosen >= 0), np.array(columns))] = stored[chosen[chosen >= 0]]
    return design


def _usable_runs(x: Array, inputs: Inputs) -> Array:
    """Return which runs are of the present constants, within the distributions, and not steps from an earlier run."""
    space = NormalSpace(inputs)
    constants = [j for j in range(len(inputs)) if j not in space.columns]
    values = [inputs[inputs.names[j]].mean for j in constants]
    with np.errstate(all="ignore"):
        scores = _scores(x, inputs)
    same_constants = np.isclose(x[:, constants], values, rtol=1e-12, atol=0).all(axis=1)
    fit = np.asarray(np.isfinite(scores).all(axis=1) & same_constants)
    for i in np.flatnonzero(fit):
        gaps = np.abs(scores[:i][fit[:i]] - scores[i])
        along_axes = 2 * (gaps == 0).sum(axis=1) >= space.dim  # as in a gradient, or the grid of M-DRM
        fit[i] = not (along_axes | (gaps.max(axis=1) < _SAME_POINT)).any()
    return fit


def _scores(x: Array, inputs: Inputs) -> Array:
    """Return each random input's own normal score, shape (n, dim)."""
    return np.column_stack([inputs[inputs.names[j]].to_normal(x[:, j]) for j in NormalSpace(inputs).columns])


def _matched_runs(wanted: Array, stored: Array, inputs: Inputs) -> Array:
    """Return for each wanted point the row of the stored run that takes its place, or -1.

    The runs are paired with the points at the least total root of the distance, which keeps close pairs together
    and leaves the mismatch to a few. Then, while the values along some axis are no fair sample of their distribution,
    the run that is farthest from its point along that axis gives way to the point.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    chosen = np.full(len(wanted), -1)
    if not len(stored):
        return chosen
    ideal, candidates = _scores(wanted, inputs), _scores(stored, inputs)
    points, runs = linear_sum_assignment(np.sqrt(cdist(ideal, candidates)))
    chosen[points] = runs
    axes = _test_directions(candidates[runs], inputs)
    ideal, candidates = ideal @ axes, candidates @ axes
    scores = ideal.copy()
    scores[points] = candidates[runs]
    allowed = np.maximum(_FAIR_SAMPLE, _distance_from_normal(ideal))
    while True:
        excess = _distance_from_normal(scores) / allowed
        if not excess.max() > 1:
            return chosen
        worst = np.argmax(excess)
        point = np.argmax(np.abs(scores[:, worst] - ideal[:, worst]))
        scores[point], chosen[point] = ideal[point], -1


def _test_directions(scores: Array, inputs: Inputs) -> Array:
    """Return the directions in which to test a sample's normal scores, as columns along which they have variance 1.

    They are each input, and the sum and the difference of any two that are not correlated as they should be.
    """
    n, dim = scores.shape
    factor = NormalSpace(inputs).approximate_factor()
    correlation, unit = factor @ factor.T, np.eye(dim)
    axes = list(unit)
    if n > 3 and dim > 1:
        with np.errstate(all="ignore"):  # Fisher's transformation makes a sample's correlation normal
            deviations = np.abs(np.arctanh(np.corrcoef(scores.T)) - np.arctanh(correlation)) * np.sqrt(n - 3)
        for i, j in np.argwhere(np.triu(np.nan_to_num(deviations), 1) > _OTHER_CORRELATION):
            axes += [unit[i] + unit[j], unit[i] - unit[j]]
    return np.column_stack([axis / np.sqrt(axis @ correlation @ axis) for axis in axes])


def _distance_from_normal(scores: Array) -> Array:
    """Return, for each column, n times the squared Wasserstein distance from the standard normal distribution."""
    n = len(scores)
    quantiles = ndtri((np.arange(n) + 0.5) / n)
    return ((np.sort(scores, axis=0) - quantiles[:, None]) ** 2).sum(axis=0)
