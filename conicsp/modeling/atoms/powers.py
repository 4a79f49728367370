"""Powers other than the square."""

import math
import numbers
from typing import Any

import numpy as np

from conicsp.modeling.atoms.atom import Atom, plain, side_by_side, without_dust
from conicsp.modeling.atoms.quadratics import rotated, square
from conicsp.modeling.expressions.constraint import Rows
from conicsp.modeling.expressions.convexity import CONCAVE, Slope
from conicsp.modeling.expressions.expression import Expression, as_expression
from conicsp.problem import Nonnegative, Power, ProblemError


class RaisedTo(Atom):
    """Each entry to the power p. With the cone uᵅ v¹⁻ᵅ ≥ |w|, and a bound t:

    p < 0       (t, x, 1), α = 1 / (1 − p)
    0 < p < 1   (x, 1, t), α = p
    p > 1       (t, 1, x), α = 1 / p, and x ≥ 0 unless p is a power of 2, as in CVXPY

    For `sqrt` that is a rotated second-order cone, which every method takes. The solver can balance only
    the rows of a power cone, so `power` keeps that for α = ½ too.
    """

    is_nonnegative = True

    def __init__(self, name: str, x: Expression, p: float) -> None:
        super().__init__(name, [x], x.shape)
        self._is_root = name == "sqrt"
        self._p, self._is_even = p, p > 1 and math.log2(p).is_integer()
        self.slopes = (Slope.with_sign if self._is_even else Slope.increasing if p > 0 else Slope.decreasing,)
        if 0 < p < 1:
            # The cone also keeps t above minus the power.
            self.curvature, self.takes_any_bound = CONCAVE, False
            self.advice = "; for the root of a quadratic, write cs.norm"

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return (arguments[0] if self._is_even else without_dust(arguments[0])) ** self._p

    def epigraph(self, bound: Expression, typical: np.ndarray) -> Rows:
        p, x, one = self._p, plain(self.arguments[0]).reshape(-1), as_expression(np.ones(self.size))
        if p < 0:
            alpha, u, v, w = 1 / (1 - p), bound, x, one
        else:
            alpha, u, v, w = (p, x, one, bound) if p < 1 else (1 / p, bound, one, x)
        if self._is_root:
            return rotated(w, u, v)
        triples, cone = side_by_side(self.size, u, v, w).reshape(-1), Power(alpha, self.size)
        if p < 1 or self._is_even:
            return Rows(triples, [cone])
        return Rows(side_by_side(1, triples, x).reshape(-1), [cone, Nonnegative(self.size)])


def power(x: Any, p: float) -> Expression:
    """Each entry to a constant power, which `x ** p` gives too.

    As in CVXPY, it keeps x nonnegative unless p is 0, 1, 2, 4, 8 or another power of 2.

    Parameters
    ----------
    x : Expression
        Of any shape.
    p : float
        The exponent. It is used exactly, not as a nearby fraction.

    Returns
    -------
    Expression
        Concave and increasing for 0 < p < 1, convex and decreasing for p < 0, and convex for p > 1.
    """
    if isinstance(p, np.ndarray) and p.ndim == 0:
        p = p.item()
    if not isinstance(p, numbers.Real) or not math.isfinite(p):
        raise ProblemError(f"an exponent must be one finite number, and no parameter or data, not {p!r}")
    x = as_expression(x)
    if p == 0:
        return as_expression(np.ones(x.shape)).labelled(x.labels)
    return x if p == 1 else square(x) if p == 2 else RaisedTo("power", x, float(p)).applied()


def sqrt(x: Any) -> Expression:
    """The square root of each entry. It keeps x nonnegative.

    Parameters
    ----------
    x : Expression
        Affine or concave.

    Returns
    -------
    Expression
        Concave and nonnegative.
    """
    return RaisedTo("sqrt", as_expression(x), 0.5).applied()
