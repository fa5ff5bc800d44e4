"""Vectors, matrices and tables of tests, as R's console prints them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ivformula.linalg.arrays import Vector
from ivformula.report.numbers import format_column, format_estimates, format_pvalues, format_statistics, stars

WIDTH = 80
_LEGEND = "Signif. codes:  0 ‘***’ 0.001 ‘**’ 0.01 ‘*’ 0.05 ‘.’ 0.1 ‘ ’ 1"
_MOST_CELLS = 99_999  # R's max.print


def _plain(label: object) -> str:
    """A name from the data must not move the cursor or start a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def vector_lines(names: Sequence[object], texts: Sequence[str]) -> list[str]:
    """A named vector: names above values, all of one width."""
    rows = [list(map(_plain, names)), texts]
    width = max((len(text) for row in rows for text in row), default=1)
    step = max(1, WIDTH // (width + 1))
    starts = range(0, len(texts), step)
    return ["".join(f"{text:>{width}} " for text in row[start : start + step]) for start in starts for row in rows]


def matrix_lines(
    labels: Sequence[object], header: Sequence[object], columns: Sequence[Sequence[str]], *, left: bool = False
) -> list[str]:
    """A matrix of finished text. Columns that would pass the console's width go in a further block."""
    stub = ["", *map(_plain, labels)]
    blocks, indent = list[list[str]](), max(map(len, stub))
    for name, column in zip(header, columns, strict=True):
        cells = [_plain(name), *column]
        width = max(map(len, cells))
        if not blocks or len(blocks[-1][0]) + width + 1 >= WIDTH:
            blocks.append([label.ljust(indent) for label in stub])
        blocks[-1] = [f"{line} {c:{'<' if left else '>'}{width}}" for line, c in zip(blocks[-1], cells, strict=True)]
    return [line for block in blocks for line in block]


def number_lines(table: pd.DataFrame, digits: int = 7) -> list[str]:
    shown = table.iloc[: _MOST_CELLS // max(1, table.shape[1])]
    lines = matrix_lines(shown.index, shown.columns, [format_column(c, digits) for c in shown.to_numpy(float).T])
    omitted = len(table) - len(shown)
    return [*lines, f" [ {omitted} more rows ]"] if omitted else lines


def zap_small(values: Vector, digits: int = 7) -> Vector:
    """R's `zapsmall`: round to `digits` significant digits of the largest value."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    decimals = max(0, math.floor(digits - math.log10(largest) + 0.5)) if largest else digits
    return np.array([round(value, decimals) for value in values.tolist()])


def coefficient_lines(
    table: pd.DataFrame,
    digits: int = 5,
    *,
    estimates: Collection[int] | None = None,
    statistics: Collection[int] | None = None,
    zapped: Collection[int] = (),
    missing: str = "NA",
    legend: bool = True,
    marked: bool = True,
) -> list[str]:
    """R's `printCoefmat`. By default the last columns are a statistic and any p-value, and the rest are estimates."""
    values = table.to_numpy(float).T.copy()
    has_p = bool(re.match(r"Pr\(|p-v", str(table.columns[-1])))
    last = len(values) - 1 - has_p
    estimates, statistics = (
        range(last) if estimates is None else estimates,
        [last] if statistics is None else statistics,
    )
    texts = format_estimates(values[list(estimates)].ravel(), digits)
    common = max(map(len, texts), default=0)
    together = (text.rjust(common) for text in texts)
    cells = np.empty(values.shape, dtype=object)
    for j, column in enumerate(values):
        if j in zapped:
            column[:] = zap_small(column, digits)
        if j > last:
            cells[j] = format_pvalues(column, max(1, min(5, digits - 1)))
        elif j in estimates:
            cells[j] = [next(together) for _ in column]
        else:
            cells[j] = format_statistics(column, digits) if j in statistics else format_column(column, digits)
        if np.isnan(column).any():  # R pads to the width of its NA before it blanks them
            cells[j] = [text.rjust(2) for text in cells[j]]
    cells[np.isnan(values)] = missing
    columns, header = cells.tolist(), list(table.columns)
    marked = marked and has_p and bool((values[-1] < 0.1).any())
    if marked:
        marks = [stars(p) or " " for p in values[-1]]
        columns, header = [*columns, [mark.ljust(max(map(len, marks))) for mark in marks]], [*header, ""]
    return [*matrix_lines(table.index, header, columns), *(["---", _LEGEND] if marked and legend else [])]


def anova_lines(table: pd.DataFrame, heading: Sequence[str] = ()) -> list[str]:
    """R's print of an `anova` table."""
    names = [str(name) for name in table.columns]
    statistics = [j for j, name in enumerate(names) if name in ("F", "Chisq", "F value")]
    zapped = [j for j, name in enumerate(names) if j not in statistics and not re.search(r"Df$|^Pr\(", name)]
    return [*heading, *coefficient_lines(table, estimates=(), statistics=statistics, zapped=zapped, missing="")]


def coeftest_lines(table: pd.DataFrame) -> list[str]:
    return ["", f"{str(table.columns[-1])[5]} test of coefficients:", "", *coefficient_lines(table), ""]
