import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA
from scipy import special

from ivformula import DataError, IVFormulaWarning, gls, ivreg, lm


def half_width(table):
    return (table.upr - table.fit).to_numpy()


@pytest.mark.parametrize(
    ("keywords", "quantile"),
    [
        ({}, special.ndtri(0.95)),
        ({"method": "liml", "vcov": "HC1"}, special.ndtri(0.95)),
        ({"method": "gmm"}, special.ndtri(0.95)),
        ({"vcov": "cluster(id)"}, special.stdtrit(34, 0.95)),
    ],
)
def test_intervals_are_the_textbook_ones(df, keywords, quantile):
    m, x = ivreg(FORMULA, df, **keywords), df.assign(one=1.0)[["one", "x", "d"]].to_numpy()
    variances = np.einsum("ij,jk,ik->i", x, m.cov_params(), x)
    assert_allclose(half_width(m.predict(df, "confidence", 0.1)), quantile * np.sqrt(variances))
    assert_allclose(half_width(m.predict(None, "prediction", 0.1)), quantile * np.sqrt(variances + m.sigma**2))


def test_an_incomplete_row_keeps_its_place(df):
    new = df.head(3).assign(x=[1, np.nan, 2]).set_axis(list("aab"))
    table = lm("y ~ x + g", df, weights="w").predict(new, "prediction")
    assert list(table.index) == list("aab") and table.isna().sum(axis=1).tolist() == [0, 3, 0]
    assert lm("y ~ x", df).predict(df.head(0), "prediction").shape == (0, 3)


def test_a_weighted_fit_needs_the_weights_of_new_rows(df):
    m, new = lm("y ~ x", df, weights="w"), df.head(4)
    assert_allclose(m.predict(new, "prediction"), m.predict(interval="prediction").head(4))
    assert_allclose(m.predict(new[["x"]], "prediction", weights=new.w.to_numpy()), m.predict(new, "prediction"))
    assert_allclose(m.predict(new, "prediction", weights=2), m.predict(new.assign(w=2), "prediction"))
    with pytest.raises(DataError, match="pass `weights=`"):
        m.predict(new[["x"]], "prediction")
    with pytest.raises(DataError, match="positive"):
        m.predict(new, "prediction", weights=0)


def test_gls_takes_a_new_rows_variance_from_its_model(df):
    ours, weighted = gls("y ~ x", df, weights="w"), lm("y ~ x", df, weights="1/w")
    assert_allclose(ours.predict(df.head(), "prediction"), weighted.predict(df.head(), "prediction"))


@pytest.mark.parametrize(("formula", "absorb"), [("y ~ x + twice", None), ("y ~ x + twice + level", "g")])
def test_breaking_an_alias_draws_a_warning(df, formula, absorb, recwarn):
    df = df.assign(twice=2 * df.x + 1, level=df.g.map({"a": 1.0, "b": 5.0, "c": 2.0}))
    m = lm(formula, df, absorb=absorb)
    recwarn.clear()
    assert_allclose(m.predict(df), m.fittedvalues)
    assert not recwarn
    with pytest.warns(IVFormulaWarning, match="no coefficient for twice, which"):
        m.predict(df.assign(twice=0.0))


@pytest.mark.parametrize(
    ("absorb", "keywords", "message"),
    [
        ("g", {"interval": "confidence"}, "factor\\(g\\)"),
        (None, {"interval": "both"}, '"confidence" or "prediction"'),
        (None, {"interval": "confidence", "alpha": 95}, "between 0 and 1"),
        (None, {"weights": 1}, "only with"),
    ],
)
def test_an_interval_that_cannot_be_given_says_why(df, absorb, keywords, message):
    with pytest.raises(DataError, match=message):
        lm("y ~ x", df, absorb=absorb).predict(df, **keywords)
