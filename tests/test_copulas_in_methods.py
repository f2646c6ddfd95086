"""Every method is right with a copula, or refuses it. The reference is a quadrature of the copula's own formula."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

import surrel as sr
from surrel import engineering, inference, reliability, sensitivity, surrogates
from surrel.learning.space import SortedNormalSpace

LOADS = {"wind": sr.Gumbel(mean=40, std=8), "wave": sr.Gumbel(mean=30, std=6)}
COPULAS = {
    "gumbel": sr.Copula(["wind", "wave"], "gumbel", theta=2),
    "clayton": sr.Copula(["wind", "wave"], "clayton", theta=2, tail="upper"),
    "student_t": sr.Copula(["wind", "wave"], "student_t", rho=0.5, dof=4),
}
STORM = sr.Inputs(LOADS, copulas=COPULAS["gumbel"])
G = sr.LimitState("160 - wind - wave")


def exceeds(family, given, own):
    """Return the chance that the second load is exceeded, from the chances `given` and `own` of exceeding each."""
    if family == "gumbel":
        a, b = -np.log1p(-given), -np.log1p(-own)
        return 1 - np.exp(a - np.hypot(a, b)) * a / np.hypot(a, b)
    if family == "clayton":
        return (1 + given**2 * (own**-2 - 1)) ** -1.5
    a, b = stats.t.isf(given, 4), stats.t.isf(own, 4)
    return stats.t.sf((b - 0.5 * a) / np.sqrt((4 + a**2) * 0.75 / 5), 5)


def true_beta(family, capacity=160, wind=LOADS["wind"]):
    z = np.linspace(-5, 8, 4001)
    beyond = np.clip(wind.sf(capacity - LOADS["wave"].from_normal(z)), 1e-100, 1 - 1e-16)
    return -ndtri(integrate.simpson(exceeds(family, ndtr(-z), beyond) * stats.norm.pdf(z), x=z))


def total(wind, wave):
    return wind + wave


@pytest.mark.parametrize("family", COPULAS)
def test_two_loads_that_are_extreme_together(family):
    inputs, beta = sr.Inputs(LOADS, copulas=COPULAS[family]), true_beta(family)
    for method in reliability.monte_carlo, reliability.importance_sampling, reliability.subset_simulation:
        result = method(G, inputs, target_cov=0.1, seed=1)
        assert result.pf == pytest.approx(ndtr(-beta), rel=3.5 * result.cov)
    form = reliability.form(G, inputs)
    assert form.beta == pytest.approx(beta, abs=0.02) and "copula" in form.warnings[0]
    assert reliability.sorm(G, inputs).beta == pytest.approx(beta, abs=0.02)
    assert reliability.form(G, sr.Inputs(LOADS)).beta > beta + 0.8


def test_form_does_not_depend_on_the_order_of_listing():
    other = sr.Inputs(dict(reversed(LOADS.items())), copulas=sr.Copula(["wave", "wind"], "gumbel", theta=2))
    g = sr.LimitState("100 - wind - 0.1 * wave")
    first, second = (reliability.form(g, inputs) for inputs in (STORM, other))
    assert second.beta == pytest.approx(first.beta, abs=1e-6) and second.alpha == pytest.approx(first.alpha, abs=1e-4)


def test_importance_vectors_are_derivatives():
    def form(mean=40, std=8):
        inputs = sr.Inputs(LOADS | {"wind": sr.Gumbel(mean=mean, std=std)}, copulas=STORM.copulas)
        return reliability.form(G, inputs, tolerance=1e-5)

    result = form()
    assert result.delta["wind"] == pytest.approx(8 * (form(mean=40.1).beta - form(mean=39.9).beta) / 0.2, rel=1e-3)
    assert result.eta["wind"] == pytest.approx(8 * (form(std=8.1).beta - form(std=7.9).beta) / 0.2, rel=1e-3)
    alone = reliability.form(sr.LimitState("100 - wind"), STORM)
    assert alone.gamma == pytest.approx({"wind": 1, "wave": 0}, abs=1e-3) and alone.alpha["wave"] > 0.5


@pytest.mark.parametrize("received", [["wind"], ["wave", "fc"], ["wind", "current", "ft"]], ids=str)
def test_the_first_coordinates_are_those_of_the_received_inputs(received):
    variables = LOADS | dict.fromkeys(["fc", "current", "ft"], sr.LogNormal(mean=3, cov=0.2)) | {"k": 1}
    copula = sr.Copula(["wind", "current", "wave"], "gumbel", tau=0.5, tail=["upper", "lower", "upper"])
    inputs = sr.Inputs(variables, {("fc", "ft"): 0.6}, copula)
    space, u = SortedNormalSpace(inputs, received), stats.qmc.MultivariateNormalQMC(np.zeros(5), rng=1).random(4096)
    x = space.to_x(u)
    own = x[:, [inputs.names.index(name) for name in space.received.inputs]]
    assert_allclose(space.received.to_x(u[:, : len(received)]), own, rtol=1e-12)
    assert_allclose(space.to_u(x), u, atol=1e-9)
    assert_allclose(space.from_scores(space.scores(u)), u, atol=1e-9)
    taus = [stats.kendalltau(x[:, 0], x[:, j]).statistic for j in (1, 3, 2)]
    assert taus == pytest.approx([0.5, -0.5, 0], abs=0.01)


@pytest.mark.parametrize(
    ("family", "g"),
    [
        ("gumbel", sr.LimitState("160 - effect", lambda wind, wave: {"effect": wind + wave})),
        ("clayton", sr.LimitState("160 - root**2 - wave", lambda wind: {"root": np.sqrt(wind)})),
        ("student_t", sr.LimitState("160 - root**2 - wind", lambda wave: {"root": np.sqrt(wave)})),
    ],
)
def test_assess_whichever_loads_the_model_receives(family, g):
    result = reliability.assess(g, sr.Inputs(LOADS, copulas=COPULAS[family]), seed=1)
    assert result.converged and result.beta == pytest.approx(true_beta(family), abs=0.03)
    assert result.importance["wind"] == pytest.approx(8**2 / (8**2 + 6**2), abs=0.05)


@pytest.mark.parametrize("approach", ["nested", pytest.param("sampling", marks=pytest.mark.slow)])
def test_uncertain_parameters_of_a_load_in_a_copula(approach):
    uncertain = {"wind.std": sr.LogNormal(mean=8, cov=0.15)}
    options = {"n": 3000} if approach == "sampling" else {}
    result = reliability.uncertain_beta(G, STORM, uncertain=uncertain, approach=approach, seed=1, **options)
    stds = uncertain["wind.std"].ppf([0.975, 0.025])
    expected = [true_beta("gumbel", wind=sr.Gumbel(mean=40, std=std)) for std in stds]
    assert result.beta_bounds == pytest.approx(expected, abs=0.04)


def test_a_design_value_keeps_the_copula():
    inputs = sr.Inputs(LOADS | {"capacity": 140}, copulas=STORM.copulas)
    result = engineering.design_value(sr.LimitState("capacity - wind - wave"), inputs, vary="capacity", beta=3.8)
    assert true_beta("gumbel", result.value) == pytest.approx(3.8, abs=0.02)


def test_updating():
    inputs = sr.Inputs(LOADS | {"R": sr.Normal(mean=160, std=10)}, copulas=STORM.copulas)
    of_wave = inference.Measurements({"wave": 50}, std=2)
    x = inputs.sample(2**16, "sobol", seed=0)
    wind = np.average(x[:, 0], weights=stats.norm.pdf(x[:, 1], 50, 2))
    posterior = inference.smc(None, inputs, of_wave, seed=1)
    assert posterior.mean["wind"] == pytest.approx(wind, rel=0.02)
    with pytest.raises(sr.SurrelError, match=r"wind.*updated_reliability"):
        posterior.to_inputs()
    kalman = inference.kalman(None, inputs, of_wave, sequential=True)
    assert kalman.history[-1]["mean"] == pytest.approx(kalman.mean, rel=1e-3)
    updated = inference.smc(None, inputs, inference.Measurements({"R": 150}, std=2), seed=1).to_inputs()
    assert updated.copulas == inputs.copulas and updated["R"].mean == pytest.approx(150.4, abs=0.3)


def test_shapley_effects():
    variables = dict.fromkeys("abcd", sr.Normal(mean=0, std=1))
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    weights /= weights.sum()
    grid = np.stack(np.meshgrid(nodes, nodes, nodes, 0, indexing="ij"), axis=-1).reshape(-1, 4)
    z = sr.Inputs(variables, copulas=sr.Copula(["a", "b", "c"], "clayton", tau=0.6)).from_normal(grid)
    third_given_two = z[:, 2].reshape(30, 30, 30) @ weights
    by_two, by_one = weights @ third_given_two**2 @ weights, weights @ (third_given_two @ weights) ** 2
    other = (by_one + by_two) / 6  # of the variance of one member, for each of the others

    copula = sr.Copula(["c", "b", "a"], "clayton", tau=0.6, tail=["lower", "upper", "lower"])
    result = sensitivity.shapley(lambda b, d: b + d, sr.Inputs(variables, copulas=copula), budget=200_000, seed=1)
    assert result.effect == pytest.approx({"a": other / 2, "b": 0.5 - other, "c": other / 2, "d": 0.5}, abs=0.01)


def test_the_moments_of_a_polynomial_chaos(tmp_path):
    x = STORM.sample(20, "lhs", seed=1)
    chaos = surrogates.PolynomialChaos(STORM).fit(x, x[:, 0] * x[:, 1])
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    y = STORM.from_normal(np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)).prod(axis=1)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    assert chaos.mean_ == pytest.approx(weights @ y, rel=1e-4)
    assert chaos.std_ == pytest.approx(np.sqrt(weights @ (y - weights @ y) ** 2), rel=2e-3)
    chaos.save(tmp_path / "chaos")
    assert (tmp_path / "chaos").read_bytes().startswith(b"surrel-surrogate 4 ")
    assert_array_equal(surrogates.load(tmp_path / "chaos").predict(x), chaos.predict(x))


def test_a_saved_surrogate_of_format_4_still_opens():
    loaded = surrogates.load(Path(__file__).parent / "surrogates" / "data" / "format4_pce.surrogate")
    assert loaded.inputs_ == STORM and loaded.predict([[50, 40]]) == pytest.approx(2000)


def test_a_model_that_holds_inputs_is_another_with_another_copula(tmp_path):
    def model(inputs):
        return sr.Model(lambda a: inputs.from_normal(np.c_[a, a])[:, 0], store=sr.RunStore(tmp_path))

    a = sr.Inputs({"a": sr.Normal(mean=0, std=1)})
    cases = [sr.Inputs(LOADS), STORM, sr.Inputs(LOADS, copulas=COPULAS["clayton"])]
    assert len({reliability.mdrm(model(inputs), a).std for inputs in cases}) == 3


@pytest.mark.parametrize(
    "method",
    [
        reliability.mdrm,
        reliability.cubature,
        sensitivity.sobol,
        sensitivity.morris,
        sensitivity.cov_sensitivity,
        lambda model, inputs: surrogates.PolynomialChaos(inputs, 2, method="quadrature").quadrature_rule(),
    ],
)
def test_methods_that_refuse(method):
    with pytest.raises(sr.SurrelError, match=r"wind.*wave"):
        method(total, STORM)


def test_uncertain_parameters_take_no_copula():
    means = {f"{name}.mean": sr.Normal(mean=law.mean, std=1) for name, law in LOADS.items()}
    uncertain = sr.Inputs(means, copulas=sr.Copula(list(means), "gumbel", tau=0.5))
    with pytest.raises(sr.SurrelError, match=r"copula of wind\.mean"):
        reliability.uncertain_beta(G, STORM, uncertain=uncertain)
