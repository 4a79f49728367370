"""The order of the pivots of a quasi-definite matrix: the most accurate one that is not far dearer than the
cheapest. No pivot is exchanged later, so the order alone decides how many digits the factors keep.
"""

from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from conicsp.jit import Indices
from conicsp.kkt.sparsity.graph import EliminationTree, Graph, pattern
from conicsp.kkt.sparsity.minimum_degree import minimum_degree
from conicsp.parallel.checkpoints import checkpoint

_PRICE_OF_ACCURACY = 4  # a more accurate order may cost this many times as much as the cheapest
_PRICE_OF_LEADING = 20  # likewise for putting cone rows first, without which a solve stalls near 1e-7
_HARMLESS_LENGTH = 12  # entries of a row that causes little fill when it goes first
# The tiers of an order: cone rows, linear rows, variables with a diagonal entry, other pivots, the border.
_LEADING, _OPENING, _EARLY, _REST, _NO_PIVOT = range(5)


class Role(IntEnum):
    """What a row and column of the matrix stand for."""

    VARIABLE = 0
    LINEAR_ROW = 1
    WRITTEN_ROW = 2  # of a cone whose G is written out
    SHORT_TAIL = 3  # a short row of a low-rank cone, other than its first
    OTHER = 4  # an equality, or any other row of a cone
    SHARED = 5  # a variable that the node's children in the same matrix use too
    PARENT = 6  # not a pivot. These come last in the matrix, and stay there.


class Ordering:
    """`cost` prices an order from its column counts."""

    def __init__(self, graph: Graph, roles: np.ndarray, cost: Callable[[Indices], float]) -> None:
        self._graph, self._roles = graph, roles
        self._is_pivot = roles != Role.PARENT
        self._pivots = int(np.count_nonzero(self._is_pivot))
        self._cost_of_counts = cost

    def _cost(self, tree: EliminationTree) -> float:
        return self._cost_of_counts(tree.counts[: self._pivots])

    def best(self, *, is_linear: bool) -> EliminationTree:
        graph, candidates = self._graph, []
        without_fill = self._cost_of_counts(np.full(self._pivots, len(graph.neighbours) // (2 * graph.size)))
        for tree in self._candidates(is_linear):
            if self._cost(tree) <= _PRICE_OF_ACCURACY * without_fill and not unsupported(graph, tree).any():
                return tree  # no other could be much cheaper
            candidates.append(tree)
        limit = _PRICE_OF_ACCURACY * min(map(self._cost, candidates))
        affordable = [each for each in candidates if self._cost(each) <= limit]
        return (
            min(affordable, key=lambda each: unsupported(graph, each).sum()) if is_linear else affordable[0]
        )

    def _candidates(self, is_linear: bool) -> Iterator[EliminationTree]:
        """The most accurate first. The normal equations on the rows suit bounded variables and curved cones,
        and those on the variables suit free variables under linear rows.
        """
        graph, roles, leading = self._graph, self._roles, self._leading_rows()
        is_shared, is_linear_row = roles == Role.SHARED, roles == Role.LINEAR_ROW
        is_variable = is_shared | (roles == Role.VARIABLE)
        bounded = is_variable & (graph.has_diagonal | (graph.neighbours_among(leading) > 0))
        yield self._definite_first(leading, np.zeros_like(leading), bounded)
        if (bounded & is_shared).any():
            yield self._definite_first(leading, np.zeros_like(leading), bounded & ~is_shared)
        if is_linear and (is_variable & ~bounded).any():
            held = is_variable & (bounded | (graph.neighbours_among(is_linear_row) > 0))
            yield self._definite_first(leading, is_linear_row, held & ~is_shared)
        yield self._in_tiers(np.where(leading, _LEADING, _REST))

    def _in_tiers(self, tiers: Indices) -> EliminationTree:
        checkpoint()
        order = minimum_degree(self._graph, np.where(self._is_pivot, tiers, _NO_PIVOT))
        order = np.concatenate([order[self._is_pivot[order]], np.arange(self._pivots, self._graph.size)])
        # Even a dense row leads if it is asked to.
        return EliminationTree.of(self._graph, order[np.argsort(tiers[order] != _LEADING, kind="stable")])

    def _leading_rows(self) -> np.ndarray:
        """A mask of the cone rows to eliminate first. The long ones are left out if they would fill L.

        A written row mixes the sizes √μ and 1 / √μ, and the smaller would drown if the variables went first.
        A short tail gives a diagonal entry to a variable that has none.
        """
        graph, roles = self._graph, self._roles
        wanted = roles == Role.WRITTEN_ROW
        if (is_tail := roles == Role.SHORT_TAIL).any():
            wanted |= is_tail & (graph.neighbours_among(self._is_pivot & ~graph.has_diagonal) > 0)
        lengths = graph.neighbours_among(self._is_pivot) + 1
        longest = float(lengths[wanted].max(initial=0))
        if longest > _HARMLESS_LENGTH:
            limit = _PRICE_OF_LEADING * self._cost(self._in_tiers(np.full(graph.size, _REST)))
            if self._cost(self._in_tiers(np.where(wanted, _LEADING, _REST))) > limit:
                wanted &= lengths <= _HARMLESS_LENGTH
        return wanted

    def _definite_first(self, leading: np.ndarray, opening: np.ndarray, early: np.ndarray) -> EliminationTree:
        """After the leading rows the `opening` pivots, then the `early` ones, then the rest.

        With the variables early this gives the normal equations. Their pivots all have one sign, so they stay
        accurate however far apart in size the variables' pivots are. A group of early pivots that touches too
        many others, such as a dense column, would fill those equations, and waits with the rest.
        """
        graph, is_candidate = self._graph, leading | opening | early
        from_candidate, is_other = is_candidate[graph.owners], self._is_pivot & ~is_candidate
        inner, outward = (from_candidate & mask[graph.neighbours] for mask in (is_candidate, is_other))
        crowded = 10 * np.sqrt(np.count_nonzero(is_other)) + 10
        if np.count_nonzero(is_other) > crowded:
            group, shape = np.arange(graph.size), (graph.size, graph.size)
            if inner.any():
                from scipy.sparse.csgraph import connected_components  # slow to import

                edges = pattern(graph.owners[inner], graph.neighbours[inner], shape)
                group = connected_components(edges, directed=False)[1]
            touched = pattern(group[graph.owners[outward]], graph.neighbours[outward], shape)
            is_candidate &= np.diff(touched.indptr)[group] <= crowded
        tiers = np.where(is_candidate, np.where(opening, _OPENING, _EARLY), _REST)
        return self._in_tiers(np.where(leading, _LEADING, tiers))


def unsupported(graph: Graph, tree: EliminationTree) -> np.ndarray:
    """A mask of the pivots that have no diagonal entry and that no earlier pivot updates."""
    return tree.is_leaf & ~graph.has_diagonal[tree.order]
