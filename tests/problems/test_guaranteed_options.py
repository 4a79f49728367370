import numpy as np
import pytest

import conicsp as cs
from problems import option_portfolio
from problems.index_options import APRIL, JUNE, SPOT


@pytest.fixture(scope="module")
def base():
    portfolio = option_portfolio()
    return portfolio, portfolio.model.solve()


def test_the_implied_volatilities_reprice_the_calls_by_quadrature():
    deviation = JUNE.implied_volatility(JUNE.mid) * np.sqrt(JUNE.years)
    normal = np.linspace(-8, 8, 20_001)[:, None]
    index = (SPOT * JUNE.interest - 4.14) * np.exp(deviation * normal - deviation**2 / 2)
    payoff = np.average(np.maximum(index - JUNE.strikes, 0), axis=0, weights=np.exp(-(normal[:, 0] ** 2) / 2))
    assert payoff / JUNE.interest == pytest.approx(JUNE.mid, abs=1e-4)


def test_clarabel_agrees(base):
    pytest.importorskip("cvxpy")
    portfolio, solution = base
    assert solution.status == "optimal"
    assert cs.verify(portfolio.model.problem, solution)


def test_the_levels_of_table_3_are_met_with_their_probabilities(base):
    portfolio, solution = base
    april_index, april = solution.value(portfolio.april_index), solution.value(portfolio.april_value)
    assert april_index.mean() == pytest.approx(SPOT * np.exp(0.1 * 30 / 365))
    assert april.min() == pytest.approx(1297.36, abs=0.01)
    assert april[-20:].min() == pytest.approx(1307.88, abs=0.01)

    cash, index, *calls = solution.value(portfolio.june_holdings).T
    levels = np.arange(0, 3000, 5.0)[:, None]
    june = cash * JUNE.interest / APRIL.interest + index * (levels + 4.14 - 1.02)
    june += np.maximum(levels - JUNE.strikes, 0) @ calls
    assert june.min() == pytest.approx(1285.93, abs=0.01)
    assert june[levels[:, 0] >= 1325].min() == pytest.approx(1318.976, abs=0.01)


def test_a_certain_riskless_return_leaves_only_cash():
    portfolio = option_portfolio(chances=(1, 1))
    solution = portfolio.model.solve()
    assert solution.objective == pytest.approx(1307.88 + 1.1 * 1318.976, abs=0.01)
    assert solution.value(portfolio.cash) == pytest.approx(SPOT, abs=0.01)


def test_a_guarantee_above_the_riskless_rate_is_infeasible():
    assert option_portfolio(guarantee=0.06).model.solve().status == "infeasible"
