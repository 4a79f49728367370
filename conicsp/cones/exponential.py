"""Exponential cones y exp(x / y) ≤ z, with the barrier -ln ψ - ln y - ln z, where ψ = y ln(z / y) - x.

The dual cone is u < 0 with d = 1 - v / u + ln(-w / u) ≥ 0. `nonsymmetric` explains the forms A, D and Y.
"""

from typing import Any

import numpy as np

from conicsp.cones.nonsymmetric import Argument, NonsymmetricKind, lack_of, limit_step_of, scale, scaling_of
from conicsp.jit import Array, helper, kernel, where_greater
from conicsp.jit.elementary import log, log1p
from conicsp.linalg.triples import Triple
from conicsp.problem import Exponential

__all__ = ["ExponentialCones", "limit_step", "scale", "scaling"]

_CENTRE = -0.827838399065679, 0.805102001584795, 1.290927709856958  # the s with -∇f(s) = s
_HALLEY_STEPS = 3  # which reach the rounding error for every d


@helper
def derivatives(_: float, s: Triple) -> tuple[Any, ...]:
    """A₂ = dy / y, A₃ = dz / z, and D = A₂ - A₃."""
    x, y, z = s
    ratio, zero = log(z / y), 0.0 * x
    psi = y * ratio - x
    inverse = where_greater(min(psi, y), 0.0, 1 / psi, np.nan)
    kappa = y * inverse
    forms = (-inverse, (ratio - 1) * inverse, kappa / z), (zero, 1 / y, zero), (zero, 1 / y, -1 / z)
    return forms[0], forms[1], forms[2], (zero + 1, zero + 2, kappa), (kappa / 2, kappa / 2, -kappa / 3)


@helper
def _dual_slack(z: Triple) -> Any:
    u, v, w = z
    return where_greater(0.0, u, 1 - v / u + log(-w / u), np.nan)


@helper
def shadow(_: float, z: Triple) -> Triple:
    """With p = ψ / y, the equation -∇f = z comes down to p + ln(1 + p) = d."""
    u, w, d = z[0], z[2], _dual_slack(z)
    p = where_greater(d, 0.0, d * (2 + d) / (4 + d), np.nan)
    for _step in range(_HALLEY_STEPS):
        miss, inverse = p + log1p(p) - d, 1 / (1 + p)
        p -= miss * (1 + inverse) / ((1 + inverse) * (1 + inverse) + 0.5 * miss * inverse * inverse)
    y = -1 / (u * p)
    return y * log(-u * (1 + p) / w) + 1 / u, y, (1 + 1 / p) / w


@helper
def margin(_: float, v: Triple, dual: bool) -> Any:
    if dual:
        return _dual_slack(v)
    return min(v[1] * log(v[2] / v[1]) - v[0], v[1])


@helper
def scaling(at: Argument, s: Any, z: Any, G: Any, lam: Any) -> None:
    scaling_of(derivatives, shadow, at, s, z, G, lam)


@helper
def limit_step(at: Argument, G: Any, lam: Any, d: Any, dual: bool, least: Any) -> Any:
    return limit_step_of(margin, at, G, d, dual, least)


@kernel
def _lack(parameters: Array, e: Array, vectors: Array, dual: bool, out: Array) -> None:
    lack_of(margin, parameters, e, vectors, dual, out)


class ExponentialCones(NonsymmetricKind):
    cone = Exponential
    lack = _lack

    def central_point(self) -> Array:
        return np.tile(_CENTRE, len(self.table))
