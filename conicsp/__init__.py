"""A decomposition solver for stochastic conic programs.

What this module and `conicsp.jordan` export is public. Every other module is private.
"""

import importlib
from typing import Any

from conicsp.analysis.diagnosis import diagnose
from conicsp.analysis.findings import Diagnosis
from conicsp.formats import load, read_mps, read_smps, save
from conicsp.options import HomogeneousOptions, PrimalOptions
from conicsp.plots import plot_convergence, plot_costs
from conicsp.problem import (
    PSD,
    Nonnegative,
    Problem,
    ProblemError,
    Sampled,
    SecondOrder,
    Stage,
    Varying,
    Zero,
    smat,
    svec,
)
from conicsp.result import Result, Status
from conicsp.solving import barrier_objective, solve
from conicsp.verification import to_cvxpy, verify

__all__ = [
    "PSD",
    "Diagnosis",
    "HomogeneousOptions",
    "Nonnegative",
    "PrimalOptions",
    "Problem",
    "ProblemError",
    "Result",
    "Sampled",
    "SecondOrder",
    "Stage",
    "Status",
    "Varying",
    "Zero",
    "barrier_objective",
    "diagnose",
    "load",
    "plot_convergence",
    "plot_costs",
    "read_mps",
    "read_smps",
    "save",
    "smat",
    "solve",
    "svec",
    "to_cvxpy",
    "verify",
]


def __getattr__(name: str) -> Any:
    """`conicsp.jordan` loads the kernels, so it is imported when first asked for."""
    if name == "jordan":
        return importlib.import_module("conicsp.jordan")
    raise AttributeError(f"module 'conicsp' has no attribute {name!r}")
