import numpy as np
import pytest

import conicsp as cs
from conicsp.problem import drawn, reach_probabilities
from tests.problem.builders import ROOT, refusal, second_stage


def three_stages(**leaves):
    return drawn(cs.Problem([ROOT, cs.Stage(c=[1], probability=[0.25, 0.75]), cs.Stage(c=[1], **leaves)]))


def test_siblings_are_equally_likely_by_default():
    reach = reach_probabilities(three_stages(parent=[1, 0, 1, 1]))
    assert [stage.tolist() for stage in reach] == [[1], [0.25, 0.75], [0.25] * 4]


def test_a_single_parent_has_one_child_by_default():
    assert [stage.nodes for stage in drawn(cs.Problem([ROOT] * 3))] == [1, 1, 1]


@pytest.mark.filterwarnings("error")
def test_zero_and_nearly_exact_probabilities_pass_quietly():
    probability = [0, 0.333333, 0.333333, 0.333333]
    assert second_stage(probability=probability).probability.tolist() == probability


def test_inexact_sums_warn_once_and_are_used_as_given():
    with pytest.warns(UserWarning, match="stage 2, field probability.*scenario 1 of stage 1.*0.98") as caught:
        stages = three_stages(parent=[0, 1], probability=[1.001, 0.98])
    assert [warning.filename for warning in caught] == [__file__]
    assert stages[2].probability.tolist() == [1.001, 0.98]


@pytest.mark.parametrize(
    ("probability", "words"),
    [
        ([1.5, -0.5], "scenario 1: is -0.5"),
        ([np.nan, 1], "scenario 0: is NaN"),
        ([0.5, 0.479], "sum to 0.979"),
        ([0.5, 0.521], "sum to 1.021"),
        ([[0.5, 0.5]], "has shape (1, 2)"),
        ([], "has shape (0,)"),
    ],
)
def test_bad_probabilities_are_refused(probability, words):
    assert words in refusal(probability=probability)


@pytest.mark.parametrize(
    ("leaves", "words"),
    [
        ({}, "field parent: is required"),
        ({"parent": [0, 0]}, "scenario 1 of stage 1 has no children"),
        ({"parent": [0, 1, 2]}, "scenario 2: is 2"),
        ({"parent": [0, -1]}, "scenario 1: is -1"),
        ({"parent": [0.5, 1]}, "scenario 0: is 0.5"),
        ({"parent": [0, 1], "probability": [1, 0.75]}, "children of scenario 1 of stage 1 sum to 0.75"),
    ],
)
def test_bad_trees_are_refused(leaves, words):
    with pytest.raises(cs.ProblemError, match=f"stage 2.*{words}"):
        three_stages(**leaves)
