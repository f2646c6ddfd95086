import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrel as sr
from surrel.base.expression import Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a**2", -9),
        ("2^a^2", 512),
        ("2**-a", 0.125),
        ("a - 1 - 1", 1),
        ("12/a/2", 2),
        ("2 − a × 1.5e1", -43),
        ("min(a, 5, 2) + max(a, .5)", 5),
        ("where(a >= 3, 1, 2) + (a < 3)", 1),
        ("1 < a < 2", 0),
        ("1 < a <= 3", 1),
        ("sqrt(abs(-a*a)) + log(exp(1)) + sin(pi/2) + cos(0) + tan(0)", 6),
        ("lambda + `peak load` + σ", 7),
        ("floor(-a/2) + 10*ceil(a/2) + 100*round(a - 0.5) + 1000*round(-0.5)", -682),
        ("log10(1000) + tanh(0) + 2*(asin(1) + acos(0) + 2*atan(1) + atan2(a, 0))/pi", 7),
        ("1/(a - 3)", math.inf),
        ("9**9**9**9", math.inf),
    ],
)
def test_values(text, value):
    assert Expression(text)({"a": 3.0, "lambda": 1, "peak load": 2, "σ": 4}) == pytest.approx(value)


def _trees(children):
    def joined(a, symbol, b):
        operation = {"+": np.add, "-": np.subtract, "*": np.multiply}[symbol]
        return f"({a[0]} {symbol} {b[0]})", operation(a[1], b[1])

    return st.builds(joined, children, st.sampled_from("+-*"), children)


@given(st.recursive(st.floats(-9, 9).map(lambda v: (repr(v), v)) | st.just(("a", 0.7)), _trees))
def test_a_printed_tree_has_the_value_of_the_tree(tree):
    assert Expression(tree[0])({"a": 0.7}) == tree[1]


@given(st.text("ab1.e+-*/^(),<= _'[]minwhr", max_size=15))
def test_any_text_is_evaluated_or_refused(text):
    try:
        assert Expression(text)({"a": 1.0, "b": 2.0}).shape == ()
    except sr.SurrelError as error:
        assert str(error)


@pytest.mark.parametrize("text", ["a > 0", "where(a > 0, 1, 2)", "min(a, 1)", "max(1, a)", "a**0", "1**a", "a != 1"])
def test_a_failed_run_stays_failed(text):
    assert np.isnan(Expression(text)({"a": np.array([np.nan])})).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "Unknown function"),
        ("a.real", "character 2"),
        ("a[0]", "character 2"),
        ("2 a", "an operator"),
        ("1,5*a", "character 2"),
        ("(a", r"'\)'"),
        ("", "it ends"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("sum(a, 1)", "one curve"),
        pytest.param("(" * 5000 + "a" + ")" * 5000, "nested", id="brackets"),
        pytest.param("-" * 5000 + "a", "nested", id="signs"),
        pytest.param("a+" * 200_000 + "a", "longer", id="length"),
        pytest.param("1<(" * 60 + "a" + ")<2" * 60, "chained", id="chains"),
    ],
)
def test_refused(text, cause):
    with pytest.raises(sr.SurrelError, match=cause):
        Expression(text)


def test_a_long_sum_is_not_nesting():
    assert Expression("+".join(["a"] * 5000))({"a": 2.0}) == 10_000


def test_switches_tell_the_branch_of_each_point():
    a, k = np.array([-2.0, 1.0, 5.0]), np.array([0.0, 0.5, 1.0])
    expression = Expression("(k < 0.25) * abs(a) + max(a, 0, 3 * k) + where(k, 1, abs(2))")
    expected = [k - 0.25, a, a - 0, np.maximum(a, 0) - 3 * k, [2, 2, 2], k]
    np.testing.assert_array_equal(expression.switches({"a": a, "k": k}), expected)
    assert expression.has_branches


def test_a_smooth_expression_has_no_switches():
    expression = Expression("sqrt(a) - a**2 / 3")
    assert not expression.has_branches
    assert expression.switches({"a": np.ones(2)}) == []


@given(st.lists(st.tuples(st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), st.integers(0, 3)), min_size=1))
def test_a_chain_of_comparisons_holds_if_every_link_does(links):
    text = "1" + "".join(f" {symbol} {value}" for symbol, value in links)
    assert Expression(f"5 - 2 * ({text})")({}) == 5 - 2 * eval(text)  # noqa: S307


@given(st.lists(st.floats(-9, 9), min_size=2, max_size=6), st.floats(-9, 9))
def test_a_curve_is_reduced_as_numpy_reduces_it(points, q):
    u = np.array(points)
    values = {f"u_{j + 1}": np.array([value, 1.0]) for j, value in enumerate(u)} | {"q": np.array([q, 2.0])}
    expression = Expression("max(abs(q * u - mean(u))) + max(min(u), 0) - sum(`u` > 0) + u_1")
    expected = np.abs(q * u - u.mean()).max() + max(u.min(), 0) - (u > 0).sum() + u[0]
    assert expression(values) == pytest.approx([expected, 3 - len(u)])
    outer, reductions = expression.without_reductions()
    assert len(reductions) == 3
    assert outer(values | {name: item(values) for name, item in reductions.items()}) == pytest.approx(
        expression(values)
    )


@pytest.mark.parametrize(("text", "cause"), [("min(a)", "2 or more"), ("a - u", "'u'.*u_2"), ("max(u / v)", "2 and 3")])
def test_curves_that_are_misused(text, cause):
    with pytest.raises(sr.SurrelError, match=cause):
        Expression(text)(dict.fromkeys(["a", "u_1", "u_2", "v_1", "v_2", "v_3"], 1.0))
