import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from samples import FORMULA, assert_same_fit

from ivformula import DataError, IVFormulaWarning, ivreg, lm


def test_the_header_counts_dropped_rows_by_cause_and_variable(df):
    df.loc[[0, 1, 299], "z"], df.loc[[1, 2], "id"], df.loc[3, "w"] = np.nan, np.nan, 0
    df.index = np.arange(len(df)) // 2
    m = ivreg(FORMULA, df, subset="1:290", weights="w", vcov="cluster(id)")
    assert_same_fit(m, ivreg(FORMULA, df.iloc[4:290], weights="w", vcov="cluster(id)"))
    assert m.resid.index.equals(df.index[4:290])
    for words in ("10 observations outside", "3 observations deleted", "z: 2, id: 2", "1 observation with zero weight"):
        assert words in " ".join(str(m.summary()).split())


def test_a_row_whose_subset_is_unknown_is_left_out(df):
    df.loc[:9, "z3"] = np.nan
    assert lm("y ~ x", df, subset="!(z3 > 100)").nobs == len(df) - 10
    assert lm("y ~ x", df, subset="z3 > 100 | w > 0").nobs == len(df)


@pytest.mark.parametrize(
    "convert",
    [
        lambda df: df.convert_dtypes(),
        lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
        lambda df: df.astype(object),
        lambda df: df.astype({"g": "category", "id": "int8"}),
        lambda df: df.set_index(["id", "g"]),
        lambda df: {name: df[name].to_numpy() for name in df},
        pl.from_pandas,
        pa.Table.from_pandas,
    ],
)
def test_every_kind_of_frame_gives_one_fit(df, convert):
    df.loc[0, "x"], df.loc[1, "g"], df["high"] = np.nan, None, df.w > 2
    formula = "y ~ x + g + high + I(id*id) + [d ~ z]"
    assert_same_fit(ivreg(formula, convert(df), vcov="cluster(id)"), ivreg(formula, df.iloc[2:], vcov="cluster(id)"))


def test_text_levels_sort_as_in_an_english_locale(df):
    levels = ["_z", "10", "9", "a", "A", "a b", "ab", "é", "f"]
    m = lm("y ~ 0 + t", df.assign(t=np.resize(levels[::-1], len(df))))
    assert list(m.params.index) == [f"t{level}" for level in levels]


def test_long_identifiers_stay_apart(df):
    long = df.assign(id=df.id + 10**18)
    assert_same_fit(
        lm("y ~ x", long, absorb="id", vcov="cluster(id)"), lm("y ~ x", df, absorb="id", vcov="cluster(id)")
    )
    np.testing.assert_allclose(lm("y ~ factor(id)", long).params, lm("y ~ factor(id)", df).params)


def test_dates_are_days_and_compare_with_text(df):
    dated = df.assign(day=pd.date_range("1970-01-01", periods=len(df)))
    m = lm("y ~ day", dated, subset="day >= '1970-02-01'")
    assert_same_fit(m, lm("y ~ day", df.assign(day=np.arange(len(df))).iloc[31:]))


def test_an_ordered_column_gets_a_note_on_its_contrasts(df):
    binned = df.assign(band=pd.cut(df.x, 3))
    assert any("ordered = FALSE" in note for note in lm("y ~ band", binned).notes)
    assert not any("ordered" in note for note in lm("y ~ factor(band, ordered = FALSE)", binned).notes)


def test_predict_codes_new_rows_as_the_fit_did(df):
    m = lm("y ~ I(x - mean(x)) + relevel(g, 'c') + factor(id %% 3) + as.numeric(factor(g)):z + cut(w, 3)", df)
    new = df.loc[[7, 3, 5]].assign(x=lambda rows: rows.x.mask(rows.index == 3))
    np.testing.assert_allclose(m.predict(new), m.fittedvalues[[7, 3, 5]] * [1, np.nan, 1])
    with pytest.raises(DataError, match="never saw"):
        m.predict(new.assign(g="d"))


def test_predict_refuses_a_vector_that_belongs_to_the_fits_rows(df):
    with pytest.raises(DataError, match="each row of the fit"):
        lm("y ~ v", df, env={"v": df.x.to_numpy()}).predict(df.iloc[::-1])


def test_an_interaction_numbers_its_empty_cells_unless_they_are_dropped(df):
    df = df.assign(k=(df.x > 0) & (df.g != "a"))
    codes = df.g.map({"a": 1, "b": 2, "c": 3}) + 3 * df.k
    for option, by_hand in (("", codes), (", drop = TRUE", codes - df.k)):
        found = lm(f"y ~ as.numeric(interaction(g, k{option}))", df)
        np.testing.assert_allclose(found.params, lm("y ~ v", df.assign(v=by_hand)).params)


@pytest.mark.parametrize("options", [{"vcov": "cluster(id)"}, {"absorb": "id"}])
def test_an_arrow_dictionary_is_a_factor_whose_unused_levels_are_no_groups(df, options):
    df = df.assign(id=df.id.astype("category"), g=pd.Categorical(df.g, list("cab")))
    arrow = pa.Table.from_pandas(df).to_pandas(types_mapper=pd.ArrowDtype)
    a, b = (ivreg(f"{FORMULA} + g", frame, subset=np.asarray(df.id) > 9, **options) for frame in (arrow, df))
    assert list(a.params.index) == list(b.params.index)
    assert_same_fit(a, b)


def test_new_text_compares_in_the_order_of_the_fits_factor(df):
    m = lm("y ~ I(g > 'c')", df.assign(g=pd.Categorical(df.g, list("cab"), ordered=True)))
    np.testing.assert_allclose(m.predict(df), m.fittedvalues)
    with pytest.raises(DataError, match="never saw: q"):
        m.predict({"g": ["q"]})


def test_predict_warns_of_a_function_that_looks_at_other_rows(df):
    m = lm("y ~ centre(x)", df, env={"centre": lambda x: x - x.mean()})
    with pytest.warns(IVFormulaWarning, match="depends on other rows"):
        m.predict(df.head())
