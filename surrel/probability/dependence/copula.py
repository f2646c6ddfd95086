"""A group of inputs whose extremes come together, as a user describes it."""

import inspect
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from surrel.base.checks import between, choice, number, positive
from surrel.base.errors import SurrelError, listing, shorten, unknown
from surrel.probability.dependence.archimedean import Clayton, GumbelHougaard
from surrel.probability.dependence.student import StudentT

#: The keys that each family takes beside tau. The first is its own parameter.
_KEYS = {"gumbel": ("theta", "tail"), "clayton": ("theta", "tail"), "student_t": ("rho", "dof")}
_OWN_TAIL = {"gumbel": "upper", "clayton": "lower"}
#: Outside these, a member is a copy of another, or Gumbel's θ is 1, to within the accuracy of the transform.
_LEAST_TAU, _GREATEST_TAU = 1e-6, 0.999


class Copula:
    """Two or more inputs that tend to be extreme together, such as the wind and the waves of one storm.

    Parameters
    ----------
    inputs : list of str
        The names of the inputs. Their order does not matter.
    family : {"gumbel", "clayton", "student_t"}
        Gumbel's ties the upper tails, Clayton's the lower tails, and Student's t both.
    tau : float, optional
        The strength, as Kendall's rank correlation of any two of the inputs, up to 0.999. It does not depend on their
        distributions. Only "student_t" takes zero or less.
    theta, rho : float, optional
        In place of `tau`, the family's own parameter: θ = 1 / (1 − τ) for "gumbel", θ = 2τ / (1 − τ) for "clayton",
        and ρ = sin(πτ / 2) for "student_t".
    dof : float
        For "student_t": the degrees of freedom, at least 1. The fewer they are, the more the tails are tied.
    tail : {"upper", "lower"} or list, optional
        For "gumbel" and "clayton": the tail to tie. The other one than the family's own gives its survival copula.
        A list has one for each input, so that one can be high when another is low.

    Attributes
    ----------
    inputs, family, tau
        As above. `tau` is set however the strength was given.

    Notes
    -----
    All pairs of a group have the same strength. The map to standard normal space is Rosenblatt's, which takes the
    inputs in the order of their names. FORM's β depends on that order, and the true β does not.

    References
    ----------
    Lebrun and Dutfoy (2009), Do Rosenblatt and Nataf isoprobabilistic transformations really differ?, Probabilistic
    Engineering Mechanics 24(4). Demarta and McNeil (2005), The t copula and related copulas, International
    Statistical Review 73(1). Hofert, Mächler and McNeil (2012), Likelihood inference for Archimedean copulas in high
    dimensions under known margins, Journal of Multivariate Analysis 110.

    Examples
    --------
    >>> import surrel as sr
    >>> loads = {"wind": sr.Gumbel(mean=40, std=8), "wave": sr.Gumbel(mean=30, std=6)}
    >>> inputs = sr.Inputs(loads, copulas=[sr.Copula(["wind", "wave"], "gumbel", tau=0.5)])
    >>> wind, wave = inputs.sample(2**16, "sobol", seed=1).T
    >>> in_storms = wave[wind > inputs["wind"].ppf(0.99)]
    >>> round(float((in_storms > inputs["wave"].ppf(0.99)).mean()), 1)
    0.6
    """

    def __init__(
        self,
        inputs: Sequence[str],
        family: str,
        *,
        tau: float | None = None,
        theta: float | None = None,
        rho: float | None = None,
        dof: float | None = None,
        tail: str | Sequence[str] | None = None,
    ) -> None:
        self.inputs = _names(inputs)
        self.family = choice("copula family", family, tuple(_KEYS))
        numbers = {"tau": tau, "theta": theta, "rho": rho, "dof": dof}
        try:
            self._given: dict[str, Any] = {key: number(key, x) for key, x in numbers.items() if x is not None}
            if tail is not None:
                self._given["tail"] = _tails(tail, len(self.inputs))
            self.tau, self._transform = _strength(self.family, self._given, len(self.inputs))
        except SurrelError as error:
            raise SurrelError(f"The {self.family} copula of {listing(self.inputs)}: {error}") from None
        own = _OWN_TAIL.get(self.family, "both")
        #: −1 for each input that is mirrored.
        self._signs = np.where(np.broadcast_to(self._given.get("tail", own), len(self.inputs)) == own, 1.0, -1.0)

    def _among(self, names: Collection[str]) -> "Copula | None":
        """Return the copula of those of its inputs that are among the names, which is of the same family."""
        kept = [i for i, name in enumerate(self.inputs) if name in names]
        given = dict(self._given)
        if isinstance(given.get("tail"), list):
            given["tail"] = [given["tail"][i] for i in kept]
        return Copula([self.inputs[i] for i in kept], self.family, **given) if len(kept) > 1 else None

    def to_dict(self) -> dict[str, Any]:
        """Return the copula as a study file would give it."""
        return {"inputs": list(self.inputs), "family": self.family} | self._given

    def _public_values(self) -> tuple[str, dict[str, Any]]:
        """Return what names it in the fingerprint of a model that holds it."""
        return "Copula", self.to_dict()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Copula) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.inputs)

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self._given.items())
        return f"Copula({list(self.inputs)!r}, {self.family!r}{options})"

    def _in_words(self) -> str:
        """Return the family, the strength and the tails, for a report."""
        if self.family == "student_t":
            return f"Student's t, tau {self.tau:.3g}, {self._given['dof']:g} degrees of freedom"
        tails = np.atleast_1d(self._given.get("tail", _OWN_TAIL[self.family]))
        return f"{self.family.title()}, tau {self.tau:.3g}, {listing(tails)} tails"


def as_copulas(copulas: Any) -> tuple[Copula, ...]:
    """Return the copulas for one, a study-file dict, or a list of either."""
    if copulas is None:
        return ()
    return tuple(map(_as_copula, copulas if isinstance(copulas, list | tuple) else [copulas]))


def _as_copula(spec: Any) -> Copula:
    if isinstance(spec, Copula):
        return spec
    if not isinstance(spec, Mapping):
        raise SurrelError(f'{shorten(spec)} is not a copula. Give one such as Copula(["a", "b"], "gumbel", tau=0.5).')
    known = inspect.signature(Copula).parameters
    for key in spec:
        if key not in known:
            raise unknown("key", key, known, "a copula")
    for key in ("inputs", "family"):
        if key not in spec:
            raise SurrelError(f"A copula needs the key {key!r}, which is missing from {shorten(dict(spec))}.")
    return Copula(**spec)


def _names(inputs: Any) -> tuple[str, ...]:
    is_names = isinstance(inputs, list | tuple) and all(isinstance(name, str) for name in inputs)
    if not (is_names and len(set(inputs)) == len(inputs) > 1):
        raise SurrelError(
            f"The inputs of a copula must be a list of two or more different names, not {shorten(inputs)}."
        )
    return tuple(inputs)


def _tails(tail: Any, size: int) -> str | list[str]:
    if not isinstance(tail, list | tuple):
        return choice("tail", tail, ("upper", "lower"))
    if len(tail) != size:
        raise SurrelError(f"tail must be one word, or a list with one for each of the {size} inputs.")
    return [choice("tail", each, ("upper", "lower")) for each in tail]


def _strength(family: str, given: Mapping[str, Any], size: int) -> tuple[float, Clayton | GumbelHougaard | StudentT]:
    """Return Kendall's tau, and the family's transform."""
    own, other = _KEYS[family]
    for key in sorted(given.keys() - {"tau", own, other}):
        raise SurrelError(f"It takes tau or {own}, and {other}, but no {key}.")
    if ("tau" in given) == (own in given):
        raise SurrelError(f"Give its strength as either tau, Kendall's rank correlation, or {own}.")
    if family == "student_t":
        return _student(given, size)
    if given.get("tau", 1) <= 0:
        raise SurrelError('tau must be positive. For one input high and one low, set tail = ["upper", "lower"].')
    if "tau" in given:
        tau = between("tau", given["tau"], 0, 1)
        theta = 1 / (1 - tau) if family == "gumbel" else 2 * tau / (1 - tau)
    elif family == "gumbel":
        theta = between("theta", given["theta"], 1, math.inf)
        tau = 1 - 1 / theta
    else:
        theta = positive("theta", given["theta"])
        tau = theta / (theta + 2)
    _require_within(tau, _LEAST_TAU)
    return tau, GumbelHougaard(theta) if family == "gumbel" else Clayton(theta)


def _student(given: Mapping[str, Any], size: int) -> tuple[float, StudentT]:
    if given.get("dof", 0) < 1:
        raise SurrelError("It needs dof, the degrees of freedom, of at least 1.")
    if "tau" in given:
        tau = between("tau", given["tau"], -1, 1)
        rho = math.sin(math.pi / 2 * tau)
    else:
        rho = between("rho", given["rho"], -1, 1)
        tau = 2 / math.pi * math.asin(rho)
    _require_within(tau, _GREATEST_TAU * 2 / math.pi * math.asin(-1 / (size - 1)))  # no more can all oppose each other
    return tau, StudentT(rho, given["dof"])


def _require_within(tau: float, least: float) -> None:
    if not least <= tau <= _GREATEST_TAU:
        raise SurrelError(f"Its tau is {tau:.6g}, but must lie from {least:.3g} to {_GREATEST_TAU}.")
