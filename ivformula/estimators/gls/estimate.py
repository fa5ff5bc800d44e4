"""What a GLS estimator returns: an estimate, and the structure of its errors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ivformula.estimators.estimate import Estimate
from ivformula.linalg.arrays import Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class GLSEstimate(Estimate):
    variances: Vector | None = None
    variance_params: Mapping[str, float] = field(default_factory=dict)
