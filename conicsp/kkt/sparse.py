"""The sparse back end: one ordering and symbolic analysis for the stage, and L J Lᵀ on lanes.

Squaring a long row would fill K, so such a row stays a row: scaled, with -1 on the diagonal, and the
ordering decides when it is eliminated. Bounds and other short linear rows are squared at once.

A second-order cone's rows stay too, but times ρ alone, with -ρ² G⁻² beside them. That is -(D + uuᵀ - vvᵀ)
with D - vvᵀ definite (Domahidi, Chu and Boyd, 2013), so two more rows keep K sparse and quasi-definite.

A PSD cone's G is written out. Each scaled row then mixes the sizes √μ and 1 / √μ, and the smaller would drown
if the variables went before it, so these rows come first in every order.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from conicsp.kkt.backend import Assembly, NodeNumbers, Regularisation, spread
from conicsp.kkt.form import StageForm
from conicsp.kkt.matrix import ONE, Entries
from conicsp.kkt.ordering import definite_first, eliminate, minimum_degree
from conicsp.lanes import (
    ABSENT,
    WIDTH,
    Array,
    Indices,
    PerThread,
    aligned,
    empty,
    sparse,
    vectors,
    zeros,
)
from conicsp.lanes.terms import Positions, Terms, collect, positions

_SHORT_ROW = 2  # entries
_PRICE_OF_ACCURACY = 4  # times the flops of the cheapest order
# A pivot with nothing on its diagonal and nothing before it is its regularisation alone. It needs more,
# or its inverse drowns the pivots that follow.
_UNSUPPORTED = 1e4


class _ConeRows:
    """For each row of the cones that begin and end at `starts`: its cone, its place there, and their size."""

    def __init__(self, starts: Indices) -> None:
        self.rows, sizes = np.arange(starts[0], starts[-1]), np.diff(starts)
        self.cone, self.offset = spread(sizes)
        self.size = sizes[self.cone]

    def entries(self, form: StageForm) -> tuple[Entries, Indices]:
        """Those of [W T] in these rows, and the index of each one's row here."""
        entries = form.entries[np.isin(form.entries.row, self.rows)]
        return entries, np.searchsorted(self.rows, entries.row)


def _curved_rows(form: StageForm) -> tuple[_ConeRows, _ConeRows]:
    """Of the second-order cones, and of the PSD cones."""
    cones = form.cones
    starts, count = form.equalities + cones.starts[cones.linear.rows :], len(cones.second_order.sizes)
    return _ConeRows(starts[: count + 1]), _ConeRows(starts[count:])


def sparse_cost_at_least(form: StageForm) -> float:
    """Cheap to find, unlike the true cost."""
    (round_, matrix), lengths = _curved_rows(form), form.row_lengths
    assembly = 3.0 * (lengths[round_.rows].sum() + lengths[matrix.rows] @ matrix.size)
    elimination = 1.25 * min(np.sum(lengths**2.0), len(form.entries) ** 2 / form.size)
    return float(_cost_of_scaling_matrices(form, matrix) + assembly + elimination)


def _cost_of_scaling_matrices(form: StageForm, matrix: _ConeRows) -> float:
    """Writing out G takes one scaling of all the cones for each row of the largest PSD cone."""
    scaling = 4 * form.cones.rows + 2 * np.sum(form.cones.semidefinite.orders**3.0)
    return float(matrix.size.max(initial=0) * scaling)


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
        self._form, (self._round, self._matrix) = form, _curved_rows(form)
        lengths = form.row_lengths[form.equalities :][: form.cones.linear.rows]
        long = np.flatnonzero(lengths > _SHORT_ROW + form.artificial)
        self.kept = np.concatenate([long, self._round.rows - form.equalities])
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
        self.cost += _cost_of_scaling_matrices(form, self._matrix)

    def _analyse(self, i: Indices, j: Indices, pivots: int) -> _Symbolic:
        """The most accurate order that does not cost far more than the cheapest."""
        form, index = self._form, np.arange(pivots)
        is_variable, after_kept = index < form.variables, form.pivots + len(self.kept)
        is_linear_row = (index >= form.pivots) & (index < after_kept - len(self._round.rows))
        is_matrix_row = (index >= after_kept) & (index < after_kept + len(self._matrix.rows))
        opening, a, b = eliminate(i[i < pivots], j[i < pivots], is_matrix_row)

        # The normal equations on the rows suit bounded variables and curved cones. Those on the variables
        # suit free variables under linear rows.
        linear, bounded = form.cones.layout is None, is_variable & np.isin(index, b[a == b])
        orders = [definite_first(a, b, opening, bounded)]
        if linear and (is_variable & ~bounded).any():
            held = is_variable & np.isin(index, b[(a == b) | is_linear_row[a]])
            orders.append(definite_first(a, b, is_linear_row, held))
        orders.append(minimum_degree(a, b, pivots))
        candidates = [_Symbolic(i, j, o[np.argsort(~opening[o], kind="stable")], self._size) for o in orders]
        limit = _PRICE_OF_ACCURACY * min(candidate.cost for candidate in candidates)
        affordable = [candidate for candidate in candidates if candidate.cost <= limit]
        return min(affordable, key=lambda each: each.unsupported.sum()) if linear else affordable[0]

    def _assemble(self) -> tuple[Assembly, Array]:
        """K with its extra rows, which are numbered from `form.size`, and their signs.

        The extras are the rows of G for PSD cones, D, v, u for second-order ones, and G² of the linear rows.
        """
        form, round_, matrix, e = self._form, self._round, self._matrix, self._form.equalities
        assembly, entries, rows = Assembly(form), form.entries, np.arange(form.rows)
        D, v, u = assembly.extra + matrix.size.sum() + np.arange(3 * len(round_.rows)).reshape(3, -1)
        first_square = assembly.extra + matrix.size.sum() + 3 * len(round_.rows)
        stays = np.isin(rows, e + self.kept) | np.isin(rows, matrix.rows)
        place, count = form.size + np.cumsum(stays) - 1, np.count_nonzero(stays)

        linear = entries[(entries.row >= e) & (entries.row < e + form.cones.linear.rows)]
        assembly.add_squares(linear[~stays[linear.row]], first_square + rows - e, np.ones(form.rows))
        long = linear[stays[linear.row]]
        assembly.add_entries(long.moved(place[long.row], long.column), assembly.G + long.row - e)

        in_round, local = round_.entries(form)
        of_rho = assembly.G + form.cones.linear.rows + len(round_.rows) + round_.cone[local]
        assembly.add_entries(in_round.moved(place[in_round.row], in_round.column), of_rho)
        members, pair = place[round_.rows], form.size + count + 2 * round_.cone
        assembly.add(pair, members, 1.0, v)
        assembly.add(pair + 1, members, 1.0, u)

        in_matrix, local = matrix.entries(form)
        which, offset = spread(matrix.size[local])
        in_matrix, column = in_matrix[which], matrix.offset[local[which]]
        target = local[which] - column + offset
        of_G = assembly.extra + (np.cumsum(matrix.size) - matrix.size)[target] + column
        assembly.add_entries(in_matrix.moved(place[matrix.rows[target]], in_matrix.column), of_G)

        signs = np.concatenate([-np.ones(count), np.tile([-1.0, 1.0], len(form.cones.second_order.sizes))])
        diagonal, of_diagonal = form.size + np.arange(len(signs)), np.full(len(signs), ONE)
        of_diagonal[members - form.size] = D
        assembly.add(diagonal, diagonal, signs, of_diagonal)
        return assembly, signs

    def _extras(self, G: Array) -> Array:
        if self._form.cones.layout is None:
            return ABSENT
        return aligned(np.concatenate([self._scaling_matrices(G), *self._diagonal_and_low_rank(G)], axis=1))

    def _scaling_matrices(self, G: Array) -> Array:
        cones, size, rows = self._form.cones, self._matrix.size, self._matrix.rows - self._form.equalities
        matrices, firsts = np.empty((len(G), size.sum(), WIDTH)), np.cumsum(size) - size
        for column in range(size.max(initial=0)):  # of every PSD cone's G at once
            unit = zeros(len(G), cones.rows, WIDTH)
            unit[:, rows[self._matrix.offset == column]] = 1
            matrices[:, firsts[size > column] + column] = cones.scale(G, unit)[:, rows[size > column]]
        return matrices

    def _diagonal_and_low_rank(self, G: Array) -> tuple[Array, Array, Array]:
        """D, v and u."""
        rows, offset = self._round.rows - self._form.equalities, self._round.offset
        head, g, g0 = (offset == 0)[:, None], G[:, rows], G[:, rows - offset]
        norm = 2 * g0**2 - 1
        d = 0.5 / norm
        u0 = np.sqrt(norm - d)
        v = np.where(head, 0, np.sqrt(2 + 2 * d) / u0 * g)
        return np.where(head, d, 1), v, np.where(head, u0, -2 * g0 / u0 * g)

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
