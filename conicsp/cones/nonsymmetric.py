"""What the cones of three rows without a Jordan algebra share: the scaling and the third-order corrector of
Dahl and Andersen (2022), and the search for the boundary.

Each has a barrier f = -ln f₁ - ln f₂ - ln f₃, where the fᵢ are concave and homogeneous of degree 1. Let Aᵢ be
the linear form ∇fᵢ / fᵢ, so that Aᵢs = 1. The fᵢ all curve along one more form D, for which D s = 0. Then

    -∇f     = A₁ + A₂ + A₃,     with 2A₃ = A₁ + A₂ - m(A₁ - A₂) - nD,                            (1)
    ∇²f     = A₁² + A₂² + A₃² + κD²,                                                             (2)
    -½ ∇³f  = A₁³ + A₂³ + A₃³ + 3 Y D²,   for a form Y.                                          (3)

Near the boundary ∇²f has a condition of 1/μ², and is never formed. The work is done in the *local*
coordinates (A₁, A₂, D) of a vector, and in *normal* ones, where (2) is the sum of squares and s = (√3, 0, 0).

The shadows of s and z are z̃ = -∇f(s) and the s̃ with -∇f(s̃) = z. With μ = sᵀz / 3, the scaling GᵀG is μ ∇²f
after the least (BFGS) change that takes s to z and s̃ to z̃. With δs = s - μs̃ and δz = z - μz̃, G has the rows

    z / √(sᵀz),     δz / √(δsᵀδz),     √μ times the normal unit vector orthogonal to s and δs.   (4)

So λ = (√(sᵀz), 0, 0). A cone's own file gives three helpers, each of its parameter and a vector:

    derivatives(α, s)        A₁, A₂, D, (m, n, κ), and Y's coefficients on those three forms
    shadow(α, z)             s̃
    margin(α, v, dual)       A number that is positive just if v is inside the cone, or its dual

Vectors are tuples of three lanes, and matrices tuples of their rows.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from conicsp.cones.kind import FIRST_NUMBER, FIRST_ROW, Kind
from conicsp.jit import (
    WIDTH,
    Array,
    Indices,
    Number,
    aligned,
    any_greater,
    block_of,
    empty,
    helper,
    in_lanes,
    kernel,
    small_helper,
    where_greater,
)
from conicsp.jit.compiler import inlined
from conicsp.linalg.triples import (
    applied,
    combined,
    cross,
    dot,
    load,
    load_matrix,
    plus,
    store,
    store_matrix,
    times,
)

if TYPE_CHECKING:
    from conicsp.cones.scaling import Scaling

Argument = tuple[Indices, Array]  # the table, and each cone's parameter

# Where a cone's numbers start. G is by rows. The next three hold the images of the unit vectors: under G⁻¹,
# under G⁻¹ in local coordinates, and under ∇²f⁻¹Gᵀ in local coordinates. Then come Y, A₃, s and z.
_G, _INVERSE, _LOCAL, _LOCAL_DUAL, _Y, _A3, _S, _Z, _NUMBERS = 0, 9, 18, 27, 36, 39, 42, 45, 48
_CENTRED = 1e-4  # ‖δz‖ / μ, below which δs is too near its rounding error to be used
_BISECTIONS, _DOUBLINGS = 24, 100
_ROOT_OF_3 = math.sqrt(3)


class NonsymmetricKind(Kind):
    """Each triple of a public cone is a line of the table."""

    lack: ClassVar[Any]  # the kernel that runs `lack_of`

    def __init__(self, cones: Sequence[Any], nodes: int, start: Indices) -> None:
        counts = [cone.count for cone in cones]
        super().__init__(cones, nodes, start, repeats=counts)
        self._parameters = np.array([self.parameter(cone) for cone in cones], dtype=float).repeat(counts)

    @staticmethod
    def sizes(cone: Any) -> tuple[int, int, int]:
        return 3, _NUMBERS, 0

    @staticmethod
    def parameter(cone: Any) -> float:
        return 0.0

    def argument(self) -> Argument:
        return self.table, self._parameters

    def strip_argument(self, table: Indices) -> Argument:
        return table, self._parameters

    def near_path(self, s: Array, z: Array, mu: Array) -> tuple[Array, Array]:
        """Each goes into its cone along the central point e, and on by μ over the other's size."""
        e, inside = self.central_point(), []
        for v, dual in (s, False), (z, True):
            self.lack(self._parameters, e, aligned(v), dual, lack := empty(len(v), len(self.table), WIDTH))
            inside.append(v + lack.repeat(3, axis=1) * e[:, None])
        size_s, size_z = (np.sqrt(np.add.reduceat(v * v, np.arange(0, self.rows, 3), axis=1)) for v in inside)
        margins = (mu / (size.repeat(3, axis=1) + np.sqrt(mu)) * e[:, None] for size in (size_z, size_s))
        s, z = map(np.add, inside, margins)
        return s, z

    def centring(
        self, scaling: "Scaling", weights: Array, mu: Number, t: Number, ds: Array, dz: Array, out: Array
    ) -> None:
        _centring(self.table, scaling.G, scaling.lam, weights, mu, t, ds, dz, out)


@small_helper
def scale(at: Argument, G: Any, v: Any, transpose: bool, out: Any) -> None:
    table = at[0]
    across, down = (3, 1) if transpose else (1, 3)
    for cone in range(len(table)):
        head, g = table[cone, FIRST_ROW], G[table[cone, FIRST_NUMBER] :]
        v0, v1, v2 = v[head], v[head + 1], v[head + 2]
        for i in range(3):
            out[head + i] = g[i * down] * v0 + g[i * down + across] * v1 + g[i * down + 2 * across] * v2


@inlined
def scaling_of(derivatives: Any, shadow: Any, at: Argument, s: Any, z: Any, G: Any, lam: Any) -> None:
    table, parameters = at
    for cone in range(len(table)):
        head, alpha = table[cone, FIRST_ROW], parameters[cone]
        own_s, own_z, numbers = load(s, head), load(z, head), G[table[cone, FIRST_NUMBER] :]
        lam[head] = _scaling(own_s, own_z, shadow(alpha, own_z), derivatives(alpha, own_s), numbers)
        lam[head + 1] = lam[head + 2] = 0.0


@helper
def _scaling(s: Any, z: Any, shadow: Any, derivatives: Any, out: Any) -> Any:
    """Write one cone's numbers, and return √(sᵀz)."""
    A1, A2, D, (m, n, kappa), Y = derivatives
    mu = dot(s, z) / 3
    root, zero = math.sqrt(mu), 0.0 * mu

    # With E = A₁ - A₂, (2) is (A₁ + A₂ + A₃)²/3 + E²/2 + (mE + nD)²/6 + κD². Cholesky's method on the last
    # three gives the normal coordinates a E + b D and c D. Each normal axis, in local coordinates:
    a = math.sqrt(0.5 + m * m / 6)
    b, c = m * n / (6 * a), math.sqrt(kappa + n * n / (6 + 2 * m * m))
    axis_s = (zero + 1 / _ROOT_OF_3, zero + 1 / _ROOT_OF_3, zero)
    axis_E = ((0.5 + m / 6) / a, (m / 6 - 0.5) / a, zero)
    axis_D = times(1 / c, plus((zero + n / 6, zero + n / 6, zero + 1), -b, axis_E))
    form_E, form_D = plus(times(b, D), a, plus(A1, zero - 1, A2)), times(c, D)
    unit = 1 / dot(A1, cross(A2, D))
    from_local = times(unit, cross(A2, D)), times(unit, cross(D, A1)), times(unit, cross(A1, A2))

    # Turn the last two normal axes so that δz = μ (0, length, 0). Then δs = (·, along, across).
    local_z = applied(from_local, z)
    of_E, of_D = dot(local_z, axis_E) / mu, dot(local_z, axis_D) / mu
    length = math.sqrt(of_E * of_E + of_D * of_D)
    cosine, sine = (
        where_greater(length, 0.0, of_E / length, 1.0),
        where_greater(length, 0.0, of_D / length, 0.0),
    )
    form_2, form_3 = plus(times(cosine, form_E), sine, form_D), plus(times(cosine, form_D), -sine, form_E)
    axis_2, axis_3 = plus(times(cosine, axis_E), sine, axis_D), plus(times(cosine, axis_D), -sine, axis_E)
    along, across = -mu * dot(form_2, shadow), -mu * dot(form_3, shadow)

    # In those coordinates, (4) is √μ [[1, tilt, 0], [0, stretch, 0], [0, -skew, keep]].
    usable, size = min(along, length), math.sqrt(along * along + across * across)
    tilt, stretch = length / _ROOT_OF_3, where_greater(usable, _CENTRED, math.sqrt(length / along), 1.0)
    skew, keep = (
        where_greater(usable, _CENTRED, across / size, 0.0),
        where_greater(usable, _CENTRED, along / size, 1.0),
    )
    third = plus(times(root * keep, form_3), -root * skew, form_2)
    store_matrix(out, _G, (times(1 / (_ROOT_OF_3 * root), z), times(root * stretch, form_2), third))

    second = times(1 / (root * stretch), plus(plus(axis_2, -tilt, axis_s), skew / keep, axis_3))
    local = times(1 / root, axis_s), second, times(1 / (root * keep), axis_3)
    store_matrix(out, _LOCAL, local)
    first = times(1 / (_ROOT_OF_3 * root), s)
    store_matrix(out, _INVERSE, (first, combined(from_local, local[1]), combined(from_local, local[2])))
    third = plus(times(root * keep, axis_3), -root * skew, axis_2)
    store_matrix(
        out, _LOCAL_DUAL, (times(root, plus(axis_s, tilt, axis_2)), times(root * stretch, axis_2), third)
    )
    store_matrix(out, _Y, (Y, (zero + (1 - m) / 2, zero + (1 + m) / 2, zero - n / 2), s))
    store(out, _Z, z)
    return _ROOT_OF_3 * root + 0.0 * size  # NaN if s or z is outside


@kernel
def _centring(
    table: Indices,
    scalings: Array,
    scaled: Array,
    weights: Array,
    mu: Number,
    t: Number,
    scaled_s: Array,
    scaled_z: Array,
    result: Array,
) -> None:
    """G⁻ᵀ(μ w z̃ + ½ ∇³f[u, v]), where u is the predictor's ds, and v is ∇²f⁻¹ times its dz."""
    for b in range(len(scalings)):
        lam, ds, dz = block_of(scaled, b), block_of(scaled_s, b), block_of(scaled_z, b)
        target = mu[0] * in_lanes(weights)[b]
        for cone in range(len(table)):
            head, G = table[cone, FIRST_ROW], block_of(scalings, b)[table[cone, FIRST_NUMBER] :]
            of_lam, local, Y, A3 = 0.0 * target + t[0], load_matrix(G, _LOCAL), load(G, _Y), load(G, _A3)
            u = combined(local, plus(load(ds, head), of_lam, load(lam, head)))
            v = combined(load_matrix(G, _LOCAL_DUAL), plus(load(dz, head), of_lam, load(lam, head)))
            # By (1) and (3), as coefficients of A₁, A₂ and D.
            form = target - u[0] * v[0], target - u[1] * v[1], -dot(Y, u) * v[2] - dot(Y, v) * u[2]
            form = plus(plus(form, target - dot(A3, u) * dot(A3, v), A3), -u[2] * v[2], Y)
            store(block_of(result, b), head, applied(local, form))


@inlined
def limit_step_of(margin: Any, at: Argument, G: Any, d: Any, dual: bool, least: Any) -> Any:
    table, parameters = at
    for cone in range(len(table)):
        numbers, alpha = G[table[cone, FIRST_NUMBER] :], parameters[cone]
        point = load(numbers, _Z if dual else _S)
        direction = combined(load_matrix(numbers, _G if dual else _INVERSE), load(d, table[cone, FIRST_ROW]))
        least = _least_multiple(margin, alpha, point, direction, dual, least)
    return least


@inlined
def lack_of(margin: Any, parameters: Array, e: Array, vectors: Array, dual: bool, result: Array) -> None:
    """How much of e each triple lacks to be in the cone, or its dual."""
    for b in range(len(vectors)):
        for k in range(len(parameters)):
            v = load(block_of(vectors, b), 3 * k)
            zero = 0.0 * v[0]
            point = zero + e[3 * k], zero + e[3 * k + 1], zero + e[3 * k + 2]
            block_of(result, b)[k] = _least_multiple(margin, parameters[k], point, v, dual, zero)


@inlined
def _least_multiple(margin: Any, alpha: float, point: Any, direction: Any, dual: bool, least: Any) -> Any:
    """The least θ from `least` on with θ · point + direction inside, by bisection. Most need one test."""
    low = high = least
    for _ in range(_DOUBLINGS):
        outside = where_greater(margin(alpha, plus(direction, high, point), dual), 0.0, 0.0, 1.0)
        if not any_greater(outside, 0.0):
            break
        low, high = where_greater(outside, 0.0, high, low), high + outside * (high + 1)
    if any_greater(high, low):
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + high)
            inside = margin(alpha, plus(direction, middle, point), dual)
            low, high = where_greater(inside, 0.0, low, middle), where_greater(inside, 0.0, middle, high)
    return high
