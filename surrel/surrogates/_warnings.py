"""What a surrogate's runs and held-out predictions give cause to warn of."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import listing
from surrel.probability.inputs import Inputs
from surrel.probability.steps import FEW_VALUES, Levels
from surrel.surrogates._curves.layout import OutputNames
from surrel.surrogates._predictor import Predictor
from surrel.surrogates._region import TrainingRegion
from surrel.surrogates._runs import one_at_a_time, varies
from surrel.surrogates._validation import Validation, with_findings
from surrel.tables.screening.findings import Finding

LOW_Q2 = 0.95
_FEW_LEVELS = 3  # a quadratic passes through this many values of an input, whatever lies between them


@dataclass(frozen=True, kw_only=True)
class SurrogateWarnings:
    """The warnings about some outputs. They follow from what a saved surrogate of any format holds."""

    inputs: Inputs
    x: Array  # the distinct runs in which any of these outputs succeeded
    predictor: Predictor
    validation: Validation
    used: Array  # the mask of these outputs
    findings: list[Finding]  # about these outputs
    signs: tuple[float, ...]  # as in `Fitted`
    better_by_log: tuple[str, ...]
    has_test_runs: bool

    def warnings(self) -> list[str]:
        """Return all warnings, the gravest first."""
        notes = [finding.message for finding in self.findings]
        return [*notes, *self._of_error(), *self._of_outputs(), *self._of_design(), *self._of_fit()]

    def _advice(self, text: str) -> str:
        """Return advice on more runs or another fit, unless the runs at hand must be corrected first."""
        return "" if self.findings else f" {text}"

    @cached_property
    def _names(self) -> OutputNames:
        return OutputNames(self.validation.q2, self.validation._curves)

    def _named(self, outputs: Array) -> str:
        """List those of these outputs that are in the mask."""
        return self._names.listing(np.flatnonzero(outputs & self.used).tolist())

    def _of_error(self) -> Iterator[str]:
        report = self.validation
        q2 = np.array(list(report.q2.values()))
        faulty = self.used & with_findings(report.q2, self.findings)
        groups = self._names.grouped(np.flatnonzero(faulty).tolist())
        if affected := [f"{name} (Q² {q2[columns].min():.3g})" for name, columns in groups.items()]:
            yield (
                f"The surrogate was fitted to those rows as they are, so nothing that it says of {listing(affected)} "
                "can be relied on until they are corrected."
            )
        wide = np.isin(list(report.q2), self.better_by_log)
        if names := self._named(wide):
            yield (
                f"The values of {names} span decades, and their logarithm fits held-out runs far better than "
                "this surrogate does. Set the option log to true, or to a list of those outputs."
            )
        if low := list(self._low_q2(self.used & ~faulty & ~wide & ~np.isnan(q2))):
            yield (
                f"The surrogate predicts held-out runs poorly: Q² is {listing(low)}, below {LOW_Q2}."
                + self._advice("Add runs, or try another kind of surrogate.")
            )
        if unknown := self._named(np.isnan(q2)):
            yield (
                f"The surrogate has no spare runs for {unknown}, so it has no held-out error (Q²) and its "
                "accuracy is unknown." + self._advice("Add runs.")
            )
        unchecked = np.isnan(report.predicted) & ~np.isnan(report.actual) & (self.used & ~np.isnan(q2))
        if unchecked.any() and not self.has_test_runs:
            yield (
                f"The surrogate cannot be fitted without {unchecked.any(axis=1).sum()} of its runs, so Q² says "
                "nothing about the error around those." + self._advice("Add runs.")
            )

    def _low_q2(self, outputs: Array) -> Iterator[str]:
        """Name each low Q² of what was fitted. Over decades, that of the values themselves rests on the largest run."""
        report = self.validation
        q2 = np.array(list(report.q2.values()))
        logged = outputs & (np.array(self.signs or 0) != 0)
        actual, predicted = np.log(np.abs([report.actual[:, logged], report.predicted[:, logged]]))
        variance = np.nanvar(np.where(np.isnan(predicted) & self.has_test_runs, np.nan, actual), axis=0)
        q2[logged] = 1 - np.nanmean((actual - predicted) ** 2, axis=0) / np.where(variance > 0, variance, np.inf)
        for name, columns in self._names.grouped(np.flatnonzero(outputs & (q2 < LOW_Q2)).tolist()).items():
            bound = "down to " if len(columns) > 1 else ""
            fitted = "the logarithm of " if logged[columns].all() else ""
            yield f"{bound}{q2[columns].min():.3g} for {fitted}{name}"

    def _of_outputs(self) -> Iterator[str]:
        actual = self.validation.actual
        failed = np.isnan(actual) & self.used
        if failed.any():
            yield (
                f"{failed.any(axis=1).sum():,} of the {len(failed):,} training runs failed (no value for "
                f"{self._named(failed.sum(axis=0) > 0)}) and were left out. The surrogate fills the gaps from the "
                "other runs: if those runs failed because the structure did, it is unsafe there, and a failure "
                "probability is too low."
            )
        constant = ~varies(actual)
        for curve in self.validation._curves:  # it may well start from zero in every run
            constant[curve.points] &= (constant | ~self.used)[curve.points].all()
        if flat := self._named(constant):
            yield f"Every training run gave the same {flat.removeprefix('the ')}, so the surrogate is a constant there."

    def _of_design(self) -> Iterator[str]:
        x = self.x
        columns = dict(zip(self.inputs.names, x.T, strict=True))
        varied = [name for name, changes in zip(columns, varies(x), strict=True) if changes]
        if fixed := [name for name in columns if name not in varied and self.inputs[name].std > 0]:
            yield f"The training runs never vary {listing(fixed)}, so the surrogate leaves out that uncertainty."
        if one_at_a_time(x):
            yield (
                "The training runs change one input at a time, so Q² cannot show how inputs act together, and the "
                "surrogate's error is unknown."
                + self._advice("Add runs that change several, such as a Latin hypercube.")
            )
        if TrainingRegion(x).confounded:
            yield (
                "Some inputs only ever change together in the training runs, so the surrogate cannot tell their "
                "effects apart, whatever Q² says." + self._advice("Add runs that vary them separately.")
            )
        few = min(_FEW_LEVELS, len(x) - 1)
        discrete = {name: law for name in varied if isinstance(law := self.inputs[name], Levels)}
        for name, law in discrete.items():
            missing = np.delete(law.values, law._part_of(columns[name]))
            if len(missing) and len(law.values) <= FEW_VALUES:
                yield f"No training run has {name} = {listing(f'{value:g}' for value in missing)}. Add runs there."
        if coarse := [name for name in varied if name not in discrete and np.unique(columns[name]).size <= few]:
            yield (
                f"The training runs have at most {_FEW_LEVELS} values of {listing(coarse)}, so Q² and the error band "
                "cannot show what happens between those values. Check with a run at the point that matters."
            )

    def _of_fit(self) -> Iterator[str]:
        report = self.validation
        varied = np.flatnonzero(self.used & varies(report.actual)).tolist()
        if flat := self._names.listing(filter(self.predictor.is_constant, varied)):
            yield f"No polynomial predicts {flat} better than its mean does, so the surrogate is that constant."
        if report.comparison and report.comparison[report.kind]["error"] is None:
            yield "There are too few runs to compare the kinds of surrogate, so this is the first that fits."
