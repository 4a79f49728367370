"""Lets the time limit and Ctrl-C end long work, in whichever thread it runs.

Such work calls `checkpoint` every few tenths of a second, and must leave nothing behind that a later run
would trip over if that call raises.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

import numpy as np

from conicsp.parallel.serial_blas import serial_blas_in_thread

T = TypeVar("T")

PATIENCE = 0.05  # seconds between the checkpoints of a thread that waits for another
_MANY_ENTRIES = 1e6  # which NumPy sorts in about a tenth of a second
_STRETCH = 2e8  # vector multiply-adds, which take about as long


class AbandonedError(Exception):
    """Nobody waits for this thread's work any more."""


class _Current(threading.local):
    check: Callable[[], None] | None = None


_current = _Current()


def checkpoint() -> None:
    """Raises if this thread's work should end."""
    if _current.check:
        _current.check()


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Within the block, this thread's checkpoints call `check`."""
    outer = _current.check
    try:
        _current.check = check
        yield
    finally:
        _current.check = outer


class Errand:
    """Work that other threads do for this one. Those run it under `checking(errand.check)`."""

    is_abandoned = False

    def check(self) -> None:
        if self.is_abandoned:
            raise AbandonedError


def stretches(work: np.ndarray) -> list[tuple[int, int]]:
    """Cuts steps of so many vector multiply-adds into ranges that are short enough between checkpoints."""
    work_before = work.cumsum() - work
    cuts = np.flatnonzero(np.diff(work_before // _STRETCH)) + 1
    return list(pairwise([0, *cuts.tolist(), len(work)]))


def abandonable(entries: float, analyse: Callable[[], T]) -> T:
    """The result of an analysis of so many entries, which must change nothing that outlives a stopped solve.

    One call of NumPy on very many entries takes seconds, and has no checkpoint. So another thread makes such
    calls while this one waits. If the wait is cut short, that thread ends at its next checkpoint.
    """
    if entries < _MANY_ENTRIES:
        return analyse()
    errand, executor = Errand(), ThreadPoolExecutor(1, "conicsp")

    def run() -> T:
        with serial_blas_in_thread(), np.errstate(all="ignore"), checking(errand.check):
            return analyse()

    try:
        checkpoint()
        future = executor.submit(run)
        while not wait([future], PATIENCE).done:
            checkpoint()
        return future.result()
    finally:
        errand.is_abandoned = True
        executor.shutdown(wait=False)
