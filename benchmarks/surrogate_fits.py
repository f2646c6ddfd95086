"""The time and memory of fitting a curve, and of choosing the kind of surrogate, over five seeds.

Run as `python benchmarks/surrogate_fits.py` (Linux). It takes about ten minutes. Times are CPU time on one thread.
To print some tables only, name them: curves, many_runs, choices, sizes.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import gc
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from _responses import CURVES, SCALARS, cube, kink
from surrogates import cost, header, row

from surrel import surrogates

SEEDS = range(1, 6)
INPUTS = cube(8)
KINDS = {
    "quadratic": surrogates.QuadraticSurface,
    "pce": surrogates.PolynomialChaos,
    "kriging": surrogates.Kriging,
    "neural": partial(surrogates.NeuralEnsemble, seed=1),
}


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def median_and_most(values: Sequence[float], digits: int = 1) -> str:
    return f"{np.median(values):.{digits}f} ({max(values):.{digits}f})"


def costs(first: list[Any], second: list[Any]) -> list[str]:
    """Return the median time and the most memory of two pieces of work, and the ratio of their times by seed."""
    cells = [f"{np.median([c[0] for c in each]):.2g} s, {max(c[1] for c in each):.0f} MB" for each in (first, second)]
    return [*cells, median_and_most([b[0] / a[0] for a, b in zip(first, second, strict=True)])]


def curve_rows(runs: int, points: int, models: Sequence[Callable[..., np.ndarray]]) -> None:
    """Fit a curve for each seed, and its point at two fifths of the axis on its own."""
    axis, j, new = np.linspace(0, 1, points), 2 * points // 5, INPUTS.sample(300, seed=0)
    for name, kind in KINDS.items():
        one, whole, errors = [], [], []
        for seed, model in zip(SEEDS, models, strict=True):
            x = INPUTS.sample(runs, "lhs", seed=seed)
            y, actual = model(x, axis), model(new, axis)[:, j]
            *point_cost, of_point = cost(kind(INPUTS).fit, x, y[:, j])
            *curve_cost, of_curve = cost(kind(INPUTS).fit, x, {"u": y})
            one.append(point_cost)
            whole.append(curve_cost)
            errors.append(rms(of_curve.predict(new)[:, j] - actual) / rms(of_point.predict(new) - actual))
        row(name, f"{runs:,}", f"{points:,}", *costs(one, whole), median_and_most(errors))


def curves() -> None:
    header("surrogate", "runs", "points", "one point", "the curve", "ratio of times", "ratio of errors")
    curve_rows(100, 500, CURVES)
    curve_rows(100, 5000, CURVES)


def many_runs() -> None:
    header("surrogate", "runs", "points", "one point", "the curve", "ratio of times", "ratio of errors")
    curve_rows(1000, 500, [kink] * len(SEEDS))


def chosen(kinds: list[str]) -> str:
    return ", ".join(f"{kind} {count}" for kind, count in Counter(kinds).most_common())


def choices() -> None:
    """Set the error of the chosen kind at new points against the least of any kind, which no choice can know."""
    header(
        "response", "inputs", "runs", "chosen", "best at new points", "error over the least", "time over the chaos's"
    )
    for name, (k, runs, model) in SCALARS.items():
        inputs = cube(k)
        new = inputs.sample(2000, seed=0)
        actual = model(new)
        winners, best, errors, times = [], [], [], []
        for seed in SEEDS:
            x = inputs.sample(runs, "lhs", seed=seed)
            seconds, _, auto = cost(partial(surrogates.choose, seed=1), inputs, x, model(x))
            winners.append(auto.validation_.kind)
            chaos_seconds, _, chaos = cost(KINDS["pce"](inputs).fit, x, model(x))
            known = {"pce": chaos, winners[-1]: auto}
            fits = {kind: known.get(kind) or KINDS[kind](inputs).fit(x, model(x)) for kind in KINDS}
            by_kind = {kind: max(rms(fit.predict(new) - actual), 1e-6 * actual.std()) for kind, fit in fits.items()}
            best.append(min(by_kind, key=by_kind.__getitem__))
            errors.append(by_kind[winners[-1]] / by_kind[best[-1]])
            times.append(seconds / chaos_seconds)
        row(name, k, runs, chosen(winners), chosen(best), median_and_most(errors, 2), median_and_most(times))


def sizes() -> None:
    beam = SCALARS["beam"][2]
    cases = {
        "one output": (100, beam),
        "one output, ten times the runs": (1000, beam),
        "ten outputs": (100, lambda x: {f"q{j}": beam(np.roll(x, j, axis=1) * (1 - j / 20)) for j in range(10)}),
        "a curve of 500 points": (100, lambda x: {"u": kink(x, np.linspace(0, 1, 500))}),
    }
    header("8 inputs", "runs", "chosen", "polynomial chaos", "auto", "ratio of times")
    for name, (runs, model) in cases.items():
        designs = [INPUTS.sample(runs, "lhs", seed=seed) for seed in SEEDS]
        chaos = [cost(KINDS["pce"](INPUTS).fit, x, model(x)) for x in designs]
        auto = [cost(partial(surrogates.choose, seed=1), INPUTS, x, model(x)) for x in designs]
        row(name, f"{runs:,}", chosen([each[2].validation_.kind for each in auto]), *costs(chaos, auto))


TABLES = {table.__name__: table for table in (curves, many_runs, choices, sizes)}

if __name__ == "__main__":
    few = INPUTS.sample(50, seed=0)
    for each in KINDS.values():  # pays for the imports
        each(INPUTS).fit(few, kink(few, np.linspace(0, 1, 20)))
    gc.freeze()  # or a collection of all that torch has made falls into some short fit
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
