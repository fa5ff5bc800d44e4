import json
from pathlib import Path

import numpy as np
import pytest

from ivformula import ivreg, lm, load_dataset

R = json.loads((Path(__file__).parents[1] / "reference" / "core.json").read_text())


def close(got, want, rtol=1e-8):
    np.testing.assert_allclose(np.asarray(got, dtype=float), np.array(want, dtype=float), rtol=rtol, atol=1e-13)


@pytest.mark.filterwarnings("ignore:The regressor")
@pytest.mark.parametrize("case", R["lm"], ids=lambda case: case["formula"])
def test_lm_has_the_columns_labels_and_numbers_of_r(case):
    m = lm(case["formula"], load_dataset(case["data"]), **dict(case["options"]))
    assert list(m.params.index) == case["names"]
    for name in ("params", "bse", "nobs", "sigma", "rsquared", "rsquared_adj", "llf", "aic", "bic"):
        close(getattr(m, name), case[name])


@pytest.mark.parametrize("case", R["ivreg"], ids=lambda case: case["formula"])
def test_ivreg_has_the_numbers_of_aer(case):
    m = ivreg(case["formula"], load_dataset(case["data"]), **dict(case["options"]))
    assert list(m.params.index) == case["names"]
    for name in ("params", "bse", "pvalues", "nobs", "sigma", "rsquared", "rsquared_adj", "fvalue"):
        close(getattr(m, name), case[name])
    close(m.resid.iloc[:3], case["resid"])
    assert list(m.diagnostics().index) == case["rows"]
    close(m.diagnostics(), case["diagnostics"], 1e-7)
    close(m.with_vcov("HC1").bse, case["hc1"])
    close(m.with_vcov("HC1").diagnostics(), case["hc1_diagnostics"], 1e-7)


def test_absorbed_effects_give_what_aer_gives_with_dummies():
    case = R["absorbed"]
    m = ivreg("I(fatal/pop*1e4) ~ unemp | state + year | spirits ~ beertax + drinkage", load_dataset("Fatalities"))
    for name in ("params", "bse", "pvalues"):
        close(getattr(m, name), case[name][1:3])
    for name in ("sigma", "rsquared", "rsquared_adj"):
        close(getattr(m, name), case[name])
    close(m.resid.iloc[:3], case["resid"])
    close(m.diagnostics(), case["diagnostics"], 1e-7)
    close(m.with_vcov("HC1").diagnostics(), case["hc1_diagnostics"], 1e-7)


@pytest.mark.parametrize("case", R["predict"], ids=lambda case: case["formula"])
def test_codings_keep_their_state_beyond_the_range_of_the_data(case):
    close(lm(case["formula"], load_dataset("CPS1985")).predict(case["new"]), case["values"])
