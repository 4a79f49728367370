"""Second-order cones u₀ ≥ ‖u₁‖, with u ∘ v = (uᵀv, u₀v₁ + v₀u₁) and eigenvalues u₀ ± ‖u₁‖."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from conicsp.lanes import Array, Indices, helper, in_lanes, kernel


class SecondOrderCones:
    """G = ρ [[g₀, g₁ᵀ], [g₁, I + g₁g₁ᵀ / (1 + g₀)]] with det g = 1, so that G² = ρ² (2ggᵀ - J).

    It is stored as every cone's g, then every cone's ρ.
    """

    barrier_weight = 0.5

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = np.array(sizes, dtype=np.int64)
        self.starts = np.concatenate([[0], np.cumsum(self.sizes)])
        self.rows = int(self.starts[-1])
        self.rank = 2 * len(sizes)
        self.scaling_rows = self.rows + len(sizes)

    def identity(self) -> Array:
        e = np.zeros(self.rows)
        e[self.starts[:-1]] = 1
        return e

    def product(self, u: Array, v: Array, out: Array) -> None:
        _product(self.starts, u, v, out)

    def divide(self, lam: Array, v: Array, out: Array) -> None:
        _divide(self.starts, lam, v, out)

    def nesterov_todd(self, s: Array, z: Array, G: Array, lam: Array) -> None:
        _nesterov_todd(self.starts, s, z, G, lam)

    def scale(self, G: Array, v: Array, transpose: bool, out: Array) -> None:
        _scale(self.starts, G, v, out)

    def raise_rate(self, u: Array, du: Array, rate: Array) -> None:
        _raise_rate(self.starts, u, du, rate)

    def decompose(self, u: Array) -> tuple[Array, Array]:
        heads = self.starts[:-1]
        tail = u.copy()
        tail[heads] = 0
        norm = np.sqrt(np.add.reduceat(tail * tail, heads))
        eigenvalues = np.stack([u[heads] - norm, u[heads] + norm], axis=1).reshape(self.rank, -1)
        return eigenvalues, tail / np.repeat(np.where(norm > 0, norm, 1), self.sizes, axis=0)

    def compose(self, eigenvalues: Array, frame: Array, out: Array) -> None:
        low, high = eigenvalues[0::2], eigenvalues[1::2]
        np.multiply(frame, np.repeat((high - low) / 2, self.sizes, axis=0), out)
        out[self.starts[:-1]] = (high + low) / 2


@helper
def _tail_dot(u: Any, v: Any, head: int, end: int, b: int) -> Any:
    total = 0.0
    for i in range(head + 1, end):
        total += u[i, b] * v[i, b]
    return total


@helper
def _determinant(u: Any, head: int, end: int, b: int) -> Any:
    """Factored, to keep its digits near the boundary; negative outside the cone."""
    norm = math.sqrt(_tail_dot(u, u, head, end, b))
    return (u[head, b] - norm) * (abs(u[head, b]) + norm)


@helper
def scale_cone(g: Any, rho: Any, v: Any, out: Any) -> None:
    """G v for one cone. `out` may be `v`."""
    first = v[0]
    dot = 0.0 * first
    for i in range(1, len(v)):
        dot += g[i] * v[i]
    along = first + dot * (1 / (1 + g[0]))
    out[0] = rho * (g[0] * first + dot)
    for i in range(1, len(v)):
        out[i] = rho * (v[i] + along * g[i])


@kernel
def _scale(starts: Indices, scaling: Array, vectors: Array, result: Array) -> None:
    G, v, out = in_lanes(scaling), in_lanes(vectors), in_lanes(result)
    for cone in range(len(starts) - 1):
        rows = slice(starts[cone], starts[cone + 1])
        for b in range(v.shape[1]):
            scale_cone(G[rows, b], G[len(v) + cone, b], v[rows, b], out[rows, b])


@kernel
def _product(starts: Indices, left: Array, right: Array, result: Array) -> None:
    u, v, out = in_lanes(left), in_lanes(right), in_lanes(result)
    for cone in range(len(starts) - 1):
        head, end = starts[cone], starts[cone + 1]
        for b in range(u.shape[1]):
            out[head, b] = u[head, b] * v[head, b] + _tail_dot(u, v, head, end, b)
            for i in range(head + 1, end):
                out[i, b] = u[head, b] * v[i, b] + v[head, b] * u[i, b]


@kernel
def _divide(starts: Indices, divisor: Array, dividend: Array, result: Array) -> None:
    lam, v, out = in_lanes(divisor), in_lanes(dividend), in_lanes(result)
    for cone in range(len(starts) - 1):
        head, end = starts[cone], starts[cone + 1]
        for b in range(v.shape[1]):
            first = lam[head, b] * v[head, b] - _tail_dot(lam, v, head, end, b)
            first /= _determinant(lam, head, end, b)
            out[head, b] = first
            inverse = 1 / lam[head, b]
            for i in range(head + 1, end):
                out[i, b] = (v[i, b] - first * lam[i, b]) * inverse


@kernel
def _nesterov_todd(starts: Indices, slack: Array, multiplier: Array, scaling: Array, scaled: Array) -> None:
    s, z, G, lam = in_lanes(slack), in_lanes(multiplier), in_lanes(scaling), in_lanes(scaled)
    for cone in range(len(starts) - 1):
        head, end = starts[cone], starts[cone + 1]
        for b in range(s.shape[1]):
            size_s = math.sqrt(_determinant(s, head, end, b))
            size_z = math.sqrt(_determinant(z, head, end, b))
            unit_s, unit_z, size = 1 / size_s, 1 / size_z, math.sqrt(size_s * size_z)
            s0, z0 = s[head, b] * unit_s, z[head, b] * unit_z
            gamma = math.sqrt(0.5 * (1 + s0 * z0 + _tail_dot(s, z, head, end, b) * unit_s * unit_z))
            half, mix = 0.5 / gamma, size / (s0 + z0 + 2 * gamma)
            G[len(s) + cone, b] = size * unit_s
            G[head, b], lam[head, b] = (z0 + s0) * half, gamma * size
            for i in range(head + 1, end):
                si, zi = s[i, b] * unit_s, z[i, b] * unit_z
                G[i, b], lam[i, b] = (zi - si) * half, ((gamma + z0) * si + (gamma + s0) * zi) * mix


@kernel
def _raise_rate(starts: Indices, point: Array, direction: Array, result: Array) -> None:
    """Minus the smaller eigenvalue of P(u^-½) du."""
    u, du, rate = in_lanes(point), in_lanes(direction), in_lanes(result)
    for cone in range(len(starts) - 1):
        head, end = starts[cone], starts[cone + 1]
        for b in range(u.shape[1]):
            unit = 1 / math.sqrt(_determinant(u, head, end, b))
            first = (u[head, b] * du[head, b] - _tail_dot(u, du, head, end, b)) * unit
            along = (first + du[head, b]) / (u[head, b] * unit + 1) * unit
            squares = 0.0
            for i in range(head + 1, end):
                entry = du[i, b] - along * u[i, b]
                squares += entry * entry
            slot = min(b, len(rate) - 1)
            rate[slot] = max(rate[slot], (math.sqrt(squares) - first) * unit)
