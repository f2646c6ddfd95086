"""A fitted surrogate in the units of its outputs, and as a model for an analysis."""

from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from surrel.base.blocks import blocks
from surrel.base.checks import Array
from surrel.base.named_arrays import Outputs
from surrel.models.binding import BoundModel, columns_of
from surrel.probability.distribution import Z95
from surrel.probability.inputs import Inputs
from surrel.surrogates._predictor import Predictor
from surrel.surrogates._region import SAME_CONSTANT, TrainingRegion
from surrel.surrogates._runs import in_units, patterns
from surrel.surrogates._validation import Validation, with_findings
from surrel.surrogates._warnings import SurrogateWarnings
from surrel.tables.screening.findings import Finding

_WIDEST_BAND = 100.0  # in the logarithm, so that the error stays finite


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted:
    """All that fitting gives and that a file keeps. Every `x` is (n, d), in the order of `inputs`."""

    inputs: Inputs
    options: dict[str, Any]
    names: tuple[str, ...] | None
    flat: bool  # y was 1-D
    predictor: Predictor
    centre: Array
    scale: Array
    error_scale: Array
    x: Array  # the distinct runs
    ok: Array  # and, by output, which of them succeeded
    validation: Validation
    #: By output: 0, or its sign if `centre`, `scale` and the predictor are those of its logarithm. Empty if all are 0.
    signs: tuple[float, ...] = ()
    #: By output, standardised: the scatter among repeated runs, which averaging took out. Empty if there is none.
    scatter: tuple[float, ...] = ()
    #: The outputs that were fitted as they are, although their logarithm fits far better.
    better_by_log: tuple[str, ...] = ()
    #: What is wrong with the values of the runs.
    findings: tuple[Finding, ...] = ()
    #: As in `Trained`.
    has_test_runs: bool = False

    @cached_property
    def _signs(self) -> Array:
        return np.array(self.signs) if self.signs else np.zeros(len(self.scale))

    @cached_property
    def _regions(self) -> list[tuple[TrainingRegion, Array]]:
        return [(TrainingRegion(self.x[rows]), outputs) for rows, outputs in patterns(self.ok)]

    def mean(self, x: Array) -> Array:
        """Return the predictions, shape (n, m)."""
        return in_units(self.predictor.mean(x), self.centre, self.scale, self._signs)

    def members(self, x: Array) -> Array:
        """Return the predictions of each member of an ensemble, shape (members, n, m)."""
        return in_units(self.predictor.members(x), self.centre, self.scale, self._signs)

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives, shape (n, m, d)."""
        slopes = self.scale[:, None] * self.predictor.jacobian(x)
        if any(self.signs):
            logged = self._signs != 0
            slopes[:, logged] *= self.mean(x)[:, logged, None]
        return slopes

    def std(self, x: Array) -> Array:
        """Return the error, shape (n, m). Beyond the runs it widens, as terms that the fit lacks take over."""
        std = self.predictor.spread(x) * (self.scale * self.error_scale)
        for region, outputs in self._regions:
            for rows in blocks(len(x), x.shape[1]):
                std[rows, outputs] *= region.reach(x[rows])[:, None] ** 2
        if self.scatter:
            std = np.hypot(std, self.scale * self.scatter)
        if any(self.signs):  # the band is wider away from zero, and std stands for that side
            logged = self._signs != 0
            factor = np.expm1(np.minimum(Z95 * std[:, logged], _WIDEST_BAND))
            std[:, logged] = np.abs(self.mean(x)[:, logged]) * factor / Z95
        return std

    def outside(self, x: Array, used: Array) -> Array:
        """Return whether each point lies outside the successful runs of any output in the mask `used`."""
        return np.any([region.outside(x) for region, outputs in self._regions if used[outputs].any()], axis=0)

    def warnings(self, used: Array) -> list[str]:
        """Return the warnings about the outputs in the mask `used`."""
        labels = set(compress(self.validation.q2, used))
        return SurrogateWarnings(
            inputs=self.inputs,
            x=self.x[self.ok[:, used].any(axis=1)],
            predictor=self.predictor,
            validation=self.validation,
            used=used,
            findings=[finding for finding in self.findings if not labels.isdisjoint(finding.outputs)],
            signs=self.signs,
            better_by_log=self.better_by_log,
            has_test_runs=self.has_test_runs,
        ).warnings()

    @cached_property
    def faulty(self) -> Array:
        """The mask of the outputs with a finding."""
        return with_findings(self.validation.q2, self.findings)

    def with_warnings(self) -> "Fitted":
        """Return the fit with the warnings about all outputs in its validation."""
        warnings = self.warnings(np.ones(len(self.scale), dtype=bool))
        return replace(self, validation=replace(self.validation, warnings=tuple(warnings)))


class BoundSurrogate(BoundModel):
    """A fitted surrogate whose inputs are matched by name to those of an analysis."""

    cheap = True
    has_jacobian = True

    def __init__(self, surrogate: Any, fitted: Fitted, inputs: Inputs) -> None:
        self.surrogate = surrogate
        self.names = fitted.names
        self._fitted = fitted
        columns = columns_of(fitted.inputs.names, inputs, "The surrogate")
        self._columns: Any = slice(None) if columns == list(range(len(inputs))) else columns
        self._inputs = inputs
        self._used = np.ones(len(fitted.scale), dtype=bool)

    @property
    def bound_surrogate(self) -> "BoundSurrogate":
        return self

    def used_for(self, outputs: Collection[str]) -> "BoundSurrogate":
        """Return the surrogate with only these outputs in `outside` and `warnings`.

        If none of the names is an output, all are kept: a limit state may give an unnamed output any name.
        """
        used = np.array([label in outputs for label in self._fitted.validation.q2])
        if not used.any():
            return self
        narrowed = copy(self)
        narrowed._used = used
        return narrowed

    def evaluate(self, x: Array) -> Outputs:
        return Outputs(self._fitted.mean(x[:, self._columns]), self.names)

    def members(self, x: Array) -> Array:
        """Return each member's predictions, shape (members, n, m). A single model is its own only member."""
        return self._fitted.members(x[:, self._columns])

    def jacobian(self, x: Array) -> Array:
        """Return the exact derivatives, which are zero by an input that the surrogate does not take."""
        slopes = np.zeros((len(x), len(self._fitted.scale), x.shape[1]))
        slopes[:, :, self._columns] = self._fitted.jacobian(x[:, self._columns])
        return slopes

    def std(self, x: Array) -> Array:
        """Return the error, NaN where it is unknown. No band covers what faulty runs do to a tail."""
        std = self._fitted.std(x[:, self._columns])
        std[:, self._fitted.faulty] = np.nan
        return std

    def failed_training_runs(self) -> Array:
        """Return which of the distinct training runs lack an output that is in use."""
        return np.count_nonzero(~self._fitted.ok[:, self._used], axis=1) > 0

    def more_runs_help(self) -> bool:
        """Return False if an output in use needs its runs corrected, or its logarithm fitted, rather than more runs."""
        fitted = self._fitted
        other_remedy = fitted.faulty | np.isin(list(fitted.validation.q2), fitted.better_by_log)
        return not other_remedy[self._used].any()

    def outside(self, x: Array) -> Array:
        return self._fitted.outside(x[:, self._columns], self._used)

    def warnings(self) -> list[str]:
        """Return the validation's warnings, and one for each constant of the training that has changed."""
        fitted = self._fitted
        notes = list(fitted.validation.warnings) if self._used.all() else fitted.warnings(self._used)
        for name, values in zip(fitted.inputs.names, fitted.x.T, strict=True):
            shared = not fitted.inputs[name].std and np.allclose(values, values[0], rtol=SAME_CONSTANT, atol=0)
            if shared and not np.allclose(self._inputs[name].support, values[0], rtol=SAME_CONSTANT, atol=0):
                notes.append(f"All training runs have {name} = {values[0]:g}, so the surrogate ignores other values.")
        return notes
