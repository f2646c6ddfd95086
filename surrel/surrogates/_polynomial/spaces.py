"""The variables in which a polynomial chaos can be written, with their orthonormal polynomials."""

from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.probability.cases import stepped
from surrel.probability.distribution import Distribution, normal_rule
from surrel.probability.families import LogNormal
from surrel.probability.inputs import Inputs
from surrel.probability.polynomials.basis import hermite
from surrel.probability.polynomials.gauss import RULE_DEGREE, recurrence_of
from surrel.surrogates._coordinates import Coordinates

_HEAVY_KURTOSIS = 9.5  # an exponential tail has 9
_HEAVY_LOG_STD = 0.3  # up to this, a lognormal's own polynomials serve at the degrees that are used
_NO_MIXING = 1e-9  # an entry of the unmixing matrix that is round-off


class ChaosSpace(NamedTuple):
    """Independent variables, their (k, 2, length) recurrences, and the highest degree that each one has."""

    coordinates: Coordinates
    recurrences: Array
    degrees: Array


def spaces(inputs: Inputs, columns: Array, *, degree: int | None = None) -> list[ChaosSpace]:
    """Return the one or two spaces that the runs choose between, or the one to use for all terms of a `degree`.

    A marginal's own polynomials are exact for a response that is polynomial in it, but under a lognormal or
    heavier tail they need not converge. Hermite polynomials of its normal value always do.
    """
    names = [inputs.names[j] for j in columns]
    laws = [inputs[name] for name in names]
    unmixing = _unmixing(inputs, names)
    own = np.array([recurrence_of(law) for law in laws])
    links = np.tril(unmixing, -1) != 0
    correlated = links.any(axis=0) | links.any(axis=1)
    unbounded = np.array([np.isinf(law.support).any() for law in laws])
    lognormal = np.array([isinstance(law, LogNormal) for law in laws])
    must_be_normal = np.isnan(own[:, 1, degree or 1])
    better_normal = must_be_normal | np.array([_has_heavy_tail(law) for law in laws]) | (unbounded & correlated)
    masks = [better_normal] if degree else [must_be_normal, better_normal | lognormal]
    result = []
    continuous = np.isin(names, list(stepped(inputs)), invert=True)  # the normal value of any other is not normal
    for normal in np.unique(masks & continuous, axis=0):
        centre = np.where(normal, 0.0, [law.mean for law in laws])
        scale = np.where(normal, 1.0, [law.std for law in laws])
        recurrences = np.where(normal[:, None, None], hermite(RULE_DEGREE), own)
        known = np.isfinite(recurrences[:, 0] + recurrences[:, 1])
        coordinates = Coordinates(inputs, columns, centre, scale, normal, unmixing)
        result.append(ChaosSpace(coordinates, np.where(known[:, None], recurrences, 1.0), known.sum(axis=1) - 1))
    return result


def _has_heavy_tail(law: Distribution) -> bool:
    if np.isfinite(law.support).all():
        return False
    if isinstance(law, LogNormal):
        return law.log_std > _HEAVY_LOG_STD
    nodes, weights = normal_rule()
    with np.errstate(all="ignore"):
        return not weights @ ((law.from_normal(nodes) - law.mean) / law.std) ** 4 < _HEAVY_KURTOSIS


def _unmixing(inputs: Inputs, names: list[str]) -> Array:
    """Return the matrix that takes the correlations out of the normal values of these inputs.

    A copula stays. Its transform would bend a smooth response, and a regression needs no orthogonal terms.
    """
    pairs = {pair: value for pair, value in inputs.correlation.items() if set(pair) <= set(names)}
    if not pairs:
        return np.eye(len(names))
    x = Inputs({name: inputs[name] for name in names}, pairs).from_normal(np.eye(len(names)))
    factor = np.tril([inputs[name].to_normal(column) for name, column in zip(names, x.T, strict=True)])
    unmixing = np.linalg.inv(factor)
    return np.where(np.abs(unmixing) > _NO_MIXING, unmixing, 0.0)
