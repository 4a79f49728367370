"""Section 4.4's line search, which the step rule is measured against."""

import math
from collections.abc import Callable

_DIGITS = 1e-3
_FLAT = 0.05  # of the first slope
_LONGEST = 1e3
_GROWTH = 30  # of u in one trial, until the minimum is bracketed
_MAX_TRIALS = 50


def line_search(slope: Callable[[float], float], first_slope: float, boundary: float, guess: float) -> float:
    """The step below `boundary` at which a convex function's slope vanishes, to three digits.

    A barrier's slope has a pole at the boundary, and is nearly linear in u = θ / (1 - θ / boundary). So
    secant steps are taken in u, inside a bracket.
    """

    def step(u: float) -> float:
        return u / (1 + u / boundary)

    low, high, last, last_slope = 0.0, math.inf, 0.0, first_slope
    u = guess / (1 - guess / boundary)
    for _ in range(_MAX_TRIALS):
        here = slope(step(u))
        low, high = (u, high) if here < 0 else (low, u)
        secant = u - here * (u - last) / (here - last_slope) if here != last_slope else math.nan
        is_short = abs(step(secant) - step(u)) <= _DIGITS * step(u) if low <= secant <= high else False
        if is_short and abs(here) <= _FLAT * abs(first_slope):
            return step(secant)
        if step(low) >= min(_LONGEST, (1 - _DIGITS) * (boundary if math.isinf(high) else step(high))):
            break
        if is_short or not low < secant < high:
            secant = 4 * low if math.isinf(high) else (low + high) / 2
        last, last_slope, u = u, here, min(secant, _GROWTH * u if math.isinf(high) else high)
    return min(step(low or high), _LONGEST)
