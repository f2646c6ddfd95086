"""The design points of the final surrogate, and the importance of the inputs."""

from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.optimize import minimize

from surrel.base.checks import Array
from surrel.learning.space import FARTHEST_SCORE
from surrel.probability.inputs import NormalSpace
from surrel.probability.steps import Levels
from surrel.reliability._assess.surrogate import GRADIENT_STEP, LimitStateSurrogate

_FEWEST_GRADIENTS, _FURTHER_VALUES = 40, 1000  # a gradient takes one prediction for each input

_MOST_SEARCHES = 8
_UNEXPLAINED_SHARE = 0.01  # of the failing points, for which no further design point is sought
_SAME_POINT_SHARE, _SAME_POINT_DISTANCE = 0.2, 0.1  # of β, and beside that
_EXPLAINED_DEPTH = 0.8  # of β; a failing point this far along a design point's direction belongs to it
_MOST_BOUNDED_INPUTS = 30  # with more, bounds slow the search too much
_SEARCH_OPTIONS = {"maxiter": 40, "ftol": 1e-5}
_ON_SURFACE = 0.01  # in standard deviations


def importance(surrogate: LimitStateSurrogate, failures: Array) -> dict[str, float]:
    """Return each input's mean share of the squared gradient, by its own normal score, along the limit surface."""
    space = surrogate.space
    points = failures[:: max(1, len(failures) // (_FEWEST_GRADIENTS + _FURTHER_VALUES // space.dim))]
    # One Newton step, of length 1 at most, leads onto the surface, where the form of g plays no part.
    gradients = surrogate.gradient(points)
    steps = surrogate.without_steps.mean(points) / (np.einsum("ij,ij->i", gradients, gradients) + 1e-300)
    steps /= np.maximum(np.abs(steps) * norm(gradients, axis=1), 1.0)
    points = points - steps[:, None] * gradients
    squares = space.gradient_by_scores(points, surrogate.gradient(points)) ** 2
    for axis, law in space.steps.items():
        if isinstance(law, Levels):  # it has no slope, so a secant across its steps stands in
            below, above = (surrogate.without_steps.mean(points + side * np.eye(space.dim)[axis]) for side in (-1, 1))
            squares[:, axis] = ((above - below) / 2) ** 2
    shares = (squares / (squares.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    return dict.fromkeys(space.inputs.names, 0.0) | dict(zip(space.names, shares.tolist(), strict=True))


def design_points(surrogate: LimitStateSurrogate, failures: Array) -> tuple[dict[str, Any], ...]:
    """Search from failing points that lie beyond no design point so far. Return the points, nearest first."""
    space, surrogate = surrogate.space, surrogate.without_steps
    sign_at_origin = 1.0 if surrogate.mean(np.zeros((1, space.dim)))[0] > 0 else -1.0
    found: list[Array] = []
    starts = failures[np.argsort(norm(failures, axis=1))]
    for _ in range(_MOST_SEARCHES):
        if len(starts) <= _UNEXPLAINED_SHARE * len(failures):
            break
        point = _nearest(surrogate, starts[0], sign_at_origin)
        starts = starts[1:]
        if point is None:
            continue
        if all(norm(point - other) > _SAME_POINT_SHARE * norm(point) + _SAME_POINT_DISTANCE for other in found):
            found.append(point)
            starts = starts[sign_at_origin * (starts @ point - _EXPLAINED_DEPTH * point @ point) < 0]
    if not found:
        return ()
    users_space, listed = NormalSpace(space.inputs), []
    for x in space.to_x(np.array(sorted(found, key=lambda point: float(norm(point))))):
        u = users_space.to_u(x)
        beta = sign_at_origin * float(norm(u))
        values = dict(zip(space.inputs.names, x.tolist(), strict=True))
        listed.append({"beta": beta, "point": values, "alpha": users_space.by_name(u / (beta or 1.0))})
    return tuple(listed)


def _nearest(surrogate: LimitStateSurrogate, start: Array, sign_at_origin: float) -> Array | None:
    """Return the point of the limit surface that is nearest to the origin, searched from `start`."""
    unit = sign_at_origin * (float(norm(surrogate.gradient(start[None]))) or 1.0)
    steps = GRADIENT_STEP * np.eye(len(start))

    def depth(u: Array) -> float:
        return float(-surrogate.mean(u[None])[0] / unit)

    def gradient(u: Array) -> Array:
        below, above = surrogate.mean(np.vstack([u - steps, u + steps])).reshape(2, -1)
        return (below - above) / (2 * GRADIENT_STEP * unit)

    bounds = [(-FARTHEST_SCORE, FARTHEST_SCORE)] * len(start)
    for axis, law in surrogate.space.steps.items():  # the search cannot see a jump, so it keeps to the start's step
        lower, upper = np.clip(law._step_around(start[axis]), -FARTHEST_SCORE, FARTHEST_SCORE)
        margin = min(2 * GRADIENT_STEP, (upper - lower) / 2)
        bounds[axis] = lower + margin, upper - margin
    end = minimize(
        lambda u: (u @ u / 2, u),
        start,
        jac=True,
        method="SLSQP",
        bounds=bounds if len(start) <= _MOST_BOUNDED_INPUTS or surrogate.space.steps else None,
        constraints={"type": "ineq", "fun": depth, "jac": gradient},
        options=_SEARCH_OPTIONS,
    )
    # At a corner of a parallel system the search circles close to the point, and never reports success.
    return end.x if abs(depth(end.x)) < _ON_SURFACE else None
