"""The steps before and after a back end's solve of the Newton equations of `node`.

`reduce` eliminates ds = primal - W dy - T dx and dz = Gᵀ(centring - G ds) from the cone rows. `complete`
recovers them from dy.
"""

from typing import Any, NamedTuple

import numpy as np

from conicsp.cones import low_rank
from conicsp.cones.block import Layout, scale
from conicsp.cones.kind import NO_CONES, TRANSPOSED, UNTRANSPOSED
from conicsp.jit import Array, Indices, block_of, in_lanes, kernel, small_helper
from conicsp.linalg.products import Table, add_product, clear


class Kept(NamedTuple):
    """Cone rows that are not eliminated first, but are pivots after the equalities."""

    rows: Indices = np.zeros(0, dtype=np.int64)
    linear: int = 0  # how many of them are linear. Those come first, each multiplied by its G.
    cones: Indices = NO_CONES  # the table of the low-rank cones that the other rows make up


class Equations(NamedTuple):
    """A chunk's numbers, and the fields of a `RightHandSide` that `reduce` and `complete` both need."""

    values: Array
    G: Array
    lam: Array
    primal: Array
    centring: Array
    factors: Array  # of the dual residual, the primal one, λ and `centring`


@small_helper
def _centring(lam: Any, given: Any, factors: Array, out: Any) -> None:
    of_lam, of_given = factors[2], factors[3] if len(given) else 0.0
    for i in range(len(lam)):
        out[i] = of_lam * lam[i] + (of_given * given[i] if of_given else 0.0)


@small_helper
def _kept_rhs(cones: Layout, kept: Kept, G: Any, scaled_z: Any, out: Any) -> None:
    for k in range(len(kept.rows)):
        out[k] = -scaled_z[kept.rows[k]]
    if len(cones) > 1:  # noqa: SIM102 (alone, this test keeps a linear stage from compiling the rest)
        if len(kept.cones):
            low_rank.unrotate(kept.cones, G, out[kept.linear :])


@small_helper
def _adopt_multipliers(
    cones: Layout, kept: Kept, G: Any, found: Any, centring: Any, scaled_s: Any, ds: Any
) -> None:
    """Correct ds in the kept rows, so that the centring equation gives the dz that the factors `found`.

    Computed from dy instead, that dz would have the error of dy times 1 / μ.
    """
    for k in range(kept.linear):
        i = kept.rows[k]
        scaled_s[i] = centring[i] - found[k]
        ds[i] = scaled_s[i] / G[i]
    if len(cones) > 1:  # noqa: SIM102
        if len(kept.cones):
            low_rank.adopt_multipliers(kept.cones, G, found[kept.linear :], centring, scaled_s, ds)


@kernel
def reduce(
    cones: Layout,
    kept: Kept,
    given: Equations,
    scratch: Array,
    W_transposed: Table,
    T_transposed: Table,
    e: int,
    squares_equalities: bool,
    duals: Array,
    of_children: Array,
    handed_down: Indices,
    weights: Array,
    result: Array,
    shares: Array,
) -> None:
    """The right-hand side on the pivots, and the part of the parent's that does not pass through them."""
    link, m = in_lanes(weights), given.lam.shape[1]
    of_dual, of_primal = given.factors[0], given.factors[1]
    n = result.shape[1] - len(kept.rows) - e
    scaled_z, dz = block_of(scratch, 0)[:m], block_of(scratch, 1)  # for dy = 0 and dx = 0
    for b in range(len(link)):
        values, G, primal = block_of(given.values, b), block_of(given.G, b), block_of(given.primal, b)
        dual, children, out, share = (
            block_of(duals, b),
            block_of(of_children, b),
            block_of(result, b),
            block_of(shares, b),
        )
        _centring(block_of(given.lam, b), block_of(given.centring, b), given.factors, scaled_z)
        if len(primal):
            scale(cones, G, primal[e:], UNTRANSPOSED, dz)
            for i in range(m):
                scaled_z[i] -= of_primal * dz[i]
        scale(cones, G, scaled_z, TRANSPOSED, dz[e:])
        for i in range(e):
            out[n + i] = of_primal * primal[i] if len(primal) else 0.0
            dz[i] = -out[n + i] if squares_equalities else 0.0
        _kept_rhs(cones, kept, G, scaled_z, out[n + e :])
        for i in kept.rows:
            dz[e + i] = 0.0
        for j in range(n):
            out[j] = of_dual * dual[j] if len(dual) else 0.0
        if b < len(shares):
            clear(share)
        for k in range(len(children)):
            if handed_down[k] < n + e:
                out[handed_down[k]] += children[k]
            else:
                share[handed_down[k] - n - e] += link[b] * children[k]
        add_product(W_transposed, values, dz, -values[0], out)
        add_product(T_transposed, values, dz, -link[b], share)


@kernel
def complete(
    cones: Layout,
    kept: Kept,
    given: Equations,
    scratch: Array,
    W: Table,
    T: Table,
    solutions: Array,
    dx: Array,
    parts: tuple[Array, ...],
) -> None:
    """dy, ds, dz, G ds and G⁻ᵀdz, from the solution on the pivots."""
    all_dy, all_ds, all_dz, all_scaled_s, all_scaled_z = parts
    n, m, e = all_dy.shape[1], all_ds.shape[1], all_dz.shape[1] - all_ds.shape[1]
    rows, of_primal = block_of(scratch, 0)[: e + m], given.factors[1]
    for b in range(len(solutions)):
        values, G, primal = block_of(given.values, b), block_of(given.G, b), block_of(given.primal, b)
        solution, dy, ds = block_of(solutions, b), block_of(all_dy, b), block_of(all_ds, b)
        dz, scaled_s, scaled_z = block_of(all_dz, b), block_of(all_scaled_s, b), block_of(all_scaled_z, b)
        for j in range(n):
            dy[j] = solution[j]
        clear(rows)
        add_product(W, values, solution, values[0], rows)
        add_product(T, values, block_of(dx, b), values[0], rows)
        for i in range(m):
            ds[i] = (of_primal * primal[e + i] if len(primal) else 0.0) - rows[e + i]
        scale(cones, G, ds, UNTRANSPOSED, scaled_s)
        _centring(block_of(given.lam, b), block_of(given.centring, b), given.factors, scaled_z)
        _adopt_multipliers(cones, kept, G, solution[n + e :], scaled_z, scaled_s, ds)
        for i in range(m):
            scaled_z[i] -= scaled_s[i]
        for i in range(e):
            dz[i] = solution[n + i]
        scale(cones, G, scaled_z, TRANSPOSED, dz[e:])
