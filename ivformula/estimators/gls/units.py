"""The natural size of each searched parameter, read from what it multiplies and what it is added to."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ivformula.estimators.gls.separation import Separated, ordinary
from ivformula.estimators.gls.trees import Apply, Data, Parameter, Tree, add, evaluate, multiply, parameters_in
from ivformula.linalg.arrays import Vector

# In an exponent, one unit moves the variance by a factor of e for a typical step in the data.
_STEEPEST = 20.0
_LARGEST_EXPONENT = 120.0
_WIDE = 1e8


def natural_units(function: Separated, data: Data) -> tuple[Vector, Vector]:
    """Each parameter's unit, and how many units from zero the search may go."""
    found: dict[str, tuple[float, float]] = {}

    def sizes(tree: Tree) -> tuple[float, float]:
        """The root mean square, and the greatest size in multiples of it."""
        values = ordinary(np.atleast_1d(evaluate(tree, {}, data)[0]))
        typical = math.sqrt(values @ values / len(values))
        return (typical, max(values.max(), -values.min()) / typical) if 1e-150 < typical < math.inf else (1.0, 1.0)

    def sort(parts: Sequence[Tree]) -> tuple[list[Tree], list[Tree]]:
        return [p for p in parts if not parameters_in(p)], [p for p in parts if parameters_in(p)]

    def visit(tree: Tree, size: float, limit: float) -> None:
        match tree:
            case Parameter(name):
                found.setdefault(name, (size, limit))
            case Apply("+" | "pmax" | "pmin" | "abs", parts):
                fixed, free = sort(parts)
                size = sizes(add(*fixed))[0] if add(*fixed) != 0.0 and limit == _WIDE else size
                for part in free:
                    visit(part, size, limit)
            case Apply("*", parts):
                fixed, free = sort(parts)
                typical, greatest = sizes(multiply(*fixed))
                visit(free[0], size / typical, limit if limit == _WIDE else min(limit, _LARGEST_EXPONENT / greatest))
                for part in free[1:]:
                    visit(part, 1.0, limit)
            case Apply("^", (base, float(power))):
                visit(base, size ** (1 / power) if abs(power) > 0.1 else 1.0, _WIDE)
            case Apply("^", (base, power)):
                visit(base, 1.0, _WIDE)
                visit(power, 1.0, _STEEPEST)
            case Apply(function, arguments):
                for argument in arguments:
                    visit(argument, 1.0, _STEEPEST if function in ("exp", "expm1", "cosh", "sinh") else _WIDE)

    for term in function.terms:
        visit(term.shape, 1.0, _WIDE)
    units, limits = np.array([found[name] for name in function.searched]).reshape(-1, 2).T
    return units, limits
