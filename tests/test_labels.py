"""An input's labels reach results and figures, and change nothing else."""

import io

import matplotlib
import pytest
from matplotlib.figure import Figure

import surrel as sr
from surrel import engineering, inference, plots, reliability, sensitivity

G = sr.LimitState("R - S")
CORES = inference.Measurements({"R": 11.0}, std=1)
UNIT = r"$\bad{<b>}$"


def inputs(**labels):
    return sr.Inputs({"R": sr.Normal(mean=10, std=0.8, **labels), "S": sr.Normal(mean=7, std=0.6)})


SHOWING_VALUES = {
    "form": lambda given: reliability.form(G, given),
    "assess": lambda given: reliability.assess(G, given, target=1, seed=1),
    "kalman": lambda given: inference.kalman(None, given, CORES, seed=1),
    "design_value": lambda given: engineering.design_value(G, given, vary="R.mean", beta=2),
    "partial_factors": lambda given: engineering.partial_factors(reliability.form(G, given), given),
    "read_trials": lambda given: sr.read_trials({"R": [9, 11], "S": [7, 8], "y": [2, 3]}, given),
}


@pytest.mark.parametrize("method", SHOWING_VALUES)
def test_a_unit_stands_beside_the_values_of_its_input(method):
    bare, labelled = (SHOWING_VALUES[method](inputs(**labels)) for labels in ({}, {"unit": UNIT}))
    assert f"R [{UNIT}]" in str(labelled) and "<b>" not in labelled._repr_html_()
    assert str(labelled).replace(f" [{UNIT}]", "").split() == str(bare).split()
    assert "units" not in bare.to_dict() and labelled.to_dict() == bare.to_dict() | {"units": {"R": UNIT}}


def test_a_parameter_has_the_unit_unless_it_is_a_ratio():
    given = sr.Inputs({"R": sr.Normal(mean=10, cov=0.08, unit="kN"), "S": 7})
    assert "R.mean [kN]" in str(engineering.design_value(G, given, vary="R.mean", beta=2))
    assert "R.cov [" not in str(engineering.design_value(G, given, vary="R.cov", beta=2))


def test_indices_and_outputs_get_no_unit():
    given = inputs(unit="kN")
    assert "kN" not in str(sensitivity.morris(G, given, seed=1))
    assert "kN" not in str(reliability.cubature(lambda R, S: {"R": R / S, "y": S}, given))


def test_units_cost_no_run_of_a_model_that_holds_a_result(tmp_path):
    for labels in ({}, {"unit": "kN"}):
        held = reliability.form(G, inputs(**labels))
        store = sr.RunStore(tmp_path)
        model = sr.Model(lambda R, S, held=held: R - S + held.beta, vectorized=False, workers=0, store=store)
        reliability.cubature(model, inputs())
    assert len(store._models()) == 1


def test_inputs_print_as_they_were_given():
    fc = sr.LogNormal(characteristic=30, fractile=0.05, cov=0.15, unit="MPa", source="<drawing>")
    load = sr.Gumbel(nominal=40, bias=0.9, std=5, period=1, description="traffic")
    labelled = sr.Inputs({"fc": fc, "Q": load}).over(years=50)
    for word in ("fc [MPa]", "30 (5%", "38.77", "<drawing>", "traffic", "40 (bias 0.9)", "1 year", "50 years", "51.25"):
        assert word in str(labelled)
    assert "&lt;drawing&gt;" in labelled._repr_html_() and str(inputs()) == repr(inputs())


@pytest.mark.parametrize(
    ("draw", "method"), [(plots.limit_state, "form"), (plots.prior_posterior, "kalman"), (plots.pairs, "kalman")]
)
def test_an_axis_has_the_unit_as_plain_text(draw, method):
    figure, stream = Figure(), io.StringIO()
    draw(SHOWING_VALUES[method](inputs(unit=r"$\bad$")), figure.add_subplot())
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(stream, format="svg")
    assert r">R [$\bad$]<" in stream.getvalue()


def test_the_density_of_an_input_has_its_labels():
    law = sr.Normal(mean=30, std=4, unit="MPa", description="strength")
    assert plots.density(law, Figure().add_subplot()).get_xlabel() == "strength [MPa]"


def test_a_load_that_only_sometimes_acts_shows_how_it_was_given():
    impact = {"dist": "normal", "nominal": 5, "bias": 1.2, "std": 1, "occurs": 0.01, "period": 1, "unit": "kN"}
    text = str(sr.Inputs({"A": impact, "k": {"dist": "discrete", "values": [1, 2], "probabilities": [0.5, 0.5]}}))
    assert all(word in text for word in ("occurs 0.01", "(bias 1.2), mean 6", "0.06", "[1"))
