"""Random market parameters for the portfolio models."""

import numpy as np


def random_correlation(rng: np.random.Generator, assets: int) -> np.ndarray:
    """A positive definite correlation matrix with off-diagonal entries inside (-0.5, 0.5).

    A market factor, which no portfolio can diversify away, and three factors of either sign together
    explain less than half of each asset's variance.
    """
    market = rng.uniform(0.2, 0.35, (assets, 1))
    sectors = rng.uniform(-0.35, 0.35, (assets, 3))
    correlation = market @ market.T + sectors @ sectors.T
    np.fill_diagonal(correlation, 1)
    return correlation
