"""From held-out predictions to Q², to the scale of the error band, and to the correlation of the error."""

from collections.abc import Iterable, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import stdtrit

from surrel.base.checks import Array
from surrel.base.display import Table, cell
from surrel.base.errors import unknown
from surrel.base.expression import columns_named
from surrel.base.results import DETAIL, Record
from surrel.probability.distribution import Z95
from surrel.surrogates._curves.layout import CurveOutputs, OutputNames, find_curves
from surrel.surrogates._predictor import Trained
from surrel.surrogates._runs import Runs, one_at_a_time, patterns, standardising
from surrel.tables.screening.findings import Finding


class Validation(Record):
    """How well a surrogate predicts runs that it has not seen.

    Attributes
    ----------
    kind, size : str
        The kind of surrogate, as a study file names it, and its size in words, with any outputs that were
        fitted by their logarithm.
    n_runs, n_failed_runs : int
        The runs that were given, and those of them in which any output failed.
    q2, rmse : dict
        By output: one minus the held-out mean squared error over the variance of the runs, and the root of
        that error. Both are in the output's own units, count the scatter among repeated runs, and are NaN if no run
        can be spared. On a sparse grid they are those of its test runs. The printed table has one row for a curve,
        with the squared errors and the variances summed over its points, and the least Q² of any.
    warnings : tuple of str
        What may make the surrogate wrong. Every result computed on it repeats them.
    actual, predicted : numpy.ndarray
        Shape (n_runs, m): the outputs as given, and their held-out predictions, NaN where there is none.
    comparison : dict or None
        From `choose`: by kind, its `q2` and relative `error` on the same folds, or a `note` on why it has none.
    """

    title: ClassVar[str] = "Surrogate"
    kind: str
    size: str
    n_runs: int
    n_failed_runs: int
    q2: dict[str, float]
    rmse: dict[str, float]
    warnings: tuple[str, ...]
    actual: Array = field(metadata=DETAIL)
    predicted: Array = field(metadata=DETAIL)
    comparison: dict[str, dict[str, Any]] | None = field(default=None, metadata=DETAIL)

    def error_correlation(self, outputs: str | Sequence[str] | None = None) -> Array:
        """Return the correlation of the surrogate's error between outputs, such as the points of a curve.

        It is that of the held-out errors about zero. Times the products of the `std` that `predict` gives at a point,
        it is the covariance of the error there.

        Parameters
        ----------
        outputs : str or list of str, optional
            Names of outputs, or of curves, which stand for all their points. By default all outputs.

        Returns
        -------
        numpy.ndarray
            Shape (m, m), positive semi-definite, of a rank no higher than the number of runs. An output with no
            error is uncorrelated with the others, and one with no held-out run has NaN. A run that lacks one of two
            outputs makes their correlation weaker.

        Examples
        --------
        >>> import numpy as np
        >>> import surrel as sr
        >>> inputs = sr.Inputs({"rate": sr.Uniform(lower=1, upper=3)})
        >>> x = inputs.sample(20, "lhs", seed=1)
        >>> surface = sr.surrogates.QuadraticSurface(inputs).fit(x, {"u": 1 - np.exp(-x * np.linspace(0.1, 1, 50))})
        >>> correlation = surface.validation_.error_correlation("u")
        >>> correlation.shape, bool(correlation[0, -1] > 0.9)
        ((50, 50), True)
        """
        columns = {label: j for j, label in enumerate(self.q2)}
        curves = {curve.name: curve.points.tolist() for curve in self._curves}  # also those that lack some points
        chosen: list[int] = []
        for name in columns if outputs is None else [outputs] if isinstance(outputs, str) else outputs:
            if not (points := [columns[label] for label in columns_named(name, columns)] or curves.get(name)):
                raise unknown("output", name, [*curves, *columns])
            chosen += points
        errors = (self.actual - self.predicted)[:, chosen]
        largest = np.fmax.reduce(np.abs(errors), axis=0)
        unit = np.nan_to_num(errors) / np.where(largest == 0, 1.0, largest)  # so that no square overflows
        unit /= np.where(largest == 0, 1.0, np.linalg.norm(unit, axis=0))
        return unit.T @ unit + np.diag(largest == 0)

    @cached_property
    def _curves(self) -> list[CurveOutputs]:
        return find_curves(list(self.q2), self.actual)

    def _q2_over(self, columns: Any) -> float:
        """Return the Q² of several points of a curve together: that of each, weighted by its variance."""
        stds = standardising(self.actual[:, columns])[1]
        q2 = np.array(list(self.q2.values()))[columns]
        return float(np.average(q2, weights=(stds / stds.max()) ** 2)) if stds.any() else 1.0

    def _tables(self) -> list[Table]:
        tables = super()._tables()
        if self._curves:
            tables = [tables[0], self._table_with_curves()]
        return [*tables, self._comparison_table(self.comparison)] if self.comparison else tables

    def _table_with_curves(self) -> Table:
        labels, q2, rmse = list(self.q2), np.array(list(self.q2.values())), np.array(list(self.rmse.values()))
        names = OutputNames(labels, self._curves)
        rows = []
        for name, columns in names.grouped(range(len(labels))).items():
            if (curve := names.curve_of(columns[0])) is None:
                rows.append([name, cell(self.q2[name]), cell(self.rmse[name]), ""])
                continue
            worst = columns[q2[columns].argmin()]
            mean_error = np.hypot.reduce(rmse[columns]) / np.sqrt(len(columns))
            figures = [cell(self._q2_over(columns)), cell(mean_error), f"{cell(q2[worst])} at {labels[worst]}"]
            rows.append([f"{curve.name} ({len(columns):,} points)", *figures])
        return Table(["", "q2", "rmse", "least q2"], rows)

    def _comparison_table(self, comparison: dict[str, dict[str, Any]]) -> Table:
        rows = []
        for kind, row in comparison.items():
            q2 = "-" if row["q2"] is None else f"{row['q2']:.5f}"
            remark = "chosen" if kind == self.kind else ""
            rows.append([kind, q2, cell(row["error"]), row["note"] or remark])
        return Table(["on the same folds", "q2", "error", ""], rows)

    def _heading(self) -> str:
        failed = f", {self.n_failed_runs:,} failed" if self.n_failed_runs else ""
        return f"{self.title}: {self.n_runs:,} runs{failed}"


def error_scale(runs: Runs, trained: Trained) -> Array:
    """Return, for each output, the factor on `spread` with which ±1.96 times it holds 95% of new runs.

    It is the larger of Student's prediction interval and the 95% quantile of the held-out errors.
    """
    # Test runs are exchangeable with new ones, so the quantile at rank 0.95 (n + 1) holds 95% on average.
    method: Any = "weibull" if trained.has_test_runs else "linear"
    scale = np.full(len(runs.labels), np.nan)
    if one_at_a_time(runs.x):
        return scale
    all_scores = np.abs(runs.y - trained.held_out) / trained.held_out_spread
    for rows, outputs in patterns(~np.isnan(all_scores)):
        if rows.any():
            scores = _by_output(all_scores, rows, outputs)
            freedom = np.clip(trained.spare[outputs], 1, rows.sum())
            student = stdtrit(freedom, 0.975) * np.sqrt(np.mean(scores**2, axis=1))
            scale[outputs] = np.maximum(student, np.quantile(scores, 0.95, axis=1, method=method)) / Z95
    return scale


def _by_output(values: Array, rows: Array, outputs: Array) -> Array:
    """Return some cells with a row for each output. Its sums then have the same bits however many others there are."""
    return np.ascontiguousarray(values.T[outputs][:, rows])


def validate(kind: str, runs: Runs, trained: Trained) -> Validation:
    """Score the held-out predictions in the outputs' own units. `Fitted.with_warnings` adds the warnings."""
    held_out = trained.held_out
    predicted = runs.in_units(held_out)
    size = trained.size
    if runs.signs.any():
        size += (
            f", fitted to the logarithm of {OutputNames(runs.labels, runs.curves).listing(np.flatnonzero(runs.signs))}"
        )
        runs = runs.with_logarithms(np.zeros_like(runs.signs))
        held_out = runs.standardised(predicted)
    q2, rmse = np.full((2, len(runs.labels)), np.nan)
    squares = (runs.y - held_out) ** 2 + runs.scatter
    every_run = np.ones(len(squares), dtype=bool)
    for scored, outputs in patterns(~np.isnan(squares)):
        if not scored.any():
            continue
        rows = scored if trained.has_test_runs else every_run  # a grid's nodes are no sample
        variance = np.nanvar(_by_output(runs.y, rows, outputs), axis=1)
        variance += np.nanmean(_by_output(runs.scatter, rows, outputs), axis=1)
        error = np.nanmean(_by_output(squares, every_run, outputs), axis=1)
        q2[outputs] = 1 - error / np.where(variance > 0, variance, np.inf)
        rmse[outputs] = np.sqrt(error) * runs.scale[outputs]
    failed = np.isnan(runs.given)
    return Validation(
        kind=kind,
        size=size,
        n_runs=len(failed),
        n_failed_runs=int(failed.any(axis=1).sum()),
        q2=dict(zip(runs.labels, q2.tolist(), strict=True)),
        rmse=dict(zip(runs.labels, rmse.tolist(), strict=True)),
        warnings=(),
        actual=runs.given,
        predicted=np.where(failed, np.nan, predicted[runs.source]),
    )


def relative_error(actual: Array, errors: Array) -> float:
    """Return the root mean square of (n, m) errors over the standard deviation, both taken over all m points.

    Only the runs with an error count. It is NaN if those do not vary.
    """
    known = ~np.isnan(errors)
    size = np.abs(actual[known]).max(initial=0.0) or 1.0  # so that no square overflows
    values = np.where(known, actual / size, 0.0)
    means = values.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    spread = np.linalg.norm((values - means)[known])
    return float(np.linalg.norm(errors[known] / size) / spread) if spread else np.nan


def with_findings(labels: Iterable[str], findings: Iterable[Finding]) -> Array:
    """Return the mask of the outputs in whose values a fault was found."""
    named = {label for finding in findings for label in finding.outputs}
    return np.array([label in named for label in labels])
