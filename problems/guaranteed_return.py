"""Zhang's two-period investment with a guaranteed return, from section 1.6 of his multistage paper."""

import numpy as np

import conicsp as cs

STOCK_GROWTH = np.array([1.10, 1.00, 0.96])  # up, unchanged, down
PROBABILITY = np.array([0.4, 0.3, 0.3])
BOND_GROWTH = 1.02
ASSETS = ("stock", "bond")


def guaranteed_return(guarantee: float = 1.0) -> cs.Problem:
    """Invest 1, rebalance once, and maximise the expected final wealth, which must reach `guarantee`.

    There are no short sales. The bond alone grows to 1.0404, and no higher guarantee can be met.
    """
    growth = np.column_stack([STOCK_GROWTH, np.full(3, BOND_GROWTH)])
    invest = cs.Stage(
        c=[0, 0], W=[[1, 1]], h=[1], cones=[cs.Zero(1)], lower=0, variable_names=ASSETS, row_names=["budget"]
    )
    rebalance = cs.Stage(
        c=[0, 0],
        W=[[1, 1]],
        T=-growth[:, None],
        h=[0],
        cones=[cs.Zero(1)],
        lower=0,
        probability=PROBABILITY,
        variable_names=ASSETS,
        row_names=["wealth"],
    )
    horizon = cs.Stage(
        c=[1, 1],
        W=[[1, 1], [-1, -1]],
        T=np.tile(np.stack([-growth, np.zeros_like(growth)], axis=1), (3, 1, 1)),
        h=[0, -guarantee],
        cones=[cs.Zero(1), cs.Nonnegative(1)],
        lower=0,
        probability=np.tile(PROBABILITY, 3),
        parent=np.repeat(np.arange(3), 3),
        variable_names=ASSETS,
        row_names=["wealth", "guarantee"],
    )
    return cs.Problem([invest, rebalance, horizon], sense="max")
