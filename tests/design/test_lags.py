import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import simulate

from ivformula import DataError, FormulaError, IVFormulaWarning, ivreg, lm


def same_numbers(a, b):
    assert a.nobs == b.nobs
    np.testing.assert_allclose(a.params, b.params)


@pytest.mark.parametrize(
    "term, by_hand",
    [
        ("L(x)", lambda x: x.shift()),
        ("lag(x, n = 3)", lambda x: x.shift(3)),
        ("L(x, -1)", lambda x: x.shift(-1)),
        ("lead(x, 2)", lambda x: x.shift(-2)),
        ("d(x)", lambda x: x.diff()),
        ("d(x, 4)", lambda x: x.diff(4)),
        ("L(d(d(exp(x))), 2)", lambda x: np.exp(x).diff().diff().shift(2)),
    ],
)
def test_lags_follow_the_rows(df, term, by_hand):
    same_numbers(lm(f"y ~ {term}", df), lm("y ~ v", df.assign(v=by_hand(df.x))))


def test_a_range_of_lags_makes_a_column_each(df):
    m = ivreg("y ~ [d(d) ~ L(z, 0:2)]", df)
    assert m.instruments == ["L(z, 0:2)0", "L(z, 0:2)1", "L(z, 0:2)2"]
    same_numbers(m, ivreg("y ~ [d(d) ~ z + L(z) + L(z, 2)]", df))


@given(st.integers(0, 10_000))
def test_lags_never_cross_a_gap_or_a_unit(seed):
    rows = np.arange(120)
    panel = simulate(120, seed).assign(id=rows // 10, year=1990 + rows % 10).sample(90, random_state=seed)
    merged = panel.merge(panel.assign(year=panel.year + 2, v=panel.x)[["id", "year", "v"]])
    same_numbers(lm("y ~ L(x, 2)", panel, panel="id", time="year"), lm("y ~ v", merged))


def test_without_a_time_the_rows_of_a_unit_follow_one_another(df):
    same_numbers(lm("y ~ L(x)", df, panel="id"), lm("y ~ v", df.assign(v=df.groupby("id").x.shift())))


def test_a_lag_reaches_rows_outside_the_subset(df):
    assert lm("y ~ L(x)", df, subset="101:200").nobs == 100


@pytest.mark.parametrize("frequency", ["YS", "QE", "ME", "W", "B", "D", "h", "period"])
def test_dates_count_in_their_own_step(df, frequency):
    df = df.head(200)
    when = (
        pd.period_range("1990", periods=200, freq="Q")
        if frequency == "period"
        else pd.date_range("1990", periods=200, freq=frequency)
    )
    gaps = df.assign(when=when, t=np.arange(200)).drop([5, 50, 51]).iloc[::-1]
    same_numbers(lm("y ~ L(x)", gaps, time="when"), lm("y ~ L(x)", gaps, time="t"))


def test_a_repeated_time_is_shown(df):
    df["year"] = np.append(np.arange(299), 17)
    with pytest.raises(DataError, match="year = 17.*panel="):
        lm("y ~ L(x)", df, time="year")


@pytest.mark.parametrize("time, words", [("w", "whole numbers"), ("g", "no order")])
def test_a_time_must_count_periods(df, time, words):
    with pytest.raises(DataError, match=words):
        lm("y ~ L(x)", df, time=time)


def test_waves_several_periods_apart_get_a_warning(df):
    with pytest.warns(IVFormulaWarning, match="%/% 5"):
        assert lm("y ~ L(x, 5)", df.assign(year=5 * df.index), time="year").nobs == 299


def test_a_third_argument_is_not_taken_for_the_lag(df):
    with pytest.raises(FormulaError, match="give the lag once"):
        lm("y ~ lag(x, 1, 0)", df)


def test_a_panel_in_the_index_is_pointed_out(df):
    panel = df.assign(unit=df.index // 10, t=df.index % 10).set_index(["unit", "t"])
    with pytest.warns(IVFormulaWarning, match="panel="):
        assert lm("y ~ L(x)", panel).nobs == 299
    assert lm("y ~ L(x)", panel, panel="unit", time="t").nobs == 270


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-03-25", periods=300, freq="h", tz="Europe/London"),
        pd.date_range("2020-10-20", periods=300, freq="h", tz="Europe/London"),
        pd.date_range("2020-03-01", periods=300, freq="D", tz="Europe/London"),
        pd.date_range("2020-01-01", periods=300, freq="100ms"),
        pd.period_range("2020-01", periods=300, freq="2M"),
        np.arange(19_900, 20_200),
    ],
)
def test_evenly_spaced_times_leave_no_gap(df, times):
    same_numbers(lm("y ~ L(x)", df.assign(t=times), time="t"), lm("y ~ L(x)", df))


@pytest.mark.parametrize("step, digits", [("Q", "%Y%q"), ("M", "%Y%m"), ("D", "%Y%m%d")])
def test_dates_written_in_digits_are_pointed_out(df, step, digits):
    times = pd.period_range("1990-07-01", periods=len(df), freq=step).strftime(digits).astype(int)
    with pytest.warns(IVFormulaWarning, match="dates written in digits"):
        lm("y ~ L(x)", df.assign(t=times), time="t")
