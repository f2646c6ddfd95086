"""Polynomial chaos expansions."""

from functools import lru_cache
from typing import Any, cast

import numpy as np

from surrel.base.checks import Array, choice, count, flag, positive
from surrel.base.errors import SurrelError, listing
from surrel.base.named_arrays import Outputs
from surrel.probability.cases import refuse_steps
from surrel.probability.inputs import Inputs, as_inputs, refuse_copulas
from surrel.probability.polynomials.gauss import MOST_DEGREE
from surrel.probability.polynomials.multi_indices import LEAST_Q
from surrel.surrogates._base import Surrogate
from surrel.surrogates._fitted import Fitted
from surrel.surrogates._logarithm import Log
from surrel.surrogates._plan import Plan, uncertain_columns
from surrel.surrogates._polynomial.adaptive import AdaptiveChaos
from surrel.surrogates._polynomial.expansion import Expansion, all_terms, full_basis, least_squares, size_of
from surrel.surrogates._polynomial.projection import Projection, SparseProjection, TensorProjection
from surrel.surrogates._polynomial.selection import ChaosOptions
from surrel.surrogates._polynomial.spaces import ChaosSpace, spaces
from surrel.surrogates._predictor import Predictor, Trained
from surrel.surrogates._runs import Runs

_METHODS = ("regression", "quadrature", "sparse_grid")
_LEAST_RUNS = 4  # of a sparse fit: a constant and one term, a spare run, and one to hold out
_EXPANSION_POINTS = 4096  # at which a fit of the logarithm is expanded again in its own units
_MOMENT_POINTS = 2**17  # of a Sobol sample, which then gives the moments to about 0.01% of the std
_MOMENT_BLOCKS = 32  # in which it is predicted, as there may be thousands of outputs
_FEWER_TERMS = ", lower the degree, or set sparse to true"


class PolynomialChaos(Surrogate):
    """A sum of polynomials that are orthonormal under the distribution of the inputs.

    Parameters
    ----------
    inputs : Inputs
        Any marginals, correlated or not.
    degree : int, optional
        The highest total degree, at most 30. By default the runs choose it, up to 20.
    sparse : bool, default True
        Keep only the terms, chosen by LARS, that lower the corrected leave-one-out error. Otherwise fit all
        terms by least squares, which needs at least as many runs as terms.
    q_norm : float, default 1
        Hyperbolic truncation: terms whose degrees have a q-norm above `degree` are left out. Below 1 this drops
        interactions first. A sparse fit tightens it by itself when the candidates number many thousands.
    method : {"regression", "quadrature", "sparse_grid"}
        The last two project on all terms of the given `degree`, whatever `sparse` is, and need the runs at the
        points of `quadrature_rule`. "quadrature" takes a tensor Gauss rule. "sparse_grid" takes Smolyak's, which
        needs far fewer runs with many inputs and a low degree, and more with three inputs and a high one.
    log : bool or list of str, optional
        Fit the logarithm of all outputs, of none, or of those listed. By default it is taken for an output of one
        sign that spans a decade, if it halves the held-out error. Predictions are in the output's own units.
        Where `sparse`, `q_norm` or `method` prescribe the terms, the default is only to warn that it would fit
        far better.

    Attributes
    ----------
    mean_, std_ : float or numpy.ndarray
        The moments of each output under `inputs`, from the coefficients. They are only as good as the fit is
        over the whole distribution, so take them from runs that sample all of it.
    indices_ : numpy.ndarray
        Shape (terms, d): each term's degree in each input. The first term is the constant.
    coefficients_ : numpy.ndarray
        Shape (terms,) or (terms, m): the coefficients of the orthonormal terms, in the units of the outputs.
        Where a logarithm was fitted, these and the moments are of a second expansion, which is fitted to the
        surrogate's predictions when it is first asked for.
    q2_, validation_, n_runs_, n_failed_runs_, output_names_, inputs_
        As for every surrogate. Where the runs choose the terms, Q² repeats that choice without each fold.
        On a sparse grid, Q² is that of the test runs.

    Notes
    -----
    The response must be smooth: at a kink or a jump the error falls slowly. A lognormal or heavy-tailed input may
    be expanded in its standard normal value, and correlated inputs are made independent first, in their order.
    Such an expansion predicts NaN at a value that the input's distribution cannot take, and converges slowly in
    an input that is both bounded and correlated. Inputs in a copula keep the polynomials of their marginals, whose
    products are then not orthonormal: only "regression" fits them, and the moments come from a large sample.

    References
    ----------
    Xiu and Karniadakis (2002), The Wiener-Askey polynomial chaos for stochastic differential equations, SIAM
    Journal on Scientific Computing 24(2).

    Blatman and Sudret (2011), Adaptive sparse polynomial chaos expansion based on least angle regression,
    Journal of Computational Physics 230(6).

    Constantine, Eldred and Phipps (2012), Sparse pseudospectral approximation method, Computer Methods in Applied
    Mechanics and Engineering 229.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"a": sr.Normal(mean=3, std=1), "b": sr.Normal(mean=2, std=0.5)})
    >>> x = inputs.sample(30, "lhs", seed=1)
    >>> chaos = sr.surrogates.PolynomialChaos(inputs).fit(x, x[:, 0] * x[:, 1])
    >>> round(chaos.mean_, 3), round(chaos.std_, 3)
    (6.0, 2.55)
    """

    _kind = "pce"
    _predictor_type = Expansion

    def __init__(
        self,
        inputs: Any,
        degree: int | None = None,
        sparse: bool = True,
        *,
        q_norm: float = 1.0,
        method: str = "regression",
        log: Log = None,
    ) -> None:
        self.inputs = inputs
        self.degree = degree
        self.sparse = sparse
        self.q_norm = q_norm
        self.method = method
        self.log = log

    def _terms_are_given(self) -> bool:
        return not self.sparse or self.q_norm != 1 or self.method != "regression"

    def _options(self) -> ChaosOptions:
        degree = None if self.degree is None else count("degree", self.degree, most=MOST_DEGREE)
        q = positive("q_norm", self.q_norm)
        if not LEAST_Q <= q <= 1:
            raise SurrelError(f"q_norm must lie from {LEAST_Q} to 1, not {q:g}.")
        choice("method", self.method, _METHODS)
        return ChaosOptions(degree, flag("sparse", self.sparse), q)

    def _projection(self, inputs: Inputs) -> Projection:
        refuse_copulas(inputs, "Quadrature", 'Use method="regression".')
        refuse_steps(inputs, "Quadrature", 'Use method="regression"')
        degree, _, q = self._options()
        if degree is None:
            raise SurrelError("Quadrature needs a degree, such as degree=3.")
        (space,) = spaces(inputs, uncertain_columns(inputs), degree=degree + 1)
        kind = SparseProjection if self.method == "sparse_grid" else TensorProjection
        return kind(space, degree, q)

    def quadrature_rule(self) -> tuple[Array, Array]:
        """Return the runs that a projection needs.

        With ``method="sparse_grid"`` they are the nodes of Smolyak's rule, and then 40 test runs with a weight of 0,
        which measure the error. Otherwise they are a tensor Gauss rule with degree + 2 points an input.

        Returns
        -------
        nodes, weights : numpy.ndarray
            Shapes (n, d) and (n,), with at most 100,000 nodes. The weights sum to 1, and some of a sparse grid's are
            negative. `fit` does not need them.
        """
        projection = self._projection(as_inputs(self.inputs))
        return projection.points, projection.weights

    def _check(self, plan: Plan) -> None:
        options = self._options()
        varied = [plan.inputs.names[j] for j in plan.columns]
        if constants := [name for name in varied if plan.inputs[name].std == 0]:
            raise SurrelError(
                f"The runs vary {listing(constants)}, which the inputs give as constant. A polynomial chaos needs a "
                "distribution for it, such as a uniform one over the runs."
            )
        if self.method != "regression":
            self._check_projection(plan)
        elif options.sparse:
            plan.require(_LEAST_RUNS, "this polynomial chaos")
        elif options.degree is None:  # a plane, a spare run, and one to hold out
            plan.require(len(varied) + 3, "this polynomial chaos", ", or set sparse to true")
        else:
            terms = len(all_terms(len(varied), options.degree, options.q))
            plan.require(terms, f"a full polynomial chaos of degree {options.degree}", _FEWER_TERMS)
            plan.require_memory(terms, f"Use fewer runs{_FEWER_TERMS}")

    def _check_projection(self, plan: Plan) -> None:
        projection = self._projection(plan.inputs)
        plan.require_memory(len(projection.basis.indices), "Lower the degree")
        nodes = len(projection.points)
        if plan.fewest is None and plan.n_runs != nodes:  # runs that exist are matched to the nodes one by one
            raise SurrelError(
                f"Quadrature needs one run at each of the {nodes:,} nodes of quadrature_rule(), but the design has "
                f'{plan.n_runs:,} runs. Use method="regression".'
            )

    def _adaptive(self, runs: Runs) -> AdaptiveChaos | None:
        """Return the search for the terms, unless the options give them."""
        options = self._options()
        if self.method == "regression" and (options.sparse or options.degree is None):
            return AdaptiveChaos(runs, _usable(runs, spaces(runs.inputs, runs.columns)), options)
        return None

    def _predictor(self, runs: Runs) -> Predictor:
        adaptive = self._adaptive(runs)
        return adaptive.without_validation() if adaptive else super()._predictor(runs)

    def _train(self, runs: Runs) -> Trained:
        if self.method != "regression":
            return self._projection(runs.inputs).train(runs)
        if adaptive := self._adaptive(runs):
            return adaptive.train()
        options = self._options()
        assert options.degree is not None
        (space,) = _usable(runs, spaces(runs.inputs, runs.columns, degree=options.degree))
        basis = full_basis(space, options.degree, options.q)
        return least_squares(runs, space.coordinates, basis, _FEWER_TERMS)._replace(size=size_of(basis.indices))

    @property
    def indices_(self) -> Array:
        """Each term's degree in each input."""
        return _in_own_units(self._fitted)[0].indices()

    @property
    def coefficients_(self) -> Array:
        """The coefficients of the orthonormal terms."""
        expansion, centre, scale = _in_own_units(self._fitted)
        coefficients = expansion.coefficients * scale
        coefficients[0] += centre
        return self._by_output(coefficients)

    @property
    def mean_(self) -> Any:
        """The mean of each output."""
        return self._by_output(_moments(self._fitted)[0])

    @property
    def std_(self) -> Any:
        """The standard deviation of each output."""
        return self._by_output(_moments(self._fitted)[1])


def _moments(fitted: Fitted) -> tuple[Array, Array]:
    """Return each output's mean and std: from the coefficients, unless a copula leaves the terms not orthonormal."""
    if fitted.inputs.copulas:
        x = fitted.inputs.sample(_MOMENT_POINTS, "sobol", seed=0)
        parts = (fitted.mean(part) for part in np.split(x, _MOMENT_BLOCKS))
        means, variances = np.array([(y.mean(axis=0), y.var(axis=0)) for y in parts]).transpose(1, 0, 2)
        return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    expansion, centre, scale = _in_own_units(fitted)
    return centre + scale * expansion.coefficients[0], scale * np.linalg.norm(expansion.coefficients[1:], axis=0)


def _in_own_units(fitted: Fitted) -> tuple[Expansion, Array, Array]:
    """Return an expansion of the outputs themselves, with the centre and the scale that standardise them."""
    if fitted.signs:
        return _expanded_again(fitted)
    expansion = cast(Expansion, fitted.predictor)
    if fitted.options.get("sparse") and fitted.options.get("method") == "regression":
        expansion = expansion.chosen_terms()
    return expansion, fitted.centre, fitted.scale


@lru_cache(maxsize=4)
def _expanded_again(fitted: Fitted) -> tuple[Expansion, Array, Array]:
    x = fitted.inputs.sample(_EXPANSION_POINTS, "sobol", seed=0)
    runs = Runs(fitted.inputs, x, Outputs(fitted.mean(x)), fitted.validation._curves)
    chaos = AdaptiveChaos(runs, spaces(runs.inputs, runs.columns), ChaosOptions(None, sparse=True, q=1.0))
    return chaos.without_validation(), runs.centre, runs.scale


def _usable(runs: Runs, candidates: list[ChaosSpace]) -> list[ChaosSpace]:
    """Return the spaces that have a place for every run, or name a run that has none."""
    if usable := [space for space in candidates if np.isfinite(space.coordinates(runs.x)).all()]:
        return usable
    for j in runs.columns:
        name = runs.inputs.names[j]
        lower, upper = runs.inputs[name].support
        beyond = runs.x[(runs.x[:, j] <= lower) | (runs.x[:, j] >= upper), j]
        if beyond.size:
            raise SurrelError(
                f"A run has {name} = {beyond[0]:g}, but its distribution lies between {lower:g} and {upper:g}. "
                "Correct one of them, or use another kind of surrogate."
            )
    raise SurrelError("A run lies too far out in the tail of an input. Check the units of the runs.")
