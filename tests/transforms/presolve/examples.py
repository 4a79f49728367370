"""Sparse trees with small whole numbers, in which all rules find work, and all verdicts occur."""

import numpy as np

import conicsp as cs
from conicsp.parallel.ranks import Ranks
from conicsp.problem import drawn
from conicsp.problem.instance import Instance, sign_of
from conicsp.transforms.presolve import KeptReductions, Presolve
from experiments.forced_presolve import forced


def presolved(problem):
    """The stages that are left, and the reductions."""
    kept, given = KeptReductions(), Instance(drawn(problem), sign_of(problem), problem.constant)
    with forced():
        return Presolve(kept, Ranks(), print).apply(given).stages, kept.reductions


def sparse_tree(seed, branches=(2, 2)):
    """The rows hold at a point with many variables at their bounds, but for a few shifts of h."""
    rng = np.random.default_rng(seed)
    stages, nodes, x = [], 1, np.zeros((1, 0))
    for count in 1, *branches:
        parent = np.arange(nodes).repeat(count)
        nodes, n, equalities, inequalities = len(parent), *rng.integers([3, 1, 1], [9, 4, 4]).tolist()
        m = equalities + inequalities

        def numbers(choices, *shape, nodes=nodes):
            """A few of them differ between the nodes."""
            factors = np.where(rng.random(shape) < 0.15, rng.choice([0.5, 1, 3], (nodes, *shape)), 1)
            return rng.choice(choices, shape) * factors

        W = numbers([-2, -1, 1, 1], m, n) * (rng.random((m, n)) < 0.3)
        T = numbers([-1, 1], m, x.shape[1]) * (rng.random((m, x.shape[1])) < 0.1)
        if rng.random() < 0.4:  # a parallel row
            other, factor = rng.integers(m - 1), rng.choice([-2, -1, 1, 3])
            W[:, -1], T[:, -1] = factor * W[:, other], factor * T[:, other]
        y = numbers([0, 0, 1, 2], n)
        lower = np.minimum(y, numbers([0, 0, 0, 0, 1, -1, -np.inf], n))
        upper = np.maximum(y, numbers([0, 4, 4, np.inf, np.inf], n))
        h = (W @ y[..., None] + T @ x[parent][..., None])[..., 0]
        h[:, equalities:] += numbers([0, 0, 1, 9], inequalities)
        h -= 3 * (rng.random(m) < 0.03)
        tree = {"T": T, "parent": parent, "probability": rng.dirichlet([2] * count, len(x)).ravel()}
        cones = [cs.Zero(equalities), cs.Nonnegative(inequalities)]
        c = numbers([-1, 0, 0, 1, 2], n)
        stages.append(cs.Stage(c, W, h, cones, lower=lower, upper=upper, **(tree if stages else {})))
        x = y
    return cs.Problem(stages, sense=str(rng.choice(["min", "max"])), constant=1)
