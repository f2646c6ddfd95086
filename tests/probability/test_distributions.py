import json

import chaospy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import surrel as sr
from surrel.probability.marginals import as_distribution
from surrel.probability.polynomials.gauss import own_rule

PAIRS = [
    (sr.Normal(mean=-3, cov=0.5), stats.norm(-3, 1.5)),
    (sr.LogNormal(log_mean=1, log_std=0.4), stats.lognorm(0.4, scale=np.e)),
    (sr.Gumbel(location=3, scale=2), stats.gumbel_r(3, 2)),
    (sr.Weibull(shape=3, scale=480), stats.weibull_min(3, scale=480)),
    (sr.Gamma(shape=2.5, scale=3), stats.gamma(2.5, scale=3)),
    (sr.Exponential(rate=4), stats.expon(scale=0.25)),
    (sr.GumbelMin(location=3, scale=2), stats.gumbel_l(3, 2)),
    (sr.Frechet(shape=4.5, scale=3), stats.invweibull(4.5, scale=3)),
    (sr.StudentT(dof=4, location=1, scale=2), stats.t(4, 1, 2)),
    (sr.StudentT(dof=3, mean=1, cov=3**0.5), stats.t(3, 1)),
    (sr.Frechet(shape=3, scale=2, shift=-1), stats.invweibull(3, -1, 2)),
    (sr.Triangular(lower=2, mode=3, upper=6), stats.triang(0.25, 2, 4)),
    (sr.Triangular(lower=2, mode=2, upper=6), stats.triang(0, 2, 4)),
    (sr.Triangular(lower=2, mode=6, upper=6), stats.triang(1, 2, 4)),
    (sr.Triangular(mean=2, std=6**-0.5), stats.triang(0.5, 1, 2)),
    (sr.Exponential(mean=5, std=2), stats.expon(3, 2)),
    (sr.Uniform(lower=2, upper=5), stats.uniform(2, 3)),
    (sr.Beta(alpha=2, beta=5, lower=1, upper=4), stats.beta(2, 5, 1, 3)),
    (sr.Weibull(shape=2, scale=3, shift=10), stats.weibull_min(2, 10, 3)),
    (sr.Normal(mean=1, std=2, lower=0, upper=4), stats.truncnorm(-0.5, 1.5, 1, 2)),
    (sr.Normal(mean=0, std=1, lower=9), stats.truncnorm(9, np.inf)),
    (sr.Exponential(mean=1, upper=2), stats.truncexpon(2)),
    (as_distribution(stats.t(5, 1, 2)), stats.t(5, 1, 2)),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda law: getattr(law, "family", ""))
def test_agrees_with_scipy(ours, theirs):
    p = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])
    x = theirs.ppf(p)
    np.testing.assert_allclose(ours.ppf(p), x, rtol=1e-8)
    np.testing.assert_allclose(ours.cdf(x), p, rtol=1e-7)
    np.testing.assert_allclose(ours.sf(x), 1 - p, rtol=1e-7)
    np.testing.assert_allclose(ours.pdf(x), theirs.pdf(x), rtol=1e-9)
    np.testing.assert_allclose([ours.mean, ours.std], [theirs.mean(), theirs.std()], rtol=1e-8)
    np.testing.assert_allclose(ours.support, theirs.support())
    assert as_distribution(json.loads(json.dumps(ours.to_dict(), allow_nan=False))) == ours


@pytest.mark.parametrize(("ours", "theirs"), PAIRS[:9], ids=lambda law: getattr(law, "family", ""))
def test_both_tails_are_exact_to_twelve(ours, theirs):
    tail = ndtr(-12)
    np.testing.assert_allclose(ours.from_normal([-12, 12]), [theirs.ppf(tail), theirs.isf(tail)], rtol=1e-10)


@given(
    family=st.sampled_from([sr.Normal, sr.LogNormal, sr.Gumbel, sr.Weibull, sr.Gamma, sr.GumbelMin]),
    power=st.integers(-12, 12),
    cov=st.floats(0.001, 1.5),
    u=st.floats(-12, 12),
)
def test_moments_and_round_trip_in_any_units(family, power, cov, u):
    law = family(mean=2.1 * 10.0**power, cov=cov)
    assert law.to_normal(law.from_normal(u)) == pytest.approx(u, abs=1e-8)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    x, weights = law.from_normal(nodes) / 10.0**power, weights / weights.sum()
    assert weights @ x == pytest.approx(2.1, rel=1e-6)
    assert np.sqrt(weights @ (x - 2.1) ** 2) == pytest.approx(2.1 * cov, rel=1e-5)


@given(
    law=st.one_of(
        st.floats(1e-3, 10).map(lambda cov: sr.Frechet(mean=3, cov=cov)),
        st.floats(0.7, 1e6).map(lambda dof: sr.StudentT(dof=dof, location=0, scale=2)),
    ),
    u=st.floats(-12, 12),
)
def test_round_trip_in_tails_that_fall_as_a_power(law, u):
    assert law.to_normal(law.from_normal(u)) == pytest.approx(u, abs=1e-7)


@pytest.mark.parametrize("cov", [1e-6, 0.01, 0.3, 5])
def test_frechet_by_its_moments(cov):
    law = sr.Frechet(mean=7, cov=cov)
    assert (law.mean, law.std) == pytest.approx((7, 7 * cov), rel=1e-7)


@pytest.mark.parametrize("mode", [0, 0.3, 1])
def test_a_triangle_is_exact_at_an_end_that_is_zero(mode):
    for law, u in (
        (sr.Triangular(lower=0, mode=mode, upper=1), -12),
        (sr.Triangular(lower=-1, mode=-mode, upper=0), 12),
    ):
        tail, x = ndtr(-12), law.from_normal(u)
        assert abs(x) == pytest.approx(np.sqrt(tail * mode) if mode else tail / 2, rel=1e-12, abs=0)
        assert law.to_normal(x) == pytest.approx(u)


def test_moments_that_do_not_exist():
    assert sr.Frechet(shape=1.5, scale=1).std == sr.Frechet(shape=1.5, scale=1, lower=1).std == np.inf
    assert sr.Frechet(shape=0.9, scale=1).mean == sr.StudentT(dof=1, location=0, scale=1, lower=0).mean == np.inf
    assert sr.Frechet(shape=1.5, scale=1, upper=9).std < 9
    inputs = {"a": sr.StudentT(dof=2, location=0, scale=1), "b": sr.Normal(mean=0, std=1)}
    with pytest.raises(sr.SurrelError, match=r"variance.*'a'"):
        sr.reliability.mdrm(lambda a, b: a + b, inputs)
    with pytest.raises(sr.SurrelError, match=r"a and b.*variance"):
        sr.Inputs(inputs, {("a", "b"): 0.3})
    assert sr.reliability.form(sr.LimitState("30 - a"), inputs).pf == pytest.approx(stats.t(2).sf(30), rel=1e-3)


@pytest.mark.parametrize(
    ("ours", "theirs", "most_points"),
    [
        (sr.GumbelMin(location=3, scale=2), stats.gumbel_l(3, 2), 3),
        (sr.Triangular(lower=2, mode=3, upper=6), stats.triang(0.25, 2, 4), 3),
        (sr.Frechet(shape=9, scale=3), stats.invweibull(9, scale=3), 3),
        (sr.Frechet(shape=4.8, scale=3), stats.invweibull(4.8, scale=3), 2),
        (sr.StudentT(dof=5, location=1, scale=2), stats.t(5, 1, 2), 2),
    ],
)
def test_gauss_rules_are_exact_as_far_as_moments_exist(ours, theirs, most_points):
    nodes, weights = own_rule(ours, most_points)
    orders = range(1, min(5, 2 * most_points))
    assert [weights @ nodes**k for k in orders] == pytest.approx([theirs.moment(k) for k in orders], rel=1e-7)
    assert most_points == 3 or own_rule(ours, 3) is None


def test_gumbel_far_out_is_finite():
    law = sr.Gumbel(mean=10, std=2)
    assert law.from_normal(9) == pytest.approx(77.133, abs=5e-4)
    assert law.to_normal(law.from_normal(45.0)) == pytest.approx(45)


def test_lognormal_moments_are_those_of_the_variable():
    law = sr.LogNormal(mean=500, std=270)
    assert (law.log_mean, law.log_std) == pytest.approx((6.08667, 0.50585), abs=1e-5)


@pytest.mark.parametrize(
    "law",
    [sr.LogNormal(mean=7, std=1, shift=3), sr.Uniform(mean=7, std=1), sr.Beta(mean=7, std=1, lower=2, upper=9)],
)
def test_shift_and_ends_keep_the_moments(law):
    x = law.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert (x.mean(), x.std()) == pytest.approx((7, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (chaospy.Normal(3, 2), sr.Normal(mean=3, std=2)),
        (chaospy.LogNormal(1, 0.3), sr.LogNormal(log_mean=1, log_std=0.3)),
        (chaospy.Uniform(1, 2), sr.Uniform(lower=1, upper=2)),
        (stats.Normal(mu=3, sigma=2), sr.Normal(mean=3, std=2)),
    ],
)
def test_other_libraries_reach_the_far_tails(theirs, ours):
    law, u = as_distribution(theirs), np.linspace(-12, 12, 50)
    np.testing.assert_allclose(law.from_normal(u), ours.from_normal(u), rtol=1e-6)
    x = ours.from_normal(np.linspace(-4, 4, 11))
    np.testing.assert_allclose(law.to_normal(x), ours.to_normal(x), atol=1e-6)
    np.testing.assert_allclose(law.pdf(x), ours.pdf(x), rtol=1e-3)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"dist": "lognormal", "mean": -1, "std": 1}, "mean.*-1"),
        ({"dist": "normal", "mean": 1, "std": 0}, "std.*0"),
        ({"dist": "normal", "mean": 1, "std": 1, "cov": 1}, "mean, std, cov"),
        ({"dist": "normal", "mean": 0, "cov": 1}, "cov.*std"),
        ({"dist": "normal", "mean": "1", "std": 1}, "mean.*'1'"),
        ({"dist": "normal", "mean": float("nan"), "std": 1}, "finite"),
        ({"dist": "normal", "mean": 0, "std": 1, "lower": 50}, "50"),
        ({"dist": "uniform", "lower": 2, "upper": 1}, "lower.*2.*upper.*1"),
        ({"dist": "beta", "mean": 0.5, "std": 0.6}, "0.5.*0.6"),
        ({"dist": "weibull", "shape": 2}, "shape and scale"),
        ({"dist": "gumble", "mean": 1, "std": 1}, "'gumble'.*'gumbel'"),
        ({"dist": "normal", "mean": 1, "stdev": 1}, "'stdev'.*'std'"),
        ({"mean": 1, "std": 1}, "'dist'"),
        ({"dist": "student_t", "mean": 1, "std": 1}, "dof"),
        ({"dist": "student-t", "mean": 1, "std": 1, "dof": 2}, "dof.*location"),
        ({"dist": "triangular", "lower": 1, "mode": 5, "upper": 2}, "mode.*5"),
        (stats.poisson(3), "continuous"),
        ("normal", "'normal'"),
    ],
)
def test_bad_distributions_name_the_input_and_the_cause(spec, cause):
    with pytest.raises(sr.SurrelError, match=f"Input 'a'.*{cause}"):
        sr.Inputs({"a": spec})


def test_bad_arguments_in_python():
    with pytest.raises(sr.SurrelError, match=r"'sd'.*'std'"):
        sr.Normal(mean=1, sd=2)
    with pytest.raises(sr.SurrelError, match="mean="):
        sr.Normal(1, 2)
