"""How far pf may be off through the emulator's error, and which runs would remove most of that."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from surrel.base.checks import Array
from surrel.learning.variance_reduction import Stakes, best_candidates, correlation_root
from surrel.probability.distribution import Z95
from surrel.reliability._assess.sampling import Density
from surrel.reliability._assess.surrogate import MOST_SCORE, LimitStateSurrogate
from surrel.sampling.importance import ImportanceEstimator, resample
from surrel.surrogates.emulation import responses

_BAND = 2.5  # standard deviations within which a point may yet fail
_FAILURE_POINTS, _SURFACE_POINTS = 200, 50  # the latter on either side
_CANDIDATES = 300  # points of uncertain sign; their joint errors take time n³
_REALISATIONS = 400  # which leaves ten beyond each end of the interval
_GOVERNING_DRAWS = 24  # that show how often a run at a point would reveal a mode
_SHARE_STDS = 2.0  # by which each process is moved alone, to find its share of the error

# The emulator's account of its own error is only a model, so an interval is wider by this factor.
_ERROR_FACTOR = 1.5
# If none of n samples fails, pf is below about 3 / n at 95%. The final sampling has at least 10,000.
_RULE_OF_THREE, _FINAL_SAMPLES = 3, 10_000
_UNSAMPLED_FACTOR = 3  # on a pf that only the final sampling found
_CERTAIN_FAILURE = 0.999


class Choice(NamedTuple):
    """Points to run, and the probability of a wrong sign that they are expected to remove."""

    u: Array
    gain: float


class PfUncertainty:
    """A weighted sample of all that may be failure, and the pf of many realisations of g that agree with the runs.

    Attributes
    ----------
    pf, cov : float
        The probability of the region where the surrogate fails, and the CoV of its sampling.
    lower, median, upper : float
        The 2.5%, 50% and 97.5% points of pf over the realisations.
    least, most : float
        pf if the surrogate is two standard deviations off in the same direction everywhere.
    misclassified : float
        The expected probability of the points that the surrogate puts on the wrong side, noise apart.
    failures, surface : numpy.ndarray
        Equally likely points of the surrogate's failure region, and points on both sides of its surface.
    """

    def __init__(
        self, surrogate: LimitStateSurrogate, density: Density, failed_runs: Array, rng: np.random.Generator
    ) -> None:
        self._surrogate = surrogate
        self.region, u, weights = density.cover(lambda u: surrogate.shifted(u, -_BAND), failed_runs, rng)
        points = surrogate.space.points(u)
        lower, upper = surrogate.band(points, 2, with_noise=False)
        margin = surrogate.margin(points, points.mean)
        fails = margin <= 0
        self.pf = float(weights @ fails)
        self.cov = ImportanceEstimator().add(weights * fails).cov
        self.least, self.most = float(weights @ (upper <= 0)), float(weights @ (lower <= 0))
        self.failures = u[resample(weights * fails, _FAILURE_POINTS, rng)[0]]
        self.surface = _nearest_on_both_sides(u, margin)
        self.misclassified = float(weights @ _wrong_sign(surrogate, points, with_noise=False))

        # The candidates are drawn by the root of the probability of a wrong sign, which is about its deviation.
        wrong_sign = _wrong_sign(surrogate, points, with_noise=True)
        chances = _shares(weights * np.sqrt(wrong_sign))
        if surrogate.jumps or surrogate.breakdown:  # a classifier learns only from runs whose side is open
            chances += _shares(np.sqrt(weights) * wrong_sign) / 2
        picked, counts = resample(chances, _CANDIDATES, rng)
        self._u, self._weights, self._wrong_sign = u[picked], weights[picked] * counts, wrong_sign[picked]
        self._points = surrogate.space.points(self._u)
        processes = surrogate.processes if len(picked) else ()
        self._correlations = {process: process.correlation(self._points) for process in processes}
        self._realisations = {process: self._realised(process, rng) for process in processes}
        self.lower, self.median, self.upper = self._quantiles(fails[picked])

    def _std(self, process: responses.Process) -> Array:
        factor = 1.0 if self._surrogate.is_classifier(process) else self._surrogate.std_factor
        return factor * self._points.predict(process).std

    def _realised(self, process: responses.Process, rng: np.random.Generator) -> Array:
        mean, _, noise = self._points.predict(process)
        for_error, for_noise = rng.standard_normal((2, _REALISATIONS, len(self._u)))
        root = correlation_root(self._correlations[process])
        return mean + self._std(process) * (for_error @ root.T) + noise * for_noise

    def _quantiles(self, fails: Array) -> list[float]:
        if not self._realisations:
            return [min(self.pf, 1.0)] * 3
        realised_fails = self._surrogate.margin(self._points, self._realisations.__getitem__) <= 0
        pfs = self.pf + (realised_fails.astype(float) - fails) @ self._weights
        return np.clip(np.quantile(pfs, [0.025, 0.5, 0.975]), self.least / 2, 1.0).tolist()

    @property
    def relative_error(self) -> float:
        """The longer side of the interval, or half the distance of its median from pf, as a share of pf."""
        error = max(self.upper - self.median, self.median - self.lower, abs(self.median - self.pf) / 2)
        return error / max(self.pf, 1e-300)

    def interval(self, pf: float, cov: float, allowance: float, is_precise: bool) -> tuple[float, float, float]:
        """Return a sampled pf and the ends of its interval, to which `allowance` is added as a share of pf.

        If the emulator is precise, pf is moved to the median of what the runs allow. If not, the interval also holds
        an emulator that errs to one side everywhere.
        """
        if not pf or not self.pf:
            return pf, 0.0, min(1.0, max(self.upper, self.most, self.region.rough, _UNSAMPLED_FACTOR * pf))
        if pf == 1 and self.least > _CERTAIN_FAILURE:
            return 1.0, 1 - _RULE_OF_THREE / _FINAL_SAMPLES, 1.0
        lower, upper, median = min(self.lower, self.pf), max(self.upper, self.pf), self.pf
        if is_precise:
            median = float(np.clip(self.median, lower, upper))
        else:
            lower, upper = min(lower, self.least), max(upper, self.most)
        pf *= median / self.pf
        # The errors add up as independent ones in log pf.
        others = math.hypot(Z95 * cov, allowance)
        down = math.hypot(_ERROR_FACTOR * math.log(median / max(lower, 1e-100 * median)), others)
        up = math.hypot(_ERROR_FACTOR * math.log(upper / median), others)
        return min(pf, 1.0), min(pf, 1.0) * math.exp(-down), min(pf * math.exp(min(up, 300)), 1.0)

    def best_runs(self, count: int, among: Collection[responses.Process] | None = None) -> Choice:
        """Return up to `count` points, each the one that removes most uncertainty once those before it are known.

        At stake at a point are the probability that it stands for, that of a wrong sign there, and each process's part
        in that. With `among`, a run reveals only those processes.
        """
        processes = [process for process in self._correlations if among is None or process in among]
        if not processes:
            return Choice(self._u[:0], 0.0)
        shares, revealed = self._error_shares(), self._chances_of_revealing()
        stakes = [
            Stakes(
                correlation=self._correlations[process],
                noise=(self._points.predict(process).noise / (self._std(process) + 1e-150)) ** 2 + 1e-6,
                at_stake=self._weights * self._wrong_sign * shares[process],
                revealed=revealed[process],
            )
            for process in processes
        ]
        chosen, gain = best_candidates(stakes, count)
        return Choice(self._u[chosen], gain)

    def _error_shares(self) -> dict[responses.Process, Array]:
        """Return each process's share of the variance of the margin, by moving it alone."""
        surrogate, points = self._surrogate.without_steps, self._points
        middle = surrogate.margin(points, points.mean)
        variances = {}
        for moved in self._correlations:
            ends = [points.mean(moved) + sign * _SHARE_STDS * self._std(moved) for sign in (-1, 1)]
            margins = [surrogate.margin(points, _replacing(points.mean, moved, end)) for end in ends]
            towards_zero = np.where(middle > 0, middle - np.minimum(*margins), np.maximum(*margins) - middle)
            variances[moved] = np.maximum(towards_zero, 0) ** 2 + 1e-30
        total = sum(variances.values())
        return {process: variance / total for process, variance in variances.items()}

    def _chances_of_revealing(self) -> dict[responses.Process, Array]:
        """Return how likely a run is to show each process. Of several modes, it shows only the one that governs.

        Of a classifier it shows only the sign, which on average removes the share φ(z)² / (Φ(z) Φ(−z)) of the variance.
        """
        chances = dict.fromkeys(self._correlations, np.ones(len(self._u)))
        for classifier in filter(self._surrogate.is_classifier, self._correlations):
            mean, std, _ = self._points.predict(classifier)
            z = np.clip(mean / std, -MOST_SCORE, MOST_SCORE)
            chances[classifier] = np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))

        def drawn(process: responses.Process) -> Array:
            return self._realisations[process][:_GOVERNING_DRAWS]

        for output in self._surrogate.without_steps.outputs.values():
            for process in output.processes if len(output.processes) > 1 else ():
                if not self._surrogate.is_classifier(process):
                    nudged = _replacing(drawn, process, drawn(process) + 1e-6)
                    chances[process] = (output.value(nudged) != output.value(drawn)).mean(axis=0)
        return chances


def _shares(values: Array) -> Array:
    return values / max(values.sum(), 1e-300)


def _replacing(latent: responses.Latent, replaced: responses.Process, values: Array) -> responses.Latent:
    return lambda process: values if process is replaced else latent(process)


def _wrong_sign(surrogate: LimitStateSurrogate, points: responses.Points, with_noise: bool) -> Array:
    scores = surrogate.sign_scores(points, with_noise)
    return np.where(scores < MOST_SCORE, ndtr(-scores), 0.0)


def _nearest_on_both_sides(u: Array, margin: Array) -> Array:
    order = np.argsort(margin)
    n_failing = int(np.count_nonzero(margin <= 0))
    count = min(_SURFACE_POINTS, n_failing, len(u) - n_failing)
    return u[order[n_failing - count : n_failing + count]]
