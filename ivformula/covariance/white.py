"""Covariances that are robust to heteroskedasticity: White (1980), and MacKinnon and White (1985)."""

from __future__ import annotations

import numpy as np

from ivformula.covariance.base import Covariance, Regression
from ivformula.design.source import Part
from ivformula.errors import DataError, counted, listing
from ivformula.linalg.arrays import Matrix, Vector
from ivformula.linalg.scores import ScorePairs, outer_sum

ALMOST_ONE = 1 - 1e-8
_PURPOSE = "a robust covariance"
_POWERS = {"HC2": 0.5, "HC3": 1.0}
_CHEAP_CELLS = 5e7


def leverages(part: Part, second_stage: Matrix) -> Vector:
    """The diagonal of the second stage's hat matrix, absorbed effects included."""
    own = part.columns.row_squares(second_stage)
    return own if part.absorber is None else own + part.absorber.leverages()


def _fitted_exactly(part: Part, exact: np.typing.NDArray[np.bool_]) -> str:
    rows = f"{counted(int(exact.sum()), 'row')} (labelled {listing(part.sample.index[exact], 4)})"
    return f"The leverage is one in {rows}: the model fits such a row exactly, as when a dummy marks it alone."


class White(Covariance):
    @property
    def kind(self) -> str:
        return ("HC1" if self.small else "HC0") if self.choice.kind == "robust" else self.choice.kind

    @property
    def label(self) -> str:
        return f"robust to heteroskedasticity ({self.kind})"

    def plain(self, pairs: ScorePairs) -> Matrix:
        total: Matrix = self.design.source.total(_PURPOSE, lambda part: outer_sum(part.columns, pairs))
        return total

    def meat(self, pairs: ScorePairs, regression: Regression) -> Matrix:
        kind = self.kind
        if kind not in _POWERS:
            return self.plain(pairs) * (self.inflation(regression) if kind == "HC1" else 1)
        second_stage = regression.second_stage

        def of_part(part: Part) -> Matrix:
            h = leverages(part, second_stage)
            if (h > ALMOST_ONE).any():
                cause = _fitted_exactly(part, h > ALMOST_ONE)
                raise DataError(f"{cause} {kind} divides by one less the leverage. Use HC1, or drop those rows.")
            return outer_sum(part.columns, pairs, (1 - h) ** -_POWERS[kind])

        total: Matrix = self.design.source.total(_PURPOSE, of_part)
        return total

    def notes(self, regression: Regression) -> list[str]:
        design = self.design
        if self.kind in _POWERS or not design.source.in_memory or design.nobs * regression.rank > _CHEAP_CELLS:
            return []
        part = design.source.local(_PURPOSE)
        exact = part.columns.row_squares(regression.second_stage) > ALMOST_ONE
        if not exact.any():
            return []
        return [f"{_fitted_exactly(part, exact)} A coefficient that rests on it gets too small a standard error."]
