"""What the results of all methods with a fixed design have in common."""

import pytest

from surrel import reliability, sensitivity, surrogates
from tests.problems import normals

INPUTS = normals("a", "b")
X = INPUTS.sample(20, "lhs", seed=0)


def two_outputs(a, b):
    return {"p": 20 + 2 * a + b, "q": 30 + a - b}


@pytest.mark.parametrize(
    ("method", "kinds"),
    [
        (sensitivity.morris, ["sampling"]),
        (sensitivity.sobol, ["sampling"]),
        (sensitivity.shapley, ["sampling"]),
        (sensitivity.rank_correlation, ["sampling"]),
        (sensitivity.cov_sensitivity, ["sampling", "approximation"]),
        (reliability.mdrm, ["approximation"]),
        (reliability.cubature, ["approximation"]),
    ],
)
def test_each_result_lists_its_sources_of_error(method, kinds):
    surrogate = surrogates.QuadraticSurface(INPUTS).fit(X, two_outputs(*X.T))
    for model, expected in ((two_outputs, kinds), (surrogate, [*kinds, "surrogate"])):
        assert [source.kind for source in method(model, INPUTS, output="p", seed=0).error_sources] == expected


def test_indices_from_coefficients_have_no_sampling_error():
    chaos = surrogates.PolynomialChaos(INPUTS, 1).fit(X, two_outputs(*X.T))
    assert [source.kind for source in sensitivity.sobol(chaos, INPUTS).error_sources] == ["surrogate"]


@pytest.mark.parametrize(
    ("method", "options", "key"),
    [
        (sensitivity.morris, {}, "mu_star"),
        (sensitivity.sobol, {}, "total_order"),
        (sensitivity.shapley, {}, "effect"),
        (sensitivity.rank_correlation, {}, "rho"),
        (sensitivity.cov_sensitivity, {}, "cov"),
        (reliability.mdrm, {"check": True}, "total_order"),
    ],
)
def test_the_frame_has_a_row_for_each_input(method, options, key):
    one = method(two_outputs, INPUTS, output="q", seed=0, **options)
    assert one.to_frame()[key].to_dict() == getattr(one, key)
    both = method(two_outputs, INPUTS, seed=0, **options)
    assert both.to_frame()[f"{key} (q)"].to_dict() == getattr(both, key)["q"]
