"""The classifier of where an output jumps, or where the model breaks down."""

from collections.abc import Callable, Iterator

import numpy as np

from surrel.base.checks import Array
from surrel.learning.outputs.bounds import SWEEPS, expectation_propagation, of_sites, one_sided
from surrel.learning.outputs.fitting import Context
from surrel.sampling.clustering import squared_distances
from surrel.surrogates.emulation import WarpedProcess, responses, warped_kernel

#: The log variance and the log rate of the classifier's bends, from a plane to small islands. None is favoured: a
#: plane that only just parts the runs is far too sure of itself.
_CLASSIFIER_KERNELS = ((-5.0, 0.0), (-1.0, 0.0), (3.0, 0.5), (3.0, 1.5))
_CLASSIFIER_NOISE = 1e-5  # a variance
_REMOTE_RUN_PENALTY = 0.1  # for each standard deviation from the origin, as a share of how sure a run's sign is
_LEAST_LOG_RELEVANCE = -6
_RELEVANCE_PENALTY = 2.0  # in log-likelihood, for telling the inputs apart
_LOG_RELEVANCES_ACROSS = (-1.2, -2.4)  # of the other directions, beside that of a guide
_GUIDE_RUNS, _GUIDE_PROBES, _GUIDE_SPREAD = 8, 20, 0.3  # the nearest to the boundary, and the points around each

#: A function of points in normal space whose slope may show the direction of a boundary.
Guide = Callable[[Array], Array]


def fit_classifier(context: Context, u: Array, positive: Array, guide: Guide) -> tuple[responses.Smooth, float]:
    """Return a process that is positive at some runs and negative at the others, as flat as they allow, and its nll.

    A sign tells little. But a structure mostly snaps or breaks down where its response reaches a limit, so the boundary
    may follow the contours of that response, the `guide`. The likelihood decides whether it does.
    """
    space, settings, rng = context
    order = rng.permutation(len(u))
    signs = np.where(positive[order], 1.0, -1.0)
    probes = _probes(u, positive, rng) if settings.guided_classifier and space.dim > 1 else u[:0]
    at_probes = guide(probes)
    fits = []
    for physical in space.forms:
        z = space.variables(u[order], physical)
        for rotation, log_relevance in _geometries(z, signs, space.variables(probes, physical), at_probes):
            turned = z if rotation is None else z @ rotation
            nll, theta = _likeliest_kernel(turned, signs, log_relevance, is_guided=rotation is not None)
            fits.append((nll, physical, rotation, turned, theta))
    nll, physical, rotation, turned, theta = min(fits, key=lambda fit: fit[0])
    return responses.Smooth(_classifier(turned, signs, theta), physical, rotation=rotation), nll


def _likeliest_kernel(z: Array, signs: Array, log_relevance: Array, is_guided: bool) -> tuple[float, Array]:
    fits = []
    for log_variance, log_rate in _CLASSIFIER_KERNELS:
        theta = warped_kernel.classifier_parameters(log_relevance, log_variance, log_rate, bends_alike=is_guided)
        _, nll = _sites(z, signs, np.zeros(len(z)), warped_kernel.prior_covariance(z, theta), sweeps=1)
        fits.append((nll + _RELEVANCE_PENALTY * log_relevance.any(), theta))
    return min(fits, key=lambda fit: fit[0])


def _probes(u: Array, positive: Array, rng: np.random.Generator) -> Array:
    """Return points around the positive runs that are nearest to the others."""
    distances = squared_distances(u[positive], u[~positive]).min(axis=1, initial=np.inf)
    nearest = np.repeat(u[positive][np.argsort(distances)[:_GUIDE_RUNS]], _GUIDE_PROBES, axis=0)
    return nearest + _GUIDE_SPREAD * rng.standard_normal(nearest.shape)


def _geometries(z: Array, signs: Array, probes: Array, guide: Array) -> Iterator[tuple[Array | None, Array]]:
    """Yield rotations of the variables, each with the log relevance of its axes."""
    dim = z.shape[1]
    yield None, np.zeros(dim)
    yield None, _by_slope(z, signs)
    if len(probes) > dim and np.isfinite(guide).all() and np.ptp(guide):
        slopes = np.linalg.lstsq(np.c_[probes, np.ones(len(probes))], guide)[0][:dim]
        rotation = np.linalg.svd(slopes[:, None])[0]
        for across in _LOG_RELEVANCES_ACROSS:
            yield rotation, _normalised(np.r_[0.0, np.full(dim - 1, across)])


def _sites(z: Array, signs: Array, mean: Array, covariance: Array, sweeps: int = SWEEPS) -> tuple[Array, float]:
    """Return the soft observations that stand for the signs of a normal vector, and −log of their probability."""
    zeros = np.zeros(len(z))
    bounds = *one_sided(zeros, signs), zeros + _CLASSIFIER_NOISE
    kept, values, variances, nll = expectation_propagation(mean, covariance, *bounds, sweeps)
    return np.column_stack([z[kept], values, variances]), nll


def _classifier(z: Array, signs: Array, theta: Array) -> WarpedProcess:
    sites, _ = _sites(z, signs, np.zeros(len(z)), warped_kernel.prior_covariance(z, theta))
    return _with_fixed_size(of_sites(sites, theta), z, signs)


def _with_fixed_size(process: WarpedProcess, z: Array, signs: Array) -> WarpedProcess:
    """Return a classifier with its value fixed at a run near the origin whose sign is about the surest.

    Signs leave its size open. A normal approximation turns that into a chance that it changes sign everywhere, which
    would swamp a small pf.
    """
    mean, std = process.predict(z)
    fixed = int(np.argmax(signs * mean / std / (1 + _REMOTE_RUN_PENALTY * np.linalg.norm(z, axis=1))))
    covariance = warped_kernel.prior_covariance(z, process.theta)
    slopes = covariance[fixed] / (covariance[fixed, fixed] + _CLASSIFIER_NOISE)
    sites, _ = _sites(z, signs, slopes * mean[fixed], covariance - np.outer(slopes, covariance[fixed]))
    return of_sites(np.vstack([sites, np.r_[z[fixed], mean[fixed], _CLASSIFIER_NOISE]]), process.theta)


def _by_slope(z: Array, signs: Array) -> Array:
    """Return each input's log relevance, by the square of its slope in a ridge regression of the signs."""
    slopes = np.abs(np.linalg.solve(z.T @ z + np.eye(z.shape[1]), z.T @ (signs - signs.mean()))) + 1e-12
    return _normalised(np.maximum(2 * np.log(slopes / slopes.max()), _LEAST_LOG_RELEVANCE))


def _normalised(log_relevance: Array) -> Array:
    return log_relevance - np.log(np.mean(np.exp(2 * log_relevance))) / 2
