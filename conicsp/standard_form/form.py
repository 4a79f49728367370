"""A stage as the methods see it: scaled, minimised, equalities first, and bounds among the linear rows."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from conicsp.cones import Cones
from conicsp.jit import (
    WIDTH,
    Array,
    Indices,
    PerThread,
    aligned,
    blocked,
    empty,
    in_every_lane,
    plain,
    zeros,
)
from conicsp.linalg.norms import NOISE
from conicsp.linalg.products import Table
from conicsp.problem import Nonnegative, StageData, Zero, equality_rows
from conicsp.problem.field import shared_entries
from conicsp.standard_form.bounds import move_inside, place_inside
from conicsp.standard_form.matrix import ONE, Entries, Matrix, ranks
from conicsp.standard_form.pattern import Pattern
from conicsp.standard_form.scaling import ScaleFactors

_Fact = TypeVar("_Fact")

COST_SHARE = 1  # the row of a chunk's `values` that multiplies Q
_SMALL = 2.0**-10  # a row whose scaled coefficients are all below this in a node is scaled up there


class Operators(NamedTuple):
    """A stage's matrices as kernels take them."""

    W: Table
    T: Table
    Q: Table
    W_transposed: Table
    T_transposed: Table
    L: Table
    L_transposed: Table
    handed_down: Indices


def once_per_form(function: Callable[["StageForm"], _Fact]) -> Callable[["StageForm"], _Fact]:
    """Keep the function's result with the form. It must not be changed, nor refer to the form."""

    @wraps(function)
    def kept(form: "StageForm") -> Any:
        if function not in form._facts:
            form._facts[function] = function(form)
        return form._facts[function]

    return kept


def used_columns(stages: Sequence[StageData]) -> list[Indices]:
    """For each stage, the parent's variables that its T uses; and none for a stage after the last."""
    columns = (np.concatenate([stage.T.base.indices, stage.T.index[1]]) for stage in stages)
    used = [np.bincount(each).nonzero()[0] for each in columns]
    return [*used, used[0]]


class StageForm:
    """The structure that a stage's nodes share, and the way from their data to a chunk's arrays.

    The rows as *given* are the user's, then those of the fixed variables, the lower bounds and the upper
    bounds. Here the equalities come first, and the other rows follow in the order of `cones`.

    What differs between nodes is in a chunk's `values`, whose rows are: ones, the node's share of the costs,
    the node factors, and the varying entries of W, T and Q. A *node factor* multiplies one constraint in one
    node. It is 0 where the limit is infinite, which turns the constraint into 0 ≤ 1, and a power of two where
    the coefficients are all small.

    A node's *border* is what it takes from its parent: the variables that T uses, and then the multipliers of
    the equalities Σ E[L y] = 0, if there are any. Those are the first stage's last given rows, with its own L
    in W. `handed_down` lists the children's border among the node's variables, equalities and own border.

    With `artificial`, a last variable a ≥ 0 relaxes every cone row by a · e, as in Mehrotra and
    Özevin's (4.2). Its own row is the last linear one.
    """

    def __init__(
        self,
        data: StageData,
        t: int,
        used: Sequence[Indices],
        scales: ScaleFactors,
        sign: float,
        artificial: bool,
    ) -> None:
        self._facts: dict[object, Any] = {}
        self.nodes, self.artificial = data.nodes, artificial
        self.variables, self.user_rows = data.variables + artificial, data.rows
        self._sums, self.links = (0, data.linking_rows) if t else (data.linking_rows, 0)
        self.used, self.border = used[t], len(used[t]) + self.links
        self.column_scales, self._cost_scale = scales.columns[t], sign * scales.cost

        self.pattern = Pattern(data)
        self._find_bounds()
        self._order_rows(data)
        self.pivots = self.variables + self.equalities
        self.size = self.pivots + self.border
        self._sum_rows = self._place[self.rows - self._sums :]
        self.handed_down = used[t + 1]
        if data.linking_rows and t + 2 < len(used):
            multipliers = self.variables + self._sum_rows, np.arange(self.size - self.links, self.size)
            self.handed_down = np.concatenate([self.handed_down, *multipliers])
        self.scratch = PerThread(partial(empty, 5, max(self.rows, self.variables), WIDTH))  # scratch vectors
        self.variable_groups = np.arange(data.variables + 1)
        # A bound is a row whose scale factor is the inverse of its variable's.
        given_scales = [scales.rows[t], 1 / self.column_scales[self._bounded], np.ones(int(artificial))]
        self.row_scales = np.concatenate([*given_scales, scales.linking[: self._sums]])[self._given]
        self._assign_node_factors(data, scales.columns[t - 1])
        self._varying: list[tuple[str, slice, Indices]] = []  # a matrix, its rows of `values`, their factors
        self._build_matrices(data, scales.columns[t - 1], scales.cost)
        self.L = self._linking_matrix(data, scales.linking)

    def _find_bounds(self) -> None:
        """The variables that get a row y = lower, -y ≤ -lower or y ≤ upper."""
        masks = self.pattern.is_fixed, self.pattern.has_lower, self.pattern.has_upper
        self._fixed, self._lower, self._upper = kinds = [mask.nonzero()[0] for mask in masks]
        self._bounded = np.concatenate(kinds)
        self._bound_signs = np.array([1.0, -1.0, 1.0]).repeat([len(kind) for kind in kinds])

    def _order_rows(self, data: StageData) -> None:
        """Row r here is the given row `_given[r]`, and `_place` is the inverse of that permutation."""
        inequalities = len(self._lower) + len(self._upper) + self.artificial
        cones = (*data.cones, Zero(len(self._fixed)), Nonnegative(inequalities), Zero(self._sums))
        self.cones = Cones(cones, data.nodes)
        is_equality = equality_rows(cones)
        equalities = is_equality.nonzero()[0]
        self._given = np.concatenate([equalities, self.cones.order])
        self._place = self._given.argsort(kind="stable")
        self.rows, self.equalities = len(self._given), len(equalities)
        self.row_groups = np.concatenate([np.arange(self.equalities), self.equalities + self.cones.starts])

    def _assign_node_factors(self, data: StageData, parent_scales: Array) -> None:
        """`_node_factor[r]` is the row of `values` that multiplies row r; that of ones if it needs none."""
        of_h, of_lower, of_upper = self.pattern.may_be_infinite
        may_be_infinite = [
            of_h,
            np.zeros(len(self._fixed), dtype=bool),
            of_lower[self._lower],
            of_upper[self._upper],
            np.zeros(self.artificial + self._sums, dtype=bool),
        ]
        may_be_small = self._may_be_small(data, parent_scales)
        self._rescaled = may_be_small.nonzero()[0]
        self._with_factor = (np.concatenate(may_be_infinite)[self._given] | may_be_small).nonzero()[0]
        self.value_rows = COST_SHARE + 1 + len(self._with_factor)
        self._node_factor = np.full(self.rows, ONE)
        self._node_factor[self._with_factor] = np.arange(COST_SHARE + 1, self.value_rows)

    def _may_be_small(self, data: StageData, parent_scales: Array) -> np.ndarray:
        """A mask of the equalities and linear rows that vary, and have no large shared coefficient."""
        mask = np.zeros(self.rows, dtype=bool)
        if data.W.values.size or data.T.values.size:
            mask[self._place[data.W.index[0]]] = mask[self._place[data.T.index[0]]] = True
            mask[self.equalities + self.cones.linear.rows :] = False
            for matrix, scales in (data.W, self.column_scales), (data.T, parent_scales):
                given, columns, shared = shared_entries(matrix)
                rows = self._place[given]
                mask[rows[abs(shared) * scales[columns] * self.row_scales[rows] > _SMALL]] = False
        return mask

    def _entries(self, data: StageData, name: str, place: Indices, factor: Indices) -> Entries:
        """The unscaled entries of a matrix, with rows of `values` set aside for the ones that vary.

        Its row i becomes row `place[i]`, which the row `factor[place[i]]` of `values` multiplies.
        """
        matrix = getattr(data, name)
        given, columns, shared = shared_entries(matrix)
        rows = place[given]
        entries = Entries(rows, columns, shared, factor[rows])
        if count := matrix.values.shape[1]:
            rows, start = place[matrix.index[0]], self.value_rows
            self.value_rows += count
            self._varying.append((name, slice(start, start + count), factor[rows]))
            entries += Entries(rows, matrix.index[1], np.ones(count), np.arange(start, start + count))
        return entries

    def _build_matrices(self, data: StageData, parent_scales: Array, cost_scale: float) -> None:
        n, columns = self.variables, self.column_scales
        bounds = self._place[data.rows + np.arange(len(self._bounded))]
        W = self._entries(data, "W", self._place, self._node_factor)
        W += Entries(bounds, self._bounded, self._bound_signs, self._node_factor[bounds])
        if self._sums:
            W += self._entries(data, "L", self._sum_rows, self._node_factor)
        W = W.scaled(self.row_scales, columns)
        if self.artificial:
            relaxed = self.equalities + np.flatnonzero(self.cones.identity)
            W += Entries(
                relaxed, np.full(len(relaxed), n - 1), -np.ones(len(relaxed)), np.full(len(relaxed), ONE)
            )
        T = self._entries(data, "T", self._place, self._node_factor).scaled(self.row_scales, parent_scales)
        Q = self._entries(data, "Q", np.arange(n), np.full(n, COST_SHARE))
        if len(Q):  # the data holds its lower triangle
            Q = Q.scaled(cost_scale * columns, columns)
            below = Q[Q.row > Q.column]
            Q += below.moved(below.column, below.row)
        self.W = Matrix((self.rows, n), W)
        self.T = Matrix((self.rows, self.border), T.moved(T.row, self.used.searchsorted(T.column)))
        self.Q = Matrix((n, n), Q)

    def _linking_matrix(self, data: StageData, row_scales: Array) -> Matrix:
        """L, with a row for each entry of the border.

        It is multiplied by the node's share of the costs, from a row of `values` that outlasts the costs.
        """
        self._link_share = np.arange(self.value_rows, self.value_rows + bool(self.links))
        self.value_rows += len(self._link_share)
        L = self.Q.entries[:0]
        if self.links:
            L = self._entries(data, "L", np.arange(self.links), self._link_share.repeat(self.links))
            L = L.scaled(row_scales, self.column_scales)
        return Matrix((self.border, self.variables), L.moved(len(self.used) + L.row, L.column))

    @cached_property
    def operators(self) -> Operators:
        matrices = self.W, self.T, self.Q, self.W.transposed, self.T.transposed, self.L, self.L.transposed
        return Operators._make([*(matrix.table for matrix in matrices), self.handed_down])

    @cached_property
    def entries(self) -> Entries:
        """[W T], sorted by row, with the columns numbered as in the node's matrix K."""
        T = self.T.entries
        return (self.W.entries + T.moved(T.row, self.pivots + T.column)).by_rows()

    def entries_in_rows(self, start: int, stop: int) -> Entries:
        return self.entries[slice(*self.entries.row.searchsorted((start, stop)))]

    @cached_property
    def row_lengths(self) -> Indices:
        W, T = (np.bincount(matrix.entries.row, minlength=self.rows) for matrix in (self.W, self.T))
        return W + T

    @property
    def artificial_row(self) -> int:
        return self.equalities + self.cones.linear.rows - 1

    @cached_property
    def _barrier_of_scales(self) -> float:
        scales = self.row_scales[self.equalities :, None] * self.cones.identity
        return float(self.cones.barrier(in_every_lane(scales[:, 0]))[0])

    def barrier(self, s: Array) -> Array:
        """-log det of scaled slacks, as it would be without the row scaling."""
        return self.cones.barrier(s) - self._barrier_of_scales

    def _with(self, **changes: object) -> "StageForm":
        form = copy(self)
        for derived in "operators", "entries", "row_lengths":
            vars(form).pop(derived, None)
        vars(form).update(changes, _facts={})
        return form

    def alone_with_Q(self, diagonal: float) -> "StageForm":
        """The same constraints, with no children and a multiple of the identity for Q."""
        index = np.arange(self.variables)
        entries = Entries(index, index, np.full(len(index), diagonal), np.full(len(index), ONE))
        return self._with(Q=Matrix(self.Q.shape, entries), handed_down=self.handed_down[:0])

    @once_per_form
    def through_coupling_rows(self) -> tuple["StageForm", Matrix]:
        """The same stage under a parent whose variables are the non-empty rows of T x.

        Also returns the map from the old border to the new one.
        """
        T, L = self.T.entries, self.L.entries
        rows, coupling_row = ranks(T.row, self.rows)
        used, border, shift = np.arange(len(rows)), len(rows) + self.links, len(rows) - len(self.used)
        form = self._with(
            T=Matrix((self.rows, border), Entries.of_ones(rows, used)),
            L=Matrix((border, self.variables), L.moved(L.row + shift, L.column)),
            used=used,
            border=border,
            size=self.pivots + border,
            handed_down=self.handed_down + shift * (self.handed_down >= self.pivots),
        )
        links = np.arange(len(self.used), self.border)
        entries = T.moved(coupling_row, T.column) + Entries.of_ones(links + shift, links)
        return form, Matrix((border, self.border), entries)

    def arrays(self, data: StageData, nodes: Indices, cost_share: Array) -> tuple[Array, Array, Array]:
        """`values`, c and h for some nodes. The artificial variable's cost is left at 0."""
        h = self._right_hand_sides(data, nodes)
        values = np.empty((len(nodes), self.value_rows)).T
        values[ONE], values[COST_SHARE], values[self._link_share] = 1, cost_share, cost_share
        for name, sources, _ in self._varying:
            values[sources] = getattr(data, name).values[nodes].T
        node_factors = values[COST_SHARE + 1 :][: len(self._with_factor)]
        node_factors[:] = np.isfinite(h[self._with_factor])
        if len(self._rescaled):
            values[self._node_factor[self._rescaled]] *= (scales := self._node_scales(values))
            h[self._rescaled] *= scales
        h[np.isinf(h)] = 1
        if self._varying and ((node_factors != 1).any() or (cost_share != 1).any()):
            for _, sources, factor in self._varying:
                values[sources] *= values[factor]

        c = np.zeros((len(nodes), self.variables)).T
        c[: data.variables] = data.c.dense(nodes).T * (
            self._cost_scale * self.column_scales[:, None] * cost_share
        )
        return blocked(values), blocked(c), blocked(h)

    def _right_hand_sides(self, data: StageData, nodes: Indices) -> Array:
        """Scaled, of shape `(rows, nodes)`, and infinite where there is no limit."""
        lower, upper = data.lower.base, data.upper.base
        given = [data.h.base, lower[self._fixed], -lower[self._lower], upper[self._upper]]
        h = np.empty((self.rows, len(nodes)))
        h[:] = np.concatenate([*given, np.zeros(self.artificial + self._sums)])[self._given, None]
        if data.h.values.size:
            h[self._place[data.h.index]] = data.h.values[nodes].T
        first = self.user_rows
        kinds = (data.lower, self._fixed, 1), (data.lower, self._lower, -1), (data.upper, self._upper, 1)
        for bound, variables, sign in kinds:
            if bound.values.size:
                _, rows, varying = np.intersect1d(variables, bound.index[0], return_indices=True)
                h[self._place[first + rows]] = sign * bound.values[nodes][:, varying].T
            first += len(variables)
        h *= self.row_scales[:, None]
        return h

    def _node_scales(self, values: Array) -> Array:
        """The powers of two that bring small `_rescaled` rows near 1, in each node."""
        entries = self.entries[np.isin(self.entries.row, self._rescaled)]
        sizes = abs(entries.coefficient[:, None] * values[entries.source])
        largest = np.maximum.reduceat(sizes, np.searchsorted(entries.row, self._rescaled))
        small: Array = np.where((largest > NOISE) & (largest < _SMALL), largest, 1.0)
        return np.exp2(-np.round(np.log2(small)))

    def curvature(self, values: Array) -> Array:
        """The size of each row of Q in each node, from its diagonal; 1 where there is only noise."""
        Q, sizes = self.Q.entries, zeros(len(values), self.variables, WIDTH)
        diagonal = Q[Q.row == Q.column]
        sizes[:, diagonal.row] = diagonal.coefficient[:, None] * values[:, diagonal.source]
        return np.where(sizes > NOISE, np.minimum(sizes, 1), 1)

    @cached_property
    def bound_rows(self) -> Indices:
        """For each variable, the rows of its lower and its upper bound, or -1."""
        rows, start = np.full((self.variables, 2), -1), self.user_rows + len(self._fixed)
        for side, variables in enumerate((self._lower, self._upper)):
            rows[variables, side] = self._place[start : (start := start + len(variables))]
        return rows

    def inside_bounds(
        self, values: Array, pressure: Array, h: Array, size: float
    ) -> tuple[Array, np.ndarray]:
        """The y nearest 0 that keeps a distance from its bounds, and which bounds' rows have a safe slack.

        The distance is `size`, half the width of a narrow box, or less where a large cost pushes y to the
        bound: `pressure` is c / μ, and a distance of 1 / pressure starts the bound's multiplier at that cost.
        """
        y, is_safe = empty(*pressure.shape), np.zeros(h.shape, dtype=bool)
        place_inside(self.bound_rows, self._node_factor, values, h, pressure, float(size), y, is_safe)
        return y, is_safe

    def onto_bounds(self, values: Array, h: Array, mu: Array, y: Array, s: Array, z: Array) -> None:
        """Change a centred point so that its bounds hold exactly. Newton steps then keep them so."""
        move_inside(self.bound_rows, self._node_factor, values, h, mu, y, s, z)

    def scaled_variables(self, y: Array) -> Array:
        """The inverse of `user_variables`. An artificial variable is 0."""
        scaled = np.zeros((self.variables, len(y)))
        scaled[: y.shape[1]] = (y / self.column_scales).T
        return blocked(scaled)

    def scaled_multipliers(self, values: Array, duals: Array, reduced_costs: Array) -> Array:
        """The inverse of `user_multipliers`. A reduced cost goes to the bound that its sign fits."""
        of_bounds = -reduced_costs[:, self._bounded] * self._bound_signs
        of_bounds[:, len(self._fixed) :] = np.maximum(of_bounds[:, len(self._fixed) :], 0)
        of_sums = duals[:, self.user_rows - self._sums :]  # at an optimum, those of the rows u + s = h
        given = np.concatenate(
            [duals, of_bounds, np.zeros((len(duals), int(self.artificial))), of_sums], axis=1
        )
        z = blocked((given[:, self._given] * (abs(self._cost_scale) / self.row_scales)).T)
        if not len(self._with_factor):
            return z
        factors = values[:, self._node_factor]
        return aligned(np.where(factors > 0, z / factors, 0))

    def user_variables(self, y: Array) -> Array:
        return plain(y)[: len(self.column_scales)].T * self.column_scales

    def user_multipliers(self, values: Array, z: Array) -> tuple[Array, Array]:
        """The multipliers of the user's rows, and the reduced costs, by node."""
        if len(self._with_factor):
            z = z * values[:, self._node_factor]
        given = plain(z * (self.row_scales[:, None] / abs(self._cost_scale)))[self._place]
        reduced, end = np.zeros((len(self.column_scales), given.shape[1])), self.user_rows
        for variables, sign in (self._fixed, 1.0), (self._lower, -1.0), (self._upper, 1.0):
            if len(variables):
                reduced[variables] -= sign * given[end : (end := end + len(variables))]
        return given[: self.user_rows].T, reduced.T
