"""`assess` on problems with known answers, beside the other methods, Pystra 2, OpenTURNS, and an FE model.

    python benchmarks/assess.py [public | tuning | unseen] [--seeds 5] [--noise 0.01] [--methods assess form ...]
    python benchmarks/assess.py pystra [--seconds 20]       # needs pystra 2
    python benchmarks/assess.py openturns [--seconds 20]    # needs OpenTURNS 1.28
    python benchmarks/assess.py frame                       # needs OpenSeesPy

Every method has its default settings, and every call of g is counted here, outside the method.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import _other_problems
import numpy as np
from _other_problems import Problem, noisy
from _problems import PROBLEMS, BlackBox
from _scores import Score, counted, entry, print_header, print_row, print_summary, score_result

import surrel as sr
from surrel import reliability

METHODS = ("assess", "form", "sorm", "importance_sampling", "subset_simulation", "cross_entropy")
SETS = {
    "public": [Problem(p["name"], BlackBox(p), sr.Inputs(p["inputs"]), p["pf"]) for p in PROBLEMS],
    "tuning": _other_problems.TUNING,
    "unseen": _other_problems.UNSEEN,
}


def score(method: str, problem: Problem, seed: int) -> Score:
    g, usage = counted(lambda x: np.reshape(problem.g(np.asarray(x)), (-1, 1)))
    start = time.process_time()
    result = getattr(reliability, method)(g, problem.inputs, **({} if method in ("form", "sorm") else {"seed": seed}))
    seconds = time.process_time() - start - usage.seconds
    return score_result(result, problem.pf, usage.runs, seconds)


def compare(problems: list[Problem], methods: list[str], seeds: range) -> None:
    print_header("problem", "inputs", "pf", *methods)
    scores: dict[str, list[Score]] = {method: [] for method in methods}
    for problem in problems:
        cells = []
        for method in methods:
            own = [score(method, problem, seed) for seed in seeds[: 1 if method in ("form", "sorm") else None]]
            scores[method] += own
            cells.append(entry(own))
        print_row(problem.name, len(problem.inputs), f"{problem.pf:.1e}", *cells)
    print_summary("method", scores)


def against_openturns(seed: int, most_seconds: float) -> None:
    from _openturns_learning import active_learning

    print_header("problem", "inputs", "assess: error, runs", "time (s)", "OpenTURNS: error, runs", "time (s)")
    scores: dict[str, list[Score]] = {"assess": [], "OpenTURNS": []}
    for problem in SETS["public"]:
        ours = score("assess", problem, seed)
        theirs = active_learning(problem, seed, most_seconds)
        scores["assess"].append(ours)
        scores["OpenTURNS"].append(theirs)
        cells = entry([ours]), f"{ours.seconds:.2f}", entry([theirs]), f"{theirs.seconds:.2f}"
        print_row(problem.name, len(problem.inputs), *cells)
    print_summary("method", scores)
    print(f"\nOpenTURNS had {most_seconds:g} s of CPU time for each problem. Where that ran out it has not converged.")


def against_pystra(seed: int, most_seconds: float) -> None:
    from _pystra import active_learning

    print("| problem | assess (s) | Pystra (s) | Pystra's error |\n|---|---|---|---|")
    times = []
    for problem in SETS["public"]:
        pf, seconds = active_learning(problem, seed, most_seconds)
        times.append((score("assess", problem, seed).seconds, seconds))
        error = "stopped" if math.isnan(pf) else f"{pf / problem.pf - 1:+.0%}"
        print(f"| {problem.name} | {times[-1][0]:.2f} | {seconds:.2f} | {error} |", flush=True)
    ours, theirs = np.median(times, axis=0)
    print(f"\nMedian CPU time: {ours:.2f} s against {theirs:.2f} s, a ratio of {ours / theirs:.2f}.")


def frame(seeds: range) -> None:
    from surrel.study.study import Study

    print("| method | pf | 95% interval | runs | converged |\n|---|---|---|---|---|")
    path = Path(__file__).parent.parent / "examples" / "rc-frame" / "study.toml"
    for method, seed in [("importance_sampling", 0), *(("assess", seed) for seed in seeds)]:
        with tempfile.TemporaryDirectory() as folder, Study(path, Path(folder)) as study:  # no runs to start from
            result = getattr(reliability, method)(study.limit_state(None, study.true_model), study.inputs, seed=seed)
        ends = " to ".join(f"{end:.3e}" for end in result.interval)
        print(f"| {method} | {result.pf:.3e} | {ends} | {result.n_runs:,} | {result.converged} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", nargs="?", default="public", choices=[*SETS, "pystra", "openturns", "frame"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--noise", type=float, default=0.0, help="its standard deviation, over g at the medians")
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--seconds", type=float, default=20.0, help="the most CPU time for a peer on one problem")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.what == "pystra":
        against_pystra(seeds[0], options.seconds)
    elif options.what == "openturns":
        against_openturns(seeds[0], options.seconds)
    elif options.what == "frame":
        frame(seeds)
    else:
        chosen = [noisy(problem, options.noise) if options.noise else problem for problem in SETS[options.what]]
        compare(chosen, options.methods, seeds)
