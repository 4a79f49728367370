"""Blocks of G whose squares are diagonal plus low rank, which keeps a large cone from filling a matrix.

With J = diag(1, -1, …, -1), a vector g with gᵀJg = 1, and a factor ρ > 0, such a block is

    G = ρ H,    H = [[g₀, g₁ᵀ], [g₁, I + g₁g₁ᵀ / (1 + g₀)]],    H⁻¹ = J H J,

and is stored as g, then ρ. H is a hyperbolic rotation. The back ends use two expansions:

    G²  = diag(sign · w) + 2 ppᵀ,    with sign = -diag J, w = ρ² and p = ρ g,               (1)
    H⁻² = D + uuᵀ - vvᵀ,             with D - vvᵀ definite (Domahidi, Chu and Boyd, 2013).  (2)
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicsp.cones.kind import FIRST_NUMBER, FIRST_ROW, ROWS
from conicsp.jit import Array, Indices, helper, where_greater
from conicsp.linalg.terms import spread


class LowRank:
    """The cones of a table. The other arrays have an entry for each of their rows."""

    def __init__(self, table: Indices) -> None:
        self.table = table
        self.cone, self.offset = spread(table[:, ROWS])
        self.rows = table[self.cone, FIRST_ROW] + self.offset
        self.sign = np.where(self.offset == 0, -1.0, 1.0)
        # Where g and ρ are in G. `square_terms` puts p and w of (1) in the same places.
        self.of_vector = table[self.cone, FIRST_NUMBER] + self.offset
        self.of_factor = (table[:, FIRST_NUMBER] + table[:, ROWS])[self.cone]

    def square(self, G: Array) -> tuple[Array, sp.csr_array]:
        """Equation (1) for one node, as G² = [I; V]ᵀ diag(weights) [I; V]. Returns the weights and V."""
        w, starts = G[self.of_factor] ** 2, np.append(np.flatnonzero(self.offset == 0), len(self.rows))
        V = sp.csr_array((G[self.of_vector], np.arange(len(w)), starts), shape=(len(self.table), len(w)))
        return np.concatenate([self.sign * w, 2 * w[starts[:-1]]]), V


@helper
def tail_dot(u: Any, v: Any, head: int, end: int) -> Any:
    """u₁ᵀv₁ for the cone in the rows from `head` to `end`."""
    total = 0.0
    for i in range(head + 1, end):
        total += u[i] * v[i]
    return total


@helper
def rotate(g: Any, rho: Any, v: Any, out: Any) -> None:
    """ρ H v for one cone. `out` may be `v`."""
    first = v[0]
    dot = 0.0 * first
    for i in range(1, len(v)):
        dot += g[i] * v[i]
    along = first + dot * (1 / (1 + g[0]))
    out[0] = rho * (g[0] * first + dot)
    for i in range(1, len(v)):
        out[i] = rho * (v[i] + along * g[i])


@helper
def _rotate_back(g: Any, v: Any) -> None:
    """H⁻¹v for one cone, in place."""
    v[0] = -v[0]
    rotate(g, 1.0, v, v)
    v[0] = -v[0]


@helper
def square_terms(table: Indices, G: Any, out: Any) -> None:
    """p and w of (1)."""
    for cone in range(len(table)):
        size, first = table[cone, ROWS], table[cone, FIRST_NUMBER]
        rho = G[first + size]
        out[first + size] = rho * rho
        for i in range(first, first + size):
            out[i] = rho * G[i]


# The rest serve a back end that keeps these cones' rows as pivots, multiplied by ρ alone. Their diagonal
# block is then -H⁻², and their unknown is dz / ρ. D, u, v, `rhs` and `found` hold those rows and no others.


@helper
def inverse_square_terms(table: Indices, G: Any, D: Any, v: Any, u: Any) -> None:
    """The terms of (2)."""
    k = 0
    for cone in range(len(table)):
        g = G[table[cone, FIRST_NUMBER] :]
        norm = 2 * g[0] * g[0] - 1
        d = 0.5 / norm
        u0 = math.sqrt(norm - d)
        D[k], v[k], u[k] = d, 0.0, u0
        for i in range(1, table[cone, ROWS]):
            D[k + i], v[k + i], u[k + i] = 1.0, math.sqrt(2 + 2 * d) / u0 * g[i], -2 * g[0] / u0 * g[i]
        k += table[cone, ROWS]


@helper
def unrotate(table: Indices, G: Any, rhs: Any) -> None:
    """Turn the right-hand side of rows that are multiplied by G into that of rows multiplied by ρ."""
    k = 0
    for cone in range(len(table)):
        _rotate_back(G[table[cone, FIRST_NUMBER] :], rhs[k : k + table[cone, ROWS]])
        k += table[cone, ROWS]


@helper
def adopt_multipliers(table: Indices, G: Any, found: Any, centring: Any, scaled_s: Any, ds: Any) -> None:
    """Correct ds and G ds so that G ds + G⁻ᵀdz = `centring` gives dz = ρ · `found`. Overwrites `found`.

    Where G's least eigenvalue is below 1, nothing is corrected along its eigenvector, because G⁻¹ would
    magnify the error of `found`.
    """
    k = 0
    for cone in range(len(table)):
        size, head, first = table[cone, ROWS], table[cone, FIRST_ROW], table[cone, FIRST_NUMBER]
        g, rho, change = G[first:], G[first + size], found[k : k + size]
        _rotate_back(g, change)
        for i in range(size):
            change[i] = centring[head + i] - change[i] - scaled_s[head + i]
        # The least eigenvalue is ρ / (g₀ + ‖g₁‖), with the eigenvector (1, -g₁ / ‖g₁‖).
        norm = math.sqrt(tail_dot(g, g, 0, size))
        unit = 1 / where_greater(norm, 0.0, norm, 1.0)
        least = where_greater(g[0] + norm, rho, 0.5 * (change[0] - tail_dot(g, change, 0, size) * unit), 0.0)
        change[0] -= least
        for i in range(1, size):
            change[i] += least * unit * g[i]
        for i in range(size):
            scaled_s[head + i] += change[i]
        _rotate_back(g, change)
        for i in range(size):
            ds[head + i] += change[i] / rho
        k += size
