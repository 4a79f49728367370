"""Each application model against a value that does not come from the solver."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.stats import binom

import problems
from problems import correlation_matrix, mean_variance, portfolio_insurance


def solved(model):
    solution = model.solve()
    assert solution.status == "optimal"
    return solution


# Table 8.1 of Cornuéjols and Tütüncü.
@pytest.mark.parametrize(
    ("target", "variance", "weights"),
    [
        (0.065, 0.0010, [0.03, 0.10, 0.87]),
        (0.070, 0.0014, [0.13, 0.12, 0.75]),
        (0.075, 0.0026, [0.24, 0.14, 0.62]),
        (0.080, 0.0044, [0.35, 0.16, 0.49]),
        (0.085, 0.0070, [0.45, 0.18, 0.37]),
        (0.090, 0.0102, [0.56, 0.20, 0.24]),
        (0.095, 0.0142, [0.67, 0.22, 0.11]),
        (0.100, 0.0189, [0.78, 0.22, 0]),
        (0.105, 0.0246, [0.93, 0.07, 0]),
    ],
)
def test_the_efficient_frontier_is_the_books(target, variance, weights):
    solution = solved(problems.efficient_portfolio(target))
    assert solution.objective == pytest.approx(variance, abs=1e-4)
    assert solution.x == pytest.approx(weights, abs=0.01)


def test_tracking_earns_the_best_information_ratio_until_volatility_is_limited():
    mean, covariance, benchmark = mean_variance.MEAN, mean_variance.COVARIANCE, [0.5, 0.3, 0.2]
    precision = np.linalg.inv(covariance)
    ratio = np.sqrt(mean @ precision @ mean - (precision @ mean).sum() ** 2 / precision.sum())
    assert solved(problems.tracking_portfolio(benchmark, 0.01)).objective == pytest.approx(0.01 * ratio)
    weights = solved(problems.tracking_portfolio(benchmark, 0.01, volatility=0.1)).x
    assert weights @ covariance @ weights == pytest.approx(0.1**2)


def test_the_nearest_correlation_matrix_is_that_of_alternating_projections():
    nearest, correction = correlation_matrix.ESTIMATE.copy(), 0
    for _ in range(200):
        shifted = nearest - correction
        values, vectors = np.linalg.eigh(shifted)
        nearest = vectors * np.maximum(values, 0) @ vectors.T
        correction = nearest - shifted
        np.fill_diagonal(nearest, 1)
    solution = solved(problems.nearest_correlation())
    assert solution.objective == pytest.approx(np.linalg.norm(nearest - correlation_matrix.ESTIMATE))
    assert solution.x[:10] == pytest.approx(nearest[np.tril_indices(4)], abs=1e-4)


def test_the_bond_portfolio_has_the_least_mean_of_worst_losses():
    yields, losses = problems.credit_scenarios(bonds=12, countries=6, scenarios=400)
    returns = yields - losses.mean(axis=0)
    solution = solved(problems.bond_portfolio(yields, losses, returns.mean(), level=0.95))

    # Cutting planes on the sorted losses, which need no value at risk. The last variable is the CVaR.
    rows, weights = [np.append(-returns, 0)], np.full(12, 1 / 12)
    for _ in range(40):
        rows.append(np.append(losses[np.argsort(losses @ weights)[-20:]].mean(axis=0), -1))
        limits = -returns.mean() * np.eye(len(rows))[0]
        cut = linprog(np.eye(13)[12], rows, limits, [[1] * 12 + [0]], [1], [(0, 0.2)] * 12 + [(0, None)])
        weights = cut.x[:12]
    assert solution.objective == pytest.approx(cut.fun, rel=1e-6)
    assert solution.objective == pytest.approx(np.sort(losses @ solution.x[:12])[-20:].mean(), rel=1e-6)


def test_the_bond_portfolio_refuses_a_level_of_one():
    with pytest.raises(ValueError, match="level"):
        problems.bond_portfolio(*problems.credit_scenarios(6, 3, 10), target=0, level=1)


def test_an_insurer_without_penalties_follows_backward_induction():
    branching = (4, 3, 2)
    returns = problems.yearly_returns(branching)
    slope, intercept = np.ones(24), np.zeros(24)  # of the expected final assets, in a node's own assets
    for rates, branches in zip(returns[::-1], branching[::-1], strict=True):
        intercept = (intercept - 5 * slope).reshape(-1, branches).mean(axis=1)
        slope = (slope[:, None] * (1 + rates)).reshape(-1, branches, 3).mean(axis=1).max(axis=1)
    solution = solved(problems.asset_liability(returns, net_deposit=-5, penalties=(0, 0)))
    assert solution.objective == pytest.approx(110 * slope[0] + intercept[0])


def test_an_insurer_tolerates_only_the_cheap_shortfall():
    # Moving 1 from bonds to stocks gains 0.1 and loses 0.04 of income, which costs 0.04 and then 0.16.
    solution = solved(problems.asset_liability([np.array([[0.16, 0.06, 0.05]])], net_deposit=0))
    assert solution.x == pytest.approx([65, 45, 0], abs=1e-5)
    assert solution.objective == pytest.approx(65 * 1.16 + 45 * 1.06 - 1)


@pytest.mark.parametrize("aversion", [1, 1.3, 2.5])
def test_the_synthetic_option_is_the_books_two_period_program(aversion):
    up, down, cost, cap, riskless = 1.12, 0.95, 0.005, 0.7, portfolio_insurance.CASH_GROWTH
    floor, stock, *trades = np.eye(7)[:6]
    one = np.eye(7)[6]  # a last variable that is fixed at 1
    nonnegative, wealth = [cap * one - stock], []
    for first, bought, sold in (up, *trades[:2]), (down, *trades[2:]):
        held = first * stock + bought - sold
        cash = riskless * (one - stock) - (1 + cost) * bought + (1 - cost) * sold
        nonnegative += [held, cash, cap * (cash + held) - held]
        wealth += [riskless * cash + (1 - cost) * second * held for second in (up, down)]
    rows = np.vstack([nonnegative, wealth - floor])
    best = linprog(-np.mean(wealth, axis=0) - (aversion - 1) * floor, -rows, np.zeros(len(rows)), [one], [1])

    growth = [np.tile([[up], [down]], (nodes, 1)) for nodes in (1, 2)]
    solution = solved(problems.synthetic_option(growth, aversion, [cost], cap))
    assert solution.objective == pytest.approx(-best.fun)


def test_the_synthetic_options_floor_is_its_worst_outcome_and_no_worse_than_cash():
    solution = solved(problems.synthetic_option(problems.quarterly_growth((6, 6, 6)), risk_aversion=100))
    assert solution.y[-1][:, 0].min() == pytest.approx(0, abs=1e-6)
    assert solution.x[0] >= portfolio_insurance.CASH_GROWTH**3 - 1e-3


def test_free_hedging_gives_the_binomial_price():
    up, interest, ups = np.exp(0.2 * np.sqrt(0.25 / 7)), np.exp(0.05 * 0.25 / 7), np.arange(8)
    odds = binom.pmf(ups, 7, (interest - 1 / up) / (up - 1 / up))
    price = odds @ np.maximum(100 * up ** (2 * ups - 7) - 100, 0) / interest**7
    assert solved(problems.hedged_call(0)).objective == pytest.approx(price)


def test_costly_hedging_over_two_steps_gives_the_replication_price():
    up, cost = np.exp(0.2 * np.sqrt(0.25 / 2)), 0.01
    # After a rise the hedge is one share and a debt of 100. After a fall it is nothing.
    high, low = 100 * up * (1 + cost), 100 / up * (1 - cost)
    shares, cash = np.linalg.solve([[high, 1], [low, 1]], [high - 100, 0])
    assert solved(problems.hedged_call(cost, steps=2, rate=0)).objective == pytest.approx(100 * shares + cash)


def test_the_covering_circle_is_that_of_a_direct_search():
    centres, axes = problems.random_ellipses(12)
    angles = np.linspace(0, 2 * np.pi, 2000)
    boundaries = centres[:, :, None] + axes @ [np.cos(angles), np.sin(angles)]

    def cost(centre):
        # At four times the price, it pays to be short in a quarter of the scenarios.
        return np.sort(np.linalg.norm(boundaries - centre[:, None], axis=1).max(axis=1))[-3:].mean()

    best = minimize(cost, centres.mean(axis=0), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    assert solved(problems.covering_circle(centres, axes)).objective == pytest.approx(best.fun, rel=1e-5)
