"""A whole homogeneous solve: iterate until there is an optimum or a certificate."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.scaled import ScaledProblem
from conicsp.kkt.tree import Tree
from conicsp.lanes.pool import Pool
from conicsp.methods.homogeneous.iterate import CentralPath, Iterate, Move, predictor_corrector
from conicsp.methods.homogeneous.recession import is_quadratic, recession
from conicsp.methods.outcome import Monitor, Outcome, Stop, reason
from conicsp.methods.quality import Quality, measure
from conicsp.methods.rays import LOOSEST_RAY, MESSAGES, ray_outcome
from conicsp.options import HomogeneousOptions
from conicsp.problem import StageData
from conicsp.result import HomogeneousIteration, Status

_FIRST_MU = 10  # with slacks near 1. Multipliers that start too small cost linear programs many short steps.
_STRENGTHS = (1, 1e2, 1e4, 1e6)  # of the regularisation, tried in turn
_FAILED_SOLVE = 20  # times the error allowed: the step would add to the residuals
_SUSPECT_RAY = 1e-3
_FAR, _FAIR_STEP = 1e-3, 0.01
_PATIENCE = 12  # iterations in which nothing improves
_SHORTEST_STEP = 1e-6


def solve_homogeneous(
    stages: Sequence[StageData],
    sign: float,
    constant: float,
    *,
    tol: float,
    options: HomogeneousOptions,
    pool: Pool,
    monitor: Monitor,
    surveyed: Sequence[StageData] | None = None,
) -> Outcome:
    def start(data: Sequence[StageData], surveyed: Sequence[StageData] | None) -> _Run:
        problem = ScaledProblem(pool, data, sign, constant, surveyed=surveyed)
        chunks = [problem.chunks(t, stage) for t, stage in enumerate(data)]
        return _Run(problem, Tree(pool, chunks), tol, options, monitor)

    run = start(stages, surveyed)
    outcome = run.outcome(*run.solve())
    failed = outcome.status in (Status.inaccurate, Status.iteration_limit)
    if failed and run.best_ray < _SUSPECT_RAY and pool.max([any(map(is_quadratic, stages))]):
        linear = start([*map(recession, stages)], surveyed and [*map(recession, surveyed)])
        ray = linear.outcome(*linear.solve())
        if ray.status == Status.unbounded:
            outcome = replace(ray, duals=[np.full_like(part, np.nan) for part in outcome.duals])
    if outcome.status != Status.unbounded:
        return outcome

    # An improving ray proves nothing unless there is a point to start it from.
    check = _Run(run.problem, run.tree.changed(Chunk.without_costs), tol, options, monitor)
    verdict, why = check.solve(until_feasible=True)
    if verdict == Status.infeasible:
        return check.outcome(verdict, why)
    if verdict != Status.optimal:
        return run.outcome(verdict, f"an improving ray exists, but no feasible point was found: {why}")
    return outcome


class _Run:
    def __init__(
        self, problem: ScaledProblem, tree: Tree, tol: float, options: HomogeneousOptions, monitor: Monitor
    ) -> None:
        self.problem, self.tree, self.tol, self.options, self.monitor = problem, tree, tol, options, monitor
        self.path = CentralPath.of(tree)
        with monitor.overtime():
            points = tree.map(lambda chunk, weight: chunk.cold_point(_FIRST_MU * weight), self.path.weights)
            self.here = self._iterate(points, _FIRST_MU * self.path.of_tau)
        self.best: tuple[list[Point], Quality] = points, self.here.quality
        self.best_ray = math.inf

    def _iterate(self, points: list[Point], kappa: float) -> Iterate:
        quality, residuals = measure(self.problem, self.tree, points, keep=True)
        return Iterate(points, kappa, residuals, quality)

    def solve(self, *, until_feasible: bool = False) -> tuple[Status, str]:
        try:
            return self._loop(until_feasible)
        except (Stop, KeyboardInterrupt) as stop:
            return reason(stop, self.tree.pool.ranks)

    def _loop(self, until_feasible: bool) -> tuple[Status, str]:
        records, stalled, length = np.full(4, np.inf), 0, 1.0
        for iteration in range(self.options.max_iterations + 1):
            quality = self.here.quality
            if quality.error <= self.tol or (until_feasible and quality.residuals.primal <= self.tol):
                return Status.optimal, "the residuals and the gap are within the tolerance"
            if quality.farkas_error <= min(self.tol, LOOSEST_RAY):
                return Status.infeasible, MESSAGES[Status.infeasible]
            if quality.ray_error <= min(self.tol, LOOSEST_RAY):
                return Status.unbounded, MESSAGES[Status.unbounded]
            errors = np.array(
                [quality.error, quality.farkas_error, quality.ray_error, quality.complementarity]
            )
            improved = errors < 0.9 * records
            # Early on, the embedding gains with every step while the point that it stands for may not.
            travelling = quality.error > _FAR and length > _FAIR_STEP
            stalled = 0 if improved.any() or travelling else stalled + 1
            records = np.where(improved, errors, records)
            self.best_ray = min(self.best_ray, quality.ray_error)
            if stalled >= _PATIENCE:
                return Status.inaccurate, "the residuals stopped falling"
            if iteration < self.options.max_iterations:
                length = self._advance()
        return Status.iteration_limit, f"reached the limit of {self.options.max_iterations} iterations"

    def _advance(self) -> float:
        """Take a step, with more regularisation if need be, and return its length."""
        moves = []
        for strength in _STRENGTHS:
            move = predictor_corrector(self.tree, self.path, self.here, self.tol, strength)
            if move.length > _SHORTEST_STEP and math.isfinite(move.error + move.kappa):
                moves.append(move)
                if move.error < _FAILED_SOLVE:
                    break
        if not moves:
            raise Stop(Status.inaccurate, "the Newton system gives no step, even with more regularisation")
        move = min(moves, key=lambda move: move.error)
        self.path = self.path.after(self.tree, move.length)
        self.here = self._iterate(move.points, move.kappa)
        if self.here.quality.error < self.best[1].error:
            self.best = move.points, self.here.quality
        self._record(move)
        return move.length

    def _record(self, move: Move) -> None:
        quality, cost = self.here.quality, self.problem.units.cost
        self.monitor.record(
            HomogeneousIteration(
                iteration=len(self.monitor.history) + 1,
                objective=self.problem.user_objective(quality.objective),
                scenarios=self.problem.scenarios,
                seconds=self.monitor.seconds,
                mu=float(self.here.gap / self.path.degree / cost),
                step=move.length,
                kappa_over_tau=float(move.kappa / cost),
                **vars(quality.residuals),
            )
        )

    def outcome(self, status: Status, message: str) -> Outcome:
        problem = self.problem
        if status in MESSAGES:
            return ray_outcome(status, problem, self.tree, self.here.points, self.here.quality)
        points, quality = self.best
        answer = problem.user_point(self.tree.chunks, points)
        return Outcome(status, message, problem.user_objective(quality.objective), *answer, quality.residuals)
