"""Copulas and their Rosenblatt transform."""

import json
from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtr, ndtri

import surrel as sr

STANDARD = sr.Normal(mean=0, std=1)
FAMILIES = [{"family": "gumbel"}, {"family": "clayton"}, {"family": "student_t", "dof": 3}]
MIXED = sr.Inputs(
    {
        "wind": sr.Gumbel(mean=40, std=8),
        "fc": sr.LogNormal(mean=36, cov=0.15),
        "k": 3.0,
        "snow": sr.Gamma(mean=5, std=2),
        "wave": sr.Weibull(mean=30, std=6),
        "ft": sr.Normal(mean=3, std=0.4),
        "air": sr.Normal(mean=-5, std=4),
        "current": sr.LogNormal(mean=2, cov=0.3),
    },
    correlation={("fc", "ft"): 0.7},
    copulas=[
        sr.Copula(["wind", "wave", "current"], "student_t", tau=0.4, dof=5),
        {"inputs": ["snow", "air"], "family": "gumbel", "theta": 2.5, "tail": ["upper", "lower"]},
    ],
)


def scores(size, **copula):
    """Return standard normal inputs in one copula, so that each value is its own normal score."""
    names = list("abcdef"[:size])
    return sr.Inputs(dict.fromkeys(names, STANDARD), copulas=sr.Copula(names, **copula))


# From OpenTURNS 1.28: Φ⁻¹ of computeConditionalCDF for the last input, at Φ of these points.
@pytest.mark.parametrize(
    ("size", "copula", "expected"),
    [
        (2, {"family": "gumbel", "theta": 2}, [-0.7422076686, -1.3139170849, -0.8034079932]),
        (2, {"family": "clayton", "theta": 2}, [1.269496354, -1.7956152388, 2.0865508588]),
        (2, {"family": "student_t", "rho": 0.6, "dof": 4}, [-0.1536870022, -1.2948327844, 0.1347534854]),
        (3, {"family": "student_t", "rho": -0.3, "dof": 2.5}, [-0.9402512286, 1.139649334, 0.8024816252]),
    ],
)
def test_against_openturns(size, copula, expected):
    points = np.array([[-2.5, -2, 0.5], [0.3, -0.8, 1], [3, 2.5, -1.5]])[:, :size]
    assert_allclose(scores(size, **copula).to_normal(points)[:, -1], expected, atol=1e-9)


def conditional_score(family, theta, z):
    """Return the last input's u, by differences of the copula's own formula in 250 digits."""

    def copula(v):
        if family == "clayton":
            return (sum(each**-theta - 1 for each in v) + 1) ** (-1 / theta)
        return (-(sum((-each.ln()) ** theta for each in v) ** (1 / theta))).exp()

    def derivative(last):
        total = 0
        for signs in product((1, -1), repeat=len(others)):
            moved = [each + sign * min(each, 1 - each) / 10**30 for each, sign in zip(others, signs, strict=True)]
            total += int(np.prod(signs)) * copula([*moved, *last])
        return total

    with localcontext(prec=250):
        theta = Decimal(theta)
        *others, own = (Decimal(ndtr(each)) if each < 0 else 1 - Decimal(ndtr(-each)) for each in z)
        p = derivative([own]) / derivative([])
        return ndtri(float(p)) if p < 0.5 else -ndtri(float(1 - p))


@pytest.mark.parametrize(("family", "theta"), [("gumbel", 1.25), ("gumbel", 3), ("clayton", 0.5), ("clayton", 2)])
@pytest.mark.parametrize(
    "z", [(9, 9.2), (-9, -8.8), (8, -2), (-1, 8), (21, 21.1), (7, 7.1, 6.8), (-6, -5, -7), (0.5, 3, -1, 2)], ids=str
)
def test_far_tails_against_the_formula_of_the_copula(family, theta, z):
    if family == "clayton" and z[0] > 20:
        z = tuple(-each for each in z)
    inputs = scores(len(z), family=family, theta=theta)
    u = inputs.to_normal(z)
    assert u[-1] == pytest.approx(conditional_score(family, theta, z), abs=1e-9)
    assert_allclose(inputs.from_normal(u), z, atol=1e-9)


@pytest.mark.parametrize("dof", [1, 2.5, 40])
@pytest.mark.parametrize("z", [(9, 9.1), (-9, 8.9), (1, -9), (-12, -12), (0, 0)], ids=str)
def test_far_tails_of_students_t(dof, z):
    first, second = np.sign(z) * stats.t.isf(ndtr(-np.abs(z)), dof)
    t = (second - 0.6 * first) / np.sqrt((dof + first**2) * (1 - 0.6**2) / (dof + 1))
    expected = -np.sign(t) * ndtri(stats.t.sf(abs(t), dof + 1))
    assert scores(2, family="student_t", rho=0.6, dof=dof).to_normal(z)[1] == pytest.approx(expected, abs=1e-8)


@given(
    st.sampled_from([*FAMILIES, {"family": "student_t", "dof": 1}, {"family": "gumbel", "tail": "lower"}]),
    st.floats(1e-6, 0.999),
    st.integers(2, 6).flatmap(lambda size: arrays(float, (4, size), elements=st.floats(-37, 37))),
)
def test_round_trip(family, tau, u):
    inputs = scores(u.shape[1], tau=tau, **family)
    assert_allclose(inputs.to_normal(inputs.from_normal(u)), u, atol=1e-7)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family["family"])
def test_only_nan_gives_nan(family):
    inputs = scores(3, tau=0.7, **family)
    points = np.array(list(product([-np.inf, -1e300, -40, 0, 40, 1e300, np.inf], repeat=3)))
    assert np.isfinite(inputs.from_normal(points)).all() and np.isfinite(inputs.to_normal(points)).all()
    assert np.isnan(inputs.from_normal([0, np.nan, 0])).tolist() == [False, True, True]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family["family"])
def test_a_sample_has_its_tau_and_its_marginals(family):
    z = scores(4, tau=0.6, **family).sample(2**13, "sobol", seed=1)
    for i, j in (0, 1), (0, 3), (2, 3):
        assert stats.kendalltau(z[:, i], z[:, j]).statistic == pytest.approx(0.6, abs=0.005)
    assert stats.kstest(z[:, 3], "norm").statistic < 0.01


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family["family"])
def test_a_point_does_not_depend_on_its_batch(family):
    inputs, u = scores(4, tau=0.3, **family), 3 * np.random.default_rng(0).standard_normal((40, 4))
    assert_array_equal(inputs.from_normal(u), [inputs.from_normal(point) for point in u])


@pytest.mark.parametrize(
    ("copula", "sides", "expected"),
    [
        ({"family": "gumbel"}, (1, 1), 2 - 2**0.5),
        ({"family": "gumbel", "tail": "lower"}, (-1, -1), 2 - 2**0.5),
        ({"family": "clayton"}, (-1, -1), 2**-0.5),
        ({"family": "clayton", "tail": "upper"}, (1, 1), 2**-0.5),
        ({"family": "clayton", "tail": ["lower", "upper"]}, (-1, 1), 2**-0.5),
        ({"family": "clayton"}, (1, 1), 0),
        ({"family": "student_t", "dof": 4}, (1, 1), 2 * stats.t.sf(np.sqrt(5 * (2**0.5 - 1) / (2**0.5 + 1)), 5)),
    ],
)
def test_the_chance_that_one_is_extreme_if_the_other_is(copula, sides, expected):
    rare, p = 1e-15, stats.qmc.Sobol(2, rng=1).random(2**13)
    u = np.c_[-sides[0] * ndtri(rare * p[:, 0]), ndtri(p[:, 1])]
    second = sides[1] * scores(2, tau=0.5, **copula).from_normal(u)[:, 1]
    assert (second > -ndtri(rare)).mean() == pytest.approx(expected, abs=0.003)


def test_groups_beside_a_correlation():
    x = dict(zip(MIXED.names, MIXED.sample(2**13, "sobol", seed=1).T, strict=True))
    taus = {("wind", "current"): 0.4, ("snow", "air"): -0.6, ("wind", "snow"): 0, ("wave", "fc"): 0}
    for (a, b), tau in taus.items():
        assert stats.kendalltau(x[a], x[b]).statistic == pytest.approx(tau, abs=0.01)
    assert np.corrcoef(x["fc"], x["ft"])[0, 1] == pytest.approx(0.7, abs=0.01)
    points = np.transpose(list(x.values()))
    assert_allclose(MIXED.from_normal(MIXED.to_normal(points)), points, rtol=1e-9)


def test_the_maxima_of_many_years_keep_a_gumbel_copula():
    loads = {"wind": sr.Gumbel(mean=40, std=8, period=1), "wave": sr.Weibull(mean=30, std=6, period=1)}
    annual = sr.Inputs(loads, copulas=sr.Copula(list(loads), "gumbel", tau=0.5))
    both_below = [
        (each.sample(2**15, "sobol", seed=1) < [55, 39]).all(axis=1).mean() for each in (annual, annual.over(10))
    ]
    assert both_below[1] == pytest.approx(both_below[0] ** 10, abs=0.005)


def test_survives_json_and_repr():
    copy = sr.Inputs.from_dict(json.loads(json.dumps(MIXED.to_dict())))
    assert copy == MIXED != sr.Inputs({name: MIXED[name] for name in MIXED}, MIXED.correlation)
    assert_array_equal(copy.sample(5, seed=1), MIXED.sample(5, seed=1))
    assert repr(MIXED.copulas[1]) in repr(MIXED) and MIXED.copulas[1].tau == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"inputs": ["wind"]}, "two or more"),
        ({"inputs": "wind"}, "list"),
        ({"inputs": ["wind", "wind"]}, "different"),
        ({"inputs": ["wind", "wvae"]}, "'wvae'.*'wave'"),
        ({"inputs": ["wind", "k"]}, "k is a constant"),
        ({"inputs": ["wind", "fc"]}, "fc.*ft"),
        ({"inputs": ["wind", "air"]}, "air.*snow, air"),
        ({"family": "gumble"}, "'gumble'.*'gumbel'"),
        ({"tua": 0.5}, "'tua'.*tau"),
        ({"tau": None}, "wind, wave.*tau.*theta"),
        ({"theta": 2}, "tau.*theta"),
        ({"tau": 50}, "write 0.5"),
        ({"tau": 0.9999}, "0.999"),
        ({"tau": -0.5}, "tail"),
        ({"tau": "0.5"}, "tau.*number"),
        ({"tau": None, "theta": 0.5}, "theta.*0.5"),
        ({"dof": 4}, "dof"),
        ({"tail": "uper"}, "'upper'"),
        ({"tail": ["upper"]}, "tail.*2"),
        ({"family": "student_t"}, "dof"),
        ({"family": "student_t", "dof": 4, "tail": "upper"}, "tail"),
        ({"family": "student_t", "dof": 4, "tau": -0.4, "inputs": ["wind", "wave", "current"]}, "-0.333"),
    ],
    ids=str,
)
def test_bad_copulas(change, cause):
    copula = {"inputs": ["wind", "wave"], "family": "gumbel", "tau": 0.5} | change
    with pytest.raises(sr.SurrelError, match=cause):
        sr.Inputs({name: MIXED[name] for name in MIXED}, MIXED.correlation, [MIXED.copulas[1], copula])


@pytest.mark.parametrize(("copulas", "cause"), [("gumbel", "not a copula"), ({"family": "gumbel"}, "'inputs'")])
def test_what_is_no_copula(copulas, cause):
    with pytest.raises(sr.SurrelError, match=cause):
        sr.Inputs({"a": STANDARD}, copulas=copulas)
