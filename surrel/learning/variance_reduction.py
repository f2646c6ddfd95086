"""The runs that remove the most of an emulator's error where it matters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from surrel.base.checks import Array


class Stakes(NamedTuple):
    """One process at the candidates.

    `correlation` is that of its errors, and `noise` its noise variance over theirs. `at_stake` is what its error at
    each costs, and `revealed` the chance that a run there shows it.
    """

    correlation: Array
    noise: Array
    at_stake: Array
    revealed: Array


def best_candidates(processes: Sequence[Stakes], count: int) -> tuple[list[int], float]:
    """Return up to `count` candidates and their gain, each the one that gains most once those before it are known.

    This is a cheap form of stepwise uncertainty reduction: Bect, Ginsbourger, Li, Picheny and Vazquez (2012),
    Statistics and Computing 22(3). A run at i removes the share cᵢⱼ² / (cᵢᵢ cⱼⱼ) of a process's variance at j, and so
    of what is at stake there.
    """
    n = len(processes[0].at_stake)
    covariances = [process.correlation.copy() for process in processes]
    chosen: list[int] = []
    total = 0.0
    for _ in range(min(count, n)):
        run_variances = [np.maximum(c.diagonal(), 0) + p.noise for p, c in zip(processes, covariances, strict=True)]
        gains = np.zeros(n)
        for process, covariance, run_variance in zip(processes, covariances, run_variances, strict=True):
            gains += process.revealed * (covariance**2 @ process.at_stake) / run_variance
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)
        total += gains[best]
        for process, covariance, run_variance in zip(processes, covariances, run_variances, strict=True):
            column = covariance[best].copy()
            covariance -= np.outer(column, process.revealed[best] * column / run_variance[best])
            np.clip(covariance, -1, 1, out=covariance)  # round-off grows from run to run in a matrix that is indefinite
    return chosen, float(total)


def correlation_root(correlation: Array) -> Array:
    """Return a lower factor of a matrix that round-off may have left indefinite."""
    for jitter in (1e-6, 1e-4, 1e-2):
        factor, is_indefinite = lapack.dpotrf(correlation + jitter * np.eye(len(correlation)), lower=True)
        if not is_indefinite:
            return factor
    return np.ones_like(correlation) / np.sqrt(len(correlation))  # all errors alike, which cancel least
