"""Runs of a function that handles many points at once."""

import math
import time
from itertools import chain

import numpy as np

from surrel.core.batch_calls import BatchCalls
from surrel.core.calling import CONVENTION, Caller, label
from surrel.core.checks import Array
from surrel.core.copying import copy_or_itself
from surrel.core.errors import SurrelError
from surrel.core.independence import QUICK_SECONDS, IndependenceTest
from surrel.core.named import Outputs
from surrel.core.progress import long_batch

# A call with one point is always right and needs no test, so a short analysis of a quick function repeats no run.
_SINGLE_POINTS = 500
# The test is made again each time that the points have grown by this factor, as a method moves on to other regions.
_GROWTH = 1.25

_MIXES = "gives a point another value in a batch than alone"
_ADVICE = "Look for np.max, np.min, np.sum, np.mean or the like without an axis. Use np.maximum, np.minimum or an axis."


class BatchRuns:
    """Runs a vectorised function: in batches once its points have proved independent, and else point by point."""

    def __init__(self, caller: Caller) -> None:
        self._caller, self._name = caller, label(caller.function)
        self._calls = BatchCalls(caller)
        columns = list(caller.columns.values()) if caller.by_name else slice(None)
        self._test = IndependenceTest(self._calls, columns)
        self._points = 0
        self._next_test = 0.0
        if isinstance(caller.function, np.vectorize):  # a loop over the points, which spends one more run on each call
            self._test.passed, self._next_test = True, math.inf

    def warnings(self) -> list[str]:
        """Return doubts on how the function takes its points."""
        if not self._calls.mixes:
            return self._caller.notes
        return [
            *self._caller.notes,
            f"{self._name} {_MIXES}, so it was called point by point, which is slow. {_ADVICE}",
        ]

    def __call__(self, x: Array) -> Outputs:
        """Run all points."""
        self._points += len(x)
        trusted = self._test.passed and self._points < self._next_test and not self._calls.mixes
        if len(x) < 2 or trusted:
            return self._calls.run(x)
        parts = self._first_points(x)
        if len(parts) < len(x):
            parts.append(self._tested(x[len(parts) :]))
        return self._calls.joined(parts)

    def _first_points(self, x: Array) -> list[Outputs]:
        """Run points one at a time, for as long as that costs less than a test would."""
        if self._test.passed:
            return []
        parts = [] if self._calls.first_single else self._calls.if_it_takes_one(x[0])  # to learn how long a run takes
        if self._points <= _SINGLE_POINTS:
            while len(parts) < len(x) and self._calls.seconds < QUICK_SECONDS and self._calls.takes_single_points:
                parts += self._calls.if_it_takes_one(x[len(parts)])
        return parts

    def _tested(self, x: Array) -> Outputs:
        """Run a batch and test it. Run its points singly if it fails the test, or if a few repeats cannot test it."""
        if self._calls.mixes or len(x) == 1:
            return self._calls.singly(x)
        batch, needed = self._plan(x)
        if needed is None:
            return self._calls.singly(x)
        start = time.perf_counter()
        with long_batch(len(batch), 0.0 if self._test.passed else self._calls.single_seconds):
            outputs = self._calls.run(batch)
        quick = time.perf_counter() - start < QUICK_SECONDS
        if self._calls.mixes or self._independent(batch, self._calls.values(outputs), needed, quick):
            self._next_test = _GROWTH * self._points
            return Outputs(outputs.values[: len(x)], outputs.names)
        if self._test.passed or not self._calls.takes_single_points:
            raise SurrelError(f"{self._name} {_MIXES}, so its results cannot be used. {_ADVICE} {CONVENTION}")
        self._calls.mixes = True
        return self._calls.singly(x)

    def _plan(self, x: Array) -> tuple[Array, list[int] | None]:
        """Return the batch to run, which begins with `x`, and the rows that must be repeated."""
        if self._test.passed:
            return x, []
        rows = self._test.revealing_rows(x, self._points)
        if rows is None and not self._calls.takes_single_points:
            return x, [len(x) // 2]
        if rows is None and self._calls.first_single and self._calls.seconds >= QUICK_SECONDS:
            # The first point widens a cluster, such as that of a later gradient.
            x = np.vstack([x, self._calls.first_single[0]])
            rows = self._test.revealing_rows(x, self._points)
        return x, rows

    def _independent(self, x: Array, y: Array, needed: list[int], quick: bool) -> bool:
        if quick and not self._test.passed:
            # Repeats of a quick function cost nothing, and so need not show in its counters, lists or random numbers.
            self._test.calls = copy_or_itself(self._calls)
        further = self._test.further_rows(x, y, self._points, self._calls.seconds)
        rows = chain(needed, (row for row in further if row not in needed))
        first = self._calls.first_single
        known = {len(x) - 1: self._calls.values(first[1])[0]} if first and (x[-1] == first[0]).all() else {}
        try:
            return self._test.passes(x, y, rows, known, quick)
        except SurrelError:
            if self._test.calls is not self._calls:  # the copy may lack something
                self._test.calls = self._calls
                return self._independent(x, y, needed, quick=False)
            if self._calls.takes_single_points:
                raise
            self._test.passed = True  # it takes batches of one size only, so there is nothing to compare with
            return True
