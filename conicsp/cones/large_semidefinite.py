"""The part of `semidefinite` that goes to BLAS and LAPACK, one node at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicsp.cones.kind import FIRST_NUMBER, FIRST_ROW, RANK
from conicsp.jit import WIDTH, Array, Indices, helper, plain
from conicsp.jit.view import one_lane
from conicsp.linalg.blas import times_transposed
from conicsp.parallel.checkpoints import checkpoint
from conicsp.problem import smat, svec

_ROOT2 = math.sqrt(2)


class LargeCones:
    """Cones too large for Jacobi sweeps. Nodes from `live` on are padding, and get copies of the last one."""

    def __init__(self, table: Indices, live: int) -> None:
        self.table, self._live = table, live

    def _cones(self) -> Iterator[tuple[int, slice, slice, slice]]:
        """Each cone's order, and the slices of its rows, its F and its eigenvalues."""
        for rows, numbers, n, row, first, value in self.table:
            yield n, slice(row, row + rows), slice(first, first + numbers), slice(value, value + n)

    def _matrices(self, v: Array) -> Array:
        return smat(plain(v)[:, : self._live].T)

    def scratch(self) -> Array:
        order = int(self.table[:, RANK].max(initial=0))
        return np.empty((3, order, order))

    def scaling(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        for order, rows, factor, _ in self._cones():
            L, R = (_or_nan(np.linalg.cholesky, self._matrices(v[:, rows])) for v in (s, z))
            M = _transposed(L) @ R
            squares, U = _eigh(_transposed(M) @ M)
            eigenvalues = np.sqrt(squares)[:, None, :]
            _store(G[:, factor], R @ U / np.sqrt(eigenvalues))
            _store(lam[:, rows], svec(eigenvalues * np.eye(order)))

    def limit_step(self, u: Array, directions: Sequence[Array], inverse_step: Array) -> None:
        """Raise each node's `inverse_step` to what these cones ask for."""
        for _, rows, _, _ in self._cones():
            inverse = _or_nan(lambda U: np.linalg.inv(np.linalg.cholesky(U)), self._matrices(u[:, rows]))
            for du in directions:
                checkpoint()
                D = inverse @ self._matrices(du[:, rows]) @ _transposed(inverse)
                lowest = np.array([np.linalg.eigvalsh(d)[0] if np.isfinite(d).all() else np.nan for d in D])
                np.maximum(
                    inverse_step, -lowest.take(np.arange(len(inverse_step)), mode="clip"), out=inverse_step
                )

    def decompose(self, u: Array, eigenvalues: Array, frame: Array) -> None:
        for _, rows, factor, values in self._cones():
            found, directions = _eigh(self._matrices(u[:, rows]))
            _store(eigenvalues[:, values], found)
            _store(frame[:, factor], directions)

    def determinant_factors(self, u: Array, out: Array) -> None:
        for _, rows, _, values in self._cones():
            L = _or_nan(np.linalg.cholesky, self._matrices(u[:, rows]))
            _store(out[:, values], L.diagonal(axis1=1, axis2=2) ** 2)


@helper
def _unpack(v: Any, X: Array) -> None:
    row = 0
    for j in range(len(X)):
        for i in range(j):
            X[i, j] = X[j, i] = v[row + i] * (1 / _ROOT2)
        X[j, j] = v[row + j]
        row += j + 1


@helper
def _pack(X: Array, out: Any, lane: int, live: int) -> None:
    """The symmetric part of X, into its lane. The last live lane's goes into the spare ones too."""
    for target in range(lane, WIDTH if lane == live - 1 else lane + 1):
        v, row = one_lane(out, target), 0
        for j in range(len(X)):
            for i in range(j):
                v[row + i] = (X[i, j] + X[j, i]) * (1 / _ROOT2)
            v[row + j] = X[j, j]
            row += j + 1


@helper
def scale(table: Indices, live: int, G: Any, v: Any, transpose: bool, out: Any, scratch: Array) -> None:
    for cone in range(len(table)):
        n, row, first = table[cone, RANK], table[cone, FIRST_ROW], table[cone, FIRST_NUMBER]
        down, across = (1, n) if transpose else (n, 1)
        X, F_transposed, Y = scratch[0, :n, :n], scratch[1, :n, :n], scratch[2, :n, :n]
        for lane in range(live):
            _unpack(one_lane(v[row:], lane), X)
            stored = one_lane(G[first:], lane)
            for i in range(n):
                for j in range(n):
                    F_transposed[j, i] = stored[i * down + j * across]
            times_transposed(F_transposed, X, Y)
            times_transposed(Y, F_transposed, X)
            _pack(X, out[row:], lane, live)


@helper
def product(table: Indices, live: int, u: Any, v: Any, out: Any, scratch: Array) -> None:
    for cone in range(len(table)):
        n, row = table[cone, RANK], table[cone, FIRST_ROW]
        U, V, UV = scratch[0, :n, :n], scratch[1, :n, :n], scratch[2, :n, :n]
        for lane in range(live):
            _unpack(one_lane(u[row:], lane), U)
            _unpack(one_lane(v[row:], lane), V)
            times_transposed(U, V, UV)
            _pack(UV, out[row:], lane, live)


def add_gram(K: Array, A: sp.csr_array, F: Array) -> None:
    """K[i, j] += ⟨Aᵢ, P Aⱼ P⟩ with P = FFᵀ, where Aᵢ is the matrix whose `svec` is column i of A.

    It goes column by column from the sparse data, and never forms G, which has order⁴ / 4 entries.
    """
    P, order = F @ F.T, len(F)
    used = np.flatnonzero(np.diff(A.indptr))
    i, j = (index[used] for index in np.tril_indices(order))
    # Column k stands for the matrix Σ a (eᵢeⱼᵀ + eⱼeᵢᵀ), over its entries a in `halves`.
    halves = sp.csr_array((sp.diags_array(np.where(i == j, 0.5, 1 / math.sqrt(2))) @ A[used]).T)
    upper, lower = i * order + j, j * order + i
    for column in np.flatnonzero(np.diff(halves.indptr)):
        checkpoint()
        span = slice(halves.indptr[column], halves.indptr[column + 1])
        rows, a = halves.indices[span], halves.data[span]
        if len(rows) <= 2 * order:
            product = (P[i[rows]].T * a) @ P[j[rows]]
        else:
            triangle = np.zeros((order, order))
            triangle[i[rows], j[rows]] = a
            product = P @ triangle @ P
        K[column] += 2 * (halves @ (product.take(upper) + product.take(lower)))


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _store(out: Array, by_node: Array) -> None:
    rows = by_node.reshape(len(by_node), -1).take(np.arange(len(out) * WIDTH), axis=0, mode="clip")
    out[...] = rows.reshape(len(out), WIDTH, -1).swapaxes(1, 2)


def _or_nan(function: Callable[..., Any], matrices: Array) -> Array:
    """Apply a matrix function that may fail, keeping a failure in its own node."""
    results = np.full_like(matrices, np.nan)
    for node, matrix in enumerate(matrices):
        checkpoint()
        try:
            results[node] = function(matrix)
        except np.linalg.LinAlgError:
            continue
    return results


def _eigh(matrices: Array) -> tuple[Array, Array]:
    checkpoint()
    finite = np.isfinite(matrices.sum(axis=(1, 2)))
    values, directions = np.linalg.eigh(np.where(finite[:, None, None], matrices, 0))
    values[~finite] = np.nan
    return values, directions
