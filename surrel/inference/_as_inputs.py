"""Posterior samples as a Nataf model, beside the prior's copulas."""

import math
from itertools import product

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing
from surrel.probability.cases import stepped
from surrel.probability.distribution import U_MAX, Distribution
from surrel.probability.families import Discrete
from surrel.probability.foreign import Tabulated
from surrel.probability.inputs import Inputs, NormalSpace, rebuilt, subset
from surrel.probability.marginals import as_distribution, labelled_like, storable
from surrel.probability.nataf import hermite_series
from surrel.probability.steps import Levels, Stepped

_GRID = np.linspace(-8, 8, 321)  # the normal scores at which a marginal is tabulated
#: Standard errors by which a correlation must differ from 0, and a quantile from the normal one, to be kept.
_CORRELATION_ERRORS, _QUANTILE_ERRORS = 3, 4
_COPULA_ERRORS = 5  # and by which one of many covariances must be off, for a copula to have changed
_LEAST_EIGENVALUE = 0.1  # nearer to a singular matrix, even correlations that small matter
#: Quantiles are taken at so many knots, as far out as leaves so many effective samples, or at most this share, beyond.
_KNOTS, _TAIL_SAMPLES, _LARGEST_TAIL = 81, 15, 0.1
_LEAST_CORRELATION = 0.05  # of ranks, below which an input with steps counts as independent
_FEWEST_ACTING = 100  # effective samples in which a load occurs, to fit its size to; with fewer that keeps its prior
_TAIL_KNOTS = 16  # the outermost, whose slope each tail takes


def nataf_inputs(prior: Inputs, samples: Array, size: float) -> Inputs:
    """Return inputs that match samples which are worth `size` independent ones."""
    if stepped(prior):
        return _with_steps(prior, samples, size)
    space = NormalSpace(prior)
    marginals = {name: prior[name] for name in prior}
    scores = []
    for name, j in zip(space.names, space.columns, strict=True):
        z = np.clip(prior[name].to_normal(samples[:, j]), -U_MAX, U_MAX)
        curve = _curve(z, size)
        marginals[name] = labelled_like(_tabulated(name, prior[name], curve), prior[name])
        scores.append(np.interp(z, curve, _GRID))
    normal = np.atleast_2d(np.corrcoef(scores))
    for axis in _axes_in_copulas(space, np.transpose(scores), size):
        normal[axis] = normal[:, axis] = np.arange(space.dim) == axis
    sparse = np.where(np.abs(normal) > _CORRELATION_ERRORS / math.sqrt(size), normal, 0.0)
    if np.linalg.eigvalsh(sparse)[0] > _LEAST_EIGENVALUE:
        normal = sparse
    # Inputs takes Pearson's correlations, so give those that lead it back to these normal ones (Mehler's formula).
    series = [hermite_series(marginals[name]) for name in space.names]
    pairs = {
        (space.names[i], space.names[j]): float(np.polynomial.polynomial.polyval(normal[i, j], series[i] * series[j]))
        for i, j in np.argwhere(np.triu(normal, 1)).tolist()
    }
    return Inputs(marginals, pairs or None, prior.copulas)


def _with_steps(prior: Inputs, samples: Array, size: float) -> Inputs:
    """Return inputs in which those with steps are independent of all others, if the samples show that they are."""
    columns, laws = dict(zip(prior.names, samples.T, strict=True)), stepped(prior)
    ranks = {name: rankdata(x) for name, x in columns.items() if np.ptp(x)}
    limit = max(_QUANTILE_ERRORS / math.sqrt(size), _LEAST_CORRELATION)
    for name, other in product(laws.keys() & ranks.keys(), ranks):
        between = np.corrcoef(ranks[name], ranks[other])[0, 1]
        if other != name and abs(between) > limit:
            raise SurrelError(
                f"The measurements make {name} depend on {other}, but an input that is discrete or has occurs cannot "
                "be correlated. Use updated_reliability, or the samples."
            )
    others = [name for name in prior if name not in laws]
    marginals = {
        name: _updated_steps(name, laws[name], columns[name], size) if name in laws else prior[name] for name in prior
    }
    if not any(prior[name].std for name in others):
        return Inputs(marginals)
    rest = nataf_inputs(subset(prior, others), np.column_stack([columns[name] for name in others]), size)
    return rebuilt(rest, marginals | {name: rest[name] for name in rest})


def has_other_probabilities(prior: Stepped, x: Array, size: float) -> bool:
    """Return whether the parts' shares of the samples differ from the prior's by more than chance."""
    shares, p = np.bincount(prior._part_of(x), minlength=len(prior.probabilities)) / len(x), prior.probabilities
    return bool((np.abs(shares - p) > _QUANTILE_ERRORS * np.sqrt((p * (1 - p) + 1 / size) / size)).any())


def _updated_steps(name: str, prior: Stepped, x: Array, size: float) -> Distribution:
    """Return the posterior of an input with steps. A part that no sample has stays possible, as far as it may be."""
    p = prior.probabilities
    shares = np.bincount(prior._part_of(x), minlength=len(p)) / len(x)
    if has_other_probabilities(prior, x, size):
        p = np.where(shares > 0, shares, np.minimum(p, 1 / size))
    p = p / p.sum()
    if isinstance(prior, Levels):
        updated = Discrete(values=prior.values, probabilities=p)
        return prior if np.allclose(p, prior.probabilities, atol=0) else labelled_like(updated, prior)
    load, acting = prior._parts[1], x[x != 0]
    if size * shares[1] >= _FEWEST_ACTING:
        load = _tabulated(name, load, _curve(np.clip(load.to_normal(acting), -U_MAX, U_MAX), size * shares[1]))
    elif not has_other_probabilities(prior, x, size):
        return prior
    return as_distribution(labelled_like(storable(load), prior).to_dict() | {"occurs": float(p[1])})


def _axes_in_copulas(space: NormalSpace, scores: Array, size: float) -> list[int]:
    """Return the axes of the inputs in the prior's copulas, having checked that those still hold for the samples.

    If one does, its Rosenblatt transform leaves values of variance 1 that are correlated with no others.
    """
    if not space.inputs.copulas:
        return []
    errors = np.abs(np.cov(space.rosenblatt.from_scores(scores).T) - np.eye(space.dim))
    standard_errors = np.sqrt((1 + np.eye(space.dim)) / size)
    changed = (errors > _COPULA_ERRORS * standard_errors).any(axis=1)
    axes = {name: space.names.index(name) for copula in space.inputs.copulas for name in copula.inputs}
    if names := [name for name, axis in axes.items() if changed[axis]]:
        raise SurrelError(
            f"The measurements have changed how {listing(names)} depends on other inputs, so its copula no longer "
            "holds, and a correlation would lose the joint extremes. Use updated_reliability, or the samples."
        )
    return list(axes.values())


def _curve(z: Array, size: float) -> Array:
    """Return the prior's normal score `z` at each of the posterior's own on the grid. Its tails are straight."""
    reach = float(-ndtri(min(_LARGEST_TAIL, _TAIL_SAMPLES / size)))
    knots = np.linspace(-reach, reach, _KNOTS)
    p = ndtr(knots)
    quantiles = np.quantile(z, p)
    line = z.mean() + z.std() * knots
    noise = z.std() * np.sqrt(2 * math.pi * p * (1 - p) / size) * np.exp(knots**2 / 2)
    if (np.abs(quantiles - line) < _QUANTILE_ERRORS * noise).all():  # normal as far as the samples can tell
        return z.mean() + z.std() * _GRID
    quantiles += 1e-9 * z.std() * knots
    inside = np.clip(_GRID, -reach, reach)
    slopes = [np.polyfit(knots[end], quantiles[end], 1)[0] for end in (slice(_TAIL_KNOTS), slice(-_TAIL_KNOTS, None))]
    return PchipInterpolator(knots, quantiles)(inside) + np.where(_GRID < 0, *slopes) * (_GRID - inside)


def _tabulated(name: str, prior: Distribution, curve: Array) -> Tabulated:
    x = prior.from_normal(curve)
    # Near a bound of the prior the values stop rising, to rounding.
    rising = np.isfinite(x) & (np.gradient(x) > 1e-13 * np.abs(x)) & np.r_[True, np.diff(x) > 0]
    if rising.sum() < 3:
        raise SurrelError(f"The posterior of {name!r} is a single value. Give it as a constant.")
    lower, upper = (end if math.isfinite(end) else None for end in prior.support)
    return Tabulated(u=_GRID[rising], x=x[rising], lower=lower, upper=upper)
