"""Power cones g = x^α y^β ≥ |z| with β = 1 - α, and the barrier -ln(g - z) - ln(g + z) - ln(x^β y^α).

The dual cone is (u / α)^α (v / β)^β ≥ |w|. `nonsymmetric` explains the forms A, D and Y.
"""

import math
from typing import Any

import numpy as np

from conicsp.cones.nonsymmetric import Argument, NonsymmetricKind, lack_of, limit_step_of, scale, scaling_of
from conicsp.jit import Array, any_greater, helper, kernel, where_greater
from conicsp.jit.elementary import exp, log, log1p
from conicsp.linalg.triples import Triple, times
from conicsp.problem import Power

__all__ = ["PowerCones", "limit_step", "scale", "scaling"]

_TINY = 1e-20  # of the dual mean: a smaller w has the same shadow
_NEWTON_STEPS, _SETTLED = 30, 1e-8  # a step this small, relatively, leaves the square of that


@helper
def _mean(alpha: float, x: Any, y: Any) -> Any:
    """x^α y^β; NaN unless both are positive."""
    return where_greater(y, 0.0, y * exp(alpha * log(x / y)), np.nan)


@helper
def derivatives(alpha: float, s: Triple) -> tuple[Any, ...]:
    """D = dx / x - dy / y. The three functions have the curvatures κ₁D², κ₂D² and αβD²."""
    (x, y, z), beta = s, 1 - alpha
    g, zero = _mean(alpha, x, y), 0.0 * x
    below, above, m = where_greater(g, abs(z), 1 / (g - z), np.nan), 1 / (g + z), z / g
    A1, A2 = (
        times(below, (alpha * g / x, beta * g / y, zero - 1)),
        times(above, (alpha * g / x, beta * g / y, zero + 1)),
    )
    first, second, third = alpha * beta * g * below, alpha * beta * g * above, alpha * beta
    of_mean = (first + second) / 2 + third  # Y's multiple of dg / g = ½(1 - m) A₁ + ½(1 + m) A₂
    Y = (first + of_mean * (1 - m)) / 2, (second + of_mean * (1 + m)) / 2, of_mean * (2 * (beta - alpha) / 3)
    return A1, A2, (1 / x, -1 / y, zero), (m, zero + 2 * (alpha - beta), first + second + third), Y


@helper
def shadow(alpha: float, z: Triple) -> Triple:
    """With p = g² / z² - 1, a = (1 + α) / 2α and b = (1 + β) / 2β, the equation -∇f = z comes down to

        2α ln(1 + ap) + 2β ln(1 + bp) - ln(1 + p) = d = 2 ln((u / α)^α (v / β)^β / |w|).

    The left side is concave, so Newton's method rises to the root from a lower bound.
    """
    (u, v, w), beta = z, 1 - alpha
    mean, a, b = _mean(alpha, u / alpha, v / beta), (1 + alpha) / (2 * alpha), (1 + beta) / (2 * beta)
    w = math.copysign(max(abs(w), _TINY * mean), w)
    ratio = mean / abs(w)
    d, limit = 2 * log(ratio), math.exp(2 * alpha * math.log(a) + 2 * beta * math.log(b))
    p = where_greater(d, 0.0, max(d / 2, ratio * ratio / limit - 1), np.nan)
    for _ in range(_NEWTON_STEPS):
        miss = d - 2 * alpha * log1p(a * p) - 2 * beta * log1p(b * p) + log1p(p)
        step = miss / ((1 + alpha) / (1 + a * p) + (1 + beta) / (1 + b * p) - 1 / (1 + p))
        p += step
        if not any_greater(abs(step), _SETTLED * p):
            break
    return (2 * alpha / p + 1 + alpha) / u, (2 * beta / p + 1 + beta) / v, -2 / (p * w)


@helper
def margin(alpha: float, v: Triple, dual: bool) -> Any:
    if dual:
        return _mean(alpha, v[0] / alpha, v[1] / (1 - alpha)) - abs(v[2])
    return _mean(alpha, v[0], v[1]) - abs(v[2])


@helper
def scaling(at: Argument, s: Any, z: Any, G: Any, lam: Any) -> None:
    scaling_of(derivatives, shadow, at, s, z, G, lam)


@helper
def limit_step(at: Argument, G: Any, lam: Any, d: Any, dual: bool, least: Any) -> Any:
    return limit_step_of(margin, at, G, d, dual, least)


@kernel
def _lack(parameters: Array, e: Array, vectors: Array, dual: bool, out: Array) -> None:
    lack_of(margin, parameters, e, vectors, dual, out)


class PowerCones(NonsymmetricKind):
    cone = Power
    lack = _lack

    @staticmethod
    def parameter(cone: Power) -> float:
        return cone.alpha

    def central_point(self) -> Array:
        alpha = self.argument()[1]
        return np.column_stack([np.sqrt(1 + alpha), np.sqrt(2 - alpha), 0 * alpha]).ravel()
