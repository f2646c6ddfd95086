"""What a sample shows to be wrong: rough years, inspections that cannot be explained, points without a value."""

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import listing
from surrel.engineering._lifetime.estimator import NEGLIGIBLE_PF
from surrel.engineering._lifetime.sampler import Estimate, Sampler
from surrel.inference.evidence import MISFIT, NO_LIKELIHOOD, PosteriorChecks
from surrel.probability.distribution import Z95

_MOST_UNDEFINED = 0.5  # of pf, that may rest on points of unknown meaning
_LEAST_UNDEFINED = 0.005  # of pf, below which they are not worth a warning
#: At so many points, a load at this normal score harms if it takes this share of the margin.
_PROBES, _LOW_SCORE, _HARMFUL_SHARE = 100, -5.0, 0.02


class Findings:
    """Collects the warnings of one analysis, and whether it has converged."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.converged = True

    def warn(self, note: str, *, fail: bool = False) -> None:
        self.notes.append(note)
        self.converged &= not fail

    def on_sampling(self, estimate: Estimate, tolerance: float) -> None:
        if not any(each.pf.any() for each in estimate.prior.values()):
            self.warn(
                "No failure was found in any year. Either pf is next to 0, or failure comes without warning in g. "
                "Check the limit state and its sign.",
                fail=True,
            )
        elif len(rough := np.flatnonzero(Z95 * estimate.covs > tolerance)):
            self.warn(
                f"After {estimate.n:,} samples, the pf of year {listing(rough + 1, 6)} is still rough: its CoV is up "
                f"to {estimate.covs.max():.2g}. Raise tolerance, or check that year with subset_simulation.",
                fail=True,
            )

    def on_inspections(self, sampler: Sampler) -> None:
        """Judge each inspection by what it adds to the χ² of the data under the prior; see `PosteriorChecks`."""
        structure, pilot = sampler.structure, sampler.pilot
        squares = np.einsum("ij,ij->i", pilot.u, pilot.u)

        def moments(stage: int) -> tuple[Array, float]:
            weights = pilot.weights(stage)
            misfits = np.where(weights > 0, pilot.evidence[stage, :, MISFIT], 0.0)
            return weights @ pilot.u, float(weights @ (squares + misfits))

        for stage, inspection in enumerate(structure.inspections, 1):
            (earlier_mean, earlier_distance), (mean, distance) = moments(stage - 1), moments(stage)
            shifts = dict(zip(structure.space.names, mean - earlier_mean, strict=False))
            shift = np.array([shifts.get(name, 0.0) for name in inspection.likelihood.coordinate_names])
            checks = PosteriorChecks(inspection.likelihood)
            checks.conflict(shift, distance - earlier_distance)
            if inspection.loads:
                checks.warn(
                    f"It depends on {listing(inspection.loads)}, whose value at that moment is taken as unknown. Give "
                    "the load of a test as an input of its own, without a period."
                )
            self.notes += [f"The inspection of year {inspection.time:g}: {note}" for note in checks.notes]
            self.converged &= checks.converged

    def on_maxima(self, sampler: Sampler) -> None:
        """Refuse to count a quick load by its maxima alone, if its low values harm."""
        structure, timeline = sampler.structure, sampler.structure.timeline
        values = structure.values(sampler.pilot.u[:_PROBES])  # the first are of the inputs' own density
        for name, period in timeline.stated_periods.items():
            if period != timeline.periods[name]:
                loads = timeline.inputs[name].over(period).from_normal([_LOW_SCORE, 0.0])
                low, usual = (structure.margin(values | {name: np.full(_PROBES, x)}, timeline.years) for x in loads)
                if np.mean(low < usual - _HARMFUL_SHARE * np.abs(usual)) > 0.5:
                    self.warn(
                        f"Low values of {name} harm, but only the greatest of its periods counts. Give it as a load "
                        "that harms when it is high, with the other sign or as its size.",
                        fail=True,
                    )

    def on_undefined(self, sampler: Sampler, estimate: Estimate, tolerance: float) -> float:
        """Warn of failed runs whose meaning is unknown. Return the share of pf that is left if those are safe."""
        remedy = 'Set failed_runs="collapse" if that means that the structure has failed.'
        pilot, years = sampler.pilot, sampler.structure.timeline.years
        lost, pf = float(pilot.weights(0) @ pilot.evidence[-1, :, NO_LIKELIHOOD]), estimate.updated[years].pf[-1]
        if lost > _LEAST_UNDEFINED * pf:
            self.warn(
                f"An inspection has no value with a probability of {lost:.1e}, and is taken to rule those points out. "
                + remedy,
                fail=lost > tolerance * pf,
            )
        undefined = max((each.undefined for each in sampler.failures if each.pf > NEGLIGIBLE_PF), default=0.0)
        if undefined > _LEAST_UNDEFINED:
            self.warn(
                f"g has no value in up to {undefined:.0%} of a year's pf. That counts as failure, and the intervals "
                f"span both readings. {remedy}",
                fail=undefined > _MOST_UNDEFINED,
            )
        return 1 - undefined
