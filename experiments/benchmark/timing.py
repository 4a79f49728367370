"""Time our solver."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import conicsp as cs
from experiments.benchmark.isolation import isolated

Build = Callable[[int], cs.Problem]  # from the number of scenarios

TOL = 1e-8
RUNS = 3
_REPEAT_UNDER = 2.0  # seconds
_WARM_UP_SCENARIOS = 200


@dataclass(frozen=True)
class Finish:
    solver: str
    status: str
    seconds: float
    objective: float = math.nan
    megabytes: float = math.nan
    residual: float = math.nan
    loading: float = math.nan

    @property
    def is_solved(self) -> bool:
        return self.status.startswith("optimal")


@dataclass(frozen=True)
class Sized:
    """A race on one instance."""

    name: str
    build: Build
    scenarios: int

    @property
    def title(self) -> str:
        return f"{self.name}, {self.scenarios:,} scenarios"


def seconds_of(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def time_solve(build: Build, scenarios: int, **settings: Any) -> Finish:
    measure = partial(_measure, build, scenarios, settings)
    ending = isolated(measure)
    finish, has_compiled = ending.returned()
    if has_compiled:  # which takes time and memory that a later process does not need
        ending = isolated(measure)
        finish = replace(ending.returned()[0], loading=finish.loading)
    return replace(finish, megabytes=ending.megabytes)


def _measure(build: Build, scenarios: int, settings: dict[str, Any]) -> tuple[Finish, bool]:
    from numba.core import event  # imported here, it stays out of the peers' memory

    with event.install_recorder("numba:compile") as compilations:
        loading = _run(build, min(scenarios, _WARM_UP_SCENARIOS), settings).seconds
        runs = [_run(build, scenarios, settings)]
        if runs[0].seconds < _REPEAT_UNDER:
            runs += [_run(build, scenarios, settings) for _ in range(RUNS - 1)]
    return replace(min(runs, key=lambda run: run.seconds), loading=loading), bool(compilations.buffer)


def _run(build: Build, scenarios: int, settings: dict[str, Any]) -> Finish:
    start = time.perf_counter()
    result = cs.solve(build(scenarios), tol=TOL, **settings)
    seconds = time.perf_counter() - start
    given = ", ".join(f"{name}={value}" for name, value in settings.items() if value != "auto")
    solver = f"conicsp ({given})" if "method=" in given else f"conicsp {result.method} ({given or 'default'})"
    return Finish(
        solver, str(result.status), seconds, result.objective, residual=max(astuple(result.residuals))
    )


def all_optimal(finishes: Iterable[Finish]) -> bool:
    return all(finish.status == "optimal" for finish in finishes)
