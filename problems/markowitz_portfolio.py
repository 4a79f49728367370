"""The two-stage mean-variance model of Mehrotra and Özevin (2005), section 3.1."""

import numpy as np
from scipy.special import ndtri

import conicsp as cs
from problems.market import random_correlation


def markowitz(assets: int, scenarios: int, tau: float = 0.25, seed: int = 0) -> cs.Problem:
    """Minimise the variance of a portfolio plus the expected variance of its revision, model (3.1).

    In both periods the weights sum to 1, may be negative, and must earn at least the expected return of
    a fixed-weight benchmark. The revision moves them by at most `tau` in the 2-norm. Holding the
    benchmark is always feasible, and a small tilt toward the better assets is strictly so.

    Returns and covariances follow the GARCH process (3.2). The paper gives only its calibration: returns
    mostly in [0.5, 1.5], volatilities near 10 %, correlations within ±0.5. The rest is assumed:

    - phi_1 is diagonal, and phi_0 makes the first period's returns the long-run mean;
    - A and B are rank one with entries near 0.15 and 0.65, and C supplies the remaining fifth of the
      variance, with correlations of its own;
    - the benchmark is uniform on the simplex.

    The optimum is near 2e-3, as in the paper, and `tau=0.05` binds in about half of the scenarios.
    """
    rng = np.random.default_rng(seed)
    volatility = rng.uniform(0.08, 0.12, assets)
    Q1 = random_correlation(rng, assets) * np.outer(volatility, volatility)
    C = 0.2 * random_correlation(rng, assets) * np.outer(volatility, volatility)
    a, b = np.sqrt(rng.uniform(0.1, 0.2, assets)), np.sqrt(rng.uniform(0.6, 0.7, assets))
    Q2_without_shock = C + np.outer(b, b) * Q1
    r1 = rng.uniform(0.9, 1.2, assets)
    phi1 = rng.uniform(0.3, 0.9, assets)
    phi0 = (1 - phi1) * r1
    benchmark = rng.dirichlet(np.ones(assets))
    eigenvalues, eigenvectors = np.linalg.eigh(Q1)
    Q1_root = (eigenvectors * np.sqrt(eigenvalues)) @ eigenvectors.T

    ones, zeros, identity = np.ones(assets), np.zeros(assets), np.eye(assets)
    invest = cs.Stage(
        c=zeros,
        Q=2 * Q1,
        W=np.vstack([ones, -r1]),
        h=[1, -r1 @ benchmark],
        cones=[cs.Zero(1), cs.Nonnegative(1)],
    )

    # The rows: the budget, the return, and (tau, w2 - w1) in the second-order cone.
    W = np.vstack([ones, zeros, zeros, -identity])
    T = np.vstack([zeros, zeros, zeros, identity])
    h = np.concatenate([[1, 0, tau], zeros])

    def revise(u: np.ndarray) -> cs.Stage:
        epsilon = ndtri(u) @ Q1_root
        r2 = phi0 + phi1 * (r1 + epsilon)
        shock = a * epsilon  # A * H = (a a') * (epsilon epsilon')
        Q2 = Q2_without_shock + shock[:, :, None] * shock[:, None, :]
        return cs.Stage(
            c=zeros,
            Q=2 * Q2,
            W=cs.Varying(W, (np.full(assets, 1), np.arange(assets)), -r2),
            T=T,
            h=cs.Varying(h, (np.array([1]),), -r2 @ benchmark[:, None]),
            cones=[cs.Zero(1), cs.Nonnegative(1), cs.SecondOrder(assets + 1)],
        )

    return cs.Problem([invest, cs.Sampled(revise, assets, scenarios, seed=seed)])
