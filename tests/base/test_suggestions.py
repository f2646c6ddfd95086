"""The hint after an unknown name offers the same thing spelt right, or else lists what exists."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import surrel as sr
from surrel.base.errors import suggestion
from surrel.probability.marginals import FAMILIES
from surrel.study.analyses import methods

FUNCTIONS = ["sqrt", "exp", "log", "sin", "cos", "tan", "abs", "min", "max", "where"]
PARAMETERS = ["mean", "std", "cov", "shape", "scale", "shift", "lower", "upper"]
KEYS = ["n", "seed", "target_cov", "max_iterations", "output", "budget"]
NAMES = ["fc", "fy", "x1", "x12", "sigma_x", "M_Ed", "load_max", "E"]


@pytest.mark.parametrize(
    ("attempt", "listed"),
    [
        (lambda: sr.Inputs({"a": {"dist": "weibull_max", "mean": 1, "std": 1}}), "weibull"),
        (lambda: sr.Inputs({"a": {"dist": "lognormal", "mode": 1, "cov": 0.1}}), "log_mean"),
        (lambda: sr.LogNormal(mode=1, cov=0.1), "log_mean"),
        (lambda: sr.LimitState("erf(a)"), "sqrt"),
        (lambda: sr.LimitState("gamma(a)"), "sqrt"),
    ],
)
def test_the_specimens(attempt, listed):
    with pytest.raises(sr.SurrelError, match=listed) as caught:
        attempt()
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("names", "known"),
    [
        ("asin sinh log2 ln cot sec sign cbrt expm1 arctan logit cosec argmax fabs", FUNCTIONS),
        ("weibull_max gumbel_l gumbel2 loguniform lognormal3 truncnormal zeta invgamma", FAMILIES),
        ("log_mean meanlog var mode covariance stderr skew rate", PARAMETERS),
        ("n_max nmax target_beta target_pf min_iterations", KEYS),
        ("fosm iform tmcmc quasi_monte_carlo line_sampling directional_sampling", methods()),
        ("ft fct fyk x2 x11 x122 sigma_y M_Rd load_min Es", NAMES),
    ],
)
def test_a_different_thing_is_not_suggested(names, known):
    for name in names.split():
        assert all(option in suggestion(name, known) for option in known), name


def test_no_other_function_or_distribution_of_numpy_and_scipy_is_taken_for_ours():
    functions = [*dir(math), *(name for name in dir(np) if isinstance(getattr(np, name), np.ufunc))]
    families = [name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_continuous)]
    for names, known in [(functions, FUNCTIONS), (families, FAMILIES)]:
        suggested = {name for name in names if name not in known and "Did you mean" in suggestion(name, known)}
        assert suggested <= {"maximum", "minimum"}


SLIPS = """lognormla:lognormal gumble:gumbel gumbell:gumbel wiebul:weibull nromal:normal unifrom:uniform gama:gamma
exponantial:exponential meen:mean maen:mean meam:mean sd:std stdev:std sqr:sqrt sqtr:sqrt wehre:where uper:upper
target_cv:target_cov targetcov:target_cov seeds:seed max_iteration:max_iterations FC:fc sigam_x:sigma_x"""


@pytest.mark.parametrize("pair", SLIPS.split())
def test_a_slip_gets_its_suggestion(pair):
    typed, right = pair.split(":")
    assert suggestion(typed, [*FUNCTIONS, *FAMILIES, *PARAMETERS, *KEYS, *NAMES]) == f"Did you mean {right!r}?"


@given(st.text("abs_1 é", max_size=6), st.lists(st.text("abs_1 É", max_size=6), max_size=4))
def test_any_name_gets_a_sentence(name, known):
    assert suggestion(name, known)[-1] in ".?"
