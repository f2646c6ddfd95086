"""What may make any posterior wrong: failed runs, data that the prior cannot explain, and a surrogate's limits."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from surrel.base.checks import Array
from surrel.base.error_sources import ErrorSource
from surrel.base.errors import listing
from surrel.inference._likelihood.likelihood import NO_LIKELIHOOD, Likelihood
from surrel.inference._readings_fit import ReadingsFit, readings_fits
from surrel.probability.designs import normal_design
from surrel.probability.distribution import U_MAX
from surrel.reliability.limit_state_view import training_runs

MOST_FAILED = 0.05  # of the runs in and around a posterior, which is what its 95% intervals leave out anyway
_FEWEST_PROBES, _MOST_PROBES = 20, 1000  # runs that measure that share
#: A conflict between the data and the prior gets a warning, or ends convergence, if its chance is below these.
_SURPRISING, _INCREDIBLE = 1e-3, 1e-6
_NOTABLE_MOVE = 2.5  # prior standard deviations, from which the warning names an input
_GROSS_SCATTER = 1.2  # times the stated error; with many readings, a harmless excess is incredible too
_PREDICTED_SAMPLES = 200  # for the band of the model at the readings
_NOTABLY_NARROW = 1.3  # a 90% interval that is so many times too narrow holds the truth in under 80%
_CHECKED_SAMPLES = 500  # of a posterior, against a surrogate's runs and error
_FEW_INPUTS = 3  # with at most so many, the hull of a surrogate's runs holds nearly all of the prior
_JUST_OUTSIDE = 1.5  # times as far from the middle of the runs as their hull
_MOST_OUTSIDE = 1 / 3  # the share of a posterior that may lie further out, besides that which the prior has there


def is_beyond_prior(u: Array) -> bool:
    """Return whether the data have dragged points to where the prior's density underflows."""
    return bool(np.abs(u.mean(axis=0)).max() > U_MAX)


def _beyond_the_runs(likelihood: Likelihood, u: Array) -> bool:
    """Return whether posterior samples lie clearly outside a surrogate's runs.

    The hull of a sample leaves out much of its own distribution, the more so in many dimensions. So a point that is
    only just outside does not count, unless one of its inputs goes beyond all runs.
    """
    model, space = likelihood.runner.model, likelihood.space
    runs = training_runs(model, space.inputs)[0]
    least, most = runs.min(axis=0), runs.max(axis=0)  # NaN for an input that the surrogate does not take

    def beyond(points: Array) -> Array:
        x = space.to_x(points)
        centre = np.where(least < most, runs.mean(axis=0), x)
        out_of_range = ((x < least) | (x > most)).any(axis=1)
        return model.outside(x) & (out_of_range | model.outside(centre + (x - centre) / _JUST_OUTSIDE))

    usual = 0.0
    if space.dim > _FEW_INPUTS:
        usual = beyond(normal_design(_CHECKED_SAMPLES, space.dim, "lhs", np.random.default_rng(0))).mean()
    return bool(beyond(u).mean() > _MOST_OUTSIDE + usual or beyond(np.median(u, axis=0)[None])[0])


class PosteriorChecks:
    """Collects the warnings of one analysis. After `fail`, it is not converged."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self.notes = list(likelihood.warnings)
        self.converged = True
        self.extrapolated = False
        self.readings: dict[str, ReadingsFit] = {}
        self._errors: list[ErrorSource] = []

    def warn(self, note: str, *, fail: bool = False) -> None:
        self.notes.append(note)
        self.converged &= not fail

    def fail(self, note: str) -> None:
        """Add a reason not to use the result."""
        self.warn(note, fail=True)

    def result_fields(self) -> dict[str, Any]:
        """Return the fields that every result has."""
        own = {"converged": self.converged, "_added_errors": tuple(self._errors)}
        prior = self._likelihood.prior  # the runner has its rare steps evened out
        fields = self._likelihood.runner.result_fields(*prior._warnings(), *self.notes)
        return own | fields | {"_input_errors": prior._error_sources()}

    def residuals_around(self, u: Array, runs_left: float) -> None:
        """Compare the model with the readings at some of the posterior samples, if the budget allows."""
        n = int(min(_PREDICTED_SAMPLES, runs_left, len(u)))
        if self._likelihood.reading_errors is not None and n >= _FEWEST_PROBES:
            u = u[np.linspace(0, len(u) - 1, n).astype(int)]
            self.residuals(u, self._likelihood.predict(u)[0])

    def residuals(self, u: Array, quantities: Array) -> None:
        """Keep the fit to the readings, and warn of residuals that are correlated along a curve."""
        self.readings = readings_fits(self._likelihood, u, quantities)
        for name, fit in self.readings.items():
            if fit.too_narrow > _NOTABLY_NARROW:
                remedy = "Give the measurements along and discrepancy=True."
                self._errors.append(ErrorSource("assumption", f"independent errors along {name}", remedy=remedy))
                self.warn(
                    f"The residuals of {name} are correlated along the curve, so the model is systematically off. The "
                    f"posterior takes them as independent, and may be biased and about {fit.too_narrow:.2g} times too "
                    f"narrow. {remedy}"
                )

    def failed_runs(self, share: float) -> None:
        """Report failed runs, of which `share` is the rate among the runs in and around the posterior."""
        likelihood = self._likelihood
        if likelihood.n_without_likelihood:
            note = (
                f"{likelihood.n_without_likelihood:,} of {likelihood.n_runs:,} runs failed or gave no likelihood, "
                f"{share:.1%} of those in and around the posterior. It leaves out the inputs at which runs fail"
            )
            if share > MOST_FAILED:
                self.fail(f"{note}, and may so miss much of the truth. Make the model run there.")
            else:
                self.warn(f"{note}.")
        elif likelihood.runner.n_failed_runs:
            self.warn(f"{likelihood.runner.n_failed_runs:,} runs failed, but only in outputs that were not measured.")

    def failed_runs_around(self, u: Array, share: float, rng: np.random.Generator, runs_left: float) -> None:
        """Report failed runs, after probing around posterior samples if there were any.

        A sampler learns to keep away from where runs fail, so its own `share` of failures understates what they hide.
        """
        n = int(min(_MOST_PROBES, runs_left))
        if self._likelihood.n_without_likelihood and n >= _FEWEST_PROBES:
            own, first, second = u[rng.integers(len(u), size=(3, n))]
            share = max(share, float(self._likelihood.evaluate(own + (first - second) / 2)[:, NO_LIKELIHOOD].mean()))
        self.failed_runs(share)

    def conflict_in(self, u: Array, misfits: Array, arrived: bool) -> None:
        """Look for a conflict in samples. If they have not `arrived` at the posterior, their misfit says nothing.

        On a linear model, the mean of |u|² + χ², less the dimension, is the χ² of the data under the prior.
        """
        u = u.copy()
        u[:, self._likelihood.of_discrepancies] = 0.0  # a model that is better than their prior is no conflict
        distance = float(np.einsum("ij,ij->", u, u) / len(u) + misfits.mean() - u.shape[1])
        self.conflict(u.mean(axis=0), distance if arrived else 0.0)

    def conflict(self, mean: Array, distance: float, *, rare: float = _SURPRISING, other_cause: str = "") -> None:
        """Judge the posterior `mean`, and the χ² `distance` of the data from what the prior predicts."""
        likelihood = self._likelihood
        errors = likelihood.reading_errors
        freedom = (0 if errors is None else len(errors.best)) + len(likelihood.conditions) + len(likelihood.unknowns)
        if likelihood.measurements._is_custom:
            freedom += likelihood.dim
        chance = min(chdtrc(freedom, max(distance, 0.0)), 2 * chdtrc(min(freedom, likelihood.dim), mean @ mean))
        if chance < rare:
            shifts = zip(likelihood.coordinate_names, mean, strict=False)
            moved = [f"{name} by {shift:+.1f}" for name, shift in shifts if abs(shift) > _NOTABLE_MOVE]
            moves = f" The update moves {listing(moved, 4)} prior standard deviations." if moved else ""
            verb = "cannot explain" if chance < _INCREDIBLE else "hardly explains"
            size = f"{chance:.0e}" if chance > 1e-15 else "less than 1e-15"
            self.warn(
                f"The prior {verb} the data{other_cause}: so large a conflict has a chance of {size}.{moves} A narrow "
                "posterior then means little. Check the units, the error, the model and the prior.",
                fail=chance < _INCREDIBLE,
            )
        if errors is not None and errors.spare and not likelihood.infers_noise:
            chance = chdtrc(errors.spare, errors.scatter.sum())
            ratio = np.sqrt(errors.scatter.sum() / errors.spare)
            if chance < _SURPRISING:
                self.warn(
                    f"Repeated readings scatter {ratio:.3g} times as much as their stated error, so the posterior "
                    "is too narrow. Look for an outlier, raise std, or give it a distribution to infer it.",
                    fail=chance < _INCREDIBLE and ratio > _GROSS_SCATTER,
                )

    def surrogate(self, u: Array) -> bool:
        """Say whether posterior samples have left a surrogate's runs, and whether its error is missing or large.

        Return whether the posterior can stand for that of the model itself.
        """
        likelihood = self._likelihood
        if not likelihood.on_surrogate:
            return True
        advice = likelihood.runner.model.add_runs("Add training runs at samples of this posterior, and update again.")
        u = u[:: max(1, len(u) // _CHECKED_SAMPLES)]
        ratio = likelihood.surrogate_over_error(u)
        if ratio > 1:
            self.warn(
                f"The surrogate's error is {ratio:.2g} times that of the readings, so the posterior says more of the "
                f"surrogate than of the structure. {advice}"
            )
        u = u[:, : likelihood.space.dim]
        beyond = _beyond_the_runs(likelihood, u)
        if beyond:
            self.extrapolated = True
            self.warn(
                f"{likelihood.runner.outside(u).mean():.0%} of the posterior lies outside the runs that the surrogate "
                f"was trained on, so it rests on extrapolation. {advice}"
            )
        if likelihood.error_unknown:
            self.warn(f"The surrogate's error is unknown, so the likelihood leaves it out. {advice}")
        elif likelihood.measurements._is_custom:
            self.warn("The surrogate's error is not added to detection or a log_likelihood. Allow for it there.")
        return not (beyond or ratio > 1 or likelihood.error_unknown)
