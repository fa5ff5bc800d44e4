"""The fit of an equation with instruments."""

from __future__ import annotations

from functools import cached_property

import pandas as pd

from ivformula.inference import diagnostics, stages
from ivformula.inference.iv_notes import instrument_notes
from ivformula.inference.outcome import TestResult
from ivformula.report.document import Grid, Lines
from ivformula.report.summary import test_grid
from ivformula.results.fit import Fit


class IVFit(Fit):
    """A fit with instruments."""

    @property
    def endogenous(self) -> list[str]:
        """The regressors that lie outside the span of the instruments."""
        return list(self._analysis.equation.endogenous.names)

    @property
    def instruments(self) -> list[str]:
        """The excluded instruments."""
        return list(self._analysis.equation.excluded.names)

    @property
    def kappa(self) -> float:
        """The k of a k-class estimator: 1 for 2SLS."""
        return self._analysis.estimate.kappa

    @property
    def finite_moments(self) -> int:
        """How many moments the estimator has: 0 means no mean, 1 a mean but no variance (Kinal 1980)."""
        return self._analysis.equation.overidentification

    @cached_property
    def _first_stages(self) -> dict[str, Fit]:
        return {name: Fit(stage) for name, stage in stages.first_stages(self._analysis).items()}

    @property
    def first_stage(self) -> dict[str, Fit]:
        """For each endogenous regressor, its regression on all the instruments."""
        return dict(self._first_stages)

    @cached_property
    def reduced_form(self) -> Fit:
        """The regression of the response on all the instruments."""
        return Fit(stages.reduced_form(self._analysis))

    @cached_property
    def control_function(self) -> Fit:
        """The regression of the response on the regressors and the first-stage residuals."""
        return Fit(stages.control_function(self._analysis))

    @cached_property
    def _diagnostics(self) -> diagnostics.Diagnostics:
        return diagnostics.diagnose(self._analysis)

    def diagnostics(self) -> pd.DataFrame:
        """AER's table: the partial F of each first stage, Wu-Hausman and Sargan."""
        return diagnostics.table_of(self._diagnostics.rows())

    def wu_hausman(self) -> TestResult:
        """The test that the regressors are exogenous after all, under the fit's covariance."""
        return self._diagnostics.wu_hausman

    def sargan(self) -> TestResult:
        """The test of the over-identifying restrictions. It assumes classical errors."""
        return diagnostics.sargan(self._analysis.equation)

    def _extra_blocks(self) -> list[Grid | Lines]:
        return [*super()._extra_blocks(), *([test_grid(self.diagnostics())] if self.endogenous else [])]

    def _extra_notes(self) -> list[str]:
        return [*instrument_notes(self._analysis, self._diagnostics), *super()._extra_notes()]
