"""Putting the outputs of many runs into the same columns."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing, unknown
from surrel.base.named_arrays import Outputs
from surrel.base.unequal_curves import assembled, lengths_of, unequal_lengths, whole


class OutputLayout:
    """Gives the outputs of every run of a model the same columns, in whichever order they come.

    They are the `declared` outputs, or else those of the first run that succeeded. `subject` begins a message.
    """

    def __init__(self, subject: str, declared: tuple[str, ...] | None = None) -> None:
        self._subject, self._declared = subject, declared
        #: The model's own names, if it gives any; and the name of each column, or None until that is known.
        self.names = self.labels = declared

    def aligned(self, outputs: Outputs) -> Array:
        """Return the values in these columns. Curves of unequal length have none, and are refused."""
        if outputs.all_failed:
            return self.failed(len(outputs.values))
        if outputs.lengths and (self._declared is None or outputs.names is None):
            name, counts = next(iter(outputs.lengths.items()))
            raise unequal_lengths(self._subject, name, [*counts, *self._first().get(name, counts).shape[1:]])
        if self.labels is None:
            self.names, self.labels = outputs.names, outputs.labels
        return outputs.values if outputs.labels == self.labels else outputs.values[:, self._columns_in(outputs)]

    def failed(self, n: int) -> Array:
        """Return the values of `n` failed runs. Until the outputs are known, they have one column."""
        return np.full((n, len(self.labels) if self.labels else 1), np.nan)

    def _first(self) -> dict[str, Array]:
        """Return the whole outputs that the first run had, without values."""
        return whole(Outputs(self.failed(0), self.names))

    def _columns_in(self, outputs: Outputs) -> list[int]:
        assert self.labels is not None
        given = outputs.labels
        if self._declared is None and sorted(given) != sorted(self.labels):
            raise self._other_outputs(outputs)
        if self._declared is not None and outputs.names is None:
            if len(given) != len(self.labels):
                raise SurrelError(f"The model gave {len(given)} output(s), but outputs names {listing(self.labels)}.")
            given = self.labels
        places = {name: j for j, name in enumerate(given)}
        for name in self.labels:
            if name not in places:
                raise unknown("output", name, given)
        return [places[name] for name in self.labels]

    def _other_outputs(self, outputs: Outputs) -> SurrelError:
        given, first = outputs.labels, self.labels or ()
        return SurrelError(
            f"{self._subject} gave other outputs in one run than in the first: {len(given)} ({listing(given, 4)}) "
            f"after {len(first)} ({listing(first, 4)}). Every run needs the same outputs, and a curve that is used "
            "point by point the same length."
        )


class RunLayout(OutputLayout):
    """The layout of a model's own runs, whose curves may differ in length.

    Once a curve has had two lengths, it is among the `lengths` of every batch, also of one with a single run.
    """

    def __init__(self, subject: str, declared: tuple[str, ...] | None = None) -> None:
        super().__init__(subject, declared)
        self._counts: dict[str, set[int]] = defaultdict(set)
        self._curves: set[str] = set()
        self._are_alike = True

    def joined(self, parts: Sequence[tuple[Any, Outputs]], n: int) -> Outputs:
        """Return `n` runs from parts that each come with their rows. The other rows have failed."""
        parts = [(rows, part) for rows, part in parts if not part.all_failed]
        for _, part in parts if self._declared is None else ():
            self._note(part)
        if not self._are_alike:
            return self._padded(parts, n)
        if len(parts) == 1 and len(parts[0][1].values) == n:
            return Outputs(self.aligned(parts[0][1]), self.names)
        values = self.failed(n)
        for rows, part in parts:
            values[rows] = self.aligned(part)
        return Outputs(values, self.names)

    def comparable(self, outputs: Outputs) -> Array:
        """Return values in the columns of the first run, with each curve cut or filled up to that length."""
        if outputs.all_failed or self.labels is None or sorted(outputs.labels) == sorted(self.labels):
            return self.aligned(Outputs(outputs.values, outputs.names))
        given = self._whole(outputs)
        values = self.failed(len(outputs.values))
        for name, columns in whole(Outputs(np.arange(values.shape[1])[None], self.names)).items():
            part = given[name].reshape(len(values), -1)[:, : columns.size]
            values[:, columns.ravel()[: part.shape[1]]] = part
        return values

    def _whole(self, outputs: Outputs) -> dict[str, Array]:
        given = whole(outputs)
        if given.keys() != self._first().keys():
            raise self._other_outputs(outputs)
        return given

    def _note(self, outputs: Outputs) -> None:
        if self.labels is None:
            self.names, self.labels = outputs.names, outputs.labels
        is_alike = not outputs.lengths and outputs.labels == self.labels
        if is_alike and self._counts and self._are_alike:
            return
        self._are_alike &= is_alike or (not outputs.lengths and sorted(outputs.labels) == sorted(self.labels))
        for name, part in self._whole(outputs).items():
            counts = lengths_of(outputs, name, part)
            has_failed = (counts == 1) & np.isnan(part.reshape(len(part), -1)[:, 0])  # one NaN says nothing of a length
            self._counts[name].update(np.unique(counts[~has_failed]).tolist())
            if part.ndim == 2:
                self._curves.add(name)

    def _padded(self, parts: Sequence[tuple[Any, Outputs]], n: int) -> Outputs:
        given = [(rows, part, whole(part)) for rows, part in parts]
        joined, lengths = {}, {}
        for name, seen in self._counts.items():
            counts = np.ones(n, dtype=int)
            for rows, part, own in given:
                counts[rows] = lengths_of(part, name, own[name])
            values = np.full((n, counts.max(initial=1) if len(seen) > 1 else max(seen, default=1)), np.nan)
            for rows, part, own in given:
                points = own[name].reshape(len(part.values), -1)[:, : values.shape[1]]
                values[rows, : points.shape[1]] = points
            joined[name] = values if name in self._curves else values[:, 0]
            if len(seen) > 1:
                lengths[name] = counts
        return assembled(joined, lengths, named=self.names is not None)
