import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from conicsp.lanes import WIDTH, in_lanes, kernel
from conicsp.lanes.norms import worst_rows
from conicsp.lanes.products import multiply_add
from conicsp.lanes.small import cholesky, inverse_root_of_pivot, jacobi
from conicsp.lanes.terms import assemble, collect, positions


@kernel
def _cholesky(matrices, n):
    cholesky(in_lanes(matrices)[:, :, 0], n)


@kernel
def _jacobi(matrices, vectors, n):
    jacobi(in_lanes(matrices)[:, :, 0], in_lanes(vectors)[:, :, 0], n, n, 1e-15)


@kernel
def _inverse_root(pivots, magnitude, noise):
    lanes = in_lanes(pivots)
    lanes[0] = inverse_root_of_pivot(lanes[0], magnitude, noise)


@kernel
def _assemble(terms, first, second, block, room, result):
    assemble(terms, (first, second), block, in_lanes(room), in_lanes(result)[:, 0])


def positive_definite(n):
    factor = np.random.default_rng(n).standard_normal((WIDTH, n, n + 2))
    return factor @ factor.mT


def by_lane(matrices):
    return matrices.transpose(1, 2, 0).copy()


def diagonalised(matrices):
    n = matrices.shape[1]
    A, V = by_lane(matrices), by_lane(np.tile(np.eye(n), (WIDTH, 1, 1)))
    _jacobi(A, V, n)
    return np.einsum("iil->li", A), V.transpose(2, 0, 1)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_cholesky_factors_the_leading_corner(n):
    matrices = positive_definite(7)
    A = by_lane(matrices)
    _cholesky(A, n)
    found = A.transpose(2, 0, 1)
    assert_allclose(np.tril(found[:, :n, :n]), np.linalg.cholesky(matrices[:, :n, :n]), atol=1e-12)
    assert_array_equal(found[:, n:], matrices[:, n:])


def test_an_indefinite_matrix_spoils_only_its_own_lane():
    matrices = positive_definite(4)
    matrices[1, 2, 2] = -1
    A = by_lane(matrices)
    _cholesky(A, 4)
    assert np.flatnonzero(np.isnan(A).any(axis=(0, 1))).tolist() == [1]


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("n", [1, 2, 3, 12])
def test_jacobi_diagonalises(n, scale):
    matrices = positive_definite(n) - n * np.eye(n)
    matrices[0], matrices[1], matrices[2] = 0, np.eye(n), 1 - np.eye(n)  # repeated eigenvalues
    values, V = diagonalised(scale * matrices)
    assert_allclose(np.sort(values) / scale, np.linalg.eigvalsh(matrices), atol=1e-12)
    assert_allclose(V * values[:, None] @ V.mT / scale, matrices, atol=1e-12)
    assert_allclose(V.mT @ V - np.eye(n), 0, atol=1e-13)


def test_jacobi_converges_beside_a_lane_of_nan():
    matrices = positive_definite(5)
    matrices[0] = np.nan
    values, _ = diagonalised(matrices)
    assert np.isnan(values[0]).all()
    assert_allclose(np.sort(values[1:]), np.linalg.eigvalsh(matrices[1:]), atol=1e-12)


def test_a_pivot_lost_to_rounding_is_raised():
    pivots = np.resize([4.0, 0.0, -1e-17, np.nan], WIDTH)
    _inverse_root(pivots, 1.0, 1e-15)
    assert pivots[0] == 0.5
    assert ((pivots[1:3] > 0) & (pivots[1:3] < 1e-15**-0.5)).all()
    assert np.isnan(pivots[3])


def test_assembly_sums_products_by_target():
    rng = np.random.default_rng(0)
    first, second = rng.standard_normal((3, 2 * WIDTH)), rng.standard_normal((2, 2 * WIDTH))
    targets, coefficients, factors = rng.choice([0, 2, 3], 20), rng.random(20), rng.integers(5, size=(20, 3))
    out, expected = np.zeros((2, 4, WIDTH))
    _assemble(collect(targets, coefficients, factors), first, second, 1, np.empty(5 * WIDTH), out)
    numbers = np.vstack([first, second])[:, WIDTH:]
    np.add.at(expected, targets, coefficients[:, None] * numbers[factors].prod(axis=1))
    assert_allclose(out, expected, atol=1e-13)


@pytest.mark.parametrize("shared", [None, "vectors", "result"])
def test_sparse_product(shared):
    rng = np.random.default_rng(0)
    rows, columns, sources = (positions(rng.integers(count, size=15)) for count in (4, 5, 6))
    coefficients, values = rng.standard_normal(15), rng.standard_normal((6, 3 * WIDTH))
    vectors = rng.standard_normal((5, WIDTH if shared == "vectors" else 3 * WIDTH))
    result = np.ones((4, WIDTH if shared == "result" else 3 * WIDTH))
    multiply_add(rows, columns, coefficients, sources, values, vectors, result)

    matrices = np.zeros((4, 5, 3 * WIDTH))
    np.add.at(matrices, (rows, columns), coefficients[:, None] * values[sources])
    expected = np.einsum("ijn,jn->in", matrices, np.tile(vectors, 3 if shared == "vectors" else 1))
    assert_allclose(result, 1 + expected.reshape(4, -1, result.shape[1]).sum(axis=1), atol=1e-13)


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("floor", [1e-3, 100.0])
def test_worst_rows(count, floor):
    residual, *terms = np.random.default_rng(count).standard_normal((1 + count, 6, 2 * WIDTH))
    groups = [slice(0, 1), slice(1, 4), slice(4, 6)]
    norms = np.array([np.linalg.norm(residual[rows], axis=0) for rows in groups])
    sizes = np.array([np.abs(terms)[:, rows].max(axis=(0, 1)) for rows in groups])
    given = np.array([np.abs(terms[0][rows]).max(axis=0) for rows in groups])
    sizes = np.maximum(sizes, np.clip(1e4 * given, 1e-4 * floor, floor))
    found = worst_rows(np.array([0, 1, 4, 6]), residual, tuple(terms), np.full(2 * WIDTH, floor))
    assert_allclose(found, [(norms / sizes).max(), (norms / np.maximum(given, 1)).max()])


@pytest.mark.parametrize(("given", "floor"), [(0, 1), (1e-15, 1), (1e-10, 1e-4), (1e-6, 1e-2), (0.1, 1)])
def test_a_small_limit_lowers_its_own_floor_unless_it_is_noise(given, floor):
    residual, terms = np.full((1, WIDTH), 1e-9), (np.full((1, WIDTH), float(given)), np.zeros((1, WIDTH)))
    assert worst_rows(np.arange(2), residual, terms, np.ones(WIDTH))[0] == pytest.approx(1e-9 / floor)


def test_a_nan_residual_is_never_small():
    residual, ones = np.zeros((2, 2 * WIDTH)), np.ones((2, 2 * WIDTH))
    residual[0, 1] = np.nan
    assert np.isnan(worst_rows(np.arange(3), residual, (ones, ones), ones[0])).all()
