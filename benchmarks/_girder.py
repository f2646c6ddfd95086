"""Jobs on the OpenSees girder of examples/girder.

The model takes one point at a time. Each reference β is from sampling a cubic fit to 1,200 runs of the fine mesh.
"""

import runpy
from pathlib import Path

import numpy as np
from _jobs import Distribution, Job, Outputs, gumbel, lognormal, normal
from scipy.special import ndtr

EXAMPLE = Path(__file__).parents[1] / "examples" / "girder"
_MODEL = runpy.run_path(str(EXAMPLE / "girder.py"))["girder"]
TEST_LOADS = np.linspace(10, 500, 50)

INPUTS = {
    "fc": lognormal(38.8, 0.15),
    "fy": lognormal(543.5, 0.05),
    "ft": lognormal(2.9, 0.3),
    "kE": lognormal(1, 0.15),
    "d": normal(1100, 15),
    "As": normal(8000, 160),
    "G": normal(31.5, 2.52),
}
CORRELATION = {("fc", "ft"): 0.6}
ULTIMATE_INPUTS = {"Q50": gumbel(483, 45 / 483), "thR": lognormal(1, 0.1), "thE": lognormal(1, 0.1)}
SERVICE_INPUTS = {"thw": lognormal(1, 0.15)}
ULTIMATE = "thR * Pu - thE * Q50"
SERVICE = "16000 / 700 - thw * w300"


def analyse(fc: float, fy: float, ft: float, kE: float, d: float, As: float, G: float, elements: int) -> Outputs:
    """Return the capacity Pu, the deflection at 300 kN, and the deflections at the loads of the test."""
    run = _MODEL(fc, fy, ft, kE, d, As, G, elements)
    return {"Pu": run["Pu"], "w300": run["w300"], "w": np.interp(TEST_LOADS, run["load"], run["w"])}


def fine_mesh(fc: float, fy: float, ft: float, kE: float, d: float, As: float, G: float) -> Outputs:
    return analyse(fc, fy, ft, kE, d, As, G, elements=6)


def coarse_mesh(fc: float, fy: float, ft: float, kE: float, d: float, As: float, G: float) -> Outputs:
    return analyse(fc, fy, ft, kE, d, As, G, elements=2)


def _job(other_inputs: dict[str, Distribution], g: str, beta: float) -> Job:
    return Job(INPUTS | other_inputs, fine_mesh, g, float(ndtr(-beta)), CORRELATION, vectorized=False)


def girder() -> Job:
    """The ultimate limit state under the traffic of 50 years."""
    return _job(ULTIMATE_INPUTS, ULTIMATE, beta=4.030)


def girder_in_service() -> Job:
    """The deflection under 300 kN."""
    return _job(SERVICE_INPUTS, SERVICE, beta=1.756)


def heavier_traffic() -> Job:
    """The ultimate limit state after a change of load."""
    return _job(ULTIMATE_INPUTS | {"Q50": gumbel(540, 45 / 540)}, ULTIMATE, beta=3.640)


def wider_model_factor() -> Job:
    """The ultimate limit state after a change of the model factor of the resistance."""
    return _job(ULTIMATE_INPUTS | {"thR": lognormal(1, 0.14)}, ULTIMATE, beta=3.658)
