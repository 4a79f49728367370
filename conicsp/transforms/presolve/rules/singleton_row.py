"""A row a y ≤ h or a y = h in one variable of its own stage, which becomes a bound.

Where that bound is tighter than the variable's own, its multiplier r goes back to the row as z = -r / a.

In the first stage the row stays, unless it fixes the variable. One node has next to nothing to save, and
without those barrier terms the `stormg2` problems take a third more iterations.
"""

from dataclasses import dataclass

import numpy as np

from conicsp.transforms.presolve.core import Core, RowKind
from conicsp.transforms.presolve.postsolve import Solution
from conicsp.transforms.presolve.rules.reduction import Reduction, Undo
from conicsp.transforms.presolve.values import Value, everywhere, larger, sign, smaller


def find_singleton_row(core: Core, i: int) -> Reduction | None:
    if len(core.rows[i]) != 1:
        return None
    (j,) = core.rows[i]
    reduction = SingletonRow(i, j)
    return reduction if reduction.holds(core) else None


@dataclass(frozen=True)
class SingletonRow(Reduction):
    row: int
    column: int

    def holds(self, core: Core) -> bool:
        i, j = self.row, self.column
        if core.kind[i] is RowKind.curved or list(core.rows[i]) != [j]:
            return False
        if not core.is_local(i) or not sign(core.rows[i][j]):
            return False
        lower, upper = self._bounds(core)
        return everywhere(lower <= upper if core.stage_of_row[i] else lower == upper)

    def _bounds(self, core: Core) -> tuple[Value, Value]:
        i, j = self.row, self.column
        a, is_equality = core.rows[i][j], core.kind[i] is RowKind.equality
        limit, lower, upper = core.h[i] / a, core.lower[j], core.upper[j]
        if is_equality or sign(a) < 0:
            lower = larger(lower, limit)
        if is_equality or sign(a) > 0:
            upper = smaller(upper, limit)
        return lower, upper

    def apply(self, core: Core) -> Undo:
        i, j = self.row, self.column
        lower, upper = self._bounds(core)
        undo = _Undo(i, j, core.rows[i][j], lower > core.lower[j], upper < core.upper[j])
        core.remove_row(i)
        core.set_bounds(j, lower, upper)
        return undo


@dataclass
class _Undo(Undo):
    i: int
    j: int
    a: Value
    gives_lower: bool | np.ndarray
    gives_upper: bool | np.ndarray

    def restore(self, solution: Solution) -> None:
        r = solution.r[self.j]
        of_row = np.where(np.where(r > 0, self.gives_lower, self.gives_upper), r, 0.0)
        solution.z[self.i] = -of_row / self.a
        solution.r[self.j] = r - of_row

    def push(self, start: Solution) -> None:
        start.r[self.j] = start.r[self.j] - self.a * start.z[self.i]
