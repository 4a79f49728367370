from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import conicsp as cs
from tests.problem.builders import refusal, second_stage

STACK_FORMS = {
    "array": lambda stack: stack,
    "lists": lambda stack: stack.tolist(),
    "fortran": np.asfortranarray,
    "sparse list": lambda stack: [sp.csc_matrix(node) for node in stack],
    "mixed list": lambda stack: [sp.lil_array(stack[0]), *stack[1:].tolist()],
    "sparse stack": sp.coo_array,
    "varying": lambda stack: cs.Varying(sp.csr_array(stack[0]), ..., stack),
}


@pytest.mark.parametrize("form", STACK_FORMS)
@given(arrays(float, st.tuples(st.integers(1, 4), st.just(2), st.just(3)), elements=st.integers(0, 2)))
def test_every_form_is_reduced_to_what_varies(form, stack):
    W = second_stage(W=STACK_FORMS[form](stack)).W
    varies = (stack != stack[0]).any(axis=0)
    assert_array_equal(W.dense(), stack)
    assert_array_equal(W.index, np.nonzero(varies))
    assert_array_equal(W.base.toarray(), np.where(varies, 0, stack[0]))
    assert isinstance(W.base, sp.csr_array)
    assert W.base.data.all()
    assert W.values.flags.c_contiguous


@pytest.mark.parametrize(
    "index",
    [
        ([1, 0], [2, 1]),
        ([-1, 0], [-1, -3]),
        (1, 2),
        (0, [2, 0]),
        (slice(None), 1),
        np.ix_([1, 0], [0, 2]),
        np.array([[True, False, True], [False, True, False]]),
        1,
        ([], []),
    ],
)
def test_varying_indexes_as_numpy_does(index):
    base = np.arange(6.0).reshape(2, 3)
    values = np.random.default_rng(0).normal(size=(4, *np.shape(base[index])))
    expected = np.array([base] * 4)
    for node, node_values in zip(expected, values, strict=True):
        node[index] = node_values
    assert_array_equal(second_stage(W=cs.Varying(base, index, values)).W.dense(), expected)


def test_the_replaced_entries_of_a_base_are_ignored():
    c = second_stage(c=cs.Varying([1, np.nan, 3], [1], [7, 8])).c
    assert c.dense().tolist() == [[1, 7, 3], [1, 8, 3]]


def test_bounds_take_every_form():
    assert second_stage(lower=2).lower.dense().tolist() == [[2, 2, 2]]
    assert second_stage(lower=cs.Varying(0, 1, [4, 5])).lower.dense().tolist() == [[0, 4, 0], [0, 5, 0]]
    upper = [[np.inf, np.inf, 1], [np.inf, 2, 1]]
    assert second_stage(upper=upper, lower=5).upper.dense().tolist() == upper


def test_a_difference_in_the_last_of_many_nodes_is_found():
    h = np.ones((100_000, 2))
    h[-1, 1] = 2
    assert_array_equal(second_stage(h=h).h.index, [[1]])


def test_a_huge_sparse_matrix_stays_sparse():
    size = 200_000
    W = cs.Varying(sp.eye_array(size), ([-1], [0]), [[1], [2]])
    stage = second_stage(c=np.ones(size), W=W, cones=cs.Zero(size))
    assert stage.W.base.nnz == size
    assert_array_equal(stage.W.index, [[size - 1], [0]])


def test_a_broadcast_stack_sets_the_node_count():
    stage = second_stage(W=np.broadcast_to(np.ones((2, 3)), (5, 2, 3)))
    assert (stage.W.values.shape, stage.W.base.nnz) == ((5, 0), 6)


def test_repeated_sparse_entries_add_up_without_changing_the_input():
    W = sp.csr_array(([1.0, 0.0, 2.0], [2, 0, 2], [0, 3, 3]), shape=(2, 3))
    assert second_stage(W=W).W.base.data.tolist() == [3]
    assert (W.data.tolist(), W.indices.tolist()) == ([1, 0, 2], [2, 0, 2])


def test_any_real_number_is_accepted():
    assert second_stage(c=[Fraction(1, 2), True, 10**30]).c.base.tolist() == [0.5, 1, 1e30]


def test_take_selects_nodes():
    stage = second_stage(h=[[0, 1], [0, 2], [0, 3]], probability=[0.5, 0.3, 0.2])
    assert stage.take(np.array([2, 0])).h.dense().tolist() == [[0, 3], [0, 1]]
    assert stage.take(slice(1, None)).probability.tolist() == [0.3, 0.2]
    assert stage.h.dense(slice(1)).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("c", 1, "has shape ()"),
        ("c", [], "at least one variable"),
        ("c", None, "not NoneType"),
        ("h", [1, 2, 3], "expected (2,) (the rows of the cones)"),
        ("h", np.empty((0, 2)), "has no scenarios"),
        ("h", [1j, 0], "complex"),
        ("h", ["1", "2"], "strings"),
        ("h", [[1, 2], [1]], "ragged: item 1"),
        ("h", [10**400, 0], "too large"),
        ("h", np.ma.array([1, 2], mask=[True, False]), "masked"),
        ("h", {"a": 1}, "not dict"),
        ("T", np.ones((2, 3)), "previous stage"),
        ("W", [[[1, 2, 3], [1]]], "ragged"),
        ("W", sp.csr_array(np.full((2, 3), 1j)), "complex"),
        ("W", [sp.eye_array(2, 3), sp.eye_array(3)], "scenario 1: has shape (3, 3)"),
        ("upper", [1, None, 2], "not NoneType"),
        ("h", cs.Varying([0, 0], [1, -1], [[1, 2]]), "entry [1] more than once"),
        ("h", cs.Varying([0, 0], [2], [[1]]), "out of bounds"),
        ("h", cs.Varying([0, 0], [0.5], [[1]]), "does not fit"),
        ("h", cs.Varying([0, 0], None, [[1, 2]]), "holds None"),
        ("h", cs.Varying([0, 0], [0, 1], [1, 2]), "expected (scenarios, 2)"),
        ("h", cs.Varying([[0, 0]], [0], [[1]]), "base of a Varying"),
    ],
)
def test_malformed_fields_are_refused(field, value, words):
    message = refusal(**{field: value})
    assert message.startswith(f"stage 1, field {field}")
    assert words in message
