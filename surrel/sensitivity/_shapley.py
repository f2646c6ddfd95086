"""Shapley effects: shares of the variance that add up to one, also for correlated inputs."""

from typing import Any, ClassVar

import numpy as np

from surrel.base.checks import Array, Seed, count, generator
from surrel.models.response import require_seed
from surrel.probability.inputs import Inputs, NormalSpace
from surrel.sensitivity import _shares
from surrel.sensitivity._share_sums import PickFreeze
from surrel.sensitivity.analysis import ResponseAnalysis
from surrel.tables.designs import fixed_design

_FEWEST_SAMPLES = 64  # with fewer, the intervals hold the truth too seldom


class ShapleyResult(_shares.SharesResult):
    """The result of `shapley`. With several outputs, each attribute but the last two is first a dict by output name.

    Attributes
    ----------
    effect : dict
        By input: its share of the variance. The shares add up to 1.
    effect_interval : dict
        95% intervals, with the error of sampling and that of a surrogate.
    rank_range : dict or None
        On a surrogate: the best and worst rank that its error allows.
    mean, std : float
        The moments of the response.
    summed : dict or None
        By the name of each curve: `effect`, `effect_interval` and `rank_range` for its variance summed over all
        points, as in ``summed["w"]["effect"]``.
    source : str
        "coefficients" or "sampling".
    """

    method: ClassVar[str] = "shapley"
    title: ClassVar[str] = "Shapley effects"
    effect: dict[str, Any]
    effect_interval: dict[str, Any]
    rank_range: dict[str, Any] | None = None


@fixed_design
def shapley(
    model: Any, inputs: Inputs, *, budget: int | None = None, output: str | None = None, seed: Seed = None
) -> ShapleyResult:
    """Split the variance of a response among the inputs, which may be correlated, into shares that add up to one.

    An input's effect is the variance that is removed by learning its value, averaged over all orders in which the
    inputs could be learned. What inputs cause together, by interaction or by correlation, is shared among them.

    Parameters
    ----------
    model
        Any kind of model. With independent inputs, a polynomial chaos that was fitted with the same distributions
        gives its effects exactly, from its coefficients.
    inputs : Inputs
    budget : int, optional
        Sample, with at most this many runs. A sample takes d + 1 runs for d inputs. The default is 4096 samples,
        for intervals of about ±0.02 however many inputs there are, and the least is 64.
    output : str, optional
        The one output or curve to analyse. By default all are.
    seed : int, optional
        Needed if the model is a table: that of its design.

    Returns
    -------
    ShapleyResult
        From sampling, not converged if an interval is wider than ±0.1, or failed runs spoil 5% of the samples.

    Notes
    -----
    An input that the model ignores has an effect if it is correlated with one that matters, as it tells something
    about that one. With independent inputs, an effect lies between the first-order and the total Sobol index.
    Sampled effects are not clipped, so a small one may be negative.

    References
    ----------
    Owen (2014), Sobol' indices and Shapley value, SIAM/ASA Journal on Uncertainty Quantification 2(1).

    Song, Nelson and Staum (2016), Shapley effects for global sensitivity analysis: theory and computation, SIAM/ASA
    Journal on Uncertainty Quantification 4(1), for correlated inputs.

    Goda (2021), A simple algorithm for global sensitivity analysis with Shapley effects, Reliability Engineering &
    System Safety 213, for the d + 1 runs of a sample.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({name: sr.Normal(mean=0, std=1) for name in "abc"}, {("a", "b"): 0.5})
    >>> result = sr.sensitivity.shapley(lambda a, b, c: a + b + c, inputs, budget=100_000, seed=1)
    >>> round(result.effect["a"] + result.effect["b"], 2), round(result.effect["c"], 2)
    (0.75, 0.25)
    """
    require_seed(model, seed)
    analysis = ResponseAnalysis(model, inputs, output)
    rng = generator(seed)
    if budget is None and _shares.is_expansion(model, analysis.inputs):
        source = "coefficients"
        _shares.from_coefficients(analysis, model, RandomOrders.keys)
    else:
        source = "sampling"
        n, runs_each = _shares.DEFAULT_SAMPLES, analysis.space.dim + RandomOrders.extra_runs
        if budget is not None:
            n = count("budget", budget, _FEWEST_SAMPLES * runs_each, _shares.MOST_RUNS) // runs_each
        _shares.from_samples(analysis, RandomOrders(analysis.space, n, rng), ShapleyResult.title)
    _shares.allow_for_surrogate(analysis, RandomOrders)
    return ShapleyResult(**analysis.result_fields(), source=source)


class RandomOrders(PickFreeze):
    """Each sample frees the inputs of its point A one by one, in a random order, and draws the free ones anew.

    With the inputs J free, half the mean squared change from A is E[Var(y | all but J)], the cost function of Song,
    Nelson and Staum (2016). An input's term is what it adds to that, as in Goda (2021).
    """

    keys = ("effect",)
    size_option = "budget"
    extra_runs = 1

    def __init__(self, space: NormalSpace, n: int, rng: np.random.Generator) -> None:
        super().__init__(space, n, rng)
        #: By sample and input: how many others are freed before it. A larger n only adds rows.
        self.turn = rng.random((n, space.dim)).argsort(axis=1)

    def points(self, samples: slice) -> Array:
        return _conditional_points(self.space, self.a[samples], self.b[samples], self.turn[samples])

    def terms(self, y: Array, samples: slice | Array) -> Array:
        change = y - y[:, :1]
        # Independent inputs also lead from B back to A, in the reverse order. The mean of both ways has half the
        # variance, and is each step's change times half the whole change.
        cost = change * (change[:, -1:] if self.space.inputs.independent else change) / 2
        added = np.diff(cost, axis=1)[np.arange(len(y))[:, None], self.turn[samples]]
        return np.concatenate([added, cost[:, -1:]], axis=1)


def _conditional_points(space: NormalSpace, a: Array, b: Array, turn: Array) -> Array:
    """Return dim + 1 points for each row: A, and then A with more and more inputs drawn anew, given the others.

    `a` and `b` are (n, dim) independent standard normal values. This alone knows the dependence. It is the Rosenblatt
    transform that takes the input of the last `turn` first, so that those of earlier turns depend on it, and it on
    none of them. For correlated inputs, that is the Cholesky factor of the normal scores' correlation in this order.
    """
    n, dim = a.shape
    row = np.arange(n)[:, None]
    order = np.argsort(-turn, axis=1)
    correlation = np.eye(dim) if space.factor is None else space.factor @ space.factor.T
    factor = np.linalg.cholesky(correlation[order[:, :, None], order[:, None]])[row, dim - 1 - turn]
    start = (factor * a[row, order][:, None]).sum(axis=2, keepdims=True)
    steps = (factor * (b - a)[row, order][:, None])[:, :, ::-1]
    scores = np.concatenate([start, steps], axis=2).cumsum(axis=2)  # by sample, input and point
    if space.inputs.copulas:
        by_point = scores.transpose(0, 2, 1).reshape(-1, dim)
        by_point = space.rosenblatt.to_scores(by_point, ranks=np.repeat(-turn, dim + 1, axis=0))
        scores = by_point.reshape(n, dim + 1, dim).transpose(0, 2, 1)

    x = np.tile(space.to_x(np.zeros(dim)), (n * (dim + 1), 1))  # which sets the constants
    for own, name, column in zip(scores.transpose(1, 0, 2), space.names, space.columns, strict=True):
        is_new = np.diff(own, prepend=np.nan) != 0  # most scores stay, and some quantile functions are slow
        x[:, column] = space.inputs[name].from_normal(own[is_new])[is_new.cumsum() - 1]
    return x
