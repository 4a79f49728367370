"""Scale factors for the rows, the variables and the objective that bring a problem's numbers near 1.

A least-squares fit centres the numbers, Ruiz's iteration brings the largest entries down to 1, and two common
factors set the sizes of the solution and of the costs. All nodes of a stage share its factors. They are
powers of two, so scaling rounds nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from conicsp.jit import Array, Indices
from conicsp.problem import StageData
from conicsp.standard_form.fit import fit_logs
from conicsp.standard_form.magnitudes import COST, Magnitudes, Sizes

_SAMPLE = 64  # nodes of a stage that are looked at
_RUIZ_PASSES = 3
_GENEROUS = 7  # bits above the solution's expected size, from which a limit says nothing about that size
_LARGEST_START = 32  # times the median cost. Larger ones are penalties, which the optimum need not pay.


@dataclass(frozen=True)
class ScaleFactors:
    """Scaled row = `rows` · row; variable = `columns` · scaled variable; scaled cost = `cost` · cost.

    The other fields describe the scaled problem.
    """

    rows: list[Array]
    columns: list[Array]
    linking: Array  # of the rows of L
    cost: float
    smallest_rhs: float  # among the right-hand sides and bounds that are not negligible; at most 1
    smallest_cost: float  # infinite if there is none
    smallest_curvature: float  # on the diagonal of Q; infinite if there is none
    largest_curvature: float
    size_of_y: float  # to expect of the solution. A start that is too small costs many short steps.
    size_of_z: float  # likewise, of its multipliers

    @classmethod
    def of_ones(cls, stages: Sequence[StageData]) -> "ScaleFactors":
        """For a look at the structure alone."""
        rows, columns = (
            [np.ones(getattr(stage, size)) for stage in stages] for size in ("rows", "variables")
        )
        sizes: dict[str, Any] = {each.name: 1.0 for each in fields(cls) if each.type is float}
        return cls(rows, columns, np.ones(stages[0].linking_rows), **sizes)

    def is_near(self, other: "ScaleFactors") -> bool:
        """Whether either would serve for the other's problem. Rounding to a power of two makes a factor 2."""
        ours, theirs = (
            np.concatenate([*each.rows, *each.columns, each.linking, [each.cost]]) for each in (self, other)
        )
        return bool((ours <= 4 * theirs).all() and (theirs <= 4 * ours).all())


@lru_cache(maxsize=256)
def some_nodes(count: int) -> Indices:
    """Drawn at random, since a regular stride could fall in step with a pattern in the data. Read-only."""
    nodes = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))
    nodes.flags.writeable = False
    return nodes


def equilibrate(stages: Sequence[StageData], own_sides: bool = False) -> ScaleFactors:
    """With `own_sides`, the rows of a power cone get factors of their own, which show how to balance it."""
    magnitudes = Magnitudes(stages, [some_nodes(stage.nodes) for stage in stages], own_sides)
    logs, negligible = fit_logs(magnitudes)
    limits = magnitudes.limits[~negligible]

    # Divide each row and column by the square root of its largest entry (Ruiz, 2001).
    A = magnitudes.matrix
    unscaled = np.log2(A.size)
    for _ in range(_RUIZ_PASSES):
        largest = magnitudes.largest_entries(unscaled + logs[A.first] + logs[A.second])
        largest[magnitudes.tied] = largest[magnitudes.tied].max(axis=1, keepdims=True)
        logs -= np.where(np.isfinite(largest), largest, 0) / 2

    # A factor on all variables, and its inverse on all rows, scales the solution and leaves the matrix alone.
    if len(limits):
        size = _log_size_of_solution(magnitudes, limits, logs)
        logs[COST + 1 :] += np.where(magnitudes.is_column[COST + 1 :], size, -size)
    logs = logs.round()

    # The objective's factor makes the median cost 1.
    linear, curvature = (
        magnitudes.costs.scaled_logs(logs),
        magnitudes.curvature.scaled_logs(logs) + logs[COST],
    )
    median = round(_median(np.concatenate([linear, curvature]))) if len(linear) + len(curvature) else 0
    logs[COST] -= median
    linear, curvature, factors = linear - median, curvature - median, np.exp2(logs)

    # Rows alone can balance the cost of a free variable, whereas a bound may take up that of another.
    free_cost = 2 ** linear[magnitudes.is_free[magnitudes.costs.second]].max(initial=0)
    usual_cost = _root_mean_square(np.minimum(np.concatenate([linear, curvature]), math.log2(_LARGEST_START)))
    return ScaleFactors(
        rows=[factors[index] for index in magnitudes.rows],
        columns=[factors[index] for index in magnitudes.columns],
        linking=factors[magnitudes.linking],
        cost=float(factors[COST]),
        smallest_rhs=float(2 ** magnitudes.limit_logs(limits, logs).min(initial=0)),
        smallest_cost=float(2 ** linear.min(initial=np.inf)),
        smallest_curvature=float(2 ** curvature.min(initial=np.inf)),
        largest_curvature=float(2 ** curvature.max(initial=-np.inf)),
        size_of_y=max(1.0, _root_mean_square(magnitudes.limit_logs(magnitudes.demands, logs))),
        size_of_z=float(max(2, free_cost, 2 * usual_cost)),
    )


def _log_size_of_solution(magnitudes: Magnitudes, limits: Sizes, logs: Array) -> float:
    """log₂ of the median scaled limit, unless that is generous beside better evidence.

    That evidence is the limits that the origin violates, and the unconstrained minimisers |cⱼ| / Qⱼⱼ.
    """
    c, Q, demands = magnitudes.costs, magnitudes.curvature, magnitudes.demands
    evidence = magnitudes.limit_logs(demands[magnitudes.mask(limits.first)[demands.first]], logs)
    if len(Q):
        columns, of_c, of_Q = np.intersect1d(c.second, Q.second, return_indices=True)
        if len(columns):
            evidence = np.append(evidence, _median(np.log2(c.size[of_c] / Q.size[of_Q]) - logs[columns]))
    median = _median(magnitudes.limit_logs(limits, logs))
    return min(median, float(evidence.max()) + _GENEROUS) if len(evidence) else median


def _median(numbers: Array) -> float:
    """Several times as quick as NumPy's on a short array."""
    ordered = np.sort(numbers)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def _root_mean_square(logs: Array) -> float:
    """Of the numbers with these base-2 logarithms."""
    return math.sqrt((4.0**logs).sum() / len(logs)) if len(logs) else 0.0
