"""Inputs with steps in the learning loop, where many points of normal space are one and the same run.

A goal may ask for any point, and gets its outputs. But the model is run once for each, and the emulator fitted to each
once, or its held-out errors would be those of predicting a run from itself.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from surrel.base.checks import Array
from surrel.base.expression import Curve
from surrel.learning.emulator import Emulator, EmulatorFitter
from surrel.learning.outputs.fitting import Context
from surrel.learning.runs import Runs
from surrel.learning.space import SortedNormalSpace
from surrel.models.run_cache import exact_keys
from surrel.probability.steps import FEW_VALUES, Levels
from surrel.surrogates.emulation import responses

_WIDER = 2.0  # the first design's spread within a continuous part, as failure lies in its tails


def first_rows(space: SortedNormalSpace, u: Array) -> Array:
    """Return for each point the first row that gives the model the same inputs."""
    if not space.steps:
        return np.arange(len(u))
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(key, row) for row, key in enumerate(exact_keys(space.to_x(u)))], dtype=int)


def are_new(space: SortedNormalSpace, done: Runs, u: Array) -> Array:
    """Return a mask of the points that repeat neither a run nor each other."""
    return first_rows(space, np.vstack([done.u, u]))[len(done) :] == len(done) + np.arange(len(u))


def run_once(space: SortedNormalSpace, run: Callable[[Array], Runs], done: Runs, u: Array) -> Runs:
    """Return the outputs at some points, running only those that are new."""
    is_new = are_new(space, done, u)
    if is_new.all():
        return run(u)
    known = done.joined(run(u[is_new])) if is_new.any() else done
    return replace(known.rows(first_rows(space, np.vstack([known.u, u]))[len(known) :]), u=u)


def distinct(space: SortedNormalSpace, runs: Runs) -> tuple[Runs, Array, Array]:
    """Return each run once, at the middle of its steps; the rows that those are; and each row's number among them."""
    rows, numbers = np.unique(first_rows(space, runs.u), return_inverse=True)
    return (replace(runs.rows(rows), u=space.at_steps(runs.u[rows])) if space.steps else runs), rows, numbers


def repeated(emulator: Emulator, numbers: Array) -> Emulator:
    """Undo `distinct` in what an emulator says of each run."""

    def at_rows(by_name: Any) -> dict[str, Any]:
        return {
            name: Curve(values.values[:, numbers]) if isinstance(values, Curve) else values[numbers]
            for name, values in by_name.items()
        }

    return replace(emulator, held_out=at_rows(emulator.held_out), observed=at_rows(emulator.observed))


def _discrete(space: SortedNormalSpace) -> list[Levels]:
    return [law for law in space.steps.values() if isinstance(law, Levels)]


def for_fitting(context: Context) -> Context:
    """Return the context for an emulator. If all inputs are discrete, outputs repeat without any step or cap."""
    if len(_discrete(context.space)) < context.space.dim:
        return context
    return context._replace(settings=replace(context.settings, steps=False, levels=False))


def all_points(space: SortedNormalSpace) -> Array | None:
    """Return every point at which the model can be run, if there are only a few."""
    laws = _discrete(space)
    if len(laws) < space.dim or math.prod(len(law.values) for law in laws) > FEW_VALUES:
        return None
    u = np.array(list(product(*(law.to_normal(law.values) for law in laws))))
    return u[np.argsort(np.linalg.norm(u, axis=1), kind="stable")]


def covering(space: SortedNormalSpace, design: Array) -> Array:
    """Return a first design that begins as this one does, and then gives all parts of a stepped input equal shares."""
    if not space.steps:
        return design
    if (every := all_points(space)) is not None:
        return every
    u = np.array(design)
    for axis, law in space.steps.items():
        places = (np.argsort(np.argsort(u[1:, axis])) + 0.5) / max(len(u) - 1, 1) * len(law.probabilities)
        u[1:, axis] = [law._score_in(int(place), _WIDER * ndtri(np.clip(place % 1, 0.05, 0.95))) for place in places]
    u = space.at_steps(u)
    return u[np.unique(first_rows(space, u))]


def listed(space: SortedNormalSpace, fitter: EmulatorFitter, runs: Runs) -> Emulator | None:
    """Return the runs at `all_points` as an exact emulator. None if an output has no value at any."""
    points = space.points(runs.u)
    x = np.column_stack([points.input(name) for name in space.names])
    observed = fitter.observed(runs, fewest=1)
    if observed is None:
        return None
    outputs: dict[str, responses.Response] = {
        name: responses.Listed(space.names, x, values.values if isinstance(values, Curve) else values)
        for name, values in observed.items()
    }
    for name, reduction in fitter.reductions.items():
        operands = {used: outputs[used] for used in reduction.names if used in observed}
        outputs.setdefault(name, responses.Derived(reduction, operands))
    return Emulator(outputs, observed, observed)
