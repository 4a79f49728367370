"""A row that every point within the bounds meets, such as an empty one. Its multiplier is zero."""

import math
from dataclasses import dataclass

from conicsp.transforms.presolve.core import Core, RowKind
from conicsp.transforms.presolve.rules.reduction import Reduction, Undo
from conicsp.transforms.presolve.values import is_zero, minus, span


def find_redundant_row(core: Core, i: int) -> Reduction | None:
    return RedundantRow(i) if _is_redundant(core, i) else None


def _is_redundant(core: Core, i: int) -> bool:
    if core.kind[i] is RowKind.equality:
        return not core.rows[i] and is_zero(core.h[i])
    if core.kind[i] is not RowKind.inequality:
        return False
    limit, greatest = span(core.h[i])[0], -core.least_activity(i, -1)
    return limit == math.inf or minus(limit, greatest) >= 0


@dataclass(frozen=True)
class RedundantRow(Reduction):
    row: int

    def holds(self, core: Core) -> bool:
        return _is_redundant(core, self.row)

    def apply(self, core: Core) -> Undo:
        core.remove_row(self.row)
        return Undo()
