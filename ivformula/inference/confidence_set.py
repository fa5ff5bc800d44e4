"""A confidence set that need not be an interval, and the ways to find where a statistic stays below a bound."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from ivformula.linalg.arrays import Matrix, Vector

Pieces: TypeAlias = tuple[tuple[float, float], ...]
WHOLE_LINE: Pieces = ((-math.inf, math.inf),)


@dataclass(frozen=True, repr=False)
class ConfidenceSet:
    """The values of a coefficient that a test does not reject. `value in set` asks about one.

    Attributes
    ----------
    intervals : list of (float, float)
        Its pieces in order: none if it is empty, and with infinite ends if it is unbounded.
    alpha : float
        The level of the test.
    """

    test: str
    regressor: str
    alpha: float
    _pieces: Pieces
    caveat: str = ""

    @property
    def intervals(self) -> list[tuple[float, float]]:
        return list(self._pieces)

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self._pieces)

    def figures(self, digits: int = 4) -> str:
        if self._pieces in ((), WHOLE_LINE):
            return "the whole line, (-inf, inf)" if self._pieces else "empty"
        ends = [end for piece in self._pieces for end in piece]
        # Enough digits for two of the distance between neighbouring ends.
        closeness = [abs(a) / (b - a) for a, b in pairwise(ends) if a and 0 < b - a < math.inf]
        digits = min(17, max([digits, *(2 + math.ceil(math.log10(ratio)) for ratio in closeness)]))
        return " or ".join(
            f"{'(' if math.isinf(low) else '['}{low:.{digits}g}, {high:.{digits}g}{')' if math.isinf(high) else ']'}"
            for low, high in self._pieces
        )

    def meaning(self) -> str:
        """What its shape says, if it is not one bounded interval."""
        if not self._pieces:
            shape = (
                "Every value is rejected: the instruments disagree, so one of them, or the model, is probably wrong."
            )
        elif self._pieces == WHOLE_LINE:
            shape = "No value is rejected: at this level the instruments say nothing about the coefficient."
        elif math.isinf(self._pieces[0][0]) or math.isinf(self._pieces[-1][1]):
            shape = "It is unbounded: the instruments may be irrelevant, so effects of any size fit the data."
        else:
            shape = "It has several pieces: report them all." if len(self._pieces) > 1 else ""
        return " ".join(filter(None, [shape, self.caveat]))

    def __repr__(self) -> str:
        title = f"{100 * (1 - self.alpha):.10g}% {self.test} confidence set for {self.regressor}: {self.figures()}"
        return "\n  ".join([title, *textwrap.wrap(self.meaning(), 98)])


def ratio_at_most(columns: Matrix, count: int, bound: float) -> Pieces:
    """With columns `[W | x | y]`, the b for which some `y - bx - Wc` has a ratio of at most `bound`.

    The ratio is of the squares in the first `count` rows to those below, so this is a quadratic inequality
    (Dufour and Taamouti 2005). It is solved in an orthonormal basis, whose last two vectors span x and y.
    """
    if math.isinf(bound):
        return WHOLE_LINE
    basis, upper = np.linalg.qr(columns)
    form = basis[:count].T @ basis[:count] - bound * basis[count:].T @ basis[count:]
    free, cross = form[:-2, :-2], form[:-2, -2:]
    if len(free) and np.linalg.eigvalsh(free)[0] <= 0:
        return WHOLE_LINE
    (a, b), (_, c) = form[-2:, -2:] - cross.T @ np.linalg.solve(free, cross)
    # The combination is (t, 1) in that basis, where t falls as the coefficient rises if `scale` is positive.
    centre, scale = upper[-2, -1] / upper[-2, -2], upper[-1, -1] / upper[-2, -2]
    pieces = (sorted(float(centre - scale * t) for t in piece) for piece in _not_positive(a, b, c))
    return tuple(sorted((low, high) for low, high in pieces))


def _not_positive(a: float, b: float, c: float) -> Pieces:
    """Where `a t^2 + 2 b t + c` is zero or less."""
    discriminant = b * b - a * c
    if discriminant <= 0:
        return () if a > 0 or c > 0 else WHOLE_LINE
    far = -(b + math.copysign(math.sqrt(discriminant), b))
    low, high = sorted((far / a if a else math.copysign(math.inf, far), c / far))
    return ((low, high),) if a >= 0 else ((-math.inf, low), (high, math.inf))


def at_most(statistic: Callable[[float], float], bound: float, probes: Vector, values: Vector) -> Pieces:
    """Where a statistic does not exceed a bound, given its values at ascending probes that separate the crossings.

    A value that is NaN does not exceed it.
    """
    from scipy.optimize import brentq

    known = dict(zip(probes.tolist(), values.tolist(), strict=True))

    def excess(point: float) -> float:
        value = known[point] if point in known else statistic(point)
        return -0.5 if math.isnan(value) else 0.5 - bound / (bound + value)

    inside = ~(values > bound)
    ends = [-math.inf] * int(inside[0])
    for i in np.flatnonzero(inside[1:] != inside[:-1]):
        ends.append(float(brentq(excess, probes[i], probes[i + 1], xtol=1e-300, rtol=1e-13, maxiter=300, disp=False)))
    ends += [math.inf] * int(inside[-1])
    return tuple(zip(ends[::2], ends[1::2], strict=True))
