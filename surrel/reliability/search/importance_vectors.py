"""Importance vectors at a design point (Haukaas and Der Kiureghian 2005)."""

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.probability.distribution import LOG_SQRT_2PI, Distribution
from surrel.probability.inputs import NormalSpace
from surrel.probability.marginals import with_moments

_STEP = 1e-5  # of a central difference by a mean or a std, as a share of the std


def importance_vectors(space: NormalSpace, u: Array, alpha: Array) -> dict[str, dict[str, float]]:
    """Return α, γ, δ and η by input name. δ and η hold the dependence of the normal scores fixed."""
    marginals = [space.inputs[name] for name in space.names]
    x = space.to_x(u)[space.columns]
    weights = space.gradient_by_scores(u, alpha)  # the derivative of β by each input's own normal score
    by_mean, by_std = np.transpose([_score_slopes(*each) for each in zip(marginals, x, space.scores(u), strict=True)])
    vectors = {
        "alpha": alpha,
        "gamma": weights / np.linalg.norm(weights),
        "delta": weights * by_mean,
        "eta": weights * by_std,
    }
    return {name: space.by_name(vector + 0.0) for name, vector in vectors.items()}


def _score_slopes(marginal: Distribution, x: float, z: float) -> tuple[float, float]:
    """Return the derivatives of the normal score of `x` by the mean and by the std, each times the std."""
    mean, std = marginal.mean, marginal.std
    h = _STEP * std
    with np.errstate(all="ignore"):
        try:
            moved = [with_moments(marginal, mean + a, std + b) for a, b in ((h, 0), (-h, 0), (0, h), (0, -h))]
        except SurrelError:  # at the very edge of what the family can do
            moved = []
        if scores := [float(law.to_normal(x)) for law in moved if law is not None]:
            return (scores[0] - scores[1]) / (2 * _STEP), (scores[2] - scores[3]) / (2 * _STEP)
        # The family cannot be set by its moments, so it is shifted and stretched as a whole.
        slope = float(np.exp(marginal.logpdf(x) + z**2 / 2 + LOG_SQRT_2PI))
    return -slope * std, -slope * (x - mean)
