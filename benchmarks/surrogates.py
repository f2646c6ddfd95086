"""The surrogates beside chaospy and OpenTURNS, and their growth with size.

Run as `python benchmarks/surrogates.py` (Linux). It takes a few minutes. Times are CPU time on one thread.
To print some tables only, name them: prediction, sparse_fit, growth, gauss_rules, sparse_grid, optimisers.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import ctypes
import re
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from _responses import cube, exponential, ishigami

import surrel as sr
from surrel import surrogates

SPECS = {f"x{i}": {"dist": "uniform", "lower": -1, "upper": 1} for i in range(10)}
INPUTS = sr.Inputs(SPECS)
MODELS = {
    "exp(Σ xᵢ/(i+1))": lambda x: np.exp(x @ (1 / np.arange(2, 12))),
    "sin x₁ + x₂x₃² + 0.1 abs(x₄)": lambda x: np.sin(x[:, 0]) + x[:, 1] * x[:, 2] ** 2 + 0.1 * np.abs(x[:, 3]),
}
SMOOTH = next(iter(MODELS.values()))
KINDS = {
    "quadratic": surrogates.QuadraticSurface(INPUTS),
    "PCE, degree 3": surrogates.PolynomialChaos(INPUTS, degree=3),
    "PCE, automatic": surrogates.PolynomialChaos(INPUTS),
    "neural": surrogates.NeuralEnsemble(INPUTS, seed=1),
}


def timed(work: Callable[..., Any], *arguments: Any, repeats: int = 3) -> tuple[float, Any]:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work(*arguments)
        times.append(time.process_time() - start)
    return min(times), result


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def prediction() -> None:
    import chaospy

    x = INPUTS.sample(1000, seed=1)
    ours = surrogates.PolynomialChaos(INPUTS, degree=3, sparse=False).fit(x, SMOOTH(x))
    basis = chaospy.generate_expansion(3, chaospy.Iid(chaospy.Uniform(-1, 1), 10), normed=True)
    peer = chaospy.fit_regression(basis, x.T, SMOOTH(x))
    header("points predicted, 286 terms", "surrel (ms)", "chaospy (ms)", "ratio", "largest difference")
    for n in (1000, 100_000):
        points = INPUTS.sample(n, seed=2)
        (seconds, values), (peer_seconds, peer_values) = timed(ours.predict, points), timed(peer, *points.T)
        ratio, difference = peer_seconds / seconds, np.abs(values - peer_values).max()
        row(f"{n:,}", f"{1e3 * seconds:.3g}", f"{1e3 * peer_seconds:.0f}", f"{ratio:.0f}", f"{difference:.0e}")


def peer_lars(x: np.ndarray, y: np.ndarray, decomposition: str) -> Any:
    import openturns as ot
    from _openturns import distribution

    ot.ResourceMap.SetAsString("LeastSquaresMetaModelSelection-DecompositionMethod", decomposition)
    basis = ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * 10), 286)
    lars = ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut()))
    algorithm = ot.FunctionalChaosAlgorithm(x, y[:, None], distribution(SPECS), basis, lars)
    algorithm.run()
    return algorithm.getResult().getMetaModel()


def sparse_fit() -> None:
    import _openturns  # noqa: F401  (loaded before the clock starts)

    designs, new = [INPUTS.sample(1000, seed=seed) for seed in range(10, 15)], INPUTS.sample(20_000, seed=2)
    fits = {
        "surrel, with its 5 validation fits": lambda x, y: KINDS["PCE, degree 3"].fit(x, y).predict,
        "OpenTURNS, set to Cholesky": lambda x, y: peer_lars(x, y, "Cholesky"),
        "OpenTURNS, default (first design only)": lambda x, y: peer_lars(x, y, "SVD"),
    }
    header(
        "sparse fit, 1,000 runs, 286 candidates", "by", "time (s)", "over surrel's", "relative MSE, mean of 5 designs"
    )
    for name, model in MODELS.items():
        ours = 0.0
        for label, fit in fits.items():
            times, errors = [], []
            for x in designs[: 1 if "default" in label else None]:
                seconds, predict = timed(fit, x, model(x), repeats=1)
                times.append(seconds)
                errors.append(np.mean((np.ravel(predict(new)) - model(new)) ** 2) / model(new).var())
            seconds = float(np.median(times))
            ours = ours or seconds
            row(name, label, f"{seconds:.3g}", f"{seconds / ours:.0f}", f"{np.mean(errors):.3e}" if errors[1:] else "")


def cost(work: Callable[..., Any], *arguments: Any) -> tuple[float, float, Any]:
    """Return the time, how many megabytes the process's resident memory rose, and the result."""

    def megabytes(key: str) -> float:
        return int(re.findall(rf"{key}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    ctypes.CDLL(None).malloc_trim(0)  # or the work would reuse memory that has been freed, unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = megabytes("VmRSS")
    seconds, result = timed(work, *arguments, repeats=1)
    return seconds, megabytes("VmHWM") - before, result


def measured(work: Callable[..., Any], *arguments: Any) -> str:
    seconds, megabytes, _ = cost(work, *arguments)
    return f"{seconds:.3g} s, {megabytes:.0f} MB"


def one_size(kind: str, n: int) -> None:
    surrogate, x, points = KINDS[kind], INPUTS.sample(n, seed=1), INPUTS.sample(100 * n, seed=2)
    surrogate.fit(x[:70], SMOOTH(x[:70]))  # pays for the imports
    fit = measured(surrogate.fit, x, SMOOTH(x))
    predict = measured(surrogate.predict, points)
    error = 1 - surrogate.score(points[:20_000], SMOOTH(points[:20_000]))
    row(kind, f"{n:,}", fit, f"{error:.1e}", f"{100 * n:,}", predict)


def growth() -> None:
    header("surrogate, 10 inputs", "runs", "fit", "relative MSE", "points", "prediction")
    sys.stdout.flush()
    for kind in KINDS:
        for n in (1000, 10_000):
            subprocess.run([sys.executable, __file__, kind, str(n)], check=True)


@np.errstate(all="ignore")  # chaospy's Gumbel divides by its shape of 0
def gauss_rules() -> None:
    """Print the largest error in a moment that a rule should integrate exactly, over the absolute moment."""
    import chaospy

    from surrel.probability.polynomials.gauss import gauss_rules, recurrence_of

    laws = {
        "normal": (sr.Normal(mean=30, std=3), chaospy.Normal(30, 3)),
        "uniform": (sr.Uniform(lower=2, upper=5), chaospy.Uniform(2, 5)),
        "gamma": (sr.Gamma(shape=3, scale=2), chaospy.Gamma(3, 2)),
        "lognormal, log std 0.15": (sr.LogNormal(log_mean=1, log_std=0.15), chaospy.LogNormal(1, 0.15)),
        "lognormal, log std 0.8": (sr.LogNormal(log_mean=1, log_std=0.8), chaospy.LogNormal(1, 0.8)),
        "Gumbel": (sr.Gumbel(mean=np.euler_gamma, std=np.pi / 6**0.5), chaospy.GeneralizedExtreme(0)),
        "Weibull": (sr.Weibull(shape=5, scale=25), chaospy.Weibull(5, 25)),
        "truncated normal": (sr.Normal(mean=0, std=1, lower=-0.5), chaospy.TruncNormal(-0.5, np.inf)),
        "truncated lognormal": (
            sr.LogNormal(log_mean=1, log_std=0.3, upper=4),
            chaospy.Trunc(chaospy.LogNormal(1, 0.3), upper=4),
        ),
    }
    u = np.linspace(-30, 30, 12_001)
    density = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    header("marginal", *(f"{points} points: surrel, chaospy" for points in (3, 5, 9)))
    for name, (law, peer) in laws.items():
        cells = []
        for points in (3, 5, 9):
            powers = np.arange(2 * points)[:, None]
            exact = ((law.from_normal(u) - law.mean) / law.std) ** powers
            recurrence = recurrence_of(law)
            x, weights = chaospy.generate_quadrature(points - 1, peer, rule="gaussian")
            rules = [((x - law.mean) / law.std, weights)]
            if np.isfinite(recurrence[:, :points]).all():
                rules.insert(0, gauss_rules(recurrence[None], points))
            errors = [np.abs(z**powers @ w.ravel() - exact @ density) / (np.abs(exact) @ density) for z, w in rules]
            texts = [f"{error.max():.0e}" for error in errors]
            cells.append(", ".join(texts) if len(texts) == 2 else f"none, {texts[0]}")
        row(name, *cells)


def runs_and_error(y: np.ndarray, runs: int, predicted: np.ndarray) -> str:
    return f"{runs:,}; {np.mean((predicted - y) ** 2) / y.var():.1e}"


def sparse_grid() -> None:
    import chaospy

    header("runs; relative MSE", "inputs", "degree", "tensor", "sparse grid", "chaospy's sparse grid", "regression")
    cases = [(ishigami, 3, 6), (ishigami, 3, 10), (exponential, 4, 3), (exponential, 5, 3)]
    for model, k, degree in [*cases, (exponential, 8, 2), (exponential, 10, 3)]:
        inputs = cube(k)
        new = inputs.sample(5000, seed=2)
        cell = partial(runs_and_error, model(new))
        cells = []
        for method in ("quadrature", "sparse_grid"):
            chaos = surrogates.PolynomialChaos(inputs, degree, method=method)
            if method == "quadrature" and (degree + 2) ** k > 10_000:
                cells.append(f"{(degree + 2) ** k:,}; not run")
                continue
            x, _ = chaos.quadrature_rule()
            cells.append(cell(len(x), chaos.fit(x, model(x)).predict(new)))
        joint = chaospy.Iid(chaospy.Uniform(-1, 1), k)
        nodes, weights = chaospy.generate_quadrature(degree, joint, rule="gaussian", sparse=True)
        basis = chaospy.generate_expansion(degree, joint, normed=True)
        coefficients = basis(*nodes) @ (weights * model(nodes.T))
        cells.append(cell(len(weights), coefficients @ basis(*new.T)))
        x = inputs.sample(2 * len(basis), "lhs", seed=1)
        cells.append(cell(len(x), surrogates.PolynomialChaos(inputs, degree).fit(x, model(x)).predict(new)))
        row(model.__name__, k, degree, *cells)


def torch_minimise(name: str, objective: Callable[..., Any], x: np.ndarray, steps: int, bar: Any) -> np.ndarray:
    """Minimise the sum of the networks' losses with one of torch's optimisers."""
    import torch

    weights = torch.from_numpy(x)

    def closure() -> float:
        losses, gradient = objective(x)
        weights.grad = torch.from_numpy(gradient)
        return float(losses.sum())

    if name == "LBFGS":
        search = {"line_search_fn": "strong_wolfe", "tolerance_grad": 0, "tolerance_change": 0}
        torch.optim.LBFGS([weights], max_iter=steps, history_size=12, **search).step(closure)
        return x
    adam = torch.optim.Adam([weights], lr=0.03, betas=(0.95, 0.99), fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, steps)
    for _ in range(steps):
        adam.step(closure)
        schedule.step()
    return x


def optimisers() -> None:
    from surrel.surrogates._neural import training

    def kink(x: np.ndarray) -> np.ndarray:
        return np.abs(x[:, 0]) + np.maximum(x[:, 1], 0)

    x, new = cube(2).sample(100, seed=1), cube(2).sample(5000, seed=2)
    header("optimiser", "steps", "time (s)", "relative MSE, mean of 3 seeds")
    for name, steps in [("surrel", 400), ("LBFGS", 400), ("LBFGS", 800), ("Adam", 800), ("Adam", 2000)]:
        with patch.object(
            training, "minimise", training.minimise if name == "surrel" else partial(torch_minimise, name)
        ):
            ensembles = [surrogates.NeuralEnsemble(cube(2), seed, iterations=steps) for seed in (1, 2, 3)]
            seconds = min(timed(ensemble.fit, x, kink(x), repeats=1)[0] for ensemble in ensembles)
        row(name, steps, f"{seconds:.2f}", f"{np.mean([1 - each.score(new, kink(new)) for each in ensembles]):.1e}")


TABLES = {table.__name__: table for table in (prediction, sparse_fit, growth, gauss_rules, sparse_grid, optimisers)}

if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] in KINDS:
        one_size(sys.argv[1], int(sys.argv[2]))
    else:
        for name in sys.argv[1:] or TABLES:
            TABLES[name]()
