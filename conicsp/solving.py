"""`solve`: check the arguments, pick a method, run it, and package the answer."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from conicsp.log import Log
from conicsp.methods.outcome import Monitor, Outcome, Stop, reason
from conicsp.options import (
    HomogeneousOptions,
    PrimalOptions,
    require,
    require_choice,
    require_count,
    require_positive,
)
from conicsp.problem import Problem, ProblemError, SampledData, drawn, stage_data
from conicsp.result import BarrierObjective, Iteration, Residuals, Result

if TYPE_CHECKING:
    from conicsp.lanes.pool import Pool

Options = PrimalOptions | HomogeneousOptions
_OPTIONS: dict[str, type[Options]] = {"primal": PrimalOptions, "homogeneous": HomogeneousOptions}


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    adaptive: bool = False,
    threads: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callable[[Iteration], object] | None = None,
    options: Options | None = None,
) -> Result:
    """Solve a stochastic conic program.

    `method` is "primal", "homogeneous" or "auto"; the type of `options` selects one too. `adaptive=True`
    is the primal method with scenario addition. `callback(record)` gets each history record, and stops
    the solve by returning true. So do `time_limit`, in seconds, and Ctrl-C; the result then holds the
    best iterate. `threads=None` uses every core that the process may use.
    """
    _check_arguments(problem, tol, threads, time_limit, callback)
    plan = _plan(problem, method, adaptive, options)
    log = Log() if verbose else None
    monitor = Monitor(time_limit, [listener for listener in (log and log.iteration, callback) if listener])

    def watch(done: int, total: int) -> None:
        monitor.check_clock()
        if log:
            log.progress(done, total)

    from conicsp.lanes.pool import open_pool  # Numba takes half a second to import

    try:
        with open_pool(threads, watch) as pool:
            for name, settings in plan:
                outcome = _run(problem, settings, tol, adaptive, pool, monitor, log)
    finally:
        if log:
            log.close()
    result = Result(
        status=outcome.status,
        message=outcome.message,
        method=name,
        objective=outcome.objective,
        y=tuple(outcome.y),
        duals=tuple(outcome.duals),
        reduced_costs=tuple(outcome.reduced_costs),
        residuals=outcome.residuals,
        iterations=len(monitor.history),
        history=tuple(monitor.history),
        seconds=monitor.seconds,
        preprocessing=outcome.preprocessing,
        variable_names=tuple(stage.variable_names for stage in stage_data(problem)),
    )
    if log:
        log.finish(result)
    return result


def _check_arguments(problem: Any, tol: Any, threads: Any, time_limit: Any, callback: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a conicsp.Problem, not {type(problem).__name__}")
    require_positive("tol", tol, below=1)
    if threads is not None:
        require_count("threads", threads)
    if time_limit not in (None, 0, math.inf):
        require_positive("time_limit", time_limit)
    require("callback", callback, callback is None or callable(callback), "a function")


def _plan(
    problem: Problem, method: str, adaptive: bool, options: Options | None
) -> list[tuple[str, Options]]:
    require_choice("method", method, "auto", *_OPTIONS)
    if options is not None:
        names = [name for name, kind in _OPTIONS.items() if isinstance(options, kind)]
        require("options", options, bool(names), "a method's options, such as PrimalOptions()")
        require("method", method, method in ("auto", names[0]), f"{names[0]!r} with {type(options).__name__}")
        method = names[0]
    if adaptive:
        require("method", method, method in ("auto", "primal"), "'primal' with adaptive=True")
    if method == "auto":
        method = "primal" if adaptive else "homogeneous"
    options = options or _OPTIONS[method]()
    if isinstance(options, PrimalOptions):
        _require_two_stages(problem)
        if options.kappa == "estimate" and not isinstance(stage_data(problem)[1], SampledData):
            raise ProblemError("kappa='estimate' shifts Sobol points, so it needs a Sampled second stage")
    return [(method, options)]


def _require_two_stages(problem: Problem) -> None:
    if (count := len(stage_data(problem))) != 2:
        raise ProblemError(f"the primal method needs two stages, and this problem has {count}")


def _sign(problem: Problem) -> float:
    return -1.0 if problem.sense == "max" else 1.0


def _run(
    problem: Problem,
    options: Options,
    tol: float,
    adaptive: bool,
    pool: "Pool",
    monitor: Monitor,
    log: Log | None,
) -> Outcome:
    try:
        stages = list(drawn(problem))
        if log:
            log.open(stages, problem.sense)
        shared = {"tol": tol, "pool": pool, "monitor": monitor}
        if isinstance(options, PrimalOptions):
            from conicsp.methods.primal import solve_primal

            second = stage_data(problem)[1]
            sampled = second if isinstance(second, SampledData) else None
            return solve_primal(
                stages,
                sampled,
                _sign(problem),
                problem.constant,
                adaptive=adaptive,
                options=options,
                **shared,
            )
        from conicsp.methods.homogeneous import solve_homogeneous

        return solve_homogeneous(stages, _sign(problem), problem.constant, options=options, **shared)
    except (Stop, KeyboardInterrupt) as stop:
        status, message = reason(stop)
        shapes = [(stage.nodes, stage.variables, stage.rows) for stage in stage_data(problem)]
        y = [np.broadcast_to(np.nan, (nodes, variables)) for nodes, variables, _ in shapes]
        duals = [np.broadcast_to(np.nan, (nodes, rows)) for nodes, _, rows in shapes]
        unknown = Residuals(math.inf, math.inf, math.inf)
        return Outcome(status, f"{message}, before the first iterate", math.nan, y, duals, y, unknown)


def barrier_objective(
    problem: Problem, x: ArrayLike, mu: float, *, options: PrimalOptions | None = None
) -> BarrierObjective:
    """The primal method's η(μ, x), with its gradient and Hessian, at an x inside the first stage's cones.

    Of `options`, the barrier weights, M and `tol_feas` count.
    """
    from conicsp.kkt.scaled import ScaledProblem
    from conicsp.lanes.pool import open_pool
    from conicsp.methods.primal import evaluate_barrier

    _require_two_stages(problem)
    require_positive("mu", mu)
    stages, point = drawn(problem), np.asarray(x, dtype=float)
    require("x", x, point.shape == (stages[0].variables,), f"a vector of {stages[0].variables} numbers")
    with open_pool() as pool:
        scaled = ScaledProblem(stages, _sign(problem), problem.constant, artificial=True)
        return evaluate_barrier(pool, scaled, stages, point, mu, options or PrimalOptions())
