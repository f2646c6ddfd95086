"""A function that handles many points at once, as a model."""

import io
import math
import pickle
import time
from contextlib import nullcontext
from itertools import chain
from typing import Any

import cloudpickle
import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.base.named_arrays import Outputs
from surrel.base.progress import first_batch
from surrel.models.binding import BoundModel
from surrel.models.calling import CONVENTION, BatchCalls, Caller
from surrel.models.independence import QUICK_SECONDS, IndependenceTest

# The test is made again each time that the points have grown by this factor, as a method moves on to other regions.
_GROWTH = 1.25
# A function with more data than this would take longer to copy than its repeats are worth.
_MOST_COPIED_BYTES = 50_000_000

_MIXES = "gives a point another value in a batch than alone"
_ADVICE = "Look for np.max, np.min, np.sum, np.mean or the like without an axis. Use np.maximum, np.minimum or an axis."


class MixedPoints(SurrelError):
    """A function mixes the points of a batch, and some of its batches have been used already."""


class VectorisedFunction(BoundModel):
    """Runs a vectorised function: in batches once its points have proved independent, and else point by point."""

    vectorised = True

    def __init__(self, caller: Caller) -> None:
        self.received = tuple(caller.columns)
        self._caller = caller
        self._calls = BatchCalls(caller)
        self._test = IndependenceTest(self._calls, list(caller.columns.values()) if caller.by_name else slice(None))
        self._points = 0
        self._next_test = 0.0
        if isinstance(caller.function, np.vectorize):  # a loop over the points, which spends one more run on each call
            self._test.passed = True
            self._next_test = math.inf

    def warnings(self) -> list[str]:
        """Warn of a parameter that may be misspelt, and of a function that mixes its points."""
        if not self._calls.mixes:
            return self._caller.notes
        slow = f"{self._caller.label} {_MIXES}, so it was called point by point, which is slow. {_ADVICE}"
        return [*self._caller.notes, slow]

    def evaluate(self, x: Array) -> Outputs:
        outputs = self._run(x)
        return outputs if outputs.all_failed else self._calls.layout.joined([(slice(None), outputs)], len(x))

    def _run(self, x: Array) -> Outputs:
        self._points += len(x)
        if len(x) < 2:
            return self._calls.run(x)
        if self._calls.mixes:
            return self._calls.singly(x)
        if self._test.passed and self._points < self._next_test:
            return self._calls.run(x)
        return self._tested(x)

    def _tested(self, x: Array) -> Outputs:
        """Run a batch and test it. Run its points singly if it fails the test, or if the test would cost too much."""
        needed = [] if self._test.passed else self._test.revealing_rows(x)
        too_costly = self._calls.seconds >= QUICK_SECONDS and len(needed) > self._test.affordable(x, self._points)
        if too_costly and self._calls.takes_single_points:
            return self._calls.singly(x)
        start = time.perf_counter()
        with nullcontext() if self._test.passed else first_batch(len(x)):
            outputs = self._calls.run(x)
        quick = time.perf_counter() - start < QUICK_SECONDS
        if self._calls.mixes or self._independent(x, self._calls.layout.comparable(outputs), needed, quick):
            self._next_test = _GROWTH * self._points
            return outputs
        if self._test.passed or not self._test.calls.takes_single_points:
            raise MixedPoints(f"{self._caller.label} {_MIXES}, so its results cannot be used. {_ADVICE} {CONVENTION}")
        self._calls.mixes = True
        return self._calls.singly(x)

    def _independent(self, x: Array, y: Array, needed: list[int], quick: bool) -> bool:
        if quick and not self._test.passed:
            # Repeats of a quick function cost nothing, and so need not show in its counters, lists or random numbers.
            self._test.calls = _copy_or_itself(self._calls)
        further = self._test.further_rows(x, y, self._points, self._calls.seconds)
        rows = chain(needed, (row for row in further if row not in needed))
        try:
            return self._test.passes(x, y, rows, quick)
        except SurrelError:
            if self._test.calls is not self._calls:  # the copy may lack something
                self._test.calls = self._calls
                return self._independent(x, y, needed, quick=False)
            if self._calls.takes_single_points:
                raise
            self._test.passed = True  # it takes batches of one size only, so there is nothing to compare with
            return True


class _CappedStream(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_COPIED_BYTES:
            raise pickle.PicklingError("too much data")
        return super().write(data)


class _CopyingPickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if hasattr(type(obj), "__del__"):
            raise pickle.PicklingError("its copy would release what it holds")
        return super().reducer_override(obj)


def _copy_or_itself(calls: BatchCalls) -> BatchCalls:
    """Return a deep copy, closures included, or the original if the function is large or holds a handle."""
    stream = _CappedStream()
    try:
        _CopyingPickler(stream).dump(calls)
        return cloudpickle.loads(stream.getvalue())
    except Exception:  # the user's objects may raise anything
        return calls
