"""A line of progress for long work, shown on a terminal or in a notebook and never in a pipe."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0  # seconds before anything shows
_INTERVAL = 0.2
_BAR = 24


def _is_watched() -> bool:
    stream = sys.stderr
    return stream is not None and (type(stream).__module__.startswith("ipykernel") or stream.isatty())


@contextmanager
def progress(label: str, steps: int | None) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each step. With no count of steps, the line shows the time taken."""
    watched, start = _is_watched(), time.monotonic()
    done, due, width = 0, start + _PATIENCE, 0

    def advance() -> None:
        nonlocal done, due, width
        done += 1
        if watched and (now := time.monotonic()) >= due:
            bar = f" [{'#' * (_BAR * done // steps):{_BAR}}] {done / steps:4.0%}" if steps else ""
            line = f"{label}{bar} {now - start:.0f} s"
            due, width = now + _INTERVAL, len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if width:
            print(f"\r{' ' * width}\r", end="", file=sys.stderr, flush=True)
