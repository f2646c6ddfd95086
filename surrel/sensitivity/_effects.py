"""The statistics of Morris's elementary effects."""

import numpy as np
from scipy.special import stdtrit

from surrel.base.checks import Array
from surrel.base.errors import listing
from surrel.models.response import constant_note
from surrel.sensitivity._paths import Paths
from surrel.sensitivity.analysis import ResponseAnalysis
from surrel.sensitivity.outputs import CurveAnalysis, OutputAnalysis

FEW_EFFECTS = 10  # of one factor, below which its intervals are rough
_STATISTICS = ("mu", "mu_star", "sigma")
_LEAST_AGREEMENT = 0.7  # Kendall's W of an ensemble's members, below which there is a warning
_RESAMPLES = 200  # of the bootstrap: enough for a standard error


def draw_resamples(n_paths: int, rng: np.random.Generator) -> Array:
    """Return how often each bootstrap resample draws each path, shape (resamples, paths)."""
    drawn = rng.integers(n_paths, size=(_RESAMPLES, n_paths)) + n_paths * np.arange(_RESAMPLES)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)


@np.errstate(all="ignore")
def _statistics(effects: Array, resamples: Array | None = None) -> Array:
    """Return μ, μ* and σ of the (paths, factors) effects that are not NaN, shape (3, resamples or 1, factors).

    μ and σ are from Morris (1991), and μ* from Campolongo, Cariboni and Saltelli (2007).
    """
    times = np.ones((1, len(effects))) if resamples is None else resamples
    known = ~np.isnan(effects)
    filled = np.where(known, effects, 0.0)
    centre = filled.sum(axis=0) / known.sum(axis=0)
    centred = np.where(known, filled - centre, 0.0)
    n = len(effects) if known.all() else times @ known.astype(float)
    offset = times @ centred / n
    variance = np.maximum(times @ centred**2 / n - offset**2, 0.0) * n / (n - np.float64(1))
    return np.array([centre + offset, times @ np.abs(filled) / n, np.sqrt(variance)])


@np.errstate(all="ignore")
def _bootstrap(effects: Array, n: Array, resamples: Array) -> tuple[Array, Array, Array]:
    """Return μ, μ* and σ of n effects of each factor, and the ends of their 95% intervals, each of shape (3, factors).

    An interval is Student's t times the bootstrap's standard error. That of σ is taken on a log scale.
    """
    values = _statistics(effects)[:, 0]
    deviations = _statistics(effects, resamples) - values[:, None]
    usable = np.isfinite(deviations)
    error = np.sqrt((np.where(usable, deviations, 0.0) ** 2).sum(axis=1) / usable.sum(axis=1) * n / (n - 1))
    half = stdtrit(n - 1, 0.975) * error
    lower, upper = values - half, values + half
    lower[1] = np.maximum(lower[1], 0.0)
    stretch = np.exp(np.where(values[2] > 0, half[2] / values[2], half[2]))
    lower[2], upper[2] = values[2] / stretch, values[2] * stretch
    return values, lower, upper


def summarise(part: OutputAnalysis, effects: Array, is_group: Array, resamples: Array) -> None:
    """Set one output's statistics and its ranking. The effects of a group have no sign, so it has only μ*."""
    n = (~np.isnan(effects)).sum(axis=0)
    unit = np.fmax.reduce(np.abs(effects), axis=0)  # so that squares neither overflow nor underflow
    unit = np.where(unit > 0, unit, 1.0)
    for key, *figures in zip(_STATISTICS, *_bootstrap(effects / unit, n, resamples), strict=True):
        scale = unit if key == "mu_star" else np.where(is_group, np.nan, unit)
        part.set_estimates(key, *(scale * figures))
    left = dict(zip(part.factors, n.tolist(), strict=True))
    part.fields |= {"effects": effects, "n_effects": left, "ranking": ()}
    if part.spread:
        part.fields["ranking"] = part.ranking("mu_star")
    elif part.n_known:
        part.warnings.append(constant_note(part.name))
    part.converged = 2 * n.min() > len(effects)
    if n.min() < len(effects):
        short = [f"{name} {left[name]}" for name in sorted(left, key=left.__getitem__) if left[name] < len(effects)]
        part.warnings.append(
            f"Effects on {part.name} that touch a failed run are dropped; of {len(effects)} each, these are left: "
            f"{listing(short)}. The indices describe only the region where the model runs, so an input that makes it "
            "fail is underrated."
        )


def sum_over(curve: CurveAnalysis, resamples: Array) -> None:
    """Set a curve's μ* from the root mean square of each effect over its points, and σ from theirs."""
    points = [point for point in curve.points if point.n_known]
    unit = curve.spread or 1.0
    sizes = np.sqrt(np.mean([(point.fields["effects"] / unit) ** 2 for point in points or curve.points], axis=0))
    values, lower, upper = unit * np.array(_bootstrap(sizes, (~np.isnan(sizes)).sum(axis=0), resamples))[:, 1]
    curve.set_estimates("mu_star", values, lower, upper)
    squares = [(point.by_factor("sigma") / unit) ** 2 for point in curve.points]
    curve.set_by_input("sigma", unit * np.sqrt(curve.average(squares, [1.0] * len(squares))))
    curve.fields["ranking"] = curve.ranking("mu_star") if curve.spread else ()


def allow_for_surrogate(analysis: ResponseAnalysis, paths: Paths) -> None:
    """Widen the intervals and the ranks by the effect of a surrogate's error on the first few paths."""
    few = paths.part(slice(max(FEW_EFFECTS, analysis.points_for_error // (len(analysis.factors) + 1))))
    for part, _, errors in analysis.surrogate_errors(few.points):
        if part.fields["ranking"]:
            own = part.fields["effects"][: len(few.turn)]
            drawn = np.stack([own, *(own + few.effects(error) for error in errors)], axis=1)
            _allow_for_draws(part, drawn, _STATISTICS)
            if part.curve:
                part.curve.drawn += (drawn / part.curve.spread) ** 2 / len(part.curve.points)
    for curve in analysis.curves:
        if np.any(curve.drawn):
            _allow_for_draws(curve, curve.spread * np.sqrt(curve.drawn), ("mu_star",))


def _allow_for_draws(part: OutputAnalysis, effects: Array, keys: tuple[str, ...]) -> None:
    """Allow for the (paths, 1 + draws, factors) effects without the error, and under each draw of it."""
    statistics = _statistics(effects.reshape(len(effects), -1)).reshape(len(_STATISTICS), *effects.shape[1:])
    changes = dict(zip(_STATISTICS, statistics[:, 1:] - statistics[:, :1], strict=True))
    for key in keys:
        part.widen_intervals(key, changes[key], least=-np.inf if key == "mu" else 0.0)
    part.allow_changes_of_rank(part.by_factor("mu_star"), changes["mu_star"])


def rank_by_members(part: OutputAnalysis, paths: Paths, members: Array) -> None:
    """Rank the factors by their mean rank over an ensemble's (members, points) outputs."""
    from scipy.stats import rankdata

    sizes = np.abs([paths.effects(y) for y in members])
    known = np.isfinite(sizes)
    mu_star = np.where(known, sizes, 0.0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    ranks = rankdata(-mu_star, axis=1)
    agreement = part.fields["agreement"] = concordance(ranks)
    part.fields["ranking"] = tuple(part.factors[i] for i in np.lexsort((-mu_star.mean(axis=0), ranks.mean(axis=0))))
    part.fields["member_mu_star"] = dict(zip(part.factors, mu_star.T.tolist(), strict=True))
    part.allow_ranks(part.factors, np.floor(ranks.min(axis=0)), np.ceil(ranks.max(axis=0)))
    if agreement < _LEAST_AGREEMENT:
        part.warnings.append(
            f"The ensemble's members disagree on the ranking for {part.name} (W = {agreement:.2f}). Trust only "
            "the places that have a narrow rank range."
        )


def concordance(ranks: Array) -> float:
    """Return Kendall's W of (members, factors) ranks, allowing for ties."""
    within = ranks.var(axis=1).mean()
    return float(ranks.mean(axis=0).var() / within) if within else 1.0
