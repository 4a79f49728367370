"""Tells the workers of a first solve which of the tiny solves in `warm_up` resemble it."""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager

from conicsp.jit.workers import compiling_in_parallel
from conicsp.problem import Problem, stage_data

# The first stage's variables, a scenario's, and the rows that join them. These lead `kkt.plan` to the dense
# back end, the sparse one, coupling rows and a joint factor. The LAPACK back end has no kernels of its own.
SHAPES = {"dense": (6, 6, 6), "sparse": (6, 200, 6), "coupled": (6, 6, 1), "joint": (400, 6, 6)}


def compiling_ahead(problem: Problem, method: str, processes: int) -> AbstractContextManager[None]:
    """A block in which workers compile what a solve is likely to need, if it finds a kernel missing."""

    def arguments() -> list[str]:
        holders = [*stage_data(problem), *filter(None, [problem.linking])]
        curved = [cone for each in holders for cone in each.cones if cone.rows and not cone._is_linear]
        cones = ("symmetric" if all(cone._is_symmetric for cone in curved) else "all") if curved else "linear"
        # A dry run of the primal method never gets past its start. The homogeneous one shows the rest.
        methods = ["homogeneous", method] if method == "primal" else [method]
        # The back ends are not chosen yet. The dense one goes first, as nearly every first stage takes it.
        return worker_arguments([[(each, cones, shape) for each in methods] for shape in SHAPES])

    return compiling_in_parallel(processes, arguments)


def worker_arguments(batches: Sequence[Sequence[tuple[str, str, str]]]) -> list[str]:
    """For a worker's Python. Each entry of a batch is a tiny solve: its method, its cones and its shape."""
    return ["-c", "from conicsp.solver.warm_up import work; work()", json.dumps(batches)]
