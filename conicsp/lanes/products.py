"""Sparse matrix products on lanes."""

from conicsp.lanes.compiler import kernel
from conicsp.lanes.memory import Array
from conicsp.lanes.terms import Positions
from conicsp.lanes.vector import in_lanes


@kernel
def multiply_add(
    rows: Positions,
    columns: Positions,
    coefficients: Array,
    sources: Positions,
    values: Array,
    vectors: Array,
    result: Array,
) -> None:
    """result += M · vectors, where M has coefficients[k] · values[sources[k]] at (rows[k], columns[k]).

    `vectors` may have one block, which all nodes read. So may `result`, which then sums over them.
    """
    value, v, out = in_lanes(values), in_lanes(vectors), in_lanes(result)
    blocks = value.shape[1]
    for k in range(len(rows)):
        row, column, coefficient, source = rows[k], columns[k], coefficients[k], sources[k]
        if out.shape[1] < blocks:
            total = 0.0
            for b in range(blocks):
                total += value[source, b] * v[column, b]
            out[row, 0] += coefficient * total
        elif v.shape[1] < blocks:
            shared = coefficient * v[column, 0]
            for b in range(blocks):
                out[row, b] += value[source, b] * shared
        else:
            for b in range(blocks):
                out[row, b] += coefficient * value[source, b] * v[column, b]
