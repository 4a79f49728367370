"""Large dense products and Cholesky factors in tiles, with a checkpoint before each.

A single call of BLAS or LAPACK cannot be interrupted, and a whole copy of a large matrix may not fit.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from conicsp.jit import Array
from conicsp.parallel.checkpoints import checkpoint

_TILE = 512  # rows: enough for the full speed of BLAS


def strips(start: int, end: int) -> Iterator[slice]:
    """The ranges of the tiles from `start` to `end`."""
    for first in range(start, end, _TILE):
        checkpoint()
        yield slice(first, min(first + _TILE, end))


def add_square(K: Array, A: Array, weights: Array | float) -> None:
    """K += Aᵀ diag(weights) A."""
    for rows in strips(0, len(K)):
        weighted = A[:, rows].T * weights
        for columns in strips(0, rows.stop):
            product = weighted @ A[:, columns]
            K[rows, columns] += product
            if columns != rows:
                K[columns, rows] += product.T


def eliminate(K: Array, L: Array, shift: float, noise: float) -> None:
    """Put the first columns of K's Cholesky factor in L, which must be zero above its diagonal.

    Each pivot gets `shift`, and `noise` times the size of its entry of K. The noise is raised until there is
    a factor. If there is none, L is NaN.
    """
    pivots = L.shape[1]
    while noise < 1:
        if _try_cholesky(K, L, shift + noise * abs(K.diagonal()[:pivots])):
            return
        noise *= 100
    L.fill(np.nan)


def _try_cholesky(K: Array, L: Array, shifts: Array) -> bool:
    """Left-looking: Lᵢⱼ Lⱼⱼᵀ = Kᵢⱼ − Σ Lᵢₖ Lⱼₖᵀ over the tiles k < j. It reads K's upper triangle."""

    def remainder(i: slice, j: slice) -> Array:
        return K[j, i] - L[j, : j.start] @ L[i, : j.start].T if j.start else K[j, i].copy()

    for j in strips(0, len(shifts)):
        square = remainder(j, j)
        square.flat[:: len(square) + 1] += shifts[j]
        diagonal, failed = dpotrf(square.T, lower=True, overwrite_a=True)
        if failed:
            return False
        L[j, j] = diagonal
        for i in strips(j.stop, len(K)):
            L[i, j] = solve_triangular(diagonal, remainder(i, j), lower=True, check_finite=False).T
    return True
