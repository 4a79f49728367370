"""A whole process that solves the newsboy, against one that does so with CVXPY."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from experiments.benchmark.tables import print_table, print_targets
from experiments.benchmark.timing import RUNS, seconds_of

_OURS = """
import conicsp as cs
import numpy as np
demand = 50 + 100 * (np.arange(1024) + 0.5) / 1024
h, cones = np.column_stack([0 * demand, demand]), [cs.Zero(1), cs.Nonnegative(1)]
sell = cs.Stage([-5, -1], [[1, 1], [1, 0]], h, cones, T=[[-1], [0]], lower=0)
assert cs.solve(cs.Problem([cs.Stage([2], lower=0), sell])).status == "optimal"
"""
_CVXPY = """
import cvxpy as cp
import numpy as np
demand = 50 + 100 * (np.arange(1024) + 0.5) / 1024
order, sold, returned = (cp.Variable(shape, nonneg=True) for shape in ((), 1024, 1024))
profit = cp.sum(5 * sold + returned) / 1024 - 2 * order
problem = cp.Problem(cp.Maximize(profit), [sold <= demand, sold + returned == order])
problem.solve()
assert problem.status == "optimal"
"""


@dataclass(frozen=True)
class Startup:
    warm: float  # our time over CVXPY's, at most
    cold: float
    ours: str = _OURS
    theirs: str = _CVXPY
    title = "a whole process that solves the newsboy"

    def run(self, arguments: Namespace) -> bool:
        theirs = min(_process_seconds(self.theirs) for _ in range(RUNS))
        with tempfile.TemporaryDirectory() as cache:
            cold = _process_seconds(self.ours, NUMBA_CACHE_DIR=cache)
            warm = min(_process_seconds(self.ours, NUMBA_CACHE_DIR=cache) for _ in range(RUNS))
        races = ("conicsp, kernels cached", warm, self.warm), ("conicsp, empty cache", cold, self.cold)
        rows = [("CVXPY", f"{theirs:.2f}"), *((name, f"{ours:.2f}") for name, ours, _ in races)]
        print_table(("process", "seconds"), rows)
        print_targets(
            *(
                (f"{name}, over CVXPY", f"{ours / theirs:.2f}×", f"at most {most:g}×", ours <= most * theirs)
                for name, ours, most in races
            )
        )
        return True


def _process_seconds(script: str, **environment: str) -> float:
    command, root = [sys.executable, "-c", script], Path(__file__).parents[2]
    return seconds_of(lambda: subprocess.run(command, cwd=root, env=os.environ | environment, check=True))
