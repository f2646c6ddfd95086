"""The kinds of surrogate: choosing among them by cross-validation on the same folds, and opening a saved one."""

import os
from dataclasses import replace
from typing import Any

from surrel.base.checks import Seed, generator
from surrel.base.errors import SurrelError
from surrel.base.progress import Progress
from surrel.probability.inputs import as_inputs
from surrel.surrogates import _storage
from surrel.surrogates._base import Surrogate, screened_runs
from surrel.surrogates._choosing.comparison import Trial
from surrel.surrogates._choosing.race import Race
from surrel.surrogates._gaussian_process.kriging import Kriging
from surrel.surrogates._logarithm import Log, check_log, forced_signs
from surrel.surrogates._neural.ensemble import NeuralEnsemble
from surrel.surrogates._polynomial.chaos import PolynomialChaos
from surrel.surrogates._polynomial.quadratic import QuadraticSurface
from surrel.surrogates._runs import Runs
from surrel.surrogates._validation import with_findings

#: By the name in study files and saved files.
KINDS: dict[str, type[Surrogate]] = {
    kind._kind: kind for kind in (QuadraticSurface, PolynomialChaos, Kriging, NeuralEnsemble)
}


def load(path: str | os.PathLike[str]) -> Surrogate:
    """Open a surrogate that `save` wrote, in this release or an earlier one.

    The file holds numbers and text only, so opening it runs no code from it, and needs no torch.

    Parameters
    ----------
    path : str or path
        The file, of at most 1 GiB.

    Returns
    -------
    surrogate
        Fitted, with the inputs, predictions, error and validation that it had when it was saved.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=3, std=1)})
    >>> sr.surrogates.QuadraticSurface(inputs).fit([1, 2, 3, 4], [1, 4, 9, 16]).save("square.surrogate")
    >>> sr.surrogates.load("square.surrogate").predict([2.5]).round(3)
    array([6.25])
    """
    kind, fitted = _storage.read(path, {name: kind._predictor_type for name, kind in KINDS.items()})
    try:
        surrogate = KINDS[kind](fitted.inputs, **fitted.options)
    except TypeError:
        raise SurrelError(f"{path} has options that need a newer surrel. Upgrade it.") from None
    return surrogate._adopt(fitted)


def choose(inputs: Any, X: Any, y: Any, *, seed: Seed = None, log: Log = None) -> Surrogate:
    """Return the kind of surrogate that best predicts runs it has not seen, fitted to all runs.

    Each kind, with its default options, predicts the same five folds of the runs from the others. They are taken in
    the order quadratic, polynomial chaos, Kriging, neural ensemble, and a later one wins only if its error is a tenth
    lower. Over several outputs the errors are compared by their geometric mean, in which a curve counts once.

    A kind is given up once it could not win even if it were exact on the remaining folds. The ensemble is trained
    only if short trainings of a few networks come near the leader.

    Parameters
    ----------
    inputs : Inputs
        The inputs of the runs.
    X, y : array_like
        The runs, as for `fit`.
    seed : int, optional
        For the neural ensemble. The folds are always the same.
    log : bool or list of str, optional
        Fit the logarithm of all outputs, of none, or of those listed. By default every kind tries it, the
        quadratic too. An output whose logarithm any kind takes is judged by its errors on both scales.

    Returns
    -------
    surrogate
        Its ``validation_.comparison`` has each kind's `q2` (the least over the outputs) and `error` (relative to
        the outputs' standard deviation), or a `note` on why it has none: it was given up, it has too few runs, there
        is no torch, or a simpler kind is already more exact than it can be.

    Notes
    -----
    The runs judge the fit among them, not beyond them, where a design point often lies. Kriging takes no part
    with more than 20 outputs, of which a curve counts as up to five. Networks that would win only at the end of their
    training are missed, so name the kind if you expect that.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=3, std=1), "b": sr.Normal(mean=2, std=0.5)})
    >>> x = inputs.sample(30, "lhs", seed=1)
    >>> sr.surrogates.choose(inputs, x, x[:, 0] ** 3 - 20 * x[:, 1]).validation_.kind
    'pce'
    """
    inputs = as_inputs(inputs)
    generator(seed)
    check_log(log)
    runs, findings = screened_runs(inputs, X, y)
    forced = None if log is None else forced_signs(log, runs)
    race = Race(runs, lambda kind: kind.fit(X, y), forced, ~with_findings(runs.labels, findings))
    simpler = [QuadraticSurface(inputs), PolynomialChaos(inputs), Kriging(inputs)]
    kinds = {kind._kind: kind for kind in [*simpler, NeuralEnsemble(inputs, seed, log=log)]}
    with Progress("Comparing surrogates", len(kinds)) as bar:
        for kind in kinds.values():
            race.enter(kind)
            bar.advance()
    refusals = {}
    for name in race.comparison.ranked():
        kind = kinds[name]
        try:
            if not hasattr(kind, "validation_"):  # the trial of an ensemble is its fit
                kind.log = _log_option(race.comparison.trials[name], runs) if log is None else log
                kind.fit(X, y)
        except SurrelError as refusal:
            refusals[name] = refusal
            continue
        validation = replace(kind.validation_, comparison=race.comparison.rows())
        return kind._adopt(replace(kind._fitted, validation=validation).with_warnings())
    raise refusals[PolynomialChaos._kind]  # which needs the fewest runs


def check_plan(inputs: Any, n_runs: int, *, seed: Seed = None, log: Log = None) -> None:
    """Raise, before any run is made, what `choose` would raise on this many distinct runs of the inputs."""
    generator(seed)
    check_log(log)
    try:
        QuadraticSurface(inputs)._check_plan(n_runs)
    except SurrelError:
        PolynomialChaos(inputs)._check_plan(n_runs)  # it takes any number of runs that the remaining kinds take


def _log_option(trial: Trial | str, runs: Runs) -> Log:
    """Return the option `log` that repeats a trial's logarithms; the default if it took none."""
    if isinstance(trial, str) or not trial.signs.any():
        return None
    if trial.signs.all():
        return True
    return [label for label, sign in zip(runs.labels, trial.signs, strict=True) if sign]
