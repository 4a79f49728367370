"""The graph of a sparse symmetric matrix, and the elimination tree that an order of its pivots gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicsp.jit import Indices
from conicsp.jit.compiler import cached
from conicsp.linalg.terms import Positions, positions


def pattern(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sp.csr_array:
    """With 32-bit indices, which SciPy's graph algorithms need."""
    where = rows.astype(np.int32), columns.astype(np.int32)
    return sp.csr_array((np.ones(len(rows), dtype=bool), where), shape=shape)


class Graph:
    """Vertex v has the neighbours `neighbours[starts[v] : starts[v + 1]]`."""

    def __init__(self, i: Indices, j: Indices, size: int) -> None:
        """From the rows and columns of the entries in one triangle, which may repeat."""
        self.size, self.has_diagonal = size, np.zeros(size, dtype=bool)
        self.has_diagonal[i[i == j]] = True
        i, j = i[i != j], j[i != j]
        matrix = pattern(np.concatenate([i, j]), np.concatenate([j, i]), (size, size))
        self.starts: Indices = matrix.indptr.astype(np.int64)
        self.neighbours: Positions = positions(matrix.indices)
        self.degrees: Indices = np.diff(self.starts)

    @cached_property
    def owners(self) -> Positions:
        """For each entry of `neighbours`, the vertex whose neighbour it is."""
        return np.arange(self.size, dtype=np.uint32).repeat(self.degrees)

    @cached_property
    def partners(self) -> Indices:
        """For as many as possible of the vertices without a diagonal entry, a neighbour of its own with one.

        -1 for the others. Two equalities that owed their pivots to one and the same variable would leave
        the second with a zero.
        """
        partners, lacking = np.full(self.size, -1), np.flatnonzero(~self.has_diagonal)
        chosen = ~self.has_diagonal[self.owners] & self.has_diagonal[self.neighbours]
        if chosen.any():
            from scipy.sparse.csgraph import maximum_bipartite_matching  # slow to import

            # The matching takes the first that is free, and one of low degree keeps nobody waiting long.
            by_degree = self.degrees.argsort(kind="stable")
            edges = lacking.searchsorted(self.owners[chosen]), inverse(by_degree)[self.neighbours[chosen]]
            matched = maximum_bipartite_matching(
                pattern(*edges, (len(lacking), self.size)), perm_type="column"
            )
            partners[lacking] = np.append(by_degree, -1)[matched]
        return partners

    def neighbours_among(self, vertices: np.ndarray) -> Indices:
        """For each vertex, how many of its neighbours are in the mask."""
        return np.bincount(self.owners[vertices[self.neighbours]], minlength=self.size)


def inverse(permutation: Indices) -> Indices:
    places = np.empty_like(permutation)
    places[permutation] = np.arange(len(permutation))
    return places


@dataclass(frozen=True)
class EliminationTree:
    """Pivot k is vertex `order[k]`. The other arrays have an entry for each pivot."""

    order: Indices
    parent: Indices  # the first row below the diagonal in the pivot's column of L, or -1
    counts: Indices  # of the entries below the diagonal in that column
    postorder: Indices  # the pivot's place in an equivalent order in which each subtree is contiguous
    is_leaf: np.ndarray  # no earlier pivot updates it

    @classmethod
    def of(cls, graph: Graph, order: Indices) -> "EliminationTree":
        place, size = inverse(order), graph.size
        parent, ancestor = np.full((2, size), -1)
        subtree, postorder = np.ones(size, dtype=np.int64), np.empty(size, dtype=np.int64)
        _find_tree(graph.starts, graph.neighbours, order, place, parent, ancestor, subtree, postorder)
        counts = (subtree == 1).astype(np.int64)
        tree = parent, inverse(postorder), postorder - subtree + 1
        _count(graph.starts, graph.neighbours, order, place, *tree, *np.full((3, size), -1), counts)
        return cls(order, parent, counts - 1, postorder, subtree == 1)


@cached
def _find_tree(
    starts: Indices,
    neighbours: Positions,
    order: Indices,
    place: Indices,
    parent: Indices,
    ancestor: Indices,
    subtree: Indices,
    postorder: Indices,
) -> None:
    """Pivot k adopts the roots of the trees that hold its earlier neighbours (Liu, 1986)."""
    for k in range(len(order)):
        for entry in range(starts[order[k]], starts[order[k] + 1]):
            j = place[neighbours[entry]]
            while j < k:
                above, ancestor[j] = ancestor[j], k
                if above < 0:
                    parent[j], above = k, k
                    subtree[k] += subtree[j]
                j = above
    # Each pivot hands out the places before its own to its children's subtrees, from the back.
    last_free, last_of_roots = ancestor, len(order) - 1
    for k in range(len(order) - 1, -1, -1):
        if parent[k] < 0:
            postorder[k] = last_of_roots
            last_of_roots -= subtree[k]
        else:
            postorder[k] = last_free[parent[k]]
            last_free[parent[k]] -= subtree[k]
        last_free[k] = postorder[k] - 1


@cached
def _count(
    starts: Indices,
    neighbours: Positions,
    order: Indices,
    place: Indices,
    parent: Indices,
    visits: Indices,
    subtree_start: Indices,
    latest_start: Indices,
    latest_leaf: Indices,
    ancestor: Indices,
    counts: Indices,
) -> None:
    """Column counts in near-linear time, however large L is (Gilbert, Ng and Peyton, 1994).

    Row i of L is a subtree of the elimination tree. Put +1 on each of its leaves, -1 where the paths from two
    successive leaves meet, and -1 on the parent of i. Then the sum over the descendants of j is 1 if row i
    has an entry in column j, and 0 if not. `counts` comes with the +1 of the rows that are a single vertex.
    """
    for j in visits:
        for entry in range(starts[order[j]], starts[order[j] + 1]):
            i = place[neighbours[entry]]
            if i > j and subtree_start[j] > latest_start[i]:
                counts[j] += 1
                if latest_leaf[i] >= 0:
                    meeting = latest_leaf[i]
                    while ancestor[meeting] >= 0:
                        meeting = ancestor[meeting]
                    counts[meeting] -= 1
                    on_path = latest_leaf[i]
                    while on_path != meeting:
                        above, ancestor[on_path] = ancestor[on_path], meeting
                        on_path = above
                latest_start[i], latest_leaf[i] = subtree_start[j], j
        ancestor[j] = parent[j]
    for j in range(len(order)):
        if parent[j] >= 0:
            counts[parent[j]] += counts[j] - 1
