"""Race the solver against Clarabel on the extensive form, or against itself with other settings.

Both sides aim at a relative accuracy of 1e-8. Our time includes building the problem and drawing its
scenarios. Clarabel's is its solver time alone, with the faster of its two back ends. Compiling and loading
our kernels is reported apart.
"""

import argparse
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import conicsp as cs
import problems

TOL = 1e-8
BACK_ENDS = ("qdldl", "faer")
WARM_UP_SCENARIOS = 200
ROW = "{:<20} {:<11} {:>8}  {:<16} {:<19} {:>8} {:>8} {:>7}  {}"


@dataclass(frozen=True)
class Race:
    build: Callable[[int], cs.Problem]  # from the number of scenarios
    scenarios: int
    settings: Mapping[str, Any]
    target: float  # the rival's time over ours
    rival_settings: Mapping[str, Any] | None = None  # None races Clarabel


@dataclass(frozen=True)
class Finish:
    name: str
    status: str
    objective: float
    seconds: float


_MCR3 = partial(problems.random_conic, "MCR3")
_PRIMAL = {"method": "primal"}
RACES = {
    "mcr3": Race(_MCR3, 1_000, _PRIMAL, target=10),
    "markowitz40": Race(partial(problems.markowitz, 40), 1_000, _PRIMAL, target=5),
    "mcr3-adaptive": Race(_MCR3, 10_000, {"adaptive": True}, target=1 / (1 - 0.3), rival_settings=_PRIMAL),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", type=_race_name, help=f"from {', '.join(RACES)}; default: all")
    parser.set_defaults(run=lambda arguments: run(arguments.names or list(RACES)))


def run(names: Sequence[str]) -> bool:
    """Whether every solve of ours ended optimal. A missed target depends on the machine, and only prints."""
    print(f"Compiling or loading the kernels, with a small solve of each race: {_warm_up(names):.1f} s\n")
    print(
        ROW.format("race", "status", "seconds", "rival", "its status", "seconds", "error", "ratio", "target")
    )
    all_optimal = True
    for name in names:
        race = RACES[name]
        ours, result = _timed_solve(race, race.settings)
        if race.rival_settings is None:
            rival = _fastest_clarabel(race.build(race.scenarios), result)
        else:
            rival, _ = _timed_solve(race, race.rival_settings)
        print(_row(name, race, ours, rival), flush=True)
        all_optimal &= ours.status == "optimal"
    return all_optimal


def _race_name(name: str) -> str:
    if name not in RACES:
        raise argparse.ArgumentTypeError(f"unknown race {name!r}: choose from {', '.join(RACES)}")
    return name


def _warm_up(names: Sequence[str]) -> float:
    start = time.perf_counter()
    for race in (RACES[name] for name in names):
        for settings in (race.settings, race.rival_settings):
            if settings is not None:
                cs.solve(race.build(min(race.scenarios, WARM_UP_SCENARIOS)), tol=TOL, **settings)
    return time.perf_counter() - start


def _timed_solve(race: Race, settings: Mapping[str, Any]) -> tuple[Finish, "cs.Result"]:
    start = time.perf_counter()
    result = cs.solve(race.build(race.scenarios), tol=TOL, **settings)
    seconds = time.perf_counter() - start
    return Finish(f"conicsp {result.method}", str(result.status), result.objective, seconds), result


def _fastest_clarabel(problem: cs.Problem, result: "cs.Result") -> Finish:
    finishes = []
    for back_end in BACK_ENDS:
        peer = cs.verify(
            problem, result, direct_solve_method=back_end, tol_feas=TOL, tol_gap_abs=TOL, tol_gap_rel=TOL
        )
        finishes.append(
            Finish(f"Clarabel {back_end}", peer.peer_status, peer.peer_objective, peer.peer_seconds)
        )
    # A back end that fails quickly has not won.
    return min(finishes, key=lambda finish: (not finish.status.startswith("optimal"), finish.seconds))


def _row(name: str, race: Race, ours: Finish, rival: Finish) -> str:
    ratio = rival.seconds / ours.seconds
    error = abs(ours.objective - rival.objective) / abs(rival.objective) if rival.objective else math.nan
    target = f"{race.target:.3g}x {'met' if ours.status == 'optimal' and ratio >= race.target else 'MISSED'}"
    if race.rival_settings is not None:
        target += f" (saves {1 - 1 / ratio:.0%}, target {1 - 1 / race.target:.0%})"
    return ROW.format(
        name,
        ours.status,
        f"{ours.seconds:.2f}",
        rival.name,
        rival.status,
        f"{rival.seconds:.2f}",
        f"{error:.1e}",
        f"{ratio:.2f}x",
        target,
    )
