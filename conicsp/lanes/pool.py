"""Threads that take chunks of nodes."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from conicsp.ranks import Ranks

T = TypeVar("T")
Watch = Callable[[int, int], None]
_Inbox = SimpleQueue[Callable[[], None] | None]

_LARGEST_HEAP_BLOCK = 31 << 20  # bytes, for glibc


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
        self._inboxes: list[_Inbox] = []

    def _others(self, count: int) -> list[_Inbox]:
        while len(self._inboxes) < count:
            self._inboxes.append(SimpleQueue())
            self._executor.submit(_serve, self._inboxes[-1])
        return self._inboxes[:count]

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.put(None)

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
        waiting = deque(range(len(tasks)))
        endings: SimpleQueue[BaseException | None] = SimpleQueue()

        def work(watch: Watch | None) -> None:
            try:
                while (index := _next(waiting)) is not None:
                    if watch:
                        watch(index, len(tasks))
                    results[index] = function(*tasks[index])
            finally:
                waiting.clear()

        def assist() -> None:
            try:
                work(None)
            except BaseException as error:
                endings.put(error)
            else:
                endings.put(None)

        others = self._others(min(self._threads, max(len(tasks), 1)) - 1)
        for inbox in others:
            inbox.put(assist)
        try:
            work(self._watch)
        finally:
            errors = [endings.get() for _ in others]
        for error in filter(None, errors):
            raise error
        return results


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _serve(inbox: _Inbox) -> None:
    """A thread's life. A future for each pass would cost as much as a short pass does."""
    with np.errstate(all="ignore"):
        while job := inbox.get():
            job()
            del job  # which holds the pass's arrays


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
    # glibc keeps twice the largest block that it has freed. It would return the rest of an iteration's
    # arrays to the system, for the next iteration to fault them in again.
    np.empty(_LARGEST_HEAP_BLOCK, dtype=np.uint8)
    with (
        _blas().limit(limits=1),
        np.errstate(all="ignore"),  # a breakdown shows as NaN in its own node, and the methods test for that
        ThreadPoolExecutor(count, "conicsp") as executor,
        closing(Pool(executor, count, watch, ranks or Ranks())) as pool,
    ):
        yield pool
