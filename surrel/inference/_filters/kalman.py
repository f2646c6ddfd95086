"""The linearised (extended) Kalman filter."""

from dataclasses import field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.errors import SurrelError
from surrel.base.results import DETAIL
from surrel.inference._filters.approximation import NORMAL_SHAPE, SAMPLES, KalmanAnalysis, gain, square_root, whitener
from surrel.inference._filters.modes import DIFFERENCE_STEP
from surrel.inference._likelihood.gaussian import ReadingErrors
from surrel.inference._likelihood.likelihood import Likelihood
from surrel.inference._likelihood.measurements import Measurements
from surrel.inference._posterior import Posterior
from surrel.inference._posterior_checks import is_beyond_prior
from surrel.probability.designs import normal_design
from surrel.probability.distribution import normal_rule
from surrel.probability.inputs import Inputs, NormalSpace

_LEAST_MOVE = 0.005  # of the mean, in prior standard deviations, that is worth a new linearisation


class KalmanResult(Posterior):
    """The result of `kalman`; see `Posterior`.

    Attributes
    ----------
    history : tuple of dict
        With `sequential`: after each reading, its "output" and "value", and the "mean" and "std" by input name.
    """

    method: ClassVar[str] = "kalman"
    title: ClassVar[str] = "Kalman filter"
    _method_errors = (replace(NORMAL_SHAPE, description="the linearisation of the model"), NORMAL_SHAPE)
    history: tuple[dict[str, Any], ...] = field(default=(), metadata=DETAIL)


def kalman(
    model: Any,
    inputs: Inputs,
    measurements: Measurements,
    *,
    sequential: bool = False,
    check: bool = True,
    seed: Seed = None,
) -> KalmanResult:
    """Update with the model linearised at the prior's median, in 2d + 1 runs.

    The update is made in standard normal space, so no input leaves the range of its distribution.

    Parameters
    ----------
    model, inputs, measurements
        As for `mcmc`, but only readings with a known error.
    sequential : bool, default False
        Take the readings one at a time, repeat by repeat. Before each, the model is linearised again at the
        latest mean, for all readings so far.
    check : bool, default True
        Spend 113 more runs on comparing the result with the true posterior density, and on looking for a second
        mode; a sign of one takes up to 75(d + 1) more. Without them, nothing warns of a model that is too nonlinear.
    seed : int, optional
        For the samples and the check.

    Returns
    -------
    KalmanResult
        Not converged if its mean contradicts the data or the prior, or if many runs fail.

    Notes
    -----
    It is exact if the outputs are linear in standard normal space, and can be many standard deviations off if not.

    References
    ----------
    Kalman (1960), A new approach to linear filtering and prediction problems, Journal of Basic Engineering 82(1).

    Examples
    --------
    >>> import surrel as sr
    >>> prior = sr.Inputs({"q": sr.Normal(mean=1.5, std=0.5)})
    >>> reading = sr.inference.Measurements(11, std=0.55)
    >>> posterior = sr.inference.kalman(lambda q: 1 + 5 * q, prior, reading, seed=1)
    >>> round(posterior.mean["q"], 1), round(posterior.std["q"], 1)
    (2.0, 0.1)
    """
    analysis = KalmanAnalysis("kalman", model, inputs, measurements, check, seed)
    likelihood = analysis.likelihood
    sequential = checks.flag("sequential", sequential)
    tangent = _Tangent.at(likelihood, np.zeros(likelihood.dim))
    readings = likelihood.errors.readings
    history = []
    mean = tangent.point
    for count in range(1 if sequential else len(readings.values), len(readings.values) + 1):
        if np.abs(mean - tangent.point).max() > _LEAST_MOVE and not is_beyond_prior(mean[None]):
            tangent = _Tangent.at(likelihood, mean)
        mean, root = _update(likelihood, tangent, count)
        if sequential:
            reading = {"output": readings.names[readings.which[count - 1]], "value": float(readings.values[count - 1])}
            history.append(reading | _moments(likelihood.space, mean, root))
    return KalmanResult(history=tuple(history), **analysis.fields(mean + analysis.normal_points(SAMPLES) @ root))


class _Tangent(NamedTuple):
    """The residuals at a point, and their (dim, m) slopes."""

    point: Array
    residuals: Array
    slopes: Array

    @classmethod
    def at(cls, likelihood: Likelihood, point: Array) -> "_Tangent":
        steps = DIFFERENCE_STEP * np.eye(likelihood.dim)
        residuals = likelihood.residuals(np.vstack([point, point + steps, point - steps]))
        centre = residuals[0]
        up, down = np.split(residuals[1:], 2)
        slopes = (up - down) / (2 * DIFFERENCE_STEP)
        for one_sided in (up - centre, centre - down):
            slopes = np.where(np.isnan(slopes), one_sided / DIFFERENCE_STEP, slopes)
        if np.isnan(slopes).any() or np.isnan(centre).any():
            raise SurrelError(
                f"The model fails at or around {likelihood.space.point(point)}, so it cannot be linearised there. Use "
                f"ensemble_kalman or mcmc. {' '.join(likelihood.runner.model.warnings())}".strip()
            )
        return cls(point, centre, slopes)


def _update(likelihood: Likelihood, tangent: _Tangent, count: int) -> tuple[Array, Array]:
    """Return the mean and a square root of the covariance, given the first `count` readings."""
    whole = likelihood.errors
    errors = ReadingErrors(whole.readings.first(count))
    read = np.unique(whole.readings.which[:count])
    identity = np.eye(likelihood.dim)
    units = whole.std[read] / errors.std
    at_origin = (tangent.residuals - tangent.point @ tangent.slopes)[read] * units + errors.residuals(whole.best[read])
    mean = tangent.point
    for _ in range(2 if likelihood.on_surrogate else 1):  # the surrogate's error counts where the posterior is
        added = likelihood.surrogate_covariance(mean[None])[np.ix_(read, read)] * np.outer(units, units)
        white = whitener(errors.covariance(added))
        slopes = (tangent.slopes[:, read] * units) @ white
        weights = gain(identity, slopes)
        mean = -at_origin @ white @ weights
    # The covariance in Joseph's form (I − HK)ᵀ(I − HK) + KᵀK, which rounding cannot make negative.
    return mean, square_root(np.vstack([identity - slopes @ weights, weights]))


def _moments(space: NormalSpace, mean: Array, root: Array) -> dict[str, dict[str, float]]:
    """Return the inputs' means and stds by quadrature."""
    if space.inputs.copulas:
        scores = space.scores(mean + normal_design(SAMPLES, len(root), "sobol", np.random.default_rng(0)) @ root).T
        weights = np.full(SAMPLES, 1 / SAMPLES)
    else:  # each input's own normal score is normal
        factor = space.normal_factor()
        nodes, weights = normal_rule()
        scores = (factor @ mean)[:, None] + np.linalg.norm(root @ factor.T, axis=0)[:, None] * nodes
    x = np.array([space.inputs[name].from_normal(z) for name, z in zip(space.names, scores, strict=True)])
    means = x @ weights
    return {
        "mean": space.point(mean) | dict(zip(space.names, means.tolist(), strict=True)),
        "std": space.by_name(np.sqrt((x - means[:, None]) ** 2 @ weights)),
    }
