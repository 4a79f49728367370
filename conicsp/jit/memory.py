"""Arrays that suit the kernels: whole blocks of lanes, on cache-line boundaries."""

import ctypes
import math
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from conicsp.jit.vector import WIDTH

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
T = TypeVar("T")

_LINE = 64  # bytes in a cache line


def empty(*shape: int) -> Array:
    raw = np.empty(8 * math.prod(shape) + _LINE, np.uint8)
    return np.ndarray(shape, np.float64, raw, -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _LINE)


def zeros(*shape: int) -> Array:
    array = empty(*shape)
    array.fill(0.0)
    return array


def vectors(rows: int, nodes: int) -> Array:
    """Room for a vector in each node."""
    return empty(nodes // WIDTH, rows, WIDTH)


def aligned(array: Array) -> Array:
    copy = empty(*array.shape)
    copy[...] = array
    return copy


def blocked(columns: Array) -> Array:
    """From `(rows, nodes)` to `(blocks, rows, WIDTH)`."""
    return aligned(columns.reshape(len(columns), columns.shape[1] // WIDTH, WIDTH).swapaxes(0, 1))


def plain(array: Array) -> Array:
    """From `(blocks, rows, WIDTH)` to `(rows, nodes)`."""
    return array.swapaxes(0, 1).reshape(array.shape[1], len(array) * WIDTH)


def by_block(numbers: np.ndarray) -> np.ndarray:
    """One number for each node, shaped to broadcast against their vectors."""
    return numbers.reshape(-1, 1, WIDTH)


def of_node(array: Array, node: int) -> Array:
    """A view of its vector."""
    return array[node // WIDTH, :, node % WIDTH]


def take(array: Array, nodes: Indices) -> Array:
    return blocked(array[nodes // WIDTH, :, nodes % WIDTH].T)


def in_every_lane(vector: Array) -> Array:
    """One node's vector as a block."""
    block = empty(1, len(vector), WIDTH)
    block[0] = vector[:, None]
    return block


def padded(nodes: Indices) -> Indices:
    """Fill the last block by repeating the last node, so that the spare lanes hold a harmless one."""
    return np.concatenate([nodes, nodes[-1:].repeat(-len(nodes) % WIDTH)])


ABSENT = vectors(0, WIDTH)  # to a kernel, an array without rows stands for zero


class PerThread(Generic[T]):
    """Scratch space that each thread makes when it first asks, and keeps."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make, self._of_threads = make, threading.local()
        self._of_slots: dict[int, T] = {}

    def get(self, slot: int = 0) -> T:
        """This thread's, or that of a further slot of `conicsp.jit.team`, which any one thread may take."""
        kept: dict[Any, T] = self._of_slots if slot else vars(self._of_threads)
        if (value := kept.get(slot)) is None:
            value = kept[slot] = self._make()
        return value

    def discard(self) -> None:
        """This thread's, which must be in no stored call. It gets a fresh one when it next asks."""
        kept: dict[Any, T] = vars(self._of_threads)
        kept.pop(0, None)
