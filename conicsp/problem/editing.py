"""The one way to derive a stored stage from another: more variables, more rows, or other fields.

Nothing that the nodes share is expanded. A field of one node may stand for a field that all nodes share.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from conicsp.problem.arrays import read_only
from conicsp.problem.cones import Cone, Exponential, Nonnegative, Power, Zero
from conicsp.problem.field import Field, shared_entries, summed_into
from conicsp.problem.stored import StageData
from conicsp.problem.validate.entries import Entries, joined

_ROUNDING = 4 * np.finfo(float).eps  # of h: what is left of h - Tx below this would only mislead the scaling


def shared(base: np.ndarray | sp.csr_array, nodes: int = 1) -> Field:
    return Field(base.shape, base, (np.empty(0, np.int64),) * base.ndim, np.empty((nodes, 0)))


def stacked(vectors: np.ndarray) -> Field:
    size = vectors.shape[1]
    return Field((size,), np.zeros(size), (np.arange(size),), vectors)


def scaled(field: Field, factor: float) -> Field:
    return replace(field, base=factor * field.base, values=factor * field.values)


def as_row(vector: Field) -> Field:
    (columns,) = vector.index
    base = sp.csr_array(vector.base[None])
    return Field(base.shape, base, (np.zeros_like(columns), columns), vector.values)


def with_variables(
    stage: StageData, columns: sp.csr_array, *, costs: ArrayLike, lower: float, names: Sequence[str]
) -> StageData:
    """More variables after the stage's own, with these columns in W. The next stage's T must follow."""
    count = columns.shape[1]
    width = stage.variables + count
    return replace(
        stage,
        c=_appended(stage.c, costs),
        W=_enlarged(stage.W, (stage.rows, width), shared(columns), corner=(0, stage.variables)),
        Q=_enlarged(stage.Q, (width, width)),
        L=_enlarged(stage.L, (stage.linking_rows, width)),
        lower=_appended(stage.lower, np.full(count, lower)),
        upper=_appended(stage.upper, np.full(count, np.inf)),
        variable_names=stage.variable_names and (*stage.variable_names, *names),
    )


def with_parent_variables(stage: StageData, count: int) -> StageData:
    """With zero columns in T, for `count` variables that the parent has gained."""
    return replace(stage, T=_enlarged(stage.T, (stage.rows, stage.T.shape[1] + count)))


def with_fixed_parent(stage: StageData, Tx: np.ndarray, kept: np.ndarray | None = None) -> StageData:
    """With each node's `Tx` moved into h. T keeps only the columns `kept`, if those are given."""
    h = stage.h.dense() - Tx
    h[abs(h) < _ROUNDING * abs(Tx)] = 0
    return replace(stage, h=stacked(h), T=stage.T if kept is None else some_columns(stage.T, kept))


def some_columns(matrix: Field, kept: np.ndarray) -> Field:
    """`kept` is sorted."""
    rows, columns = matrix.index
    stays = np.isin(columns, kept)
    base, index = matrix.base[:, kept], (rows[stays], kept.searchsorted(columns[stays]))
    return Field(base.shape, base, index, matrix.values[:, stays])


def some_rows(field: Field, chosen: np.ndarray) -> Field:
    """Of a matrix, or some entries of a vector, in the order of `chosen`."""
    place = np.full(field.shape[0], -1)
    place[chosen] = np.arange(len(chosen))
    rows, base = place[field.index[0]], field.base[chosen]
    stays = np.flatnonzero(rows >= 0)
    stays = stays[rows[stays].argsort(kind="stable")]
    index = rows[stays], *(columns[stays] for columns in field.index[1:])
    return Field(base.shape, base, index, field.values.take(stays, axis=1))


def cones_of_rows(cones: Sequence[Cone], rows: np.ndarray) -> tuple[Cone, ...]:
    """The cones of some sorted rows. A curved cone has all its rows among them, or none."""
    ends = rows.searchsorted(np.cumsum([0, *(cone.rows for cone in cones)]))
    kept: list[Cone] = []
    for cone, count in zip(cones, np.diff(ends).tolist(), strict=True):
        if isinstance(cone, Zero | Nonnegative):
            kept.append(replace(cone, rows=count))
        elif isinstance(cone, Exponential | Power):
            kept.append(replace(cone, count=count // 3))
        elif count:
            kept.append(cone)
    return tuple(kept)


def combined_rows(stage: StageData, A: sp.csr_array) -> StageData:
    """With A W, A T and A h for W, T and h. Unless A keeps the cones, the caller must replace them."""
    return replace(stage, W=_combined(A, stage.W), T=_combined(A, stage.T), h=_combined(A, stage.h))


def _combined(A: sp.csr_array, field: Field) -> Field:
    base = A @ field.base
    field = replace(field, shape=base.shape)
    # Each varying entry spreads over the rows that its column of A has.
    if field.values.size and not (spread := A[:, field.index[0]].tocoo()).nnz:
        return shared(base, len(field.values))
    if field.values.size:
        places = spread.row, *(columns[spread.col] for columns in field.index[1:])
        keys, targets = np.unique(np.ravel_multi_index(places, field.shape), return_inverse=True)
        index = np.unravel_index(keys, field.shape)
        values = summed_into(targets, len(keys), field.values[:, spread.col] * spread.data) + base[index]
        if sp.issparse(base):
            base -= sp.csr_array((base[index], index), shape=field.shape)
        else:
            base[index] = 0
        field = replace(field, index=index, values=np.ascontiguousarray(values))
    if sp.issparse(base):
        base.sum_duplicates()
    return replace(field, base=base)


def blanked(matrix: Field, is_blank: np.ndarray) -> Field:
    """With zeros in some rows of some nodes. `is_blank` has the shape `(nodes, rows)`."""
    rows, columns, numbers = shared_entries(matrix)
    varies = is_blank[:, rows].any(axis=0)
    base = sp.csr_array((numbers[~varies], (rows[~varies], columns[~varies])), shape=matrix.shape)
    rows, columns = np.append(rows[varies], matrix.index[0]), np.append(columns[varies], matrix.index[1])
    values = np.hstack([np.tile(numbers[varies], (len(is_blank), 1)), matrix.values]) * ~is_blank[:, rows]
    order = np.lexsort((columns, rows))
    return Field(matrix.shape, base, (rows[order], columns[order]), values.take(order, axis=1))


def costless(stage: StageData) -> StageData:
    width = stage.variables
    return replace(
        stage, c=shared(np.zeros(width), stage.nodes), Q=shared(sp.csr_array((width, width)), stage.nodes)
    )


def unlinked(stage: StageData) -> StageData:
    return replace(stage, L=shared(sp.csr_array((0, stage.variables)), stage.nodes))


def stacked_rows(*matrices: Field) -> Field:
    """One above the other."""
    shape = (sum(matrix.shape[0] for matrix in matrices), matrices[0].shape[1])
    tops = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)])
    parts = [_placed(matrix, shape, (int(top), 0)) for matrix, top in zip(matrices, tops, strict=False)]
    return joined(shape, parts).field(max(len(matrix.values) for matrix in matrices))


def with_rows(
    stage: StageData,
    *cones: Cone,
    W: Field,
    T: Field | None = None,
    h: ArrayLike | None = None,
    names: Sequence[str] | None = None,
) -> StageData:
    """The rows Wy + Tx + s = h, with s in `cones`, after the stage's own. Without names, no row keeps one."""
    count = sum(cone.rows for cone in cones)
    rows, corner = stage.rows + count, (stage.rows, 0)
    return replace(
        stage,
        W=_enlarged(stage.W, (rows, stage.variables), W, corner),
        T=_enlarged(stage.T, (rows, stage.T.shape[1]), T, corner),
        h=_appended(stage.h, np.zeros(count) if h is None else h),
        cones=(*stage.cones, *cones),
        row_names=None if names is None or stage.row_names is None else (*stage.row_names, *names),
    )


def _appended(vector: Field, entries: ArrayLike) -> Field:
    base = read_only(np.append(vector.base, entries))
    return Field(base.shape, base, vector.index, vector.values)


def _enlarged(
    matrix: Field, shape: tuple[int, int], block: Field | None = None, corner: tuple[int, int] = (0, 0)
) -> Field:
    """`matrix` at the top left of a larger one, `block` from `corner` on, and zeros elsewhere."""
    parts = [_placed(matrix, shape, (0, 0)), *([_placed(block, shape, corner)] if block else [])]
    return joined(shape, parts).field(len(matrix.values))


def _placed(block: Field, shape: tuple[int, int], corner: tuple[int, int]) -> Entries:
    base, (top, left) = block.base, corner
    base_rows = np.arange(block.shape[0]).repeat(np.diff(base.indptr))
    shared_keys, keys = (
        (top + rows) * shape[1] + left + columns.astype(np.int64)
        for rows, columns in ((base_rows, base.indices), block.index)
    )
    return Entries(shape, shared_keys, base.data, keys, block.values, stacked=len(keys) > 0)
