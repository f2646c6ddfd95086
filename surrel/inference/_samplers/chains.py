"""Running chains from a tempered population until their diagnostics are good."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.progress import Progress
from surrel.inference._likelihood.likelihood import MISFIT, Likelihood
from surrel.inference._posterior import posterior_fields
from surrel.inference._posterior_checks import PosteriorChecks, is_beyond_prior
from surrel.inference._samplers.diagnostics import GOOD_RHAT, ChainDiagnostics
from surrel.inference._samplers.metropolis import MetropolisKernel, Particles, Stage
from surrel.inference._samplers.population import Population
from surrel.probability.designs import normal_design
from surrel.sampling.mixture import Mixture

CHAINS = 128
_FEWEST_PARTICLES, _PARTICLES_PER_INPUT = 2000, 40  # enough to fit several full covariances
_MOVES_IN_BUDGET, _FEWEST_AFFORDED = 10, 20  # a small budget gets fewer particles, so that they can move so often
_FEWEST_STEPS, _FIRST_STEPS = 8, 120
_BURN_IN = 10  # one draw in so many is dropped from the start; the chains begin in the posterior
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.1, 1.25, 4  # on the length that the chains seem to need, and its bounds
_MOST_VALUES = 10_000_000  # that are kept; beyond it the chains are thinned
#: Chains start again with a new mixture if they fall so many times short, with so few effective draws for each step,
#: and the budget allows so many times their length. The mixture is fitted to so many draws.
_SLOW_SHORTFALL, _SLOW_EFFICIENCY, _REFIT_ROOM, _REFIT_DRAWS = 3, 0.15, 8, 12_000
_MOST_REFITS, _REFIT_GROWTH = 3, 1.5
#: The most effective samples that may be asked for: hours of work on the simplest model.
MOST_EFFECTIVE = 10**9
_COPIES = 10  # of the particles, that a step and the fit of a proposal hold at once

#: Takes points one step on with a kernel.
Step = Callable[[MetropolisKernel, Particles], Particles]


def populate(
    likelihood: Likelihood, n: int | None, runs_left: Callable[[], float], rng: np.random.Generator
) -> tuple[Population, bool]:
    """Return `n` particles of the posterior, and whether the budget let them get there gradually."""
    n = n or max(_FEWEST_PARTICLES, _PARTICLES_PER_INPUT * likelihood.dim)
    n = int(min(n, max(runs_left() // _MOVES_IN_BUDGET, _FEWEST_AFFORDED)))
    checks.fits_in_memory(f"{n:,} particles", _COPIES * n * likelihood.dim)
    u = np.ascontiguousarray(normal_design(n, likelihood.dim, "lhs", rng))
    kernel = MetropolisKernel(likelihood.evaluate, Stage(), Mixture.standard(likelihood.dim, full_covariance=True))
    population = Population(Particles(u, likelihood.evaluate(u)), kernel, rng, runs_left)
    if not population.restrict("violation"):
        raise likelihood.unexplained()
    gradual = population.temper()
    if population.kernel.stage.power < 1:
        raise likelihood.unexplained()
    return population, gradual


class Chains(NamedTuple):
    """Draws as (chains, steps, ...) arrays, with the share of failed runs among the proposals for them."""

    u: Array
    values: Array
    diagnostics: ChainDiagnostics
    failed_share: float


class ChainSampler:
    """The course that `mcmc` and `smc` share: temper a population, then run chains from it."""

    def __init__(self, likelihood: Likelihood, particles: int | None, ess: Any, budget: Any, seed: Seed) -> None:
        self.likelihood = likelihood
        self.rng = checks.generator(seed)
        self._ess = checks.count("ess", ess, 100, MOST_EFFECTIVE)
        self._budget = checks.count("budget", budget, 200)
        self.population, self._gradual = populate(likelihood, particles, self.runs_left, self.rng)
        self.findings = PosteriorChecks(likelihood)

    def runs_left(self) -> int:
        return self._budget - self.likelihood.n_runs

    def run(self, count: int, step: Step | None = None, reserve: int = 0) -> Chains:
        """Run `count` chains, and leave `reserve` runs unspent. The kernel is fixed for all draws that are kept."""
        population, likelihood = self.population, self.likelihood

        def steps_left() -> float:
            return (self.runs_left() - reserve) / count

        population.refit()
        population.move()
        if steps_left() < _FEWEST_STEPS or not self._gradual:
            return self._chains([population.points], since=(0, 0))
        points = population.points.take(np.resize(self.rng.permutation(len(population.points.u)), count))
        kept: list[Particles] = []
        length, stride, refits = _FIRST_STEPS, 1, 0
        start = likelihood.n_runs, likelihood.n_without_likelihood
        with Progress("Markov chains") as bar:
            while True:
                while len(kept) < length and steps_left() >= stride:
                    for _ in range(stride):
                        kernel = population.kernel
                        points = step(kernel, points) if step else kernel.step(points, self.rng)[0]
                    kept.append(points)
                    bar.advance(stride * count)
                chains = self._chains(kept[len(kept) // _BURN_IN :], since=start)
                shortfall = chains.diagnostics.shortfall(self._ess)
                if shortfall <= 1 or steps_left() < stride:
                    return chains
                inefficient = chains.diagnostics.ess.min() < _SLOW_EFFICIENCY * stride * chains.u[..., 0].size
                can_refit = refits < _MOST_REFITS and steps_left() > _REFIT_ROOM * length
                if shortfall > _SLOW_SHORTFALL and inefficient and can_refit:
                    self._refit(chains.u.reshape(-1, likelihood.dim))
                    refits += 1
                    kept = []
                    start = likelihood.n_runs, likelihood.n_without_likelihood
                    length = math.ceil(_REFIT_GROWTH * length)
                    continue
                length = math.ceil(length * min(max(_MARGIN * shortfall, _LEAST_GROWTH), _MOST_GROWTH))
                while length * (points.u.size + points.values.size) > _MOST_VALUES and length > _FIRST_STEPS:
                    kept = kept[::2]
                    stride *= 2
                    length = math.ceil(length / 2)

    def _chains(self, steps: list[Particles], since: tuple[int, int]) -> Chains:
        """Return the chains of these steps. `since` has the counts of all runs and of failed ones before them."""
        u, values = (np.stack(part, axis=1) for part in zip(*steps, strict=True))
        failed_share = (self.likelihood.n_without_likelihood - since[1]) / (self.likelihood.n_runs - since[0])
        return Chains(u, values, ChainDiagnostics.of(u), failed_share)

    def _refit(self, draws: Array) -> None:
        """Fit the proposal to the draws so far, which are many more than the particles, and to the particles."""
        draws = np.vstack([self.rng.permutation(draws)[:_REFIT_DRAWS], self.population.points.u])
        self.population.refit(draws)
        self.population.move()
        self.population.refit(draws)

    def has_mixed(self, chains: Chains) -> bool:
        """Return whether the chains have reached the posterior, and their diagnostics are good."""
        return self._gradual and chains.u.shape[1] > 1 and chains.diagnostics.shortfall(self._ess) <= 1

    def fields(self, chains: Chains) -> dict[str, Any]:
        """Check the chains and the runs, and return the fields of a `SampledPosterior`."""
        findings, diagnostics = self.findings, chains.diagnostics
        spent = f"After {self.likelihood.n_runs:,} runs"
        std_error = float(diagnostics.std_error.max())
        if not self._gradual or chains.u.shape[1] == 1:
            remedy = "" if is_beyond_prior(self.population.points.u) else " Raise budget, or update on a surrogate."
            findings.fail(f"{spent} the samples have not reached the posterior, and must not be used.{remedy}")
        elif diagnostics.shortfall(self._ess) > 1:
            findings.fail(
                f"{spent} split R-hat is {diagnostics.rhat.max():.3f} (wanted: at most {GOOD_RHAT}) and the "
                f"effective sample size {diagnostics.least_ess:,.0f} (wanted: {self._ess:,}). Raise budget. A "
                "posterior on a thin, curved ridge mixes slowly: fix one of the inputs that the data cannot tell apart."
            )
        elif std_error > 2 / math.sqrt(self._ess):  # about three times that of normal draws
            findings.warn(
                f"A small mode or a long tail leaves a std uncertain by {2 * std_error:.0%}. Use the intervals instead."
            )
        u = chains.u.reshape(-1, self.likelihood.dim)
        findings.failed_runs_around(u, chains.failed_share, self.rng, self.runs_left())
        return self.posterior_fields(chains)

    def posterior_fields(self, chains: Chains) -> dict[str, Any]:
        """Check the posterior against the prior and the readings, and return those fields."""
        findings, diagnostics = self.findings, chains.diagnostics
        u = chains.u.reshape(-1, self.likelihood.dim)
        findings.conflict_in(u, chains.values[..., MISFIT].ravel(), self._gradual)
        findings.surrogate(u)
        findings.residuals_around(u, self.runs_left())
        fields = posterior_fields(self.likelihood, u, findings, float(diagnostics.ess.min()))
        names = self.likelihood.coordinate_names
        return fields | {
            "chains": fields["samples"].reshape(*chains.u.shape[:2], -1),
            "rhat": dict(zip(names, diagnostics.rhat.tolist(), strict=False)),
            "ess": {name: round(ess) for name, ess in zip(names, diagnostics.ess.tolist(), strict=False)},
        }
