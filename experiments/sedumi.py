"""SeDuMi's MATLAB files, with linear and second-order cones."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

import conicsp as cs


def read_sedumi(path: Path) -> cs.Problem:
    """min c'x such that Ax = b, with x in the nonnegative orthant `K.l` and then the cones `K.q`."""
    from scipy.io import loadmat

    data = loadmat(path, simplify_cells=True)
    if others := [name for name, size in data["K"].items() if name not in ("l", "q") and np.any(size)]:
        raise cs.ProblemError(f"{path}: the cones K.{others[0]} are not supported")
    A = sp.csr_array(_native(data["A"]) if "A" in data else _native(data["At"]).T)
    b, c = (np.ravel(_native(data[name]).toarray()) for name in "bc")
    linear = int(np.sum(data["K"].get("l", 0)))
    cones = [cs.SecondOrder(int(rows)) for rows in np.ravel(data["K"].get("q", [])) if rows]
    in_cones = sp.eye_array(len(c), format="csr")[linear:]
    stage = cs.Stage(
        c,
        W=sp.vstack([A, -in_cones]),
        h=np.append(b, np.zeros(len(c) - linear)),
        cones=[cs.Zero(len(b)), *cones],
        lower=np.where(np.arange(len(c)) < linear, 0, -np.inf),
    )
    return cs.Problem([stage])


def _native(matrix: np.ndarray | sp.csc_array) -> sp.csc_array:
    """MATLAB files keep the byte order and the integer types of the machine that wrote them."""
    if isinstance(matrix, np.ndarray):
        return sp.csc_array(np.atleast_2d(matrix.astype(float)))
    return sp.csc_array((matrix.data.astype(float), matrix.indices, matrix.indptr), shape=matrix.shape)
