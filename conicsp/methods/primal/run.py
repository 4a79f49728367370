"""A whole primal solve: preprocessing, the outer iterations with scenario addition, and the answer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cache, partial

import numpy as np

from conicsp.kkt.chunk import Point
from conicsp.kkt.scaled import ScaledProblem
from conicsp.kkt.tree import Tree
from conicsp.lanes import Array
from conicsp.lanes.pool import Pool
from conicsp.methods.outcome import Monitor, Outcome, Stop, reason
from conicsp.methods.primal.centring import Centred, centre
from conicsp.methods.primal.first_stage import interior_start
from conicsp.methods.primal.path import Path, Step
from conicsp.methods.primal.preprocessing import Lessons, preprocess
from conicsp.methods.primal.recourse import Batch, Recourse, Start, Work, without_artificial
from conicsp.methods.primal.sample import NestedSamples
from conicsp.methods.primal.schedule import estimate_kappa, sampling_error, schedule
from conicsp.methods.quality import Quality, measure, objective_scale
from conicsp.options import PrimalOptions
from conicsp.problem import SampledData, StageData
from conicsp.result import Preprocessing, PrimalIteration, Status

_MARGIN = 0.5  # the gap aimed at, over the one allowed
_MAX_CORRECTIONS = 6


def solve_primal(
    stages: list[StageData],
    sampled: SampledData | None,
    sign: float,
    constant: float,
    *,
    tol: float,
    adaptive: bool,
    options: PrimalOptions,
    pool: Pool,
    monitor: Monitor,
) -> Outcome:
    """Empties `stages` once they are in chunks, so that drawn scenarios are not held twice."""
    run = _Run(
        stages, sampled, ScaledProblem(stages, sign, constant, artificial=True), tol, options, pool, monitor
    )
    try:
        status, message = run.solve(adaptive)
    except (Stop, KeyboardInterrupt) as stop:
        status, message = reason(stop)
    with monitor.overtime():
        return run.outcome(status, message)


class _Run:
    def __init__(
        self,
        stages: list[StageData],
        sampled: SampledData | None,
        problem: ScaledProblem,
        tol: float,
        options: PrimalOptions,
        pool: Pool,
        monitor: Monitor,
    ) -> None:
        self.stages, self.sampled, self.problem, self.tol = stages, sampled, problem, tol
        self.options, self.pool, self.monitor = options, pool, monitor
        self.total = stages[1].nodes
        self.samples = NestedSamples(stages[1], problem.weights[1].link, sobol=sampled is not None)
        with monitor.overtime():
            (self.root,) = problem.chunks(pool, 0, stages[0])
        self.recourse = Recourse(pool, options, math.nan)
        self.path = Path(self.root, self.root.cold_point(1.0), self.recourse, options, self._record)
        self.segments: dict[int, list[Batch]] = {}  # the scenarios that each sample size brings
        self.preprocessing: Preprocessing | None = None
        self.quality: Quality | None = None  # of the current point, if it was measured

    def _scaled(self, value: float | None) -> float | None:
        return None if value is None else value * self.problem.units.cost

    def _batches(self, start: int, stop: int) -> list[Batch]:
        chunks = self.problem.chunks(self.pool, 1, self.stages[1], self.samples.order[start:stop])
        return [Batch(chunk) for chunk in chunks]

    def _prepare(self, adaptive: bool) -> Lessons:
        options, cost = self.options, self.problem.units.cost
        size = min(self.total, options.preprocessing_scenarios or min(100, max(1, self.total // 10)))
        small = self._batches(0, size)

        def new_sample(rules: PrimalOptions, M: float) -> Recourse:
            recourse = Recourse(self.pool, rules, M)
            recourse.add([replace(batch) for batch in small], recourse.start_cold, self.samples.weights(size))
            return recourse

        self.path.point = interior = interior_start(self.root)
        guess = 10 * max(1, *(float(abs(batch.chunk.c).sum(axis=0).max()) for batch in small))
        lessons = preprocess(
            self.root, interior, new_sample, options, guess, self._scaled(options.initial_mu)
        )
        self.recourse.M = self._scaled(options.M) or lessons.M

        kappa, sizes = math.nan, (self.total,)
        if adaptive or options.statistical_stop:
            kappa = self._kappa(lessons)
        if adaptive:
            sizes = schedule(lessons, options, kappa, size, self.total)
        self.preprocessing = Preprocessing(
            size, lessons.iterations, self.recourse.M / cost, lessons.mu / cost, kappa, sizes
        )
        ends = sorted(set(sizes))
        self.segments = {
            stop: self._batches(start, stop) for start, stop in zip([0, *ends], ends, strict=False)
        }
        self.stages.clear()
        return lessons

    def _kappa(self, lessons: Lessons) -> float:
        if self.options.kappa != "estimate":
            return self.options.kappa
        assert self.sampled is not None
        x, mu = self.root.form.user_variables(lessons.start.y)[0], lessons.mu / self.problem.units.cost
        return estimate_kappa(self.pool, self.stages[0], self.sampled, self.problem.sign, x, mu)

    def _from_neighbours(self, donors: Sequence[Batch]) -> Start:
        """Warm-start-1. A scenario that jams there falls back on its own, in `centre`."""
        if not donors:
            return self.recourse.start_cold
        # The donors are looked at when the first new scenario asks, by when they have been recentred.
        neighbours = cache(lambda: self.samples.neighbours(donors))
        return lambda batch, x, mu: centre(batch.chunk, neighbours()(batch.chunk.nodes), x, mu, self.options)

    def _store_starts(self) -> Start:
        """Warm-start-2: centre the scenarios to come for the first μ now, and go on from there later."""
        first_mu, recourse = self.path.here.mu, self.recourse
        x_now = self.path.point.y[self.root.form.handed_down]
        start = self._from_neighbours(recourse.batches)

        def store(batch: Batch) -> int:
            batch.chunk.c[-1] = recourse.M
            centred = start(batch, x_now, first_mu * recourse.barrier_weights(batch.chunk))
            batch.point = centred.at.point
            return centred.steps

        def resume(batch: Batch, x: Array, mu: Array) -> Centred:
            assert batch.point is not None
            moved = centre(
                batch.chunk, batch.point, x, first_mu * recourse.barrier_weights(batch.chunk), self.options
            )
            lowered = centre(batch.chunk, moved.at.point, x, mu, self.options, cold=True)
            return replace(lowered, steps=moved.steps + lowered.steps)

        waiting = [
            batch for size, batches in self.segments.items() if size > recourse.scenarios for batch in batches
        ]
        recourse.work.addition_steps += sum(self.pool.map(store, waiting))
        return resume

    def _grow(self, size: int, start: Start) -> None:
        new = [
            batch
            for end, batches in self.segments.items()
            if self.recourse.scenarios < end <= size
            for batch in batches
        ]
        if new:
            self.recourse.add(new, start, self.samples.weights(size))

    def solve(self, adaptive: bool) -> tuple[Status, str]:
        options, path = self.options, self.path
        lessons = self._prepare(adaptive)
        assert self.preprocessing is not None
        sizes, final_mu = self.preprocessing.schedule, self._scaled(options.final_mu) or 0.0
        self._grow(sizes[0], self._from_neighbours(lessons.donors))
        path.begin(lessons.start, lessons.mu)
        path.centre()
        stored = self._store_starts() if options.warm_start == "stored" and len(sizes) > 1 else None

        previous, corrections = math.inf, 0
        while True:
            mu, objective = path.here.mu, path.here.objective
            allowed = self.tol * (
                self.quality.objective_scale
                if self.quality
                else objective_scale(self.problem, objective, 1.0)
            )
            last_mu = max(
                final_mu, _MARGIN * allowed / max(path.degree, 1) if options.stopping == "residuals" else 0
            )
            early = self._early_stop(
                lessons, abs(objective - previous) <= allowed, mu <= final_mu * (1 + 1e-9)
            )
            if self.recourse.scenarios == self.total and (early or mu <= 1.5 * last_mu):
                path.correct()
                self.quality = self._measure()
                if self.quality.error <= self.tol:
                    return Status.optimal, "the residuals and the gap are within the tolerance"
                if early or (corrections := corrections + 1) > _MAX_CORRECTIONS:
                    return Status.inaccurate, early or "the residuals stopped falling"
                path.centre_tightly()
                gap = self.quality.residuals.gap
                path.begin(
                    path.point,
                    mu * (max(options.gamma, _MARGIN * self.tol / gap) if gap > self.tol else 1),
                    predicted=True,
                )
            else:
                next_mu = min(mu, max(options.gamma * mu, last_mu))
                size = (
                    self.total
                    if next_mu <= 1.5 * last_mu or early
                    else sizes[min(path.outer, len(sizes) - 1)]
                )
                start = stored or self._from_neighbours(list(self.recourse.batches))
                path.lower(next_mu, partial(self._grow, size, start))
            previous = objective
            path.centre()

    def _early_stop(self, lessons: Lessons, settled: bool, at_final_mu: bool) -> str:
        """Why the options want to stop at this centre, whatever the residuals; empty if they do not."""
        assert self.preprocessing is not None
        if at_final_mu:
            return "reached the final mu"
        if self.options.stopping == "objective" and settled:
            return "the objective changed by less than the tolerance between two outer iterations"
        error = sampling_error(lessons, self.options, self.preprocessing.kappa, self.total)
        if self.options.statistical_stop and self.path.here.mu * self.path.degree <= error < math.inf:
            return f"reached the sample's statistical accuracy of {error / self.problem.units.cost:.1e}"
        return ""

    def _record(self, step: Step) -> None:
        start, cost = step.start, self.problem.units.cost
        work, self.recourse.work = self.recourse.work, Work()
        self.monitor.record(
            PrimalIteration(
                iteration=len(self.monitor.history) + 1,
                objective=self.problem.user_objective(start.objective),
                scenarios=self.recourse.scenarios,
                seconds=self.monitor.seconds,
                outer=step.outer,
                mu=start.mu / cost,
                delta=start.delta,
                max_step=step.max_step,
                step=step.length,
                eta=self.problem.user_objective(start.eta),
                sigma=float(start.recourse.sigma / cost),
                delta_eta=step.delta_eta / cost,
                M=self.recourse.M / cost,
                infeasibility=float(start.recourse.artificial),
                backtracks=step.backtracks,
                **asdict(work),
            )
        )

    def _everything(self) -> list[Batch]:
        """All scenarios with their true weights, also if the solve stopped before they were all in."""
        if not self.segments:
            self.segments = {self.total: self._batches(0, self.total)}
        self._grow(self.total, self.recourse.start_cold)
        return self.recourse.batches

    def _measure(self) -> Quality:
        batches = self._everything()
        with without_artificial(batches) as points:
            tree = Tree(self.pool, [[self.root], [batch.chunk for batch in batches]])
            return measure(self.problem, tree, [self.path.point, *points])[0]

    def outcome(self, status: Status, message: str) -> Outcome:
        quality = self.quality if self.quality and status == Status.optimal else self._measure()
        batches = self._everything()
        with without_artificial(batches) as points:
            chunks = [self.root, *(batch.chunk for batch in batches)]
            answer = self.problem.user_point(chunks, [self.path.point, *points])
        objective = self.problem.user_objective(quality.objective)
        return Outcome(status, message, objective, *answer, quality.residuals, self.preprocessing)
