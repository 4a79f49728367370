"""Table-driven assembly: every entry of a node's matrix is a short sum of products of its numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from conicsp.lanes.compiler import helper
from conicsp.lanes.memory import Array, Indices
from conicsp.lanes.vector import in_lanes

Positions = NDArray[np.uint32]  # unsigned, so that a kernel need not test for negative indices


class Terms(NamedTuple):
    """out[targets[t]] = Σ coefficients[k] · Π numbers[factors[k]], over starts[t] ≤ k < starts[t + 1]."""

    targets: Positions
    starts: Positions
    coefficients: Array
    factors: Positions  # three for each term


def collect(targets: Indices, coefficients: Array, factors: Indices) -> Terms:
    order = np.argsort(targets, kind="stable")
    distinct, firsts = np.unique(targets[order], return_index=True)
    starts = np.append(firsts, len(order))
    return Terms(positions(distinct), positions(starts), coefficients[order], positions(factors[order]))


def positions(indices: Indices) -> Positions:
    return np.ascontiguousarray(indices, dtype=np.uint32)


@helper
def assemble(terms: Terms, sources: tuple[Array, ...], block: int, numbers: Any, out: Any) -> None:
    """Stack one block of the `sources` in `numbers`, and evaluate the terms on them."""
    count = 0
    for array in sources:
        source = in_lanes(array)
        for i in range(len(source)):
            numbers[count + i] = source[i, block]
        count += len(source)
    targets, starts, coefficients, factors = terms
    for t in range(len(targets)):
        total = 0.0
        for k in range(starts[t], starts[t + 1]):
            total += (
                coefficients[k] * numbers[factors[k, 0]] * numbers[factors[k, 1]] * numbers[factors[k, 2]]
            )
        out[targets[t]] = total
