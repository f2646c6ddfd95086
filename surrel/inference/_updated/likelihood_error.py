"""What a surrogate's error in the likelihood does to an updated reliability index.

The likelihood allows for that error, but only on average. The true model has one particular error, and where that
differs between the failures and the rest, the surrogate takes it for evidence. So the same samples are weighed again
under other likelihoods that the error allows.
"""

import math

import numpy as np
from scipy.special import log_expit, ndtri_exp

from surrel.base.checks import Array
from surrel.inference._likelihood.likelihood import LOG_LIKELIHOOD, VIOLATION, Likelihood
from surrel.sampling.importance import ImportanceEstimator, WeightedSample
from surrel.surrogates.error_draws import DRAWS, ErrorField, half_width

#: With fewer effective samples than this, another likelihood is too unlike the one that was sampled to be judged.
_FEWEST_EFFECTIVE = 20


def beta_shifts(
    likelihood: Likelihood, failures: list[WeightedSample], safe: list[WeightedSample]
) -> tuple[float, float]:
    """Return how far the surrogate's error may move β down (at most 0) and up, at 95%; NaN if that is unknown."""
    u = np.vstack([block.u for block in failures + safe])
    log_weights = np.concatenate([block.log_weights for block in failures + safe])
    n_failures = sum(len(block.u) for block in failures)
    predicted, std = likelihood.predict(u)

    def log_likelihood(outputs: Array, error: Array | None) -> Array:
        values = likelihood.score(u, outputs, error)
        return np.where(values[:, VIOLATION] <= 0, values[:, LOG_LIKELIHOOD], -np.inf)

    def reweighted(log_likelihoods: Array) -> tuple[float, float]:
        """Return β, and the effective number of samples on the side that has fewer."""
        of_failures, of_safe = np.split(log_weights + log_likelihoods, [n_failures])
        failing = ImportanceEstimator().add_logs(of_failures, sum(block.n for block in failures))
        surviving = ImportanceEstimator().add_logs(of_safe, sum(block.n for block in safe))
        beta = -float(ndtri_exp(log_expit(failing.log_mean - surviving.log_mean)))
        return beta, min(failing.effective_size, surviving.effective_size)

    # Allowing for the error makes the likelihood flatter than the true model's, and lower where the error is large.
    sampled = log_likelihood(predicted, std)
    without_error = log_likelihood(predicted, None)
    not_lowered = sampled + likelihood.log_likelihood_drop(u, std)
    betas, sizes = np.array([reweighted(each) for each in (sampled, without_error, not_lowered)]).T
    if sizes.min() < _FEWEST_EFFECTIVE:
        return math.nan, math.nan

    # Each draw of the error is smooth over the inputs, and correlated between outputs.
    field = ErrorField(likelihood.runner)
    waves = field.waves(likelihood.to_x(u))
    root = likelihood.error_correlation_root()
    assert std is not None
    errors = (std[:, : root.shape[1]] * (waves @ (field.amplitudes(len(root), draw) @ root)) for draw in range(DRAWS))
    moved = (likelihood.with_output_errors(predicted, error) for error in errors)
    drawn = np.array([reweighted(log_likelihood(quantities, None))[0] for quantities in moved])
    margin = half_width(drawn - betas[1])
    return float(betas.min() - margin - betas[0]), float(betas.max() + margin - betas[0])
