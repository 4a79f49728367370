"""The scenarios' part of a projected Newton step in both stages together.

Exact centring fails a scenario that holds x back. It is centred only with the very multipliers that x needs
from it, and for an x just inside or outside its feasible set, they fall to nothing or rise to M. So such a
scenario takes one step for each of x, and keeps its multipliers. The corrected gradient allows for what
is left of its residuals.
"""

import math
from dataclasses import replace

import numpy as np

from conicsp.jit import Array, aligned, by_block, padded
from conicsp.kkt.chunk import Chunk, Point
from conicsp.methods.primal.centring import Centred, Linearisation, centre
from conicsp.methods.projection import on_central_path
from conicsp.options import PrimalOptions

_WITHIN_REACH = 0.03  # times √μ: a residual that one Newton step removes without leaving the cones
_BINDING = 10  # times the median multiplier
_STRAGGLING = 30  # times the median residual


def joint_rules(options: PrimalOptions, mu: float) -> PrimalOptions:
    """The options with as loose a test (4.3) as the closing Newton step can make up for."""
    return replace(options, tol_feas=max(options.tol_feas, _WITHIN_REACH * math.sqrt(mu)))


def M_in_use(chunk: Chunk, point: Point) -> Array:
    """Each node's eᵀz, which M must exceed for its artificial variable to vanish."""
    return (chunk.c[:, -1] - point.z[:, chunk.form.artificial_row]).ravel()


def follow(chunk: Chunk, point: Point, x: Array, mu: Array, options: PrimalOptions) -> Centred:
    """One projected step in every node, and more in those few whose active set it has changed."""
    at = Linearisation(chunk, Linearisation(chunk, point, x).projected_step(mu, np.zeros_like(x)), x)
    multipliers, enough = (
        M_in_use(chunk, at.point),
        max(options.tol_feas, _STRAGGLING * np.median(at.infeasibility)),
    )
    straggling = ~(at.infeasibility <= enough) & ~(multipliers > _BINDING * np.median(multipliers))
    chosen = np.flatnonzero(straggling[: chunk.count])
    if not len(chosen):
        return Centred(at, chunk.count, failed=False)
    few = chunk.select(chosen)
    rest = centre(few, at.point.select(chosen), x, mu[padded(chosen)], replace(options, tol_feas=enough))
    settled = without_relaxation(few, rest.at.point, mu[padded(chosen)], np.median(multipliers))
    point = at.point.updated(chosen, settled).select(np.arange(chunk.count))
    return Centred(Linearisation(chunk, point, x), chunk.count + rest.steps, rest.failed)


def admit(centred: Centred, x: Array, mu: Array) -> Centred:
    """New scenarios, ready for the first joint step."""
    chunk, point = centred.at.chunk, centred.at.point
    ready = without_relaxation(chunk, point, mu, np.median(M_in_use(chunk, point)))
    return centred if ready is point else replace(centred, at=Linearisation(chunk, ready, x))


def without_relaxation(chunk: Chunk, point: Point, mu: Array, usual: float) -> Point:
    """Take the artificial variable from nodes that x leaves infeasible, and scale their z to the `usual` eᵀz.

    With multipliers of size M they would throw x far into their feasible sets. Now their active rows act on
    the next step as equalities.
    """
    in_use, M, row = M_in_use(chunk, point), chunk.c[:, -1], chunk.form.artificial_row
    if not (infeasible := in_use > M.ravel() / 2).any():
        return point
    y, s, z = aligned(point.y), aligned(point.s), aligned(point.z * by_block(usual / in_use))
    y[:, -1], s[:, row - chunk.form.equalities], z[:, row] = 0, 0, M
    return point.where(infeasible, on_central_path(chunk, Point(y, s, z), mu))
