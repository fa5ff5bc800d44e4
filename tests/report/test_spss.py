import numpy as np
import pytest
from samples import FORMULA

from ivformula import Moments, ivreg, lm


def figures(fit, label):
    line = next(line for line in repr(fit.summary(style="spss")).splitlines() if line.startswith(f"{label} "))
    return [float(word) for word in line.removeprefix(label).replace("<", "").split()]


def test_the_report_is_that_of_two_stages_by_hand(df):
    m = ivreg(FORMULA, df)
    second = lm("y ~ x + d", df.assign(d=lm("d ~ x + z + z2", df).fittedvalues)).fittedvalues
    explained, left = np.sum((second - second.mean()) ** 2), np.sum(m.resid**2)
    share = explained / (explained + left)
    expected = {
        "Multiple R": [share**0.5],
        "R Square": [share],
        "Adjusted R Square": [1 - (1 - share) * 299 / 297],
        "Standard Error": [(left / 297) ** 0.5],
        "Regression": [explained, 2, explained / 2, explained / 2 / (left / 297), 0],
        "Residual": [left, 297, left / 297],
        "d": [m.params["d"], m.bse["d"], m.params["d"] * df.d.std() / df.y.std(), m.tvalues["d"], 0],
    }
    for label, values in expected.items():
        assert figures(m, label) == pytest.approx(values, rel=1e-4, abs=1.1e-4)
    text = repr(m.summary(style="spss"))
    assert f"{m.cov_params().loc['x', 'd'] / m.bse['x'] / m.bse['d']:.4f} 1.0000" in text
    assert f"is {m.rsquared:.4g}" in " ".join(text.split())


@pytest.mark.parametrize("formula", ["y ~ x + d", "y ~ 0 + x + d", "y ~ 1"])
def test_without_instruments_r_square_is_the_usual_one(df, formula):
    m = lm(formula, df)
    assert figures(m, "R Square") == pytest.approx([m.rsquared], abs=1e-5)
    assert figures(m, "Adjusted R Square") == pytest.approx([m.rsquared_adj], abs=1e-5)
    assert "rsquared" not in repr(m.summary(style="spss"))


def test_correlations_alone_give_the_same_model_summary_and_no_constant(df):
    m = ivreg(FORMULA, Moments(corr=Moments.from_data(df).corr, n=300))
    assert figures(m, "Adjusted R Square") == figures(ivreg(FORMULA, df), "Adjusted R Square")
    assert "(Constant)" not in repr(m.summary(style="spss"))
