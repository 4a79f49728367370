"""Variables that only carry a cost leave the problem, and every answer comes back whole."""

import numpy as np
import pytest

import conicsp as cs
from tests.optimality import assert_infeasible, assert_optimal, assert_unbounded
from tests.transforms.presolve.examples import presolved

pytestmark = pytest.mark.usefixtures("always_presolve")


def tree(seed, *, sense="min", cap=1.0, need=0.0, lower=-np.inf):
    """Variables 0 and 2 of the leaves are defined by rows 2 and 0. Variable 1 covers a demand."""
    rng, sign = np.random.default_rng(seed), 1 if sense == "min" else -1
    first = cs.Stage(sign * np.ones(2), lower=0, upper=1)
    second = cs.Stage(np.zeros((3, 2)), -np.eye(2), np.zeros(2), [cs.Nonnegative(2)], T=np.eye(2), upper=cap)
    W, T = np.array([[0, 0, 2], [0, -1, 0], [-0.5, 0, 0]]), rng.uniform(1, 2, (6, 3, 2)) * [[1], [-1], [0.1]]
    third = cs.Stage(
        sign * rng.uniform(1, 2, (6, 3)),
        W,
        rng.normal(size=(6, 3)) - [0, need, 0],
        [cs.Zero(1), cs.Nonnegative(1), cs.Zero(1)],
        T=T,
        lower=[lower, 0, -np.inf],
        upper=[np.inf, 5, np.inf],
        parent=[0, 1, 2, 0, 1, 2],
        probability=[0.3, 0.5, 1, 0.7, 0.5, 0],
    )
    return cs.Problem([first, second, third], sense=sense, constant=3)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_comes_back_with_its_multipliers(seed, sense):
    problem = tree(seed, sense=sense)
    last = presolved(problem)[0][-1]
    assert (last.variables, last.rows) == (1, 1)
    assert_optimal(problem, cs.solve(problem))


def test_both_rays_come_back():
    assert_infeasible(problem := tree(0, need=100), cs.solve(problem))
    assert_unbounded(problem := tree(0, cap=np.inf), result := cs.solve(problem))
    assert max(abs(part).max() for part in result.y) == pytest.approx(1)


def test_a_solver_goes_on_when_a_bound_keeps_a_variable_in():
    solver = cs.Solver(tree(0))
    for problem in tree(0), tree(1), tree(1, lower=-50), tree(0):
        assert_optimal(problem, solver.solve(problem))


def test_a_start_at_which_the_objective_and_the_rows_are_exactly_zero_still_moves():
    model = cs.Model()
    x = model.variable("x", upper=1)
    model.stage(2)
    last = model.stage(2)
    y = last.variable("y")
    last.subject_to(y <= 1 + last.data([2, 4, 6, 8]) * x)
    model.maximize(y + x)
    assert model.solve().objective == pytest.approx(7, rel=1e-8)
