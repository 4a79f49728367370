"""Small two-stage problems for the primal method's tests."""

from itertools import groupby

import numpy as np

import conicsp as cs
from tests.optimality import assert_optimal

FIELDS = ("c", "W", "T", "h", "Q", "lower", "upper")


def run(problem, *, adaptive=False, tol=1e-8, **settings):
    options = cs.PrimalOptions(**settings)
    return cs.solve(problem, method="primal", adaptive=adaptive, tol=tol, options=options)


def solved(problem, **settings):
    """The result, once the independent check has passed it."""
    result = run(problem, **settings)
    assert_optimal(problem, result)
    return result


def by_outer(result):
    """The history, as a list of records for each outer iteration."""
    return [list(records) for _, records in groupby(result.history, lambda record: record.outer)]


def newsboy(demand=(100, 50), probability=(0.25, 0.75), *, sense="min", constant=0.0):
    """Buy at 2, sell up to the demand at 5, return the rest at 1. By default -150, for x from 50 to 100."""
    sign = 1 if sense == "min" else -1
    buy = cs.Stage(c=[2 * sign], lower=0)
    sell = cs.Stage(
        c=[-5 * sign, -sign],
        W=[[1, 1], [1, 0]],
        T=[[-1], [0]],
        h=[[0, d] for d in demand],
        cones=[cs.Zero(1), cs.Nonnegative(1)],
        lower=0,
        probability=probability,
    )
    return cs.Problem([buy, sell], sense=sense, constant=constant)


def newsboy_cost(x, demand, probability):
    sold = np.minimum(x, demand)
    return 2 * x - np.dot(probability, 5 * sold + (x - sold))


def mixed_stages(scenarios, varying=FIELDS):
    """The keyword arguments of two stages with every kind of cone, strictly feasible at the origin."""
    rng = np.random.default_rng(0)

    def field(name, *shape):
        base = rng.uniform(-1, 1, shape)
        return base + 0.3 * rng.uniform(-1, 1, (scenarios, *shape)) if name in varying else base

    factor = rng.uniform(-1, 1, (3, 2))
    first = {
        "c": rng.uniform(-3, 3, 3),
        "Q": factor @ factor.T,
        "W": np.vstack([np.zeros(3), -np.eye(3)]),
        "h": np.array([2.0, 0, 0, 0]),
        "cones": [cs.SecondOrder(4)],
        "lower": np.array([-1, -np.inf, -np.inf]),
    }
    inside = np.concatenate([cs.svec(np.eye(2)), [0], [1, 0, 0], [1, 1]])
    factor, odds = field("Q", 4, 2), rng.uniform(0.1, 1, scenarios)
    second = {
        "c": 3 * field("c", 4),
        "Q": factor @ factor.swapaxes(-1, -2),
        "W": field("W", 9, 4),
        "T": 0.5 * field("T", 9, 3),
        "h": inside + 0.2 * field("h", 9),
        "cones": [cs.PSD(2), cs.Zero(1), cs.SecondOrder(3), cs.Nonnegative(2)],
        "lower": -3 + field("lower", 4),
        "upper": 3 + field("upper", 4),
        "probability": odds / odds.sum(),
    }
    return first, second


def mixed(scenarios, varying=FIELDS, *, sense="min", constant=0.0):
    stages = mixed_stages(scenarios, varying)
    return cs.Problem([cs.Stage(**stage) for stage in stages], sense=sense, constant=constant)
