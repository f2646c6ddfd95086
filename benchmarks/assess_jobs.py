"""`assess` on whole structural jobs: a slow model with named outputs, and a limit state over those and the loads.

    python benchmarks/assess_jobs.py [TABLE ...] [--seeds 5] [--first-seed 1] [--only NAME ...]

    structures, tuning, unseen   nine jobs each: error, runs, convergence, intervals and own time
    girder                       runs for β, two limit states, a changed load or model factor, and a verdict
    systems                      parallel systems whose components are outputs of one model
    coarse                       the cost with and without a coarse model
    batches                      rounds against runs, by the size of a batch
    curves                       own time against the length of a curve

With no table named it prints them all. The girder needs OpenSeesPy. `assess` has its default settings, and every
point that reaches a model is counted here, outside the method. Own time is CPU time without the model's. In a cell
of errors and runs, ! marks an analysis that converged over 25% off, and ? one that did not converge.
benchmarks/assess.py has the public problems and the peers.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from _fidelities import PAIRS
from _jobs import STRUCTURES, SYSTEMS, Job, flat_slab, gumbel, lognormal
from _more_jobs import TUNING, buried_pipeline
from _scores import Score, Usage, counted, entry, print_header, print_row, print_summary, score_result
from _unseen_jobs import UNSEEN
from scipy.special import ndtr, ndtri

import surrel as sr
from surrel.reliability import assess

BETA_TOLERANCE = 0.03
#: A run of the fine model costs as much as this many of the coarse one.
COST_RATIO = 20
#: The most that the cost may change by, for each kind of coarse model. A close one must save where there is room to.
COST_AIMS = {"close": "−40% on the girder and one job of over 50 runs", "useless": "+30%", "lacks a mode": ""}
BATCHES = (4, 8, 16, 32)
#: The pipeline's pf by the points of its curves. From a few hundred on, it no longer depends on them.
PIPELINE_PF = {50: 1.021e-4, 500: buried_pipeline().pf, 5000: buried_pipeline().pf}


class Selection(NamedTuple):
    """The seeds, and the names of the jobs to run. No names means all."""

    seeds: range
    names: list[str]

    def of(self, makers: Iterable[Callable[[], Any]]) -> dict[str, Any]:
        """Return the chosen jobs by name."""
        return {make.__name__: make() for make in makers if self.includes(make.__name__)}

    def includes(self, name: str) -> bool:
        return not self.names or name in self.names


class Analysis(NamedTuple):
    result: Any
    score: Score
    fine: Usage
    coarse: Usage


class Answer(NamedTuple):
    """What one question cost. `correct` is a β within the tolerance, or a verdict that is sure and right."""

    runs: int
    beta_error: float
    converged: bool
    correct: bool


def beta_of(pf: float) -> float:
    return float(-ndtri(pf))


def inputs_of(job: Job) -> sr.Inputs:
    return sr.Inputs(job.inputs, job.correlation)


def counted_model(function: Callable[..., Any], vectorized: bool) -> tuple[Any, Usage]:
    """Return a model that runs in this process, where its runs can be counted."""
    model, usage = counted(function)
    return (model if vectorized else sr.Model(model, vectorized=False, workers=0)), usage


def analyse(job: Job, seed: int, coarse: Callable[..., Any] | None = None, **options: Any) -> Analysis:
    model, fine_usage = counted_model(job.model, job.vectorized)
    coarse_usage = Usage()
    if coarse is not None:
        coarse_model, coarse_usage = counted_model(coarse, job.vectorized)
        options |= {"coarse": coarse_model, "cost_ratio": COST_RATIO}
    inputs = inputs_of(job)
    start = time.process_time()
    result = assess(sr.LimitState(job.g, model), inputs, failed_runs=job.failed_runs, seed=seed, **options)
    seconds = time.process_time() - start - fine_usage.seconds - coarse_usage.seconds
    return Analysis(result, score_result(result, job.pf, fine_usage.runs, seconds), fine_usage, coarse_usage)


def print_jobs(jobs: dict[str, Job], seeds: range) -> list[Score]:
    """Print a row for each job, and return the scores of all."""
    print_header(
        "job", "inputs", "pf", "median error, runs", "worst error", "most runs", "interval holds pf", "own time (s)"
    )
    all_scores = []
    for name, job in jobs.items():
        scores = [analyse(job, seed).score for seed in seeds]
        all_scores += scores
        error, runs, _, covered, _, seconds = np.array(scores, dtype=float).T
        worst = f"{error.max():.0%}", f"{runs.max():.0f}"
        coverage = f"{covered.sum():.0f} of {len(scores)}"
        print_row(name, len(job.inputs), f"{job.pf:.1e}", entry(scores), *worst, coverage, f"{np.median(seconds):.2g}")
    return all_scores


def whole_jobs(makers: list[Callable[[], Job]], selection: Selection) -> None:
    scores = print_jobs(selection.of(makers), selection.seeds)
    if scores:
        print_summary("", {"measured": scores})
        print_row("aim", "", "≥ 90%", "≤ 50", "≥ 90%", "0", "≥ 90%", "", "< 5")


def systems(selection: Selection) -> None:
    print_jobs(selection.of(SYSTEMS), selection.seeds)
    print("\nThe aim is that both converge, and parallel_system within 45 runs.")


def beta_answer(runs: int, *results_and_jobs: tuple[Any, Job]) -> Answer:
    """Score the β of one or more limit states by the worst of them."""
    beta_error = np.max([abs(result.beta - beta_of(job.pf)) for result, job in results_and_jobs])
    converged = all(result.converged for result, _ in results_and_jobs)
    return Answer(runs, beta_error, converged, correct=beta_error <= BETA_TOLERANCE)


def one_limit_state(job: Job, seed: int) -> Answer:
    analysis = analyse(job, seed)
    return beta_answer(analysis.fine.runs, (analysis.result, job))


def two_limit_states(ultimate: Job, service: Job, seed: int) -> Answer:
    model, usage = counted_model(ultimate.model, ultimate.vectorized)
    limit_states = {"uls": sr.LimitState(ultimate.g, model), "sls": sr.LimitState(service.g, model)}
    inputs = sr.Inputs(ultimate.inputs | service.inputs, ultimate.correlation)
    results = assess(limit_states, inputs, seed=seed)
    return beta_answer(usage.runs, (results["uls"], ultimate), (results["sls"], service))


def after_a_change(job: Job, changed: Job, seed: int) -> Answer:
    """Score a second analysis, which finds the runs of the first in a store.

    The store counts the runs here, since a counter inside the model would change the model's fingerprint.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        store = sr.RunStore(folder)
        model = sr.Model(job.model, vectorized=False, workers=0, store=store)
        inputs = inputs_of(job)
        assess(sr.LimitState(job.g, model), inputs, seed=seed)
        runs_before = store.trials(model, inputs).n_runs
        result = assess(sr.LimitState(changed.g, model), inputs_of(changed), seed=seed)
        runs_after = store.trials(model, inputs).n_runs
    return beta_answer(runs_after - runs_before, (result, changed))


def verdict(job: Job, margin: float, seed: int) -> Answer:
    """Score the verdict on a target that lies `margin` below the true β."""
    beta = beta_of(job.pf)
    target = beta - margin
    analysis = analyse(job, seed, target=target)
    lower, upper = analysis.result.interval
    correct = upper <= ndtr(-target) if margin > 0 else lower > ndtr(-target)
    return Answer(analysis.fine.runs, abs(analysis.result.beta - beta), analysis.result.converged, correct)


def print_question(name: str, question: str, ask: Callable[[int], Answer], most_runs: int, seeds: range) -> None:
    runs, beta_error, converged, correct = np.array([ask(seed) for seed in seeds], dtype=float).T
    counts = [f"{passed.sum():.0f} of {len(seeds)}" for passed in (runs <= most_runs, correct, converged)]
    print_row(
        name, question, f"{np.median(runs):.0f}", f"{runs.max():.0f}", most_runs, f"{beta_error.max():.3f}", *counts
    )


def print_questions(name: str, job: Job, new_load: Job, new_factor: Job, seeds: range) -> None:
    print_question(name, "β", partial(one_limit_state, job), 24, seeds)
    print_question(name, "further runs after a change of load", partial(after_a_change, job, new_load), 6, seeds)
    print_question(name, "after a change of model factor", partial(after_a_change, job, new_factor), 6, seeds)
    print_question(name, "a target that is met by 1 in β", partial(verdict, job, 1.0), 14, seeds)
    print_question(name, "a target that is missed by 1 in β", partial(verdict, job, -1.0), 14, seeds)


def girder(selection: Selection) -> None:
    seeds = selection.seeds
    runs = "median runs", "most runs", "aim"
    print_header("job", "question", *runs, "worst error in β", "runs within the aim", "correct", "converged")
    if selection.includes("flat_slab"):
        slab = flat_slab()
        new_load = slab._replace(inputs=slab.inputs | {"Q": gumbel(190, 0.25)}, pf=1.090e-3)
        new_factor = slab._replace(inputs=slab.inputs | {"thR": lognormal(1.07, 0.16)}, pf=6.490e-4)
        print_questions("flat_slab", slab, new_load, new_factor, seeds)
    if selection.includes("girder"):
        import _girder  # needs OpenSeesPy

        ultimate = _girder.girder()
        print_questions("girder", ultimate, _girder.heavier_traffic(), _girder.wider_model_factor(), seeds)
        both = partial(two_limit_states, ultimate, _girder.girder_in_service())
        print_question("girder", "both limit states", both, 36, seeds)
    print(f"\nCorrect is a β within {BETA_TOLERANCE}, or an interval that lies wholly on the true side of the target.")


def coarse(selection: Selection) -> None:
    with_coarse = "with the coarse model: error, fine runs", "coarse runs", "cost", "change in cost", "aim"
    print_header("pair", "coarse model", "alone: error, runs", *with_coarse, "interval holds pf", "own time (s)")
    for name, pair in selection.of(PAIRS).items():
        alone = [analyse(pair.job, seed).score for seed in selection.seeds]
        analyses = [analyse(pair.job, seed, pair.coarse) for seed in selection.seeds]
        scores = [each.score for each in analyses]
        coarse_runs = np.median([each.coarse.runs for each in analyses])
        cost = np.median([each.fine.runs + each.coarse.runs / COST_RATIO for each in analyses])
        change = cost / np.median([each.runs for each in alone]) - 1
        costs = f"{coarse_runs:.0f}", f"{cost:.1f}", f"{change:+.0%}", COST_AIMS[pair.kind]
        coverage = f"{sum(each.covered for each in scores)} of {len(scores)}"
        seconds = np.median([each.seconds for each in scores])
        print_row(name, pair.kind, entry(alone), entry(scores), *costs, coverage, f"{seconds:.2g}")
    print(f"\nThe cost is in runs of the fine model, each worth {COST_RATIO} of the coarse one. Figures are medians.")


def rounds_and_runs(analyses: list[Analysis]) -> str:
    rounds = np.median([each.fine.calls for each in analyses])
    runs = np.median([each.fine.runs for each in analyses])
    return f"{rounds:.0f} rounds, {runs:.0f} runs"


def batches(selection: Selection) -> None:
    titles = {batch: f"batch={batch}" for batch in BATCHES}
    print_header("job", *titles.values())
    jobs = selection.of(STRUCTURES)
    by_batch: dict[int, list[Analysis]] = {batch: [] for batch in BATCHES}
    for name, job in jobs.items():
        cells = []
        for batch in BATCHES:
            analyses = [analyse(job, seed, batch=batch) for seed in selection.seeds]
            by_batch[batch] += analyses
            cells.append(rounds_and_runs(analyses))
        print_row(name, *cells)
    if jobs:
        print_row("all", *map(rounds_and_runs, by_batch.values()))
        print_summary("", {titles[batch]: [each.score for each in by_batch[batch]] for batch in BATCHES})
    print("\nA round is one call of the model. Figures are medians.")


def curves(selection: Selection) -> None:
    print_header("job", "points of each curve", "median error, runs", "own time (s)", "own time a run (ms)")
    if not selection.includes("buried_pipeline"):
        return
    for points, pf in PIPELINE_PF.items():
        job = buried_pipeline(points)._replace(pf=pf)
        scores = [analyse(job, seed).score for seed in selection.seeds]
        seconds = np.median([each.seconds for each in scores])
        seconds_a_run = np.median([each.seconds / each.runs for each in scores])
        print_row("buried_pipeline", f"{points:,}", entry(scores), f"{seconds:.2g}", f"{1e3 * seconds_a_run:.0f}")


TABLES: dict[str, Callable[[Selection], None]] = {
    "structures": partial(whole_jobs, STRUCTURES),
    "tuning": partial(whole_jobs, TUNING),
    "unseen": partial(whole_jobs, UNSEEN),
    "girder": girder,
    "systems": systems,
    "coarse": coarse,
    "batches": batches,
    "curves": curves,
}
NAMES = ["girder", *(make.__name__ for make in (*STRUCTURES, *TUNING, *UNSEEN, *SYSTEMS, *PAIRS))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="jobs, as the first column names them")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"there is no table {', '.join(sorted(unknown))}; choose from {', '.join(TABLES)}")
    if unknown := set(options.only) - set(NAMES):
        parser.error(f"there is no job {', '.join(sorted(unknown))}")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for table in options.tables or TABLES:
        print(f"\n## {table}\n")
        TABLES[table](Selection(seeds, options.only))
