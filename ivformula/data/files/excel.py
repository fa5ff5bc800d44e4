"""Excel workbooks."""

from __future__ import annotations

import io
import warnings

import pandas as pd

from ivformula.data.files.extras import require
from ivformula.data.files.grid import Grid, to_frame
from ivformula.data.files.layout import HEAD_ROWS, cell_text, header_of
from ivformula.data.files.options import Options
from ivformula.data.files.source import Source, choose
from ivformula.data.files.spelling import number
from ivformula.errors import listing, warn


def read_excel(source: Source, options: Options) -> pd.DataFrame:
    """The table on one sheet. Cells are taken at their stored values, not as they are displayed."""
    engine = "openpyxl" if source.content.startswith(b"PK") else "xlrd"
    require(engine, "Excel files")
    with pd.ExcelFile(io.BytesIO(source.content), engine=engine) as book:
        sheet = choose(
            book.sheet_names, options.sheet or _first_table(book, source.name), source.name, "sheet", "sheet"
        )
        cells = _cells(book, sheet)
    texts = cells.map(cell_text)
    header = header_of(texts.head(HEAD_ROWS + (options.header or 0)).to_numpy().tolist(), options.header, source.name)
    body = cells[(texts != "").any(axis=1) & (cells.index > header.rows_above)]
    return to_frame(Grid(source.name, header.names, body), options)


def _cells(book: pd.ExcelFile, sheet: str, rows: int | None = None) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like, which hold no data
        cells = pd.read_excel(book, sheet_name=sheet, header=None, dtype=object, na_filter=False, nrows=rows)
    cells.index += 1
    # pandas gives an error cell as NaN; as text it keeps its row from looking empty.
    return cells.where(cells.notna(), "#N/A")


def _first_table(book: pd.ExcelFile, file: str) -> str:
    """The first sheet with rows of numbers, so that a cover sheet is passed over."""
    sheets: list[str] = book.sheet_names
    tables = [sheet for sheet in sheets if len(sheets) == 1 or _has_numbers(_cells(book, sheet, HEAD_ROWS))]
    if len(tables) > 1:
        warn(
            f"`{file}` has data on several sheets ({listing(tables)}). The first is read; "
            f'choose with `read_data(path, sheet="{tables[1]}")`.'
        )
    return (tables or sheets)[0]


def _has_numbers(cells: pd.DataFrame) -> bool:
    return sum(any(number(cell_text(cell)) for cell in row) for row in cells.to_numpy()) > 2
