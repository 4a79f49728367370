"""A chunk: the nodes of one stage that a thread takes at a time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conicsp.kkt.backend import Backend
from conicsp.kkt.form import StageForm
from conicsp.lanes import WIDTH, Array, Indices, padded


@dataclass(frozen=True)
class Point:
    """Variables, slacks of the cone rows, and multipliers of all rows, each `(rows, nodes)`."""

    y: Array
    s: Array
    z: Array

    def select(self, columns: Indices) -> "Point":
        return Point(*(part.take(padded(columns), axis=1) for part in (self.y, self.s, self.z)))

    def updated(self, columns: Indices, other: "Point") -> "Point":
        """A copy with these columns taken from the leading columns of `other`."""
        copy = Point(self.y.copy(), self.s.copy(), self.z.copy())
        for mine, theirs in (copy.y, other.y), (copy.s, other.s), (copy.z, other.z):
            mine[:, columns] = theirs[:, : len(columns)]
        return copy

    def moved(self, step: Array | float, direction: "Point") -> "Point":
        return Point(self.y + step * direction.y, self.s + step * direction.s, self.z + step * direction.z)


@dataclass(frozen=True)
class Chunk:
    """Every array has a column for each node, and copies of the last node to fill the last block."""

    form: StageForm
    backend: Backend
    count: int  # of real nodes
    nodes: Indices
    parent: Indices
    link: Array  # a node's weight in its parent's sums; 0 in padding
    reach: Array  # its weight in sums over the whole tree; 0 in padding
    values: Array
    c: Array
    h: Array

    @cached_property
    def _families(self) -> tuple[Indices, Indices, Indices]:
        """An order that puts siblings together, where each family starts in it, and its parent."""
        order = np.argsort(self.parent, kind="stable")
        parents, starts = np.unique(self.parent[order], return_index=True)
        return order, starts, parents

    @property
    def parents(self) -> Indices:
        return self._families[2]

    @cached_property
    def width(self) -> int:
        """Of arrays on the parent's side: one block when all nodes share the parent."""
        return WIDTH if len(self.parents) == 1 else len(self.nodes)

    @cached_property
    def solved_rows(self) -> Indices:
        """The rows that are pivots of the factors. A Newton direction meets the others exactly."""
        return np.concatenate([np.arange(self.form.equalities), self.form.equalities + self.backend.kept])

    def from_parents(self, by_parent: Array) -> Array:
        return by_parent.take(self.parent[: self.width], axis=1)

    def to_parents(self, weighted: Array) -> Array:
        """Sum an array on the parent's side into a column for each of `parents`."""
        if len(self.parents) == 1:
            return weighted.sum(axis=1, keepdims=True)
        order, starts, _ = self._families
        return np.add.reduceat(weighted.take(order, axis=1), starts, axis=1)

    def rows_times(self, y: Array, x: Array) -> Array:
        """W y + T x."""
        out = self.form.W.times(self.values, y)
        out += self.form.T.times(self.values, x)
        return out

    def W_transposed(self, z: Array) -> Array:
        return self.form.W.transposed_times(self.values, z, z.shape[1])

    def T_transposed(self, z: Array) -> Array:
        """Tᵀz, weighted, on the parent's side."""
        return self.form.T.transposed_times(self.values, z * self.link, self.width)

    def expectation(self, u: Array, v: Array) -> float:
        """This chunk's part of E[uᵀv]."""
        return float(np.einsum("ij,ij->j", u, v) @ self.reach)

    def select(self, columns: Indices) -> "Chunk":
        index, real = padded(columns), np.arange(len(padded(columns))) < len(columns)
        taken = {
            name: getattr(self, name).take(index, axis=-1) for name in ("nodes", "parent", "values", "c", "h")
        }
        return replace(
            self, count=len(columns), link=self.link[index] * real, reach=self.reach[index] * real, **taken
        )

    def without_costs(self) -> "Chunk":
        values = self.values.copy()
        values[self.form.Q.entries.source] = 0
        return replace(self, values=values, c=np.zeros_like(self.c))

    def cold_point(self, mu: Array | float) -> Point:
        """y as near 0 as its bounds allow, with slacks near their true values, so that a huge limit starts
        out satisfied. So do the bounds, and Newton steps keep them so.
        """
        form, cones = self.form, self.form.cones
        y, inside = form.inside_bounds(self.values, self.c, self.h)
        slack = (self.h - form.W.times(self.values, y))[form.equalities :]
        s = cones.spectral(lambda eigenvalues: np.maximum(eigenvalues, 1), slack)
        z = np.zeros_like(self.h)
        z[form.equalities :] = mu * cones.spectral(lambda eigenvalues: 1 / np.maximum(eigenvalues, 1), s)
        rows = form.bound_rows - form.equalities
        s[rows] = np.where(inside, slack[rows], s[rows])
        z[form.bound_rows] = mu / s[rows]
        return Point(y, s, z)
