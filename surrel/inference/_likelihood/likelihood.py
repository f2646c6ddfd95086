"""A model, its inputs and the measurements together: the likelihood over standard normal space."""

from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, shorten
from surrel.inference._likelihood.discrepancy import LENGTH, SIZE
from surrel.inference._likelihood.gaussian import ReadingErrors
from surrel.inference._likelihood.measurements import Measurements
from surrel.inference._likelihood.quantities import Quantities
from surrel.inference._likelihood.surrogate_error import held_out_correlation, held_out_outputs
from surrel.models.on_paths import BoundOnPaths
from surrel.models.runner import Runner
from surrel.probability.cases import Evened
from surrel.probability.inputs import as_inputs

#: The columns of `Likelihood.evaluate`. `NO_LIKELIHOOD` is 1 where a run failed. `G` is left for a limit state.
LOG_LIKELIHOOD, VIOLATION, MISFIT, NO_LIKELIHOOD, G = range(5)


class Unexplained(SurrelError):
    """No point was found that agrees with the evidence."""


def checked_measurements(measurements: Any) -> Measurements:
    if not isinstance(measurements, Measurements):
        raise SurrelError(
            f"measurements must be inference.Measurements(values, std=...), not {shorten(measurements)}. "
            "Updating methods take (model, inputs, measurements)."
        )
    return measurements


class Likelihood:
    """What a posterior is computed from.

    A point `u` has `dim` standard normal coordinates: those of the inputs that vary, one for each inferred error
    size, and on a surrogate one for its error in each observed inequality. A rare step of the `prior` is common in
    this space, so that particles meet it, and the likelihood has the weight that makes up for that.
    """

    def __init__(self, model: Any, inputs: Any, measurements: Any) -> None:
        self.measurements = measurements = checked_measurements(measurements)
        self._has_model = model is not None
        self.prior = as_inputs(inputs)
        evened = Evened(self.prior)
        self._evened: Evened | None = evened
        on_axis = measurements.on_axis(model) if self._has_model else lambda *points: points[0]
        self.runner = Runner(on_axis, evened.inputs)
        self.space: Any = self.runner.space
        self.warnings = [*measurements._warnings, *measurements._check_units(self.runner.inputs.units)]
        self.unknowns, self.conditions = measurements._unknowns, measurements._conditions
        self.on_surrogate = self.runner.model.surrogate is not None
        self.dim = self.space.dim + len(self.unknowns) + (len(self.conditions) if self.on_surrogate else 0)
        self.n_without_likelihood = 0
        self.error_unknown = False
        self._matched: Quantities | None = None
        self.reading_errors: ReadingErrors | None = None
        self._scales: Array | None = None
        self._has_run = False
        if self._has_model and self.runner.model.names is not None:  # a mistyped name then costs no run
            self._match(self.runner.model.names)

    @property
    def quantities(self) -> Quantities:
        """What the evidence speaks of, once a run has succeeded."""
        assert self._matched is not None
        return self._matched

    @property
    def n_runs(self) -> int:
        return self.runner.n_runs

    @property
    def errors(self) -> ReadingErrors:
        """The readings, once a run has succeeded."""
        assert self.reading_errors is not None
        return self.reading_errors

    @property
    def coordinate_names(self) -> list[str]:
        """The names of a point's leading coordinates: the inputs that vary, and the inferred error sizes."""
        return [*self.space.names, *self.error_sizes(np.zeros((1, self.dim)))]

    def to_x(self, u: Array) -> Array:
        """Return the (n, d) inputs at points."""
        return self.space.to_x(u[:, : self.space.dim])

    @property
    def of_discrepancies(self) -> list[int]:
        """The coordinates of the sizes and lengths of discrepancies."""
        return [self.space.dim + j for j, (kind, _) in enumerate(self.unknowns) if kind in (SIZE, LENGTH)]

    @property
    def infers_noise(self) -> bool:
        """Whether the size of any reading's own error is inferred."""
        return len(self.unknowns) > len(self.of_discrepancies)

    def _unknown_values(self, u: Array) -> dict[tuple[str, str | None], Array]:
        return {key: law.from_normal(u[:, self.space.dim + j]) for j, (key, law) in enumerate(self.unknowns.items())}

    def error_sizes(self, u: Array) -> dict[str, Array]:
        """Return the inferred error sizes at points, under names such as "std" or "std of strain"."""
        return {kind + (f" of {name}" if name else ""): size for (kind, name), size in self._unknown_values(u).items()}

    def noise_factors(self, u: Array) -> Array | None:
        """Return the (n, m) inferred multiples of the readings' errors; None if all are known."""
        if not self.infers_noise:
            return None
        sizes = np.column_stack([*self._unknown_values(u).values(), np.ones(len(u))])
        return np.maximum(sizes[:, self.errors.readings.unknown], 1e-150)

    def discrepancy_parameters(self, u: Array) -> list[tuple[Array, Array]]:
        """Return the (n,) size and length of each discrepancy."""
        inferred = self._unknown_values(u) if self.of_discrepancies else {}

        def values(kind: str, name: str | None, given: Any) -> Array:
            return inferred[kind, name] if (kind, name) in inferred else np.full(len(u), given)

        curves = self.measurements._discrepancies.items()
        return [(values(SIZE, name, own[SIZE]), values(LENGTH, name, own[LENGTH])) for name, own in curves]

    def _run(self, u: Array) -> tuple[Array, Array]:
        """Return the inputs, and all quantities."""
        x = self.to_x(u)
        y = self.runner.run(x, remember=False)
        if not self._has_run:
            if np.isnan(y).all():
                raise SurrelError(
                    " ".join([f"All of the first {len(y):,} runs failed.", *self.runner.model.warnings()])
                )
            self._has_run = True
            if self._matched is None:
                self._match(self.runner.output_names if self._has_model else ())
            if self.on_surrogate:
                self._match_surrogate(x, y)
        return x, self.quantities.of(x, y if self._has_model else y[:, :0])

    def _match(self, outputs: tuple[str, ...]) -> None:
        """Find the column of each quantity that the measurements name."""
        measurements = self.measurements
        named = outputs != ("y",) or self.runner.model.names is not None
        self._matched = Quantities(measurements, outputs, self.runner.inputs.names, named)
        if self._matched.readings is not None:
            wrong_curves = {name: measurements._paths[name] for name in measurements._discrepancies}
            self.reading_errors = ReadingErrors(self._matched.readings, wrong_curves)

    def _match_surrogate(self, x: Array, y: Array) -> None:
        """Tell a surrogate which of its outputs count, and give the readings the pattern of its error."""
        runner, quantities = self.runner, self.quantities
        runner.model = runner.model.used_for([runner.output_names[j] for j in quantities.used])
        if self.reading_errors is None:
            return
        columns = self.reading_errors.readings.columns
        actual, predicted = self._held_out()
        usual = np.tile(np.median(x, axis=0), (len(actual), 1))
        correlation = held_out_correlation((quantities.of(usual, actual) - quantities.of(usual, predicted))[:, columns])
        std = np.median(self._surrogate_std(x, quantities.of(x, y))[:, columns], axis=0)
        self.reading_errors.add_surrogate(correlation * np.outer(std, std))

    def _held_out(self) -> tuple[Array, Array]:
        """Return the outputs of a surrogate's held-out runs and their predictions, with curves at the readings."""
        model = self.runner.model
        if not isinstance(model, BoundOnPaths):
            return held_out_outputs(model.surrogate, self.quantities.outputs)
        actual, predicted = held_out_outputs(model.surrogate, model.inner.names or ())
        return model.on_paths(actual), model.on_paths(predicted)

    def _surrogate_std(self, x: Array, quantities: Array | None = None) -> Array:
        """Return the error of each quantity."""
        std = self.runner.model.std(x)
        self.error_unknown |= bool(np.isnan(std[:, self.quantities.used]).all(axis=0).any())
        if quantities is None:  # as they serve only to carry the error through expressions, they count as no runs
            quantities = self.quantities.of(x, self.runner.model.evaluate(x).values)
        return self.quantities.errors_of(quantities, np.nan_to_num(std, posinf=1e100))

    def residuals(self, u: Array) -> Array:
        """Return predictions less readings in units of their error, shape (n, m). A failed run is a row of NaN."""
        quantities = self._run(u)[1]
        residuals = self.errors.residuals(quantities[:, self.errors.readings.columns])
        failed: Any = ~np.isfinite(residuals).all(axis=1)
        self.n_without_likelihood += int(failed.sum())
        return np.where(failed[:, None], np.nan, residuals)

    def surrogate_level(self, u: Array) -> Array:
        """Return the (n,) level of a surrogate's error at the readings; see `ErrorAtReadings`."""
        return self._level(self._surrogate_std(self.to_x(u)))

    def surrogate_covariance(self, u: Array) -> Array:
        """Return the covariance of a surrogate's error around points, in the units of `residuals`; else zeros."""
        if self.errors.surrogate is None:
            return np.zeros((len(self.errors.std),) * 2)
        return self.errors.surrogate.covariance * np.median(self.surrogate_level(u))

    def surrogate_over_error(self, u: Array) -> float:
        """Return a surrogate's typical error over that of the readings, for the reading where that is largest."""
        if self.reading_errors is None or self.unknowns:  # an inferred error takes the surrogate's in
            return 0.0
        return float(np.sqrt(np.diag(self.surrogate_covariance(u)).max()))

    def evaluate(self, u: Array) -> Array:
        """Return the columns named above, at (n, dim) points."""
        return self.evaluate_with_quantities(u)[0]

    def evaluate_with_quantities(self, u: Array) -> tuple[Array, Array]:
        """Return those columns, and the quantities."""
        quantities, std = self.predict(u)
        values = self.score(u, quantities, std)
        self.n_without_likelihood += int(values[:, NO_LIKELIHOOD].sum())
        return values, quantities

    def predict(self, u: Array) -> tuple[Array, Array | None]:
        """Run the model. Return the quantities, and on a surrogate the error of each."""
        x, quantities = self._run(u)
        return quantities, self._surrogate_std(x, quantities) if self.on_surrogate else None

    def score(self, u: Array, quantities: Array, surrogate_std: Array | None) -> Array:
        """Return the columns named above, from what `predict` gives."""
        values = np.zeros((len(u), G + 1))
        with np.errstate(all="ignore"):
            if self.reading_errors is not None:
                predicted = quantities[:, self.reading_errors.readings.columns]
                values[:, LOG_LIKELIHOOD], values[:, MISFIT] = self._of_readings(u, predicted, surrogate_std)
            if self.measurements._is_custom:
                values[:, LOG_LIKELIHOOD] += self._of_custom(u, quantities, surrogate_std)
            if self._evened:
                values[:, LOG_LIKELIHOOD] += self._evened.log_weights(self.to_x(u))
            if self.conditions:
                values[:, VIOLATION] = self._violation(u, quantities, surrogate_std)
        values[np.isnan(values).any(axis=1), :G] = -np.inf, np.inf, np.inf, 1.0
        return values

    def log_likelihood_drop(self, u: Array, surrogate_std: Array | None) -> Array:
        """Return by how much a surrogate's error lowers the log likelihood of a perfect fit to the readings."""
        if self.reading_errors is None:
            return np.zeros(len(u))
        perfect = np.tile(self.reading_errors.best, (len(u), 1))
        return self._of_readings(u, perfect, None)[0] - self._of_readings(u, perfect, surrogate_std)[0]

    def error_correlation_root(self) -> Array:
        """Return a matrix that turns rows of independent unit errors into those of the outputs."""
        used, names = self.quantities.used, self.quantities.outputs
        actual, predicted = self._held_out()
        variances, shapes = np.linalg.eigh(held_out_correlation((actual - predicted)[:, used]))
        root = np.zeros((len(used), len(names)))
        root[:, used] = (shapes * np.sqrt(np.maximum(variances, 0.0))).T
        return root

    def with_output_errors(self, quantities: Array, errors: Array) -> Array:
        """Return the quantities after (n, k) errors have been added to the outputs."""
        k, d = errors.shape[1], len(self.runner.inputs)
        return self.quantities.of(quantities[:, k : k + d], quantities[:, :k] + errors)

    def _of_readings(self, u: Array, predicted: Array, surrogate_std: Array | None) -> tuple[Array, Array]:
        level = None if surrogate_std is None else self._level(surrogate_std)
        return self.errors.log_likelihood(predicted, level, self.noise_factors(u), self.discrepancy_parameters(u))

    def _level(self, std: Array) -> Array:
        errors = self.errors
        assert errors.surrogate is not None
        return errors.surrogate.level(std[:, errors.readings.columns] / errors.std)

    def _of_custom(self, u: Array, quantities: Array, surrogate_std: Array | None) -> Array:
        result = np.zeros(len(quantities)) if self.quantities.custom is None else self._of_function(quantities)
        detection = self.measurements._detection
        return result if detection is None else result + detection.log_likelihood(self.quantities.by_name(quantities))

    def _of_function(self, quantities: Array) -> Array:
        assert self.quantities.custom is not None
        function, columns = self.quantities.custom
        result = np.full(len(quantities), np.nan)
        ran = ~np.isnan(quantities[:, : len(self.quantities.outputs)]).all(axis=1) | (not self._has_model)
        if ran.any():
            values = function.evaluate(quantities[ran][:, columns]).values
            if values.shape[1] != 1 or np.isposinf(values).any():
                raise SurrelError("log_likelihood must return one value for each point, and never +inf.")
            result[ran] = values[:, 0]
        return result

    def _violation(self, u: Array, quantities: Array, surrogate_std: Array | None) -> Array:
        """Return the worst of the violations, each in units of its own range among the first points."""
        values = self.quantities.by_name(quantities)
        if surrogate_std is None:
            amounts = np.array([condition.violation(values) for condition in self.conditions])
        else:
            errors = self.quantities.by_name(surrogate_std)
            draws = zip(self.conditions, u[:, -len(self.conditions) :].T, strict=True)
            amounts = np.array([condition.violation(values, errors, draw) for condition, draw in draws])
        if self._scales is None:
            finite = [row[np.isfinite(row)] for row in amounts]
            self._scales = np.array([(np.ptp(row) if len(row) else 0) or 1.0 for row in finite])
        return (amounts / self._scales[:, None]).max(axis=0)

    def unexplained(self) -> Unexplained:
        """Return the error for evidence that no point was found to agree with."""
        observed = listing(repr(condition.text) for condition in self.conditions)
        what = f"the observation {observed}" if observed else "the measurements"
        failed = (
            f" {self.n_without_likelihood:,} of {self.n_runs:,} runs gave no likelihood."
            if self.n_without_likelihood
            else ""
        )
        return Unexplained(
            f"No point of the prior was found to agree with {what} in {self.n_runs:,} runs.{failed} Check the "
            "units, the signs and the prior."
        )
