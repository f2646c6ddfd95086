"""What a method finds for one output, and for a curve as a whole."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.curve_names import MOST_SHOWN_APART
from surrel.base.errors import listing
from surrel.models.response import intervals, ranked, varies
from surrel.surrogates.error_draws import half_width

#: An open order gets a warning if the lower input may lead the higher by this share of the greatest score. Inputs that
#: are about equal, or that both matter little, can change places without misleading anyone.
_NOTABLE_LEAD = 0.15
_MOST_PAIRS = 4  # in a warning
#: A point of a long curve is negligible if its std is at most this share of the greatest: a 400th of the variance.
_NEGLIGIBLE_SPREAD = 0.05
_TELLING_WORDS = 5  # at the start of a warning, which tell its kind


class OutputAnalysis:
    """One output's values `y` at the design's points, with its fields and warnings for the result.

    Arrays have an entry for each of the `factors`: the inputs that vary, or groups of them. The fields have an entry
    for each of the `rows`, which also name the constants. `changes` have a row for each draw of a surrogate's error.
    A method that keeps no `y` sets `spread` and `n_known`, the number of its values, itself.
    """

    def __init__(self, name: str, y: Array, factors: Sequence[str], rows: Sequence[str]) -> None:
        self.name, self.y, self.factors, self.rows = name, y, factors, rows
        self.fields: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.converged = True
        self.n_known = int(np.count_nonzero(~np.isnan(y)))
        #: The curve of which it is a point, if any.
        self.curve: CurveAnalysis | None = None
        self._estimates: dict[str, tuple[Array, Array, Array, str]] = {}

    @cached_property
    def spread(self) -> float:
        """The std of its values, or 0 if they differ by rounding only."""
        known = self.y[~np.isnan(self.y)]
        return float(np.ptp(known) * np.std(known / np.ptp(known))) if varies(known) else 0.0

    def reject(self, warning: str) -> None:
        self.warnings.append(warning)
        self.converged = False

    def set_by_input(self, key: str, values: Array) -> None:
        """Set a field that has a figure for each factor, and zero for each constant."""
        self.fields[key] = dict.fromkeys(self.rows, 0.0) | dict(zip(self.factors, values.tolist(), strict=True))

    def by_factor(self, key: str) -> Array:
        """Return the figures of such a field."""
        return np.array([self.fields[key][name] for name in self.factors])

    def estimates(self, key: str) -> tuple[Array, Array, Array]:
        """Return the figures of a field that has intervals, and the lower and upper ends of those."""
        return self._estimates[key][:3]

    def ranking(self, key: str) -> tuple[str, ...]:
        """Return the factors by falling size of their figures in a field, without those that have none."""
        return ranked(dict(zip(self.factors, self.by_factor(key), strict=True)))

    def set_estimates(self, key: str, values: Array, lower: Array, upper: Array, interval_key: str = "") -> None:
        """Set a field by input, and another with its 95% intervals: by default `key`_interval."""
        self.set_by_input(key, values)
        bounds = dict.fromkeys(self.rows, (0.0, 0.0)) | intervals(self.factors, lower, upper)
        self.fields[interval_key or f"{key}_interval"] = bounds
        self._estimates[key] = (values, lower, upper, interval_key)

    def widen_intervals(self, key: str, changes: Array, least: float = -np.inf, most: float = np.inf) -> None:
        """Add a surrogate's error to a field's intervals, as independent of the sampling error, where it is known.

        It carries no end past the `least` or the `most` that the measure can be.
        """
        values, lower, upper, interval_key = self._estimates[key]
        added = np.nan_to_num(half_width(changes))
        lower = np.minimum(lower, np.maximum(values - np.hypot(values - lower, added), least))
        upper = np.maximum(upper, np.minimum(values + np.hypot(upper - values, added), most))
        self.set_estimates(key, values, lower, upper, interval_key)

    def set_moment_ranges(self, drawn: Sequence[tuple[float, float]]) -> None:
        """Set the 95% ranges of the fields `mean` and `std`, from their values under each draw of the error."""
        mean, std = self.fields["mean"], self.fields["std"]
        of_mean, of_std = half_width(np.array(drawn) - [mean, std]).tolist()
        self.fields["mean_range"] = (mean - of_mean, mean + of_mean)
        self.fields["std_range"] = (float(np.maximum(std - of_std, 0.0)), std + of_std)

    def allow_ranks(self, names: Sequence[str], best: Array, worst: Array) -> None:
        """Extend the field `rank_range` to take in these ranks, which count from 1."""
        ranges = self.fields.setdefault("rank_range", {})
        for name, *ranks in zip(names, best, worst, strict=True):
            ranks += ranges.get(name, ())
            ranges[name] = (int(min(ranks)), int(max(ranks)))

    def allow_changes_of_rank(self, scores: Array, changes: Array) -> None:
        """Allow the ranks that a surrogate's error leaves open, and warn if they differ in a way that matters.

        A score grows in proportion to a factor's effect, so that of a share of the variance is its square root.
        """
        kept = np.flatnonzero(np.isfinite(scores)).tolist()
        names = [self.factors[i] for i in kept]
        scores, changes = scores[kept], changes[:, kept]
        if not np.isfinite(changes).all():
            self.allow_ranks(names, np.ones(len(names)), np.full(len(names), len(names)))
            if len(names) > 1:
                self.warnings.append(
                    f"The surrogate's error in {self.name} is unknown, so the order of the inputs is open."
                )
            return
        leads = scores[:, None] - scores  # of the factor of a row over that of a column
        margins = np.array([half_width(changes - own[:, None]) for own in changes.T]).reshape(leads.shape)
        surely_above = leads > margins
        self.allow_ranks(names, 1 + surely_above.sum(axis=0), len(names) - surely_above.sum(axis=1))
        notable = np.triu(margins - np.abs(leads) > _NOTABLE_LEAD * scores.max(initial=0.0), 1)
        if notable.any():
            pairs = sorted(np.argwhere(notable), key=lambda pair: -scores[pair].sum())
            which = listing([f"{names[i]} and {names[j]}" for i, j in pairs], _MOST_PAIRS)
            self.warnings.append(
                f"The surrogate's error leaves the order open between {which}, in their effect on {self.name}: see "
                "rank_range. Add runs that are spread over the inputs' distributions, such as a Latin hypercube."
            )


class CurveAnalysis(OutputAnalysis):
    """A curve as a whole. Its fields are figures summed over its `points`, which have been analysed one by one.

    A method may add up in `drawn` what the points give under each draw of a surrogate's error.
    """

    def __init__(self, name: str, points: Sequence[OutputAnalysis]) -> None:
        super().__init__(name, np.empty(0), points[0].factors, points[0].rows)
        self.points = points
        self.drawn: Any = 0.0

    @cached_property
    def spread(self) -> float:
        """The greatest of its points."""
        return max(point.spread for point in self.points)

    def weight(self, point: OutputAnalysis) -> float:
        """Return a point's variance over the greatest."""
        return (point.spread / self.spread) ** 2 if point.spread else 0.0

    @np.errstate(invalid="ignore")
    def average(self, values: Sequence[Array], weights: Sequence[float] | None = None) -> Array:
        """Return the mean of the points' figures by factor where they have one, by default weighted by variance."""
        shares = np.nan_to_num([self.weight(point) for point in self.points] if weights is None else weights)
        return shares @ np.nan_to_num(values) / (shares @ ~np.isnan(values))

    def set_average(self, key: str, weights: Sequence[float] | None = None) -> None:
        """Set a field to the `average` of that of the points."""
        self.set_by_input(key, self.average([point.by_factor(key) for point in self.points], weights))

    def conclusion(self) -> tuple[bool, list[str]]:
        """Return whether the curve has converged, and one warning of each kind.

        A point that hardly varies, such as the curve's start, has no say unless runs fail there alone.
        """
        least = _NEGLIGIBLE_SPREAD * self.spread if len(self.points) > MOST_SHOWN_APART else 0.0
        most_known = max(point.n_known for point in self.points)
        points = [p for p in self.points if p.spread > least or p.n_known < most_known or not self.spread]
        parts = [self, *sorted(points, key=lambda point: -point.spread)]
        kinds: dict[tuple[str, ...], dict[OutputAnalysis, str]] = {}
        for part in parts:
            for warning in part.warnings:
                kinds.setdefault(_kind_of(warning, part.name), {})[part] = warning
        return all(part.converged for part in parts), [self._as_one(found) for found in kinds.values()]

    def _as_one(self, warnings: dict[OutputAnalysis, str]) -> str:
        """Return the first of several warnings of one kind, and say which other points have one."""
        first = next(iter(warnings))
        others = [point.name for point in self.points if point in warnings and point is not first]
        if len(others) > MOST_SHOWN_APART:
            others = [f"{len(others):,} points of {self.name}, from {others[0]} to {others[-1]}"]
        return warnings[first] + (f" This also concerns {listing(others)}." if others else "")


def _kind_of(warning: str, name: str) -> tuple[str, ...]:
    """Return the first words of a warning, without its numbers and the name of its output."""
    without_name = re.sub(rf"(?<!\w){re.escape(name)}(?![\w'])", "", warning)
    return tuple(re.findall(r"[a-zA-Z']{2,}", without_name)[:_TELLING_WORDS])
