"""Solve every family of Table 2 and the Markowitz models, and check each answer independently.

The column "check" is the worst error in the optimality conditions, and "CVXPY" is the relative error
against Clarabel on the extensive form, where that finishes within a minute.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial

import conicsp as cs
import problems
from experiments.optimality import optimality_errors

CHECK_TOL = 1e-7
PEER_SECONDS = 60.0
ROW = "{:<18} {:>4}  {:<15} {:>10} {:>8} {:>8} {:>11}  {}"

INSTANCES: dict[str, Callable[..., cs.Problem]] = {
    **{name: partial(problems.random_conic, name) for name in problems.FAMILIES},
    **{
        f"markowitz{assets}-{tau}": partial(problems.markowitz, assets, tau=tau)
        for assets in (20, 30, 40)
        for tau in (0.05, 0.25)
    },
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", type=_instance_name, help="such as MCR3 or markowitz20-0.05; default: all"
    )
    parser.add_argument("--method", default="auto", help="passed to solve (default: %(default)s)")
    parser.add_argument("--scenarios", type=int, default=100, help="default: %(default)s")
    parser.add_argument("--seeds", type=int, default=3, help="how many (default: %(default)s)")
    parser.add_argument("--verify", action="store_true", help="also compare with CVXPY")
    parser.set_defaults(
        run=lambda given: run(
            given.names or list(INSTANCES), given.method, given.scenarios, given.seeds, given.verify
        )
    )


def run(names: Sequence[str], method: str, scenarios: int, seeds: int, verify: bool) -> bool:
    """Whether every solve ended optimal and passed its checks."""
    cs.solve(problems.random_conic("MCR1", 10), method=method)  # keeps compiling out of the first line
    print(ROW.format("instance", "seed", "status", "iterations", "seconds", "check", "CVXPY", "").rstrip())
    passed = [
        _solve_and_report(name, seed, method, scenarios, verify) for name in names for seed in range(seeds)
    ]
    print(f"\n{sum(passed)} of {len(passed)} passed")
    return all(passed)


def _instance_name(name: str) -> str:
    if name not in INSTANCES:
        raise argparse.ArgumentTypeError(f"unknown instance {name!r}: choose from {', '.join(INSTANCES)}")
    return name


def _solve_and_report(name: str, seed: int, method: str, scenarios: int, verify: bool) -> bool:
    start = time.perf_counter()
    problem = INSTANCES[name](scenarios, seed=seed)
    result = cs.solve(problem, method=method)
    seconds = time.perf_counter() - start

    passed, check, peer_error = False, "-", "-"
    if result.status == "optimal":
        error = optimality_errors(problem, result).worst
        passed, check = error <= CHECK_TOL, f"{error:.1e}"
        if verify:
            peer = cs.verify(problem, result, time_limit=PEER_SECONDS)
            finished = peer.peer_status.startswith("optimal")
            peer_error = f"{peer.relative_error:.1e}" if finished else peer.peer_status
            # Only a peer that reached its own tolerance can overrule the direct check.
            passed &= peer.agrees or peer.peer_status not in ("optimal", "infeasible", "unbounded")
    cells = name, seed, str(result.status), result.iterations, f"{seconds:.2f}", check, peer_error
    print(ROW.format(*cells, "" if passed else "FAILED").rstrip(), flush=True)
    return passed
