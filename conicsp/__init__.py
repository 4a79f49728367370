"""A decomposition solver for stochastic conic programs.

What this module, `conicsp.jordan` and `conicsp.scenarios` export is public. Every other module is private.
"""

import importlib
from typing import Any

from conicsp.analysis.diagnosis import diagnose
from conicsp.analysis.estimation import estimate
from conicsp.analysis.evaluation import evaluate
from conicsp.analysis.findings import Diagnosis
from conicsp.analysis.information import evpi, vss
from conicsp.analysis.risk import MeanCVaR
from conicsp.analysis.subproblems import AnalysisError
from conicsp.formats import load, read_mps, read_smps, save
from conicsp.modeling import Model, bmat, hstack, norm, quad_form, sum_squares, vstack
from conicsp.options import HomogeneousOptions, LShapedOptions, PrimalOptions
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
    "AnalysisError",
    "Diagnosis",
    "HomogeneousOptions",
    "LShapedOptions",
    "MeanCVaR",
    "Model",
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
    "bmat",
    "diagnose",
    "estimate",
    "evaluate",
    "evpi",
    "hstack",
    "load",
    "norm",
    "plot_convergence",
    "plot_costs",
    "quad_form",
    "read_mps",
    "read_smps",
    "save",
    "smat",
    "solve",
    "sum_squares",
    "svec",
    "to_cvxpy",
    "verify",
    "vss",
    "vstack",
]


def __getattr__(name: str) -> Any:
    """The public submodules are slow to import, so they wait until they are asked for."""
    if name in ("jordan", "scenarios"):
        return importlib.import_module(f"conicsp.{name}")
    raise AttributeError(f"module 'conicsp' has no attribute {name!r}")
