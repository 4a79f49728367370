"""Time other solvers on the extensive form."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from importlib.util import find_spec
from typing import Any

import conicsp as cs
from experiments.benchmark.isolation import isolated
from experiments.benchmark.timing import TOL, Finish

UNFINISHED = "unfinished"
BACK_ENDS = ("qdldl", "faer")
_CLARABEL_LIMIT = 600.0  # seconds; only a guard, as its time is what the targets are about
_GRACE = 3.0  # seconds past the limit before a peer is killed: handing it the data is not solver time
_MODULES = {"Clarabel": "clarabel", "SCS": "scs", "PIQP": "piqp", "HiGHS": "highspy"}


def time_peers(
    build: Callable[[], cs.Problem],
    objective: float,
    back_ends: Sequence[str] = BACK_ENDS,
    others: Sequence[str] = (),
    limit: float = 0,
    clarabel_limit: float = _CLARABEL_LIMIT,
) -> list[Finish]:
    """Clarabel with each back end, then the `others` with `limit` seconds each."""

    def run_all() -> list[Finish]:
        # The status says that an answer is inaccurate, and the back end is CVXPY's own affair.
        warnings.filterwarnings("ignore", "Solution may be inaccurate|.*backend", UserWarning)
        form = _ExtensiveForm(build(), objective)
        finishes: list[Finish] = []
        for back_end in back_ends:
            to_beat = min((each.seconds for each in finishes if each.is_solved), default=clarabel_limit)
            finish = form.time("Clarabel", to_beat, direct_solve_method=back_end)
            finishes.append(replace(finish, solver=f"Clarabel {back_end}"))
        return finishes + [form.time(peer, limit) for peer in others]

    return isolated(run_all).returned()


def fastest(finishes: Sequence[Finish], peer: str) -> Finish:
    """A back end that fails quickly has not won."""
    own = [finish for finish in finishes if finish.solver.startswith(peer)]
    return min(own, key=lambda finish: (not finish.is_solved, finish.status != UNFINISHED, finish.seconds))


def _options(peer: str, limit: float) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {
        "Clarabel": {"tol_feas": TOL, "tol_gap_abs": TOL, "tol_gap_rel": TOL, "time_limit": limit},
        "SCS": {"eps_abs": TOL, "eps_rel": TOL, "max_iters": 10**9, "time_limit_secs": limit},
        "PIQP": {
            **dict.fromkeys(("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"), TOL),
            "compute_timings": True,
        },
        "HiGHS": {
            "primal_feasibility_tolerance": TOL,
            "dual_feasibility_tolerance": TOL,
            "time_limit": limit,
        },
    }
    return options[peer]


class _ExtensiveForm:
    def __init__(self, problem: cs.Problem, objective: float) -> None:
        # The peers' tolerances are absolute below 1, which would cost a small objective its digits.
        self._unit = abs(objective) if 0 < abs(objective) < 1 else 1.0
        model = cs.to_cvxpy(problem)
        self._model = type(model)(type(model.objective)(model.objective.expr / self._unit), model.constraints)
        self._data = lru_cache(maxsize=1)(partial(self._model.get_problem_data, solver_opts={}))

    def time(self, peer: str, limit: float, **options: Any) -> Finish:
        if find_spec(_MODULES[peer]) is None:
            return Finish(peer, "not installed", math.nan)
        solve = partial(self._solve, peer, _options(peer, limit) | options, *self._data(peer.upper()))
        ending = isolated(solve, limit + _GRACE)
        finish = ending.value or Finish(peer, f"failed: {ending.failure}", math.nan)
        # At its limit a peer may call any iterate "inaccurate".
        if ending.is_late or (finish.seconds >= limit and finish.status != "optimal"):
            finish = Finish(peer, UNFINISHED, limit)
        return replace(finish, megabytes=ending.megabytes)

    def _solve(self, peer: str, options: dict[str, Any], data: Any, chain: Any, inverse: Any) -> Finish:
        solution = chain.invert(chain.solve_via_data(self._model, data, solver_opts=options), inverse)
        seconds = solution.attr["solve_time"] + solution.attr.get("setup_time", 0)
        objective = math.nan if solution.opt_val is None else float(solution.opt_val) * self._unit
        return Finish(peer, solution.status, seconds, objective)
