import numpy as np
import pytest
import scipy.sparse as sp

import conicsp as cs
from tests.problem.builders import refusal, second_stage

SHAPES = {"c": (3,), "W": (2, 3), "T": (2, 2), "h": (2,), "Q": (3, 3), "lower": (3,), "upper": (3,)}
LEGAL = [("lower", -np.inf), ("upper", np.inf), ("h", np.inf)]
ILLEGAL = [(name, bad) for name in SHAPES for bad in (np.nan, np.inf, -np.inf) if (name, bad) not in LEGAL]


def last_entry_of_scenario_two(field, value):
    stack = np.zeros((4, *SHAPES[field]))
    stack[2].flat[-1] = value
    return stack


@pytest.mark.parametrize(("field", "value"), ILLEGAL)
def test_a_bad_number_is_located(field, value):
    message = refusal(**{field: last_entry_of_scenario_two(field, value)})
    entry = [size - 1 for size in SHAPES[field]]
    assert message.startswith(f"stage 1, field {field}, scenario 2: entry {entry} is")


@pytest.mark.parametrize(("field", "value"), LEGAL)
def test_an_infinity_that_relaxes_is_kept(field, value):
    stack = last_entry_of_scenario_two(field, value)
    np.testing.assert_array_equal(getattr(second_stage(**{field: stack}), field).dense(), stack)


@pytest.mark.parametrize("cone", [cs.Zero(1), cs.SecondOrder(1), cs.PSD(1)])
def test_only_an_inequality_has_an_infinite_right_hand_side(cone):
    assert "entry [1] is +inf" in refusal(h=[np.inf, np.inf], cones=[cs.Nonnegative(1), cs.Zero(0), cone])


def test_a_bad_number_in_a_sparse_matrix_is_located():
    assert "entry [1, 0] is NaN" in refusal(T=sp.csc_array([[0, 0], [np.nan, 0]]))


def test_omitted_fields_are_zero_or_infinite():
    stage = second_stage()
    for name, value in {"W": 0, "T": 0, "h": 0, "Q": 0, "lower": -np.inf, "upper": np.inf}.items():
        np.testing.assert_array_equal(getattr(stage, name).dense(), np.full((1, *SHAPES[name]), value))


@pytest.mark.parametrize("fields", [{}, {"W": [], "T": [], "h": []}, {"W": np.empty((1, 0, 3))}])
def test_a_stage_may_have_no_rows(fields):
    assert second_stage(cones=[], **fields).W.dense().shape == (1, 0, 3)


def test_names_are_kept():
    stage = second_stage(variable_names=np.array(["a", "b", "c"]), row_names=["r", "s"])
    assert (stage.variable_names, stage.row_names) == (("a", "b", "c"), ("r", "s"))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"c": np.ones((2, 3)), "h": np.ones((3, 2))}, "field h: is given for 3 scenarios, but c for 2"),
        ({"h": np.ones((3, 2)), "probability": [1]}, "field probability: is given for 1"),
        ({"cones": [cs.Zero]}, "field cones: item 0"),
        ({"cones": 2}, "field cones: must be a list"),
        ({"variable_names": "abc"}, "field variable_names: must be a list"),
        ({"row_names": ["a"]}, "field row_names: has length 1"),
        ({"row_names": ["a", 2]}, "field row_names: item 1"),
    ],
)
def test_inconsistent_stages_are_refused(fields, words):
    assert words in refusal(**fields)


@pytest.mark.parametrize("fields", [{"T": [[1]]}, {"lower": [[0], [1]]}, {"probability": [0.99]}])
def test_the_first_stage_is_one_certain_node(fields):
    with pytest.raises(cs.ProblemError, match=f"stage 0, field {next(iter(fields))}: .*first stage"):
        cs.Problem([cs.Stage(c=[1], **fields)])
