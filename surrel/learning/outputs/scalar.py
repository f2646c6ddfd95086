"""One number of the model's output, in the form that explains its runs best: continuous, capped, stepped or jumping."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.learning.outputs import jumps, steps
from surrel.learning.outputs.classifier import fit_classifier
from surrel.learning.outputs.continuous import ContinuousFit, ContinuousFitter
from surrel.learning.outputs.fitting import FEWEST_RUNS, Alternatives, Context, OutputData, OutputFit
from surrel.learning.space import SortedNormalSpace
from surrel.surrogates.emulation import responses

_JUMP_PENALTY = 8.0  # in log-likelihood, as for a further mode
_DECISIVE_GAP = 40.0  # by which a jump must fall behind to be given up
_GROWTH = 1.15  # of the runs, before another gap is tried


class Classifiers:
    """The classifiers of one set of runs. Outputs that jump at the same runs share theirs."""

    def __init__(self, context: Context, u: Array) -> None:
        self._context, self._u = context, u
        self._fitted: dict[bytes, tuple[responses.Smooth, float]] = {}

    def __call__(self, rows: Array, positive: Array, guide: responses.Response) -> tuple[responses.Smooth, float]:
        """Return the classifier of some `rows`, and its negative log-likelihood. `guide` holds where it is positive."""
        key = np.r_[rows, positive].tobytes()
        if key not in self._fitted:
            space, smooth = self._context.space, guide.without_steps()
            self._fitted[key] = fit_classifier(
                self._context, self._u[rows], positive[rows], lambda u: smooth.value(space.points(u).mean)
            )
        return self._fitted[key]


class ScalarFitter:
    """Keeps each form of one output from batch to batch."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._whole, self._off_level = ContinuousFitter(context), ContinuousFitter(context)
        self._alternatives = Alternatives()
        self._division: _Division | None = None
        self._jump_leads = False
        self._runs_at_search = 0

    def fit(self, data: OutputData, classify: Classifiers) -> OutputFit:
        settings = self._context.settings
        known = data.y[~np.isnan(data.y)]
        finite = known[np.isfinite(known)]
        if not np.ptp(finite if len(finite) else [0.0]):
            return OutputFit(responses.Constant(float(finite[0] if len(finite) else known[0])), data.y, -np.inf)
        level = jumps.repeated_value(data.u, data.y)
        data = data._replace(y=np.where(data.y == level, data.y, np.clip(data.y, finite.min(), finite.max())))
        is_stepped = steps.levels_of(finite) is not None
        if level is not None and (np.isinf(level) or not is_stepped) and settings.levels:
            return self._with_level(data, level, classify)
        data = data._replace(y=np.clip(data.y, finite.min(), finite.max()))
        forms: dict[Hashable, Callable[[], OutputFit | None]] = {
            "whole": lambda: self._continuous(self._whole, data).output()
        }
        if settings.jumps:
            forms["jump"] = partial(self._with_jump, data, classify)
        best = self._alternatives.best(len(known), forms)
        self._jump_leads = isinstance(best.response, responses.Jump)
        is_fitted_now = self._division is not None and len(self._division.is_after) == len(data.y)
        if self._division is not None and is_fitted_now and self._division.nll > best.nll + _DECISIVE_GAP:
            self._division = None
        return best

    def _continuous(self, fitter: ContinuousFitter, data: OutputData) -> ContinuousFit:
        levels = steps.levels_of(data.y[~np.isnan(data.y)]) if self._context.settings.steps else None
        return fitter.fit(data) if levels is None else steps.staircase(fitter, data, levels)

    def _with_level(self, data: OutputData, level: float, classify: Classifiers) -> OutputFit:
        """Fit the other runs, and where the output is at the level. At a cap, that is a jump of no height."""
        at_level = data.y == level
        others = data.only(~at_level)
        if np.isfinite(level) and np.count_nonzero(~np.isnan(others.y)) < FEWEST_RUNS:  # too few to show their scatter
            others = others._replace(least_size=2 * np.nanmax(np.abs(others.y - level)), may_take_logarithm=False)
        before = self._continuous(self._off_level, others).output()
        classifier, _ = classify(~np.isnan(data.y), ~at_level, before.response)
        return before._replace(response=responses.Jump(classifier, before.response, responses.Constant(level)))

    def _with_jump(self, data: OutputData, classify: Classifiers) -> OutputFit | None:
        """Fit both sides of the last jump with the new runs, and of any other gap that the runs now show."""
        divisions = []
        if self._division is not None:
            divisions.append(self._division.extended(self._context.space, data))
        is_after = self._beyond_gap(data)
        if is_after is not None and not any(np.array_equal(is_after, each.is_after) for each in divisions):
            divisions.append(_Division(is_after, ContinuousFitter(self._context), ContinuousFitter(self._context)))
        n_known = np.count_nonzero(~np.isnan(data.y))
        fitted = [
            self._fitted(each, data, classify) for each in divisions if n_known - each.is_after.sum() >= FEWEST_RUNS
        ]
        real = [each for each in fitted if jumps.is_discontinuous(each.jump, self._context.space, data, each.is_after)]
        self._division = min(real, key=lambda each: each.nll, default=None)
        return None if self._division is None else self._division.fit

    def _beyond_gap(self, data: OutputData) -> Array | None:
        """Return the runs on the other side of a gap than the run nearest to the medians, if it is time to look."""
        known = ~np.isnan(data.y)
        if not data.search_widely or known.sum() < _GROWTH * self._runs_at_search:
            return None
        above = jumps.above_gap(data.u[known], data.y[known])
        if above is None:
            return None
        self._runs_at_search = int(known.sum())
        is_after = np.zeros(len(known), dtype=bool)
        is_after[known] = above != above[np.linalg.norm(data.u[known], axis=1).argmin()]
        return is_after

    def _fitted(self, division: "_Division", data: OutputData, classify: Classifiers) -> "_Division":
        data = data._replace(search_widely=data.search_widely and self._jump_leads)
        before = self._continuous(division.before, data.only(~division.is_after)).output()
        after = self._continuous(division.after, data.only(division.is_after)).output()
        classifier, of_classifier = classify(~np.isnan(data.y), ~division.is_after, before.response)
        fit = OutputFit(
            response=responses.Jump(classifier, before.response, after.response),
            held_out=np.where(division.is_after, after.held_out, before.held_out),
            nll=before.nll + after.nll + of_classifier + _JUMP_PENALTY,
        )
        return division._replace(fit=fit)


class _Division(NamedTuple):
    """The runs beyond a jump, the fitters of its two sides, and their last fit."""

    is_after: Array
    before: ContinuousFitter
    after: ContinuousFitter
    fit: OutputFit | None = None

    @property
    def nll(self) -> float:
        return np.inf if self.fit is None else self.fit.nll

    @property
    def jump(self) -> responses.Jump:
        assert self.fit is not None and isinstance(self.fit.response, responses.Jump)
        return self.fit.response

    def extended(self, space: SortedNormalSpace, data: OutputData) -> "_Division":
        """Return it with each new run on the side that explains it."""
        new = slice(len(self.is_after), None)
        is_after = jumps.is_after(self.jump, space.points(data.u[new]), data.y[new]) & ~np.isnan(data.y[new])
        return self._replace(is_after=np.r_[self.is_after, is_after])
