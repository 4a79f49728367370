"""Sparse quasi-definite elimination of one large matrix, K = L J Lᵀ, on scalars and in BLAS.

L is stored in panels. A panel is a dense matrix, row by row, of some consecutive columns: first the square on
the diagonal, then the rows below it that have an entry in any of those columns. The method is left-looking:
a panel subtracts the updates of the earlier ones in a fixed order, and writes to nothing but itself. So the
bits do not depend on which thread takes it.

The shortest columns have too little work for that bookkeeping. They go first, a panel each, and subtract
their products at once, from places that are listed beforehand.
"""

from typing import NamedTuple

import numpy as np

from conicsp.jit.compiler import helper, inlined
from conicsp.jit.memory import Array, Indices
from conicsp.jit.program import Number, kernel
from conicsp.jit.vector import WIDTH, max_of_lanes, sum_of_lanes
from conicsp.jit.view import in_lanes
from conicsp.linalg.blas import solve_transposed, times_transposed
from conicsp.linalg.small import inverse_root_of_pivot
from conicsp.linalg.terms import Positions

WIDEST = 96  # columns of a panel
_TALLEST = 256  # rows of one product, which then stays in cache
_WORTH_BLAS = 300  # multiply-adds
_ONE = np.uint64(1)  # unsigned indices spare a test for negative ones


class Panels(NamedTuple):
    """The four arrays of starts have an entry for each panel, and one for the end."""

    short: int  # how many of the first panels are short columns. Their entries are in L as in `rows`.
    firsts: Indices  # of its columns
    starts: Indices  # in L
    row_starts: Indices
    rows: Positions
    update_starts: Indices
    updates: Positions  # an earlier panel, and the place among its rows of the first that is a column here
    products: Indices  # the place in L of the product of each two entries of a short column


class Factors(NamedTuple):
    """L, and four numbers for each pivot."""

    L: Array
    signs: Array  # J
    shifts: Array
    magnitudes: Array  # of the terms that the pivot is summed from
    inverses: Array  # of L's diagonal


def make_scratch(size: int) -> tuple[Positions, Array, Array]:
    return np.empty(size, dtype=np.uint32), np.empty(WIDEST**2), np.empty(WIDEST * _TALLEST)


@helper
def rows_before(rows: Positions, row: int) -> int:
    """How many of the sorted rows are less than this one."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    return low


@helper
def _dot(u: Array, v: Array) -> float:
    """v may be the longer."""
    total, whole = 0.0, len(u) // WIDTH
    if whole:
        sums, left, right = 0.0, in_lanes(u), in_lanes(v)
        for k in range(whole):
            sums += left[k] * right[k]
        total = sum_of_lanes(sums)
    for k in range(np.uint64(whole * WIDTH), np.uint64(len(u))):
        total += u[k] * v[k]
    return total


@kernel
def start(
    panels: Panels,
    entries: Array,
    places: Indices,
    diagonal: Indices,
    factors: Factors,
    noise: Number,
    zeros: int,
) -> None:
    """Put K in the room of L, where entries in the same place add up, and eliminate the short columns.

    L begins with so many `zeros` already.
    """
    L, magnitudes, product = factors.L, factors.magnitudes, np.uint64(0)
    rest = L[zeros:]
    for k in range(len(rest)):
        rest[k] = 0.0
    for k in range(len(entries)):
        L[np.uint64(places[k])] += entries[k]
    for j in range(len(diagonal)):
        magnitudes[j] = abs(L[diagonal[j]])
    for j in range(panels.short):
        first, end, sign = np.uint64(panels.starts[j]), np.uint64(panels.starts[j + 1]), factors.signs[j]
        inverse = max_of_lanes(
            inverse_root_of_pivot(sign * L[first] + factors.shifts[j], magnitudes[j], noise[0])
        )
        factors.inverses[j], second = inverse, first + _ONE
        for p in range(second, end):
            signed = L[p] * inverse
            L[p] = sign * signed
            magnitudes[panels.rows[p]] += signed * signed
            for q in range(second, p + _ONE):
                L[np.uint64(panels.products[product])] -= signed * L[q]
                product += _ONE


@kernel
def factor(
    panels: Panels, jobs: Indices, factors: Factors, noise: Number, scratch: tuple[Positions, Array, Array]
) -> None:
    """A job is a panel, the range of its rows to update, and whether to factor it then."""
    for job in range(len(jobs)):
        panel, low, high = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        if low < high and panels.update_starts[panel] < panels.update_starts[panel + 1]:
            _update(panels, panel, low, high, factors, scratch)
        if jobs[job, 3]:
            _factor_panel(panels, panel, factors, noise[0], scratch[1])


@inlined
def _update(
    panels: Panels, panel: int, low: int, high: int, factors: Factors, scratch: tuple[Positions, Array, Array]
) -> None:
    """Subtract A J Bᵀ for each earlier panel. B is its rows that are columns here, and A those from B on."""
    (offset_of, signed, product), L = scratch, factors.L
    first, end = panels.firsts[panel], panels.firsts[panel + 1]
    own, out = panels.rows[panels.row_starts[panel] : panels.row_starts[panel + 1]], L[panels.starts[panel] :]
    for k in range(low, high):
        offset_of[own[k]] = k * (end - first)
    for update in range(panels.update_starts[panel], panels.update_starts[panel + 1]):
        source, skipped = panels.updates[update, 0], panels.updates[update, 1]
        signs = factors.signs[panels.firsts[source] : panels.firsts[source + 1]]
        rows, width = (
            panels.rows[panels.row_starts[source] + skipped : panels.row_starts[source + 1]],
            len(signs),
        )
        A, count = L[panels.starts[source] + skipped * width :], 0
        while count < len(rows) and rows[count] < end:
            magnitude = 0.0
            for c in range(width):
                entry = A[np.uint64(count * width + c)]
                signed[np.uint64(count * width + c)], magnitude = entry * signs[c], magnitude + entry * entry
            if not low:
                factors.magnitudes[rows[count]] += magnitude
            count += 1
        top = rows_before(rows, np.int64(own[low])) if low else 0
        bottom = rows_before(rows, np.int64(own[high])) if high < len(own) else len(rows)

        if width == 1:
            for i in range(top, bottom):
                entry, offset = A[np.uint64(i)], offset_of[rows[np.uint64(i)]] - first
                for t in range(np.uint64(min(i + 1, count))):
                    out[np.uint64(offset + rows[t])] -= entry * signed[t]
        elif (bottom - top) * count * width < _WORTH_BLAS:
            for i in range(top, bottom):
                row, offset = A[i * width : (i + 1) * width], offset_of[rows[i]] - first
                for k in range(min(i + 1, count)):
                    out[offset + rows[k]] -= _dot(row, signed[k * width :])
        else:
            for head in range(top, bottom, _TALLEST):
                height = min(_TALLEST, bottom - head)
                times_transposed(
                    A[head * width : (head + height) * width].reshape(height, width),
                    signed[: count * width].reshape(count, width),
                    product[: height * count].reshape(height, count),
                )
                for i in range(height):
                    _subtract(
                        product[i * count : (i + 1) * count], rows, first, out[offset_of[rows[head + i]] :]
                    )


@helper
def _subtract(numbers: Array, columns: Positions, first: int, out: Array) -> None:
    """From the entries `columns - first` of `out`."""
    if columns[len(numbers) - 1] - columns[0] == len(numbers) - 1:
        run = out[columns[0] - first :]
        for k in range(len(numbers)):
            run[k] -= numbers[k]
    else:
        for k in range(len(numbers)):
            out[np.uint64(columns[k] - first)] -= numbers[k]


@inlined
def _factor_panel(panels: Panels, panel: int, factors: Factors, noise: float, scratch: Array) -> None:
    """The square row by row, and then the rows below it: each solves L₁₁ J x = its row of K."""
    first, end = panels.firsts[panel], panels.firsts[panel + 1]
    A, signs = factors.L[panels.starts[panel] : panels.starts[panel + 1]], factors.signs[first:end]
    width, height = end - first, panels.row_starts[panel + 1] - panels.row_starts[panel]
    is_diagonal = _is_diagonal(A, width)
    in_blas = not is_diagonal and (height - width) * width * width > 4 * _WORTH_BLAS
    for i in range(width if in_blas or is_diagonal else height):
        row, left = A[i * width : (i + 1) * width], 0 if is_diagonal else min(i, width)
        for c in range(left):
            row[c] = (row[c] - _dot(row[:c], A[c * width :])) * factors.inverses[first + c]
        signed_squares = squares = 0.0
        for c in range(left):
            signed_squares, squares = signed_squares + signs[c] * row[c] ** 2, squares + row[c] ** 2
            row[c] *= signs[c]
        if i < width:
            j = first + i
            pivot = signs[i] * (row[i] - signed_squares) + factors.shifts[j]
            factors.inverses[j] = max_of_lanes(
                inverse_root_of_pivot(pivot, factors.magnitudes[j] + squares, noise)
            )
            row[i] = 1 / factors.inverses[j]
    if in_blas:
        matrix = A.reshape(height, width)
        solve_transposed(matrix[:width], matrix[width:])
    if in_blas or is_diagonal:
        for c in range(width):
            scratch[c] = signs[c] if in_blas else signs[c] * factors.inverses[first + c]
        for i in range(width, height):
            for c in range(np.uint64(width)):
                A[np.uint64(i * width) + c] *= scratch[c]


@helper
def _is_diagonal(A: Array, width: int) -> bool:
    """Of a panel's square. It is so if the columns are siblings in the elimination tree."""
    for i in range(width):
        for c in range(i):
            if A[i * width + c]:
                return False
    return True


@kernel
def solve(panels: Panels, factors: Factors, x: Array) -> None:
    """Overwrite x with L⁻ᵀ J L⁻¹ x."""
    L, signs, inverses, rows, row_starts = (
        factors.L,
        factors.signs,
        factors.inverses,
        panels.rows,
        panels.row_starts,
    )
    for j in range(panels.short):
        x[j] = found = x[j] * inverses[j]
        for p in range(np.uint64(row_starts[j] + 1), np.uint64(row_starts[j + 1])):
            x[rows[p]] -= L[p] * found
    for panel in range(panels.short, len(row_starts) - 1):
        first, width = panels.firsts[panel], panels.firsts[panel + 1] - panels.firsts[panel]
        A, own = L[panels.starts[panel] :], x[first : first + width]
        for i in range(width):
            own[i] = (own[i] - _dot(own[:i], A[i * width :])) * inverses[first + i]
        for i in range(width, row_starts[panel + 1] - row_starts[panel]):
            x[rows[row_starts[panel] + i]] -= _dot(own, A[i * width :])

    for j in range(len(x)):
        x[j] *= signs[j]
    for panel in range(len(row_starts) - 2, panels.short - 1, -1):
        first, width = panels.firsts[panel], panels.firsts[panel + 1] - panels.firsts[panel]
        A, own = L[panels.starts[panel] :], x[first : first + width]
        for i in range(row_starts[panel + 1] - row_starts[panel] - 1, -1, -1):
            if i < width:
                own[i] *= inverses[first + i]
            _subtract_multiple(x[rows[row_starts[panel] + i]], A[i * width :], own[:i])
    for j in range(panels.short - 1, -1, -1):
        total = x[np.uint64(j)]
        for p in range(np.uint64(row_starts[j] + 1), np.uint64(row_starts[j + 1])):
            total -= L[p] * x[rows[p]]
        x[np.uint64(j)] = total * inverses[np.uint64(j)]


@helper
def _subtract_multiple(multiple: float, v: Array, out: Array) -> None:
    """v may be the longer."""
    whole, given, result = len(out) // WIDTH, in_lanes(v), in_lanes(out)
    for k in range(whole):
        result[k] -= multiple * given[k]
    for k in range(np.uint64(whole * WIDTH), np.uint64(len(out))):
        out[k] -= multiple * v[k]
