"""The arrays of a homogeneous solve, and the passes over the tree that work on them in place.

Each pass is recorded when it is first needed. After that, a call sets its scalars and runs native code.
`step` has the equations that the passes serve.
"""

from functools import cached_property

import numpy as np

from conicsp.jit import WIDTH, Array, Number, empty, number
from conicsp.kkt.backends.interface import Regularisation
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Condensed, Direction, NodeSystem, RightHandSide, multiples
from conicsp.kkt.residuals import NodeResiduals, left_over
from conicsp.kkt.tree import Pass, Tree, triangle_rows, vector_rows
from conicsp.linalg.norms import beyond
from conicsp.linalg.products import copy
from conicsp.methods.homogeneous.central_path import CentralPath
from conicsp.methods.quality import Meter

_ADJOINT = multiples(dual=1, primal=-1)


class Workspace:
    """Every list has an item for each chunk of the tree."""

    def __init__(self, tree: Tree) -> None:
        self.tree, self.path = tree, CentralPath(tree)
        self.direction = [Direction.like(chunk) for chunk in tree.chunks]
        self.points = points = [each.empty_like() for each in self.direction]
        self.best = [point.empty_like() for point in points]
        self.meter = Meter(tree, points, recorded=True)
        self.has_jordan_algebra = not any(chunk.form.cones.without_algebra for chunk in tree.chunks)
        self.regularisation = Regularisation.usual()
        self._centring = [empty(*point.s.shape) for point in points]  # C
        # The adjoint's ds is not needed, and goes where the next direction will overwrite it.
        self.adjoint = [
            Direction(empty(*d.y.shape), d.s, empty(*d.z.shape), d.scaled_s, empty(*d.s.shape))
            for d in self.direction
        ]
        # What the passes read, and a row for what each chunk finds.
        self._multiples, self._allowances, self._step = multiples(), np.ones(2), empty(WIDTH)
        self._a, self._of_lam, self._length, self._target, self._at_least = (number() for _ in range(5))
        self._low, self._high, self._pull = (number() for _ in range(3))
        self._sums, self._largest = tree.table(3), tree.table(1)

    @property
    def residuals(self) -> list[NodeResiduals]:
        return self.meter.residuals

    @property
    def nodes(self) -> list[NodeSystem]:
        return self._factor.results

    # Scale and factor

    def factor(self, strength: float, balance: float) -> None:
        """Scale every node by its cones and eliminate it, from the leaves to the root."""
        self.regularisation.set(strength, balance)
        self._factor.run()

    @cached_property
    def _factor(self) -> Pass[list[NodeSystem]]:
        def visit(chunk: Chunk, children: Array, point: Point) -> tuple[NodeSystem, Array]:
            scaling = chunk.form.cones.scaling(point.s, point.z)
            node = NodeSystem(chunk, scaling, children, self.regularisation)
            return node, node.schur

        return self.tree.record(lambda: self.tree.upward(visit, triangle_rows, self.points))

    # Solve

    def solve_adjoint(self) -> tuple[float, float]:
        """Solve for (r_d, -r_p, 0). Returns E[r_dᵀp_y + r_pᵀp_z] and E[λᵀG⁻ᵀp_z] of that solution p."""
        self._multiples[:] = _ADJOINT
        self._eliminate.run()
        self._expand_adjoint.run()
        of_dual, of_primal, of_lam = self.tree.sum(self._sums)
        return of_dual + of_primal, of_lam

    def solve(
        self, a: float, of_lam: float, at_least: float, *, centring: bool, spare: bool = False
    ) -> float:
        """Solve for (-a r_d, -a r_p, `of_lam` λ + C), into `direction` or a spare one.

        Returns the inverse of the step to the cones' boundary, or `at_least` if that is more.
        """
        self._multiples[:] = multiples(dual=-a, primal=-a, lam=of_lam, centring=centring)
        self._at_least[0] = at_least
        self._eliminate.run()
        (self._expand_spare if spare else self._expand).run()
        return float(self.tree.max(self._largest)[0])

    @cached_property
    def _eliminate(self) -> Pass[list[Condensed]]:
        def visit(_: Chunk, children: Array, node: NodeSystem, r: NodeResiduals, C: Array) -> tuple:
            return node.condense(RightHandSide(r.dual, r.primal, C, self._multiples), children)

        columns = self.nodes, self.residuals, self._centring
        return self.tree.record(lambda: self.tree.upward(visit, vector_rows, *columns))

    @cached_property
    def _expand_adjoint(self) -> Pass:
        def visit(
            chunk: Chunk,
            dx: Array,
            node: NodeSystem,
            rhs: Condensed,
            p: Direction,
            r: NodeResiduals,
            sums: Array,
        ) -> tuple[None, Point]:
            node.expand(rhs, dx, p)
            chunk.expectation(p.y, r.dual, sums[0:])
            chunk.expectation(p.z, r.primal, sums[1:])
            chunk.expectation(p.scaled_z, node.scaling.lam, sums[2:])
            return None, p

        columns = self.nodes, self._eliminate.results, self.adjoint, self.residuals, self._sums
        return self.tree.record(lambda: self.tree.downward(visit, *columns))

    def _expand_into(self, directions: list[Direction]) -> Pass:
        def visit(
            chunk: Chunk, dx: Array, node: NodeSystem, rhs: Condensed, d: Direction, out: Number
        ) -> tuple:
            node.expand(rhs, dx, d)
            chunk.form.cones.largest_inverse_step(node.scaling, d.scaled_s, d.scaled_z, self._at_least, out)
            return None, d

        columns = self.nodes, self._eliminate.results, directions, self._largest
        return self.tree.record(lambda: self.tree.downward(visit, *columns))

    @cached_property
    def _expand(self) -> Pass:
        return self._expand_into(self.direction)

    @cached_property
    def _spare(self) -> list[Direction]:
        return [Direction.like(chunk) for chunk in self.tree.chunks]

    @cached_property
    def _expand_spare(self) -> Pass:
        return self._expand_into(self._spare)

    def adopt_spare(self) -> None:
        self._adopt_spare.run()

    @cached_property
    def _adopt_spare(self) -> Pass:
        return self.tree.record(lambda: self.tree.map(_copy, self._spare, self.direction))

    # The centring term C

    def aim_at(self, target: float, t: float) -> float:
        """Set C so that λ ∘ C = `target` w e - (t λ + G ds) ∘ (t λ + G⁻ᵀdz). Returns E[(λ - G⁻ᵀp_z)ᵀC]."""
        self._target[0], self._of_lam[0] = target, t
        self._aim.run()
        return self._centring_in_gap_row()

    def pull_in(self, t: float, length: float, low: float, high: float) -> float:
        """Add to C what moves the products s ∘ z after a step of this length into [low w, high w].

        Returns as `aim_at` does.
        """
        self._of_lam[0], self._length[0] = 1 + length * t, length
        self._low[0], self._high[0], self._pull[0] = low, high, 1 / length
        self._pull_in.run()
        return self._centring_in_gap_row()

    def _centring_in_gap_row(self) -> float:
        of_lam, of_adjoint, _ = self.tree.sum(self._sums)
        return float(of_lam - of_adjoint)

    @cached_property
    def _aim(self) -> Pass:
        def visit(
            chunk: Chunk, node: NodeSystem, d: Direction, w: Array, C: Array, p: Direction, sums: Array
        ) -> None:
            node.scaling.corrector(w, self._target, self._of_lam, d.scaled_s, d.scaled_z, C)
            _gap_row_terms(node, C, p, sums)

        columns = self.nodes, self.direction, self.path.weights, self._centring, self.adjoint, self._sums
        return self.tree.record(lambda: self.tree.map(visit, *columns))

    @cached_property
    def _pull_in(self) -> Pass:
        def visit(
            chunk: Chunk,
            node: NodeSystem,
            d: Direction,
            w: Array,
            C: Array,
            p: Direction,
            sums: Array,
            spare: Direction,
        ) -> None:
            cones, products = chunk.form.cones, spare.s  # which is free until the next solve
            node.scaling.products(self._of_lam, self._length, d.scaled_s, d.scaled_z, products)
            excess = cones.spectral(
                lambda values: beyond(values, w, self._low, self._high, self._pull), products
            )
            copy(node.scaling.centring(cones.identity, w, 0.0, excess, plus=C, out=products), C)
            _gap_row_terms(node, C, p, sums)

        columns = self.nodes, self.direction, self.path.weights, self._centring, self.adjoint, self._sums
        return self.tree.record(lambda: self.tree.map(visit, *columns, self._spare))

    # Check and step

    def error(self, a: float, allowances: tuple[float, float]) -> tuple[list[Array], float]:
        """What `direction` leaves of the linear equations, over the two allowances; and the worst of it."""
        self._a[0], self._allowances[:] = a, allowances
        self._error.run()
        return self._error.results, float(self.tree.max(self._largest)[0])

    @cached_property
    def _error(self) -> Pass[list[Array]]:
        return self.tree.record(
            lambda: self.left_over(self.direction, self._a, self._allowances, self._largest)
        )

    def left_over(
        self, directions: list[Direction], a: Number, allowances: Array, worst: Array
    ) -> list[Array]:
        def visit(
            chunk: Chunk, children: Array, d: Direction, dx: Array, r: NodeResiduals, out: Number
        ) -> tuple:
            return left_over(chunk, d, dx, children, a, r, allowances, out)

        above = self.tree.borders(directions)
        return self.tree.upward(visit, vector_rows, directions, above, self.residuals, worst)

    def inverse_step(self, at_least: float) -> float:
        """As `solve` returns it, for a `direction` that has changed since."""

        def visit(chunk: Chunk, node: NodeSystem, d: Direction, out: Number) -> None:
            chunk.form.cones.largest_inverse_step(node.scaling, d.scaled_s, d.scaled_z, number(at_least), out)

        self.tree.map(visit, self.nodes, self.direction, self._largest)
        return float(self.tree.max(self._largest)[0])

    def move(self, length: float) -> None:
        self._step[:] = length
        self._move.run()

    @cached_property
    def _move(self) -> Pass:
        def visit(_: Chunk, point: Point, d: Direction) -> None:
            point.moved(self._step, d, out=point)

        return self.tree.record(lambda: self.tree.map(visit, self.points, self.direction))

    def keep_as_best(self) -> None:
        self._keep.run()

    @cached_property
    def _keep(self) -> Pass:
        return self.tree.record(lambda: self.tree.map(_copy, self.points, self.best))


def _copy(_: Chunk, source: Point, target: Point) -> None:
    source.copy_to(target)


def _gap_row_terms(node: NodeSystem, C: Array, p: Direction, sums: Array) -> None:
    node.chunk.expectation(node.scaling.lam, C, sums[0:])
    node.chunk.expectation(p.scaled_z, C, sums[1:])
