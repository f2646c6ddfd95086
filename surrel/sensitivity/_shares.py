"""Shares of the variance, as Sobol indices and Shapley effects are: by sampling, or from a polynomial chaos."""

from collections.abc import Iterator
from dataclasses import field
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.curve_names import curves_in
from surrel.base.error_sources import SAMPLING_ERROR, ErrorSource
from surrel.base.named_arrays import Outputs
from surrel.base.results import DETAIL, Result
from surrel.models.response import constant_note, outputs_named, varies
from surrel.probability.inputs import Inputs
from surrel.sensitivity._share_sums import PickFreeze, ShareSums
from surrel.sensitivity.analysis import ResponseAnalysis
from surrel.sensitivity.outputs import OutputAnalysis

DEFAULT_SAMPLES = 4096
MOST_RUNS = 2e8
#: A result has not converged if half of an interval is wider than this, or if failed runs spoil this share of samples.
_WIDEST, _MOST_LOST = 0.1, 0.05
_FEWEST_FOR_ERROR = 64  # samples on which the effect of a surrogate's error is measured
_ROUNDING = 1e-13  # a polynomial chaos with a smaller CoV is a constant


class SharesResult(Result):
    """A result whose shares of the variance come from sampling, or from the coefficients of a polynomial chaos."""

    source: str
    mean: Any
    std: Any
    summed: dict[str, Any] | None = field(default=None, metadata=DETAIL)

    def _own_errors(self) -> Iterator[ErrorSource]:
        if self.source == "sampling":
            yield SAMPLING_ERROR


def is_expansion(model: Any, inputs: Inputs) -> bool:
    """Return whether the model is a polynomial chaos whose terms are orthonormal under these inputs."""
    if not (hasattr(model, "inputs_") and hasattr(type(model), "coefficients_") and hasattr(model, "mean_")):
        return False
    fitted = model.inputs_
    same_marginals = all(name in inputs and inputs[name] == fitted[name] for name in fitted)
    return fitted.independent and inputs.independent and same_marginals


@np.errstate(all="ignore")
def partial_variances(chaos: Any) -> dict[str, Array]:
    """Return each input's shares of a polynomial chaos's variance by the name of their field, each of shape (m, d).

    These are sums of squared coefficients (Sudret 2008): of the terms in that input alone, and of all that hold it.
    The Shapley effect takes an equal part of each term that holds it (Owen 2014).
    """
    present = chaos.indices_[1:] > 0
    parts = present / present.sum(axis=1, keepdims=True)
    coefficients = chaos.coefficients_.reshape(len(present) + 1, -1)[1:]
    shares = (coefficients / np.reshape(chaos.std_, -1)).T ** 2
    return {"first_order": shares @ (parts == 1), "total_order": shares @ present, "effect": shares @ parts}


def from_coefficients(analysis: ResponseAnalysis, chaos: Any, keys: tuple[str, ...]) -> None:
    """Set the exact shares of a polynomial chaos, with intervals of no width."""
    shares = partial_variances(chaos)
    means, stds = np.ravel(chaos.mean_), np.ravel(chaos.std_)
    columns = {label: j for j, label in enumerate(Outputs(means[None], chaos.output_names_).labels)}
    analysis.set_outputs(outputs_named(analysis.runner.wanted, tuple(columns)))
    for part in analysis.outputs:
        column = columns[part.name]
        mean, std = float(means[column]), float(stds[column])
        part.fields |= {"mean": mean, "std": std}
        part.spread = std if std > _ROUNDING * abs(mean) else 0.0
        if not part.spread:
            part.warnings.append(constant_note(part.name))
        for key in keys:
            by_name = dict(zip(chaos.inputs_, shares[key][column], strict=True))
            values = np.array([by_name.get(name, 0.0) if part.spread else np.nan for name in part.factors])
            part.set_estimates(key, values, values, values)
    for curve in analysis.curves:
        for key in keys:
            values = curve.average([point.by_factor(key) for point in curve.points])
            curve.set_estimates(key, values, values, values)


def from_samples(analysis: ResponseAnalysis, design: PickFreeze, title: str) -> None:
    """Run a design, and set the shares of each output and each curve."""
    sums = _run(analysis, design, title)
    analysis.set_outputs(analysis.runner.output_names)
    means, stds = sums.moments()
    for j, part in enumerate(analysis.outputs):
        part.fields |= {"mean": float(means[j]), "std": float(stds[j])}
        part.n_known = int(sums.of_outputs.n[j])
        part.spread = float(stds[j]) if part.n_known > 1 and varies(sums.extremes[:, j]) else 0.0
        _note_lost_samples(part, design.n)
    shares, half_widths = sums.shares()
    for part, *figures in zip([*analysis.outputs, *analysis.curves], shares.T, half_widths.T, strict=True):
        values, half = np.where(part.spread, figures, np.nan).reshape(2, len(design.keys), -1)
        if half.max() > _WIDEST:
            part.reject(
                f"The indices of {part.name} are known only to ±{half.max():.2f}. Raise {design.size_option}, or use "
                "a surrogate."
            )
        for key, value, width in zip(design.keys, values, half, strict=True):
            part.set_estimates(key, value, value - width, value + width)


def _run(analysis: ResponseAnalysis, design: PickFreeze, title: str) -> ShareSums:
    sums, known_names = None, None
    remember = design.runs_each > 2 and design.space.dim == 1  # then a point between A and B is one of them
    for samples, y in analysis.stream(title, design.n, design.runs_each, design.points, remember=remember):
        names = analysis.runner.output_names
        if sums is None or names != known_names:  # they are not known while all runs have failed
            columns = {name: j for j, name in enumerate(names)}
            curves = [[columns[point] for point in points] for points in curves_in(names).values()]
            sums, known_names = ShareSums(design, len(names), curves), names
        sums.add(y.reshape(-1, design.runs_each, len(names)), samples)
    assert sums is not None
    return sums


def _note_lost_samples(part: OutputAnalysis, n: int) -> None:
    if part.n_known < n:
        part.warnings.append(
            f"{n - part.n_known:,} of the {n:,} samples of {part.name} touch a failed run and are "
            "dropped. The indices describe only the region where the model runs, so an input that makes it fail is "
            "underrated."
        )
    part.converged = part.n_known >= (1 - _MOST_LOST) * n
    if part.n_known > 1 and not part.spread:
        part.warnings.append(constant_note(part.name))


def allow_for_surrogate(analysis: ResponseAnalysis, kind: type[PickFreeze]) -> None:
    """Widen the intervals and the ranks by the effect of a surrogate's error on a small sample of its own."""
    if analysis.runner.model.surrogate is None:
        return
    n = max(_FEWEST_FOR_ERROR, analysis.points_for_error // (analysis.space.dim + kind.extra_runs))
    design = kind(analysis.space, n, np.random.default_rng(0))
    for part, values, errors in analysis.surrogate_errors(lambda: design.points(slice(None))):
        y = np.vstack([values, values + errors]).T.reshape(n, design.runs_each, -1)  # the first has no error
        whole = ~np.isnan(y[:, :, 0]).any(axis=1)
        y = y[whole]
        if not part.spread or len(y) < 2 or not varies(y[:, [0, -1], 0].ravel()):
            continue
        terms = design.terms((y - y.mean(axis=(0, 1))) / part.spread, whole).mean(axis=0)
        _allow_for_draws(part, design.keys, terms)
        if part.curve:
            part.curve.drawn += part.curve.weight(part) * terms
    for curve in analysis.curves:
        if np.any(curve.drawn):
            _allow_for_draws(curve, design.keys, curve.drawn)


def _allow_for_draws(part: OutputAnalysis, keys: tuple[str, ...], terms: Array) -> None:
    """Allow for the mean terms under each draw of the error. Their first column is without any."""
    shares = (terms[:-1] / terms[-1]).T.reshape(-1, len(keys), len(part.factors))
    for k, key in enumerate(keys):
        part.widen_intervals(key, shares[1:, k] - shares[0, k], 0.0, 1.0)
    scores = np.sqrt(np.maximum(shares[:, -1], 0.0))
    part.allow_changes_of_rank(np.sqrt(np.maximum(part.by_factor(keys[-1]), 0.0)), scores[1:] - scores[0])
