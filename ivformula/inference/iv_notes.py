"""Notes in plain words on an IV fit: when its instruments, or the need for them, are in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ivformula.covariance.base import Supplied
from ivformula.inference.analysis import Analysis
from ivformula.inference.diagnostics import Diagnostics

_WEAK = 10  # Staiger and Stock's (1997) rule of thumb
_STRONG = 30
_MANY_INSTRUMENTS = 10
_VERY_MANY_ROWS = 10_000


def instrument_notes(analysis: Analysis, diagnostics: Diagnostics) -> Iterator[str]:
    equation, covariance = analysis.equation, analysis.covariance
    if not len(equation.endogenous):
        yield "No regressor is endogenous: each is among the instruments, so this fit is OLS."
        return
    for name, test in diagnostics.partial_f.items():
        if math.isnan(test.statistic):
            yield f"The strength of the instruments for {name} cannot be tested. {test.reason}"
        elif test.statistic < _WEAK:
            yield f"The instruments for {name} are weak (first-stage F = {test.statistic:.3g}), so its interval is not reliable."
    least = min(test.statistic for test in diagnostics.partial_f.values())
    if least < _STRONG and equation.overidentification < 2:
        lacking = "variance" if equation.overidentification else "mean"
        yield f"With so few instruments the 2SLS estimate has no {lacking}: unless they are strong, wild values occur."
    if least < _STRONG and equation.overidentification >= _MANY_INSTRUMENTS:
        yield f'With {len(equation.excluded)} instruments, 2SLS drifts towards OLS. Compare method="liml".'
    if diagnostics.sargan.pvalue < 0.05:
        trifles = (
            " With this many rows it also rejects over trifles." if analysis.design.nobs >= _VERY_MANY_ROWS else ""
        )
        yield f"Sargan's test rejects: the instruments disagree, so at least one may be invalid.{trifles}"
    if equation.overidentification and not covariance.classical:
        yield "Sargan's test assumes classical errors."
    if isinstance(covariance, Supplied) and not callable(covariance.choice.supplied):
        yield "The diagnostics assume classical errors, since the supplied matrix covers the coefficients only."
    if diagnostics.wu_hausman.pvalue > 0.1 and least >= _WEAK:
        yield "The Wu-Hausman test finds no need for IV: OLS gives a similar answer, more precisely."
