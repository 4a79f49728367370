"""Section 4.2: find each node's μ-centre for a given parent, by infeasible primal-dual Newton steps."""

from dataclasses import dataclass

import numpy as np

from conicsp.cones import Scaling
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Direction, NodeSystem, RightHandSide
from conicsp.kkt.residuals import shortfall
from conicsp.lanes import ABSENT, Array, aligned, by_block, padded, zeros
from conicsp.lanes.norms import distances
from conicsp.lanes.products import dots
from conicsp.options import PrimalOptions

_MAX_STEPS = 150
_PATIENCE = 40  # steps after which a start counts as jammed
_JAMMED = 0.05  # a step this short does too
_FAR = 1.12  # a step to the boundary beyond which its exact length changes nothing
_GRID = np.linspace(0, 1, 33)[1:, None]


class Linearisation:
    """The optimality conditions (2.15) of a chunk at a point, for the parent's variables x."""

    def __init__(self, chunk: Chunk, point: Point, x: Array) -> None:
        form = chunk.form
        self.chunk, self.point = chunk, point
        self.scaling: Scaling = form.cones.nesterov_todd(point.s, point.z)
        self.squared = form.cones.product(self.scaling.lam, self.scaling.lam)
        self.residuals, self.Qy, self.infeasibility = shortfall(chunk, point, x)

    def distance(self, mu: Array) -> Array:
        """The left side of (4.4), over μ."""
        return distances(self.squared, mu, self.chunk.form.cones.identity)

    def towards(self, weights: Array, mu: float = 1.0, second_order: Array = ABSENT) -> RightHandSide:
        """To the centre for each node's weight times μ."""
        centring = self.scaling.centring(weights, mu, second_order)
        return RightHandSide(
            self.residuals.dual, self.residuals.primal, centring, of_dual=-1, of_primal=-1, of_lam=-1
        )

    def newton(self, mu: Array, dx: Array, descending: np.ndarray | None = None) -> tuple[Direction, Array]:
        """The Newton direction to the μ-centre, and ϱ, the step along it to the boundary.

        A `descending` node starts far above μ. It follows its own central path down, by Mehrotra's rule.
        """
        system, cones = NodeSystem(self.chunk, self.scaling), self.chunk.form.cones

        def solve(rhs: RightHandSide) -> tuple[Direction, Array]:
            direction = system.expand(system.condense(rhs)[0], dx)
            return direction, 1 / cones.boundary_rate(
                self.scaling.lam, direction.scaled_s, direction.scaled_z, at_least=1 / _FAR
            )

        direction, boundary = solve(self.towards(mu))
        if descending is None or not (blocked := descending & (boundary < 1.1)).any():
            return direction, boundary
        level = _squares(self.scaling.lam) / cones.degree
        target = np.where(blocked, np.maximum(mu, level * np.maximum(1 - boundary, 0.3) ** 3), mu)
        second_order = cones.product(direction.scaled_s, direction.scaled_z)
        return solve(
            self.towards(target, second_order=by_block(blocked * np.minimum(boundary, 1)) * second_order)
        )

    def step_length(self, direction: Direction, boundary: Array, mu: Array) -> Array:
        """1 if that is feasible. Otherwise the step up to 0.9ϱ that minimises the quartic ‖ξ‖²."""
        if (boundary > 1.01).all():
            return np.ones_like(boundary)
        cones = self.chunk.form.cones
        centring = self.squared - by_block(mu) * cones.identity
        curvature = cones.product(direction.scaled_s, direction.scaled_z)
        linear = _squares(centring) + _squares(self.residuals.primal) + _squares(self.residuals.dual)
        steps = _GRID * 0.9 * np.minimum(boundary, 1.01)
        xi = (1 - steps) ** 2 * linear + steps**4 * _squares(curvature)
        xi += 2 * (1 - steps) * steps**2 * dots(centring, curvature)
        return np.where(boundary > 1.01, 1, np.take_along_axis(steps, xi.argmin(axis=0)[None], axis=0)[0])


def _squares(u: Array) -> Array:
    return dots(u, u)


@dataclass(frozen=True)
class Centred:
    at: Linearisation
    steps: int  # summed over the nodes
    failed: bool


def cold_start(chunk: Chunk, x: Array, mu: Array, boldness: Array | float = 1) -> Point:
    """y = 0, with slacks shifted well inside their cones, and centred for μ or more.

    The artificial variable pays for the shift, which makes the point feasible but for the equalities.
    """
    form, cones = chunk.form, chunk.form.cones
    y, z, e = zeros(*chunk.c.shape), zeros(*chunk.h.shape), form.equalities
    slack = chunk.h - chunk.rows_times(y, x)
    violation = abs(slack[:, :e]).max(axis=1, initial=0) - 2 * cones.eigenvalues(slack[:, e:]).min(
        axis=1, initial=0
    )
    shift = by_block(boldness * (1 + violation.ravel()))
    s = aligned(slack[:, e:] + shift * cones.identity)
    inverse = cones.spectral(np.reciprocal, s)
    level = shift**2 * cones.degree  # infeasible steps jam unless both s and z start above their goals
    if form.artificial:
        y[:, -1:] = shift
        level = chunk.c[:, -1:] / (cones.identity * inverse).sum(axis=1, keepdims=True)  # so that eᵀz = M
    z[:, e:] = np.maximum(by_block(mu), level) * inverse
    return Point(y, s, z)


def centre(
    chunk: Chunk, point: Point, x: Array, mu: Array, options: PrimalOptions, *, cold: bool = False
) -> Centred:
    """Step until (4.3) and (4.4) hold in every node. `mu` has an entry for each."""
    return _centre(chunk, point, x, mu, options, np.full(len(mu), int(cold)), 0)


def _centre(
    chunk: Chunk, point: Point, x: Array, mu: Array, options: PrimalOptions, restarts: np.ndarray, first: int
) -> Centred:
    total, real = 0, np.arange(len(mu)) < chunk.count
    for step in range(first, _MAX_STEPS):
        at = Linearisation(chunk, point, x)
        unfinished = ~((at.infeasibility <= options.tol_feas) & (at.distance(mu) <= options.nu))
        chosen = np.flatnonzero(unfinished & real)
        if not len(chosen):
            return Centred(at, total, failed=False)
        if 3 * len(padded(chosen)) <= 2 * len(mu):
            # The stragglers go on in a chunk of their own, so that they do not hold up the rest.
            index = padded(chosen)
            rest = _centre(
                chunk.select(chosen), point.select(chosen), x, mu[index], options, restarts[index], step
            )
            point = point.updated(chosen, rest.at.point).select(np.arange(chunk.count))
            return Centred(Linearisation(chunk, point, x), total + rest.steps, rest.failed)

        direction, boundary = at.newton(mu, np.zeros_like(x), descending=restarts > 0)
        length = at.step_length(direction, boundary, mu)
        length = np.where(restarts > 0, np.minimum(1, 0.9 * boundary), length)
        point = point.moved(length * unfinished, direction)
        total += len(chosen)

        too_short = ~(length > np.where(restarts > 0, 1e-3, _JAMMED))
        jammed = unfinished & (too_short | (step % _PATIENCE == _PATIENCE - 1) & (restarts < 2))
        if jammed.any():
            restarts = restarts + jammed
            if restarts.max() > 3:
                return Centred(at, total, failed=True)
            point = _restarted(at, point, x, mu, np.flatnonzero(jammed), restarts)
    return Centred(Linearisation(chunk, point, x), total, failed=True)


def _restarted(
    at: Linearisation, point: Point, x: Array, mu: Array, chosen: np.ndarray, restarts: np.ndarray
) -> Point:
    """Push s and z back into their cones the first time, and start cold after that."""
    form = at.chunk.form
    distance = 10 * np.maximum(at.infeasibility, np.sqrt(mu))
    push = by_block(distance) * form.cones.identity
    pushed = Point(at.point.y, at.point.s + push, at.point.z.copy())
    pushed.z[:, form.equalities :] += push
    lost = chosen[(restarts[chosen] > 1) | ~np.isfinite(distance[chosen])]
    point = point.updated(chosen, pushed.select(chosen))
    if len(lost):
        point = point.updated(lost, cold_start(at.chunk, x, mu, 100.0 ** (restarts - 2).clip(0)).select(lost))
    return point
