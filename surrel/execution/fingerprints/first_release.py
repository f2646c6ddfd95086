"""The fingerprints under which surrel 0.1.0 filed a function's runs, so that its stores are still served.

That release took surrel's own objects apart as pickle would: by class, and by attribute in the order in which they
were set. This module lays out the same attributes from today's public values. **It is frozen**: its names, its
order and its arithmetic describe stored data, and must not follow changes in the classes. The names are written
without their leading underscore, so that renaming a private name in the package cannot touch them.

Objects that have no layout here, such as a fitted surrogate, are taken apart as they are now. Their runs are found
for as long as their class has the attributes that it had.
"""

import copyreg
import hashlib
import inspect
import math
import warnings
from collections.abc import Iterator, Sequence
from copy import copy
from functools import lru_cache
from itertools import combinations, count, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from surrel.execution.fingerprints.functions import DIGITS, Fingerprint
from surrel.execution.fingerprints.public_values import added_attributes, describe, in_surrel, is_cached_property
from surrel.probability.distribution import Distribution
from surrel.probability.inputs import Inputs, NormalSpace
from surrel.probability.marginals import as_distribution

#: A distribution kept its moments once they had been read, so n of them gave up to 2^n fingerprints. These limits
#: cover all states of 12 distributions, and keep the search under a second.
_MOST_STATES = 4096
_MOST_BYTES = 300_000_000
#: Even a function that holds very much data is tried in this many states.
_FEWEST_STATES = 16

_CLASSES = {"lognormal": "LogNormal"} | {
    family: family.title()
    for family in "normal gumbel weibull gamma exponential uniform beta constant scipy tabulated".split()  # noqa: SIM905
}
_NO_ENDS = ("uniform", "beta")  # their lower and upper are parameters, and no truncation


def release_fingerprints(value: Any, roots: Sequence[Path], inputs: Inputs) -> frozenset[str]:
    """Return the digests that the release may have given a value, in an analysis of these inputs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # from moments that nobody has asked for
        try:
            walk = _ReleaseFingerprint(value, roots)
        except (LookupError, ArithmeticError, ValueError):  # an option that the release did not have
            return frozenset()
    pieces: list[bytes | _MomentBytes] = []
    for choice, chunks in groupby(walk.chunks, lambda chunk: getattr(chunk, "choice", None)):
        pieces.append(choice or b"".join(chunks))

    def numbers(laws: Sequence[Distribution]) -> frozenset[int]:
        return frozenset(walk.numbers[id(law)] for law in laws if id(law) in walk.numbers)

    filled = numbers([law for law in walk.laws if any(is_cached_property(law, name) for name in vars(law))])
    named = numbers([group[name] for group in walk.groups for name in group.names if name in walk.constants])
    analysed = numbers([inputs[name] for name in inputs.names])
    varied = numbers([inputs[name] for name in NormalSpace(inputs).names])
    likely = [filled, frozenset(), numbers(walk.laws), named]
    likely += [filled | more for more in (named, analysed, varied, named | varied)]
    return _digests(tuple(pieces), tuple(dict.fromkeys(likely)), len(walk.laws))


class _MomentBytes(NamedTuple):
    """Bytes that depend on whether the distribution with this number had its moments."""

    number: int
    empty: bytes
    filled: bytes

    def in_state(self, with_moments: frozenset[int]) -> bytes:
        return self.filled if self.number in with_moments else self.empty


@lru_cache(maxsize=4)
def _digests(pieces: tuple[bytes | _MomentBytes, ...], likely: tuple[frozenset[int], ...], n: int) -> frozenset[str]:
    size = sum(len(piece) for piece in pieces)
    most = max(_FEWEST_STATES, min(_MOST_STATES, _MOST_BYTES // size))
    digests = set()
    for state in islice(_states(likely, n), most):
        chosen = [piece if isinstance(piece, bytes) else piece.in_state(state) for piece in pieces]
        digests.add(hashlib.sha256(b"".join(chosen)).hexdigest()[:DIGITS])
    return frozenset(digests)


def _states(likely: Sequence[frozenset[int]], n: int) -> Iterator[frozenset[int]]:
    """Yield each subset of n distributions once, beginning with those nearest to a likely one."""
    seen: set[frozenset[int]] = set()
    for distance in count():
        for flipped in combinations(range(n), distance):
            for state in (start.symmetric_difference(flipped) for start in likely):
                if state not in seen:
                    seen.add(state)
                    yield state
        if len(seen) == 2**n:
            return


class _Chunk(bytes):
    """A `_MomentBytes` among the bytes of a digest. Inside a set, which is digested by itself, it counts as empty."""

    choice: _MomentBytes

    @classmethod
    def of(cls, choice: _MomentBytes) -> "_Chunk":
        chunk = cls(choice.empty)
        chunk.choice = choice
        return chunk


class _Attributes(NamedTuple):
    """The attributes of a distribution, to which its moments may have been added."""

    law: Distribution
    state: dict[str, Any]


class _ReleaseFingerprint(Fingerprint):
    def __init__(self, value: Any, roots: Sequence[Path]) -> None:
        self.laws: list[Distribution] = []
        self.numbers: dict[int, int] = {}
        self.groups: list[Inputs] = []
        self.constants: set[str] = set()
        self._classes: dict[str, Any] = {}
        super().__init__(None, roots)
        self.chunks = list(self._chunks(value))

    def _encode(self, item: Any) -> tuple[bytes, Sequence[Any]]:
        if type(item) is tuple and len(item) == 2 and isinstance(item[0], str) and item[0] == "LOAD_CONST":
            self.constants.update(s for s in (item[1] if type(item[1]) is tuple else item[1:]) if isinstance(s, str))
        if isinstance(item, _Chunk):
            return item, ()
        if not isinstance(item, _Attributes):
            return super()._encode(item)
        number = self.numbers.setdefault(id(item.law), len(self.laws))
        if number == len(self.laws):
            self.laws.append(item.law)
        heading, pairs = super()._encode(item.state)
        spare = copy(item.law)  # reading the moments of the original would hide the state that it is in
        moments = b"".join(self._chunks(*_private(moments=(spare.mean, spare.std)).items()))
        longer = b"4,%d:dict" % (len(pairs) + 1)
        return _Chunk.of(_MomentBytes(number, heading, longer)), [*pairs, _Chunk.of(_MomentBytes(number, b"", moments))]

    def _open_surrel(self, item: Any) -> tuple[str, Sequence[Any]] | None:
        if inspect.isfunction(item) and in_surrel(item.__module__) and "<" not in item.__qualname__:
            of_distribution = vars(Distribution).get(item.__name__) is item  # such as ppf
            name = f"{'distribution'.title()}.{item.__name__}" if of_distribution else item.__qualname__
            return "function", [f"surrel.{name}", [], None]
        if isinstance(item, type) or not in_surrel(type(item).__module__):
            return None
        if isinstance(item, np.ndarray):
            return "object", [self._class(item, "NamedArray"), (np.asarray(item), describe(item)[1]["names"])]
        layout = _layout(item)
        if layout is None:
            return None
        name, state = layout
        if isinstance(item, Inputs):
            self.groups.append(item)
        state |= {key: value for key, value in added_attributes(item).items() if key not in state}
        attributes = _Attributes(item, state) if isinstance(item, Distribution) else state
        return "object", [vars(copyreg)["__newobj__"], (self._class(item, name),), attributes, None, None]

    def _class(self, item: Any, name: str) -> type:
        """Return a class of this name: the item's own if it still has it, since the function may refer to that too."""
        if name not in self._classes:
            same = type(item).__qualname__ == name
            self._classes[name] = type(item) if same else type(name, (), {"__module__": "surrel"})
        return self._classes[name]

    def _without_caches(self, item: Any, state: Any) -> Any:
        return state


def _private(**values: Any) -> dict[str, Any]:
    return {f"_{name}": value for name, value in values.items()}


def _public(item: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(item, name) for name in names}


def _layout(item: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the class name and the attributes that an object had."""
    if isinstance(item, Distribution):
        return (_CLASSES[item.family], _distribution(item)) if item.family in _CLASSES else None
    if isinstance(item, Inputs):
        return None if item.copulas else ("Inputs", _inputs(item))
    if callable(item) and hasattr(item, "__wrapped__"):
        return "_" + "Wrapped", _wrapped(item)
    name = type(item).__name__
    if name == "Trials":
        return name, _public(item, "x", "y", "input_names", "output_names", "rows", "warnings")
    layouts: dict[str, Any] = {"Model": _model, "RandomField": _field, "GroundMotion": _motion}
    return (name, layouts[name](item)) if name in layouts else None


def _model(model: Any) -> dict[str, Any]:
    names = ("function", "vectorized", "outputs", "gradient", "workers", "executor", "store", "files", "timeout")
    errors = describe(model)[1]["errors"]
    errors = (r"^[ \t]*\*+ ?ERROR", r"analyze failed, returned: -\d") if errors is None else errors
    return _public(model, *names) | {"errors": errors} | _private(roots=[])


def _inputs(inputs: Inputs) -> dict[str, Any]:
    factor = None
    if not inputs.independent:
        space = NormalSpace(inputs)
        factor = np.eye(len(inputs))
        factor[np.ix_(space.columns, space.columns)] = space.normal_factor()
    marginals = {name: inputs[name] for name in inputs.names}
    return _private(marginals=marginals) | {"names": inputs.names} | _private(pairs=inputs.correlation, factor=factor)


def _as_typed(law: Distribution) -> dict[str, Any]:
    """Return a distribution's arguments. `to_dict` hides numpy's types and infinite ends, which the release saw."""
    plain = {key: value for key, value in law._parameters().items() if key != "dist"}
    kept = (value for value in vars(law).values() if type(value) is dict and value.keys() >= plain.keys())
    return next(kept, plain)


def _distribution(law: Distribution) -> dict[str, Any]:
    given, plain = _as_typed(law), law._parameters()
    if law.family == "scipy":
        from scipy import stats

        state = _private(law=getattr(stats, given["name"])(*given["args"], **given["kwds"]))
    elif law.family == "tabulated":
        state = _table(np.asarray(given["u"]), np.asarray(given["x"]))
    else:
        state = _parameters(law.family, {key: float(value) for key, value in plain.items() if key != "dist"})
    shift = float(plain.get("shift", 0.0))
    if law.family == "exponential" and plain.keys() & {"std", "cov"}:
        shift = float(plain["mean"]) - state["_" + "scale"]
    cut = None
    if law.family not in _NO_ENDS and plain.keys() & {"lower", "upper"}:
        whole = as_distribution({key: value for key, value in plain.items() if key not in ("lower", "upper")})
        ends = [plain.get("lower", -math.inf), plain.get("upper", math.inf)]
        if ends[0] > whole.support[0] or ends[1] < whole.support[1]:
            cut = tuple(whole.to_normal(ends).tolist())
    return state | _private(given=given, shift=shift, cut=cut, support=law.support)


def _parameters(family: str, given: dict[str, float]) -> dict[str, Any]:
    """Return what a family worked out from its arguments, to the last bit."""
    mean, shift = given.get("mean", math.nan), given.get("shift", 0.0)
    std = given.get("std", given.get("cov", math.nan) * abs(mean))
    by_moments = not math.isnan(std)
    if family == "constant":
        return _private(value=given["value"])
    if family == "normal":
        return _private(location=mean, scale=std)
    if family == "gumbel":
        scale = std * math.sqrt(6) / math.pi if by_moments else given["scale"]
        return _private(location=mean - np.euler_gamma * scale if by_moments else given["location"], scale=scale)
    if family == "exponential":
        scale = given.get("scale", std if by_moments else mean - shift)
        return _private(shape=1.0, scale=1 / given["rate"] if "rate" in given else scale)
    if family in _NO_ENDS:
        return _interval(family, given, mean, std)
    mean = mean - shift
    cov = std / mean
    if family == "lognormal":
        log_std = math.sqrt(math.log1p(cov**2)) if by_moments else given["log_std"]
        log_mean = math.log(mean) - log_std**2 / 2 if by_moments else given["log_mean"]
        return _private(shift=shift) | {"log_mean": log_mean, "log_std": log_std}
    if not by_moments:
        return _private(shift=shift, shape=given["shape"], scale=given["scale"])
    if family == "gamma":
        return _private(shift=shift, shape=cov**-2, scale=mean * cov**2)
    shape = _shape_of_weibull(cov)
    return _private(shift=shift, shape=shape, scale=mean / math.gamma(1 + 1 / shape))


def _interval(family: str, given: dict[str, float], mean: float, std: float) -> dict[str, Any]:
    lower, upper = given.get("lower", 0.0), given.get("upper", 1.0)
    if family == "uniform" and "mean" in given:
        lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
    width = upper - lower
    state = _private(lower=lower, upper=upper, width=width)
    if family == "uniform":
        return state
    if "alpha" in given:
        return state | _private(a=given["alpha"], b=given["beta"])
    share = (mean - lower) / width
    total = share * (1 - share) * (width / std) ** 2 - 1
    return state | _private(a=share * total, b=(1 - share) * total)


def _shape_of_weibull(cov: float) -> float:
    from scipy.special import zeta

    low, high = 0.02, 1e13  # the release's bisection, step for step
    for _ in range(64):
        middle = math.sqrt(low * high)
        t = 1 / middle
        series = t**2 * (math.pi**2 / 6 - 2 * zeta(3) * t)
        logarithm = series if t < 1e-4 else math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t)
        low, high = (middle, high) if math.sqrt(math.expm1(logarithm)) > cov else (low, middle)
    return low


def _table(us: Any, xs: Any) -> dict[str, Any]:
    from scipy.interpolate import PchipInterpolator

    tails = []
    for end, inward in ((0, 1), (-1, -1)):
        points = end + inward * max(1, us.size // 24) * np.arange(3)
        u, x = us[points], xs[points]
        slopes = np.diff(x) / np.diff(u)
        rate = 2 * math.log(slopes[0] / slopes[1]) / (u[0] - u[2])
        tails.append((u[0], x[0], slopes[0] / exprel(rate * (u[1] - u[0])), rate))
    return _private(us=us, xs=xs, curve=PchipInterpolator(us, xs), tails=tuple(tails))


def _field(field: Any) -> dict[str, Any]:
    local = describe(field)[1]["properties"]
    return {
        "points": field.points,
        **_private(size=len(field.points), arrays=local.names, marginals=[local[name] for name in local.names]),
        **_private(mixing=NormalSpace(local).normal_factor()),
        **_public(field, "terms", "variance_kept", "least_variance_kept"),
        **_private(modes=field.modes),
        "correlation_error": field.correlation_error,
        **_private(normals=tuple(field.variables)),
    }


def _corner_inputs(motion: Any) -> tuple[str, ...]:
    corners = [value for part in getattr(motion, "filters", ()) for value in (*part["times"], *part["std"])]
    return tuple(dict.fromkeys(value for value in corners if isinstance(value, str)))


def _motion(motion: Any) -> dict[str, Any]:
    responses = []
    for part in motion.filters:
        phase = 2 * np.pi * part["frequency"] * motion.times
        damping = part["damping"]
        responses.append(np.exp(-np.minimum(damping * phase, 200)) * np.sin(np.sqrt(1 - damping**2) * phase))
    norms = np.sqrt(np.cumsum(np.array(responses) ** 2, axis=1))
    return {
        **_public(motion, "dt", "times", "filters", "misfit"),
        **_private(arrays=(describe(motion)[1]["name"],), size=len(motion.times), normals=tuple(motion.variables)),
        **_private(others=_corner_inputs(motion), responses=np.array(responses)),
        **_private(scales=np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)),
    }


def _wrapped(wrapped: Any) -> dict[str, Any]:
    source = describe(wrapped)[1]["source"]
    values = describe(source)[1]
    arrays = values["properties"].names if "properties" in values else (values["name"],)
    parameters = inspect.signature(wrapped.__wrapped__).parameters
    takes_all = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    hidden = [name for name in _corner_inputs(source) if not takes_all and name not in parameters]
    return {
        **_private(source=source),
        **_public(wrapped, "__wrapped__", "__name__"),
        **_private(wanted=[name for name in arrays if takes_all or name in parameters]),
        **_private(hidden={*source.variables, *hidden}),
    }
