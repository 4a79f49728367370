"""Dense quasi-definite elimination on lanes, in register tiles.

A symmetric K is factored as far as its pivots reach: K = L J Lᵀ + [0 0; 0 S], where J is +1 on the
first `positive` pivots and -1 on the rest, and S is the Schur complement on the trailing columns.
Matrices are stored by panels of TILE rows: `L[panel, k]` is one strip of column k. The diagonal of L
is stored inverted.

Arrays on the side of the trailing columns have a block for each block of nodes, or one block that all
of them share. Nodes add into those, times their weight.
"""

from typing import Any

import numpy as np

from conicsp.jit.compiler import helper
from conicsp.jit.memory import Array
from conicsp.jit.program import kernel
from conicsp.jit.vector import TILE, inner, outer
from conicsp.jit.view import block_of, cells_of, in_lanes, in_strips, in_tiles
from conicsp.linalg.small import inverse_root_of_pivot
from conicsp.linalg.terms import Positions

_CACHED_STRIPS = 1600  # that stay in the level-2 cache beside the rest of the work


def work_of_columns(panels: int, pivots: int, rows: int) -> Array:
    """The multiply-adds of `eliminate` in each column of tiles."""
    column = np.arange(panels, dtype=float)
    return TILE**2 * (panels - column) * (rows + np.minimum(TILE * column, pivots))


@helper
def eliminate(
    workspace: Array,
    occupied: Any,
    rows: int,
    positive: int,
    shift: Array,
    noise: float,
    factor: Array,
    weight: Any,
    schur: Array,
    scratch: Array,
    columns: tuple[int, int],
) -> None:
    """Factor K = K₀ + AᵀA + J diag(shift) for one block, left-looking, without storing K.

    Each panel of `workspace` holds that panel of K₀, which is zero outside its `occupied` tiles, and then
    of Aᵀ, where A has `rows` rows. `schur` gathers the tiles from the last pivot on. `scratch` has a tile
    for each panel, and one more. A call takes the next range of `columns` of tiles.
    """
    K, A, L, S = in_tiles(workspace), in_strips(workspace), in_strips(factor), in_tiles(schur)
    tiles, strips, cells = in_tiles(scratch), in_strips(scratch), in_lanes(scratch)
    panels, pivots = L.shape
    offset, corner = panels * TILE, pivots // TILE
    group = max(1, _CACHED_STRIPS // (rows + pivots + 1))
    for first in range(columns[0], columns[1], group):
        for i in range(first, panels):
            for j in range(first, min(first + group, columns[1], i + 1)):
                total = K[i, j] if occupied[i, j] else 0.0
                for k in range(offset, offset + rows):
                    total += outer(A[i, k], A[j, k])
                if i == j:
                    tiles[1 + j] = total
                done = min(j * TILE, pivots)
                for k in range(min(done, positive)):
                    total -= outer(L[i, k], L[j, k])
                for k in range(max(positive, 0), done):
                    total += outer(L[i, k], L[j, k])
                if done < pivots:
                    tiles[0] = total
                    if i == j:
                        _factor_diagonal(j, positive, shift, noise, factor, scratch)
                    else:
                        multipliers = (1 + j) * TILE * TILE
                        for c in range(TILE):
                            strip = strips[c]
                            for k in range(c):
                                strip -= strips[k] * cells[multipliers + c * TILE + k]
                            strips[c] = strip = strip * cells[multipliers + c * TILE + c]
                            if done + c < pivots:
                                L[i, done + c] = strip
                    total = tiles[0]
                if j >= corner:
                    S[i - corner, j - corner] += weight * total


@helper
def _factor_diagonal(
    j: int, positive: int, shift: Array, noise: float, factor: Array, scratch: Array
) -> None:
    """Factor the tile at the start of `scratch`, which panel j's tile there held before any elimination.

    That tile then holds the multipliers that carry the same column operations out on the tiles below.
    """
    L, entries, strips, cells = in_strips(factor), in_lanes(factor), in_strips(scratch), in_lanes(scratch)
    own, pivots = (1 + j) * TILE * TILE, L.shape[1]
    for c in range(TILE):
        column, strip, magnitude = j * TILE + c, strips[c], abs(cells[own + c * TILE + c])
        for k in range(c):
            sign = 0.0 if j * TILE + k >= pivots else 1.0 if j * TILE + k < positive else -1.0
            cells[own + c * TILE + k] = multiplier = sign * cells[k * TILE + c]
            strip -= strips[k] * multiplier
        strips[c], cells[own + c * TILE + c] = strip, 1.0
        if column < pivots:
            for k in range(column):
                magnitude += entries[j, k * TILE + c] * entries[j, k * TILE + c]
            sign = 1.0 if column < positive else -1.0
            inverse = inverse_root_of_pivot(sign * cells[c * TILE + c] + shift[column], magnitude, noise)
            L[j, column] = strips[c] = strip * (sign * inverse)
            entries[j, column * TILE + c], cells[own + c * TILE + c] = inverse, sign * inverse


@helper
def pack_schur(schur: Array, pivots: int, size: int, packed: Any) -> None:
    """Move the Schur complement from `eliminate`'s tiles to a packed triangle, and leave zeros."""
    S, first, place = in_lanes(schur), pivots % TILE, 0
    for row in range(first, first + size - pivots):
        for column in range(first, row + 1):
            packed[place] = S[row // TILE, column * TILE + row % TILE]
            S[row // TILE, column * TILE + row % TILE] = 0.0
            place += 1


@helper
def add_gram(A: Any, B: Any, starts: Positions, stop: int, names: Positions, packed: Any) -> None:
    """Add the symmetric A Bᵀ, in which row i stands for variable `names[i]`, to a packed triangle.

    Panel p of A is zero before column `starts[p]`, and both end at column `stop`.
    """
    for i in range(len(starts)):
        for j in range(i + 1):
            tile = 0.0
            for k in range(starts[i], stop):
                tile += outer(A[i, k], B[j, k])
            cells = cells_of(tile)
            for r in range(min(TILE, len(names) - i * TILE)):
                for c in range(TILE if j < i else r + 1):
                    a, b = np.int64(names[i * TILE + r]), np.int64(names[j * TILE + c])
                    packed[(max(a, b) * (max(a, b) + 1) >> 1) + min(a, b)] += cells[c * TILE + r]


@kernel
def forward(factors: Array, vectors: Array, weights: Array, trailing: Array, scratch: Array) -> None:
    """Overwrite b with u = L₁⁻¹ b, and add -L₂ u to `trailing`."""
    L, entries, weight = in_strips(factors), in_lanes(factors), in_lanes(weights)
    u, strips = in_lanes(scratch), in_strips(scratch)
    blocks, panels, pivots = L.shape
    size = pivots + trailing.shape[1]
    for block in range(blocks):
        b, out = block_of(vectors, block), block_of(trailing, block)
        for i in range(panels):
            done = min(i * TILE, pivots)
            even = odd = 0.0  # two sums, to hide the latency of the additions
            for k in range(done // 2):
                even -= L[block, i, 2 * k] * u[2 * k]
                odd -= L[block, i, 2 * k + 1] * u[2 * k + 1]
            if done % 2:
                even -= L[block, i, done - 1] * u[done - 1]
            strips[i] = even + odd
            for t in range(min(TILE, size - i * TILE)):
                row = i * TILE + t
                total = u[row]
                for k in range(done, min(row, pivots)):
                    total -= entries[block, i, k * TILE + t] * u[k]
                if row < pivots:
                    u[row] = b[row] = (total + b[row]) * entries[block, i, row * TILE + t]
                else:
                    out[row - pivots] += weight[block] * total


@kernel
def backward(factors: Array, positive: int, vectors: Array, trailing: Array, scratch: Array) -> None:
    """Overwrite u with L₁⁻ᵀ (J u - L₂ᵀ x), where x is `trailing`. Memory is read in one descending run."""
    L, entries, x, strips = in_strips(factors), in_lanes(factors), in_lanes(scratch), in_strips(scratch)
    blocks, panels, pivots = L.shape
    for row in range(pivots + trailing.shape[1], panels * TILE):
        x[row] = 0.0
    for block in range(blocks - 1, -1, -1):
        u, given = block_of(vectors, block), block_of(trailing, block)
        for row in range(pivots):
            x[row] = u[row] * (1.0 if row < positive else -1.0)
        for row in range(len(given)):
            x[pivots + row] = given[row]
        for i in range(panels - 1, -1, -1):
            top = i * TILE
            for k in range(min(top + TILE, pivots) - 1, top - 1, -1):
                total = x[k]
                for t in range(k - top + 1, TILE):
                    total -= entries[block, i, k * TILE + t] * x[top + t]
                x[k] = u[k] = total * entries[block, i, k * TILE + k - top]
            solved = strips[i]
            for k in range(min(top, pivots) - 1, -1, -1):
                x[k] -= inner(L[block, i, k], solved)
