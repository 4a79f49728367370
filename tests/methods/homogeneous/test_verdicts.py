"""Every verdict is the right one, and every ray passes the independent check."""

import numpy as np
import pytest

import conicsp as cs
from problems import guaranteed_return
from tests.optimality import assert_infeasible, assert_optimal, assert_unbounded
from tests.random_problems import random_problem

CHECKS = {"optimal": assert_optimal, "infeasible": assert_infeasible, "unbounded": assert_unbounded}


def solve_and_check(problem, verdict):
    result = cs.solve(problem, method="homogeneous")
    CHECKS[verdict](problem, result)
    return result


@pytest.mark.parametrize("seed", range(48))
def test_planted_verdicts(seed):
    planted = random_problem(seed)
    result = solve_and_check(planted.problem(), planted.verdict)
    assert result.objective == pytest.approx(planted.objective, rel=1e-7)


def test_zhangs_portfolio():
    result = solve_and_check(guaranteed_return(1.0), "optimal")
    assert result.x == pytest.approx([0.660131, 0.339869], abs=1e-6)
    assert result.objective == pytest.approx(1.0503, abs=5e-5)


def test_zhangs_guarantee_above_the_riskless_return():
    result = solve_and_check(guaranteed_return(1.05), "infeasible")
    assert result.objective == -np.inf
    assert all(np.isnan(y).all() for y in result.y)


def guarantee(excess):
    return guaranteed_return(1.0404 * (1 + excess))


def two_balls(excess):
    """x is within 1 of each scenario's point, and the points are 2(1 + excess) apart."""
    offset = (1 + excess) * np.array([0.6, 0.8])
    near = cs.Stage(
        c=[1],
        W=[[-1], [0], [0]],
        T=[[0, 0], [1, 0], [0, 1]],
        h=[[0, *(3 + offset)], [0, *(3 - offset)]],
        cones=[cs.SecondOrder(3)],
        upper=1,
    )
    return cs.Problem([cs.Stage(c=[1, 2]), near])


def eigenvalue_floor(excess):
    """x is below every eigenvalue of each scenario's matrix, and above (1 + excess) times the least."""
    factors = np.random.default_rng(0).standard_normal((5, 3, 6))
    matrices = factors @ factors.transpose(0, 2, 1)
    identity = cs.svec(np.eye(3))[:, None]
    below = cs.Stage(c=[1], W=identity, T=identity, h=cs.svec(matrices), cones=[cs.PSD(3)], lower=0)
    return cs.Problem([cs.Stage(c=[-1], lower=(1 + excess) * np.linalg.eigvalsh(matrices).min()), below])


@pytest.mark.parametrize("distance", [1e-1, 1e-2, 1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize(("side", "verdict"), [(-1, "optimal"), (1, "infeasible")])
@pytest.mark.parametrize("model", [guarantee, two_balls, eigenvalue_floor])
def test_each_side_of_the_boundary_of_feasibility(model, side, verdict, distance):
    assert solve_and_check(model(side * distance), verdict).status == verdict


@pytest.mark.parametrize("gain", [1e-3, 1, 1e6])
def test_an_improving_ray_does_not_hide_infeasibility(gain):
    clash = cs.Stage(
        c=[0], W=[[1], [-1]], T=np.zeros((2, 1)), h=[[1, 0], [1, -1.01]], cones=[cs.Nonnegative(2)]
    )
    result = solve_and_check(cs.Problem([cs.Stage(c=[-gain], lower=0), clash]), "infeasible")
    assert result.objective == np.inf


@pytest.mark.parametrize("seed", range(6))
def test_a_planted_ray_does_not_hide_infeasibility(seed):
    planted = random_problem(seed, verdict="unbounded")
    parent = np.arange(len(planted.stages[-1]["c"]))
    clash = {"c": [0], "W": [[1]], "h": [-1], "cones": [cs.Nonnegative(1)], "lower": 0, "parent": parent}
    planted.stages.append(clash)
    assert solve_and_check(planted.problem(), "infeasible").status == "infeasible"


@pytest.mark.parametrize(
    "stages",
    [
        [cs.Stage(c=[1, 1], lower=[0, 2], upper=[1, 1])],
        [cs.Stage(c=[1], lower=0), cs.Stage(c=[1], lower=[[0], [2], [0]], upper=1)],
    ],
    ids=["first stage", "one scenario"],
)
def test_a_lower_bound_above_the_upper(stages):
    # The two multipliers cancel in the reduced cost, so this ray cannot be checked from the result.
    result = cs.solve(cs.Problem(stages), method="homogeneous")
    assert (result.status, result.objective) == ("infeasible", np.inf)


@pytest.mark.parametrize(("sense", "objective"), [("min", -np.inf), ("max", np.inf)])
def test_a_free_variable_with_only_a_cost(sense, objective):
    problem = cs.Problem([cs.Stage(c=[0], lower=0, upper=1), cs.Stage(c=[[1], [0]])], sense=sense)
    assert solve_and_check(problem, "unbounded").objective == objective
