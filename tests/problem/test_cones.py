import numpy as np
import pytest
import scipy.sparse as sp

import conicsp as cs


def test_cones_are_values():
    assert cs.Zero(np.int32(2)) == cs.Zero(2) != cs.Nonnegative(2)
    assert [cone.rows for cone in (cs.SecondOrder(0), cs.PSD(0), cs.PSD(4))] == [0, 0, 10]
    assert repr(cs.SecondOrder(np.int64(3))) == "SecondOrder(rows=3)"


@pytest.mark.parametrize("cone", [cs.Zero, cs.Nonnegative, cs.SecondOrder, cs.PSD])
@pytest.mark.parametrize("size", [-1, 2.5, "2", True])
def test_a_size_is_a_whole_number(cone, size):
    with pytest.raises(cs.ProblemError, match=cone.__name__):
        cone(size)


@pytest.mark.parametrize("form", [list, sp.csr_array])
def test_svec_takes_the_upper_triangle_by_columns(form):
    root = np.sqrt(2)
    vector = cs.svec(form([[1, 2, 4], [2, 3, 5], [4, 5, 6]]))
    np.testing.assert_allclose(vector, [1, 2 * root, 3, 4 * root, 5 * root, 6])


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_svec_keeps_inner_products_and_smat_undoes_it(order):
    stack = np.random.default_rng(0).normal(size=(2, 3, order, order))
    stack = stack + stack.mT
    A, B = cs.svec(stack)
    np.testing.assert_allclose((A * B).sum(axis=1), (stack[0] * stack[1]).sum(axis=(1, 2)))
    np.testing.assert_allclose(cs.smat(cs.svec(stack)), stack)


@pytest.mark.parametrize(
    ("function", "value"),
    [(cs.svec, [[1, 2]]), (cs.svec, [1]), (cs.svec, [[1j]]), (cs.smat, [1, 2]), (cs.smat, 1)],
)
def test_conversions_refuse_other_input(function, value):
    with pytest.raises(cs.ProblemError, match=function.__name__):
        function(value)
