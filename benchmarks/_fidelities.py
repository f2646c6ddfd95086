"""Jobs with a coarse model beside the fine one. It takes the same inputs and returns the same outputs."""

from collections.abc import Callable
from typing import NamedTuple

import _jobs
import numpy as np
from _jobs import Array, Job, Outputs, normal


class Pair(NamedTuple):
    """A job and its coarse model, which is "close" to the fine one, "useless", or "lacks a mode"."""

    job: Job
    coarse: Callable[..., Outputs]
    kind: str = "close"


def girder_meshes() -> Pair:
    """Two elements in place of six, which make the capacity 20% too high and the deflection 2% too low."""
    import _girder  # needs OpenSeesPy

    return Pair(_girder.girder(), _girder.coarse_mesh)


def published_pair() -> Pair:
    """The multimodal example of mfEGRA (Chaudhuri, Marques and Willcox). The coarse model alone has pf 0.322."""

    def fine(a: Array, b: Array) -> Outputs:
        return {"margin": 2 + np.sin(2.5 * a) - (a**2 + 4) * (b - 1) / 20}

    def coarse(a: Array, b: Array) -> Outputs:
        return {"margin": fine(a, b)["margin"] - np.sin(5 * (a + b / 2) / 22 + 1.25)}

    return Pair(Job({"a": normal(1.5, 1), "b": normal(2.5, 1)}, fine, "margin", 0.031321), coarse)


def coarse_column() -> Pair:
    """Few elements make the column 5% too stiff, and put the integration point short of the greatest moment."""
    job = _jobs.imperfect_column()

    def coarse(N: Array, E: Array, bow: Array, e: Array, A: Array) -> Outputs:
        return job.model(N, 1.05 * E, 0.92 * bow, 0.96 * e, A)

    return Pair(job, coarse)


def coarse_footbridge() -> Pair:
    """Few elements make the frequency about 0.5% too high, and the modal mass 3%."""
    job = _jobs.footbridge()

    def coarse(f: Array, pace: Array, zeta: Array, m: Array) -> Outputs:
        return job.model(f * (1 + 0.005 * (f / 2.55) ** 2), pace, zeta, 1.03 * m)

    return Pair(job, coarse)


def coarse_frame() -> Pair:
    """Hinges form at integration points beside the joints, so each mechanism is too strong by its own 2 to 7%."""
    job = _jobs.plastic_frame()

    def coarse(M1: Array, M2: Array, M3: Array, M4: Array, M5: Array, H: Array, V: Array) -> Outputs:
        return job.model(1.07 * M1, 1.04 * M2, 1.02 * M3, 1.04 * M4, 1.07 * M5, H, V)

    return Pair(job, coarse)


def useless_for_girder() -> Pair:
    """Outputs of about the right size that have nothing to do with the girder's."""
    import _girder  # needs OpenSeesPy

    def coarse(fc: float, fy: float, ft: float, kE: float, d: float, As: float, G: float) -> Outputs:
        wave = np.sin(fc / 5 + 2 * ft) + np.cos(9 * kE) * np.cos((d - 1100) / 20)
        deflection = 16 + 2 * np.cos((fy - 543) / 25) * np.cos((As - 8000) / 200) + np.cos((G - 31.5) / 2)
        return {"Pu": 1070 + 70 * wave, "w300": deflection, "w": deflection * _girder.TEST_LOADS / 300}

    return Pair(_girder.girder(), coarse, "useless")


def useless_for_column() -> Pair:
    """A stress of about the right size that has nothing to do with the column's."""

    def coarse(N: Array, E: Array, bow: Array, e: Array, A: Array) -> Outputs:
        wave = np.sin((E - 210e3) / 7e3 + (bow - e) / 12) + np.cos((N - 520) / 70) * np.sin((A - 5380) / 150)
        return {"stress": 150 + 35 * wave}

    return Pair(_jobs.imperfect_column(), coarse, "useless")


def frame_without_combined_mechanism() -> Pair:
    """The coarse model is exact for the beam and sway mechanisms, and does not know the combined one."""

    def coarse(M1: Array, M2: Array, M3: Array, M4: Array, M5: Array, H: Array, V: Array) -> Outputs:
        sway = (M1 + M2 + M4 + M5) / (5 * H)
        beam = (M2 + 2 * M3 + M4) / (5 * V)
        return {"factor": np.minimum(sway, beam)}

    return Pair(_jobs.plastic_frame(), coarse, "lacks a mode")


PAIRS = [
    girder_meshes,
    published_pair,
    coarse_column,
    coarse_footbridge,
    coarse_frame,
    useless_for_girder,
    useless_for_column,
    frame_without_combined_mechanism,
]
