"""The approximate minimum degree ordering (Amestoy, Davis and Duff, 1996), in tiers.

Eliminating a vertex joins its neighbours into a clique. The search keeps that clique as a list under the
vertex's own number, so the graph never grows. A remaining vertex lists the cliques that it is in, and then
its other neighbours. With P the newest clique, and C ranging over its other cliques, its degree is at most

    |P| - 1 + Σ |C \\ P| + the number of those other neighbours.

Vertices with equal lists are merged, and then count with a weight.

No library of this algorithm has wheels for all platforms, a permissive licence, and the order without a
numerical factorisation. None has the tiers either.
"""

from typing import Any, NamedTuple

import numpy as np

from conicsp.jit import Indices, helper
from conicsp.jit.compiler import cached
from conicsp.kkt.sparsity.graph import Graph
from conicsp.linalg.terms import spread
from conicsp.parallel.checkpoints import checkpoint

_NONE, _UNLISTED = -1, -2
_STRETCH = 20_000_000  # list entries that are read between two looks at the clock
# The entries of `_Search.counters`.
_USED, _REMAINING, _PIVOTS, _LOWEST, _STAMP = range(5)


class _Search(NamedTuple):
    """But for `counters`, each array has an integer for each vertex. Degrees count weights."""

    counters: Any
    start: Any  # of its list
    length: Any  # of its list; 0 for a clique that a later one contains
    cliques: Any  # how many entries of its list are cliques
    weight: Any  # 0 once it is eliminated or merged
    degree: Any  # or the size of its clique
    tier: Any
    awaited: Any  # its partner, until that is eliminated
    leader: Any  # the vertex that it was merged into, or itself
    turn: Any  # its number as a pivot
    # The candidates are in a doubly linked list for each degree.
    first: Any
    following: Any
    previous: Any
    # Scratch space for one pivot.
    met_by: Any  # the latest pivot whose clique holds it or, for a clique, overlaps it
    outside: Any  # |C \ P| for a clique, and the hash of its list for a vertex
    first_of_hash: Any
    stamp: Any


def minimum_degree(graph: Graph, tiers: Indices) -> Indices:
    """An order with little fill, in which each tier comes before the higher ones.

    Within its tier, a vertex without a diagonal entry waits until its partner's elimination gives it one, or
    any neighbour's if it has no partner.
    Dense vertices would make the search quadratic, so they are left out of it, and go last in any case.
    """
    size, is_dense = graph.size, _is_dense(graph.degrees)
    is_dense |= np.append(is_dense, False)[graph.partners]
    if is_dense.any():
        searched = ~(is_dense[graph.owners] | is_dense[graph.neighbours])
        lists, lengths = graph.neighbours[searched], np.bincount(graph.owners[searched], minlength=size)
    else:
        lists, lengths = graph.neighbours, graph.degrees
    search = _Search(np.zeros(5, dtype=np.int64), *np.full((len(_Search._fields) - 1, size), _NONE))
    search.start[:], search.length[:], search.degree[:] = lengths.cumsum() - lengths, lengths, lengths
    search.cliques[:], search.weight[:], search.tier[:] = 0, ~is_dense, tiers
    search.leader[:], search.previous[:] = np.arange(size), _UNLISTED
    search.awaited[:] = graph.partners
    search.counters[_REMAINING] = search.weight.sum()
    lists = _with_room(lists, search)

    for tier in np.bincount(tiers).nonzero()[0]:
        remaining = (tiers == tier).nonzero()[0]
        for with_waiting in False, True:
            remaining = remaining[search.weight[remaining] > 0]
            if with_waiting:
                search.awaited[remaining], admitted = _NONE, remaining
            else:
                is_supported = (search.cliques[remaining] > 0) & (search.awaited[remaining] == _NONE)
                admitted = remaining[graph.has_diagonal[remaining] | is_supported]
            while len(remaining) and not _eliminate(search, lists, int(tier), admitted):
                checkpoint()
                admitted = admitted[:0]
                if search.counters[_USED] + size > len(lists):
                    vertex, offset = spread(search.length)
                    lists = _with_room(lists[search.start[vertex] + offset], search)

    leader = search.leader
    while not np.array_equal(leader, further := leader[leader]):
        leader = further
    turn = 2 * search.turn[leader] + (leader != np.arange(size))
    turn[is_dense] = 2 * size + (size * (2 * tiers + ~graph.has_diagonal) + graph.degrees)[is_dense]
    return turn.argsort(kind="stable")


def _is_dense(degrees: Indices) -> np.ndarray:
    """A vertex of degree d takes d² steps of the search, and k of them that go last take k³/3 flops."""
    is_dense = degrees > 10 * np.sqrt(len(degrees)) + 10
    high = np.sort(degrees[degrees > 10 * (degrees.sum() / len(degrees)) + 50])[::-1]
    if not len(high):
        return is_dense
    affordable = high[np.searchsorted(-high, -high, side="right") <= 3 * high]
    return is_dense | (degrees >= affordable[-1]) if len(affordable) else is_dense


def _with_room(packed: np.ndarray, search: _Search) -> np.ndarray:
    """From all vertices' lists, one after the other."""
    lists = np.empty(len(packed) * 3 // 2 + 4 * len(search.start), dtype=np.uint32)
    lists[: len(packed)], search.counters[_USED] = packed, len(packed)
    search.start[:] = search.length.cumsum() - search.length
    return lists


@cached
def _eliminate(search: _Search, lists: Any, tier: int, admitted: Indices) -> bool:
    """Eliminate candidates until none is left. Returns False if it has paused, for room or for the clock."""
    counters, start, length, size, steps = search.counters, search.start, search.length, len(search.start), 0
    for k in range(len(admitted) - 1, -1, -1):
        _add_candidate(search, admitted[k])
    while steps < _STRETCH and counters[_USED] + size <= len(lists):
        while counters[_LOWEST] < size and search.first[counters[_LOWEST]] == _NONE:
            counters[_LOWEST] += 1
        if counters[_LOWEST] == size:
            return True
        pivot = search.first[counters[_LOWEST]]
        _remove_candidate(search, pivot)
        search.turn[pivot] = counters[_PIVOTS]
        counters[_PIVOTS] += 1
        _form_clique(search, lists, pivot)
        members = lists[start[pivot] : start[pivot] + length[pivot]]
        steps += 10 + _prune_lists(search, lists, pivot, members, tier)
        _merge_equals(search, lists, members)

        length[pivot] = 0
        for v in members:
            if search.weight[v]:
                members[length[pivot]] = v
                length[pivot] += 1
                bound = min(search.degree[v] + search.degree[pivot], counters[_REMAINING])
                search.degree[v] = bound - search.weight[v]
                if _is_ready(search, np.int64(v)) and search.tier[v] == tier:
                    _add_candidate(search, np.int64(v))
        counters[_USED] = start[pivot] + length[pivot]
    return False


@helper
def _is_ready(search: _Search, v: int) -> bool:
    """Whether it waits for no partner any more."""
    partner = search.awaited[v]
    if partner != _NONE:
        while search.leader[partner] != partner:
            partner = search.leader[partner]
        search.awaited[v] = partner if search.turn[partner] == _NONE else _NONE
    return search.awaited[v] == _NONE


@helper
def _add_candidate(search: _Search, v: int) -> None:
    degree = search.degree[v]
    search.following[v], search.previous[v] = search.first[degree], _NONE
    if search.first[degree] != _NONE:
        search.previous[search.first[degree]] = v
    search.first[degree], search.counters[_LOWEST] = v, min(search.counters[_LOWEST], degree)


@helper
def _remove_candidate(search: _Search, v: int) -> None:
    before, after = search.previous[v], search.following[v]
    if before == _UNLISTED:
        return
    if before == _NONE:
        search.first[search.degree[v]] = after
    else:
        search.following[before] = after
    if after != _NONE:
        search.previous[after] = before
    search.previous[v] = _UNLISTED


@helper
def _form_clique(search: _Search, lists: Any, pivot: int) -> None:
    """Turn the pivot into the clique of all its neighbours, which takes the place of its old cliques."""
    start, length, weight = search.start, search.length, search.weight
    search.counters[_REMAINING] -= weight[pivot]
    weight[pivot], end, total = 0, search.counters[_USED], 0
    for k in range(length[pivot]):
        first, count = start[pivot] + k, 1
        if k < search.cliques[pivot]:
            clique = lists[first]
            first, count, length[clique] = start[clique], length[clique], 0
        for v in lists[first : first + count]:
            if weight[v] and search.met_by[v] != pivot:
                _remove_candidate(search, np.int64(v))
                search.met_by[v], lists[end] = pivot, v
                end, total = end + 1, total + weight[v]
    start[pivot], search.degree[pivot] = search.counters[_USED], total
    length[pivot] = end - start[pivot]


@helper
def _prune_lists(search: _Search, lists: Any, pivot: int, members: Any, tier: int) -> int:
    """Drop from the members' lists what the new clique covers, and set their degrees outside it.

    Returns the number of entries read.
    """
    start, length, cliques, weight = search.start, search.length, search.cliques, search.weight
    met_by, outside, steps = search.met_by, search.outside, 0
    for v in members:
        for clique in lists[start[v] : start[v] + cliques[v]]:
            if met_by[clique] != pivot:
                met_by[clique], outside[clique] = pivot, search.degree[clique]
            outside[clique] -= weight[v]
    for v in members:
        own, kept, degree, hashed = lists[start[v] : start[v] + length[v]], 0, 0, 0
        for clique in own[: cliques[v]]:
            if not outside[clique]:
                length[clique] = 0
            if length[clique]:
                own[kept] = clique
                kept, degree, hashed = kept + 1, degree + outside[clique], hashed + clique
        kept_cliques = kept
        for other in own[cliques[v] :]:
            if weight[other] and met_by[other] != pivot:
                own[kept] = other
                kept, degree, hashed = kept + 1, degree + weight[other], hashed + other
        # There is room for the new clique, since the list has lost the pivot or one of its cliques.
        own[kept] = own[kept_cliques]
        own[kept_cliques], cliques[v], length[v] = pivot, kept_cliques + 1, kept + 1
        steps += len(own)
        # With no other neighbours, it can follow the pivot at once and cause no fill.
        if not kept and search.tier[v] == tier and _is_ready(search, np.int64(v)):
            search.counters[_REMAINING] -= weight[v]
            search.degree[pivot] -= weight[v]
            search.leader[v], weight[v], length[v] = pivot, 0, 0
        else:
            search.degree[v], outside[v] = min(search.degree[v], degree), hashed % len(start)
            search.following[v], search.first_of_hash[outside[v]] = search.first_of_hash[outside[v]], v
    return steps


@helper
def _merge_equals(search: _Search, lists: Any, members: Any) -> None:
    """Merge the members of one tier whose lists are equal. Only those with the same hash are compared."""
    start, length, weight, following = search.start, search.length, search.weight, search.following
    for member in members:
        if not weight[member]:
            continue
        v, search.first_of_hash[search.outside[member]] = search.first_of_hash[search.outside[member]], _NONE
        while v != _NONE and following[v] != _NONE:
            search.counters[_STAMP] += 1
            stamp, before = search.counters[_STAMP], v
            for entry in lists[start[v] : start[v] + length[v]]:
                search.stamp[entry] = stamp
            while following[before] != _NONE:
                other, shared = following[before], 0
                is_alike = search.tier[other] == search.tier[v] and search.awaited[other] == search.awaited[v]
                if is_alike and length[other] == length[v]:
                    for entry in lists[start[other] : start[other] + length[other]]:
                        shared += search.stamp[entry] == stamp
                if shared == length[v]:
                    weight[v] += weight[other]
                    search.leader[other], weight[other], length[other] = v, 0, 0
                    following[before] = following[other]
                else:
                    before = other
            v = following[v]
