"""Related problems that each have one part of a proof: a feasible point, a Farkas ray or an improving ray.

A ray often lies on a face of a curved cone, which the iterates near only as fast as a root or a logarithm.
Such a face is polyhedral, so the problems for rays have linear rows in that cone's place.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicsp.parallel.ranks import Ranks
from conicsp.problem import PSD, Field, Nonnegative, StageData, Zero, is_quadratic
from conicsp.problem.candidate import Candidate
from conicsp.problem.cones import equal_runs
from conicsp.problem.editing import (
    blanked,
    combined_rows,
    cones_of_rows,
    costless,
    shared,
    stacked,
    with_rows,
)
from conicsp.problem.instance import Instance
from conicsp.problem.stored import mirrored
from conicsp.transforms.balance import Balance, Sides
from conicsp.transforms.chain import Transform
from conicsp.transforms.imbalance import ratio_of_ray

_VANISHING_SIDE = 10  # bits
_VANISHING_DIAGONAL = 1e-6


class WithoutCosts(Transform):
    """It has the same feasible points and Farkas rays, and every feasible point is optimal."""

    def apply(self, instance: Instance) -> Instance:
        return replace(instance.with_stages(lambda _, stage: costless(stage)), constant=0.0)


def rows_near_a_face(
    stages: Sequence[StageData], balance: Balance, farkas_ray: Candidate
) -> list[np.ndarray]:
    """For each stage, a mask of the nodes and rows whose multipliers look to be on their way to 0.

    Those are a whole cone if one side's multiplier is far below the other's, and a row and column of a
    semidefinite one if its diagonal entry is far below the largest.
    """
    masks = []
    for stage, sides, bits, z in zip(stages, balance.sides, balance.bits, farkas_ray.duals, strict=True):
        mask, (rows, cone_of_row) = np.zeros(z.shape, dtype=bool), sides.rows_and_cones()
        mask[:, rows] = ~(abs(ratio_of_ray(sides, z) - bits) < _VANISHING_SIDE)[:, cone_of_row]
        for cone, start, end in equal_runs(stage.cones):
            if isinstance(cone, PSD) and cone.rows:
                i, j = np.tril_indices(cone.order)
                diagonals = z[:, start:end].reshape(len(z), -1, cone.rows)[..., i == j]
                vanishes = diagonals < _VANISHING_DIAGONAL * diagonals.max(axis=2, keepdims=True)
                mask[:, start:end] = (vanishes[..., i] | vanishes[..., j]).reshape(len(z), -1)
        masks.append(mask)
    return masks


class Relaxation(Transform):
    """Leaves out the `rows_near_a_face`, but keeps the cones' sides nonnegative.

    A Farkas ray of this problem is one of the original, with zeros in those rows.
    """

    def __init__(self, sides: Sequence[Sides], left_out: Sequence[np.ndarray]) -> None:
        self._sides, self._left_out = sides, left_out
        self._rows: dict[int, tuple[sp.csr_array, np.ndarray]] = {}

    def apply(self, instance: Instance) -> Instance:
        stages = [self._relaxed(t, stage) for t, stage in enumerate(instance.stages)]
        return replace(instance, stages=stages, scaling_sample=None)

    def _relaxed(self, t: int, stage: StageData) -> StageData:
        sides = self._sides[t]
        of_sides = sides.rotated.matrix(stage.rows)[np.append(sides.numerator, sides.denominator)]
        rows = sp.vstack([sp.eye_array(stage.rows), of_sides], format="csr")
        cones = *stage.cones, Nonnegative(of_sides.shape[0])
        is_blank = np.pad(self._left_out[t], [(0, 0), (0, of_sides.shape[0])])
        self._rows[t] = rows, is_blank

        # A row that is left out is constant, at its cone's central point.
        stage = combined_rows(stage, rows)
        h = np.where(
            is_blank, np.concatenate([cone._interior_direction() for cone in cones]), stage.h.dense()
        )
        W, T = blanked(stage.W, is_blank), blanked(stage.T, is_blank)
        return replace(stage, W=W, T=T, h=stacked(h), cones=cones, row_names=None)

    def restore(self, candidate: Candidate) -> Candidate:
        duals = list(candidate.duals)
        for t, (rows, is_blank) in self._rows.items():
            duals[t] = np.where(is_blank, 0.0, duals[t]) @ rows
        return replace(candidate, duals=duals)


class Recession(Transform):
    """It has the same improving rays, and nothing else: all finite limits are zero, and Q y = 0 is a row.

    In the embedding, Qy falls only as √τ, which rounding can stop short of a certificate. As equalities,
    Qy = 0 converges like any other row. A loose bound holds a ray up too, until τ times that bound is small.
    A cone with a constant side becomes its face on which that side is zero.
    """

    def __init__(self, sides: Sequence[Sides], ranks: Ranks) -> None:
        self._sides, self._ranks = sides, ranks

    def apply(self, instance: Instance) -> Instance:
        self._has_squares = self._ranks.reduce(any(map(is_quadratic, instance.stages)), max)
        return instance.with_stages(self._recession)

    def restore(self, candidate: Candidate) -> Candidate:
        duals = [np.zeros((len(y), sides.rows)) for y, sides in zip(candidate.y, self._sides, strict=True)]
        return replace(candidate, duals=duals)

    def _recession(self, t: int, stage: StageData) -> StageData:
        linear = replace(
            stage,
            Q=shared(sp.csr_array(stage.Q.shape), stage.nodes),
            h=_zero_where_finite(stage.h),
            lower=_zero_where_finite(stage.lower),
            upper=_zero_where_finite(stage.upper),
        )
        linear = _with_faces(linear, self._sides[t])
        return with_rows(linear, Zero(stage.variables), W=mirrored(stage.Q)) if self._has_squares else linear


def _with_faces(stage: StageData, sides: Sides) -> StageData:
    """The face of ‖w‖ ≤ u^α v^(1 - α) has w = 0 ≤ u, v. That of y exp(x / y) ≤ z has x ≤ 0 = y ≤ z."""
    if not (chosen := sides.free_side != 0).any():
        return stage
    count, (own_rows, cone_of_row) = len(sides.x), sides.rows_and_cones()
    kept = np.setdiff1d(np.arange(stage.rows), own_rows[chosen[cone_of_row]])
    x, w = sides.x[chosen[:count]], sides.w[chosen[count:][sides.cone_of_w]]
    zero = np.append(x + 1, w)
    nonnegative = np.append(sides.numerator[chosen], sides.denominator[count:][chosen[count:]])
    identity, on_sides = sp.eye_array(stage.rows, format="csr"), sides.rotated.matrix(stage.rows)
    rows = sp.vstack([identity[kept], identity[zero], -identity[x], on_sides[nonnegative]], format="csr")
    cones = *cones_of_rows(stage.cones, kept), Zero(len(zero)), Nonnegative(len(x) + len(nonnegative))
    return replace(combined_rows(stage, rows), cones=cones, row_names=None)


def _zero_where_finite(field: Field) -> Field:
    base, values = (np.where(np.isinf(part), part, 0) for part in (field.base, field.values))
    return replace(field, base=base, values=values)
