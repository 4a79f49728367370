"""Scenario reduction by forward selection.

Among all distributions on a subset J of the scenarios, the nearest in the transport distance gives each
scenario's probability to its nearest neighbour in J. Its distance from the original is

    D(J) = Σ_k p_k d_k,    d_k = min over j in J of |x_k − x_j|.

Forward selection adds to J, one at a time, the candidate u with the least

    cost(u) = D(J ∪ {u}) = Σ_k p_k min(d_k, |x_k − x_u|).

A step changes only the terms of the scenarios that move to the new point, about 1 / |J| of them. All steps
together therefore compute each distance about ln |J| times, and none is stored.
"""

import numpy as np
from numpy.typing import ArrayLike

from conicsp.modeling.expressions.checks import Argument
from conicsp.modeling.expressions.labels import conformed, row_labels
from conicsp.problem.arrays import real_array, whole_number

_PAIRS = 10**8  # of a scenario and a candidate, by default
_FEWEST_CANDIDATES, _CANDIDATES_PER_KEPT = 1_000, 2
_BLOCK = 1 << 17  # distances at a time, which fit in the cache
_TIE = 1e-7  # costs this close, relatively, count as equal, so that rounding does not choose
_STALE = 1e-2  # updated costs keep their first rounding errors, so they are renewed when D has shrunk so far
_SUM_TOLERANCE = 1e-6


def reduce(
    values: ArrayLike,
    count: int,
    probability: ArrayLike | None = None,
    *,
    candidates: int | None = None,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Pick a few weighted scenarios that stand for many, by forward selection in the transport distance.

    Each step keeps the scenario that most lowers the mean Euclidean distance to the nearest one kept. At the
    end, each scenario gives its probability to that nearest one. Memory is linear in the scenarios.

    Parameters
    ----------
    values : array_like
        The scenarios, along the first axis. Scale the entries so that equal differences matter equally.
    count : int
        The number to keep. All are kept if there are no more that differ and have a positive probability.
    probability : array_like, optional
        The scenarios' probabilities. The default is equal ones. A Series is put in the order of the rows
        of pandas `values`.
    candidates : int, optional
        How many of the scenarios may be picked; all of them count in the distance. The time is proportional
        to it. By default all of up to 10,000 are candidates. Of n more, a random 10⁸ / n are, but at least
        1,000 and twice `count`.
    seed : int
        Seeds the draw of the candidates.

    Returns
    -------
    kept : ndarray
        The positions in `values` of the scenarios to keep, in the order of their selection.
    probability : ndarray
        Their new probabilities.

    Examples
    --------
    >>> import conicsp as cs
    >>> kept, probability = cs.scenarios.reduce([10, 11, 12, 30, 31, 32, 33, 34], 2)
    >>> kept, probability
    (array([3, 1]), array([0.625, 0.375]))
    """
    count = whole_number(count, "count", 1)
    generator = np.random.default_rng(whole_number(seed, "seed"))
    x = _points(values)
    if rows := row_labels(values):
        probability = conformed(probability, (rows,))
    positions, p = _distinct(x, _probabilities(probability, len(x)))
    if candidates is None:
        candidates = max(_PAIRS // len(p), _FEWEST_CANDIDATES, _CANDIDATES_PER_KEPT * count)
    candidates = whole_number(candidates, "candidates", count)
    # A power of two changes no digit, and keeps the squares from overflowing or vanishing.
    x = np.ldexp(x[positions], -np.frexp(np.abs(x[positions]).max())[1])
    kept, nearest = _select(x, p, _draw(x, p, candidates, generator), min(count, len(p)))
    return positions[kept], np.bincount(nearest, p, len(kept))


def _select(x: np.ndarray, p: np.ndarray, candidates: np.ndarray, count: int) -> tuple[list[int], np.ndarray]:
    """The scenarios kept, and for every scenario the position among them of its nearest."""
    from scipy.spatial.distance import cdist  # slow to import, and needed only here

    kept: list[int] = []
    u, taken = x[candidates], np.zeros(len(candidates), dtype=bool)
    d, nearest, zero = np.full(len(x), np.inf), np.zeros(len(x), dtype=int), np.zeros(len(x))
    cost = _clipped_sums(x, p, u, p @ x, zero, d)
    renewed_at = cost.min()
    while len(kept) < count:
        cost[taken] = np.inf
        best = np.argmax(cost <= cost.min() + _TIE * abs(cost.min()))
        new_d = np.minimum(d, cdist(u[[best]], x)[0])
        moved = new_d < d
        new_nearest = np.where(moved, len(kept), nearest)
        if p @ new_d < _STALE * renewed_at:  # choose again, with costs that are accurate at this scale
            cost, renewed_at = np.zeros(len(u)), p @ new_d
            for j, centre in enumerate([*x[kept], u[best]]):
                cell = new_nearest == j
                cost += _clipped_sums(x[cell], p[cell], u, centre, zero[cell], d[cell])
            continue
        # min(d, c) − min(new d, c) = clip(c, new d, d) − new d
        cost -= (
            _clipped_sums(x[moved], p[moved], u, u[best], new_d[moved], d[moved]) - p[moved] @ new_d[moved]
        )
        d, nearest, taken[best] = new_d, new_nearest, True
        kept.append(int(candidates[best]))
    return kept, nearest


def _clipped_sums(
    x: np.ndarray, p: np.ndarray, u: np.ndarray, centre: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Σ_k p_k clip(|x_k − u|, low_k, high_k) for each row of u.

    The squares |x|² − 2 x'u + |u|² are one matrix product, which cancels least about a `centre` near x.
    """
    u = u - centre
    right = np.vstack([-2 * u.T, np.ones(len(u)), (u**2).sum(axis=1)])
    sums, step = np.zeros(len(u)), max(_BLOCK // len(u), 1)
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        block = x[rows] - centre
        squares = np.column_stack([block, (block**2).sum(axis=1), np.ones(len(block))]) @ right
        np.maximum(squares, low[rows, None] ** 2, out=squares)
        np.minimum(squares, high[rows, None] ** 2, out=squares)
        sums += p[rows] @ np.sqrt(squares, out=squares)
    return sums


def _draw(x: np.ndarray, p: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Candidates, half by probability and half by share of the distance from the mean, for the tails."""
    if count >= len(x):
        return np.arange(len(x))
    share = p * np.linalg.norm(x - p @ x, axis=1)
    odds = p + share / (share.sum() or 1)
    return np.sort(generator.choice(len(x), count, replace=False, p=odds / odds.sum()))


def _distinct(x: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first position of each distinct possible scenario, in order, and its whole probability."""
    possible = np.flatnonzero(p)
    rows = np.ascontiguousarray(x[possible] + 0.0)  # −0.0 becomes 0.0, so equal rows have equal bytes
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
    _, first, group = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return possible[first[order]], np.bincount(group, p[possible])[order]


def _points(values: ArrayLike) -> np.ndarray:
    place = Argument(0, "values")
    array = real_array(values, place)
    if array.ndim == 0 or array.size == 0:
        raise place.error(
            f"has shape {array.shape}; expected scenarios along the first axis, and no empty axis"
        )
    x = array.reshape(len(array), -1)
    if not (finite := np.isfinite(x).all(axis=1)).all():
        raise place.error(f"must be finite, which scenario {np.argmin(finite)} is not")
    return x


def _probabilities(probability: ArrayLike | None, count: int) -> np.ndarray:
    if probability is None:
        return np.full(count, 1 / count)
    place = Argument(0, "probability")
    p = real_array(probability, place)
    if p.shape != (count,):
        raise place.error(f"has shape {p.shape}; expected ({count},), one for each scenario")
    if not (valid := p >= 0).all():
        raise place.error(f"is {p[np.argmin(valid)]} in scenario {np.argmin(valid)}; expected at least 0")
    if not abs(p.sum() - 1) <= _SUM_TOLERANCE:
        raise place.error(f"sums to {p.sum():.9g}; expected 1")
    return p / p.sum()
