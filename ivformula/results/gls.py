"""The fit of an equation by generalised least squares."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from ivformula.estimators.gls.estimate import GLSEstimate
from ivformula.results.fit import Fit
from ivformula.results.iv import IVFit


class GLSFit(Fit):
    """A fit whose errors have a variance function or a correlation structure."""

    @property
    def variance_params(self) -> pd.Series:
        """The parameters of the variance function."""
        return pd.Series(cast(GLSEstimate, self._analysis.estimate).variance_params, dtype=float)

    @property
    def variances(self) -> pd.Series:
        """Each row's variance up to scale: the error variance is `sigma**2` times this."""
        weights = self._analysis.design.source.local("variances").weights
        return self._analysis.by_row(np.ones(self.nobs) if weights is None else 1 / weights)


class IVGLSFit(GLSFit, IVFit):
    """A GLS fit with instruments."""
