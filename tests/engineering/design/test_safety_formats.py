import math

import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel import surrogates
from surrel.engineering import ecov, global_resistance, model_uncertainty, safety_formats, schlune
from tests.problems import WALL_RUNS, Counted, wall_inputs

MATERIALS = {"fc": "concrete", "fy": "steel"}


def power(fc, fy):
    return fc**0.3 * fy**0.7


@pytest.mark.parametrize(("bias", "published"), [(1.21, 88.47), (1.0, 73.11), (1.3, 95.05), (0.9, 65.80)])
def test_schlune_on_the_wall(bias, published):
    result = schlune(mean=98.27, material_cov=0.047, model_mean=bias, model_cov=0.0688)
    assert round(result.cov, 4) == 0.0972
    assert result.design_resistance == pytest.approx(published, rel=0.0005 / 1.344)  # R comes from that factor


def test_schlune_recovers_the_scatter_of_a_linear_resistance():
    parts, covs = np.array([30.0, 70.0]), np.array([0.15, 0.04])
    reduced = 100 - parts * (1 - np.exp(-2.15 * covs))
    result = schlune(mean=100, reduced=reduced, material_cov=covs, model_cov=0)
    assert result.material_cov == pytest.approx(math.hypot(4.5, 2.8) / 100)


def test_ecov_gives_the_fractile_of_a_lognormal_resistance():
    law = stats.lognorm(0.1, scale=200)
    result = ecov(mean=200, characteristic=law.ppf(stats.norm.cdf(-1.65)))
    assert result.design_resistance == pytest.approx(law.ppf(stats.norm.cdf(-0.8 * 3.8)) / 1.06)
    assert global_resistance(resistance=127).design_resistance == pytest.approx(100)
    assert "nearly equal" in ecov(mean=100, characteristic=100).warnings[0]


def test_the_formats_on_the_wall():
    runs = sr.read_trials(WALL_RUNS, wall_inputs(), outputs=["capacity"])
    wall = surrogates.QuadraticSurface(wall_inputs()).fit(runs.x, runs.y)
    materials = {
        "fc": {"kind": "concrete", "characteristic": 28.38, "in_situ": 0.85},
        "fy": {"kind": "steel", "characteristic": 470},
    }
    given = {"two thirds": 84.667, "published": 88.468}
    result = safety_formats(wall, wall_inputs(), materials=materials, model_mean=1.21, model_cov=0.0688, given=given)
    # Bhattarai (2017) ran the FE model itself for these, where this has a surface through other runs.
    assert list(result.design_resistance.values())[:4] == pytest.approx([80.97, 77.04, 85.88, 88.47], rel=0.01)
    assert [result.beta_inputs[name] for name in given] == pytest.approx([4.683, 3.476], abs=2e-3)
    assert result.beta_total_range["ecov"][0] < result.beta_total["ecov"] < result.beta_total_range["ecov"][1]
    assert {"sampling", "surrogate"} <= {source.kind for source in result.error_sources}
    assert result.to_frame()["beta_total"].to_dict() == result.beta_total
    assert result.n_runs < 500


def test_a_material_has_its_own_characteristic_value():
    fy = sr.LogNormal(mean=480, std=19.2)
    own = sr.Inputs({"fc": sr.LogNormal(mean=38, cov=0.15, characteristic=25), "fy": fy})
    result = safety_formats(power, own, materials=MATERIALS)
    by_partial_factors = next(iter(result.design_resistance.values()))
    assert by_partial_factors == pytest.approx(power(25 / 1.5, fy.ppf(0.05) / 1.15))


def test_each_beta_against_the_closed_form():
    inputs, model = wall_inputs(), Counted(lambda x: power(*x.T))
    materials = MATERIALS | {"fc": {"kind": "concrete", "in_situ": 0.9}}
    result = safety_formats(model, inputs, materials=materials, model_mean=1.1, model_cov=0.1)
    fc, fy, factor = inputs["fc"], inputs["fy"], sr.LogNormal(mean=1.1, cov=math.hypot(0.1, 0.05))
    assert result.design_resistance["partial_factors"] == pytest.approx(power(fc.ppf(0.05) / 1.5, fy.ppf(0.05) / 1.15))
    assert result.details["global_resistance"].resistance == pytest.approx(
        power(0.85 * fc.ppf(0.05), 1.1 * fy.ppf(0.05))
    )
    spread = math.hypot(0.3 * fc.log_std, 0.7 * fy.log_std)
    for name, load in result.design_resistance.items():
        margin = 0.3 * fc.log_mean + 0.7 * fy.log_mean - math.log(load)
        total = (margin + 0.3 * math.log(0.9) + factor.log_mean) / math.hypot(spread, factor.log_std)
        assert (result.beta_inputs[name], result.beta_total[name]) == pytest.approx((margin / spread, total), abs=2e-3)
        assert result.verdict[name] == ("met" if total > 3.04 else "not met")
    assert result.n_runs == len(model.points) == len(np.unique(model.points, axis=0))


def test_a_mode_that_ecov_misses_shows_in_its_beta():
    inputs = sr.Inputs({"fc": sr.LogNormal(mean=36, cov=0.2), "fy": sr.LogNormal(mean=480, cov=0.04)})
    result = safety_formats(lambda fc, fy: np.minimum(fy, 18 * fc), inputs, materials=MATERIALS)
    exact = -inputs["fc"].to_normal(result.design_resistance["ecov"] / 18)
    assert result.beta_inputs["ecov"] == pytest.approx(exact, abs=5e-3)
    assert result.verdict["ecov"] == "not met"


def test_the_formats_alone_take_one_batch():
    model = Counted(lambda x: power(*x.T))
    result = safety_formats(model, wall_inputs(), materials=MATERIALS, compare=False)
    assert [len(batch) for batch in model.batches] == [result.n_runs] == [6]
    assert [source.kind for source in result.error_sources] == ["assumption"]


def test_a_failed_run_leaves_its_format_without_a_figure():
    def model(fc, fy):
        return np.where(fc < 19, np.nan, power(fc, fy))

    result = safety_formats(model, wall_inputs(), materials=MATERIALS, compare=False)
    assert not result.converged
    assert [name for name, value in result.design_resistance.items() if math.isnan(value)] == ["partial_factors"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ecov(mean=90, characteristic=100), r"\(100\).*\(90\)"),
        (lambda: ecov(mean=90, characteristic=-1), "characteristic"),
        (lambda: ecov(mean=90_000, characteristic=80), "units"),
        (lambda: ecov(mean=90, characteristic=80, alpha=-0.8), "alpha"),
        (lambda: ecov(mean=90, characteristic=80, gamma_rd=0.9), "gamma_rd"),
        (lambda: schlune(mean=90, material_cov=4.7, model_cov=0.05), "material_cov"),
        (lambda: schlune(mean=90, material_cov=[0.1], reduced=[80, 85], model_cov=0.05), "reduced and material_cov"),
        (lambda: model_uncertainty([1, 2, 3], [1, 2]), "measured has 3.*computed has 2"),
        (lambda: model_uncertainty([1, 2], [1, 0]), "computed.*value 2"),
        (lambda: model_uncertainty(1, 2), "at least two"),
        (lambda: safety_formats(power, wall_inputs(), materials={"fck": "concrete"}), "'fck'.*'fc'"),
        (lambda: safety_formats(power, wall_inputs(), materials={"fc": "timber"}), "timber"),
        (
            lambda: safety_formats(power, wall_inputs(), materials={"fc": {"kind": "steel", "characteristic": 40}}),
            r"fc \(40\)",
        ),
        (lambda: safety_formats(lambda fc: fc - 30, wall_inputs(), materials=MATERIALS), "not a limit state"),
    ],
)
def test_input_out_of_range(call, words):
    with pytest.raises(sr.SurrelError, match=words):
        call()


def test_on_a_slow_model_the_verdicts_rest_on_form():
    result = safety_formats(sr.Model(power, vectorized=False), wall_inputs(), materials=MATERIALS)
    assert [source.kind for source in result.error_sources] == ["approximation"]
    assert all(result.provisional.values())
