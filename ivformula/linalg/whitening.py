"""Linear maps `L` with `L'L` the inverse of a covariance, so that whitened errors are uncorrelated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ivformula.linalg.arrays import Codes, Matrix, Vector, solve_upper

_LEAST_PIVOT = 1e-13  # the share of a row's variance that the earlier rows must leave
_FEW_ROWS = 2000
_NARROW_BAND = 20


class NotPositiveDefinite(np.linalg.LinAlgError):
    """A covariance has no Cholesky factor."""


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Each error less what its predecessor foretells of it (Prais and Winsten 1954)."""

    previous: Codes  # each row's predecessor; any row for the first of a series
    correlations: Vector  # with the predecessor; zero for the first of a series

    @cached_property
    def _scale(self) -> Vector:
        return 1 / np.sqrt((1 - self.correlations) * (1 + self.correlations))

    def __call__(self, x: Vector) -> Vector:
        result = x.take(self.previous)
        result *= self.correlations
        np.subtract(x, result, out=result)
        result *= self._scale
        return result

    def transposed(self, x: Vector) -> Vector:
        scaled = x * self._scale
        return scaled - np.bincount(self.previous, scaled * self.correlations, len(x))

    @property
    def log_determinant(self) -> float:
        return -2 * float(np.log(self._scale).sum())


@dataclass(frozen=True, eq=False)
class Equicorrelation:
    """Each error less a share of its group's mean (Fuller and Battese 1973). The map is symmetric."""

    codes: Codes
    sizes: Codes
    correlation: float

    @cached_property
    def _of_means(self) -> Vector:
        """The eigenvalue of each group's mean. The others are all `1 - correlation`."""
        return 1 + (self.sizes - 1.0) * self.correlation

    def __call__(self, x: Vector) -> Vector:
        within = (1 - self.correlation) ** -0.5
        taken = np.bincount(self.codes, x) / self.sizes * (within - self._of_means**-0.5)
        result: Vector = within * x - taken.take(self.codes)
        return result

    transposed = __call__

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._of_means).sum() + (len(self.codes) - len(self.sizes)) * np.log1p(-self.correlation))


@dataclass(frozen=True, eq=False)
class DenseCholesky:
    upper: Matrix

    @classmethod
    def of(cls, covariance: Matrix) -> DenseCholesky:
        upper, info = lapack.dpotrf(covariance)
        if info or (upper.diagonal() ** 2 <= _LEAST_PIVOT * covariance.diagonal()).any():
            raise NotPositiveDefinite
        return cls(upper)

    def __call__(self, x: Vector) -> Vector:
        return solve_upper(self.upper, x, transposed=True)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.upper.diagonal()).sum())


@dataclass(frozen=True, eq=False)
class SparseCholesky:
    """`L D L'`, which is what an LU factorisation without pivoting gives for a symmetric matrix."""

    lower: Any
    pivots: Vector
    places: Codes  # where each row stands in the factor

    @classmethod
    def of(cls, covariance: Any) -> SparseCholesky:
        from scipy.sparse.linalg import splu

        # The rows' own order gives the dense factor. It is left only where it could fill the factor in.
        rows, entries = covariance.shape[0], covariance.tocoo()
        band = int(np.abs(entries.row - entries.col).max())
        order = "NATURAL" if rows <= _FEW_ROWS or band * rows <= _NARROW_BAND * entries.nnz else "MMD_AT_PLUS_A"
        try:
            lu = splu(covariance.tocsc(), permc_spec=order, diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            raise NotPositiveDefinite from None
        pivots = lu.U.diagonal()
        if (lu.perm_r != lu.perm_c).any() or (pivots[lu.perm_c] <= _LEAST_PIVOT * covariance.diagonal()).any():
            raise NotPositiveDefinite
        return cls(lu.L.tocsr(), pivots, lu.perm_c.copy())

    def __call__(self, x: Vector) -> Vector:
        from scipy.sparse.linalg import spsolve_triangular

        placed = np.empty(len(x))
        placed[self.places] = x
        solved: Vector = spsolve_triangular(self.lower, placed, unit_diagonal=True) / np.sqrt(self.pivots)
        return solved[self.places]

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum())
