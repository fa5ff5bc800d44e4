"""Plots of a curve: p-values over the values of a coefficient, and the SIMEX extrapolation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ivformula.linalg.arrays import Vector
from ivformula.report.escaping import plot_text
from ivformula.report.plots.canvas import ACCENT, GREY, MAIN, Axes, axes, finish, level


def pvalue_plot(
    test: str,
    name: str,
    values: Vector,
    pvalues: Vector,
    wald: Vector,
    intervals: Sequence[tuple[float, float]],
    alpha: float,
    ax: Axes | None = None,
) -> Axes:
    """A test's p-value at each value of a coefficient, and its confidence set, beside those of the usual t test."""
    ax = axes(ax)
    low, high = values[0], values[-1]
    ax.plot(values, pvalues, color=MAIN, label=test, zorder=3)
    ax.plot(values, wald, color=ACCENT, linestyle="--", linewidth=1.2, label="Usual t test")
    ax.axhline(alpha, color=GREY, linewidth=1, linestyle=":")
    for start, end in intervals:
        ax.axvspan(max(start, low), min(end, high), color=MAIN, alpha=0.13, linewidth=0)
    ax.set(xlim=(low, high), ylim=(0, 1.03))
    pieces = " or ".join(_interval(*pair) for pair in intervals) or "empty"
    return finish(ax, f"{level(alpha)} {test} set: {pieces}", f"Coefficient of {plot_text(name)}", "p-value")


def _interval(start: float, end: float) -> str:
    digits = next((d for d in range(3, 12) if f"{start:.{d - 1}g}" != f"{end:.{d - 1}g}"), 3)
    left = f"[{start:.{digits}g}" if np.isfinite(start) else "(-∞"
    right = f"{end:.{digits}g}]" if np.isfinite(end) else "∞)"
    return f"{left}, {right}"


def simex_plot(
    name: str, lambdas: Vector, means: Vector, curve_lambdas: Vector, curve: Vector, ax: Axes | None = None
) -> Axes:
    """One coefficient as error is added, from the naive fit at `lambdas[0] = 0`, and its extrapolant from -1 on."""
    ax = axes(ax)
    lambdas, means, grid, curve = map(np.asarray, (lambdas, means, curve_lambdas, curve))
    zero = int(np.searchsorted(grid, 0))
    ax.plot(grid[zero:], curve[zero:], color=MAIN)
    ax.plot(grid[: zero + 1], curve[: zero + 1], color=MAIN, linestyle="--")
    ax.plot(grid[0], curve[0], "D", color=ACCENT, markersize=7, label=f"Corrected: {curve[0]:.4g}")
    ax.plot(lambdas[0], means[0], "s", color=GREY, markersize=7, label=f"Naive: {means[0]:.4g}")
    ax.plot(lambdas[1:], means[1:], "o", color=MAIN, label="With more error")
    return finish(
        ax, "SIMEX extrapolation", "Added error λ (at -1 there is none)", f"Coefficient of {plot_text(name, 24)}"
    )
