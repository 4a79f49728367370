"""Convex functions from a vector to a scalar, each written for conicsp, CVXPY and NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import entr, logsumexp, rel_entr

import conicsp as cs

POLYHEDRAL, SYMMETRIC, NONSYMMETRIC = range(3)  # the cones that a function needs
NONE, ALL, LAST = (0, 0), (0, None), (-1, None)  # runs of entries, by start and stop


@dataclass(frozen=True)
class Atom:
    """`ours` takes one node's vector. `twin` and `numpy` take a matrix with a row for each node."""

    name: str
    cones: int
    ours: Callable[[Any], Any]
    twin: Callable[[Any], Any]
    numpy: Callable[[np.ndarray], np.ndarray]
    degree: float | None = 1  # of homogeneity; without one, the argument can have no unit
    nonnegative: tuple[int, int | None] = NONE  # the entries that the domain restricts
    has_minimum: bool = False  # so that it is a safe cost on variables without bounds
    least_size: int = 1

    @property
    def domain(self) -> slice:
        return slice(*self.nonnegative)

    def __repr__(self) -> str:
        return self.name


def norm(p: float) -> Atom:
    return Atom(
        f"norm {p}",
        SYMMETRIC if p == 2 else POLYHEDRAL,
        lambda z: cs.norm(z, p),
        lambda Z: cp.norm(Z, p, axis=1),
        lambda Z: np.linalg.norm(Z, p, axis=1),
        has_minimum=True,
    )


def summed(name: str, cones: int, ours: Any, twin: Any, numpy: Any, **traits: Any) -> Atom:
    """The sum of an elementwise function."""
    return Atom(
        name,
        cones,
        lambda z: ours(z).sum(),
        lambda Z: cp.sum(twin(Z), axis=1),
        lambda Z: numpy(Z).sum(axis=1),
        **traits,
    )


def power(p: float) -> Atom:
    """Σ zᵖ, negated where that is concave."""
    sign = -1 if 0 < p < 1 else 1
    return summed(
        f"power {p}",
        SYMMETRIC if p in (-1, 0.5, 2) else NONSYMMETRIC,
        lambda z: sign * (cs.sqrt(z) if p == 0.5 else cs.power(z, p)),
        lambda Z: sign * cp.power(Z, p, approx=p in (-1, 0.5, 2, 4)),
        lambda Z: sign * Z**p,
        degree=p,
        nonnegative=NONE if p in (2, 4) else ALL,
        has_minimum=p > 1,
    )


def _band(size: int) -> np.ndarray:
    """A positive definite matrix."""
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


LINEAR = summed("sum", POLYHEDRAL, lambda z: z, lambda Z: Z, lambda Z: Z)
MAX = Atom("max", POLYHEDRAL, cs.max, lambda Z: cp.max(Z, axis=1), lambda Z: Z.max(axis=1))
SUM_SQUARES = Atom(
    "sum_squares",
    SYMMETRIC,
    cs.sum_squares,
    lambda Z: cp.sum(cp.square(Z), axis=1),
    lambda Z: (Z**2).sum(axis=1),
    degree=2,
    has_minimum=True,
)
LOG_SUM_EXP = Atom(
    "log_sum_exp",
    NONSYMMETRIC,
    cs.log_sum_exp,
    lambda Z: cp.log_sum_exp(Z, axis=1),
    lambda Z: logsumexp(Z, axis=1),
    degree=None,
)
NORMS = [norm(1), norm(2), norm(np.inf)]
ATOMS = [
    LINEAR,
    MAX,
    SUM_SQUARES,
    LOG_SUM_EXP,
    *NORMS,
    *map(power, (-1, -0.5, 0.3, 0.5, 0.95, 1.01, 1.1, 1.5, 2, 3, 4, 7)),
    summed("abs", POLYHEDRAL, cs.abs, cp.abs, np.abs, has_minimum=True),
    summed("pos", POLYHEDRAL, cs.pos, cp.pos, lambda Z: np.maximum(Z, 0), has_minimum=True),
    summed("neg", POLYHEDRAL, cs.neg, cp.neg, lambda Z: np.maximum(-Z, 0), has_minimum=True),
    summed("exp", NONSYMMETRIC, cs.exp, cp.exp, np.exp, degree=None),
    summed(
        "-log",
        NONSYMMETRIC,
        lambda z: -cs.log(z),
        lambda Z: -cp.log(Z),
        lambda Z: -np.log(Z),
        degree=None,
        nonnegative=ALL,
    ),
    summed(
        "-entr",
        NONSYMMETRIC,
        lambda z: -cs.entr(z),
        lambda Z: -cp.entr(Z),
        lambda Z: -entr(Z),
        degree=None,
        nonnegative=ALL,
        has_minimum=True,
    ),
    summed(
        "cube of pos",
        NONSYMMETRIC,
        lambda z: cs.power(cs.pos(z), 3),
        lambda Z: cp.power(cp.pos(Z), 3, approx=False),
        lambda Z: np.maximum(Z, 0) ** 3,
        degree=3,
        has_minimum=True,
    ),
    Atom(
        "norm of pos",
        SYMMETRIC,
        lambda z: cs.norm(cs.pos(z)),
        lambda Z: cp.norm(cp.pos(Z), 2, axis=1),
        lambda Z: np.linalg.norm(np.maximum(Z, 0), axis=1),
        has_minimum=True,
    ),
    Atom(
        "quad_form",
        SYMMETRIC,
        lambda z: cs.quad_form(z, _band(z.size)),
        lambda Z: cp.sum(cp.square(Z @ np.linalg.cholesky(_band(Z.shape[1]))), axis=1),
        lambda Z: ((Z @ _band(Z.shape[1])) * Z).sum(axis=1),
        degree=2,
        has_minimum=True,
    ),
    Atom(
        "quad_over_lin",
        SYMMETRIC,
        lambda z: cs.quad_over_lin(z[:-1], z[-1]),
        lambda Z: cp.hstack([cp.quad_over_lin(Z[k, :-1], Z[k, -1]) for k in range(Z.shape[0])]),
        lambda Z: (Z[:, :-1] ** 2).sum(axis=1) / Z[:, -1],
        nonnegative=LAST,
        least_size=2,
    ),
    Atom(
        "rel_entr",
        NONSYMMETRIC,
        lambda z: cs.rel_entr(z[1:], z[0]).sum(),
        lambda Z: cp.sum(cp.rel_entr(Z[:, 1:], Z[:, [0] * (Z.shape[1] - 1)]), axis=1),
        lambda Z: rel_entr(Z[:, 1:], Z[:, :1]).sum(axis=1),
        nonnegative=ALL,
        least_size=2,
    ),
]
