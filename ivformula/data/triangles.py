"""A symmetric table as papers print it: whole or a triangle; as a frame, as rows or as pasted text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivformula.errors import DataError, counted, listing

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[*†]*")
_ORDINAL = re.compile(r"\(\d+\)|\d+[.)]?")
_MINUS = str.maketrans("−–—", "---")
_BLANK = ("", "-", "--", ".", "NA")


def _number(cell: Any, what: str) -> float:
    """Significance stars are dropped, and a dash is an empty cell."""
    if isinstance(cell, float):
        return cell
    if isinstance(cell, str):
        text = cell.translate(_MINUS).strip()
        if match := _NUMBER.fullmatch(text):
            return float(match[1])
        if text in _BLANK:
            return np.nan
    elif np.ndim(cell) == 0:
        try:
            return np.nan if pd.isna(cell) else float(cell)
        except TypeError:
            pass
    raise DataError(f"`{what}` holds {cell!r}, which is not a number.")


def _is_cell(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word)) or word in _BLANK


def _from_text(text: str, what: str) -> tuple[list[str], list[list[str]]]:
    """Each line is a row: its number and name, if any, and then its cells. The first line may be a header."""
    lines = [words for line in text.translate(_MINUS).splitlines() if (words := line.split())]
    header: list[str] = []
    if len(lines) > 1 and len(first := lines[0]) > 1:
        numbers = [word.strip("().") for word in first if _ORDINAL.fullmatch(word)]
        if not any(map(_is_cell, first)) and not numbers:
            header = lines.pop(0)
        elif (
            len(numbers) > 1
            and numbers == [str(i + 1) for i in range(len(numbers))]
            and first[-1].strip("().") == numbers[-1]
        ):
            lines.pop(0)
    names, rows = [], []
    for words in lines:
        is_numbered = len(words) > 1 and _ORDINAL.fullmatch(words[0]) and not _is_cell(words[1])
        words = words[1:] if is_numbered else words
        start = next((i for i, word in enumerate(words) if _is_cell(word)), len(words))
        names.append(" ".join(words[:start]))
        rows.append(words[start:])
    if not all(names):
        return header, rows
    if what == "corr" and header and header[1:] == names[:-1] and rows[0] and _number(rows[0][0], what) < 1:
        return [header[0], *names], rows  # the first variable has a column and no row
    if header and not any(own == names[: len(own)] for own in (header, header[1:])):
        raise DataError(f"The table's first line ({listing(header)}) does not match its rows ({listing(names)}).")
    return names, rows


def _from_frame(frame: pd.DataFrame, what: str) -> tuple[list[str], list[Any]]:
    if len(frame.columns) == len(frame) + 1 and isinstance(frame.index, pd.RangeIndex):
        frame = frame.set_index(frame.columns[0])  # as a file is read, with the names in its first column
    if abs(len(frame) - len(frame.columns)) > 1:
        raise DataError(
            f"`{what}` has {counted(len(frame), 'row')} and {counted(len(frame.columns), 'column')}, but must be "
            "square. To start from the rows of a data set, use Moments.from_data."
        )
    across, down = ([str(label) for label in axis] for axis in (frame.columns, frame.index))
    named = [x for x, axis in ((down, frame.index), (across, frame.columns)) if axis.inferred_type != "integer"]
    numbered = all(label.strip("().").isdigit() for label in across)
    if len(named) == 2 and down != across and not numbered:
        if sorted(down) != sorted(across) or len(set(down)) < len(down):
            raise DataError(
                f"The rows of `{what}` ({listing(down)}) and its columns ({listing(across)}) must have the same names."
            )
        frame = frame.iloc[:, [across.index(name) for name in down]]
    return named[0] if named else [], frame.to_numpy(dtype=object).tolist()


def read_symmetric(table: Any, names: Sequence[str] | None, what: str) -> tuple[list[str], NDArray[np.float64]]:
    """The names and the whole matrix. `what` is "corr", whose diagonal may be left out, or "cov"."""
    found: list[str] = []
    if isinstance(table, Mapping) and all(isinstance(row, Mapping | pd.Series) for row in table.values()):
        table = pd.DataFrame(table)
    if isinstance(table, str):
        found, rows = _from_text(table, what)
    elif isinstance(table, pd.DataFrame):
        found, rows = _from_frame(table, what)
    elif isinstance(table, Mapping):
        found, rows = list(map(str, table)), list(table.values())
    elif isinstance(table, list | tuple) or np.ndim(table):
        rows = list(table) if isinstance(table, list | tuple) else np.asarray(table).tolist()
    else:
        raise DataError(f"`{what}` is a data frame, a matrix, a list of rows or text, not a {type(table).__name__}.")
    labels = found if names is None else names.split() if isinstance(names, str) else list(map(str, names))
    if not labels:
        raise DataError(f'`{what}` does not name its variables. Pass `names=["y", "x", ...]`, or a labelled frame.')
    if names is not None and labels != found and sorted(labels) == sorted(found):
        raise DataError(f"`names` has the labels of `{what}` in another order. Leave `names` out.")
    if repeated := [name for name in dict.fromkeys(labels) if labels.count(name) > 1]:
        raise DataError(f"`{what}` has two variables named {repeated[0]}. Rename one.")
    if any(np.ndim(row) != 1 for row in rows if not isinstance(row, list | tuple)):
        raise DataError(f"`{what}` is a list of rows, such as [[1], [0.5, 1], [0.2, 0.3, 1]].")
    cells = [[_number(cell, what) for cell in row] for row in rows]
    return labels, _completed(_square(cells, len(labels), what), labels, what)


def _square(rows: list[list[float]], size: int, what: str) -> NDArray[np.float64]:
    """The rows in their places, and NaN elsewhere. Their lengths show which part of the matrix they are."""
    whole = range(size)
    layouts = [[(i, 0, size) for i in whole], [(i, 0, i + 1) for i in whole], [(i, i, size) for i in whole]]
    if what == "corr":
        below, above = [(i, 0, i) for i in whole], [(i, i + 1, size) for i in whole]
        layouts += below, below[1:], above, above[:-1]
    for layout in layouts:
        if [stop - start for _, start, stop in layout] == list(map(len, rows)):
            matrix = np.full((size, size), np.nan)
            for (i, start, stop), row in zip(layout, rows, strict=True):
                matrix[i, start:stop] = row
            return matrix
    raise DataError(
        f"`{what}` is neither a square nor a triangle for {counted(size, 'variable')}: its rows hold "
        f"{listing(map(len, rows), 12)} numbers. Look for one that is missing or doubled."
    )


def _completed(matrix: NDArray[np.float64], names: list[str], what: str) -> NDArray[np.float64]:
    lower, upper = np.tril_indices(len(names), -1), np.tril_indices(len(names), -1)[::-1]
    for empty, other in ((upper, lower), (lower, upper)):
        if not np.nan_to_num(matrix[empty]).any() and not np.isnan(matrix[other]).any():
            matrix[empty] = matrix[other]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if what == "corr":
        np.fill_diagonal(matrix, np.where(np.isnan(matrix.diagonal()), 1, matrix.diagonal()))
    for i, j in np.argwhere(~np.isfinite(matrix))[:1]:
        raise DataError(
            f"`{what}` has no finite value for {names[i]} and {names[j]}. Give it, or leave one of them out."
        )
    scale = np.sqrt(np.abs(matrix.diagonal())) if what == "cov" else np.ones(len(names))
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-8 * np.outer(scale, scale))[:1]:
        raise DataError(
            f"`{what}` is not symmetric: for {names[i]} and {names[j]} it has both {matrix[i, j]:g} and "
            f"{matrix[j, i]:g}. Correct one, or give a single triangle."
        )
    return (matrix + matrix.T) / 2


def read_vector(values: Any, names: list[str], what: str) -> NDArray[np.float64]:
    """A number for each variable: by name, or in order."""
    if isinstance(values, pd.Series) and values.index.inferred_type == "integer":
        values = values.to_numpy()
    if isinstance(values, Mapping | pd.Series):
        by_name = {str(name): value for name, value in values.items()}
        if absent := [name for name in names if name not in by_name]:
            raise DataError(f"`{what}` has no value for {listing(absent)}.")
        values = [by_name[name] for name in names]
    cells = values.split() if isinstance(values, str) else np.ravel(np.asarray(values, dtype=object))
    if len(cells) != len(names):
        raise DataError(f"`{what}` has {counted(len(cells), 'value')} for {counted(len(names), 'variable')}.")
    vector = np.array([_number(cell, what) for cell in cells])
    if not np.isfinite(vector).all():
        raise DataError(f"`{what}` has no finite value for {names[int(np.argmin(np.isfinite(vector)))]}.")
    return vector
