"""The linear problem whose improving rays are those of a quadratic one.

In the embedding, Qy falls only as √τ, which rounding can stop short of a certificate. As equalities,
Qy = 0 converges like any other row.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicsp.problem import Field, StageData, Zero


def is_quadratic(stage: StageData) -> bool:
    return stage.Q.base.nnz + stage.Q.values.size > 0


def _zero_where_finite(field: Field, more_rows: int = 0) -> Field:
    base = np.pad(np.where(np.isinf(field.base), field.base, 0), (0, more_rows))
    return Field(base.shape, base, field.index, np.where(np.isinf(field.values), field.values, 0))


def recession(stage: StageData) -> StageData:
    Q, W, T, n = stage.Q, stage.W, stage.T, stage.variables
    (i, j), below = Q.index, Q.index[0] > Q.index[1]
    rows = sp.csr_array(sp.vstack([W.base, Q.base + sp.tril(Q.base, -1).T]))
    index = (
        np.concatenate([W.index[0], stage.rows + i, stage.rows + j[below]]),
        np.concatenate([W.index[1], j, i[below]]),
    )
    taller = sp.csr_array(sp.vstack([T.base, sp.csr_array((n, T.shape[1]))]))
    return replace(
        stage,
        W=Field(rows.shape, rows, index, np.hstack([W.values, Q.values, Q.values[:, below]])),
        T=replace(T, shape=taller.shape, base=taller),
        Q=Field(Q.shape, sp.csr_array(Q.shape), (i[:0], j[:0]), Q.values[:, :0]),
        h=_zero_where_finite(stage.h, n),
        lower=_zero_where_finite(stage.lower),
        upper=_zero_where_finite(stage.upper),
        cones=(*stage.cones, Zero(n)),
        row_names=None,
    )
