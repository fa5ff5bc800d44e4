"""The tidyverse's way of choosing columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ivformula.errors import did_you_mean
from ivformula.port.runtime.atoms import RError
from ivformula.port.runtime.registry import word, words
from ivformula.port.runtime.text import pattern_of
from ivformula.port.runtime.values import Frame, atoms

Selector = Callable[[Frame], list[str]]


@dataclass(frozen=True)
class without:
    """`-x` in a selection."""

    selection: Any


def _names(table: Frame, selection: Any) -> list[str]:
    if callable(selection):
        return list(selection(table))
    if isinstance(selection, list | without):
        parts = selection if isinstance(selection, list) else [selection]
        return list(chosen(table, [("", part) for part in parts]).values())
    if atoms(selection).kind != "character":
        return [table.columns[int(position) - 1] for position in atoms(selection).numbers]
    for name in words(selection):
        if name not in table.columns:
            raise RError(f"The data have no column `{name}`.{did_you_mean(name, table.columns)}")
    return words(selection)


def chosen(table: Frame, selections: list[tuple[str, Any]]) -> dict[str, str]:
    """The columns by their new names. A selection that starts by leaving out starts from all columns."""
    new_names = {name: name for name in table.columns} if selections and isinstance(selections[0][1], without) else {}
    for name, selection in selections:
        if isinstance(selection, without):
            for old in _names(table, selection.selection):
                new_names.pop(old, None)
        else:
            names = _names(table, selection)
            for i, old in enumerate(names, 1):
                new_names[old] = (name if len(names) == 1 else f"{name}{i}") if name else new_names.get(old, old)
    return {new: old for old, new in new_names.items()}


def column_or(name: str, variable: Callable[[], Any]) -> Selector:
    """The column of that name, or else those that the variable names."""
    return lambda table: [name] if name in table.columns else _names(table, variable())


def through(first: Any, last: Any) -> Selector:
    """`a:b` in a selection."""

    def select(table: Frame) -> list[str]:
        names = list(table.columns)
        start, end = (names.index(_names(table, edge)[0]) for edge in (first, last))
        return names[start : end + 1] if start <= end else names[end : start + 1][::-1]

    return select


def _by_text(match: Any, test: Callable[[str, str], bool]) -> Selector:
    return lambda table: [name for text in words(match) for name in table.columns if test(name.lower(), text.lower())]


def starts_with(match: Any) -> Selector:
    return _by_text(match, str.startswith)


def ends_with(match: Any) -> Selector:
    return _by_text(match, str.endswith)


def contains(match: Any) -> Selector:
    return _by_text(match, str.__contains__)


def matches(match: Any) -> Selector:
    return lambda table: [name for name in table.columns if pattern_of(word(match), ignore_case=True).search(name)]


def everything() -> Selector:
    return lambda table: list(table.columns)


def any_of(x: Any) -> Selector:
    return lambda table: [name for name in words(x) if name in table.columns]


def where(fn: Callable[[Any], Any]) -> Selector:
    return lambda table: [name for name in table.columns if fn(table[name])]
