"""One node per SIMD lane: the vector type, the kernels written on it, and the thread pool.

Node data is laid out as `(rows, nodes)`, with `nodes` a multiple of `WIDTH`. To NumPy that is a
plain matrix with a column for each node; a kernel sees `(rows, blocks)` whole vector registers.
"""

from conicsp.lanes.compiler import helper, kernel
from conicsp.lanes.memory import Array, Indices, empty, padded, zeros
from conicsp.lanes.vector import WIDTH, any_greater, in_lanes, where_greater

__all__ = [
    "WIDTH",
    "Array",
    "Indices",
    "any_greater",
    "empty",
    "helper",
    "in_lanes",
    "kernel",
    "padded",
    "where_greater",
    "zeros",
]
