import numpy as np
import pytest
from matplotlib.figure import Figure

import surrel as sr

INPUTS = sr.Inputs({"R": sr.Normal(mean=100, std=8), "Q": sr.Gumbel(mean=40, std=5, period=1)})


def lines(result, **options):
    ax = sr.plots.beta_over_years(result, Figure().add_subplot(), **options)
    return {line.get_label(): line for line in ax.lines}


def test_the_target_is_drawn_only_beside_the_beta_of_its_period():
    proof = {3: sr.inference.Measurements(observed="R > 85")}
    target = sr.engineering.target(4.5, years=5)
    g = sr.LimitState("R - t - Q")
    life = sr.engineering.lifetime(g, INPUTS, years=8, target=target, inspections=proof, tolerance=0.5, seed=1)
    annual, reference = lines(life), lines(life, annual=False)
    assert list(annual) == ["with inspections", "without", "inspection"]
    assert np.array_equal(annual["without"].get_ydata(), life.without_inspections.annual_beta)
    assert np.array_equal(reference["with inspections"].get_ydata(), life.reference_beta)
    assert reference["target 4.5"].get_ydata()[0] == 4.5
    assert f"below it from year {life.crossing_year}" in reference


def test_another_result_is_refused():
    with pytest.raises(sr.SurrelError, match="lifetime"):
        lines(sr.reliability.form(sr.LimitState("R - Q"), INPUTS))
