"""Half of a 16 m RC T-girder under a point load at midspan, in OpenSees fibre beams. N, mm and MPa; loads in kN.

The model takes one point at a time. Each reference β is from sampling a cubic fit to 1,200 runs of the fine mesh.
"""

import numpy as np
import openseespy.opensees as ops
from _jobs import Distribution, Job, Outputs, gumbel, lognormal, normal
from scipy.special import ndtr

SPAN, DEPTH, WEB, FLANGE, SLAB = 16000.0, 1200.0, 450.0, 1800.0, 200.0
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


def build(fc: float, fy: float, ft: float, kE: float, d: float, As: float, elements: int) -> None:
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    for i in range(elements + 1):
        ops.node(i + 1, i * SPAN / 2 / elements, 0.0)
    ops.fix(1, 0, 1, 0)
    ops.fix(elements + 1, 1, 0, 1)
    modulus = kE * 22000 * (fc / 10) ** 0.3
    peak = 2 * fc / modulus
    strains = -1.0, -peak, -peak / 2, -peak / 5, 0.0, 0.3 * ft / modulus, 1.0
    stresses = -1.5 * fc, -fc, -0.75 * fc, -0.4 * fc, 0.0, 0.3 * ft, 0.3 * ft + 1
    ops.uniaxialMaterial("ElasticMultiLinear", 1, 0.0, "-strain", *strains, "-stress", *stresses)
    ops.uniaxialMaterial("Steel01", 2, fy, 200000.0, 0.005)
    ops.section("Fiber", 1)
    ops.patch("rect", 1, 10, 1, DEPTH / 2 - SLAB, -FLANGE / 2, DEPTH / 2, FLANGE / 2)
    ops.patch("rect", 1, 10, 1, -DEPTH / 2, -WEB / 2, DEPTH / 2 - SLAB, WEB / 2)
    ops.fiber(DEPTH / 2 - d, 0.0, As, 2)
    ops.geomTransf("Linear", 1)
    ops.beamIntegration("Legendre", 1, 1, 2)
    for i in range(elements):
        ops.element("dispBeamColumn", i + 1, i + 1, i + 2, 1, 1)


def analyse(fc: float, fy: float, ft: float, kE: float, d: float, As: float, G: float, elements: int) -> Outputs:
    """Return the capacity Pu, the deflection at 300 kN, and the deflections at the loads of a test."""
    build(fc, fy, ft, kE, d, As, elements)
    middle = elements + 1
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    ops.eleLoad("-ele", *range(1, middle), "-type", "-beamUniform", -G)
    ops.system("BandGeneral")
    ops.numberer("Plain")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-7, 50)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 0.2)
    ops.analysis("Static")
    failed = ops.analyze(5)
    ops.loadConst("-time", 0.0)
    start = ops.nodeDisp(middle, 2)
    ops.timeSeries("Linear", 2)
    ops.pattern("Plain", 2, 2)
    ops.load(middle, 0.0, -500.0, 0.0)
    deflections, loads, t = [0.0], [0.0], np.linspace(0, 1, 51)
    for step in np.diff(160 * (0.3 * t + 0.7 * t**2)):
        ops.integrator("DisplacementControl", middle, 2, -step)
        failed = failed or ops.analyze(1)
        deflections.append(start - ops.nodeDisp(middle, 2))
        loads.append(ops.getTime())
    loads = np.maximum.accumulate(loads) * (np.nan if failed else 1)
    return {"Pu": loads[-1], "w300": np.interp(300, loads, deflections), "w": np.interp(TEST_LOADS, loads, deflections)}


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
