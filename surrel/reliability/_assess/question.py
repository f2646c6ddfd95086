"""A limit state as it is asked of the learning loop, and how it is put on an emulator."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from surrel.base.checks import Array
from surrel.base.expression import Expression
from surrel.learning.emulator import Emulator
from surrel.learning.outputs.classifier import fit_classifier
from surrel.learning.outputs.continuous import usual_size
from surrel.learning.outputs.fitting import Context
from surrel.learning.outputs.thinning import thinned
from surrel.learning.runs import Runs
from surrel.learning.space import SortedNormalSpace
from surrel.reliability._assess.acquisition import PfUncertainty
from surrel.reliability._assess.sampling import Density
from surrel.reliability._assess.state import MET, NOT_MET, OnEmulator, PfState
from surrel.reliability._assess.surrogate import LimitStateSurrogate, ModelSlice
from surrel.reliability._assess.validation import PairedRuns, at_failure, at_medians

QUICK_COV = 0.1  # of a quick estimate, as a rule
_RUNS_FOR_SIZE = 16  # the first runs, which give the usual size of g
_PROBES, _PROBE_SPREAD = 400, 1.5  # points that show where a curve governs, and their spread before any estimate
_UNSEEN_SHARE = 0.5  # of what a target leaves over, that a region which was not looked for may take
# A breakdown needs the classifier if the margin there may be positive: at so many standard deviations of its error, and
# this far from the limit surface.
_BREAKDOWN_STDS, _BREAKDOWN_DISTANCE = 2.0, 0.01


@dataclass(frozen=True, eq=False)
class Question:
    """The probability that an expression is at most 0, to a tolerance or until its side of `target_pf` is sure."""

    expression: Expression
    space: SortedNormalSpace
    context: Context
    tolerance: float
    target_pf: float | None
    density: Density = field(default_factory=Density)

    @cached_property
    def _parts(self) -> tuple[Expression, dict[str, Expression]]:
        return self.expression.without_reductions()

    def at_medians(self, runs: Runs) -> PairedRuns:
        return at_medians(self.space, self.expression, runs)

    def at_failure(self, state: PfState, runs: Runs) -> PairedRuns:
        """Return the runs as points at the failure region, as far as the other inputs can take them there."""
        failures = np.zeros((0, self.space.dim)) if state.latest is None else state.latest.estimate.failures
        return at_failure(self.space, self.expression, runs, failures)

    def radius(self, state: PfState) -> float:
        """Return the distance beyond which a point does not bear on pf."""
        return self.space.truncation_radius(state.pf)

    def held_out(self, emulator: Emulator, u: Array) -> Array:
        """Return g at the runs, paired as in `u`, with each run's outputs predicted from the others."""
        outer, reductions = self._parts
        points = self.space.points(u)
        outputs = dict(emulator.held_out)
        for name, reduction in reductions.items():
            if name not in outputs:
                outputs[name] = points.evaluate(reduction, outputs)
        return points.evaluate(outer, outputs)

    def surrogates(self, state: PfState, emulator: Emulator, runs: Runs) -> tuple[LimitStateSurrogate, ...]:
        """Return the limit state on a new emulator: whole, and with its long curves thinned."""
        outer, _ = self._parts
        own = self.at_medians(runs)
        finite = own.g[np.isfinite(own.g)][:_RUNS_FOR_SIZE]
        whole = LimitStateSurrogate(
            space=self.space,
            expression=outer,
            outputs={name: emulator.responses[name] for name in outer.names if name in emulator.responses},
            size=usual_size(finite) if len(finite) else 1.0,
            std_factor=self.context.settings.widening_after(state.errors),
        )
        whole = self._with_breakdown(whole, own, state)
        return whole, self._thinned(whole, state)

    def on_emulator(self, state: PfState, emulator: Emulator, runs: Runs) -> OnEmulator:
        """Put the limit state on a new emulator, and estimate pf with its error."""
        whole, surrogate = self.surrogates(state, emulator, runs)
        own = self.at_medians(runs)
        estimate = PfUncertainty(surrogate, self.density, self.at_failure(state, runs).failing, self.context.rng)
        held_out = self.held_out(emulator, own.u)
        unforeseen = np.reshape(state.unforeseen, (-1, runs.u.shape[1]))
        model_slice = ModelSlice(surrogate, runs.u, own.g, held_out, unforeseen, emulator.coarse)
        return OnEmulator(whole, surrogate, estimate, model_slice)

    def _thinned(self, surrogate: LimitStateSurrogate, state: PfState) -> LimitStateSurrogate:
        _, reductions = self._parts
        if not reductions:
            return surrogate
        if state.latest is None:
            probes = _PROBE_SPREAD * self.context.rng.standard_normal((_PROBES, self.space.dim))
        else:
            probes = state.latest.estimate.region.mixture.sample(_PROBES, self.context.rng)
        outputs = {name: thinned(output, self.space, probes) for name, output in surrogate.outputs.items()}
        return replace(surrogate, outputs=outputs)

    def _with_breakdown(self, surrogate: LimitStateSurrogate, runs: PairedRuns, state: PfState) -> LimitStateSurrogate:
        """Add a classifier of where runs give no value, unless that is only where g fails anyway, or too far out."""
        received = self.space.received
        u, g = runs
        broken = np.isnan(g) & (norm(u, axis=1) <= received.truncation_radius(state.pf))
        works = ~np.isnan(g)
        if received.dim == self.space.dim and broken.any():  # else no run fails whatever the other inputs are
            slopes = norm(surrogate.gradient(u[broken]), axis=1)
            broken[broken] = surrogate.shifted(u[broken], _BREAKDOWN_STDS) > _BREAKDOWN_DISTANCE * slopes
            works = g > 0
        if not broken.any():
            return surrogate

        def guide(u: Array) -> Array:
            return surrogate.without_steps.mean(self.space.completed(u))

        used = works | broken
        classifier, _ = fit_classifier(self.context, u[used, : received.dim], works[used], guide)
        return replace(surrogate, breakdown=classifier)

    def meets_tolerance(self, estimate: PfUncertainty, slack: float) -> bool:
        """Return whether the emulator's error is within so many times its share of the tolerance."""
        settings, tolerance = self.context.settings, slack * self.tolerance
        tolerances = min(settings.misclassified_per_input * self.space.dim, settings.most_misclassified)
        is_narrow = estimate.relative_error <= settings.tolerance_share * tolerance
        is_sharp = estimate.misclassified <= tolerances * tolerance * estimate.pf
        return estimate.pf > 0 and is_narrow and is_sharp

    def verdict(self, estimate: PfUncertainty, pf: float, cov: float) -> str | None:
        """Return the side of the target on which the whole of a wide interval around a sampled pf lies, if any."""
        if self.target_pf is None or not estimate.pf:
            return None
        _, lower, upper = estimate.interval(pf, cov, self.tolerance, is_precise=False)
        if upper + self.context.settings.hidden_share * pf < self.target_pf:
            return MET
        return NOT_MET if lower > self.target_pf else None

    def unseen_pf(self, state: PfState) -> float:
        """Return the probability of the smallest further failure region that is looked for."""
        usual = self.context.settings.hidden_share * state.pf
        if state.verdict != MET or self.target_pf is None:
            return usual
        estimate = state.current.estimate
        _, _, upper = estimate.interval(estimate.pf, QUICK_COV, self.tolerance, is_precise=False)
        return max(usual, _UNSEEN_SHARE * (self.target_pf - upper))
