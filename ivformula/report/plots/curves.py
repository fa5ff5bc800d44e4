"""Plots of a curve: p-values over the values of a coefficient, and the SIMEX extrapolation."""

from __future__ import annotations

import numpy as np

from ivformula.inference.confidence_set import ConfidenceSet
from ivformula.linalg.arrays import Vector
from ivformula.report.escaping import plot_text
from ivformula.report.plots.canvas import ACCENT, GREY, MAIN, Axes, axes, finish, level


def pvalue_plot(
    test: str, found: ConfidenceSet, values: Vector, pvalues: Vector, wald: Vector, ax: Axes | None = None
) -> Axes:
    """A test's p-value at each value of a coefficient, and its confidence set, beside those of the usual t test."""
    ax = axes(ax)
    low, high = values[0], values[-1]
    ax.plot(values, pvalues, color=MAIN, label=f"{test} test", zorder=3)
    ax.plot(values, wald, color=ACCENT, linestyle="--", linewidth=1.2, label="Usual t test")
    ax.axhline(found.alpha, color=GREY, linewidth=1, linestyle=":")
    for start, end in found.intervals:
        if start < high and end > low:
            ax.axvspan(max(start, low), min(end, high), color=MAIN, alpha=0.13, linewidth=0)
    ax.set(xlim=(low, high), ylim=(0, 1.03))
    title = f"{level(found.alpha)} {test} set: {found.figures(3).replace('inf', '∞')}"
    return finish(ax, title, f"Coefficient of {plot_text(found.regressor)}", "p-value")


def simex_plot(
    name: str, lambdas: Vector, means: Vector, curve_lambdas: Vector, curve: Vector, ax: Axes | None = None
) -> Axes:
    """One coefficient as error is added, from the naive fit at `lambdas[0] = 0`, and its extrapolant from -1 on."""
    ax = axes(ax)
    zero = int(np.searchsorted(curve_lambdas, 0))
    ax.plot(curve_lambdas[zero:], curve[zero:], color=MAIN)
    ax.plot(curve_lambdas[: zero + 1], curve[: zero + 1], color=MAIN, linestyle="--")
    ax.plot(curve_lambdas[0], curve[0], "D", color=ACCENT, markersize=7, label=f"Corrected: {curve[0]:.4g}")
    ax.plot(lambdas[0], means[0], "s", color=GREY, markersize=7, label=f"Naive: {means[0]:.4g}")
    ax.plot(lambdas[1:], means[1:], "o", color=MAIN, label="With more error")
    across = "Added error λ (at −1 no error is left)"
    return finish(ax, "SIMEX extrapolation", across, f"Coefficient of {plot_text(name, 24)}")
