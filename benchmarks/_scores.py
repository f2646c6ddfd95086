"""Counting the runs of a model outside the method, and scoring an analysis against the true pf."""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass
class Usage:
    """The points that reached a model, the calls that they came in, and the CPU time that they took."""

    runs: int = 0
    calls: int = 0
    seconds: float = 0.0


def counted(function: Callable[..., Any]) -> tuple[Callable[..., Any], Usage]:
    """Return the function with the same parameters, and the record of its use.

    surrel may repeat points on a copy of a function that takes almost no time, to check that it does not mix the
    points of a batch. The copy has a record of its own, so those repeats do not count.
    """
    usage = Usage()

    def model(*arrays: Any, **named: Any) -> Any:
        start = time.process_time()
        outputs = function(*arrays, **named)
        usage.seconds += time.process_time() - start
        first_argument = (*arrays, *named.values())[0]
        usage.runs += len(np.atleast_1d(first_argument))
        usage.calls += 1
        return outputs

    model.__signature__ = inspect.signature(function)
    return model, usage


class Score(NamedTuple):
    """One analysis. `error` is relative to the true pf, `ratio` is that of the interval's ends, `seconds` own time."""

    error: float
    runs: int
    converged: bool
    covered: float
    ratio: float
    seconds: float


def score_result(result: Any, pf: float, runs: int, seconds: float) -> Score:
    covered = ratio = math.nan
    if hasattr(result, "interval"):
        lower, upper = result.interval
        covered = lower <= pf <= upper
        ratio = upper / lower if lower else math.inf
    error = abs(result.pf / pf - 1)
    return Score(math.inf if math.isnan(error) else error, runs, result.converged, covered, ratio, seconds)


def entry(scores: list[Score]) -> str:
    """Return the median error and runs, with ! for each confident error above 25% and ? for each not converged."""
    error, runs = np.median([each[:2] for each in scores], axis=0)
    n_wrong = sum(each.converged and each.error > 0.25 for each in scores)
    n_unconverged = sum(not each.converged for each in scores)
    size = f"{error:.0%}" if error < 10 else f"×{error:.0f}"
    return f"{'none' if math.isinf(error) else size}, {runs:,.0f} {'!' * n_wrong}{'?' * n_unconverged}".strip()


def print_row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print(f"|{'---|' * len(titles)}")


def print_summary(title: str, scores: Mapping[str, list[Score]]) -> None:
    """Print a table with a row for each group of analyses."""
    print()
    accuracy = "within 10%", "median runs", "converged", "converged and over 25% off"
    print_header(title, "analyses", *accuracy, "interval holds pf", "median ratio of its ends", "median own time (s)")
    for name, group in scores.items():
        error, runs, converged, covered, ratio, seconds = np.array(group, dtype=float).T
        n_wrong = (converged * (error > 0.25)).sum()
        accuracy = (
            f"{(error <= 0.1).mean():.0%}",
            f"{np.median(runs):,.0f}",
            f"{converged.mean():.0%}",
            f"{n_wrong:.0f}",
        )
        interval = ("", "") if np.isnan(covered).all() else (f"{covered.mean():.0%}", f"{np.median(ratio):.2f}")
        print_row(name, len(group), *accuracy, *interval, f"{np.median(seconds):.2g}")
