"""Positive semidefinite cones too large for Jacobi sweeps: LAPACK, one node at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from conicsp.cones.semidefinite import SemidefiniteLayout
from conicsp.lanes import Array
from conicsp.problem import smat, svec


class LargeSemidefiniteCones(SemidefiniteLayout):
    """`live` bounds the nodes of an array; the columns past it are padding, and are only copied."""

    def __init__(self, orders: Sequence[int], live: int) -> None:
        super().__init__(orders)
        self._live = live

    def _cones(self) -> Iterator[tuple[int, slice, slice, slice]]:
        """Each cone's order, and the slices of its rows, its F and its eigenvalues."""
        for n, row, first, value in self.table:
            yield n, slice(row, row + n * (n + 1) // 2), slice(first, first + n * n), slice(value, value + n)

    def _matrices(self, v: Array) -> Array:
        return smat(v[:, : self._live].T)

    def _factors(self, G: Array, order: int) -> Array:
        return np.ascontiguousarray(G[:, : self._live].T).reshape(-1, order, order)

    def product(self, u: Array, v: Array, out: Array) -> None:
        for _, rows, _, _ in self._cones():
            _store(out[rows], _packed(self._matrices(u[rows]) @ self._matrices(v[rows])))

    def nesterov_todd(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        for order, rows, factor, _ in self._cones():
            L, R = (_or_nan(np.linalg.cholesky, self._matrices(v[rows])) for v in (s, z))
            M = _transposed(L) @ R
            squares, U = _eigh(_transposed(M) @ M)
            eigenvalues = np.sqrt(squares)[:, None, :]
            _store(G[factor], R @ U / np.sqrt(eigenvalues))
            _store(lam[rows], svec(eigenvalues * np.eye(order)))

    def scale(self, G: Array, v: Array, transpose: bool, out: Array) -> None:
        for order, rows, factor, _ in self._cones():
            F = self._factors(G[factor], order)
            F = _transposed(F) if transpose else F
            _store(out[rows], _packed(_transposed(F) @ self._matrices(v[rows]) @ F))

    def raise_rate(self, u: Array, du: Array, rate: Array) -> None:
        lowest = np.empty((1, u.shape[1]))
        for _, rows, _, _ in self._cones():
            inverse = _or_nan(lambda U: np.linalg.inv(np.linalg.cholesky(U)), self._matrices(u[rows]))
            D = inverse @ self._matrices(du[rows]) @ _transposed(inverse)
            _store(
                lowest, np.array([np.linalg.eigvalsh(d)[0] if np.isfinite(d).all() else np.nan for d in D])
            )
            np.maximum(rate, -lowest[0] if len(rate) == u.shape[1] else -lowest.min(), out=rate)

    def decompose(self, u: Array) -> tuple[Array, Array]:
        eigenvalues, frame = np.empty((self.rank, u.shape[1])), np.empty((self.scaling_rows, u.shape[1]))
        for _, rows, factor, values in self._cones():
            found, vectors = _eigh(self._matrices(u[rows]))
            _store(eigenvalues[values], found)
            _store(frame[factor], vectors)
        return eigenvalues, frame

    def compose(self, eigenvalues: Array, frame: Array, out: Array) -> None:
        for order, rows, factor, values in self._cones():
            V = self._factors(frame[factor], order)
            _store(out[rows], _packed(V * eigenvalues[values, : self._live].T[:, None] @ _transposed(V)))


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _packed(matrices: Array) -> Array:
    return svec((matrices + _transposed(matrices)) / 2)


def _store(out: Array, by_node: Array) -> None:
    columns = by_node.reshape(len(by_node), -1).T
    out[:, : len(by_node)] = columns
    out[:, len(by_node) :] = columns[:, -1:]


def _or_nan(function: Callable[..., Any], matrices: Array) -> Array:
    """Apply a matrix function that may fail, keeping a failure in its own node."""
    results = np.full_like(matrices, np.nan)
    for node, matrix in enumerate(matrices):
        try:
            results[node] = function(matrix)
        except np.linalg.LinAlgError:
            continue
    return results


def _eigh(matrices: Array) -> tuple[Array, Array]:
    finite = np.isfinite(matrices.sum(axis=(1, 2)))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], matrices, 0))
    values[~finite] = np.nan
    return values, vectors
