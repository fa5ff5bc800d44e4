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


# A BLAS shares a larger product among its threads. On a cache-sized block that gains nothing, and where
# the cores are busy each hand-over waits for a time slice, which can slow a fit twentyfold.
_ONE_THREAD = 2**18
_LEAST_PIECE = 128


def _pieces(block: Matrix, height: int) -> Any:
    """The block cut along its length into a stack that BLAS multiplies on one thread; None if it is too tall."""
    length = 1 << (_ONE_THREAD // max(1, height * len(block))).bit_length() >> 1
    if length < _LEAST_PIECE or block.shape[1] <= length or block.shape[1] % length:
        return None
    return block.reshape(len(block), -1, length).transpose(1, 0, 2)


def block_times(left: Matrix, block: Matrix) -> Matrix:
    """`left @ block`, for a block that is far longer than tall."""
    pieces = _pieces(block, len(left))
    if pieces is None or not len(left):
        return left @ block
    result = np.empty((len(left), block.shape[1]))
    np.matmul(left, pieces, out=result.reshape(len(left), len(pieces), -1).transpose(1, 0, 2))
    return result


def block_gram(block: Matrix) -> Matrix:
    """`block @ block.T`, for a block that is far longer than tall."""
    pieces = _pieces(block, len(block)) if len(block) else None
    return block @ block.T if pieces is None else np.matmul(pieces, pieces.transpose(0, 2, 1)).sum(axis=0)


def inner(a: Vector, b: Vector) -> float:
    """`a @ b`, on one thread."""
    return float(np.einsum("i,i->", a, b))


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
