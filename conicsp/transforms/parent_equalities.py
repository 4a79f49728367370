"""For the primal method: a scenario's equalities in the first stage's variables alone.

That method centres each scenario for a fixed x, so its rows need a solution for every x. The artificial
variable sees to that only for cones with an interior. So T x = h becomes T x ≤ h and -T x ≤ -h.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicsp.parallel.ranks import Ranks
from conicsp.problem import Cone, Nonnegative, StageData, equality_rows
from conicsp.problem.candidate import Candidate
from conicsp.problem.editing import combined_rows, cones_of_rows
from conicsp.problem.instance import Instance
from conicsp.transforms.chain import Transform


class ParentEqualities(Transform):
    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._rows: sp.csr_array | None = None  # the new rows, as combinations of the given ones

    def apply(self, instance: Instance) -> Instance:
        stage = instance.stages[1]
        lacks_variables = equality_rows(stage.cones) & (np.diff(stage.W.base.indptr) == 0)
        lacks_variables[stage.W.index[0]] = False
        lacks_variables = self._ranks.reduce(lacks_variables, np.logical_and)
        if not lacks_variables.any():
            return instance
        identity, kept = sp.eye_array(stage.rows, format="csr"), np.flatnonzero(~lacks_variables)
        relaxed = identity[lacks_variables]
        rows = self._rows = sp.vstack([identity[kept], relaxed, -relaxed], format="csr")
        self._inequalities = slice(len(kept), None)
        cones: tuple[Cone, ...] = (*cones_of_rows(stage.cones, kept), Nonnegative(2 * relaxed.shape[0]))

        def rewritten(t: int, stage: StageData) -> StageData:
            return replace(combined_rows(stage, rows), cones=cones, row_names=None) if t else stage

        return instance.with_stages(rewritten)

    def restore(self, candidate: Candidate) -> Candidate:
        if self._rows is None:
            return candidate
        return replace(candidate, duals=[candidate.duals[0], candidate.duals[1] @ self._rows])

    def push(self, point: Candidate) -> Candidate:
        if self._rows is None:
            return point
        z = point.duals[1] @ self._rows.T
        z[:, self._inequalities] = np.maximum(z[:, self._inequalities], 0)
        return replace(point, duals=[point.duals[0], z])
