"""A weighted regression with an offset, against tests/reference/inference.R."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from ivformula import lm, load_dataset

R = json.loads((Path(__file__).parents[1] / "reference" / "inference.json").read_text())
NEW = {"lotsize": [5000, 20000], "sqrft": [1500, 3000], "colonial": [0, 1], "bdrms": [3, 5]}


@pytest.fixture(scope="module")
def m():
    return lm(
        "price ~ lotsize + sqrft + factor(colonial) + offset(10*bdrms)", load_dataset("hprice1"), weights="1/sqrft"
    )


def test_influence_is_r(m):
    assert_allclose(m.influence().head(4), R["influence"], rtol=1e-8)
    assert_allclose(m.dfbeta().head(4), R["dfbeta"], rtol=1e-8)


def test_intervals_are_r(m):
    assert_allclose(m.predict(NEW, "confidence", 0.1), R["confidence"], rtol=1e-9)
    assert_allclose(m.predict(NEW, "prediction"), R["prediction"], rtol=1e-9)


def test_delta_method_is_car(m):
    test = m.wald("sqrt(sqrft) / exp(lotsize)^2 + log(Intercept^2)")
    assert_allclose([test.estimate, test.std_error], R["delta"], rtol=1e-9)


def test_robust_wald_test_is_car(m):
    test = m.with_vcov("HC3").wald("factor(colonial)1 = 10, sqrft = 50 lotsize")
    assert_allclose(test.statistic, R["wald"], rtol=1e-9)
