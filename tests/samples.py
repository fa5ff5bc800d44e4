"""A simulated sample, and comparisons that many tests share."""

import numpy as np
import pandas as pd

FORMULA = "y ~ x + [d ~ z + z2]"


def simulate(n=300, seed=0):
    """y on an exogenous x and an endogenous d with slope 2. Instruments z, z2 and the useless z3; groups g and id."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_normal((n, 4)), columns=["x", "z", "z2", "z3"])
    error = rng.standard_normal(n)
    frame["d"] = frame.z + 0.7 * frame.z2 + 0.4 * frame.x + 0.8 * error + rng.standard_normal(n)
    frame["y"] = 0.5 + 2 * frame.d - frame.x + error
    return frame.assign(w=rng.uniform(0.2, 4, n), g=rng.choice(list("abc"), n), id=rng.integers(0, 35, n))


def assert_same_fit(a, b, rtol=1e-8):
    """The coefficients of `a` and their standard errors are those of `b`, which may have more."""
    names = a.params.dropna().index
    assert (a.nobs, a.df_resid) == (b.nobs, b.df_resid)
    np.testing.assert_allclose(a.params[names], b.params[names], rtol=rtol)
    np.testing.assert_allclose(a.bse[names], b.bse[names], rtol=rtol)
