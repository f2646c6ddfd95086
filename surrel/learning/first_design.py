"""The points with which active learning begins."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.learning.repeats import covering
from surrel.learning.space import SortedNormalSpace
from surrel.probability.designs import normal_design
from surrel.probability.inputs import as_inputs

_FEWEST_POINTS, _MOST_POINTS = 8, 16  # more runs are better chosen by the surrogate
_USUAL_BETAS = (2.0, 4.0)
# The first runs for a posterior: so many for each input and so many more, and wider than the prior by this factor.
_RUNS_PER_INPUT, _SPARE_RUNS, _FIRST_SPREAD = 2, 6, 1.4
_LEAST_BUDGET, _MOST_BUDGET = 10, 2000  # each fit takes time n³
_MOST_BATCH = 256


def checked_sizes(budget: Any, batch: Any) -> tuple[int, int]:
    """Return the budget and the size of a batch, or refuse them."""
    return checks.count("budget", budget, _LEAST_BUDGET, _MOST_BUDGET), checks.count("batch", batch, 1, _MOST_BATCH)


def first_design(dim: int, budget: int, batch: int, rng: np.random.Generator) -> Array:
    """Return whole batches in normal space: the medians, and points about as far out as failure usually begins."""
    wanted = np.clip(dim + 1, _FEWEST_POINTS, _MOST_POINTS)
    u = normal_design(batch * math.ceil(wanted / batch) - 1, dim, "lhs", rng)
    radii = np.sqrt(dim + np.linspace(*_USUAL_BETAS, len(u)) ** 2)
    return np.vstack([np.zeros(dim), u * (radii / np.linalg.norm(u, axis=1))[:, None]])[:budget]


def prior_design(dim: int, budget: int, batch: int, rng: np.random.Generator) -> Array:
    """Return whole batches in normal space: the medians, and points all over the prior."""
    wanted = min(_RUNS_PER_INPUT * dim + _SPARE_RUNS, _MOST_POINTS)
    u = normal_design(batch * math.ceil(wanted / batch) - 1, dim, "lhs", rng)
    return np.vstack([np.zeros(dim), _FIRST_SPREAD * u])[:budget]


def first_runs(
    inputs: Any,
    *,
    budget: int = 300,
    batch: int = 4,
    seed: Seed = None,
    received: Collection[str] | None = None,
    design: Callable[..., Array] = first_design,
) -> Array:
    """Return the (n, d) inputs with which `assess` begins, or with `prior_design` those of `calibrate`."""
    space = SortedNormalSpace(as_inputs(inputs), received)
    first = design(space.received.dim, *checked_sizes(budget, batch), checks.generator(seed))
    return space.model_points(covering(space.received, first))
