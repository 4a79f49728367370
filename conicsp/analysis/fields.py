"""Stored fields, enlarged for the problems that the analyses derive. Nothing shared is expanded."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from conicsp.problem import Field, StageData


def shared(base: np.ndarray | sp.csr_array, nodes: int) -> Field:
    return Field(base.shape, base, (np.empty(0, np.int64),) * base.ndim, np.empty((nodes, 0)))


def stacked(vectors: np.ndarray) -> Field:
    size = vectors.shape[1]
    return Field((size,), np.zeros(size), (np.arange(size),), vectors)


def scaled(field: Field, factor: float) -> Field:
    return replace(field, base=factor * field.base, values=factor * field.values)


def appended(vector: Field, entries: ArrayLike) -> Field:
    base = np.append(vector.base, entries)
    return replace(vector, shape=base.shape, base=base)


def padded(matrix: Field, rows: int, columns: int) -> Field:
    """With this many more rows and columns, of zeros."""
    base = matrix.base.copy()
    base.resize((matrix.shape[0] + rows, matrix.shape[1] + columns))
    return replace(matrix, shape=base.shape, base=base)


def with_columns(matrix: Field, columns: sp.csr_array) -> Field:
    base = sp.hstack([matrix.base, columns], format="csr")
    return replace(matrix, shape=base.shape, base=base)


def with_row(matrix: Field, row: Field) -> Field:
    base = sp.vstack([matrix.base, sp.csr_array(row.base[None])], format="csr")
    rows = np.append(matrix.index[0], np.full(len(row.index[0]), matrix.shape[0]))
    columns = np.append(matrix.index[1], row.index[0])
    return Field(base.shape, base, (rows, columns), np.hstack([matrix.values, row.values]))


def with_variables(
    stage: StageData, columns: sp.csr_array, costs: ArrayLike, lower: float, name: str
) -> StageData:
    """More variables after the stage's own, with these columns in W. The next stage's T must follow."""
    count = columns.shape[1]
    return replace(
        stage,
        c=appended(stage.c, costs),
        W=with_columns(stage.W, columns),
        Q=padded(stage.Q, count, count),
        lower=appended(stage.lower, np.full(count, lower)),
        upper=appended(stage.upper, np.full(count, np.inf)),
        variable_names=stage.variable_names and (*stage.variable_names, *[name] * count),
    )
