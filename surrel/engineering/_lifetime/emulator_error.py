"""How far the emulator may have moved the pf of each year, and the runs that would reduce or test that.

It is measured in some key years, as `assess` does for g and `calibrate` for a likelihood, on the probability of
failing in that year whatever came before. Between them, the greater of the two neighbours holds.
"""

import math
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from surrel.base.checks import Array
from surrel.engineering._lifetime.estimator import ByYear
from surrel.engineering._lifetime.sampler import Key, Sampler
from surrel.engineering._lifetime.spaces import LifeSpace
from surrel.inference.evidence import EmulatedLikelihood, Reweighted
from surrel.learning.runs import Runs
from surrel.reliability.pf_goal import CoveredRegion, Density, Function, PfState, PfUncertainty, Question
from surrel.sampling.clustering import squared_distances
from surrel.sampling.importance import resample
from surrel.sampling.mixture import Mixture

_SAMPLES = 8000
_EVEN_YEARS, _MOST_STAGES = 5, 3  # key years that are spread evenly, and that begin a stage
_POSTERIOR_POINTS, _FAILURE_POINTS = 100, 200  # that are weighed by other likelihoods
_FARTHEST_ROOT = 7.0  # in normal space
_NOT_WORTH_RUNS = 1e-8  # a pf of one year (β = 5.6), which no target asks for
_BOUND = 2 * _NOT_WORTH_RUNS  # on such a pf, with room for its own error
_NEAR = 0.5  # standard deviations in each input, as a root mean square, within which one run stands for another


class YearError(NamedTuple):
    """The errors of log pf at 95% in one year, downwards and upwards. If it is not `precise`, `runs` would help."""

    down: float
    up: float
    precise: bool
    runs: Array


class Rough(NamedTuple):
    """The errors of log pf at a random time while the emulator is rough, and the most that this pf may be."""

    down: float = 0.0
    up: float = 0.0
    most: float = 0.0


class _KeyYears(NamedTuple):
    """The `keys` among the years whose pf `matters`, and the worst of the others, which is `checked` to be no worse."""

    keys: list[Key]
    checked: list[Key]
    worst: Key
    matters: Array


class _Sampled(Density):
    """A sample that exists already."""

    def __init__(self, u: Array, weights: Array) -> None:
        self._u, self._weights = u, weights

    def cover(self, function: Function, hints: Array, rng: np.random.Generator) -> tuple[CoveredRegion, Array, Array]:
        return CoveredRegion(Mixture.standard(self._u.shape[1]), 0.0, True, hints), self._u, self._weights


class EmulatorError:
    """For a structure on an emulator. `question` and `state` are those of g, unless it names no output.

    Attributes
    ----------
    centres : list of numpy.ndarray
        The middle of the failures in the first, the worst and the last year, and of each inspection's posterior.
    """

    def __init__(
        self,
        sampler: Sampler,
        space: LifeSpace,
        of_g: tuple[Question, PfState, float] | None,
        tolerance: float,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._sampler, self._space, self._of_g = sampler, space, of_g
        self._tolerance, self._size, self._rng = tolerance, size, rng
        self._structure = structure = sampler.structure
        self._sample = sampler.sample(_SAMPLES)
        self._values = structure.values(self._sample.u)
        self._middles: dict[Key, Array] = {}
        self._curves = [self._key_years(stages) for stages in (np.zeros_like(structure.stages), structure.stages)]
        keys = dict.fromkeys(key for curve in self._curves for key in [*curve.keys, *curve.checked])
        self._errors = {key: self._measured(*key) for key in keys}
        updated = self._curves[-1]
        tested = [*updated.keys[:1], updated.worst, *updated.keys[-1:]]
        self.centres = [self._middles[key] for key in tested if key in self._middles]
        last = len(structure.inspections)
        posterior = self._rows(self._sample.weights(last), _POSTERIOR_POINTS)
        self.centres += [u.mean(axis=0)[: space.received.dim] for _, u in self._at_inspections(last, posterior)]

    def _key_years(self, stages: Array) -> _KeyYears:
        weights = {stage: self._sample.weights(stage) for stage in set(stages.tolist())}
        chances = zip(stages.tolist(), self._sample.histories.at_any_rate, strict=True)
        pf = np.array([weights[stage] @ chance for stage, chance in chances])
        matters = pf >= _NOT_WORTH_RUNS
        rows, others = np.flatnonzero(matters), np.flatnonzero(~matters)
        even = rows[np.linspace(0, len(rows) - 1, min(_EVEN_YEARS, len(rows))).round().astype(int)]
        starts = 1 + np.flatnonzero(np.diff(stages))[::-1]
        chosen = np.intersect1d(np.r_[even, starts[:: 1 + len(starts) // (_MOST_STAGES + 1)], pf.argmax()], rows)

        def keys(rows: Any) -> list[Key]:
            return [(int(stages[row]), int(row) + 1) for row in rows]

        return _KeyYears(keys(chosen), keys(others[np.argsort(pf[others])[-1:]]), keys([pf.argmax()])[0], matters)

    def _rows(self, weights: Array, count: int) -> Array:
        return resample(weights, count, self._rng)[0]

    def _at_inspections(self, stage: int, rows: Array) -> list[tuple[EmulatedLikelihood, Array]]:
        """Return each likelihood of a stage that is on the emulator, with some of the sample as its points."""
        values, u = {name: x[rows] for name, x in self._values.items()}, self._sample.u[rows]
        return [
            (each.likelihood, each.emulated_points(values, u[:, columns]))
            for each, columns in zip(self._structure.inspections[:stage], self._structure.own_columns, strict=False)
            if isinstance(each.likelihood, EmulatedLikelihood) and len(rows)
        ]

    def _measured(self, stage: int, year: int) -> YearError:
        """The errors in g and in the likelihoods count as independent, and those of the likelihoods add up."""
        weights = self._sample.weights(stage)
        failing = weights * self._sample.histories.at_any_rate[year - 1]
        error = self._in_g(stage, year, weights)
        posterior, failures = self._rows(weights, _POSTERIOR_POINTS), self._rows(failing, _FAILURE_POINTS)
        points = self._at_inspections(stage, np.r_[posterior, failures]) if len(failures) else []
        reweighted = [Reweighted(likelihood, u, self._rng) for likelihood, u in points]
        shifts = [max(1 - failing.sum(), 0.0) * each.log_pf_error(len(posterior)) for each in reweighted]
        shift = sum(shifts)
        if shift > self._tolerance and error.precise and math.log(failing.sum() / _NOT_WORTH_RUNS) > -shift:
            error = error._replace(precise=False, runs=reweighted[int(np.argmax(shifts))].best_runs(self._size))
        return error._replace(down=math.hypot(error.down, shift), up=math.hypot(error.up, shift))

    def _in_g(self, stage: int, year: int, weights: Array) -> YearError:
        dim, n = self._space.received.dim, len(weights)
        no_runs = np.zeros((0, dim))
        if self._of_g is None:
            return YearError(0.0, 0.0, True, no_runs)
        question, state, std_factor = self._of_g
        values, integrated = self._values, self._sampler.integrated
        if integrated is not None:  # it is drawn after all, around the value at which g is 0
            roots = np.clip(-ndtri(self._sample.histories.at_any_rate[year - 1]), 0, _FARTHEST_ROOT)
            scores = roots + self._rng.standard_normal(n)
            values = values | {integrated.name: integrated.law.from_normal(integrated.side * scores)}
            weights = weights * np.exp(roots * (roots / 2 - scores))
        u = self._space.of_values(self._structure.timeline.at(values, year), n)
        surrogate = replace(state.current.surrogate, std_factor=std_factor)
        estimate = PfUncertainty(surrogate, _Sampled(u, weights), u[:0], self._rng)
        if not estimate.pf:
            return YearError(0.0, 0.0, estimate.most < _NOT_WORTH_RUNS, estimate.best_runs(self._size).u[:, :dim])
        precise = question.meets_tolerance(estimate, question.context.settings.hysteresis)
        _, lower, upper = estimate.interval(estimate.pf, 0.0, 0.0, precise)
        down, up = math.log(estimate.pf / max(lower, 1e-300)), math.log(upper / estimate.pf)
        if upper >= _NOT_WORTH_RUNS:
            self._middles[stage, year] = estimate.failures.mean(axis=0)[:dim]
        precise = precise or upper < _NOT_WORTH_RUNS
        runs = no_runs if precise else estimate.best_runs(self._size).u[:, :dim]
        return YearError(max(down, 0.0), max(up, 0.0), precise, runs)

    @property
    def is_precise(self) -> bool:
        return all(error.precise for error in self._errors.values())

    def _by_year(self, curve: _KeyYears, annual_pf: Array) -> Array:
        """Return the errors of each year's log pf, downwards and upwards. One that does not matter has only a bound."""
        errors = np.array([np.full(len(annual_pf), np.inf), np.log(np.maximum(_BOUND / annual_pf, 1.0))])
        key_years, years = [year for _, year in curve.keys], 1 + np.flatnonzero(curve.matters)
        at_keys = np.reshape([self._errors[key][:2] for key in curve.keys], (-1, 2))
        before, after = np.searchsorted(key_years, years, "right") - 1, np.searchsorted(key_years, years)
        errors[:, curve.matters] = np.maximum(at_keys[before], at_keys[after]).T
        return errors

    def widened(self, spans: dict[int, ByYear], updated: bool, rough: Rough, allowance: float) -> dict[int, ByYear]:
        """Add these errors, or any greater `rough` ones, and an `allowance` to the intervals, as independent errors."""
        annual = spans[1].pf + 1e-300
        errors = np.maximum(self._by_year(self._curves[updated], annual), [[rough.down], [rough.up]])
        sides = np.array([[-1.0], [1.0]])
        widened = {}
        for length, (pf, lower, upper) in spans.items():
            in_span = np.tri(len(pf)) - np.tri(len(pf), k=-length)
            with np.errstate(all="ignore"):
                ratios = (annual * np.exp(sides * errors)) @ in_span.T / (in_span @ annual)
                logs = np.hypot(np.hypot(np.log(ratios), np.log([lower, upper] / pf)), allowance)
                ends = np.where(pf > 0, pf * np.exp(sides * logs), [lower, np.maximum(upper, max(_BOUND, rough.most))])
            widened[length] = ByYear(pf, ends[0], np.minimum(ends[1], 1.0))
        return widened

    def next_runs(self, runs: Runs) -> Array:
        """Return a run for each year that is not precise, the worst first, and then the centres that have no run."""
        space = self._space.received
        rough = sorted((each for each in self._errors.values() if not each.precise), key=lambda each: -each.up)
        in_turn = [u for row in zip_longest(*(each.runs for each in rough)) for u in row if u is not None]
        chosen = runs.u[:0]
        for u, earlier in [*((u, chosen) for u in in_turn), *((u, runs.u) for u in self.centres)]:
            others = space.variables(np.vstack([earlier, chosen]), False)
            gap = squared_distances(space.variables(u[None], False), others).min(initial=np.inf)
            if gap > _NEAR**2 * space.dim and runs.lacks(u[None])[0]:
                chosen = np.vstack([chosen, u])
        return chosen[: self._size]
