"""What the fitters of outputs share: their data, their result, and the choice among alternative forms."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from surrel.base.checks import Array
from surrel.learning.settings import Settings
from surrel.learning.space import SortedNormalSpace
from surrel.surrogates.emulation import responses

FEWEST_RUNS = 4  # with a value, for any emulator at all
DROP_GAP = 12.0  # in log-likelihood; a few more runs will not close it
_RETRY_GROWTH = 1.3  # of the runs, before a form that fell behind is tried again
_ONE_SIDED = 0.05  # the share of the critical values that may have the other sign, for a logarithm
_EXACT = 1e-7  # of the outputs' size, as they are rounded to single precision


class Context(NamedTuple):
    """What stays the same from batch to batch."""

    space: SortedNormalSpace
    settings: Settings
    rng: np.random.Generator


class OutputData(NamedTuple):
    """One output at all runs so far, the new ones last, and how to fit it.

    `y` is (n,), or (n, m) for a curve, and NaN at the runs to leave out. `remote` is how far each run lies beyond the
    focus. `search_widely` asks for ridges, modes and jumps to be sought. `least_size` is that of its scatter.
    """

    u: Array
    y: Array
    remote: Array
    critical: Array | None
    mispredicted: bool
    search_widely: bool
    may_take_logarithm: bool = True
    least_size: float = 0.0

    def only(self, rows: Array) -> "OutputData":
        return self._replace(y=np.where(rows, self.y, np.nan))

    def log_sign(self, y: Array) -> float:
        """Return the sign that these values share with the critical ones, or 0 if a logarithm could not reach all."""
        sign = float(np.sign(y[0]))
        if self.critical is None or not self.may_take_logarithm or not (sign * y > 0).all():
            return 0.0
        return sign if np.quantile(sign * self.critical, _ONE_SIDED) > 0 else 0.0


class OutputFit(NamedTuple):
    """A response, each run's prediction from the others or NaN, and the negative log-likelihood in its own units."""

    response: responses.Response
    held_out: Array
    nll: float

    def scored_on(self, y: Array) -> "OutputFit":
        """Return the fit with the logarithms of its held-out errors as `nll`, for forms that explain different data."""
        known = np.isfinite(y)
        errors = np.nan_to_num(np.abs(self.held_out[known] - y[known]), posinf=np.finfo(float).max / 4)
        floor = np.median(errors) + _EXACT * np.abs(y[known]).max() + 1e-300
        return self._replace(nll=float(np.log(errors + floor).sum()))


def single_precision(values: Array) -> Array:
    """Round values without units, which makes a result the same to the last bit in any units."""
    return values.astype(np.float32).astype(float)


class _Scored(Protocol):
    @property
    def nll(self) -> float: ...


Fit = TypeVar("Fit", bound=_Scored)


class Alternatives:
    """Chooses the likeliest of several forms after each batch. One that falls far behind is left out for a while."""

    def __init__(self) -> None:
        self._retry_at: dict[Hashable, float] = {}

    def best(
        self, n: int, forms: Mapping[Any, Callable[[], Fit | None]], gap: float = DROP_GAP, always: Collection[Any] = ()
    ) -> Fit:
        """Fit the forms to n runs. Any but the first gives None if it does not apply. `always` are never left out."""
        due = {key: form() for key, form in forms.items() if key in always or n >= self._retry_at.get(key, 0)}
        fits = {key: fit for key, fit in due.items() if fit is not None}
        if not fits:
            self._retry_at.clear()
            return self.best(n, forms, gap)
        best = min(fits.values(), key=lambda fit: fit.nll)
        for key, fit in fits.items():
            self._retry_at[key] = _RETRY_GROWTH * n if fit.nll > best.nll + gap else 0
        return best
