"""Rockafellar and Uryasev's linear program for the portfolio of least conditional value at risk."""

import numpy as np
from scipy.special import ndtri

import conicsp as cs
from problems.market import random_correlation


def cvar(assets: int, scenarios: int, seed: int = 0, level: float = 0.95) -> cs.Problem:
    """Minimise the mean loss in the worst `1 - level` of scenarios, long only, with a return target.

    The first stage holds the weights and then the value at risk. Each scenario has one variable, its
    loss beyond the value at risk, so the recourse is as sharply kinked as a recourse can be.

    Returns are normal, with volatilities from 5 % to 25 % and means that rise with them. The target is
    the expected return of equal weights.
    """
    if not 0 <= level < 1:
        raise ValueError(f"level must be in [0, 1), not {level}")
    rng = np.random.default_rng(seed)
    volatility = rng.uniform(0.05, 0.25, assets)
    mean = volatility * rng.uniform(0.2, 0.5, assets)
    factor = volatility[:, None] * np.linalg.cholesky(random_correlation(rng, assets))

    invest = cs.Stage(
        c=np.append(np.zeros(assets), 1),
        W=np.array([np.append(np.ones(assets), 0), np.append(-mean, 0)]),
        h=[1, -mean.mean()],
        cones=[cs.Zero(1), cs.Nonnegative(1)],
        lower=np.append(np.zeros(assets), -np.inf),
    )

    # The row: excess loss >= -returns'weights - value at risk.
    T = np.array([np.append(np.zeros(assets), -1)])

    def excess_loss(u: np.ndarray) -> cs.Stage:
        returns = mean + ndtri(u) @ factor.T
        return cs.Stage(
            c=[1 / (1 - level)],
            W=[[-1]],
            T=cs.Varying(T, (np.full(assets, 0), np.arange(assets)), -returns),
            h=[0],
            cones=[cs.Nonnegative(1)],
            lower=0,
        )

    return cs.Problem([invest, cs.Sampled(excess_loss, assets, scenarios, seed=seed)])
