"""The embedding's iterate, and Mehrotra's predictor-corrector step from it."""

from dataclasses import dataclass

import numpy as np

from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Direction, NodeSystem, RightHandSide
from conicsp.kkt.tree import Tree
from conicsp.lanes import Array
from conicsp.methods.homogeneous.newton import NewtonSystem, Step
from conicsp.methods.quality import NodeResiduals, Quality
import os

E = lambda k, v: type(v)(os.environ.get(k, v))

_FRACTION = E("FR", 0.99)  # of the step to the boundary
_INEXACTNESS = E("INEX", 0.05)  # of the residuals, that a step may fail to remove


@dataclass(frozen=True)
class CentralPath:
    """The path s ∘ z = μ w e, τκ = μ w_τ, where w = π^-½ in a node reached with probability π.

    With w = 1, smooth problems take the fewest iterations, but sharply kinked ones take ever more as
    scenarios are added. w = 1/π is what a general solver does on the extensive form, and costs half as
    many again on smooth ones. The square root is never far from the better of the two.
    """

    weights: list[Array]
    of_tau: float
    degree: float  # E[sᵀz] + τκ on the path, over μ

    @classmethod
    def of(cls, tree: Tree, exponent: float = E("EXP", 0.5)) -> "CentralPath":
        weights = [np.where(c.reach > 0, c.reach, c.reach[c.count - 1]) ** -exponent for c in tree.chunks]
        pairs = [(c.reach.sum(), c.reach @ w) for c, w in zip(tree.chunks, weights, strict=True)]
        degrees = [
            chunk.form.cones.degree * np.array(pair) for chunk, pair in zip(tree.chunks, pairs, strict=True)
        ]
        plain, weighted = tree.sum(degrees) + 1
        return cls([w * (plain / weighted) for w in weights], plain / weighted, plain)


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
    note: str = ""


def predictor_corrector(tree: Tree, path: CentralPath, here: Iterate, tol: float, strength: float) -> Move:
    system = NewtonSystem(tree, here.points, here.residuals, here.gap, strength, here.quality.balance)
    kappa, mu, quality = here.kappa, here.gap / path.degree, here.quality

    def longest(step: Step, t: float, d_kappa: float) -> float:
        rate = np.maximum(system.boundary_rate(step), -d_kappa / kappa) - t
        return float(1 / np.maximum(rate, 1e-10))

    # The predictor aims at μ = 0 and removes all of the residuals: η = 1.
    affine = system.solve(here.gap, lambda node: RightHandSide(None, None, node.scaling.lam))
    t_affine = affine.a - 1
    d_kappa = -kappa * (1 + 2 * t_affine)
    affine_length = min(1, longest(affine, t_affine, d_kappa))
    sigma = (1 - affine_length) ** 3
    eta = 1 - sigma

    def second_order(chunk: Chunk, node: NodeSystem, d: Direction) -> tuple[Array, float]:
        along = t_affine * node.scaling.lam
        ds, dz = d.scaled_s + along, d.scaled_z + along
        return chunk.form.cones.product(ds, dz), chunk.expectation(ds, dz)

    def corrector(node: NodeSystem, product: Array, weight: Array) -> RightHandSide:
        target = sigma * mu * weight * node.chunk.form.cones.identity - product
        return RightHandSide(None, None, node.scaling.divide(target) + (2 * eta - 1) * node.scaling.lam)

    products, traces = zip(*tree.map(second_order, system.nodes, affine.directions), strict=True)
    tau_product = t_affine * (d_kappa + t_affine * kappa)
    step = system.solve(eta * here.gap - tree.sum(traces) - tau_product, corrector, products, path.weights)
    step, error = system.refined(
        step,
        _INEXACTNESS * max(quality.dual_norm, 0.01 * tol * quality.dual_floor),
        _INEXACTNESS * max(quality.primal_norm, 0.01 * tol * quality.primal_floor),
    )
    t = step.a - eta
    d_kappa = sigma * mu * path.of_tau - tau_product - kappa * (1 + 2 * t)
    length = min(1, _FRACTION * longest(step, t, d_kappa))
    scaled = length / (1 + length * t)  # the step that lands on τ = 1 again
    points = tree.map(lambda _, point, d: point.moved(scaled, d), here.points, step.directions)
    return Move(
        points,
        kappa + scaled * d_kappa,
        length,
        error,
        f"aff {affine_length:.3f} t {t:.1e} ref {system.refinements} err {error:.1e} str {strength}",
    )
