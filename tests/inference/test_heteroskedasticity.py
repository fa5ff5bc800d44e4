"""The Breusch-Pagan test, against lmtest and against its auxiliary regression."""

import json
from pathlib import Path

import numpy as np
import pytest

from ivformula import gls, ivreg, lm, load_dataset

CASES = json.loads((Path(__file__).parents[1] / "reference" / "gls.json").read_text())["breusch_pagan"]


def koenker(df, residuals, variables):
    return len(df) * lm(f"squares ~ {variables}", df.assign(squares=residuals**2)).rsquared


@pytest.mark.filterwarnings("ignore::ivformula.IVFormulaWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_the_figures_are_lmtests(case):
    test = lm(case["model"], load_dataset("CPS1985")).breusch_pagan(case["variance"], studentize=case["studentize"])
    np.testing.assert_allclose([test.statistic, test.df, test.pvalue], case["figures"], rtol=1e-8)


def test_a_weighted_fit_is_tested_on_its_weighted_residuals_whatever_their_scale(df):
    m = lm("y ~ x + w", df, weights="w")
    expected = koenker(df, m.resid * np.sqrt(df.w), "x + w")
    for same in (m, lm("y ~ x + w", df, weights="1000*w"), gls("y ~ x + w", df, weights="1/w")):
        assert same.breusch_pagan().statistic == pytest.approx(expected)


def test_an_iv_fit_is_tested_on_its_instruments(df):
    m = ivreg("y ~ x + [d ~ z + z2]", df)
    assert (m.breusch_pagan().statistic, m.breusch_pagan().df) == (pytest.approx(koenker(df, m.resid, "x + z + z2")), 3)


def test_absorbed_effects_are_not_among_the_variables(df):
    written = lm("y ~ x + d + g", df).breusch_pagan("~ x + d")
    assert lm("y ~ x + d", df, absorb="g").breusch_pagan().statistic == pytest.approx(written.statistic)


def test_the_auxiliary_regression_has_a_constant_even_if_the_model_has_none(df):
    m = lm("y ~ 0 + x + d", df)
    assert m.breusch_pagan().statistic == pytest.approx(koenker(df, m.resid, "x + d"))


def test_a_model_with_no_variable_has_no_test(df):
    test = lm("y ~ 1", df).breusch_pagan()
    assert np.isnan(test.statistic) and "no variable" in test.reason
