"""Keeps BLAS on one thread, whose sums do not depend on the number of cores.

Some libraries have one thread count for the process, and others, such as those on OpenMP, one for each
thread. Which it is varies with the build and with threadpoolctl's version, so both are limited in turn.
A short-lived thread sets the process's counts, and its own die with it. Each thread that computes then
limits the counts that it still sees above 1. The OpenBLAS of the usual wheels is known to have one count, so
it needs no such thread.

threadpoolctl cannot see Apple's Accelerate, which therefore keeps its own threads.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_solves: set[object] = set()  # that are running
_process_counts: dict[Any, int] = {}  # by library, from before the first of them


class _ThreadLimit(threading.local):
    def __init__(self) -> None:
        self.holders, self.restore = 0, ExitStack()


_this_thread = _ThreadLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """For the process and this thread. Of solves that overlap, the last to end lifts the process's limit."""
    _controller()  # imports SciPy, which another thread could not do while this one is importing
    solve = object()
    try:
        _solves.add(solve)
        _update()
        with serial_blas_in_thread():
            yield
    finally:
        _solves.discard(solve)
        _update()


@contextmanager
def serial_blas_in_thread() -> Iterator[None]:
    """For a thread that works within another's `serial_blas`."""
    try:
        _this_thread.holders += 1
        if parallel := [library.filepath for library in _parallel_libraries()]:
            _this_thread.restore.enter_context(_controller().select(filepath=parallel).limit(limits=1))
        yield
    finally:
        _this_thread.holders -= 1
        if not _this_thread.holders:
            _this_thread.restore.close()


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # SciPy's own BLAS must be loaded to be found

    return ThreadpoolController()


def _parallel_libraries() -> dict[Any, int]:
    """Those that would use several threads if this thread called them, and how many."""
    counts = {library: library.num_threads for library in _controller().lib_controllers}
    return {library: count for library, count in counts.items() if count and count > 1}


def _has_one_count(library: Any) -> bool:
    return bool(library.internal_api == "openblas" and library.threading_layer in ("pthreads", "disabled"))


def _update() -> None:
    """Limit the process's counts or restore them, according to whether a solve is running."""
    if all(map(_has_one_count, _controller().lib_controllers)):
        _update_process()
        return
    thread = threading.Thread(target=_update_process, name="conicsp")
    try:
        thread.start()
    except RuntimeError:  # no thread can start, as when Python is exiting: this one's own limit must do
        return
    thread.join()


def _update_process() -> None:
    with _lock:
        if _solves:
            for library, count in _parallel_libraries().items():
                _process_counts.setdefault(library, count)  # first, in case of an interrupt
                _set_count(library, 1)
                if library.num_threads != 1:
                    del _process_counts[library]
        else:
            for library, count in list(_process_counts.items()):
                _set_count(library, count)
                del _process_counts[library]


def _set_count(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # A recent threadpoolctl would now ignore other threads for as long as this one lives.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()
