"""The fit of one equation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import pandas as pd

from ivformula.inference import heteroskedasticity, prediction
from ivformula.inference.outcome import TestResult
from ivformula.results.options import option_node
from ivformula.results.presentation import Presentation
from ivformula.syntax.choices import read_vcov


class Fit(Presentation):
    """A fitted equation. It cannot be changed, and later changes to the data do not reach it."""

    def with_vcov(self, vcov: Any) -> Self:
        """The same estimates under another covariance, such as "HC1" or "cluster(state)"."""
        node = option_node("vcov", "classical" if vcov is None else vcov)
        analysis = self._analysis.under(read_vcov(node))
        analysis = replace(analysis, spec=analysis.spec and replace(analysis.spec, vcov=node))
        _ = analysis.variance  # so that a covariance that cannot be computed fails here
        return type(self)(analysis)

    def predict(self, new: Any = None) -> pd.Series:
        """A value for each row of `new`, NaN where a regressor is missing. With no data, the fitted values."""
        return self.fittedvalues if new is None else prediction.predict(self._analysis, new)

    def breusch_pagan(self, formula: str | None = None, *, studentize: bool = True) -> TestResult:
        """The test that the error variance does not depend on the regressors, or on those of a formula `~ a + b`."""
        variables = None if formula is None else option_node("formula", formula)
        return heteroskedasticity.breusch_pagan(self._analysis, variables, studentize)
