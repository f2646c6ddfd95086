"""The mean and standard deviation of a response by a cubature rule of degree 5."""

import math
from dataclasses import field
from typing import Any, ClassVar

import numpy as np

from surrel.base.checks import Array, Seed, choice
from surrel.base.error_sources import ErrorSource
from surrel.base.errors import SurrelError, listing
from surrel.base.results import BULK, Result
from surrel.models.response import varies
from surrel.probability.cases import FOR_MOMENTS, refuse_steps
from surrel.probability.families import Normal
from surrel.probability.inputs import Inputs, NormalSpace, refuse_copulas
from surrel.probability.polynomials.gauss import hermite_rule, own_rule
from surrel.reliability._moments.degree_five import MOST_INPUTS, RULES, by_pairs, cheapest_stable
from surrel.sensitivity.analysis import ResponseAnalysis
from surrel.tables.designs import fixed_design
from surrel.tables.matching import describe

#: The rule's error in a known mean or std, as a share of that std, beyond which there is a warning: for an input, and
#: for a lognormal fit to the response. Beyond the last, the result has not converged.
_INPUT_ERROR, _SKEW_ERROR, _MOST_ERROR = 0.02, 0.04, 0.1
_LOG_VARIANCES = (1e-12, 100)  # between which such a fit can be worked out
_RULE_DEGREE = ErrorSource("approximation", "the rule's degree of 5", remedy="Compare two rules, or with mdrm.")


class CubatureResult(Result):
    """The result of `cubature`.

    Attributes
    ----------
    mean, std : float
        The moments; with several outputs, dicts by output name. NaN if a run failed.
    mean_range, std_range : tuple of float or None
        On a surrogate: the least and greatest moments that its error allows, at 95%; NaN if that is unknown.
    rule : str
        The rule that was used.
    x, y, weights : numpy.ndarray
        Its (n, d) points, the (n, m) outputs there, and its weights.
    """

    method: ClassVar[str] = "cubature"
    title: ClassVar[str] = "Cubature"
    _method_errors = (_RULE_DEGREE,)
    mean: Any
    std: Any
    mean_range: Any = None
    std_range: Any = None
    rule: str
    x: Array = field(metadata=BULK)
    y: Array = field(metadata=BULK)
    weights: Array = field(metadata=BULK)


@fixed_design
def cubature(
    model: Any, inputs: Inputs, *, rule: str = "auto", output: str | None = None, seed: Seed = None
) -> CubatureResult:
    """Estimate a response's mean and standard deviation from about d² runs, whatever way the inputs interact.

    Parameters
    ----------
    model
        Any kind of model, or a table of runs that holds the rule's points.
    inputs : Inputs
        At most 200 that vary. They may be correlated.
    rule : {"auto", "stroud", "mysovskikh", "stroud_secrest", "mcnamee_stenger", "victoir"}
        "auto" is the cheapest with no negative weight, or beyond 20 inputs "mysovskikh". If that misses the
        mean or std of an input that is far from normal, such as a uniform one, it is "mcnamee_stenger", which
        puts such inputs at their own Gauss points.
    output : str, optional
        The one output or curve to analyse. By default all are.
    seed : int, optional
        Taken as by every method. Nothing here is random.

    Returns
    -------
    CubatureResult
        Not converged if a run failed, the variance came out negative, or the rule misses an input's own
        moments, or those of a lognormal fit to the response, by a tenth of the std.

    Notes
    -----
    The mean is exact for a polynomial of degree 5 in the standard normal variables, and so the std for one of
    degree 2. A kink or a jump gives an error that the rule cannot estimate: compare
    two rules, or compare with `mdrm`.

    References
    ----------
    Kang (2017), Reliability analysis using the method of multiplicative dimensional reduction, MASc thesis,
    University of Waterloo, section 2.4, gives the rules of Stroud (1966), Mysovskikh (1980), Stroud and Secrest
    (1963), McNamee and Stenger (1967) and Victoir (2004).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=3, std=1), "b": sr.Normal(mean=4, std=1)})
    >>> result = sr.reliability.cubature(lambda a, b: a * b, inputs)
    >>> round(result.mean, 2), round(result.std, 2), result.n_runs
    (12.0, 5.1, 8)
    """
    choice("rule", rule, ["auto", *RULES])
    analysis = ResponseAnalysis(model, inputs, output)
    rule, x, weights = _design(analysis.space, rule)
    analysis.run(x, remember=True)
    errors = _input_errors(analysis.space, x, weights)
    missed = [f"{name} ({error:.0%})" for name, error in errors.items() if not error <= _INPUT_ERROR]
    if missed:
        analysis.warnings.append(
            f"The rule misses the moments of an input that is far from normal, by this share of its std: "
            f"{listing(missed)}. If that input matters, the response's moments are off by as much. Use mdrm with "
            "more points, or a surrogate."
        )
    failed = x[np.isnan(analysis.y).any(axis=1)]
    if len(failed):
        analysis.warnings.append(
            f"Cubature needs every run, and has no result from {len(failed):,}: {describe(failed, analysis.inputs)}. "
            'Repeat them, or use the rule "mcnamee_stenger", which stays nearest to the middle.'
        )
    u = analysis.space.to_u(x)
    for part in analysis.outputs:
        mean, std = _moments(part.y, weights)
        part.fields |= {"mean": mean, "std": std}
        if math.isnan(std) and not math.isnan(mean):
            part.warnings.append(
                f"The rule's negative weights give {part.name} a negative variance, so it is far from a polynomial "
                "and its mean may be wrong too. Use a rule without them, or sampling."
            )
        skew_error = _skew_error(u, part.y, weights)
        if skew_error > _SKEW_ERROR:
            part.warnings.append(
                f"{part.name} is too skewed for the rule, which misses the std of a lognormal response like it by "
                f"{skew_error:.0%}. Use mdrm, which is exact for a product, or sampling."
            )
        part.converged = math.isfinite(std) and all(error <= _MOST_ERROR for error in (skew_error, *errors.values()))
    for part, y, drawn in analysis.surrogate_errors(lambda: x):
        part.set_moment_ranges([_moments(y + error, weights) for error in drawn])
    return CubatureResult(**analysis.result_fields(), rule=rule, x=x, y=analysis.y, weights=weights)


def _design(space: NormalSpace, wanted: str) -> tuple[str, Array, Array]:
    """Return a rule's name, points and weights."""
    refuse_steps(space.inputs, "Cubature", FOR_MOMENTS)
    refuse_copulas(
        space.inputs, "Cubature", "Its few points miss how they vary together. Use a surrogate, or sampling."
    )
    if space.dim > MOST_INPUTS:
        raise SurrelError(f"Cubature takes at most {MOST_INPUTS} inputs that vary, not {space.dim}. Use mdrm.")
    name = cheapest_stable(space.dim) if wanted == "auto" else wanted
    dimensions, rule = RULES[name]
    if space.dim not in dimensions:
        raise SurrelError(
            f'The rule "{name}" takes {dimensions[0]} to {dimensions[-1]} inputs that vary, not {space.dim}.'
        )
    u, weights = rule(space.dim)
    x = space.to_x(u)
    if wanted not in ("auto", "mcnamee_stenger"):
        return name, x, weights
    correlated = {key for pair in space.inputs.correlation for key in pair}
    own_axes = {}
    for key in set(space.names) - correlated:
        if own := own_rule(space.inputs[key], 3):
            own_axes[key] = (space.inputs[key].to_normal(own[0]), own[1])
    errors = _input_errors(space, x, weights)
    if wanted == "auto" and all(errors[key] <= _INPUT_ERROR for key in own_axes):
        return name, x, weights
    axes = [own_axes.get(key, hermite_rule(3)) for key in space.names]
    u, weights = by_pairs(*np.array(axes).transpose(1, 0, 2))
    return "mcnamee_stenger", space.to_x(u), weights


def _moments(y: Array, weights: Array) -> tuple[float, float]:
    """Return the mean and the std, which is NaN if the variance comes out negative."""
    if not np.isnan(y).any() and not varies(y):
        return float(y[0]), 0.0
    unit = np.ptp(y)
    scaled = (y - y[0]) / unit
    mean = weights @ scaled  # Kang (2017), eq. 2.27
    variance = weights @ (scaled - mean) ** 2  # eq. 2.28, which is printed as the std
    return float(y[0] + unit * mean), float(unit * math.sqrt(variance)) if variance > 0 else math.nan


def _skew_error(u: Array, y: Array, weights: Array) -> float:
    """Return the rule's relative error in the std of exp(a + b·u), if that fits the response better than a plane."""
    one_sign = (y > 0).all() or (y < 0).all()
    if not (one_sign and varies(y) and np.isfinite(u).all()):
        return 0.0
    size = np.abs(y) / np.abs(y).max()
    basis = np.c_[np.ones(len(u)), u]
    plane, logs = np.linalg.lstsq(basis, np.c_[size, np.log(size)])[0].T
    lognormal = np.exp(basis @ logs)
    log_variance = logs[1:] @ logs[1:]
    plane_is_better = np.linalg.norm(lognormal - size) >= np.linalg.norm(basis @ plane - size)
    if plane_is_better or not _LOG_VARIANCES[0] < log_variance < _LOG_VARIANCES[1]:
        return 0.0
    exact = math.exp(logs[0] + log_variance / 2) * math.sqrt(math.expm1(log_variance))
    return float(np.nan_to_num(abs(_moments(lognormal, weights)[1] / exact - 1), nan=1.0))


@np.errstate(all="ignore")
def _input_errors(space: NormalSpace, x: Array, weights: Array) -> dict[str, float]:
    """Return the rule's error in each input's own mean or std, as a share of that std, or a correlation it invents."""
    laws = [space.inputs[name] for name in space.names]
    z = (x[:, space.columns] - [law.mean for law in laws]) / [law.std for law in laws]
    mean = weights @ z
    covariance = (z - mean).T * weights @ (z - mean)
    std = np.sqrt(np.maximum(np.diag(covariance), 0))
    correlated = np.isin(space.names, list(space.inputs.correlation))
    invented = np.abs(covariance - np.diag(np.diag(covariance)))
    invented[np.ix_(correlated, correlated)] = 0.0
    not_normal = np.array([not isinstance(law, Normal) or np.isfinite(law.support).any() for law in laws])
    errors = np.max([np.abs(mean), np.abs(std - 1), not_normal * invented.max(axis=1)], axis=0)
    return dict(zip(space.names, errors.tolist(), strict=True))
