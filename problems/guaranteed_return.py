"""Zhang's two-period investment with a guaranteed return, from section 1.6 of his multistage paper."""

import numpy as np

import conicsp as cs

STOCK_GROWTH = np.array([1.10, 1.00, 0.96])  # up, unchanged, down
PROBABILITY = np.array([0.4, 0.3, 0.3])
BOND_GROWTH = 1.02


def guaranteed_return(guarantee: float = 1.0) -> cs.Problem:
    """Invest 1, rebalance once, and maximise the expected final wealth, which must reach `guarantee`.

    There are no short sales. The bond alone grows to 1.0404, and no higher guarantee can be met.
    """
    model = cs.Model()
    stock, bond = model.variable("stock", lower=0), model.variable("bond", lower=0)
    model.subject_to(stock + bond == 1, name="budget")
    for period in range(2):
        stage = model.stage(probability=PROBABILITY)
        wealth = stage.data(np.tile(STOCK_GROWTH, 3**period)) * stock + BOND_GROWTH * bond
        stock, bond = stage.variable("stock", lower=0), stage.variable("bond", lower=0)
        stage.subject_to(stock + bond == wealth, name="wealth")
    stage.subject_to(stock + bond >= guarantee, name="guarantee")
    model.maximize(stock + bond)
    return model.problem
