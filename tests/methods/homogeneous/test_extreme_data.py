"""Models whose largest numbers say nothing about their solution, each with its value worked out on paper."""

import numpy as np
import pytest

import conicsp as cs
from tests.optimality import assert_optimal, assert_unbounded
from tests.random_problems import random_problem

ONE_ROW = [cs.Nonnegative(1)]


def assert_value(stages, value, constant=0.0, rel=2e-7):
    result = cs.solve(cs.Problem(stages, constant=constant))
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(value, rel=rel, abs=0)


def newsboy(demands, probability):
    sell = cs.Stage(
        c=[-5, -1],
        W=[[1, 1], [1, 0]],
        T=[[-1], [0]],
        h=[[0, demand] for demand in demands],
        cones=[cs.Zero(1), cs.Nonnegative(1)],
        lower=0,
        probability=probability,
    )
    return [cs.Stage(c=[2], lower=0), sell]


@pytest.mark.parametrize("M", [1e7, 1e9, 1e12])
def test_penalties_may_be_most_of_the_costs(M):
    shortfall = cs.Stage([M, M], [[-1, -1]], [[-1], [-2]], ONE_ROW, T=[[-1]], lower=0)
    assert_value([cs.Stage([2], lower=0), shortfall], 4)
    assert_value([cs.Stage([2, M, M], [[1, 1, -1]], [3], [cs.Zero(1)], lower=0)], 6)


@pytest.mark.parametrize("U", [1e6, 1e8, 1e10, 1e20, 1e30])
def test_stand_ins_may_be_the_only_limits(U):
    assert_value([cs.Stage([-1, -1], Q=[[2, 1], [1, 2]], lower=0, upper=U)], -1 / 3)


@pytest.mark.parametrize("U", [1e10, 1e30])
def test_a_cone_with_stand_ins_has_its_apex_as_optimum(U):
    assert_value([cs.Stage([1, 2], [[1, -1]], [0], ONE_ROW, lower=0, upper=U)], 5, constant=5)


@pytest.mark.parametrize("U", [1e9, 1e12, 1e20])
def test_a_huge_bound_may_be_the_one_that_binds(U):
    assert_value([cs.Stage([-1, 1], [[1, -1]], [0], ONE_ROW, lower=0, upper=[U, np.inf])], 3, constant=3)
    assert_value([cs.Stage([-1, -2], [[1, -1]], [0], ONE_ROW, lower=0, upper=U)], -3 * U)


@pytest.mark.parametrize("U", [1e7, 1e12, 1e30])
def test_stand_ins_may_fill_most_scenarios(U):
    assert_value(newsboy([U, U, 1], [0.1, 0.1, 0.8]), -3)
    assert_value(newsboy(np.tile([U, 100], 100), np.tile([0.002, 0.008], 100)), -300)


def test_a_row_may_be_faint_in_one_scenario():
    at_least = cs.Stage([0], [[0]], [[-1], [-2e-9]], ONE_ROW, T=[[[-1]], [[-1e-9]]], lower=0, upper=1)
    assert_value([cs.Stage([1], lower=0), at_least], 2)
    at_most = cs.Stage([-1], [[[1]], [[1e-9]]], [1], ONE_ROW, lower=0)
    assert_value([cs.Stage([1], lower=0), at_most], -0.5 - 0.5e9)


def test_faint_curvature_still_bounds_the_problem():
    assert_value([cs.Stage([-1, -1], [[1, -1]], [1], ONE_ROW, Q=np.diag([1, 1e-9]))], -0.5 - 0.5e9)


def test_penalties_do_not_hide_a_ray():
    stage = cs.Stage([1e9, 1e9, -1], [[-1, -1, -1], [-1, -1, 0]], [-1, -1], [cs.Nonnegative(2)], lower=0)
    assert cs.solve(cs.Problem([stage])).status == "unbounded"


def test_a_rare_scenario_can_be_unbounded():
    problem = cs.Problem(
        [cs.Stage([1], lower=1), cs.Stage([[1], [-1]], lower=0, probability=[1 - 1e-10, 1e-10])]
    )
    assert_unbounded(problem, cs.solve(problem))


def test_a_constant_may_cancel_most_of_the_objective():
    assert_value(newsboy([100, 50], [0.25, 0.75]), 2.0**-14, constant=150 + 2.0**-14, rel=1e-5)


@pytest.mark.parametrize("rare", [1e-9, 1e-13])
def test_a_rare_scenario_has_its_own_conditional_duals(rare):
    second = cs.Stage([2], [[-1]], [[-1], [-1.5]], ONE_ROW, probability=[1 - rare, rare])
    result = cs.solve(cs.Problem([cs.Stage([1], lower=0), second]))
    assert result.duals[1].ravel() == pytest.approx([2, 2], rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_scenario_may_bind_through_dense_rows(seed):
    planted = random_problem(seed, stages=2, verdict="optimal", quadratic=False)
    leaves = planted.stages[-1]
    leaves["probability"][1:] += (leaves["probability"][0] - 1e-13) / max(len(leaves["probability"]) - 1, 1)
    leaves["probability"][0] = 1e-13 if len(leaves["probability"]) > 1 else 1
    problem = planted.problem()
    result = cs.solve(problem)
    if result.status == "unbounded":  # the other scenarios' costs no longer hold x
        assert_unbounded(problem, result)
    else:
        assert_optimal(problem, result)
