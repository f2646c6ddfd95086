"""Each mechanism of active learning, with a way to switch it off and a problem in closed form that needs it.

The tests and benchmarks/assess_ablation.py share these.
"""

from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import replace
from inspect import Parameter, Signature
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.learning import settings
from surrel.learning.space import SortedNormalSpace


class Problem(NamedTuple):
    title: str
    g: Any
    inputs: sr.Inputs
    pf: float


class Mechanism(NamedTuple):
    """`switch_off` returns a context without it.

    One that saves runs lets the problem converge within `budget`. One that is a guard keeps it from converging wrongly,
    which chance may do too, so that takes several seeds.
    """

    problem: Problem
    budget: int
    switch_off: Callable[[], Any]
    is_guard: bool = False

    @property
    def seeds(self):
        return range(1, 6) if self.is_guard else range(1, 2)

    def assess(self, seed, budget=None):
        return sr.reliability.assess(self.problem.g, self.problem.inputs, budget=budget or self.budget, seed=seed)

    def holds(self, result):
        is_right = abs(result.pf / self.problem.pf - 1) < 0.1
        return is_right or not result.converged if self.is_guard else is_right and result.converged


def setting(**changes):
    return lambda: patch.object(settings, "DEFAULT", replace(settings.DEFAULT, **changes))


def code(name, replacement):
    return lambda: patch(f"surrel.{name}", replacement)


def normals(count):
    return sr.Inputs({f"x{j:02}": sr.Normal(mean=0, std=1) for j in range(count)})


def any_of(*betas):
    return 1 - np.prod(ndtr(np.array(betas)))


def averaged(chance):
    """Return the mean of a function of a standard normal variable."""
    v = np.linspace(-8, 8, 160_001)
    return np.trapezoid(chance(v) * stats.norm.pdf(v), v)


def of_mixtures(title, dim, g, pf):
    """Return g of some independent standard normals, each a mixture of all inputs."""
    axes = np.linalg.qr(np.random.default_rng(dim).standard_normal((dim, g.__code__.co_argcount)))[0]
    return Problem(title, lambda x: g(*(x @ axes).T), normals(dim), pf)


def with_load(title, dim, outputs, expression, pf):
    """Return a limit state over a model of `dim` standard normals, with a further one named S."""
    names = normals(dim).names

    def model(**values):
        return outputs(*(values[name] for name in names))

    model.__signature__ = Signature([Parameter(name, Parameter.KEYWORD_ONLY) for name in names])
    inputs = sr.Inputs(dict.fromkeys([*names, "S"], sr.Normal(mean=0, std=1)))
    return Problem(title, sr.LimitState(expression, model), inputs, pf)


@contextmanager
def without_warp():
    warped = "surrogates._gaussian_process.warped"
    with code(f"{warped}._warp", lambda y, *_: (y, 0 * y))(), code(f"{warped}.WarpedProcess.unwarp", lambda _, t: t)():
        yield


def without_physical_variables():
    original = SortedNormalSpace.__init__

    def init(self, *arguments):
        original(self, *arguments)
        self.forms = (False,)

    return patch.object(SortedNormalSpace, "__init__", init)


def unit_sum(x):
    """Return the sum of standard normals as a standard normal."""
    return np.sum(x, axis=0) / np.sqrt(len(x))


def snap_through(dim):
    title = f"a jump where the output reaches a limit, {dim} inputs"
    return of_mixtures(title, dim, lambda u: np.where(u < 2.8, 5 - u, -2 - 0.3 * u), ndtr(-2.8))


def _dented(a, b):
    return a - 0.6 * np.exp(-((a + 1.5) ** 2 + b**2) / 0.5)


def _dent_pf():
    v = np.linspace(-8, 8, 801)
    weights = stats.norm.pdf(v) * (v[1] - v[0])
    return weights @ ndtr(-(_dented(v[:, None], v) + 4) / 1.3) @ weights


def _vibration(a, f):
    return {"u": np.exp(0.2 * a)[:, None] * np.sin(np.exp(0.2 * f)[:, None] * np.linspace(0, 30, 1500))}


def _rough_far_out(x):
    excess = np.maximum(np.linalg.norm(x, axis=1) - 5, 0)
    return 3 - x.sum(axis=1) / 2 + 3 * excess * (1 + np.sin(5 * x[:, 0] * x[:, 1]))


PRODUCT = with_load(
    "the weakest of 8 lognormal sections",
    8,
    lambda *x: {"R": np.exp(0.5 * np.column_stack(x))},
    "min(R) - 0.15",
    1 - ndtr(-np.log(0.15) / 0.5) ** 8,
)
PARABOLA = of_mixtures(
    "a parabola among 10 inputs", 10, lambda u, v: 3 - u + 0.4 * v**2, averaged(lambda v: ndtr(-3 - 0.4 * v**2))
)
PARALLEL = of_mixtures(
    "a parallel system of three",
    3,
    lambda u, v, w: np.maximum.reduce([2 - u, 3 * (1.5 - v), 1.8 - w]),
    ndtr(-2) * ndtr(-1.5) * ndtr(-1.8),
)
SHALLOW_COLLAPSE = of_mixtures(
    "a code for collapse close to the safe values", 4, lambda u, v: np.where(v > 3, -0.01, 3.5 - u), any_of(3, 3.5)
)
STAIRCASE = of_mixtures("a staircase", 3, lambda u: np.floor(2 * (3.2 - u)) + 0.5, ndtr(-3.2))
ENVELOPE = with_load(
    "the greatest of four sections",
    4,
    lambda *x: {"u": np.column_stack(x)},
    "4.2 - max(abs(u))",
    1 - (1 - 2 * ndtr(-4.2)) ** 4,
)
VIBRATION = with_load(
    "the peak of a vibration of uncertain frequency",
    2,
    _vibration,
    "exp(0.75 + 0.1 * S) - max(u)",
    ndtr(-0.75 / 0.05**0.5),
)
ROUGH = Problem("a plane that turns rough far out", _rough_far_out, normals(4), ndtr(-3))
HEAVY = of_mixtures("a g with a heavy tail", 6, lambda u: np.exp(6) - np.exp(1.5 * u), ndtr(-4))
GAMMAS = Problem(
    "a sum of 6 gamma inputs",
    lambda x: stats.gamma.isf(1e-5, 9) - x.sum(axis=1),
    sr.Inputs({f"x{j}": sr.Gamma(shape=1.5, scale=1) for j in range(6)}),
    1e-5,
)
COLLAPSE = of_mixtures("a code for collapse", 3, lambda u, v: np.where(v > 4, -1.0, 4 - u), any_of(4, 4))
STEEP = Problem(
    "a steep second mode", lambda x: np.minimum(3.5 - x[:, 0], 40 * (3.4 + x[:, 1])), normals(2), any_of(3.5, 3.4)
)
IN_ONE_TAIL = Problem(
    "a brittle mode in one of 60 inputs",
    lambda x: np.where(x[:, 1] < -3.3, -1.0, 3.3 - x[:, 0]),
    normals(60),
    any_of(3.3, 3.3),
)
IN_A_CORNER = Problem(
    "a steep mode across four inputs",
    lambda x: np.minimum(3.3 - x[:, 0], 10 * (3.2 + x[:, 1:].sum(axis=1) / 2)),
    normals(5),
    any_of(3.3, 3.2),
)
OPPOSITE = of_mixtures(
    "a steep mode opposite the first, 30 inputs", 30, lambda u: np.minimum(3 - u, 20 * (3.1 + u)), ndtr(-3) + ndtr(-3.1)
)
TURNED = of_mixtures(
    "a steep mode across 16 inputs", 16, lambda u, v: np.minimum(3 - u, 10 * (3.1 + v)), any_of(3, 3.1)
)
BAND = Problem(
    "a narrow band of failure",
    lambda x: np.minimum(4 - x[:, 0], 6 * abs(x[:, 1] - 1.2) - 0.3),
    normals(2),
    1 - ndtr(4) * (1 - ndtr(1.25) + ndtr(1.15)),
)
SAFE_ISLAND = Problem(
    "a safe island in a large failure region",
    lambda x: np.maximum(-x[:, 0], 5 * (0.6 - np.hypot(x[:, 0] - 1, x[:, 1]))),
    normals(2),
    0.5 - stats.ncx2.cdf(0.6**2, 2, 1),
)
DENT = with_load("a dent at the design point", 2, lambda a, b: {"R": _dented(a, b)}, "R + 4 - 1.3 * S", _dent_pf())

MECHANISMS = {
    "logarithm": Mechanism(PRODUCT, 40, setting(logarithms=False)),
    "warp": Mechanism(HEAVY, 60, without_warp),
    "physical variables": Mechanism(GAMMAS, 40, without_physical_variables),
    "ridges": Mechanism(PARABOLA, 64, setting(ridges=False)),
    "modes": Mechanism(PARALLEL, 60, setting(modes=False)),
    "modes kept clear of zero": Mechanism(STEEP, 100, code("learning.outputs.bounds._CLEAR_STDS", 1e-9)),
    "jumps": Mechanism(snap_through(5), 70, setting(jumps=False)),
    "guided classifier": Mechanism(snap_through(9), 72, setting(guided_classifier=False)),
    "classifier of fixed size": Mechanism(
        COLLAPSE, 80, code("learning.outputs.classifier._with_fixed_size", lambda process, *_: process)
    ),
    "steps": Mechanism(STAIRCASE, 60, setting(steps=False)),
    "curves": Mechanism(ENVELOPE, 44, setting(curves=False)),
    "reductions": Mechanism(VIBRATION, 32, setting(reductions=False)),
    "noise of remote runs": Mechanism(ROUGH, 28, setting(remote_noise=False)),
    "levels": Mechanism(SHALLOW_COLLAPSE, 130, setting(levels=False)),
    "tails": Mechanism(IN_ONE_TAIL, 56, setting(tails=False), is_guard=True),
    "directions": Mechanism(IN_A_CORNER, 24, setting(directions=False), is_guard=True),
    "bends": Mechanism(OPPOSITE, 130, setting(bends=False), is_guard=True),
    "tracing": Mechanism(TURNED, 76, setting(tracing=False), is_guard=True),
    "bands": Mechanism(BAND, 24, setting(bands=False), is_guard=True),
    "design points": Mechanism(DENT, 20, setting(design_points=False), is_guard=True),
    "interior": Mechanism(SAFE_ISLAND, 16, setting(interior=False), is_guard=True),
    "confirmations": Mechanism(DENT, 20, setting(confirmations=0), is_guard=True),
    "widening": Mechanism(DENT, 24, setting(widening=False), is_guard=True),
}
