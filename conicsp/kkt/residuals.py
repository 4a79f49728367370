"""The residuals of a chunk's optimality conditions, and their norms, each in one pass over its nodes.

The dual one is c + Q y + Wᵀz + E[Tᵀz over the children] + Lᵀv, and the primal one W y + T x + s - h. The
linking rows' multipliers v come at the end of x. In the root, those rows have E[L y] in place of T x.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from conicsp.jit import (
    ABSENT,
    Array,
    Indices,
    Number,
    block_of,
    empty,
    in_lanes,
    kernel,
    max_of_lanes,
    small_helper,
    sum_of_lanes,
    vectors,
    where_greater,
)
from conicsp.kkt.chunk import Chunk, Point
from conicsp.linalg.norms import worst_rows
from conicsp.linalg.products import add_product, clear, dot, fetch_ahead, largest
from conicsp.standard_form.form import COST_SHARE, Operators

_WITH_ROWS = np.True_  # for Python's own, Numba would compile `_terms` once more
_ROUNDING = 1e-6  # times the default tolerance


@dataclass(frozen=True)
class NodeResiduals:
    dual: Array
    primal: Array


class _Inputs(NamedTuple):
    values: Array
    y: Array
    s: Array
    z: Array
    x: Array
    children: Array


def sizes(chunk: Chunk, point: Point, out: Array) -> None:
    """Three numbers: the largest |y|, the largest |z| times its node's reach, and the sum of those."""
    _sizes(point.y, point.z, chunk.reach, out)


def residual_pass(
    chunk: Chunk, point: Point, x: Array, children: Array, floors: Array, worst: Array, sums: Array
) -> tuple[NodeResiduals, Array]:
    """The residuals, and the chunk's part of its parents' E[Tᵀz].

    `floors` are the least that the primal and dual residuals are relative to, and the dual ones in a node of
    negligible probability. `worst` gets both residuals, each relative and then absolute, and an improving
    ray's. `sums` gets the expectations of cᵀy, yᵀQy, hᵀz, sᵀz and zᵀr_p, of the sizes of the primal and the
    dual objective's terms, and of a Farkas ray's residual.
    """
    form = chunk.form
    dual, primal, share = empty(*chunk.c.shape), empty(*chunk.h.shape), vectors(form.border, chunk.width)
    inputs, data = _inputs(chunk, point, x, children), (chunk.c, chunk.h, chunk.curvature)
    groups, outputs = (form.row_groups, form.variable_groups), (dual, primal, share, worst, sums)
    _residual_pass(
        form.operators, inputs, form.scratch, data, chunk.link, chunk.reach, groups, floors, *outputs
    )
    return NodeResiduals(dual, primal), share


def shortfall(chunk: Chunk, point: Point, x: Array) -> tuple[NodeResiduals, Array, Array]:
    """Of childless nodes: the residuals, Q y, and the left side of Mehrotra and Özevin's (4.3)."""
    dual, primal, Qy, norms = (empty(*like.shape) for like in (chunk.c, chunk.h, chunk.c, chunk.link))
    form, inputs = chunk.form, _inputs(chunk, point, x, ABSENT)
    _shortfall(form.operators, inputs, form.scratch, chunk.c, chunk.h, dual, primal, Qy, norms)
    return NodeResiduals(dual, primal), Qy, norms


def left_over(
    chunk: Chunk,
    step: Point,
    dx: Array,
    children: Array,
    a: Number,
    r: NodeResiduals,
    scales: Array,
    worst: Number,
) -> tuple[Array, Array]:
    """What a step that should remove a times the residuals leaves of the dual ones and of `solved_rows`.

    Each is over its entry of `scales`, and over its cost or limit where that exceeds 1. `worst` gets the
    largest. Also returns the chunk's part of its parents' E[Tᵀdz].
    """
    form, rows = chunk.form, chunk.solved_rows
    error, share = vectors(form.variables + len(rows), len(chunk.nodes)), vectors(form.border, chunk.width)
    inputs, data = _inputs(chunk, step, dx, children), (chunk.c, chunk.h, r.dual, r.primal)
    _left_over(form.operators, inputs, form.scratch, data, chunk.link, rows, a, scales, error, share, worst)
    return error, share


def _inputs(chunk: Chunk, point: Point, x: Array, children: Array) -> _Inputs:
    return _Inputs(chunk.values, point.y, point.s, point.z, x, children)


@small_helper
def _terms(operators: Operators, inputs: _Inputs, scratch: Array, b: int, with_rows: bool) -> tuple[Any, ...]:
    """W y, T x, Q y, Wᵀz and E[Tᵀz] + Lᵀv in one block."""
    values, y, z, x = (
        block_of(inputs.values, b),
        block_of(inputs.y, b),
        block_of(inputs.z, b),
        block_of(inputs.x, b),
    )
    fetch_ahead(values)
    children, one = block_of(inputs.children, b), values[0]
    Wy, Tx = block_of(scratch, 0)[: len(z)], block_of(scratch, 1)[: len(z)]
    Qy, Wz, Tz = (
        block_of(scratch, 2)[: len(y)],
        block_of(scratch, 3)[: len(y)],
        block_of(scratch, 4)[: len(y)],
    )
    for term in Wy, Tx, Qy, Wz, Tz:
        clear(term)
    if with_rows:
        add_product(operators.W, values, y, one, Wy)
        add_product(operators.T, values, x, one, Tx)
    add_product(operators.Q, values, y, one, Qy)
    add_product(operators.W_transposed, values, z, one, Wz)
    add_product(operators.L_transposed, values, x, one, Tz)
    for k in range(len(children)):
        place = operators.handed_down[k]
        if place < len(y):
            Tz[place] += children[k]
        elif place < len(y) + len(z) - inputs.s.shape[1]:
            Tx[place - len(y)] = children[k]
    return Wy, Tx, Qy, Wz, Tz


@small_helper
def _add_share(operators: Operators, inputs: _Inputs, b: int, link: Array, share: Array) -> None:
    """Tᵀz, and L y with the children's, weighted."""
    out, values, weight = block_of(share, b), block_of(inputs.values, b), in_lanes(link)[b]
    y, z, children = block_of(inputs.y, b), block_of(inputs.z, b), block_of(inputs.children, b)
    if b < len(share):
        clear(out)
    add_product(operators.T_transposed, values, z, weight, out)
    add_product(operators.L, values, y, weight, out)
    pivots = len(y) + len(z) - inputs.s.shape[1]
    for k in range(len(children)):
        if operators.handed_down[k] >= pivots:
            out[operators.handed_down[k] - pivots] += weight * children[k]


@kernel
def _sizes(y: Array, z: Array, weights: Array, out: Array) -> None:
    reach = in_lanes(weights)
    size_y = size_z = total = 0.0 * reach[0]
    for b in range(len(reach)):
        own = largest(block_of(z, b)) * reach[b]
        size_y, size_z, total = max(size_y, largest(block_of(y, b))), max(size_z, own), total + own
    out[0], out[1], out[2] = max_of_lanes(size_y), max_of_lanes(size_z), sum_of_lanes(total)


@kernel
def _residual_pass(
    operators: Operators,
    inputs: _Inputs,
    scratch: Array,
    data: tuple[Array, ...],
    link: Array,
    weights: Array,
    groups: tuple[Indices, Indices],
    floors: Array,
    duals: Array,
    primals: Array,
    share: Array,
    worst: Array,
    sums: Array,
) -> None:
    costs, limits, curvatures = data
    (row_groups, variable_groups), primal_floor = groups, floors[0]
    zero = 0.0 * in_lanes(weights)[0]
    primal_error = primal_norm = dual_error = dual_norm = ray = cy = yQy = zero
    hz = sz = zr = primal_terms = dual_terms = farkas = zero
    for b in range(len(in_lanes(weights))):
        Wy, Tx, Qy, Wz, Tz = _terms(operators, inputs, scratch, b, _WITH_ROWS)
        _add_share(operators, inputs, b, link, share)
        y, s, z, reach = (
            block_of(inputs.y, b),
            block_of(inputs.s, b),
            block_of(inputs.z, b),
            in_lanes(weights)[b],
        )
        c, h, curvature = block_of(costs, b), block_of(limits, b), block_of(curvatures, b)
        dual, primal, e = block_of(duals, b), block_of(primals, b), len(z) - len(s)

        for i in range(len(z)):
            slack = s[i - e] if i >= e else 0.0
            # Where x or y follows a large target, their difference is exact, and the slack keeps its digits.
            primal[i], ray = (Wy[i] + (Tx[i] - h[i])) + slack, max(abs(Wy[i] + slack + Tx[i]), ray)
            Wy[i], dual_terms = max(abs(Wy[i]), abs(Tx[i])), dual_terms + reach * abs(h[i] * z[i])
        relative, absolute = worst_rows(row_groups, primal, h, Wy, zero + primal_floor)
        primal_error, primal_norm = max(primal_error, relative), max(primal_norm, absolute)

        for j in range(len(y)):
            column = Wz[j] + Tz[j]
            dual[j], farkas = column + c[j] + Qy[j], farkas + reach * abs(column)
            Wz[j] = max(max(abs(Wz[j]), abs(Tz[j])), abs(Qy[j]))
            primal_terms += reach * abs(y[j]) * (abs(c[j]) + abs(Qy[j]))
        for j in range(len(curvature)):
            ray = max(abs(Qy[j] / curvature[j]), ray)
        dual_floor = where_greater(1.0, block_of(inputs.values, b)[COST_SHARE], floors[2], floors[1])
        # A rare node that binds has multipliers of size 1 / π, and Wᵀz carries their rounding error.
        rounding = _ROUNDING * min(largest(z), dual_floor / reach)
        relative, absolute = worst_rows(variable_groups, dual, c, Wz, max(rounding, dual_floor))
        dual_error, dual_norm = max(dual_error, relative), max(dual_norm, absolute)

        cy, yQy = cy + reach * dot(c, y), yQy + reach * dot(Qy, y)
        hz, sz = hz + reach * dot(h, z), sz + reach * dot(s, z[e:])
        zr += reach * dot(z, primal)
    for k, lanes in enumerate((primal_error, primal_norm, dual_error, dual_norm, ray)):
        worst[k] = max_of_lanes(lanes)
    for k, lanes in enumerate((cy, yQy, hz, sz, zr, primal_terms, dual_terms, farkas)):
        sums[k] = sum_of_lanes(lanes)


@kernel
def _shortfall(
    operators: Operators,
    inputs: _Inputs,
    scratch: Array,
    costs: Array,
    limits: Array,
    duals: Array,
    primals: Array,
    curved: Array,
    norms: Array,
) -> None:
    """Large costs and limits carry large rounding errors, so they divide."""
    for b in range(len(in_lanes(norms))):
        Wy, Tx, Qy, Wz, _ = _terms(operators, inputs, scratch, b, _WITH_ROWS)
        s, z, c, h = block_of(inputs.s, b), block_of(inputs.z, b), block_of(costs, b), block_of(limits, b)
        dual, primal, e = block_of(duals, b), block_of(primals, b), len(z) - len(s)
        for i in range(len(z)):
            primal[i] = Wy[i] + (Tx[i] - h[i]) + (s[i - e] if i >= e else 0.0)
            Wy[i] = primal[i] / (1 + abs(h[i]))
        for j in range(len(c)):
            dual[j], block_of(curved, b)[j] = c[j] + Qy[j] + Wz[j], Qy[j]
            Wz[j] = dual[j] / (1 + abs(c[j]))
        in_lanes(norms)[b] = max(math.sqrt(dot(Wy, Wy)), math.sqrt(dot(Wz, Wz)) / (1 + 1e-4 * largest(z)))


@kernel
def _left_over(
    operators: Operators,
    inputs: _Inputs,
    scratch: Array,
    data: tuple[Array, ...],
    link: Array,
    rows: Indices,
    multiple: Number,
    scales: Array,
    errors: Array,
    share: Array,
    out: Number,
) -> None:
    (costs, limits, duals, primals), a, dual_scale, primal_scale = data, multiple[0], scales[0], scales[1]
    worst = 0.0 * in_lanes(link)[0]
    for b in range(len(in_lanes(link))):
        Wy, Tx, Qy, Wz, Tz = _terms(operators, inputs, scratch, b, len(rows) > 0)
        _add_share(operators, inputs, b, link, share)
        c, h, dual, primal = (
            block_of(costs, b),
            block_of(limits, b),
            block_of(duals, b),
            block_of(primals, b),
        )
        ds, error = block_of(inputs.s, b), block_of(errors, b)
        e = len(h) - len(ds)
        for j in range(len(c)):
            error[j] = (Wz[j] + a * dual[j] + Qy[j] + Tz[j]) / (-dual_scale * max(abs(c[j]), 1.0))
        for k in range(len(rows)):
            i = rows[k]
            left = Wy[i] + Tx[i] + a * primal[i] + (ds[i - e] if i >= e else 0.0)
            error[len(c) + k] = left / (-primal_scale * max(abs(h[i]), 1.0))
        worst = max(worst, largest(error))
    out[0] = max_of_lanes(worst)
