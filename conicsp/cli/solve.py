"""Solve a problem, and print its first-stage decision or the diagnosis."""

import argparse
import contextlib
import dataclasses
import importlib.util
import json
import math
import sys
from pathlib import Path
from typing import Any

from conicsp.analysis.diagnosis import diagnose
from conicsp.cli import outputs, source
from conicsp.cli.terminal import say
from conicsp.names import labels
from conicsp.result import Result, Status
from conicsp.solving import solve
from conicsp.verification import Verification, verify

_METHODS = ("auto", "primal", "homogeneous", "lshaped")


def configure(parser: argparse.ArgumentParser) -> None:
    source.configure(parser)
    add = parser.add_argument_group("solving").add_argument
    add("--method", choices=_METHODS, default="auto", help="default: auto")
    add("--adaptive", action="store_true", help="the primal method, adding scenarios as it converges")
    add("--tol", type=float, default=1e-8, help="relative tolerance (default: 1e-8)")
    add("--threads", type=int, metavar="N", help="default: every core")
    add("--time-limit", type=float, metavar="SECONDS", help="stop then, with the best iterate")
    add("--verify", action="store_true", help="compare with Clarabel on the extensive form")
    add = parser.add_argument_group("output").add_argument
    add("--output", type=Path, metavar="FILE", help="write the result (.npz) or every decision (.csv)")
    add("--plot", type=Path, metavar="FILE", help="draw convergence and scenario costs (.png, .pdf, .svg)")
    add("--json", action="store_true", help="print one JSON object")
    add("--quiet", action="store_true", help="print no log")


def run(arguments: argparse.Namespace) -> bool:
    outputs.check(arguments)
    if arguments.verify and importlib.util.find_spec("cvxpy") is None:
        raise ImportError("--verify needs CVXPY: pip install 'conicsp[verify]'")
    problem = source.read_problem(arguments)
    # Standard output holds the answer alone.
    with contextlib.redirect_stdout(sys.stderr):
        result = solve(
            problem,
            method=arguments.method,
            tol=arguments.tol,
            adaptive=arguments.adaptive,
            threads=arguments.threads,
            time_limit=arguments.time_limit,
            verbose=not arguments.quiet,
        )
        verification = verify(problem, result) if arguments.verify else None
    has_ray = result.status in (Status.infeasible, Status.unbounded)
    diagnosis = str(diagnose(problem, result)) if has_ray else None
    try:
        outputs.write(arguments, problem, result)
    finally:
        if arguments.json:
            print(json.dumps(_finite(_as_object(result, verification, diagnosis)), allow_nan=False))
        else:
            parts = (_headline(result), verification, diagnosis, _decision(result))
            say("\n\n".join(str(part) for part in parts if part is not None))
    return result.status == Status.optimal and (verification is None or verification.agrees)


def _headline(result: Result) -> str:
    if result.status == Status.optimal:
        return f"optimal: objective {result.objective:.9g}"
    best = f"; the best iterate has objective {result.objective:.9g}" if result.has_decision else ""
    return f"{result.status}: {result.message}{best}"


def _decision(result: Result) -> str | None:
    if not result.has_decision:
        return None
    names = labels(result.variable_names, 0, len(result.x))
    width = max(map(len, names))
    lines = (f"  {name:<{width}}  {value:15.8g}" for name, value in zip(names, result.x, strict=True))
    return "\n".join(["first-stage decision", *lines])


def _as_object(result: Result, verification: Verification | None, diagnosis: str | None) -> dict[str, Any]:
    return {
        "status": str(result.status),
        "objective": result.objective,
        "x": result.x.tolist() if result.has_decision else None,
        "variable_names": result.variable_names[0] if result.variable_names else None,
        "message": result.message,
        "method": result.method,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "residuals": dataclasses.asdict(result.residuals),
        "diagnosis": diagnosis,
        "verification": None if verification is None else dataclasses.asdict(verification),
    }


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
