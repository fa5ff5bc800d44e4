"""How the levels of several factors connect, and from that the rank of their dummies together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ivformula.linalg.arrays import Codes, Vector

Grouping: TypeAlias = tuple[Codes, int]  # each row's level, and the number of levels, all in use

MOST_DENSE_LEVELS = 4000


def membership(groupings: Sequence[Grouping], weights: Vector | None = None) -> Any:
    """The dummies of some groupings side by side, a sparse matrix with a row an observation."""
    levels, count = _side_by_side(groupings)
    values = np.ones(levels.size) if weights is None else np.repeat(weights, len(groupings))
    pointers = np.arange(0, levels.size + 1, len(groupings), dtype=levels.dtype)
    return sparse.csr_array((values, levels.ravel(), pointers), shape=(len(levels), count))


def unsummed_table(grouping: Grouping, others: Sequence[Grouping], weights: Vector | None) -> Any:
    """`membership([grouping]).T @ membership(others, weights)`, with equal entries left unsummed."""
    (levels, count), (codes, size), ways = _side_by_side(others), grouping, len(others)
    # Transposing is a counting sort of the rows by their level, and it carries one value of each row along.
    places = codes.astype(levels.dtype), np.arange(len(codes) + 1, dtype=levels.dtype)
    by_level = sparse.csr_array((np.ascontiguousarray(levels[:, 0]), *places), shape=(len(codes), size)).tocsc()
    listed = by_level.data if ways == 1 else levels.take(by_level.indices, axis=0).ravel()
    values = np.ones(len(listed)) if weights is None else weights.take(by_level.indices).repeat(ways)
    return sparse.csr_array((values, listed, by_level.indptr.astype(levels.dtype) * ways), shape=(size, count))


def _side_by_side(groupings: Sequence[Grouping]) -> tuple[Codes, int]:
    """Each row's levels, numbered on from one grouping to the next, and how many there are in all."""
    rows, starts = len(groupings[0][0]), np.cumsum([0, *(count for _, count in groupings)])
    levels = np.empty((rows, len(groupings)), dtype=np.int32 if rows * len(groupings) < 2**31 else np.int64)
    for j, (codes, _) in enumerate(groupings):
        np.add(codes, starts[j], out=levels[:, j], casting="unsafe")
    return levels, int(starts[-1])


def components(a: Grouping, b: Grouping) -> int:
    """The number of connected parts in the graph whose edges are the rows and whose nodes are the levels."""
    (many, count), (few, size) = sorted((a, b), key=lambda grouping: -grouping[1])
    # More rows can only join parts, so if the first few join all the levels of the smaller grouping, that settles it.
    first = len(few) // 8
    if size < first and _parts(many[:first], count, few[:first], size) == 1:
        return 1
    return _parts(many, count, few, size)


def _parts(many: Codes, count: int, few: Codes, size: int) -> int:
    """The number of parts into which these rows join the levels of `few`."""
    # Each level of the larger grouping ties its rows' levels of the smaller to one of them.
    anchor = np.empty(count, dtype=few.dtype)
    anchor[many] = few
    ends = anchor[many]
    if size**2 <= 4 * len(few):
        graph = sparse.csr_array(np.bincount(ends * size + few, minlength=size**2).reshape(size, size))
    else:
        moved = ends != few
        graph = sparse.coo_array((np.ones(moved.sum()), (ends[moved], few[moved])), shape=(size, size))
    return int(connected_components(graph, directed=False)[0])


def dummy_rank(groupings: Sequence[Grouping]) -> tuple[int, bool]:
    """The rank, and whether it is exact. With three or more large groupings it is an upper bound."""
    kept: list[Grouping] = []
    rank = 0
    for grouping in sorted(groupings, key=lambda grouping: -grouping[1]):
        redundant = max((components(other, grouping) for other in kept), default=0)
        if redundant < grouping[1]:
            kept.append(grouping)
            rank += grouping[1] - redundant
    if len(kept) <= 2:
        return rank, True
    if sum(count for _, count in kept[1:]) > MOST_DENSE_LEVELS:
        return rank, False
    first, rest = membership(kept[:1]), membership(kept[1:])
    cross = (first.T @ rest).multiply(np.bincount(kept[0][0])[:, None] ** -0.5).tocsr()
    scale = rest.sum(axis=0) ** -0.5
    left = (rest.T @ rest - cross.T @ cross).toarray() * scale * scale[:, None]
    return kept[0][1] + (int(lapack.dpstrf(left, tol=1e-10)[2]) if left.diagonal().max() > 1e-10 else 0), True
