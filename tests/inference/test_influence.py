import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, simulate

from ivformula import DataError, IVFormulaWarning, gls, ivreg, lm

DATA = simulate(40).assign(id=np.arange(40) % 5, lone=np.arange(40) == 3).set_axis(np.arange(40) * 2 + 7)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("y ~ x + d", {}),
        (FORMULA, {}),
        ("y ~ 0 + [d + x ~ z + z2 + z3 + w]", {}),
        ("y ~ g + [d ~ z + z2] + offset(x)", {"weights": "w"}),
        ("y ~ x + [d ~ z + lone]", {}),
        (FORMULA, {"absorb": "g + id", "weights": "w"}),
        (FORMULA, {"method": "kclass(1)"}),
        ("y ~ x + [d ~ z]", {"method": "gmm"}),
    ],
)
@pytest.mark.filterwarnings("ignore::ivformula.IVFormulaWarning")
def test_the_formulas_give_what_deleting_the_row_gives(formula, keywords):
    m = ivreg(formula, DATA, **keywords)
    changes, measures = m.dfbeta(), m.influence()
    for label in DATA.index[2:6]:
        without = ivreg(formula.replace(" + lone", "") if DATA.lone[label] else formula, DATA.drop(label), **keywords)
        assert_allclose(changes.loc[label], m.params - without.params, atol=1e-9)
        assert_allclose(measures.sigma[label], without.sigma)


def test_absorbed_effects_count_as_their_dummies():
    absorbed, written = ivreg(FORMULA, DATA, absorb="g + id"), ivreg(f"{FORMULA} + g + factor(id)", DATA)
    assert_allclose(absorbed.influence(), written.influence(), atol=1e-8)


@pytest.mark.parametrize("formula", ["y ~ x + d + lone", f"{FORMULA} + lone"])
def test_a_row_with_its_own_dummy_moves_that_coefficient_alone(formula):
    m, label = ivreg(formula, DATA), DATA.index[3]
    assert m.dfbeta().loc[label].fillna(9).tolist() == [0, 0, 0, 9]
    assert_allclose(m.influence().loc[label], [1, np.nan, np.nan, np.nan, m.sigma])
    assert m.influence().drop(label).notna().all(axis=None)


def test_an_aliased_column_changes_nothing():
    with pytest.warns(IVFormulaWarning):
        m = ivreg("y ~ x + I(2*x) + [d ~ z + z2]", DATA)
    assert_allclose(m.dfbeta().drop(columns="I(2 * x)"), ivreg(FORMULA, DATA).dfbeta(), atol=1e-12)
    assert m.dfbeta()["I(2 * x)"].isna().all()


def test_gls_holds_its_variances_fixed():
    assert_allclose(gls("y ~ x", DATA, weights="w").influence(), lm("y ~ x", DATA, weights="1/w").influence())


def test_an_exact_fit_has_leverages_and_nothing_else():
    measures = lm("I(1 + 2*x) ~ x", DATA).influence()
    assert measures.leverage.sum() == pytest.approx(2) and measures.cooks_d.isna().all()


@pytest.mark.parametrize("method", ["liml", "fuller", "gmm"])
def test_other_estimators_are_refused(method):
    with pytest.raises(DataError, match="OLS and 2SLS"):
        ivreg(FORMULA, DATA, method=method).influence()


def test_correlated_errors_are_refused():
    with pytest.raises(DataError, match="correlated errors"):
        gls("y ~ x", DATA, correlation="corAR1()").dfbeta()
