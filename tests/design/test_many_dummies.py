import tracemalloc

import numpy as np
import pytest
from samples import assert_same_fit, simulate

from ivformula import ivreg
from ivformula.design import matrices

DF = simulate(3000).assign(f=lambda df: (df.id % 12).astype("category"))


@pytest.mark.filterwarnings("ignore::ivformula.IVFormulaWarning")
@pytest.mark.parametrize("formula", ["y ~ f + x:f + [d ~ z:f + g:f]", "y ~ f:g + I(id %% 12 == 3) + [d ~ z*f]"])
@pytest.mark.parametrize(
    "options",
    [{}, {"vcov": "HC1", "weights": "w"}, {"vcov": "HC3"}, {"vcov": "cluster(round(w, 2))"}, {"absorb": "round(z3)"}],
)
def test_coded_dummies_give_what_dense_ones_give(monkeypatch, formula, options):
    monkeypatch.setattr(matrices, "_LEAST_CELLS", np.inf)
    dense = ivreg(formula, DF, **options)
    monkeypatch.setattr(matrices, "_LEAST_CELLS", 0)
    coded = ivreg(formula, DF, **options)
    assert coded.params.isna().equals(dense.params.isna())
    assert_same_fit(coded, dense, 1e-7)
    np.testing.assert_allclose(coded.diagnostics(), dense.diagnostics(), rtol=1e-6)
    np.testing.assert_allclose(coded.predict(DF), dense.fittedvalues, atol=1e-9)


@pytest.mark.parametrize("options", [{"vcov": "HC1"}, {"absorb": "g"}])
def test_a_factor_with_many_levels_is_never_written_out(options):
    df = simulate(60_000).assign(judge=np.arange(60_000) % 300)
    ivreg("y ~ [d ~ z]", df.head(50), **options)  # imports
    tracemalloc.start()
    m = ivreg("y ~ x + [d ~ z + factor(judge)]", df, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(m.instruments) == 300
    assert peak < len(df) * 300 * 8 / 3
