"""Work on long arrays, shared between two threads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

S = TypeVar("S")
T = TypeVar("T")

_LEAST_ROWS = 200_000  # with fewer, starting the threads costs what they gain


def each(compute: Callable[[S], T], items: Sequence[S], rows: int) -> list[T]:
    """`compute` of each item, where that is a pass over so many rows."""
    if rows < _LEAST_ROWS or len(items) < 2:
        return [compute(item) for item in items]
    errors = np.geterr()

    def as_the_caller(item: S) -> T:
        with np.errstate(**errors):
            return compute(item)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(as_the_caller, items))
