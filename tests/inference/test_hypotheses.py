import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import FORMULA, simulate

from ivformula import DataError, FormulaError, IVFormulaWarning, gls, ivreg, lm

M = ivreg(FORMULA, simulate(), vcov="HC1")


def dense_form(m, rows, target):
    rows = np.atleast_2d(rows)
    distance = rows @ m.params - target
    return distance @ np.linalg.solve(rows @ m.cov_params().to_numpy() @ rows.T, distance)


@pytest.mark.parametrize(
    "arguments",
    [
        (["x = -1", "d = 2"],),
        ("x == -1, d = 2",),
        ("-2*x = d = 2",),
        (["x + 1", "2 = d"],),
        (["x", "d"], [-1, 2]),
        (["2 x + d = 0", "d/4 = 1/2"],),
        (pd.Series(["`x` = -1", "d = 2"]),),
        ([[0, 1, 0], [0, 0, 1]], [-1, 2]),
        ((np.eye(3)[1:], [-1, 2]),),
        (pd.DataFrame({"d": [0, 1], "x": [1, 0]}), [-1, 2]),
        (["x = -1", "d = 2", "x + d = 1"],),
    ],
)
def test_every_spelling_gives_the_textbook_form(arguments):
    test = M.wald(*arguments)
    assert test.df == (2, 297)
    assert_allclose(test.statistic, dense_form(M, np.eye(3)[1:], [-1, 2]) / 2)


def test_every_label_of_a_summary_can_be_typed_as_it_is(df):
    df["a b"], df["place"] = df.z3**3, df.g.map({"a": "East", "b": "North-West", "c": "S (x, y) = 1"})
    m = lm("y ~ poly(z, 2) + I(x^2) + place*d + factor(id %% 3) + cut(w, 3) + `a b` + (z2 > 0) + log(w):x", df)
    for name, ratio in m.tvalues.items():
        assert_allclose(m.wald(f"2*{name} = 0").statistic, ratio**2, err_msg=name)
        assert m.wald(name).null == f"{name} = 0"
    for typed, name in {"poly(z,2)1": "poly(z, 2)1", "I( x ^ 2 )": "I(x^2)", "Intercept": "(Intercept)"}.items():
        assert m.wald(typed).estimate == m.params[name]
    assert m.wald("d:`placeNorth-West`").estimate == m.params["placeNorth-West:d"]


def test_a_spaced_minus_is_arithmetic_even_where_a_label_has_one(df):
    m = lm("y ~ g", df.assign(g=pd.Categorical(df.g.map({"a": "0", "b": "1", "c": "1-2"}))))
    assert m.wald("g1 - 2").estimate == m.params["g1"] - 2
    assert m.wald("g1-2").estimate == m.params["g1-2"]


def test_a_label_wins_over_a_function_of_a_coefficient(df):
    m = lm("y ~ w + log(w + 1)", df)
    assert m.wald("log(w+1.0)").estimate == m.params["log(w + 1)"]
    assert m.wald("log((w + 1))").estimate == pytest.approx(np.log(m.params["w"] + 1))


def test_a_factor_stands_for_its_dummies(df):
    m = lm("y ~ x + g", df)
    assert m.wald("g").statistic == pytest.approx(m.wald("gb = gc = 0").statistic)
    with pytest.raises(FormulaError, match="gb, gc. Name one"):
        m.wald("2*g = x")


@pytest.mark.parametrize(
    "text",
    ["x/d", "d^x", "x^2 - sqrt(d)", "log(d)*exp(x)", "abs(x) + log1p(d) + expm1(x)", "log2(d) + log10(d)/pi",
     "sin(x)*cos(d) + tan(x)", "atan(x) + tanh(d)", "pnorm(x) + dnorm(d) + plogis(x)"],
)  # fmt: skip
def test_gradients_are_those_of_finite_differences(text):
    data = simulate()
    test = M.wald(text)

    def moved(name):
        ends = (ivreg(FORMULA, data, offset=f"{step}*{name}").wald(text).estimate for step in (-1e-5, 1e-5))
        return np.subtract(*ends) / 2e-5

    gradient = np.array([0, moved("x"), moved("d")])
    assert_allclose(test.std_error**2, gradient @ M.cov_params() @ gradient, rtol=1e-6)


def test_one_restriction_has_the_interval_of_its_coefficient():
    assert_allclose(M.wald("d = 3").conf_int(0.1), M.conf_int(0.1).loc[["d"]])
    assert "Estimate of d" in repr(M.wald("d = 3"))
    assert list(M.wald(["x = d", "d"]).estimate.items()) == [("x - d", M.params.x - M.params.d), ("d", M.params.d)]


@given(st.lists(st.integers(-9, 9), min_size=4, max_size=4).filter(lambda a: a[0] * a[3] != a[1] * a[2]))
def test_mixing_the_restrictions_changes_nothing(entries):
    mixing = np.reshape(entries, (2, 2))
    assert_allclose(M.wald(mixing @ np.eye(3)[1:], mixing @ [-1, 2]).statistic, M.wald("x = -1, d = 2").statistic)


def test_units_do_not_make_restrictions_redundant(df):
    m = lm("y ~ x + d", df.assign(x=df.x * 1e8, d=df.d / 1e3))
    assert_allclose(m.wald(["x", "1e11*x + d"]).statistic, lm("y ~ x + d", df).fvalue)


@pytest.mark.parametrize(
    "make",
    [
        lambda d: ivreg(FORMULA, d, method="liml", small=False),
        lambda d: ivreg(FORMULA, d, method="gmm"),
        lambda d: ivreg(FORMULA, d, absorb="g", weights="w", vcov="cluster(id)"),
        lambda d: gls("y ~ x + d", d, correlation="corAR1()"),
    ],
)
def test_one_zero_restriction_is_the_t_test(df, make):
    m = make(df.assign(y=df.y + df.x))
    assert_allclose(m.wald("x").pvalue, m.pvalues["x"])


def test_an_aliased_coefficient_cannot_be_tested(df):
    with pytest.warns(IVFormulaWarning):
        m = lm("y ~ x + I(2*x) + d", df)
    assert m.wald([0, 0, 0, 1]).statistic == m.wald([0, 0, 1]).statistic == m.wald("d").statistic
    for hypothesis in ("I(2*x) = 0", [0, 0, 1, 0]):
        with pytest.raises(DataError, match="aliased"):
            m.wald(hypothesis)


def test_too_few_clusters_give_no_value(df):
    test = lm("y ~ x + d + z", df, vcov="cluster(g)").wald("x = d = z = 0")
    assert np.isnan(test.pvalue) and "3 clusters are too few" in repr(test)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("dd = 0",), "Did you mean `d`"),
        (("I(x^2) = 0",), "not a coefficient"),
        (("__import__('os')",), "Unexpected"),
        (("x > 0",), "equalities"),
        (("x >= 0",), "equalities"),
        (("1 = 2",), "names no coefficient"),
        (("x = x",), "does not vary"),
        (("x = 0, x = 1",), "contradicts"),
        (("log(x)",), "no finite value"),
        (("x/0",), "no finite value"),
        (("x = ",), "ends too soon"),
        (("",), "empty"),
        (([],), "no hypothesis"),
        ((None,), "A hypothesis is text"),
        (([1, 0],), "2 columns"),
        (({"q": 1},), "not a coefficient"),
        (("x = 1", 2), "given twice"),
        ((["x", "d"], [1, 2, 3]), "each of the 2"),
    ],
)
def test_a_bad_hypothesis_says_why(arguments, message):
    with pytest.raises((DataError, FormulaError), match=message):
        M.wald(*arguments)
