"""Positive semidefinite cones. Vectors are `svec` forms, and U ∘ V = (UV + VU) / 2.

Small cones run on the lanes. The helpers leave the others to `large_semidefinite`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from conicsp.cones import large_semidefinite
from conicsp.cones.kind import FIRST_EIGENVALUE, FIRST_NUMBER, FIRST_ROW, RANK, TRANSPOSED, JordanKind
from conicsp.jit import WIDTH, Array, Indices, any_greater, empty, helper, in_lanes, in_python, where_greater
from conicsp.jit.compiler import inlined
from conicsp.jit.vector import TILE
from conicsp.jit.view import in_strips
from conicsp.linalg.small import cholesky, jacobi
from conicsp.problem import PSD

_ROOT2 = math.sqrt(2)
_FULL_ACCURACY = 1e-15
_VALUES_ONLY = 1e-11  # an eigenvalue's error is at most this, and usually its square
# The largest orders at which Jacobi sweeps beat LAPACK, with the lanes full and nearly empty.
_JACOBI_ORDER_FULL, _JACOBI_ORDER_SPARE = 32, 14
_CALLS_FOR_A_COLUMN = 6e4  # from Python in `add_gram`, in vector multiply-adds


class _Argument(NamedTuple):
    table: Indices
    small: int  # how many of the cones run on lanes; they come first
    live: int  # lanes that may hold a real node
    scratch: Array
    large_scratch: Array


class SemidefiniteCones(JordanKind):
    """G maps V to FᵀVF, and is stored as F by rows. It makes λ diagonal. A cone's rank is its order."""

    cone = PSD
    forms_gram = True

    def __init__(self, cones: Sequence[PSD], nodes: int, start: Indices) -> None:
        super().__init__(cones, nodes, start)
        limit = _JACOBI_ORDER_FULL if nodes >= WIDTH else _JACOBI_ORDER_SPARE
        self._small, self._live = sum(cone.order <= limit for cone in cones), min(int(nodes), WIDTH)
        self._large = large_semidefinite.LargeCones(self.table[self._small :], nodes)

    @staticmethod
    def sizes(cone: PSD) -> tuple[int, int, int]:
        return cone.rows, cone.order**2, cone.order

    @staticmethod
    def sort_key(cone: PSD) -> int:
        return cone.order

    def central_point(self) -> Array:
        return np.concatenate([np.zeros(0), *(cone._interior_direction() for cone in self.cones)])

    def argument(self) -> _Argument:
        n = int(self.table[: self._small, RANK].max(initial=1))
        return _Argument(self.table, self._small, self._live, empty(3, n, n * WIDTH), self._large.scratch())

    def strip_argument(self, table: Indices) -> tuple[Indices, Array, Array]:
        n = int(table[:, RANK].max(initial=0))
        return table, empty(n, n * WIDTH), empty(2, n, n * TILE * WIDTH)

    def _in_lapack(self, function: Callable[..., None], *arguments: Any) -> None:
        if len(self._large.table):
            in_python(function, *arguments)

    def finish_scaling(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        self._in_lapack(self._large.scaling, s, z, G, lam)

    def finish_steps(self, lam: Array, directions: Sequence[Array], inverse_steps: Array) -> None:
        self._in_lapack(self._large.limit_step, lam, directions, inverse_steps)

    def finish_decompose(self, u: Array, eigenvalues: Array, frame: Array) -> None:
        self._in_lapack(self._large.decompose, u, eigenvalues, frame)

    def finish_determinant_factors(self, u: Array, out: Array) -> None:
        self._in_lapack(self._large.determinant_factors, u, out)

    @property
    def block_cost(self) -> float:
        return float(np.sum(self.table[:, RANK] ** 3.0))

    def add_gram(self, K: Array, A: sp.csr_array, G: Array) -> None:
        for rows, numbers, n, row, first, _ in self.table:
            large_semidefinite.add_gram(K, A[row : row + rows], G[first : first + numbers].reshape(n, n))

    def gram_cost(self, row: Indices, column: Indices) -> float:
        cost = 0.0
        for rows, _, n, first_row, _, _ in self.table:
            low, high = np.searchsorted(row, [first_row, first_row + rows])
            counts = np.unique(column[low:high], return_counts=True)[1]
            products = n**2 * (np.minimum(counts, 2 * n) / WIDTH + 1)
            cost += np.sum(_CALLS_FOR_A_COLUMN + products + 4 * (high - low))
        return cost


@helper
def _unpack(v: Any, n: int, X: Any) -> None:
    row = 0
    for j in range(n):
        for i in range(j):
            X[i, j] = X[j, i] = v[row + i] * (1 / _ROOT2)
        X[j, j] = v[row + j]
        row += j + 1


@helper
def _two_sums(x: Any, F: Any, i: int, j: int, n: int) -> tuple[Any, Any]:
    """Entries i and j of Fᵀx."""
    first, second = x[0] * F[0, i], x[0] * F[0, j]
    for k in range(1, n):
        first += x[k] * F[k, i]
        second += x[k] * F[k, j]
    return first, second


@helper
def _congruence(F: Any, n: int, v: Any, out: Any, X: Any, Y: Any) -> None:
    """svec(FᵀVF) for one cone, with X and Y as scratch. `out` may be `v`.

    Entries are summed two at a time, to share their loads. An odd one out is computed twice.
    """
    _unpack(v, n, X)
    for j in range(0, n, 2):
        twin = min(j + 1, n - 1)
        for i in range(n):
            Y[j, i], Y[twin, i] = _two_sums(X[i], F, j, twin, n)
    row = 0
    for j in range(n):
        for i in range(0, j + 1, 2):
            twin = min(i + 1, j)
            first, second = _two_sums(Y[j], F, i, twin, n)
            out[row + i] = first * (_ROOT2 if i < j else 1.0)
            out[row + twin] = second * (_ROOT2 if twin < j else 1.0)
        row += j + 1


@helper
def scale(at: _Argument, G: Any, v: Any, transpose: bool, out: Any) -> None:
    table = at.table
    matrices = in_lanes(at.scratch)
    F = matrices[2]
    for cone in range(at.small):
        n, row, first = table[cone, RANK], table[cone, FIRST_ROW], table[cone, FIRST_NUMBER]
        down, across = (1, n) if transpose else (n, 1)
        for i in range(n):
            for j in range(n):
                F[i, j] = G[first + i * down + j * across]
        _congruence(F, n, v[row:], out[row:], matrices[0], matrices[1])
    large_semidefinite.scale(table[at.small :], at.live, G, v, transpose, out, at.large_scratch)


@inlined
def scale_strips(at: tuple[Indices, Array, Array], G: Any, A: Any) -> None:
    """Cones of every order run on the lanes here."""
    table, F, halves = at[0], in_lanes(at[1]), in_strips(at[2])
    for cone in range(len(table)):
        n, v, first = table[cone, RANK], A[table[cone, FIRST_ROW] :], table[cone, FIRST_NUMBER]
        for i in range(n):
            for j in range(n):
                F[i, j] = G[first + i * n + j]
        _congruence(F, n, v, v, halves[0], halves[1])


@inlined
def product(at: _Argument, u: Any, v: Any, out: Any) -> None:
    table = at.table
    U, V = in_lanes(at.scratch)[0], in_lanes(at.scratch)[1]
    for cone in range(at.small):
        n, row = table[cone, RANK], table[cone, FIRST_ROW]
        _unpack(u[row:], n, U)
        _unpack(v[row:], n, V)
        for j in range(n):
            for i in range(j + 1):
                total = 0.0
                for k in range(n):
                    total += U[i, k] * V[j, k] + V[i, k] * U[j, k]
                out[row + i] = total * (_ROOT2 / 2 if i < j else 0.5)
            row += j + 1
    large_semidefinite.product(table[at.small :], at.live, u, v, out, at.large_scratch)


@inlined
def divide(at: _Argument, lam: Any, v: Any, out: Any) -> None:
    """λ is diagonal, so entry (i, j) is 2 Vᵢⱼ / (λᵢ + λⱼ)."""
    table = at.table
    for cone in range(len(table)):
        first = row = table[cone, FIRST_ROW]
        for j in range(table[cone, RANK]):
            for i in range(j + 1):
                out[row + i] = 2 * v[row + i] / (lam[first + i * (i + 3) // 2] + lam[row + j])
            row += j + 1


@helper
def scaling(at: _Argument, s: Any, z: Any, G: Any, lam: Any) -> None:
    """With S = LLᵀ, Z = RRᵀ and (LᵀR)ᵀ(LᵀR) = UΛ²Uᵀ, F = R U Λ^-½. Nothing is inverted."""
    table = at.table
    matrices = in_lanes(at.scratch)
    L, R, M = matrices[0], matrices[1], matrices[2]
    for cone in range(at.small):
        n, row, first = table[cone, RANK], table[cone, FIRST_ROW], table[cone, FIRST_NUMBER]
        _unpack(s[row:], n, L)
        _unpack(z[row:], n, R)
        cholesky(L, n)
        cholesky(R, n)
        for j in range(n):
            for i in range(n):
                total = 0.0
                for k in range(max(i, j), n):
                    total += L[k, i] * R[k, j]
                M[j, i] = total
        gram = L
        for j in range(n):
            for i in range(j + 1):
                total = 0.0
                for k in range(n):
                    total += M[i, k] * M[j, k]
                gram[i, j] = gram[j, i] = total
            for i in range(j):
                R[i, j] = lam[row + j * (j + 1) // 2 + i] = 0.0
        jacobi(gram, R, n, n, _FULL_ACCURACY)
        for j in range(n):
            lam[row + j * (j + 3) // 2] = eigenvalue = math.sqrt(gram[j, j])
            unit = 1 / math.sqrt(eigenvalue)
            for i in range(n):
                G[first + i * n + j] = R[i, j] * unit


@helper
def limit_step(at: _Argument, G: Any, u: Any, du: Any, dual: bool, least: Any) -> Any:
    """1 / t is minus the smallest eigenvalue of L⁻¹ dU L⁻ᵀ, with U = LLᵀ."""
    table = at.table
    matrices = in_lanes(at.scratch)
    L, D, trial = matrices[0], matrices[1], matrices[2]
    for cone in range(at.small):
        n, row = table[cone, RANK], table[cone, FIRST_ROW]
        _unpack(u[row:], n, L)
        _unpack(du[row:], n, D)
        # Usually the step is already too short to leave this cone. Then `least` U + dU is definite, which
        # a Cholesky factor shows at a fraction of the cost of the eigenvalues.
        for i in range(n):
            for j in range(i + 1):
                trial[i, j] = least * L[i, j] + D[i, j]
        cholesky(trial, n)
        if not any_greater(where_greater(trial[n - 1, n - 1], 0.0, 0.0, 1.0), 0.0):
            continue
        cholesky(L, n)
        for i in range(n):
            unit = 1 / L[i, i]
            for k in range(i):
                for j in range(n):
                    D[i, j] -= L[i, k] * D[k, j]
            for j in range(n):
                D[i, j] *= unit
            for k in range(i):
                for j in range(n):
                    D[j, i] -= L[i, k] * D[j, k]
            for j in range(n):
                D[j, i] *= unit
        jacobi(D, L, n, 0 * n, _VALUES_ONLY)
        for i in range(n):
            least = max(least, -D[i, i])
    return least


@helper
def determinant_factors(at: _Argument, u: Any, out: Any) -> None:
    table = at.table
    L = in_lanes(at.scratch)[0]
    for cone in range(at.small):
        n = table[cone, RANK]
        _unpack(u[table[cone, FIRST_ROW] :], n, L)
        cholesky(L, n)
        for i in range(n):
            out[table[cone, FIRST_EIGENVALUE] + i] = L[i, i] * L[i, i]


@inlined
def decompose(at: _Argument, u: Any, eigenvalues: Any, frame: Any) -> None:
    """The frame holds the eigenvectors, stored as F is."""
    table = at.table
    U, V = in_lanes(at.scratch)[0], in_lanes(at.scratch)[1]
    for cone in range(at.small):
        n, row = table[cone, RANK], table[cone, FIRST_ROW]
        first, first_value = table[cone, FIRST_NUMBER], table[cone, FIRST_EIGENVALUE]
        _unpack(u[row:], n, U)
        for i in range(n):
            for j in range(n):
                V[i, j] = 1.0 if i == j else 0.0
        jacobi(U, V, n, n, _FULL_ACCURACY)
        for i in range(n):
            eigenvalues[first_value + i] = U[i, i]
            for j in range(n):
                frame[first + i * n + j] = V[i, j]


@inlined
def compose(at: _Argument, eigenvalues: Any, frame: Any, out: Any) -> None:
    """V diag(eigenvalues) Vᵀ."""
    table = at.table
    for cone in range(len(table)):
        row = table[cone, FIRST_ROW]
        for j in range(table[cone, RANK]):
            for i in range(j):
                out[row + i] = 0.0
            out[row + j] = eigenvalues[table[cone, FIRST_EIGENVALUE] + j]
            row += j + 1
    scale(at, frame, out, TRANSPOSED, out)
