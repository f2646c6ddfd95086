"""Tempered sequential Monte Carlo, and the evidence."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from surrel.base import checks
from surrel.base.checks import Seed
from surrel.inference._likelihood.likelihood import Likelihood
from surrel.inference._likelihood.measurements import Measurements
from surrel.inference._posterior import SampledPosterior
from surrel.inference._samplers.chains import CHAINS, Chains, ChainSampler
from surrel.inference._samplers.diagnostics import rhat_and_ess
from surrel.inference._samplers.metropolis import POSTERIOR, Particles
from surrel.probability.inputs import Inputs

_FEWEST_PARTICLES, _PARTICLES_PER_INPUT = 4000, 60  # more than for mcmc, as the evidence rests on them too
#: Bridge sampling takes at most so many runs, one in so many of those that are left, and so many steps of each chain.
_BRIDGE_RUNS, _BRIDGE_PART, _BRIDGE_STEPS = 10_000, 5, 400
#: The two log evidences may differ by a + b standard errors. That of the stages assumes perfect mixing, so b is large.
_ALLOWED_GAP, _ALLOWED_ERRORS = 0.3, 8


class SmcResult(SampledPosterior):
    """The result of `smc`; see `SampledPosterior`.

    Attributes
    ----------
    log_evidence, log_evidence_error : float
        The log density of the data under the prior, and its standard error. It depends on the units of the
        readings; the difference between two models of the same readings, the log Bayes factor, does not.
    """

    method: ClassVar[str] = "smc"
    title: ClassVar[str] = "Sequential Monte Carlo"
    log_evidence: float
    log_evidence_error: float


def smc(
    model: Any,
    inputs: Inputs,
    measurements: Measurements,
    *,
    particles: int | None = None,
    ess: int = 5000,
    budget: int = 3_000_000,
    seed: Seed = None,
) -> SmcResult:
    """Carry particles from the prior to the posterior by tempering, and find the evidence for the model.

    Each stage raises the power of the likelihood until the effective number of particles halves, resamples them
    and moves them. At the posterior some go on as chains, as in `mcmc`. The evidence from the stages is then
    refined by bridge sampling, and the two estimates check each other.

    Parameters
    ----------
    model, inputs, measurements, ess, budget, seed
        As for `mcmc`.
    particles : int, optional
        By default 4,000, or 60 for each input. More of them find smaller modes.

    Returns
    -------
    SmcResult
        Not converged where `mcmc` would not be, or if the two estimates of the evidence disagree.

    Notes
    -----
    It takes tens of thousands of runs. The evidence depends strongly on the width of the prior, so compare only
    models whose priors are meant.

    References
    ----------
    Del Moral, Doucet and Jasra (2006), Sequential Monte Carlo samplers, JRSS B 68(3). Meng and Wong (1996),
    Simulating ratios of normalizing constants via a simple identity, Statistica Sinica 6.

    Examples
    --------
    >>> import surrel as sr
    >>> prior = sr.Inputs({"q": sr.Normal(mean=1.5, std=0.5)})
    >>> reading = sr.inference.Measurements(11, std=0.55)
    >>> posterior = sr.inference.smc(lambda q: 1 + 5 * q, prior, reading, seed=1)
    >>> round(posterior.mean["q"], 1), round(posterior.std["q"], 1)
    (2.0, 0.1)
    """
    likelihood = Likelihood(model, inputs, measurements)
    sampler, chains, evidence = sample_with_evidence(likelihood, particles, ess, budget, seed)
    return SmcResult(log_evidence=evidence.log_evidence, log_evidence_error=evidence.error, **sampler.fields(chains))


class Evidence(NamedTuple):
    log_evidence: float
    error: float


def sample_with_evidence(
    likelihood: Likelihood, particles: int | None, ess: int, budget: int, seed: Seed
) -> tuple[ChainSampler, Chains, Evidence]:
    """Temper the particles, run chains from them, and estimate the evidence in two ways."""
    if particles is None:
        particles = max(_FEWEST_PARTICLES, _PARTICLES_PER_INPUT * likelihood.dim)
    sampler = ChainSampler(likelihood, checks.count("particles", particles, 50, 1e6), ess, budget, seed)
    reserve = min(_BRIDGE_RUNS, 2 * int(ess), sampler.runs_left() // _BRIDGE_PART)
    chains = sampler.run(CHAINS, reserve=reserve)
    staged, staged_error = sampler.population.log_mass, math.sqrt(sampler.population.variance)
    log_evidence, error = _bridge(sampler, chains, reserve) or (staged, staged_error)
    if abs(log_evidence - staged) > _ALLOWED_GAP + _ALLOWED_ERRORS * math.hypot(staged_error, error):
        sampler.findings.fail(
            f"The log evidence is {staged:.2f} from the stages, but {log_evidence:.2f} from bridge sampling. A mode "
            "may have been lost or found late. Raise particles."
        )
    return sampler, chains, Evidence(log_evidence, error)


def _bridge(sampler: ChainSampler, chains: Chains, n: int) -> tuple[float, float] | None:
    """Return the log evidence and its error, by Meng and Wong's optimal bridge between chains and `n` proposals."""
    if chains.u.shape[1] == 1:
        return None
    proposal = sampler.population.kernel.proposal
    u = proposal.sample(n, sampler.rng)
    stride = max(1, chains.u.shape[1] // _BRIDGE_STEPS)
    kept = Particles(*(part[:, ::stride].reshape(-1, part.shape[2]) for part in (chains.u, chains.values)))
    # The log weights w of the proposals and of the chains.
    drawn = POSTERIOR.log_density(Particles(u, sampler.likelihood.evaluate(u))) - proposal.log_density(u)
    sampled = POSTERIOR.log_density(kept) - proposal.log_density(kept.u)
    if not np.isfinite(drawn).any():
        return None
    # With r the ratio of their effective sizes, Z solves: mean of rw / (rw + Z) = r × mean of Z / (rw + Z).
    log_r = math.log(min(chains.diagnostics.ess.min(), len(sampled)) / n)

    def imbalance(log_z: float) -> float:
        return expit(drawn + log_r - log_z).mean() - math.exp(log_r) * expit(log_z - log_r - sampled).mean()

    bracket = min(sampled.min(), drawn.max()) - 50, max(sampled.max(), drawn.max()) + 50
    log_z = brentq(imbalance, *bracket)
    left, right = expit(drawn + log_r - log_z), expit(log_z - log_r - sampled)
    if not min(left.mean(), right.mean()) > 1e-100:
        return None
    size = rhat_and_ess(right.reshape(len(chains.u), -1))[1]
    return log_z, math.sqrt(left.var() / left.mean() ** 2 / n + right.var() / right.mean() ** 2 / size)
