"""Nodes that see a wide parent through a few rows, as a scenario of CVaR sees a portfolio through its loss.

Such a node is eliminated against those rows of T x, its ports, in place of x. Its factors then hold
nothing as long as x, and the nodes' Schur complements S add up to Σ Tᵀ S T in large matrix products.
"""

import numpy as np

from conicsp.kkt.matrix import Matrix
from conicsp.lanes import WIDTH, Array, PerThread, block_of, empty, in_lanes, kernel, zeros
from conicsp.lanes.blas import times_transposed
from conicsp.lanes.terms import Positions, positions

_BLOCKS = 31  # in a product's factors, which then stay in cache; odd, to use all of its sets


def ports_cost(ports: int, used: int) -> float:
    """In vector multiply-adds for a block."""
    return float(ports * used * (used + 4 * ports + 20))


class Ports:
    """`matrix` maps the parent's variables to the ports. All nodes share that parent."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, (count, used), entries = matrix, matrix.shape, matrix.entries
        self._places = positions(np.column_stack([entries.row, entries.column, entries.source]))
        columns = max(1, _BLOCKS // count) * count * WIDTH
        self._room = PerThread(lambda: (zeros(2, used, columns), empty(used, used)))

    def schur(self, values: Array, of_ports: Array) -> Array:
        """Packed, and one block wide."""
        (count, used), coefficients = self.matrix.shape, self.matrix.entries.coefficient
        packed = zeros(1, used * (used + 1) // 2, WIDTH)
        _sum(self._places, coefficients, count, values, of_ports, packed, *self._room.get())
        return packed


@kernel
def _sum(
    places: Positions,
    coefficients: Array,
    count: int,
    numbers: Array,
    of_ports: Array,
    packed: Array,
    factors: Array,
    product: Array,
) -> None:
    T, ST = in_lanes(factors)[0], in_lanes(factors)[1]
    used, batch = len(T), T.shape[1] // count
    for first in range(0, len(numbers), batch):
        live = min(batch, len(numbers) - first)
        for b in range(live):
            values, S, column = block_of(numbers, first + b), block_of(of_ports, first + b), b * count
            for k in range(len(places)):
                T[places[k, 1], column + places[k, 0]] = coefficients[k] * values[places[k, 2]]
            for p in range(count):
                for q in range(count):
                    entry = S[max(p, q) * (max(p, q) + 1) // 2 + min(p, q)]
                    for j in range(used):
                        ST[j, column + p] = entry * T[j, column + q] + (ST[j, column + p] if q else 0.0)
        filled = live * count * WIDTH
        times_transposed(factors[0, :, :filled], factors[1, :, :filled], product)
        for i in range(used):
            for j in range(i + 1):
                packed[0, i * (i + 1) // 2 + j, 0] += product[i, j]
