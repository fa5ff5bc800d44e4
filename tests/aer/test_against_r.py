"""Each verb on each fit prints and returns what R's does. tests/reference/aer.R has the same two tables."""

import json
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest

from ivformula import aer, load_dataset

R = json.loads((Path(__file__).parents[1] / "reference" / "aer.json").read_text(encoding="utf-8"))


@cache
def fits():
    cigarettes, mroz, macro, kmenta, houses = map(
        load_dataset, ["CigarettesSW", "mroz", "USMacroG", "Kmenta", "hprice1"]
    )
    mroz["group"], cigarettes["group"], kmenta["group"] = mroz.age % 13, cigarettes.state, kmenta.trend % 5
    macro["group"], houses["group"] = count(len(macro)) // 8, count(len(houses)) % 11
    kmenta.index += 1
    income = "log(income/population/cpi)"
    return {
        "iv": aer.ivreg(
            f"log(packs) ~ log(price/cpi) + {income} | {income} + I((taxs - tax)/cpi) + I(tax/cpi)", data=cigarettes
        ),
        "iv_weighted": aer.ivreg(
            "lwage ~ educ + exper | . - educ + motheduc + fatheduc", data=mroz, subset="age < 55", weights="hours"
        ),
        "iv_two": aer.ivreg("lwage ~ educ + exper + city", "~ city + motheduc + huseduc + age", mroz),
        "iv_series": aer.ivreg("consumption ~ 0 + gdp + inflation | 0 + invest + inflation", data=macro),
        "lm": aer.lm("lwage ~ educ*city + I(exper^2) + factor(kidslt6)", mroz),
        "lm_weighted": aer.lm("price ~ lotsize + sqrft + bdrms", houses, weights="1/sqrft"),
        "lm_aliased": aer.lm("consump ~ price + I(2*price) + income", kmenta),
        "lm_few": aer.lm("consump ~ price + income", kmenta, "trend < 9"),
        "lm_mean": aer.lm("log(consump) ~ 1", kmenta),
        "gls": aer.gls("price ~ lotsize + sqrft + factor(colonial)", houses),
        "gls_fixed": aer.gls(
            "log(price) ~ log(lotsize) + log(sqrft)", houses, weights="varFixed(~ sqrft)", method="ML"
        ),
        "gls_searched_ar": aer.gls("consump ~ price + income", kmenta, "corAR1(form = ~ trend)"),
        "gls_searched_power": aer.gls("price ~ lotsize + sqrft", houses, None, "varPower(form = ~ sqrft)", "bdrms < 6"),
        "gls_searched_combined": aer.gls(
            "price ~ sqrft", houses, weights="varComb(varIdent(form = ~ 1 | colonial), varPower(form = ~ sqrft))"
        ),
        "gls_searched_both": aer.gls(
            "price ~ sqrft", houses, "corCompSymm(form = ~ 1 | group)", "varIdent(form = ~ 1 | colonial)", method="ML"
        ),
    }


def count(n):
    return np.arange(1, n + 1)


def by_matrix(m):
    k = m.params.notna().sum()
    return aer.linearHypothesis(m, [[-1] + [2.5] * (k - 1), [0, 1] + [-1] * (k - 2)], [1, 0], "F", aer.sandwich)


def last_term(m):
    return m._analysis.equation.roles.regressors.terms[-1]


PRINTED = {
    "summary": aer.summary,
    "summary_robust": lambda m: aer.summary(m, vcov=aer.sandwich, df=np.inf, diagnostics=True),
    "summary_hac": lambda m: aer.summary(m, vcov=aer.vcovHAC, diagnostics=True),
    "summary_matrix": lambda m: aer.summary(m, vcov=aer.vcovHC(m, type="HC1"), diagnostics=True),
    "coeftest": aer.coeftest,
    "coeftest_robust": lambda m: aer.coeftest(m, vcov=aer.vcovHC, type="HC1", df=np.inf),
    "confint": lambda m: aer.confint(m, level=0.9),
    "coefci": lambda m: aer.coefci(m, 1, 0.999, aer.sandwich),
    "vcov": aer.vcov,
    "linearHypothesis": lambda m: aer.linearHypothesis(m, f"{m.params.index[-1]} = -0.5"),
    "linearHypothesis_matrix": by_matrix,
    "waldtest": aer.waldtest,
    "waldtest_robust": lambda m: aer.waldtest(m, 2, vcov=aer.sandwich, test="F"),
    "anova": aer.anova,
    "anova_nested": lambda m: aer.anova(aer.update(m, f". ~ . - {last_term(m)}"), m),
    "deltaMethod": lambda m: aer.deltaMethod(
        m, "exp(b2/b1)", parameterNames=[f"b{i}" for i in count(len(m.params))], rhs=1
    ),
    "bptest": lambda m: aer.bptest(m),
    "logLik": aer.logLik,
}
RETURNED = {
    **{kind: partial(aer.vcovHC, type=kind) for kind in ("const", "HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5")},
    **{f"CL{i}": partial(aer.vcovCL, cluster="~ group", type=f"HC{i}") for i in range(4)},
    **{kernel: partial(aer.kernHAC, kernel=kernel) for kernel in ("Truncated", "Bartlett", "Parzen", "Tukey-Hanning")},
    "vcovCL": aer.vcovCL,
    "vcovCL_two": lambda m: aer.vcovCL(m, [count(m.nobs) % 3, count(m.nobs) % 4], fix=True, cadjust=False),
    "vcovHAC": aer.vcovHAC,
    "vcovHAC_ordered": lambda m: aer.vcovHAC(m, order_by=count(m.nobs) % 7, weights=[1, 0.6, 0.1]),
    "kernHAC": lambda m: aer.kernHAC(m, bw=aer.bwNeweyWest, prewhite=2),
    "NeweyWest": aer.NeweyWest,
    "NeweyWest_plain": lambda m: aer.NeweyWest(m, prewhite=False, adjust=True),
    "bread": aer.bread,
    "meat": lambda m: aer.meat(m, adjust=True),
    "estfun": lambda m: aer.estfun(m).head(3),
    "hatvalues": lambda m: aer.hatvalues(m).head(6),
    "model_matrix": lambda m: aer.model_matrix(m).head(3),
    "pearson": lambda m: aer.residuals(m, "pearson").head(6),
    "BIC": aer.BIC,
}

pytestmark = pytest.mark.filterwarnings("ignore::ivformula.IVFormulaWarning")


def roughly(word):
    return pytest.approx(float(word), rel=2e-3, abs=1e-3)


def words(line, number):
    return [number(word) if re.fullmatch(r"-?[\d.]*\d(e[-+]\d+)?", word) else word for word in line.split()]


def cases(kind):
    return [(fit, verb) for fit, verbs in R[kind].items() for verb in verbs]


@pytest.mark.parametrize(("fit", "verb"), cases("printed"))
def test_printout_is_r_line_for_line(fit, verb):
    ours, theirs = str(PRINTED[verb](fits()[fit])).split("\n"), R["printed"][fit][verb]
    if "searched" in fit:  # two optimisers agree to a few digits only
        ours, theirs = [words(line, float) for line in ours], [words(line, roughly) for line in theirs]
    assert ours == theirs


@pytest.mark.parametrize(("fit", "verb"), cases("returned"))
def test_numbers_are_r(fit, verb):
    np.testing.assert_allclose(
        np.ravel(RETURNED[verb](fits()[fit])),
        R["returned"][fit][verb],
        rtol=1e-3 if "searched" in fit else 1e-6,
        atol=1e-14,
    )
