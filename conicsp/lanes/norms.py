"""Residual norms in one pass."""

import math

import numpy as np

from conicsp.lanes.compiler import kernel
from conicsp.lanes.memory import Array, Indices
from conicsp.lanes.vector import WIDTH, in_lanes, where_greater

_LEEWAY, _NOISE = 1e4, 1e-13


def worst_rows(
    groups: Indices, residual: Array, terms: tuple[Array, ...], floors: Array
) -> tuple[float, float]:
    """The largest relative and absolute norm of the residual, over all nodes and groups of rows.

    Group g is the rows from `groups[g]` to `groups[g + 1]`. Its residual is relative to the largest entry
    of its terms, and at least to its node's floor. A small first term, which is the row's own limit or
    cost, lowers that floor, so that the residual cannot hide it. A first term above 1 also divides the
    absolute norm, since a huge limit leaves a huge rounding error.
    """
    worst = np.zeros((2, WIDTH))
    _worst_rows(groups, residual, *terms, *terms[: 4 - len(terms)], floors, worst)
    return worst[0].max(), worst[1].max()


@kernel
def _worst_rows(
    groups: Indices, residual: Array, a: Array, b: Array, c: Array, d: Array, floors: Array, result: Array
) -> None:
    r, worst = in_lanes(residual), in_lanes(result)
    first, second, third, fourth = in_lanes(a), in_lanes(b), in_lanes(c), in_lanes(d)
    relative = absolute = 0.0
    for group in range(len(groups) - 1):
        for block in range(r.shape[1]):
            floor = in_lanes(floors)[block]
            squares = size = given = 0.0
            for i in range(groups[group], groups[group + 1]):
                squares += r[i, block] * r[i, block]
                given = max(given, abs(first[i, block]))
                size = max(size, max(abs(first[i, block]), abs(second[i, block])))
                size = max(size, max(abs(third[i, block]), abs(fourth[i, block])))
            own_floor = max(_LEEWAY * given, floor / _LEEWAY)
            size = max(
                size,
                where_greater(
                    given, _NOISE * floor, where_greater(own_floor, floor, floor, own_floor), floor
                ),
            )
            given = max(given, 1.0)
            relative, absolute = (
                max(relative, squares / (size * size)),
                max(absolute, squares / (given * given)),
            )
    worst[0, 0], worst[1, 0] = math.sqrt(relative), math.sqrt(absolute)
