"""Products of matrices and vectors on lanes."""

from typing import Any, NamedTuple

import numpy as np

from conicsp.jit.compiler import helper, small_helper
from conicsp.jit.memory import Array, empty
from conicsp.jit.program import Number, kernel
from conicsp.jit.vector import TILE, WIDTH, sum_of_lanes, tile_of
from conicsp.jit.view import block_of, cells_of, in_lanes, prefetch
from conicsp.linalg.terms import Positions

PANEL = TILE * TILE  # dense rows that are summed at once, to hide the latency of the additions
_SHORT_BLOCK, _IN_LINE = 256, 8 // WIDTH  # rows that do not crowd the level-1 cache, and that share a line


class Table(NamedTuple):
    """A matrix, as a dense part that all nodes share and a list of the other entries.

    Listed entry k is `coefficients[k] * values[source]`, at the (row, column, source) in `places[k]`.
    The list starts with whole long rows, which are summed in registers.
    """

    dense: Array  # (panels, columns, PANEL)
    dense_rows: Positions
    dense_columns: Positions
    places: Positions
    coefficients: Array
    long_ends: Positions


@small_helper
def add_product(matrix: Table, values: Any, v: Any, factor: Any, out: Any) -> None:
    """out += factor · M v, in one block."""
    dense, rows, columns, places, coefficients, long_ends = matrix
    for panel in range(len(dense)):
        tile = 0.0
        for k in range(len(columns)):
            tile += tile_of(dense[panel, k]) * v[columns[k]]
        sums = cells_of(tile)
        for i in range(min(PANEL, len(rows) - PANEL * panel)):
            out[rows[PANEL * panel + i]] += factor * sums[i]
    done = np.uint32(0)
    for end in long_ends:
        even = odd = 0.0
        for k in range(done, end):
            even, odd = odd, even + coefficients[k] * values[places[k, 2]] * v[places[k, 1]]
        out[places[done, 0]] += factor * (even + odd)
        done = end
    for k in range(done, np.uint32(len(places))):
        out[places[k, 0]] += factor * coefficients[k] * values[places[k, 2]] * v[places[k, 1]]


@small_helper
def fetch_ahead(block: Any) -> None:
    """Start to load the block after the next. A processor does not foresee jumps within short blocks."""
    if len(block) <= _SHORT_BLOCK:
        for i in range(2 * len(block), 3 * len(block), _IN_LINE):
            prefetch(block, i)


@helper
def clear(v: Any) -> None:
    for i in range(len(v)):
        v[i] = 0.0


@helper
def dot(u: Any, v: Any) -> Any:
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@helper
def largest(v: Any) -> Any:
    size = 0.0
    for i in range(len(v)):
        size = max(abs(v[i]), size)
    return size


@kernel
def multiply(matrix: Table, values: Array, vectors: Array, weights: Array, result: Array) -> None:
    """weight · M v. `vectors` and `weights` may have one block for all. So may `result`, which then sums."""
    weight = in_lanes(weights)
    for b in range(len(values)):
        out = block_of(result, b)
        if b < len(result):
            clear(out)
        fetch_ahead(block_of(values, b))
        add_product(matrix, block_of(values, b), block_of(vectors, b), weight[min(b, len(weight) - 1)], out)


def dots(u: Array, v: Array) -> Array:
    """uᵀv in each node."""
    out = empty(len(u) * WIDTH)
    _dots(u, v, out)
    return out


@kernel
def _dots(u: Array, v: Array, out: Array) -> None:
    for b in range(len(u)):
        in_lanes(out)[b] = dot(block_of(u, b), block_of(v, b))


@kernel
def weighted_dot(left: Array, right: Array, weights: Array, out: Number) -> None:
    weight = in_lanes(weights)
    total = 0.0 * weight[0]
    for b in range(len(weight)):
        total += weight[b] * dot(block_of(left, b), block_of(right, b))
    out[0] = sum_of_lanes(total)


@kernel
def copy(source: Array, target: Array) -> None:
    """A source without rows clears the target."""
    for b in range(len(target)):
        u, out = block_of(source, b), block_of(target, b)
        for i in range(len(out)):
            out[i] = u[i] if len(u) else 0.0


@kernel
def add_multiple(start: Array, steps: Array, direction: Array, result: Array) -> None:
    """start + step · direction. `steps` may have one block for all."""
    step = in_lanes(steps)
    for b in range(len(start)):
        u, du, out = block_of(start, b), block_of(direction, b), block_of(result, b)
        length = step[min(b, len(step) - 1)]
        for i in range(len(u)):
            out[i] = u[i] + length * du[i]
