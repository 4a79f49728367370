"""A decomposition solver for stochastic conic programs."""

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

__all__ = [
    "PSD",
    "Nonnegative",
    "Problem",
    "ProblemError",
    "Sampled",
    "SecondOrder",
    "Stage",
    "Varying",
    "Zero",
    "smat",
    "svec",
]
