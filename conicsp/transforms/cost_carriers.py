"""Takes out the variables of the last stage that only carry a cost on the parent's decision.

A return that is revealed after the investment is a free y with the cost c and the row a y + T x = h.
If nothing else uses y, the parent may as well pay -E[c T / a] x, and the objective gains E[c h / a]. That
halves the work for a limit on CVaR. Afterwards y = (h - T x) / a, and the row's multiplier is -c / a.
"""

from dataclasses import replace

import numpy as np

from conicsp.jit import Array, Indices
from conicsp.problem import Field, StageData, equality_rows
from conicsp.problem.candidate import Candidate, Kind
from conicsp.problem.editing import some_rows, stacked, without
from conicsp.problem.field import summed_into, times
from conicsp.problem.instance import Instance
from conicsp.problem.tree import reach_probabilities
from conicsp.transforms.chain import Transform


def _positions(matrix: Field) -> tuple[Indices, Indices]:
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.base.indptr))
    return np.append(rows, matrix.index[0]), np.append(matrix.base.indices, matrix.index[1])


def _cost_carriers(stage: StageData) -> tuple[Indices, Indices, Array]:
    """Their rows, their columns and their a, by row."""
    is_free = np.isinf(stage.lower.base) & np.isinf(stage.upper.base)
    if not (is_free.any() and (is_equality := equality_rows(stage.cones)).any()):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0)
    is_free[np.concatenate([*_positions(stage.Q), _positions(stage.L)[1]])] = False
    (rows, columns), shared = _positions(stage.W), stage.W.base.nnz
    is_alone = (np.bincount(rows)[rows] == 1) & (np.bincount(columns)[columns] == 1)
    chosen = np.flatnonzero(
        (is_alone & is_equality[rows] & is_free[columns])[:shared] & (stage.W.base.data != 0)
    )
    chosen = chosen[: stage.variables - 1]  # a stage needs a variable
    return rows[chosen], columns[chosen], stage.W.base.data[chosen]


class CostCarriers(Transform):
    def apply(self, instance: Instance) -> Instance:
        stages, last = instance.stages, instance.stages[-1]
        self._rows, self._columns, self._a = _cost_carriers(last)
        self._is_smaller = len(stages) > 1 and len(self._rows) > 0
        if not self._is_smaller:
            return instance
        reach = reach_probabilities(stages)[-1]
        self._parent, self._T = last.parent, some_rows(last.T, self._rows)
        self._h = some_rows(last.h, self._rows).dense()
        price = some_rows(last.c, self._columns).dense() / self._a
        self._multipliers = -instance.sign * price * (reach > 0)[:, None]

        parent, costs = stages[-2], stages[-2].c.dense()
        paid = times(self._T, last.probability[:, None] * price, transposed=True)
        costs[:, : paid.shape[1]] -= summed_into(last.parent, parent.nodes, paid.T).T
        smaller = without(last, equalities=self._rows, variables=self._columns)
        return replace(
            instance,
            stages=[*stages[:-2], replace(parent, c=stacked(costs)), smaller],
            constant=instance.constant + float(reach @ (price * self._h).sum(axis=1)),
        )

    def restore(self, candidate: Candidate) -> Candidate:
        if not self._is_smaller:
            return candidate
        is_point, x = candidate.kind is Kind.point, candidate.y[-2][self._parent]
        h = self._h if is_point else 0.0
        multipliers = self._multipliers if is_point else 0.0
        carried = (h - times(self._T, x[:, : self._T.shape[1]])) / self._a
        y, duals, reduced = candidate.y, candidate.duals, candidate.reduced_costs
        return replace(
            candidate,
            y=[*y[:-1], _inserted(y[-1], self._columns, carried)],
            duals=[*duals[:-1], _inserted(duals[-1], self._rows, multipliers)],
            reduced_costs=[*reduced[:-1], _inserted(reduced[-1], self._columns, 0.0)],
        )

    def push(self, point: Candidate) -> Candidate:
        if not self._is_smaller:
            return point
        y, duals, reduced = point.y, point.duals, point.reduced_costs
        return replace(
            point,
            y=[*y[:-1], np.delete(y[-1], self._columns, axis=1)],
            duals=[*duals[:-1], np.delete(duals[-1], self._rows, axis=1)],
            reduced_costs=[*reduced[:-1], np.delete(reduced[-1], self._columns, axis=1)],
        )


def _inserted(vectors: Array, places: Indices, entries: Array | float) -> Array:
    whole = np.empty((len(vectors), vectors.shape[1] + len(places)))
    whole[:, places], whole[:, np.delete(np.arange(whole.shape[1]), places)] = entries, vectors
    return whole
