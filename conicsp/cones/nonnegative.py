"""The non-negative orthant. Every operation is elementwise, which NumPy already runs on SIMD lanes."""

import numpy as np

from conicsp.lanes import Array


class Orthant:
    """G is the diagonal √(z / s)."""

    barrier_weight = 1.0

    def __init__(self, rows: int) -> None:
        self.rows = self.rank = self.scaling_rows = rows

    def identity(self) -> Array:
        return np.ones(self.rows)

    def product(self, u: Array, v: Array, out: Array) -> None:
        np.multiply(u, v, out)

    def divide(self, lam: Array, v: Array, out: Array) -> None:
        np.divide(v, lam, out)

    def nesterov_todd(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        np.sqrt(np.divide(z, s, G), G)
        np.multiply(G, s, lam)

    def scale(self, G: Array, v: Array, transpose: bool, out: Array) -> None:
        np.multiply(G, v, out)

    def raise_rate(self, u: Array, du: Array, rate: Array) -> None:
        np.maximum(rate, -(du / u).min(axis=0 if len(rate) == u.shape[1] else None), out=rate)

    def decompose(self, u: Array) -> tuple[Array, Array]:
        return u, u[:0]

    def compose(self, eigenvalues: Array, frame: Array, out: Array) -> None:
        out[:] = eigenvalues
