import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ivformula import DataError, Moments

NAMES = ["y", "d", "z"]
WHOLE = pd.DataFrame([[1, 0.45, -0.2], [0.45, 1, 0.3], [-0.2, 0.3, 1]], NAMES, NAMES)


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (WHOLE, None),
        (WHOLE[["z", "y", "d"]], None),
        (WHOLE.where(np.tri(3, dtype=bool)), None),
        (WHOLE.where(~np.tri(3, dtype=bool)), None),
        (WHOLE.reset_index(), None),
        (WHOLE.set_axis(["(1)", "(2)", "(3)"], axis=1), None),
        (WHOLE.to_dict(), None),
        (np.tril(WHOLE), NAMES),
        ([[1], [0.45, 1], [-0.2, 0.3, 1]], NAMES),
        ([[0.45], [-0.2, 0.3]], NAMES),
        ([[1, 0.45, -0.2], [1, 0.3], [1]], NAMES),
        ({"y": [1], "d": [0.45, 1], "z": [-0.2, 0.3, 1]}, None),
        ("1\n.45 1\n-.2 .3 1", NAMES),
        ("y d z\n1\n.45 1\n-.2 .3 1", None),
        ("y d\nd .45\nz -.2 .3", None),
        ("Variable y d z\ny 1\nd .45 1\nz -.2 .3 1", None),
        ("Variable 1 2 3\n1. y —\n2. d .45** —\n3. z −.20 .30* —", None),
    ],
)
def test_every_way_of_printing_a_table_gives_the_same_matrix(table, names):
    pd.testing.assert_frame_equal(Moments(corr=table, names=names, n=50).corr, WHOLE)


def test_labelled_means_and_deviations_are_matched_by_name():
    m = Moments(corr=WHOLE, sd={"z": 3, "y": 1, "d": 2}, mean=pd.Series([6, 5, 4], ["z", "d", "y"]), n=50)
    assert (m.sd.tolist(), m.mean.tolist()) == ([1, 2, 3], [4, 5, 6])
    assert_allclose(Moments(cov=m.cov, n=50).corr, WHOLE)


def test_from_data_uses_complete_rows_of_numeric_columns(df):
    df.loc[:4, "z"] = np.nan
    m, complete = Moments.from_data(df), df.drop(columns="g").dropna()
    assert (m.n, Moments.from_data(df, ["y", "x"]).n) == (295, 300)
    assert_allclose(m.cov, complete.cov())
    assert_allclose(m.mean, complete.mean())


def test_later_changes_to_the_table_do_not_reach_the_moments():
    table = WHOLE.to_numpy().copy()
    m = Moments(corr=table, names=NAMES, n=50)
    table[:] = 0
    taken = m.corr
    taken.iloc[0, 1] = 0
    assert m.corr.equals(WHOLE)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"corr": [[0.9], [-0.9, 0.9], [0, 0, 0]], "names": list("abcd")}, "of a, b, c: .* not positive definite"),
        ({"corr": [[1.2]], "names": ["a", "b"]}, "a and b comes to 1.2"),
        ({"cov": [[1], [3, 4]], "names": ["a", "b"]}, "a and b comes to 1.5"),
        ({"cov": [[-1], [0, 4]], "names": ["a", "b"]}, "variance of a is negative"),
        ({"cov": [[0], [1, 4]], "names": ["a", "b"]}, "a has no variance"),
        ({"corr": [[1, 0.3], [0.4, 1]], "names": ["a", "b"]}, "not symmetric"),
        ({"corr": WHOLE * 2}, "as `cov=`"),
        ({"corr": WHOLE.replace(0.3, np.nan)}, "no finite value for d and z"),
        ({"corr": [[1], [0.4, 1], [0.2, 1]], "names": NAMES}, "rows hold 1, 2, 2"),
        ({"corr": [[1], ["high", 1]], "names": ["a", "b"]}, "not a number"),
        ({"corr": WHOLE.to_numpy()}, "names="),
        ({"corr": WHOLE, "names": ["z", "d", "y"]}, "another order"),
        ({"corr": WHOLE.rename(columns={"z": "w"})}, "same names"),
        ({"corr": pd.concat([WHOLE] * 3)}, "from_data"),
        ({"corr": WHOLE, "sd": [1, 2]}, "2 values for 3"),
        ({"corr": WHOLE, "sd": [1, -2, 1]}, "of d is negative"),
        ({"corr": WHOLE, "sd": {"y": 1}}, "no value for d, z"),
        ({"corr": WHOLE, "mean": [1, 2, 3]}, "Give `sd` too"),
        ({"corr": WHOLE, "cov": WHOLE}, "one matrix"),
        ({"cov": WHOLE, "sd": [1, 1, 1]}, "already"),
        ({"corr": WHOLE, "n": 20.5}, "whole number"),
        ({"corr": WHOLE, "n": None}, "whole number"),
    ],
)
def test_a_faulty_table_gets_its_cause(keywords, message):
    with pytest.raises(DataError, match=message):
        Moments(**{"n": 50} | keywords)


def test_values_too_large_to_square_are_named(df):
    with pytest.raises(DataError, match="x are too large"):
        Moments.from_data(df.assign(x=df.x * 1e200))
