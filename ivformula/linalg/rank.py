"""Which columns are combinations of earlier ones, by R's rule."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ivformula.linalg.arrays import Mask, Matrix, Vector, column_norms

_PANEL = 64


def clearly_independent(upper: Matrix, lengths: Vector, tolerance: float) -> bool:
    """Whether, in any order, each column of a triangle keeps more than `tolerance` of its given length."""
    if not upper.size:
        return True
    if not lengths.min() > 0:
        return False
    inverse, info = lapack.dtrtri(upper / lengths)
    # What all the other columns leave of a column is the reciprocal of the length of its row in the inverse.
    with np.errstate(over="ignore", invalid="ignore"):
        return not info and bool(column_norms(inverse.T).max() * tolerance < 0.1)


def independent_columns(matrix: Matrix, lengths: Vector, tolerance: float) -> tuple[Mask, Matrix]:
    """Keep each column of which the earlier kept ones leave at least `tolerance` of its given length.

    Returns which are kept, and an orthonormal basis of them.
    """
    kept = np.zeros(matrix.shape[1], dtype=bool)
    basis, rank = np.empty((len(matrix), min(matrix.shape)), order="F"), 0
    for start in range(0, matrix.shape[1], _PANEL):
        first = rank
        for j, column in enumerate(remainder(matrix[:, start : start + _PANEL], basis[:, :rank]).T, start):
            left = remainder(column, basis[:, first:rank])
            length = np.linalg.norm(left)
            if length > tolerance * lengths[j] > 0 and rank < basis.shape[1]:
                left = remainder(left, basis[:, :rank]) if length < 0.01 * np.linalg.norm(column) else left
                basis[:, rank], kept[j] = left / np.linalg.norm(left), True
                rank += 1
    return kept, basis[:, :rank]


def remainder(columns: Matrix, basis: Matrix) -> Matrix:
    """What an orthonormal basis leaves of some columns. Projecting twice removes the rounding of once."""
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns
