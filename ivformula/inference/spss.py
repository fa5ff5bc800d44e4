"""The figures that SPSS's 2SLS procedure reports beside its ANOVA table."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ivformula.inference.analysis import Analysis
from ivformula.inference.goodness import anova_table
from ivformula.linalg.arrays import Matrix


@dataclass(frozen=True)
class ModelSummary:
    multiple_r: float
    r_square: float
    adjusted: float
    standard_error: float


def model_summary(analysis: Analysis) -> ModelSummary:
    """R Square is the regression's share of the ANOVA table's total, so it lies between 0 and 1."""
    table = anova_table(analysis.estimate)
    (explained, _, total), (_, df_resid, df_total) = table["sum_sq"], table["df"]
    share = explained / total if total else math.nan
    return ModelSummary(
        math.sqrt(share), share, 1 - (1 - share) * df_total / df_resid, math.sqrt(analysis.error_variance)
    )


def coefficient_correlations(analysis: Analysis) -> Matrix:
    errors = analysis.variance.standard_errors
    with np.errstate(divide="ignore", invalid="ignore"):
        return analysis.variance.matrix / np.outer(errors, errors)
