"""Count what a solve over MPI sends in each iteration. Start it with mpiexec."""

import argparse
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import conicsp as cs
import problems

INSTANCES: dict[str, Callable[[int], cs.Problem]] = {
    "MCR3": partial(problems.random_conic, "MCR3"),
    "Markowitz 20": partial(problems.markowitz, 20),
}
METHODS: dict[str, dict[str, Any]] = {
    "homogeneous": {"method": "homogeneous"},
    "primal": {"method": "primal"},
    "adaptive": {"method": "primal", "adaptive": True},
}
_ROW = "{:<13} {:>4} {:>9} {:<12} {:<10} {:>10} {:>8} {:>8} {:>8} {:>8}"
_HEADINGS = "problem x scenarios method status iterations messages bytes largest at_start"


class Counting:
    """A communicator that notes the size of this rank's part in each all-reduce."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.sizes: list[int] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._comm, name)

    def allreduce(self, value: Any, op: Callable[[Any, Any], Any]) -> Any:
        self.sizes.append(len(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)))
        return self._comm.allreduce(value, op=op)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--problems", nargs="+", choices=INSTANCES, default=list(INSTANCES))
    parser.add_argument("--scenarios", nargs="+", type=int, default=[64, 512], metavar="N")
    parser.set_defaults(run=lambda arguments: run(arguments.problems, arguments.scenarios))


def run(names: list[str], counts: list[int]) -> bool:
    """Whether there were ranks to send anything between."""
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    say = partial(print, flush=True) if world.rank == 0 else lambda _: None
    if not 1 < world.size <= min(counts):
        say("this needs two ranks or more, with a scenario each: mpiexec -n 2 python -m experiments scaling")
        return False
    say(f"{world.size} ranks. All-reduces, and one rank's bytes in them, as means over the iterations.")
    say(_ROW.format(*_HEADINGS.split()))
    for name in names:
        for count in counts:
            problem = INSTANCES[name](count)
            for method, settings in METHODS.items():
                result, traffic = _measured(problem, settings, Counting(world))
                say(
                    _ROW.format(
                        name, len(result.x), count, method, result.status, result.iterations, *traffic
                    )
                )
    return True


def _measured(problem: cs.Problem, settings: dict[str, Any], comm: Counting) -> tuple[cs.Result, list[int]]:
    """Messages and bytes for each iteration after the first, the largest, and the messages before those."""
    marks: list[int] = []
    result = cs.solve(problem, comm=comm, callback=lambda _: marks.append(len(comm.sizes)), **settings)
    if len(marks) < 2:
        raise RuntimeError(f"there are no iterations to measure: {result.message}")
    sizes, iterations = np.array(comm.sizes[marks[0] : marks[-1]]), len(marks) - 1
    return result, [round(len(sizes) / iterations), round(sizes.sum() / iterations), sizes.max(), marks[0]]
