"""`x$name`, on lists, data frames, fits and the results of tests."""

from __future__ import annotations

from typing import Any

from ivformula.port.runtime.values import Frame, complete_name, copy


def tabular(x: Any) -> Any:
    return x


def member_names(x: Any) -> list[str]:
    return []


def member(x: Any, name: str, exact: bool = False) -> Any:
    if x is None:
        return None
    names = list(x.columns if isinstance(x, Frame) else x.names or [])
    return copy(x[name]) if name in names or (not exact and complete_name(name, names)) else None
