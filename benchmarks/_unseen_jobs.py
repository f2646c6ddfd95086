"""Jobs of yet other mechanical kinds, which were written apart from `assess` and not in view during its development.

Each `pf` is from importance sampling on the true model, as in `_more_jobs`, to a coefficient of variation of 0.5%,
or up to 1.2% where there are over 20 inputs.
"""

import numpy as np
from _jobs import Array, Job, Outputs, by_name, field_modes, gumbel, lognormal, normal, standard_normals


def lateral_torsional_buckling() -> Job:
    """Bending resistance of an unbraced I-beam, in kNm: a smooth resistance."""
    span, depth, width = 6000.0, 400.0, 180.0

    def model(fy: Array, E: Array, tf: Array, tw: Array, imperfection: Array, k: Array) -> Outputs:
        weak_inertia = tf * width**3 / 6
        torsion_constant = (2 * width * tf**3 + depth * tw**3) / 3
        euler = np.pi**2 * E * weak_inertia / (k * span) ** 2
        critical = 1.13 * euler * np.sqrt((depth - tf) ** 2 / 4 + E / 2.6 * torsion_constant / euler)
        plastic = fy * (width * tf * (depth - tf) + tw * (depth - 2 * tf) ** 2 / 4)
        slenderness = np.sqrt(plastic / critical)
        phi = (1 + imperfection * (slenderness - 0.2) + slenderness**2) / 2
        return {"Mb": plastic / (phi + np.sqrt(phi**2 - slenderness**2)) / 1e6}

    steel = {"fy": lognormal(390, 0.07), "E": lognormal(210e3, 0.04), "tf": normal(13.5, 0.6), "tw": normal(8.6, 0.4)}
    member = {"imperfection": lognormal(0.2, 0.5), "k": lognormal(0.85, 0.08)}
    loads = {"G": normal(62, 6), "Q": gumbel(48, 0.3), "theta": lognormal(1.05, 0.07)}
    return Job(steel | member | loads, model, "theta * Mb - G - Q", 1.237e-4)


def tuned_mass_damper() -> Job:
    """Frequency response of a chimney with a damper, which may be tuned too high or too low: a curve with two peaks."""
    forcing = np.linspace(0.6, 1.4, 161)

    def model(f: Array, fd: Array, zeta: Array, zeta_d: Array, mass_ratio: Array) -> Outputs:
        f, fd, zeta, zeta_d, mass_ratio = (value[:, None] for value in (f, fd, zeta, zeta_d, mass_ratio))
        link = fd**2 + 2j * zeta_d * fd * forcing
        damper = mass_ratio * forcing**2 * link / (link - forcing**2)
        return {"response": 1 / abs(f**2 - forcing**2 + 2j * zeta * f * forcing - damper)}

    chimney = {"f": lognormal(1, 0.04), "zeta": lognormal(0.008, 0.3)}
    damper = {"fd": normal(0.97, 0.025), "zeta_d": lognormal(0.1, 0.2), "mass_ratio": normal(0.03, 0.002)}
    return Job(chimney | damper | {"lift": lognormal(1, 0.12)}, model, "27 - lift * max(response)", 1.921e-3)


def layered_slope() -> Job:
    """Safety factors of 48 slip circles through a slope on three layers of clay: shallow and deep modes compete."""
    height, run = 8.0, 16.0
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)[1:-1]
    resisting, driving, loaded = [], [], []
    for centre in (5.0, 8.0, 11.0):
        for level in (12.0, 16.0):
            for bottom in np.linspace(0.0, -7.0, 8):
                radius = level - bottom
                x = centre + radius * np.sin(angles)
                y = level - radius * np.cos(angles)
                cover = np.maximum(np.clip(x * height / run, 0, height) - y, 0)
                arc = radius * (angles[1] - angles[0]) * (cover > 0)
                layer = np.digitize(-y, [0.001, 3.501])
                lever = arc * np.cos(angles) * (x - centre)
                resisting.append(radius * np.bincount(layer, arc, minlength=3))
                driving.append(cover @ lever)
                loaded.append((x > run) @ lever)
    resisting, driving, loaded = np.array(resisting), np.array(driving), np.array(loaded)

    def model(su1: Array, su2: Array, su3: Array, gamma: Array, q: Array) -> Outputs:
        strengths = np.column_stack([su1, su2, su3])
        return {"factors": strengths @ resisting.T / (gamma[:, None] * driving + q[:, None] * loaded)}

    clay = {
        "su1": lognormal(52, 0.25),
        "su2": lognormal(46, 0.22),
        "su3": lognormal(50, 0.28),
        "gamma": normal(19, 0.8),
    }
    loads = {"q": gumbel(12, 0.3), "theta": lognormal(1, 0.05)}
    return Job(clay | loads, model, "theta * min(factors) - 1", 1.244e-3)


def stay_cable() -> Job:
    """Strength of six brittle strands that share a load equally (Daniels' system), in kN: many kinks."""
    strands = {f"s{i}": lognormal(260, 0.14) for i in range(6)}
    survivors = np.arange(len(strands), 0, -1)
    model = by_name(strands, lambda strengths: {"R": (np.sort(strengths, axis=1) * survivors).max(axis=1)})
    return Job(strands | {"G": normal(600, 40), "Q": gumbel(230, 0.25)}, model, "R - G - Q", 2.348e-4)


def closing_joint() -> Job:
    """Force on an abutment in summer, in kN: only the friction of the bearings until the joint closes."""

    def model(warming: Array, alpha: Array, gap: Array, backfill: Array, mu: Array) -> Outputs:
        overlap = np.maximum(0.09 * alpha * warming - gap, 0)
        passive = overlap / (1 / backfill + overlap / 4000)
        return {"force": 6000 * mu + passive}

    deck = {"warming": gumbel(28, 0.12), "alpha": normal(10.5, 0.8), "mu": lognormal(0.03, 0.25)}
    abutment = {"gap": normal(42, 4), "backfill": lognormal(250, 0.3), "R": lognormal(1300, 0.15)}
    return Job(deck | abutment, model, "R - force", 6.687e-4)


def slipping_splice() -> Job:
    """Movement of a preloaded splice, in mm, which jumps by the clearance of the holes when friction is overcome."""

    def model(F: Array, mu: Array, preload: Array, clearance: Array, k: Array) -> Outputs:
        friction = 16 * mu * preload
        bearing = clearance + (F - 0.8 * friction) / (0.5 * k)
        return {"movement": F / k + np.where(friction < F, bearing, 0)}

    splice = {"mu": lognormal(0.45, 0.14), "preload": normal(190, 14), "clearance": lognormal(1.6, 0.3)}
    member = {"F": gumbel(690, 0.16), "k": lognormal(1500, 0.15), "creep": lognormal(0.3, 0.3)}
    return Job(splice | member, model, "2.5 - movement - creep", 1.853e-3)


def rocking_wall() -> Job:
    """The last ground acceleration, in steps of 0.02 g, at which a masonry wall neither overturns nor slides."""
    height = 3.2

    def model(t: Array, fm: Array, roof: Array, density: Array, mu: Array) -> Outputs:
        weight = density * t * height
        vertical = weight + roof
        lever = t / 2 - vertical / (1700 * fm)
        overturning = 4 * (vertical + roof) * lever / (vertical * height)
        sliding = 0.8 * mu * vertical / (weight + 1.5 * roof)
        return {"capacity": 0.02 * np.floor(np.minimum(overturning, sliding) / 0.02)}

    wall = {"t": normal(0.38, 0.02), "fm": lognormal(2, 0.3), "density": normal(18, 1), "mu": lognormal(0.6, 0.15)}
    loads = {"roof": lognormal(18, 0.25), "pga": lognormal(0.11, 0.3), "theta": lognormal(1, 0.1)}
    return Job(wall | loads, model, "theta * capacity - pga", 4.326e-4)


def differential_settlement() -> Job:
    """Settlements of two footings under unit loads, on soil whose modulus is a lognormal field of 30 terms."""
    x = np.linspace(0, 24, 121)
    terms = standard_normals(30)
    modes = field_modes(x, 5.0, len(terms))
    influence = 1 / (1 + ((x[:, None] - [8, 16]) / 1.5) ** 2) ** 2
    influence /= influence.sum(axis=0)

    def settlements(xi: Array) -> Outputs:
        left, right = (np.exp(-0.3 * xi @ modes) @ influence).T
        return {"left": 20 * left, "right": 20 * right}

    loads = {"P1": lognormal(1, 0.1), "P2": lognormal(1, 0.1)}
    return Job(loads | terms, by_name(terms, settlements), "30 - abs(P1 * left - P2 * right)", 9.041e-4)


def wave_loaded_monopile() -> Job:
    """Base moment of a monopile in irregular waves of 12 components, in MNm: a history with quadratic drag."""
    frequencies = np.linspace(0.45, 1.1, 12)
    spectrum = frequencies**-5 * np.exp(-1.25 * (0.6 / frequencies) ** 4)
    amplitudes = np.tile(np.sqrt(spectrum / spectrum.sum()), 2)[:, None]
    phases = frequencies[:, None] * np.linspace(0, 20, 81)
    velocities = amplitudes * np.vstack([np.cos(phases), np.sin(phases)])
    accelerations = amplitudes * np.tile(frequencies, 2)[:, None] * np.vstack([-np.sin(phases), np.cos(phases)])
    terms = standard_normals(len(amplitudes))

    def moments(xi: Array) -> Outputs:
        velocity = 0.3 + xi @ velocities
        return {"M": 1.2 * velocity * abs(velocity) + 9 * xi @ accelerations}

    others = {"wind": gumbel(10, 0.15), "R": lognormal(45, 0.08)}
    return Job(others | terms, by_name(terms, moments), "R - wind - max(M)", 4.035e-4)


UNSEEN = [
    lateral_torsional_buckling,
    tuned_mass_damper,
    layered_slope,
    stay_cable,
    closing_joint,
    slipping_splice,
    rocking_wall,
    differential_settlement,
    wave_loaded_monopile,
]
