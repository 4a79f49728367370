"""The sparse back end: one ordering and symbolic analysis for the stage, and L J Lᵀ on lanes.

Squaring a long row would fill K, so such a row stays a row: scaled, with -1 on the diagonal, and the
ordering decides when it is eliminated. Bounds and other short linear rows are squared at once.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from conicsp.kkt.backend import Assembly, NodeNumbers, Regularisation, spread
from conicsp.kkt.form import StageForm
from conicsp.kkt.matrix import ONE
from conicsp.kkt.ordering import definite_first, minimum_degree
from conicsp.lanes import (
    ABSENT,
    WIDTH,
    Array,
    Indices,
    PerThread,
    blocked,
    empty,
    plain,
    sparse,
    vectors,
    zeros,
)
from conicsp.lanes.terms import Positions, Terms, collect, positions

_SHORT_ROW = 2  # entries
_PRICE_OF_ACCURACY = 4  # times the flops of the cheapest order
_SMALL_CONE = 5  # rows of a second-order cone whose scaling matrix is written out
# A pivot with nothing on its diagonal and nothing before it is its regularisation alone. It needs more,
# or its inverse drowns the pivots that follow.
_UNSUPPORTED = 1e4


class _ConeRows:
    """For each row of a second-order or PSD cone: where its cone starts, and its size."""

    def __init__(self, form: StageForm) -> None:
        cones = form.cones
        starts = form.equalities + cones.starts[cones.linear.rows :]
        self.first, sizes = starts[0], np.diff(starts)
        self.cone, self.offset = spread(sizes)
        self.rows = self.first + np.arange(len(self.cone))
        self.size = sizes[self.cone]
        self.large = (self.size > _SMALL_CONE) & (self.cone < len(cones.second_order.sizes))


def sparse_cost_at_least(form: StageForm) -> float:
    """Cheap to find, unlike the true cost."""
    rows = _ConeRows(form)
    assembly = 3.0 * form.row_lengths[rows.rows] @ np.where(rows.large, 1, rows.size)
    elimination = 1.25 * min(np.sum(form.row_lengths**2.0), len(form.entries) ** 2 / form.size)
    return float(_cost_of_scaling_matrices(form, rows) + assembly + elimination)


def _cost_of_scaling_matrices(form: StageForm, rows: _ConeRows) -> float:
    """Writing out G takes one scaling of all the cones for each row of the largest."""
    scaling = 4 * form.cones.rows + 2 * np.sum(form.cones.semidefinite.orders**3.0)
    return float(rows.size[~rows.large].max(initial=0) * scaling)


class _Symbolic:
    """K's lower triangle (i, j) with its pivots in this order, and the parent's columns after them."""

    def __init__(self, i: Indices, j: Indices, order: Indices, size: int) -> None:
        self.order = order
        self.place = np.concatenate([np.argsort(order), np.arange(len(order), size)])
        row, column = np.maximum(self.place[i], self.place[j]), np.minimum(self.place[i], self.place[j])
        by_columns, by_rows = np.argsort(column * size + row), np.argsort(row, kind="stable")
        self.targets = np.argsort(by_columns)
        self.by_columns = (
            positions(np.searchsorted(column[by_columns], np.arange(size + 1))),
            positions(row[by_columns]),
        )
        self.by_rows = np.searchsorted(row[by_rows], np.arange(size + 1)), column[by_rows]
        self.unsupported = np.diff(self.by_rows[0])[: len(order)] == 0
        self.counts = sparse.column_counts(*self.by_rows, len(order))
        self.cost = 1.25 * np.sum(self.counts**2.0) + 25 * self.counts.sum()


class SparseBackend:
    squares_equalities = False

    def __init__(self, form: StageForm) -> None:
        self._form, self._cone_rows = form, _ConeRows(form)
        lengths = form.row_lengths[form.equalities :][: form.cones.linear.rows]
        self.kept = np.flatnonzero(lengths > _SHORT_ROW + form.artificial)
        assembly, row_signs = self._assemble()
        i, j, self._coefficients, self._factors = assembly.terms()

        # Renumbered so that the parent's columns come last, and the Schur complement is what is left over.
        self._size = size = form.size + len(row_signs)
        pivots = size - len(form.used)
        number = np.concatenate(
            [np.arange(form.pivots), np.arange(pivots, size), np.arange(form.pivots, pivots)]
        )
        i, j = np.maximum(number[i], number[j]), np.minimum(number[i], number[j])
        distinct, self._entry_of_term = np.unique(i * size + j, return_inverse=True)
        signs = np.concatenate([np.ones(form.variables), -np.ones(form.equalities), row_signs])
        self._symbolic = self._analyse(*np.divmod(distinct, size), pivots)
        self._places = positions(self._symbolic.place[: form.pivots + len(self.kept)])
        self._signs = signs[self._symbolic.order]
        self.factor_numbers = int(self._symbolic.counts.sum()) + pivots
        self.cost = float(self._symbolic.cost + 2 * len(form.used) ** 2 + 3 * len(i) + 85 * pivots)
        self.cost += _cost_of_scaling_matrices(form, self._cone_rows)

    def _analyse(self, i: Indices, j: Indices, pivots: int) -> _Symbolic:
        """The most accurate order that does not cost far more than the cheapest."""
        form, (a, b) = self._form, (i[i < pivots], j[i < pivots])
        index, lengths = np.arange(pivots), np.bincount(a, minlength=pivots)
        is_variable, first = index < form.variables, form.pivots + len(self.kept)
        is_inequality = (index >= form.pivots) & (index < first + len(self._cone_rows.rows))
        is_inequality[first + np.flatnonzero(self._cone_rows.large)] = False
        short = is_inequality & (index >= first) & (lengths <= _SMALL_CONE + 1 + form.artificial)

        # The normal equations on the rows suit bounded variables, and those on the variables suit free ones.
        bounded = is_variable & np.isin(index, b[(a == b) | short[a]])
        orders = [definite_first(a, b, short, bounded)]
        if (is_variable & ~bounded).any():
            held = is_variable & np.isin(index, b[(a == b) | is_inequality[a]])
            orders.append(definite_first(a, b, is_inequality, held))
        candidates = [_Symbolic(i, j, order, self._size) for order in (*orders, minimum_degree(a, b, pivots))]
        affordable = _PRICE_OF_ACCURACY * min(candidate.cost for candidate in candidates)
        return min(
            candidates, key=lambda candidate: (candidate.cost > affordable, candidate.unsupported.sum())
        )

    def _assemble(self) -> tuple[Assembly, Array]:
        """K with its extra rows, which are numbered from `form.size`, and their signs.

        The extras are the rows of G for small cones, D, v, u for large ones, and G² of the linear rows.
        """
        form, cone_rows, e = self._form, self._cone_rows, self._form.equalities
        assembly, entries, rows = Assembly(form), form.entries, np.arange(form.rows)
        squared = (rows >= e) & (rows < cone_rows.first)
        squared[e + self.kept] = False
        widths = np.where(cone_rows.large, 0, cone_rows.size)
        first_square = assembly.extra + widths.sum() + 3 * np.count_nonzero(cone_rows.large)
        assembly.add_squares(entries[squared[entries.row]], first_square + rows - e, np.ones(form.rows))
        kept = (rows >= e) & ~squared
        place = form.size + np.cumsum(kept) - 1
        long = entries[kept[entries.row] & (entries.row < cone_rows.first)]
        assembly.add_entries(long.moved(place[long.row], long.column), assembly.G + long.row - e)

        in_cones = entries[entries.row >= cone_rows.first]
        local = in_cones.row - cone_rows.first
        which, offset = spread(widths[local])
        small, target = in_cones[which], local[which] - cone_rows.offset[local[which]] + offset
        of_G = assembly.extra + (np.cumsum(widths) - widths)[target] + cone_rows.offset[local[which]]
        assembly.add_entries(small.moved(place[cone_rows.first + target], small.column), of_G)

        # In a large cone, ρ² G⁻² = D + uuᵀ - vvᵀ with D - vvᵀ definite (Domahidi, Chu and Boyd, 2013).
        # Two more rows, for v and u, keep K sparse and quasi-definite.
        large, of_rho = (
            in_cones[cone_rows.large[local]],
            assembly.G + form.cones.linear.rows + form.cones.second_order.rows,
        )
        assembly.add_entries(
            large.moved(place[large.row], large.column),
            of_rho + cone_rows.cone[local[cone_rows.large[local]]],
        )
        members, count = place[cone_rows.rows[cone_rows.large]], np.count_nonzero(kept)
        pair = form.size + count + 2 * (np.cumsum(cone_rows.offset[cone_rows.large] == 0) - 1)
        D, v, u = assembly.extra + widths.sum() + np.arange(3 * len(members)).reshape(3, -1)
        assembly.add(pair, members, 1.0, v)
        assembly.add(pair + 1, members, 1.0, u)

        signs = np.concatenate([-np.ones(count), np.tile([-1.0, 1.0], len(np.unique(pair)))])
        diagonal, of_diagonal = form.size + np.arange(len(signs)), np.full(len(signs), ONE)
        of_diagonal[members - form.size] = D
        assembly.add(diagonal, diagonal, signs, of_diagonal)
        return assembly, signs

    def _extras(self, G: Array) -> Array:
        cones, cone_rows = self._form.cones, self._cone_rows
        if not len(cone_rows.rows):
            return ABSENT
        scaling, G = G, plain(G)
        linear, widths = cones.linear.rows, np.where(cone_rows.large, 0, cone_rows.size)
        matrices, firsts = np.empty((widths.sum(), G.shape[1])), np.cumsum(widths) - widths
        for column in range(widths.max(initial=0)):  # of every small cone's G at once
            unit = zeros(len(scaling), cones.rows, WIDTH)
            unit[:, linear:][:, cone_rows.offset == column] = 1
            matrices[firsts[widths > column] + column] = plain(cones.scale(scaling, unit))[linear:][
                widths > column
            ]
        if not cone_rows.large.any():
            return blocked(matrices)

        g, offset = G[linear:][np.flatnonzero(cone_rows.large)], cone_rows.offset[cone_rows.large]
        head, g0 = (offset == 0)[:, None], g[np.arange(len(g)) - offset]
        norm = 2 * g0**2 - 1
        d = 0.5 / norm
        u0 = np.sqrt(norm - d)
        D, v, u = (
            np.where(head, d, 1),
            np.where(head, 0, np.sqrt(2 + 2 * d) / u0 * g),
            np.where(head, u0, -2 * g0 / u0 * g),
        )
        return blocked(np.concatenate([matrices, D, v, u]))

    @cached_property
    def _tables(self) -> tuple[Terms, sparse.Pattern, sparse.WideColumns]:
        symbolic = self._symbolic
        terms = collect(symbolic.targets[self._entry_of_term], self._coefficients, self._factors)
        return terms, *sparse.analyse(*symbolic.by_rows, symbolic.counts, self._signs)

    @cached_property
    def _room(self) -> PerThread[tuple[Array, Array, Array]]:
        terms, _, wide = self._tables
        return PerThread(partial(sparse.make_room, len(terms.targets), self._size, wide))

    def factor(self, numbers: NodeNumbers, regularisation: Regularisation) -> "SparseFactor":
        (terms, pattern, wide), used = self._tables, len(self._form.used)
        sources = (numbers.values, numbers.G, numbers.children, self._extras(numbers.G))
        shift = np.zeros(len(self._signs))
        shift[self._places[: self._form.pivots]] = regularisation.shift
        shift[self._symbolic.unsupported] *= _UNSUPPORTED
        L = empty(len(numbers.weight) // WIDTH, self.factor_numbers * WIDTH)
        schur = zeros(numbers.width // WIDTH, used * (used + 1) // 2, WIDTH)
        first, linear = numbers.values.shape[1], self._form.cones.linear.rows
        sparse.factor(
            terms,
            sources,
            (first, first + linear),
            *self._symbolic.by_columns,
            pattern,
            wide,
            shift,
            regularisation.noise,
            numbers.weight,
            L,
            schur,
            empty((sum(source.shape[1] for source in sources) + linear) * WIDTH),
            *self._room.get(),
        )
        return SparseFactor(pattern, self._places, used, L, numbers.weight, schur)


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
