"""A whole primal solve: preprocessing, the outer iterations with scenario addition, and the answer."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from conicsp.kkt.chunk import Point
from conicsp.kkt.scaled import ScaledProblem
from conicsp.kkt.tree import Tree
from conicsp.lanes.pool import Pool
from conicsp.methods.outcome import Monitor, Outcome, Stop, reason
from conicsp.methods.primal.first_stage import interior_start
from conicsp.methods.primal.path import Path, Step
from conicsp.methods.primal.preprocessing import Lessons, preprocess
from conicsp.methods.primal.recourse import Batch, Recourse, Work, without_artificial
from conicsp.methods.primal.rehearsal import can_wait
from conicsp.methods.primal.schedule import estimate_kappa, sampling_error, schedule
from conicsp.methods.primal.supply import Supply
from conicsp.methods.quality import Quality, measure, objective_scale
from conicsp.options import PrimalOptions
from conicsp.problem import SampledData, StageData
from conicsp.result import Preprocessing, PrimalIteration, Status

_MARGIN = 0.5  # the gap aimed at, over the one allowed
_NEAR = 100  # δ at the start
_MAX_CORRECTIONS = 6
_PATIENCE = 2.5  # backtracks, each weighted by the share of the scenarios that it had to centre
_CLOSE = 1.5  # times the last μ, which is then not worth another outer iteration
_WORTH_A_REHEARSAL = 30  # times the preprocessing's scenarios


class _Snapshot(NamedTuple):
    first: Point
    batches: list[Batch]
    quality: Quality


def solve_primal(
    stages: list[StageData],
    sampled: SampledData | None,
    sign: float,
    constant: float,
    *,
    tol: float,
    adaptive: bool,
    impatient: bool,
    options: PrimalOptions,
    pool: Pool,
    monitor: Monitor,
    surveyed: Sequence[StageData] | None = None,
) -> Outcome:
    """Empties `stages` once they are in chunks, so that drawn scenarios are not held twice.

    An `impatient` solve has another method to fall back on, and gives up once kinks slow it down.
    """
    run = _Run(
        stages,
        sampled,
        ScaledProblem(pool, stages, sign, constant, artificial=True, surveyed=surveyed),
        tol,
        options,
        pool,
        monitor,
        _PATIENCE if impatient else math.inf,
    )
    try:
        status, message = run.solve(adaptive)
    except (Stop, KeyboardInterrupt) as stop:
        status, message = reason(stop, pool.ranks)
    with monitor.overtime():
        outcome = run.outcome(status, message)
    # These refer back to their owners, and the cycles would hold the scenarios while another method runs.
    del run.path, run.recourse.waiting
    return outcome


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
        patience: float,
    ) -> None:
        self.stages, self.sampled, self.problem, self.tol = stages, sampled, problem, tol
        self.options, self.pool, self.monitor, self.patience = options, pool, monitor, patience
        self.total = problem.scenarios
        self.recourse = Recourse(pool, options, math.nan)
        self.supply = Supply(problem, stages[1], self.recourse, sobol=sampled is not None)
        with monitor.overtime():
            (self.root,) = problem.chunks(0, stages[0])
        self.path = Path(self.root, self.root.cold_point(1.0), self.recourse, options, self._record)
        self.preprocessing: Preprocessing | None = None
        self.best: _Snapshot | None = None

    def _scaled(self, value: float | None) -> float | None:
        return None if value is None else value * self.problem.units.cost

    def _prepare(self, adaptive: bool) -> Lessons:
        options, cost = self.options, self.problem.units.cost
        size = min(self.total, options.preprocessing_scenarios or min(100, max(1, self.total // 10)))
        small = self.supply.batches(0, size)

        def new_sample(rules: PrimalOptions, M: float) -> Recourse:
            recourse = Recourse(self.pool, rules, M)
            recourse.add([replace(batch) for batch in small], recourse.start_cold, self.supply.weights(size))
            return recourse

        self.path.point = interior = interior_start(self.root)
        guess = 10 * max(1.0, self.pool.max([abs(batch.chunk.c).sum(axis=1).max() for batch in small]))
        lessons = preprocess(
            self.root, interior, new_sample, options, guess, self._scaled(options.initial_mu)
        )
        self.recourse.M = self._scaled(options.M) or lessons.M

        kappa = self._kappa(lessons) if adaptive or options.statistical_stop else math.nan
        sizes = schedule(lessons, options, kappa, size, self.total) if adaptive else (self.total,)
        if adaptive and options.delay is None:
            sizes = self._put_off(sizes, lessons, size)
        M, mu = float(self.recourse.M / cost), float(lessons.mu / cost)
        self.preprocessing = Preprocessing(size, lessons.iterations, M, mu, kappa, sizes)
        self.supply.plan(sizes)
        self.stages.clear()
        return lessons

    def _put_off(self, sizes: tuple[int, ...], lessons: Lessons, size: int) -> tuple[int, ...]:
        """The schedule that keeps the preprocessing's sample until the last μ, if a rehearsal favours it."""
        options = self.options
        is_plain = (
            options.schedule is None and options.warm_start == "neighbour" and not options.statistical_stop
        )
        if not (
            is_plain and lessons.donors and self.pool.ranks.size <= size <= self.total / _WORTH_A_REHEARSAL
        ):
            return sizes
        scale = objective_scale(self.problem, lessons.objective, 1.0)
        mus, last_mu = [lessons.mu], self._last_mu(scale, lessons.degree)
        while last_mu > 0 and mus[-1] > _CLOSE * last_mu:
            mus.append(max(options.gamma * mus[-1], last_mu))
        saved = len(mus) - len(sizes)
        if saved > 0 and can_wait(self.root, self.supply, self.recourse, lessons, size, mus, saved):
            return (*[size] * (len(mus) - 1), self.total)
        return sizes

    def _last_mu(self, scale: float, degree: float) -> float:
        """For a gap that is relative to `scale`."""
        final_mu = self._scaled(self.options.final_mu) or 0.0
        if self.options.stopping == "residuals":
            return max(final_mu, _MARGIN * self.tol * scale / max(degree, 1))
        return final_mu

    def _kappa(self, lessons: Lessons) -> float:
        if self.options.kappa != "estimate":
            return self.options.kappa
        assert self.sampled is not None
        x, mu = self.root.form.user_variables(lessons.start.y)[0], lessons.mu / self.problem.units.cost
        return estimate_kappa(self.pool, self.stages[0], self.sampled, self.problem.sign, x, mu)

    def solve(self, adaptive: bool) -> tuple[Status, str]:
        options, path, supply = self.options, self.path, self.supply
        lessons = self._prepare(adaptive)
        assert self.preprocessing is not None
        sizes, final_mu = self.preprocessing.schedule, self._scaled(options.final_mu) or 0.0
        supply.grow(sizes[0], lessons.donors)
        path.begin(lessons.start, lessons.mu)
        if options.initial_mu is None and not options.trial_starts:
            path.raise_mu_until(_NEAR)
        path.centre()
        if options.warm_start == "stored":
            supply.store_starts(path.handed_down(path.point), path.here.mu)

        previous, corrections = math.inf, 0
        while True:
            mu, objective = path.here.mu, path.here.objective
            scale = (
                self.best.quality.objective_scale
                if self.best
                else objective_scale(self.problem, objective, 1.0)
            )
            last_mu = self._last_mu(scale, path.degree)
            settled, previous = abs(objective - previous) <= self.tol * scale, objective
            early = self._early_stop(lessons, settled, at_final_mu=mu <= final_mu * (1 + 1e-9))

            if supply.size < self.total or not (early or mu <= _CLOSE * last_mu):
                next_mu = min(mu, max(options.gamma * mu, last_mu))
                is_last = early or next_mu <= _CLOSE * last_mu
                size = self.total if is_last else sizes[min(path.outer, len(sizes) - 1)]
                path.lower(next_mu, partial(supply.grow, size, list(self.recourse.batches)))
            else:
                path.correct()
                quality = self._snapshot().quality
                if quality.error <= self.tol:
                    return Status.optimal, "the residuals and the gap are within the tolerance"
                if early or (corrections := corrections + 1) > _MAX_CORRECTIONS:
                    return Status.inaccurate, early or "the residuals stopped falling"
                path.centre_tightly()
                factor = np.clip(_MARGIN * self.tol / quality.residuals.gap, options.gamma, 1)
                path.begin(path.point, mu * factor, predicted=True)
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
        work, self.recourse.work = asdict(self.recourse.work), Work()
        figures = {
            "mu": start.mu / cost,
            "delta": start.delta,
            "max_step": step.max_step,
            "step": step.length,
            "sigma": start.recourse.sigma / cost,
            "delta_eta": step.delta_eta / cost,
            "M": self.recourse.M / cost,
            "infeasibility": start.recourse.artificial,
        }
        fields: dict[str, Any] = {name: float(value) for name, value in figures.items()}
        fields |= zip(work, map(int, self.pool.sum([list(work.values())])), strict=True)
        self.monitor.record(
            PrimalIteration(
                iteration=len(self.monitor.history) + 1,
                objective=self.problem.user_objective(start.objective),
                scenarios=self.recourse.scenarios,
                seconds=self.monitor.seconds,
                outer=step.outer,
                eta=self.problem.user_objective(start.eta),
                backtracks=step.backtracks,
                **fields,
            )
        )
        self.patience -= step.backtracks * self.recourse.scenarios / self.total
        if self.patience < 0:
            raise Stop(Status.inaccurate, "kinks in the recourse keep cutting its steps short")

    def _snapshot(self) -> _Snapshot:
        """Measure the current point on all scenarios, and keep it if it is the best so far."""
        batches = [replace(batch) for batch in self.recourse.batches]
        with without_artificial(batches) as points:
            tree = Tree(self.pool, [[self.root], [batch.chunk for batch in batches]])
            now = _Snapshot(
                self.path.point, batches, measure(self.problem, tree, [self.path.point, *points])[0]
            )
        if self.best is None or now.quality.error < self.best.quality.error:
            self.best = now
        return now

    def outcome(self, status: Status, message: str) -> Outcome:
        if status != Status.optimal:
            # A rank that heard of the stop late may have moved on to its next point.
            self.path.point = self.pool.ranks.first(self.path.point)
            self.supply.complete()
            self._snapshot()
        assert self.best is not None
        first, batches, quality = self.best
        with without_artificial(batches) as points:
            answer = self.problem.user_point(
                [self.root, *(batch.chunk for batch in batches)], [first, *points]
            )
        objective = self.problem.user_objective(quality.objective)
        return Outcome(status, message, objective, *answer, quality.residuals, self.preprocessing)
