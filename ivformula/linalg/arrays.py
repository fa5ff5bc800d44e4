"""Names for array types, and LAPACK's small kernels without the wrappers' checks."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Codes: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def triangle(matrix: Matrix) -> Matrix:
    """The square upper triangle R of a QR factorisation, so that R'R = matrix' matrix."""
    rows, width = matrix.shape
    result = np.zeros((width, width))
    if rows and width:
        packed = lapack.dgeqrf(matrix, lwork=64 * width)[0]
        for j in range(min(rows, width)):
            result[j, j:] = packed[j, j:]
    return result


def solve_upper(upper: Matrix, right: Matrix, *, transposed: bool = False) -> Matrix:
    """The solution of `upper @ x = right`, or of `upper.T @ x = right`."""
    if not right.size:
        return np.zeros(right.shape)
    solution: Matrix
    solution, info = lapack.dtrtrs(upper, right, trans=int(transposed))
    if info:
        raise np.linalg.LinAlgError("singular triangular matrix")
    return solution


def invert_upper(upper: Matrix) -> Matrix:
    if not upper.size:
        return upper
    inverse: Matrix
    inverse, info = lapack.dtrtri(upper)
    if info:
        raise np.linalg.LinAlgError("singular triangular matrix")
    return inverse


def column_norms(matrix: Matrix) -> Vector:
    norms: Vector = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return norms


def is_positive_definite(symmetric: Matrix, tolerance: float = 1e-10) -> bool:
    """Whether the least eigenvalue is clearly above zero, beside the greatest. Scale the matrix first."""
    if not np.isfinite(symmetric).all():
        return False
    eigenvalues = np.linalg.eigvalsh(symmetric)
    return bool(eigenvalues[0] > tolerance * abs(eigenvalues[-1]))
