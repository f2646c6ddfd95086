"""Kriging, with a constant or a polynomial-chaos trend."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from scipy.optimize import minimize

from surrel.base.checks import Array, choice
from surrel.base.errors import SurrelError
from surrel.base.named_arrays import Outputs
from surrel.base.progress import Progress
from surrel.probability.polynomials.basis import Basis, hermite
from surrel.surrogates._base import Surrogate
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._curves.pieces import Piece
from surrel.surrogates._gaussian_process.universal import KrigingPart, KrigingPredictor, KrigingTrend, MaternProcess
from surrel.surrogates._logarithm import Log
from surrel.surrogates._plan import Plan
from surrel.surrogates._polynomial.chaos import PolynomialChaos
from surrel.surrogates._polynomial.expansion import Expansion
from surrel.surrogates._predictor import Predictor, Trained
from surrel.surrogates._runs import Runs, fold_numbers, patterns

MOST_RUNS = 3000  # conditioning takes time n³, and a saved file has n² numbers for each output
_FOLDS = 5
_FEWEST_RUNS = _FOLDS
_MOST_TERMS_PER_RUN = 0.75  # of a trend, as in the sparse fit that chose it

# The search for the kernel, in the logarithms of the variance, the lengths and the nugget, on standardised runs.
_TUNING_RUNS = 200  # each step takes time n³, and more runs hardly move the kernel
_VARIANCE_BOUNDS, _LENGTH_BOUNDS, _NUGGET_BOUNDS = (-6.0, 6.0), (-4.0, 9.0), (-21.0, 5.0)
_LENGTH_PRIOR_STD = 2  # a weak prior keeps few runs from giving wild lengths
_CONSTANT_VARIANCE = 10.0  # stands for the trend's constant, which is fitted again with the process
#: The variance and the lengths over the usual one, for a rough, a middling and a smooth response; and the nuggets.
_START_SHAPES, _START_NUGGETS = ((-1, -2), (0, -1), (3, 1)), (-2, -6, -14)
_SEARCH_OPTIONS = {"maxfun": 50, "ftol": 1e-4, "gtol": 0.05}


class Kriging(Surrogate):
    """A Gaussian process with a Matérn 5/2 kernel, a length for each input, and noise that the runs settle.

    Parameters
    ----------
    inputs : Inputs
        The names and order of the inputs. Their distributions matter only to a polynomial-chaos trend.
    trend : {"constant", "pce"}
        With "pce", the process lies on the terms of a sparse cubic `PolynomialChaos`. That extrapolates better if the
        response is nearly a polynomial, and has the same limits on the inputs.
    log : bool or list of str, optional
        Fit the logarithm of all outputs, of none, or of those listed. By default it is taken for an output of one
        sign that spans a decade, if it halves the held-out error. Predictions are in the output's own units.

    Attributes
    ----------
    q2_, validation_, n_runs_, n_failed_runs_, output_names_, inputs_
        As for every surrogate. For Q², each run is predicted from all others, with a kernel and trend that were
        chosen without its fold.

    Notes
    -----
    It takes 5 to 3,000 runs. The kernel is scikit-learn's, tuned by its likelihood on at most 200 of them, for
    each output in turn, or each piece of a curve. The response should be about equally smooth everywhere: at a kink
    the error is larger than std says. Beyond the runs the prediction returns to the trend.

    References
    ----------
    Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, MIT Press.

    Schöbi, Sudret and Wiart (2015), Polynomial-chaos-based Kriging, International Journal for Uncertainty
    Quantification 5(2).

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Uniform(lower=0, upper=2), "b": sr.Uniform(lower=0, upper=2)})
    >>> x = inputs.sample(20, "lhs", seed=1)
    >>> kriging = sr.surrogates.Kriging(inputs).fit(x, x[:, 0] ** 2 - x[:, 1])
    >>> kriging.predict([[1.5, 0.25]]).round(1)
    array([2.])
    """

    _kind = "kriging"
    _predictor_type = KrigingPredictor

    def __init__(self, inputs: Any, trend: str = "constant", *, log: Log = None) -> None:
        self.inputs = inputs
        self.trend = trend
        self.log = log

    def _check(self, plan: Plan) -> None:
        choice("trend", self.trend, ("constant", "pce"))
        plan.require(_FEWEST_RUNS, "Kriging")
        if plan.n_runs > MOST_RUNS:
            raise SurrelError(
                f"Kriging takes at most {MOST_RUNS:,} runs, not {plan.n_runs:,}. Use fewer, or a polynomial chaos."
            )

    def _fit_piece(self, runs: Runs, piece: Piece, chosen_on: Any = slice(None)) -> Iterator[KrigingPart]:
        """Choose the trend and the kernel on some runs of the first component. Condition each output on all its own."""
        coordinates = Coordinates.of_runs(runs)
        leading = piece.leading(runs.y)
        x, y = runs.x[~np.isnan(leading)], leading[~np.isnan(leading)]
        trend = _chaos_trend(runs, x[chosen_on], y[chosen_on]) if self.trend == "pce" else None
        if trend is None or not np.isfinite(trend(x)).all():
            trend = _constant_trend(coordinates)
        z, terms = coordinates(x).T, trend(x)
        residuals = y[chosen_on] - np.linalg.lstsq(terms.T[chosen_on], y[chosen_on])[0] @ terms[:, chosen_on]
        kernel = _likeliest_kernel(z[chosen_on], residuals)
        if piece.is_scalar:
            yield KrigingPart(trend, MaternProcess.of(z, y, terms, *kernel), piece.outputs)
            return
        for rows, points in patterns(runs.ok[:, piece.outputs]):
            x, outputs = runs.x[rows], piece.outputs[points]
            own = trend if _is_determined(trend(x)) else _constant_trend(coordinates)
            process = MaternProcess.of(coordinates(x).T, runs.y[np.ix_(rows, outputs)], own(x), *kernel)
            yield KrigingPart(own, process, outputs)

    def _predictor(self, runs: Runs) -> Predictor:
        parts = [part for piece in runs.pieces for part in self._fit_piece(runs, piece)]
        return KrigingPredictor(Coordinates.of_runs(runs), parts)

    def _train(self, runs: Runs) -> Trained:
        parts: list[KrigingPart] = []
        held_out, spread = np.full((2, *runs.y.shape), np.nan)
        with Progress("Kriging", len(runs.pieces) * _FOLDS) as bar:
            for piece in runs.pieces:
                parts += self._fit_piece(runs, piece)
                known = ~np.isnan(piece.leading(runs.y))
                folds = np.zeros(len(known), dtype=int)  # any fold will do for a run on which no choice rests
                folds[known] = fold_numbers(known.sum(), _FOLDS)
                for fold in folds == np.arange(_FOLDS)[:, None]:
                    for _, process, outputs in self._fit_piece(runs, piece, chosen_on=~fold[known]):
                        errors, precision = process.conditioned.leave_one_out()
                        rows = runs.ok[:, outputs[0]]
                        cells = np.ix_(rows & fold, outputs)
                        held_out[cells] = runs.y[cells] - errors.reshape(-1, len(outputs))[fold[rows]]
                        spread[cells] = np.sqrt(process.variance / precision[fold[rows], None])
                    bar.advance()
        terms = max(len(part.process.conditioned.coefficients) for part in parts)
        size = "Matérn 5/2 on " + ("a constant" if terms == 1 else f"{terms:,} terms")
        predictor = KrigingPredictor(Coordinates.of_runs(runs), parts)
        return Trained(predictor, held_out, spread, runs.ok.sum(axis=0) - 1, size)


def _is_determined(terms: Array) -> bool:
    """Return whether the runs of some points of a curve determine these (terms, n) terms, with some to spare."""
    count, n = terms.shape
    return bool(count <= _MOST_TERMS_PER_RUN * n and np.isfinite(terms).all() and np.linalg.matrix_rank(terms) == count)


def _constant_trend(coordinates: Coordinates) -> KrigingTrend:
    k = len(coordinates.columns)
    return KrigingTrend(coordinates, Basis(np.zeros((1, k), dtype=np.int8), np.tile(hermite(1), (k, 1, 1))))


def _chaos_trend(runs: Runs, x: Array, y: Array) -> KrigingTrend:
    """Return the terms that a sparse cubic chaos chooses for some of the runs."""
    cubic = PolynomialChaos(runs.inputs, degree=3)
    some = Runs(runs.inputs, x, Outputs(y[:, None]))
    cubic._check(some.plan)
    chaos = cast(Expansion, cubic._train(some).predictor).chosen_terms()
    return KrigingTrend(chaos.coordinates, chaos.basis)


def _likeliest_kernel(z: Array, y: Array) -> tuple[Array, float, float]:
    """Return the lengths, the variance and the nugget that are most probable by scikit-learn's likelihood."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    k = z.shape[1]
    scale = max(float(y.std()), 1e-12)
    rows = fold_numbers(len(y), len(y)) < _TUNING_RUNS
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(k), nu=2.5) + kernels.WhiteKernel()
    kernel += kernels.ConstantKernel(_CONSTANT_VARIANCE, "fixed")
    process = GaussianProcessRegressor(kernel, alpha=0.0, optimizer=None).fit(z[rows], y[rows] / scale)
    usual_length = np.log(2 * np.sqrt(k))  # a little over the usual distance between two runs

    def log_likelihood(theta: Array, **options: bool) -> Any:
        noise = theta[0] + theta[-1]  # the variance times the nugget
        return process.log_marginal_likelihood(np.r_[theta[:-1], noise], **options)

    def objective(theta: Array) -> tuple[float, Array]:
        value, gradient = log_likelihood(theta, eval_gradient=True, clone_kernel=False)
        gradient[0] += gradient[-1]
        offset = np.r_[0, theta[1:-1] - usual_length, 0] / _LENGTH_PRIOR_STD
        finite_value = min(offset @ offset / 2 - value, 1e12)  # the likelihood is 0 where K is indefinite
        return finite_value, offset / _LENGTH_PRIOR_STD - gradient

    starts = [
        np.r_[variance, np.full(k, usual_length + length), nugget]
        for variance, length in _START_SHAPES
        for nugget in _START_NUGGETS
    ]
    start = max(starts, key=log_likelihood)
    bounds = [_VARIANCE_BOUNDS, *[_LENGTH_BOUNDS] * k, _NUGGET_BOUNDS]
    best = np.exp(minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_SEARCH_OPTIONS).x)
    return best[1:-1], scale**2 * best[0], best[-1]
