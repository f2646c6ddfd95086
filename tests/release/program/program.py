"""A user's program, as it was written for the first release. It keeps the runs of all its models in ./runs.

The code of the models is hashed, so an edit to one means that the stores must be written again. Each call of a model
adds its name to the file $CALLS, and the answers go to answers.json. Arguments select the cases to run.
"""

import json
import os
import runpy
import sys
from pathlib import Path

import numpy as np
from scipy import interpolate, stats

import surrel as sr
from surrel import engineering, reliability

STORE = sr.RunStore("runs")
INPUTS = sr.Inputs({"a": sr.Normal(mean=1, std=0.5), "b": sr.Normal(mean=2, std=0.25)})
OUTPUTS = {"total": {"file": "out.txt", "pattern": r"^sum = (\S+)"}}


def called(name):
    with open(os.environ["CALLS"], "a") as calls:
        calls.write(name + "\n")


def answer(model, inputs=INPUTS, seed=1):
    """Return all stored outputs of a model after a small analysis."""
    reliability.monte_carlo(model, inputs, n=2, seed=seed)
    return np.sort(np.asarray(STORE.trials(model, inputs).y)).tolist()


def stored(function):
    return sr.Model(function, store=STORE)


def command():
    return answer(sr.Solver(["sh", "deck.sh", "command"], templates=["deck.sh"], outputs=OUTPUTS, store=STORE))


def imported():
    solver = sr.Solver(["sh", "deck.sh", "imported"], templates=["deck.sh"], outputs=OUTPUTS, store=STORE)
    if not STORE.trials(solver, INPUTS).n_runs:
        called("imported")
        STORE.add(solver, INPUTS, sr.read_trials({"a": [1, 2], "b": [2, 2.5], "total": [3, 4.5]}, INPUTS))
    return np.asarray(STORE.trials(solver, INPUTS).y).tolist()


def function():
    def model(a, b):
        called("function")
        return a + b

    return answer(sr.Model(model, vectorized=False, store=STORE))


def reads_inputs():
    inputs = sr.Inputs({"a": sr.Normal(mean=1, std=0.5), "b": sr.Normal(mean=2, std=0.25), "c": 3})

    def model(a, b):
        called("reads_inputs")
        return a / inputs["a"].mean + b

    # The release filed these three analyses under three fingerprints.
    reliability.monte_carlo(stored(model), inputs, n=2, seed=1)
    reliability.monte_carlo(stored(model), inputs, n=2, seed=2)
    _ = inputs["b"].std
    return [reliability.monte_carlo(sr.LimitState("y - 3", stored(model)), inputs, n=2, seed=3).pf]


def many_inputs():
    inputs = sr.Inputs({name: sr.Normal(mean=1, std=0.5) for name in ["a", "b", *(f"x{i}" for i in range(40))]})

    def model(a, b):
        called("many_inputs")
        return a / inputs["a"].mean + b + inputs["x7"].std + inputs["x21"].std + inputs["x38"].std

    return [reliability.monte_carlo(stored(model), inputs, n=2, seed=seed).pf for seed in (1, 2)]


def all_families():
    laws = [
        *[sr.Normal(mean=np.float64(3), cov=0.1, lower=2.5, upper=np.inf), sr.Normal(mean=-3, cov=0.1)],
        *[sr.LogNormal(mean=30, cov=0.15, shift=2), sr.LogNormal(log_mean=1, log_std=0.2, lower=0, upper=9)],
        *[sr.Gumbel(mean=10, std=2), sr.Gumbel(location=1, scale=2, lower=0), sr.Constant(value=4)],
        *[sr.Weibull(mean=5, cov=0.2), sr.Weibull(shape=2, scale=3, shift=1, lower=1), sr.Weibull(mean=5, cov=1e-5)],
        *[sr.Gamma(mean=5, std=1, shift=1), sr.Gamma(shape=2, scale=3)],
        *[sr.Exponential(rate=2), sr.Exponential(mean=3, shift=1), sr.Exponential(mean=3, std=1, upper=9)],
        *[sr.Exponential(scale=2), sr.Uniform(lower=1, upper=2), sr.Uniform(mean=4, cov=0.1)],
        *[sr.Beta(mean=2, std=0.3, lower=1, upper=4), sr.Beta(alpha=2, beta=3)],
    ]
    foreign = {"t": stats.t(5, scale=2), "k": 1, "table": {"dist": "tabulated", "u": [-1, 0, 1], "x": [1, 2, 4]}}
    inputs = sr.Inputs(foreign | {"r": laws[2], "s": laws[4]}, {("r", "s"): 0.4, ("t", "s"): -0.2})

    def model(a):
        called("all_families")
        return a + sum(law.mean for law in laws) + inputs["table"].std + isinstance(laws[0], sr.Normal)

    return [answer(stored(model), seed=seed)[:0] for seed in (1, 2)]


def holds_objects():
    trials = sr.read_trials({"a": [1, 2], "b": [2, 2.5], "total": [3, 4.5]}, INPUTS)
    inner, quantile, form = sr.Model(lambda a: 3 - a), sr.Gumbel(mean=10, std=2).ppf, reliability.form
    table = interpolate.LinearNDInterpolator([[0, 0], [9, 0], [0, 9], [9, 9]], [1, 2, 3, 5])

    def model(a):
        called("holds_objects")
        return a + trials.y["total"][0] + quantile(0.9) + form(inner, INPUTS).beta + table(1, 1) + len(STORE.path.name)

    return [reliability.monte_carlo(stored(model), INPUTS, n=2, seed=1).pf]


def field():
    properties = {"fc": sr.LogNormal(mean=30, cov=0.15), "ft": sr.Normal(mean=3, std=0.3)}
    concrete = engineering.RandomField(np.arange(6.0), properties, length=20, correlation={("fc", "ft"): 0.6})

    def model(fc, a):
        called("field")
        return fc.min() - a

    inputs = sr.Inputs(concrete.variables | {"a": INPUTS["a"]})
    return answer(concrete.wrap(sr.Model(model, vectorized=False, store=STORE)), inputs)


def field_and_motion():
    filters = [{"frequency": 2, "damping": 0.3, "times": [0, 0.2, 0.5], "std": [0, "b", 0]}]
    ground = engineering.GroundMotion(filters, duration=0.5, dt=0.1)
    steel = engineering.RandomField(np.arange(4.0), {"fy": sr.Normal(mean=500, std=30)}, length=30, terms=2)

    def model(fy, ground):
        called("field_and_motion")
        return fy.min(axis=1) - np.abs(ground).max(axis=1) - steel.points.sum()

    inputs = sr.Inputs(steel.variables | ground.variables | {"b": INPUTS["b"]})
    return answer(stored(steel.wrap(ground.wrap(model))), inputs)


def holds_anything():
    """Objects whose runs no frozen layout finds, but which must outlast a rearrangement of the package."""
    from surrel import inference, surrogates

    x = INPUTS.sample(12, seed=1)
    g = sr.LimitState("4 - max(a, b)")
    held = [
        *[kind(INPUTS).fit(x, x.sum(axis=1) ** 2) for kind in (surrogates.PolynomialChaos, surrogates.Kriging)],
        *[g, reliability.form(g, INPUTS), reliability.mdrm(lambda a, b: a**2 + b, INPUTS), surrogates.Kriging(INPUTS)],
        inference.Measurements({"y": [1.0]}, std=0.1, observed="a > 0"),
        sr.Solver(["sh", "deck.sh"], templates=["deck.sh"], outputs=OUTPUTS, derived={"c": "2 * a"}),
    ]

    def model(a, b):
        called("holds_anything")
        return held[0].predict(np.column_stack([a, b]), return_std=True)[1]

    return answer(stored(model))


def study(name):
    sys.argv = ["surrel", "run", f"{name}.toml"]
    try:
        runpy.run_module("surrel", run_name="__main__")
    except SystemExit as stop:
        assert stop.code in (0, 1), name  # so few samples do not converge
    analyses = json.loads(Path(f"{name}-results/results.json").read_text())["analyses"]
    return [analysis["n_runs"] for analysis in analyses]


if __name__ == "__main__":
    answers = {name: study(name) if name.startswith("study_") else globals()[name]() for name in sys.argv[1:]}
    Path("answers.json").write_text(json.dumps(answers, indent=1) + "\n")
