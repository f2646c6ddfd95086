"""The period that an analysis's loads are the maxima of, and what the study says about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from surrel.base.errors import listing
from surrel.probability.distribution import Distribution
from surrel.probability.inputs import Inputs, dependent_groups
from surrel.probability.summary import in_years


def _change(law: Distribution) -> str:
    start = f"from {in_years(law._unconverted.period)}"
    if law.occurs is not None:  # its moments are mostly those of the zeros
        return f"{start} to a probability of {law.sf(0):.3g} that it is above 0"
    return f"{start} to mean {law.mean:.4g} and std {law.std:.4g}" + (f" [{law.unit}]" if law.unit else "")


@dataclass(frozen=True)
class ReferencePeriod:
    """The inputs of an analysis, with `years` from its target. Without years, each load keeps its own period."""

    inputs: Inputs
    years: float | None

    @property
    def loads(self) -> dict[str, Distribution]:
        """The inputs that have a period."""
        return {name: self.inputs[name] for name in self.inputs if self.inputs[name].period is not None}

    @property
    def converted(self) -> dict[str, Distribution]:
        return {name: law for name, law in self.loads.items() if law._unconverted is not None}

    @property
    def common_years(self) -> float | None:
        """The period of all loads, if they have the same."""
        periods = {law.period for law in self.loads.values()}
        return periods.pop() if len(periods) == 1 else None

    def to_dict(self) -> dict[str, Any]:
        converted = {
            name: {"from_years": law._unconverted.period, "mean": law.mean, "std": law.std}
            for name, law in self.converted.items()
        }
        return {"years": self.common_years, "converted": converted}

    def __str__(self) -> str:
        if self.common_years is None:
            return f"The loads keep their own periods: {self._periods()}."
        changes = [f"{name} {_change(law)}" for name, law in self.converted.items()]
        text = f"The loads are the maxima of {in_years(self.common_years)}."
        return f"{text} Converted: {listing(changes)}." if changes else text

    def _periods(self) -> str:
        return listing(f"{name} {in_years(law.period)}" for name, law in self.loads.items())

    def warnings(self, target: str | None) -> Iterator[str]:
        """Yield what the user should check. `target` names the analysis's target, if it has one."""
        if self.years is None and self.common_years is None:
            yield (
                f"The loads have different periods ({self._periods()}), so pf belongs to no one period. "
                f"Give years in {target or '[target]'} to convert them."
            )
        elif self.years is None and target:
            yield (
                f"There are no years in {target}, so the loads ({listing(self.loads)}) stay the maxima of "
                f"{in_years(self.common_years)}. The verdict holds only if the target is for that period: give years."
            )
        dependent = {name for group in dependent_groups(self.inputs) for name in group}
        if names := [name for name in self.converted if name in dependent]:
            yield (
                f"The copulas or correlations of {listing(names)} are kept for the maxima of "
                f"{in_years(self.common_years)}."
            )
