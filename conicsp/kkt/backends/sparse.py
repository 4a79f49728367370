"""The sparse back end: one ordering and symbolic analysis for the stage, and L J Lᵀ on lanes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conicsp.jit import WIDTH, Array, Indices, PerThread, empty, vectors
from conicsp.kkt.backends.interface import NodeNumbers, Regularisation
from conicsp.kkt.backends.sparse_matrix import UNSUPPORTED, SparseMatrix, size_at_least
from conicsp.kkt.sparsity.graph import Graph, inverse
from conicsp.kkt.sparsity.ordering import Ordering, unsupported
from conicsp.linalg import sparse
from conicsp.linalg.stretches import factor_in_stretches
from conicsp.linalg.terms import Positions, Terms, positions
from conicsp.parallel.checkpoints import abandonable, stretches
from conicsp.standard_form.form import StageForm, once_per_form

_PIVOT_COST = 85
_INDEX_NUMBERS = 8  # for each entry of L, at the peak of its analysis

_Tables = tuple[Terms, Positions, Positions, sparse.Pattern, sparse.WideColumns]


def _cost_of_columns(counts: Indices) -> float:
    return float(1.25 * (counts**2.0).sum() + 25 * counts.sum())


def _cost_of_schur(used: int) -> float:
    """Of adding it up. A large one does not stay in cache."""
    return used**2 * min(2 + used / 100, 12)


@once_per_form
def sparse_cost_at_least(form: StageForm) -> float:
    """A lower estimate of the cost, which needs no ordering."""
    pivots, terms, of_cones, squared_counts = size_at_least(form)
    elimination = 1.25 * min((form.row_lengths**2.0).sum(), int(form.row_lengths.sum()) ** 2 / form.size)
    elimination = max(elimination, 1.25 * squared_counts)
    dense_parts = 1.25 * len(form.handed_down) ** 3 / 3 + _cost_of_schur(form.border)
    return float(of_cones + 3 * terms + _PIVOT_COST * pivots + elimination + dense_parts)


class SparseBackend:
    name = "sparse"
    squares_equalities = False

    def __init__(self, form: StageForm) -> None:
        self._used, self._matrix = form.border, (matrix := SparseMatrix(form))
        self.kept, graph = matrix.kept, Graph(matrix.i, matrix.j, matrix.size)
        tree = Ordering(graph, matrix.roles(), _cost_of_columns).best(is_linear=form.cones.is_linear)
        self._order, self._counts = tree.order[: matrix.pivots], tree.counts[: matrix.pivots]
        self._unsupported, self._place = unsupported(graph, tree)[: matrix.pivots], inverse(tree.order)
        self._places = positions(self._place[: matrix.solved])
        self.factor_numbers = int(self._counts.sum()) + matrix.pivots
        of_scratch = matrix.numbers + len(matrix.i) + self._used**2 / 2
        self.working_numbers = WIDTH * of_scratch + _INDEX_NUMBERS * self.factor_numbers
        self.cost = _cost_of_columns(self._counts) + matrix.cost + _PIVOT_COST * matrix.pivots
        self.cost += _cost_of_schur(self._used)

    @cached_property
    def _tables(self) -> _Tables:
        return abandonable(self.factor_numbers, self._make_tables)

    @cached_property
    def _stretches(self) -> list[tuple[int, int]]:
        return stretches(sparse.work_of_columns(*self._tables[-2:]))

    def _make_tables(self) -> _Tables:
        """K's lower triangle by columns in the order of the pivots, and the pattern of L."""
        matrix, size = self._matrix, self._matrix.size
        i, j = self._place[matrix.i], self._place[matrix.j]
        row, column = np.maximum(i, j), np.minimum(i, j)
        by_columns, by_rows = np.argsort(column * size + row), np.argsort(row, kind="stable")
        column_starts = np.searchsorted(column[by_columns], np.arange(size + 1))
        rows = np.searchsorted(row[by_rows], np.arange(size + 1)), column[by_rows]
        of_L = sparse.analyse(*rows, self._counts, matrix.signs[self._order])
        return matrix.terms(inverse(by_columns)), positions(column_starts), positions(row[by_columns]), *of_L

    @cached_property
    def _shifts(self) -> Array:
        multiples = self._matrix.shift_multiples()[self._order]
        multiples[self._unsupported] *= UNSUPPORTED
        return multiples

    @cached_property
    def _scratch(self) -> PerThread[tuple[Array, ...]]:
        matrix, wide = self._matrix, self._tables[-1]
        return PerThread(
            lambda: (empty(matrix.numbers * WIDTH), *sparse.make_scratch(len(matrix.i), matrix.size, wide))
        )

    def factor(self, numbers: NodeNumbers, regularisation: Regularisation) -> "SparseFactor":
        terms, column_starts, rows, pattern, wide = self._tables
        L = empty(len(numbers.weight) // WIDTH, self.factor_numbers * WIDTH)
        schur = vectors(self._used * (self._used + 1) // 2, numbers.width)
        arguments = (
            terms,
            self._matrix.sources(numbers),
            self._matrix.squared,
            column_starts,
            rows,
            pattern,
            wide,
            regularisation.of_pivots(self._shifts),
            regularisation.noise,
            numbers.weight,
            L,
            schur,
        )
        factor_in_stretches(sparse.factor, arguments, self._scratch, len(L), self._stretches)
        return SparseFactor(pattern, self._places, self._used, L, numbers.weight, schur)


@dataclass(frozen=True)
class SparseFactor:
    pattern: sparse.Pattern
    places: Positions
    used: int
    L: Array
    weight: Array
    schur: Array

    def condense(self, rhs: Array, share: Array) -> Array:
        state = empty(len(self.L), (len(self.pattern.signs) + self.used) * WIDTH)
        sparse.forward(self.pattern, self.L, self.places, rhs, self.weight, state, share)
        return state

    def expand(self, state: Array, dx: Array) -> Array:
        solution = vectors(len(self.places), len(self.weight))
        sparse.backward(self.pattern, self.L, self.places, state, dx, solution)
        return solution
