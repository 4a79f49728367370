import numpy as np
import pytest

import conicsp as cs
from conicsp.analysis.information import wait_and_see
from tests.analysis.examples import farmer, must_serve, newsboy, reference_optimum
from tests.random_problems import random_problem


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_farmers_published_values(sense):
    problem = farmer(sense, constant=1000)
    assert cs.evpi(problem) == pytest.approx(7015.56, abs=0.01)
    assert cs.vss(problem) == pytest.approx(1150, abs=0.01)


def test_a_sampled_newsboy_has_the_closed_forms():
    assert cs.evpi(newsboy(256)) == pytest.approx(150 - 90, abs=0.1)
    assert cs.vss(newsboy(256)) == pytest.approx(90 - 87.5, abs=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_wait_and_see_is_the_mean_of_the_paths_optima(seed):
    planted = random_problem(seed, stages=3, verdict="optimal")
    for stage, y in zip(planted.stages, planted.y, strict=True):
        stage["lower"], stage["upper"] = np.maximum(stage["lower"], y - 5), np.minimum(stage["upper"], y + 5)
    _, middle, last = planted.stages
    expected = 0
    for leaf, parent in enumerate(last["parent"]):
        path = [
            {
                name: value[k]
                for name, value in stage.items()
                if name not in ("cones", "parent", "probability")
            }
            | {"cones": stage["cones"]}
            for stage, k in zip(planted.stages, (0, parent, leaf), strict=True)
        ]
        expected += (
            middle["probability"][parent] * last["probability"][leaf] * reference_optimum(path, planted.sense)
        )
    assert wait_and_see(planted.problem()) == pytest.approx(expected, rel=1e-6)


def test_certainty_is_worth_nothing_even_if_probabilities_do_not_add_up():
    with pytest.warns(UserWarning, match="used as given"):
        problem = must_serve([4, 4], [0.5, 0.49])
    assert wait_and_see(problem) == pytest.approx(4 + 0.99 * 8)
    assert 0 <= cs.evpi(problem) < 1e-6
    assert 0 <= cs.vss(problem) < 1e-6


def test_an_infeasible_mean_value_decision_makes_vss_infinite():
    assert cs.vss(must_serve([1, 3])) == np.inf
    assert cs.evpi(must_serve([1, 3])) == pytest.approx(1)


def bet(**first):
    second = cs.Stage([1], [[1]], [0], [cs.Zero(1)], T=[[[1]], [[-2]]])
    return cs.Problem([cs.Stage([0], **first), second])


def test_an_unbounded_scenario_makes_evpi_infinite():
    assert cs.evpi(bet(lower=0)) == np.inf


@pytest.mark.parametrize(("probability", "expected"), [([0.5, 0, 0.5], 0), ([0.45, 0.1, 0.45], 6.5)])
def test_an_infinite_limit_counts_in_the_mean_only_if_it_can_happen(probability, expected):
    # The mean-value plan buys 2 in the first case, and 10 in the second: 8 more, for 0.1 * 2 each.
    sell = cs.Stage(
        [-2], [[1]], [0], [cs.Nonnegative(1)], T=[[-1]], upper=[[2], [np.inf], [2]], probability=probability
    )
    problem = cs.Problem([cs.Stage([1.0125], lower=0, upper=10), sell])
    assert cs.vss(problem) == pytest.approx(expected, abs=1e-6)


def test_a_mean_value_problem_without_a_decision_is_an_error():
    second = cs.Stage([0], [[[1]], [[-1]]], [1], [cs.Zero(1)])
    with pytest.raises(cs.AnalysisError, match="mean-value problem ended infeasible"):
        cs.vss(cs.Problem([cs.Stage([1], lower=0), second]))


@pytest.mark.parametrize("function", [cs.evpi, cs.vss])
def test_a_problem_without_an_optimum_is_an_error(function):
    with pytest.raises(cs.AnalysisError, match="the problem ended unbounded"):
        function(bet())
