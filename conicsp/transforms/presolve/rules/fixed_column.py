"""A column that is at one of its bounds in some optimum.

It is *fixed* if its bounds are equal. It is *dominated* if moving it towards that bound raises no cost and
uses up no row's slack. Then its reduced cost has the bound's sign, whatever the rows' multipliers are.
"""

import math
from dataclasses import dataclass

from conicsp.transforms.presolve.core import Core, RowKind
from conicsp.transforms.presolve.postsolve import Solution
from conicsp.transforms.presolve.rules.reduction import Reduction, Undo
from conicsp.transforms.presolve.values import Value, everywhere


def find_fixed_column(core: Core, j: int) -> Reduction | None:
    for at_lower in True, False:
        if _is_at_bound(core, j, at_lower):
            return FixedColumn(j, at_lower)
    return None


def _is_at_bound(core: Core, j: int, at_lower: bool) -> bool:
    if math.isinf(core.floor[j] if at_lower else core.ceiling[j]) or not core.is_removable(j):
        return False
    if math.isfinite(core.ceiling[j] - core.floor[j]) and everywhere(core.lower[j] == core.upper[j]):
        return True
    column = core.columns[j]
    return (
        all(core.kind[i] is RowKind.inequality for i in column)
        and all(everywhere(a >= 0 if at_lower else a <= 0) for a in (core.cost[j], *column.values()))
        and everywhere(core.lower[j] <= core.upper[j])
    )


@dataclass(frozen=True)
class FixedColumn(Reduction):
    column: int
    at_lower: bool

    def holds(self, core: Core) -> bool:
        return _is_at_bound(core, self.column, self.at_lower)

    def apply(self, core: Core) -> Undo:
        j = self.column
        value = core.lower[j] if self.at_lower else core.upper[j]
        core.remove_column(j, value)
        return _Undo(j, value, core.columns[j], core.cost[j])


@dataclass
class _Undo(Undo):
    j: int
    value: Value
    column: dict[int, Value]
    cost: Value

    def restore(self, solution: Solution) -> None:
        solution.y[self.j] = self.value if solution.is_point else 0.0
        solution.r[self.j] = solution.reduced_cost(self.j, self.column, self.cost)
