"""A study whose runs differ in length, and whose posterior and updated β are known in closed form."""

from pathlib import Path

import numpy as np

from surrel.tables.writer import write_table

MODEL = """
import numpy as np

def beam(a, b):
    with open("calls.txt", "a") as file:
        print(a, b, file=file)
    load = np.linspace(0, 10 + b - a, int(20 + 30 * abs(a)))
    return {"load": load, "w": (3 + a) * load, "crack": 2 + b}
"""
HEAD = """
seed = 1
[inputs]
a = { dist = "normal", mean = 0, std = 0.5 }
b = { dist = "normal", mean = 0, std = 0.5 }
Q = { dist = "normal", mean = 8, std = 0.5 }
[measurements]
table = "test.csv"
along = "load"
std = 1
"""
FUNCTION = '[model]\nfunction = "model.py:beam"\nvectorized = false\nworkers = 0\n'
LIMIT_STATE = '[limit_state]\ng = "max(load) - Q"\n[target]\nbeta = 3\n'
CALIBRATE = '[[analysis]]\nmethod = "calibrate"\n'

LOADS = np.linspace(0.5, 4, 8)
READINGS = 2.5 * LOADS + np.random.default_rng(0).standard_normal(len(LOADS))
STD = (4 + LOADS @ LOADS) ** -0.5
MEAN = STD**2 * LOADS @ (READINGS - 3 * LOADS)
PRIOR_BETA, BETA = 2 / np.sqrt(0.75), (2 - MEAN) / np.sqrt(0.5 + STD**2)


def write_files():
    Path("model.py").write_text(MODEL)
    write_table("test.csv", {"load": LOADS, "w": READINGS})


def n_calls():
    return len(Path("calls.txt").read_text().splitlines()) if Path("calls.txt").exists() else 0


def write_runs(x, steps, name="runs.csv"):
    """Write the runs at (a, b), with a row for each load step or with the curve at the readings."""
    runs = []
    for a, b in x:
        load = np.linspace(0, 10 + b - a, int(5 + 10 * abs(a)))
        curves = (
            {"load": load, "w": (3 + a) * load} if steps else {f"w_{j + 1}": w for j, w in enumerate((3 + a) * LOADS)}
        )
        run = {"a": a, "b": b, "capacity": load[-1]} | curves
        runs.append(np.column_stack(np.broadcast_arrays(*run.values())))
    write_table(name, dict(zip(run, np.vstack(runs).T, strict=True)))
