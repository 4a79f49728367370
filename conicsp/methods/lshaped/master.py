"""The master problem: the first stage, a variable θ for each group of scenarios, and the cuts so far."""

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
import scipy.sparse as sp

from conicsp.jit import Array, blocked
from conicsp.kkt.chunk import Chunk
from conicsp.methods.lshaped.recourse import Answers
from conicsp.methods.lshaped.rows import SimplexRows
from conicsp.methods.lshaped.simplex import TOLERANCE, Simplex
from conicsp.result import Status

_PATIENCE = 20  # solves in a row in which an optimality cut may be slack before it is dropped


@dataclass
class _Cut:
    """intercept + slope'x ≤ θ of the group or, for a feasibility cut, which has no group, ≤ 0."""

    group: int | None
    intercept: float
    slope: Array
    scenarios: slice
    z: Array  # the scenarios' multipliers that a unit of the cut's own stands for
    idle: int = 0


@dataclass(frozen=True)
class Proposal:
    """The master's solution, with its multipliers spread over both stages: a Farkas ray if `x` is None."""

    x: Array | None
    value: float  # -inf until each group has a cut
    is_boxed: bool  # whether the box has a part in the answer, which then says nothing beyond the box
    first_z: Array
    second_z: Array


class Master:
    """x stays within `radius` of the origin's nearest point in its bounds, and a θ without a cut is 0."""

    def __init__(self, root: Chunk, weights: Array, second_rows: int, groups: int, radius: float) -> None:
        self.radius = radius
        self._root, self._rows, self._weights = root, SimplexRows(root), weights
        self._second_rows, general = second_rows, self._rows.general
        self._groups = [slice(*ends) for ends in pairwise(len(weights) * np.arange(groups + 1) // groups)]
        self._shares = np.array([weights[group].sum() for group in self._groups])
        self._cuts: list[_Cut] = []
        self._has_cut = np.zeros(groups, dtype=bool)
        self._theta, self._value_at_last_drop = np.zeros(groups), -np.inf

        A = root.form.W.at_node(root.values, 0)[general]
        A.resize(len(general), A.shape[1] + groups)
        self._simplex = Simplex(A, root.form.equalities)
        self._simplex.set_limits(np.arange(len(general)), root.h[0, general, 0])
        # Times `groups`, a θ costs about 1, which suits HiGHS's absolute tolerance.
        self._simplex.set_costs(groups * np.append(root.c[0, :, 0], self._shares))

    def add_cuts(self, x: Array, answers: Answers) -> tuple[int, int]:
        """One for each group that can cut off the last solution. Counts each kind, optimality first."""
        cuts = []
        for number, group in enumerate(self._groups):
            if answers.infeasible[group].any():
                misses = answers.intercept[group] + x @ answers.slope[:, group]
                k = group.start + np.where(answers.infeasible[group], misses, -np.inf).argmax()
                z = answers.z[:, k : k + 1] / self._weights[k]
                cut = _Cut(None, answers.intercept[k], answers.slope[:, k].copy(), slice(k, k + 1), z)
                allowed = 0.0
            else:
                mean = self._weights[group] / self._shares[number]
                z = answers.z[:, group] / self._shares[number]
                cut = _Cut(number, answers.intercept[group] @ mean, answers.slope[:, group] @ mean, group, z)
                theta = self._theta[number]
                allowed = theta + TOLERANCE + 1e-13 * abs(theta) if self._has_cut[number] else -np.inf
            if cut.intercept + cut.slope @ x > allowed:
                cuts.append(cut)

        rows = [row for row, cut in enumerate(cuts) if cut.group is not None]
        groups = np.array([cuts[row].group for row in rows], dtype=np.int64)
        if cuts:
            theta_part = sp.csr_array((-np.ones(len(rows)), (rows, groups)), (len(cuts), len(self._groups)))
            A = sp.hstack([sp.csr_array(np.array([cut.slope for cut in cuts])), theta_part], format="csr")
            self._simplex.add_rows(A, -np.array([cut.intercept for cut in cuts]))
        self._cuts += cuts
        self._has_cut[groups] = True
        return len(rows), len(cuts) - len(rows)

    def solve(self) -> Proposal:
        own_lower, own_upper = self._rows.lower[:, 0], self._rows.upper[:, 0]
        centre = np.clip(0, own_lower, own_upper)
        lower, upper = (
            np.maximum(own_lower, centre - self.radius),
            np.minimum(own_upper, centre + self.radius),
        )
        free = np.where(self._has_cut, np.inf, 0)
        self._simplex.set_bounds(np.append(lower, -free), np.append(upper, free))
        verdict, solution, z = self._simplex.solve()

        c, general = self._root.c[0, :, 0] * (verdict == Status.optimal), len(self._rows.general)
        z /= len(self._groups)
        gradient, second_z = c.copy(), np.zeros((self._second_rows, len(self._weights)))
        for cut, multiplier in zip(self._cuts, z[general:], strict=True):
            if multiplier:
                gradient += multiplier * cut.slope
                second_z[:, cut.scenarios] += multiplier * cut.z
        first_z = self._rows.multipliers(z[:general, None], gradient[:, None])

        # What the variables' own bounds cannot cancel is the box's multiplier.
        own = np.zeros_like(first_z)
        own[self._rows.general] = first_z[self._rows.general]
        reduced = (gradient + self._root.W_transposed(blocked(own))[0, :, 0]) * len(self._groups)
        pressed = np.where(reduced > 0, lower > own_lower, upper < own_upper) & (abs(reduced) > TOLERANCE)
        if verdict != Status.optimal:
            return Proposal(None, np.inf, pressed.any(), first_z, second_z)

        x, self._theta = solution[: len(c)], solution[len(c) :]
        value = c @ x + self._shares @ self._theta if self._has_cut.all() else -np.inf
        self._drop_idle_cuts(x, value)
        return Proposal(x, value, (pressed & ((x == lower) | (x == upper))).any(), first_z, second_z)

    def _drop_idle_cuts(self, x: Array, value: float) -> None:
        for cut in self._cuts:
            slack = 0 if cut.group is None else self._theta[cut.group] - cut.intercept - cut.slope @ x
            cut.idle = cut.idle + 1 if slack > 100 * TOLERANCE else 0
        idle = np.array([cut.idle > _PATIENCE for cut in self._cuts], dtype=bool)
        # Only once the value has risen, or the same cuts could come and go for ever.
        if idle.any() and value > self._value_at_last_drop + TOLERANCE:
            self._simplex.delete_rows(len(self._rows.general) + np.flatnonzero(idle))
            self._cuts, self._value_at_last_drop = list(compress(self._cuts, ~idle)), value
