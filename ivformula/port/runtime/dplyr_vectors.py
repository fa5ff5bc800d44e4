"""dplyr's functions on vectors: lags, cases and ranks."""

from __future__ import annotations

from typing import Any

import numpy as np

from ivformula.port.runtime.atoms import Atoms, joined, recycled, sort_keys, texts, vector
from ivformula.port.runtime.attributes import is_na
from ivformula.port.runtime.factors import set_levels
from ivformula.port.runtime.frames import stacked
from ivformula.port.runtime.registry import builtin, dots, whole
from ivformula.port.runtime.session import SESSION
from ivformula.port.runtime.values import NA, atoms, operate
from ivformula.port.runtime.vectors import not_, rank, unique


def _shifted(x: Any, steps: int, default: Any, order_by: Any) -> Atoms:
    values = atoms(x).bare()
    order = np.arange(len(values)) if order_by is None else np.argsort(sort_keys(atoms(order_by)), kind="stable")
    source = np.arange(len(values)) - steps
    inside = (source >= 0) & (source < len(values))
    positions = np.where(inside, order[np.where(inside, source, 0)], len(values))[np.argsort(order)]
    return (values if default is None or atoms(default).missing.all() else stacked([values, atoms(default)])).take(
        positions
    )


builtin(python="lag")(lambda x, n=1, default=None, order_by=None: _shifted(x, whole(n), default, order_by))
builtin(python="lead")(lambda x, n=1, default=None, order_by=None: _shifted(x, -whole(n), default, order_by))


@builtin("stats::lag")
def stats_lag(x: Any, k: Any = 1) -> Any:
    """Base R's `lag` moves the dates of a series and none of its values."""
    if SESSION.has_time_series:
        raise NotImplementedError("lag() of a time series moves its dates, and dates are not supported.")
    return x


def _chosen_values(cases: list[tuple[Any, Any]]) -> Atoms:
    """For each row, the value of the first case that is true."""
    parts = [(atoms(test), atoms(result).bare()) for test, result in cases]
    length = max(len(side) for part in parts for side in part)
    positions, offset = np.full(length, -1), 0
    for test, result in parts:
        rows = np.flatnonzero((recycled(test.data, length) == 1) & (positions < 0))
        positions[rows], offset = offset + rows % len(result), offset + len(result)
    model = next((result for _, result in parts if result.kind == "factor"), None)
    results = [model.take(np.full(len(x), -1)) if model and x.missing.all() else x for _, x in parts]
    return joined(results).take(positions)


@builtin("case_when")
def case_when(*cases: tuple[Any, Any], default: Any = None) -> Any:
    return _chosen_values([*cases] if default is None else [*cases, (True, default)])


@builtin("if_else")
def if_else(condition: Any, true: Any, false: Any, missing: Any = None) -> Any:
    return case_when((condition, true), (not_(condition), false), default=missing)


builtin(python="coalesce")(lambda *args: _chosen_values([(not_(is_na(x)), x) for x in args]))
builtin("replace_na", python="replace_na")(
    lambda data, replace: _chosen_values([(is_na(atoms(data)), replace), (True, data)])
)
builtin(python="between")(lambda x, left, right: operate("&", operate(">=", x, left), operate("<=", x, right)))
builtin(python="first")(lambda x: atoms(x).bare().take(np.array([0])))
builtin(python="last")(lambda x: atoms(x).bare().take(np.array([len(atoms(x)) - 1])))
builtin("n_distinct", python="n_distinct")(lambda x: np.int64(len(atoms(unique(x)))))


@builtin()
def desc(x: Any) -> Any:
    return vector(-sort_keys(atoms(x)))


@builtin("na_if")
def na_if(x: Any, y: Any) -> Any:
    equal = atoms(operate("==", x, y)).data == 1
    return atoms(x).take(np.where(equal, -1, np.arange(len(equal))))


@builtin()
def ntile(x: Any, n: Any) -> Any:
    """The first groups take the spare rows."""
    absent, tiles = atoms(x).missing, whole(n)
    size, spare = divmod(int((~absent).sum()), tiles)
    tile_of = np.repeat(np.arange(1.0, tiles + 1), size + (np.arange(tiles) < spare))
    return vector(tile_of, "integer").take(atoms(rank(x, ties_method="first")).data.astype(int) - 1)


@builtin("dplyr::recode")
def recode(x: Any, /, *args: Any, **keywords: Any) -> Any:
    """`old = new` pairs. A factor keeps its order of levels."""
    values, pairs = atoms(x), dict(dots(args, keywords))
    default = pairs.pop(".default", None)
    if any(not old or old.startswith(".") for old in pairs):
        raise NotImplementedError("recode() takes only `old = new` pairs and `.default`.")
    source = texts(values.levels) if values.kind == "factor" else values
    cases = [(operate("==", source, old), new) for old, new in pairs.items()]
    keeps = all((atoms(new).kind == "character") == (source.kind == "character") for new in pairs.values())
    result = atoms(case_when(*cases, (~source.missing, default if default is not None else source if keeps else NA)))
    if values.kind != "factor":
        return result
    return set_levels(values, result) if keeps else result.take(np.nan_to_num(values.data).astype(int) - 1)
