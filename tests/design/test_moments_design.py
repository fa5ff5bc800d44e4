"""A fit from moments is the fit from the rows behind them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import FORMULA, assert_same_fit, simulate

from ivformula import DataError, FormulaError, IVFormulaWarning, Moments, fit, ivreg, lm, systemfit


@pytest.mark.parametrize(
    "text",
    [
        "y ~ x + d",
        "y ~ 1",
        "y ~ 0 + x + [d ~ z]",
        "I(y - d) ~ I(2*x + 3) + offset(z2) + [I(d/10) ~ I(z - z3)]",
        f"ivreg({FORMULA}, method = liml)",
        f"ivreg({FORMULA}, method = fuller(4), small = FALSE)",
    ],
)
def test_moments_give_the_fit_of_the_rows(df, text):
    assert_same_fit(fit(text, Moments.from_data(df)), fit(text, df))


@pytest.mark.parametrize("method", ["SUR", "LIML", "3SLS"])
def test_moments_give_the_system_of_the_rows(df, method):
    pair = ["y ~ d + x", "d ~ y + z + z2"]
    assert_same_fit(*(systemfit(pair, data, method=method) for data in (Moments.from_data(df), df)))


@pytest.mark.parametrize("known", ["means", "deviations", "correlations"])
def test_classical_tests_need_only_the_correlations(df, known):
    full = Moments.from_data(df)
    table = {"means": full, "deviations": Moments(cov=full.cov, n=300), "correlations": Moments(corr=full.corr, n=300)}
    a, b = ivreg(FORMULA, table[known]), ivreg(FORMULA, df)
    assert a.df_resid == b.df_resid
    assert_allclose(a.diagnostics(), b.diagnostics())
    assert_allclose(a.std_params, b.std_params)
    for figure in (
        lambda m: m.pvalues["x"],
        lambda m: (m.rsquared, m.rsquared_adj, m.fvalue),
        lambda m: m.anova()[["df", "F"]],
        lambda m: (m.anderson_rubin(0).statistic, m.clr(0).statistic, m.wald("x = 0").statistic),
    ):
        assert_allclose(figure(a), figure(b))


def test_without_means_there_are_slopes_and_no_intercept(df):
    m = ivreg(FORMULA, Moments(cov=Moments.from_data(df).cov, n=300))
    assert list(m.params.index) == ["x", "d"]
    assert_same_fit(m, ivreg(FORMULA, df))
    assert "intercept is unknown" in " ".join(m.notes)


def test_with_correlations_alone_fits_are_standardised(df):
    table, numbers = Moments(corr=Moments.from_data(df).corr, n=300), df.drop(columns="g")
    scores = (numbers - numbers.mean()) / numbers.std()
    assert_same_fit(ivreg(FORMULA, table), ivreg(FORMULA, scores))
    assert_same_fit(*(systemfit(["y ~ d + x", "d ~ y + z + z2"], data, method="3SLS") for data in (table, scores)))


@given(st.floats(-7, 7), st.floats(-1e6, 1e6))
def test_units_and_large_means_cost_no_digits(power, shift):
    df = simulate(60)
    moved = df.assign(d=df.d * 10**power, x=df.x + shift)
    assert_allclose(ivreg(FORMULA, Moments.from_data(moved)).tvalues[1:], ivreg(FORMULA, df).tvalues[1:], rtol=1e-6)


def test_a_table_may_hold_a_transformed_variable_under_its_label(df):
    table = Moments.from_data(df.assign(**{"log(w)": np.log(df.w), "z:x": df.x * df.z}))
    assert_same_fit(lm("y ~ log(w) + x*z", table), lm("y ~ log(w) + x*z", df))


def test_means_allow_predictions(df):
    assert_allclose(lm("y ~ x", Moments.from_data(df)).predict(df), lm("y ~ x", df).fittedvalues)


def test_rows_dropped_by_from_data_show_in_the_summary(df):
    df.loc[:4, "z3"] = np.nan
    assert "(z3: 5)" in repr(lm("y ~ x", Moments.from_data(df)))


@pytest.mark.parametrize(
    "options", ["subset = x > 0", "weights = w", "absorb = id", "vcov = HC1", "vcov = cluster(id)"]
)
def test_options_that_need_rows_say_so(df, options):
    with pytest.raises(DataError, match="no rows"):
        fit(f"lm(y ~ x, {options})", Moments.from_data(df))


@pytest.mark.parametrize("term", ["I(x^2)", "x:z", "factor(id)", "L(x)", "I(x + log(w))"])
def test_terms_that_need_rows_say_so(df, term):
    with pytest.raises(DataError, match="from rows"):
        lm(f"y ~ {term}", Moments.from_data(df))


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ 0 + x", "means"), ("y ~ 1", "means"), ("y ~ I(x + z)", "units"), ("y ~ x + offset(z)", "units")],
)
def test_what_correlations_cannot_give_is_refused(df, formula, message):
    with pytest.raises(DataError, match=message):
        lm(formula, Moments(corr=Moments.from_data(df).corr, n=300))


def test_a_column_left_out_of_the_moments_is_explained(df):
    with pytest.raises(FormulaError, match="not numeric"):
        lm("y ~ g", Moments.from_data(df))


def test_a_singular_table_aliases_a_regressor_as_its_rows_would(df):
    with pytest.warns(IVFormulaWarning, match="s is collinear"):
        m = lm("y ~ x + z + s", Moments.from_data(df.assign(s=df.x - 3 * df.z)))
    assert_same_fit(m, lm("y ~ x + z", df))


def test_a_table_spoilt_by_rounding_serves_the_models_that_avoid_the_fault():
    table = Moments(corr=[[0.71], [0.71, 0]], names=["a", "b", "c"], n=90)
    assert lm("a ~ b", table).params["b"] == pytest.approx(0.71)
    with pytest.raises(DataError, match="a, b, c are not positive definite.*Rounding"):
        lm("a ~ b + c", table)


def test_estimates_at_the_mercy_of_rounding_get_a_warning():
    with pytest.warns(IVFormulaWarning, match="b, c are so nearly collinear"):
        lm("a ~ b + c", Moments(corr=[[0.31], [0.3, 0.99]], names=["a", "b", "c"], n=90))


@pytest.mark.filterwarnings("error")
def test_an_ordinary_table_with_two_decimals_gets_no_warning():
    names = list("abcdefghij")
    table = Moments(corr=0.6 + 0.4 * np.eye(10), names=names, n=90)
    assert_allclose(lm("a ~ .", table).params, 0.6 / (1 + 8 * 0.6))


def test_a_prediction_without_means_asks_for_them(df):
    with pytest.raises(DataError, match="`mean=`"):
        lm("y ~ x", Moments(cov=df[["y", "x"]].cov(), n=len(df))).predict({"x": [1]})
