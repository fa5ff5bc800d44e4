"""The bundled data sets."""

import re

import numpy as np
import pytest

from ivformula.data.datasets import dataset_names, load_dataset
from ivformula.errors import DataError

# From R, for each data set d: dim(d), sum(is.na(d)) and sum(unlist(Filter(is.numeric, d)), na.rm = TRUE).
IN_R = {
    "CigarettesSW": ((96, 9), 0, 10084602912.2918),
    "CollegeDistance": ((4739, 14), 0, 400028.438630626),
    "CPS1985": ((534, 11), 0, 40956.85),
    "Fatalities": ((336, 34), 2, 1951323483.55212),
    "Journals": ((180, 10), 0, 1312019),
    "KleinI": ((22, 9), 0, 8418.5),
    "Kmenta": ((20, 5), 0, 8111.545),
    "PSID1976": ((753, 21), 0, 19767883.6623),
    "USMacroG": ((204, 12), 2, 2746391.9784),
}


@pytest.mark.parametrize("name", IN_R)
def test_a_data_set_holds_what_r_holds(name):
    frame, (shape, missing, total) = load_dataset(name), IN_R[name]
    assert (frame.shape, frame.isna().sum().sum()) == (shape, missing)
    assert frame.select_dtypes("number").sum().sum() == pytest.approx(total, rel=1e-13)


@pytest.mark.parametrize(
    ("name", "instrument", "rows", "estimate"), [("mroz", "fatheduc", 428, 0.059), ("card", "nearc4", 3010, 0.188)]
)
def test_the_simple_iv_return_to_schooling_is_the_well_known_one(name, instrument, rows, estimate):
    frame = load_dataset(name)[[instrument, "lwage", "educ"]].dropna()
    _, with_wage, with_schooling = np.cov(frame.T)[0]
    assert (len(frame), round(with_wage / with_schooling, 3)) == (rows, estimate)


def test_factors_keep_rs_order_of_levels():
    assert list(load_dataset("CollegeDistance").ethnicity.cat.categories) == ["other", "afam", "hispanic"]
    assert load_dataset("CigarettesSW").year.value_counts().to_dict() == {"1985": 48, "1995": 48}


@pytest.mark.parametrize("name", dataset_names())
def test_a_data_set_carries_its_credit_and_is_listed_in_the_help(name):
    about = load_dataset(name).attrs
    assert sorted(about) == ["credit", "source", "terms", "title"] and all(about.values())
    assert name in re.findall(r"``(\w+)``", load_dataset.__doc__)


def test_changing_a_loaded_frame_does_not_change_the_next():
    first = load_dataset("Kmenta")
    first["price"], first.attrs["title"] = 0, ""
    second = load_dataset("Kmenta")
    assert second.price[0] == 100.323 and second.attrs["title"]


@pytest.mark.parametrize(
    ("name", "hint"), [("kmenta", "Did you mean `Kmenta`"), ("w.csv", "read_data"), (None, "card")]
)
def test_an_unknown_name_is_refused_with_the_known_ones(name, hint):
    with pytest.raises(DataError, match=hint):
        load_dataset(name)
