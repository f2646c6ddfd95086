"""The one way in which methods run a model: in batches, counted, and never twice at one point."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, unknown
from surrel.models.any_model import bind
from surrel.models.layout import OutputLayout
from surrel.models.limit_state import table_of
from surrel.models.run_cache import RunCache, exact_keys
from surrel.probability.inputs import Inputs, NormalSpace, as_inputs

# These few points show whether a function still gives the same values when a result is confirmed later.
_KEPT_OF_A_BATCH = 4


class Runner:
    """Runs a model for one analysis.

    `x` is always (n, d) inputs, and `u` (n, space.dim) points of the standard normal space, which leaves out
    constants. With `output`, only that output is returned. `n_runs` counts the points that the analysis
    needed, whether or not a run store had them, so that a resumed study gives the same result.
    `seconds_per_run` is that of the quickest batch so far, and `last_batch` has a few points with their outputs.
    """

    #: Whether a table of runs may be the model, as it may for a method whose points are fixed before any run.
    takes_tables = False

    def __init__(self, model: Any, inputs: Any, *, output: str | None = None) -> None:
        if not self.takes_tables and table_of(model) is not None:
            raise SurrelError("A table is not a model for a method that chooses its own points. Fit a surrogate to it.")
        self.inputs = as_inputs(inputs)
        self.space = NormalSpace(self.inputs)
        if self.space.dim == 0:
            raise SurrelError("All inputs are constant. Give at least one a distribution.")
        self.model = bind(model, self.inputs)
        if output is not None:
            if self.model.names is not None and output not in self.model.names:
                raise unknown("output", output, self.model.names)
            self.model = self.model.used_for([output])
        self.seconds_per_run = math.inf
        self.last_batch: tuple[Array, Array] | None = None
        self.n_runs = 0
        self.n_failed_runs = 0
        self.output = output
        self._layout = OutputLayout("The model")
        self._cache: RunCache[Array] = RunCache()

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names of the columns that `run` returns; sure only once a run has succeeded."""
        if self.output is not None:
            return (self.output,)
        return self._layout.labels or self.model.names or ("y",)

    @property
    def points(self) -> Array:
        """The (n, d) points that have been run and remembered."""
        return np.frombuffer(b"".join(self._cache)).reshape(-1, len(self.inputs))

    def run(self, x: Array, *, remember: bool = True) -> Array:
        """Return (n, m) outputs, NaN where a run failed. Random points need no `remember`: none comes twice."""
        if not remember or not len(x):
            return self._evaluate(x)
        runs = self._cache.fetch(exact_keys(x), lambda rows: self._evaluate(x[rows]))
        values = np.empty((len(x), len(self.output_names)))
        for i, run in enumerate(runs):
            values[i] = run  # a run that failed before the outputs were known has a single NaN
        return values

    def forget_outputs(self) -> None:
        """Let the next runs have other outputs than the earlier ones, for a caller that matches them by name."""
        self._layout = OutputLayout("The model")

    def at(self, u: Array, *, remember: bool = True) -> Array:
        """Return (n, m) outputs at points of the standard normal space."""
        return self.run(self.space.to_x(u), remember=remember)

    def g(self, u: Array, *, remember: bool = True) -> Array:
        """Return the single output, shape (n,), at points of the standard normal space."""
        self._require_one_output()
        values = self.at(u, remember=remember)
        self._require_one_output()  # a function's outputs are known only now
        return values[:, 0]

    def _require_one_output(self) -> None:
        if len(self.output_names) != 1:
            raise SurrelError(
                f"This method needs one output, but the model has {len(self.output_names)}: "
                f"{listing(self.output_names)}. Say what failure is with LimitState(expression, model)."
            )

    def gradient(self, u: Array) -> Array:
        """Return the model's own gradient of the single output at one point; see `model.has_jacobian`."""
        slopes = self.model.jacobian(self.space.to_x(u[None]))[0]
        return self._chosen(slopes.T)[:, 0] @ self.space.jacobian(u)

    def std(self, u: Array) -> Array:
        """Return a surrogate's error, shape (n, m); see `model.surrogate`."""
        if self._layout.labels is None and self.output is not None:
            self.at(u[:1])  # to learn which column the output is
        return self.std_at(self.space.to_x(u))

    def std_at(self, x: Array) -> Array:
        """Return a surrogate's error at (n, d) inputs, once a point has been run."""
        return self._chosen(self.model.std(x))

    def members(self, x: Array) -> Array:
        """Return the outputs by each member of an ensemble, shape (members, n, m); for any other model, by none."""
        if self.model.surrogate is None or len(self.model.members(x[:1])) < 2:
            return np.empty((0, len(x), 0))
        return np.array([self._chosen(values) for values in self.model.members(x)])

    def outside(self, u: Array) -> Array:
        """Return whether each point lies outside a surrogate's training runs."""
        return self.model.outside(self.space.to_x(u))

    @contextmanager
    def given(self, inputs: Inputs) -> Iterator["Runner"]:
        """Yield a runner of the same model for other distributions of the same inputs. Its runs count here too."""
        own = Runner(self.model, inputs, output=self.output)
        yield own
        self.n_runs += own.n_runs
        self.n_failed_runs += own.n_failed_runs
        self.seconds_per_run = min(self.seconds_per_run, own.seconds_per_run)
        self.last_batch = own.last_batch or self.last_batch

    def result_fields(self, *warnings: str) -> dict[str, Any]:
        """Return the run counts, the inputs' units, and the method's warnings with the model's, for a result."""
        notes = tuple(dict.fromkeys([*self.inputs._warnings(), *warnings, *self.model.warnings()]))
        return {
            "n_runs": self.n_runs,
            "n_failed_runs": self.n_failed_runs,
            "on_surrogate": self.model.surrogate is not None,
            "units": self.inputs.units,
            "warnings": notes,
            "_input_errors": self.inputs._error_sources(),
        }

    def _chosen(self, values: Array) -> Array:
        if self.output is None or self._layout.labels is None:
            return values
        if self.output not in self._layout.labels:
            raise unknown("output", self.output, self._layout.labels)
        return values[:, [self._layout.labels.index(self.output)]]

    def _evaluate(self, x: Array) -> Array:
        if not len(x):
            return np.empty((0, len(self.output_names)))
        start = time.perf_counter()
        outputs = self.model.evaluate(x)
        self.seconds_per_run = min(self.seconds_per_run, (time.perf_counter() - start) / len(x))
        self.n_runs += len(x)
        if outputs.all_failed:
            self.n_failed_runs += len(x)
            return np.full((len(x), len(self.output_names)), np.nan)
        values = self._chosen(self._layout.aligned(outputs))
        self.n_failed_runs += int(np.count_nonzero(np.isnan(values).any(axis=1)))
        self.last_batch = x[:_KEPT_OF_A_BATCH].copy(), values[:_KEPT_OF_A_BATCH].copy()
        return values
