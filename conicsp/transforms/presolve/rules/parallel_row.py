"""A row whose coefficients are f times those of another row of its stage, which takes its place.

Beside an equality, it goes if that implies it. Two inequalities with f > 0 become the tighter one in each
node. With f < 0 and no room between them, they become an equality. Where the row that went is the one that
binds, it gets the multiplier z of the other as z / f.

The first stage keeps both of two inequalities with f > 0, for the reason given in `singleton_row`.
"""

from dataclasses import dataclass

import numpy as np

from conicsp.transforms.presolve.core import Core, RowKind
from conicsp.transforms.presolve.postsolve import Solution
from conicsp.transforms.presolve.rules.reduction import Reduction, Undo
from conicsp.transforms.presolve.values import Value, everywhere, is_zero, minus, sign, smaller

_LONGEST_COLUMN = 30  # in which the other row is sought, or the search would take quadratic time


def find_parallel_row(core: Core, i: int) -> Reduction | None:
    row = core.rows[i]
    column = min(map(core.columns.__getitem__, row), key=len, default={})
    if len(column) > _LONGEST_COLUMN:
        return None
    for other in column:
        if other != i and core.rows[other].keys() == row.keys():
            for reduction in ParallelRow(i, other), ParallelRow(other, i):
                if reduction.holds(core):
                    return reduction
    return None


@dataclass(frozen=True)
class ParallelRow(Reduction):
    row: int
    kept: int

    def holds(self, core: Core) -> bool:
        i, k = self.row, self.kept
        if RowKind.curved in (core.kind[i], core.kind[k]) or core.stage_of_row[i] != core.stage_of_row[k]:
            return False
        if (f := self._factor(core)) is None:
            return False
        if core.kind[k] is RowKind.inequality:
            if core.kind[i] is not RowKind.inequality:
                return False
            return core.stage_of_row[i] > 0 if sign(f) > 0 else is_zero(self._room(core, f))
        room = self._room(core, f)
        return is_zero(room) if core.kind[i] is RowKind.equality else everywhere(room >= 0)

    def _factor(self, core: Core) -> Value | None:
        row, kept = core.rows[self.row], core.rows[self.kept]
        if not row or row.keys() != kept.keys():
            return None
        first = min(row)
        if not (sign(row[first]) and sign(kept[first])):
            return None
        f = row[first] / kept[first]
        return f if sign(f) and all(is_zero(minus(a, f * kept[j])) for j, a in row.items()) else None

    def _room(self, core: Core, f: Value) -> Value:
        """The row's slack where the kept one has none."""
        return minus(core.h[self.row], f * core.h[self.kept])

    def apply(self, core: Core) -> Undo:
        i, k, f = self.row, self.kept, self._factor(core)
        undo = _Undo(i, k, f)
        if core.kind[k] is RowKind.inequality and sign(f) > 0:
            undo.takes_positive = core.h[i] / f < core.h[k]
            core.h[k] = smaller(core.h[k], core.h[i] / f)
        elif core.kind[k] is RowKind.inequality:
            undo.takes_negative = True
            core.kind[k] = RowKind.equality
        core.remove_row(i)
        core.changed_rows.add(k)
        return undo


@dataclass
class _Undo(Undo):
    i: int
    k: int
    f: Value
    # In which nodes the row takes the kept one's multiplier, if that has this sign.
    takes_positive: bool | np.ndarray = False
    takes_negative: bool = False

    def restore(self, solution: Solution) -> None:
        z = solution.z[self.k]
        taken = np.where(np.where(z > 0, self.takes_positive, self.takes_negative), z, 0.0)
        solution.z[self.i] = taken / self.f
        solution.z[self.k] = z - taken

    def push(self, start: Solution) -> None:
        start.z[self.k] = start.z[self.k] + self.f * start.z[self.i]
