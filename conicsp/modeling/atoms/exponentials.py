"""The atoms of the exponential cone, whose triples have v exp(u / v) ≤ w."""

from typing import Any

import numpy as np

from conicsp.modeling.atoms.atom import (
    Atom,
    broadcast,
    nonnegative,
    plain,
    reduction,
    side_by_side,
    without_dust,
)
from conicsp.modeling.expressions.constraint import Rows
from conicsp.modeling.expressions.convexity import Slope
from conicsp.modeling.expressions.expression import Expression, as_expression
from conicsp.problem import Exponential


class ScaledExp(Atom):
    """y exp(x / y) for each entry: (x, y, t) is in the cone."""

    slopes, is_nonnegative = (Slope.increasing, Slope.neither), True

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        x, y = arguments
        return y * np.exp(x / y)

    def epigraph(self, bound: Expression, typical: np.ndarray) -> Rows:
        return Rows(side_by_side(self.size, *self.arguments, bound).reshape(-1), [Exponential(self.size)])


class RelativeEntropy(Atom):
    """x ln(x / y) for each entry: (−t, x, y) is in the cone."""

    slopes = (Slope.neither, Slope.decreasing)
    advice = (
        "; for the logarithm of a sum of exponentials, write cs.log_sum_exp, "
        "and for that of their expectation, a variable t with cs.expectation(cs.exp(x - t)) <= 1"
    )

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        from scipy.special import rel_entr

        return rel_entr(*map(without_dust, arguments))

    def epigraph(self, bound: Expression, typical: np.ndarray) -> Rows:
        return Rows(side_by_side(self.size, -bound, *self.arguments).reshape(-1), [Exponential(self.size)])


class LogSumExp(Atom):
    """Entry k is ln Σ exp x over the argument's row k: Σ exp(x − t) ≤ 1."""

    slopes, takes_any_bound = (Slope.increasing,), False

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(arguments[0], axis=2)

    def epigraph(self, bound: Expression, typical: np.ndarray) -> Rows:
        return nonnegative(1 - plain(exp(plain(self.arguments[0]) - bound.reshape(-1, 1))).sum(1))


def exp(x: Any) -> Expression:
    """The exponential of each entry.

    Parameters
    ----------
    x : Expression
        Affine or convex.

    Returns
    -------
    Expression
        Convex and nonnegative.
    """
    arguments = broadcast(x, 1)
    return ScaledExp("exp", arguments, arguments[0].shape).applied()


def log(x: Any) -> Expression:
    """The natural logarithm of each entry. It keeps x positive.

    Parameters
    ----------
    x : Expression
        Affine or concave.

    Returns
    -------
    Expression
        Concave.
    """
    return -_relative_entropy("log", 1, x)


def entr(x: Any) -> Expression:
    """The entropy −x ln x of each entry. It keeps x nonnegative.

    Parameters
    ----------
    x : Expression
        Affine.

    Returns
    -------
    Expression
        Concave.
    """
    return -_relative_entropy("entr", x, 1)


def rel_entr(x: Any, y: Any) -> Expression:
    """The relative entropy x ln(x / y) of each entry. It keeps x and y nonnegative.

    Parameters
    ----------
    x : Expression
        Affine.
    y : Expression
        Affine or concave. The two broadcast to one shape.

    Returns
    -------
    Expression
        Convex.
    """
    return _relative_entropy("rel_entr", x, y)


def log_sum_exp(x: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    """The logarithm of the sum of the entries' exponentials, within each scenario.

    Parameters
    ----------
    x : Expression
        Affine or convex.
    axis : int, optional
        The axis to sum over. The default is all of them.
    keepdims : bool
        Whether those axes stay, with length 1.

    Returns
    -------
    Expression
        Convex.
    """
    return reduction(LogSumExp, "log_sum_exp", as_expression(x), axis, keepdims)


def _relative_entropy(name: str, x: Any, y: Any) -> Expression:
    arguments = broadcast(x, y)
    return RelativeEntropy(name, arguments, arguments[0].shape).applied()
