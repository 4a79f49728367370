"""Solve two of the paper's problems, and check both answers with CVXPY."""

import argparse
from functools import partial

import conicsp as cs
import problems

INSTANCES = {
    "MCR3 with 100 scenarios": partial(problems.random_conic, "MCR3", 100),
    "Markowitz with 20 assets and 200 scenarios": partial(problems.markowitz, 20, 200),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=lambda _: run())


def run() -> bool:
    """Whether CVXPY agrees with every answer."""
    all_agree = True
    for title, build in INSTANCES.items():
        print(f"{title}\n{'=' * len(title)}", flush=True)
        problem = build()
        result = cs.solve(problem, verbose=True)
        print("\nSolving the extensive form through CVXPY ...", flush=True)
        verification = cs.verify(problem, result)
        print(f"{verification}\n", flush=True)
        all_agree &= verification.agrees
    return all_agree
