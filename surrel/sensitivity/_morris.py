"""Screening by Morris's elementary effects."""

from dataclasses import field
from typing import Any, ClassVar

import numpy as np

from surrel.base.checks import Seed, choice, count, fits_in_memory, generator
from surrel.base.error_sources import SAMPLING_ERROR
from surrel.base.errors import SurrelError
from surrel.base.results import BULK, DETAIL, Result
from surrel.models.response import require_independent, require_seed
from surrel.probability.cases import FOR_SENSITIVITY, refuse_steps
from surrel.probability.inputs import Inputs
from surrel.sensitivity import _effects
from surrel.sensitivity._paths import factors_of, radial_paths, trajectory_paths
from surrel.sensitivity.analysis import ResponseAnalysis
from surrel.tables.designs import fixed_design

_MOST_FACTORS_TO_MEET = 60  # with more, two trajectories never share a point
_VALUES_PER_MOVE = 12  # in the paths, the outputs and the effects


class MorrisResult(Result):
    """The result of `morris`. With several outputs, each attribute but `summed` is first a dict by output name.

    An effect is the response's slope along an input, times that input's range: √12 standard deviations, which for
    a uniform input is the distance between its bounds. It has the units of the response.

    Attributes
    ----------
    mu, mu_star, sigma : dict
        By input or group: the mean effect, the mean of its size, and its standard deviation. A group has only μ*.
    mu_interval, mu_star_interval, sigma_interval : dict
        95% bootstrap intervals. On a surrogate they hold its error too.
    ranking : tuple of str
        By falling μ*; on an ensemble, by the mean rank over its members.
    n_effects : dict
        The effects that were left after failed runs.
    effects : numpy.ndarray
        Shape (trajectories, factors), in the order of `n_effects`, with NaN for those that were dropped.
    agreement : float or None
        On an ensemble: Kendall's W of the members' rankings, 1 if they are the same and near 0 if unrelated.
    rank_range : dict or None
        On a surrogate: the best and worst rank that its error allows, or that a member of an ensemble gives.
    member_mu_star : dict or None
        On an ensemble: each member's μ*.
    summed : dict or None
        By the name of each curve: `mu_star` with its interval, `sigma`, `ranking` and `rank_range`. The size of an
        effect on a curve is its root mean square over the points, and so is σ.
    """

    method: ClassVar[str] = "morris"
    title: ClassVar[str] = "Morris"
    _method_errors = (SAMPLING_ERROR,)
    ranking: Any
    agreement: Any = None
    mu_star: dict[str, Any]
    mu_star_interval: dict[str, Any]
    mu: dict[str, Any]
    sigma: dict[str, Any]
    rank_range: dict[str, Any] | None = None
    mu_interval: dict[str, Any] = field(metadata=DETAIL)
    sigma_interval: dict[str, Any] = field(metadata=DETAIL)
    n_effects: dict[str, Any] = field(metadata=DETAIL)
    member_mu_star: dict[str, Any] | None = field(default=None, metadata=DETAIL)
    summed: dict[str, Any] | None = field(default=None, metadata=DETAIL)
    effects: Any = field(metadata=BULK)


@fixed_design
def morris(
    model: Any,
    inputs: Inputs,
    *,
    trajectories: int = 20,
    design: str = "trajectory",
    levels: int = 4,
    candidates: int | None = None,
    groups: dict[str, list[str]] | None = None,
    output: str | None = None,
    seed: Seed = None,
) -> MorrisResult:
    """Rank the inputs by how much the response changes when one of them moves, all over the input space.

    It takes at most ``trajectories * (k + 1)`` runs for k inputs or groups.

    Parameters
    ----------
    model
        Any kind of model, or a table of runs that holds the design. On a neural ensemble every member is screened.
    inputs : Inputs
        Any marginals. Correlated inputs are refused.
    trajectories : int, default 20
        The number of effects of each input.
    design : {"trajectory", "radial"}
        Paths on a grid, or stars around Sobol points, which sample each input's whole distribution.
    levels : int, default 4
        The even number of values of each input on the grid. A uniform input's reach its bounds; any other's are
        the middles of slices of equal probability.
    candidates : int, optional
        Draw this many trajectories, such as five times as many, and keep those that lie furthest apart. That
        favours the outer levels.
    groups : dict, optional
        Lists of inputs that move together and are ranked as one, by the group's name.
    output : str, optional
        The one output or curve to analyse. By default all are.
    seed : int, optional
        Needed if the model is a table: that of its design.

    Returns
    -------
    MorrisResult
        Effects that touch a failed run are dropped. Not converged if an input loses half of its effects.

    Notes
    -----
    It ranks inputs by their effect on the body of the response, not on a far tail. A σ that is large beside μ*
    means curvature or interaction.

    References
    ----------
    Morris (1991), Factorial sampling plans for preliminary computational experiments, Technometrics 33(2).

    Campolongo, Cariboni and Saltelli (2007), An effective screening design for sensitivity analysis of large
    models, Environmental Modelling & Software 22(10).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Uniform(lower=0, upper=1), "b": sr.Uniform(lower=0, upper=1)})
    >>> result = sr.sensitivity.morris(lambda a, b: a - 3 * b, inputs, seed=1)
    >>> result.ranking, round(result.mu_star["b"], 2)
    (('b', 'a'), 3.0)
    """
    n_paths = count("trajectories", trajectories, 2, 100_000)
    levels = count("levels", levels, 2, 100)
    n_drawn = n_paths if candidates is None else count("candidates", candidates, n_paths, 5_000)
    radial = choice("design", design, ("trajectory", "radial")) == "radial"
    if levels % 2:
        raise SurrelError(f"levels must be even, so that all are equally likely, not {levels}.")
    if radial and candidates is not None:
        raise SurrelError("candidates is for trajectories. A radial design is spread by its Sobol points.")
    require_seed(model, seed)
    analysis = ResponseAnalysis(model, inputs, output)
    require_independent(analysis.inputs, "Morris screening")
    refuse_steps(analysis.inputs, "Morris screening", FOR_SENSITIVITY)
    names, factor, constants = factors_of(analysis.space, groups)
    analysis.factors, analysis.rows = names, names + constants
    fits_in_memory(f"{n_drawn:,} trajectories", _VALUES_PER_MOVE * n_drawn * analysis.space.dim)
    rng = generator(seed)
    if radial:
        paths = radial_paths(analysis.space, factor, n_paths, rng)
    else:
        paths = trajectory_paths(analysis.space, factor, n_paths, levels, n_drawn, rng)

    by_member = []
    for batch in analysis.batches("Morris", n_paths, len(names) + 1):
        x = paths.part(batch).points()
        analysis.run(x, remember=not radial and len(names) <= _MOST_FACTORS_TO_MEET)
        by_member.append(analysis.runner.members(x))
    members = np.concatenate(by_member, axis=1)

    resamples = _effects.draw_resamples(n_paths, rng)
    for column, part in enumerate(analysis.outputs):
        _effects.summarise(part, paths.effects(part.y), np.bincount(factor) > 1, resamples)
        if len(members) and part.fields["ranking"]:
            _effects.rank_by_members(part, paths, members[:, :, column])
    for curve in analysis.curves:
        _effects.sum_over(curve, resamples)
    if n_paths < _effects.FEW_EFFECTS:
        analysis.warnings.append(
            f"With fewer than {_effects.FEW_EFFECTS} trajectories the intervals are rough, and an input may be missed."
        )
    _effects.allow_for_surrogate(analysis, paths)
    return MorrisResult(**analysis.result_fields())
