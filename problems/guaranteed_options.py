"""The guaranteed-return option portfolio of Berkelaar, Dert, Oldenkamp and Zhang, section 6."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

import conicsp as cs
from problems.index_options import APRIL, JUNE, SPOT, Calls

DRIFT, VOLATILITY = 0.10, 0.2238
INDEX_BID, INDEX_ASK = 1 - 0.003 / 2, 1 + 0.003 / 2
JUNE_WEIGHT = 1.1


@dataclass(frozen=True)
class OptionPortfolio:
    """A model, and expressions to pass to its solution's `value`."""

    model: cs.Model
    cash: Any
    holdings: Any  # the index, the April calls and the June calls
    april_index: Any
    april_value: Any
    june_holdings: Any  # cash, the index and the June calls, as bought in April
    june_value: Any  # its expectation in each April scenario


def option_portfolio(
    scenarios: tuple[int, int] = (50, 100),
    guarantee: float = -0.05,
    chances: tuple[float, float] = (0.4, 0.5),
    april: Calls = APRIL,
    june: Calls = JUNE,
) -> OptionPortfolio:
    """Invest the price of the index in March, start afresh in April, and maximise the two expected values.

    On both dates the portfolio must have earned the yearly rate `guarantee`, and with the probabilities
    `chances` the riskless rate. The outcomes that must do so are fixed: those with the highest index.
    """
    april_index = SPOT * _lognormal_strata(scenarios[0], VOLATILITY, april.years)
    requoted = june.seen_from(april, april_index)
    volatility = np.interp(april_index, june.strikes, june.implied_volatility(june.mid))
    june_index = april_index[:, None] * _lognormal_strata(scenarios[1], volatility[:, None], requoted.years)

    model = cs.Model()
    cash = model.variable("cash")
    bid = np.hstack([INDEX_BID * SPOT, april.bid, june.bid])
    ask = np.hstack([INDEX_ASK * SPOT, april.ask, june.ask])
    long, short = model.variable("long", len(ask), lower=0), model.variable("short", len(bid), lower=0)
    model.subject_to(cash + ask @ long - bid @ short == SPOT, name="budget")

    stage = model.stage(scenarios[0])
    expired = april.payoff(april_index)
    sale = np.column_stack([INDEX_BID * april_index + april.dividend, expired, requoted.bid])
    repurchase = np.column_stack([INDEX_ASK * april_index + april.dividend, expired, requoted.ask])
    is_best = np.arange(scenarios[0], 0, -1) <= np.ceil(chances[0] * scenarios[0] - 1e-9)
    april_value = stage.variable("value", lower=stage.data(_floor(april, guarantee, is_best)))
    closed = april.interest * cash + stage.data(sale) @ long - stage.data(repurchase) @ short
    stage.subject_to(april_value == closed, name="closing")

    new_cash = stage.variable("cash")
    new_bid = stage.data(np.column_stack([INDEX_BID * april_index, requoted.bid]))
    new_ask = stage.data(np.column_stack([INDEX_ASK * april_index, requoted.ask]))
    bought, sold = (stage.variable(name, 1 + len(june.strikes), lower=0) for name in ("long", "short"))
    stage.subject_to(new_cash + new_ask @ bought - new_bid @ sold == april_value, name="budget")
    june_holdings = cs.hstack([new_cash, bought - sold])

    # The June value is linear between strikes, so the kinks and the last slope decide every outcome.
    kinks = np.append(0, june.strikes)
    reached = (june_index.reshape(-1, 1) >= kinks).mean(axis=0)
    floor = _floor(june, guarantee, kinks >= kinks[reached >= chances[1]].max())
    stage.subject_to(_final_prices(requoted, kinks) @ june_holdings >= floor, name="floor")
    stage.subject_to(june_holdings[1:].sum() >= 0, name="last slope")

    june_value = stage.data(_final_prices(requoted, june_index).mean(axis=1)) @ june_holdings
    model.maximize(april_value + JUNE_WEIGHT * june_value)
    return OptionPortfolio(
        model, cash, long - short, stage.data(april_index), april_value, june_holdings, june_value
    )


def _lognormal_strata(count: int, volatility: Any, years: float) -> np.ndarray:
    """The index's mean growth in each of `count` equally likely intervals, in rising order."""
    edges = ndtri(np.linspace(0, 1, count + 1))
    return np.exp(DRIFT * years) * count * np.diff(ndtr(edges - volatility * np.sqrt(years)))


def _floor(calls: Calls, guarantee: float, is_best: np.ndarray) -> np.ndarray:
    guaranteed = (1 + guarantee) ** calls.years
    return SPOT * np.where(is_best, max(calls.interest, guaranteed), guaranteed)


def _final_prices(calls: Calls, index: np.ndarray) -> np.ndarray:
    """What a unit of cash, of the index and of each call pays at the expiry, on a new last axis."""
    cash_and_index = np.stack([np.full(index.shape, calls.interest), index + calls.dividend], axis=-1)
    return np.concatenate([cash_and_index, calls.payoff(index)], axis=-1)
