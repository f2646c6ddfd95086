"""Sampling that confirms or overturns a result, where the limit state is cheap."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surrel.base.checks import Array, search_generator
from surrel.base.errors import SurrelError
from surrel.base.named_arrays import Outputs
from surrel.models.binding import WrappedModel
from surrel.models.cost import is_cheap, may_be_cheap
from surrel.models.runner import Runner
from surrel.models.vectorised import MixedPoints
from surrel.probability.inputs import Inputs
from surrel.reliability._importance_density import density_by_case, estimate, first_density, with_missed_regions
from surrel.reliability.estimator import PfEstimator
from surrel.reliability.results import SamplingResult
from surrel.reliability.search.branches import branch_warnings, pf_of_unentered_branches
from surrel.reliability.search.design_points import DesignPoints
from surrel.reliability.search.surface import Surface
from surrel.sampling.cross_entropy import adapt
from surrel.sampling.mixture import Mixture
from surrel.sampling.wide_sample import wide_density, wide_sample

_TARGET_COV = 0.01  # it leaves a β of 3 to 5 open by about ±0.005
_SEARCH_RUNS = 20_000  # enough for several design points of hundreds of inputs
_ADAPTATION_RUNS = 20_000
_FEWEST_SAMPLES = 20_000  # with fewer final samples, a narrow region may be passed by
_MOST_SAMPLES = 400_000  # more would take over a few seconds,
_MOST_VALUES = 20_000_000  # as would more samples times inputs
_WIDE_SHARE = 0.3  # the share of them that comes from the wide density, which keeps every weight bounded


@dataclass(eq=False)
class FailureEvent:
    """The event g ≤ 0 that a result is about. The result keeps it, so that a verdict can sample it later.

    Attributes
    ----------
    runners : list of Runner
        Those of the analysis. Without `margin` there is one, and its output is g. The event keeps their models
        without their runs, and nothing if a model is slow.
    margin : callable, optional
        Makes g from the (n, m) outputs of all runners, side by side. A surrogate's error in g is that of moving
        them all up or all down.
    inputs : Inputs, optional
        Other distributions of the runners' inputs.
    starts : list of numpy.ndarray
        Design points that the analysis found, in standard normal space.
    missed_pf : float
        About the pf of the branches of g that the analysis never entered.
    known_cheap : bool
        Whether the caller has timed the models already.
    """

    runners: Sequence[Runner]
    _: KW_ONLY
    margin: Callable[[Array], Array] | None = None
    inputs: Inputs | None = None
    starts: Sequence[Array] = ()
    missed_pf: float = 0.0
    known_cheap: bool = False

    def __post_init__(self) -> None:
        worth_keeping = self.known_cheap or all(map(may_be_cheap, self.runners))
        self.runners = [_without_runs(runner) for runner in self.runners] if worth_keeping else []

    def __getstate__(self) -> dict[str, Any]:
        """Leave the model behind, as a result must travel between processes although its function may not."""
        return vars(self) | {"runners": [], "margin": None, "inputs": None}

    def __deepcopy__(self, memo: Any) -> "FailureEvent":
        return self

    @cached_property
    def sampled(self) -> SamplingResult | None:
        """The event's pf by sampling. None if g is slow, or cannot be sampled."""
        if not self.runners or not (self.known_cheap or all(map(_can_be_sampled, self.runners))):
            return None
        inputs = self.inputs or self.runners[0].inputs
        runners = [Runner(runner.model, inputs, output=runner.output) for runner in self.runners]
        return sample(Runner(_CombinedModel(runners, self.margin), inputs) if self.margin else runners[0], self.starts)


def with_event(runner: Runner, fields: dict[str, Any]) -> dict[str, Any]:
    """Add to a sampler's result its event, and a warning if it passed a branch of g by."""
    missed_pf = pf_of_unentered_branches(runner)
    notes = branch_warnings(fields["pf"], missed_pf, "Analyse that branch as a limit state of its own.")
    return fields | {
        "_events": (FailureEvent([runner], missed_pf=missed_pf),),
        "warnings": (*notes, *fields["warnings"]),
    }


def _without_runs(runner: Runner) -> Runner:
    """Return a new runner of the same model, which knows only how quick it was and what it gave last."""
    fresh = Runner(runner.model, runner.inputs, output=runner.output)
    fresh.seconds_per_run = runner.seconds_per_run
    fresh.last_batch = runner.last_batch
    return fresh


def _can_be_sampled(runner: Runner) -> bool:
    """Return whether a function is quick on large batches too, and still the one that was analysed."""
    if runner.model.cheap:
        return True
    trial = _without_runs(runner)
    if runner.last_batch is None or not is_cheap(trial):
        return False
    x, y = runner.last_batch
    again = trial.run(x, remember=False)  # a function may read a variable that has changed since
    return bool(np.allclose(again, y, rtol=1e-6, atol=1e-9 * np.abs(np.nan_to_num(y)).max(), equal_nan=True))


class _CombinedModel(WrappedModel):
    """A limit state that is a function of several runners' outputs."""

    def __init__(self, runners: Sequence[Runner], margin: Callable[[Array], Array]) -> None:
        self._runners = runners
        self._margin = margin
        self._on_surrogates = [runner for runner in runners if runner.model.surrogate is not None]
        super().__init__((self._on_surrogates or runners)[0].model)
        self.cheap = True
        self.has_jacobian = False
        self.received = None

    def _outputs(self, x: Array) -> list[Array]:
        return [runner.run(x, remember=False) for runner in self._runners]

    def evaluate(self, x: Array) -> Outputs:
        return Outputs(self._margin(np.hstack(self._outputs(x)))[:, None])

    def std(self, x: Array) -> Array:
        """Return how far g moves if all outputs move by their errors."""
        outputs = self._outputs(x)
        errors = [
            runner.std_at(x) if runner in self._on_surrogates else np.zeros(values.shape)
            for runner, values in zip(self._runners, outputs, strict=True)
        ]
        y, error = np.hstack(outputs), np.hstack(errors)
        g = self._margin(y)
        return np.maximum(np.abs(self._margin(y + error) - g), np.abs(self._margin(y - error) - g))[:, None]

    def outside(self, x: Array) -> Array:
        """Return whether each point lies outside the runs of any surrogate."""
        return np.any([runner.model.outside(x) for runner in self._on_surrogates], axis=0)


def sample(runner: Runner, starts: Sequence[Array] = ()) -> SamplingResult | None:
    """Estimate pf with far more care than a slow model could afford. None if it finds no failure.

    It is importance sampling around the design points and around the failures of a wide sample. Part of the final
    samples are wide too, so a region that both have missed still counts.
    """
    try:
        with np.errstate(all="ignore"):
            return _sample(runner, starts)
    except MixedPoints:  # which spoils the result that was to be confirmed too
        raise
    except SurrelError:  # a function may refuse the far tails
        return None


def _sample(runner: Runner, starts: Sequence[Array]) -> SamplingResult | None:
    rng = search_generator(None)
    dim = runner.space.dim
    designs = []

    def density_of(own: Runner, _: int) -> Mixture:
        surface = Surface.of(own)
        surface.budget = _SEARCH_RUNS
        points = DesignPoints(surface).search()
        for start in starts:
            points.search(start)
        if not points.origin_fails:
            points.explore(rng)
        if points.best.converged and own is runner:
            designs.append((points.best.u, points.best.alpha))
        failures = wide_sample(own)
        density = adapt(own, with_missed_regions(first_density(points), failures), _ADAPTATION_RUNS, rng)
        if not density.is_standard or failures.pf < _WIDE_SHARE:
            density = with_missed_regions(density, failures).joined(wide_density(dim), _WIDE_SHARE)
        return density

    density = density_by_case(runner, density_of, _MOST_SAMPLES, rng, "Sampling")
    estimator = PfEstimator(runner, "unknown")
    most = int(np.clip(_MOST_VALUES // dim, _FEWEST_SAMPLES, _MOST_SAMPLES))
    budget = runner.n_runs + most
    estimate(runner, density, estimator, runner.n_runs + _FEWEST_SAMPLES, None, rng)
    estimate(runner, density, estimator, budget, _TARGET_COV, rng)
    if not estimator.pf:
        return None
    return SamplingResult(**estimator.fields(None, [], designs[0] if designs else None))
