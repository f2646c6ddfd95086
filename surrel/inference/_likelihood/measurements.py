"""What was measured or observed, and with what error, before any model is known."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from surrel.base.checks import percent_warnings
from surrel.base.errors import SurrelError, shorten, unknown
from surrel.inference._likelihood.conditions import Condition
from surrel.inference._likelihood.curves import OnAxes, names_in, paths_by_curve
from surrel.inference._likelihood.detection import Detection
from surrel.inference._likelihood.discrepancy import default_priors, settings_by_curve
from surrel.inference._likelihood.values import (
    Size,
    checked_sizes,
    checked_values,
    is_by_name,
    positive_size,
    with_curves_arranged,
)
from surrel.models.paths import Path
from surrel.probability.distribution import Distribution


class Measurements:
    """Readings of a model's outputs with normal errors, and any other evidence. All that is given counts together.

    Parameters
    ----------
    values : number, array, dict or DataFrame, optional
        A dict or DataFrame is matched by name to outputs, to curves, or to inputs that were measured directly. A
        key may also be an expression of those, such as ``"1 - As / 8000"``. An entry is one reading or a list of
        them; for a curve, a list with a reading for each point, or such a list for each test. An array has one
        value for each output, or a row for each repeat; on a model with one output, a list is repeated readings.
        NaN or None is a missing reading.
    std : number, array, distribution or dict, optional
        Standard deviation of the error, in the units of the values: one for all, an array like `values` or like
        one of its rows, or a dict by name. A distribution, such as ``LogNormal(mean=2, cov=1)``, is the prior
        of an unknown standard deviation, which all methods but the Kalman family infer too.
    relative : number, array, distribution or dict, optional
        The same as a fraction of the measured value (the mean of that output's readings). With both, the
        variances add.
    correlation : number, dict or array, optional
        Of the errors. A number holds between any two readings, as for a shared calibration error. A dict such
        as ``{("a", "b"): 0.5}``, or a matrix in the order of the values, holds between outputs in the same
        repeat. With one output, a matrix is among its readings.
    observed : str or list of str, optional
        Inequalities over outputs and inputs that are known to hold, such as ``"capacity > 120"`` for a survived
        proof load. An uncertain proof load is an input: ``"capacity > proof"``.
    detection : str, optional
        For a search for a flaw: its probability of detection, as an expression such as ``"1 - exp(-a / 10)"``.
    found : bool
        With `detection`: whether the search found the flaw. Give the size of one that was measured in `values`.
    log_likelihood : callable, optional
        Your own. Its parameters are names of outputs and inputs, each a 1-D array, or it takes the (n, m) array
        of outputs. It returns n values, −inf where the data are impossible. A surrogate's error is not added.
    along : array, str or dict, optional
        The position of each reading of a curve, such as its load, in the order of the test, which may be cyclic.
        Tests at different positions take a list each. A str names the entry of `values` that is the axis; if the
        model has an output of that name, each run's curve is read onto those positions, however many points it has.
        Otherwise the curve needs one point for each position. A dict gives each curve its own axis.
    discrepancy : bool or dict, default False
        Whether the model itself is wrong along each curve, by a smooth error of unknown size and length. Both are
        inferred. ``{"std": ..., "length": ...}`` fixes either by a number or gives it another prior, and a dict of
        such by name chooses the curves. At most 1,500 points a curve.

    Notes
    -----
    The error must cover all that separates the model from the readings, the model's own inaccuracy included.
    Independent errors average away over many readings. A shared one does not, and needs `correlation`, or along a
    curve `discrepancy`. No method can tell a discrepancy from the change of an input that has the same shape.

    Examples
    --------
    >>> import surrel as sr
    >>> prior = sr.Inputs({"f": sr.Normal(mean=30, std=4)})
    >>> cores = sr.inference.Measurements({"f": [33.0, 36.0, 34.5]}, std=2)
    >>> round(sr.inference.kalman(None, prior, cores, seed=1).mean["f"], 1)
    34.2
    """

    def __init__(
        self,
        values: Any = None,
        std: Any = None,
        *,
        relative: Any = None,
        correlation: Any = None,
        observed: str | Sequence[str] | None = None,
        detection: str | None = None,
        found: bool | None = None,
        log_likelihood: Callable[..., Any] | None = None,
        along: Any = None,
        discrepancy: bool | Mapping[str, Any] = False,
    ) -> None:
        sizes = {kind: size for kind, size in (("std", std), ("relative", relative)) if size is not None}
        self._paths: dict[str | None, Path] = {}
        if along is not None:
            values, sizes, self._paths = with_curves_arranged(values, sizes, along)
        self._values = None if values is None else checked_values(values)
        self._sizes = {kind: checked_sizes(kind, size) for kind, size in sizes.items()}
        self._discrepancies = self._discrepancy_parameters(discrepancy)
        self._correlation = correlation
        observed = [] if observed is None else observed
        texts = observed if isinstance(observed, list | tuple) else [observed]
        self._conditions = [Condition(text) for text in texts]
        self._detection = None if detection is None and found is None else Detection(detection, found)
        if not (log_likelihood is None or callable(log_likelihood)):
            raise SurrelError(f"log_likelihood must be a function, not {shorten(log_likelihood)}.")
        self._log_likelihood = log_likelihood
        self._warnings = tuple(self._percent_warnings())
        #: The units that tables state, if they were read from any.
        self._stated_units: list[Any] = []
        self._check()

    def _discrepancy_parameters(self, given: Any) -> dict[str | None, dict[str, Size]]:
        """Return the size and the length of each curve's discrepancy."""
        if not self._paths and settings_by_curve(given, [None]):
            raise SurrelError("discrepancy needs along: the position of each reading of the curve, such as its load.")
        parameters = {}
        for name, own in settings_by_curve(given, list(self._paths)).items():
            readings: Any = self._values[str(name)] if isinstance(self._values, dict) else self._values
            stated = {kind: positive_size(kind, value) for kind, value in own.items()}
            parameters[name] = {**default_priors(readings, self._paths[name]), **stated}
        return parameters

    def _percent_warnings(self) -> list[str]:
        """Return a warning if a relative error seems to have been given in percent."""
        relative = self._sizes.get("relative")
        sizes = relative.values() if isinstance(relative, dict) else [relative]
        known = [size[np.isfinite(size)].max(initial=0.0) for size in sizes if isinstance(size, np.ndarray)]
        return percent_warnings("The relative error of the readings", float(max(known, default=0.0)))

    def _check(self) -> None:
        if self._values is None:
            if self._sizes or self._correlation is not None:
                raise SurrelError("std, relative and correlation describe the error of values, but there are none.")
            if not self._conditions and not self._is_custom:
                raise SurrelError("Measurements needs values, an observed inequality, detection or a log_likelihood.")
            return
        if not self._sizes:
            raise SurrelError(
                "Measurements needs the size of the error: std, in the units of the values, or relative. If it is "
                "unknown, give std a distribution, such as LogNormal(mean=2, cov=1)."
            )
        if self._discrepancies and self._correlation is not None:
            raise SurrelError(
                "Give correlation or discrepancy, not both. A discrepancy covers an error that the readings share."
            )
        for kind, size in self._sizes.items():
            if isinstance(self._values, dict) and isinstance(size, dict):
                for name in size:
                    if name not in self._values:
                        raise unknown("measured output", name, self._values, kind)
            elif isinstance(self._values, dict) and len(self._values) > 1 and getattr(size, "size", 1) > 1:
                raise SurrelError(f"The values are given by name, so give {kind} by name too, or as one number.")

    @classmethod
    def read(
        cls,
        source: Any,
        outputs: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
        *,
        along: Any = None,
        tests: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        where: Mapping[str, Any] | None = None,
        **error: Any,
    ) -> "Measurements":
        """Read a table with a column for each output, and a row for each repeat or for each point of a curve.

        Parameters
        ----------
        source : path, DataFrame or dict, or a list of such
            Any table that `read_trials` reads. An empty cell is a missing reading, and a column such as ``strain_std``
            gives each reading's error. In a list, each table holds further tests or other outputs.
        outputs : list of str or dict, optional
            The columns to read. By default all that hold numbers, but for a first one that counts 1, 2, 3, ... A dict
            gives the column of each output, expression or axis, or a list of columns for tests side by side.
        along : str or dict, optional
            The column of the axis, in the order of the test; a dict gives it by curve. See `Measurements`.
        tests : str, optional
            The column whose label or number says which test a row belongs to.
        sheet, decimal, encoding, where
            As in `read_trials`.
        **error
            `std`, `discrepancy` and the other arguments of `Measurements`.
        """
        from surrel.inference._likelihood.measurement_tables import MeasurementTables

        layout = {"sheet": sheet, "decimal": decimal, "encoding": encoding, "where": where}
        tables = MeasurementTables(source, outputs, along, tests, layout)
        if tables.std:
            given = {} if error.get("std") is None else error["std"]
            given = given if is_by_name(given) else dict.fromkeys(tables.values, given)
            for name in [name for name in tables.std if name in given]:
                raise SurrelError(f"The error of {name!r} is given twice: by std, and by a column of {tables.place}.")
            error["std"] = {**given, **tables.std}
        measurements = cls(tables.values, along=tables.along or None, **error)
        measurements._warnings += tuple(tables.warnings)
        measurements._stated_units = tables.units
        return measurements

    def _check_units(self, units: Mapping[str, str]) -> list[str]:
        """Refuse readings of an input, or their errors, that the table gives in another unit. Return any warnings."""
        of_errors = {f"{name}_std": unit for name, unit in units.items()}
        return [note for stated in self._stated_units for note in stated.check({**of_errors, **units})]

    @property
    def _is_custom(self) -> bool:
        """Whether a part of the likelihood is the user's own formula, whose form is not known."""
        return self._detection is not None or self._log_likelihood is not None

    @property
    def _unknowns(self) -> dict[tuple[str, str | None], Distribution]:
        """The priors of the inferred error sizes, by kind and by name; None where one serves all outputs."""
        of_readings = {
            (kind, name): part
            for kind, size in self._sizes.items()
            for name, part in (size.items() if isinstance(size, dict) else [(None, size)])
        }
        of_curves = {(kind, name): part for name, own in self._discrepancies.items() for kind, part in own.items()}
        return {key: part for key, part in (of_readings | of_curves).items() if isinstance(part, Distribution)}

    def on_axis(self, model: Any) -> Any:
        """Return a model with its measured curves read onto the positions of the readings.

        The updating methods do this themselves. It serves to train a surrogate on runs of unequal length, and to
        predict the readings.
        """
        return OnAxes(model, self._paths) if any(path.name for path in self._paths.values()) else model

    def _curves(self, inputs: Collection[str]) -> dict[str, Path]:
        """Return the path of each of the model's curves that is measured along an axis."""
        return paths_by_curve(self._paths, inputs)

    def _names(self) -> list[str] | None:
        """Return all that may name an output or an axis; None if the outputs are taken by position or by a function."""
        values = {} if self._values is None else self._values
        if self._log_likelihood is not None or not isinstance(values, dict):
            return None
        names = [name for key in values for name in (key, *names_in(key))]
        names += [name for each in [*self._conditions, self._detection] if each for name in each.names]
        return list(dict.fromkeys([*names, *(path.name for path in self._paths.values() if path.name)]))

    def _identity(self) -> list[Any]:
        """Return what tells these measurements from others, as plain data. A log_likelihood counts by its name."""
        paths = {str(name): (path.name, path.values) for name, path in self._paths.items()}
        observed = [condition.text for condition in self._conditions]
        function = getattr(self._log_likelihood, "__qualname__", None)
        observed += [f"{self._detection.text}: {self._detection.found}"] if self._detection else []
        return [self._values, self._sizes, repr(self._correlation), paths, self._discrepancies, observed, function]

    def __repr__(self) -> str:
        given = {"values": self._values, **self._sizes, "correlation": self._correlation}
        given |= {"observed": [c.text for c in self._conditions] or None, "log_likelihood": self._log_likelihood}
        given |= {"detection": self._detection.text, "found": self._detection.found} if self._detection else {}
        return f"Measurements({', '.join(f'{k}={shorten(v, 200)}' for k, v in given.items() if v is not None)})"
