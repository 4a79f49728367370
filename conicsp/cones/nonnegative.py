"""The non-negative orthant, where every operation is elementwise."""

import math
from typing import Any

import numpy as np

from conicsp.cones.kind import JordanKind
from conicsp.jit import Array, helper
from conicsp.problem import Nonnegative


class Orthant(JordanKind):
    """G is the diagonal √(z / s). These rows come first, so the helpers need only their count."""

    cone = Nonnegative

    @staticmethod
    def sizes(cone: Nonnegative) -> tuple[int, int, int]:
        return cone.rows, cone.rows, cone.rows

    def central_point(self) -> Array:
        return np.ones(self.rows)

    def argument(self) -> int:
        return self.rows


@helper
def scale(rows: int, G: Any, v: Any, transpose: bool, out: Any) -> None:
    for i in range(rows):
        out[i] = G[i] * v[i]


@helper
def scaling(rows: int, s: Any, z: Any, G: Any, lam: Any) -> None:
    for i in range(rows):
        G[i] = root = math.sqrt(z[i] / s[i])
        lam[i] = root * s[i]


@helper
def limit_step(rows: int, G: Any, lam: Any, d: Any, dual: bool, least: Any) -> Any:
    for i in range(rows):
        least = max(least, -d[i] / lam[i])
    return least


@helper
def product(rows: int, u: Any, v: Any, out: Any) -> None:
    for i in range(rows):
        out[i] = u[i] * v[i]


@helper
def divide(rows: int, lam: Any, v: Any, out: Any) -> None:
    for i in range(rows):
        out[i] = v[i] / lam[i]


@helper
def decompose(rows: int, u: Any, eigenvalues: Any, frame: Any) -> None:
    """The entries are their own eigenvalues."""
    for i in range(rows):
        eigenvalues[i] = u[i]


@helper
def compose(rows: int, eigenvalues: Any, frame: Any, out: Any) -> None:
    for i in range(rows):
        out[i] = eigenvalues[i]


@helper
def determinant_factors(rows: int, u: Any, out: Any) -> None:
    for i in range(rows):
        out[i] = u[i]
