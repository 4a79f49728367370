"""The first stage: its interior start (4.1) and its Newton step (2.18)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from conicsp.jit import ABSENT, WIDTH, in_every_lane
from conicsp.kkt.choice import choose_elimination
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Direction, NodeSystem
from conicsp.methods.primal.centring import Linearisation, centre, cold_start
from conicsp.methods.primal.recourse import Evaluation
from conicsp.options import PrimalOptions

_ONES = np.ones(WIDTH)
_PULL = 0.1  # towards the origin
_THIN = 1e7  # a multiplier at the analytic centre, which is the inverse of its slack
_FIRST_M = 100


def interior_start(root: Chunk) -> Point | None:
    """The analytic centre (4.1), pulled towards the origin: an unbounded set has no centre of its own.

    None if there is no interior to speak of.
    """
    form, mu, c = root.form.alone_with_Q(_PULL), _ONES, np.zeros_like(root.c)
    c[:, form.variables - form.artificial :] = _FIRST_M
    pulled = replace(root, form=form, elimination=choose_elimination(form, False), c=c)
    found = centre(pulled, cold_start(pulled, ABSENT, mu), ABSENT, mu, PrimalOptions(nu=0.1), cold=True)
    point = found.at.point
    return None if found.failed or abs(point.z[:, form.equalities :]).max(initial=0) > _THIN else point


class FirstStage:
    """η(μ, x) of (2.12), and its quadratic model, at one point."""

    def __init__(
        self, root: Chunk, point: Point, mu: float, recourse: Evaluation, options: PrimalOptions
    ) -> None:
        form = root.form
        if not options.first_stage_multiplier:
            # With z = μ ∇ ln det s, the NT scaling gives the barrier's own Hessian μ P(s⁻¹) of (2.17).
            z = np.hstack([point.z[:, : form.equalities], mu * form.cones.barrier_multiplier(point.s)])
            point = replace(point, z=z)
        self.point, self.mu, self.recourse = point, mu, recourse
        self._at = at = Linearisation(root, point, ABSENT)

        own_cost = float((root.c + at.Qy / 2)[0, :, 0] @ point.y[0, :, 0])
        own_penalty = float(root.c[0, -1, 0] * point.y[0, -1, 0]) if form.artificial else 0.0
        self.penalty = own_penalty + recourse.penalty  # the artificial variables' expected cost
        self.objective = own_cost - own_penalty + recourse.cost
        self.eta = own_cost + float(at.barrier(mu)[0]) + recourse.value

    @cached_property
    def _system(self) -> NodeSystem:
        return NodeSystem(self._at.chunk, self._at.scaling, in_every_lane(self.recourse.hessian))

    @cached_property
    def newton(self) -> Direction:
        return self.direction(self.mu)

    @cached_property
    def delta(self) -> float:
        return float(np.sqrt(abs(self._curvature(self.newton)) / self.mu))

    def direction(self, mu: float) -> Direction:
        """The solution of (2.19). For a lower μ, it also follows the tangent of the central path."""
        gradient = self.recourse.gradient + (mu - self.mu) * self.recourse.drift
        condensed, _ = self._system.condense(self._at.towards(_ONES, mu), in_every_lane(-gradient))
        return self._system.expand(condensed, ABSENT)

    def _curvature(self, direction: Direction) -> float:
        """Δxᵀ ∇²η Δx."""
        root, dx = self._at.chunk, direction.y
        used = dx[0, root.form.handed_down, 0]
        i, j = np.tril_indices(len(used))
        recourse = self.recourse.hessian @ (used[i] * used[j] * np.where(i == j, 1, 2))
        return float(
            recourse
            + root.form.Q.times(root.values, dx)[0, :, 0] @ dx[0, :, 0]
            + np.sum(direction.scaled_s[0, :, 0] ** 2)
        )

    def slope(self, direction: Direction) -> float:
        """∇ηᵀ Δx, by (2.16)."""
        at, dx = self._at, direction.y[0, :, 0]
        barrier = (at.centring(_ONES) * at.scaling.apply(direction.s))[0, :, 0].sum()
        own = (at.chunk.c + at.Qy)[0, :, 0] @ dx
        own += at.chunk.damping * at.chunk.form.cones.identity[:, 0] @ direction.s[0, :, 0]
        return float(own + self.recourse.gradient @ dx[at.chunk.form.handed_down] - self.mu * barrier)

    def max_steps(self, direction: Direction) -> tuple[float, float]:
        """To the boundary, for the slack and for the multiplier."""
        cones, lam = self._at.chunk.form.cones, self._at.scaling.lam
        s, z = (cones.inverse_step(lam, scaled)[0] for scaled in (direction.scaled_s, direction.scaled_z))
        return float(1 / abs(s)), float(1 / abs(z))
