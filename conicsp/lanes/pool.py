"""Threads that take chunks of nodes."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from conicsp.ranks import Ranks

T = TypeVar("T")
Watch = Callable[[int, int], None]


def available_cores(processes: int = 1) -> int:
    """For one of several processes on this host. One that is pinned already keeps what it has."""
    total = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else total
    return max(1, min(allowed, total // processes))


class Pool:
    """Maps a function over chunks. Results come back in chunk order, whichever thread made them.

    The calling thread works too. Before each chunk it calls `watch(started, total)`, which may raise
    to abandon the pass.
    """

    def __init__(self, executor: ThreadPoolExecutor, threads: int, watch: Watch, ranks: Ranks) -> None:
        self.ranks = ranks
        self._executor, self._threads, self._watch = executor, threads, watch

    def sum(self, parts: Sequence[Any]) -> Any:
        """Of the chunks' parts, in their order, and then over the ranks."""
        return self.ranks.reduce(np.sum(parts, axis=0), np.add)

    def max(self, parts: Sequence[Any]) -> Any:
        return self.ranks.reduce(np.max(parts, axis=0), np.maximum)

    def sums_and_max(self, summed: Sequence[Sequence[Any]], compared: Sequence[Any]) -> tuple[Any, Any]:
        """`sum` of each of `summed` and `max` of `compared`, in one exchange between the ranks."""
        return self.ranks.sums_and_max([np.sum(parts, axis=0) for parts in summed], np.max(compared, axis=0))

    def map(self, function: Callable[..., T], *columns: Sequence[Any]) -> list[T]:
        tasks = list(zip(*columns, strict=True))
        results: list[Any] = [None] * len(tasks)
        queue = iter(range(len(tasks)))
        lock = threading.Lock()
        abandoned = False

        def work(watch: Watch | None) -> None:
            nonlocal abandoned
            try:
                # A breakdown shows as NaN in its own node, and the methods test for that.
                with np.errstate(all="ignore"):
                    while not abandoned:
                        with lock:
                            index = next(queue, None)
                        if index is None:
                            return
                        if watch:
                            watch(index, len(tasks))
                        results[index] = function(*tasks[index])
            except BaseException:
                abandoned = True
                raise

        others = [self._executor.submit(work, None) for _ in range(min(self._threads, len(tasks)) - 1)]
        try:
            work(self._watch)
        finally:
            if others:
                wait(others)
        for other in others:
            other.result()
        return results


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # SciPy's own BLAS must be loaded to be found

    return ThreadpoolController()


@contextmanager
def open_pool(
    threads: int | None = None, watch: Watch = lambda started, total: None, ranks: Ranks | None = None
) -> Iterator[Pool]:
    """A pool during whose life BLAS stays on one thread, so the bits do not depend on `threads`."""
    count = threads or available_cores()
    with _blas().limit(limits=1), ThreadPoolExecutor(count, "conicsp") as executor, np.errstate(all="ignore"):
        yield Pool(executor, count, watch, ranks or Ranks())
