"""A whole process that solves the newsboy, against one that does so with CVXPY."""

import compileall
import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from experiments.benchmark.tables import print_table, rounded
from experiments.benchmark.timing import median_seconds

_ROOT = Path(__file__).parents[2]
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
    ours: str = _OURS
    theirs: str = _CVXPY

    def run(self, arguments: Namespace) -> bool:
        # pip compiles CVXPY's bytecode when it installs it. A source tree may have none.
        compileall.compile_dir(_ROOT / "conicsp", quiet=1)
        theirs = _process_seconds(self.theirs, arguments.runs)
        with tempfile.TemporaryDirectory() as cache:
            cold = _process_seconds(self.ours, 1, NUMBA_CACHE_DIR=cache)
            warm = _process_seconds(self.ours, arguments.runs, NUMBA_CACHE_DIR=cache)
        rows = ("CVXPY", theirs), ("conicsp", warm), ("conicsp with an empty kernel cache, one run", cold)
        print_table(("Process", "Seconds"), ((name, rounded(seconds)) for name, seconds in rows))
        return True


def _process_seconds(script: str, runs: int, **environment: str) -> float:
    command = [sys.executable, "-c", script]
    variables = os.environ | environment
    return median_seconds(lambda: subprocess.run(command, cwd=_ROOT, env=variables, check=True), runs)
