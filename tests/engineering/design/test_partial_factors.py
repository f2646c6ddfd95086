from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel import reliability
from surrel.engineering import partial_factors

NORMAL = sr.Inputs({"R": sr.Normal(mean=10, std=0.8), "S": sr.Normal(mean=5, std=0.6)})


def margin(R, S):
    return R - S


def test_partial_factors_of_two_normals():
    result = reliability.form(margin, NORMAL)  # beta 5, alpha -0.8 and 0.6
    own = partial_factors(result, NORMAL)
    assert own.role == {"R": "resistance", "S": "load"}
    assert own.factor == pytest.approx({"R": (10 - 1.645 * 0.8) / 6.8, "S": 6.8 / (5 + 1.645 * 0.6)}, abs=1e-4)
    assert own.to_frame()["factor"].to_dict() == own.factor
    moved = partial_factors(result, NORMAL, beta=3.8, characteristic={"R": 9}, fractile={"S": 0.5})
    assert moved.factor == pytest.approx({"R": 9 / (10 - 0.8 * 3.8 * 0.8), "S": (5 + 0.6 * 3.8 * 0.6) / 5})


def test_a_suction_is_a_load_by_its_size():
    inputs = sr.Inputs({"R": NORMAL["R"], "W": sr.Normal(mean=-5, std=0.6)})
    result = partial_factors(reliability.form(lambda R, W: R + W, inputs), inputs)
    assert result.role["W"] == "load"
    assert result.factor["W"] == pytest.approx(6.8 / (5 + 1.645 * 0.6), abs=1e-4)


def test_partial_factors_refuse_what_does_not_fit():
    result = reliability.form(margin, NORMAL)
    with pytest.raises(sr.SurrelError, match="distributions"):
        partial_factors(result, sr.Inputs({"R": sr.Normal(mean=12, std=0.8), "S": NORMAL["S"]}))
    with pytest.raises(sr.SurrelError, match="converge"):
        partial_factors(reliability.form(lambda R: 1 + R**2, NORMAL), NORMAL)
    with pytest.raises(sr.SurrelError, match="design point"):
        partial_factors(reliability.monte_carlo(margin, NORMAL, n=10), NORMAL)
    for loads in (["T"], 3):
        with pytest.raises(sr.SurrelError, match="loads"):
            partial_factors(result, NORMAL, loads=loads)


def factors_of(g, variables, correlation=None, **options):
    inputs = sr.Inputs(variables, correlation)
    return partial_factors(reliability.form(sr.LimitState(g), inputs), inputs, **options)


def test_own_values_come_before_conventions_and_given_ones_before_those():
    variables = {
        "R": sr.Normal(characteristic=100 - 1.6449 * 8, fractile=0.05, std=8),
        "G": sr.Normal(mean=30, std=2.4),
        "F": sr.Normal(nominal=20, bias=1.1, std=1.8),
        "c": 5,
    }
    slope = np.linalg.norm([8, 2.4, 1.8])
    R, G, F = np.array([100, 30, 22]) + 3.8 * np.array([-(8**2), 2.4**2, 1.8**2]) / slope
    found = factors_of("R - G - F - c", variables, beta=3.8)
    assert found.design == pytest.approx({"R": R, "G": G, "F": F, "c": 5}, rel=1e-4)
    assert found.factor == pytest.approx({"R": 86.841 / R, "G": G / 30, "F": F / 20, "c": 1}, rel=1e-4)
    assert all(word in found.basis[name] for name, word in [("R", "own char"), ("G", "assumed"), ("F", "nominal")])
    given = factors_of("R - G - F - c", variables, beta=3.8, characteristic={"R": 90}, fractile={"F": 0.5})
    assert (given.factor["R"], given.factor["F"]) == pytest.approx((90 / R, F / 22), rel=1e-4)
    assert "given" in given.basis["R"] and "50%" in given.basis["F"]


def test_model_factors_refer_to_one():
    moments = {"thR": (1.1, 0.1), "R": (100, 0.12), "thE": (1, 0.1), "E": (40, 0.2)}
    variables = {name: sr.LogNormal(mean=mean, cov=cov) for name, (mean, cov) in moments.items()}
    mean, cov = np.transpose(list(moments.values()))
    variance = np.log1p(cov**2)  # failure is a plane in the logarithms
    design = mean * np.exp(-variance / 2 + 3.8 * np.array([-1, -1, 1, 1]) * variance / np.sqrt(variance.sum()))
    found = factors_of("thR * R - thE * E", variables, beta=3.8)
    assert list(found.design.values()) == pytest.approx(design, rel=1e-3)
    assert (found.factor["thR"], found.factor["thE"]) == pytest.approx((1 / design[0], design[2]), rel=1e-3)


def test_a_favourable_load_has_a_factor_below_one():
    variables = {"G": sr.Normal(mean=10, std=0.8), "W": sr.Normal(mean=5, std=0.6)}
    found = factors_of("G - W", variables, loads="G")
    assert (found.role["G"], found.formula["G"]) == ("favourable load", "Xd / Xk")
    assert found.factor["G"] == pytest.approx(6.8 / 10, abs=1e-4)
    snow = sr.Gumbel(mean=10, std=0.8, period=1)
    assert factors_of("G - W", variables | {"G": snow}).role["G"] == "favourable load"


def test_a_converted_load_keeps_the_characteristic_value_of_its_year():
    yearly = stats.gumbel_r(40, 4)
    design = {"R": 85, "Q": sr.Gumbel(location=40, scale=4, period=1).over(50)}
    assert factors_of("R - Q", design).factor["Q"] == pytest.approx(85 / yearly.ppf(0.98), rel=1e-4)
    assert factors_of("R - Q", design, fractile={"Q": 0.9}).characteristic["Q"] == pytest.approx(yearly.ppf(0.9))
    design["Q"] = sr.Gumbel(location=40, scale=4, period=1, characteristic=60).over(50)
    assert factors_of("R - Q", design).factor["Q"] == pytest.approx(85 / 60, rel=1e-4)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (sr.Normal(mean=1.1, std=0.06, unit="m"), 1.1),
        (sr.Normal(mean=1100, std=15), 1100),
        (sr.Normal(mean=500, std=10, unit="MPa"), 500 - 16.449),
    ],
)
def test_a_dimension_has_its_mean_and_a_strength_its_fractile(law, expected):
    found = factors_of(f"x - {law.mean - 3 * law.std}", {"x": law})
    assert found.characteristic["x"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("sign", "+-")
def test_an_imperfection_is_a_load_in_either_direction(sign):
    found = factors_of(f"6 {sign} e", {"e": sr.Normal(mean=0, std=2)})
    assert found.role["e"] == "load" and found.factor["e"] == pytest.approx(3 / 1.6449, rel=1e-4)


def test_no_role_depends_on_the_order_of_correlated_inputs():
    # S is so closely tied to R that its α is negative when it comes first, and its design value lies below its mean.
    variables = {
        "R": sr.Normal(mean=10, std=1.5),
        "S": sr.Normal(nominal=5, bias=1, std=0.5),
        "ft": sr.Normal(mean=3, std=0.3, characteristic=2.5),
    }
    stds = np.array([1.5, 0.5, 0.3])
    covariance = np.array([[1, 0.8, 0.5], [0.8, 1, 0.4], [0.5, 0.4, 1]]) * np.outer(stds, stds)
    slopes = np.array([1, -1, 0])
    R, S, ft = [10, 5, 3] - 3.8 * covariance @ slopes / np.sqrt(slopes @ covariance @ slopes)
    pairs = {("R", "S"): 0.8, ("R", "ft"): 0.5, ("S", "ft"): 0.4}
    for order in permutations(variables):
        found = factors_of("R - S + 0 * ft", {name: variables[name] for name in order}, pairs, beta=3.8)
        assert found.role == {"R": "resistance", "S": "load", "ft": "idle"}
        assert found.factor == pytest.approx({"R": (10 - 1.6449 * 1.5) / R, "S": S / 5, "ft": 2.5 / ft}, rel=1e-3)


def test_every_one_of_many_inputs_is_printed():
    variables = {f"x{k}": sr.Normal(mean=5, std=1) for k in range(35)}
    assert "x34" in str(factors_of(f"200 - {' - '.join(variables)}", variables))
