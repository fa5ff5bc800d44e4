"""`merge` and dplyr's joins. The rows come in R's order, on which lags and serial correlation depend."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ivformula.port.runtime.atoms import Array, Atoms, RError, group_codes, members, texts
from ivformula.port.runtime.frames import as_data_frame, stacked
from ivformula.port.runtime.indexing import take_rows
from ivformula.port.runtime.registry import builtin, words
from ivformula.port.runtime.values import Frame, atoms, columns_of, frame, like


def _keys(x: Frame, y: Frame, left: list[str], right: list[str]) -> list[Atoms]:
    """Each key's values in `x`, followed by those in `y`."""
    for table, names in ((x, left), (y, right)):
        if absent := [name for name in names if name not in table.columns]:
            raise RError(f"`{absent[0]}` is not a column to join by.")
    if not left:
        raise NotImplementedError("A join needs at least one column in common.")
    return [stacked([atoms(x[a]), atoms(y[b])]) for a, b in zip(left, right, strict=True)]


def _pairs(codes: Array, split: int, keep_unmatched: bool) -> tuple[Array, Array]:
    """Each row of `x` with each of its matches in `y`, both in their own order."""
    in_y = members(codes[split:], int(codes.max(initial=0)) + 1)
    found = [in_y[code] if len(in_y[code]) or not keep_unmatched else np.array([-1]) for code in codes[:split]]
    return np.repeat(np.arange(split), [len(rows) for rows in found]), np.concatenate([*found, np.empty(0, int)])


def _combined(
    x: Frame, y: Frame, by: dict[str, str], keys: list[Atoms], rows: tuple[Array, Array], suffixes: Any
) -> dict[str, Atoms]:
    source = np.where(rows[0] < 0, rows[1] + len(x), rows[0])
    key_of = dict(zip(by, keys, strict=True))
    others = {name: column for name, column in columns_of(y).items() if name not in by.values()}
    first, second = words(suffixes)
    result = {}
    for name, column in columns_of(x).items():
        if name in by:
            result[name] = key_of[name].take(source) if (rows[0] < 0).any() else column.take(rows[0])
        else:
            result[name + first * (name in others)] = column.take(rows[0])
    return result | {name + second * (name in x.columns): column.take(rows[1]) for name, column in others.items()}


def _shell_order(keys: Array) -> Array:
    """The order of the unstable sort by which R's `merge` lines up rows with equal keys."""
    order, values = list(range(len(keys))), keys.tolist()
    gap = 1
    while gap <= len(order) // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(order)):
            moving, j = order[i], i
            while j >= gap and values[order[j - gap]] > values[moving]:
                order[j], j = order[j - gap], j - gap
            order[j] = moving
        gap //= 3
    return np.array(order, dtype=int)


@builtin()
def merge(
    x: Any,
    y: Any,
    by: Any = None,
    by_x: Any = None,
    by_y: Any = None,
    all: Any = False,
    all_x: Any = None,
    all_y: Any = None,
    sort: Any = True,
    suffixes: Any = (".x", ".y"),
) -> Any:
    x, y = as_data_frame(x), as_data_frame(y)
    shared = [name for name in x.columns if name in y.columns] if by is None else words(by)
    left, right = (shared if own is None else words(own) for own in (by_x, by_y))
    keys = _keys(x, y, left, right)
    # R sorts a factor by its labels, and several keys by their pasted text, so that 10 comes before 2.
    pasted = (
        keys[0]
        if len(keys) == 1 and keys[0].kind != "factor"
        else texts(map("\r".join, zip(*map(words, keys), strict=True)))
    )
    codes = group_codes([pasted])
    in_x, in_y = codes[: len(x)], codes[len(x) :]
    rank = pd.Index(pd.unique(in_x[np.isin(in_x, in_y)]))
    ranks = [rank.get_indexer(side) + 1 for side in (in_x, in_y)]
    groups = []
    for side in ranks:
        order = _shell_order(side)
        groups.append([order[rows] for rows in members(side[order], len(rank) + 1)])
    blocks = [(np.repeat(a, len(b)), np.tile(b, len(a))) for a, b in zip(groups[0][1:], groups[1][1:], strict=True)]
    if all if all_x is None else all_x:
        blocks.append((groups[0][0], np.full(len(groups[0][0]), -1)))
    if all if all_y is None else all_y:
        blocks.append((np.full(len(groups[1][0]), -1), groups[1][0]))
    i, j = (np.concatenate([np.empty(0, int), *(block[side] for block in blocks)]) for side in (0, 1))
    if sort:
        outer = (i < 0).any() or (j < 0).any()  # with unmatched rows, R sorts by the keys themselves
        order = np.argsort((group_codes(keys) if outer else codes)[np.where(i < 0, j + len(x), i)], kind="stable")
        i, j = i[order], j[order]
    columns = _combined(x, y, dict(zip(left, right, strict=True)), keys, (i, j), suffixes)
    return frame({name: columns[name] for name in left} | columns)


def _join(kind: str) -> Callable[..., Frame]:
    def join(x: Any, y: Any, by: Any = None, *, suffix: Any = (".x", ".y")) -> Frame:
        right = [name for name in x.columns if name in y.columns] if by is None else words(by)
        given = atoms(by).names
        left = right if given is None else [name or other for name, other in zip(given, right, strict=True)]
        keys = _keys(x, y, left, right)
        codes = group_codes(keys)
        if kind in ("semi", "anti"):
            kept = take_rows(x, np.flatnonzero(np.isin(codes[: len(x)], codes[len(x) :]) == (kind == "semi")))
            return like(x, kept.set_axis(pd.RangeIndex(1, len(kept) + 1)))
        i, j = _pairs(codes, len(x), kind in ("left", "full"))
        if kind in ("right", "full"):
            alone = np.setdiff1d(np.arange(len(y)), j)
            i, j = np.concatenate([i, np.full(len(alone), -1)]), np.concatenate([j, alone])
        return like(x, frame(_combined(x, y, dict(zip(left, right, strict=True)), keys, (i, j), suffix)))

    return join


for _kind in ("inner", "left", "right", "full", "semi", "anti"):
    builtin(f"{_kind}_join", python=f"{_kind}_join")(_join(_kind))
