"""Runs in no special pattern: the rows of a table, or a Latin hypercube."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from surrel.base.checks import Array, Seed, count, fits_in_memory
from surrel.base.errors import SurrelError
from surrel.models.limit_state import table_of
from surrel.probability.inputs import Inputs, as_inputs
from surrel.sensitivity.analysis import ResponseAnalysis
from surrel.sensitivity.outputs import OutputAnalysis
from surrel.tables.matching import in_row_order, table_points

FEWEST_RUNS, _MOST_RUNS = 5, 10**8
_DEFAULT_RUNS, _DEFAULT_RUNS_PER_INPUT = 200, 20  # whichever gives more
_MOST_LOST = 0.1  # the share of failed runs beyond which a result has not converged
_COPIES = 6  # of the points, that sampling and ranking them hold at once


class PlainRuns(ResponseAnalysis):
    """An analysis whose (n, d) points `x` have all been run."""

    def __init__(self, model: Any, inputs: Inputs, n: int | None, output: str | None, seed: Seed) -> None:
        inputs = as_inputs(inputs)
        self.table = table_of(model)
        if self.table is not None and n is not None and count("n", n) != self.table.n_runs:
            raise SurrelError(f"All {self.table.n_runs:,} rows of the table are used, but n is {n}. Leave n out.")
        super().__init__(in_row_order(model), inputs, output)
        if self.table is None:
            default = max(_DEFAULT_RUNS, _DEFAULT_RUNS_PER_INPUT * self.space.dim)
            n = default if n is None else count("n", n, FEWEST_RUNS, _MOST_RUNS)
            fits_in_memory(f"{n:,} runs", _COPIES * n * len(inputs))
            self.x = inputs.sample(n, "lhs", seed=seed)
        else:
            self.x = table_points(self.table, inputs)
        self.run(self.x)
        for part in self.outputs:
            lost = np.isnan(part.y).sum()
            part.converged = lost <= _MOST_LOST * len(self.x)
            if lost:
                part.warnings.append(
                    f"{lost:,} of the {len(self.x):,} runs have no value of {part.name} and are left out. An input "
                    "that makes runs fail is underrated."
                )

    def known(self, part: OutputAnalysis) -> tuple[Array, Array]:
        """Return the points at which an output has a value, and those values."""
        rows = ~np.isnan(part.y)
        return self.x[rows], part.y[rows]

    def under_error(self, measure: Callable[[Array, Array], Array]) -> Iterator[tuple[OutputAnalysis, Array, Array]]:
        """Yield each output that has a ranking, with a measure of it and that measure under a surrogate's errors.

        `measure` takes the (n, dim) inputs that vary and (k, n) values of the output, and returns (k, dim).
        """
        x = self.x[: self.points_for_error]
        for part, y, errors in self.surrogate_errors(lambda: x):
            if part.fields["ranking"]:
                rows = ~np.isnan(y)
                values = measure(x[:, self.space.columns][rows], np.vstack([y, y + errors])[:, rows])
                yield part, values[0], values[1:]
