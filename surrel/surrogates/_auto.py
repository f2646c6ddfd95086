"""The choice among the kinds of surrogate, by cross-validation on the same folds."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from surrel.core.checks import Array, Seed, generator
from surrel.core.errors import SurrelError
from surrel.core.inputs import as_inputs
from surrel.core.named import Outputs
from surrel.core.progress import Progress
from surrel.surrogates._base import Surrogate
from surrel.surrogates._chaos import PolynomialChaos
from surrel.surrogates._kriging import Kriging
from surrel.surrogates._neural import NeuralEnsemble
from surrel.surrogates._quadratic import QuadraticSurface
from surrel.surrogates._runs import Runs, finite_points, fold_numbers, outputs_for

_FOLDS = 5
_CLEARLY_BETTER = 0.9  # the ratio of errors at which a later kind replaces a simpler one
_EXACT = 1e-6  # of an output's standard deviation
_BEYOND_NETWORKS = 2e-3  # an error that small networks do not get below
_MOST_KRIGING_OUTPUTS = 20


def choose(inputs: Any, X: Any, y: Any, *, seed: Seed = None) -> Surrogate:
    """Return the kind of surrogate that best predicts runs it has not seen, fitted to all runs.

    Each kind, with its default options, is fitted five times, always without the same fifth of the runs. They are
    taken in the order quadratic, polynomial chaos, Kriging, neural ensemble, and a later one wins only if its
    error is a tenth lower. Over several outputs the errors are compared by their geometric mean.

    Parameters
    ----------
    inputs : Inputs
    X, y : array_like
        The runs, as for `fit`.
    seed : int, optional
        For the neural ensemble. The folds are always the same.

    Returns
    -------
    surrogate
        Its ``validation_.comparison`` has each kind's `q2` (the least over the outputs) and `error` (relative to
        the outputs' standard deviation), or a `note` on why it took no part: too few runs, no torch, or
        a simpler kind that is already more exact than it can be.

    Notes
    -----
    The runs judge the fit among them, not beyond them, where a design point often lies. Kriging takes no part
    with more than 20 outputs. Comparing costs six fits of each kind, so name the kind once you know it.
    """
    inputs = as_inputs(inputs)
    x = finite_points(X, inputs)
    runs = Runs(inputs, x, outputs_for(y, len(x)))
    generator(seed)
    kinds = [QuadraticSurface(inputs), PolynomialChaos(inputs), Kriging(inputs), NeuralEnsemble(inputs, seed)]
    rows: dict[str, dict[str, Any]] = {}
    with Progress("Comparing surrogates", len(kinds) * _FOLDS) as bar:
        for kind in kinds:
            least = min((row["error"] for row in rows.values() if row["error"]), default=np.inf)
            needless = least <= 1.01 * _EXACT or (isinstance(kind, NeuralEnsemble) and least < _BEYOND_NETWORKS)
            rows[kind._kind] = _no_score("Could not do better") if needless else _scored(kind, runs, bar)
    ranked: list[Surrogate] = []
    for kind in kinds:
        error = rows[kind._kind]["error"]
        leads = error is not None and error < _CLEARLY_BETTER * ((ranked and rows[ranked[0]._kind]["error"]) or np.inf)
        ranked.insert(0 if leads else len(ranked), kind)
    refusals = []
    for kind in ranked:
        try:
            fitted = kind.fit(X, y)._fitted
        except SurrelError as refusal:
            refusals.append(refusal)
            continue
        compared = replace(fitted, validation=replace(fitted.validation, comparison=rows))
        return kind._adopt(compared.with_warnings())
    raise refusals[1]  # that of the polynomial chaos, which needs the fewest runs


def check_plan(inputs: Any, n_runs: int, *, seed: Seed = None) -> None:
    """Raise, before any run is made, what `choose` would raise on this many distinct runs of the inputs."""
    generator(seed)
    try:
        QuadraticSurface(inputs)._check_plan(n_runs)
    except SurrelError:
        PolynomialChaos(inputs)._check_plan(n_runs)  # it takes any number of runs that the remaining kinds take


def _no_score(note: str) -> dict[str, Any]:
    return {"q2": None, "error": None, "note": note}


def _scored(kind: Surrogate, runs: Runs, bar: Progress) -> dict[str, Any]:
    """Return a kind's row of the comparison."""
    try:
        if isinstance(kind, Kriging) and len(runs.labels) > _MOST_KRIGING_OUTPUTS:
            raise SurrelError("Too many outputs")
        squares = (_held_out(kind, runs, bar) - runs.y) ** 2
        if not np.isfinite(squares[runs.ok]).all():
            raise SurrelError("Cannot predict some runs")
    except SurrelError as refusal:
        return _no_score(re.split(r"[:,] |\. ", str(refusal))[0])
    variances = np.nanvar(runs.y, axis=0)
    shares = np.nanmean(squares, axis=0) / np.where(variances > 0, variances, 1.0)
    varied = np.maximum(shares[variances > 0], _EXACT**2)
    error = np.exp(np.log(varied).mean() / 2) if varied.size else _EXACT
    return {"q2": float(1 - shares.max()), "error": float(error), "note": None}


def _held_out(kind: Surrogate, runs: Runs, bar: Progress) -> Array:
    predicted = np.full(runs.y.shape, np.nan)
    for fold in fold_numbers(len(runs.x), _FOLDS) == np.arange(min(_FOLDS, len(runs.x)))[:, None]:
        rest = Runs(runs.inputs, runs.x[~fold], Outputs(runs.y[~fold], runs.labels))
        kind._check(rest.plan)
        predicted[fold] = rest.centre + rest.scale * kind._predictor(rest).mean(runs.x[fold])
        bar.advance()
    return predicted
