"""Stata, SPSS, Parquet and Feather: formats that store each column's type."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivformula.data.files.decoding import western
from ivformula.data.files.extras import require
from ivformula.data.files.options import Options
from ivformula.data.files.source import Source

_STATA_MISSING = 2_147_483_621  # from here up, the codes of labels stand for ., .a, ..., .z


def read_stata(source: Source, options: Options) -> pd.DataFrame:
    """A .dta file. Dates stay the numbers that Stata stores, so they serve as a time variable."""
    with (
        warnings.catch_warnings(),
        pd.read_stata(
            io.BytesIO(source.content), iterator=True, convert_categoricals=False, convert_dates=False
        ) as dta,
    ):
        warnings.simplefilter("ignore", UnicodeWarning)
        frame = dta.read()
        label_sets = dta.value_labels()
        # pandas has no public record of which set of labels belongs to which column.
        set_of = dict(zip(frame.columns, dta._lbllist, strict=True))
    # Before Stata 14 a file does not say its encoding, and pandas takes it for Latin-1.
    is_old = not re.match(rb"<stata_dta><header><release>1(1[89]|2)", source.content)

    def decoded(text: str) -> str:
        if not is_old or text.isascii():
            return text
        return text.encode("latin-1").decode(options.encoding) if options.encoding else western(text.encode("latin-1"))

    labels = {
        decoded(column): {code: decoded(label) for code, label in label_sets[name].items() if code < _STATA_MISSING}
        for column, name in set_of.items()
        if name in label_sets
    }
    if is_old:
        frame = frame.rename(columns=decoded)
        for name in _text_columns(frame):
            frame[name] = frame[name].map(decoded, na_action="ignore")
    return with_labels(_blank_is_missing(frame), labels)


def read_spss(source: Source, options: Options) -> pd.DataFrame:
    """A .sav file. The codes that it declares missing are missing."""
    reader = require("pyreadstat", "SPSS files")
    frame, about = reader.read_sav(io.BytesIO(source.content), dates_as_pandas_datetime=True, encoding=options.encoding)
    return with_labels(_blank_is_missing(frame), about.variable_value_labels)


def read_parquet(source: Source, options: Options) -> pd.DataFrame:
    return _from_arrow(require("pyarrow.parquet", "Parquet files").ParquetFile(io.BytesIO(source.content)).read())


def read_feather(source: Source, options: Options) -> pd.DataFrame:
    ipc = require("pyarrow.ipc", "Feather files")
    if source.content.startswith(b"FEA1"):
        return _from_arrow(require("pyarrow.feather", "Feather files").read_table(io.BytesIO(source.content)))
    opener = ipc.open_file if source.content.startswith(b"ARROW1") else ipc.open_stream
    return _from_arrow(opener(source.content).read_all())


def with_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, Any]]) -> pd.DataFrame:
    """The frame with 64-bit numbers, and the value labels of its numeric columns in `attrs`."""
    wide = {"i": np.int64, "f": np.float64}
    frame = frame.astype({name: wide[t.kind] for name, t in frame.dtypes.items() if t.kind in wide})
    kept = {
        column: {float(code): str(label) for code, label in by_code.items() if not pd.isna(code)}
        for column, by_code in labels.items()
        if frame[column].dtype.kind in "if"
    }
    if any(kept.values()):
        frame.attrs["value_labels"] = {column: by_code for column, by_code in kept.items() if by_code}
    return frame


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if pd.api.types.infer_dtype(frame[name]) == "string"]


def _blank_is_missing(frame: pd.DataFrame) -> pd.DataFrame:
    for name in _text_columns(frame):
        text = frame[name].str.strip()
        frame[name] = text.mask(text == "")
    return frame


def _from_arrow(table: Any) -> pd.DataFrame:
    """Decimals become floats; as Python objects they would pass for text."""
    frame = table.to_pandas(date_as_object=False)
    for name in frame.columns:
        kind = pd.api.types.infer_dtype(frame[name]) if frame[name].dtype == object else None
        if kind in ("decimal", "boolean", "empty"):
            frame[name] = frame[name].astype("boolean" if kind == "boolean" else np.float64)
    # A named index, such as a panel's firm and year, holds variables.
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame
