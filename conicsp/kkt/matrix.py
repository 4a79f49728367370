"""A matrix that the nodes of a stage share in pattern, and partly in value."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicsp.lanes import WIDTH, Array, Indices, of_node, vectors
from conicsp.lanes.products import PANEL, Table, multiply
from conicsp.lanes.terms import positions

ONE = 0  # the row of a chunk's `values` that holds ones: the source of a shared entry
_UNWEIGHTED = np.ones(WIDTH)
_DENSE = 0.25  # the share of non-zeros above which a row is multiplied faster with its zeros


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
    """Products with the vectors of a chunk's nodes. One block stands for a parent that all share."""

    shape: tuple[int, int]
    entries: Entries

    @cached_property
    def transposed(self) -> "Matrix":
        return Matrix(self.shape[::-1], self.entries.moved(self.entries.column, self.entries.row))

    @cached_property
    def table(self) -> Table:
        entries, is_shared = self.entries, self.entries.source == ONE
        lengths = np.bincount(entries.row[is_shared], minlength=self.shape[0])
        in_dense = is_shared & (lengths > max(_DENSE * self.shape[1], PANEL))[entries.row]
        rows, i = np.unique(entries.row[in_dense], return_inverse=True)
        columns, j = np.unique(entries.column[in_dense], return_inverse=True)
        dense = np.zeros((-(-len(rows) // PANEL), len(columns), PANEL))
        dense[i // PANEL, j, i % PANEL] = entries.coefficient[in_dense]
        # Neighbours in the list go to different rows, so that one need not wait for the other's sum.
        rest = entries[~in_dense]
        rest = rest[np.lexsort((rest.column, rest.row // 16))]
        places = positions(np.column_stack([rest.row, rest.column, rest.source]))
        return Table(dense, positions(rows), positions(columns), places, rest.coefficient)

    def at_node(self, values: Array, node: int) -> sp.csr_array:
        entries = self.entries
        numbers = entries.coefficient * of_node(values, node)[entries.source]
        return sp.csr_array((numbers, (entries.row, entries.column)), shape=self.shape)

    def times(self, values: Array, v: Array, weights: Array | None = None, width: int = 0) -> Array:
        """weight · M v in each node or, with a `width` of one block, summed lane by lane."""
        out = vectors(self.shape[0], width or len(values) * WIDTH)
        multiply(self.table, values, v, _UNWEIGHTED if weights is None else weights, out)
        return out
