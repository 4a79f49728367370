"""Section 4.2: find each node's μ-centre for a given parent, by infeasible primal-dual Newton steps.

A full step is taken wherever it stays inside the cones. Where it does not, there are three rules:

- damped: the paper's, which shortens the step to the minimum of a quartic;
- projected: the full step, put back on the central path (`on_central_path`);
- descending: Mehrotra's predictor-corrector, for a node that starts cold or has jammed.
"""

from dataclasses import dataclass

import numpy as np

from conicsp.cones import Scaling
from conicsp.jit import ABSENT, Array, aligned, by_block, padded, zeros
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Direction, NodeSystem, RightHandSide, multiples
from conicsp.kkt.residuals import shortfall
from conicsp.linalg.norms import distances
from conicsp.linalg.products import dots
from conicsp.methods.projection import on_central_path
from conicsp.options import PrimalOptions

FULL_STEP = 1.01  # the step to the boundary from which the full step counts as feasible
_FAR = 1.12  # a step to the boundary beyond which its exact length changes nothing
_FRACTION = 0.9  # of the step to the boundary
_NEWTON = multiples(dual=-1, primal=-1, lam=-1, centring=1)
_MAX_STEPS = 150
# A node has jammed after this many steps, or after a step this short.
_PATIENCE, _PROJECTED_PATIENCE = 40, 10  # projected steps converge quadratically, or not at all
_SHORT, _SHORT_DESCENDING = 0.05, 1e-3
# What a node's current run of steps began from. Each jam moves it on, and later starts are ever bolder.
_WARM, _PUSHED, _COLD, _LAST_TRY = range(4)


class Linearisation:
    """The optimality conditions (2.15) of a chunk at a point, for the parent's variables x."""

    def __init__(self, chunk: Chunk, point: Point, x: Array) -> None:
        form = chunk.form
        self.chunk, self.point = chunk, point
        self.scaling: Scaling = form.cones.scaling(point.s, point.z)
        self.squared = form.cones.product(self.scaling.lam, self.scaling.lam)
        self.z = point.z  # the rows' multipliers, less the part that only pays the damping
        if chunk.damping:
            self.z = aligned(point.z)
            self.z[:, form.equalities :] -= chunk.damping * form.cones.identity
        self.residuals, self.Qy, self.infeasibility = shortfall(chunk, Point(point.y, point.s, self.z), x)

    def barrier(self, mu: Array | float) -> Array:
        """Each node's -μ ln det s, with its damping."""
        form, s = self.chunk.form, self.point.s
        damping = self.chunk.damping and self.chunk.damping * (form.cones.identity * s).sum(axis=1).ravel()
        return mu * form.barrier(s) + damping

    def distance(self, mu: Array) -> Array:
        """The left side of (4.4), over μ."""
        cones = self.chunk.form.cones
        return distances(self.squared, mu, cones.centre, cones.trace_weights)

    def centring(self, weights: Array, mu: float = 1.0, second_order: Array = ABSENT) -> Array:
        """The u with λ ∘ u = (each node's weight) μ · centre - second_order."""
        return self.scaling.centring(self.chunk.form.cones.centre, weights, mu, second_order)

    def towards(self, weights: Array, mu: float = 1.0, second_order: Array = ABSENT) -> RightHandSide:
        """To the centre for each node's weight times μ."""
        centring = self.centring(weights, mu, second_order)
        return RightHandSide(self.residuals.dual, self.residuals.primal, centring, _NEWTON)

    def newton(self, mu: Array, dx: Array, descending: np.ndarray | None = None) -> tuple[Direction, Array]:
        """The Newton direction to the μ-centre, and ϱ, the step along it to the boundary.

        A `descending` node starts far above μ. It follows its own central path down, by Mehrotra's rule.
        """
        system, cones = NodeSystem(self.chunk, self.scaling), self.chunk.form.cones

        def solve(rhs: RightHandSide) -> tuple[Direction, Array]:
            direction = system.expand(system.condense(rhs)[0], dx)
            return direction, 1 / cones.inverse_step(
                self.scaling.lam, direction.scaled_s, direction.scaled_z, at_least=1 / _FAR
            )

        direction, boundary = solve(self.towards(mu))
        if descending is None or not (blocked := descending & (boundary < 1.1)).any():
            return direction, boundary
        level = _squares(self.scaling.lam) / cones.rank
        target = np.where(blocked, np.maximum(mu, level * np.maximum(1 - boundary, 0.3) ** 3), mu)
        second_order = cones.product(direction.scaled_s, direction.scaled_z)
        return solve(
            self.towards(target, second_order=by_block(blocked * np.minimum(boundary, 1)) * second_order)
        )

    def projected_step(self, mu: Array, dx: Array) -> Point:
        """The point after the full Newton step, put back on the central path where that leaves the cones."""
        direction, boundary = self.newton(mu, dx)
        return kept_inside(self.chunk, self.point.moved(1.0, direction), ~(boundary > FULL_STEP), mu)

    def damped_length(self, direction: Direction, boundary: Array, mu: Array) -> Array:
        """The step t up to ϱ that minimises ‖ξ‖², or 0.9ϱ if that is ϱ. ξ stacks the residuals of (2.15).

        ‖ξ‖² is proportional to (1 - t)² + 2 (1 - t) t² b + t⁴ c.
        """
        cones = self.chunk.form.cones
        centring = self.squared - by_block(mu) * cones.centre
        curvature = cones.product(direction.scaled_s, direction.scaled_z)
        now = _squares(centring) + _squares(self.residuals.primal) + _squares(self.residuals.dual)
        b, c = dots(centring, curvature) / now, _squares(curvature) / now
        t = np.vstack([boundary, _stationary_points(b, c)])
        t = np.where((t > 0) & (t < boundary), t, boundary)
        quartic = (1 - t) ** 2 + 2 * (1 - t) * t**2 * b + t**4 * c
        best = np.take_along_axis(t, quartic.argmin(axis=0)[None], axis=0)[0]
        return np.where(best < boundary, best, _FRACTION * boundary)


def _stationary_points(b: Array, c: Array) -> Array:
    """The real parts of the three t at which (1 - t)² + 2 (1 - t) t² b + t⁴ c has the slope 0.

    u = 1 / t solves u³ - (1 + 2b) u² + 3b u - 2c = 0, by Cardano's formula.
    """
    shift = (1 + 2 * b) / 3
    p, q = b - shift**2, c + shift**3 - 1.5 * b * shift
    cube = q + np.copysign(1, q) * np.sqrt(q**2 + p**3 + 0j)
    root = cube ** (1 / 3) * np.exp(2j * np.pi / 3 * np.arange(3))[:, None]
    return (1 / (shift + root - p / root)).real


def _squares(u: Array) -> Array:
    return dots(u, u)


def kept_inside(chunk: Chunk, point: Point, blocked: np.ndarray, mu: Array) -> Point:
    return point.where(blocked, on_central_path(chunk, point, mu)) if blocked.any() else point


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
    inverse = cones.barrier_multiplier(s)
    level = shift**2 * cones.rank  # infeasible steps jam unless both s and z start above their goals
    if form.artificial:
        y[:, -1:] = shift
        level = chunk.c[:, -1:] / (cones.identity * inverse).sum(axis=1, keepdims=True)  # so that eᵀz = M
    z[:, e:] = np.maximum(by_block(mu), level) * inverse
    return Point(y, s, z)


@dataclass(frozen=True)
class Centred:
    at: Linearisation
    steps: int  # summed over the nodes
    failed: bool


def centre(
    chunk: Chunk, point: Point, x: Array, mu: Array, options: PrimalOptions, *, cold: bool = False
) -> Centred:
    """Step until (4.3) and (4.4) hold in every node. `mu` has an entry for each.

    A `cold` point is far above μ. The paper's rule makes no difference for that.
    """
    origin = _PUSHED if cold and options.centring == "projected" else _WARM
    return _centre(chunk, point, x, mu, options, np.full(len(mu), origin), 0)


def _centre(
    chunk: Chunk, point: Point, x: Array, mu: Array, options: PrimalOptions, origin: np.ndarray, first: int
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
                chunk.select(chosen), point.select(chosen), x, mu[index], options, origin[index], step
            )
            point = point.updated(chosen, rest.at.point).select(np.arange(chunk.count))
            return Centred(Linearisation(chunk, point, x), total + rest.steps, rest.failed)

        total += len(chosen)
        point, jammed = _step(at, x, mu, options, origin, unfinished, step + 1)
        if jammed.any():
            origin = origin + jammed
            if origin.max() > _LAST_TRY:
                return Centred(at, total, failed=True)
            if options.centring == "projected":  # where those steps fail, they leave nothing to build on
                origin = np.where(jammed, np.maximum(origin, _COLD), origin)
            point = _restarted(at, point, x, mu, np.flatnonzero(jammed), origin)
    return Centred(Linearisation(chunk, point, x), total, failed=True)


def _step(
    at: Linearisation,
    x: Array,
    mu: Array,
    options: PrimalOptions,
    origin: np.ndarray,
    moving: np.ndarray,
    count: int,
) -> tuple[Point, np.ndarray]:
    """The point after the `count`th step of the `moving` nodes, and a mask of those that have jammed."""
    descending = origin > _WARM
    direction, boundary = at.newton(mu, np.zeros_like(x), descending)
    blocked = moving & ~descending & ~(boundary > FULL_STEP)
    length = np.where(descending, np.minimum(1, _FRACTION * boundary), 1.0)
    jammed = (count % _PATIENCE == 0) & (origin < _COLD)
    if blocked.any() and options.centring == "damped":
        length = np.where(blocked, at.damped_length(direction, boundary, mu), length)
    point = at.point.moved(length * moving, direction)
    if options.centring == "projected":
        point = kept_inside(at.chunk, point, blocked, mu)
        jammed |= blocked & ((count >= _PROJECTED_PATIENCE) | np.isnan(boundary))
    jammed |= ~(length > np.where(descending, _SHORT_DESCENDING, _SHORT))
    return point, moving & jammed


def _restarted(
    at: Linearisation, point: Point, x: Array, mu: Array, chosen: np.ndarray, origin: np.ndarray
) -> Point:
    """Push the chosen nodes' s and z back into their cones, or start them cold."""
    form = at.chunk.form
    distance = 10 * np.maximum(at.infeasibility, np.sqrt(mu))
    push = by_block(distance) * form.cones.identity
    pushed = Point(at.point.y, at.point.s + push, at.point.z.copy())
    pushed.z[:, form.equalities :] += push
    lost = chosen[(origin[chosen] >= _COLD) | ~np.isfinite(distance[chosen])]
    point = point.updated(chosen, pushed.select(chosen))
    if len(lost):
        boldness = 100.0 ** (origin - _COLD).clip(0)
        point = point.updated(lost, cold_start(at.chunk, x, mu, boldness).select(lost))
    return point
