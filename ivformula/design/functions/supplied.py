"""Calls of the functions that the user passes in `env`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ivformula.design.conversion import as_python, as_value
from ivformula.design.values import Categorical, Value, as_numbers, take
from ivformula.errors import DataError, FormulaError, IVFormulaError
from ivformula.syntax.deparse import deparse
from ivformula.syntax.nodes import Call, Node, Number, names_in

if TYPE_CHECKING:
    from ivformula.design.scope import Scope

Given = Mapping[int | str, Any]  # the arguments, by position or by name


def call_supplied(scope: Scope, call: Call, function: Callable[..., Any]) -> Value:
    """The function gets numpy arrays of its own, and plain scalars for single values."""
    given = {a.name or i: _argument(scope, a.value) for i, a in enumerate(call.arguments) if a.value is not None}
    rows = -1 if scope.table is None else len(scope.table)
    by_row = [key for key, thing in given.items() if isinstance(thing, np.ndarray) and len(thing) == rows]
    try:
        value = _apply(call, function, given)
    except IVFormulaError:
        if rows or not by_row:
            raise
        return np.empty(0)  # it need not work on no rows
    if scope.purpose == "partition" and by_row and len(value) == rows > 0:
        _check_row_by_row(call, function, given, by_row, value)
    elif scope.purpose == "partition" and by_row and rows:
        raise _needs_all_rows(call)
    return value if rows or not by_row else take(value, np.arange(0))


def _argument(scope: Scope, node: Node) -> Any:
    if isinstance(node, Number) and node.value.is_integer():
        return int(node.value)
    array = as_python(scope.evaluate(node))
    has_column = scope.table is not None and any(name.id in scope.table for name in names_in(node))
    return array.item() if array.shape == (1,) and not has_column else array


def _apply(call: Call, function: Callable[..., Any], given: Given) -> Value:
    own = {key: thing.copy() if isinstance(thing, np.ndarray) else thing for key, thing in given.items()}
    named = {key: thing for key, thing in own.items() if isinstance(key, str)}
    try:
        result = function(*(thing for key, thing in own.items() if isinstance(key, int)), **named)
    except IVFormulaError:
        raise
    except Exception as error:
        raise FormulaError(f"`{deparse(call)}` failed: {type(error).__name__}: {error}", call.place) from error
    return as_value(result, call)


def _check_row_by_row(
    call: Call, function: Callable[..., Any], given: Given, by_row: list[int | str], value: Value
) -> None:
    """A function that looks at other rows, as a mean does, would differ from one partition to the next.

    So it is tried on each half of the rows, and on all of them followed by some made-up ones.
    """

    def padded(array: Any) -> Any:
        return np.concatenate([array, array * 2 + 1 if array.dtype.kind == "f" else array[:1]])

    rows = np.arange(len(value))
    trials = [(half, {key: given[key][half] for key in by_row}) for half in np.array_split(rows, 2) if len(half)]
    for kept, changed in (*trials, (rows, {key: padded(given[key]) for key in by_row})):
        try:
            again = take(_apply(call, function, {**given, **changed}), np.arange(len(kept)))
        except (IVFormulaError, IndexError):
            continue
        before = take(value, kept)
        if isinstance(again, Categorical) and isinstance(before, Categorical):
            same = again.strings() == before.strings()
        else:
            same = np.allclose(as_numbers(again, call), as_numbers(before, call), rtol=1e-10, atol=0, equal_nan=True)
        if not same:
            raise _needs_all_rows(call)


def _needs_all_rows(call: Call) -> DataError:
    return DataError(
        f"The value of `{deparse(call)}` in a row depends on other rows, so it cannot run by partition. Compute it as "
        "a column first, or pass `data.compute()` if the rows fit in memory.",
        call.place,
    )
