"""The Euclidean Jordan algebra of a product of linear, second-order and PSD cones, on plain vectors.

Every function takes `cones` first, and runs the kernels that the solver runs. A second-order cone has
u ∘ v = (uᵀv, u₀v₁ + v₀u₁) and the identity (1, 0, …, 0). A PSD cone's rows are an `svec`, with
U ∘ V = (UV + VU) / 2.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from conicsp.cones import Cones
from conicsp.cones.registry import JORDAN_KINDS
from conicsp.jit import Array, in_every_lane
from conicsp.problem import Cone, ProblemError

__all__ = [
    "eigenvalues",
    "identity",
    "inverse",
    "log_det",
    "max_step",
    "product",
    "quadratic",
    "scaling_point",
    "sqrt",
]

_ROUNDING = 1e-13  # of an eigenvalue, relative to the largest in its cone


class _Algebra(Cones):
    """Moves plain vectors to and from the solver's layout."""

    def __init__(self, cones: Sequence[Cone]) -> None:
        if not isinstance(cones, Iterable):
            raise ProblemError(f"cones must be a list of cones, not {cones!r}")
        self._given = cones = list(cones)
        classes = tuple(kind.cone for kind in JORDAN_KINDS)
        for cone in cones:
            if not isinstance(cone, classes):
                *others, last = (each.__name__ for each in classes)
                raise ProblemError(
                    f"only {', '.join(others)} and {last} cones have a Jordan algebra, not {cone!r}"
                )
        super().__init__(cones, nodes=1)

    def read(self, name: str, vector: ArrayLike, *, interior: bool = False) -> Array:
        try:
            array = np.asarray(vector).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise ProblemError(f"{name} must hold real numbers") from None
        if array.shape != (self.rows,):
            raise ProblemError(f"{name} has shape {array.shape}, but the cones have {self.rows} rows")
        if not np.isfinite(array).all():
            raise ProblemError(f"{name} has an entry that is not finite")
        block = in_every_lane(array[self.order])
        if interior and not (self.eigenvalues(block) > 0).all():
            raise ProblemError(f"{name} must lie strictly inside the cones")
        return block

    def write(self, block: Array) -> Array:
        vector = np.empty(self.rows)
        vector[self.order] = block[0, :, 0]
        return vector

    def eigenvalues_by_cone(self, block: Array) -> Iterator[tuple[Cone, Array]]:
        vector, start = self.write(block), 0
        for cone in self._given:
            alone = _Algebra([cone])
            values = alone.eigenvalues(alone.read("u", vector[start : start + cone.rows]))[0, :, 0]
            yield cone, values if cone._is_linear else np.sort(values)
            start += cone.rows


def identity(cones: Sequence[Cone]) -> Array:
    """The algebra's identity element.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.

    Returns
    -------
    ndarray
        The e with e ∘ u = u for every u.
    """
    algebra = _Algebra(cones)
    return algebra.write(algebra.identity[None])


def product(cones: Sequence[Cone], u: ArrayLike, v: ArrayLike) -> Array:
    """The Jordan product.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    u, v : array_like
        Vectors with an entry for each row of the cones.

    Returns
    -------
    ndarray
        u ∘ v.

    Examples
    --------
    >>> import conicsp as cs
    >>> cs.jordan.product([cs.SecondOrder(3)], [2, 1, 0], [3, 0, 1])
    array([6., 3., 2.])
    """
    algebra = _Algebra(cones)
    return algebra.write(algebra.product(algebra.read("u", u), algebra.read("v", v)))


def quadratic(cones: Sequence[Cone], u: ArrayLike, v: ArrayLike) -> Array:
    """The quadratic representation of u, applied to v.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    u, v : array_like
        Vectors with an entry for each row of the cones.

    Returns
    -------
    ndarray
        P(u) v = 2 u ∘ (u ∘ v) − (u ∘ u) ∘ v, which is UVU for matrices.
    """
    algebra = _Algebra(cones)
    times, a, b = algebra.product, algebra.read("u", u), algebra.read("v", v)
    return algebra.write(2 * times(a, times(a, b)) - times(times(a, a), b))


def sqrt(cones: Sequence[Cone], u: ArrayLike) -> Array:
    """The square root in the algebra.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    u : array_like
        A vector in the cones.

    Returns
    -------
    ndarray
        The v in the cones with v ∘ v = u.
    """
    algebra = _Algebra(cones)
    block = algebra.read("u", u)
    for cone, values in algebra.eigenvalues_by_cone(block):
        rounding = 0 if cone._is_linear else _ROUNDING * values.max(initial=0)
        if (values < -rounding).any():
            raise ProblemError(f"u must lie in the cones, but has the eigenvalue {values.min():g}")
    return algebra.write(algebra.spectral(lambda values: np.sqrt(np.maximum(values, 0)), block))


def inverse(cones: Sequence[Cone], u: ArrayLike) -> Array:
    """The inverse in the algebra.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    u : array_like
        A vector without the eigenvalue 0.

    Returns
    -------
    ndarray
        The v with the same Jordan frame and u ∘ v = e.
    """

    def reciprocal(values: Array) -> Array:
        if not values.all():
            raise ProblemError("u has the eigenvalue 0, and so no inverse")
        return 1 / values

    algebra = _Algebra(cones)
    return algebra.write(algebra.spectral(reciprocal, algebra.read("u", u)))


def eigenvalues(cones: Sequence[Cone], u: ArrayLike) -> Array:
    """The eigenvalues of a vector, which lies in the cones when none is negative.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    u : array_like
        A vector with an entry for each row of the cones.

    Returns
    -------
    ndarray
        Cone by cone: a linear cone's entries; u₀ ∓ ‖u₁‖; a matrix's eigenvalues in ascending order.
    """
    algebra = _Algebra(cones)
    by_cone = algebra.eigenvalues_by_cone(algebra.read("u", u))
    return np.concatenate([np.zeros(0), *(values for _, values in by_cone)])


def log_det(cones: Sequence[Cone], u: ArrayLike) -> float:
    """The logarithm of the determinant, whose negative is the cones' barrier.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    u : array_like
        A vector strictly inside the cones.

    Returns
    -------
    float
        The sum of the logarithms of its eigenvalues.
    """
    algebra = _Algebra(cones)
    return float(np.log(algebra.eigenvalues(algebra.read("u", u, interior=True))[0, :, 0]).sum())


def scaling_point(cones: Sequence[Cone], s: ArrayLike, z: ArrayLike) -> Array:
    """The Nesterov-Todd scaling point of a primal-dual pair.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    s, z : array_like
        Vectors strictly inside the cones.

    Returns
    -------
    ndarray
        The interior w with P(w) z = s.
    """
    algebra = _Algebra(cones)
    # Exchanging s and z inverts the scaling, which then takes e to w.
    scaling = algebra.scaling(algebra.read("z", z, interior=True), algebra.read("s", s, interior=True))
    return algebra.write(scaling.apply(in_every_lane(algebra.identity[:, 0]), transpose=True))


def max_step(cones: Sequence[Cone], u: ArrayLike, du: ArrayLike) -> float:
    """The step to the boundary of the cones.

    Parameters
    ----------
    cones : sequence of Nonnegative, SecondOrder or PSD
        The cones, in the order of their rows.
    u : array_like
        A vector strictly inside the cones.
    du : array_like
        The direction.

    Returns
    -------
    float
        The largest t that keeps u + t du in the cones. It may be infinite.
    """
    algebra = _Algebra(cones)
    inverse_step = algebra.inverse_step(algebra.read("u", u, interior=True), algebra.read("du", du))[0]
    return float(1 / inverse_step) if inverse_step > 0 else np.inf
