"""The dense back end: scale the rows, and form their Gram matrix while factoring it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conicsp.cones.second_order import scale_cone
from conicsp.cones.semidefinite import congruence
from conicsp.kkt.backend import Assembly, NodeNumbers, Regularisation
from conicsp.kkt.form import StageForm
from conicsp.kkt.matrix import ONE
from conicsp.lanes import WIDTH, Array, Indices, dense, empty, in_lanes, kernel, zeros
from conicsp.lanes.terms import Terms, assemble, collect
from conicsp.lanes.vector import TILE, in_strips

_STRIP = TILE * WIDTH


class _Rows(NamedTuple):
    """The cone rows that enter the Gram matrix, and where the numbers that scale them are."""

    shared: Array  # (panels, rows, TILE)
    linear: Indices  # G, for each of the leading rows
    second_order: Indices  # first row, size, g, ρ
    semidefinite: Indices  # first row, order, F


class _Room(NamedTuple):
    numbers: Array
    workspace: Array
    flat_workspace: Array
    strips: Array
    F: Array
    tiles: Array
    schur: Array


def _short_rows(form: StageForm) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows, and of the second-order cones, that are cheaper to square term by term.

    Bounds are such rows. So is a norm ball: G² = ρ² (2ggᵀ - J) costs it one dense row, not one for each.
    """
    cones = form.cones
    short = form.row_lengths <= max(2, min(form.size // 3, 12))
    first, starts = form.equalities + cones.linear.rows, cones.second_order.starts
    long_before = np.concatenate([[0], np.cumsum(~short[first:])])
    short_cones = (np.diff(long_before[starts]) == 0) & (cones.second_order.sizes > 1)
    short[first : first + starts[-1]] = np.repeat(short_cones, cones.second_order.sizes)
    short[first + starts[-1] :] = False
    return short, short_cones


def dense_cost(form: StageForm) -> float:
    short, short_cones = _short_rows(form)
    size, rows = float(form.size), np.count_nonzero(~short) + np.count_nonzero(short_cones)
    scaling = size * (3 * np.sum(form.cones.semidefinite.orders**3.0) + 4 * rows)
    elimination = rows * size**2 / 2 + (size**3 - len(form.used) ** 3.0) / 6
    return float(scaling + elimination + 2 * size**2 + 12 * size * form.pivots)


class DenseBackend:
    kept = np.zeros(0, dtype=np.int64)
    squares_equalities = True

    def __init__(self, form: StageForm) -> None:
        self._form, self.cost = form, dense_cost(form)
        self._panels = panels = -(-form.size // TILE)
        self.factor_numbers = panels * TILE * form.pivots
        cones, round_, entries, e = form.cones, form.cones.second_order, form.entries, form.equalities
        first_round = e + cones.linear.rows
        first_matrix = first_round + round_.rows
        short, short_cones = _short_rows(form)
        self._has_short_cones = bool(short_cones.any())
        cone_of = np.repeat(np.arange(len(round_.sizes)), round_.sizes)

        # Row r has its part of G at G + r, and at extra + r either its G² or, in a cone, its ρg.
        # After the last such row come the cones' ρ and ρ².
        assembly = Assembly(form)
        G, extra = assembly.G - e, assembly.extra - e
        linear = np.arange(first_round)
        weight = np.concatenate([np.where(linear < e, ONE, extra + linear), extra + first_matrix + cone_of])
        sign = np.concatenate([np.ones(first_round), 1 - 2 * round_.identity()])
        assembly.add_squares(entries[short[entries.row]], weight, sign)

        # Row `form.size + r` of the assembly stands for row r of the Gram matrix.
        place, long_rows = np.cumsum(~short) - 1, np.count_nonzero(~short)
        long = entries[~short[entries.row]]
        shared, varying = long[long.source == ONE], long[long.source != ONE]
        assembly.add_entries(varying.moved(form.size + place[varying.row], varying.column))
        ball = entries[short[entries.row] & (entries.row >= first_round)]
        ball_row = form.size + long_rows + (np.cumsum(short_cones) - 1)[cone_of[ball.row - first_round]]
        assembly.add(ball_row, ball.column, math.sqrt(2) * ball.coefficient, ball.source, extra + ball.row)

        rows = int(long_rows + np.count_nonzero(short_cones))
        base = np.zeros((panels, rows, TILE))
        base[shared.column // TILE, place[shared.row], shared.column % TILE] = shared.coefficient
        heads, (orders, matrix_rows, factors, _) = (
            first_round + round_.starts[:-1],
            cones.semidefinite.table.T,
        )
        second_order = [place[heads], round_.sizes, G + heads, G + first_matrix + np.arange(len(heads))]
        first_factor = G + first_round + round_.scaling_rows
        self._rows = _Rows(
            base,
            np.where(linear < e, ONE, G + linear)[~short[:first_round]],
            np.ascontiguousarray(np.column_stack(second_order)[~short_cones]),
            np.column_stack([place[first_matrix + matrix_rows], orders, first_factor + factors]),
        )

        # In the workspace, a panel of K is followed by the same panel of the Gram rows.
        i, j, coefficients, table = assembly.terms()
        in_gram = i >= form.size
        along, across = np.where(in_gram, j, i), np.where(in_gram, panels * TILE + i - form.size, j)
        self._occupied = np.zeros((panels, panels), dtype=bool)
        self._occupied[i[~in_gram] // TILE, j[~in_gram] // TILE] = True
        self._span = panels * TILE + -(-rows // TILE) * TILE
        self._terms = collect(
            (along // TILE * self._span + across) * TILE + along % TILE, coefficients, table
        )

    def _extras(self, G: Array) -> Array:
        linear, round_ = self._form.cones.linear.rows, self._form.cones.second_order
        if not self._has_short_cones:
            return G[:linear] ** 2
        g, rho = G[linear : linear + round_.rows], G[linear + round_.rows : linear + round_.scaling_rows]
        return np.concatenate([G[:linear] ** 2, np.repeat(rho, round_.sizes, axis=0) * g, rho**2])

    def factor(self, numbers: NodeNumbers, regularisation: Regularisation) -> "DenseFactor":
        form, panels = self._form, self._panels
        sources = (numbers.values, numbers.G, numbers.children, self._extras(numbers.G))
        L = empty(len(numbers.weight) // WIDTH, panels, form.pivots * _STRIP)
        schur = empty(len(form.used) * (len(form.used) + 1) // 2, numbers.width)
        order = int(form.cones.semidefinite.orders.max(initial=0))
        trailing = panels - form.pivots // TILE
        room = _Room(
            numbers=empty(sum(map(len, sources)) * WIDTH),
            workspace=(workspace := zeros(panels, self._span * _STRIP)),
            flat_workspace=workspace.ravel(),
            strips=empty(2, order, order * _STRIP),
            F=empty(order, order * WIDTH),
            tiles=empty((1 + panels) * TILE * _STRIP),
            schur=zeros(trailing, trailing * TILE * _STRIP),
        )
        tables = self._terms, self._rows, self._occupied, form.variables, form.size
        _factor(*tables, sources, regularisation.shift, regularisation.noise, numbers.weight, L, schur, room)
        return DenseFactor(form, L, numbers.weight, schur)


@dataclass(frozen=True)
class DenseFactor:
    form: StageForm
    L: Array
    weight: Array
    schur: Array

    def condense(self, rhs: Array) -> tuple[Array, Array]:
        share = np.zeros((len(self.form.used), self.schur.shape[1]))
        dense.forward(self.L, rhs, self.weight, share, empty(self.L.shape[1] * _STRIP))
        return rhs, share

    def expand(self, state: Array, dx: Array) -> Array:
        dense.backward(self.L, self.form.variables, state, dx, empty(self.L.shape[1] * _STRIP))
        return state


@kernel
def _factor(
    terms: Terms,
    rows: _Rows,
    occupied: np.ndarray,
    variables: int,
    size: int,
    sources: tuple[Array, ...],
    shift: Array,
    noise: float,
    weights: Array,
    L: Array,
    schur: Array,
    room: _Room,
) -> None:
    numbers, F, scratch = in_lanes(room.numbers), in_lanes(room.F), in_strips(room.strips)
    cells, strips, out = in_lanes(room.workspace), in_strips(room.workspace), in_lanes(schur)
    shared, linear, second_order, semidefinite = rows
    panels, count = shared.shape[:2]
    first = panels * TILE
    for block in range(len(L)):
        for panel in range(panels):
            for row in range(count):
                for t in range(TILE):
                    cells[panel, (first + row) * TILE + t] = shared[panel, row, t]
        assemble(terms, sources, block, numbers, in_lanes(room.flat_workspace))
        for panel in range(panels):
            A = strips[panel, first:]
            for row in range(len(linear)):
                A[row] *= numbers[linear[row]]
            for cone in range(len(second_order)):
                v = A[second_order[cone, 0] :][: second_order[cone, 1]]
                scale_cone(numbers[second_order[cone, 2] :], numbers[second_order[cone, 3]], v, v)
            for cone in range(len(semidefinite)):
                v, order = A[semidefinite[cone, 0] :], semidefinite[cone, 1]
                for i in range(order):
                    for j in range(order):
                        F[i, j] = numbers[semidefinite[cone, 2] + i * order + j]
                congruence(F, order, v, v, scratch[0], scratch[1])
        weight = in_lanes(weights)[block]
        dense.eliminate(
            room.workspace, occupied, count, variables, shift, noise, L[block], weight, room.schur, room.tiles
        )
        if out.shape[1] > 1 or block == len(L) - 1:
            dense.pack_schur(room.schur, len(shift), size, out[:, min(block, out.shape[1] - 1)])
