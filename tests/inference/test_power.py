"""The figures for Card's data are those of R's ivmodel 1.9.1."""

import numpy as np
import pytest
from samples import FORMULA, simulate

import ivformula as iv

SINGLE = "y ~ x + [d ~ z]"


@pytest.fixture(scope="module")
def card():
    return iv.ivreg("lwage ~ exper + expersq + black + south + smsa + [educ ~ nearc4]", iv.load_dataset("card"))


def test_sensitivity_is_that_of_ivmodel(card):
    found = card.sensitivity(delta=(-0.03, 0.03), beta0=0)
    assert found.pvalue == pytest.approx(0.02815259479)
    np.testing.assert_allclose(found.conf_set.intervals, [[0.01613998570, 0.3072005166]], rtol=1e-5)


def test_power_is_that_of_ivmodel(card):
    assert [card.power(0.1), card.power(0.1, "ar")] == pytest.approx([0.5286761015, 0.5461072412], rel=1e-6)
    assert card.sample_size(0.8, 0.1) == 5723


@pytest.mark.parametrize("small", [True, False])
def test_a_valid_instrument_gives_the_anderson_rubin_test(df, small):
    fit = iv.ivreg(SINGLE, df, small=small)
    found = fit.sensitivity((0, 0), beta0=1.9)
    assert found.pvalue == pytest.approx(fit.anderson_rubin(1.9).pvalue)
    np.testing.assert_allclose(found.conf_set.intervals, fit.conf_set().intervals)


@pytest.mark.parametrize("small", [True, False])
@pytest.mark.parametrize("reach", [1e-9, 0.05, 0.4])
def test_the_sensitivity_set_is_its_test_inverted(df, small, reach):
    fit = iv.ivreg(SINGLE, df, small=small)
    (ends,) = fit.sensitivity((0, reach), alpha=0.1).conf_set.intervals
    assert [fit.sensitivity((0, reach), end).pvalue for end in ends] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("reach", [10, 500, 1e4, 1e20])
def test_a_huge_direct_effect_leaves_nothing_rejected(df, reach):
    found = iv.ivreg(SINGLE, df).sensitivity((-reach, reach))
    assert found.pvalue == pytest.approx(1) and found.conf_set.intervals == [(-np.inf, np.inf)]


@pytest.mark.parametrize(
    ("vcov", "options"),
    [
        ("classical", {"test": "ar"}),
        ("cluster(id)", {"test": "ar"}),
        (None, {"test": "sensitivity", "delta": (0, 0.02)}),
    ],
)
def test_the_sample_size_is_the_least_with_that_power(df, vcov, options):
    fit = iv.ivreg(SINGLE, df, vcov=vcov)
    rows = fit.sample_size(0.9, 0.1, **options)
    assert fit.power(0.1, n=rows - 1, **options) < 0.9 <= fit.power(0.1, n=rows, **options)
    assert fit.power(0, test="ar") == pytest.approx(0.05)


@pytest.mark.parametrize("vcov", ["classical", "HC1"])
def test_power_is_the_share_of_samples_that_reject(vcov):
    def fit(n, seed):
        frame = simulate(n, seed)
        error = (frame.y - 2 * frame.d + frame.x - 0.5) * (1 if vcov == "classical" else frame.z.abs())
        return iv.ivreg(FORMULA, frame.assign(y=0.1 * frame.d + error), vcov=vcov)

    fits, large = [fit(400, seed) for seed in range(100)], fit(50_000, 100)
    shares = np.mean([[f.pvalues["d"] < 0.05, f.anderson_rubin(0).pvalue < 0.05] for f in fits], axis=0)
    assert [large.power(0.1, test, n=400) for test in ("2sls", "ar")] == pytest.approx(shares, abs=0.1)


@pytest.mark.parametrize(
    ("formula", "vcov", "ask", "message"),
    [
        (FORMULA, None, lambda fit: fit.sensitivity((0, 1)), "2 excluded instruments"),
        (SINGLE, "HC1", lambda fit: fit.sensitivity((0, 1)), "assumes classical"),
        (SINGLE, None, lambda fit: fit.sensitivity(0.1), "least and the greatest"),
        (SINGLE, None, lambda fit: fit.sensitivity((0, np.inf)), "finite number"),
        (SINGLE, None, lambda fit: fit.power(1, "clr"), "not a test"),
        (SINGLE, None, lambda fit: fit.power(1, n=3), "too few rows"),
        (SINGLE, None, lambda fit: fit.power(1, delta=(0, 1)), "belongs to"),
        (SINGLE, None, lambda fit: fit.sample_size(80, 1), "between alpha and 1"),
        (SINGLE, None, lambda fit: fit.sample_size(0.8, 0), "it is zero"),
        (SINGLE, None, lambda fit: fit.sample_size(0.8, 0.1, "sensitivity", delta=(-1, 1)), "could account for it"),
        ("y ~ [d + x ~ z + z2]", None, lambda fit: fit.power(1), "allows one"),
    ],
)
def test_what_cannot_be_done_is_explained(df, formula, vcov, ask, message):
    with pytest.raises(iv.DataError, match=message):
        ask(iv.ivreg(formula, df, vcov=vcov))


def sensitive(fit):
    return fit.sensitivity((-0.1, 0.1), beta0=1.8).pvalue, fit.power(0.3, "sensitivity", delta=(-0.1, 0.1))


@pytest.mark.parametrize("absorb", [None, "id"])
def test_sensitivity_ignores_the_scale_of_the_weights(df, absorb):
    def weighted(weights):
        return sensitive(iv.ivreg(SINGLE, df, weights=weights, absorb=absorb))

    assert weighted("0*w + 1000") == pytest.approx(weighted(None))
    assert weighted("w * 1e200") == pytest.approx(weighted("w"))


def test_sensitivity_ignores_the_scale_of_a_given_covariance_of_the_errors(df):
    rows = np.arange(len(df))
    omega = 0.3 ** np.abs(rows[:, None] - rows)
    assert sensitive(iv.gls(SINGLE, df, omega=50 * omega)) == pytest.approx(sensitive(iv.gls(SINGLE, df, omega=omega)))
