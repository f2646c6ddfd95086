"""The cheapest design whose true β meets its targets, from few runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from surrel.base import checks
from surrel.base.checks import Seed
from surrel.base.errors import SurrelError
from surrel.engineering._optimal.analysis import Analysis
from surrel.engineering._optimal.objective import Objective
from surrel.engineering._optimal.result import OptimalDesign
from surrel.engineering._optimal.variables import DesignVariables
from surrel.learning.first_design import checked_sizes
from surrel.learning.slow_model import WHOLE
from surrel.probability.inputs import as_inputs
from surrel.reliability.estimator import means_collapse
from surrel.reliability.pf_goal import named_limit_states, target_betas
from surrel.tables.table import Trials

_LEAST_TOLERANCE = 0.005  # a finer one would take more samples than are drawn
_MOST_TOLERANCE = 0.3


def optimal_design(
    cost: Any,
    g: Any,
    inputs: Any,
    *,
    vary: Mapping[str, Any],
    beta: Any,
    constraints: str | Sequence[str] = (),
    budget: int = 300,
    tolerance: float = 0.03,
    batch: int = 4,
    runs: Trials | None = None,
    failed_runs: str = "unknown",
    seed: Seed = None,
) -> OptimalDesign:
    """Find the cheapest design at which each limit state reaches its target β, from as few runs as it takes.

    One emulator learns the model's outputs over all designs. β is sampled on it, so it is the true one and not FORM's.
    Runs go to the optimum so far and to any design that might be cheaper. Then the design is held, and explored and
    confirmed as by `assess`. It has converged only if the whole 95% interval of each β reaches its target.

    Parameters
    ----------
    cost : str or callable
        An expression of the design values, such as "b * h", or a function of one design: of the values that its
        parameters name, or of one dict. An input's name stands for its design value, and else for its mean.
    g : model, Trials or dict
        The limit state, or several by name, as for `assess`. One that is only an expression of the inputs takes no
        runs. If the model is a table, nothing is run, and `next_runs` has the points to add to it.
    inputs : Inputs
    vary : dict
        The bounds of each design value: a constant, which `inputs` need not have, or a parameter such as "h.mean".
        The other parameters stay as the input was written, so one that was given its `cov` keeps that, and one that
        was given its `std` keeps that.
    beta : float, Target or dict
        The target, or one for each limit state by name.
    constraints : str or list of str, optional
        Comparisons of the design values, such as "h <= 2 * b". No design that breaks one is run.
    budget : int, default 300
        The most runs of each model, from 10 to 2,000. By hand, the most rows of the table.
    tolerance : float, default 0.03
        In β. A limit state that governs ends about this much above its target at most, and a design that could gain
        no more than this is not looked for.
    batch : int, default 4
        The runs that it asks for at once. Set it to the number of workers, or larger by hand.
    runs : Trials, optional
        Earlier runs of the model, of any designs. Those in the model's store are taken without asking. Neither count
        against the budget.
    failed_runs : {"unknown", "collapse"}
        Where the model gives NaN counts as failure. With "unknown", a design that rests on that does not converge.
    seed : int, optional
        Equal seeds give equal results. By hand, keep the seed from one batch to the next.

    Returns
    -------
    OptimalDesign
        `values`, `cost`, `beta`, `beta_interval`, and the `inputs` of that design. If no design meets the targets, it
        is `out_of_reach` and not `converged`, and has the design that comes nearest.

    Notes
    -----
    The values are continuous. A cheaper valley is found only if the emulator, with its error, shows it, and an unseen
    failure region only as far as `assess` would find it. Limit states over different model objects are all run at
    every point.

    References
    ----------
    Dubourg, Sudret and Bourinet (2011), Reliability-based design optimization using kriging surrogates and subset
    simulation, arXiv:1104.3667, for one emulator over the augmented space of all designs.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = sr.Inputs({"fy": sr.Normal(mean=500, std=40), "load": sr.Normal(mean=600, std=60)})
    >>> g = sr.LimitState("capacity - load", lambda fy, A: {"capacity": fy * A})
    >>> best = sr.engineering.optimal_design("A", g, inputs, vary={"A": (1, 4)}, beta=4, seed=1)
    >>> best.converged, round(best.values["A"], 1), round(best.beta, 1)
    (True, 2.0, 4.0)
    """
    is_several = isinstance(g, Mapping)
    limit_states = named_limit_states(g) if is_several else {WHOLE: g}
    targets = target_betas("beta", beta, limit_states, is_several)
    for name in limit_states:
        if name not in targets:
            raise SurrelError(f"beta needs a target for the limit state {name!r}.")
    budget, batch = checked_sizes(budget, batch)
    analysis = Analysis(
        objective=Objective(DesignVariables(as_inputs(inputs), vary), cost, constraints),
        limit_states=limit_states,
        is_several=is_several,
        targets={name: targets[name] for name in limit_states},
        tolerance=checks.between("tolerance", tolerance, _LEAST_TOLERANCE, _MOST_TOLERANCE),
        budget=budget,
        batch=batch,
        runs=runs,
        collapse=means_collapse(failed_runs),
        seed=seed,
    )
    return analysis.result()
