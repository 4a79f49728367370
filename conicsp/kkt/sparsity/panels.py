"""Cuts the columns of L into panels: runs of columns that are stored, and worked on, as one dense matrix."""

import numpy as np

from conicsp.jit import Indices
from conicsp.jit.compiler import cached, inlined
from conicsp.kkt.sparsity.graph import EliminationTree, Graph, inverse
from conicsp.linalg.supernodal import WIDEST, Panels, rows_before
from conicsp.linalg.terms import Positions, positions

LONG_COLUMN = 10  # entries, from which a column may share a panel
_ZEROS = 0.2  # the share of a panel that may be stored zeros


def find_panels(graph: Graph, tree: EliminationTree) -> tuple[Indices, Panels, Indices]:
    """An order that is equivalent to the tree's, the panels in that order, and each panel's parent.

    The subtrees of short columns come first, a column to a panel. Long columns with a common parent then
    stand side by side, and can share a panel even if none updates another, as the assets of a wide portfolio.
    """
    size, is_late = graph.size, tree.counts >= LONG_COLUMN
    _mark_ancestors(tree.parent, is_late)
    visits = inverse(tree.postorder)
    pivots = np.concatenate([visits[~is_late[visits]], visits[is_late[visits]]])
    order, short = tree.order[pivots], size - int(np.count_nonzero(is_late))
    parent = np.append(inverse(pivots), -1)[tree.parent[pivots]]

    opens = np.ones(size + 1, dtype=bool)
    _join_columns(parent, tree.counts[pivots], short, opens)
    firsts, panel_of = np.flatnonzero(opens), opens[:-1].cumsum() - 1
    above, count = np.append(panel_of, -1)[parent[firsts[1:] - 1]], len(firsts) - 1

    # One walk counts the rows and the updates, and a second writes them down.
    walk = graph.starts, graph.neighbours, order, inverse(order), panel_of, above, short
    row_starts, update_starts = np.zeros((2, count + 1), dtype=np.int64)
    rows, updates = np.zeros(0, dtype=np.uint32), np.zeros((0, 2), dtype=np.uint32)
    for is_counting in True, False:
        heights = np.zeros(count, dtype=np.int64)
        _walk_rows(*walk, np.full(count, -1), heights, row_starts, rows, update_starts, updates)
        if is_counting:
            row_starts[1:] = heights.cumsum()
            rows, updates = np.empty(row_starts[-1], np.uint32), np.empty((update_starts[-1], 2), np.uint32)
    starts = np.concatenate([[0], np.cumsum(heights * np.diff(firsts))])
    products = np.empty(heights[:short] @ (heights[:short] - 1) // 2, dtype=np.int64)
    panels = Panels(short, firsts, starts, row_starts, rows, update_starts, updates, products)
    _find_products(panels, positions(panel_of))
    return order, panels, above


def places_in_factor(panels: Panels, i: Indices, j: Indices) -> Indices:
    """Where L keeps each entry (i, j) or, if that is above the diagonal, its mirror image."""
    places = np.empty(len(i), dtype=np.int64)
    panel_of = np.arange(len(panels.firsts) - 1).repeat(np.diff(panels.firsts))
    _find_places(panels, positions(panel_of), i, j, places)
    return places


@cached
def _mark_ancestors(parent: Indices, marked: np.ndarray) -> None:
    for j in range(len(parent)):
        if marked[j] and parent[j] >= 0:
            marked[parent[j]] = True


@cached
def _join_columns(parent: Indices, counts: Indices, short: int, opens: np.ndarray) -> None:
    """A column joins the panel of its child, and then a panel that of its sibling, if few zeros result."""
    for of_siblings in False, True:
        width = entries = 0
        first = short
        while first < len(parent):
            end, added = first + 1, counts[first] + 1
            while not opens[end]:
                end, added = end + 1, added + counts[end] + 1
            above, both = parent[end - 1], width + end - first
            is_related = parent[first - 1] == above >= 0 if of_siblings else parent[first - 1] == first
            if width and both <= WIDEST and is_related:
                # Siblings have their rows among those of their parent's column.
                below = counts[above] + 1 if of_siblings else counts[first]
                stored = both * (both + 1 + 2 * below) // 2
                opens[first] = stored - (entries + added) > _ZEROS * stored
            width, entries = (end - first, added) if opens[first] else (both, entries + added)
            first = end


@cached
def _walk_rows(
    starts: Indices,
    neighbours: Positions,
    order: Indices,
    place: Indices,
    panel_of: Indices,
    above: Indices,
    short: int,
    last_row: Indices,
    heights: Indices,
    row_starts: Indices,
    rows: Positions,
    update_starts: Indices,
    updates: Positions,
) -> None:
    """Row i is in the panels on the paths up the tree from the entries in row i of the matrix."""
    count = 0
    for i in range(len(order)):
        own = panel_of[i]
        if len(rows):
            rows[row_starts[own] + heights[own]] = i
        heights[own], last_row[own] = heights[own] + 1, i
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            j = place[neighbours[entry]]
            panel = panel_of[j] if j < i else own
            while last_row[panel] != i:
                if panel >= short and panel_of[last_row[panel]] != own:
                    if len(rows):
                        updates[count, 0], updates[count, 1] = panel, heights[panel]
                    count += 1
                if len(rows):
                    rows[row_starts[panel] + heights[panel]] = i
                heights[panel], last_row[panel] = heights[panel] + 1, i
                panel = above[panel]
        update_starts[own + 1] = count


@inlined
def _place(panels: Panels, panel_of: Positions, row: int, column: int) -> int:
    panel = panel_of[column]
    first, width = panels.firsts[panel], panels.firsts[panel + 1] - panels.firsts[panel]
    own = panels.rows[panels.row_starts[panel] : panels.row_starts[panel + 1]]
    return panels.starts[panel] + rows_before(own, np.int64(row)) * width + column - first


@cached
def _find_places(panels: Panels, panel_of: Positions, i: Indices, j: Indices, places: Indices) -> None:
    for k in range(len(i)):
        places[k] = _place(panels, panel_of, max(i[k], j[k]), min(i[k], j[k]))


@cached
def _find_products(panels: Panels, panel_of: Positions) -> None:
    count = 0
    for j in range(panels.short):
        for p in range(panels.starts[j] + 1, panels.starts[j + 1]):
            for q in range(panels.starts[j] + 1, p + 1):
                panels.products[count] = _place(panels, panel_of, panels.rows[p], panels.rows[q])
                count += 1
