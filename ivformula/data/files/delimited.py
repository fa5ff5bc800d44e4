"""CSV and its kin: find the separator, check that the rows line up, and let pandas split the cells."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import median_high
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivformula.data.datasets import EXACT_FLOATS
from ivformula.data.files.decoding import to_utf8
from ivformula.data.files.grid import Grid, to_frame
from ivformula.data.files.layout import HEAD_ROWS, Header, Rows, extent, find_header, header_of, is_note
from ivformula.data.files.options import WHITESPACE, Options
from ivformula.data.files.source import Source
from ivformula.data.files.spelling import MISSING, number, trimmed
from ivformula.errors import DataError, counted, warn

# A comma comes after the marks that files with decimal commas use. One space is for files whose empty cells are blank.
_SEPARATORS = ("\t", ";", ",", "|", WHITESPACE, " ")
_NO_SEPARATOR = "\x1f"


@dataclass(frozen=True)
class _Text:
    """A file's UTF-8, under one separator."""

    file: str
    content: bytes
    sep: str

    @property
    def dialect(self) -> dict[str, Any]:
        return {"delimiter": " " if self.sep == WHITESPACE else self.sep, "skipinitialspace": self.sep != " "}

    def lines(self) -> Iterator[str]:
        lines = io.TextIOWrapper(io.BytesIO(self.content), encoding="utf-8", newline="\n")
        return (line.replace("\t", " ").strip(" \n") + "\n" for line in lines) if self.sep == WHITESPACE else lines

    def records(self) -> Iterator[list[str]]:
        try:
            yield from csv.reader(self.lines(), **self.dialect)
        except csv.Error as error:
            raise DataError(f'`{self.file}` has a quotation mark (") that is never closed, or a huge cell.') from error

    def head(self, rows: int) -> Rows:
        return [[trimmed(cell) for cell in row] for row in islice(self.records(), rows)]

    def split(self, width: int, skip: int, **keywords: Any) -> pd.DataFrame:
        """The cells below the first `skip` rows, indexed by row number."""
        lines = self.lines()
        if self.sep == WHITESPACE or skip:
            for _ in islice(csv.reader(lines, **self.dialect), skip):
                pass
        # A first row of full width spares pandas from guessing at row names; a line break is the one character
        # that it would not take for a cell.
        ruler = self.dialect["delimiter"].join(map(str, range(width))) + "\n"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            cells = pd.read_csv(
                _Joined(ruler, lines), index_col=False, skip_blank_lines=False, **self.dialect, **keywords
            )
        cells.columns = cells.columns.astype(int)
        cells.index += skip + 1
        return cells


class _Joined(io.TextIOBase):
    """A first line and an iterator of others, as a file."""

    def __init__(self, first: str, lines: Iterator[str]) -> None:
        self._first, self._lines = first, lines

    def read(self, size: int | None = -1) -> str:
        first, self._first = self._first, ""
        return first + "".join(islice(self._lines, 2000))


def read_delimited(source: Source, options: Options) -> pd.DataFrame:
    """The table in a text file."""
    content, sep = to_utf8(source.content, options.encoding, source.name), options.sep
    if hint := re.match(rb'(?i)"?sep=([\t -~])"?[,;]*(?=\n)', content):  # Excel's way to declare the separator
        content, sep = content[hint.end() :], sep or hint[1].decode()
    reach = HEAD_ROWS + (options.header or 0)
    if sep is None or sep == WHITESPACE:
        choices = _SEPARATORS if sep is None else (WHITESPACE, " ")
        sep = _find_separator([_Text(source.name, content, mark) for mark in choices], options.header, reach) or sep
    text = _Text(source.name, content, sep or _NO_SEPARATOR)
    head = text.head(reach)
    header = header_of(head, options.header, source.name)
    widths = _widths(text, header.rows_above)
    if not widths.any():
        raise DataError(f"`{source.name}` has no rows of data.")
    names = _names(text, header, head, widths)
    rows = np.flatnonzero(widths) + header.rows_above + 1
    _check_alignment(text, names, rows, widths[widths > 0])

    decimal = options.decimal or _evident_decimal(head[header.rows_above :])
    # Where commas separate the cells, a point is the decimal mark unless some cell says otherwise.
    trusted = decimal or ("." if text.sep == "," and not _has_commas(text) else None)
    cells = _cells(text, header.rows_above, names, trusted, options)
    cells = cells if len(rows) == len(cells) else cells.loc[rows]
    return to_frame(Grid(source.name, names, cells, decimal, presume_point=text.sep != ";"), options)


def _find_separator(texts: Sequence[_Text], header: int | None, reach: int) -> str | None:
    """The first separator under which a row of names matches the rows below it, or else the likeliest."""
    fallbacks = []
    for text in texts:
        try:
            rows = text.head(reach)
        except DataError:
            continue
        filled = [row for row in rows if any(row)]
        if not filled or (text.sep == "\t" and all(row[0].endswith((",", ";")) for row in filled[-3:])):
            continue
        lengths = [len(row) for row in filled[len(filled) // 2 :]]
        width = median_high(lengths)
        if width < 2 and sum(len(row) > 1 for row in filled) < 2:
            continue
        found = find_header(rows) if header is None else Header(header, tuple(rows[header - 1 : header or 1][0]))
        names = found.names if found else ()
        is_even = text.sep != WHITESPACE or lengths.count(width) == len(lengths)
        if len(names) > 1 and width > 1 and is_even and len(names) >= width - 1:
            return text.sep
        if width > 2 or len(filled[0]) > 1 and (width > 1 or text.sep not in (WHITESPACE, " ")):
            fallbacks.append(text.sep)
    return fallbacks[0] if fallbacks else None


def _widths(text: _Text, skip: int) -> NDArray[np.int64]:
    """The number of cells in each row below the header; 0 for an empty row."""
    if b'"' in text.content or text.sep == WHITESPACE:
        counts = (len(row) if any(map(trimmed, row)) else 0 for row in text.records())
    else:
        blank = f"{text.sep} \t\n\u00a0"
        counts = (line.count(text.sep) + 1 if line.lstrip(blank) else 0 for line in text.lines())
    return np.fromiter(islice(counts, skip, None), dtype=np.int64)


def _names(text: _Text, header: Header, head: Rows, widths: NDArray[np.int64]) -> list[str]:
    """A name for each column, empty where it has none. R's `write.table` leaves none above the row names."""
    usual = int(np.median(widths[widths > 0]))
    if not header.names:
        return [""] * usual
    body = [row for row in head[header.rows_above :] if len(row) == usual]
    firsts = [row[0] for row in body]
    are_labels = len(set(firsts)) == len(firsts) and all(cell.isdigit() or not number(cell) for cell in firsts)
    if len(header.names) == usual - 1 and are_labels and any(row[-1] for row in body):
        return ["", *header.names]
    return list(header.names)


def _check_alignment(text: _Text, names: Sequence[str], rows: NDArray[np.int64], widths: NDArray[np.int64]) -> None:
    """A cell too many or too few shifts the rest of its row into the wrong columns."""
    suspects = set(rows[(widths > len(names)) | (widths < extent(names))].tolist())
    if not suspects:
        return
    end_of_data = rows[widths == int(np.median(widths))].max(initial=0)
    short = []
    for row, cells in enumerate(islice(text.records(), max(suspects)), 1):
        if row not in suspects:
            continue
        cells = [trimmed(cell) for cell in cells]
        if row > end_of_data and is_note(cells):
            continue
        is_spaced = text.sep in (WHITESPACE, " ")
        if extent(cells) > len(names) or (is_spaced and len(cells) < extent(names)):
            fix = "write NA in empty cells" if len(cells) < len(names) else "put quotes around cells that contain it"
            raise DataError(
                f"Row {row} of `{text.file}` has {counted(len(cells), 'cell')}, but the table has "
                f"{counted(len(names), 'column')}. If {' ' if is_spaced else text.sep!r} is the separator, {fix}. "
                "Otherwise pass `sep=`, or `header=` with the row that holds the names."
            )
        if len(cells) < extent(names):
            short.append(row)
    if short:
        warn(
            f"`{text.file}` has {counted(len(short), 'row')} with fewer cells than the header (the first is row "
            f"{short[0]}). The last columns are read as missing there; check that no earlier cell was left out."
        )


def _evident_decimal(rows: Rows) -> str | None:
    """The decimal mark, if the columns of numbers in the first rows prove one and only one."""
    marks = set()
    for j in range(max(map(len, rows), default=0)):
        readings = [number(row[j]) for row in rows if j < len(row) and row[j] not in MISSING]
        if 2 * sum(map(bool, readings)) > len(readings):
            marks |= {reading.proves for reading in readings if reading and reading.proves}
    return marks.pop() if len(marks) == 1 else None


def _has_commas(text: _Text) -> bool:
    return b'"' in text.content and bool(re.search(rb'"[-0-9.]+,[0-9]+"', text.content))


def _cells(text: _Text, skip: int, names: Sequence[str], decimal: str | None, options: Options) -> pd.DataFrame:
    """Plain numbers as numbers, which is quick, and every other column as it is spelled."""
    spelled = {"dtype": object, "na_filter": False}
    everything = range(len(names))
    if decimal is None:
        return text.split(len(names), skip, usecols=everything, **spelled)
    quick = {"decimal": decimal, "keep_default_na": False, "na_values": list(MISSING), **EXACT_FLOATS}
    cells = text.split(len(names), skip, usecols=everything, **quick)
    again = [j for j in everything if names[j] in options.text or not _is_settled(cells[j])]
    if again:
        for j, column in text.split(len(names), skip, usecols=again, **spelled).items():
            cells[j] = column
    return cells


def _is_settled(column: pd.Series) -> bool:
    """Whether pandas has read a column as we would, which spares reading it again."""
    if column.dtype.kind == "f":
        return not (column.abs() >= 2**53).any()  # there, whole numbers have lost digits
    return column.dtype.kind in "ib" or pd.api.types.infer_dtype(column) == "string"
