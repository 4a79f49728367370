"""Products of matrices and vectors on lanes."""

from typing import Any, NamedTuple

from conicsp.lanes.compiler import helper, kernel
from conicsp.lanes.memory import Array, empty
from conicsp.lanes.terms import Positions
from conicsp.lanes.vector import WIDTH, block_of, in_lanes, sum_of_lanes

PANEL = 4  # dense rows that are summed at once, to hide the latency of the additions


class Table(NamedTuple):
    """A matrix, as a dense part that all nodes share and a list of the other entries.

    Listed entry k is `coefficients[k] * values[source]`, at the (row, column, source) in `places[k]`.
    """

    dense: Array  # (panels, columns, PANEL)
    dense_rows: Positions
    dense_columns: Positions
    places: Positions
    coefficients: Array


@helper
def add_product(matrix: Table, values: Any, v: Any, factor: Any, out: Any) -> None:
    """out += factor · M v, in one block."""
    dense, rows, columns, places, coefficients = matrix
    for panel in range(len(dense)):
        a = b = c = d = 0.0
        for k in range(len(columns)):
            entry = v[columns[k]]
            a += dense[panel, k, 0] * entry
            b += dense[panel, k, 1] * entry
            c += dense[panel, k, 2] * entry
            d += dense[panel, k, 3] * entry
        for i in range(PANEL * panel, min(PANEL * (panel + 1), len(rows))):
            out[rows[i]] += factor * a
            a, b, c = b, c, d
    for k in range(len(places)):
        out[places[k, 0]] += factor * coefficients[k] * values[places[k, 2]] * v[places[k, 1]]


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
def weighted_dot(left: Array, right: Array, weights: Array) -> float:
    weight = in_lanes(weights)
    total = 0.0 * weight[0]
    for b in range(len(weight)):
        total += weight[b] * dot(block_of(left, b), block_of(right, b))
    return sum_of_lanes(total)


@kernel
def add_multiples(
    starts: tuple[Array, ...], steps: Array, directions: tuple[Array, ...], results: tuple[Array, ...]
) -> None:
    """start + step · direction, for each of the arrays. `steps` may have one block."""
    step = in_lanes(steps)
    for k in range(len(starts)):
        for b in range(len(starts[k])):
            u, du, out = block_of(starts[k], b), block_of(directions[k], b), block_of(results[k], b)
            length = step[min(b, len(step) - 1)]
            for i in range(len(u)):
                out[i] = u[i] + length * du[i]
