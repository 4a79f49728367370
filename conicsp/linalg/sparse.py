"""Sparse quasi-definite elimination on lanes: one pattern, a node in each lane.

As in `dense`, K = L J Lᵀ + [0 0; 0 S] with the diagonal of L stored inverted, and arrays on the side
of the trailing columns may have one block that all nodes share. Most of the work on that side comes from a
few wide columns of L, which `wide` takes over.
"""

from typing import NamedTuple

import numpy as np

from conicsp.jit.compiler import cached
from conicsp.jit.memory import Array, Indices, empty, zeros
from conicsp.jit.program import Number, kernel
from conicsp.jit.vector import WIDTH
from conicsp.jit.view import block_of, in_lanes
from conicsp.linalg.products import clear
from conicsp.linalg.small import inverse_root_of_pivot
from conicsp.linalg.terms import Positions, Terms, assemble, gather_with_squares, positions
from conicsp.linalg.wide import (
    WideColumns,
    copy_column,
    find_wide,
    panel_scratch,
    subtract_from_column,
    subtract_from_schur,
)
from conicsp.parallel.checkpoints import checkpoint


class Pattern(NamedTuple):
    """Where L is non-zero. Each of its columns starts with the diagonal."""

    starts: Positions
    rows: Positions
    ends: Positions  # of the columns, without the trailing rows of a wide one
    row_starts: Positions  # into the next two, which list by rows the off-diagonal entries before those ends
    row_columns: Positions
    row_places: Positions
    signs: Array  # J


def analyse(
    row_starts: Indices, columns: Indices, counts: Indices, signs: Array
) -> tuple[Pattern, WideColumns]:
    """From the lower triangle of K by rows, and the number of entries below each diagonal of L."""
    row_columns, row_ends = np.empty(counts.sum(), dtype=np.int64), np.zeros_like(row_starts)
    _walk_tree(row_starts, columns, *np.full((2, len(counts)), -1), row_ends, row_columns)
    starts = np.concatenate([[0], np.cumsum(counts + 1)])
    by_column = np.argsort(row_columns, kind="stable")
    checkpoint()
    places = np.empty_like(row_columns)
    places[by_column] = np.arange(len(places)) + row_columns[by_column] + 1
    rows = np.empty(starts[-1], dtype=np.int64)
    rows[starts[:-1]] = np.arange(len(counts))
    rows[places] = row = np.repeat(np.arange(len(row_ends) - 1), np.diff(row_ends))

    checkpoint()
    wide, ends = find_wide(starts, rows, signs, len(row_ends) - 1)
    left = places < ends[row_columns]
    by_rows = np.searchsorted(row[left], np.arange(len(row_ends))), row_columns[left], places[left]
    return Pattern._make([*map(positions, (starts, rows, ends, *by_rows)), signs]), wide


@cached  # and so never recorded: it runs once, when a stage is analysed
def _walk_tree(
    row_starts: Indices,
    columns: Indices,
    parent: Indices,
    seen: Indices,
    row_ends: Indices,
    found: Indices,
) -> None:
    """Row i of L holds the paths up the elimination tree from the entries in row i of K."""
    total = 0
    for i in range(len(row_starts) - 1):
        for entry in range(row_starts[i], row_starts[i + 1]):
            j = columns[entry]
            while j < min(i, len(seen)) and seen[j] != i:
                seen[j], found[total] = i, j
                total += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        row_ends[i + 1] = total


def work_of_columns(pattern: Pattern, wide: WideColumns) -> Array:
    """The multiply-adds of `factor` in each column."""
    updates = pattern.ends[pattern.row_columns] - pattern.row_places
    work = np.diff(np.append(0, updates.cumsum(dtype=float))[pattern.row_starts])
    is_wide = pattern.ends < pattern.starts[1:]
    work[: len(is_wide)][is_wide] += np.diff(wide.source_starts) * float(len(wide.names))
    return work


def make_scratch(entries: int, size: int, wide: WideColumns) -> tuple[Array, Array, Array]:
    """For the entries of K, a column and the wide ones. `factor` relies on the zeros that it leaves."""
    return empty(entries * WIDTH), zeros(size * WIDTH), panel_scratch(wide)


@kernel
def factor(
    terms: Terms,
    sources: tuple[Array, ...],
    squared: tuple[int, int],
    given_starts: Positions,
    given_rows: Positions,
    pattern: Pattern,
    wide: WideColumns,
    shift: Array,
    noise: Number,
    weights: Array,
    factors: Array,
    schur: Array,
    scratch: tuple[Array, Array, Array, Array],
    blocks: tuple[int, int],
    columns: tuple[int, int],
) -> None:
    """Left-looking, for a range of `blocks`. The terms give K's lower triangle by columns.

    One block may be factored in several calls, each for the next range of `columns`.
    """
    starts, rows, ends, row_starts, row_columns, row_places, signs = pattern
    number_scratch, matrix_scratch, column_scratch, wide_scratch = scratch
    K, work = in_lanes(matrix_scratch), in_lanes(column_scratch)
    numbers, pivots, size = in_lanes(number_scratch), len(signs), len(work)
    for block in range(blocks[0], blocks[1]):
        L, weight, out = in_lanes(factors)[block], in_lanes(weights)[block], block_of(schur, block)
        if columns[0] == 0:
            if block < len(schur):
                clear(out)
            gather_with_squares(sources, squared, block, numbers)
            assemble(terms, numbers, K)
        taken = np.intp(0)  # of the wide columns
        for j in range(min(columns[0], pivots)):
            if ends[j] < starts[j + 1]:
                taken += 1
        for j in range(columns[0], columns[1]):
            for p in range(given_starts[j], given_starts[j + 1]):
                work[given_rows[p]] = K[p]
            magnitude = abs(work[j])
            for q in range(row_starts[j], row_starts[j + 1]):
                k, place = row_columns[q], row_places[q]
                magnitude += L[place] * L[place]
                multiple = L[place] * signs[k]
                for p in range(place, ends[k]):
                    work[rows[p]] -= L[p] * multiple
            if j < pivots:
                is_wide = ends[j] < starts[j + 1]
                if is_wide:
                    subtract_from_column(wide, taken, L, work[pivots:], wide_scratch)
                inverse = inverse_root_of_pivot(signs[j] * work[j] + shift[j], magnitude, noise[0])
                unit = signs[j] * inverse
                for p in range(starts[j], starts[j + 1]):
                    L[p] = work[rows[p]] * unit
                    work[rows[p]] = 0.0
                L[starts[j]] = inverse
                if is_wide:
                    copy_column(wide, taken, L[ends[j] : starts[j + 1]], wide_scratch)
                    taken += 1
            else:
                for i in range(j, size):
                    packed = (i - pivots) * (i - pivots + 1) // 2 + j - pivots
                    out[packed] += weight * work[i]
                    work[i] = 0.0
        if columns[1] == size:
            subtract_from_schur(wide, weight, out, wide_scratch)


@kernel
def forward(
    pattern: Pattern,
    factors: Array,
    places: Positions,
    vectors: Array,
    weights: Array,
    states: Array,
    trailing: Array,
) -> None:
    """Put row r of b at `places[r]` of a state, make that L₁⁻¹ b, and add -L₂ L₁⁻¹ b to `trailing`."""
    starts, rows, pivots = pattern.starts, pattern.rows, len(pattern.signs)
    for block in range(len(factors)):
        b, out = block_of(vectors, block), block_of(trailing, block)
        L, x = in_lanes(factors)[block], in_lanes(states)[block]
        for row in range(len(x)):
            x[row] = 0.0
        for row in range(len(places)):
            x[places[row]] = b[row]
        for j in range(pivots):
            x[j] = u = x[j] * L[starts[j]]
            for p in range(starts[j] + np.uint32(1), starts[j + 1]):
                x[rows[p]] -= L[p] * u
        for row in range(len(out)):
            out[row] += in_lanes(weights)[block] * x[pivots + row]


@kernel
def backward(
    pattern: Pattern, factors: Array, places: Positions, states: Array, trailing: Array, result: Array
) -> None:
    """L₁⁻ᵀ (J u - L₂ᵀ x), where u is the state and x is `trailing`. Memory is read in one descending run."""
    starts, rows, signs = pattern.starts, pattern.rows, pattern.signs
    for block in range(len(factors) - 1, -1, -1):
        given, out = block_of(trailing, block), block_of(result, block)
        L, x = in_lanes(factors)[block], in_lanes(states)[block]
        for row in range(len(given)):
            x[len(signs) + row] = given[row]
        for j in range(len(signs) - 1, -1, -1):
            even, odd = x[j] * signs[j], 0.0  # two sums, to hide the latency of the additions
            for back in range(np.uint32(1), np.uint32(starts[j + 1] - starts[j])):
                p = np.uint32(starts[j + 1] - back)
                even, odd = odd, even - L[p] * x[rows[p]]
            x[j] = (even + odd) * L[starts[j]]
        for row in range(len(places)):
            out[row] = x[places[row]]
