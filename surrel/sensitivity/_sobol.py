"""Sobol's variance-based indices."""

from typing import Any, ClassVar

import numpy as np

from surrel.base.checks import Array, Seed, count, generator
from surrel.models.response import require_independent, require_seed
from surrel.probability.inputs import Inputs
from surrel.sensitivity import _shares
from surrel.sensitivity._share_sums import PickFreeze
from surrel.sensitivity.analysis import ResponseAnalysis
from surrel.tables.designs import fixed_design


class SobolResult(_shares.SharesResult):
    """The result of `sobol`. With several outputs, each attribute but the last two is first a dict by output name.

    Attributes
    ----------
    first_order, total_order : dict
        By input: the share of the variance that it causes alone, and together with any others.
    first_order_interval, total_order_interval : dict or None
        95% intervals, with the error of sampling and that of a surrogate.
    rank_range : dict or None
        On a surrogate: the best and worst rank by `total_order` that its error allows.
    mean, std : float
        The moments of the response.
    summed : dict or None
        By the name of each curve: the indices, intervals and ranks for its variance summed over all points, as in
        ``summed["w"]["total_order"]``.
    source : str
        "coefficients" or "sampling".
    """

    method: ClassVar[str] = "sobol"
    title: ClassVar[str] = "Sobol indices"
    first_order: dict[str, Any]
    first_order_interval: dict[str, Any] | None = None
    total_order: dict[str, Any]
    total_order_interval: dict[str, Any] | None = None
    rank_range: dict[str, Any] | None = None


@fixed_design
def sobol(
    model: Any, inputs: Inputs, *, n: int | None = None, output: str | None = None, seed: Seed = None
) -> SobolResult:
    """Split the variance of a response among the inputs.

    Parameters
    ----------
    model
        Any kind of model. A polynomial chaos that was fitted with the same distributions gives its indices
        exactly, from its coefficients.
    inputs : Inputs
        Correlated inputs are refused: `shapley` takes them.
    n : int, optional
        Sample, with ``n * (d + 2)`` runs for d inputs. A power of two is best; the default is 4096.
    output : str, optional
        The one output or curve to analyse. By default all are.
    seed : int, optional
        Needed if the model is a table: that of its design.

    Returns
    -------
    SobolResult
        From sampling, not converged if an interval is wider than ±0.1, or failed runs spoil 5% of the samples.

    Notes
    -----
    Sampled indices are not clipped, so a small one may be negative. Their intervals treat the scrambled Sobol
    points as independent, which makes them too wide for a smooth response.

    References
    ----------
    Saltelli, Annoni, Azzini, Campolongo, Ratto and Tarantola (2010), Variance based sensitivity analysis of
    model output, Computer Physics Communications 181(2).

    Sudret (2008), Global sensitivity analysis using polynomial chaos expansions, Reliability Engineering &
    System Safety 93(7).

    Lamboni, Monod and Makowski (2011), Multivariate sensitivity analysis to measure global contribution of input
    factors in dynamic models, Reliability Engineering & System Safety 96, for the indices of a curve.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=0, std=1), "b": sr.Normal(mean=0, std=1)})
    >>> result = sr.sensitivity.sobol(lambda a, b: a + 2 * b, inputs, seed=1)
    >>> round(result.total_order["b"], 2)
    0.8
    """
    require_seed(model, seed)
    analysis = ResponseAnalysis(model, inputs, output)
    rng = generator(seed)
    require_independent(analysis.inputs, "The Sobol decomposition")
    dim = analysis.space.dim
    if n is None and _shares.is_expansion(model, analysis.inputs):
        source = "coefficients"
        _shares.from_coefficients(analysis, model, Saltelli.keys)
    else:
        source = "sampling"
        n = _shares.DEFAULT_SAMPLES if n is None else count("n", n, 8, _shares.MOST_RUNS // (dim + 2))
        _shares.from_samples(analysis, Saltelli(analysis.space, n, rng), SobolResult.title)
    _shares.allow_for_surrogate(analysis, Saltelli)
    return SobolResult(**analysis.result_fields(), source=source)


class Saltelli(PickFreeze):
    """Each sample is A, then A with each column of B, then B."""

    keys = ("first_order", "total_order")
    size_option = "n"
    extra_runs = 2

    def points(self, samples: slice) -> Array:
        space = self.space
        a, b = space.to_x(self.a[samples]), space.to_x(self.b[samples])
        from_b = np.zeros((self.runs_each, a.shape[1]), dtype=bool)
        from_b[np.arange(1, space.dim + 1), space.columns] = True
        from_b[-1] = True
        return np.where(from_b, b[:, None], a[:, None]).reshape(-1, a.shape[1])

    def terms(self, y: Array, samples: slice | Array) -> Array:
        a, b = y[:, :1], y[:, -1:]
        change = y[:, 1:-1] - a
        # Saltelli et al. (2010): Vᵢ = mean f(B) (f(ABᵢ) − f(A)), and for the total, mean (f(A) − f(ABᵢ))² / 2.
        return np.concatenate([b * change, change**2 / 2, (a**2 + b**2) / 2], axis=1)

    def recentring(self, means: Array) -> Array:
        """Centre f(B) at the mean of all runs, and the variance at that of A and B."""
        change = means[1:-1] - means[0]
        return np.vstack([-means.mean(axis=0) * change, np.zeros_like(change), -(means[[0, -1]].mean(axis=0) ** 2)])
