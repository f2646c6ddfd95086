"""The points at which to run a model elsewhere, or by hand."""

import inspect
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from surrel.base.checks import Array, choice
from surrel.base.errors import SurrelError, shorten, unknown
from surrel.base.named_arrays import Outputs
from surrel.models.binding import BoundModel
from surrel.probability.cases import refuse_steps
from surrel.probability.designs import DESIGNS
from surrel.probability.inputs import Inputs, NormalSpace, as_inputs
from surrel.tables.matching import distinct

KINDS = (*DESIGNS, "composite")
# A composite design of more inputs has thousands of corners, and its columns take long to find.
_MOST_COMPOSITE = 30
# Its points on the axes lie this many standard deviations out.
_AXIAL_DISTANCE = 2
_Method = TypeVar("_Method", bound=Callable[..., Any])
_FIXED: set[Callable[..., Any]] = set()


def fixed_design(method: _Method) -> _Method:
    """Mark a method whose points do not depend on the outputs, so that `design` can list them."""
    _FIXED.add(method)
    return method


def design(kind: str | Callable[..., Any], inputs: Inputs, **options: Any) -> Array:
    """Return the points of a design, to be run elsewhere and read back with `read_trials`.

    Parameters
    ----------
    kind : str or function
        "lhs", "sobol" or "random", with the options `n` and `seed`; "composite"; or one of the methods `mdrm`,
        `cubature`, `morris`, `sobol`, `shapley`, `rank_correlation` and `cov_sensitivity`.
    inputs : Inputs
    **options
        A method's options. Give it the same ones, the seed included, when the table is its model.

    Returns
    -------
    numpy.ndarray
        Shape (n, d), with no point twice.

    Notes
    -----
    The composite design lies in standard normal space: the origin, ±2 on each axis, and corners at ±1. From five
    inputs on, the corners are a fraction that still determines a full quadratic. It takes at most 30 inputs.

    References
    ----------
    Box and Wilson (1951), On the experimental attainment of optimum conditions, Journal of the Royal Statistical
    Society B 13(1).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"fc": sr.Normal(mean=36, std=4), "fy": sr.Normal(mean=500, std=30)})
    >>> sr.design("composite", inputs)[:3].tolist()
    [[36.0, 500.0], [28.0, 500.0], [36.0, 440.0]]
    """
    inputs = as_inputs(inputs)
    if callable(kind):
        if kind not in _FIXED:
            name = getattr(kind, "__name__", shorten(kind))
            raise SurrelError(f"{name} has no design that is fixed before its runs.")
        _require_known(options, list(inspect.signature(kind).parameters)[2:], kind.__name__)
        recorder = _Recorder()
        kind(recorder, inputs, **(options | {"output": None}))
        return distinct(recorder.batches)
    if choice("design", kind, KINDS) == "composite":
        _require_known(options, [], "a composite design")
        return _composite(NormalSpace(inputs))
    _require_known(options, ["n", "seed"], f"a {kind} design")
    if "n" not in options:
        raise SurrelError(f"A {kind} design needs n, the number of runs.")
    return inputs.sample(options["n"], kind, seed=options.get("seed"))


def _require_known(options: dict[str, Any], known: list[str], where: str) -> None:
    for key in options:
        if key not in known:
            raise unknown("option", key, known, where)


class _Recorder(BoundModel):
    """A model that only notes the points that it is asked for."""

    def __init__(self) -> None:
        self.batches: list[Array] = []

    def evaluate(self, x: Array) -> Outputs:
        self.batches.append(x)
        return Outputs(np.ones((len(x), 1)))


def _composite(space: NormalSpace) -> Array:
    refuse_steps(space.inputs, "A composite design", 'Use the design "lhs"')
    if not 1 <= space.dim <= _MOST_COMPOSITE:
        raise SurrelError(f"A composite design takes 1 to {_MOST_COMPOSITE} inputs that vary, not {space.dim}.")
    axes = _AXIAL_DISTANCE * np.eye(space.dim)
    return space.to_x(np.vstack([np.zeros(space.dim), -axes, axes, _corners(space.dim)]))


def _corners(dim: int) -> Array:
    """Return a two-level design of resolution V: no column is the product of three others or fewer."""
    columns: list[int] = []
    products: list[set[int]] = [{0}, {0}, {0}, {0}]  # of at most 0, 1, 2 and 3 columns, as bit masks
    while len(columns) < dim:
        new = next(mask for mask in itertools.count(1) if mask not in products[3])
        columns.append(new)
        for order in (3, 2, 1):
            products[order] |= {new ^ mask for mask in products[order - 1]}
    rows = np.arange(2 ** max(columns).bit_length())
    # A column is the product of the full factorial's columns that its mask names.
    return 1.0 - 2.0 * (np.bitwise_count(rows[:, None] & np.array(columns)) % 2)
