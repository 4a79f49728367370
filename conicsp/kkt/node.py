"""The one operation that both interior-point methods spend their time in.

With G the scaling of a node's cones, its Newton equations are

    Q dy + Wᵀ dz + E[Tᵀ dz over its children] + Lᵀ dv = dual
    W dy + T dx + ds                                  = primal      (ds = 0 in an equality)
    G ds + G⁻ᵀ dz                                     = centring

Here v is the multipliers of the linking rows. Those are equalities of the root, whose left side also has
E[L dy] over all other nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conicsp.cones import Scaling
from conicsp.jit import ABSENT, Array, empty, vectors
from conicsp.kkt import substitution
from conicsp.kkt.backends.interface import NodeNumbers, Regularisation
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.tree import Tree, vector_rows

_USUAL = Regularisation.usual()


class RightHandSide(NamedTuple):
    """Multiples of `dual` and of `primal`, and a multiple of λ plus one of `centring`."""

    dual: Array
    primal: Array
    centring: Array
    multiples: Array  # as `multiples` gives them. A recorded program reads them anew in each run.


def multiples(*, dual: float = 0.0, primal: float = 0.0, lam: float = 0.0, centring: float = 0.0) -> Array:
    return np.array([dual, primal, lam, centring], dtype=float)


@dataclass(frozen=True)
class Direction(Point):
    scaled_s: Array  # G ds
    scaled_z: Array  # G⁻ᵀ dz

    @classmethod
    def like(cls, chunk: Chunk) -> "Direction":
        """Room for one."""
        s, scaled_s, scaled_z = (vectors(chunk.form.cones.rows, len(chunk.nodes)) for _ in range(3))
        return cls(empty(*chunk.c.shape), s, empty(*chunk.h.shape), scaled_s, scaled_z)

    def plus(self, factor: float, other: "Direction") -> "Direction":
        sums = [factor * theirs for theirs in other.parts]
        for total, mine in zip(sums, self.parts, strict=True):
            total += mine
        return Direction(*sums)


@dataclass(frozen=True)
class Condensed:
    """A right-hand side after forward substitution, which waits for the parent's step."""

    rhs: RightHandSide
    state: Array


class NodeSystem:
    """The factored equations of a chunk. `children` is the sum of their Schur complements."""

    def __init__(
        self,
        chunk: Chunk,
        scaling: Scaling,
        children: Array = ABSENT,
        regularisation: Regularisation = _USUAL,
    ) -> None:
        self.chunk, self.scaling = chunk, scaling
        backend, self._coupling = chunk.elimination.backend, chunk.elimination.coupling
        self._width = len(chunk.nodes) if self._coupling else chunk.width
        numbers = NodeNumbers(
            chunk.values,
            scaling.G,
            children,
            chunk.link,
            self._width,
            chunk.nodes[: chunk.count],
            chunk.reach,
        )
        self._factor = backend.factor(numbers, regularisation)

    @property
    def schur(self) -> Array:
        """What the nodes add to their parents' Q: weighted, on the parent's side."""
        schur = self._factor.schur
        return self._coupling.schur(self.chunk.values, schur) if self._coupling else schur

    def _equations(self, rhs: RightHandSide) -> tuple:
        """What both ends of the substitution start with."""
        form, kept = self.chunk.elimination.form, self.chunk.elimination.backend.kept
        numbers = self.chunk.values, self.scaling.G, self.scaling.lam
        given = substitution.Equations(*numbers, rhs.primal, rhs.centring, rhs.multiples)
        return form.cones.layout, kept, given, form.scratch

    def condense(self, rhs: RightHandSide, children: Array = ABSENT) -> tuple[Condensed, Array]:
        """Eliminate a right-hand side. Also returns what the nodes add to their parents' `dual`."""
        chunk, form, backend = self.chunk, self.chunk.elimination.form, self.chunk.elimination.backend
        reduced = vectors(form.pivots + len(backend.kept.rows), len(chunk.nodes))
        share = vectors(form.border, self._width)
        matrices = form.W.transposed.table, form.T.transposed.table
        dual = rhs.dual, children, form.handed_down
        equalities = form.equalities, backend.squares_equalities
        substitution.reduce(*self._equations(rhs), *matrices, *equalities, *dual, chunk.link, reduced, share)
        state = self._factor.condense(reduced, share)
        if self._coupling:
            share = self._coupling.matrix.transposed.times(chunk.values, share, width=chunk.width)
        return Condensed(rhs, state), share

    def expand(self, condensed: Condensed, dx: Array, out: Direction | None = None) -> Direction:
        """Finish the solve, given the step in the border."""
        chunk, form, out = self.chunk, self.chunk.elimination.form, out or Direction.like(self.chunk)
        if self._coupling:
            dx = self._coupling.matrix.times(chunk.values, dx)
        solution = self._factor.expand(condensed.state, dx)
        substitution.complete(
            *self._equations(condensed.rhs), form.W.table, form.T.table, solution, dx, out.parts
        )
        return out


def solve_tree(tree: Tree, nodes: Sequence[NodeSystem], sides: Sequence[RightHandSide]) -> list[Direction]:
    """Solve once with the factors of a whole tree, into new arrays."""

    def eliminate(_: Chunk, children: Array, node: NodeSystem, rhs: RightHandSide) -> tuple[Condensed, Array]:
        return node.condense(rhs, children)

    def expand(_: Chunk, dx: Array, node: NodeSystem, rhs: Condensed) -> tuple[Direction, Direction]:
        direction = node.expand(rhs, dx)
        return direction, direction

    return tree.downward(expand, nodes, tree.upward(eliminate, vector_rows, nodes, sides))
