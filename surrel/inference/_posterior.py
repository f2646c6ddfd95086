"""The result that all updating methods share."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import field, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.base import checks
from surrel.base.checks import Array
from surrel.base.display import Table
from surrel.base.error_sources import EXTRAPOLATION, SAMPLING_ERROR, SURROGATE_ERROR, ErrorSource
from surrel.base.errors import SurrelError
from surrel.base.results import BULK, DETAIL, Result
from surrel.inference._as_inputs import has_other_probabilities, nataf_inputs
from surrel.inference._likelihood.likelihood import Likelihood
from surrel.inference._posterior_checks import PosteriorChecks
from surrel.inference._readings_fit import ReadingsFit, readings_tables
from surrel.models.runner import Runner
from surrel.probability.distribution import Distribution
from surrel.probability.inputs import Inputs
from surrel.probability.steps import Stepped

_LEAST_SUCCESSFUL = 0.95  # of a prediction's runs, as its intervals hold that share
# An input is informed if its mean has moved, or its std has changed, by this share of the prior's std. Sampling alone
# may move it by the second number over the root of the effective size.
_LEAST_SHIFT, _SAMPLING_SHIFT, _QUANTILES = 0.1, 3.5, 40


def _intervals(columns: dict[str, Array], level: float) -> dict[str, tuple[float, float]]:
    ends = {name: np.quantile(column, [(1 - level) / 2, (1 + level) / 2]) for name, column in columns.items()}
    return {name: (float(lower), float(upper)) for name, (lower, upper) in ends.items()}


def _summary(columns: dict[str, Array]) -> dict[str, Any]:
    """Return means, stds and 95% intervals. Offsets from one sample keep a constant exact."""
    return {
        "mean": {name: float(column[0] + (column - column[0]).mean()) for name, column in columns.items()},
        "std": {name: float((column - column[0]).std()) for name, column in columns.items()},
        "interval": _intervals(columns, 0.95),
    }


class Summary(Result):
    """Samples, with their `mean`, `std` and central 95% `interval` by name."""

    mean: dict[str, float]
    std: dict[str, float]
    interval: dict[str, tuple[float, float]]
    samples: Array = field(metadata=BULK)
    extrapolated: bool = field(default=False, metadata=DETAIL)

    def _own_errors(self) -> Iterator[ErrorSource]:
        if self.extrapolated:
            yield EXTRAPOLATION

    def _frame_rows(self, groups: Any) -> tuple[str, ...]:
        return tuple(self.mean)

    def credible_interval(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Return the central interval that holds this share of the samples, such as 0.9, by name."""
        return _intervals(dict(zip(self.mean, self.samples.T, strict=True)), checks.between("level", level, 0, 1))


class Prediction(Summary):
    """A model's outputs under a posterior, by output name. `samples` is (n, m). It inherits the update's errors."""

    method: ClassVar[str] = "predict"
    title: ClassVar[str] = "Prediction"
    _method_errors = (SAMPLING_ERROR,)


class Posterior(Summary):
    """The inputs, given the measurements.

    Attributes
    ----------
    mean, std, interval : dict
        By input name. The interval is the central 95% one; `credible_interval` gives any other.
    samples : numpy.ndarray
        Shape (n, d), in the order of the inputs, all of equal weight.
    correlation : numpy.ndarray
        Shape (d, d): the Pearson correlations of the samples.
    std_ratio, informed : dict
        By input that varies: its std over that of the prior, and whether the data have told anything of it. An input
        that is not informed keeps its prior, which then decides all that depends on it.
    readings : dict
        A `ReadingsFit` for each measured output, curve or expression.
    error : dict
        For each inferred error size ("std", "relative", "std of strain", "discrepancy of w", "discrepancy length of
        w"): its "mean", "std" and "interval".
    error_samples : dict
        Their samples, row for row with `samples`.
    prior : Inputs
        The inputs before the update.
    extrapolated : bool
        On a surrogate: whether the posterior lies outside its training runs.
    """

    std_ratio: dict[str, float] = field(default_factory=dict)
    informed: dict[str, bool] = field(default_factory=dict)
    readings: dict[str, ReadingsFit] = field(default_factory=dict, metadata=DETAIL)
    correlation: Array = field(metadata=DETAIL)
    error: dict[str, dict[str, Any]] = field(default_factory=dict)
    error_samples: dict[str, Array] = field(default_factory=dict, metadata=BULK)
    prior: Inputs = field(metadata=BULK)
    _effective_size: float = field(metadata=BULK)

    def _tables(self) -> list[Table]:
        return [*super()._tables(), *readings_tables(self.readings)]

    def to_inputs(self) -> Inputs:
        """Return the posterior as the inputs of a further analysis. One that did not converge is refused.

        Notes
        -----
        Each marginal follows the samples, and beyond them has the tail of the prior's family. The dependence
        becomes a Gaussian copula, which loses curved ridges, the pairing of modes and sharp joint bounds. A
        `Copula` of the prior is kept, and there is an error if the measurements have changed it. The warnings do not
        travel with the inputs. For a pf below about 1e-3 use `updated_reliability`, which needs none of this.
        """
        if not self.converged:
            raise SurrelError(
                f"The {self.method} update did not converge, so it cannot serve as inputs. {' '.join(self.warnings)}"
            )
        return nataf_inputs(self.prior, self.samples, self._effective_size)

    def predict(self, model: Any, *, n: int = 2000, seed: checks.Seed = 0) -> Prediction:
        """Run any model of the same inputs at `n` of the samples.

        The spread includes a surrogate's error, but not that of a new reading.
        """
        runner = Runner(model, self.prior)
        rng = checks.generator(seed)
        x = self.samples[rng.permutation(len(self.samples))[: checks.count("n", n, 2)]]
        y = runner.run(x)
        notes = [] if self.converged else [f"The {self.method} update behind this prediction did not converge."]
        inherited = [source for source in self.error_sources if source.kind not in ("sampling", "convergence")]
        sources = [replace(source, description=f"in the update: {source.description}") for source in inherited]
        extrapolated = False
        if runner.model.surrogate is not None:
            y = y + np.nan_to_num(runner.model.std(x)) * rng.standard_normal(y.shape)
            sources.append(SURROGATE_ERROR)
            extrapolated = bool(runner.model.outside(np.median(x, axis=0)[None])[0])
        if extrapolated:
            notes.append("The posterior lies outside the runs that the surrogate was trained on.")
        y = y[np.isfinite(y).all(axis=1)]
        if not len(y):
            raise SurrelError(" ".join(["All runs of the prediction failed.", *runner.model.warnings()]))
        if len(y) < len(x):
            notes.append(f"The runs at {len(x) - len(y):,} of {len(x):,} samples failed, and are left out.")
        return Prediction(
            samples=y,
            converged=self.converged and len(y) >= _LEAST_SUCCESSFUL * len(x),
            extrapolated=extrapolated,
            _added_errors=tuple(sources),
            **_summary(dict(zip(runner.output_names, y.T, strict=True))),
            **runner.result_fields(*notes, *self.warnings),
        )

    def to_arviz(self) -> Any:
        """Return the samples of the inputs that vary, and of inferred errors, for ArviZ (the extra `arviz`)."""
        try:
            import arviz
        except ImportError:
            raise SurrelError('to_arviz needs ArviZ. Install it with: pip install "surrel[arviz]"') from None
        count = len(getattr(self, "chains", [self.samples]))
        columns = {name: self.samples[:, j] for j, name in enumerate(self.prior) if self.prior[name].std}
        draws = {name: column.reshape(count, -1) for name, column in (columns | self.error_samples).items()}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains")  # it suspects swapped axes, but they are meant
            if arviz.__version__.startswith("0."):
                return arviz.from_dict(posterior=draws)
            return arviz.from_dict({"posterior": draws})


class SampledPosterior(Posterior):
    """A posterior from Markov chains; see `Posterior`.

    Attributes
    ----------
    rhat, ess : dict
        Split R-hat and the effective sample size of each standard normal coordinate, by name.
    chains : numpy.ndarray
        `samples` in the shape (chains, steps, d), for traces.
    """

    _method_errors = (SAMPLING_ERROR,)
    rhat: dict[str, float]
    ess: dict[str, int]
    chains: Array = field(metadata=BULK)


def _has_moved(prior: Distribution, samples: Array, effective_size: float) -> bool:
    """Return whether samples differ from their prior, by the root mean square shift of their quantiles' scores."""
    scores = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    quantiles = np.quantile(samples, ndtr(scores), method="inverted_cdf")
    if isinstance(prior, Stepped) and has_other_probabilities(prior, samples, effective_size):
        return True
    shifts = prior.to_normal(quantiles) - prior.to_normal(prior.from_normal(scores))
    return not np.sqrt(np.mean(shifts**2)) < math.hypot(_LEAST_SHIFT, _SAMPLING_SHIFT / math.sqrt(effective_size))


@np.errstate(all="ignore")  # data far outside the prior can carry an input to infinity
def posterior_fields(
    likelihood: Likelihood, u: Array, findings: PosteriorChecks, effective_size: float
) -> dict[str, Any]:
    """Return the fields of a `Posterior` with these samples of standard normal space."""
    inputs = likelihood.prior
    x = np.ascontiguousarray(likelihood.to_x(u))
    sizes = likelihood.error_sizes(u)
    summary = _summary(dict(zip(inputs.names, x.T, strict=True)))
    scores = (x - list(summary["mean"].values())) / [std or np.inf for std in summary["std"].values()]
    correlation = scores.T @ scores / len(x)
    np.fill_diagonal(correlation, 1.0)
    errors = _summary(sizes)
    varied = {name: j for j, name in enumerate(inputs) if inputs[name].std}
    return summary | {
        "samples": x,
        "std_ratio": {name: summary["std"][name] / inputs[name].std for name in varied},
        "informed": {name: _has_moved(inputs[name], x[:, j], effective_size) for name, j in varied.items()},
        "readings": findings.readings,
        "correlation": correlation,
        "error": {name: {key: values[name] for key, values in errors.items()} for name in sizes},
        "error_samples": sizes,
        "prior": inputs,
        "extrapolated": findings.extrapolated,
        "_effective_size": effective_size,
        **findings.result_fields(),
    }
