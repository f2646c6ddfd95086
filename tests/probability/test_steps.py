"""Discrete and empirical inputs, and loads that only sometimes occur."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr

import surrel as sr
from surrel.execution.fingerprints.functions import digest

LANES = sr.Discrete(values=[3, 1, 2], probabilities=[0.3, 0.2, 0.5], period=1)


def test_discrete_agrees_with_scipy():
    theirs, x = stats.rv_discrete(values=([1, 2, 3], [0.2, 0.5, 0.3])), np.array([0, 1, 1.5, 2, 3, 4])
    p = [0.001, 0.2, 0.21, 0.7, 0.71, 1]
    assert LANES.ppf(p).tolist() == theirs.ppf(p).tolist()
    for name in ("cdf", "sf"):
        np.testing.assert_allclose(getattr(LANES, name)(x), getattr(theirs, name)(x), atol=1e-15)
    np.testing.assert_allclose(LANES.pdf(x), theirs.pmf(x))
    assert (LANES.mean, LANES.std) == pytest.approx((theirs.mean(), theirs.std()))
    assert np.isnan(LANES.to_normal([0, 1.5, 4])).all()


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-14, 0)), min_size=2, max_size=8, unique_by=lambda t: t[0]))
def test_each_value_has_its_step_however_rare(pairs):
    values, weights = np.array([value for value, _ in pairs]), 10.0 ** np.array([power for _, power in pairs])
    law = sr.Discrete(values=values, probabilities=weights / weights.sum())
    likely = values[weights > 1e-11 * weights.sum()]
    for kept in (likely, [values.min(), values.max()]):
        assert np.array_equal(law.from_normal(law.to_normal(kept)), kept)
    assert law.sf(values.max() - 0.5) == pytest.approx(weights[values.argmax()] / weights.sum(), rel=1e-12, abs=0)


def test_empirical_is_the_values_themselves():
    values = [31, 28, 35, 31, 40]
    x = sr.Inputs({"c": {"dist": "empirical", "values": values}}).sample(500, "lhs", seed=1)
    assert np.unique(x, return_counts=True)[1].tolist() == [100, 200, 100, 100] and x.std() == pytest.approx(
        np.std(values)
    )


@pytest.mark.parametrize("years", [1, 0.25, 50])
@pytest.mark.parametrize("occurs", [0.3, 1e-6])
@pytest.mark.parametrize(
    ("keys", "theirs"),
    [
        ({"dist": "normal", "mean": 1, "std": 1}, stats.norm(1, 1)),
        ({"dist": "uniform", "lower": 5, "upper": 7}, stats.uniform(5, 2)),
        ({"dist": "gumbel", "location": 9, "scale": 2}, stats.gumbel_r(9, 2)),
    ],
)
def test_an_occasional_load_over_any_period(keys, theirs, occurs, years):
    law = sr.Inputs({"A": keys | {"occurs": occurs, "period": 1}}).over(years)["A"]

    def sf(x):
        return -np.expm1(years * np.log1p(-occurs * theirs.sf(x) - (1 - occurs) * (x < 0)))

    x = theirs.ppf([0.3, 0.9, 1 - 1e-7])
    np.testing.assert_allclose(law.sf(x), sf(x), rtol=1e-7)
    np.testing.assert_allclose(ndtr(-law.to_normal(x)), sf(x), rtol=1e-7)
    np.testing.assert_allclose(law.from_normal(law.to_normal(np.r_[0, x])), np.r_[0, x], rtol=1e-7)
    assert law.cdf(-0.5) == pytest.approx((occurs * theirs.cdf(-0.5)) ** years, rel=1e-6, abs=1e-12)
    above = integrate.quad(sf, 0, 80, points=[5, 7], epsabs=0)[0]
    below = integrate.quad(lambda x: (occurs * theirs.cdf(x)) ** years, -20, 0, epsabs=0)[0]
    assert law.mean == pytest.approx(above - below, rel=1e-4)


def test_moments_of_an_occasional_load():
    law = sr.Normal(mean=6, std=1, occurs=0.01)
    assert (law.mean, law.std**2, law.occurs) == pytest.approx((0.06, 0.01 * 37 - 0.06**2, 0.01))
    assert not isinstance(law, sr.Normal) and repr(law) == "Normal(mean=6, std=1, occurs=0.01)"
    assert sr.Normal(mean=6, std=1, occurs=1).ppf(0.1) == sr.Normal(mean=6, std=1).ppf(0.1)


def test_discrete_loads_occur_and_have_periods():
    assert LANES.over(4).cdf([1, 2, 3]) == pytest.approx([0.2**4, 0.7**4, 1])
    impact = sr.Constant(value=500, occurs=1e-3, period=1).over(50)
    assert impact.pdf([0, 500]) == pytest.approx([0.999**50, 1 - 0.999**50])
    assert sr.Discrete(values=[0, 2], occurs=0.5).pdf([0, 2]) == pytest.approx([0.75, 0.25])


def test_they_are_stored_and_told_apart():
    laws = [LANES, LANES.over(2), sr.Empirical(values=[1, 2, 2]), sr.Constant(value=5, occurs=0.01)]
    laws += [
        sr.Constant(value=5, occurs=0.011),
        sr.Gumbel(fractile=0.98, characteristic=9, cov=0.2, occurs=0.1, period=1),
    ]
    inputs = sr.Inputs({f"x{i}": law for i, law in enumerate([*laws, laws[-1].over(9)])})
    stored = sr.Inputs.from_dict(json.loads(json.dumps(inputs.to_dict())))
    for other in (stored, pickle.loads(pickle.dumps(inputs))):  # noqa: S301
        assert other == inputs and np.array_equal(other.sample(99, seed=1), inputs.sample(99, seed=1))
    assert len({digest(inputs[name]) for name in inputs}) == len(inputs) and digest(stored) == digest(inputs)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"dist": "discrete"}, "values"),
        ({"dist": "discrete", "values": [1, 2], "probabilities": [20, 80]}, "probabilities.*100"),
        ({"dist": "discrete", "values": [1, 2], "probabilities": [1]}, "2 values.*1 prob"),
        ({"dist": "discrete", "values": [1, 2], "probabilities": [1, 0]}, "constant"),
        ({"dist": "discrete", "values": ["a", "b"]}, "values"),
        ({"dist": "empirical", "values": [1, float("nan")]}, "finite"),
        ({"dist": "normal", "mean": 1, "std": 1, "occurs": 5}, "occurs.*0.05"),
        ({"dist": "normal", "mean": 1, "std": 1, "occurs": 0}, "occurs"),
    ],
)
def test_bad_ones_are_refused(spec, cause):
    with pytest.raises(sr.SurrelError, match=f"Input 'a'.*{cause}"):
        sr.Inputs({"a": spec})


@pytest.mark.parametrize("law", [LANES, sr.Normal(mean=6, std=1, occurs=0.5)])
def test_dependence_is_refused(law):
    variables = {"a": sr.Normal(mean=0, std=1), "k": law}
    for dependence in (
        {"correlation": {("a", "k"): 0.3}},
        {"copulas": [{"family": "gumbel", "inputs": ["a", "k"], "tau": 0.3}]},
    ):
        with pytest.raises(sr.SurrelError, match=r"^k .*correlated"):
            sr.Inputs(variables, **dependence)
