"""A load's maximum over another period."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import log_ndtr

import surrel as sr
from surrel import engineering, reliability
from surrel.execution.fingerprints.functions import digest

PAIRS = [
    (sr.Gumbel(location=3, scale=2, period=2), stats.gumbel_r(3, 2)),
    (sr.Frechet(shape=6, scale=3, shift=1, period=2), stats.invweibull(6, 1, 3)),
    (sr.Normal(mean=5, std=2, period=2), stats.norm(5, 2)),
    (sr.LogNormal(log_mean=1, log_std=0.4, period=2), stats.lognorm(0.4, scale=np.e)),
    (sr.Gamma(shape=2.5, scale=3, period=2), stats.gamma(2.5, scale=3)),
    (sr.Exponential(mean=1, upper=2, period=2), stats.truncexpon(2)),
]


@pytest.mark.parametrize("years", [0.5, 100])
@pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda law: getattr(law, "family", ""))
def test_it_is_the_power_of_the_distribution_function(ours, theirs, years):
    law, n = ours.over(years), years / 2
    x = law.ppf([1e-6, 0.01, 0.5, 0.99, 1 - 1e-6])
    np.testing.assert_allclose(law.cdf(x), theirs.cdf(x) ** n, rtol=1e-7)
    np.testing.assert_allclose(law.pdf(x), n * theirs.cdf(x) ** (n - 1) * theirs.pdf(x), rtol=1e-7)
    assert law.mean == pytest.approx(integrate.quad(lambda p: theirs.ppf(p ** (1 / n)), 0, 1)[0], rel=1e-6)
    assert law.period == years and law.over(2) == ours and law.over(7) == ours.over(7)


@given(pair=st.sampled_from(PAIRS[:4]), log_n=st.floats(-2, 7), u=st.floats(-12, 12))
def test_both_tails_are_exact(pair, log_n, u):
    (ours, theirs), n = pair, np.exp(log_n)
    law = ours.over(2 * n)
    x = law.from_normal(u)
    log_cdf = np.log1p(-theirs.sf(x)) if theirs.sf(x) < 0.5 else theirs.logcdf(x)
    assert n * log_cdf == pytest.approx(log_ndtr(u), rel=1e-8, abs=0)
    assert law.to_normal(x) == pytest.approx(u, abs=1e-8)


def test_gumbel_and_frechet_keep_their_family_unless_truncated():
    assert [type(law.over(50)) for law, _ in PAIRS[:2]] == [sr.Gumbel, sr.Frechet]
    cut = sr.Gumbel(mean=3, std=2, lower=0, period=1)
    assert cut.over(0.5).cdf(1) == pytest.approx(cut.cdf(1) ** 0.5)


@pytest.mark.parametrize("family", [sr.Gumbel, sr.LogNormal])
def test_the_characteristic_value_and_the_labels_stay(family):
    load = family(characteristic=1.2, fractile=0.98, cov=0.4, period=1, unit="kPa", nominal=1)
    inputs = sr.Inputs({"Q": load, "R": sr.Normal(mean=3, std=1), "c": sr.Constant(value=2, period=1)})
    converted = inputs.over(years=50)
    law = converted["Q"]
    assert (law.characteristic, law.unit, law.period, law.nominal, law.bias) == (1.2, "kPa", 50, 1, law.mean)
    assert law.fractile == pytest.approx(0.98**50) and converted["R"] is inputs["R"] and converted["c"].mean == 2
    stored = sr.Inputs.from_dict(json.loads(json.dumps(converted.to_dict())))
    assert stored == converted and stored["Q"].mean == law.mean and stored.over(1) == inputs
    assert len({digest(each) for each in (load, law, load.over(49))}) == 3
    assert repr(law) == f"{load!r}.over(50)"


def test_correlations_keep_their_values():
    loads = {"a": sr.Normal(mean=5, std=1, period=1), "b": sr.Gamma(mean=2, std=1, period=1)}
    x = sr.Inputs(loads, {("a", "b"): 0.6}).over(50).sample(2**14, "sobol", seed=1)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.6, abs=0.005)


@pytest.mark.parametrize("family", [sr.Gumbel, sr.Normal])
def test_a_parameter_stays_that_of_the_written_period(family):
    inputs = sr.Inputs({"Q": family(mean=40, std=5, period=1)}).over(50)
    mean = engineering.design_value(sr.LimitState("100 - Q"), inputs, vary="Q.mean", beta=3).value
    assert family(mean=mean, std=5).cdf(100) ** 50 == pytest.approx(stats.norm.cdf(3), abs=5e-5)


def test_a_fit_to_yearly_maxima_is_converted_too():
    fit = engineering.fit_distribution(sr.Gumbel(mean=40, std=5).ppf(np.arange(0.5, 200) / 200), dist="gumbel")
    inputs = sr.Inputs({"Q": sr.Gumbel(mean=40, std=5, period=1)}).over(50)
    g = sr.LimitState("80 - Q")
    result = reliability.uncertain_beta(g, inputs, uncertain={"Q": fit}, seed=1)
    assert result.beta == pytest.approx(reliability.form(g, inputs).beta, abs=0.15)


def test_refusals_and_warnings():
    with pytest.raises(sr.SurrelError, match="period"):
        sr.Normal(mean=1, std=1).over(50)
    with pytest.raises(sr.SurrelError, match="years"):
        sr.Inputs({"a": 1}).over(-1)
    with pytest.raises(sr.SurrelError, match=r"'T'.*gumbel_min"):
        sr.Inputs({"T": sr.GumbelMin(mean=-12, std=4, period=1)}).over(50)
    suction = sr.Inputs({"w": sr.Normal(mean=-2, std=0.5, period=1)}).over(50)
    assert "negative" in reliability.form(sr.LimitState("w + 2"), suction).warnings[0]
