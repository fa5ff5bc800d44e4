"""One column of cells becomes numbers, truth values or text, or says why it cannot."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivformula.data.files.options import Options
from ivformula.data.files.spelling import MISSING, MISSING_AMONG_NUMBERS, TRUTH, Number, number, trimmed
from ivformula.errors import DataError, counted, warn

_OTHER_MARK = {".": ",", ",": "."}
_WHOLE = re.compile(r"[-+]?\d+")
_MEASURE = re.compile(
    r"(?P<currency>USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|R\$|US\$) ?-?\d[\d.,]*|-?\d[\d.,]* ?(?P<unit>[^\W\d]+\.?)"
)
_MAY_BE_NUMBER = re.compile(
    r"\n(?:[A-Z$]{2,3} )?[-+$(.\d][-+$(.,\d' ]*(?:[eE][-+]?\d+)?[ A-Za-z%$)]*\n|\n[-+]?[iI][nN][fF]"
)


@dataclass(frozen=True)
class Style:
    """What is known of the way that a file writes its numbers."""

    file: str
    declared: str | None  # the user's decimal mark
    shown: frozenset[str]  # the marks that its columns prove
    presume_point: bool


@dataclass(frozen=True)
class Spelled:
    """A column that is mostly numbers, held as its distinct cells."""

    name: str
    rows: pd.Index
    codes: NDArray[np.intp]  # each row's place among the cells; -1 where it has none
    cells: list[str | None]  # None where missing
    readings: list[Number | None]  # None where missing or a word

    @cached_property
    def decimal(self) -> str | None:
        """The mark that most of the telling cells prove."""
        marks = [reading.proves for reading in self.readings if reading]
        return max(".,", key=marks.count) if any(marks) else None

    def text(self) -> Any:
        return _spread(self.cells, self.codes)

    def numbers(self, style: Style) -> Any:
        """The column's values, or a `DataError` that names the row at fault and the keyword that settles it."""
        self._refuse_words(style)
        self._refuse_mixed_units(style)
        mark = style.declared or self.decimal or self._settle_mark(style)
        if (odd := self._first(lambda reading: reading.under(mark) is None)) is not None:
            raise DataError(
                f'{self._at(odd, style)}, which is no number if the decimal mark is "{mark}". Correct the cell, '
                + (f'pass `decimal="{_OTHER_MARK[mark]}"`, ' if style.declared else "")
                + f"or pass {self._as_text} if the column is text."
            )
        spelled = [reading and reading.under(mark) for reading in self.readings]
        values = np.array([float(cell or "nan") for cell in spelled] + [np.nan])
        if not all(_WHOLE.fullmatch(cell) for cell in spelled if cell):
            return values[self.codes]
        whole = {cell: int(cell) for cell in spelled if cell}
        if not np.isnan(values[self.codes]).any() and all(abs(value) < 2**63 for value in whole.values()):
            return np.array([whole[cell] if cell else 0 for cell in spelled], dtype=np.int64)[self.codes]
        # Long identifiers that floats would run together stay text.
        return values[self.codes] if len(set(whole.values())) == len(set(map(float, whole))) else self.text()

    @property
    def _as_text(self) -> str:
        return f"`text=[{_quoted(self.name)}]`"

    def _first(self, test: Callable[[Number], bool]) -> int | None:
        return next((i for i, reading in enumerate(self.readings) if reading and test(reading)), None)

    def _at(self, cell: int, style: Style) -> str:
        row = self.rows[np.argmax(self.codes == cell)]
        return f"In `{style.file}`, row {row} of column `{self.name}` holds {_quoted(str(self.cells[cell])[:60])}"

    def _refuse_words(self, style: Style) -> None:
        words = [i for i, cell in enumerate(self.cells) if cell is not None and self.readings[i] is None]
        if not words:
            return
        if not any(self.readings):
            raise DataError(
                f"{self._at(words[0], style)}, a number with a unit, and so do the other rows. "
                f"Remove the unit in the file, or pass {self._as_text} if the column is text."
            )
        others = int(np.isin(self.codes, words).sum()) - 1
        shown = ", ".join(_quoted(str(self.cells[i])[:60]) for i in words[:5])
        raise DataError(
            f"{self._at(words[0], style)} among numbers"
            + (f" ({counted(others, 'more row')} {'has' if others == 1 else 'have'} no number)" if others else "")
            + f". Correct the file, or pass `na_values=[{shown}]` if that means missing, "
            + f"or {self._as_text} if the column is text."
            + (f" If that row holds the names, pass `header={self.rows[0]}`." if words == [0] and not others else "")
        )

    def _refuse_mixed_units(self, style: Style) -> None:
        """Two currencies cannot be compared, and a bare 5 beside 12% may be 5% or 500%."""
        unit = next((reading.unit for reading in self.readings if reading and reading.unit), "")

        def differs(reading: Number) -> bool:
            is_zero = float(reading.with_point or reading.with_comma or 0) == 0
            return reading.unit != unit and not is_zero and (unit == "%" or reading.unit != "")

        if unit and (odd := self._first(differs)) is not None:
            raise DataError(
                f"{self._at(odd, style)}, while other rows are in {unit}. Give the column one unit, "
                f"or pass {self._as_text} if it is text."
            )
        if unit == "%":
            warn(f"Column `{self.name}` of `{style.file}` holds percentages, which are read as fractions: 12% is 0.12.")

    def _may_be_grouped(self) -> bool:
        """Whether there are commas, or points as in 950 and 1.234, or 12 and 1.200, which decimals seldom give."""
        cells = [cell.lstrip("-") for cell in self.cells if cell]
        longest_whole = max((len(cell.lstrip("0")) for cell in cells if cell.isdigit()), default=0)
        is_padded = any("." in cell and cell.endswith("0") for cell in cells)
        return any("," in cell for cell in cells) or longest_whole == 3 or (is_padded and 0 < longest_whole < 3)

    def _settle_mark(self, style: Style) -> str:
        """The decimal mark of a column whose own cells do not show it."""
        doubtful = self._first(lambda reading: reading.with_point != reading.with_comma)
        if doubtful is None:
            return "."
        if len(style.shown) == 1:
            return min(style.shown)
        if style.presume_point and not style.shown and not self._may_be_grouped():
            return "."
        reading, mark = self.readings[doubtful], "," if "," in str(self.cells[doubtful]) else "."
        assert reading
        raise DataError(
            f'{self._at(doubtful, style)}, which is ambiguous. Pass `thousands="{mark}"` to read it as '
            f'{reading.under(_OTHER_MARK[mark])}, or `decimal="{mark}"` to read it as {reading.under(mark)}.'
        )


def parse(column: pd.Series, name: str, options: Options) -> Any:
    """A column's values, or a `Spelled` where they are numbers that the rest of the file may have to settle.

    It is a column of numbers if they fill half of its cells, or half of its distinct ones.
    """
    if column.dtype.kind in "iufb":
        return column.to_numpy()
    codes, distinct = column.factorize()
    distinct = distinct.to_numpy(dtype=object)
    declared = set(options.missing_in(name))
    if not declared and _is_plain_text(distinct):
        return column.infer_objects().array
    texts = [trimmed(cell) if isinstance(cell, str) else str(cell) for cell in distinct]
    if name in options.text:
        return _spread([cell if cell and cell not in declared else None for cell in texts], codes)
    absent = MISSING_AMONG_NUMBERS | declared
    cells = [None if cell in absent else cell for cell in texts]
    present = [cell for cell in cells if cell is not None]
    if present and all(cell in TRUTH for cell in present):
        truth = pd.array([TRUTH.get(cell or "") for cell in cells] + [None], dtype="boolean")[codes]
        return truth if truth.isna().any() else truth.to_numpy(dtype=bool)
    if present and all(isinstance(raw, datetime) for raw, cell in zip(distinct, cells, strict=True) if cell):
        dates = [raw if cell else None for raw, cell in zip(distinct, cells, strict=True)]
        return pd.to_datetime(dates + [None])[codes].array

    readings = [_reading(raw, cell) for raw, cell in zip(distinct, cells, strict=True)]
    counts = np.bincount(codes[codes >= 0], minlength=len(cells))
    numbers = np.array([reading is not None for reading in readings], dtype=bool)
    words = np.array([cell is not None for cell in cells], dtype=bool) & ~numbers
    is_list = bool(present) and all(cell.startswith("(") for cell in present)  # (1), (2): labels, not losses
    true_words = sum(any(map(str.isalnum, cells[i] or "")) for i in np.flatnonzero(words))  # unlike - and ?
    is_numeric = counts[numbers].sum() >= counts[words].sum() or numbers.sum() >= max(true_words, 1)
    if not is_list and (is_numeric or _are_measures(present)):
        return Spelled(name, column.index, codes, cells, readings)
    cells = [None if cell in MISSING or cell in declared else cell for cell in texts]
    return column.array if column.dtype != object and cells == list(distinct) else _spread(cells, codes)


def _is_plain_text(cells: NDArray[Any]) -> bool:
    """Whether there are many cells and all are clean words, such as identifiers, that need no look one by one."""
    if len(cells) < 1000 or pd.api.types.infer_dtype(cells) != "string" or not MISSING.isdisjoint(cells):
        return False
    lines = "\n" + "\n".join(cells) + "\n"
    is_padded = any(gap in lines for gap in (" \n", "\n ", "\t", "\n\n"))
    return lines.isascii() and not is_padded and not _MAY_BE_NUMBER.search(lines)


def _are_measures(cells: list[str]) -> bool:
    """Whether cells are like `12.5 kg` or `USD 300`, and not a few classes such as `5 years` and `10 years`."""
    parts = [_MEASURE.fullmatch(cell) for cell in cells[:200]]
    if not all(parts) or len({part["unit"] or part["currency"] for part in parts if part}) != 1:
        return False
    return len(cells) > 20 or (len(cells) > 5 and any(re.search(r"\d[.,]\d", cell) for cell in cells))


def _reading(raw: object, cell: str | None) -> Number | None:
    if cell is None:
        return None
    if isinstance(raw, int | float) and not isinstance(raw, bool):  # a spreadsheet's own number
        return Number(cell, cell)
    return number(cell)


def _spread(cells: list[str | None], codes: NDArray[np.intp]) -> Any:
    """Text for every row, in the type that this version of pandas gives to text."""
    return np.array([np.nan if cell is None else cell for cell in cells] + [np.nan], dtype=object)[codes]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
