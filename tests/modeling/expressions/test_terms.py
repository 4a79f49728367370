"""The arithmetic of terms, against dense matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

import conicsp as cs
from conicsp.modeling.expressions.terms import Terms


@pytest.mark.parametrize("order", [3, 40])
@pytest.mark.parametrize("form", [np.array, sp.csc_array, sp.coo_matrix])
def test_small_and_large_products(order, form):
    rng, model = np.random.default_rng(order), cs.Model()
    A, B = rng.integers(-2, 3, (2, order, order))
    x = model.variable("x", order)
    model.subject_to(form(A) @ (B @ x + 1) - x[::-1] <= 0)
    stage = model.problem.stages[0]
    expected = A @ B - np.eye(order)[::-1]
    assert np.array_equal(stage.W.toarray(), expected) and stage.W.nnz == np.count_nonzero(expected)
    assert np.array_equal(stage.h, -A.sum(axis=1))


def test_a_masked_array_without_masked_entries_is_a_constant():
    assert (np.ma.array([2, 3]) * cs.Model().variable("x", 2)).terms.weight.tolist() == [2, 3]


def test_terms_are_sorted_when_entry_and_key_do_not_fit_in_one_integer():
    entry, datum = np.array([2**30, 5, 2**30, 5]), np.array([2**20, 7, 2**20, 3])
    terms = Terms.of(2**31, entry, datum, 1, np.array([1.0, 2, 3, 4]))
    assert terms.entry.tolist() == [5, 5, 2**30]
    assert (terms.datum.tolist(), terms.weight.tolist()) == ([3, 7, 2**20], [4, 2, 4])
