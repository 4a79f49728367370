"""Textbook algorithms on small square matrices of lanes, for use inside kernels.

Each works on the leading n × n corner of its arguments.
"""

import math
from typing import Any

from conicsp.jit.compiler import helper
from conicsp.jit.vector import any_greater, where_greater

_MAX_SWEEPS = 30

_ROUNDING = 1e-15  # of a pivot's terms


@helper
def cholesky(A: Any, n: int) -> None:
    """Overwrite the lower triangle of A with its Cholesky factor; NaN in a lane that has none."""
    for j in range(n):
        for i in range(j, n):
            entry = A[i, j]
            for k in range(j):
                entry -= A[i, k] * A[j, k]
            A[i, j] = math.sqrt(entry) if i == j else entry / A[j, j]


@helper
def jacobi(A: Any, V: Any, n: int, rows_of_V: int, tolerance: float) -> None:
    """Diagonalise the symmetric A by cyclic Jacobi rotations, and multiply V by them from the right.

    Sweeps end when the off-diagonal part is below `tolerance`, relative to the diagonal.
    """
    for _ in range(_MAX_SWEEPS):
        diagonal = off_diagonal = 0.0
        for p in range(n):
            diagonal += A[p, p] * A[p, p]
            for q in range(p):
                off_diagonal += A[p, q] * A[p, q]
        if not any_greater(off_diagonal, tolerance * tolerance * diagonal):
            return
        for p in range(n):
            for q in range(p):
                half, off = 0.5 * (A[q, q] - A[p, p]), A[p, q]
                radius = math.sqrt(half * half + off * off) + 1e-150
                tangent = off / (half + math.copysign(radius, half))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = cosine * tangent
                first, second = A[p, p] - tangent * off, A[q, q] + tangent * off
                for k in range(n):
                    a, b = A[p, k], A[q, k]
                    A[p, k] = A[k, p] = cosine * a - sine * b
                    A[q, k] = A[k, q] = cosine * b + sine * a
                A[p, p], A[q, q], A[p, q], A[q, p] = first, second, 0.0, 0.0
                for k in range(rows_of_V):
                    a, b = V[k, p], V[k, q]
                    V[k, p], V[k, q] = cosine * a - sine * b, cosine * b + sine * a


@helper
def inverse_root_of_pivot(pivot: Any, magnitude: Any, noise: float) -> Any:
    """1 / √pivot, for a pivot that should be positive and was summed from terms of this magnitude.

    Every pivot gains `noise` times that magnitude, which damps the directions that rounding leaves
    undetermined. One that cancelled down to rounding error belongs to a dependent row. Raising it well clear
    of that error leaves the row out instead of amplifying it.
    """
    raised = where_greater(pivot, _ROUNDING * magnitude, pivot, abs(pivot) + 100 * _ROUNDING * magnitude)
    return 1 / math.sqrt(raised + noise * magnitude)
