"""R's .rds and .rda files. rdata parses them; only the chosen table is converted, and no R code is run."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from ivformula.data.files.decoding import western
from ivformula.data.files.extras import require
from ivformula.data.files.grid import row_index
from ivformula.data.files.layout import unique_names
from ivformula.data.files.options import Options
from ivformula.data.files.source import Source, choose
from ivformula.data.files.typed import with_labels
from ivformula.errors import DataError

_NUMERIC = ("REAL", "INT", "LGL")


@dataclass(frozen=True)
class _Object:
    """One R object in rdata's tree."""

    node: Any
    encoding: str | None

    def _child(self, node: Any) -> _Object:
        return _Object(node.referenced_object or node, self.encoding)

    @property
    def type(self) -> str:
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, _Object]:
        return self._child(self.node.attributes).pairs() if self.node.attributes else {}

    def pairs(self) -> dict[str, _Object]:
        """The members of a pairlist."""
        members, rest = {}, self
        while rest.type == "LIST":
            name = self._text(self._child(rest.node.tag).node.value) if rest.node.tag else None
            members[name or ""] = self._child(rest.node.value[0])
            rest = self._child(rest.node.value[1])
        return members

    def items(self) -> list[_Object]:
        return [self._child(node) for node in self.node.value]

    def strings(self) -> list[str | None]:
        return [self._text(node) for node in self.node.value] if self.type == "STR" else []

    def words(self, attribute: str) -> list[str]:
        return [word or "" for word in self.attributes[attribute].strings()] if attribute in self.attributes else []

    def numbers(self) -> Any:
        values = self.node.value
        if np.ma.is_masked(values):
            return np.ma.filled(values.astype(np.float64), np.nan)
        # R's NA is a signalling NaN, at which NumPy's arithmetic would warn.
        return np.where(np.isnan(values), np.nan, values) if values.dtype.kind == "f" else np.array(values)

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        is_marked = node.info.gp & 0b1100  # as Latin-1 or UTF-8
        return str(node.value.decode(self.encoding)) if self.encoding and not is_marked else western(node.value)


def read_r(source: Source, options: Options) -> pd.DataFrame:
    """The data frame, or matrix with column names, that a file holds."""
    parser = require("rdata.parser", "R files")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_workspace = source.content.startswith(b"RD")
        tree = parser.parse_data(source.content, extension=".rda" if is_workspace else ".rds")
    top = _Object(tree.object, options.encoding)
    if _is_table(top):
        return _frame(top, source.name)
    members = dict(zip(top.words("names"), top.items(), strict=False)) if top.type == "VEC" else top.pairs()
    tables = {name: member for name, member in members.items() if _is_table(member)}
    if not tables or top.words("class"):
        raise DataError(
            f"`{source.name}` holds no data frame. In R, save one, as in `saveRDS(as.data.frame(x), file)`."
        )
    wanted = None if source.archived else options.table
    return _frame(tables[choose(list(tables), wanted, source.name, "data frame", "table")], source.name)


def _is_table(value: _Object) -> bool:
    if value.type == "VEC":
        return "data.frame" in value.words("class")
    return value.type in _NUMERIC and bool(_matrix_names(value, 1))


def _matrix_names(value: _Object, axis: int) -> list[str | None]:
    names = value.attributes["dimnames"].items() if "dimnames" in value.attributes else []
    return names[axis].strings() if len(names) == 2 else []


def _frame(table: _Object, file: str) -> pd.DataFrame:
    if table.type == "VEC":
        members, rows = list(zip(table.words("names"), table.items(), strict=True)), table.attributes["row.names"]
        index = pd.Index(rows.strings()) if rows.type == "STR" else None
        if rows.type == "INT" and not np.ma.is_masked(rows.node.value):  # (NA, -n) is R's short form of 1:n
            index = row_index(rows.numbers())
    else:
        members, row_names = [("", table)], _matrix_names(table, 0)
        index = pd.Index(row_names) if row_names else None
    columns = [column for name, member in members for column in _columns(name, member)]
    names = unique_names([name for name, _, _ in columns], file)
    frame = pd.DataFrame({name: values for name, (_, values, _) in zip(names, columns, strict=True)}, index=index)
    return with_labels(frame, {name: labels for name, (_, _, labels) in zip(names, columns, strict=True)})


def _columns(name: str, member: _Object) -> Iterator[tuple[str, Any, dict[float, str]]]:
    """A member's columns with their value labels: several for a matrix, none for a list."""
    if member.type not in (*_NUMERIC, "STR"):
        return
    values = _values(member)
    shape = member.attributes["dim"].numbers() if "dim" in member.attributes else [len(values)]
    rows, count = int(shape[0]), int(np.prod(shape[1:]))
    if count == 1 and name:  # as `scale` leaves a column
        labels = member.attributes.get("labels")
        if labels is not None and labels.type in _NUMERIC:
            yield name, values, dict(zip(labels.numbers(), labels.words("names"), strict=False))
        else:
            yield name, values, {}
        return
    for j, part in enumerate(_matrix_names(member, 1) or range(1, count + 1)):
        yield f"{name}.{part}" if name else str(part), values[j * rows : (j + 1) * rows], {}


def _values(vector: _Object) -> Any:
    if vector.type == "STR":
        return np.array([np.nan if word is None else word for word in vector.strings()], dtype=object)
    classes, values = vector.words("class"), vector.numbers()
    if "factor" in classes:
        levels = ["NA" if level is None else level for level in vector.attributes["levels"].strings()]
        return pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, levels, ordered="ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        return _times(values, vector)
    if "integer64" in classes:  # bit64 keeps its integers in the bytes of doubles, and the least of them is NA
        whole = np.array(vector.node.value, dtype=np.float64).view(np.int64)
        absent = whole == np.iinfo(np.int64).min
        return np.where(absent, np.nan, whole) if absent.any() else whole
    if vector.type == "LGL":
        return pd.array(values, dtype="boolean") if values.dtype.kind == "f" else values
    if "haven_labelled_spss" in classes:
        declared = {key: value.numbers() for key, value in vector.attributes.items() if key.startswith("na_")}
        low, high = declared.get("na_range", (np.inf, -np.inf))
        return np.where(
            np.isin(values, declared.get("na_values", [])) | (low <= values) & (values <= high), np.nan, values
        )
    return values


def _times(values: Any, vector: _Object) -> Any:
    """Dates, or times on the clock of the zone that they were saved with."""
    seconds = np.where(np.isfinite(values), values, np.nan) * (86_400 if "Date" in vector.words("class") else 1)
    times = pd.DatetimeIndex(np.round(seconds * 1e6).astype("datetime64[us]"))
    zone = next(iter(vector.words("tzone")), "")
    return (times.tz_localize("UTC").tz_convert(zone) if zone and zone in available_timezones() else times).array
