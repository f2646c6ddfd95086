"""An RC cantilever of 0.4 × 0.4 × 1.6 m under 744 kN and a cyclic drift, in OpenSees. kN and m.

It follows the description of quoFEM's example qfem-0034: an elastic member with P-delta, on a hysteretic spring.
"""

import numpy as np
import openseespy.opensees as ops
from _jobs import Array

WIDTH, HEIGHT, AXIAL_LOAD, MODULUS = 0.4, 1.6, 744.0, 30e6
PRIORS = {"c": (0.05, 0.8), "Mp": (100, 500), "Mc": (100, 600)}
#: quoFEM's posterior from tempered MCMC with independent errors, as means and stds.
PUBLISHED = {"c": (0.249, 0.005), "Mp": (294.5, 4.5), "Mc": (457.4, 15.8)}


def forces(c: float, Mp: float, Mc: float, displacements: Array) -> Array:
    """Return the lateral force at each displacement of the top."""
    inertia = c * WIDTH**4 / 12
    stiffness = 30 * MODULUS * inertia / HEIGHT
    backbone = np.array([Mp, Mp / stiffness, Mc, 0.1, 0.1 * Mp, 0.2])
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    for node, height in enumerate([0.0, 0.0, HEIGHT], 1):
        ops.node(node, 0.0, height)
    ops.fix(1, 1, 1, 1)
    ops.fix(2, 1, 1, 0)
    ops.uniaxialMaterial("Hysteretic", 1, *backbone, *-backbone, 1.0, 1.0, 0.0, 0.0)
    ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 3)
    ops.geomTransf("PDelta", 1)
    ops.element("elasticBeamColumn", 2, 2, 3, WIDTH**2, 1.1 * MODULUS, inertia, 1)
    ops.timeSeries("Constant", 1)
    ops.pattern("Plain", 1, 1)
    ops.load(3, 0.0, -AXIAL_LOAD, 0.0)
    ops.system("BandGeneral")
    ops.numberer("Plain")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-10, 50)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 0.0)
    ops.analysis("Static")
    ops.analyze(1)
    ops.timeSeries("Linear", 2)
    ops.pattern("Plain", 2, 2)
    ops.load(3, 1.0, 0.0, 0.0)
    curve = np.full(len(displacements), np.nan)
    for k, step in enumerate(np.diff(displacements, prepend=0.0)):
        if step:
            ops.integrator("DisplacementControl", 3, 1, step)
            if ops.analyze(1):
                break
        curve[k] = ops.getTime()
    return curve
