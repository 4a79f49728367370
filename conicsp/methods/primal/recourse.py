"""The barrier recourse function ρ(μ, x) of (2.13), with its gradient and Hessian, over a growing sample."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import NodeSystem, RightHandSide
from conicsp.lanes import ABSENT, Array, Indices
from conicsp.lanes.pool import Pool
from conicsp.lanes.products import dots
from conicsp.methods.primal.centring import Centred, Linearisation, centre, cold_start
from conicsp.options import PrimalOptions

Start = Callable[["Batch", Array, Array], Centred]  # centres new scenarios, given x and their μ


@dataclass
class Batch:
    """A chunk of scenarios and their iterate, which is all that is kept between passes."""

    chunk: Chunk
    point: Point | None = None


@dataclass
class Work:
    recentrings: int = 0
    recentring_steps: int = 0
    additions: int = 0
    addition_steps: int = 0


@dataclass(frozen=True)
class Evaluation:
    """Vectors are over the first-stage variables that T uses."""

    value: float
    cost: float  # its part without the barrier and the artificial variable
    gradient: Array
    drift: Array  # the gradient's derivative in μ
    hessian: Array  # packed
    sigma: float  # (6.3)
    inexactness: float  # a bound on the error in `value` that the loose centring allows
    artificial: float  # the largest one
    M_in_use: float  # the largest eᵀz, which M must exceed for the artificial variable to vanish
    failed: bool


class Recourse:
    def __init__(self, pool: Pool, options: PrimalOptions, M: float) -> None:
        self.pool, self.options, self.M = pool, options, M
        self.batches: list[Batch] = []
        self.scenarios = 0
        self.degree = 0.0  # the duality gap that the scenarios leave on the central path, over μ
        self.work = Work()
        self.waiting: tuple[list[Batch], Start] | None = None  # to be centred for the first time

    def barrier_weights(self, chunk: Chunk) -> Array:
        """1 in section 2.2. Section 2.1 weights a scenario's costs but not its barrier, which is 1 / π."""
        if self.options.barrier_weights == "probability":
            return np.ones(len(chunk.link))
        return 1 / np.where(chunk.link > 0, chunk.link, chunk.link[chunk.count - 1])

    def add(self, batches: Sequence[Batch], start: Start, weights: Callable[[Indices], Array]) -> None:
        """Take in scenarios, which the next evaluation centres. `weights` maps node numbers to weights."""
        self.waiting = list(batches), start
        self.batches += batches
        for batch in self.batches:
            link = weights(batch.chunk.nodes) * (np.arange(len(batch.chunk.nodes)) < batch.chunk.count)
            batch.chunk = replace(batch.chunk, link=link, reach=link)
        chunks = [batch.chunk for batch in self.batches]
        sizes = [
            (chunk.count, chunk.form.cones.degree * chunk.link @ self.barrier_weights(chunk))
            for chunk in chunks
        ]
        scenarios, self.degree = self.pool.sum(sizes)
        self.scenarios = int(scenarios)

    def start_cold(self, batch: Batch, x: Array, mu: Array) -> Centred:
        return centre(batch.chunk, cold_start(batch.chunk, x, mu), x, mu, self.options, cold=True)

    def recentre(self, batch: Batch, x: Array, mu: Array) -> Centred:
        assert batch.point is not None
        return centre(batch.chunk, batch.point, x, mu, self.options)

    def evaluate(self, x: Array, mu: float, *, hessian: bool = True) -> Evaluation:
        """Centre every scenario, old ones first: new ones may start from them.

        Without `hessian`, that and the drift are left empty.
        """
        (new, start), self.waiting = self.waiting or ([], self.start_cold), None
        old = self.batches[: len(self.batches) - len(new)]
        of_old = self.pool.map(lambda batch: self._evaluate(batch, self.recentre, x, mu, hessian), old)
        of_new = self.pool.map(lambda batch: self._evaluate(batch, start, x, mu, hessian), new)
        self.work.recentrings += sum(batch.chunk.count for batch in old)
        self.work.additions += sum(batch.chunk.count for batch in new)
        self.work.recentring_steps += sum(part[0] for part in of_old)
        self.work.addition_steps += sum(part[0] for part in of_new)

        _, moments, worst, *derivatives = zip(*of_old, *of_new, strict=True)
        sums, (artificial, in_use, failed) = self.pool.sums_and_max([moments, *derivatives], worst)
        weight, value, squares, cost, inexactness = sums[0]
        count = self.scenarios
        variance = max(squares / weight - (value / weight) ** 2, 0) * count / max(count - 1, 1)
        gradient, drift, curvature = (total[:, 0] for total in sums[1:])
        failed = bool(failed) or not np.isfinite(value)
        return Evaluation(
            value,
            cost,
            gradient,
            drift,
            curvature,
            np.sqrt(variance),
            inexactness,
            artificial,
            in_use,
            failed,
        )

    def _evaluate(self, batch: Batch, start: Start, x: Array, mu: float, hessian: bool) -> tuple:
        chunk = batch.chunk
        chunk.c[:, -1] = self.M
        weights = self.barrier_weights(chunk)
        centred = start(batch, x, mu * weights)
        at = centred.at
        batch.point = point = at.point

        gradient, drift, schur = chunk.T_transposed(point.z), ABSENT, ABSENT  # (2.16)
        if hessian or self.options.corrected_gradient:
            system = NodeSystem(chunk, at.scaling)
        if self.options.corrected_gradient:
            gradient -= system.condense(at.towards(weights, mu))[1]
        if hessian:
            drift, schur = np.zeros_like(gradient), system.schur
            if self.options.predictor:
                drift -= system.condense(RightHandSide(centring=at.scaling.centring(weights, 1.0)))[1]

        cost, rho = scenario_values(at, mu * weights)
        inexactness = mu * weights * at.distance(mu * weights) ** 2
        moments = np.array([np.ones_like(rho), rho, rho**2, cost, inexactness]) @ chunk.link
        in_use = self.M - point.z[:, chunk.form.artificial_row].min()
        worst = point.y[:, -1].max(), in_use, centred.failed
        return centred.steps, moments, worst, *map(chunk.to_parents, (gradient, drift, schur))

    def correct(self, x: Array, dx: Array, mu: float) -> None:
        """Take the Newton step that goes with dx in every scenario, from the last evaluation's x.

        Starting from x + dx would round the residuals afresh, and z would take that noise times 1 / μ.
        """

        def step(batch: Batch) -> None:
            assert batch.point is not None
            at = Linearisation(batch.chunk, batch.point, x)
            direction, boundary = at.newton(mu * self.barrier_weights(batch.chunk), dx)
            if np.isfinite(direction.z).all() and not np.isnan(boundary).any():
                batch.point = batch.point.moved(np.minimum(1, 0.99 * boundary), direction)

        self.pool.map(step, self.batches)


def scenario_values(at: Linearisation, mu: Array) -> tuple[Array, Array]:
    """Each scenario's cost without the artificial variable, and its barrier objective (2.11)."""
    chunk, y = at.chunk, at.point.y
    M, artificial = chunk.c[:, -1].ravel(), y[:, -1].ravel()
    cost = np.einsum("bil,bil->bl", chunk.c[:, :-1], y[:, :-1]).ravel() + dots(at.Qy, y) / 2
    idle = mu * (1 + np.log(M / mu))  # what the artificial variable adds where it is not needed
    return cost, cost + (M * artificial - idle) + mu * chunk.form.barrier(at.point.s)


@contextmanager
def without_artificial(batches: Sequence[Batch]) -> Iterator[list[Point]]:
    """The scenarios' points as points of the user's problem. Changed in place, to spare a copy."""
    points, rows = [], []
    for batch in batches:
        form = batch.chunk.form
        points.append(point := batch.point or batch.chunk.cold_point(1.0))
        rows += [
            point.y[:, -1],
            point.s[:, form.artificial_row - form.equalities],
            point.z[:, form.artificial_row],
        ]
    saved = [row.copy() for row in rows]
    try:
        for row in rows:
            row.fill(0.0)
        yield points
    finally:
        for row, copy in zip(rows, saved, strict=True):
            row[:] = copy
