"""Norms."""

from typing import Any

import numpy as np

from conicsp.modeling.atoms import affine, piecewise
from conicsp.modeling.atoms.atom import Atom, reduction, side_by_side
from conicsp.modeling.expressions.constraint import Rows
from conicsp.modeling.expressions.convexity import Slope
from conicsp.modeling.expressions.expression import Expression, as_expression
from conicsp.problem import ProblemError, SecondOrder


class Norm(Atom):
    """Entry k is the Euclidean norm of the argument's row k: (t, x) is in a second-order cone."""

    slopes, is_nonnegative = (Slope.with_sign,), True
    is_cost_term = True

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.linalg.norm(arguments[0], axis=2)

    def epigraph(self, bound: Expression, typical: np.ndarray) -> Rows:
        return second_order(side_by_side(self.size, bound, self.arguments[0]))


def second_order(table: Expression) -> Rows:
    """A cone for each row."""
    return Rows(table.reshape(-1), [SecondOrder(table.shape[1])] * table.shape[0])


def norm(x: Any, p: float | str = 2, axis: int | None = None, keepdims: bool = False) -> Expression:
    """The norm of a vector, of a matrix, or of each row or column.

    Parameters
    ----------
    x : Expression
        A vector or a matrix.
    p : {2, 1, numpy.inf, "inf", "fro"}
        As in CVXPY and NumPy, a matrix without an `axis` has the largest column sum for 1, and the largest
        row sum for ∞. Its spectral norm is not available.
    axis : int, optional
        The axis along which the vectors lie. For p = 2 each gets a second-order cone.
    keepdims : bool
        Whether the reduced axes stay, with length 1.

    Returns
    -------
    Expression
        Convex and nonnegative.

    Examples
    --------
    >>> import conicsp as cs
    >>> model = cs.Model()
    >>> X = model.variable("X", (2, 2))
    >>> balls = model.subject_to(cs.norm(X, axis=1) <= [1, 10])
    >>> model.maximize((X @ [3, 4]).sum())
    >>> model.solve().value(X).round(3)
    array([[0.6, 0.8],
           [6. , 8. ]])
    """
    x, p = as_expression(x), np.inf if p in ("inf", "Inf") else p
    if p not in (1, 2, np.inf, "fro"):
        raise ProblemError(
            f'p must be 1, 2, "inf" or "fro", not {p!r}; cs.power gives the sums of other powers'
        )
    is_matrix = axis is None and x.ndim == 2
    if p == 2 and axis is None and sum(length > 1 for length in x.shape) > 1:
        raise ProblemError('the spectral norm of a matrix is not available; norm(X, "fro") and axis= are')
    if is_matrix and p in (1, np.inf):
        return piecewise.max(affine.sum(abs(x), 0 if p == 1 else 1, keepdims=True), keepdims=keepdims)
    if p == 1:
        return affine.sum(piecewise.LargestMagnitude("norm", [x], x.shape).applied(), axis, keepdims)
    if x.size == 0 and axis is None:
        return as_expression(0) if p == np.inf else Norm("norm", [x.reshape(1, 0)], ()).applied()
    return reduction(piecewise.LargestMagnitude if p == np.inf else Norm, "norm", x, axis, keepdims)
