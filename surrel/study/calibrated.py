"""The result of a study's `calibrate` that has a limit state."""

from dataclasses import field, fields
from typing import Any, ClassVar

from surrel.base.display import Table
from surrel.base.results import BULK, plain
from surrel.inference import Calibration, Posterior, UpdatedReliabilityResult
from surrel.probability.inputs import Inputs


class CalibratedReliability(UpdatedReliabilityResult):
    """The updated β, which a study judges and reports as any other, with the `posterior` behind it."""

    method: ClassVar[str] = Calibration.method
    title: ClassVar[str] = "Reliability after calibration"
    posterior: Calibration = field(metadata=BULK)

    @classmethod
    def of(cls, calibration: Calibration) -> "CalibratedReliability":
        own = {item.name: getattr(calibration.reliability, item.name) for item in fields(UpdatedReliabilityResult)}
        own["on_surrogate"] = calibration.on_surrogate
        return cls(posterior=calibration, **own)

    @property
    def emulator(self) -> Any:
        return self.posterior.emulator

    def to_inputs(self) -> Inputs:
        return self.posterior.to_inputs()

    def to_dict(self) -> dict[str, Any]:
        """Return the calibration, with β and all that it rests on where other analyses have theirs."""
        names = ("beta", "pf", "beta_range", "warnings", "error_sources")
        return self.posterior.to_dict() | {name: plain(getattr(self, name)) for name in names}

    def _heading(self) -> str:
        return self.posterior._heading().replace(Calibration.title, self.title, 1)

    def _tables(self) -> list[Table]:
        return [*super()._tables(), *Posterior._tables(self.posterior)]
