"""A start that keeps its distance from the variables' bounds."""

import numpy as np

from conicsp.jit import WIDTH, Array, Indices, kernel

_NARROW = 1e-4  # half the width of a box whose slacks would make a poor start


@kernel
def place_inside(
    rows: Indices,
    node_factor: Indices,
    values: Array,
    h: Array,
    pressure: Array,
    size: float,
    y: Array,
    is_safe: np.ndarray,
) -> None:
    """Variable j has the bounds -y ≤ h[rows[j, 0]] and y ≤ h[rows[j, 1]], but none where the row is -1.
    A bound that is infinite in some nodes is switched off there by a 0 in `values[node_factor[row]]`.

    Writes y, and whether each of those rows has a slack large enough to start from.
    """
    for b in range(len(y)):
        for j in range(len(rows)):
            low, high = rows[j, 0], rows[j, 1]
            for lane in range(WIDTH):
                lower = h[b, low, lane] if low >= 0 and values[b, node_factor[low], lane] > 0 else np.inf
                upper = h[b, high, lane] if high >= 0 and values[b, node_factor[high], lane] > 0 else np.inf
                half, push = (upper + lower) / 2, pressure[b, j, lane]
                above, below = min(half, 1 / max(push, 1 / size)), min(half, 1 / max(-push, 1 / size))
                y[b, j, lane] = value = min(max(0.0, above - lower), upper - below)
                least = _NARROW**2 * abs(value) if half > _NARROW else np.inf
                if low >= 0:
                    is_safe[b, low, lane] = value + lower > least
                if high >= 0:
                    is_safe[b, high, lane] = upper - value > least


@kernel
def move_inside(
    rows: Indices, node_factor: Indices, values: Array, h: Array, mu: Array, y: Array, s: Array, z: Array
) -> None:
    """Move y to its slack s from an active bound, and no nearer than that to an inactive one.

    Then s is reset to the true distance, and z to μ / s. The first arguments are those of `place_inside`.
    """
    e = z.shape[1] - s.shape[1]  # the equalities, which have no slack
    for b in range(len(y)):
        for j in range(len(rows)):
            low, high = rows[j, 0], rows[j, 1]
            for lane in range(WIDTH):
                has_lower = low >= 0 and values[b, node_factor[low], lane] > 0
                has_upper = high >= 0 and values[b, node_factor[high], lane] > 0
                half = (h[b, low, lane] + h[b, high, lane]) / 2 if has_lower and has_upper else np.inf
                room = half if half > _NARROW else np.inf  # no slack may take y past the middle of its box
                value = y[b, j, lane]
                for row, sign, exists in (low, -1.0, has_lower), (high, 1.0, has_upper):
                    if exists:
                        inner = h[b, row, lane] - min(s[b, row - e, lane], room)  # ±y at that slack
                        is_active = z[b, row, lane] >= s[b, row - e, lane]
                        if is_active or (half > _NARROW and sign * value > inner):
                            value = sign * inner
                y[b, j, lane] = value
                for row, sign, exists in (low, -1.0, has_lower), (high, 1.0, has_upper):
                    if row >= 0:
                        slack = h[b, row, lane] - sign * value * exists
                        # Rounding or a narrow box can leave no true distance. Then s stays as it was.
                        if slack > min(s[b, row - e, lane], room) / 2:
                            s[b, row - e, lane] = slack
                        z[b, row, lane] = mu[b * WIDTH + lane] / s[b, row - e, lane]
