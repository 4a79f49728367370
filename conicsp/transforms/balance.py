"""Maps that bring the two sides of exponential, power and rotated second-order cones to one size.

The rows of a cone share a scale factor, so the small ones drown beside the large: the 1 in (t, 1, wealth)
for a logarithm, or in (t + 1, t - 1, 2x) for a square. But each of these maps keeps its cone, for any k > 0:

    y exp(x / y) ≤ z         (x, y, z) → (x - y ln k, y, z / k)
    ‖w‖ ≤ u^α v^(1 - α)      (u, v, w) → (u / k, v, w / k^α)

A rotated cone is of the second kind, with α = ½. With k at the solution's z / y or u / v, the rows are alike.
All nodes of a stage share a cone's k, and the variables stay as they are.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicsp.jit import Array
from conicsp.problem import Exponential, Power, StageData
from conicsp.problem.candidate import Candidate
from conicsp.problem.cones import equal_runs
from conicsp.problem.editing import combined_rows
from conicsp.problem.instance import Instance
from conicsp.problem.rotated import RotatedCones, row_fingerprints, with_row_duals, with_side_duals
from conicsp.standard_form.pattern import are_equal
from conicsp.transforms.chain import Transform

LEAST_IMBALANCE = 6  # in bits of k, below which a cone is left alone


class Sides:
    """The cones of a stage that have such a map: the exponential ones, then the power and the rotated ones.

    A cone's k is the ratio of its `numerator` row, z or u, to its `denominator` row, y or v. `free_side` is
    1 if only the numerator has variables, -1 if only the denominator has, and else 0.
    """

    def __init__(self, stage: StageData, rotated: RotatedCones) -> None:
        self.rows, self.rotated = stage.rows, rotated
        exponential, power, alphas = list[int](), list[int](), list[float]()
        for cone, start, end in equal_runs(stage.cones):
            if isinstance(cone, Exponential):
                exponential += range(start, end, 3)
            elif isinstance(cone, Power):
                power += range(start, end, 3)
                alphas += [cone.alpha] * ((end - start) // 3)
        self.x, self.power = np.array(exponential, dtype=np.int64), np.array(power, dtype=np.int64)
        self.numerator = np.concatenate([self.x + 2, self.power, rotated.u])
        self.denominator = np.concatenate([self.x + 1, self.power + 1, rotated.v])
        # These three count the cones from the first that is not exponential.
        self.alpha = np.array(alphas + [0.5] * len(rotated))
        self.w = np.append(self.power + 2, rotated.w)
        self.cone_of_w = np.append(np.arange(len(power)), len(power) + rotated.cone_of_w)
        self.free_side = np.zeros(len(self))
        if len(self):
            has_variables = rotated.sums_and_differences(row_fingerprints(stage, signed=True)) != 0
            self.free_side = np.subtract(
                has_variables[self.numerator], has_variables[self.denominator], dtype=float
            )

    def __len__(self) -> int:
        return len(self.numerator)

    def rows_and_cones(self) -> tuple[np.ndarray, np.ndarray]:
        """All rows of these cones, and the cone of each."""
        cones, count = np.arange(len(self)), len(self.x)
        rows = np.concatenate([self.numerator, self.denominator, self.x, self.w])
        return rows, np.concatenate([cones, cones, cones[:count], count + self.cone_of_w])

    def matrix(self, bits: Array, *, inverse: bool = False) -> sp.csr_array:
        """The map for k = 2^bits, on rows in which a rotated cone has its sides.

        All rows of a cone also get a common factor, so that none shrinks: the scaling takes tiny entries for
        rounding errors.
        """
        logs, count = np.zeros(self.rows), len(self.x)
        logs[self.numerator], logs[self.denominator] = np.maximum(-bits, 0), np.maximum(bits, 0)
        logs[self.x] = logs[self.x + 1]
        of_means = (
            self.alpha * logs[self.numerator[count:]] + (1 - self.alpha) * logs[self.denominator[count:]]
        )
        logs[self.w] = of_means[self.cone_of_w]
        sign, index = -1 if inverse else 1, np.arange(self.rows)
        factors = np.exp2(sign * logs)
        shear = -sign * np.log(2) * bits[:count] * factors[self.x]
        places = np.append(index, self.x), np.append(index, self.x + 1)
        return sp.csr_array((np.append(factors, shear), places))


class Balance(Transform):
    """For each stage, its cones and their log₂ k."""

    def __init__(self, sides: Sequence[Sides], bits: Sequence[Array]) -> None:
        self.sides, self.bits = sides, bits
        self._rotated = [each.rotated for each in sides]

    def is_near(self, other: "Balance") -> bool:
        """Whether it has the same cones, and about the same ratios for them."""
        ours, theirs = (
            [part for s in each.sides for part in (s.numerator, s.denominator, s.free_side)]
            for each in (self, other)
        )
        return are_equal(ours, theirs) and self.distance(other) < LEAST_IMBALANCE

    def distance(self, other: "Balance") -> float:
        """The largest difference in log₂ k."""
        return max(abs(a - b).max(initial=0) for a, b in zip(self.bits, other.bits, strict=True))

    @cached_property
    def _matrices(self) -> dict[int, sp.csr_array]:
        return {t: self.sides[t].matrix(bits) for t, bits in enumerate(self.bits) if bits.any()}

    def apply(self, instance: Instance) -> Instance:
        return instance.with_stages(self._balanced)

    def _balanced(self, t: int, stage: StageData) -> StageData:
        if t not in self._matrices:
            return stage
        if not (rotated := self._rotated[t]):
            return combined_rows(stage, self._matrices[t])
        # One after the other, as their product would round the smaller side away.
        for A in rotated.matrix(stage.rows), self._matrices[t], rotated.matrix(stage.rows, 0.5):
            stage = combined_rows(stage, A)
        return stage

    def restore(self, candidate: Candidate) -> Candidate:
        candidate = with_side_duals(candidate, self._rotated)
        duals = list(candidate.duals)
        for t, A in self._matrices.items():
            duals[t] = duals[t] @ A
        return replace(candidate, duals=duals)

    def push(self, point: Candidate) -> Candidate:
        point = with_side_duals(point, self._rotated)
        duals = list(point.duals)
        for t in self._matrices:
            duals[t] = duals[t] @ self.sides[t].matrix(self.bits[t], inverse=True)
        return with_row_duals(replace(point, duals=duals), self._rotated)
