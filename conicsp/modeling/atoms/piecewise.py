"""The piecewise-linear atoms. Each is the largest of some affine pieces, or minus that."""

from functools import reduce
from typing import Any

import numpy as np

from conicsp.modeling.atoms.atom import Atom, broadcast, nonnegative, plain, reduction, side_by_side
from conicsp.modeling.expressions.checks import Shape
from conicsp.modeling.expressions.constraint import Rows
from conicsp.modeling.expressions.convexity import Signs, Slope, signs
from conicsp.modeling.expressions.data import Draw
from conicsp.modeling.expressions.expression import Expression, as_expression, has_variables
from conicsp.problem import ProblemError


class Largest(Atom):
    """Entry k is the largest of the k-th of `size` equal runs of each argument: t ≥ x."""

    def __init__(self, name: str, pieces: list[Expression], shape: Shape) -> None:
        super().__init__(name, pieces, shape)
        self.slopes = (Slope.increasing,) * len(pieces)
        self._pieces = list(pieces)
        fixed = [k for k, piece in enumerate(pieces) if piece.size == self.size and not has_variables(piece)]
        if fixed:
            self.floor, self.takes_any_bound = self._pieces.pop(fixed[0]), False

    def value(self, *pieces: np.ndarray) -> np.ndarray:
        return reduce(np.maximum, (each.reshape(len(each), self.size, -1).max(axis=2) for each in pieces))

    def epigraph(self, bound: Expression, typical: np.ndarray) -> Rows:
        return _above(bound, self._pieces)

    def signs(self, draw: Draw) -> Signs:
        found = [signs(piece, draw) for piece in self.arguments]
        return Signs(
            positive=np.hstack([each.positive.reshape(self.size, -1) for each in found]).any(axis=1),
            negative=np.hstack([each.negative.reshape(self.size, -1) for each in found]).all(axis=1),
        )


class LargestMagnitude(Atom):
    """Entry k is the largest magnitude in the k-th of `size` equal runs of the argument: t ≥ x, t ≥ −x."""

    slopes, is_nonnegative = (Slope.with_sign,), True

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        (x,) = arguments
        return np.abs(x).reshape(len(x), self.size, -1).max(axis=2)

    def epigraph(self, bound: Expression, typical: np.ndarray) -> Rows:
        return _above(bound, [self.arguments[0], -self.arguments[0]])


def _above(bound: Expression, pieces: list[Expression]) -> Rows:
    if len(pieces) == 1 and pieces[0].size == bound.size:
        return nonnegative(bound - plain(pieces[0]).reshape(-1))
    table = side_by_side(bound.size, *pieces)
    return nonnegative((bound.reshape(-1, 1) - table).reshape(-1))


def _elementwise(name: str, pieces: list[Expression]) -> Expression:
    if len(pieces) < 2:
        raise ProblemError(f"{name} takes two or more arguments; cs.{name[:3]} reduces a single one")
    return Largest(name, pieces, pieces[0].shape).applied()


def abs(x: Any) -> Expression:
    """The absolute value of each entry. The built-in `abs` gives the same.

    Parameters
    ----------
    x : Expression
        Of any shape.

    Returns
    -------
    Expression
        Convex and nonnegative.
    """
    x = as_expression(x)
    return LargestMagnitude("abs", [x], x.shape).applied()


def pos(x: Any) -> Expression:
    """The positive part of each entry, max(x, 0).

    Parameters
    ----------
    x : Expression
        Affine or convex.

    Returns
    -------
    Expression
        Convex and nonnegative.

    Examples
    --------
    Order at 1, and pay 3 for each unit of demand that is not met:

    >>> import conicsp as cs
    >>> model = cs.Model()
    >>> order = model.variable("order", lower=0)
    >>> short = cs.pos(model.stage(4).data([10, 20, 30, 40]) - order)
    >>> model.minimize(order + 3 * short)
    >>> model.solve().value(short).round(3)
    array([ 0.,  0.,  0., 10.])
    """
    return _elementwise("pos", broadcast(x, 0))


def neg(x: Any) -> Expression:
    """The negative part of each entry, max(−x, 0).

    Parameters
    ----------
    x : Expression
        Affine or concave.

    Returns
    -------
    Expression
        Convex and nonnegative.
    """
    return _elementwise("neg", broadcast(-as_expression(x), 0))


def maximum(*arguments: Any) -> Expression:
    """The elementwise largest of two or more expressions.

    Parameters
    ----------
    *arguments : Expression
        Affine or convex. They broadcast to one shape.

    Returns
    -------
    Expression
        Convex.
    """
    return _elementwise("maximum", broadcast(*arguments))


def minimum(*arguments: Any) -> Expression:
    """The elementwise smallest of two or more expressions.

    Parameters
    ----------
    *arguments : Expression
        Affine or concave. They broadcast to one shape.

    Returns
    -------
    Expression
        Concave.
    """
    return -_elementwise("minimum", [-each for each in broadcast(*arguments)])


def max(x: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    """The largest entry, within each scenario. `worst_case` takes the largest across scenarios.

    Parameters
    ----------
    x : Expression
        Affine or convex.
    axis : int, optional
        The axis to reduce. The default is all of them.
    keepdims : bool
        Whether those axes stay, with length 1.

    Returns
    -------
    Expression
        Convex.
    """
    return reduction(Largest, "max", as_expression(x), axis, keepdims)


def min(x: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    """The smallest entry, within each scenario.

    Parameters
    ----------
    x : Expression
        Affine or concave.
    axis : int, optional
        The axis to reduce. The default is all of them.
    keepdims : bool
        Whether those axes stay, with length 1.

    Returns
    -------
    Expression
        Concave.
    """
    return -reduction(Largest, "min", -as_expression(x), axis, keepdims)
