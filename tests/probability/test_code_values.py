"""Inputs as codes and drawings give them, and their labels."""

import json
import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import surrel as sr
from surrel import engineering, inference, reliability, surrogates
from surrel.execution.fingerprints.first_release import release_fingerprints
from surrel.execution.fingerprints.functions import digest
from surrel.probability.inputs import subset

LABELS = {"unit": "kN/m²", "description": "snow <b>", "source": "EN 1991", "period": 1.0}
FAMILIES = [
    *({"dist": name} for name in ("normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gamma")),
    *({"dist": name} for name in ("exponential", "uniform", "triangular")),
    {"dist": "student_t", "dof": 5},
]


def law_of(spec):
    return sr.Inputs({"x": spec})["x"]


def labels_of(law):
    return {key: getattr(law, key) for key in LABELS}


def test_closed_forms():
    log_std = math.sqrt(math.log1p(0.15**2))
    law = sr.LogNormal(characteristic=30, fractile=0.05, cov=0.15)
    assert law.mean == pytest.approx(30 * math.exp(stats.norm.isf(0.05) * log_std + log_std**2 / 2), rel=1e-13)
    assert (law.characteristic, law.fractile, law.nominal, law.bias) == (30, 0.05, None, None)
    law = sr.Normal(nominal=30, bias=1.05, cov=0.08)
    assert (law.mean, law.std, law.nominal, law.bias) == pytest.approx((31.5, 2.52, 30, 1.05))
    assert sr.LogNormal(median=4, cov=0.5).log_mean == pytest.approx(math.log(4))
    assert sr.Exponential(median=1).mean == pytest.approx(1 / math.log(2))
    assert sr.Normal(characteristic=-2, fractile=0.02, cov=0.1).mean == pytest.approx(-2 / 1.20537489)
    assert sr.Normal(median=0, std=1).mean == 0


@given(
    family=st.sampled_from(FAMILIES),
    power=st.integers(-9, 9),
    fractile=st.floats(0.001, 0.999),
    cov=st.floats(0.001, 0.15),
    spread=st.sampled_from(["cov", "std"]),
)
def test_every_family_has_its_value_at_its_fractile(family, power, fractile, cov, spread):
    value = 3.1 * 10.0**power
    given = {spread: cov * (value if spread == "std" else 1)}
    law = law_of(family | given | {"characteristic": value, "fractile": fractile})
    assert law.ppf(fractile) == pytest.approx(value, rel=1e-9, abs=0)
    assert law.std / (law.mean if spread == "cov" else 1) == pytest.approx(given[spread], rel=1e-7, abs=0)
    assert law_of(json.loads(json.dumps(law.to_dict()))).mean == law.mean


@pytest.mark.parametrize(
    "spec",
    [
        {"dist": "beta", "characteristic": 0.02, "fractile": 0.05, "std": 0.2},
        {"dist": "beta", "characteristic": 25, "fractile": 0.05, "cov": 0.1, "lower": 20, "upper": 45},
        {"dist": "weibull", "characteristic": 12, "fractile": 0.05, "cov": 0.3, "shift": 10},
        {"dist": "lognormal", "characteristic": 1, "fractile": 0.98, "std": 2},
        {"dist": "gamma", "characteristic": 1e-3, "fractile": 0.01, "cov": 1.5},
    ],
)
def test_shifts_ends_and_wide_spreads(spec):
    assert law_of(spec).cdf(spec["characteristic"]) == pytest.approx(spec["fractile"], rel=1e-9)


def test_the_value_describes_the_distribution_before_the_cut():
    whole, cut = (sr.Normal(characteristic=2, fractile=0.05, std=1, lower=lower) for lower in (None, 1))
    assert cut.ppf(0.5) == sr.Normal(mean=whole.mean, std=1, lower=1).ppf(0.5)
    assert cut.characteristic == 2 and cut.fractile == cut.cdf(2) < 0.05


def test_half_a_pair_only_names_a_value():
    plain = sr.Gumbel(mean=10, std=2)
    named = [sr.Gumbel(mean=10, std=2, **key) for key in ({"characteristic": 15}, {"fractile": 0.98}, {"nominal": 8})]
    assert (named[0].fractile, named[1].characteristic, named[2].bias) == (plain.cdf(15), plain.ppf(0.98), 1.25)
    assert {digest(law) for law in named} == {digest(plain)}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"characteristic": 30, "cov": 0.1}, "characteristic.*fractile"),
        ({"nominal": 30, "cov": 0.1}, "nominal.*bias"),
        ({"mean": 30, "bias": 1.1, "cov": 0.1}, "bias.*nominal"),
        ({"characteristic": 30, "fractile": 5, "cov": 0.1}, "fractile.*0.05"),
        ({"characteristic": 30, "fractile": 0.05, "cov": 0.7}, "5%.*30"),
        ({"characteristic": 30, "fractile": 0.05}, "characteristic.*std and cov"),
        ({"median": 30, "mean": 31, "cov": 0.1}, "median, mean"),
        ({"median": 30, "std": "3"}, "std.*'3'"),
        ({"median": 0, "cov": 0.1}, "cov.*std"),
        ({"mean": 1, "std": 1, "unit": 5}, "unit.*text"),
        ({"mean": 1, "std": 1, "period": 0}, "period"),
        ({"mean": 1, "std": 1, "units": "m"}, "'units'.*'unit'"),
        ({"dist": "constant", "value": 1, "median": 1}, "median.*constant"),
    ],
)
def test_refusals_name_the_keys(keys, cause):
    with pytest.raises(sr.SurrelError, match=f"Input 'x'.*{cause}"):
        law_of({"dist": "normal"} | keys)


def test_a_design_can_vary_the_characteristic_value():
    inputs = sr.Inputs({"R": sr.Normal(characteristic=9, fractile=0.05, std=0.8), "S": sr.Normal(mean=6, std=0.6)})
    found = engineering.design_value(sr.LimitState("R - S"), inputs, vary="R.characteristic", beta=3)
    assert found.value == pytest.approx(9 - 0.8 * stats.norm.isf(0.05), abs=0.01)


@pytest.mark.parametrize(
    "spec",
    [
        {"dist": "weibull", "mean": 3, "cov": 0.2, "lower": 1},
        {"dist": "scipy", "name": "rayleigh"},
        {"dist": "tabulated", "u": [-1, 0, 1], "x": [1, 2, 4]},
        {"value": 2},
    ],
)
def test_labels_travel_and_change_no_fingerprint(spec):
    plain, inputs = (sr.Inputs({"x": spec | labels, "y": 1}) for labels in ({}, LABELS))
    assert set(labels_of(plain["x"]).values()) == {None}
    stored = sr.Inputs.from_dict(json.loads(json.dumps(inputs.to_dict())))
    for other in (stored, subset(inputs, ["x"]), pickle.loads(pickle.dumps(inputs))):  # noqa: S301
        assert labels_of(other["x"]) == LABELS
    assert digest(inputs) == digest(plain) and digest(inputs.over(50)) == digest(stored.over(50))
    assert release_fingerprints(inputs, [], inputs) == release_fingerprints(plain, [], plain)


def test_a_saved_surrogate_keeps_labels_and_does_not_mind_them(tmp_path):
    plain, labelled = (sr.Inputs({"x": sr.Gumbel(mean=3, std=1, **labels)}) for labels in ({}, LABELS))
    x = plain.sample(12, "lhs", seed=1)
    first, second = (surrogates.QuadraticSurface(inputs).fit(x, 9 - x[:, 0]) for inputs in (plain, labelled))
    second.save(tmp_path / "saved")
    loaded = surrogates.load(tmp_path / "saved")
    assert labels_of(loaded.inputs_["x"]) == LABELS and digest(loaded) == digest(first)
    assert reliability.form(loaded, plain).beta == reliability.form(first, labelled).beta


def test_a_posterior_keeps_them():
    prior = sr.Inputs({"x": sr.Normal(characteristic=2, fractile=0.05, std=1, **LABELS)})
    law = inference.kalman(lambda x: {"y": x}, prior, inference.Measurements({"y": 5}, std=0.5)).to_inputs()["x"]
    assert labels_of(law) == LABELS and law.characteristic == 2 and law.fractile < 1e-6
