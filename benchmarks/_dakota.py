"""A problem of design in Dakota: an optimiser around FORM, with the gradients of the model by differences.

Of three optimisers (OPT++, CONMIN, ROL) and three searches for the design point, these took the fewest runs.
"""

import os
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from surrel.base.expression import Expression
from tests.design_problems import PUBLISHED, DesignProblem

STUDY = """
environment top_method_pointer 'design'
method id_method 'design' model_pointer 'design' optpp_q_newton scaling output silent
model id_model 'design' nested variables_pointer 'design' responses_pointer 'design' sub_method_pointer 'form'
  {variable_mapping}
  primary_response_mapping {cost_row}
  secondary_response_mapping {constraint_rows}
variables id_variables 'design' continuous_design {n_design} descriptors {design_names} scale_types 'auto'
  initial_point {start} lower_bounds {lower} upper_bounds {upper}
  {linear_constraint}
responses id_responses 'design' objective_functions 1 primary_scales {cost_scale}
  nonlinear_inequality_constraints {n_margins} lower_bounds {zeros} upper_bounds {no_limits} scales {margin_scales}
  analytic_gradients no_hessians

method id_method 'form' model_pointer 'form' output silent
  local_reliability mpp_search x_taylor_mpp num_reliability_levels 0 {ones} reliability_levels {betas}
  distribution cumulative
model id_model 'form' single variables_pointer 'form' responses_pointer 'form' interface_pointer 'form'
variables id_variables 'form' {constants} {random}
interface id_interface 'form' analysis_drivers 'callback' python
responses id_responses 'form' response_functions {n_responses}
  numerical_gradients method_source dakota interval_type forward fd_step_size 1e-6 no_hessians
"""


def _listed(values: Any) -> str:
    return " ".join(f"'{value}'" if isinstance(value, str) else f"{value:.12g}" for value in values)


def _random_variables(problem: DesignProblem) -> str:
    inputs, text, order = problem.inputs, "", []
    for family in ("normal", "lognormal"):
        if names := [name for name in inputs if inputs[name].family == family]:
            means, stds = _listed(inputs[name].mean for name in names), _listed(inputs[name].std for name in names)
            text += f"{family}_uncertain {len(names)} means {means} std_deviations {stds} descriptors {_listed(names)} "
            order += names
    pairs = inputs.correlation
    matrix = [1 if a == b else pairs.get((a, b), pairs.get((b, a), 0)) for a in order for b in order]
    return text + (f"uncertain_correlation_matrix {_listed(matrix)}" if pairs else "")


def _study(problem: DesignProblem, responses: Callable[[dict[str, float]], list[float]]) -> str:
    """Return the input file. Each FORM gives the mean, the std and the margin at the target β of each response."""
    names = [name.partition(".")[0] for name in problem.vary]
    lower, upper = np.array(list(problem.vary.values()), dtype=float).T
    start = (lower + upper) / 2
    means = {name: problem.inputs[name].mean for name in problem.inputs}
    cost, *margins = np.abs(responses(means | dict(zip(names, start, strict=True))))
    n, is_means = len(margins), names != list(problem.vary)
    rows = np.eye(2 + 3 * n)
    assert problem.constraints in ((), ("h <= b",))
    return STUDY.format(
        variable_mapping=f"primary_variable_mapping {_listed(names)}"
        + (f" secondary_variable_mapping {_listed(['mean'] * len(names))}" if is_means else ""),
        cost_row=_listed(rows[0]),
        constraint_rows=_listed(rows[4::3].ravel()),
        n_design=len(names),
        design_names=_listed(f"design_{name}" for name in names),
        start=_listed(start),
        lower=_listed(lower),
        upper=_listed(upper),
        linear_constraint="linear_inequality_constraint_matrix -1 1" if problem.constraints else "",
        cost_scale=cost,
        n_margins=n,
        zeros=_listed([0] * n),
        no_limits=_listed([1e50] * n),
        margin_scales=_listed(margins),
        ones=_listed([1] * n),
        betas=_listed([problem.beta] * n),
        constants="" if is_means else f"continuous_design {len(names)} descriptors {_listed(names)}",
        random=_random_variables(problem),
        n_responses=n + 1,
    )


def _solved(name: str, folder: str) -> tuple[dict[str, float], int]:
    from dakota import environment

    os.chdir(folder)
    with open("output.txt", "w") as output:
        for stream in (1, 2):
            os.dup2(output.fileno(), stream)
    problem, cost, points = PUBLISHED[name], Expression(PUBLISHED[name].cost), set()

    def responses(values: dict[str, float]) -> list[float]:
        margins = problem.model(**{name: np.float64(value) for name, value in values.items()})
        return [float(cost(values)), *map(float, margins.values() if isinstance(margins, dict) else [margins])]

    def model(call: dict[str, Any]) -> dict[str, Any]:
        values = dict(zip(call["variable_labels"], call["cv"], strict=True))
        points.add(tuple(values.values()))
        return {"fns": responses(values)}

    study = environment.study(callback=model, input_string=_study(problem, responses))
    study.execute()
    return dict(zip(problem.vary, environment.get_variable_values(study), strict=True)), len(points)


def optimum(name: str) -> tuple[dict[str, float], int]:
    """Return Dakota's design and the distinct points that it ran. It prints much and may exit, so it runs apart."""
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as pool:
        return pool.submit(_solved, name, folder).result()
