"""Elementwise functions, sums and descriptive statistics. NA spreads unless `na.rm` is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from ivformula.errors import warn
from ivformula.port.runtime.atoms import Array, Atoms, RError, from_grid, joined, labels, recycled, sort_keys, vector
from ivformula.port.runtime.members import tabular
from ivformula.port.runtime.registry import builtin, choice, real, whole
from ivformula.port.runtime.values import Frame, List, atoms, columns_of, frame, like, operate
from ivformula.port.runtime.vectors import rank


def _elementwise(x: Any, function: Callable[[Array], Any], keeps_kind: bool = False) -> Any:
    if isinstance(x := tabular(x), Frame):
        return like(x, frame({n: _elementwise(v, function, keeps_kind) for n, v in columns_of(x).items()}, x.index))
    values = atoms(x)
    return values.holding(function(values.numbers), "integer" if keeps_kind and values.kind != "double" else "double")


_ELEMENTWISE: dict[str, Any] = {
    "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc,
    "sign": np.sign, "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "expm1": np.expm1, "sin": np.sin,
    "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "sinh": np.sinh,
    "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "atanh": np.arctanh, "gamma": special.gamma,
    "lgamma": special.gammaln, "factorial": lambda x: special.gamma(x + 1),
}  # fmt: skip
for _name, _function in _ELEMENTWISE.items():
    builtin(python=_name)((lambda f: lambda x: _elementwise(x, f, f is np.abs))(_function))


@builtin()
def log(x: Any, base: Any = None) -> Any:
    if base is None:
        return _elementwise(x, np.log)
    return _elementwise(x, {10.0: np.log10, 2.0: np.log2}.get(real(base), lambda v: np.log(v) / np.log(real(base))))


def rounded(values: Array, digits: Any) -> Array:
    """R's rule: of the two candidates the nearer in floating point, and the even one on a tie."""
    scale = 10.0 ** np.abs(digits)
    up, down = (np.multiply, np.divide), (np.divide, np.multiply)
    scaled = np.where(digits >= 0, up[0](values, scale), down[0](values, scale))
    low, high = (np.where(digits >= 0, up[1](n, scale), down[1](n, scale)) for n in (np.floor(scaled), np.ceil(scaled)))
    below, above = values - low, high - values
    result = np.where((below < above) | ((below == above) & (np.floor(scaled) % 2 == 0)), low, high)
    return np.where(np.abs(scaled) < 1e15, result, values)


@builtin()
def round_(x: Any, digits: Any = 0) -> Any:
    return _elementwise(x, lambda v: rounded(v, recycled(atoms(digits).numbers, len(v))), keeps_kind=True)


@builtin()
def signif(x: Any, digits: Any = 6) -> Any:
    return _elementwise(x, lambda v: [float(f"{number:.{max(whole(digits), 1) - 1}e}") for number in v])


@builtin()
def choose(n: Any, k: Any) -> Any:
    return np.round(special.binom(atoms(n).numbers, atoms(k).numbers))


def _pooled(args: tuple[Any, ...], na_rm: Any) -> Atoms:
    values = joined([atoms(x).bare() for x in args]) if args else atoms(None)
    return values.take(np.flatnonzero(~values.missing)) if na_rm else values


def _extended(values: Array) -> Array:
    """R accumulates in extended precision, which decides ties such as `x > mean(x)`."""
    return values.astype(np.longdouble)


@builtin()
def sum_(*args: Any, na_rm: Any = False) -> Any:
    values = _pooled(args, na_rm)
    return vector(_extended(values.numbers).sum(), "double" if values.kind == "double" else "integer")


@builtin()
def prod(*args: Any, na_rm: Any = False) -> Any:
    return _pooled(args, na_rm).numbers.prod()


def _extreme(values: Atoms, sign: int) -> Atoms:
    if not len(values):
        warn("There are no values to take the largest or the smallest of.")
        return vector(-sign * np.inf)
    if values.kind == "factor" and not values.ordered:
        raise RError("A factor has no largest or smallest value.")
    result = values.take(np.array([np.argmax(sign * sort_keys(values))]))
    return result.to("integer") if result.kind == "logical" else result


@builtin()
def max_(*args: Any, na_rm: Any = False) -> Any:
    return _extreme(_pooled(args, na_rm), 1)


@builtin()
def min_(*args: Any, na_rm: Any = False) -> Any:
    return _extreme(_pooled(args, na_rm), -1)


@builtin()
def range_(*args: Any, na_rm: Any = False) -> Any:
    return joined([_extreme(_pooled(args, na_rm), sign) for sign in (-1, 1)])


def _parallel(args: tuple[Any, ...], function: Any) -> Atoms:
    parts = [atoms(x) for x in args]
    longest = max(parts, key=len)
    return longest.holding(function.reduce([recycled(part.numbers, len(longest)) for part in parts]))


@builtin()
def pmax(*args: Any, na_rm: Any = False) -> Any:
    return _parallel(args, np.fmax if na_rm else np.maximum)


@builtin()
def pmin(*args: Any, na_rm: Any = False) -> Any:
    return _parallel(args, np.fmin if na_rm else np.minimum)


@builtin()
def any_(*args: Any, na_rm: Any = False) -> Any:
    values = _pooled(args, na_rm).to("logical").data
    return True if (values == 1).any() else vector(values.sum(), "logical")


@builtin()
def all_(*args: Any, na_rm: Any = False) -> Any:
    values = _pooled(args, na_rm).to("logical").data
    return False if (values == 0).any() else vector(values.prod(), "logical")


@builtin()
def mean(x: Any, trim: Any = 0, na_rm: Any = False) -> Any:
    if isinstance(x, List | Frame) or atoms(x).kind in ("character", "factor"):
        warn("The argument of mean() is not numeric or logical, so the result is NA.")
        return np.nan
    values = _pooled((x,), na_rm).numbers
    if real(trim) > 0 and not np.isnan(values).any():
        cut = min(int(len(values) * real(trim)), (len(values) - 1) // 2)
        values = np.sort(values)[cut : len(values) - cut]
    return float(_extended(values).sum() / len(values))


@builtin()
def weighted_mean(x: Any, w: Any, *, na_rm: Any = False) -> Any:
    values, weights = atoms(x).numbers, atoms(w).numbers
    kept = (weights != 0) & ~(np.isnan(values) & bool(na_rm))
    return (values * weights)[kept].sum() / weights[kept].sum()


@builtin()
def median(x: Any, na_rm: Any = False) -> Any:
    values = _pooled((x,), na_rm).numbers
    return np.median(values) if len(values) else np.nan


@builtin()
def quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = False, names: Any = True) -> Any:
    values, levels = np.sort(_pooled((x,), na_rm).numbers), atoms(probs).numbers
    if np.isnan(values).any():
        raise RError("quantile() allows missing values only with `na.rm = TRUE`.")
    result = np.full(len(levels), np.nan)
    if len(values):
        index = 1 + (len(values) - 1) * levels
        low, high, share = values[np.floor(index).astype(int) - 1], values[np.ceil(index).astype(int) - 1], index % 1
        result = np.where(low == high, low, (1 - share) * low + share * high)
    return vector(result, names=labels(f"{100 * level:.7g}%" for level in levels) if names else None)


@builtin()
def IQR(x: Any, na_rm: Any = False) -> Any:
    return diff(quantile(x, (0.25, 0.75), na_rm, False))


def _association(x: Any, y: Any, use: Any, method: Any, scaled: bool) -> Atoms:
    a, b = atoms(x), atoms(x if y is None else y)
    left, right = a.number_grid, b.number_grid
    if len(left) != len(right):
        raise RError("Incompatible dimensions.")
    rows = choice(use, "everything", "complete.obs", "na.or.complete", "pairwise.complete.obs")
    ranked = choice(method, "pearson", "spearman") == "spearman"
    complete = ~np.isnan(np.hstack([left, right])).any(axis=1)

    def pair(u: Array, v: Array) -> float:
        if rows != "everything":
            kept = ~np.isnan(u + v) if rows.startswith("pairwise") else complete
            u, v = u[kept], v[kept]
        if len(u) < 2 or np.isnan(u + v).any():
            return np.nan
        u, v = (atoms(rank(w)).data if ranked else w for w in (u, v))
        u, v = u - u.mean(), v - v.mean()
        return float(np.clip(u @ v / np.sqrt((u @ u) * (v @ v)), -1, 1) if scaled else u @ v / (len(u) - 1))

    grid = np.array([[pair(u, v) for v in right.T] for u in left.T])
    return from_grid(grid, "double", a.dimnames[1], b.dimnames[1]) if a.shape or b.shape else vector(grid[0])


@builtin()
def cov(x: Any, y: Any = None, use: Any = "everything", method: Any = "pearson") -> Any:
    return _association(x, y, use, method, scaled=False)


@builtin()
def cor(x: Any, y: Any = None, use: Any = "everything", method: Any = "pearson") -> Any:
    return _association(x, y, use, method, scaled=True)


@builtin()
def var(x: Any, y: Any = None, na_rm: Any = False, use: Any = None) -> Any:
    return cov(x, y, use or ("complete.obs" if na_rm else "everything"))


@builtin()
def sd(x: Any, na_rm: Any = False) -> Any:
    return operate("^", var(atoms(x).bare(), na_rm=na_rm), 0.5)


_CUMULATIVE: dict[str, Any] = {"cumsum": np.add, "cumprod": np.multiply, "cummax": np.maximum, "cummin": np.minimum}
for _name, _function in _CUMULATIVE.items():
    builtin(python=_name)(
        (lambda f: lambda x: vector(f.accumulate(_extended(atoms(x).numbers)), names=atoms(x).names))(_function)
    )


@builtin()
def diff(x: Any, lag: Any = 1, differences: Any = 1) -> Any:
    values, step = atoms(x), whole(lag)
    grid = values.number_grid
    for _ in range(whole(differences)):
        grid = grid[step:] - grid[:-step]
    names = values.dimnames[0] if values.shape else values.names
    names = None if names is None else names[len(names) - len(grid) :]
    return from_grid(grid, "double", names, values.dimnames[1]) if values.shape else vector(grid[:, 0], names=names)


@builtin()
def scale(x: Any, center: Any = True, scale: Any = True) -> Any:
    values = atoms(x)
    grid = values.number_grid
    if center is not False:
        grid = grid - (np.nanmean(grid, axis=0) if center is True else atoms(center).numbers)
    if scale is not False:
        spread = np.sqrt(np.nansum(grid**2, axis=0) / np.maximum((~np.isnan(grid)).sum(axis=0) - 1, 1))
        grid = grid / (spread if scale is True else atoms(scale).numbers)
    return replace(from_grid(grid), dimnames=values.dimnames if values.shape else (values.names, None))
