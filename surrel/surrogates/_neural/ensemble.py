"""An ensemble of small neural networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from surrel.base.blocks import blocks
from surrel.base.checks import Array, Seed, count, generator
from surrel.base.errors import SurrelError, listing, shorten
from surrel.base.progress import Progress
from surrel.surrogates._base import Surrogate
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._logarithm import Log
from surrel.surrogates._neural.last_layers import with_outputs
from surrel.surrogates._neural.networks import Networks, Stack, run_stack
from surrel.surrogates._plan import Plan
from surrel.surrogates._predictor import Trained
from surrel.surrogates._runs import Runs, fold_masks, fold_numbers

_FOLDS = 5
_DECAYS = (1e-3, 3e-2, 1.0)  # against the sum of squared errors of the standardised outputs
_FLOOR = 0.5  # of the held-out error: the part that all networks are taken to share
_THIRD_WITHIN = 2.0  # a third candidate is kept if its error is under this many times the least
_ROUND_OFF = 1e-12  # keeps the error of a constant output above 0
_COMPONENTS = 3  # of each piece of a curve, on which the hidden layers are trained
_LEAST_RUNS = 8  # so that every network sees six
_MOST_LAYERS = 8
_MOST_WIDTH = 512
_MOST_ITERATIONS = 1_000_000
_VALUES_PER_RUN = 100  # about, while a run passes through the networks of one candidate


class NeuralEnsemble(Surrogate):
    """The mean of small tanh networks, the better ones among candidates of several shapes.

    Each shape is trained with three weight penalties on five folds of the runs. The two candidates with the least
    validation error are kept, with their five networks each, and a third if its error is under twice the least.

    Parameters
    ----------
    inputs : Inputs
        The names and order of the inputs. Their distributions play no part in the fit.
    seed : int, optional
        Equal seeds give equal networks, on one machine with one version and thread count of torch.
    shapes : list of lists of int, default ((8,), (24,), (12, 12))
        The candidates, each as the widths of its hidden layers.
    iterations : int, default 400
        The L-BFGS steps for each network. More may lower the error on a smooth response with many runs.
    log : bool or list of str, optional
        Fit the logarithm of all outputs, of none, or of those listed. By default it is taken for an output of one
        sign that spans a decade, if it halves the held-out error. Predictions are in the output's own units.

    Attributes
    ----------
    q2_, validation_, n_runs_, n_failed_runs_, output_names_, inputs_
        As for every surrogate. For Q², each fold is predicted by networks that were trained without it and were
        chosen by their error on the other folds.

    Notes
    -----
    Training needs torch (the extra ``nn``) and at least 8 runs; prediction needs neither. Networks follow kinks
    better than polynomials do, but are less exact on a smooth response, and turn linear beyond the runs. All
    outputs share the hidden layers, so fit unrelated outputs apart.

    References
    ----------
    Krogh and Vedelsby (1995), Neural network ensembles, cross validation, and active learning, Advances in
    Neural Information Processing Systems 7.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Uniform(lower=-1, upper=1)})
    >>> x = inputs.sample(60, "lhs", seed=1)
    >>> ensemble = sr.surrogates.NeuralEnsemble(inputs, seed=1, shapes=[[6]], iterations=150).fit(x, abs(x[:, 0]))
    >>> ensemble.predict([-0.5, 0.7]).round(1)
    array([0.5, 0.7])
    """

    _kind = "neural"
    _predictor_type = Networks

    def __init__(
        self,
        inputs: Any,
        seed: Seed = None,
        *,
        shapes: Sequence[Sequence[int]] = ((8,), (24,), (12, 12)),
        iterations: int = 400,
        log: Log = None,
    ) -> None:
        self.inputs = inputs
        self.seed = seed
        self.shapes = shapes
        self.iterations = iterations
        self.log = log

    def _check(self, plan: Plan) -> None:
        _checked_shapes(self.shapes)
        count("iterations", self.iterations, most=_MOST_ITERATIONS)
        generator(self.seed)
        plan.require(_LEAST_RUNS, "a neural ensemble", ", or use a quadratic surface")
        try:
            import torch  # noqa: F401
        except ImportError:
            raise SurrelError(
                'Training a neural ensemble needs torch, which the extra "nn" installs: pip install "surrel[nn]". '
                "A saved ensemble predicts without it."
            ) from None

    def _train(self, runs: Runs) -> Trained:
        coordinates = Coordinates.of_runs(runs)
        z = coordinates(runs.x).T
        targets = np.hstack([piece.components(runs.y, _COMPONENTS) for piece in runs.pieces])
        candidates = self._candidates(z, targets)
        unseen = [_unseen(stack, z) for stack in candidates]
        squares = np.nan_to_num((np.array(unseen) - targets) ** 2)
        folds = fold_masks(len(z), _FOLDS)
        best, *best_by_fold = (_best(squares[:, rows]) for rows in [slice(None), *~folds])
        for c in set(np.concatenate([best, *best_by_fold])) if runs.curves else ():
            candidates[c] = with_outputs(candidates[c], z, runs.y, ~folds, _DECAYS[c % len(_DECAYS)])
            unseen[c] = _unseen(candidates[c], z)
        held_out, variance = np.empty((2, *runs.y.shape))
        for fold, best_without in zip(folds, best_by_fold, strict=True):
            chosen = np.array([unseen[c][fold] for c in best_without])
            held_out[fold] = chosen.mean(axis=0)
            variance[fold] = chosen.var(axis=0, ddof=1)
        floor = _FLOOR * np.sqrt(np.nanmean((held_out - runs.y) ** 2, axis=0)) + _ROUND_OFF
        kept = [candidates[c] for c in best]
        widths = dict.fromkeys("×".join(str(layer.shape[2]) for layer in stack[1:-1]) for stack in kept)
        size = f"{len(kept) * _FOLDS} networks with hidden layers {listing(widths)}"
        spread = np.sqrt(floor**2 + variance)
        return Trained(Networks(coordinates, kept, floor), held_out, spread, runs.ok.sum(axis=0) - 1, size)

    def _candidates(self, z: Array, y: Array) -> list[Stack]:
        """Train a candidate for each shape and weight penalty. It has one network for each fold, trained without it."""
        from surrel.surrogates._neural.training import train

        shapes = _checked_shapes(self.shapes)
        steps = int(self.iterations)
        rng = generator(self.seed)
        used = np.tile(~fold_masks(len(z), _FOLDS), (len(_DECAYS), 1))
        candidates = []
        with Progress("Neural ensemble", len(shapes) * steps) as bar:
            for shape in shapes:
                stack = train(z, y, used, np.repeat(_DECAYS, _FOLDS), shape, steps, rng, bar)
                candidates += [[layer[i : i + _FOLDS] for layer in stack] for i in range(0, len(used), _FOLDS)]
        return candidates


def _unseen(stack: Stack, z: Array) -> Array:
    """Predict each run by the network that was trained without it."""
    fold = fold_numbers(len(z), _FOLDS)
    parts = [(run_stack(stack, z[rows]), fold[rows]) for rows in blocks(len(z), _VALUES_PER_RUN)]
    return np.vstack([values[own, np.arange(len(own))] for values, own in parts])


def _best(squares: Array) -> Array:
    """Return the best candidates by their (candidates, n, m) squared errors.

    The errors of several outputs count by their geometric mean, so that a noisy one does not decide alone.
    """
    log_errors = np.log(squares.mean(axis=1) + _ROUND_OFF).mean(axis=1) / 2
    order = np.argsort(log_errors, kind="stable")
    keep_third = log_errors[order[2]] < log_errors[order[0]] + np.log(_THIRD_WITHIN)
    return order[: 3 if keep_third else 2]


def _checked_shapes(shapes: Any) -> list[tuple[int, ...]]:
    def filled(value: Any) -> bool:
        return isinstance(value, list | tuple) and len(value) > 0

    if not filled(shapes) or not all(filled(shape) and len(shape) <= _MOST_LAYERS for shape in shapes):
        raise SurrelError(
            f"shapes must list the widths of 1 to {_MOST_LAYERS} hidden layers for each candidate, such as "
            f"[[8], [12, 12]], not {shorten(shapes)}."
        )
    return [tuple(count("A width in shapes", width, most=_MOST_WIDTH) for width in shape) for shape in shapes]
