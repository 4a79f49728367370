"""The columns of a sparse L that reach many trailing rows.

Their trailing parts are copied, zeros included, to panels of TILE rows as in `dense`. Products with them
then run in registers, several times as fast as through the pattern's indices.
"""

from typing import Any, NamedTuple

import numpy as np

from conicsp.jit.compiler import helper
from conicsp.jit.memory import Array, Indices, zeros
from conicsp.jit.vector import TILE, WIDTH
from conicsp.jit.view import cells_of, in_lanes, in_strips
from conicsp.linalg.dense import add_gram
from conicsp.linalg.terms import Positions, positions

_WIDE = 1 / 3  # the share of the trailing rows from which a column is cheaper with its zeros


class WideColumns(NamedTuple):
    """The panels take the trailing rows in the order in which the columns first reach them."""

    signs: Array
    names: Positions  # the trailing rows, in that order
    firsts: Positions  # for each panel, the first column that reaches it
    cell_starts: Positions  # for each column, into `cells`
    cells: Positions  # the panel and the row in it, for each of a column's trailing entries
    source_starts: Positions  # for each column, into `sources`
    sources: Positions  # the earlier wide columns that reach its pivot, and that entry's place in L


def find_wide(starts: Indices, rows: Indices, signs: Array, size: int) -> tuple[WideColumns, Indices]:
    """From L's pattern by columns. Also returns where each column ends without its part in the panels."""
    pivots = len(signs)
    column = np.repeat(np.arange(pivots), np.diff(starts))
    reach = np.bincount(column[rows >= pivots], minlength=pivots)
    is_wide = reach >= max(_WIDE * (size - pivots), 2 * TILE)
    number, copied = np.cumsum(is_wide) - 1, is_wide[column] & (rows >= pivots)

    names, first_entry, row = np.unique(rows[copied] - pivots, return_index=True, return_inverse=True)
    order = np.argsort(first_entry)
    cells = np.column_stack(np.divmod(np.argsort(order)[row], TILE))
    firsts = number[column[copied][first_entry[order][::TILE]]]
    cell_starts = np.append(0, np.cumsum(reach[is_wide]))

    # A column inherits the trailing rows of those that reach its pivot, so it is wide if one of them is.
    places = np.flatnonzero(is_wide[column] & (rows > column) & (rows < pivots))
    places = places[np.argsort(rows[places], kind="stable")]
    source_starts = np.searchsorted(number[rows[places]], np.arange(len(cell_starts)))
    sources = np.column_stack([number[column[places]], places])
    tables = map(positions, (names[order], firsts, cell_starts, cells, source_starts, sources))
    return WideColumns._make([signs[is_wide], *tables]), starts[1:] - reach * is_wide


def panel_scratch(wide: WideColumns) -> Array:
    """The panels, and as much scratch space."""
    columns = len(wide.signs) | 1  # odd, to use all of the cache's sets
    return zeros(2, len(wide.firsts), columns * TILE * WIDTH)


@helper
def subtract_from_column(wide: WideColumns, column: int, L: Any, trailing: Any, scratch: Array) -> None:
    """What the earlier wide columns take from this one's trailing part."""
    A, multiples = (
        in_strips(scratch)[0],
        in_lanes(scratch)[1, 0],
    )  # a scratch panel has a cell for each column
    sources = wide.sources[wide.source_starts[column] : wide.source_starts[column + 1]]
    for k in range(len(sources)):
        multiples[k] = L[sources[k, 1]] * wide.signs[sources[k, 0]]
    for panel in range(len(wide.firsts)):
        if wide.firsts[panel] >= column:
            break
        even = odd = 0.0  # two sums, to hide the latency of the additions
        for k in range(len(sources)):
            even, odd = odd, even + A[panel, sources[k, 0]] * multiples[k]
        sums = cells_of(even + odd)
        for row in range(min(TILE, len(wide.names) - panel * TILE)):
            trailing[wide.names[panel * TILE + row]] -= sums[row]


@helper
def copy_column(wide: WideColumns, column: int, entries: Any, scratch: Array) -> None:
    A, cells = in_lanes(scratch)[0], wide.cells[wide.cell_starts[column] :]
    for k in range(len(entries)):
        A[cells[k, 0], column * TILE + cells[k, 1]] = entries[k]


@helper
def subtract_from_schur(wide: WideColumns, weight: Any, schur: Any, scratch: Array) -> None:
    A, B, count = in_strips(scratch)[0], in_strips(scratch)[1], len(wide.signs)
    for panel in range(len(wide.firsts)):
        for k in range(wide.firsts[panel], count):
            B[panel, k] = A[panel, k] * (weight * -wide.signs[k])
    add_gram(A, B, wide.firsts, count, wide.names, schur)
