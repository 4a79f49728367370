"""Models that lack what the primal method needs: weight in every scenario, recourse, or an objective."""

import numpy as np
import pytest

import conicsp as cs
from tests.methods.homogeneous.transformations import CONE_KINDS, planted_problem
from tests.optimality import assert_infeasible, assert_optimal


def capacity(demand, probability, most=np.inf):
    """Build at 1 for each unit, then serve all the demand at 2."""
    build = cs.Stage(c=[1], lower=0, upper=most)
    serve = cs.Stage(
        c=[2],
        W=[[1], [-1]],
        T=[[-1], [0]],
        h=[[0, -amount] for amount in demand],
        cones=[cs.Nonnegative(2)],
        probability=probability,
    )
    return cs.Problem([build, serve])


def assert_finite(result):
    assert all(np.isfinite(part).all() for part in (*result.y, *result.duals, *result.reduced_costs))


@pytest.mark.parametrize("rare", [0, 1e-13])
@pytest.mark.parametrize(("rare_demand", "built"), [(7, 7), (1, 3)], ids=["binding", "slack"])
def test_a_rare_scenario_constrains_the_decision(rare, rare_demand, built):
    problem = capacity([2, rare_demand, 3], [0.5, rare, 0.5 - rare])
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    assert_finite(result)
    assert result.x == pytest.approx([built], rel=1e-7)
    assert result.objective == pytest.approx(built + 5, rel=1e-7)


@pytest.mark.parametrize("rare", [0, 1e-13])
def test_a_rare_scenario_can_make_the_problem_infeasible(rare):
    problem = capacity([2, 7, 3], [0.5, rare, 0.5 - rare], most=5)
    assert_infeasible(problem, cs.solve(problem, method="homogeneous"))


@pytest.mark.parametrize("rare", [0, 1e-13])
def test_the_children_of_a_rare_node_constrain_the_root(rare):
    carry = {"c": [0], "W": [[1]], "T": [[-1]], "h": [0], "cones": [cs.Zero(1)]}
    cover = cs.Stage(
        c=[1],
        W=[[0]],
        T=[[-1]],
        h=[[-1], [-2], [-3], [-9]],
        cones=[cs.Nonnegative(1)],
        lower=0,
        parent=[0, 0, 1, 1],
    )
    problem = cs.Problem([cs.Stage(c=[1]), cs.Stage(**carry, probability=[1 - rare, rare]), cover])
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    assert_finite(result)
    assert result.x == pytest.approx([9], rel=1e-7)


@pytest.mark.parametrize("rare", [0, 1e-13])
@pytest.mark.parametrize("kind", CONE_KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_a_rare_copy_of_a_scenario_changes_nothing(rare, kind, seed):
    planted = planted_problem(kind, seed)
    leaves = planted.stages[-1]
    for name in leaves.keys() - {"cones"}:
        leaves[name] = np.concatenate([leaves[name], leaves[name][:1]])
    leaves["probability"][-1] = rare
    problem = planted.problem()
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    assert_finite(result)
    assert result.objective == pytest.approx(planted.objective, rel=1e-7)


def test_linear_recourse_that_is_not_relatively_complete():
    demand = np.random.default_rng(0).uniform(1, 9, 50)
    problem = capacity(demand, None)
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(demand.max() + 2 * demand.mean(), rel=1e-7)


def test_conic_recourse_that_is_not_relatively_complete():
    # y must be within 1 of x and equal to the scenario's point, so x stays in a lens.
    reach = cs.Stage(
        c=[0, 0],
        W=[[1, 0], [0, 1], [0, 0], [1, 0], [0, 1]],
        T=[[0, 0], [0, 0], [0, 0], [-1, 0], [0, -1]],
        h=[[-0.6, 0, 1, 0, 0], [0.6, 0, 1, 0, 0]],
        cones=[cs.Zero(2), cs.SecondOrder(3)],
    )
    problem = cs.Problem([cs.Stage(c=[0, 1]), reach], sense="max")
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(0.8, rel=1e-7)


@pytest.mark.parametrize("kind", CONE_KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_a_zero_objective(kind, seed):
    planted = planted_problem(kind, seed, quadratic=False)
    for stage in planted.stages:
        stage["c"] = np.zeros_like(stage["c"])
    problem = planted.problem()
    result = cs.solve(problem, method="homogeneous")
    assert_optimal(problem, result)
    assert result.objective == 0
