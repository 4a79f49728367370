"""The newsboy, whose optimum has a closed form."""

import conicsp as cs


def newsboy(
    scenarios: int = 1024,
    cost: float = 2,
    price: float = 5,
    refund: float = 1,
    demand: tuple[float, float] = (50, 150),
    seed: int = 0,
) -> cs.Model:
    """Order papers, sell up to a demand that is uniform between two limits, and return the rest.

    The best order is the quantile (price − cost) / (price − refund) of the demand. With the defaults it
    is 125, for an expected profit of 262.5.
    """
    low, high = demand
    model = cs.Model()
    order = model.variable("order", lower=0)
    day = model.stage(scenarios, seed=seed)
    sold = day.variable("sold", lower=0, upper=day.sample(lambda u: low + (high - low) * u[:, 0]))
    returned = day.variable("returned", lower=0)
    day.subject_to(sold + returned == order, name="stock")
    model.maximize(price * sold + refund * returned - cost * order)
    return model
