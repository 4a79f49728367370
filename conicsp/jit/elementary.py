"""The logarithm and the exponential on lanes, to about one unit in the last place.

The system's own take one number at a time, and their last bits differ from one platform to the next.
"""

import math
from typing import Any

from conicsp.jit.compiler import helper
from conicsp.jit.vector import exponent_of, power_of_two, where_greater

# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = float.fromhex("0x1.62e42feep-1"), 1.9082149292705877e-10
_ATANH = tuple(2 / n for n in range(21, 2, -2))  # the series of 2 atanh f, from its last term to 2f³/3
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ROUNDER = 1.5 * 2.0**52  # a sum with it has no fraction
_LARGEST = 708.0  # argument whose exponential, and that of its negative, are normal numbers


@helper
def log(x: Any) -> Any:
    """x = 2ᵏm with m near 1, and ln m = 2 atanh((m - 1) / (m + 1)). For x from 1e-307 to 1e307.

    It is NaN unless x is positive.
    """
    k = exponent_of(x * math.sqrt(2))
    m = x * power_of_two(-k)
    f = (m - 1) / (m + 1)
    square, series = f * f, 0.0 * f
    for coefficient in _ATANH:
        series = (series + coefficient) * square
    return where_greater(x, 0.0, k * _LN2_HIGH + (2 * f + (f * series + k * _LN2_LOW)), math.nan)


@helper
def log1p(x: Any) -> Any:
    """ln(1 + x), with what the sum has rounded away put back."""
    total = 1 + x
    return log(total) + (x - (total - 1)) / total


@helper
def exp(x: Any) -> Any:
    """x = k ln 2 + r with |r| ≤ ½ ln 2, and eˣ = 2ᵏeʳ. Beyond ±708, x counts as that."""
    x = min(max(x, -_LARGEST), _LARGEST)
    k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    series = 0.0 * r
    for coefficient in _EXP:
        series = series * r + coefficient
    return series * power_of_two(k)
