"""The Cartesian product of a node's cones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from conicsp.cones.family import Family
from conicsp.cones.large_semidefinite import LargeSemidefiniteCones
from conicsp.cones.nonnegative import Orthant
from conicsp.cones.second_order import SecondOrderCones
from conicsp.cones.semidefinite import SemidefiniteCones, SemidefiniteLayout
from conicsp.lanes import WIDTH, Array, Indices
from conicsp.problem import PSD, Cone, Nonnegative, SecondOrder

# The largest orders at which Jacobi sweeps beat LAPACK, with the lanes full and nearly empty.
_JACOBI_ORDER_FULL, _JACOBI_ORDER_SPARE = 32, 14


class Cones:
    """Linear rows, then second-order cones, then PSD cones by size, for a stage of `nodes` nodes.

    `order` lists, for each row here, its row in the cones as they were given. Zero cones are left out.
    """

    def __init__(self, cones: Sequence[Cone], nodes: int) -> None:
        ends = np.cumsum([cone.rows for cone in cones], dtype=np.int64)
        placed = [(cone, np.arange(end - cone.rows, end)) for cone, end in zip(cones, ends, strict=True)]
        linear = [rows for cone, rows in placed if isinstance(cone, Nonnegative)]
        round_ = [rows for cone, rows in placed if isinstance(cone, SecondOrder) and cone.rows]
        matrix = [(cone.order, rows) for cone, rows in placed if isinstance(cone, PSD) and cone.rows]
        matrix.sort(key=lambda pair: pair[0])
        orders = [order for order, _ in matrix]
        self.order: Indices = np.concatenate([ends[:0], *linear, *round_, *(rows for _, rows in matrix)])

        self.linear = Orthant(sum(map(len, linear)))
        self.second_order = SecondOrderCones([len(rows) for rows in round_])
        self.semidefinite = SemidefiniteLayout(orders)
        limit = _JACOBI_ORDER_FULL if nodes >= WIDTH else _JACOBI_ORDER_SPARE
        families: list[Family] = [
            self.linear,
            self.second_order,
            SemidefiniteCones([order for order in orders if order <= limit]),
            LargeSemidefiniteCones([order for order in orders if order > limit], nodes),
        ]
        self._parts: list[tuple[Family, slice, slice]] = []
        self.rows = self.scaling_rows = 0
        for family in families:
            if family.rows:
                rows = slice(self.rows, self.rows + family.rows)
                scaling = slice(self.scaling_rows, self.scaling_rows + family.scaling_rows)
                self._parts.append((family, rows, scaling))
                self.rows, self.scaling_rows = rows.stop, scaling.stop

        self.identity = np.concatenate([np.zeros(0), *(part[0].identity() for part in self._parts)])[:, None]
        self.degree = int(self.identity.sum())
        # Where each cone starts, a linear row being a cone of its own, and where the last one ends.
        sizes = [np.ones(self.linear.rows, dtype=np.int64), [len(rows) for rows in round_]]
        sizes.append([len(rows) for _, rows in matrix])
        self.starts: Indices = np.cumsum(np.concatenate([[0], *sizes]), dtype=np.int64)

    def product(self, u: Array, v: Array) -> Array:
        out = np.empty_like(u)
        for family, rows, _ in self._parts:
            family.product(u[rows], v[rows], out[rows])
        return out

    def nesterov_todd(self, s: Array, z: Array) -> "Scaling":
        G, lam = np.empty((self.scaling_rows, s.shape[1])), np.empty_like(s)
        for family, rows, scaling in self._parts:
            family.nesterov_todd(s[rows], z[rows], G[scaling], lam[rows])
        return Scaling(self, G, lam)

    def scale(self, G: Array, v: Array, *, transpose: bool = False, out: Array | None = None) -> Array:
        """G v or Gᵀ v."""
        out = np.empty_like(v) if out is None else out
        for family, rows, scaling in self._parts:
            family.scale(G[scaling], v[rows], transpose, out[rows])
        return out

    def divide(self, lam: Array, v: Array) -> Array:
        """The u with λ ∘ u = v, for a λ that `nesterov_todd` made."""
        out = np.empty_like(v)
        for family, rows, _ in self._parts:
            family.divide(lam[rows], v[rows], out[rows])
        return out

    def boundary_rate(self, u: Array, *directions: Array, at_least: float = 0.0) -> Array:
        """For each node, 1 / (the step from the interior u to the boundary, along the worst direction)."""
        rate = np.full(u.shape[1], at_least)
        for family, rows, _ in self._parts:
            for du in directions:
                family.raise_rate(u[rows], du[rows], rate)
        return rate

    def largest_rate(self, u: Array, *directions: Array, at_least: float = 0.0) -> float:
        """The largest `boundary_rate` of all nodes, which is cheaper to find."""
        for family, rows, _ in self._parts:
            for du in directions:
                family.raise_rate(u[rows], du[rows], rate := np.full(WIDTH, at_least))
                at_least = rate.max()
        return at_least

    def eigenvalues(self, u: Array) -> Array:
        return np.concatenate([u[:0], *(family.decompose(u[rows])[0] for family, rows, _ in self._parts)])

    def spectral(self, function: Callable[[Array], Array], u: Array) -> Array:
        """The vector with the Jordan frame of u and `function` of its eigenvalues."""
        out = np.empty_like(u)
        for family, rows, _ in self._parts:
            eigenvalues, frame = family.decompose(u[rows])
            family.compose(function(eigenvalues), frame, out[rows])
        return out

    def barrier(self, s: Array) -> Array:
        """For each node, the function -log det s whose gradient is -s⁻¹."""
        total = np.zeros(s.shape[1])
        for family, rows, _ in self._parts:
            total -= family.barrier_weight * np.log(family.decompose(s[rows])[0]).sum(axis=0)
        return total


@dataclass(frozen=True)
class Scaling:
    """The Nesterov-Todd scaling of a pair (s, z): the linear map G with G s = G⁻ᵀ z = λ."""

    cones: Cones
    G: Array
    lam: Array

    def apply(self, v: Array, *, transpose: bool = False, out: Array | None = None) -> Array:
        return self.cones.scale(self.G, v, transpose=transpose, out=out)

    def divide(self, v: Array) -> Array:
        return self.cones.divide(self.lam, v)
