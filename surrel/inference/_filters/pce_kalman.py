"""The Kalman update of polynomial chaos coefficients."""

from typing import Any, ClassVar

import numpy as np

from surrel.base import checks
from surrel.base.checks import Seed
from surrel.inference._filters.approximation import (
    AVERAGED_SPREAD,
    NORMAL_SHAPE,
    SAMPLES,
    KalmanAnalysis,
    gain,
    square_root,
    standardised,
    whitener,
)
from surrel.inference._likelihood.measurements import Measurements
from surrel.inference._posterior import Posterior
from surrel.probability.families import Normal
from surrel.probability.inputs import Inputs

_RUNS, _RUNS_PER_INPUT = 128, 15  # enough for a sparse expansion of low degree
_ERROR_POINTS = 512  # over which the expansion's own error is averaged


class PceKalmanResult(Posterior):
    """The result of `pce_kalman`; see `Posterior`."""

    method: ClassVar[str] = "pce_kalman"
    title: ClassVar[str] = "PCE Kalman filter"
    _method_errors = (NORMAL_SHAPE, AVERAGED_SPREAD)


def pce_kalman(
    model: Any,
    inputs: Inputs,
    measurements: Measurements,
    *,
    n: int | None = None,
    degree: int | None = None,
    check: bool = True,
    seed: Seed = None,
) -> PceKalmanResult:
    """Update the coefficients of a polynomial chaos of the measured outputs, with no sampling error.

    The outputs are expanded in Hermite polynomials of standard normal space. The gain, and the posterior's mean
    and covariance in that space, follow from the coefficients alone. What the expansion misses counts as error.

    Parameters
    ----------
    model, inputs, measurements, check, seed
        As for `kalman`.
    n : int, optional
        The runs that the expansion is fitted to. By default 128, or 15 for each input.
    degree : int, optional
        As for `surrogates.PolynomialChaos`. By default the runs choose it.

    Returns
    -------
    PceKalmanResult
        Its `samples` are drawn from the updated expansion. Not converged if its mean contradicts the data or the
        prior, or if many runs fail.

    Notes
    -----
    It is the best update that is linear in the readings. On a nonlinear model its std is an average over all
    readings that the prior allows, not that for the readings at hand.

    References
    ----------
    Matthies, Zander, Rosić and Litvinenko (2016), Bayesian parameter estimation via filtering and functional
    approximations, arXiv:1611.09293.

    Examples
    --------
    >>> import surrel as sr
    >>> prior = sr.Inputs({"q": sr.Normal(mean=1.5, std=0.5)})
    >>> reading = sr.inference.Measurements(11, std=0.55)
    >>> posterior = sr.inference.pce_kalman(lambda q: 1 + 5 * q, prior, reading, seed=1)
    >>> round(posterior.mean["q"], 1), round(posterior.std["q"], 1)
    (2.0, 0.1)
    """
    from surrel.surrogates import PolynomialChaos

    analysis = KalmanAnalysis("pce_kalman", model, inputs, measurements, check, seed)
    likelihood, dim = analysis.likelihood, analysis.dim
    runs = max(_RUNS, _RUNS_PER_INPUT * dim) if n is None else checks.count("n", n, dim + 5, 1e6)
    degree = None if degree is None else checks.count("degree", degree, most=30)
    germs = Inputs({f"u{j}": Normal(mean=0, std=1) for j in range(dim)})
    u, residuals = analysis.successful(analysis.normal_points(runs), dim + 4)
    # Numbered outputs would be fitted as one curve, which would move the points of the check in users' stores.
    by_reading = {f"reading {j + 1}": column for j, column in enumerate(residuals.T)}
    chaos = PolynomialChaos(germs, degree, log=False).fit(u, by_reading)
    # In the orthonormal basis an input is its own first-degree term, and the expansion may lack some of those.
    indices, coefficients = chaos.indices_[1:], chaos.coefficients_.reshape(-1, len(by_reading))
    linear = np.where(indices.sum(axis=1, keepdims=True) == 1, indices, 0).astype(float)
    of_inputs = np.vstack([linear, np.diag(1 - linear.sum(axis=0))])
    of_outputs = np.vstack([coefficients[1:], np.zeros((dim, coefficients.shape[1]))])
    germ = analysis.normal_points(SAMPLES)
    missed = np.nan_to_num(chaos.predict(germ[:_ERROR_POINTS], return_std=True)[1] ** 2).mean(axis=0).ravel()
    mean = np.zeros(dim)
    for _ in range(2 if likelihood.on_surrogate else 1):  # the surrogate's error counts where the posterior is
        white = whitener(likelihood.errors.covariance(np.diag(missed) + likelihood.surrogate_covariance(mean[None])))
        weights = gain(of_inputs, of_outputs @ white)
        mean = -coefficients[0] @ white @ weights
    # U′ = U − K (Y + error), term by term. Covariances are sums over the terms that are not constant.
    updated = np.vstack([of_inputs - of_outputs @ white @ weights, weights])
    noise = analysis.rng.standard_normal((SAMPLES, len(weights)))
    u = germ - (chaos.predict(germ).reshape(SAMPLES, -1) @ white + noise) @ weights
    # The samples give the shape, and take their mean and covariance from the updated coefficients.
    root = square_root(updated)
    scores = np.linalg.solve(root.T, (u - u.mean(axis=0)).T).T
    return PceKalmanResult(**analysis.fields(mean + standardised(scores) @ root))
