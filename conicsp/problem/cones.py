"""The four cones, and the vector form of a symmetric matrix."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from conicsp.problem.arrays import whole_number
from conicsp.problem.errors import ProblemError


@dataclass(frozen=True)
class _SizedByRows:
    rows: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", whole_number(self.rows, f"the rows of {type(self).__name__}"))


@dataclass(frozen=True)
class Zero(_SizedByRows):
    """Equalities: `s = 0`."""


@dataclass(frozen=True)
class Nonnegative(_SizedByRows):
    """Inequalities: `s ≥ 0`."""


@dataclass(frozen=True)
class SecondOrder(_SizedByRows):
    """One second-order cone: `s[0] ≥ ‖s[1:]‖`."""


@dataclass(frozen=True)
class PSD:
    """One semidefinite cone: `smat(s)`, of the given order, is positive semidefinite."""

    order: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", whole_number(self.order, "the order of PSD"))

    @property
    def rows(self) -> int:
        return self.order * (self.order + 1) // 2


Cone = Zero | Nonnegative | SecondOrder | PSD


def svec(matrix: ArrayLike) -> np.ndarray:
    """The upper triangle by columns, off-diagonals times √2, so that `svec(A) @ svec(B) = trace(AB)`.

    Leading axes are kept. A matrix that is not symmetric stands for its symmetric part.
    """
    matrix = _real(matrix, "svec")
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise ProblemError(f"svec takes square matrices, not shape {matrix.shape}")
    column, row = np.tril_indices(matrix.shape[-1])
    return (matrix[..., row, column] + matrix[..., column, row]) * np.where(
        row == column, 0.5, math.sqrt(0.5)
    )


def smat(vector: ArrayLike) -> np.ndarray:
    """The symmetric matrix whose `svec` is `vector`. Leading axes are kept."""
    vector = _real(vector, "smat")
    order = math.isqrt(2 * vector.shape[-1]) if vector.ndim else 0
    if vector.shape[-1:] != (PSD(order).rows,):
        raise ProblemError(f"smat takes vectors of length n(n + 1)/2, not shape {vector.shape}")
    column, row = np.tril_indices(order)
    matrix = np.empty((*vector.shape[:-1], order, order))
    matrix[..., row, column] = matrix[..., column, row] = vector / np.where(row == column, 1, math.sqrt(2))
    return matrix


def _real(value: ArrayLike, function: str) -> np.ndarray:
    value = sp.coo_array(value).toarray() if sp.issparse(value) else value
    if np.iscomplexobj(value):
        raise ProblemError(f"{function} takes real numbers, not complex ones")
    return np.asarray(value, dtype=np.float64)
