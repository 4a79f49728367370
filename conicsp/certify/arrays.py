"""A stage's data as the certifier's kernels take it: in the user's units, and one node at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from conicsp.jit import Array, Indices
from conicsp.linalg.norms import NOISE
from conicsp.parallel.ranks import Ranks
from conicsp.problem import PSD, Cone, Exponential, Field, Nonnegative, Power, SecondOrder, StageData, Zero
from conicsp.problem.cones import equal_runs
from conicsp.problem.editing import combined_rows
from conicsp.problem.field import shared_entries
from conicsp.problem.rotated import RotatedCones

ZERO, NONNEGATIVE, SECOND_ORDER, ROTATED, SEMIDEFINITE, EXPONENTIAL, POWER = range(7)
_KINDS = {
    Zero: ZERO,
    Nonnegative: NONNEGATIVE,
    SecondOrder: SECOND_ORDER,
    PSD: SEMIDEFINITE,
    Exponential: EXPONENTIAL,
    Power: POWER,
}


class Vector(NamedTuple):
    """`base`, with a node's row of `values` at `places`."""

    base: Array
    places: Indices
    values: Array

    @classmethod
    def of(cls, field: Field) -> "Vector":
        return cls(_frozen(field.base), _frozen(field.index[0], np.int64), _frozen(field.values))


class Matrix(NamedTuple):
    """The entries at (`rows`, `columns`) are first the `shared` ones, and then a node's row of `values`."""

    rows: Indices
    columns: Indices
    shared: Array
    values: Array

    @classmethod
    def of(cls, field: Field) -> "Matrix":
        rows, columns, shared = shared_entries(field)
        rows = np.concatenate([rows, field.index[0]])
        columns = np.concatenate([columns, field.index[1]])
        return cls(rows, columns, _frozen(shared), _frozen(field.values))


class Constraints(NamedTuple):
    """An entry for each linear row and each curved cone. Constraint k ends where constraint k + 1 starts."""

    kinds: Indices
    starts: Indices
    twins: Indices  # the place of the side v in a rotated cone
    alphas: Array  # of a power cone

    @classmethod
    def of(cls, cones: Sequence[Cone], rotated: RotatedCones | None = None) -> "Constraints":
        runs = [(cone, end - start) for cone, start, end in equal_runs(cones)]
        counts = [rows // cone._block_rows for cone, rows in runs]
        kinds = np.array([_KINDS[type(cone)] for cone, _ in runs], dtype=np.int64).repeat(counts)
        lengths = np.array([0, *(cone._block_rows for cone, _ in runs)]).repeat([1, *counts])
        alphas = np.array([getattr(cone, "alpha", 0.0) for cone, _ in runs], dtype=float).repeat(counts)
        starts, twins = lengths.cumsum(), np.zeros_like(kinds)
        if rotated:
            which = starts.searchsorted(rotated.u)
            kinds[which] = ROTATED
            twins[which] = rotated.v - rotated.u
        return cls(kinds, starts, twins, alphas)


class StageArrays(NamedTuple):
    """The rows of a rotated cone are its sides. Q is the lower triangle."""

    c: Vector
    h: Vector
    lower: Vector
    upper: Vector
    W: Matrix
    T: Matrix
    Q: Matrix
    L: Matrix
    constraints: Constraints
    parent: Indices

    @classmethod
    def of(cls, stage: StageData, rotated: RotatedCones) -> "StageArrays":
        if rotated:
            stage = combined_rows(stage, rotated.matrix(stage.rows))
        vectors = map(Vector.of, (stage.c, stage.h, stage.lower, stage.upper))
        matrices = map(Matrix.of, (stage.W, stage.T, stage.Q, stage.L))
        return cls._make(
            [*vectors, *matrices, Constraints.of(stage.cones, rotated), _frozen(stage.parent, np.int64)]
        )


def without_noise(stages: Sequence[StageArrays], ranks: Ranks) -> list[StageArrays]:
    """With 0 for each coefficient of W and T that is a rounding error beside both its row and its column."""
    in_rows = [np.zeros(len(stage.h.base)) for stage in stages]
    in_columns = [np.zeros(len(stage.c.base)) for stage in stages]
    for t, stage in enumerate(stages):
        for matrix, columns in (stage.W, in_columns[t]), (stage.T, in_columns[t - 1]):
            largest = np.append(abs(matrix.shared), abs(matrix.values).max(axis=0))
            np.maximum.at(in_rows[t], matrix.rows, largest)
            np.maximum.at(columns, matrix.columns, largest)
    in_columns[0] = ranks.reduce(in_columns[0], np.maximum)

    def cleaned(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
        least = np.split(NOISE * np.minimum(rows[matrix.rows], columns[matrix.columns]), [len(matrix.shared)])
        shared, values = (
            _frozen(np.where(abs(numbers) < limit, 0.0, numbers))
            for numbers, limit in zip((matrix.shared, matrix.values), least, strict=True)
        )
        return matrix._replace(shared=shared, values=values)

    return [
        stage._replace(
            W=cleaned(stage.W, in_rows[t], in_columns[t]), T=cleaned(stage.T, in_rows[t], in_columns[t - 1])
        )
        for t, stage in enumerate(stages)
    ]


def _frozen(array: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """A contiguous, read-only view. Numba would compile a kernel again for each mix of those two flags."""
    array = np.ascontiguousarray(array, dtype)
    if array.flags.writeable:
        array = array.view()
        array.flags.writeable = False
    return array
