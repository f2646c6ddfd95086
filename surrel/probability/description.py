"""What a distribution says about itself: how it was written, its labels and its period."""

import math
import re
from typing import Any, ClassVar, Self

import numpy as np

LABELS = ("unit", "description", "source")


class Described:
    """The written side of a distribution.

    `_given` are the family's own arguments, which alone decide its values. `_written` is the user's whole table, if
    that says more: labels, a period, or a code's value in place of the mean.
    """

    family: ClassVar[str]
    _given: dict[str, Any]
    _written: dict[str, Any] | None = None
    _characteristic: float | None = None
    #: The distribution as it was written, if this one is its maximum over another period.
    _unconverted: Any = None
    #: The distribution of a load when it acts, if this one is that load with `occurs`.
    _when_acting: Any = None

    def _describe(self, written: dict[str, Any], characteristic: float | None, unconverted: Any = None) -> Self:
        self._written, self._characteristic, self._unconverted = written, characteristic, unconverted
        return self

    def _describe_as_occasional(self, load: "Described", occurs: float) -> Self:
        self._when_acting = load
        return self._describe(load.to_dict() | {"occurs": occurs}, load.characteristic)

    def _stated(self, key: str) -> Any:
        return (self._written or self._given).get(key)

    @property
    def _stated_family(self) -> str:
        return self._written["dist"] if self._written else getattr(self, "family", "")

    @property
    def unit(self) -> str | None:
        """The unit, as a label. No value is ever converted."""
        return self._stated("unit")

    @property
    def description(self) -> str | None:
        """What the input is, in words."""
        return self._stated("description")

    @property
    def source(self) -> str | None:
        """Where its figures come from."""
        return self._stated("source")

    @property
    def period(self) -> float | None:
        """The years of which this load is the maximum. None for an input that does not change with time."""
        return self._stated("over") or self._stated("period")

    @property
    def occurs(self) -> float | None:
        """The probability that the load acts at all, in the period that was written. None if it always does."""
        return self._stated("occurs")

    @property
    def characteristic(self) -> float | None:
        """The characteristic value, if it or its fractile was given. It is the same over any period."""
        return self._characteristic

    @property
    def nominal(self) -> float | None:
        """The nominal value, if one was given. It is the same over any period."""
        return self._stated("nominal")

    def _parameters(self) -> dict[str, Any]:
        """Return all that decides its values, and no label. This is part of the run store's format."""
        plain = {key: np.asarray(value).tolist() for key, value in self._given.items()}
        return {"dist": self.family} | {k: v for k, v in plain.items() if v not in (math.inf, -math.inf)}

    def to_dict(self) -> dict[str, Any]:
        """Return the distribution as a study file would give it."""
        return self._parameters() if self._written is None else dict(self._written)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Described) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.family)

    def __str__(self) -> str:
        return re.sub(r"\d+\.\d{7,}", lambda digits: f"{float(digits[0]):.6g}", repr(self))

    def __repr__(self) -> str:
        if self._unconverted is not None:
            return f"{self._unconverted!r}.over({self.period:g})"
        return self._call() if self._when_acting is None else f"{repr(self._when_acting)[:-1]}, occurs={self.occurs!r})"

    def _call(self) -> str:
        """Return the call that makes it."""
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.to_dict().items() if key != "dist")
        return f"{type(self).__name__}({arguments})"
