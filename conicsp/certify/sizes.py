"""The sizes that the data give to the variables and the multipliers.

At an optimum all terms of a row can vanish, as in `sold ≤ order` when nothing is ordered. What an
interior-point method leaves of them is noise, and says nothing of how small a violation must be. So among the
terms, a variable counts for at least the least size at which it matters, and so does a multiplier.

A limit h gives each variable in its row the size |h / a|, and a bound gives its own. A variable takes the
least that it is given. A row without a limit takes its largest term, and passes that on to variables that
have no size yet, and so on, breadth first. The costs do the same for the multipliers. All of this follows the
user's units, whatever they are. Sizes are kept as logarithms, and NaN stands for none.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from conicsp.certify.arrays import (
    EXPONENTIAL,
    NONNEGATIVE,
    POWER,
    ROTATED,
    Constraints,
    Matrix,
    StageArrays,
    Vector,
)
from conicsp.jit import Array, Indices, helper, kernel
from conicsp.linalg.norms import NOISE
from conicsp.parallel.ranks import Ranks

_SAMPLE = 16  # nodes of a stage that are looked at
_LOG_OF_NOISE = math.log(NOISE)
_LOG_OF_TINY, _LOG_OF_FAR_BELOW = math.log(1e-6), math.log(1e-5)  # a limit, and its ratio to the largest
_MOST_STEPS = 10  # of the search. What lies farther from all limits gets no size.


class _Graph(NamedTuple):
    """The coefficients, and the curved cones. Rows and columns are numbered through the whole problem."""

    rows: Indices
    columns: Indices
    logs: Array
    constraints: Constraints


class LeastSizes(NamedTuple):
    """By stage. For the multipliers and the rows' terms, the linking rows come first."""

    variables: list[Array]
    multipliers: list[Array]
    row_terms: list[Array]


class Sizes:
    """Each array runs through the whole problem. The rows are the linking rows, and then each stage's."""

    def __init__(
        self, stages: Sequence[StageArrays], linking: Constraints, linking_h: Array, ranks: Ranks
    ) -> None:
        self._row_starts = np.cumsum([0, len(linking_h), *(len(stage.h.base) for stage in stages)])
        self._column_starts = np.cumsum([0, *(len(stage.c.base) for stage in stages)])
        limits, multipliers = np.full((2, self._row_starts[-1]), np.nan)
        bounds, variables, costs, curvatures = np.full((4, self._column_starts[-1]), np.nan)
        count = sum(len(matrix.rows) for stage in stages for matrix in (stage.W, stage.T, stage.L))
        constraints = _joined([linking, *(stage.constraints for stage in stages)], self._row_starts)
        graph = _Graph(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count), constraints)

        np.log(abs(linking_h), out=limits[: len(linking_h)], where=np.isfinite(linking_h) & (linking_h != 0))
        filled = 0
        for t, stage in enumerate(stages):
            row, column, parent = self._row_starts[t + 1], self._column_starts[t], self._column_starts[t - 1]
            seeds = limits[row:], bounds[column:], costs[column:], curvatures[column:]
            _read_stage(stage, (filled, row, column, parent), graph, *seeds)
            filled += len(stage.W.rows) + len(stage.T.rows) + len(stage.L.rows)
        self._row_terms = 1.0 * ranks.reduce(_rows_of_noise(graph, limits, len(costs)), np.logical_and)

        # A tiny limit may stand for zero, as in a solver's own answers, and then gives no size. But it may
        # also be the value of an exponential or a power, so beside those it sizes what no other limit does.
        largest = max(np.fmax.reduce(each, initial=-np.inf) for each in (limits, bounds))
        tiny = min(_LOG_OF_TINY, largest + _LOG_OF_FAR_BELOW)
        rows, scratch = np.where(limits > tiny, limits, np.nan), np.empty(max(len(limits), len(costs)))
        np.copyto(variables, bounds, where=bounds > tiny)
        _spread(graph, False, True, rows, variables, scratch)
        if np.isnan(variables).any() and np.isin(constraints.kinds, (ROTATED, EXPONENTIAL, POWER)).any():
            np.copyto(variables, bounds, where=np.isnan(variables))
            _spread(graph, False, False, np.where(np.isnan(rows), limits, rows), variables, scratch)
        _spread(graph, True, True, np.fmax(costs, curvatures + variables), multipliers, scratch)
        logs = ranks.reduce(
            [variables, multipliers, costs, curvatures], lambda a, b: list(map(np.fmin, a, b))
        )
        self.variables, self.multipliers, self.costs, self.curvatures = map(np.exp, logs)
        self.may_be_tiny = ranks.reduce(_tied_to_exponentials(graph, np.isnan(self.variables)), np.logical_or)

    def by_stage(self, variables: Array, multipliers: Array) -> LeastSizes:
        columns, rows = self._column_starts.tolist(), self._row_starts.tolist()
        return LeastSizes(
            [variables[start:end] for start, end in pairwise(columns)],
            [multipliers[start:end] for start, end in pairwise(rows)],
            [self._row_terms[start:end] for start, end in pairwise(rows)],
        )


def _rows_of_noise(graph: _Graph, limits: Array, columns: int) -> np.ndarray:
    """The rows that stand for 0 ≤ 0: their numbers are rounding errors, beside 1 and beside their columns."""
    is_noise = np.zeros(len(limits), dtype=bool)
    if (is_tiny := graph.logs < _LOG_OF_NOISE).any():
        in_column = np.full(columns, -np.inf)
        np.fmax.at(in_column, graph.columns, graph.logs)
        is_noise[graph.rows[is_tiny]] = True
        is_noise[graph.rows[graph.logs >= _LOG_OF_NOISE + np.minimum(in_column[graph.columns], 0)]] = False
    return is_noise & ~(limits >= _LOG_OF_NOISE)


def _tied_to_exponentials(graph: _Graph, has_no_size: np.ndarray) -> np.ndarray:
    """A mask of the variables without a size that hold an exponential's value, directly or through others."""
    kinds, starts = graph.constraints.kinds, graph.constraints.starts
    is_tied = np.zeros_like(has_no_size)
    if not (has_no_size.any() and (kinds == EXPONENTIAL).any()):
        return is_tied
    # A curved cone counts as one row, its first.
    lengths = np.diff(starts)
    is_curved = np.repeat(kinds > NONNEGATIVE, lengths)
    first_rows = np.where(is_curved, np.repeat(starts[:-1], lengths), np.arange(starts[-1]))
    is_relevant = has_no_size[graph.columns]
    rows, columns = first_rows[graph.rows[is_relevant]], graph.columns[is_relevant]

    is_reached = np.zeros(starts[-1], dtype=bool)
    is_reached[starts[:-1][kinds == EXPONENTIAL]] = True
    while (is_new := is_reached[rows] & ~is_tied[columns]).any():
        is_tied[columns[is_new]] = True
        is_reached[rows[is_tied[columns]]] = True
    return is_tied


def _joined(parts: Sequence[Constraints], row_starts: Indices) -> Constraints:
    kinds, starts, twins, alphas = zip(*parts, strict=True)
    shifted = [each[:-1] + first for each, first in zip(starts, row_starts, strict=False)]
    return Constraints._make(map(np.concatenate, (kinds, [*shifted, row_starts[-1:]], twins, alphas)))


@helper
def _log_size(number: float) -> float:
    return math.log(abs(number)) if number != 0 and math.isfinite(number) else math.nan


@helper
def _typical_log(values: Array, position: int) -> float:
    """The median over some nodes, among those in which the entry is finite and not zero."""
    step = -(-len(values) // _SAMPLE)
    for node in range(0, len(values), step):
        size = abs(values[node, position])
        smaller = equal = larger = 0
        for other in range(0, len(values), step):
            its_size = abs(values[other, position])
            smaller += 0 < its_size < size
            equal += its_size == size
            larger += size < its_size < math.inf
        if 0 < size < math.inf and smaller < equal + larger and larger <= smaller + equal:
            return math.log(size)
    return math.nan


@helper
def _least(a: float, b: float) -> float:
    return b if math.isnan(a) or b < a else a


@helper
def _greatest(a: float, b: float) -> float:
    return b if math.isnan(a) or b > a else a


@helper
def _read_vector(vector: Vector, out: Array) -> None:
    """Lower the logarithms in `out` to the vector's."""
    for i in range(len(vector.base)):
        out[i] = _least(out[i], _log_size(vector.base[i]))
    for k in range(len(vector.places)):
        out[vector.places[k]] = _least(out[vector.places[k]], _typical_log(vector.values, k))


@helper
def _log_of_entry(matrix: Matrix, k: int) -> float:
    shared = len(matrix.shared)
    return _log_size(matrix.shared[k]) if k < shared else _typical_log(matrix.values, k - shared)


@helper
def _read_matrix(matrix: Matrix, entry: int, row: int, column: int, graph: _Graph) -> int:
    """Returns the next free entry of the graph."""
    for k in range(len(matrix.rows)):
        graph.rows[entry + k] = row + matrix.rows[k]
        graph.columns[entry + k] = column + matrix.columns[k]
        graph.logs[entry + k] = _log_of_entry(matrix, k)
    return entry + len(matrix.rows)


@kernel
def _read_stage(
    stage: StageArrays,
    starts: tuple[int, int, int, int],
    graph: _Graph,
    limits: Array,
    variables: Array,
    costs: Array,
    curvatures: Array,
) -> None:
    """`starts` are where the stage's coefficients, rows and columns begin, and its parent's columns."""
    entry, row, column, parent = starts
    entry = _read_matrix(stage.W, entry, row, column, graph)
    entry = _read_matrix(stage.T, entry, row, parent, graph)
    _read_matrix(stage.L, entry, 0, column, graph)
    _read_vector(stage.h, limits)
    _read_vector(stage.lower, variables)
    _read_vector(stage.upper, variables)
    _read_vector(stage.c, costs)
    for k in range(len(stage.Q.rows)):
        j = stage.Q.rows[k]
        if j == stage.Q.columns[k]:
            curvatures[j] = _log_of_entry(stage.Q, k)
            variables[j] = _least(variables[j], costs[j] - curvatures[j])  # where c y + ½ Q y² is least


@kernel
def _spread(
    graph: _Graph, dual: bool, may_lower: bool, equations: Array, unknowns: Array, found: Array
) -> None:
    """Fill in the sizes of the rows and the variables, or if `dual`, of the columns and the multipliers.

    If it `may_lower` sizes, an unknown that has one takes the least of that and those of its equations.
    """
    of_entry, in_entry = (graph.columns, graph.rows) if dual else (graph.rows, graph.columns)
    for step in range(_MOST_STEPS):
        for j in range(len(unknowns)):
            found[j] = math.nan
        for k in range(len(graph.logs)):
            found[in_entry[k]] = _least(found[in_entry[k]], equations[of_entry[k]] - graph.logs[k])
        for j in range(len(unknowns)):
            if (may_lower and step == 0) or math.isnan(unknowns[j]):
                unknowns[j] = _least(unknowns[j], found[j])

        for i in range(len(equations)):
            found[i] = math.nan
        for k in range(len(graph.logs)):
            found[of_entry[k]] = _greatest(found[of_entry[k]], unknowns[in_entry[k]] + graph.logs[k])
        news = 0
        for i in range(len(equations)):
            if math.isnan(equations[i]) and not math.isnan(found[i]):
                equations[i] = found[i]
                news += 1

        news += _spread_in_cones(graph.constraints, dual, unknowns if dual else equations)
        if not news:
            break


@helper
def _spread_in_cones(constraints: Constraints, dual: bool, logs: Array) -> int:
    """Give sizes to rows from the others in their cone. Returns how many got one."""
    news = 0
    for k in range(len(constraints.kinds)):
        kind, rows = constraints.kinds[k], logs[constraints.starts[k] : constraints.starts[k + 1]]
        if kind <= NONNEGATIVE:
            continue
        if kind == EXPONENTIAL and not dual:  # y exp(x / y) can have any size
            rows = rows[:2]
        has_sides = kind in (ROTATED, POWER)
        twin, alpha = (constraints.twins[k], 0.5) if kind == ROTATED else (1, constraints.alphas[k])
        size = math.nan  # of the largest row that is not a side
        for i in range(len(rows)):
            if not (has_sides and i in (0, twin)):
                size = _greatest(size, rows[i])
        # The sides u and v have u^α v^(1 - α) = size.
        u, v = rows[0], rows[twin if has_sides else 0]
        if has_sides and math.isnan(size):
            size = alpha * u + (1 - alpha) * v
        for i in range(len(rows)):
            if math.isnan(rows[i]):
                rows[i] = size
                if has_sides and i == 0:
                    rows[i] = (size - (1 - alpha) * v) / alpha
                elif has_sides and i == twin:
                    rows[i] = (size - alpha * u) / (1 - alpha)
                news += not math.isnan(rows[i])
    return news
