"""The absolute values of a problem's numbers, from which its scale factors are chosen.

All scale factors are numbered in one sequence: `FIXED`, `COST`, the rows of L, then each stage's variables
and rows. The rows of a curved cone share a factor. With `own_sides`, those of a power cone have `tied` ones
instead. An array `logs` holds the base-2 logarithms of them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conicsp.jit import Array, Indices
from conicsp.linalg.norms import NOISE
from conicsp.problem import Field, StageData
from conicsp.problem.cones import equal_runs
from conicsp.problem.field import shared_entries

FIXED, COST = 0, 1  # the factor that stays 1, and that of the objective

_INFINITE = 1e17  # a limit that the origin meets, this many times its row's coefficients, stands for infinity
_TINY, _TINY_BITS = 1e-6, 16  # a limit this small, and this far below the largest once scaled, stands for 0
_USUAL_RANGE = 1e3  # of one limit over the nodes. Its values beyond that may stand for infinity.


@dataclass(slots=True)
class Sizes:
    """Absolute values, each with the numbers of the two scale factors that act on it."""

    first: Indices
    second: Indices
    size: Array

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, mask: np.ndarray) -> "Sizes":
        if len(which := mask.nonzero()[0]) == len(mask):
            return self
        return Sizes(self.first[which], self.second[which], self.size[which])

    def scaled_logs(self, logs: Array) -> Array:
        """log₂ of each size times its two factors."""
        return np.log2(self.size) + logs[self.first] + logs[self.second]


_NO_SIZES = Sizes(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


class Magnitudes:
    """The sizes of the numbers in `samples[t]`, some nodes of each stage t.

    Zeros, rounding errors and stand-ins for infinity say nothing about scale, and are left out.
    """

    matrix: Sizes  # the entries of W, T and L, by row and column
    costs: Sizes  # c, by `COST` and column
    curvature: Sizes  # the diagonal of Q, by column twice
    limits: Sizes  # right-hand sides by row and `FIXED`, and bounds by column and `FIXED`
    demands: Sizes  # the limits that the origin violates, each at its largest over the nodes
    tied: Indices  # triples of row factors whose logarithms, times their `exponents`, must add up to 0
    exponents: Array

    def __init__(
        self, stages: Sequence[StageData], samples: Sequence[Indices], own_sides: bool = False
    ) -> None:
        self.rows: list[Indices] = []  # for each stage, the factor of each row
        self.columns: list[Indices] = []  # likewise, of each variable
        self.linking = COST + 1 + np.arange(stages[0].linking_rows)
        self.count = COST + 1 + len(self.linking)  # of factors
        matrix, quadratic, costs, limits, demands = (list[Sizes]() for _ in range(5))
        free, tied, exponents = list[Indices](), list[Indices](), list[Array]()
        for stage, nodes in zip(stages, samples, strict=True):
            cones = _RowCones(stage, own_sides)
            columns = np.arange(self.count, self.count + stage.variables)
            rows = self.count + stage.variables + cones.number
            self.count += stage.variables + stage.rows
            matrix.append(_matrix_sizes(stage.W, nodes, rows, columns))
            if self.columns:
                matrix.append(_matrix_sizes(stage.T, nodes, rows, self.columns[-1]))
            if len(self.linking):
                matrix.append(_matrix_sizes(stage.L, nodes, self.linking, columns))
            self.rows.append(rows)
            tied.append(rows[cones.is_tied])
            exponents.append(cones.exponents[cones.is_tied])
            self.columns.append(columns)
            quadratic.append(_matrix_sizes(stage.Q, nodes, columns, columns))
            cost = abs(stage.c.base)
            if stage.c.values.size:
                cost[stage.c.index] = _mean_size(stage.c, nodes)
            costs.append(Sizes(np.full(len(columns), COST), columns, cost))
            free.append(columns[np.isinf(stage.lower.base) & np.isinf(stage.upper.base)])

            limited = np.concatenate([rows, columns, columns])
            fixed = np.full(len(limited), FIXED)
            usual = [_usual_limit(field, nodes) for field in (stage.h, stage.lower, stage.upper)]
            limits.append(Sizes(limited, fixed, np.concatenate(usual)))
            violated = [
                _violated_rhs(stage.h, nodes, cones),
                _largest_over_nodes(stage.lower, nodes, 1.0),
                _largest_over_nodes(stage.upper, nodes, -1.0),
            ]
            demands.append(Sizes(limited, fixed, np.concatenate(violated)))

        self.tied, self.exponents = (
            np.concatenate(tied).reshape(-1, 3),
            np.concatenate(exponents).reshape(-1, 3),
        )
        self.is_column, self.is_free = (
            self.mask(np.concatenate(self.columns)),
            self.mask(np.concatenate(free)),
        )
        Q = _joined(quadratic)
        self.costs, self.curvature = _above_noise(_joined(costs)), _above_noise(Q[Q.first == Q.second])

        # An entry is a rounding error if it is one beside both its row and its column, or beside both 1 and
        # either of them.
        A = _joined(matrix)
        in_row, in_column = _largest(A.first, A.size, self.count), _largest(A.second, A.size, self.count)
        of_row, of_column = in_row[A.first], in_column[A.second]
        beside = np.maximum(np.minimum(of_row, of_column), np.minimum(np.maximum(of_row, of_column), 1))
        self.matrix = A[A.size > NOISE * beside]
        self._select_limits(_joined(limits), _joined(demands), np.where(in_row > NOISE, in_row, 1))

    def _select_limits(self, limits: Sizes, demands: Sizes, coefficient: Array) -> None:
        """Measure each limit by its ratio to the largest `coefficient` of its row, which is 1 for a bound."""
        is_demand = _largest(demands.first, demands.size, self.count)[limits.first] >= limits.size
        ratio = limits.size / coefficient[limits.first]
        counts = is_demand | (ratio < _INFINITE)
        counts &= ratio > NOISE * min(ratio[counts].max(initial=0), 1)
        self.limits, self._is_tiny = limits[counts], ratio[counts] < _TINY
        self.demands = demands[self.mask(limits.first[is_demand & counts])[demands.first]]

    def mask(self, factors: Indices) -> np.ndarray:
        """Whether each scale factor is among these."""
        mask = np.zeros(self.count, dtype=bool)
        mask[factors] = True
        return mask

    def limit_logs(self, limits: Sizes, logs: Array) -> Array:
        """log₂ of scaled limits. A row's factor multiplies its limit, and a variable's divides its bounds."""
        return np.log2(limits.size) + np.where(self.is_column, -logs, logs)[limits.first]

    def negligible_limits(self, logs: Array) -> np.ndarray:
        """A mask of the `limits` that stand for zero, like the near-zeros in a solver's own answers."""
        scaled = self.limit_logs(self.limits, logs)
        return self._is_tiny & (scaled < scaled.max(initial=-np.inf) - _TINY_BITS)

    def largest_entries(self, entries: Array) -> Array:
        """Given a number for each entry of `matrix`, the largest in each row and column, or -∞."""
        largest = np.full(self.count, -np.inf)
        np.maximum.at(largest, self.matrix.first, entries)
        np.maximum.at(largest, self.matrix.second, entries)
        return largest


class _RowCones:
    """Where each row of a stage lies among its cones. A linear row or an equality is a cone of its own."""

    def __init__(self, stage: StageData, own_sides: bool) -> None:
        # The axis is where the interior direction is positive, such as the diagonal of a PSD cone.
        self.is_equality, self.is_curved, self.on_axis = np.zeros((3, stage.rows), dtype=bool)
        self.exponents = np.zeros(stage.rows)
        self.is_first = np.ones(stage.rows, dtype=bool)
        for cone, start, end in equal_runs(stage.cones):
            if cone._is_equality:
                self.is_equality[start:end] = True
            elif not cone._is_linear and cone.rows:
                self.is_curved[start:end], self.is_first[start:end] = True, False
                self.is_first[start : end : cone._block_rows] = True
                self.on_axis[start:end].reshape(-1, cone.rows)[:] = cone._interior_direction() > 0
                if own_sides and cone._row_exponents:
                    self.exponents[start:end].reshape(-1, 3)[:] = cone._row_exponents
        self.is_tied = self.exponents != 0
        self.number = (self.is_first | self.is_tied).cumsum() - 1


def _violated_rhs(h: Field, nodes: Indices, cones: _RowCones) -> Array:
    """The largest |h| of each row, over the nodes in which h is outside the row's cone; else at most 0.

    A curved cone gets a rough test: h is outside if an entry off the axis exceeds the least one on it.
    """
    violated = _largest_over_nodes(h, nodes, -1.0)
    if cones.is_equality.any():
        np.maximum(violated, _largest_over_nodes(h, nodes, 1.0), out=violated, where=cones.is_equality)
    if len(rows := cones.is_curved.nonzero()[0]):
        is_first, on_axis = cones.is_first[rows], cones.on_axis[rows]
        rhs, starts = h.dense(nodes if h.values.size else nodes[:1])[:, rows], is_first.nonzero()[0]
        least_on_axis = np.minimum.reduceat(np.where(on_axis, rhs, np.inf), starts, axis=1)
        outside = least_on_axis < np.maximum.reduceat(np.where(on_axis, 0, abs(rhs)), starts, axis=1)
        violated[rows] = np.where(outside[:, is_first.cumsum() - 1], abs(rhs), 0).max(axis=0)
    return violated


def _largest_over_nodes(vector: Field, nodes: Indices, sign: float) -> Array:
    largest: Array = sign * vector.base
    if vector.values.size:
        largest[vector.index] = (sign * vector.values[nodes]).max(axis=0)
    return largest


def _usual_limit(vector: Field, nodes: Indices) -> Array:
    """The median of each entry's smaller sizes over the nodes: in most nodes it may stand for infinity."""
    usual: Array = abs(vector.base)
    if vector.values.size:
        sizes = abs(vector.values[nodes])
        sizes[np.isinf(sizes)] = 0
        sizes[sizes <= NOISE * np.minimum(sizes.max(axis=0), 1)] = np.inf
        sizes.sort(axis=0)
        count = (np.isfinite(sizes) & (sizes <= _USUAL_RANGE * sizes[0])).sum(axis=0)
        usual[vector.index] = sizes[np.maximum(count - 1, 0) // 2, np.arange(sizes.shape[1])]
    return usual


def _mean_size(field: Field, nodes: Indices) -> Array:
    """Of each varying entry: over these nodes, or over all nodes if it is zero in these."""
    mean: Array = abs(field.values[nodes]).sum(axis=0) / len(nodes)
    if not mean.all():
        mean[mean == 0] = abs(field.values[:, mean == 0]).mean(axis=0)
    return mean


def _matrix_sizes(matrix: Field, nodes: Indices, rows: Indices, columns: Indices) -> Sizes:
    if not (len(matrix.base.data) or matrix.values.size):
        return _NO_SIZES
    row, column, shared = shared_entries(matrix)
    size = abs(shared)
    if matrix.values.size:
        row, column = np.concatenate([row, matrix.index[0]]), np.concatenate([column, matrix.index[1]])
        size = np.concatenate([size, _mean_size(matrix, nodes)])
    return Sizes(rows[row], columns[column], size)


def _joined(parts: Sequence[Sizes]) -> Sizes:
    """Those of all the parts that are positive and finite."""
    size = np.concatenate([part.size for part in parts])
    first, second = np.concatenate([p.first for p in parts]), np.concatenate([p.second for p in parts])
    return Sizes(first, second, size)[(size > 0) & np.isfinite(size)]


def _largest(index: Indices, size: Array, count: int) -> Array:
    largest = np.zeros(count)
    np.maximum.at(largest, index, size)
    return largest


def _above_noise(sizes: Sizes) -> Sizes:
    """A rounding error is small, as well as far below the largest size, which may be a penalty."""
    return sizes[sizes.size > NOISE * min(sizes.size.max(initial=0), 1)]
