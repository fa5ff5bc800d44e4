"""A fit's own view of the user's data, which later changes to the frame do not reach."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivformula.errors import DataError

_PANDAS_3 = int(pd.__version__.partition(".")[0]) >= 3


def _copies_on_write() -> bool:
    return _PANDAS_3 or pd.get_option("mode.copy_on_write") is True


class Table:
    """Columns by name.

    Where pandas copies on write, a shallow copy is a free snapshot. Elsewhere each column is copied
    when it is first used, and a column first used after the fit is read only if the rows are unchanged.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._is_snapshot = _copies_on_write()
        self._frame = frame.copy(deep=False) if self._is_snapshot else frame
        self._used: dict[str, pd.Series] = {}
        self._sealed = False
        self.index: pd.Index = frame.index
        self.value_labels: Mapping[str, Mapping[float, str]] = frame.attrs.get("value_labels", {})
        self._unreadable: Mapping[str, str] = frame.attrs.get("unreadable", {})
        if self._is_snapshot and frame.attrs:
            self._frame.attrs = {}  # pandas would deep-copy them into every column taken
        labels = frame.columns.tolist()
        self._labels = {str(label): label for label in labels}
        self._positions = {str(label): j for j, label in enumerate(labels)} if len(self._labels) == len(labels) else {}
        self._arrays: dict[str, Any] = {}
        self._levels = [] if frame.index.names == [None] else [n for n in frame.index.names if isinstance(n, str)]

    def __len__(self) -> int:
        return len(self.index)

    def __bool__(self) -> bool:
        return True  # even with no rows

    def __contains__(self, name: object) -> bool:
        return name in self._labels or name in self._levels

    @property
    def names(self) -> list[str]:
        """The columns. Named levels of the index can be used too, but `.` does not stand for them."""
        return list(self._labels)

    def column(self, name: str) -> pd.Series:
        if name not in self._used:
            self._used[name] = self._read(name)
        return self._used[name]

    def floats(self, name: str) -> Any:
        """The array of a float column, where it is at hand without the cost of making a Series; otherwise None."""
        read = getattr(self._frame, "_get_column_array", None)
        if read is None or not self._is_snapshot or name not in self._positions or name in self._unreadable:
            return None
        array = read(self._positions[name])
        if type(array) is not np.ndarray or array.dtype != np.float64:
            return None
        self._arrays[name] = array = array.view()
        array.flags.writeable = False
        return array

    def seal(self) -> None:
        """The fit is made: from now on the user may change the frame."""
        self._sealed = True

    @property
    def used(self) -> list[Any]:
        """The frame's labels of the columns read so far."""
        return [self._labels[name] for name in self._used | self._arrays if name in self._labels]

    def _read(self, name: str) -> pd.Series:
        if name in self._unreadable:
            raise DataError(self._unreadable[name])
        if name not in self._labels:
            return pd.Series(self.index.get_level_values(name), index=self.index)
        if self._sealed and not self._is_snapshot and not self._is_unchanged(name):
            raise DataError(f"The data frame has changed since the fit, so `{name}` may not match its rows. Fit again.")
        column = self._frame[self._labels[name]]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"The data have {column.shape[1]} columns named `{name}`. Rename or drop all but one.")
        return column if self._is_snapshot else column.copy()

    def _is_unchanged(self, wanted: str) -> bool:
        frame, labels = self._frame, self._labels
        if labels[wanted] not in frame or not frame.index.equals(self.index):
            return False
        used = [(labels[name], column) for name, column in self._used.items() if name in labels]
        return all(label in frame and column.equals(frame[label]) for label, column in used)


def is_partitioned(data: object) -> bool:
    """Whether this is a Dask DataFrame, without importing Dask."""
    return type(data).__module__.partition(".")[0] in ("dask", "dask_expr") and hasattr(data, "npartitions")


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a frame of any library, a mapping of arrays or a structured array."""
    if type(data) is pd.DataFrame:
        return data
    if isinstance(data, pd.DataFrame):  # a subclass may index and compute by other rules
        plain = pd.DataFrame(data)
        plain.attrs = data.attrs
        return plain
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data.copy())
    if is_partitioned(data):
        raise DataError("This cannot run by partition. If the rows fit in memory, pass `data.compute()`.")
    return _from_other_library(data)


def _is_column(values: Any) -> bool:
    return all(np.ndim(item) == 0 for item in values[:1]) if isinstance(values, list | tuple) else np.ndim(values) == 1


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    lengths = {name: len(values) for name, values in data.items() if _is_column(values)}
    for name in data:
        if name not in lengths:
            raise DataError(f"`{name}` in `data` is not a column of values. Pass constants and matrices in `env`.")
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise DataError(f"The columns of `data` differ in length: {sizes}.")
    # Rows go by position, so a Series must not be realigned by its labels.
    return pd.DataFrame({k: v.reset_index(drop=True) if isinstance(v, pd.Series) else v for k, v in data.items()})


def _from_other_library(data: Any) -> pd.DataFrame:
    import narwhals

    table = narwhals.from_native(data, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        raise DataError("`data` is a lazy frame. Collect it first, as in `data.collect()`, or use a Dask DataFrame.")
    if not isinstance(table, narwhals.DataFrame):
        raise DataError(
            f"`data` is a {type(data).__name__}. Pass a data frame (pandas, polars, pyarrow or Dask), a dict of "
            "arrays, the path of a file, or Moments."
        )
    columns = {}
    for name, dtype in table.schema.items():
        series = table[name]
        if dtype in (narwhals.Categorical, narwhals.Enum):
            # polars' Categorical lists its levels as they were met, so only a declared order is kept.
            columns[name] = text = series.cast(narwhals.String).to_numpy()
            if dtype == narwhals.Enum:
                columns[name] = pd.Categorical(text, categories=list(dtype.categories))
            elif table.implementation.is_pyarrow():
                columns[name] = series.to_native().to_pandas().array
        elif dtype == narwhals.Decimal:
            columns[name] = series.cast(narwhals.Float64).to_numpy()
        elif dtype.is_integer() and series.null_count():  # as floats, long identifiers would run together
            columns[name] = pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
        elif not dtype.is_nested():
            columns[name] = series.to_numpy()
    return pd.DataFrame(columns, copy=False)
