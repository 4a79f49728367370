"""Models in awkward units. Each is homogeneous, so its optimum follows from the one in units of 1."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import logsumexp

import conicsp as cs
from conicsp.problem import stage_data
from conicsp.problem.editing import combined_rows
from conicsp.result import largest_error
from tests.optimality import assert_infeasible, optimality_errors

AGAIN = "starting again"


def portfolio(budget, seed, spent=True):
    rng, volatility = np.random.default_rng(seed), np.linspace(0.02, 0.3, 6)
    growth = np.exp(0.02 + 0.2 * volatility + volatility * rng.normal(size=(120, 6)))
    model = cs.Model()
    w = model.variable("w", 6, lower=0)
    if spent:
        model.subject_to(w.sum() == budget)
    return model, w, model.stage(len(growth)).data(growth) @ w, growth.mean(axis=1)


def log_floor(money, seed, excess=0.0):
    model, _, wealth, even = portfolio(money, seed)
    model.subject_to(cs.expectation(cs.log(wealth)) >= np.log(money * even).mean() + excess)
    model.minimize(cs.cvar(-wealth, 0.9))
    return model, money


def root_floor(money, seed):
    model, _, wealth, even = portfolio(money, seed)
    model.subject_to(cs.expectation(cs.sqrt(wealth)) >= np.sqrt(money * even).mean())
    model.minimize(cs.cvar(-wealth, 0.9))
    return model, money


def entropy_floor(money, seed):
    model, w, wealth, _ = portfolio(money, seed)
    model.subject_to(cs.entr(w).sum() >= money * (1.5 - np.log(money)))
    model.maximize(wealth)
    return model, money


def market_impact(money, seed):
    model, w, wealth, _ = portfolio(money, seed, spent=False)
    model.subject_to(w.sum() + 0.3 / money * cs.sum_squares(w) <= money)
    model.minimize(cs.cvar(-wealth, 0.8))
    return model, money


def worst_square(money, seed):
    model, _, wealth, _ = portfolio(money, seed)
    model.minimize(cs.worst_case(cs.square(wealth - 1.1 * money)))
    return model, money**2


def square_below_a_variable(money, seed):
    model, w, wealth, _ = portfolio(money, seed)
    bound = model.variable("bound")
    model.subject_to(cs.square(w[0]) <= bound, bound <= money * w[5])
    model.minimize(cs.cvar(-wealth, 0.9))
    return model, money


def advertising(money, seed):
    rng, model = np.random.default_rng(seed), cs.Model()
    spent, day = model.variable("spent", 3, lower=0), model.stage(40)
    sold = day.variable("sold", 3, lower=0)
    day.subject_to(sold <= day.data(rng.lognormal(0, 0.5, (40, 3))) + 0.3 * cs.sqrt(spent) / money**0.5)
    model.minimize(cs.exp(spent.sum() / money - sold.sum()))
    return model, 1


def spending_cap(money, seed):
    model, w, wealth, _ = portfolio(money, seed, spent=False)
    model.subject_to(w.sum() <= money, w <= 0.4 * money)
    model.minimize(cs.cvar(-wealth, 0.5))
    return model, money


def newsvendor(money, seed):
    rng, model = np.random.default_rng(seed), cs.Model()
    order, day = model.variable("order", 4, lower=0), model.stage(60)
    sold = day.variable("sold", 4, lower=0, upper=day.data(money * rng.normal(1, 0.7, (60, 4)).clip(0)))
    day.subject_to(sold <= order)
    model.maximize(rng.uniform(3, 5, 4) @ sold - 2 * order.sum())
    return model, money


def exponential_utility(level, seed):
    model, _, wealth, _ = portfolio(1, seed)
    model.maximize(-cs.exp(8 * (1 - wealth) + level))
    return model, np.exp(level)


def exponential_limit(level, seed):
    model, _, wealth, even = portfolio(1, seed)
    model.subject_to(
        cs.expectation(cs.exp(8 * (1 - wealth) + level)) <= np.exp(8 * (1 - even) + level).mean()
    )
    model.maximize(wealth)
    return model, 1


@cache
def optimum(family, *arguments):
    model, unit = family(*arguments)
    solution = model.solve()
    assert solution.status == "optimal", solution.message
    return solution.objective / unit


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("money", [1e-8, 1e-4, 1e5, 1e7, 1e10, 1e12])
@pytest.mark.parametrize(
    "family",
    [
        *(log_floor, root_floor, entropy_floor, market_impact, worst_square),
        *(square_below_a_variable, advertising, spending_cap, newsvendor),
    ],
)
def test_the_unit_of_money_does_not_matter(family, money, seed):
    assert optimum(family, money, seed) == pytest.approx(optimum(family, 1, seed), rel=1e-7)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("level", [-200, -60, -30, -18, 20, 30, 60])
@pytest.mark.parametrize("family", [exponential_utility, exponential_limit])
def test_the_level_of_an_exponent_does_not_matter(family, level, seed):
    assert optimum(family, level, seed) == pytest.approx(optimum(family, 0, seed), rel=1e-7)


@pytest.mark.parametrize("aversion", [30, 100])
def test_exponential_utility_meets_its_first_order_conditions(aversion):
    growth = 1 + np.random.default_rng(0).normal([0.01, 0.03, 0.05], [0.03, 0.06, 0.1], (200, 3))
    model = cs.Model()
    w = model.variable("w", 3)
    model.subject_to(w.sum() == 1)
    model.maximize(-cs.exp(-aversion * (model.stage(200).data(growth) @ w)))
    solution = model.solve()
    exponents = -aversion * growth @ solution.value(w)
    assert np.log(-200 * solution.objective) == pytest.approx(logsumexp(exponents), abs=1e-7)
    assert np.ptp(np.exp(exponents - logsumexp(exponents)) @ growth) < 1e-4


@pytest.mark.parametrize("family", [log_floor, root_floor, entropy_floor])
def test_the_multipliers_are_those_of_the_rows_as_given(family):
    model, _ = family(1e7, 0)
    solution = model.solve()
    assert solution.status == "optimal"
    errors = optimality_errors(model.problem, solution)
    assert max(errors.dual, errors.dual_cone, errors.gap) <= 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_an_impossible_floor_stays_infeasible(seed):
    model, _ = log_floor(1e8, seed, excess=0.3)
    assert_infeasible(model.problem, model.solve())


def test_a_loose_tolerance_does_not_hide_a_violation():
    model, _ = worst_square(1e6, 0)
    assert model.solve(tol=1e-5).objective == pytest.approx(1e12 * optimum(worst_square, 1, 0), rel=1e-4)


def test_all_attempts_share_the_iteration_limit():
    solution = log_floor(1e7, 0)[0].solve(options=cs.HomogeneousOptions(max_iterations=25))
    assert solution.iterations == 25 and solution.status == "iteration_limit"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("assets, money", [(20, 1e10), (40, 1e7), (100, 1e6)])
def test_unequal_risk_budgets_in_currency_have_their_closed_form(assets, money, seed):
    rng, model = np.random.default_rng(seed), cs.Model()
    volatility, budgets = rng.uniform(0.1, 0.3, assets), rng.dirichlet(np.ones(assets))
    w = model.variable("w", assets)
    model.subject_to(budgets @ cs.log(w) >= np.log(money))
    model.minimize(cs.norm(volatility * w))
    solution = model.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(
        money * np.prod((volatility / budgets**0.5) ** budgets), rel=1e-7
    )


@pytest.mark.parametrize("price", [2e2, 2e4, 2e6])
def test_a_root_s_distant_optimum_is_no_ray(price):
    model = cs.Model()
    x = model.variable("x")
    model.maximize(price * cs.sqrt(x) - x)
    assert model.solve().objective == pytest.approx(price**2 / 4, rel=1e-8)


@pytest.mark.parametrize("level", [30, -60])
def test_an_iteration_limit_leaves_the_right_optimum_or_no_verdict(level):
    model = cs.Model()
    model.minimize(cs.exp(level - model.variable("x", lower=0, upper=1)))
    needed = model.solve().iterations
    solutions = [model.solve(options=cs.HomogeneousOptions(max_iterations=n)) for n in range(5, needed + 1)]
    *cut_short, almost, whole = solutions
    assert {solution.status for solution in cut_short} == {"iteration_limit"}
    assert almost.status in ("iteration_limit", "optimal") and whole.status == "optimal"
    for solution in filter(lambda each: each.status == "optimal", solutions):
        assert solution.objective == pytest.approx(np.exp(level - 1), rel=1e-8, abs=0)


@pytest.mark.parametrize("later", [0, 1, 2])
def test_a_stop_after_starting_again_keeps_the_best_point(later):
    model = log_floor(1e7, 0)[0]
    first = model.solve().attempts[0].iterations
    at_the_end = model.solve(callback=lambda record: record.iteration == first)
    solution = model.solve(callback=lambda record: record.iteration == first + 1 + later)
    assert (solution.status, len(solution.attempts)) == ("interrupted", 2)
    assert largest_error(solution.residuals) <= largest_error(at_the_end.residuals)


def test_a_parameter_may_bring_a_root_to_life():
    model, _, wealth, even = portfolio(1e8, 0)
    on = model.parameter(0.0)
    model.subject_to(cs.expectation(cs.sqrt(on * wealth + 2e8 * (1 - on))) >= np.sqrt(1e8 * even).mean())
    model.minimize(cs.cvar(-wealth, 0.9))
    assert model.solve().status == "optimal"
    on.value = 1.0
    solution = model.solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(1e8 * optimum(root_floor, 1, 0), rel=1e-7)


@pytest.mark.parametrize("before, after", [(1e11, 1e-4), (1e-4, 1e11), (1e8, 1)])
def test_a_scale_that_no_longer_suits_is_given_up(before, after):
    model, w, wealth, _ = portfolio(1, 0, spent=False)
    budget = model.parameter(before)
    model.subject_to(w.sum() == budget)
    model.maximize(cs.log(wealth))
    growth = model.solve().objective - np.log(before)
    budget.value = after
    solution = model.solve()
    assert solution.status == "optimal"
    assert solution.objective - np.log(after) == pytest.approx(growth, abs=1e-6)


def test_a_warm_start_keeps_the_scale():
    solver = cs.Solver(log_floor(1e7, 0)[0])
    cold, changed = solver.solve(), log_floor(1e7, 0, excess=1e-4)[0]
    warm = solver.solve(changed)
    assert AGAIN in cold.message and AGAIN not in warm.message
    assert warm.objective == pytest.approx(changed.solve().objective, rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_sides_that_vanish_at_the_optimum_are_left_alone(seed):
    rng, model = np.random.default_rng(seed), cs.Model()
    w, x = model.variable("w", 30), model.variable("x", 4, lower=-1, upper=1)
    model.subject_to(w.sum() == 1)
    negligible_terms = cs.log_sum_exp(20 * rng.normal(size=(40, 4)) @ x + 20 * rng.normal(size=40))
    model.minimize(negligible_terms - rng.uniform(size=30) ** 6 @ cs.sqrt(w))
    solution = model.solve()
    assert solution.status == "optimal" and AGAIN not in solution.message


@pytest.mark.parametrize("seed", range(5))
def test_combined_rows_are_the_matrix_product(seed):
    rng = np.random.default_rng(seed)

    def partly_varying(*shape):
        fixed = rng.normal(size=shape) * (rng.random(shape) < 0.5)
        return np.where(rng.random(shape) < 0.3, rng.normal(size=(4, *shape)), fixed)

    W, T, h = partly_varying(5, 3), partly_varying(5, 2), partly_varying(5)
    later = cs.Stage(np.ones(3), W, h, [cs.Zero(5)], T=T, probability=np.full(4, 0.25))
    A = np.eye(5) + rng.normal(size=(5, 5)) * (rng.random((5, 5)) < 0.3)
    stage = combined_rows(stage_data(cs.Problem([cs.Stage(np.ones(2)), later]))[1], sp.csr_array(A))
    for field, expected in (stage.W, A @ W), (stage.T, A @ T), (stage.h, h @ A.T):
        np.testing.assert_allclose(field.dense(), expected, atol=1e-14)
        assert not np.any(field.base[field.index])
