"""A random multistage conic program on a scenario tree."""

from collections.abc import Sequence

import numpy as np

import conicsp as cs

VARIABLES = 7


def conic_tree(branching: Sequence[int], seed: int = 0) -> cs.Problem:
    """A problem of `len(branching) + 1` stages, where each node of stage t has `branching[t]` children.

    Every node has all four cones and a positive definite quadratic cost, which bounds the problem. Its
    right-hand side is built around a planted decision whose slack is the cones' identity, which makes
    the problem strictly feasible. Costs, right-hand sides and probabilities differ between the nodes of
    a stage; the matrices are shared.
    """
    rng = np.random.default_rng(seed)
    identity = np.concatenate([[0], [1, 1, 1], [1, 0, 0, 0], cs.svec(np.eye(3))])
    stages: list[cs.Stage] = []
    planted = np.zeros((1, 0))  # the root has a parent without variables
    for children in (1, *branching):
        parent = np.repeat(np.arange(len(planted)), children)
        odds = rng.uniform(0.2, 1, (len(planted), children))
        x = planted[parent]
        planted = rng.standard_normal((len(parent), VARIABLES))
        W = rng.standard_normal((len(identity), VARIABLES))
        T = 0.5 * rng.standard_normal((len(identity), x.shape[1]))
        factor = rng.standard_normal((VARIABLES, 3))
        stage = cs.Stage(
            c=rng.standard_normal(planted.shape),
            Q=0.1 * (factor @ factor.T + np.eye(VARIABLES)),
            W=W,
            T=T if stages else None,
            h=planted @ W.T + x @ T.T + identity,
            cones=[cs.Zero(1), cs.Nonnegative(3), cs.SecondOrder(4), cs.PSD(3)],
            probability=(odds / odds.sum(axis=1, keepdims=True)).ravel() if stages else None,
            parent=parent if stages else None,
        )
        stages.append(stage)
    return cs.Problem(stages)
