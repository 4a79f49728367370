"""The barrier recourse function ρ(μ, x) of (2.13), with its gradient and Hessian, over a growing sample."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from conicsp.jit import ABSENT, Array, Indices
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import NodeSystem, RightHandSide, multiples
from conicsp.linalg.products import dots
from conicsp.methods.primal.centring import Centred, Linearisation, centre, cold_start
from conicsp.methods.primal.joint_step import M_in_use, admit, follow, joint_rules
from conicsp.options import PrimalOptions
from conicsp.parallel.pool import Pool

Start = Callable[["Batch", Array, Array, PrimalOptions], Centred]  # centres scenarios, given x and their μ


@dataclass
class Batch:
    """A chunk of scenarios and their iterate, which is all that is kept between passes."""

    chunk: Chunk
    point: Point | None = None


@dataclass
class Addition:
    """Scenarios that the next evaluation centres for the first time.

    `start` is called once all scenarios before them are centred, since it may learn from those.
    """

    batches: list[Batch]
    start: Callable[[], Start]
    steps: int = 0  # that their centring took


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
    penalty: float  # the artificial variable's part
    gradient: Array
    drift: Array  # the gradient's derivative in μ
    hessian: Array  # packed
    sigma: float  # (6.3)
    inexactness: float  # a bound on the error in `value` that the loose centring allows
    artificial: float  # the largest one
    M_in_use: float  # the largest eᵀz, which M must exceed for the artificial variable to vanish
    infeasibility: float  # the largest left side of (4.3), over its tolerance
    failed: bool


def start_cold(batch: Batch, x: Array, mu: Array, options: PrimalOptions) -> Centred:
    return centre(batch.chunk, cold_start(batch.chunk, x, mu), x, mu, options, cold=True)


class Recourse:
    def __init__(self, pool: Pool, options: PrimalOptions, M: float) -> None:
        self.pool, self.options, self.M = pool, options, M
        self.batches: list[Batch] = []
        self.scenarios = 0
        self.degree = 0.0  # the duality gap that the scenarios leave on the central path, over μ
        self.damping = 0.0  # over μ
        self.work = Work()
        self.factorisations = 0  # of this rank's scenarios, ever
        self.waiting: list[Addition] = []

    def priced(self, chunk: Chunk, mu: float) -> Chunk:
        """With the present M and damping."""
        if chunk.form.artificial:
            chunk.c[:, -1] = self.M
        return replace(chunk, damping=self.damping * mu) if self.damping else chunk

    def barrier_weights(self, chunk: Chunk) -> Array:
        """1 in section 2.2. Section 2.1 weights a scenario's costs but not its barrier, which is 1 / π."""
        if self.options.barrier_weights == "probability":
            return np.ones(len(chunk.link))
        return 1 / np.where(chunk.link > 0, chunk.link, chunk.link[chunk.count - 1])

    def add(self, additions: Sequence[Addition], weights: Callable[[Indices], Array]) -> None:
        """Take in scenarios, which the next evaluation centres. `weights` maps node numbers to weights."""
        self.waiting += additions
        self.batches = [*self.batches, *(batch for each in additions for batch in each.batches)]
        for batch in self.batches:
            link = weights(batch.chunk.nodes) * (np.arange(len(batch.chunk.nodes)) < batch.chunk.count)
            batch.chunk = replace(batch.chunk, link=link, reach=link)
        chunks = [batch.chunk for batch in self.batches]
        sizes = [
            (chunk.count, chunk.form.cones.rank * chunk.link @ self.barrier_weights(chunk))
            for chunk in chunks
        ]
        scenarios, self.degree = self.pool.sum(sizes)
        self.scenarios = int(scenarios)

    def add_cold(self, batches: list[Batch], weights: Callable[[Indices], Array]) -> None:
        self.add([Addition(batches, lambda: start_cold)], weights)

    def restart_cold(self) -> None:
        """Let the next evaluation forget the scenarios' iterates."""
        for batch in self.batches:
            batch.point = None

    def evaluate(self, x: Array, mu: float, *, hessian: bool = True, jointly: bool = False) -> Evaluation:
        """Centre every scenario, old ones first: new ones may start from them.

        Without `hessian`, that and the drift are left empty. `jointly` centres as `joint_step` does.
        """
        additions, self.waiting = self.waiting, []
        old = self.batches[: len(self.batches) - sum(len(each.batches) for each in additions)]
        options = joint_rules(self.options, mu) if jointly else self.options

        def visit(start: Start | None, batch: Batch) -> tuple:
            batch.chunk = self.priced(batch.chunk, mu)
            mus = mu * self.barrier_weights(batch.chunk)
            if start:
                centred = start(batch, x, mus, options)
                centred = admit(centred, x, mus) if jointly else centred
            elif batch.point is None:
                centred = start_cold(batch, x, mus, options)
            else:
                centred = (follow if jointly else centre)(batch.chunk, batch.point, x, mus, options)
            batch.point = centred.at.point
            return centred.steps, *self._terms(centred, mu, hessian)

        parts = self.pool.map(partial(visit, None), old)
        self.work.recentrings += sum(batch.chunk.count for batch in old)
        self.work.recentring_steps += sum(part[0] for part in parts)
        for each in additions:
            new = self.pool.map(partial(visit, each.start()), each.batches)
            each.steps = sum(part[0] for part in new)
            self.work.additions += sum(batch.chunk.count for batch in each.batches)
            self.work.addition_steps += each.steps
            parts += new
        self.factorisations += sum(part[0] for part in parts) + sum(b.chunk.count for b in self.batches)

        _, moments, worst, *derivatives = zip(*parts, strict=True)
        sums, (artificial, in_use, infeasibility, failed) = self.pool.sums_and_max(
            [moments, *derivatives], worst
        )
        weight, value, squares, cost, penalty, inexactness = sums[0]
        count = self.scenarios
        variance = max(squares / weight - (value / weight) ** 2, 0) * count / max(count - 1, 1)
        gradient, drift, curvature = sums[1:]
        failed = bool(failed) or not np.isfinite(value)
        return Evaluation(
            value,
            cost,
            penalty,
            gradient,
            drift,
            curvature,
            np.sqrt(variance),
            inexactness,
            artificial,
            in_use,
            infeasibility / options.tol_feas,
            failed,
        )

    def _terms(self, centred: Centred, mu: float, hessian: bool) -> tuple:
        """A chunk's terms of the sums and of the largest values in an `Evaluation`."""
        at = centred.at
        chunk, point, weights = at.chunk, at.point, self.barrier_weights(at.chunk)
        gradient, drift, schur = chunk.T_transposed(at.z), ABSENT, ABSENT  # (2.16)
        if hessian or self.options.corrected_gradient:
            system = NodeSystem(chunk, at.scaling)
        if self.options.corrected_gradient:
            gradient -= system.condense(at.towards(weights, mu))[1]
        if hessian:
            drift, schur = np.zeros_like(gradient), system.schur
            if self.options.predictor:
                drift -= system.condense(
                    RightHandSide(ABSENT, ABSENT, at.centring(weights), multiples(centring=1))
                )[1]

        cost, rho = scenario_values(at, mu * weights)
        inexactness = mu * weights * at.distance(mu * weights) ** 2
        penalty = self.M * point.y[:, -1].ravel()
        moments = np.array([np.ones_like(rho), rho, rho**2, cost, penalty, inexactness]) @ chunk.link
        worst = point.y[:, -1].max(), M_in_use(chunk, point).max(), at.infeasibility.max(), centred.failed
        return moments, worst, *(part[0].sum(axis=1) for part in (gradient, drift, schur))

    def correct(self, x: Array, dx: Array, mu: float) -> None:
        """Take the Newton step that goes with dx in every scenario, from the last evaluation's x.

        Starting from x + dx would round the residuals afresh, and z would take that noise times 1 / μ.
        """

        def step(batch: Batch) -> None:
            assert batch.point is not None
            at = Linearisation(batch.chunk, batch.point, x)
            point = at.projected_step(mu * self.barrier_weights(batch.chunk), dx)
            if np.isfinite(point.z).all():
                batch.point = point

        self.pool.map(step, self.batches)


def scenario_values(at: Linearisation, mu: Array) -> tuple[Array, Array]:
    """Each scenario's cost without the artificial variable, and its barrier objective (2.11)."""
    chunk, y = at.chunk, at.point.y
    M, artificial = chunk.c[:, -1].ravel(), y[:, -1].ravel()
    cost = np.einsum("bil,bil->bl", chunk.c[:, :-1], y[:, :-1]).ravel() + dots(at.Qy, y) / 2
    idle = mu * (1 + np.log(M / mu))  # what the artificial variable adds where it is not needed
    return cost, cost + (M * artificial - idle) + at.barrier(mu)


@contextmanager
def without_artificial(batches: Sequence[Batch]) -> Iterator[list[Point]]:
    """The batches' points as points of the user's problem. Changed in place, to spare a copy."""
    points, rows = [], []
    for batch in batches:
        form = batch.chunk.form
        points.append(point := batch.point or batch.chunk.cold_point(1.0))
        if not form.artificial:
            continue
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
