"""A matrix that the nodes of a stage share in pattern, and partly in value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicsp.lanes import WIDTH, Array, Indices
from conicsp.lanes.products import multiply_add
from conicsp.lanes.terms import Positions, positions

ONE = 0  # the row of a chunk's `values` that holds ones: the source of a shared entry
_DENSE = 0.2  # the share of non-zeros above which BLAS multiplies the shared part faster


@dataclass(frozen=True)
class Entries:
    """In each node, entry k is `coefficient[k] * values[source[k]]`."""

    row: Indices
    column: Indices
    coefficient: Array
    source: Indices

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, which: np.ndarray) -> "Entries":
        return Entries(self.row[which], self.column[which], self.coefficient[which], self.source[which])

    def __add__(self, other: "Entries") -> "Entries":
        return Entries(
            np.concatenate([self.row, other.row]),
            np.concatenate([self.column, other.column]),
            np.concatenate([self.coefficient, other.coefficient]),
            np.concatenate([self.source, other.source]),
        )

    def moved(self, row: Indices, column: Indices) -> "Entries":
        return Entries(row, column, self.coefficient, self.source)

    def scaled(self, rows: Array, columns: Array) -> "Entries":
        return Entries(
            self.row, self.column, self.coefficient * rows[self.row] * columns[self.column], self.source
        )

    def by_rows(self) -> "Entries":
        return self[np.lexsort((self.column, self.row))]


@dataclass(frozen=True)
class Matrix:
    """Products with `(rows, nodes)` arrays. An array of one block stands for a parent that all share."""

    shape: tuple[int, int]
    entries: Entries

    @cached_property
    def _parts(self) -> tuple[Array | None, Positions, Positions, Array, Positions]:
        rest, dense = self.entries, None
        shared = rest[rest.source == ONE]
        if len(shared) > _DENSE * self.shape[0] * self.shape[1]:
            dense = np.zeros(self.shape)
            dense[shared.row, shared.column] = shared.coefficient
            rest = rest[rest.source != ONE]
        return dense, positions(rest.row), positions(rest.column), rest.coefficient, positions(rest.source)

    def at_node(self, values: Array, node: int) -> sp.csr_array:
        entries = self.entries
        numbers = entries.coefficient * values[entries.source, node]
        return sp.csr_array((numbers, (entries.row, entries.column)), shape=self.shape)

    def times(self, values: Array, v: Array) -> Array:
        dense, rows, columns, coefficients, sources = self._parts
        nodes = values.shape[1]
        if dense is None:
            out = np.zeros((self.shape[0], nodes))
        else:
            out = dense @ v if v.shape[1] == nodes else np.repeat(dense @ v[:, :1], nodes, axis=1)
        if len(rows):
            multiply_add(rows, columns, coefficients, sources, values, v, out)
        return out

    def transposed_times(self, values: Array, v: Array, width: int) -> Array:
        """Mᵀv in each node or, with a `width` of one block, summed lane by lane."""
        dense, rows, columns, coefficients, sources = self._parts
        if dense is None:
            out = np.zeros((self.shape[1], width))
        elif width == v.shape[1]:
            out = dense.T @ v
        else:
            out = np.zeros((self.shape[1], WIDTH))
            out[:, 0] = dense.T @ v.sum(axis=1)
        if len(rows):
            multiply_add(columns, rows, coefficients, sources, values, v, out)
        return out
