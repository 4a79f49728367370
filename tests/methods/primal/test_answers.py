"""What the primal method answers, with default options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import conicsp as cs
import problems
from conicsp.jit import WIDTH
from conicsp.parallel.pool import Pool
from tests.methods.primal.examples import FIELDS, mixed, newsboy, solved
from tests.optimality import assert_optimal
from tests.random_problems import random_problem


def assert_cvxpy_agrees(problem, result):
    pytest.importorskip("cvxpy")
    verification = cs.verify(problem, result)
    assert verification.agrees, verification


@pytest.mark.parametrize(("sense", "constant", "objective"), [("min", 0, -175), ("max", 1000, 1175)])
def test_the_newsboy(sense, constant, objective):
    result = solved(newsboy(probability=(0.375, 0.625), sense=sense, constant=constant))
    assert result.method == "primal"
    assert result.objective == pytest.approx(objective, rel=1e-8)
    assert_allclose(result.x, [100], atol=1e-3)
    assert_allclose(result.y[1], [[100, 0], [50, 50]], atol=1e-3)
    assert_allclose(result.duals[1], [[11 / 3, 4 / 3], [1, 4]], atol=1e-3)
    assert_allclose(result.reduced_costs[1], [[0, 8 / 3], [0, 0]], atol=1e-3)


@pytest.mark.parametrize("name", ["MCR1", "MCR2", "MCL1", "MCH1", "MCRS1", "MCRF1"])
def test_small_families(name):
    problem = problems.random_conic(name, 20)
    result = solved(problem)
    assert result.iterations <= 60
    assert_cvxpy_agrees(problem, result)


@pytest.mark.parametrize("tau", [0.05, 0.25])
def test_markowitz(tau):
    problem = problems.markowitz(20, 30, tau)
    result = solved(problem)
    assert result.iterations <= 60
    assert_cvxpy_agrees(problem, result)


@pytest.mark.parametrize("varying", [(), *((name,) for name in FIELDS)], ids=str)
def test_any_one_field_may_vary(varying):
    assert solved(mixed(5, varying)).y[1].shape == (5, 4)


@pytest.mark.parametrize("scenarios", [1, WIDTH - 1, WIDTH, WIDTH + 1])
def test_scenarios_need_not_fill_the_lanes(scenarios):
    assert solved(mixed(scenarios)).duals[1].shape == (scenarios, 9)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_every_field_varying_with_a_constant(sense):
    problem = mixed(13, sense=sense, constant=-2.5)
    assert_cvxpy_agrees(problem, solved(problem))


def test_a_scenario_of_probability_zero_costs_nothing():
    assert solved(newsboy((100, 50, 1), (0.25, 0.75, 0))).objective == pytest.approx(-150)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_digits_do_not_depend_on_the_units(unit):
    assert solved(newsboy((100 * unit, 50 * unit))).objective / unit == pytest.approx(-150, rel=1e-8)


def at_least(h, T, c=1, **bounds):
    """The stage min cy with y ≥ h + Tx."""
    return cs.Stage([c], [[-1]], -np.array(h)[:, None], [cs.Nonnegative(1)], T=[T], **bounds)


DEGENERATE = {
    "fixed variable": (
        cs.Stage([1, 1], lower=[1, 0], upper=[1, 3]),
        at_least([3, 2], [-1, -1], 2, lower=0),
        3,
    ),
    "no inequalities": (
        cs.Stage([0], Q=[[1]]),
        cs.Stage([0], [[1]], [[1], [3]], [cs.Zero(1)], T=[[1]], Q=[[1]]),
        1.5,
    ),
    "no rows": (cs.Stage([1], lower=1), cs.Stage([[1], [2]], lower=1), 2.5),
    "no costs": (cs.Stage([0], lower=0, upper=1), at_least([1, 2], [1], 0), 0),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_shapes(name):
    *stages, objective = DEGENERATE[name]
    assert solved(cs.Problem(stages)).objective == pytest.approx(objective, abs=1e-7)


UNSOLVABLE = {
    "infeasible first stage": (cs.Stage([1], [[1]], [-1], [cs.Nonnegative(1)], lower=0), at_least([0], [1])),
    "infeasible scenario": (cs.Stage([1], lower=0, upper=1), at_least([5, 0], [-1], lower=0, upper=1)),
    "unbounded first stage": (cs.Stage([-2], lower=0), at_least([1, 2], [-1], lower=0)),
    "unbounded scenario": (cs.Stage([1], lower=0, upper=1), cs.Stage([[-1], [1]], lower=0)),
}


@pytest.mark.parametrize("name", UNSOLVABLE)
def test_a_problem_without_an_optimum_is_not_called_optimal(name):
    result = cs.solve(cs.Problem(UNSOLVABLE[name]), method="primal")
    assert result.status == "inaccurate" and name.split()[0] in result.message
    assert result.iterations <= 100
    assert not max(result.residuals.primal, result.residuals.dual, result.residuals.gap) <= 1e-8


HARD = {
    "first stage without interior": cs.Problem(
        [cs.Stage([1, 1], [[1, 1]], [0], [cs.Nonnegative(1)], lower=0), at_least([1, 2], [-1, 0])]
    ),
    "scenarios without interior": cs.Problem(
        [
            cs.Stage([1], lower=0, upper=1),
            cs.Stage([2], [[1], [-1]], [[1, -1], [2, -2]], [cs.Nonnegative(2)], T=[[1], [-1]]),
        ]
    ),
    "incomplete recourse": cs.Problem(
        [cs.Stage([1], lower=0), cs.Stage([1], [[1]], [[-1], [-2]], [cs.Zero(1)], T=[[-1]], lower=0)]
    ),
    "cvar": problems.cvar(3, 30),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_problem_is_solved(name):
    assert_optimal(HARD[name], cs.solve(HARD[name], method="primal"))


@pytest.mark.parametrize("seed", range(16))
def test_a_planted_optimum_is_found(seed):
    """Most of these have no interior, and some have rays that cost nothing."""
    planted = random_problem(seed, stages=2, verdict="optimal")
    assert solved(planted.problem()).objective == pytest.approx(planted.objective, rel=2e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_infeasible_problem_is_not_called_optimal(seed):
    problem = random_problem(seed, stages=2, verdict="infeasible").problem()
    result = cs.solve(problem, options=cs.PrimalOptions(max_iterations=40))
    assert result.status in ("inaccurate", "iteration_limit") and result.message


def test_one_thread_and_two_give_the_same_bits(monkeypatch):
    chunks, original = [], Pool.map

    def counting(pool, function, *columns):
        chunks.append(len(columns[0]))
        return original(pool, function, *columns)

    monkeypatch.setattr(Pool, "map", counting)
    problem = problems.random_conic("MCR3", 300)
    one, two = (cs.solve(problem, method="primal", adaptive=True, threads=n) for n in (1, 2))
    assert max(chunks) >= 3, "with two chunks, the order of a sum would not matter"
    assert one.status == "optimal"
    assert [record.eta for record in one.history] == [record.eta for record in two.history]
    for name in "y", "duals", "reduced_costs":
        for first, second in zip(getattr(one, name), getattr(two, name), strict=True):
            assert_array_equal(first, second)


def test_a_first_stage_with_many_small_weights_gets_an_interior_start():
    result = cs.solve(problems.cvar(50, 16), options=cs.PrimalOptions(max_iterations=1))
    assert result.status == "iteration_limit"
    assert (result.x[:50] > 0).all()
    assert result.x[:50].sum() == pytest.approx(1)


def test_an_infeasible_problem_is_not_blamed_on_kinks():
    second = cs.Stage([1], [[-1]], [[-5], [0]], [cs.Nonnegative(1)], T=[[-1]], lower=0, upper=1)
    result = cs.solve(cs.Problem([cs.Stage([1], lower=0, upper=1), second]), method="primal")
    assert result.status == "inaccurate"
    assert "infeasible" in result.message


def test_the_preprocessing_survives_a_start_that_no_mu_is_near():
    options = cs.PrimalOptions(preprocessing_scenarios=10, max_iterations=1)
    result = cs.solve(problems.random_conic("MCH5", 10, seed=1), options=options)
    assert result.preprocessing.iterations > 0
    assert result.history[0].delta < 5


def test_rounding_in_the_last_gradient_does_not_end_the_solve():
    problem = problems.random_conic("MCH1", 100, 2)
    assert_optimal(problem, cs.solve(problem, method="primal"))
