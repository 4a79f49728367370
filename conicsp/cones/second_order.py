"""Second-order cones u₀ ≥ ‖u₁‖, with u ∘ v = (uᵀv, u₀v₁ + v₀u₁) and eigenvalues u₀ ± ‖u₁‖."""

import math
from typing import Any

import numpy as np

from conicsp.cones.kind import FIRST_EIGENVALUE, FIRST_NUMBER, FIRST_ROW, ROWS, JordanKind
from conicsp.cones.low_rank import rotate, tail_dot
from conicsp.jit import Array, Indices, helper, where_greater
from conicsp.problem import SecondOrder


class SecondOrderCones(JordanKind):
    """G is a hyperbolic rotation times a factor, as in `low_rank`."""

    cone = SecondOrder
    is_low_rank = True
    trace_weight = 2.0  # the two eigenvalues add up to 2u₀

    @staticmethod
    def sizes(cone: SecondOrder) -> tuple[int, int, int]:
        return cone.rows, cone.rows + 1, 2

    def central_point(self) -> Array:
        e = np.zeros(self.rows)
        e[self.table[:, FIRST_ROW] - self.span.start] = 1
        return e


@helper
def _determinant(u: Any, head: int, end: int) -> Any:
    """u₀² - ‖u₁‖², factored to keep its digits near the boundary. It is negative outside the cone."""
    norm = math.sqrt(tail_dot(u, u, head, end))
    return (u[head] - norm) * (abs(u[head]) + norm)


@helper
def scale(table: Indices, G: Any, v: Any, transpose: bool, out: Any) -> None:
    for cone in range(len(table)):
        size, head, first = table[cone, ROWS], table[cone, FIRST_ROW], table[cone, FIRST_NUMBER]
        rotate(G[first:], G[first + size], v[head : head + size], out[head:])


@helper
def product(table: Indices, u: Any, v: Any, out: Any) -> None:
    for cone in range(len(table)):
        head, end = table[cone, FIRST_ROW], table[cone, FIRST_ROW] + table[cone, ROWS]
        out[head] = u[head] * v[head] + tail_dot(u, v, head, end)
        for i in range(head + 1, end):
            out[i] = u[head] * v[i] + v[head] * u[i]


@helper
def divide(table: Indices, lam: Any, v: Any, out: Any) -> None:
    for cone in range(len(table)):
        head, end = table[cone, FIRST_ROW], table[cone, FIRST_ROW] + table[cone, ROWS]
        first = (lam[head] * v[head] - tail_dot(lam, v, head, end)) / _determinant(lam, head, end)
        out[head] = first
        inverse = 1 / lam[head]
        for i in range(head + 1, end):
            out[i] = (v[i] - first * lam[i]) * inverse


@helper
def scaling(table: Indices, s: Any, z: Any, G: Any, lam: Any) -> None:
    """With s̄ and z̄ scaled to determinant 1 and 2γ² = 1 + s̄ᵀz̄, g = (z̄ + J s̄) / 2γ and ρ⁴ = det z / det s."""
    for cone in range(len(table)):
        head, end = table[cone, FIRST_ROW], table[cone, FIRST_ROW] + table[cone, ROWS]
        size_s, size_z = math.sqrt(_determinant(s, head, end)), math.sqrt(_determinant(z, head, end))
        unit_s, unit_z, size = 1 / size_s, 1 / size_z, math.sqrt(size_s * size_z)
        s0, z0 = s[head] * unit_s, z[head] * unit_z
        gamma = math.sqrt(0.5 * (1 + s0 * z0 + tail_dot(s, z, head, end) * unit_s * unit_z))
        half, mix = 0.5 / gamma, size / (s0 + z0 + 2 * gamma)
        g = G[table[cone, FIRST_NUMBER] :]
        g[end - head] = size * unit_s
        g[0], lam[head] = (z0 + s0) * half, gamma * size
        for i in range(head + 1, end):
            si, zi = s[i] * unit_s, z[i] * unit_z
            g[i - head], lam[i] = (zi - si) * half, ((gamma + z0) * si + (gamma + s0) * zi) * mix


@helper
def limit_step(table: Indices, G: Any, u: Any, du: Any, dual: bool, least: Any) -> Any:
    """1 / t is minus the smaller eigenvalue of P(u^-½) du, where P is the quadratic representation."""
    for cone in range(len(table)):
        head, end = table[cone, FIRST_ROW], table[cone, FIRST_ROW] + table[cone, ROWS]
        unit = 1 / math.sqrt(_determinant(u, head, end))
        first = (u[head] * du[head] - tail_dot(u, du, head, end)) * unit
        along = (first + du[head]) / (u[head] * unit + 1) * unit
        squares = 0.0
        for i in range(head + 1, end):
            entry = du[i] - along * u[i]
            squares += entry * entry
        least = max(least, (math.sqrt(squares) - first) * unit)
    return least


@helper
def determinant_factors(table: Indices, u: Any, out: Any) -> None:
    for cone in range(len(table)):
        head, k = table[cone, FIRST_ROW], table[cone, FIRST_EIGENVALUE]
        out[k] = out[k + 1] = math.sqrt(_determinant(u, head, head + table[cone, ROWS]))


@helper
def decompose(table: Indices, u: Any, eigenvalues: Any, frame: Any) -> None:
    """The frame is the unit vector along the tail."""
    for cone in range(len(table)):
        head, end = table[cone, FIRST_ROW], table[cone, FIRST_ROW] + table[cone, ROWS]
        norm = math.sqrt(tail_dot(u, u, head, end))
        k, axis = table[cone, FIRST_EIGENVALUE], frame[table[cone, FIRST_NUMBER] :]
        eigenvalues[k], eigenvalues[k + 1] = u[head] - norm, u[head] + norm
        unit = 1 / where_greater(norm, 0.0, norm, 1.0)
        for i in range(head + 1, end):
            axis[i - head] = u[i] * unit


@helper
def compose(table: Indices, eigenvalues: Any, frame: Any, out: Any) -> None:
    for cone in range(len(table)):
        head, k = table[cone, FIRST_ROW], table[cone, FIRST_EIGENVALUE]
        low, high, axis = eigenvalues[k], eigenvalues[k + 1], frame[table[cone, FIRST_NUMBER] :]
        out[head] = 0.5 * (high + low)
        for i in range(1, table[cone, ROWS]):
            out[head + i] = 0.5 * (high - low) * axis[i]
