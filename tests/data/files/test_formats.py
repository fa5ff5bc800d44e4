"""Workbooks, the files of R, Stata and SPSS, Arrow's formats, and archives. saved/make.R writes R's files."""

import gzip
import sys
import zipfile
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from ivformula.data.files import read_data
from ivformula.errors import DataError, IVFormulaWarning

pytestmark = pytest.mark.filterwarnings("error")

SAVED = Path(__file__).parent / "saved"
FROM_R = {
    "wage": [1.5, None, 1234.567, -0.25],
    "kids": [0, 2, None, 1],
    "area": ["Zürich", "Bern", None, "Bern"],
    "grade": ["low", "high", "mid", "low"],
    "said": ['a "b c"', "é", None, "x y"],
    "union": [True, False, None, True],
}
TABLE = {"y": [1.5, None, 0.1], "n": [1, 2, 3], "g": ["é", "b", None]}
WRITERS = {
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "a.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "latin.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "a.parquet": pd.DataFrame.to_parquet,
    "a.feather": pd.DataFrame.to_feather,
    "a.csv.zip": pd.DataFrame.to_csv,
    "a.csv.tar.gz": pd.DataFrame.to_csv,
}


def cells(frame):
    return {name: [None if pd.isna(cell) else cell for cell in frame[name]] for name in frame}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_the_contents_tell_the_format_compressed_or_not(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](pd.DataFrame(TABLE), path)
    assert cells(read_data(path)) == TABLE
    (tmp_path / "download.GZ").write_bytes(gzip.compress(path.read_bytes()))
    assert cells(read_data(tmp_path / "download.GZ")) == TABLE


@pytest.mark.parametrize("name", ["a.xlsx", "a.dta", "a.parquet", "a.feather", "a.csv.zip", "spss.sav", "frame.rds"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    if name in WRITERS:
        WRITERS[name](pd.DataFrame(TABLE), path)
    content = (path if name in WRITERS else SAVED / name).read_bytes()
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(DataError, match="cut short"):
        read_data(path)


@pytest.mark.parametrize("name", ["frame.rds", "version2-xz.RDS", "ascii.rds", "one.rda"])
def test_r_data_frames_keep_levels_dates_and_row_names(name):
    frame = read_data(SAVED / name)
    days = [datetime(2020, 2, 28), datetime(2020, 2, 29), datetime(2020, 3, 1), None]
    assert cells(frame) == FROM_R | {"day": days}
    assert list(frame.index) == ["Ann Lee", "Bo", "Cy", "Di"]
    assert list(frame.area.cat.categories) == ["Zürich", "Bern"] and not frame.area.cat.ordered
    assert list(frame.grade.cat.categories) == ["low", "mid", "high"] and frame.grade.cat.ordered


@pytest.mark.parametrize("name", ["write.csv", "write2.csv", "write-table.txt"])
def test_text_written_by_r_has_its_row_names_as_index(name):
    frame = read_data(SAVED / name)
    assert cells(frame.drop(columns="day")) == FROM_R
    assert list(frame.index) == ["Ann Lee", "Bo", "Cy", "Di"]


def test_a_workspace_offers_only_its_data_frames():
    with pytest.raises(DataError, match='d, cars. Choose one, as in `table="d"`'):
        read_data(SAVED / "workspace.RData")
    assert cells(read_data(SAVED / "workspace.RData", table="cars")) == {"mpg": [21, 21, 22.8], "cyl": [6, 6, 4]}
    with pytest.raises(DataError, match="holds no data frame"):
        read_data(SAVED / "fit.rds")


def test_r_time_series_scaled_columns_and_time_zones():
    assert cells(read_data(SAVED / "series.rds")) == {"gnp": [44.9, 45.6], "tax": [3.4, 7.7]}
    at = pd.Timestamp("2020-01-01 00:30", tz="Europe/Berlin")
    frame = read_data(SAVED / "derived.rds")
    assert cells(frame) == {"id": [1, 2, 3], "z": [-1, 0, 1], "at": [at] * 3}
    assert frame["at"][0].year == 2020


@pytest.mark.parametrize("name", ["stata12.dta", "stata15.dta", "spss.sav", "spss.zsav", "haven.rds"])
def test_labelled_columns_stay_numeric_and_declared_missing_codes_are_missing(name):
    frame = read_data(SAVED / name)
    assert cells(frame) == {"wage": [1.5, None, 3, 4], "town": ["Köln", None, "Bonn", "Köln"], "educ": [1, 2, 3, None]}
    assert frame.attrs == {"value_labels": {"educ": {1.0: "low", 2.0: "mid", 3.0: "höher"}}}


def test_the_shared_keywords_apply_to_typed_files():
    frame = read_data(SAVED / "stata15.dta", columns=["educ", "wage"], na_values={"wage": 3})
    assert cells(frame) == {"educ": [1, 2, 3, None], "wage": [1.5, None, None, 4]}
    assert list(frame.attrs["value_labels"]) == ["educ"]
    assert cells(read_data(SAVED / "spss.sav", text="educ"))["educ"] == ["1", "2", "3", None]


def test_small_stata_integers_cannot_overflow(tmp_path):
    pd.DataFrame({"age": [90]}, dtype="int8").to_stata(tmp_path / "a.dta")
    assert (read_data(tmp_path / "a.dta").age ** 2).tolist() == [8100]


def test_parquet_decimals_are_numbers_and_a_named_index_is_a_column(tmp_path):
    pd.DataFrame({"firm": ["a", "b"], "y": [Decimal("1.10"), None]}).set_index("firm").to_parquet(
        tmp_path / "a.parquet"
    )
    assert cells(read_data(tmp_path / "a.parquet")) == {"firm": ["a", "b"], "y": [1.1, None]}


def test_a_sheet_is_read_without_its_title_padding_and_notes(tmp_path):
    day = datetime(2020, 1, 2)
    rows = [
        ["Wages"],
        [],
        [" y", "x ", "day"],
        [1.234, " 2.5", day],
        [],
        ["#N/A", 3, None],
        [2, "NA", day],
        [],
        ["Notes"],
    ]
    frame = read_data(workbook(tmp_path / "a.XLSX", Cover=[["About"], ["these data"]], Data=rows))
    assert cells(frame) == {"y": [1.234, None, 2], "x": [2.5, 3, None], "day": [day, None, day]}


def test_a_stray_word_in_a_sheet_is_named_by_the_row_that_excel_shows(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[[], ["y", "x"], [1, 2], [2, "ten"], [3, 4]])
    with pytest.raises(DataError, match='row 4 of column `x` holds "ten"'):
        read_data(path)


def test_of_several_sheets_the_first_is_read_with_a_warning(tmp_path):
    path = workbook(tmp_path / "a.xlsx", men=[["y"], [1], [2], [3]], women=[["y"], [4], [5], [6]])
    with pytest.warns(IVFormulaWarning, match="men, women"):
        assert cells(read_data(path)) == {"y": [1, 2, 3]}
    assert cells(read_data(path, sheet="women")) == {"y": [4, 5, 6]}
    with pytest.raises(DataError, match="Did you mean `women`"):
        read_data(path, sheet="Women")


def test_an_archive_of_several_tables_asks_for_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, text in {"README.txt": "hello", "__MACOSX/._a.csv": "x", "a.csv": "y\n1\n"}.items():
            archive.writestr(name, text)
    assert cells(read_data(tmp_path / "a.zip")) == {"y": [1]}
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", "y\n2\n")
    with pytest.raises(DataError, match="table="):
        read_data(tmp_path / "a.zip")
    assert cells(read_data(tmp_path / "a.zip", table="b.csv")) == {"y": [2]}


@pytest.mark.parametrize(("name", "module"), [("frame.rds", "rdata.parser"), ("spss.sav", "pyreadstat")])
def test_a_missing_reader_is_named_with_its_install_command(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=r'pip install "ivformula\[files\]"'):
        read_data(SAVED / name)


def test_a_path_that_is_no_data_file_says_why(tmp_path):
    (tmp_path / "wages.pkl").write_bytes(b"\x80\x04N.")
    for path, message in [
        (tmp_path / "Wages.pk", "Did you mean `wages.pkl`"),
        (tmp_path / "wages.pkl", "is not read"),
        (tmp_path, "is a folder"),
        ((tmp_path / "wages.pkl").as_uri(), "only local files"),
        (3, "Expected the path"),
    ]:
        with pytest.raises(DataError, match=message):
            read_data(path)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sep": ";;"}, "one character"),
        ({"decimal": ",", "thousands": ","}, "cannot both"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"header": 0}, "counted from 1"),
        ({"header": 99}, "Row 99"),
        ({"sheet": "a"}, "does not apply"),
        ({"columns": ["Wage"]}, "Did you mean `wage`"),
        ({"na_values": {"wgae": 9}}, "Did you mean `wage`"),
    ],
)
def test_a_bad_keyword_is_refused(keywords, message):
    with pytest.raises(DataError, match=message):
        read_data(SAVED / "write.csv", **keywords)
