"""The farmer of Birge and Louveaux, Introduction to Stochastic Programming, section 1.1."""

import numpy as np

import conicsp as cs


def farmer() -> cs.Model:
    """Plant wheat, corn and beets before the yields are known. The least expected cost is -108390."""
    model = cs.Model()
    acres = model.variable("acres", 3, lower=0)
    model.subject_to(acres.sum() <= 500, name="land")
    harvest = model.stage(3)
    crop = harvest.data(np.outer([1.2, 1.0, 0.8], [2.5, 3, 20])) * acres
    bought = harvest.variable("bought", 2, lower=0)
    # Wheat, corn, beets within the quota, and beets beyond it.
    sold = harvest.variable("sold", 4, lower=0, upper=[np.inf, np.inf, 6000, np.inf])
    harvest.subject_to(crop[:2] + bought - sold[:2] >= [200, 240], name="feed")
    harvest.subject_to(sold[2:].sum() <= crop[2], name="beets")
    model.minimize([150, 230, 260] @ acres + [238, 210] @ bought - [170, 150, 36, 10] @ sold)
    return model
