"""Kernels with one node per SIMD lane: the vector type, compiling, the cache and recorded programs.

A chunk keeps a vector for each node in an array `(blocks, rows, WIDTH)`, so that the WIDTH nodes of a block
lie together in memory. A kernel sees a block as a vector of whole registers.
"""

from conicsp.jit.compiler import helper, small_helper
from conicsp.jit.memory import (
    ABSENT,
    Array,
    Indices,
    PerThread,
    aligned,
    blocked,
    by_block,
    empty,
    in_every_lane,
    of_node,
    padded,
    plain,
    take,
    vectors,
    zeros,
)
from conicsp.jit.program import Number, Program, in_python, kernel, number
from conicsp.jit.vector import WIDTH, any_greater, max_of_lanes, sum_of_lanes, where_greater
from conicsp.jit.view import block_of, in_lanes

__all__ = [
    "ABSENT",
    "WIDTH",
    "Array",
    "Indices",
    "Number",
    "PerThread",
    "Program",
    "aligned",
    "any_greater",
    "block_of",
    "blocked",
    "by_block",
    "empty",
    "helper",
    "in_every_lane",
    "in_lanes",
    "in_python",
    "kernel",
    "max_of_lanes",
    "number",
    "of_node",
    "padded",
    "plain",
    "small_helper",
    "sum_of_lanes",
    "take",
    "vectors",
    "where_greater",
    "zeros",
]
