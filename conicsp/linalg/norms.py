"""Residual norms of one block."""

import math
from typing import Any

from conicsp.jit.compiler import small_helper
from conicsp.jit.memory import Array, Indices, empty
from conicsp.jit.program import Number, kernel
from conicsp.jit.vector import where_greater
from conicsp.jit.view import block_of, in_lanes

NOISE = 1e-13  # a number this small beside its neighbours is rounding error
_LEEWAY = 1e4


@small_helper
def worst_rows(groups: Indices, residual: Any, given: Any, terms: Any, floor: Any) -> tuple[Any, Any]:
    """The largest relative and absolute norm of the residual, over the groups of rows.

    Group g is the rows from `groups[g]` to `groups[g + 1]`. `given` holds the rows' own limits or costs,
    and `terms` the sizes of their other terms. A residual is relative to the largest of those, and at least
    to the floor. A small given number lowers that floor, so that the residual cannot hide it. One above 1
    also divides the absolute norm, since a huge limit leaves a huge rounding error.
    """
    relative = absolute = 0.0 * floor
    lowest = floor / _LEEWAY
    for group in range(len(groups) - 1):
        squares = size = own = 0.0
        for i in range(groups[group], groups[group + 1]):
            squares += residual[i] * residual[i]
            own, size = max(own, abs(given[i])), max(size, terms[i])
        own_floor = where_greater(own, NOISE * floor, min(max(_LEEWAY * own, lowest), floor), floor)
        size, own = max(max(size, own), own_floor), max(own, 1.0)
        relative, absolute = max(squares / (size * size), relative), max(squares / (own * own), absolute)
    return math.sqrt(relative), math.sqrt(absolute)


def beyond(values: Array, weights: Array, low: Number, high: Number, factor: Number) -> Array:
    """`factor` times how far values lie beyond [low w, high w], and at most high w. Each node has its w."""
    out = empty(*values.shape)
    _beyond(values, weights, low, high, factor, out)
    return out


@kernel
def _beyond(values: Array, weights: Array, low: Number, high: Number, factor: Number, result: Array) -> None:
    for b in range(len(values)):
        v, w, out = block_of(values, b), in_lanes(weights)[b], block_of(result, b)
        for i in range(len(v)):
            out[i] = factor[0] * min(v[i] - min(max(v[i], low[0] * w), high[0] * w), high[0] * w)


def distances(vectors: Array, scales: Array, centre: Array, weights: Array) -> Array:
    """√(Σ (v / unit - centre)² / weights) in each node. All share the columns `centre` and `weights`."""
    out = empty(len(scales))
    _distances(vectors, scales, centre, 1 / weights, out)
    return out


@kernel
def _distances(vectors: Array, scales: Array, centre: Array, factors: Array, result: Array) -> None:
    for b in range(len(vectors)):
        v, inverse = block_of(vectors, b), 1 / in_lanes(scales)[b]
        squares = 0.0 * inverse
        for i in range(len(v)):
            entry = v[i] * inverse - centre[i, 0]
            squares += entry * entry * factors[i, 0]
        in_lanes(result)[b] = math.sqrt(squares)
