"""Problems that several test modules share."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import surrel as sr

ROOT = Path(__file__).parent.parent
WALL_RUNS = ROOT / "examples" / "wall" / "wall_runs.csv"
BENCHMARK = {p["name"]: p for p in json.loads((ROOT / "tests" / "data" / "reliability.json").read_text())}


def normals(*names):
    return sr.Inputs({name: sr.Normal(mean=0, std=1) for name in names})


def wall_inputs():
    return sr.Inputs({"fc": sr.LogNormal(mean=36.38, cov=0.15), "fy": sr.LogNormal(mean=480, std=19.2)})


def benchmark(name):
    problem = BENCHMARK[name]
    return sr.LimitState(problem["g"]), sr.Inputs(problem["inputs"]), problem["pf"]


class Counted:
    """A function of one (n, d) array that keeps every batch."""

    def __init__(self, function):
        self.function, self.batches = function, []

    def __call__(self, points):
        self.batches.append(points.copy())
        return self.function(points)

    @property
    def points(self):
        return np.vstack(self.batches)


def assert_covers(hits, level=0.95):
    """Fail if intervals held the truth so rarely that honest ones would do so once in a thousand times."""
    assert sum(hits) >= stats.binom.ppf(0.001, len(hits), level), f"{sum(hits)} of {len(hits)}"
