"""Orders and elimination trees, against elimination on a dense pattern."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from conicsp.kkt.sparsity import minimum_degree as search
from conicsp.kkt.sparsity.graph import EliminationTree, Graph, inverse
from conicsp.kkt.sparsity.minimum_degree import minimum_degree
from conicsp.kkt.sparsity.ordering import Ordering, Role, unsupported
from conicsp.parallel.checkpoints import checking


def graph_of(matrix):
    lower = sp.coo_array(sp.tril(sp.csr_array(matrix)))
    return Graph(lower.row.astype(np.int64), lower.col.astype(np.int64), lower.shape[0])


def order_of(graph, tiers=None):
    order = minimum_degree(graph, np.zeros(graph.size, dtype=np.int64) if tiers is None else tiers)
    assert np.array_equal(np.sort(order), np.arange(graph.size))
    return order


def random_pattern(rng, size, density):
    K = sp.random_array((size, size), density=density, rng=rng)
    return sp.csc_array(K + K.T + 2 * size * sp.eye_array(size))


def mesh(side, dimensions):
    line = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    K = line
    for _ in range(dimensions - 1):
        K = sp.kronsum(K, line)
    return sp.csc_array(K)


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_and_its_counts_are_those_of_the_filled_pattern(seed):
    rng, size = np.random.default_rng(seed), 40
    K, order = random_pattern(rng, size, 0.01 * (1 + seed % 4)), rng.permutation(size)
    filled = K.toarray()[np.ix_(order, order)] != 0
    for j in range(size):
        filled[j:, j:] |= np.outer(filled[j:, j], filled[j:, j])
    L, tree = np.tril(filled, -1), EliminationTree.of(graph_of(K), order)
    assert np.array_equal(tree.counts, L.sum(axis=0))
    assert np.array_equal(tree.parent, np.where(L.any(axis=0), L.argmax(axis=0), -1))
    assert np.array_equal(tree.is_leaf, ~L.any(axis=1))
    again = EliminationTree.of(graph_of(K), order[inverse(tree.postorder)])
    assert np.array_equal(again.counts[tree.postorder], tree.counts)


@pytest.mark.parametrize(
    "K",
    [mesh(50, 2), mesh(12, 3), random_pattern(np.random.default_rng(0), 1500, 0.001)],
    ids=["2D", "3D", "random"],
)
def test_the_fill_is_no_worse_than_superlus(K):
    graph = graph_of(K)
    theirs = splu(K, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L.nnz
    assert EliminationTree.of(graph, order_of(graph)).counts.sum() + graph.size < 1.1 * theirs


def test_a_search_that_pauses_looks_at_the_clock_and_finds_the_same_order(monkeypatch):
    graph, calls = graph_of(mesh(12, 3)), []
    whole = order_of(graph)

    def tight(packed, state):
        return room(packed, state)[: len(packed) + graph.size + 50].copy()

    room = search._with_room
    monkeypatch.setattr(search, "_with_room", tight)
    with checking(lambda: calls.append(None)):
        assert np.array_equal(order_of(graph), whole)
    assert len(calls) > 5


@pytest.mark.parametrize("size", [10, 300])
def test_the_hub_of_a_star_waits_until_it_causes_no_fill(size):
    K = np.eye(size)
    K[:, 0] = 1
    assert 0 in order_of(graph_of(K))[-2:]


def test_tiers_go_in_turn():
    rng = np.random.default_rng(0)
    tiers = rng.integers(3, size=200)
    assert (np.diff(tiers[order_of(graph_of(random_pattern(rng, 200, 0.01)), tiers)]) >= 0).all()


def test_an_equality_waits_for_one_of_its_variables():
    K = sp.block_array([[mesh(8, 2), None], [sp.eye_array(20, 64), sp.csr_array((20, 20))]])
    graph = graph_of(K)
    assert not unsupported(graph, EliminationTree.of(graph, order_of(graph))).any()


def test_variables_go_before_their_rows_but_for_a_dense_column():
    rng, rows, n = np.random.default_rng(0), 300, 600
    A = sp.hstack([np.ones((rows, 1)), sp.eye_array(rows), sp.eye_array(rows, n - rows - 1, k=-1)])
    graph = graph_of(sp.block_array([[sp.diags_array(rng.random(n)), None], [A, sp.csr_array((rows, rows))]]))
    roles = np.repeat([Role.VARIABLE, Role.OTHER], [n, rows])
    order = Ordering(graph, roles, lambda counts: float(counts @ counts)).best(is_linear=True).order
    assert set(order[: n - 1]) == set(range(1, n)) and order[-1] == 0
