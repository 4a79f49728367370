"""Small positive semidefinite cones, on lanes. Vectors are `svec` forms, and U ∘ V = (UV + VU) / 2."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from conicsp.lanes import WIDTH, Array, Indices, any_greater, empty, helper, in_lanes, kernel, where_greater
from conicsp.lanes.small import cholesky, jacobi

_ROOT2 = math.sqrt(2)
_FULL_ACCURACY = 1e-15
_VALUES_ONLY = 1e-11  # an eigenvalue's error is at most this, and usually its square


class SemidefiniteLayout:
    """G maps V to FᵀVF, and is stored as each cone's F by rows. It makes λ diagonal."""

    barrier_weight = 1.0

    def __init__(self, orders: Sequence[int]) -> None:
        self.orders = np.array(orders, dtype=np.int64)
        sizes = np.stack([self.orders * (self.orders + 1) // 2, self.orders**2, self.orders], axis=1)
        ends = np.cumsum(sizes, axis=0)
        # A line for each cone: its order, and where its rows, its F and its eigenvalues start.
        self.table = np.column_stack([self.orders, ends - sizes])
        self.rows, self.scaling_rows, self.rank = (int(total) for total in sizes.sum(axis=0))
        # For each row, the eigenvalues that go with its matrix row and its matrix column.
        pairs = [np.array(np.tril_indices(order)) + first for order, _, _, first in self.table]
        self._row, self._column = np.concatenate([np.zeros((2, 0), dtype=np.int64), *pairs], axis=1)
        self._diagonal = np.flatnonzero(self._row == self._column)

    def identity(self) -> Array:
        return (self._row == self._column).astype(float)

    def divide(self, lam: Array, v: Array, out: Array) -> None:
        half = lam[self._diagonal] / 2
        np.divide(v, half[self._row] + half[self._column], out)


class SemidefiniteCones(SemidefiniteLayout):
    def _scratch(self) -> Array:
        order = int(self.orders.max())
        return empty(3, order, order * WIDTH)

    def product(self, u: Array, v: Array, out: Array) -> None:
        _product(self.table, u, v, out, self._scratch())

    def nesterov_todd(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        lam.fill(0.0)
        _nesterov_todd(self.table, s, z, G, lam, self._scratch())

    def scale(self, G: Array, v: Array, transpose: bool, out: Array) -> None:
        _scale(self.table, G, v, transpose, out, self._scratch())

    def raise_rate(self, u: Array, du: Array, rate: Array) -> None:
        _raise_rate(self.table, u, du, rate, self._scratch())

    def decompose(self, u: Array) -> tuple[Array, Array]:
        eigenvalues, frame = empty(self.rank, u.shape[1]), empty(self.scaling_rows, u.shape[1])
        _decompose(self.table, u, eigenvalues, frame, self._scratch())
        return eigenvalues, frame

    def compose(self, eigenvalues: Array, frame: Array, out: Array) -> None:
        diagonal = np.zeros_like(out)
        diagonal[self._diagonal] = eigenvalues
        self.scale(frame, diagonal, True, out)


@helper
def _unpack(v: Any, n: int, X: Any) -> None:
    row = 0
    for j in range(n):
        for i in range(j):
            X[i, j] = X[j, i] = v[row + i] * (1 / _ROOT2)
        X[j, j] = v[row + j]
        row += j + 1


@helper
def congruence(F: Any, n: int, v: Any, out: Any, X: Any, Y: Any) -> None:
    """svec(FᵀVF) for one cone, with X and Y as scratch. `out` may be `v`."""
    _unpack(v, n, X)
    for j in range(n):
        for i in range(n):
            total = X[i, 0] * F[0, j]
            for k in range(1, n):
                total += X[i, k] * F[k, j]
            Y[j, i] = total
    row = 0
    for j in range(n):
        for i in range(j + 1):
            total = Y[j, 0] * F[0, i]
            for k in range(1, n):
                total += Y[j, k] * F[k, i]
            out[row + i] = total * (_ROOT2 if i < j else 1.0)
        row += j + 1


@kernel
def _scale(
    table: Indices, scaling: Array, vectors: Array, transpose: bool, result: Array, room: Array
) -> None:
    G, v, out, scratch = in_lanes(scaling), in_lanes(vectors), in_lanes(result), in_lanes(room)
    F = scratch[2]
    for cone in range(len(table)):
        n, row, first = table[cone, 0], table[cone, 1], table[cone, 2]
        down, across = (1, n) if transpose else (n, 1)
        for b in range(v.shape[1]):
            for i in range(n):
                for j in range(n):
                    F[i, j] = G[first + i * down + j * across, b]
            congruence(F, n, v[row:, b], out[row:, b], scratch[0], scratch[1])


@kernel
def _product(table: Indices, left: Array, right: Array, result: Array, room: Array) -> None:
    u, v, out, scratch = in_lanes(left), in_lanes(right), in_lanes(result), in_lanes(room)
    U, V = scratch[0], scratch[1]
    for cone in range(len(table)):
        for b in range(u.shape[1]):
            n, row = table[cone, 0], table[cone, 1]
            _unpack(u[row:, b], n, U)
            _unpack(v[row:, b], n, V)
            for j in range(n):
                for i in range(j + 1):
                    total = 0.0
                    for k in range(n):
                        total += U[i, k] * V[j, k] + V[i, k] * U[j, k]
                    out[row + i, b] = total * (_ROOT2 / 2 if i < j else 0.5)
                row += j + 1


@kernel
def _nesterov_todd(
    table: Indices, slack: Array, multiplier: Array, scaling: Array, scaled: Array, room: Array
) -> None:
    """With S = LLᵀ, Z = RRᵀ and (LᵀR)ᵀ(LᵀR) = UΛ²Uᵀ, F = R U Λ^-½. Nothing is inverted."""
    s, z, G, lam = in_lanes(slack), in_lanes(multiplier), in_lanes(scaling), in_lanes(scaled)
    scratch = in_lanes(room)
    L, R, M = scratch[0], scratch[1], scratch[2]
    for cone in range(len(table)):
        n, row, first = table[cone, 0], table[cone, 1], table[cone, 2]
        for b in range(s.shape[1]):
            _unpack(s[row:, b], n, L)
            _unpack(z[row:, b], n, R)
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
                    R[i, j] = 0.0
            jacobi(gram, R, n, n, _FULL_ACCURACY)
            for j in range(n):
                eigenvalue = math.sqrt(gram[j, j])
                lam[row + j * (j + 3) // 2, b] = eigenvalue
                unit = 1 / math.sqrt(eigenvalue)
                for i in range(n):
                    G[first + i * n + j, b] = R[i, j] * unit


@kernel
def _raise_rate(table: Indices, point: Array, direction: Array, result: Array, room: Array) -> None:
    """Minus the smallest eigenvalue of L⁻¹ dU L⁻ᵀ, with U = LLᵀ."""
    u, du, rate, scratch = in_lanes(point), in_lanes(direction), in_lanes(result), in_lanes(room)
    L, D, trial = scratch[0], scratch[1], scratch[2]
    for cone in range(len(table)):
        n, row = table[cone, 0], table[cone, 1]
        for b in range(u.shape[1]):
            _unpack(u[row:, b], n, L)
            _unpack(du[row:, b], n, D)
            # Usually something else has already set a shorter step, and one Cholesky factor shows that.
            slot = min(b, len(rate) - 1)
            for i in range(n):
                for j in range(i + 1):
                    trial[i, j] = rate[slot] * L[i, j] + D[i, j]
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
                rate[slot] = max(rate[slot], -D[i, i])


@kernel
def _decompose(table: Indices, vectors: Array, values: Array, frames: Array, room: Array) -> None:
    u, eigenvalues, frame, scratch = in_lanes(vectors), in_lanes(values), in_lanes(frames), in_lanes(room)
    U, V = scratch[0], scratch[1]
    for cone in range(len(table)):
        n, row, first, first_value = table[cone, 0], table[cone, 1], table[cone, 2], table[cone, 3]
        for b in range(u.shape[1]):
            _unpack(u[row:, b], n, U)
            for i in range(n):
                for j in range(n):
                    V[i, j] = 1.0 if i == j else 0.0
            jacobi(U, V, n, n, _FULL_ACCURACY)
            for i in range(n):
                eigenvalues[first_value + i, b] = U[i, i]
                for j in range(n):
                    frame[first + i * n + j, b] = V[i, j]
