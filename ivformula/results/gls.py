"""The fit of an equation by generalised least squares."""

from __future__ import annotations

from ivformula.results.fit import Fit
from ivformula.results.iv import IVFit


class GLSFit(Fit):
    """A fit whose errors have a variance function or a correlation structure."""


class IVGLSFit(GLSFit, IVFit):
    """A GLS fit with instruments."""
