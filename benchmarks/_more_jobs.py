"""Jobs of other mechanical kinds than those of `_jobs`, which were in view while `assess` was developed.

Each `pf` is from importance sampling on the true model, to a coefficient of variation of 0.5%. The sampling density
was a mixture of normals centred on clusters of failures, with a tenth of the points drawn from a widened density of
the inputs. Crude Monte Carlo confirmed each within its own error.
"""

import numpy as np
from _jobs import Array, Job, Outputs, by_name, gumbel, lognormal, normal, standard_normals
from scipy.special import ndtri


def solver_noise(*values: Array) -> Array:
    """Return standard normal noise that is equal for equal inputs, and unrelated for any others."""
    state = np.zeros(np.size(values[0]), dtype=np.uint64)
    for value in values:
        state ^= np.ascontiguousarray(value, dtype=float).view(np.uint64)
        for _ in range(2):
            state *= np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(32)
    uniform = ((state >> np.uint64(12)) + 0.5) / 2**52
    return ndtri(uniform).reshape(np.shape(values[0]))


def strip_footing() -> Job:
    """Bearing capacity of a strip footing, in kN/m: a smooth resistance with correlated inputs."""
    width, depth = 2.0, 1.0

    def model(c: Array, phi: Array, gamma: Array) -> Outputs:
        friction = np.tan(np.radians(phi))
        Nq = np.exp(np.pi * friction) * np.tan(np.radians(45 + phi / 2)) ** 2
        Nc = (Nq - 1) / friction
        Ngamma = 2 * (Nq - 1) * friction
        return {"R": width * (c * Nc + gamma * depth * Nq + gamma * width * Ngamma / 2)}

    soil = {"c": lognormal(12, 0.3), "phi": lognormal(30, 0.08), "gamma": normal(19, 1)}
    loads = {"G": normal(480, 48), "Q": gumbel(200, 0.3), "theta": lognormal(1, 0.12)}
    correlation = {("c", "phi"): -0.5, ("phi", "gamma"): 0.4}
    return Job(soil | loads, model, "theta * R - G - Q", 1.887e-5, correlation)


def driven_pile() -> Job:
    """A pile in sand, in kN: the sum of a curve of shaft friction, and a base resistance that is capped."""
    diameter, length, segments = 0.6, 20.0, 40
    depth = (np.arange(segments) + 0.5) * length / segments
    most_friction, most_bearing = 80.0, 5000.0

    def model(K: Array, upper: Array, lower: Array, gamma: Array, boundary: Array) -> Outputs:
        in_lower_layer = (1 + np.tanh(depth - boundary[:, None])) / 2
        phi = upper[:, None] + (lower - upper)[:, None] * in_lower_layer
        friction = (K * gamma)[:, None] * depth * np.tan(np.radians(0.75 * phi))
        shaft = np.minimum(friction, most_friction) * np.pi * diameter * length / segments
        Nq = np.exp(np.pi * np.tan(np.radians(lower))) * np.tan(np.radians(45 + lower / 2)) ** 2
        bearing = np.minimum(Nq * gamma * length, most_bearing)
        return {"shaft": shaft, "base": bearing * np.pi * diameter**2 / 4}

    soil = {"K": lognormal(0.9, 0.2), "upper": normal(29, 2.5), "lower": normal(35, 2.5), "gamma": normal(10, 0.6)}
    layers = {"boundary": normal(9, 1.5)}
    loads = {"F": gumbel(1400, 0.12), "thS": lognormal(1, 0.15), "thB": lognormal(1, 0.15)}
    return Job(soil | layers | loads, model, "thS * sum(shaft) + thB * base - F", 6.005e-4)


def steel_in_fire() -> Job:
    """Minutes of standard fire that an insulated beam survives, in steps of 5: a staircase with no load beside it."""

    def model(thickness: Array, conductivity: Array, fy: Array, moment: Array) -> Outputs:
        use = np.clip(moment / (1.3 * fy), 0.02, 0.99)
        critical = 39.19 * np.log(1 / (0.9674 * use**3.833) - 1) + 482
        insulation = thickness / 1e3 / conductivity / 160
        minutes = 40 * (critical - 140) * insulation**0.77
        return {"minutes": 5 * np.floor(minutes / 5)}

    board = {"thickness": normal(21, 1.5), "conductivity": lognormal(0.12, 0.15)}
    beam = {"fy": lognormal(390, 0.07), "moment": gumbel(210, 0.15)}
    return Job(board | beam, model, "minutes - 59", 2.230e-4)


def cracked_flange() -> Job:
    """Capacity of a cracked tension flange, in kN, which drops where it fractures before it yields."""
    width, thickness = 400.0, 30.0

    def model(fy: Array, a: Array, K20: Array, T: Array) -> Outputs:
        toughness = 25 + K20 * np.exp(0.019 * (T - 20))
        fracture_stress = toughness / (1.12 * np.sqrt(np.pi * a / 1e3))
        stress = np.where(fracture_stress < fy, 0.7 * fracture_stress, 1.15 * fy)
        return {"capacity": stress * (width - a) * thickness / 1e3}

    flange = {"fy": lognormal(390, 0.06), "a": lognormal(9, 0.35), "K20": lognormal(190, 0.2), "T": normal(-5, 8)}
    loads = {"N": gumbel(2750, 0.12), "theta": lognormal(1, 0.05)}
    return Job(flange | loads, model, "theta * capacity - N", 1.402e-3)


def timber_dowel() -> Job:
    """A dowel in single shear between two timbers, in kN: the least of Johansen's six modes."""
    d = 12.0

    def model(rho1: Array, rho2: Array, fu: Array, t1: Array, t2: Array) -> Outputs:
        embedment = 0.082 * (1 - 0.01 * d) * rho1
        b = rho2 / rho1
        r = t2 / t1
        first = embedment * t1 * d
        second = embedment * t2 * d
        moment = 0.3 * fu * d**2.6
        rotation = np.sqrt(b + 2 * b**2 * (1 + r + r**2) + b**3 * r**2) - b * (1 + r)
        hinge_in_second = np.sqrt(2 * b * (1 + b) + 4 * b * (2 + b) * moment / (first * t1)) - b
        hinge_in_first = np.sqrt(2 * b**2 * (1 + b) + 4 * b * (1 + 2 * b) * moment / (second * t2)) - b
        modes = [
            first,
            b * second,
            first * rotation / (1 + b),
            1.05 * first * hinge_in_second / (2 + b),
            1.05 * second * hinge_in_first / (1 + 2 * b),
            1.15 * np.sqrt(4 * b / (1 + b) * moment * embedment * d),
        ]
        return {"R": np.min(modes, axis=0) / 1e3}

    timber = {"rho1": lognormal(420, 0.14), "rho2": lognormal(420, 0.14), "t1": normal(58, 4), "t2": normal(58, 4)}
    dowel = {"fu": lognormal(450, 0.1)}
    loads = {"G": normal(2.6, 0.2), "Q": gumbel(2.0, 0.2), "theta": lognormal(1, 0.06)}
    return Job(timber | dowel | loads, model, "theta * R - G - Q", 1.509e-4)


def tubular_brace() -> Job:
    """A corroded jacket brace, in kN and kNm: two resistances in an interaction formula, each with 1% of noise."""
    diameter, length = 600.0, 18000.0

    def model(fy: Array, E: Array, t: Array, loss: Array, k: Array) -> Outputs:
        wall = np.maximum(t - loss, 2.0)
        area = np.pi * (diameter - wall) * wall
        gyration = (diameter - wall) / np.sqrt(8)
        slenderness = k * length / (np.pi * gyration) * np.sqrt(fy / E)
        phi = (1 + 0.21 * (slenderness - 0.2) + slenderness**2) / 2
        buckling = area * fy / (phi + np.sqrt(phi**2 - slenderness**2)) / 1e3
        local_buckling = 0.94 - 0.76 * fy * diameter / (E * wall)
        bending = local_buckling * fy * (diameter - wall) ** 2 * wall / 1e6
        return {
            "Nr": buckling * (1 + 0.01 * solver_noise(fy, E, t, loss, k)),
            "Mr": bending * (1 + 0.01 * solver_noise(k, loss, t, E, fy)),
        }

    steel = {"fy": lognormal(390, 0.07), "E": lognormal(210e3, 0.04)}
    tube = {"t": normal(16, 0.5), "loss": lognormal(2, 0.4), "k": normal(0.75, 0.06)}
    loads = {"N": gumbel(2800, 0.2), "M": gumbel(450, 0.25)}
    return Job(steel | tube | loads, model, "1 - (N / Nr)**1.3 - M / Mr", 4.875e-3)


def braced_excavation() -> Job:
    """Deflection of the wall of an excavation in clay, in mm. Where the base heaves there is no solution."""
    depth = 10.0

    def model(su: Array, gamma: Array, surcharge: Array, Es: Array, struts: Array) -> Outputs:
        heave_factor = 6.2 * su / (gamma * depth + surcharge)
        deflection = 42 * (30 / Es) ** 0.6 * (200 / struts) ** 0.3 * (1.5 / heave_factor) ** 0.7
        return {"deflection": np.where(heave_factor < 1, np.nan, deflection)}

    clay = {"su": lognormal(54, 0.16), "gamma": normal(18, 0.7), "Es": lognormal(30, 0.3)}
    works = {"surcharge": gumbel(15, 0.3), "struts": lognormal(200, 0.2), "theta": lognormal(1, 0.15)}
    return Job(clay | works, model, "90 - theta * deflection", 1.527e-3, failed_runs="collapse")


def blast_wall() -> Job:
    """An elastic-plastic oscillator under a blast wave. The model gives 150 steps of its displacement, in mm."""
    steps, dt = 150, 1e-3

    def model(m: Array, k: Array, Ry: Array, peak: Array, duration: Array) -> Outputs:
        u = np.zeros((steps + 1, len(m)))
        velocity = np.zeros(len(m))
        resistance = np.zeros(len(m))
        damping = 2 * 0.03 * np.sqrt(k * m)
        for step in range(steps):
            phase = (step + 0.5) * dt / duration
            force = peak * (1 - phase) * np.exp(-1.5 * phase)
            velocity = velocity + dt * (force - resistance - damping * velocity) / m
            resistance = np.clip(resistance + k * dt * velocity, -Ry, Ry)
            u[step + 1] = u[step] + dt * velocity
        return {"u": 1e3 * u[1:].T}

    wall = {"m": normal(1, 0.05), "k": lognormal(12e3, 0.15), "Ry": lognormal(130, 0.1)}
    blast = {"peak": lognormal(250, 0.2), "duration": lognormal(0.025, 0.15)}
    return Job(wall | blast | {"limit": lognormal(50, 0.15)}, model, "limit - max(abs(u))", 2.090e-3)


def buried_pipeline(points: int = 600) -> Job:
    """A pipeline on ground that settles unevenly, in MPa: two long fields, with the pressure inside the reduction."""
    length, terms = 120.0, 6
    x = np.linspace(0, length, points)
    waves = np.pi * np.arange(1, terms + 1) / length
    shapes = np.sin(waves[:, None] * x)
    amplitudes = 0.22 / np.arange(1, terms + 1) ** 1.2
    settlements = standard_normals(terms)

    def stresses(values: Array) -> Outputs:
        xi = values[:, :terms]
        soil, t, loss, place = values[:, terms:].T[:, :, None]
        stiffness = 210e3 * np.pi * 0.4**3 * t / 1e3
        followed = amplitudes * xi / (1 + stiffness * waves**4 / soil)
        curvature = (followed * waves**2) @ shapes
        wall = t * (1 - loss * np.exp(-(((x - place) / 15) ** 2)))
        return {"bending": 210e3 * 0.4 * curvature * t / wall, "axial": 200 / wall}

    pipe = {"soil": lognormal(0.5, 0.4), "t": normal(12, 0.4), "loss": normal(0.2, 0.05), "place": normal(60, 10)}
    model = by_name(settlements | pipe, stresses)
    loads = {"p": gumbel(8, 0.1), "fy": lognormal(480, 0.06)}
    return Job(settlements | pipe | loads, model, "fy - max(p * axial + abs(bending))", 1.080e-4)


TUNING = [
    strip_footing,
    driven_pile,
    steel_in_fire,
    cracked_flange,
    timber_dowel,
    tubular_brace,
    braced_excavation,
    blast_wall,
    buried_pipeline,
]
