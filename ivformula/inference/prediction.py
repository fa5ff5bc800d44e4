"""Predictions for new rows."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ivformula.design.newdata import new_rows
from ivformula.inference.analysis import Analysis


def predict(analysis: Analysis, data: Any) -> pd.Series:
    """`Xb`, with any offset and absorbed effects."""
    design, response = analysis.design, analysis.equation.roles.response
    new = new_rows(design, analysis.equation.roles, data)
    slopes = -analysis.estimate.residual
    slopes[response] = 0
    values = new.columns.combine(slopes) + (0 if new.offset is None else new.offset)
    if design.effects is not None and len(values):
        from ivformula.design.effects import effects_for

        part = design.source.local("predictions")
        assert part.absorber is not None
        values += effects_for(
            design.effects, part.absorber, part.observed.combine(analysis.estimate.residual), new.sample
        )
    return new.spread(values)
