"""Rewriting a least-squares term (Ay + b)'P(Ay + b) in no more variables than y has, without losing digits.

Multiplied out, the term cancels wherever Ay is near −b. A variable for each residual avoids that, but makes
the problem as large as the data. So the columns are split, A = [B C], with B well conditioned. Regressing the
others and b on B gives C = BZ + E and b = Bz + e, with B'PE = 0. For y = (u, v) and d = u + Zv + z,

    (Ay + b)'P(Ay + b) = d'(B'PB)d + (Ev + e)'P(Ev + e)

The first term cannot cancel, and is as sparse as the normal equations. A QR factorisation shortens the second
to ‖Rv + s‖² plus a constant. Most fits have no C, and then d is y minus the least-squares solution.

The term 2e'PBd is left out. It is only the rounding of z, and costs that are mere rounding would mislead the
solver's scaling.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicsp.problem.factors import definite_lu, symmetric_lu

_FILL = 50  # a dense array may have this many entries for each nonzero of the data
_MOST_QR_WORK = 5e9  # rows times columns squared: a few seconds
_ROUNDING = 4 * np.finfo(float).eps
_TALL = 2  # residuals for each variable, beyond which a variable for each is slow to solve
_HARMLESS = 100  # terms this much larger than the residuals cancel only four digits of the square
# The next three are of normal equations with a unit diagonal.
_SHIFT = 1e-12  # keeps the pivot of a dependent column positive
_LEAST_PIVOT = 1e-5  # of a column of B
_LEAST_EIGENVALUE = 1e-7  # of B'PB; d'(B'PB)d has a relative error of up to 1e-16 over this

_Solve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Reduced:
    """r'Pr + `gradient`'r + `constant`, with r = Ay + b."""

    A: sp.csr_array
    b: np.ndarray
    P: sp.csr_array
    gradient: np.ndarray
    constant: float


def reduced(A: sp.csr_array, b: np.ndarray, P: Any) -> Reduced | None:
    """The term (Ay + b)'P(Ay + b), rewritten. None if its own residuals are the best variables."""
    (rows, columns), normal = A.shape, gram(A, P)
    if not np.isfinite(normal.data).all():
        return None
    lengths = np.sqrt(np.where(normal.diagonal() > 0, normal.diagonal(), 1))
    in_B, solve = _well_conditioned_columns(normal, lengths)
    is_tall, share_of_C = rows > _TALL * columns, 1 - in_B.mean()
    if share_of_C > 0.5 and not is_tall:
        return None
    if share_of_C > 0.1 and is_tall and rows * columns <= _FILL * A.nnz:
        # A wide Z is as dense as R, and the solver reaches more digits from R alone.
        in_B, solve = np.zeros_like(in_B), _solve_nothing
    B, C = A[:, in_B], A[:, ~in_B]
    root = _root(P) if C.shape[1] else None
    if C.shape[1] and (root is None or rows * C.shape[1] > _FILL * A.nnz):
        if not is_tall:
            return None
        # E would be far larger than the data, so it is formed only if the term cancels and a QR is feasible.
        # Otherwise a shift alone keeps the digits near the ridge solution.
        _, ridge = _factorised(normal, lengths, shift=_LEAST_EIGENVALUE)
        shift = _needed_shift(A, b, P, _regressed(b[:, None], A, P, ridge)[:, 0], lengths)
        if not shift.any() or root is None or rows * C.shape[1] ** 2 > _MOST_QR_WORK:
            return _expanded(A, b, P, normal, shift)

    targets = np.column_stack([C.toarray(), b])
    coefficients = _regressed(targets, B, P, solve)
    Z, z = coefficients[:, :-1], coefficients[:, -1]
    if in_B.all() and not (shift := _needed_shift(A, b, P, z, lengths)).any():
        return _expanded(A, b, P, normal, shift)
    # Rounding where a zero belongs would fill the rows, and put a cost on a direction that has none.
    Z[abs(Z) * lengths[in_B, None] <= _ROUNDING * lengths[~in_B]] = 0
    e = b - B @ z

    R, s, constant = np.empty((0, 0)), np.empty(0), float(e @ (P @ e))
    if root is not None:
        # The rounding of a column of E is relative to the terms that cancelled in it.
        sizes = lengths[~in_B] + np.linalg.norm(Z * lengths[in_B, None], axis=0)
        R, s, constant = _by_qr(root @ (targets[:, :-1] - B @ Z), root @ e, sizes)
    select = sp.eye_array(len(lengths), format="csr")
    return Reduced(
        A=sp.vstack([select[in_B] + sp.csr_array(Z) @ select[~in_B], sp.csr_array(R) @ select[~in_B]]),
        b=np.append(z, s),
        P=sp.block_diag([normal[in_B][:, in_B], sp.eye_array(len(s))], format="csr"),
        gradient=np.zeros(len(z) + len(s)),
        constant=constant,
    )


def gram(A: sp.csr_array, P: Any) -> sp.csr_array:
    """A'PA."""
    # From a tenth full, the dense product is the quicker one.
    factor = A.toarray() if A.shape[0] * A.shape[1] <= 10 * A.nnz else A
    return sp.csr_array(factor.T @ (P @ factor))


def _expanded(A: sp.csr_array, b: np.ndarray, P: Any, normal: sp.csr_array, shift: np.ndarray) -> Reduced:
    """Multiplied out in d = y + shift: with e = b − A shift, the term is d'(A'PA)d + 2e'PAd + e'Pe."""
    e = b - A @ shift
    gradient = 2 * (A.T @ (P @ e))
    gradient[abs(gradient) <= _ROUNDING * (abs(A).T @ (abs(P) @ abs(b)))] = 0
    return Reduced(sp.eye_array(len(shift), format="csr"), shift, normal, gradient, float(e @ (P @ e)))


def _needed_shift(A: sp.csr_array, b: np.ndarray, P: Any, z: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The least multiple of z that leaves the rest of z harmless beside the misfit b − Az."""
    e = b - A @ z
    size, harmless = np.linalg.norm(z * lengths), _HARMLESS * np.sqrt(abs(e @ (P @ e)))
    return z * (1 - harmless / size if size > harmless else 0)


def _regressed(targets: np.ndarray, B: sp.csr_array, P: Any, solve: _Solve) -> np.ndarray:
    """For each column t of `targets`, the z that minimises (t − Bz)'P(t − Bz)."""
    coefficients = np.zeros((B.shape[1], targets.shape[1]))
    # One Newton step would reach it, but for rounding. Two more, from the true residuals, remove that.
    for _ in range(3):
        coefficients += solve(B.T @ (P @ (targets - B @ coefficients)))
    return coefficients


def _well_conditioned_columns(normal: sp.csr_array, lengths: np.ndarray) -> tuple[np.ndarray, _Solve]:
    """Which columns make up B, and a solver of their normal equations."""
    pivots, solve = _factorised(normal, lengths)
    chosen = pivots >= _LEAST_PIVOT
    if not chosen.all():
        _, solve = _factorised(normal[chosen][:, chosen], lengths[chosen])
    # Pivots can all be large in a nearly singular matrix. Inverse iteration finds its least eigenvalue.
    scale = lengths[chosen, None]
    probe = np.random.default_rng(0).normal(size=scale.shape)
    for _ in range(4):
        probe = scale * solve(scale * probe / np.linalg.norm(probe))
    if np.linalg.norm(probe) * _LEAST_EIGENVALUE > 1:
        return np.zeros_like(chosen), _solve_nothing
    return chosen, solve


def _solve_nothing(rhs: np.ndarray) -> np.ndarray:
    """The solver for a B without columns."""
    return rhs


def _factorised(
    normal: sp.csr_array, lengths: np.ndarray, shift: float = _SHIFT
) -> tuple[np.ndarray, _Solve]:
    """The pivots, and a solver. A pivot is a unit column's squared distance from those eliminated before."""
    unit = sp.diags_array(1 / lengths)
    factors = symmetric_lu(unit @ normal @ unit + shift * sp.eye_array(len(lengths)))
    return factors.U.diagonal()[factors.perm_c], lambda rhs: unit @ factors.solve(unit @ rhs)


def _by_qr(E: np.ndarray, e: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """R of full row rank, s and m with ‖Ev + e‖² = ‖Rv + s‖² + m: for E = UR, s = U'e and m = ‖e − Us‖²."""
    from scipy.linalg import qr

    # With columns of size 1, the rank does not depend on the variables' units.
    E = E / sizes
    # Heavy rows go first, or their rounding errors would swamp the light ones.
    heaviest = np.argsort(-np.linalg.norm(E, axis=1), kind="stable")
    U, R, order = qr(E[heaviest], mode="economic", pivoting=True)
    rank = np.count_nonzero(abs(R.diagonal()) > _ROUNDING * np.sqrt(E.size))
    R[abs(R) <= _ROUNDING] = 0
    U, R, e = U[:, :rank], R[:rank, np.argsort(order)], e[heaviest]
    s = U.T @ e
    # A second pass removes the rounding of the long sums in U'e, which is large beside a small misfit.
    s += U.T @ (e - U @ s)
    return R * sizes, s, float(np.sum((e - U @ s) ** 2))


def square_root(P: sp.csr_array) -> Any:
    """R with R'R = P, for a semidefinite P. It is sparse if P is sparse and definite."""
    if (root := _root(P)) is not None:
        return root
    scale = np.sqrt(np.maximum(P.diagonal(), 0))
    unit = sp.diags_array(1 / np.where(scale > 0, scale, 1))
    # A 1 on the diagonal of each zero row keeps the matrix definite. The last scaling takes it out again.
    factors = definite_lu(unit @ P @ unit + sp.diags_array(1.0 * (scale == 0)), _SHIFT)
    if factors is None:
        return _root(P, fill=np.inf)
    return sp.diags_array(factors.U.diagonal() ** -0.5) @ factors.U[:, factors.perm_c] @ sp.diags_array(scale)


def _root(P: Any, fill: float = _FILL) -> Any:
    """L' with P = LL', for a semidefinite P. None if P is sparse and L might not be."""
    from scipy.linalg.lapack import dpstrf

    scale = np.sqrt(np.maximum(P.diagonal(), 0))
    if P.count_nonzero() == np.count_nonzero(scale):
        return sp.diags_array(scale)
    if len(scale) ** 2 > fill * P.nnz:
        return None
    # Cholesky with pivoting stops at the rank, which a unit diagonal makes independent of the weights.
    divisor = np.where(scale > 0, scale, 1)
    factor, order, rank, _ = dpstrf(P.toarray() / np.outer(divisor, divisor))
    return np.triu(factor)[:rank, np.argsort(order)] * scale
