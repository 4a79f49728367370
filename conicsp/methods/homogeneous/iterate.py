"""The embedding's iterate, and Mehrotra's predictor-corrector step from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Direction, NodeSystem, RightHandSide
from conicsp.kkt.tree import Tree
from conicsp.lanes import Array
from conicsp.methods.homogeneous.newton import NewtonSystem, Step
from conicsp.methods.quality import NodeResiduals, Quality

_FRACTION = 0.99  # of the step to the boundary
_INEXACTNESS = 0.05  # of the residuals, that a step may fail to remove
_SHORT_STEP, _EXTRA_LENGTH, _CORRECTORS = (
    0.7,
    0.35,
    2,
)  # when to try Gondzio's correctors, for what, how often
_SPREAD = 30  # of the products s ∘ z around their target, which those correctors leave alone


@dataclass(frozen=True)
class CentralPath:
    """The path s ∘ z = μ w e, τκ = μ w_τ, where w = π^-exponent in a node reached with probability π.

    With w = 1, smooth problems take the fewest iterations, but sharply kinked ones take ever more as
    scenarios are added. w = 1/π is what a general solver does on the extensive form, and costs half as
    many again on smooth ones. So the exponent starts in between, and rises when steps are short.
    """

    exponent: float
    weights: list[Array]
    of_tau: float
    degree: float  # E[sᵀz] + τκ on the path, over μ

    @classmethod
    def of(cls, tree: Tree, exponent: float = 0.4) -> "CentralPath":
        weights = [np.where(c.reach > 0, c.reach, c.reach[c.count - 1]) ** -exponent for c in tree.chunks]
        pairs = [(c.reach.sum(), c.reach @ w) for c, w in zip(tree.chunks, weights, strict=True)]
        degrees = [
            chunk.form.cones.degree * np.array(pair) for chunk, pair in zip(tree.chunks, pairs, strict=True)
        ]
        plain, weighted = tree.sum(degrees) + 1
        return cls(exponent, [w * (plain / weighted) for w in weights], plain / weighted, plain)

    def after(self, tree: Tree, length: float) -> "CentralPath":
        return self.of(tree, min(1, self.exponent + 0.1)) if length < 0.6 and self.exponent < 1 else self


@dataclass(frozen=True)
class Iterate:
    """A point of the embedding, divided by its τ."""

    points: list[Point]
    kappa: float
    residuals: list[NodeResiduals]
    quality: Quality

    @property
    def gap(self) -> float:
        return self.quality.complementarity + self.kappa


@dataclass(frozen=True)
class Move:
    points: list[Point]
    kappa: float
    length: float
    error: float  # of the linear solve, over its allowance


def predictor_corrector(tree: Tree, path: CentralPath, here: Iterate, tol: float, strength: float) -> Move:
    quality = here.quality
    system = NewtonSystem(tree, here.points, here.residuals, here.gap, strength, quality.balance)
    search = _Search(tree, path, here, system)
    best = search.corrected(search.predicted())
    for _ in range(_CORRECTORS):
        if not best.longest < _SHORT_STEP or not (trial := search.recentred(best)).longest > best.longest:
            break
        best, gain = trial, trial.longest - best.longest
        if gain < 0.1 * _EXTRA_LENGTH:
            break

    step, error = system.refined(
        best.step,
        _INEXACTNESS * max(quality.dual_norm, 0.01 * tol * quality.dual_floor),
        _INEXACTNESS * max(quality.primal_norm, 0.01 * tol * quality.primal_floor),
    )
    if step is not best.step:
        best = search.candidate(step, best.eta, best.tau_kappa)
    length = float(np.minimum(1, _FRACTION * best.longest))
    scaled = length / (1 + length * best.t)  # the step that lands on τ = 1 again
    points = tree.map(lambda _, point, d: point.moved(scaled, d), here.points, step.directions)
    return Move(points, here.kappa + scaled * best.d_kappa, length, error)


@dataclass(frozen=True)
class _Candidate:
    """The direction t · iterate + step, which removes the share η of the residuals."""

    step: Step
    eta: float
    tau_kappa: float  # what it aims to make of τκ
    t: float
    d_kappa: float
    longest: float  # step to the boundary, as far as it matters: just over 1 at most


class _Search:
    def __init__(self, tree: Tree, path: CentralPath, here: Iterate, system: NewtonSystem) -> None:
        self.tree, self.path, self.here, self.system = tree, path, here, system
        self.mu = here.gap / path.degree

    def candidate(self, step: Step, eta: float, tau_kappa: float) -> _Candidate:
        t, kappa = step.a - eta, self.here.kappa
        d_kappa = tau_kappa - kappa * (1 + 2 * t)
        rate = self.system.boundary_rate(step, max(0.0, -d_kappa / kappa, _FRACTION + t)) - t
        return _Candidate(step, eta, tau_kappa, t, d_kappa, 1 / rate if rate > 0 else math.nan)

    def predicted(self) -> _Candidate:
        """Aim at μ = 0."""
        step = self.system.solve(self.here.gap, lambda node: RightHandSide(None, None, node.scaling.lam))
        return self.candidate(step, 1.0, 0.0)

    def corrected(self, affine: _Candidate) -> _Candidate:
        """Aim at σμ, with σ from how far the predictor got, and allow for its second-order term."""
        sigma = (1 - min(1, affine.longest)) ** 3
        eta, target = 1 - sigma, sigma * self.mu

        def centring(chunk: Chunk, node: NodeSystem, d: Direction, weight: Array) -> tuple[Array, float]:
            cones, lam = chunk.form.cones, node.scaling.lam
            along = affine.t * lam
            ds, dz = d.scaled_s + along, d.scaled_z + along
            rhs = node.scaling.divide(target * weight * cones.identity - cones.product(ds, dz))
            rhs += (2 * eta - 1) * lam
            return rhs, chunk.expectation(ds, dz)

        parts = self.tree.map(centring, self.system.nodes, affine.step.directions, self.path.weights)
        sides, second_order = zip(*parts, strict=True)
        of_tau = affine.t * (affine.d_kappa + affine.t * self.here.kappa)
        step = self._solve(eta * self.here.gap - self.tree.sum(second_order) - of_tau, sides)
        return self.candidate(step, eta, target * self.path.of_tau - of_tau)

    def recentred(self, short: _Candidate) -> _Candidate:
        """Gondzio's corrector (1996): pull in the products s ∘ z that a longer step would leave far out."""
        aim = min(1, short.longest + _EXTRA_LENGTH)

        def centring(chunk: Chunk, node: NodeSystem, d: Direction, weight: Array) -> tuple[Array, float]:
            cones, lam = chunk.form.cones, (1 + aim * short.t) * node.scaling.lam
            target = self.mu * (1 - aim * short.eta) * weight
            low, high = target / _SPREAD, target * _SPREAD
            products = cones.product(lam + aim * d.scaled_s, lam + aim * d.scaled_z)
            pull = cones.spectral(lambda v: np.maximum(np.clip(v, low, high) - v, -high) / aim, products)
            return node.scaling.divide(pull), float(cones.identity[:, 0] @ pull @ chunk.reach)

        parts = self.tree.map(centring, self.system.nodes, short.step.directions, self.path.weights)
        sides, traces = zip(*parts, strict=True)
        step = self.system.combined(short.step, 1.0, self._solve(self.tree.sum(traces), sides))
        return self.candidate(step, short.eta, short.tau_kappa)

    def _solve(self, gap_rhs: float, centring: Sequence[Array]) -> Step:
        return self.system.solve(gap_rhs, lambda _, side: RightHandSide(None, None, side), centring)
