"""Which outputs make a curve, how it is spoken of, and the faults in it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import surrel as sr
from surrel.models.any_model import bind
from surrel.surrogates import Kriging, PolynomialChaos, QuadraticSurface
from tests.surrogates.curves.shapes import INPUTS, kink, peak, quadratic, saturating

X, NEW = INPUTS.sample(40, "lhs", seed=1), INPUTS.sample(50, seed=2)
UNRELATED = np.sin(X @ np.random.default_rng(0).normal(size=(3, 11)))
SIZES = 1e3 ** (np.arange(11) % 3)


@pytest.mark.parametrize(
    "y", [kink(X)[:, 18:22], UNRELATED, saturating(X)[:, 30:41] * SIZES], ids=["short", "unrelated", "other units"]
)
def test_these_are_fitted_as_scalars(y):
    numbered = PolynomialChaos(INPUTS, degree=2).fit(X, {"u": y})
    alone = PolynomialChaos(INPUTS, degree=2).fit(X, y[:, -1])
    assert_allclose(numbered.predict(NEW)[:, -1], alone.predict(NEW), rtol=1e-12)
    assert "points)" not in repr(numbered.validation_)


def test_a_curve_is_one_row_and_one_warning():
    y = peak(X)
    report = QuadraticSurface(INPUTS).fit(X, {"mass": X[:, 0], "u": y}).validation_
    (row,) = [line for line in repr(report).splitlines() if line.startswith("  u")]
    squares = np.mean((report.predicted[:, 1:] - y) ** 2, axis=0)
    q2, rmse, least = map(float, row.split()[3:6])
    assert "60 points" in row and least == pytest.approx(min(report.q2.values()), rel=1e-3)
    assert (q2, rmse) == pytest.approx((1 - squares.sum() / y.var(axis=0).sum(), np.sqrt(squares.mean())), rel=1e-3)
    (warning,) = report.warnings
    assert "curve u" in warning and "u_30" not in warning and len(report.to_frame()) == 61


def test_a_limit_state_is_warned_of_the_points_that_it_uses():
    surface = QuadraticSurface(INPUTS).fit(X, {"u": kink(X) + peak(X)})
    assert ["for u_30" in note for note in bind(sr.LimitState("u_30", surface), INPUTS).warnings()] == [True]
    from_zero = QuadraticSurface(INPUTS).fit(X, {"u": saturating(X)})
    assert (
        not from_zero.validation_.warnings and "same u_1" in bind(sr.LimitState("u_1", from_zero), INPUTS).warnings()[0]
    )


def test_unnamed_scalars_at_the_ends_are_no_part_of_the_curve():
    report = QuadraticSurface(INPUTS).fit(X, np.c_[1e6 * X[:, 2], quadratic(X), 1e-6 * X[:, 0]]).validation_
    assert [line.split()[0] for line in repr(report).splitlines()[-3:]] == ["y1", "y", "y62"]


def test_a_field_may_have_its_nodes_in_any_order():
    def field(x):
        return np.hstack([quadratic(x), 1e6 * quadratic(-x)])[:, np.random.default_rng(0).permutation(120)]

    chaos = PolynomialChaos(INPUTS).fit(X, field(X))
    assert "120 points" in repr(chaos.validation_)
    assert_allclose(chaos.predict(NEW), field(NEW), rtol=1e-6)


@pytest.mark.parametrize(
    ("cells", "spoil"),
    [
        (np.s_[6, 33], lambda value: 100 * value),
        (np.s_[6, 17], np.negative),
        (np.s_[6, 40:43], lambda values: 0 * values + 9999),
        (np.s_[6], lambda values: 1000 * values),
    ],
)
def test_a_fault_is_found_at_any_point(cells, spoil):
    y = 1 + saturating(X)
    y[cells] = spoil(y[cells])
    surface = QuadraticSurface(INPUTS).fit(X, {"u": y})
    assert "row 7" in surface.validation_.warnings[0]
    assert_array_equal(np.isnan(bind(surface, INPUTS).std(NEW)[0, 1:]), (y != 1 + saturating(X)).any(axis=0)[1:])


def test_a_point_that_too_few_runs_reach_is_named():
    y = saturating(X)
    y[3:, -1] = np.nan
    with pytest.raises(sr.SurrelError, match="u_60 has 3"):
        PolynomialChaos(INPUTS).fit(X, {"u": y})


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.05, 0.4]), st.sampled_from([1e-150, 1.0, 1e150]), st.booleans())
def test_gaps_anywhere_and_any_unit(seed, share, unit, is_kriging):
    rng = np.random.default_rng(seed)
    x = INPUTS.sample(14, seed=seed)
    y = np.tile(unit * kink(x) * (rng.random(60) < 0.8), 2)[:, :101]
    y[5:][rng.random(y[5:].shape) < share] = np.nan
    surrogate = (Kriging(INPUTS) if is_kriging else PolynomialChaos(INPUTS, degree=1)).fit(x, y)
    assert np.isfinite(surrogate.predict(NEW, return_std=True)).all()
    assert_array_equal(np.isnan(surrogate.validation_.predicted), np.isnan(y))
