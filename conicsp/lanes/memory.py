"""Arrays that suit the kernels: whole blocks of lanes, on cache-line boundaries."""

import math

import numpy as np
from numpy.typing import NDArray

from conicsp.lanes.vector import WIDTH

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

_LINE = 8  # numbers in a cache line


def empty(*shape: int) -> Array:
    size = math.prod(shape)
    raw = np.empty(size + _LINE)
    skip = -raw.__array_interface__["data"][0] // 8 % _LINE
    return raw[skip : skip + size].reshape(shape)


def zeros(*shape: int) -> Array:
    array = empty(*shape)
    array.fill(0.0)
    return array


def padded(nodes: Indices) -> Indices:
    """Fill the last block by repeating the last node, so that the spare lanes hold a harmless one."""
    return np.concatenate([nodes, np.full(-len(nodes) % WIDTH, nodes[-1])])
