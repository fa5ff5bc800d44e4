import numpy as np
from samples import FORMULA, simulate

from ivformula import ivreg, lm, load_dataset


def says(fit, words):
    return any(words in note for note in fit.notes)


def test_a_textbook_model_gets_at_most_one_note(df):
    mroz = ivreg("lwage ~ exper + I(exper^2) + [educ ~ motheduc + fatheduc]", load_dataset("mroz"))
    assert len(mroz.notes) <= 1 and len(ivreg(FORMULA, df).notes) <= 1


def test_a_negative_r_squared_is_explained(df):
    m = ivreg("I(y - 2.5*d) ~ x + [d ~ z]", df.assign(y=df.y + df.x + 3 * (df.d - df.z - 0.4 * df.x)))
    assert m.rsquared < 0 and says(m, "R-squared is negative")


def test_heteroskedasticity_that_matters_points_to_gls():
    df = simulate(2000)
    noisy = df.assign(y=df.x + df.z3 * df.x**2)
    assert says(lm("y ~ x", noisy), "gls()") and says(lm("y ~ x", noisy, vcov="HC1"), "gls()")
    assert not says(lm("y ~ x", df), "gls()")


def test_an_exact_fit_says_so(df):
    assert says(lm("y ~ x", df.assign(y=3 * df.x - 1)), "fits exactly")
    constant = lm("y ~ x", df.assign(y=2.1))
    assert np.isnan(constant.rsquared) and constant.std_params.isna().all()


def test_factors_after_one_bar_are_said_to_be_instruments(df):
    assert says(ivreg("y ~ d | g", df), "absorb=")
    assert not says(ivreg("y ~ d + x | g + x", df), "absorb=")


def test_a_robust_fit_says_what_sargans_test_assumes(df):
    m = ivreg(FORMULA, df, vcov="HC1")
    assert says(m, "assumes classical errors") and "assumes classical errors" in str(m.sargan())
    assert len(m.notes) == 1 and not says(ivreg(FORMULA, df), "assumes")
