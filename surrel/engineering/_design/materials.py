"""The strengths at which the safety formats run a model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from surrel.base import checks
from surrel.base.errors import SurrelError, shorten, suggestion, unknown
from surrel.engineering._design.formats import GLOBAL_FACTOR, safety_factor
from surrel.probability.distribution import Distribution
from surrel.probability.inputs import Inputs

#: By kind: the partial factor, and the share of the characteristic strength for the global resistance factor.
_KINDS = {"concrete": (1.5, 0.85), "steel": (1.15, 1.1)}
_KEYS = ("kind", "partial_factor", "characteristic", "in_situ")
_STRENGTH_FRACTILE = 0.05  # of an input that has no characteristic value of its own


class Material(NamedTuple):
    """One material's strength in each of the formats' runs, and its CoV."""

    design: float
    for_global_factor: float
    mean: float
    characteristic: float
    in_situ: float
    cov: float


def read_materials(materials: Any, inputs: Inputs) -> dict[str, Material]:
    if not isinstance(materials, Mapping) or not materials:
        raise SurrelError(f'materials must be like {{"fc": "concrete", "fy": "steel"}}, not {shorten(materials)}.')
    for name in materials:
        if name not in inputs:
            hint = suggestion(str(name).removesuffix("k"), inputs.names)  # fck is the characteristic value of fc
            raise SurrelError(f"Unknown input {shorten(name)} in materials. {hint}")
    return {name: _material(name, spec, inputs[name]) for name, spec in materials.items()}


def _material(name: str, spec: Any, law: Distribution) -> Material:
    spec = spec if isinstance(spec, Mapping) else {"kind": spec}
    for key in spec:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS, f"the material {name}")
    if not 0 < law.std < law.mean:
        raise SurrelError(f"The material {name} must be a random input with a positive mean and a CoV below 1.")
    kind = checks.choice("kind of material", spec["kind"], tuple(_KINDS)) if "kind" in spec else None
    if "partial_factor" in spec:
        factor = safety_factor(f"The partial factor of {name}", spec["partial_factor"])
        share = GLOBAL_FACTOR / factor
    elif kind:
        factor, share = _KINDS[kind]
    else:
        raise SurrelError(f'The material {name} needs a kind, "concrete" or "steel", or a partial_factor.')
    own = law.ppf(_STRENGTH_FRACTILE) if law.characteristic is None else law.characteristic
    value = checks.positive(f"The characteristic value of {name}", spec.get("characteristic", own))
    if value > law.mean:
        raise SurrelError(f"The characteristic value of {name} ({value:g}) is above its mean ({law.mean:g}).")
    in_situ = checks.between(f"in_situ of {name}, a share of the mean,", spec.get("in_situ", 1.0), 0, 2)
    return Material(value / factor, share * value, law.mean, value, in_situ * law.mean, law.std / law.mean)
