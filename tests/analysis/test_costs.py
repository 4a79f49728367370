import numpy as np
import pytest

import conicsp as cs
from conicsp.analysis.costs import CostDistribution, scenario_costs


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_risk_measures_look_at_the_bad_tail(sense, sign):
    costs = CostDistribution(sign * np.array([30, 10, 99, 20.0]), np.array([0.1, 0.7, 0, 0.2]), sense)
    assert sign * costs.mean == pytest.approx(14)
    assert [sign * costs.value_at_risk(level) for level in (0.7, 0.8, 0.9, 0.99)] == [10, 20, 20, 30]
    assert sign * costs.conditional_value_at_risk(0.8) == pytest.approx(25)
    with pytest.raises(ValueError, match="level"):
        costs.value_at_risk(95)


@pytest.mark.parametrize(("sense", "expected"), [("min", [22, 30, 27]), ("max", [2, -2, -5])])
def test_costs_add_up_along_each_path(sense, expected):
    first = cs.Stage(c=[1, 1], Q=[[2, 1], [1, 2]])
    second = cs.Stage(c=[[1, 0], [2, 0]], Q=[[[2, 1], [1, 2]], [[4, 2], [2, 2]]], probability=[0.4, 0.6])
    third = cs.Stage(c=[1], Q=[[[0]], [[3]], [[2]]], parent=[0, 0, 1])
    y = [np.array([[1, 2.0]]), np.ones((2, 2)), np.array([[0], [2], [-2.0]])]
    costs = scenario_costs(cs.Problem([first, second, third], sense=sense, constant=8), y)
    assert costs.values.tolist() == expected
    assert costs.probabilities.tolist() == [0.2, 0.2, 0.6]
