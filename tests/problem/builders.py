"""Small problems around the one stage that a test is about."""

import pytest

import conicsp as cs
from conicsp.problem import stage_data

ROOT = cs.Stage(c=[1, 1])


def second_stage(**fields):
    """The stored form of a stage that has, by default, three variables and two rows."""
    defaults = {"c": [1, 2, 3], "cones": [cs.Zero(1), cs.Nonnegative(1)]}
    return stage_data(cs.Problem([ROOT, cs.Stage(**defaults | fields)]))[1]


def refusal(**fields):
    with pytest.raises(cs.ProblemError) as caught:
        second_stage(**fields)
    return str(caught.value)
