"""Well-posed models with extreme numbers, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog

import conicsp as cs


def assert_optimum(solution, optimum, abs=0):
    assert solution.status == "optimal", solution.message
    assert solution.objective == pytest.approx(optimum, rel=1e-7, abs=abs)


@pytest.mark.parametrize("floor", [0, 3])
@pytest.mark.parametrize("weight", [1e-5, 0.02])
@pytest.mark.parametrize("power", [1.02, 1.15, 1.4])
def test_a_cost_with_a_power_near_one_is_least_at_the_floor(power, weight, floor):
    model = cs.Model()
    g = model.variable("g", lower=floor)
    model.minimize(2 * g + weight * g**power)
    assert_optimum(model.solve(), 2 * floor + weight * floor**power, abs=1e-8)


@pytest.mark.parametrize(("power", "floor"), [(3, 2e5), (4, 5e3), (6, 300), (9, 40)])
def test_a_high_power_beside_a_linear_cost(power, floor):
    model = cs.Model()
    x = model.variable("x", lower=floor)
    model.minimize(3 * x + x**power)
    assert_optimum(model.solve(), 3 * floor + floor**power)


@pytest.mark.parametrize("penalty", [1e-3, 1e-6, 1e-9])
def test_a_tiny_penalty_beside_large_exponents(penalty):
    """By symmetry the exponents are best equal, at x = 1. The penalty moves that by next to nothing."""
    model = cs.Model()
    x = model.variable("x", 3)
    exponents = 2e4 * (np.vstack([np.eye(3), -np.eye(3)]) @ (x - 1) + 1)
    model.minimize(cs.log_sum_exp(exponents) + penalty * cs.norm(x, 1))
    assert_optimum(model.solve(), 2e4 + np.log(6) + 3 * penalty)


@pytest.mark.parametrize("unseen", [-50, 5, 1e3])
def test_evar_ignores_a_scenario_of_probability_zero(unseen):
    """At this level it is the largest of the other losses, max(2 x, 6 - x)."""
    model = cs.Model()
    x, later = model.variable("x", lower=0, upper=5), model.stage(probability=[0.3, 0, 0.7])
    risk = cs.evar(later.data([2, 1, -1]) * x + later.data([0, unseen, 6]), 0.95)
    model.minimize(risk)
    assert_optimum(model.solve(), 4)
    model.subject_to(risk <= 3.5)
    assert model.solve().status == "infeasible"


@pytest.mark.parametrize("rare", [1e-4, 1e-6])
@pytest.mark.parametrize("seed", range(3))
def test_a_stock_on_a_tree_with_rare_paths(seed, rare):
    """Each node buys and stores to meet its demand. A leaf's probability goes down to `rare` cubed."""
    rng = np.random.default_rng(seed)
    price, demand = rng.uniform(1, 3, (2, 15))  # node k has the children 2 k + 1 and 2 k + 2
    model, reach = cs.Model(), np.ones(1)
    stock = model.variable("stock 0", lower=0, upper=4)
    cost, costs = price[0] * stock, [price[0]]
    for t in range(1, 4):
        nodes, probability = slice(2**t - 1, 2 ** (t + 1) - 1), np.tile([1 - rare, rare], 2 ** (t - 1))
        stage = model.stage(parent=np.arange(2**t) // 2, probability=probability)
        before, stock = stock, stage.variable(f"stock {t}", lower=0, upper=4)
        bought = stock - before + stage.data(demand[nodes])
        stage.subject_to(bought >= 0, bought <= 2.5)
        cost, reach = cost + stage.data(price[nodes]) * bought, reach.repeat(2) * probability
        costs += list(reach * price[nodes])
    model.minimize(cost)

    change = np.eye(15)[1:] - np.eye(15)[np.arange(14) // 2]
    c = np.append(costs[0], np.zeros(14)) + costs[1:] @ change
    rows, limits = np.vstack([-change, change]), np.append(demand[1:], 2.5 - demand[1:])
    reference = linprog(1e6 * c, rows, limits, bounds=(0, 4))
    assert_optimum(model.solve(), reference.fun / 1e6 + costs[1:] @ demand[1:])


def test_padding_a_period_with_hours_of_no_duration_changes_nothing():
    """Gas covers the nights, up to its size. The store moves the rest from the days at a loss of a fifth."""
    lengths, hour = np.array([2] * 12 + [24]), np.arange(24)
    is_real = hour < lengths[:, None]
    load = is_real * np.where(hour % 2, 9000.0, 0)
    model = cs.Model()
    size, period = model.variable("size", 2, lower=0), model.stage(len(lengths))
    gas, put, take, level = (period.variable(name, 24, lower=0) for name in ("gas", "put", "take", "level"))
    period.subject_to(gas <= size[0], level <= size[1], gas + take - put >= period.data(load))
    period.subject_to(level == level[hour - 1] + period.data(1.0 * is_real) * (0.8 * put - take))
    model.minimize(5e4 * size[0] + 1e4 * size[1] + 100 * gas.sum())
    # With gas at g all the time, g + 0.8 g = 9000.
    assert_optimum(model.solve(), 5e4 * 5000 + 1e4 * 4000 + 100 * 5000 * lengths.mean())


def test_a_quadratic_loss_holds_in_a_sweep_through_zero_and_infeasibility():
    model = cs.Model()
    load, made = model.parameter(0.0), model.variable("made", lower=0)
    lost = model.variable("lost")
    model.subject_to(0.125 * cs.square(made) <= lost, made - lost >= load)
    model.minimize(made)
    for load.value in 0.0, 1.5, 0.0, 0.5, 0.0:
        assert_optimum(model.solve(), 4 - 4 * np.sqrt(1 - float(load.value) / 2), abs=1e-8)
    load.value = 2.5
    assert model.solve().status == "infeasible"
    load.value = 1.5
    assert_optimum(model.solve(), 2)


def test_a_root_stays_bounded_in_a_sweep_through_zero():
    model = cs.Model()
    price, used, made = model.parameter(0.0), model.variable("used", lower=0), model.variable("made")
    model.subject_to(made <= cs.sqrt(used))
    model.maximize(price * made - 2 * used)
    for price.value in 0.0, 4.0, 0.0, 400.0, 0.5:
        assert_optimum(model.solve(), float(price.value) ** 2 / 8, abs=1e-8)


def test_the_primal_method_takes_a_scenario_s_equality_in_the_first_stage_alone():
    model = cs.Model()
    x, later = model.variable("x", 2, lower=0), model.stage(3)
    short = later.variable("short", lower=0)
    later.subject_to(later.data([1, 2, 4]) * x.sum() == later.data([3, 6, 12]))
    later.subject_to(short >= later.data([1, 2, 6]) - x[1])
    model.minimize(x[0] + 1.5 * x[1] + short)
    assert_optimum(model.solve(method="primal"), 1 + 3 + 4 / 3)


@pytest.mark.parametrize("power", [1.5, 4, 12])
@pytest.mark.parametrize("weight", [1e-5, 1.0])
def test_a_slow_approach_to_an_optimum_of_zero_is_not_cut_short(power, weight):
    model = cs.Model()
    x = model.variable("x", lower=0)
    model.minimize(x + weight * cs.power(x, power))
    solution = model.solve()
    assert solution.status == "optimal"
    assert abs(solution.objective) < 1e-10
    assert not any("too slowly" in attempt.reason for attempt in solution.attempts)


@pytest.mark.parametrize("seed", range(5))
def test_an_optimum_of_zero_beside_an_exponential_that_has_no_part_in_it(seed):
    rng = np.random.default_rng(seed)
    model = cs.Model()
    x, y = model.variable("x", 2), model.variable("y", 3, lower=-5)
    model.subject_to(cs.exp(y) <= rng.uniform(1, 3, 3))
    model.minimize(cs.norm(rng.normal(size=(3, 2)) @ x))
    solution = model.solve()
    assert solution.status == "optimal"
    assert abs(solution.objective) < 1e-10
