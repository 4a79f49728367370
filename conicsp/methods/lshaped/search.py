"""The L-shaped iteration: solve the scenarios at the master's x, add their cuts, and solve the master."""

from collections.abc import Sequence

import numpy as np

from conicsp.jit import Array, blocked, in_every_lane
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.scaled import ScaledProblem
from conicsp.kkt.tree import Tree
from conicsp.methods.lshaped.master import Master
from conicsp.methods.lshaped.recourse import Answers, Recourse
from conicsp.methods.outcome import Monitor
from conicsp.methods.quality import Quality, measure
from conicsp.parallel.pool import Pool


class Search:
    """Holds the best decisions so far, and the master's last `proposal`."""

    def __init__(
        self,
        problem: ScaledProblem,
        pool: Pool,
        chunks: Sequence[Chunk],
        groups: int,
        radius: float,
    ) -> None:
        """`chunks` are the first stage's one, and then the second stage's in order."""
        self._problem, self.tree = problem, Tree(pool, [chunks[:1], chunks[1:]])
        root, *leaves = chunks
        self._recourse = [Recourse(chunk) for chunk in leaves]
        self._weights = np.concatenate([chunk.link[: chunk.count] for chunk in leaves])
        form = leaves[0].form
        self.master = Master(root, self._weights, form.rows, min(groups, form.nodes), radius)
        self.proposal = self.master.solve()
        self.value = np.inf  # of the best decisions; infinite until some are feasible
        self.decisions = np.zeros(root.form.variables), np.zeros((form.variables, form.nodes))
        self.scenario_ray: Array | None = None
        self.new_cuts = 0, 0

    def step(self, monitor: Monitor) -> None:
        x = self.proposal.x
        assert x is not None
        answers = Answers.joined(self.tree.pool.map(lambda part: part.solve(x, monitor), self._recourse))
        if answers.unbounded.any():
            self.scenario_ray = answers.y * answers.unbounded
            return
        value = float(self.tree.chunks[0].c[0, :, 0] @ x + self._weights @ answers.cost)
        if answers.infeasible.any():
            value = np.inf
        if value <= self.value:
            self.value, self.decisions = value, (x, answers.y)
        self.new_cuts = self.master.add_cuts(x, answers)
        self.proposal = self.master.solve()

    def widen(self, factor: float) -> None:
        self.master.radius *= factor
        self.proposal = self.master.solve()

    def measured(self, x: Array, y: Array, *, ray: bool = False) -> tuple[list[Point], Quality]:
        """These decisions, or this ray, with the proposal's multipliers."""

        def point(chunk: Chunk) -> Point:
            own, z = in_every_lane(x), blocked(self.proposal.first_z)
            if chunk is not self.tree.chunks[0]:
                own, z = (blocked(part.take(chunk.nodes, axis=1)) for part in (y, self.proposal.second_z))
            slack = (0 if ray else chunk.h) - chunk.rows_times(own, in_every_lane(x[chunk.form.used]))
            return Point(own, np.maximum(slack[:, chunk.form.equalities :], 0), z)

        points = self.tree.map(point)
        return points, measure(self._problem, self.tree, points)
