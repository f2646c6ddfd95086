"""The failure probability given measurements."""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.display import Table
from surrel.base.errors import SurrelError
from surrel.base.results import DETAIL
from surrel.inference._likelihood.likelihood import MISFIT, G, Likelihood
from surrel.inference._likelihood.measurements import Measurements
from surrel.inference._posterior_checks import PosteriorChecks
from surrel.inference._readings_fit import ReadingsFit, readings_tables
from surrel.inference._samplers.chains import MOST_EFFECTIVE, populate
from surrel.inference._updated.estimator import FAILED_RUN, UpdatedPfEstimator
from surrel.inference._updated.failure_search import FailureSearch, search
from surrel.inference._updated.likelihood_error import beta_shifts
from surrel.models.runner import Runner
from surrel.probability.inputs import Inputs
from surrel.reliability.estimator import means_collapse, rests_on_failed_runs
from surrel.reliability.results import SamplingResult, beta_of
from surrel.reliability.surrogate_error import ErrorBand

_MOST_DISAGREEMENT = math.log(5)  # between the log masses from the particles and from importance sampling
_SAFETY = 2  # on a probability that only the particles, or only a bound on the likelihood, can give
#: With no failure, pf is below this many times the last level's probability if a search met one, and otherwise below
#: this many particles' share of it: the 95% bound of 3, for chains that count a tenth of their length.
_FOUND_FACTOR, _UNSEEN_PARTICLES = 10, 30
_RESERVED_SHARE = 0.25  # of the runs, that the searches leave for importance sampling
_EDGE_COV, _EDGE_RUNS, _EDGE_PROBES = 0.05, 500_000, 100  # for β at an edge of a surrogate's error band
#: A surrogate's error at the measurements gets a warning if it may move β by more: a factor of about 2 in pf.
_NOTABLE_SHIFT = 0.15


class UpdatedReliabilityResult(SamplingResult):
    """The result of `updated_reliability`; see `SamplingResult`. `n_runs` counts the runs of g and of the model.

    Attributes
    ----------
    readings : dict
        As in a `Posterior`.
    """

    method: ClassVar[str] = "updated_reliability"
    title: ClassVar[str] = "Updated reliability"
    readings: dict[str, ReadingsFit] = field(default_factory=dict, metadata=DETAIL)

    def _tables(self) -> list[Table]:
        return [*super()._tables(), *readings_tables(self.readings)]


def updated_reliability(
    g: Any,
    model: Any,
    inputs: Inputs,
    measurements: Measurements,
    *,
    target_cov: float = 0.02,
    budget: int = 5_000_000,
    failed_runs: str = "unknown",
    seed: Seed = None,
) -> UpdatedReliabilityResult:
    """Estimate pf given the measurements, however small it is.

    Particles find the failures that the data leave likely: by subset levels of g from the posterior, by tempering
    from the prior's failures, and from a widened posterior. Fresh importance samples around all of them then give
    pf, so its interval rests on independent draws.

    Parameters
    ----------
    g
        The limit state, as any kind of model with one output.
    model
        What predicts the measurements; None if they concern the inputs alone.
    inputs : Inputs
        The prior, with every input of both `g` and `model`.
    measurements : Measurements
        Any kind, such as ``Measurements(observed="capacity > 120")`` for a survived proof load.
    target_cov : float
        Stop at this coefficient of variation of pf.
    budget : int
        The most runs to spend, of g and of the model together.
    failed_runs : {"unknown", "collapse"}
        For runs of g, as in `reliability.monte_carlo`. Where the model fails among the failures, the likelihood is
        unknown: `pf` takes the greatest that there is, and the interval spans both readings.
    seed : int, optional

    Returns
    -------
    UpdatedReliabilityResult
        Not converged short of the target, if no failure is found, if the particles and the importance samples
        disagree, or if the prior cannot explain the data.

    Notes
    -----
    It takes about 1e5 runs, so use surrogates for expensive models. The interval cannot show a failure region that
    no search reached. `beta_range` covers a surrogate's error both in g and in the predicted measurements. It is NaN
    if that error exceeds the readings' own, or if the posterior lies outside the surrogate's runs.

    References
    ----------
    Au and Beck (2001), Estimation of small failure probabilities in high dimensions by subset simulation,
    Probabilistic Engineering Mechanics 16(4). Del Moral, Doucet and Jasra (2006), Sequential Monte Carlo samplers,
    JRSS B 68(3).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"R": sr.Normal(mean=10, std=1.5), "S": sr.Normal(mean=4, std=1)})
    >>> tested = sr.inference.Measurements({"R": 9.8}, std=0.5)
    >>> result = sr.inference.updated_reliability(sr.LimitState("R - S"), None, inputs, tested, seed=1)
    >>> round(result.beta, 1)
    5.3
    """
    target_cov = checks.between("target_cov", target_cov, 0, 1)
    collapse = means_collapse(failed_runs)
    budget = checks.count("budget", budget, 2000)
    rng = checks.generator(seed)
    if budget > MOST_EFFECTIVE and target_cov < MOST_EFFECTIVE**-0.5:
        raise SurrelError(
            f"A target_cov of {target_cov:g} takes more than {MOST_EFFECTIVE:,} runs, and so hours or days. Raise it, "
            f"or keep budget at most {MOST_EFFECTIVE:,}."
        )
    likelihood = Likelihood(model, inputs, measurements)
    runner = Runner(g, likelihood.runner.inputs)
    findings = PosteriorChecks(likelihood)
    runner.g(np.zeros((1, runner.space.dim)))  # a fault in g should show before any long search
    analysis = _UpdatedAnalysis(runner, likelihood, budget, rng)
    posterior, gradual = analysis.posterior, analysis.gradual
    findings.conflict_in(posterior.points.u, posterior.points.values[:, MISFIT], gradual)
    surrogate_holds = findings.surrogate(posterior.points.u)
    found, estimator = analysis.estimate(target_cov)
    findings.failed_runs_around(posterior.points.u, estimator.failed_share, rng, analysis.runs_left())
    findings.residuals_around(posterior.points.u, analysis.runs_left())
    pf, interval = analysis.pf_and_interval(found, estimator, collapse, findings)
    n_runs = likelihood.n_runs + runner.n_runs
    if estimator.has_failures and not (gradual and estimator.reached(target_cov)):
        findings.fail(
            f"The CoV is {estimator.cov:.3g} (target: {target_cov:g}) and rests on "
            f"{estimator.failing.effective_size:,.0f} effective failures after {n_runs:,} runs. Raise budget."
        )
    if not gradual:
        interval = (0.0, 1.0)
    if runner.n_failed_runs:
        certain_share = math.exp(estimator.certain.log_mean - estimator.failing.log_mean)
        undecided = not collapse and rests_on_failed_runs(1.0, certain_share)
        reading = "count as collapse" if collapse else "pf counts them as failures. The interval spans both readings"
        findings.warn(f"{runner.n_failed_runs:,} runs of g failed, and {reading}.", fail=undecided)
    counts: dict[str, Any] = {
        "n_runs": n_runs,
        "n_failed_runs": likelihood.runner.n_failed_runs + runner.n_failed_runs,
        "on_surrogate": likelihood.on_surrogate or runner.model.surrogate is not None,
    }
    findings.notes += runner.model.warnings()
    beta_range = analysis.beta_range(estimator, interval, findings)
    return UpdatedReliabilityResult(
        pf=pf,
        beta=beta_of(pf),
        beta_range=beta_range if surrogate_holds else (math.nan, math.nan),
        extrapolated=findings.extrapolated,
        interval=interval,
        cov=estimator.cov,
        readings=findings.readings,
        **findings.result_fields() | counts,
    )


class _UpdatedAnalysis:
    """A limit state and a likelihood that share one budget, with a population of the posterior."""

    def __init__(self, runner: Runner, likelihood: Likelihood, budget: int, rng: np.random.Generator) -> None:
        self._runner, self._likelihood, self._budget = runner, likelihood, budget
        self.posterior, self.gradual = populate(likelihood, None, lambda: self.runs_left() / 2, rng)
        self.posterior.refit()

    def runs_left(self) -> float:
        """Return at how many more points both can be run."""
        return (self._budget - self._runner.n_runs - self._likelihood.n_runs) // 2

    def estimate(self, target_cov: float, edge: float = 0.0) -> tuple[FailureSearch, UpdatedPfEstimator]:
        """Search and sample: for g, or with an `edge` of ±1 for that edge of a surrogate's error band."""

        def limit_state(u: Array) -> Array:
            u = u[:, : self._runner.space.dim]
            g = self._runner.g(u, remember=False)
            if edge:
                g = g + edge * ErrorBand(self._runner).half_width(u)
            return np.where(np.isnan(g), FAILED_RUN, np.clip(g, FAILED_RUN / 2, -FAILED_RUN))

        def evaluate(u: Array) -> Array:
            values = self._likelihood.evaluate(u)
            values[:, G] = limit_state(u)
            return values

        reserve = _RESERVED_SHARE * self.runs_left()
        self.posterior.runs_left = lambda: self.runs_left() - reserve
        found = search(self.posterior, evaluate, limit_state)
        estimator = UpdatedPfEstimator(evaluate, self.posterior.rng, self.runs_left)
        estimator.sample(found.proposal, self.posterior.kernel.proposal, target_cov)
        return found, estimator

    def pf_and_interval(
        self, found: FailureSearch, estimator: UpdatedPfEstimator, collapse: bool, findings: PosteriorChecks
    ) -> tuple[float, tuple[float, float]]:
        """Return pf and its interval, with room for what the importance samples may have missed, and say why."""
        posterior = self.posterior
        lower, upper = estimator.interval(collapse)
        evidence = max(float(np.logaddexp(estimator.failing.log_mean, estimator.safe.log_mean)), -1e300)

        def probability(log_mass: float) -> float:
            return math.exp(min(0.0, log_mass - evidence))

        by_particles = max(found.masses, default=-math.inf)
        if not estimator.has_failures:
            factor = _FOUND_FACTOR if found.masses else _UNSEEN_PARTICLES / len(posterior.points.u)
            upper = min(1.0, math.exp(found.bound - posterior.log_mass) * factor)
            findings.fail(
                f"No failure was found that agrees with the evidence. pf is below about {upper:.1e}, unless a failure "
                "region was missed. It is zero if a survived load is the greatest that can come."
            )
        elif by_particles > estimator.failing.log_mean + _MOST_DISAGREEMENT:
            upper = min(1.0, _SAFETY * max(upper, probability(by_particles)))
            findings.fail(
                f"The particles give pf {probability(by_particles):.2e}, far more than the importance samples, which "
                "may have missed part of the failure region. The interval spans both."
            )
        if posterior.log_mass > evidence + _MOST_DISAGREEMENT:
            lower *= math.exp(evidence - posterior.log_mass) / _SAFETY
            findings.fail("The importance samples miss part of the posterior, so pf may be too high.")
        hidden = probability(max(found.unknown, estimator.unknown.log_mean) + estimator.greatest_log_likelihood)
        if hidden:
            upper = min(1.0, upper + _SAFETY * hidden)
            findings.warn(
                "The model fails at some points where g may be at or below zero, so their likelihood is unknown. They "
                f"count with the greatest there is, which adds {hidden:.1e} to pf. The interval spans both readings.",
                fail=hidden > estimator.pf,
            )
        return min(1.0, estimator.pf + hidden), (lower, upper)

    def beta_range(
        self, estimator: UpdatedPfEstimator, interval: tuple[float, float], findings: PosteriorChecks
    ) -> tuple[float, float] | None:
        """Return the range of β under the errors of all surrogates, or None if there is none."""
        in_g, in_model = self._runner.model.surrogate, self._likelihood.runner.model.surrogate
        if in_g is None and in_model is None:
            return None
        sampled = np.array([beta_of(interval[1]), beta_of(interval[0])])
        ends = sampled if in_g is None else self._range_of_g(estimator, sampled, findings)
        if in_model is not None:
            shifts = self._shifts_by_likelihood(estimator, findings)
            if in_g is in_model and self._likelihood.measurements._values is None:
                # A surrogate that overrates a capacity learns less from a proof load. So the two errors work
                # against each other, and the larger one counts.
                ends = np.array([np.minimum(ends, sampled + shifts)[0], np.maximum(ends, sampled + shifts)[1]])
            else:
                ends = ends + shifts
        return float(ends[0]), float(ends[1])

    def _range_of_g(self, estimator: UpdatedPfEstimator, sampled: Array, findings: PosteriorChecks) -> Array:
        """Return β for both edges of the error band of a surrogate in g. These evaluations do not count as runs."""
        band, dim = ErrorBand(self._runner), self._runner.space.dim
        lower = upper = math.nan
        if not np.isnan(band.half_width(self.posterior.points.u[:_EDGE_PROBES, :dim])).any():
            lower = min(beta_of(self._interval_at_edge(-1.0)[1]), sampled[0])
            upper = max(beta_of(self._interval_at_edge(1.0)[0]), sampled[1])
        point = estimator.likeliest_failure
        effect = band.effect(np.zeros((0, dim)) if point is None else point[None, :dim], (lower, upper))
        findings.extrapolated |= effect.extrapolated
        findings.notes += effect.warnings
        return np.array([lower, upper])

    def _interval_at_edge(self, edge: float) -> tuple[float, float]:
        self._budget += 2 * max(0, _EDGE_RUNS - int(self.runs_left()))
        found, estimator = self.estimate(_EDGE_COV, edge)
        return self.pf_and_interval(found, estimator, True, PosteriorChecks(self._likelihood))[1]

    def _shifts_by_likelihood(self, estimator: UpdatedPfEstimator, findings: PosteriorChecks) -> Array:
        """Return how far the error of a surrogate that predicts the measurements may move β down and up."""
        if not estimator.has_failures:
            return np.full(2, np.nan)
        down, up = beta_shifts(self._likelihood, estimator.kept_failures, estimator.kept_safe)
        advice = self._likelihood.runner.model.add_runs(
            "Fit the surrogate only on the inputs that the model receives, and add runs near the posterior and near "
            "the design point."
        )
        if math.isnan(down + up):
            findings.warn(
                "The surrogate's error in the measured outputs changes the likelihood so much that its effect on beta "
                f"is unknown. {advice}"
            )
        elif max(-down, up) > _NOTABLE_SHIFT:
            findings.warn(
                "The surrogate's error in the measured outputs can pass for evidence, and may move beta by "
                f"{down:+.2f} to {up:+.2f}. {advice}"
            )
        return np.array([down, up])
