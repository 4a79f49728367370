"""The S&P 500 and its calls on 17 March 1999: Tables 2 and 3 of Berkelaar, Dert, Oldenkamp and Zhang."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

SPOT = 1302.84


@dataclass(frozen=True)
class Calls:
    """European calls of one expiry, and the interest and dividends until then."""

    years: float
    rate: float
    dividend: float  # counted as paid at expiry
    strikes: np.ndarray
    bid: np.ndarray
    ask: np.ndarray

    @property
    def interest(self) -> float:
        """What 1 grows to by the expiry."""
        return float(np.exp(self.rate * self.years))

    @property
    def mid(self) -> np.ndarray:
        return (self.bid + self.ask) / 2

    def payoff(self, index: np.ndarray) -> np.ndarray:
        """Each call's pay-off, on a new last axis."""
        return np.maximum(index[..., None] - self.strikes, 0)

    def black_scholes(self, volatility: Any, index: Any = SPOT) -> np.ndarray:
        forward, deviation = index * self.interest - self.dividend, volatility * np.sqrt(self.years)
        d1 = np.log(forward / self.strikes) / deviation + deviation / 2
        return (forward * ndtr(d1) - self.strikes * ndtr(d1 - deviation)) / self.interest

    def implied_volatility(self, prices: np.ndarray) -> np.ndarray:
        def error(volatility: float, call: int) -> float:
            return self.black_scholes(volatility)[call] - prices[call]

        return np.array([brentq(error, 0.01, 2, args=(call,)) for call in range(len(prices))])

    def quoted_around(self, mid: np.ndarray, spread: float) -> Self:
        """The same calls at other prices, with the ask above the bid by the fraction `spread` of `mid`."""
        return replace(self, bid=mid * (1 - spread / 2), ask=mid * (1 + spread / 2))

    def seen_from(self, earlier: Self, index: np.ndarray) -> Self:
        """Quotes for each level of the index when `earlier` expires. Each quote keeps its volatility."""
        years = self.years - earlier.years
        forward_rate = (self.rate * self.years - earlier.rate * earlier.years) / years
        later = replace(self, years=years, rate=forward_rate, dividend=self.dividend - earlier.dividend)
        bid, ask = (
            later.black_scholes(self.implied_volatility(prices), index[:, None])
            for prices in (self.bid, self.ask)
        )
        return replace(later, bid=bid, ask=ask)


APRIL = Calls(
    years=30 / 365,
    rate=0.0470,
    dividend=1.02,
    strikes=np.array([1225, 1250, 1275, 1300, 1325, 1350, 1375]),
    bid=np.array([91.25, 71.125, 52.5, 36.375, 23, 14, 7.25]),
    ask=np.array([93.25, 73.125, 54.5, 38.375, 25, 15.25, 8.25]),
)
JUNE = Calls(
    years=93 / 365,
    rate=0.0483,
    dividend=4.14,
    strikes=np.array([1250, 1275, 1300, 1315, 1320, 1325, 1350]),
    bid=np.array([103.125, 86.25, 70.5, 61.875, 59, 56.25, 44.125]),
    ask=np.array([105.125, 88.25, 72.5, 63.875, 61, 58.25, 46.125]),
)
