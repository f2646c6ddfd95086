"""What the Kalman family shares: the linear update, and the check of its result against the model."""

import math
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.error_sources import ErrorSource
from surrel.base.errors import SurrelError
from surrel.inference._filters.modes import has_several_modes
from surrel.inference._likelihood.likelihood import LOG_LIKELIHOOD, MISFIT, Likelihood
from surrel.inference._posterior import posterior_fields
from surrel.inference._posterior_checks import PosteriorChecks, is_beyond_prior
from surrel.probability.cases import FOR_UPDATING, refuse_steps
from surrel.probability.designs import normal_design
from surrel.sampling.mixture import log_prior

#: How many samples stand for a posterior that is known in closed form.
SAMPLES = 8192
_CHECK_POINTS = 32  # at which the true posterior density is computed
_COPIES = 6  # of the samples and their outputs, that an update holds at once
#: The std of the log ratio of the true posterior density to the update's. An offset of one posterior std gives 1, and
#: a std that is 20% off gives 0.3. But so does a slight bend that leaves every mean and std as it is.
_MOST_SPREAD = 0.3
_GROSS_SPREAD = 2.0  # beyond this, the model is too curved for a second linear update to be a test
_MOST_CHANGE = 0.15  # that a second update may make to a mean, in stds, or to the logarithm of a std
_RARE_CONFLICT = 0.01  # more readily than in the samplers, as these updates are at their worst far out in the prior
_ADVICE = "Use mcmc or smc."

NORMAL_SHAPE = ErrorSource("approximation", "a linear update, which takes the posterior as normal", remedy=_ADVICE)
AVERAGED_SPREAD = ErrorSource("approximation", "a spread that is averaged over all possible readings", remedy=_ADVICE)


def whitener(covariance: Array) -> Array:
    """Return the matrix that gives rows of errors with this covariance unit, independent entries."""
    return solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True).T


def gain(inputs: Array, outputs: Array) -> Array:
    """Return the (m, dim) Kalman gain K = (C_yy + I)⁻¹ C_yu, for errors of unit covariance.

    The arguments are square roots: ``inputs.T @ outputs`` is the cross-covariance and ``outputs.T @ outputs`` that
    of the outputs. Neither is formed, so a very precise reading loses no digits.
    """
    left, values, right = np.linalg.svd(outputs, full_matrices=False)
    return (right.T * (values / (1 + values**2))) @ (left.T @ inputs)


def square_root(rows: Array) -> Array:
    """Return a square matrix with the same ``.T @`` product as these rows."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def standardised(z: Array, against: Array | None = None) -> Array:
    """Return draws with exactly zero mean, unit covariance and no correlation with `against`, if there is room."""
    known = np.ones((len(z), 1)) if against is None else np.column_stack([np.ones(len(z)), against])
    if len(z) < 2 * (known.shape[1] + z.shape[1]):
        return z - z.mean(axis=0)
    basis = np.linalg.qr(known)[0]
    z = z - basis @ (basis.T @ z)
    return z @ whitener(z.T @ z / len(z))


def _update_holds(u: Array, points: Array, residuals: Array) -> bool:
    """Return whether the samples `u` have the means and stds that follow from a linear fit to the model around them.

    `residuals` are the whitened ones at `points`. What the fit misses counts as error.
    """
    n, dim = points.shape
    if n < 2 * (dim + 1):
        return False
    terms = np.column_stack([np.ones(n), points])
    coefficients = np.linalg.lstsq(terms, residuals)[0]
    missed = (residuals - terms @ coefficients) / math.sqrt(n - dim - 1)
    coefficients = coefficients @ whitener(np.eye(residuals.shape[1]) + missed.T @ missed)
    at_origin, slopes = coefficients[0], coefficients[1:]
    weights = gain(np.eye(dim), slopes)
    mean = -at_origin @ weights
    std = np.linalg.norm(np.vstack([np.eye(dim) - slopes @ weights, weights]), axis=0)
    changes = np.r_[(u.mean(axis=0) - mean) / std, np.log(u.std(axis=0) / std)]
    return bool(np.abs(changes).max() <= _MOST_CHANGE)


class KalmanAnalysis:
    """One analysis by a method of the Kalman family."""

    def __init__(self, method: str, model: Any, inputs: Any, measurements: Any, check: Any, seed: Seed) -> None:
        self.likelihood = likelihood = Likelihood(model, inputs, measurements)
        refuse_steps(likelihood.prior, method, FOR_UPDATING)
        for given, what in (
            (measurements._discrepancies, "allow for a discrepancy"),
            (likelihood.unknowns, "infer the size of an error"),
            (likelihood.conditions, "use an observed inequality"),
            (measurements._log_likelihood is not None, "use a log_likelihood"),
            (measurements._detection is not None, "use a probability of detection"),
        ):
            if given:
                raise SurrelError(f"{method} needs readings with a known normal error, and cannot {what}. {_ADVICE}")
        self.dim = likelihood.dim
        self.rng = checks.generator(seed)
        self._check = checks.flag("check", check)
        self.findings = PosteriorChecks(likelihood)

    def normal_points(self, n: int) -> Array:
        """Return evenly spread standard normal points with exact first and second moments."""
        checks.fits_in_memory(f"{n:,} samples", _COPIES * n * (self.dim + len(self.likelihood.runner.output_names)))
        return standardised(normal_design(n, self.dim, "sobol", self.rng))

    def successful(self, u: Array, least: int) -> tuple[Array, Array]:
        """Run the model, and return the points at which it ran with their residuals."""
        residuals = self.likelihood.residuals(u)
        ran = ~np.isnan(residuals[:, 0])
        if ran.sum() < least:
            reasons = " ".join(self.likelihood.runner.model.warnings())
            raise SurrelError(f"Only {ran.sum():,} of {len(u):,} runs succeeded: too few to update. {reasons}".strip())
        return u[ran], residuals[ran]

    def whitener_at(self, u: Array) -> Array:
        """Return the whitener of the readings' errors, with a surrogate's typical error at these points."""
        return whitener(self.likelihood.errors.covariance(self.likelihood.surrogate_covariance(u)))

    def fields(self, u: Array) -> dict[str, Any]:
        """Check samples of the update, and return the fields of a `Posterior`."""
        likelihood, findings = self.likelihood, self.findings
        failed_share = likelihood.n_without_likelihood / likelihood.n_runs
        if self._check and not is_beyond_prior(u):
            failed_share = max(failed_share, self._check_shape(u))
            self._check_modes(u)
        else:
            findings.conflict(u.mean(axis=0), 0.0, rare=_RARE_CONFLICT)
        findings.failed_runs(failed_share)
        findings.surrogate(u)
        return posterior_fields(likelihood, u, findings, len(u))

    def _check_shape(self, u: Array) -> float:
        """Compare the true posterior density with the normal one of these moments. Return the share of failed runs."""
        mean = u.mean(axis=0)
        z = np.vstack([np.zeros(self.dim), self.normal_points(_CHECK_POINTS)])
        root = square_root(u - mean) / math.sqrt(len(u))
        points = mean + z[:, : len(root)] @ root
        values, predicted = self.likelihood.evaluate_with_quantities(points)
        ratios = values[:, LOG_LIKELIHOOD] + log_prior(points) - log_prior(z)
        ran = np.isfinite(ratios)
        spread = float(ratios[ran].std()) if ran.sum() > 2 else math.inf
        self.findings.residuals(points, predicted)
        residuals = self.likelihood.errors.residuals(predicted[ran][:, self.likelihood.errors.readings.columns])
        not_normal = spread > _GROSS_SPREAD or (
            spread > _MOST_SPREAD and not _update_holds(u, points[ran], residuals @ self.whitener_at(points))
        )
        if not_normal:
            degree = "far from" if spread > 1 else "not quite"
            self.findings.warn(
                f"The true posterior is {degree} the normal one that this update gives (their log ratio varies by "
                f"{spread:.3g}). The model is not linear enough here, so the mean and std may be wrong. {_ADVICE}"
            )
        distance = mean @ mean + (values[0, MISFIT] if ran[0] else 0.0)
        other_cause = ", or else this update has missed them" if not_normal else ""
        self.findings.conflict(mean, distance, rare=_RARE_CONFLICT, other_cause=other_cause)
        return 1 - float(ran.mean())

    def _check_modes(self, u: Array) -> None:
        """Look for a second mode.

        A surrogate's error is held at its size around the samples `u`. Where it grows beyond the runs anything fits
        the data, and that is no mode.
        """
        white = self.whitener_at(u[:: math.ceil(len(u) / _CHECK_POINTS)])
        if has_several_modes(lambda points: self.likelihood.residuals(points) @ white, self.dim, self.rng):
            self.findings.warn(
                "Separate parts of the prior fit the data, so the posterior may have two or more modes, or a curved "
                f"ridge. This method can show neither. {_ADVICE}"
            )
