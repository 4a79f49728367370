"""Table 1 and Figure 1 of Berkelaar et al.: one method, with and without the decomposition."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import conicsp as cs
from experiments.optimality import optimality_errors

# Scenarios: iterations of the direct solve, iterations of the decomposed one, and the speed-up.
PRINTED = {
    25: (14, 13, 0.33),
    50: (16, 15, 0.90),
    75: (18, 15, 3.3),
    100: (18, 17, 4.1),
    125: (20, 18, 9.3),
    150: (18, 16, 11.5),
    175: (21, 20, 15.1),
    200: (24, 19, 25.3),
}
SIZES = (*PRINTED, 1000, 3000, 10_000, 30_000, 100_000)
QUICK_SIZES = (25, 100, 200, 1000)
# The paper's sizes are 5 + 3K rows by 10 + 8K columns.
FIRST_ROWS, FIRST_COLUMNS, ROWS, COLUMNS = 5, 10, 3, 8
PATIENCE = 60.0  # seconds; a rival that takes longer is not given a larger problem
REPEATS_BELOW = 1.0  # seconds; a shorter solve is timed as the best of three
CHECK_TOL = 1e-7  # in the optimality conditions


@dataclass(frozen=True)
class Timing:
    status: str = "not run"
    objective: float = math.nan
    seconds: float = math.nan
    iterations: int | None = None

    @property
    def optimal_seconds(self) -> float:
        return self.seconds if self.status == "optimal" else math.nan

    def __str__(self) -> str:
        if self.status != "optimal":
            return f"– ({self.status})"
        return f"{self.seconds:.3g}" + (f" ({self.iterations})" if self.iterations else "")


def random_pair(scenarios: int, seed: int = 0) -> tuple[cs.Problem, cs.Problem]:
    """A two-stage linear program in standard form, and its deterministic equivalent as a single stage.

    All of each scenario's data is its own. A planted positive point makes the problem feasible, and
    positive costs bound it.
    """
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((FIRST_ROWS, FIRST_COLUMNS))
    x, c = rng.uniform(0.1, 1, (2, FIRST_COLUMNS))
    T = rng.standard_normal((scenarios, ROWS, FIRST_COLUMNS))
    W = rng.standard_normal((scenarios, ROWS, COLUMNS))
    y, q = rng.uniform(0.1, 1, (2, scenarios, COLUMNS))
    h = T @ x + np.einsum("kij,kj->ki", W, y)
    first = cs.Stage(c=c, W=A, h=A @ x, cones=[cs.Zero(FIRST_ROWS)], lower=0)
    second = cs.Stage(c=q, W=W, T=T, h=h, cones=[cs.Zero(ROWS)], lower=0)

    diagonal = sparse.bsr_array((W, np.arange(scenarios), np.arange(scenarios + 1)))
    matrix = sparse.block_array([[A, None], [T.reshape(-1, FIRST_COLUMNS), diagonal]], format="csr")
    whole = cs.Stage(
        c=np.append(c, q / scenarios),
        W=matrix,
        h=np.append(A @ x, h),
        cones=[cs.Zero(matrix.shape[0])],
        lower=0,
    )
    return cs.Problem([first, second]), cs.Problem([whole])


def run(quick: bool, output: Path) -> tuple[list[str], bool]:
    """The table's lines, and whether every decomposed solve met the optimality conditions."""
    sizes = QUICK_SIZES if quick else SIZES
    for problem in random_pair(max(PRINTED)):
        _solve(problem)  # keeps compiling out of the first row
    rows: list[tuple[Timing, Timing, Timing]] = []
    for scenarios in sizes:
        staged, whole = random_pair(scenarios)
        result = _solve(staged)
        direct = peer = Timing()
        if not rows or rows[-1][1].seconds < PATIENCE:
            direct = _timing(whole, _solve(whole))
        if not rows or rows[-1][2].seconds < PATIENCE:
            check = cs.verify(staged, result)
            peer = Timing(check.peer_status, check.peer_objective, check.peer_seconds)
        rows.append((_timing(staged, result), direct, peer))
        print(f"{scenarios} scenarios:", *rows[-1], sep="  ", file=sys.stderr, flush=True)

    _plot(sizes, rows).savefig(output / "berkelaar-figure-1.png")
    lines = [
        "## Table 1",
        "",
        "Seconds on one thread, with iterations in brackets. The speed-up is direct over decomposed.",
        "The differences are those of the direct and Clarabel objectives, relative to the decomposed one.",
        "",
        "| Scenarios | Size | Decomposed | Direct | Speed-up | Clarabel | Differences "
        "| Paper: decomposed, direct iterations | Paper: speed-up |",
        "|---" * 9 + "|",
        *(_line(scenarios, *row) for scenarios, row in zip(sizes, rows, strict=True)),
    ]
    return lines, all(row[0].status == "optimal" for row in rows)


def _solve(problem: cs.Problem) -> cs.Result:
    results = [cs.solve(problem, method="homogeneous", threads=1, time_limit=5 * PATIENCE)]
    if results[0].seconds < REPEATS_BELOW:
        results += [cs.solve(problem, method="homogeneous", threads=1) for _ in range(2)]
    return min(results, key=lambda result: result.seconds)


def _timing(problem: cs.Problem, result: cs.Result) -> Timing:
    status = str(result.status)
    if status == "optimal" and not optimality_errors(problem, result).worst <= CHECK_TOL:
        status = "failed the check"
    return Timing(status, result.objective, result.seconds, result.iterations)


def _line(scenarios: int, decomposed: Timing, direct: Timing, peer: Timing) -> str:
    size = f"{FIRST_ROWS + ROWS * scenarios:,} × {FIRST_COLUMNS + COLUMNS * scenarios:,}"
    ratio = direct.optimal_seconds / decomposed.optimal_seconds
    printed = "– | –"
    if scenarios in PRINTED:
        printed = "{1}, {0} | {2}".format(*PRINTED[scenarios])
    errors = [abs(each.objective / decomposed.objective - 1) for each in (direct, peer)]
    differences = ", ".join(f"{error:.0e}" if math.isfinite(error) else "–" for error in errors)
    speed_up = "–" if math.isnan(ratio) else f"{ratio:.1f}"
    cells = f"{scenarios:,}", size, decomposed, direct, speed_up, peer, differences, printed
    return "| " + " | ".join(map(str, cells)) + " |"


def _plot(sizes: tuple[int, ...], rows: list[tuple[Timing, Timing, Timing]]) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    ax = figure.subplots()
    for column, label in enumerate(["decomposed", "direct", "Clarabel, direct"]):
        ax.loglog(sizes, [row[column].optimal_seconds for row in rows], marker="o", label=label)
    ax.set(xlabel="scenarios", ylabel="seconds", title="Solve time on random two-stage linear programs")
    ax.grid(alpha=0.3)
    ax.legend()
    return figure
