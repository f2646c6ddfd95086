"""Independent passes of the subset sampler, pooled until the estimate is good enough."""

import math
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array, fits_in_memory
from surrel.base.progress import Progress
from surrel.models.runner import Runner
from surrel.probability.cases import Case, cases_of
from surrel.probability.distribution import Z95
from surrel.reliability.estimator import failed_runs_notes, lognormal_interval, rests_on_failed_runs
from surrel.reliability.results import Checkpoint
from surrel.sampling.subset import SubsetRun, subset_run

DEFAULT_BUDGET, DEFAULT_COV = 2_000_000, 0.1
#: Samples in a level: at least, at most in the first pass, and as many as a later pass should have.
_LEAST_SIZE, _FIRST_SIZE, _LATER_SIZE = 100, 2000, 500
_FIRST_LEVELS = 8  # that the first pass leaves room for in the budget
_MOST_VALUES = 4_000_000  # in one level
#: Beside all earlier passes, a new one is worth making from this size, is wanted from this, and is at most this.
_USEFUL_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 0.05, 0.25, 10
_MARGIN = 1.1  # on the samples that the target seems to need
_LARGEST_COV = 0.5  # beyond this, the logarithm of an estimate is no longer nearly normal
#: So many samples of a chain count as one: for an event that none met, and for the share of failed runs.
_CHAIN_LENGTH, _CORRELATION_LENGTH = 10, 5
_NEGLIGIBLE_SHARE = 1e-3  # of pf; a case that is less likely than this is not sampled


class SubsetEstimate(NamedTuple):
    """A probability, its coefficient of variation and its 95% interval."""

    pf: float
    cov: float
    interval: tuple[float, float]


class Passes:
    """Passes on g = sign · (output − offset). A failed run counts as failure: its g is −∞.

    Later passes are larger rather than many, as a large pass is less likely to lose a region on the way down.
    """

    def __init__(self, runner: Runner, sign: float = 1.0, offset: float = 0.0) -> None:
        self._runner, self._sign, self._offset = runner, sign, offset
        self.runs: list[SubsetRun] = []
        self.history: list[Checkpoint] = []
        self.nearest: Array | None = None  # the failing sample nearest to the origin

    def sample(self, budget: int, target_cov: float | None, rng: np.random.Generator) -> "Passes":
        """Add passes until P(g ≤ 0) has the target CoV, or another would not fit into the budget."""
        runner = self._runner
        if target_cov is None:  # every value of g is kept
            fits_in_memory(f"Subset simulation with a budget of {budget:,} and no target_cov", budget)
        size = min(budget, _FIRST_SIZE, max(_LEAST_SIZE, budget // _FIRST_LEVELS))
        with Progress("Subset simulation", None if target_cov else budget, most=budget, counts_runs=True) as bar:

            def g(u: Array) -> Array:
                values = self._sign * (runner.g(u, remember=False) - self._offset)
                bar.advance(len(u))
                return np.where(np.isnan(values), -np.inf, np.maximum(values, -np.finfo(float).max))

            while size:
                self._keep(subset_run(g, runner.space.dim, size, rng, budget=budget - runner.n_runs))
                size = self._next_size(budget - runner.n_runs, target_cov)
        return self

    def _next_size(self, runs_left: int, target_cov: float | None) -> int:
        """Return the samples a level for another pass, or 0 if none is needed or would help."""
        last, cov, done = self.runs[-1], self.below(0.0).cov, sum(self._sizes)
        has_chains = len(last.levels) > 1
        stuck = (has_chains and not last.reached) or (not last.pf and len(self.runs) > 1)
        if stuck or (target_cov and cov <= target_cov):
            return 0
        wanted = math.inf
        if target_cov:  # the CoV is infinite if no sample has failed
            wanted = done * max(_LEAST_GROWTH, (min(cov, 10) / target_cov) ** 2 - 1) * _MARGIN
        affordable = runs_left / (len(last.levels) + has_chains)
        most = min(affordable, _MOST_GROWTH * done, _MOST_VALUES // self._runner.space.dim)
        size = int(min(max(wanted, _LATER_SIZE), most))
        return size if size >= max(_LEAST_SIZE, _USEFUL_GROWTH * done) else 0

    def _keep(self, run: SubsetRun) -> None:
        """Keep a pass without its points, which at hundreds of inputs would fill the memory."""
        candidates = run.failures if self.nearest is None else np.vstack([run.failures, self.nearest])
        if len(candidates):
            self.nearest = candidates[np.argmin(np.linalg.norm(candidates, axis=1))].copy()
        self.runs.append(run.without_points())
        pf, _, interval = self.below(0.0)
        self.history.append(Checkpoint(self._runner.n_runs, pf, *interval))

    @property
    def _sizes(self) -> list[int]:
        return [len(run.levels[0].g) for run in self.runs]

    def below(self, value: float) -> SubsetEstimate:
        """Return P(g ≤ value). Its CoV is that within the passes, or that between them if larger."""
        shares = np.array(self._sizes) / sum(self._sizes)
        pfs, covs = np.array([run.below(value) for run in self.runs]).T
        pf = float(shares @ pfs)
        if pf == 0:
            return SubsetEstimate(0.0, math.inf, (0.0, min(self._ceiling(run) for run in self.runs)))
        if pf > 1 - 1e-12:
            return SubsetEstimate(1.0, 0.0, (0.05 ** (1 / sum(self._sizes)), 1.0))
        within = shares**2 @ (np.maximum(pfs, pf) * np.where(pfs > 0, covs, 1.0)) ** 2
        between = shares @ (pfs - pf) ** 2 / (len(pfs) - 1) if len(pfs) > 1 else 0.0
        cov = math.sqrt(max(within, (within + between) / 2)) / pf
        return SubsetEstimate(pf, cov, lognormal_interval(pf, cov))

    @staticmethod
    def _ceiling(run: SubsetRun) -> float:
        """Return the 95% upper bound 3 / n on an event that none of n independent samples met."""
        last = run.levels[-1]
        return min(1.0, last.probability * 3 / len(last.g) * (_CHAIN_LENGTH if len(run.levels) > 1 else 1))

    def _without_failed_runs(self, value: float) -> tuple[float, float]:
        """Return P(g ≤ value) if the failed runs are safe, and the lower end of its interval."""
        estimate = self.below(value)
        events = np.concatenate([run.level_of(value).g[run.level_of(value).g <= value] for run in self.runs])
        real = int(np.isfinite(events).sum())
        if real == len(events):
            return estimate.pf, estimate.interval[0]
        pf = estimate.pf * real / len(events)
        cov_of_share = math.sqrt(_CORRELATION_LENGTH * (1 - real / len(events)) / max(real, 1))
        return pf, pf * math.exp(-Z95 * math.hypot(estimate.cov, cov_of_share))

    def reported(self, value: float, collapse: bool) -> SubsetEstimate:
        """Return P(g ≤ value). Unless failed runs mean `collapse`, its interval spans both readings of them."""
        pf, cov, (lower, upper) = self.below(value)
        return SubsetEstimate(pf, cov, (lower if collapse else self._without_failed_runs(value)[1], upper))

    def convergence(self, target_cov: float | None, collapse: bool, where: str = "") -> tuple[bool, list[str]]:
        """Return whether the estimate of P(g ≤ 0) is converged, and the warnings on it."""
        pf, cov, (_, upper) = self.below(0.0)
        pf_if_safe = pf if collapse else self._without_failed_runs(0.0)[0]
        notes = failed_runs_notes(self._runner, collapse, pf_if_safe)
        if pf == 0:
            shortfall = f"No sample failed. Unless a failure region was missed, pf is below {upper:.2e}."
        elif cov > (target_cov or _LARGEST_COV):
            goal = f"above the target of {target_cov:g}" if target_cov else "too large for the interval to be sure"
            shortfall = f"The CoV is {cov:.3g} after {self._runner.n_runs:,} runs, {goal}."
        else:
            return not rests_on_failed_runs(pf, pf_if_safe), notes
        return False, [f"{where}{shortfall} Raise budget.", *notes]


class _PassesByCase(Passes):
    """Passes for each case of the inputs with steps, as no slope of g leads from one case to another."""

    def __init__(self, runner: Runner, sign: float, offset: float, cases: list[Case]) -> None:
        super().__init__(runner, sign, offset)
        self._cases = cases
        self._sampled: list[tuple[Case, Passes]] = []

    def sample(self, budget: int, target_cov: float | None, rng: np.random.Generator) -> Passes:
        """Sample each case roughly, and then those that hold much of pf until the total meets the target."""
        runner = self._runner
        for k, case in enumerate(self._cases):
            own_budget = (budget - runner.n_runs) // (len(self._cases) - k) or budget - runner.n_runs
            if not own_budget or case.probability < _NEGLIGIBLE_SHARE * sum(self._contributions()):
                break
            self._sampled.append((case, Passes(runner, self._sign, self._offset)))
            self._add_passes(k, own_budget, target_cov and max(target_cov, _LARGEST_COV), rng)
        contributions = self._contributions()
        for k in np.argsort(contributions)[::-1]:
            if target_cov and contributions[k] and budget - runner.n_runs >= _FIRST_LEVELS * _LEAST_SIZE:
                # These CoVs give the total Σ (share · CoV)² = target² Σ share.
                wanted = target_cov * math.sqrt(sum(contributions) / contributions[k]) / _MARGIN
                if self._sampled[k][1].below(0.0).cov > wanted:
                    self._add_passes(int(k), budget - runner.n_runs, wanted, rng)
        case, leading = self._sampled[int(np.argmax(self._contributions()))]
        if leading.nearest is not None:
            self.nearest = case.in_whole(runner.space, leading.nearest[None])[0]
        pf, _, interval = self.below(0.0)
        self.history.append(Checkpoint(self._runner.n_runs, pf, *interval))
        return self

    def _add_passes(self, k: int, budget: int, target_cov: float | None, rng: np.random.Generator) -> None:
        case, passes = self._sampled[k]
        with self._runner.given(case.inputs) as passes._runner:
            passes.sample(budget, target_cov, rng)

    def _contributions(self) -> list[float]:
        return [case.probability * passes.below(0.0).pf for case, passes in self._sampled]

    def below(self, value: float) -> SubsetEstimate:
        """Return the total. What the cases without a failure may hide adds to its CoV, unless g is one number there."""
        estimates = [(case.probability, passes, passes.below(value)) for case, passes in self._sampled]
        pf = min(1.0, sum(probability * own.pf for probability, _, own in estimates))
        variance, unseen = 0.0, sum(case.probability for case in self._cases[len(estimates) :])
        for probability, passes, own in estimates:
            if own.pf:
                variance += (probability * own.pf * own.cov) ** 2
            elif not pf or len(passes.runs[0].levels[0].g) < _LEAST_SIZE or np.ptp(passes.runs[0].levels[0].g):
                unseen += probability * own.interval[1]
        if not pf:
            return SubsetEstimate(0.0, math.inf, (0.0, min(1.0, unseen)))
        lower, upper = lognormal_interval(pf, math.sqrt(variance) / pf)
        cov = math.hypot(math.sqrt(variance), unseen / Z95) / pf
        return SubsetEstimate(pf, cov, (lower, min(1.0, upper + unseen)))

    def _without_failed_runs(self, value: float) -> tuple[float, float]:
        if not self._runner.n_failed_runs:
            return self.below(value).pf, self.below(value).interval[0]
        each = [passes._without_failed_runs(value) for _, passes in self._sampled]
        pf, lower = np.dot([case.probability for case, _ in self._sampled], each)
        return float(pf), float(lower)


def passes_of(runner: Runner, method: str, sign: float = 1.0, offset: float = 0.0) -> Passes:
    """Return passes that have yet to be sampled."""
    cases = cases_of(runner.inputs, runner.model.received, method, all_steps=False)
    return _PassesByCase(runner, sign, offset, cases) if cases else Passes(runner, sign, offset)
