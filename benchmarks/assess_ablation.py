"""Each mechanism of `assess` switched off in turn, on a problem that needs it.

python benchmarks/assess_ablation.py [--seeds 3] [--only NAME ...]
"""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.mechanisms import MECHANISMS, Mechanism

_BUDGET = 130  # for a mechanism that saves runs; a guard keeps the budget and the seeds of its test


def cell(mechanism: Mechanism, n_seeds: int, context: Any) -> str:
    """Return the median runs, or for a guard how often the analysis converged on a wrong pf."""
    seeds = mechanism.seeds if mechanism.is_guard else range(1, 1 + n_seeds)
    with context:
        results = [mechanism.assess(seed, None if mechanism.is_guard else _BUDGET) for seed in seeds]
    if mechanism.is_guard:
        return f"{sum(not mechanism.holds(result) for result in results)} of {len(results)} wrong"
    runs = np.median([result.n_runs if mechanism.holds(result) else np.inf for result in results])
    return f"over {_BUDGET} runs" if np.isinf(runs) else f"{runs:.0f} runs"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=list(MECHANISMS), choices=list(MECHANISMS))
    options = parser.parse_args()
    print("| mechanism | problem | with it | without |\n|---|---|---|---|")
    for name in options.only:
        mechanism = MECHANISMS[name]
        cells = [cell(mechanism, options.seeds, context) for context in (nullcontext(), mechanism.switch_off())]
        print(f"| {name} | {mechanism.problem.title} | {' | '.join(cells)} |", flush=True)
