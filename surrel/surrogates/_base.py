"""What all surrogates share. A new kind gives `_check`, `_train` and a `Predictor`, and is listed in `kinds`."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from surrel.base.checks import Array, flag
from surrel.base.errors import SurrelError, unknown
from surrel.base.named_arrays import NamedArray
from surrel.probability.inputs import Inputs, as_inputs
from surrel.surrogates import _storage
from surrel.surrogates._curves.layout import find_curves
from surrel.surrogates._curves.screening import faults
from surrel.surrogates._fitted import BoundSurrogate, Fitted
from surrel.surrogates._logarithm import Log, better_signs, check_log, forced_signs, once_for_each_scale
from surrel.surrogates._plan import Plan, TooFewRuns
from surrel.surrogates._predictor import Predictor, Trained
from surrel.surrogates._runs import Runs, finite_points, outputs_for
from surrel.surrogates._validation import error_scale, validate, with_findings
from surrel.tables.screening.findings import Finding


class _NotFitted(SurrelError, NotFittedError):
    """Both our error and scikit-learn's, which is an AttributeError too."""


def screened_runs(inputs: Inputs, X: Any, y: Any) -> tuple[Runs, tuple[Finding, ...]]:
    """Return the checked runs, and the faults in their values: by their rows in the file, if `y` carries those."""
    x = finite_points(X, inputs)
    outputs = outputs_for(y, len(x))
    rows = y.rows if isinstance(y, NamedArray) else None
    curves = find_curves(outputs.labels, outputs.values)
    findings = faults(x, outputs, curves, inputs.names, rows)
    with _naming_faults(findings):
        return Runs(inputs, x, outputs, curves), findings


@contextmanager
def _naming_faults(findings: tuple[Finding, ...]) -> Iterator[None]:
    """Where runs with faults are refused as too few, name the faults instead of asking for more runs."""
    try:
        yield
    except TooFewRuns as refusal:
        if not findings:
            raise
        raise SurrelError(" ".join([refusal.reason, *(finding.message for finding in findings)])) from None


class Surrogate(RegressorMixin, BaseEstimator, ABC):
    """A scikit-learn regressor that knows its inputs by name and its own error.

    Attributes
    ----------
    inputs_ : Inputs
        The inputs that it was fitted with.
    output_names_ : tuple of str or None
        The names that came with `y`.
    n_runs_, n_failed_runs_ : int
        The runs that were given, and those of them in which any output failed.
    q2_ : float or numpy.ndarray
        The held-out Q², shape (m,) unless `y` was 1-D. NaN if no run can be spared.
    validation_ : Validation
        Q² and the error by output, warnings, and the held-out prediction of each run.
    """

    #: The name in study files and saved files.
    _kind: ClassVar[str]
    _predictor_type: ClassVar[type[Predictor]]
    inputs: Any
    log: Log = None

    @abstractmethod
    def _check(self, plan: Plan) -> None:
        """Refuse bad options, and a number of runs that this kind cannot be fitted to."""

    def _check_plan(self, n_runs: int) -> None:
        """Raise, before any run is made, what a fit to this many distinct runs of the inputs would raise."""
        check_log(self.log)
        self._check(Plan.of_design(as_inputs(self.inputs), n_runs))

    @abstractmethod
    def _train(self, runs: Runs) -> Trained:
        """Fit all outputs of runs that passed `_check`, and predict each run without it."""

    def _predictor(self, runs: Runs) -> Predictor:
        """Fit all outputs. A kind can spare itself the validation here."""
        return self._train(runs).predictor

    def _terms_are_given(self) -> bool:
        """Return whether the user has said which polynomial to fit. Then the logarithm is not taken unasked."""
        return False

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the surrogate to runs, and measure its error on runs held out.

        Parameters
        ----------
        X : array_like
            Shape (n, d) in the order of the inputs, or a DataFrame or dict, which is matched by name.
        y : array_like
            Shape (n,) or (n, m), or a dict or DataFrame of named outputs. NaN is a failed run: it is left out
            for that output, and reported. Runs at the same point are averaged and count as one. Repeats that
            disagree, codes for a failed run and outliers are fitted as they are, but a warning names their
            rows, and an analysis takes the surrogate's error in that output as unknown. Over ten numbered
            outputs that vary together are fitted as one curve, in a few times the time of one output.

        Returns
        -------
        self
        """
        for name in [name for name in vars(self) if name == "_state" or name.endswith("_")]:
            delattr(self, name)  # a fit that is refused must not leave the last one standing
        check_log(self.log)
        runs, findings = screened_runs(as_inputs(self.inputs), X, y)
        with _naming_faults(findings):
            self._check(runs.plan)
            runs, trained, better_by_log = self._train_on_best_scale(runs, findings)
        scatter = np.sqrt(np.nanmean(runs.scatter, axis=0))
        by_column = isinstance(y, Mapping | tuple)
        fitted = Fitted(
            inputs=runs.inputs,
            options={key: value for key, value in self.get_params(deep=False).items() if key != "inputs"},
            names=runs.names,
            flat=len(runs.labels) == 1 and (by_column or np.ndim(y) == 1),
            predictor=trained.predictor,
            centre=runs.centre,
            scale=runs.scale,
            error_scale=error_scale(runs, trained),
            **runs.all_points(),
            validation=validate(self._kind, runs, trained),
            signs=tuple(runs.signs.tolist()) if runs.signs.any() else (),
            scatter=tuple(scatter.tolist()) if scatter.any() else (),
            better_by_log=better_by_log,
            findings=findings,
            has_test_runs=trained.has_test_runs,
        )
        return self._adopt(fitted.with_warnings())

    def _train_on_best_scale(self, runs: Runs, findings: tuple[Finding, ...]) -> tuple[Runs, Trained, tuple[str, ...]]:
        """Return the runs on the scale to use, their fit, and the outputs whose better logarithm was not taken."""
        trained = once_for_each_scale(self._train)

        def held_out(runs: Runs) -> Array:
            return runs.in_units(trained(runs).held_out)

        faultless = ~with_findings(runs.labels, findings)
        passed_over: tuple[str, ...] = ()
        if self.log is not None:
            runs = runs.with_logarithms(forced_signs(self.log, runs))
        elif self._terms_are_given():
            signs = better_signs(runs, held_out, faultless, if_poor=True)
            passed_over = tuple(label for label, sign in zip(runs.labels, signs, strict=True) if sign)
        else:
            runs = runs.with_logarithms(better_signs(runs, held_out, faultless))
        return runs, trained(runs), passed_over

    def _adopt(self, fitted: Fitted) -> Self:
        """Set the fitted attributes, after a fit or from a file."""
        self._state = fitted
        self.inputs_ = fitted.inputs
        self.n_features_in_ = len(fitted.inputs)
        self.output_names_ = fitted.names
        self.validation_ = fitted.validation
        self.n_runs_ = fitted.validation.n_runs
        self.n_failed_runs_ = fitted.validation.n_failed_runs
        self.q2_ = self._by_output(np.array(list(fitted.validation.q2.values())))
        return self

    @property
    def _fitted(self) -> Fitted:
        if "_state" not in vars(self):
            raise _NotFitted(f"This {type(self).__name__} is not fitted yet. Call fit(X, y) first.")
        return self._state

    def _by_output(self, values: Array) -> Any:
        """Drop the last axis, that of the outputs, if `y` had none."""
        if not self._fitted.flat:
            return values
        return float(values[0]) if values.ndim == 1 else values[..., 0]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the outputs.

        Parameters
        ----------
        X : array_like
            Points, as in `fit`.
        return_std : bool, default False
            Also return the error. Among the runs, the prediction ± 1.96 std holds the model's value about 95%
            of the time. Beyond them std grows, but is a guess. It is NaN if there were no spare runs, and in a
            direction that the runs never tried, such as another value of an input that they all share.

        Returns
        -------
        mean, or (mean, std) : numpy.ndarray
            Shape (n,) if `y` was 1-D or a dict of one output, else (n, m).
        """
        fitted = self._fitted
        x = finite_points(X, fitted.inputs)
        mean = self._by_output(fitted.mean(x))
        return (mean, self._by_output(fitted.std(x))) if flag("return_std", return_std) else mean

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² on these runs, averaged over the outputs. Failed runs are left out, and names are matched."""
        from sklearn.metrics import r2_score

        fitted = self._fitted
        predicted = fitted.mean(finite_points(X, fitted.inputs))
        actual, names = outputs_for(y, len(predicted))
        if names and fitted.names:
            for name in fitted.names:
                if name not in names:
                    raise unknown("output", name, names, "y")
            actual = actual[:, [names.index(name) for name in fitted.names]]
        if actual.shape != predicted.shape:
            raise SurrelError(f"y has {actual.shape[1]} output(s), but the surrogate has {predicted.shape[1]}.")
        weight = np.ones(len(actual)) if sample_weight is None else np.asarray(sample_weight)
        scores = [
            r2_score(a[ok], p[ok], sample_weight=weight[ok]) if ok.any() else np.nan
            for a, p, ok in zip(actual.T, predicted.T, ~np.isnan(actual.T), strict=True)
        ]
        return float(np.mean(scores))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted surrogate to exactly this path, for `surrogates.load`. The file holds the runs too."""
        _storage.write(path, self._kind, self._fitted)

    def _bind(self, inputs: Inputs) -> BoundSurrogate:
        return BoundSurrogate(self, self._fitted, inputs)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
