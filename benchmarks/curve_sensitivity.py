"""Sensitivity of a curve of 500 points against that of one, and Shapley effects of many correlated inputs."""

import tracemalloc
from functools import partial

import numpy as np
from sensitivity import least_time

import surrel as sr


def pushover(x: np.ndarray, points: int) -> dict[str, np.ndarray]:
    strength, stiffness = x[:, :5].prod(axis=1), x[:, 3:].prod(axis=1)
    return {"F": strength[:, None] * np.tanh(np.outer(stiffness / strength, np.linspace(3, 0, points)[::-1]))}


def curves() -> None:
    inputs = sr.Inputs({f"x{i}": sr.LogNormal(mean=1, cov=0.08) for i in range(8)})
    x = inputs.sample(100, "lhs", seed=0)
    functions = [partial(pushover, points=points) for points in (1, 500)]
    chaoses = [sr.surrogates.PolynomialChaos(inputs, 2, sparse=False).fit(x, function(x)) for function in functions]
    print("\n| method | model | one point, ms | 500 points, ms | ratio | peak MB |\n|---|---|--:|--:|--:|--:|")
    for method in (
        sr.sensitivity.sobol,
        sr.sensitivity.shapley,
        sr.sensitivity.morris,
        sr.sensitivity.rank_correlation,
    ):
        for kind, models in (("function", functions), ("polynomial chaos", chaoses)):
            one, curve = (least_time(partial(method, model, inputs, seed=1), 2)[1] for model in models)
            tracemalloc.start()
            method(models[1], inputs, seed=1)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            times = f"{1e3 * one:.0f} | {1e3 * curve:.0f} | {curve / one:.0f}"
            print(f"| `{method.__name__}` | {kind} | {times} | {peak:.0f} |")


def shapley() -> None:
    print("\n| correlated inputs | runs | ms | widest interval |\n|--:|--:|--:|--:|")
    for d in (4, 16, 64):
        names = [f"x{i}" for i in range(d)]
        correlation = 0.6 ** np.abs(np.arange(d) - np.arange(d)[:, None])
        inputs = sr.Inputs(dict.fromkeys(names, sr.LogNormal(mean=1, cov=0.1)), correlation)
        model = sr.LimitState(" + ".join(f"{0.8**i} * {name}" for i, name in enumerate(names)))
        result, seconds = least_time(partial(sr.sensitivity.shapley, model, inputs, seed=1), 1)
        half_width = np.diff(list(result.effect_interval.values())).max() / 2
        print(f"| {d} | {result.n_runs:,} | {1e3 * seconds:.0f} | ±{half_width:.3f} |")


if __name__ == "__main__":
    curves()
    shapley()
