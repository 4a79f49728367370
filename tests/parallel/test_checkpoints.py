import threading

import numpy as np
import pytest

from conicsp.parallel import checkpoints
from conicsp.parallel.checkpoints import AbandonedError, abandonable, checking, checkpoint, stretches
from conicsp.parallel.pool import open_pool


class Endless:
    """Work that only a checkpoint ends, and a check that objects once the work has begun."""

    def __init__(self):
        self.begun, self.abandoned = threading.Event(), threading.Event()

    def work(self):
        self.begun.set()
        try:
            for _ in range(10_000):
                checkpoint()
                self.abandoned.wait(0.001)
        except AbandonedError:
            self.abandoned.set()
            raise

    def check(self, *_):
        if self.begun.is_set():
            raise KeyboardInterrupt


def test_a_large_analysis_is_abandoned():
    endless = Endless()
    with checking(endless.check), pytest.raises(KeyboardInterrupt):
        abandonable(1e9, endless.work)
    assert endless.abandoned.wait(10)
    checkpoint()  # the check has ended with its block


def test_only_a_large_analysis_takes_a_thread():
    assert abandonable(10, threading.get_ident) == threading.get_ident()
    assert abandonable(1e9, threading.get_ident) != threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        abandonable(1e9, lambda: 1 / 0)


def test_a_pass_ends_inside_the_chunk_of_another_thread():
    endless, caller = Endless(), threading.get_ident()

    def task(_):
        endless.begun.wait(10) if threading.get_ident() == caller else endless.work()

    with open_pool(2, endless.check) as pool, pytest.raises(KeyboardInterrupt):
        pool.map(task, range(2))
    assert endless.abandoned.is_set()


def test_stretches_cover_all_steps(monkeypatch):
    monkeypatch.setattr(checkpoints, "_STRETCH", 10)
    assert stretches(np.array([4, 4, 4, 25, 1, 1])) == [(0, 3), (3, 4), (4, 6)]
    assert stretches(np.array([4, 4])) == [(0, 2)]
