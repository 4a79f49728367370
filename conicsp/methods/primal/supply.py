"""Section 7: bring scenarios into the sample, each with a warm start."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

from conicsp.kkt.scaled import ScaledProblem
from conicsp.lanes import Array, Indices
from conicsp.methods.primal.centring import Centred, centre
from conicsp.methods.primal.recourse import Batch, Recourse, Start
from conicsp.methods.primal.sample import NestedSamples
from conicsp.problem import StageData


class Supply:
    """Sample sizes count the scenarios of all ranks. Each rank brings its share, and at least one."""

    def __init__(self, problem: ScaledProblem, data: StageData, recourse: Recourse, *, sobol: bool) -> None:
        self._problem, self._recourse = problem, recourse
        self._data: StageData | None = data
        self._samples = NestedSamples(data, problem.weights[1].link, sobol=sobol)
        self._waiting: dict[int, list[Batch]] = {}  # by the sample size that brings them in
        self._resume: Start | None = None
        self.size = 0

    def _own(self, size: int) -> int:
        return -(-size * len(self._samples.order) // self._problem.scenarios)

    def batches(self, start: int, stop: int) -> list[Batch]:
        assert self._data is not None
        nodes = self._samples.order[self._own(start) : self._own(stop)]
        return [Batch(chunk) for chunk in self._problem.chunks(1, self._data, nodes)] if len(nodes) else []

    def weights(self, size: int) -> Callable[[Indices], Array]:
        return self._samples.weights(self._own(size))

    def plan(self, sizes: Sequence[int]) -> None:
        """Cut all scenarios into batches, and let go of their data."""
        self._waiting = {stop: self.batches(start, stop) for start, stop in pairwise(sorted({0, *sizes}))}
        self._data = None

    def grow(self, size: int, donors: Sequence[Batch]) -> None:
        if size > self.size:
            self._bring_in(size, donors)

    def complete(self) -> None:
        """Take in whatever is missing, for a solve that stopped early.

        A rank that misses nothing takes part too: another may have stopped a step before it.
        """
        if self._data is not None:
            self.plan([self._problem.scenarios])
        self._bring_in(self._problem.scenarios, [])

    def _bring_in(self, size: int, donors: Sequence[Batch]) -> None:
        ends = [end for end in sorted(self._waiting) if self.size < end <= size]
        new, self.size = [batch for end in ends for batch in self._waiting[end]], size
        self._recourse.add(new, self._resume or self.from_neighbours(donors), self.weights(size))

    def from_neighbours(self, donors: Sequence[Batch]) -> Start:
        """Warm-start-1. A scenario that jams there falls back on its own, in `centre`."""
        if not donors:
            return self._recourse.start_cold
        # The donors are looked at when the first new scenario asks, by when they have been recentred.
        neighbours, options = cache(lambda: self._samples.neighbours(donors)), self._recourse.options
        return lambda batch, x, mu: centre(batch.chunk, neighbours()(batch.chunk.nodes), x, mu, options)

    def store_starts(self, first_x: Array, first_mu: float) -> None:
        """Warm-start-2: centre the scenarios to come for the first μ now, and go on from there later."""
        recourse, start = self._recourse, self.from_neighbours(self._recourse.batches)

        def store(batch: Batch) -> int:
            batch.chunk.c[:, -1] = recourse.M
            centred = start(batch, first_x, first_mu * recourse.barrier_weights(batch.chunk))
            batch.point = centred.at.point
            return centred.steps

        def resume(batch: Batch, x: Array, mu: Array) -> Centred:
            assert batch.point is not None
            chunk, options = batch.chunk, recourse.options
            moved = centre(chunk, batch.point, x, first_mu * recourse.barrier_weights(chunk), options)
            lowered = centre(chunk, moved.at.point, x, mu, options, cold=True)
            return replace(lowered, steps=moved.steps + lowered.steps)

        to_come = [batch for size, batches in self._waiting.items() if size > self.size for batch in batches]
        recourse.work.addition_steps += sum(recourse.pool.map(store, to_come))
        self._resume = resume
