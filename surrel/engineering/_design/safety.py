"""All safety formats on one model, and the reliability that each design resistance really has."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from surrel.base import checks
from surrel.base.checks import Array, Seed
from surrel.base.display import Table
from surrel.base.error_sources import ErrorSource
from surrel.base.errors import SurrelError, listing, shorten
from surrel.base.results import DETAIL, Result
from surrel.engineering._design import formats
from surrel.engineering._design.comparison import RESISTANCE, FormatComparison, FormatReliability
from surrel.engineering._design.formats import DesignResistance
from surrel.engineering._design.materials import Material, read_materials
from surrel.engineering.verdict import label
from surrel.models.shared_runs import SharedRuns
from surrel.probability.cases import refuse_steps
from surrel.probability.inputs import Inputs

_NAMES = ("partial_factors", "global_resistance", "ecov", "schlune")
_ONE_LOGNORMAL_MODE = ErrorSource(
    "assumption", "a lognormal resistance with one failure mode", remedy="Measure its effect with compare."
)


class SafetyFormatsResult(Result):
    """The result of `safety_formats`. The dicts are by format.

    Attributes
    ----------
    mean_resistance : float
        The resistance at the inputs' means.
    required_beta : float
        α·β. The design resistance is held against a load that is at its design value, so this, and not β, is
        what it must reach.
    design_resistance : dict
    beta_inputs : dict
        FORM's β of a resistance below the design resistance, from the scatter of the inputs alone.
    beta_total, beta_total_range : dict
        The same with the in-situ strengths and the uncertainty of model and geometry; and on a surrogate, the
        range that its error allows.
    verdict : dict
        `beta_total` against `required_beta`: "met", "not met" or "too uncertain to tell". On a cheap model it is
        by sampling.
    provisional, verdict_reason : dict
        As `provisional` and `reason` of a `Target`'s verdict. `error_sources` has all that the verdicts rest on.
    details, design_points : dict
        Each format's own figures, and the design point behind `beta_total`.
    """

    method: ClassVar[str] = "safety_formats"
    title: ClassVar[str] = "Safety formats"
    mean_resistance: float
    required_beta: float
    model_mean: float
    model_cov: float
    geometry_cov: float
    design_resistance: dict[str, float]
    beta_inputs: dict[str, float]
    beta_total: dict[str, float]
    verdict: dict[str, str]
    provisional: dict[str, bool] = field(default_factory=dict, metadata=DETAIL)
    verdict_reason: dict[str, str] = field(default_factory=dict, metadata=DETAIL)
    beta_total_range: dict[str, tuple[float, float] | None] = field(metadata=DETAIL)
    details: dict[str, DesignResistance] = field(metadata=DETAIL)
    design_points: dict[str, dict[str, float] | None] = field(metadata=DETAIL)

    def _own_errors(self) -> Iterator[ErrorSource]:
        if not self.verdict:
            yield _ONE_LOGNORMAL_MODE

    def _tables(self) -> list[Table]:
        labels = {name: label(verdict, self.provisional.get(name, False)) for name, verdict in self.verdict.items()}
        return Result._tables(replace(self, verdict=labels))

    def _notes(self) -> tuple[str, ...]:
        provisional = [name for name, marked in self.provisional.items() if marked]
        return (*self.warnings, *(f"{name}: {self.verdict_reason[name]}" for name in provisional))


def safety_formats(
    model: Any,
    inputs: Inputs,
    *,
    materials: Mapping[str, Any],
    model_mean: float = 1.0,
    model_cov: float = 0.05,
    geometry_cov: float = 0.05,
    alpha: float = formats.ALPHA,
    beta: float = formats.BETA,
    gamma_rd: float = formats.GAMMA_RD,
    given: Mapping[str, float] | None = None,
    compare: bool = True,
    output: str | None = None,
    seed: Seed = None,
) -> SafetyFormatsResult:
    """Run a model for the partial factor, global resistance, ECOV and Schlune formats, and compare their β.

    Parameters
    ----------
    model
        The resistance itself, not a limit state.
    inputs : Inputs
        Those that are no material stay at their means in the formats, and are random in the comparison.
    materials : dict
        By input: "concrete" (partial factor 1.5), "steel" (1.15), or a dict with `kind` or `partial_factor`. It
        may add `characteristic`, by default the input's own or else the 5% fractile, and `in_situ`, the share of the
        strength that the structure has, by default 1. That enters Schlune's format and `beta_total`.
    model_mean, model_cov, geometry_cov : float
        As for `schlune`; they also enter `beta_total`, as one lognormal factor. The defaults are for a
        well-validated model. Set `geometry_cov` to 0 if the dimensions are among the inputs.
    alpha, beta, gamma_rd : float
        As for `ecov`. The partial and global factors do not follow them.
    given : dict, optional
        Further design resistances to compare, by any names, such as one from a hand calculation.
    compare : bool, default True
        False leaves out the β's, and so takes at most five runs and one more for each material.
    output : str, optional
        The model's output that is the resistance.
    seed : int, optional
        Taken as by every method. Nothing here is random.

    Returns
    -------
    SafetyFormatsResult
        Not converged if a format's run or a search failed.

    Notes
    -----
    The β's are FORM's, and on a slow model the verdicts are provisional. The comparison spends 320 runs on
    looking for other failure modes, as they are what defeats the formats.

    References
    ----------
    Hendriks, de Boer and Belletti (2017), Guidelines for nonlinear finite element analysis of concrete
    structures, Rijkswaterstaat report RTD 1016-1. Bhattarai (2017), Reliability analysis and safety assessments of
    structural wall with nonlinear finite element analyses, TU Delft.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"fy": sr.LogNormal(mean=550, cov=0.05)})
    >>> result = sr.engineering.safety_formats(lambda fy: 0.2 * fy, inputs, materials={"fy": "steel"}, compare=False)
    >>> round(result.design_resistance["partial_factors"], 1), round(result.design_resistance["ecov"], 1)
    (88.0, 89.0)
    """
    runs = SharedRuns(model, inputs, output=output, label=RESISTANCE)
    refuse_steps(runs.inputs, "safety_formats", used=runs.model.received)
    chosen = read_materials(materials, runs.inputs)
    required = formats.required_beta(alpha, beta)
    theta: dict[str, Any] = {
        "model_mean": checks.between("model_mean", model_mean, 0, 10),
        "model_cov": formats.fraction("model_cov", model_cov),
        "geometry_cov": formats.fraction("geometry_cov", geometry_cov),
    }
    own = _given(given)
    compare = checks.flag("compare", compare)
    ecov = partial(formats.ecov, alpha=alpha, beta=beta, gamma_rd=formats.safety_factor("gamma_rd", gamma_rd))
    mean, details, notes = _run_formats(runs, chosen, ecov, partial(formats.schlune, alpha=alpha, beta=beta, **theta))
    loads = {name: details[name].design_resistance if name in details else math.nan for name in _NAMES} | own
    comparison = FormatComparison(runs, required)
    if compare:
        in_situ = {name: material.in_situ / material.mean for name, material in chosen.items()}
        comparison.run(loads, in_situ, theta["model_mean"], math.hypot(model_cov, geometry_cov))
    rows = comparison.by_format.items()
    fields: dict[str, Any] = {key: {name: getattr(row, key) for name, row in rows} for key in FormatReliability._fields}
    notes += [f"{listing(names)}: {warning}" for warning, names in comparison.formats_by_warning.items()]
    return SafetyFormatsResult(
        mean_resistance=mean,
        required_beta=required,
        **theta,
        design_resistance=loads,
        details=details,
        **fields,
        _added_errors=tuple(dict.fromkeys(comparison.errors)),
        converged=len(details) == len(_NAMES) and comparison.converged,
        **runs.result_fields(*notes),
    )


def _given(given: Any) -> dict[str, float]:
    if given is not None and (not isinstance(given, Mapping) or given.keys() & set(_NAMES)):
        raise SurrelError(f"given must map names other than {listing(_NAMES)} to resistances, not {shorten(given)}.")
    return {str(name): checks.positive(f"{name} in given", value) for name, value in (given or {}).items()}


def _run_formats(
    runs: SharedRuns, materials: Mapping[str, Material], ecov: Callable[..., Any], schlune: Callable[..., Any]
) -> tuple[float, dict[str, DesignResistance], list[str]]:
    """Run all formats' points as one batch. Return the mean resistance, the formats that have theirs, and warnings."""
    columns = [runs.inputs.names.index(name) for name in materials]
    # A row for each of the four strengths and for the in-situ ones, and then one for each material lowered alone.
    *strengths, in_situ, covs = np.array(list(materials.values())).T
    table = np.vstack([*strengths, in_situ, in_situ * np.exp(-formats.STEP * np.diag(covs))])
    x = np.tile([runs.inputs[name].mean for name in runs.inputs], (len(table), 1))
    x[:, columns] = table
    r = _resistances(runs, x)
    makers: dict[str, tuple[Any, Callable[[], DesignResistance]]] = {
        "partial_factors": ([0], lambda: formats.divided("partial_factors", float(r[0]), 1.0)),
        "global_resistance": ([1], lambda: formats.global_resistance(resistance=r[1])),
        "ecov": ([2, 3], lambda: ecov(mean=r[2], characteristic=r[3])),
        "schlune": (slice(4, None), lambda: schlune(mean=r[4], reduced=r[5:], material_cov=covs)),
    }
    details, notes = {}, []
    for name, (rows, make) in makers.items():
        if not np.isfinite(r[rows]).all():
            notes.append(f"A run of {name} failed, so it has no design resistance.")
            continue
        details[name] = make()
        notes += [f"{name}: {note}" for note in details[name].warnings]
        if runs.model.surrogate is not None and runs.model.outside(x[rows]).any():
            notes.append(f"{name} needs the surrogate outside its runs. Run the model itself at those strengths.")
    return float(r[2]), details, notes


def _resistances(runs: SharedRuns, x: Array) -> Array:
    values = runs.run(x if len(runs.output_names) == 1 else x[:0])  # no run is spent if there are known to be several
    if values.shape[1] != 1:
        raise SurrelError(f"Choose the resistance with `output`, from {listing(runs.output_names)}.")
    if (values <= 0).any():
        raise SurrelError(
            f"The model gives {np.nanmin(values):.4g}, but the formats need a positive resistance. Give them the "
            "resistance itself, not a limit state."
        )
    return values[:, 0]
