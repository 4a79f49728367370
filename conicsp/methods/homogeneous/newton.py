"""The Newton system of the self-dual embedding, solved by Zhang's recursion over the tree.

The embedding is homogeneous, so the iterate is kept at τ = 1. A Newton direction is then t times the
iterate itself, which only rescales it, plus a part with dτ = 0. That part solves the ordinary
primal-dual equations for a = η + t times the residuals, where η is the share of them to remove. The
embedding's gap row, with y'Qy/τ in it, comes down to one equation for a:

    (a - η) (sᵀz + κ) = r_dualᵀ dy - r_primalᵀ dz - (the corrector's second-order gap)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Condensed, Direction, NodeSystem, RightHandSide
from conicsp.kkt.tree import Tree
from conicsp.lanes import Array
from conicsp.methods.quality import NodeResiduals

_MAX_REFINEMENTS = 8


@dataclass(frozen=True)
class Step:
    """A direction in every chunk, and the multiple a of the residuals that it removes."""

    directions: list[Direction]
    a: float


@dataclass(frozen=True)
class _Error:
    """What a step leaves of the dual equations and the equalities, each over its allowance."""

    parts: list[Array]
    largest: float


class NewtonSystem:
    """`gap` is E[sᵀz] + κ. `strength` multiplies the regularisation."""

    def __init__(
        self,
        tree: Tree,
        points: Sequence[Point],
        residuals: Sequence[NodeResiduals],
        gap: float,
        strength: float,
        balance: float,
    ) -> None:
        self._tree, self._residuals = tree, residuals

        def factor(chunk: Chunk, children: Array | None, point: Point) -> tuple[NodeSystem, Array]:
            scaling = chunk.form.cones.nesterov_todd(point.s, point.z[chunk.form.equalities :])
            system = NodeSystem(chunk, scaling, children, strength, balance)
            return system, system.schur

        self.nodes = tree.upward(factor, points)
        self._per_a, slope = self._solve(
            lambda node, r: RightHandSide(-r.dual, -r.primal, -2 * node.scaling.lam), residuals
        )
        self._pivot = gap - slope

    def _solve(
        self, rhs: Callable[..., RightHandSide], *columns: Sequence[Any]
    ) -> tuple[list[Direction], float]:
        """Backward, then forward. Also returns the direction's term in the gap row."""

        def backward(
            chunk: Chunk, children: Array | None, node: NodeSystem, *items: Any
        ) -> tuple[Condensed, Array]:
            return node.condense(rhs(node, *items), children)

        def forward(
            chunk: Chunk, dx: Array, node: NodeSystem, condensed: Condensed, r: NodeResiduals
        ) -> tuple:
            d = node.expand(condensed, dx)
            return (d, chunk.expectation(r.dual, d.y) - chunk.expectation(r.primal, d.z)), d.y

        condensed = self._tree.upward(backward, self.nodes, *columns)
        directions, terms = zip(
            *self._tree.downward(forward, self.nodes, condensed, self._residuals), strict=True
        )
        return list(directions), float(self._tree.sum(terms))

    def solve(self, gap_rhs: float, rhs: Callable[..., RightHandSide], *columns: Sequence[Any]) -> Step:
        """The step for `rhs(node, *items)`, plus the multiple of the residuals that the gap row asks for."""
        directions, term = self._solve(rhs, *columns)
        a = (gap_rhs + term) / self._pivot
        return self.combined(Step(directions, 0.0), a, Step(self._per_a, 1.0))

    def combined(self, step: Step, factor: float, other: Step) -> Step:
        directions = self._tree.map(lambda _, d, e: d.plus(factor, e), step.directions, other.directions)
        return Step(directions, step.a + factor * other.a)

    def boundary_rate(self, step: Step, at_least: float) -> float:
        """1 / (the longest step that keeps every s and z in its cone)."""

        def rate(chunk: Chunk, node: NodeSystem, d: Direction) -> float:
            return chunk.form.cones.largest_rate(node.scaling.lam, d.scaled_s, d.scaled_z, at_least=at_least)

        return float(self._tree.max(self._tree.map(rate, self.nodes, step.directions)))

    def _error(self, step: Step, dual_allowance: float, primal_allowance: float) -> _Error:
        def visit(
            chunk: Chunk, children: Array | None, d: Direction, above: Array, r: NodeResiduals
        ) -> tuple:
            form, e = chunk.form, chunk.form.equalities
            dual = chunk.W_transposed(d.z) + step.a * r.dual
            if len(form.Q.entries):
                dual += form.Q.times(chunk.values, d.y)
            if children is not None:
                dual[form.handed_down] += children
            error, rows = dual / (-dual_allowance * np.maximum(abs(chunk.c), 1)), chunk.solved_rows
            if len(rows):
                primal = chunk.rows_times(d.y, chunk.from_parents(above))[rows] + step.a * r.primal[rows]
                primal[e:] += d.s[chunk.backend.kept]
                error = np.concatenate(
                    [error, primal / (-primal_allowance * np.maximum(abs(chunk.h[rows]), 1))]
                )
            return (error, abs(error).max()), chunk.T_transposed(d.z)

        above = self._tree.parent_variables([d.y for d in step.directions])
        parts, sizes = zip(*self._tree.upward(visit, step.directions, above, self._residuals), strict=True)
        return _Error(list(parts), float(self._tree.max(sizes)))

    def refined(self, step: Step, dual_allowance: float, primal_allowance: float) -> tuple[Step, float]:
        """Undo regularisation and rounding. Returns the step, and its error over the allowance.

        Corrections are combined by conjugate residuals, which converge where plain refinement would crawl.
        """
        tree = self._tree

        def dot(u: Sequence[Array], v: Sequence[Array]) -> float:
            return float(tree.sum(tree.map(lambda _, a, b: np.vdot(a, b), u, v)))

        def plus(u: Sequence[Array], factor: float, v: Sequence[Array]) -> list[Array]:
            return tree.map(lambda _, a, b: a + factor * b, u, v)

        def rhs(node: NodeSystem, error: Array) -> RightHandSide:
            chunk, n, rows = node.chunk, node.chunk.form.variables, node.chunk.solved_rows
            primal = np.zeros_like(chunk.h)
            primal[rows] = primal_allowance * np.maximum(abs(chunk.h[rows]), 1) * error[n:]
            return RightHandSide(dual_allowance * np.maximum(abs(chunk.c), 1) * error[:n], primal, None)

        error = self._error(step, dual_allowance, primal_allowance)
        best, parts = (step, error.largest), error.parts
        earlier: list[tuple[Step, list[Array], float]] = []
        while best[1] > 1 and len(earlier) < _MAX_REFINEMENTS:
            correction = self.solve(0.0, rhs, parts)
            effect = self._error(correction, dual_allowance, primal_allowance).parts
            for other, its_effect, its_norm in earlier:
                overlap = -dot(effect, its_effect) / its_norm
                correction, effect = (
                    self.combined(correction, overlap, other),
                    plus(effect, overlap, its_effect),
                )
            norm = dot(effect, effect)
            if not norm > 0:
                break
            earlier.append((correction, effect, norm))
            step = self.combined(step, -dot(parts, effect) / norm, correction)
            error = self._error(step, dual_allowance, primal_allowance)
            parts, progress = error.parts, error.largest / best[1]
            if progress < 1:
                best = step, error.largest
            if not progress < 0.7 and len(earlier) > 2:
                break
        return best
