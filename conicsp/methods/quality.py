"""How good a point is: the one test behind `optimal`, `infeasible` and `unbounded`.

The units are powers of two, so a row's residual relative to its own terms is exactly what it is in the
user's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.residuals import NodeResiduals, sizes, survey
from conicsp.kkt.scaled import ScaledProblem
from conicsp.kkt.tree import Tree
from conicsp.lanes import Array
from conicsp.methods.outcome import largest_error
from conicsp.result import Residuals

_ZERO, _SMALL = 1e-8, 1e-4  # of the data's scale; below the second, rounding limits the digits


@dataclass(frozen=True)
class Quality:
    """Scaled values, but for the relative `residuals` and the rays' errors."""

    residuals: Residuals
    objective: float
    objective_scale: float  # what the gap is relative to
    complementarity: float  # E[sᵀz]
    primal_norm: float
    dual_norm: float
    primal_floor: float
    dual_floor: float
    balance: float  # the size of z over that of y
    farkas_error: float  # of z, as a proof of infeasibility
    ray_error: float  # of y, as an improving ray

    @property
    def error(self) -> float:
        return largest_error(self.residuals)


def objective_scale(problem: ScaledProblem, objective: float, data_scale: float) -> float:
    """The objective's own size, with and without the constant, unless that is zero beside the data.

    Large penalties and limits may be most of the data, so its scale is never far above its smallest numbers.
    """
    data_scale = min(data_scale, problem.units.smallest_cost * problem.units.smallest_rhs / _SMALL)
    both = abs(objective), abs(objective + problem.constant)
    return min(max(size, _SMALL * data_scale) if size > _ZERO * data_scale else data_scale for size in both)


def measure(
    problem: ScaledProblem, tree: Tree, points: Sequence[Point], *, keep: bool = False
) -> tuple[Quality, list[NodeResiduals]]:
    """The quality of a point and, if asked to keep them, each chunk's residuals."""
    found = tree.map(sizes, points)
    mean_z, (size_y, size_z) = tree.sum_and_max([part[2] for part in found], [part[:2] for part in found])
    # A row's typical scale is that of the data, or less if the solution turns out smaller.
    primal_floor = float(np.clip(size_y, problem.units.smallest_rhs, 1))
    dual_floor = float(np.clip(mean_z, problem.units.smallest_cost, 1))

    def visit(chunk: Chunk, children: Array | None, point: Point, above: Array) -> tuple[tuple, Array]:
        found, share = survey(chunk, point, chunk.from_parents(above), children, (primal_floor, dual_floor))
        return (found.worst, found.sums, found.residuals if keep else None), share

    above = tree.parent_variables([point.y for point in points])
    worst, sums, kept = zip(*tree.upward(visit, points, above), strict=True)
    (cy, yQy, hz, sz, farkas), (primal, primal_norm, dual, dual_norm, ray) = tree.sum_and_max(sums, worst)
    objective = float(cy + yQy / 2)
    scale = objective_scale(problem, objective, primal_floor * dual_floor)
    gap = np.maximum(abs(cy + yQy + hz), sz) / scale
    quality = Quality(
        Residuals(float(primal), float(dual), float(gap)),
        objective,
        scale,
        sz,
        primal_norm,
        dual_norm,
        primal_floor,
        dual_floor,
        balance=max(mean_z / len(problem.forms), 1) / max(size_y, 1),
        # A ray's error counts against its gain and against its own size.
        farkas_error=farkas / min(-hz, size_z) if hz < 0 else np.inf,
        ray_error=ray / min(-cy, size_y) if cy < 0 else np.inf,
    )
    return quality, list(kept)
