"""Problems of least cost, each with its true β in closed form or by quadrature, for the tests and the benchmark.

`PUBLISHED` are the column and the three constraints of UQLab's examples, and the short column of Kuschel and Rackwitz
(1997) as Dakota has it. Each of their limit states is a black box. `KINDS` has a problem of each further kind.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

import surrel as sr
from surrel.base.expression import Expression

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


class DesignProblem(NamedTuple):
    """`g` has expressions over the outputs of `model`, or is None if that is g. `true_betas` takes a design."""

    cost: str
    model: Callable[..., Any]
    g: dict[str, str] | None
    inputs: sr.Inputs
    vary: dict[str, tuple[float, float]]
    beta: float | dict[str, float]
    true_betas: Callable[..., Any]
    #: The least cost, from `reference`. If the targets are out of reach, that of the design that comes nearest.
    least_cost: float
    constraints: tuple[str, ...] = ()

    def limit_states(self, model=None):
        model = self.model if model is None else model
        return model if self.g is None else {name: sr.LimitState(text, model) for name, text in self.g.items()}

    def solve(self, model=None, **options):
        given = {"vary": self.vary, "beta": self.beta, "constraints": self.constraints} | options
        return sr.engineering.optimal_design(self.cost, self.limit_states(model), self.inputs, **given)

    @property
    def targets(self):
        return np.array(list(self.beta.values())) if isinstance(self.beta, dict) else self.beta

    def betas_at(self, values):
        return np.atleast_1d(self.true_betas(*values.values()))

    def is_held_by(self, result):
        """Return whether each interval of a result holds the true β of its design."""
        lower, upper = np.array([each.beta_interval for each in result.limit_states.values()]).T
        true = self.betas_at(result.values)
        return bool(((lower <= true) & (true <= upper)).all())


def reference(problem, starts=12):
    """Return the least cost and its design, by searches on the true β from many starts."""
    lower, upper = np.array(list(problem.vary.values()), dtype=float).T
    names = [name.partition(".")[0] for name in problem.vary]

    def value(text, shares):
        return Expression(text)(dict(zip(names, lower + shares * (upper - lower), strict=True)))

    def margins(shares):
        betas = np.clip(np.atleast_1d(problem.true_betas(*(lower + shares * (upper - lower)))), -30, 30)
        sides = [text.split("<=") for text in problem.constraints]
        return np.r_[betas - problem.targets, [value(b, shares) - value(a, shares) for a, b in sides]]

    scale = value(problem.cost, np.full(len(names), 0.5))
    options = {"method": "SLSQP", "bounds": [(0, 1)] * len(names), "constraints": {"type": "ineq", "fun": margins}}
    found = [
        minimize(lambda shares: value(problem.cost, shares) / scale, start, tol=1e-10, **options)
        for start in np.random.default_rng(0).random((starts, len(names)))
    ]
    best = min((each for each in found if margins(each.x).min() > -1e-6), key=lambda each: each.fun)
    return float(best.fun * scale), lower + best.x * (upper - lower)


def lognormal(mean, cov):
    return sr.LogNormal(mean=mean, cov=cov)


def product_beta(factor, *terms):
    """Return β of a factor times powers of lognormal variables, against 1. A term is (mean, CoV, power)."""
    variances = [math.log1p(cov**2) for _, cov, _ in terms]
    mean = sum(power * (math.log(m) - v / 2) for (m, _, power), v in zip(terms, variances, strict=True))
    return (np.log(factor) + mean) / math.sqrt(sum(t[2] ** 2 * v for t, v in zip(terms, variances, strict=True)))


def buckling(k, E, L, b, h):
    return k * np.pi**2 * E * b * h**3 / (12 * L**2) - 1.4622e6


COLUMN = DesignProblem(
    cost="b * h",
    model=buckling,
    g=None,
    inputs=sr.Inputs(
        {"k": lognormal(0.6, 0.1), "E": lognormal(1e4, 0.05), "L": lognormal(3000, 0.01), "b": 300, "h": 300}
    ),
    vary={"b": (150, 350), "h": (150, 350)},
    beta=float(-ndtri(0.05)),
    true_betas=lambda b, h: product_beta(
        np.pi**2 * b * h**3 / 12 / 1.4622e6, (0.6, 0.1, 1), (1e4, 0.05, 1), (3000, 0.01, -2)
    ),
    least_cost=238.452**2,
    constraints=("h <= b",),
)


def three_margins(X1, X2):
    return {
        "g1": X1**2 * X2 / 20 - 1,
        "g2": (X1 + X2 - 5) ** 2 / 30 + (X1 - X2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (X1**2 + 8 * X2 + 5) - 1,
    }


def three_betas(d1, d2):
    """Given X1, each fails on an interval of X2, or outside one."""
    x = d1 + 0.3 * NODES

    def below(x2):
        return ndtr((x2 - d2) / 0.3)

    middle = -(4 * (x - 5) - (x - 12)) / 5
    half = np.sqrt(np.maximum(middle**2 - (4 * (x - 5) ** 2 + (x - 12) ** 2 - 120) / 5, 0))
    third = ndtr((d2 - (75 - x**2) / 8) / 0.3) + below(-(x**2 + 5) / 8)
    pfs = np.array([below(20 / x**2), below(middle + half) - below(middle - half), third]) @ WEIGHTS
    return -ndtri(np.minimum(pfs, 1))


THREE_CONSTRAINTS = DesignProblem(
    cost="X1 + X2",
    model=three_margins,
    g={"first": "g1", "second": "g2", "third": "g3"},
    inputs=sr.Inputs({"X1": sr.Normal(mean=5, std=0.3), "X2": sr.Normal(mean=5, std=0.3)}),
    vary={"X1.mean": (0, 10), "X2.mean": (0, 10)},
    beta=3.0,
    true_betas=three_betas,
    least_cost=3.4539 + 3.2750,
)


def interaction(P, M, Y, b, h):
    return 1 - 4 * M / (b * h**2 * Y) - (P / (b * h * Y)) ** 2


def short_column_beta(b, h):
    """Given the loads, it fails below the Y that is the root of a quadratic."""
    first, second = np.meshgrid(NODES, NODES)
    axial, bending = (500 + 100 * first) / (b * h), 2 * (2000 + 200 * first + 400 * 0.75**0.5 * second) / (b * h**2)
    return -ndtri(WEIGHTS @ lognormal(5, 0.1).cdf(bending + np.hypot(bending, axial)) @ WEIGHTS)


SHORT_COLUMN = DesignProblem(
    cost="b * h",
    model=interaction,
    g=None,
    inputs=sr.Inputs(
        {
            "P": sr.Normal(mean=500, std=100),
            "M": sr.Normal(mean=2000, std=400),
            "Y": lognormal(5, 0.1),
            "b": 10,
            "h": 15,
        },
        correlation={("P", "M"): 0.5},
    ),
    vary={"b": (5, 15), "h": (15, 25)},
    beta=2.5,
    true_betas=short_column_beta,
    least_cost=216.2,
)
PUBLISHED = {"column": COLUMN, "three constraints": THREE_CONSTRAINTS, "short column": SHORT_COLUMN}

LOAD, STRENGTH = sr.Gumbel(mean=100, std=15), lognormal(30, 0.1)


def beta_under_load(chance_of_failure):
    """Return β from the chance of failure at each value of `LOAD`."""
    return -ndtri(min(chance_of_failure(LOAD.from_normal(NODES)) @ WEIGHTS, 1))


def of_capacity(capacity, vary, cost, least_cost):
    """Return a problem whose capacity is a strength times a function of the design, under a load outside it."""

    def true_betas(*design):
        size = capacity(1.0, *design)
        return beta_under_load(lambda load: STRENGTH.cdf(load / size))

    inputs = sr.Inputs({"f": STRENGTH, "S": LOAD})
    return DesignProblem(cost, capacity, {"uls": "capacity - S"}, inputs, vary, 3.8, true_betas, least_cost)


def weakest_link(f1, f2, a, b):
    return np.minimum(a * f1, b**1.5 * f2)


SERIES = DesignProblem(
    cost="a + 8 * b",
    model=weakest_link,
    g={"system": "capacity - S"},
    inputs=sr.Inputs({"f1": lognormal(30, 0.2), "f2": lognormal(20, 0.15), "S": LOAD}),
    vary={"a": (4, 16), "b": (2, 8)},
    beta=3.0,
    true_betas=lambda a, b: beta_under_load(
        lambda load: 1 - lognormal(30, 0.2).sf(load / a) * lognormal(20, 0.15).sf(load / b**1.5)
    ),
    least_cost=45.6305,
)
FLAT = of_capacity(lambda f, a, b: f * (a**0.9 + 1.05 * b**0.9), {"a": (1, 8), "b": (1, 8)}, "a + b", 8.331)
TWO_VALLEYS = of_capacity(
    lambda f, t, x: (
        f * t * (1 + 0.5 * np.exp(-(((x - 0.35) / 0.25) ** 2)) + 0.62 * np.exp(-(((x - 0.85) / 0.12) ** 2)))
    ),
    {"t": (3, 10), "x": (0, 1)},
    "t * (1 + 0.05 * x)",
    4.7494,
)


def tip_deflection(E, h1, h2, h3, h4, h5):
    return (61 / h1**3 + 37 / h2**3 + 19 / h3**3 + 7 / h4**3 + 1 / h5**3) / E


STEPPED_BEAM = DesignProblem(
    cost="h1 + h2 + h3 + h4 + h5",
    model=tip_deflection,
    g={"sls": "1 - P * w"},
    inputs=sr.Inputs({"E": lognormal(1, 0.1), "P": lognormal(0.6, 0.2)}),
    vary={f"h{k}": (1.5, 9) for k in range(1, 6)},
    beta=2.0,
    true_betas=lambda *depths: product_beta(1 / tip_deflection(1, *depths), (1, 0.1, 1), (0.6, 0.2, -1)),
    least_cost=20.8949,
)
COVS = np.array([0.05, 0.08, 0.12, 0.16, 0.2, 0.25])
SIX_MEANS = DesignProblem(
    cost="1.3 * R1 + 1.2 * R2 + 1.1 * R3 + R4 + 0.95 * R5 + 0.9 * R6",
    model=lambda R1, R2, R3, R4, R5, R6: R1 + R2 + R3 + R4 + R5 + R6,
    g={"uls": "capacity - S"},
    inputs=sr.Inputs(
        {f"R{k}": sr.Normal(mean=20, cov=cov) for k, cov in enumerate(COVS, 1)} | {"S": sr.Normal(mean=100, std=5)}
    ),
    vary={f"R{k}.mean": (5, 50) for k in range(1, 7)},
    beta=3.5,
    true_betas=lambda *means: (sum(means) - 100) / math.hypot(5, *(COVS * means)),
    least_cost=143.6035,
)
NO_SCATTER = DesignProblem(
    cost="b * h",
    model=lambda b, h: {"W": b * h**2 / 6 - 0.02 * h**3, "I": b * h**3 / 12},
    g={"uls": "f * W - M", "sls": "E * I - 135 * M"},
    inputs=sr.Inputs({"f": lognormal(30, 0.1), "E": lognormal(900, 0.1), "M": lognormal(20, 0.2)}),
    vary={"b": (0.5, 3), "h": (1, 4)},
    beta={"uls": 3.8, "sls": 1.5},
    true_betas=lambda b, h: [
        product_beta(b * h**2 / 6 - 0.02 * h**3, (30, 0.1, 1), (20, 0.2, -1)),
        product_beta(b * h**3 / 12 / 135, (900, 0.1, 1), (20, 0.2, -1)),
    ],
    least_cost=4.084,
    constraints=("h <= 3 * b",),
)


HIDDEN_MODE = DesignProblem(
    cost="t",
    model=lambda f, flaw, t: np.minimum(f * t, 900 * (0.9 + 0.3 * t - flaw)),  # a flaw shows only far out in its tail
    g={"uls": "capacity - S"},
    inputs=sr.Inputs({"f": STRENGTH, "flaw": sr.Normal(mean=0, std=1), "S": LOAD}),
    vary={"t": (6, 12)},
    beta=3.3,
    true_betas=lambda t: beta_under_load(lambda load: 1 - STRENGTH.sf(load / t) * ndtr(0.9 + 0.3 * t - load / 900)),
    least_cost=8.3894,
)
OUT_OF_REACH = COLUMN._replace(vary={"b": (150, 230), "h": (150, 350)}, least_cost=230**2)
KINDS = {
    "a series of modes": SERIES,
    "a flat optimum": FLAT,
    "two valleys": TWO_VALLEYS,
    "five depths": STEPPED_BEAM,
    "six means": SIX_MEANS,
    "a model without scatter": NO_SCATTER,
    "a hidden mode": HIDDEN_MODE,
    "out of reach": OUT_OF_REACH,
}
